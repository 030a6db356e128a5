"""The penalty on a class model of series or groups."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixreg.arrays import Floats
from mixreg.membership.logits import Logits, log_likelihood
from mixreg.membership.nested import Nested


@dataclass(frozen=True, eq=False)
class AddedClasses:
    """Adds units to every outcome of both logits, and shrinks their slopes, as `Prior` does.

    The units that a class gains are divided among the parents.
    """

    model: Nested
    shares: float
    means: Floats  # of the concomitants
    precision: Floats  # of their coefficients

    def add(self, params: Floats, sums: Any) -> None:
        model = self.model
        members, (n_starts, latent, width) = params[:, :, -model.width :], params.shape
        q = width - model.width
        for logit in (model.nest_logit, model.unit_logit):
            if not logit.places.size:
                continue
            value, gradient, curvature = self._derivatives(logit, members)
            sums.objective[:] += value
            sums.gradient[:, :, q:] += gradient.reshape(members.shape)
            sums.membership[:] += curvature
            if sums.has_information:
                information = sums.information.reshape(n_starts, latent, width, latent, width)
                information[:, :, q:, :, q:] += curvature.reshape(*members.shape, latent, -1)

    def _derivatives(self, logit: Logits, members: Floats) -> tuple[Floats, Floats, Floats]:
        design, (n_parents, n_outcomes, _) = self.means[logit.rows, None], logit.places.shape
        probabilities = logit.probabilities(members, design)
        counts = self.shares / n_parents * (probabilities > 0)
        gradient, curvature = logit.derivatives(probabilities, counts, design)
        value = log_likelihood(probabilities * n_outcomes, counts)
        # Each parent's slopes are shrunk towards their mean over the outcomes.
        own = np.kron(np.eye(n_outcomes) - 1 / n_outcomes, self.precision[logit.rows, logit.rows])
        ridge = np.zeros(curvature.shape[1:])
        for places in logit.places.reshape(n_parents, -1):
            ridge[np.ix_(places, places)] += own / n_parents
        flat = members.reshape(len(members), -1)
        pull = flat @ ridge
        return value - 0.5 * np.vecdot(pull, flat), gradient - pull, curvature + ridge

    def scaled(self, factor: float) -> Self:
        return replace(self, shares=factor * self.shares, precision=factor * self.precision)
