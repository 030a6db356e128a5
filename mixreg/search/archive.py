"""The distinct optima that a search has met, and which starts led to each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.engine.runs import Runs
from mixreg.mixture.degeneracy import Referee
from mixreg.mixture.distances import distances

# Two converged runs this close in log-likelihood have found the same optimum.
SAME_LLF = 2e-3
# A run within this squared distance of an optimum, in standard errors of known classes, ends there.
JOINED = 1.0
# Within this one it probably will, so it gives way to runs that may find something new.
NEARING = 20.0
WATCHED = 64
# A class that Newton's method has taken past the floor counts as at least this far below it.
HELD = -10.0


@dataclass(eq=False)
class Optimum:
    run: Runs  # the one run that stands for it
    merit: float
    solid: bool
    suspicious: bool  # of holding a chance alignment, though it is solid by the rule
    roots: set[int] = field(default_factory=set)  # every start from which it was reached
    rounds: int = 0  # of moves made from it

    @property
    def llf(self) -> float:
        return float(self.run.llf[0])

    @property
    def objective(self) -> float:
        return float(self.run.objective[0])

    @property
    def key(self) -> tuple[bool, float]:
        return self.solid, self.merit

    @cached_property
    def collapse(self) -> list[tuple[bool, int]] | None:
        """Which classes have overshot the floor, with the size of each, if any has.

        Their likelihood depends on the last step, so it cannot tell one optimum from another.
        """
        statistics = self.run.statistics
        if statistics.mixture.family.has_scale and statistics.mixture.alike:
            return None
        heights = statistics.mixture.log_spreads(self.run.params[0])
        if heights is None or not (held := heights < HELD).any():
            return None
        return sorted(zip(held.tolist(), map(round, statistics.size[0].tolist()), strict=True))


class Archive:
    """Optima from best to worst."""

    def __init__(self, referee: Referee, tol: float) -> None:
        self.referee, self.same_llf = referee, max(SAME_LLF, 2 * min(tol, 0.05))
        self.optima: list[Optimum] = []
        self._watched: tuple[list[Optimum], Floats, Floats, Floats] | None = None

    def __len__(self) -> int:
        return len(self.optima)

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    def add(self, runs: Runs, roots: Indices) -> list[Optimum | None]:
        """File ended runs, and return the optimum of each; a run that failed has none."""
        merits = self.referee.merit(runs.params, runs.statistics)
        solid = ~self.referee.spurious(runs.params, runs.statistics)
        suspicious = self.referee.suspicious(runs.params, runs.statistics)
        suspicious |= self.referee.separated(runs.params, runs.statistics)
        filed: list[Optimum | None] = []
        for i, root in enumerate(roots.tolist()):
            if not np.isfinite(merits[i]):
                filed.append(None)
                continue
            run, merit = runs.take([i]), float(merits[i])
            optimum = self._file(Optimum(run, merit, bool(solid[i]), bool(suspicious[i].any())))
            optimum.roots.add(root)
            filed.append(optimum)
        self.optima.sort(key=lambda optimum: optimum.key, reverse=True)
        self._watched = None
        return filed

    def add_sequels(self, runs: Runs, sources: Sequence[Optimum]) -> list[Optimum | None]:
        """File runs that went on from optima, and credit those optima's starts."""
        filed = self.add(runs, np.array([min(source.roots, default=0) for source in sources]))
        for source, optimum in zip(sources, filed, strict=True):
            if optimum is not None:
                optimum.roots |= source.roots
        return filed

    def replace(self, old: Optimum, run: Runs) -> Optimum:
        """File a run that went on from an optimum in its place, unless it failed."""
        if not np.isfinite(self.referee.merit(run.params, run.statistics)[0]):
            return old
        self.optima.remove(old)
        (new,) = self.add_sequels(run, [old])
        assert new is not None
        return new

    def _file(self, new: Optimum) -> Optimum:
        for known in self.optima:
            if new.collapse is not None and new.collapse == known.collapse:
                if new.merit > known.merit:
                    known.run, known.merit = new.run, new.merit
                return known
            if abs(known.merit - new.merit) < self.same_llf and known.solid == new.solid:
                # The first run keeps its place, so that the user's own start wins a tie.
                if new.run.stopped[0] > known.run.stopped[0] or (
                    not known.run.stopped[0] and new.merit > known.merit
                ):
                    known.run, known.merit = new.run, new.merit
                return known
        self.optima.append(new)
        return new

    def destinations(
        self, runs: Runs, also: Optimum | None = None
    ) -> tuple[list[Optimum | None], list[bool]]:
        """Return the known optimum that each run has joined, and whether it is nearing one."""
        if not self.optima:
            return [None] * len(runs), [False] * len(runs)
        if self._watched is None or (also is not None and also not in self._watched[0]):
            watched = self.optima[:WATCHED] + ([] if also is None else [also])
            self._watched = (
                watched,
                np.concatenate([optimum.run.params for optimum in watched]),
                np.concatenate([optimum.run.statistics.metric for optimum in watched]),
                np.array([optimum.objective for optimum in watched]),
            )
        watched, centres, curvatures, levels = self._watched
        gaps = distances(runs.params, centres, curvatures, runs.statistics.mixture, NEARING)
        gaps[~(runs.objective[:, None] < levels + self.same_llf)] = NEARING
        pairs = zip(gaps.argmin(axis=1).tolist(), gaps.min(axis=1).tolist(), strict=True)
        joined = [watched[j] if gap < JOINED else None for j, gap in pairs]
        return joined, (gaps.min(axis=1) < NEARING).tolist()
