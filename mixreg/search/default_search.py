"""The search behind `n_starts="auto"`: races of fresh starts, and moves from the best optima."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
from mixreg.search.moves import neighbours
from mixreg.search.named import Starter
from mixreg.search.problem import Problem
from mixreg.search.race import Ending, race
from mixreg.search.subsample import subsample
from mixreg.search.varied import rough_m_step, varied_starts

RACE_SIZE = 32
LEADERS = 20  # the optima that moves are made from
CHAIN_PATIENCE = 2  # rounds without a gain, after which a fresh start's own climb ends

# A rival is a solid optimum this close to the best, or within this share of what a class gains.
RIVAL_GAP = 10.0
RIVAL_SHARE = 0.15
# The best optimum must stand for this many sweeps for each rival, within limits.
PATIENCE = 2_500
LEAST_PATIENCE = 1_200
MOST_PATIENCE = 60_000
# Patience shrinks once more starts than this have reached it.
PLENTY = 20

# The cap on effort: sweeps, and their cost in the units of `LocalExecutor.cost`.
MOST_SWEEPS = 150_000
MOST_COST = 4e10
# Chance alignments are countless, and finding the best of them teaches nothing.
MOST_SWEEPS_ON_CHANCE = 20_000
LEAST_ROUNDS = 4
# A sweep that costs less than this takes no longer than Python's share of an iteration.
CHEAP = 6e5
LONG_SEARCH = 6_000  # sweeps

# How many of a search's optima go on to all rows, or to the algorithm that the user asked for.
PROMOTED = 5
# On a subsample, an optimum this far behind for each square root of a unit cannot be the best.
HOPELESS = 0.5


@dataclass
class Start:
    """An independent start, and how its own run ended."""

    method: str
    ending: Ending


class Explorer:
    """Searches one data set. A move belongs to one of the starts that reached its source.

    Rounds take turns: one moves from a leading optimum, and the next serves a chain, which races
    fresh starts and then climbs from their winner.
    """

    def __init__(
        self,
        problem: Problem,
        stage: Stage,
        rng: np.random.Generator,
        starts: list[Start],
        effort: float,
    ) -> None:
        self.effort = effort
        self.problem, self.stage, self.rng, self.starts = problem, stage, rng, starts
        self.archive = Archive(problem.engine.referee, stage.tol)
        self.progress = problem.executor.progress
        self.exhausted = False
        self._first_sweep = self.progress.sweeps
        self._rounds = self._improved_at = self._failures = 0
        self._chain: tuple[Optimum, int] | None = None

    def race_fresh(self, given: Floats | None = None, method: str = "") -> None:
        """Race varied starts, after any given ones."""
        n_given = 0 if given is None else len(given)
        params, methods = varied_starts(self.problem, RACE_SIZE * self._size() - n_given, self.rng)
        if given is not None:
            params, methods = np.concatenate([given, params]), [method] * n_given + methods
        roots = len(self.starts) + np.arange(len(params))
        endings = race(self.problem, self.archive, self.stage, params, roots, protected=n_given)
        self.starts += [Start(*pair) for pair in zip(methods, endings, strict=True)]
        pairs = zip(endings, roots.tolist(), strict=True)
        reached = [(ending.optimum, root) for ending, root in pairs if ending.optimum]
        self._chain, self._failures = max(reached, key=lambda pair: pair[0].key, default=None), 0

    def explore(self) -> None:
        """Go on until the best optimum has stood for long enough, or the effort runs out."""
        while self.effort and any(optimum.run.stopped[0] for optimum in self.archive.optima):
            best = self.archive.best
            self.progress.describe(f"best {best.llf:.3f}, {len(self.archive)} optima")
            if self._settled():
                return
            if self._spent():
                self.exhausted = True
                return
            if self._rounds % 2 == 0:
                self._move_from_leader()
            elif self._chain is None or self._chain[0] is best:
                self.race_fresh()
            else:
                self._climb_chain(*self._chain)
            self._rounds += 1
            if self.archive.best is not best:
                self._improved_at = self._sweeps

    def _move(self, source: Optimum, root: int) -> Optimum:
        """Race one round of moves, and return the best optimum that they reached."""
        params = neighbours(self.problem, source.run, self._size(), self.rng)
        source.rounds += 1
        roots = np.full(len(params), root)
        endings = race(self.problem, self.archive, self.stage, params, roots, source)
        reached = [ending.optimum for ending in endings if ending.optimum is not None]
        return max([source, *reached], key=lambda optimum: optimum.key)

    def _move_from_leader(self) -> None:
        """Give each leading optimum rounds in inverse proportion to its rank."""
        leaders = self.archive.optima[:LEADERS]
        claims = [(optimum.rounds + 1) * rank for rank, optimum in enumerate(leaders, 1)]
        source = leaders[int(np.argmin(claims))]
        self._move(source, min(source.roots - self.archive.best.roots or source.roots))

    def _climb_chain(self, source: Optimum, root: int) -> None:
        reached = self._move(source, root)
        self._failures = self._failures + 1 if reached is source else 0
        self._chain = (reached, root) if self._failures < CHAIN_PATIENCE else None

    @property
    def _sweeps(self) -> int:
        return self.progress.sweeps - self._first_sweep

    def _size(self) -> int:
        """Larger rounds spread Python's overhead over cheap sweeps, but adapt less often."""
        cheapness = CHEAP / self.problem.executor.cost
        if cheapness > 3 and self._sweeps > LONG_SEARCH:
            return 3
        return 2 if cheapness > 0.5 else 1

    @cached_property
    def _pooled_objective(self) -> float:
        return float(self.problem.executor.sweep(self.problem.equal_classes(1)).objective[0])

    def _settled(self) -> bool:
        best, *others = self.archive.optima
        per_class = (best.objective - self._pooled_objective) / (self.problem.mixture.latent - 1)
        least = best.merit - max(RIVAL_GAP, RIVAL_SHARE * per_class)
        rivals = sum(one.solid and not one.suspicious and one.merit > least for one in others)
        n_best = len(best.roots)
        patience = min(LEAST_PATIENCE + PATIENCE * rivals, MOST_PATIENCE) * min(1, PLENTY / n_best)
        stood = (self._sweeps - self._improved_at) / self.effort
        confirmed = n_best >= min(2 + rivals // 3, 4)
        return confirmed and self._rounds > 0 and stood > patience

    def _spent(self) -> bool:
        limit = MOST_SWEEPS_ON_CHANCE if self.archive.best.suspicious else MOST_SWEEPS
        most = min(limit, MOST_COST / self.problem.executor.cost)
        return self._rounds >= LEAST_ROUNDS * self.effort and self._sweeps > most * self.effort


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
    counts: tuple[int, int]  # of the sweeps and runs so far, which a cluster counted elsewhere


def explore(task: Task) -> Exploration:
    """Run the named start and the search, first on a subsample if the data are large."""
    sample = subsample(task.problem, task.rng)
    searched = sample or task.problem
    named = task.named_starts(searched)
    explorer = Explorer(searched.plain, task.native, task.rng, [], task.effort)
    explorer.race_fresh(named, task.starter.name)
    explorer.explore()
    if sample is not None and len(explorer.archive):
        explorer = _on_all_rows(task.problem.plain, explorer)
    counts = explorer.progress.sweeps, explorer.progress.runs
    return Exploration(named, explorer.archive, explorer.starts, explorer.exhausted, counts)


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


def _on_all_rows(problem: Problem, scout: Explorer) -> Explorer:
    """Take a subsample's best optima to all rows, and go on from there if they stay distinct."""
    explorer = Explorer(problem, scout.stage, scout.rng, scout.starts, scout.effort)
    promote(problem.engine, scout.stage, contenders(scout.problem, scout.archive), explorer.archive)
    if len(explorer.archive) > 1:
        explorer.explore()
    else:
        explorer.exhausted = scout.exhausted
    return explorer


def contenders(problem: Problem, archive: Archive) -> list[Optimum]:
    """Return the optima of a subsample that could be the best on all rows."""
    least = archive.best.merit - HOPELESS * np.sqrt(problem.data.n_obs)
    optima = [optimum for optimum in archive.optima if optimum.merit > least][:PROMOTED]
    return optima + [drawn_back(problem, one) for one in optima if has_run_off(one.run)]


def has_run_off(run: Runs, least: float = 1.0) -> bool:
    """Say whether some logit or log has less information than `least` typical observations."""
    statistics, m = run.statistics, run.statistics.mixture.n_concomitants
    matrices = [statistics.membership[0, m:, m:]]
    if statistics.mixture.family.unitless:
        pairs = zip(statistics.curvature[0], statistics.mixture.slots, strict=True)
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
    runs = run_chain(engine, [stage], params, information=information)
    founders = np.array([min(optimum.roots, default=0) for optimum in optima])
    for old, new in zip(optima, archive.add(runs, founders), strict=True):
        if new is not None:
            new.roots |= old.roots
