"""From a strategy to the winning run, with the evidence for it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.engine.ascent import maximise
from mixreg.engine.chains import run_chain, run_chains
from mixreg.engine.executor import batch_size
from mixreg.engine.lasso import exact_lasso
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Engine, Stage
from mixreg.engine.stopping import at_rest, remaining_gain, step_gain
from mixreg.errors import FitError
from mixreg.mixture.summaries import Summaries
from mixreg.search.archive import Archive, Optimum
from mixreg.search.default_search import (
    PROMOTED,
    Exploration,
    Task,
    contenders,
    drawn_back,
    explore,
    has_run_off,
    is_decisive,
    promote,
)
from mixreg.search.explorer import RIVAL_GAP, Start
from mixreg.search.growing import grow
from mixreg.search.problem import Problem
from mixreg.search.race import Ending

# With this little information, in observations, a logit is beyond -15 or so.
STUCK = 1e-4


@dataclass(frozen=True)
class Solution:
    """The winning run. Its statistics hold the information, unless it is wide and at rest."""

    run: Runs
    converged: bool
    remaining_gain: float
    starts: pd.DataFrame
    n_best: int
    n_optima: int
    #: Every optimum that was met.
    archive: Archive
    #: Whether a search ran, and whether it reached its cap before it was satisfied.
    searched: bool = False
    exhausted: bool = False
    #: The units of the largest sample that was searched, if it left the best optimum in doubt.
    sampled: int | None = None
    #: The highest optimum that lost because it is spurious.
    set_aside: Runs | None = None


def from_starts(
    engine: Engine, stages: list[Stage], params: Floats, method: str | list[str]
) -> Solution:
    """Run the chain of algorithms from each start, and nothing else."""
    archive = Archive(engine.referee, stages[-1].tol)
    starts: list[Start] = []
    methods = [method] * len(params) if isinstance(method, str) else method
    batch = min(batch_size(engine.executor), max(1, 2_000_000 // params[0].size ** 2))
    for runs in run_chains(engine, stages, params, batch):
        first = len(starts)
        starts += _file(archive, runs, first, methods[first : first + len(runs)])
    return _best_of(engine, stages[-1], archive, starts)


def from_subsample(
    engine: Engine, stage: Stage, subsample: Problem, scouted: Solution, n_held: int
) -> Solution:
    """Take the best optima of a search on `n_held` units to all, where nothing else is tried."""
    archive, sampled = Archive(engine.referee, stage.tol), scouted.sampled
    if scouted.searched and not sampled and n_held < engine.executor.n_units:
        sampled = None if is_decisive(subsample, scouted.archive) else n_held
    # These starts are so near their optima that Newton's method takes over at once.
    promote(engine, stage, contenders(subsample, scouted.archive), archive, information=True)
    return replace(
        _best_of(engine, stage, archive, scouted.starts),
        n_optima=scouted.n_optima,
        searched=scouted.searched,
        exhausted=scouted.exhausted,
        sampled=sampled,
    )


def solve(task: Task, fewer: Floats | None = None, explored: Exploration | None = None) -> Solution:
    """Run the task's named starts, or the search unless it has been `explored` already.

    `fewer` is a fit with fewer classes, which this one must not fall below.
    """
    if task.problem.mixture.latent == 1:
        start = task.problem.equal_classes(1)
        return from_starts(task.problem.engine, task.stages, start, "one class")
    grown = None if fewer is None else grow(task.problem, fewer)
    if task.count is None:
        return _from_search(task, explored or explore(task), grown)
    named = task.named_starts(task.problem)
    methods = [task.starter.name] * len(named)
    if grown is not None:
        named, methods = np.concatenate([named, grown]), methods + ["split"] * len(grown)
    return from_starts(task.problem.engine, task.stages, named, methods)


def unstuck(problem: Problem, stage: Stage, solution: Solution) -> Solution:
    """Draw back a winner whose logits are so far out that no gradient could, if that gains."""
    run, archive = solution.run, solution.archive
    if problem.mixture.lasso is not None:  # no slope can run off
        return solution
    if not (stage.algo == "em" and _is_polished(stage, run) and has_run_off(run, STUCK)):
        return solution
    best = archive.best
    again = run_chain(problem.engine, [stage], drawn_back(problem, best).run.params)
    if not again.objective[0] > run.objective[0] + 10 * archive.same_llf:
        return solution
    archive.add_sequels(again, [best])
    better = _best_of(problem.engine, stage, archive, solution.starts)
    return replace(
        better, searched=solution.searched, exhausted=solution.exhausted, sampled=solution.sampled
    )


def _is_polished(stage: Stage, run: Runs) -> bool:
    return stage.accelerate and stage.stop == "gain" and stage.max_iter > 0 and bool(run.stopped[0])


def _from_search(task: Task, explored: Exploration, grown: Floats | None) -> Solution:
    problem, stages, last = task.problem, task.stages, task.stages[-1]
    archive, starts = explored.archive, explored.starts
    problem.executor.progress.sweeps, problem.executor.progress.runs = explored.counts
    if grown is not None:
        runs = run_chain(problem.plain.engine, [task.native], grown)
        starts += _file(archive, runs, len(starts), ["split"] * len(grown))

    if stages != [task.native] or problem.engine.m_step is not maximise:
        # The search has only found places to start the user's own algorithm from.
        archive = Archive(problem.engine.referee, last.tol)
        runs = run_chain(problem.engine, stages, explored.named)
        starts[0] = _file(archive, runs, 0, [task.starter.name])[0]
        for optimum in explored.archive.optima:
            optimum.roots.discard(0)
        promote(problem.engine, last, explored.archive.optima[:PROMOTED], archive)
    solution = _best_of(problem.engine, last, archive, starts)
    return replace(solution, searched=True, exhausted=explored.exhausted, sampled=explored.sampled)


def _file(archive: Archive, runs: Runs, first_root: int, methods: list[str]) -> list[Start]:
    optima = archive.add(runs, first_root + np.arange(len(runs)))
    return [
        Start(method, Ending("finished" if optimum else "failed", llf, n_iter, optimum, stopped))
        for method, optimum, llf, n_iter, stopped in zip(
            methods,
            optima,
            runs.llf.tolist(),
            runs.n_iter.tolist(),
            runs.stopped.tolist(),
            strict=True,
        )
    ]


def _best_of(
    engine: Engine, stage: Stage, archive: Archive, starts: list[Start] | pd.DataFrame
) -> Solution:
    if not len(archive):
        raise FitError(
            "No start led to a finite log-likelihood. Check the response for extreme values and "
            "that the link suits it, and that no known label contradicts a constraint; or try "
            "another init_method."
        )
    if engine.executor.mixture.lasso is not None and stage.max_iter > 0:
        archive, gain = _with_exact_zeros(engine, stage, archive)
        run, converged = archive.best.run, bool(archive.best.run.stopped[0])
    else:
        run, converged, gain = _polished(engine, stage, archive.best)
    best = archive.best
    higher = [
        optimum
        for optimum in archive.optima
        if optimum.objective > best.objective + archive.same_llf
    ]
    return Solution(
        run,
        converged,
        gain,
        _table(starts, archive),
        len(best.roots),
        len(archive),
        archive,
        set_aside=max(higher, key=lambda optimum: optimum.merit).run if higher else None,
    )


def _polished(engine: Engine, stage: Stage, best: Optimum) -> tuple[Runs, bool, float]:
    """Return the run with its information, whether it converged, and the gain still to come."""
    run = best.run
    if stage.accelerate and stage.stop == "gain" and run.stopped[0]:
        run = engine.polish(run.afresh(), stage)
    if isinstance(run.statistics, Summaries) and at_rest(run, stage.tol)[0]:
        run = replace(run, statistics=run.statistics.in_full())
        gain = float(step_gain(run.params, run.statistics)[0])
    else:
        if not run.statistics.has_information:
            run.statistics = engine.executor.sweep(run.params, information=True)
        gain = float(remaining_gain(run.params, run.statistics)[0])
    if stage.algo == "em":
        converged = gain < (stage.tol if stage.stop == "gain" else Stage.tol)
        # A polish that ran along a boundary may end on a slope too slight to matter.
        converged |= stage.stop == "gain" and bool(best.run.stopped[0])
    else:
        converged = bool(run.stopped[0])
    return run, converged, gain


def _with_exact_zeros(engine: Engine, stage: Stage, found: Archive) -> tuple[Archive, float]:
    """Return the lasso's solutions near the leading optima, and the best one's gain to come."""
    archive = Archive(engine.referee, stage.tol)
    gains: dict[Optimum, float] = {}
    for old in found.optima[:PROMOTED]:
        if old.merit < found.best.merit - RIVAL_GAP:
            continue
        run, gain = exact_lasso(engine.executor, old.run, stage.max_iter)
        if (new := archive.add_sequels(run, [old])[0]) is not None:
            gains[new] = min(gain, gains.get(new, np.inf))
    return archive, gains[archive.best]


def _table(starts: list[Start] | pd.DataFrame, archive: Archive) -> pd.DataFrame:
    """Return the table of starts. An earlier table gets the outcomes in this archive."""
    table = starts if isinstance(starts, pd.DataFrame) else _beginnings(starts)
    reached = np.full(len(starts), np.nan)
    for optimum in reversed(archive.optima):
        reached[list(optimum.roots)] = optimum.llf
    best = [number in archive.best.roots for number in range(len(starts))]
    return table.assign(final_llf=reached, reached_best=best)


def _beginnings(starts: list[Start]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "method": [start.method for start in starts],
            "outcome": [start.ending.describe() for start in starts],
            "n_iter": [start.ending.n_iter for start in starts],
            "llf": [start.ending.llf for start in starts],
        },
        index=pd.RangeIndex(1, len(starts) + 1, name="start"),
    )
