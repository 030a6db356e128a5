"""Runs of an algorithm that advance in lockstep, so that Python's overhead is paid once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mixreg.arrays import Array, Floats, Indices, Mask
from mixreg.engine.executor import Executor, LocalExecutor, Weights
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.summaries import Summaries, abridged


@dataclass(eq=False, slots=True)
class Runs:
    """The state of some runs. Every array has one line for each, and none is changed in place."""

    ids: Indices
    params: Floats
    statistics: Statistics  # at `params`
    n_iter: Indices
    stopped: Mask  # by the last rule, and not by the limit on iterations
    #: What a step or a stopping rule remembers between iterations.
    memory: dict[str, Array] = field(default_factory=dict)
    #: The ids and objectives of every iteration, shared by all runs that were begun together.
    log: list[tuple[Indices, Floats]] = field(default_factory=list)
    #: If each run weighs the units in its own way: for each block, factors shaped (ids, units).
    copies: Weights | None = None

    @classmethod
    def begin(
        cls,
        executor: Executor,
        params: Floats,
        statistics: Statistics | None = None,
        ids: Indices | None = None,
    ) -> "Runs":
        n = len(params)
        statistics = statistics or executor.sweep(params)
        ids = executor.progress.number_runs(n) if ids is None else ids
        runs = cls(ids, params, statistics, np.zeros(n, dtype=np.intp), np.zeros(n, dtype=bool))
        runs.record()
        return runs

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        """Put together runs that were begun together."""
        first = parts[0]
        if len(parts) == 1:
            return first
        statistics = [part.statistics for part in parts]
        if any(isinstance(part, Summaries) for part in statistics):
            statistics = [abridged(part.statistics, part.params) for part in parts]
        elif not all(part.has_information for part in statistics):
            statistics = [part.without_information() for part in statistics]
        remembered = set.intersection(*(set(part.memory) for part in parts))
        return cls(
            np.concatenate([part.ids for part in parts]),
            np.concatenate([part.params for part in parts]),
            replace(statistics[0], values=np.concatenate([part.values for part in statistics])),
            np.concatenate([part.n_iter for part in parts]),
            np.concatenate([part.stopped for part in parts]),
            {key: np.concatenate([part.memory[key] for part in parts]) for key in remembered},
            first.log,
            first.copies,
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def llf(self) -> Floats:
        return self.statistics.llf

    @property
    def objective(self) -> Floats:
        return self.statistics.objective

    def take(self, which: Any) -> "Runs":
        return Runs(
            self.ids[which],
            self.params[which],
            self.statistics.take(which),
            self.n_iter[which],
            self.stopped[which],
            {key: value[which] for key, value in self.memory.items()},
            self.log,
            self.copies,
        )

    def sweep(
        self,
        executor: Executor,
        params: Floats,
        weights: Weights | None = None,
        information: bool = False,
    ) -> Statistics:
        """Return the statistics of some parameters for each run, under its own copies."""
        if self.copies is None:
            return executor.sweep(params, weights, information)
        assert isinstance(executor, LocalExecutor)
        copies = [part[self.ids] for part in self.copies]
        return executor.sweep(params, weights, information, copies)

    def afresh(self) -> "Runs":
        """Return the same runs without what earlier steps remembered."""
        return replace(self, memory={})

    def move(self, accepted: Mask, params: Floats, statistics: Statistics) -> None:
        """Go to the proposed parameters where they were accepted."""
        if not accepted.all():
            if isinstance(statistics, Summaries):
                self.statistics = abridged(self.statistics, self.params)
            params = np.where(accepted[:, None, None], params, self.params)
            current = self.statistics.values[:, : statistics.values.shape[1]]
            statistics.values = np.where(accepted[:, None], statistics.values, current)
        self.params, self.statistics = params, statistics
        self.memory["moved"] = accepted

    def record(self) -> None:
        self.log.append((self.ids, self.objective.copy()))

    def history(self, position: int = 0) -> Floats:
        """Return one run's objective at its start and after each iteration."""
        ids, values = (np.concatenate(part) for part in zip(*self.log, strict=True))
        return values[ids == self.ids[position]]
