"""The search behind `n_starts="auto"`, which reaches large data by way of samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.engine.chains import run_chain
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Engine, Stage
from mixreg.engine.workers import numerics
from mixreg.errors import FitError, InputError
from mixreg.mixture.cholesky import exceeds
from mixreg.search.archive import Archive, Optimum
from mixreg.search.explorer import MOST_WORK, OVERTIME, RACE_SIZE, Explorer, Start
from mixreg.search.flatness import flattest_axes
from mixreg.search.named import Starter
from mixreg.search.problem import Problem
from mixreg.search.subsample import subsample
from mixreg.search.surplus import weakest_gain
from mixreg.search.varied import rough_m_step

# How many of a search's optima go on to all rows, or to the algorithm that the user asked for.
PROMOTED = 5
# On a subsample, an optimum this far behind for each square root of a unit cannot be the best.
HOPELESS = 0.5
# A lead of this much log-likelihood is about five standard errors, which no other sample reverses.
DECISIVE = 15.0
# A direction is flat if it keeps less than this share of the information of known classes, and
# less than that of this many observations.
FLAT, INFORMATIVE = 0.05, 200
# Each sample is this many times the last. The first is only a scout, with a lower cap.
GROWTH = 4
MOST_WORK_OF_A_SCOUT = 1e10
# Data whose sweep costs more are not searched, since the fewest rounds would pass the highest cap.
MOST_COST_OF_A_SWEEP = 6e7


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, and how the user asked for it to be solved."""

    problem: Problem
    stages: list[Stage]
    starter: Starter
    count: int | None  # of named starts; None asks for the search
    rng: np.random.Generator
    #: The problem to draw the named starts on, if neither merged rows nor a subsample will do.
    whole: Problem | None = None
    effort: float = 1  # with none, the search ends after its opening race

    def named_starts(self, problem: Problem) -> Floats:
        return self.starter(self.whole or problem, self.count or 1, self.rng)

    @property
    def native(self) -> Stage:
        """The algorithm that the search runs, whichever the user's is."""
        last = self.stages[-1]
        return Stage("em", last.max_iter, last.tol if last.stop == "gain" else Stage.tol)


class Exploration(NamedTuple):
    named: Floats
    archive: Archive
    starts: list[Start]
    exhausted: bool
    sampled: int | None  # the units of the last sample, if that could not settle the matter
    counts: tuple[int, int]  # of the sweeps and runs so far, which a cluster counted elsewhere


def explore(task: Task) -> Exploration:
    """Run the named start and the search, first on a subsample if the data are large."""
    sample = subsample(task.problem, task.rng)
    searched = sample or task.problem
    named = task.named_starts(searched)
    most_work = OVERTIME * MOST_WORK if sample is None else MOST_WORK_OF_A_SCOUT
    explorer = Explorer(searched.plain, task.native, task.rng, [], task.effort, most_work)
    explorer.race_fresh(named, task.starter.name)
    explorer.explore()
    sampled = None
    if sample is not None and len(explorer.archive):
        explorer, sampled = _on_all_rows(task.problem.plain, explorer)
    counts = explorer.progress.sweeps, explorer.progress.runs
    return Exploration(
        named, explorer.archive, explorer.starts, explorer.exhausted, sampled, counts
    )


def explore_through_joblib(tasks: Sequence[Task]) -> list[Exploration | None]:
    """Return each task's exploration, or None where it met an error."""
    from joblib import Parallel, delayed

    return list(Parallel(n_jobs=-1, batch_size=1)(delayed(_explore_apart)(task) for task in tasks))


def _explore_apart(task: Task) -> Exploration | None:
    try:
        with numerics():
            return explore(task)
    except (InputError, FitError):
        return None


