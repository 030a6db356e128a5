"""A fit under examination, with what several checks need to know of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.diagnostics.census import Census
from mixreg.diagnostics.finding import Diagnostic
from mixreg.engine.stages import Stage
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import Covariance
from mixreg.mixture.degeneracy import Referee
from mixreg.mixture.distances import DUPLICATE, class_separations
from mixreg.mixture.model import Mixture
from mixreg.sample.sample import Sample
from mixreg.search.solve import Solution

MOST_ROWS = 1_000


@dataclass(frozen=True, eq=False)
class Examined:
    """A fit without its search, as when only the kind of covariance has changed."""

    sample: Sample
    census: Census
    covariance: Covariance
    referee: Referee
    converged: bool
    stage: Stage  # the last
    names: list[str]  # of the natural parameters

    @property
    def estimate(self) -> Estimate:
        return self.census.estimate

    @property
    def mixture(self) -> Mixture:
        return self.estimate.mixture

    @property
    def n_independent(self) -> float:
        census = self.census
        return self.mixture.class_model.n_independent(census.total_weight, census.weighted_nests)

    @property
    def at_a_maximum(self) -> bool:
        return self.converged and self.stage.algo == "em"

    @cached_property
    def collapsed(self) -> Mask:
        return self.mixture.on_floor(self.estimate.params)

    @cached_property
    def starved(self) -> Mask:
        return self.referee.starved(self.estimate.params[None], self.estimate.statistics)[0]

    @cached_property
    def suspicious(self) -> Mask:
        return self.referee.suspicious(self.estimate.params[None], self.estimate.statistics)[0]

    @cached_property
    def duplicates(self) -> list[tuple[int, int]]:
        estimate = self.estimate
        near = class_separations(estimate.params[None], estimate.statistics)[0] < DUPLICATE
        # A class that is held still below its floor has no information to measure a distance by.
        judged = ~self.starved & estimate.statistics.curvature[0].any(axis=(1, 2))
        near &= judged & judged[:, None]
        return [(int(a), int(b)) for a, b in zip(*np.nonzero(np.triu(near, 1)), strict=True)]

    def with_members(self, finding: Diagnostic, k: int, params: Floats) -> Diagnostic:
        """Add the units that belong to class `k` under `params`."""
        labels = self.census.members(k, params)
        facts = {"n_members": len(labels), "unit_noun": self.sample.layout.unit_noun}
        return replace(finding, rows=tuple(labels[:MOST_ROWS]), facts=finding.facts | facts)


@dataclass(frozen=True, eq=False)
class Subject(Examined):
    solution: Solution
