"""Answers that are added to each class, so that no probability of an item reaches zero."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.families.multivariate.items import Items


@dataclass(frozen=True, eq=False)
class AddedAnswers:
    """A Dirichlet density, which the closed-form M-step takes as counts."""

    family: Items
    classes: Indices
    counts: Floats  # by level

    def scaled(self, factor: float) -> "AddedAnswers":
        return replace(self, counts=factor * self.counts)

    def add(self, params: Floats, sums: Any) -> None:
        family, q, width = self.family, len(self.family.free), params.shape[-1]
        thetas = params[:, self.classes, :q]
        at_mode = np.log(self.counts / family.totals(self.counts))
        sums.objective[:] += ((family.log_probabilities(thetas) - at_mode) @ self.counts).sum(
            axis=1
        )
        counts = np.broadcast_to(self.counts, (thetas.size // q, len(self.counts)))
        gradient, curvature = family.derivatives(thetas.reshape(-1, q), counts)
        curvature = curvature.reshape(*thetas.shape, q)
        sums.gradient[:, self.classes, :q] += gradient.reshape(thetas.shape)
        sums.curvature[:, self.classes, :q, :q] += curvature
        if sums.summary.size:
            sums.summary[:] += self.counts
        if sums.has_information:
            for i, first in enumerate(self.classes * width):
                sums.information[:, first : first + q, first : first + q] += curvature[:, i]