def _on_all_rows(problem: Problem, scout: Explorer) -> tuple[Explorer, int | None]:
    """Search ever larger samples until one is decisive, and take its best optima to all rows.

    Also return the size of the last sample, if it left doubts that are too costly to remove.
    """
    most_cost, times = scout.effort * MOST_COST_OF_A_SWEEP, GROWTH
    while not (decisive := is_decisive(scout.problem, scout.archive)):
        larger = subsample(problem, scout.rng, times)
        if larger is None or larger.executor.cost > most_cost:
            break
        scout, times = _carried(scout, larger, MOST_WORK, widely=True), times * GROWTH
        scout.explore()
        if not len(scout.archive):
            return scout, None
    affordable = problem.executor.cost <= most_cost
    explorer = _carried(scout, problem, OVERTIME * MOST_WORK, widely=affordable and not decisive)
    decisive = decisive and _bears_out(explorer, scout)
    if affordable and not decisive:
        explorer.explore()
        return explorer, None
    explorer.exhausted = scout.exhausted
    return explorer, None if decisive else scout.problem.data.n_units


def _carried(scout: Explorer, problem: Problem, most_work: float, widely: bool) -> Explorer:
    """Return a search of more rows that begins with the scout's best optima.

    `widely` says that the scout's ranking means little. Then many more of its optima are raced,
    and its starts confirm nothing, so that each optimum counts as found once.
    """
    explorer = Explorer(problem, scout.stage, scout.rng, scout.starts, scout.effort, most_work)
    leaders = contenders(scout.problem, scout.archive)
    if not widely:
        promote(problem.engine, scout.stage, leaders, explorer.archive)
        return explorer
    optima = leaders + [one for one in scout.archive.optima[:RACE_SIZE] if one not in leaders]
    params = np.concatenate([one.run.params for one in optima])
    explorer.race(params, np.array([min(one.roots) for one in optima]), protected=1)
    return explorer


def _bears_out(explorer: Explorer, scout: Explorer) -> bool:
    """Say whether the scout's best leads on all rows too, by a margin decisive at its size."""
    if len(explorer.archive) < 2:
        return True
    best, second = explorer.archive.optima[:2]
    share = scout.problem.data.total_weight / explorer.problem.data.total_weight
    return scout.archive.best.roots <= best.roots and (best.merit - second.merit) * share > DECISIVE


def is_decisive(sample: Problem, archive: Archive) -> bool:
    """Say whether a sample's best optimum, and each class of it, stands clear of chance."""
    best, *others = archive.optima
    if any(one.solid and one.merit > best.merit - DECISIVE for one in others):
        return False
    return weakest_gain(sample, best.run) > DECISIVE and not _has_a_ridge(sample, best.run)


def _has_a_ridge(sample: Problem, run: Runs) -> bool:
    """Along a ridge, all rows may have several optima where a sample has only one."""
    found = flattest_axes(sample, run.params, 1)
    return found is not None and found[0][0] < min(FLAT, INFORMATIVE / sample.data.n_obs)


def contenders(problem: Problem, archive: Archive) -> list[Optimum]:
    """Return the optima of a subsample that could be the best on all rows."""
    least = archive.best.merit - HOPELESS * np.sqrt(problem.data.n_obs)
    optima = [optimum for optimum in archive.optima if optimum.merit > least][:PROMOTED]
    return optima + [drawn_back(problem, one) for one in optima if has_run_off(one.run)]


def has_run_off(run: Runs, least: float = 1.0) -> bool:
    """Say whether some logit or log has less information than `least` typical observations."""
    statistics = run.statistics
    matrices = [statistics.free_membership()[0]]
    for own in map(statistics.of, statistics.mixture.factors):
        if own.mixture.family.unitless:
            pairs = zip(own.curvature[0], own.mixture.slots, strict=True)
            matrices += [matrix[np.ix_(slots, slots)] for matrix, slots in pairs]
    return not all(exceeds(matrix, least) for matrix in matrices)


def drawn_back(problem: Problem, optimum: Optimum) -> Optimum:
    """Return the same classes with moderate parameters.

    A subsample that lacks a rare outcome sends parameters towards infinity, where the likelihood
    of all rows is too flat to bring them back.
    """
    params = rough_m_step(problem, problem.executor.posterior(optimum.run.params))
    return replace(optimum, run=Runs.begin(problem.executor, params))


def promote(
    engine: Engine, stage: Stage, optima: list[Optimum], archive: Archive, information: bool = False
) -> None:
    """Run a stage from each of the optima, and file where it ends."""
    if not optima:
        return
    params = np.concatenate([optimum.run.params for optimum in optima])
    archive.add_sequels(run_chain(engine, [stage], params, information=information), optima)
