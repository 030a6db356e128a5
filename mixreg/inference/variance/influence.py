"""Sandwich covariances of statistics that are sums over units and depend on the fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.copies import unit_copies
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import SCORE_ROWS, Covariance
from mixreg.inference.variance.survey import SurveyDesign
from mixreg.mixture.sweep import NumpySweeper
from mixreg.mixture.sweepers import unit_scores


@dataclass(frozen=True, eq=False)
class Influence:
    """A fit, with each unit's group and sample weight. Terms are shaped (statistics, units)."""

    estimate: Estimate
    covariance: Covariance
    groups: Indices | None
    sampling: Floats | None
    survey: SurveyDesign | None = None

    @cached_property
    def scores(self) -> Floats:
        """The gradient of each unit's log-likelihood."""
        estimate, data = self.estimate, self.estimate.data
        blocks = map(data.take, data.partition(SCORE_ROWS))
        return np.hstack([unit_scores(estimate.mixture, one, estimate.params) for one in blocks])

    def with_fit(self, terms: Floats, jacobian: Floats) -> Floats:
        """Add what each unit does to the sums by moving the parameters, given their gradients."""
        return terms + jacobian @ self.covariance.model_based @ self.scores

    def score_sandwiches(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return `sandwich` without and with the fit, for terms of mean zero at any parameters.

        The gradient of such terms is minus their covariance with the scores.
        """
        alone, cross = self.sandwich(terms), self.estimate.data.weigh_units(terms) @ self.scores.T
        if self.groups is None and self.sampling is None and self.survey is None:
            return alone, alone - cross @ self._fitted_away @ cross.T
        return alone, self.sandwich(self.with_fit(terms, -cross))

    @cached_property
    def _fitted_away(self) -> Floats:
        inverse = self.covariance.model_based
        return 2 * inverse - self.sandwich(inverse @ self.scores)

    def sandwich(self, terms: Floats) -> Floats:
        """Return the covariance of the weighted sums of terms whose mean is zero."""
        weighted = self.estimate.data.weigh_units(terms)
        if self.survey is not None:
            copies = unit_copies(self.estimate.data, self.sampling)
            return self.survey.covariance([(np.arange(len(copies)), weighted)], copies)
        if self.groups is None:
            return weighted @ (terms if self.sampling is None else terms * self.sampling).T
        sums = np.array([np.bincount(self.groups, line) for line in weighted])
        return sums @ sums.T


def posterior_scores(estimate: Estimate, posterior: Floats) -> Iterator[tuple[slice, int, Floats]]:
    """Yield some units, a class, and the gradient of the log of their posterior in that class."""
    data, params = estimate.data, estimate.params
    for span in data.partition(SCORE_ROWS):
        sweeper = NumpySweeper(estimate.mixture, data.take(span))
        overall = sweeper.unit_scores(params)
        for k, chances in enumerate(posterior[:, span]):
            yield span, k, np.where(chances > 0, sweeper.joint_scores(params, k) - overall, 0.0)
