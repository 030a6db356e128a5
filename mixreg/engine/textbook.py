"""EM, CEM and SEM as published: weights from the posterior, then a complete M-step."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import Executor, LocalExecutor, Weights
from mixreg.engine.loop import Step
from mixreg.engine.runs import Runs
from mixreg.mixture.degeneracy import Referee

MStep = Callable[[Executor, Floats, Weights], Floats]


def indicators(labels: Indices, latent: int) -> Floats:
    """Turn labels shaped (starts, units) into weights shaped (starts, classes, units)."""
    return (labels[:, None] == np.arange(latent)[:, None]).astype(float)


class Em(Step):
    name = "EM"
    executor: LocalExecutor

    def __init__(self, executor: LocalExecutor, m_step: MStep = maximise) -> None:
        super().__init__(executor)
        self.m_step = m_step

    def weights(self, runs: Runs) -> Weights:
        return self.executor.weights(runs.params)

    def advance(self, runs: Runs) -> None:
        params = self.m_step(self.executor, runs.params, self.weights(runs))
        statistics = self.executor.sweep(params)
        runs.move(np.isfinite(statistics.objective), params, statistics)


class Cem(Em):
    """Each unit goes wholly to its most probable class (Celeux and Govaert, 1992)."""

    name = "CEM"

    def _classify(self, runs: Runs) -> tuple[Weights, Indices]:
        latent = self.executor.mixture.latent
        weights = self.executor.weights(runs.params, lambda p, *_: indicators(p.argmax(1), latent))
        checksums = np.zeros(len(runs), dtype=np.int64)
        for part in weights:
            checksums[:] = [zlib.crc32(*pair) for pair in zip(part, checksums, strict=True)]
        return weights, checksums

    def weights(self, runs: Runs) -> Weights:
        weights, runs.memory["labels"] = self._classify(runs)
        return weights

    def labels_repeat(self, runs: Runs) -> Mask:
        if "labels" not in runs.memory:
            return np.zeros(len(runs), dtype=bool)
        return self._classify(runs)[1] == runs.memory["labels"]


class Sem(Em):
    """Each unit's class is drawn from its posterior (Celeux and Diebolt, 1985).

    The chain does not settle, so it remembers the best parameters that it has visited.
    """

    name = "SEM"

    def __init__(self, executor: LocalExecutor, m_step: MStep, referee: Referee, seed: int) -> None:
        super().__init__(executor, m_step)
        self.referee, self.seed = referee, seed

    def weights(self, runs: Runs) -> Weights:
        def draw(posterior: Floats, block: int, starts: slice) -> Floats:
            keys = zip(runs.ids[starts], runs.n_iter[starts], strict=True)
            streams = [np.random.default_rng([self.seed, *key, block]) for key in keys]
            copies = self.executor.blocks[block].unit_weights
            return np.stack([_draw(*pair, copies) for pair in zip(posterior, streams, strict=True)])

        return self.executor.weights(runs.params, draw)

    def advance(self, runs: Runs) -> None:
        super().advance(runs)
        merit = self.referee.merit(runs.params, runs.statistics)
        solid = ~self.referee.spurious(runs.params, runs.statistics)
        memory: dict[str, Any] = runs.memory
        if "best" in memory:
            was_solid = memory["best_solid"]
            better = (solid > was_solid) | ((solid == was_solid) & (merit > memory["best_merit"]))
            merit, solid = np.where(better, merit, memory["best_merit"]), solid | was_solid
            best = np.where(better[:, None, None], runs.params, memory["best"])
        else:
            best = runs.params
        memory.update(best=best, best_merit=merit, best_solid=solid)

    def return_to_best(self, runs: Runs) -> Runs:
        if "best" in runs.memory:
            runs.params = runs.memory["best"]
            runs.statistics = self.executor.sweep(runs.params)
        return runs


def _draw(posterior: Floats, rng: np.random.Generator, copies: Floats | None) -> Floats:
    """Draw a class for each unit, and for each of its copies when it stands for several."""
    if copies is None:
        labels = (rng.random(posterior.shape[1]) > posterior.cumsum(axis=0)[:-1]).sum(axis=0)
        return indicators(labels[None], len(posterior))[0]
    draws = np.ceil(copies).astype(np.int64)
    return rng.multinomial(draws, (posterior / (1 + 1e-12)).T).T / draws
