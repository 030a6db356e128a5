"""Sweeps over all blocks of a data set."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.cost import sweep_cost
from mixreg.engine.progress import Progress
from mixreg.engine.workers import Workers
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.summaries import Summaries
from mixreg.mixture.sweep import SummarySweeper, Sweeper
from mixreg.mixture.sweepers import sweeper_of

#: For each block, the weight of each unit in each class: (starts, classes, units).
Weights = list[Floats]

# In the units of `engine/cost.py`: about 0.05 s of work, after which Ctrl-C is heard.
LONGEST_TASK = 5e8
# About 0.3 ms. Less is not worth waking a thread for.
SHORTEST_TASK = 3e6
# Cells in each temporary array of a NumPy sweep.
NUMPY_CELLS = 65_536
# Weights of this many cells are held at once.
WEIGHT_CELLS = 4_000_000


class Executor(Protocol):
    """Sums a mixture's statistics over all units, wherever they are held."""

    mixture: Mixture
    progress: Progress
    n_units: int
    total_weight: float  # the units, copies included

    def sweep(
        self, params: Floats, weights: Weights | None = None, information: bool = False
    ) -> Statistics: ...


def batch_size(executor: Executor) -> int:
    """Return how many starts' weights fit in memory together."""
    return max(1, WEIGHT_CELLS // (executor.n_units * executor.mixture.latent))


class LocalExecutor:
    """Sums over blocks in this process, in an order that does not depend on the threads."""

    def __init__(
        self,
        mixture: Mixture,
        data: Block,
        workers: Workers | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.mixture, self.data = mixture, data
        self.n_units, self.total_weight = data.n_units, data.total_weight
        self.workers, self.progress = workers or Workers(), progress or Progress(False)
        self.spans = data.partition()
        self.blocks = [data.take(span) for span in self.spans] if len(self.spans) > 1 else [data]
        models = [mixture.family.kernels(block) or None for block in self.blocks]
        self.sweepers: list[Sweeper] = [
            sweeper_of(mixture, block, own) for block, own in zip(self.blocks, models, strict=True)
        ]
        self.fused = all(isinstance(sweeper, kernels.FusedBlock) for sweeper in self.sweepers)
        self.cost = sweep_cost(mixture, self.blocks, models)
        self._starts_per_task = max(1, int(LONGEST_TASK * len(self.blocks) / self.cost))
        if not self.fused:
            cells = mixture.latent * max(block.most_rows for block in self.blocks)
            self._starts_per_task = max(1, min(self._starts_per_task, NUMPY_CELLS // cells))

    def __reduce__(self) -> tuple[type["LocalExecutor"], tuple[Mixture, Block, None, Progress]]:
        """Threads, compiled blocks and a bar do not pickle, so a worker makes its own."""
        progress = Progress(False)
        progress.sweeps, progress.runs = self.progress.sweeps, self.progress.runs
        return LocalExecutor, (self.mixture, self.data, None, progress)

    def on(self, *, mixture: Mixture | None = None, data: Block | None = None) -> "LocalExecutor":
        """Return an executor for another mixture or other data, with the same threads."""
        return LocalExecutor(
            mixture or self.mixture, data or self.data, self.workers, self.progress
        )

    def sweep(
        self,
        params: Floats,
        weights: Weights | None = None,
        information: bool = False,
        copies: Weights | None = None,
    ) -> Statistics:
        """`copies` has, for each block, what multiplies the units' weights: (starts, units)."""
        if self.mixture.is_wide and not information:
            values = self._summed(self._summary_sweepers, params, weights, False, copies)
            return Summaries(self.mixture, values).at(params)
        values = self.sums(params, weights, information, copies)
        return Statistics(self.mixture, values).penalised(params)

    @cached_property
    def _summary_sweepers(self) -> list[SummarySweeper]:
        return [SummarySweeper(self.mixture, block) for block in self.blocks]

    def sums(
        self,
        params: Floats,
        weights: Weights | None = None,
        information: bool = False,
        copies: Weights | None = None,
    ) -> Floats:
        """Return the values of the statistics without any penalty."""
        return self._summed(self.sweepers, params, weights, information, copies)

    def _summed(
        self,
        sweepers: Sequence[Sweeper],
        params: Floats,
        weights: Weights | None,
        information: bool,
        copies: Weights | None,
    ) -> Floats:
        def task(number: int, starts: slice) -> Floats:
            given = None if weights is None else weights[number][starts]
            own = None if copies is None else copies[number][starts]
            return sweepers[number].sweep(params[starts], given, information, own)

        params = np.ascontiguousarray(params)
        self.progress.count_sweeps(len(params))
        return reduce(np.add, self.map(task, len(params)))

    def weights(
        self, params: Floats, transform: Callable[[Floats, int, slice], Floats] | None = None
    ) -> Weights:
        """Return the posterior, after `transform(posterior, block number, starts)` if given."""

        def task(number: int, starts: slice) -> Floats:
            posterior = self.sweepers[number].posterior(params[starts])
            return np.ascontiguousarray(
                transform(posterior, number, starts) if transform else posterior
            )

        params = np.ascontiguousarray(params)
        return self.map(task, len(params))

    def posterior(self, params: Floats) -> Floats:
        """Return class probabilities, shaped (starts, classes, units)."""
        parts = self.weights(params)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def distribute(self, weights: Floats) -> Weights:
        """Split an array shaped (starts, classes, units) over the blocks."""
        return [np.ascontiguousarray(weights[:, :, span], dtype=float) for span in self.spans]

    def map(
        self, task: Callable[[int, slice], Floats], n_starts: int, n_sweeps: int = 1
    ) -> list[Floats]:
        """Run `task(block number, starts)` for every block, and join the starts of each."""
        n_blocks, chunk = len(self.blocks), self._starts_per_task
        least = SHORTEST_TASK * (2 if self.workers.automatic else 1)
        threaded = self.workers.count > 1 and self.cost * n_starts * n_sweeps > least
        if threaded and self.fused and n_blocks < self.workers.count:
            # The fused sweep gives a start the same bits in any company, which NumPy does not.
            chunk = min(chunk, -(-n_starts // self.workers.count))
        if n_blocks == 1 and n_starts <= chunk:
            return [task(0, slice(None))]
        chunks = [slice(first, first + chunk) for first in range(0, n_starts, chunk)]
        tasks = [(number, starts) for number in range(n_blocks) for starts in chunks]
        parts = (self.workers if threaded else Workers()).map(lambda pair: task(*pair), tasks)
        if len(chunks) == 1:
            return parts
        return [
            np.concatenate(parts[first : first + len(chunks)])
            for first in range(0, len(parts), len(chunks))
        ]
