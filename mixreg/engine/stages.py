"""Whole algorithms, put together from steps and rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.engine.ascent import Newton, Squarem, maximise
from mixreg.engine.cost import newton_price
from mixreg.engine.executor import Executor, LocalExecutor
from mixreg.engine.loop import Rule, iterate
from mixreg.engine.runs import Runs
from mixreg.engine.stopping import at_rest, gain_rule, make_rule
from mixreg.engine.textbook import Cem, Em, MStep, Sem
from mixreg.mixture.degeneracy import Referee

ALGORITHMS = ("em", "cem", "sem")

# Newton's method takes over once an EM step promises less than this, or after this many steps.
HANDOVER_GAIN = 0.02
HANDOVER_GAIN_PER_UNIT = 2e-5
HANDOVER_ITERATIONS = 30
# A class that shrinks by many orders of magnitude does so faster under EM.
LONG_DESCENT = 150
# Newton's method takes a variance to its floor in fewer steps than this, if it ever does.
STEPS_TO_COLLAPSE = 12
# Polishing goes this far below the tolerance, which a regular optimum needs one or two steps for.
POLISH = 1e-8
POLISH_ITERATIONS = 40


@dataclass(frozen=True)
class Stage:
    """One algorithm of a chain."""

    algo: str = "em"
    max_iter: int = 500
    tol: float = 1e-4
    stop: str = "gain"
    accelerate: bool = True
    #: Whether accelerated EM goes on for longer, and leaves out the Newton steps that would end it.
    rough: bool = False


@dataclass(frozen=True)
class Engine:
    """Runs stages on one data set."""

    executor: Executor
    referee: Referee
    natural: Callable[[Floats], Floats]
    seed: int
    m_step: MStep = maximise

    @property
    def local(self) -> LocalExecutor:
        """The executor, for the steps that weigh single units and so need them in memory."""
        assert isinstance(self.executor, LocalExecutor)
        return self.executor

    def run(self, stage: Stage, runs: Runs) -> Runs:
        """Run a stage on runs that have had equally many iterations, or have had other stages."""
        before = runs.n_iter
        runs = runs.afresh()
        runs.n_iter = np.zeros_like(before)
        runs = self._run(stage, runs)
        runs.n_iter = runs.n_iter + before
        return runs

    def _run(self, stage: Stage, runs: Runs) -> Runs:
        executor = self.executor
        if stage.algo == "sem":
            sem = Sem(self.local, self.m_step, self.referee, self.seed + len(runs.log))
            return sem.return_to_best(iterate(runs, sem, None, stage.max_iter))
        rule = make_rule(stage.stop, executor, stage.tol, self.natural)
        if stage.algo == "cem":
            cem = Cem(self.local, self.m_step)
            if stage.stop == "gain":
                rule = cem.labels_repeat
            elif rule is not None:
                rule = _either(cem.labels_repeat, rule)
            return iterate(runs, cem, rule, stage.max_iter)
        if not stage.accelerate:
            return iterate(runs, Em(self.local, self.m_step), rule, stage.max_iter)
        return self.climb(runs, stage)

    def climb(self, runs: Runs, stage: Stage) -> Runs:
        """Accelerated EM while it gains much, and then Newton's method."""
        executor = self.executor
        rule = make_rule(stage.stop, executor, stage.tol, self.natural)
        early = None if stage.stop == "gain" else rule
        longest = max(HANDOVER_ITERATIONS, min(int(10 * self.newton_price), stage.max_iter // 2))
        if executor.mixture.family.descends_slowly:
            longest = max(longest, LONG_DESCENT)
        if stage.rough:
            longest = max(longest, stage.max_iter * 3 // 5)
        limit = min(stage.max_iter, int(runs.n_iter.min()) + longest)
        if self.m_step is maximise:
            slowing: Rule = self._slowing
            if executor.mixture.is_wide and stage.stop == "gain":
                # Newton's method is left the runs that EM cannot finish for the price of it.
                early = slowing = partial(at_rest, tol=stage.tol)
            runs = iterate(runs, Squarem(executor), _noting(early, slowing), limit)
        else:
            runs = iterate(runs, Em(self.local, self.m_step), _noting(early, self._stalling), limit)
        arrived = runs.memory["arrived"]
        runs.stopped, runs.memory = arrived, {}
        if arrived.all() or stage.rough:
            return runs
        if rule is not None and self.referee.watches_collapse:
            rule = _either(rule, self._collapsed)
        finished = iterate(runs.take(~arrived), Newton(executor), rule, stage.max_iter)
        if not arrived.any():
            return finished
        runs = Runs.join([runs.take(arrived), finished])
        return runs.take(np.argsort(runs.ids))

    @property
    def newton_price(self) -> float:
        executor = self.executor
        return newton_price(
            executor.mixture, isinstance(executor, LocalExecutor) and executor.fused
        )

    def _handover_gain(self) -> float:
        gain = max(HANDOVER_GAIN, HANDOVER_GAIN_PER_UNIT * self.executor.total_weight)
        return gain / self.newton_price**3

    def _slowing(self, runs: Runs) -> Mask:
        return runs.memory["promise"] < self._handover_gain()

    def _stalling(self, runs: Runs) -> Mask:
        gain = runs.objective - runs.memory.get("before", -np.inf)
        runs.memory["before"] = runs.objective
        return gain < self._handover_gain()

    def _collapsed(self, runs: Runs) -> Mask:
        """End the runs that crawl towards the floor, since the likelihood has no maximum there."""
        collapsing = self.referee.collapsing(runs.params, runs.statistics).any(axis=1)
        runs.memory["collapsing"] = np.where(collapsing, runs.memory.get("collapsing", 0) + 1, 0)
        return runs.memory["collapsing"] > STEPS_TO_COLLAPSE

    def polish(self, runs: Runs, stage: Stage) -> Runs:
        """Take converged runs as far as rounding allows.

        A ridge then shows as a singular information, and a parameter on its way to infinity has
        gone far enough to be recognised.
        """
        if self.executor.mixture.is_wide and at_rest(runs, stage.tol).all():
            return runs
        arrived = gain_rule(self.executor, stage.tol * POLISH)

        def rule(runs: Runs) -> Mask:
            stuck = ~runs.memory.get("moved", np.True_) & (runs.memory["promise"] < stage.tol**2)
            return arrived(runs) | stuck | self._collapsed(runs)

        limit = min(stage.max_iter, int(runs.n_iter.max()) + POLISH_ITERATIONS)
        return iterate(runs, Newton(self.executor), rule, limit)


def _either(first: Rule, second: Rule) -> Rule:
    return lambda runs: first(runs) | second(runs)


def _noting(rule: Rule | None, handover: Rule) -> Rule:
    """Stop for either reason, and note in `memory["arrived"]` whether `rule` was one."""

    def combined(runs: Runs) -> Mask:
        runs.memory["arrived"] = np.zeros(len(runs), dtype=bool) if rule is None else rule(runs)
        return runs.memory["arrived"] | handover(runs)

    return combined
