"""Independent refits, run through joblib."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixreg import arguments
from mixreg.arguments import counted
from mixreg.engine.progress import BAR_DELAY, is_interactive
from mixreg.engine.workers import count_workers, numerics
from mixreg.errors import FitError, InputError

MOST_DRAWS = 1_000_000
#: What unlucky data can cause. Anything else is a fault, and is raised.
MISHAPS = (FitError, InputError, np.linalg.LinAlgError)


class Failure(NamedTuple):
    reason: str


@dataclass(frozen=True)
class Replicates:
    """The arguments that every resampling method has."""

    count: int
    rng: Any
    n_jobs: int | None
    verbose: bool | None

    def __post_init__(self) -> None:
        if arguments.whole_number("n_boot", self.count, 2) > MOST_DRAWS:
            raise InputError(f"n_boot may be at most {MOST_DRAWS:,}, not {self.count:,}. Lower it.")
        if self.n_jobs is not None:
            count_workers(self.n_jobs)  # only to check it: joblib counts those of its backend
        if self.verbose is not None:
            arguments.flag("verbose", self.verbose)

    def run(
        self,
        make: Callable[[np.random.Generator], Any],
        work: Callable[[Any, np.random.Generator], Any],
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """Return the results of `work(make(rng), rng)` and why it failed, by draw from 1."""
        return self.sorted_out(self.outcomes(make, work))

    @cached_property
    def _entropy(self) -> list[int]:
        return list(arguments.generator(self.rng).integers(2**32, size=4).tolist())

    def stream(self, number: int) -> np.random.Generator:
        return np.random.default_rng([*self._entropy, number - 1])

    def outcomes(
        self,
        make: Callable[[np.random.Generator], Any],
        work: Callable[[Any, np.random.Generator], Any],
        numbers: Sequence[int] | None = None,
    ) -> dict[int, Any]:
        """Return the result or the `Failure` of each draw, or of those with the given numbers.

        `make` runs in this process, a few draws ahead. Only `work` and the data are pickled.
        Each draw has its own stream, so the results do not depend on who computes them.
        """
        numbers = range(1, self.count + 1) if numbers is None else numbers
        tasks = ((work, _attempt(make, rng), rng) for rng in map(self.stream, numbers))
        return dict(zip(numbers, self._computed(tasks, [1] * len(numbers)), strict=True))

    def in_batches(
        self,
        make: Callable[[np.random.Generator], Any],
        work: Callable[[list[Any]], list[Any]],
        size: int,
    ) -> dict[int, Any]:
        """Return the results of `work` on `size` draws at a time, and None where it has none."""
        numbers = range(1, self.count + 1)
        batches = [numbers[first : first + size] for first in range(0, self.count, size)]
        tasks = ((work, [make(self.stream(n)) for n in batch]) for batch in batches)
        results = dict.fromkeys(numbers)
        for batch, found in zip(
            batches, self._computed(tasks, list(map(len, batches))), strict=True
        ):
            if not isinstance(found, Failure):
                results.update(zip(batch, found, strict=True))
        return results

    def _computed(self, tasks: Iterable[tuple[Any, ...]], sizes: list[int]) -> list[Any]:
        """Call the first item of each task with the others. `sizes` count their draws."""
        from joblib import Parallel, delayed
        from tqdm.auto import tqdm

        try:
            parallel = Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # this backend returns all results at once, so the bar only jumps
            parallel = Parallel(self.n_jobs)
        shown = is_interactive() if self.verbose is None else self.verbose
        delay, results = 0 if self.verbose else BAR_DELAY, []
        with tqdm(None, "mixreg", sum(sizes), unit=" draws", disable=not shown, delay=delay) as bar:
            calls = (delayed(_attempt)(*task) for task in tasks)
            for result, size in zip(parallel(calls), sizes, strict=True):
                results.append(result)
                bar.update(size)
        return results

    def sorted_out(self, outcomes: dict[int, Any]) -> tuple[dict[int, Any], dict[int, str]]:
        """Return the results and the reasons of the failures, unless nearly all are failures."""
        failures = {n: one.reason for n, one in outcomes.items() if isinstance(one, Failure)}
        if len(failures) > self.count - 2:
            raise FitError(
                f"{describe_failures(failures, self.count)} Use fewer classes or terms, or if "
                "draws did not converge, fit with a higher max_iter. See also fit.diagnostics."
            )
        return {n: one for n, one in outcomes.items() if n not in failures}, failures


def _attempt(function: Callable[..., Any], *values: Any) -> Any:
    if isinstance(values[0], Failure):
        return values[0]
    try:
        with numerics():
            return function(*values)
    except MISHAPS as error:
        return Failure(str(error).partition(". ")[0].rstrip("."))


def describe_failures(failures: dict[int, str], count: int) -> str:
    reasons = Counter(failures.values()).most_common(3)
    listed = "; ".join(f"{reason} ({times:,})" for reason, times in reasons)
    return f"{len(failures):,} of {counted(count, 'draw')} failed and were left out: {listed}."
