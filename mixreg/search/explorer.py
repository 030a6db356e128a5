"""The search of one data set: races of fresh starts, and moves from the best optima."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.engine.chains import run_chain
from mixreg.engine.cost import CHEAP, newton_cost
from mixreg.engine.stages import Stage
from mixreg.mixture.degeneracy import has_small_class
from mixreg.search.archive import Archive, Optimum
from mixreg.search.moves import LONG_ROUND, neighbours
from mixreg.search.problem import Problem
from mixreg.search.race import Ending, race
from mixreg.search.surplus import class_price, weakest_gain
from mixreg.search.varied import varied_starts

RACE_SIZE = 32
LEADERS = 20  # the optima that moves are made from
CHAIN_PATIENCE = 2  # rounds without a gain, after which a fresh start's own climb ends

# A rival is a solid optimum this close to the best, or within this share of what a class gains.
RIVAL_GAP = 10.0
RIVAL_SHARE = 0.15
# The best optimum must stand for this many sweeps for each rival, within limits.
PATIENCE = 2_500
LEAST_PATIENCE = 1_200
MOST_PATIENCE = 100_000
# Patience shrinks once more starts than this have reached it.
PLENTY = 20
# A small class has variants that few starts lead to, however many agree. One of these must pass.
SMALL_CLASS_PATIENCE = 25_000
SMALL_CLASS_WORK = 4e9

# The cap on the search: sweeps, and work in the units of `engine/cost.py`.
MOST_SWEEPS = 150_000
MOST_WORK = 4e10
# Until this many starts have reached the best optimum, the cap on work is so many times higher.
CONFIRMED = 4
OVERTIME = 5
# What chance offers is countless, and finding the best of it teaches nothing.
PATIENCE_WITH_CHANCE = 20_000
MOST_WORK_ON_CHANCE = 1.5e10
MOST_SWEEPS_IN_DOUBT = 100_000
LEAST_ROUNDS = 4
LEAST_ROUNDS_ON_CHANCE = 2
# Where a Newton step costs this many of EM's, only a run that ends this near the best gets any.
COSTLY_NEWTON = 12
NEAR_THE_BEST = 1.0
LONG_SEARCH = 6_000  # sweeps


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
        most_work: float = OVERTIME * MOST_WORK,
    ) -> None:
        self.effort, self.most_work = effort, most_work
        self.problem, self.stage, self.rng, self.starts = problem, stage, rng, starts
        self.archive = Archive(problem.engine.referee, stage.tol)
        self.progress = problem.executor.progress
        self.exhausted = False
        self._first_sweep, self._first_step = self.progress.sweeps, self.progress.newton_steps
        self._rough = problem.engine.newton_price > COSTLY_NEWTON
        self._finished: set[Optimum] = set()
        self._weakest_gains: dict[Optimum, float] = {}
        self._rounds = self._improved_at = self._failures = 0
        self._chain: tuple[Optimum, int] | None = None

    def race(
        self, params: Floats, roots: Indices, source: Optimum | None = None, protected: int = 0
    ) -> list[Ending]:
        stage = replace(self.stage, rough=self._rough)
        endings = race(self.problem, self.archive, stage, params, roots, source, protected)
        while self._rough and (old := self._unfinished()) is not None:
            run = run_chain(self.problem.engine, [self.stage], old.run.params)
            new = self.archive.replace(old, run)
            self._finished.add(new)
            for ending in endings:
                if ending.optimum is old:
                    ending.optimum, ending.stopped = new, bool(run.stopped[0])
        for ending in endings:
            if ending.outcome == "finished" and not ending.stopped and self._rough:
                ending.outcome = "dropped" if ending.n_iter < stage.max_iter else "finished"
        return endings

    def _unfinished(self) -> Optimum | None:
        """Return an optimum that may be the best once Newton's method has finished its run."""
        for one in self.archive.optima:
            if one.key < (self.archive.best.solid, self.archive.best.merit - NEAR_THE_BEST):
                break
            has_ended = one.run.stopped[0] or one.run.n_iter[0] >= self.stage.max_iter
            if not (has_ended or one in self._finished):
                return one
        return None

    def race_fresh(self, given: Floats | None = None, method: str = "") -> None:
        """Race varied starts, after any given ones."""
        n_given = 0 if given is None else len(given)
        params, methods = varied_starts(self.problem, RACE_SIZE * self._size() - n_given, self.rng)
        if given is not None:
            params, methods = np.concatenate([given, params]), [method] * n_given + methods
        roots = len(self.starts) + np.arange(len(params))
        endings = self.race(params, roots, protected=n_given)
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
        partners = [one.run for one in self.archive.optima[:LEADERS] if one is not source]
        params = neighbours(self.problem, source.run, partners, self._size(), self.rng)
        source.rounds += 1
        roots = np.full(len(params), root)
        endings = self.race(params, roots, source)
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

    @property
    def _stood(self) -> float:
        """The sweeps since the best optimum was found, for each unit of effort."""
        return (self._sweeps - self._improved_at) / self.effort

    @property
    def _work(self) -> float:
        executor, steps = self.problem.executor, self.progress.newton_steps - self._first_step
        per_step = newton_cost(executor.mixture, executor.n_units)
        return self._sweeps * executor.cost + steps * per_step

    def _size(self) -> int:
        """Larger rounds spread Python's overhead over cheap sweeps, but adapt less often."""
        cheapness = CHEAP / self.problem.executor.cost
        if cheapness > 3 and self._sweeps > LONG_SEARCH:
            return LONG_ROUND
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
        patience = min(LEAST_PATIENCE + PATIENCE * rivals, MOST_PATIENCE)
        stood = self._stood * max(1, n_best / PLENTY)
        confirmed = n_best >= min(2 + rivals // 3, CONFIRMED)
        if not (confirmed and self._rounds > 0 and stood > patience):
            return False
        if self._stood > SMALL_CLASS_PATIENCE or self._work > SMALL_CLASS_WORK * self.effort:
            return True
        return not has_small_class(best.run.statistics) or self._has_a_class_too_many()

    def _spent(self) -> bool:
        best, effort = self.archive.best, self.effort
        rounds, sweeps, work = self._rounds / effort, self._sweeps / effort, self._work / effort
        if rounds >= LEAST_ROUNDS:
            if best.suspicious and self._stood > PATIENCE_WITH_CHANCE:
                return True
            most_work = MOST_WORK if len(best.roots) >= CONFIRMED else np.inf
            if sweeps > MOST_SWEEPS or work > min(most_work, self.most_work):
                return True
        work += sweeps * CHEAP / 2  # Python's share, which is most of it on small data
        if rounds < LEAST_ROUNDS_ON_CHANCE or work < MOST_WORK_ON_CHANCE:
            return False
        # The best of many chance classes gains up to about twice AIC's price.
        margin = class_price(self.problem.mixture) if sweeps > MOST_SWEEPS_IN_DOUBT else 0.0
        return self._has_a_class_too_many(margin)

    def _has_a_class_too_many(self, margin: float = 0.0) -> bool:
        if (best := self.archive.best) not in self._weakest_gains:
            self._weakest_gains[best] = weakest_gain(self.problem, best.run)
        return self._weakest_gains[best] < margin
