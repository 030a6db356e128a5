"""What a result keeps of the distinct optima that its search met."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Indices, Mask
from mixreg.mixture.model import Mixture
from mixreg.search.solve import Solution

# The best so many are kept, and as many of those that are higher but were set aside.
MOST_KEPT = 25
# Fewer are kept if they would hold more parameters than this.
MOST_VALUES = 20_000


@dataclass(frozen=True, eq=False)
class Optima:
    """The returned optimum, and then the others from best to worst."""

    table: pd.DataFrame
    params: Floats

    @classmethod
    def of(cls, solution: Solution) -> "Optima":
        archive, penalised = solution.archive, solution.run.statistics.mixture.prior is not None
        best, count = archive.best, max(3, min(MOST_KEPT, MOST_VALUES // solution.run.params.size))
        least = best.objective + archive.same_llf
        higher = [one for one in archive.optima[count:] if one.objective > least]
        kept = archive.optima[:count] + sorted(higher, key=lambda one: -one.objective)[:count]
        runs = [solution.run, *(one.run for one in kept[1:])]
        reasons = [archive.referee.objection(run.params, run.statistics) for run in runs[1:]]
        masses = np.concatenate([run.statistics.mass for run in runs])
        columns = {
            "llf": [run.llf[0] for run in runs],
            "objective": [run.objective[0] for run in runs],
            "min_share": masses.min(axis=1) / masses.sum(axis=1),
            "n_starts": [len(one.roots) for one in kept],
            "converged": [solution.converged, *(run.stopped[0] for run in runs[1:])],
            "set_aside": ["", *reasons],
        }
        if not penalised:
            del columns["objective"]
        table = pd.DataFrame(columns, pd.RangeIndex(len(runs), name="optimum"))
        params = np.concatenate([run.params for run in runs])
        return cls(table, params)

    @property
    def regular(self) -> Mask:
        return (self.table["set_aside"] == "").to_numpy() & self.table["converged"].to_numpy()

    @property
    def gains(self) -> pd.Series:
        """How far each one's objective is above that of the returned one."""
        values = self.table.get("objective", self.table["llf"])
        return values - values.iloc[0]

    def reordered(self, order: Indices, mixture: Mixture) -> "Optima":
        return replace(self, params=mixture.reordered(self.params, order))
