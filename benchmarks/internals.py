"""All that the benchmarks need of mixreg's private interface."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mixreg import MixtureResults
from mixreg._core import instruction_set
from mixreg.data.merging import merge_equal_rows
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import available_cores, numerics
from mixreg.mixture.sweep import NumpySweeper
from mixreg.mixture.update import scoring_step
from mixreg.search.named import RECIPES

__all__ = [
    "NAMED_STARTS",
    "available_cores",
    "instruction_set",
    "one_iteration",
    "one_sweep",
    "sweep_count",
]

NAMED_STARTS = tuple(RECIPES)


def sweep_count(fit: MixtureResults) -> int:
    """Return the passes over the data that a fit took, summed over its starts."""
    return fit._record.n_sweeps


@contextmanager
def one_sweep(
    fit: MixtureResults, threads: int = 1, in_numpy: bool = False
) -> Iterator[Callable[[], float]]:
    """Give a function that sweeps once at the fit's parameters and returns the log-likelihood."""
    estimate = fit._record.estimate
    with numerics(threads) as workers:
        executor = LocalExecutor(estimate.mixture, estimate.data, workers)
        if in_numpy:
            executor.sweepers = [NumpySweeper(estimate.mixture, block) for block in executor.blocks]
        yield lambda: float(executor.sweep(estimate.params[None]).llf[0])


@contextmanager
def one_iteration(fit: MixtureResults, merge: bool = False) -> Iterator[Callable[[], float]]:
    """Give a function that takes one more EM step from the fit, and returns the log-likelihood."""
    estimate = fit._record.estimate
    params, data = estimate.params[None].copy(), estimate.data
    with numerics(1) as workers:
        executor = LocalExecutor(
            estimate.mixture, merge_equal_rows(data) if merge else data, workers
        )

        def iterate() -> float:
            statistics = executor.sweep(params)
            params[:] += scoring_step(params, statistics)
            return float(statistics.llf[0])

        yield iterate
