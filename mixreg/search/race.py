"""Many candidates run a few iterations at a time, and the weaker ones drop out."""

from dataclasses import dataclass

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.engine.laps import Laps
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Stage
from mixreg.mixture.distances import distances
from mixreg.search.archive import JOINED, Archive, Optimum
from mixreg.search.problem import Problem

LAP = 4  # iterations between eliminations
SURVIVING = 0.5
FINALISTS = 4


@dataclass
class Ending:
    """How a candidate left the race."""

    outcome: str  # "finished", "joined", "dropped" or "failed"
    llf: float
    n_iter: int
    optimum: Optimum | None = None
    stopped: bool = False  # by its rule, and not by the limit on iterations

    def describe(self) -> str:
        if self.outcome != "finished" or self.optimum is None:
            return self.outcome
        return "spurious" if not self.optimum.solid else "converged" if self.stopped else "max_iter"


def race(
    problem: Problem,
    archive: Archive,
    stage: Stage,
    params: Floats,
    roots: Indices,
    source: Optimum | None = None,
    protected: int = 0,
) -> list[Ending]:
    """Race candidates, file the finalists' optima, and return how each candidate ended.

    The first `protected` candidates always finish.
    """
    engine = problem.engine
    runs = Runs.begin(engine.executor, params)
    first_id, track = int(runs.ids[0]), Laps(engine.executor)
    endings: dict[int, Ending] = {}
    leaders: dict[int, int] = {}

    def leave(position: int, outcome: str, optimum: Optimum | None = None) -> None:
        llf, n_iter = float(runs.llf[position]), int(runs.n_iter[position])
        ending = Ending(outcome, llf, n_iter, optimum, bool(runs.stopped[position]))
        endings[int(runs.ids[position]) - first_id] = ending

    laps, finalists = 0, max(FINALISTS, len(params) // 12)
    while len(runs) > finalists and laps * LAP < stage.max_iter:
        laps += 1
        runs = track.run(runs, min(laps * LAP, stage.max_iter))
        numbers, objectives = (runs.ids - first_id).tolist(), runs.objective.tolist()
        destinations, returning = archive.destinations(runs, source)
        curvatures = runs.statistics.metric
        gaps = distances(runs.params, runs.params, curvatures, problem.mixture, JOINED)
        twins = (np.maximum(gaps, gaps.T) < JOINED).tolist()
        places = max(finalists, int(len(runs) * SURVIVING))
        ranking = engine.referee.ranking(runs.params, runs.statistics).tolist()
        kept: list[int] = []
        for i in sorted(ranking, key=lambda i: (numbers[i] >= protected, returning[i])):
            if numbers[i] < protected:
                kept.append(i)
            elif not np.isfinite(objectives[i]):
                leave(i, "failed")
            elif (known := destinations[i]) is not None:
                known.roots.add(int(roots[numbers[i]]))
                leave(i, "joined", known)
            elif (leader := next((j for j in kept if twins[i][j]), None)) is not None:
                leaders[numbers[i]] = numbers[leader]
                leave(i, "joined")
            elif len(kept) < places:
                kept.append(i)
            else:
                leave(i, "dropped")
        runs = runs.take(sorted(kept))

    if len(runs):
        runs = engine.climb(runs, stage)
        for i, optimum in enumerate(archive.add(runs, roots[runs.ids - first_id])):
            leave(i, "failed" if optimum is None else "finished", optimum)
    for follower in reversed(leaders):  # a leader that followed another did so later
        optimum = endings[follower].optimum = endings[leaders[follower]].optimum
        if optimum is None:
            endings[follower].outcome = "dropped"
        else:
            optimum.roots.add(int(roots[follower]))
    return [endings[number] for number in range(len(params))]
