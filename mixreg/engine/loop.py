"""The loop. A step says how runs move, and a rule says when one has arrived."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mixreg.arrays import Mask
from mixreg.engine.executor import Executor
from mixreg.engine.runs import Runs

Rule = Callable[[Runs], Mask]


class Step(ABC):
    """One iteration of an algorithm."""

    name: str | None = None  # as `verbose` prints it; inner loops have none

    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def prepare(self, runs: Runs) -> None:  # noqa: B027
        """Put what `advance` needs into the runs' memory, unless it is there."""

    @abstractmethod
    def advance(self, runs: Runs) -> None: ...


def iterate(runs: Runs, step: Step, rule: Rule | None, max_iter: int) -> Runs:
    """Advance each run until the rule stops it or it has had `max_iter` iterations in all.

    The runs come back in the order of their ids. One whose likelihood is not finite stays put.
    """
    runs, progress = runs.take(slice(None)), step.executor.progress
    step.prepare(runs)
    ended = []
    while True:
        runs.stopped = np.zeros(len(runs), dtype=bool) if rule is None else rule(runs)
        done = runs.stopped | (runs.n_iter >= max_iter) | ~np.isfinite(runs.objective)
        if done.all():
            break
        if done.any():
            ended.append(runs.take(done))
            runs = runs.take(~done)
        step.advance(runs)
        runs.n_iter = runs.n_iter + 1
        runs.record()
        if progress.prints_iterations and step.name:
            progress.show_iteration(step.name, runs.n_iter, runs.llf)
    if not ended:
        return runs
    runs = Runs.join([*ended, runs])
    return runs.take(np.argsort(runs.ids))
