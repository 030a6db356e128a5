"""The lasso within classes, and the smooth stand-in for it that the search maximises.

In a class with a scale the lasso weighs ``|b| / scale``. Maximising that over the scale too would
add the penalty to the variance, and so merge classes that have large coefficients. The estimates
therefore leave the scale unpenalised, and the stand-in stops growing once a coefficient is well
clear of zero. docs/mathematics.md gives the formulas.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask

# In thresholds: where the stand-in rounds off the corner of |b|, and where it levels off.
ROUNDED = 0.1
LEVEL = 4.0
# A coefficient is zero below this share of its threshold, or of the terms that add up to it.
NEGLIGIBLE = 1e-9
CANCELLED = 1e-12


class _Shape(NamedTuple):
    """A function of each coefficient, times its weight."""

    value: Floats
    first: Floats
    majorant: Floats  # the curvature of a parabola that touches it from above
    second: Floats


@dataclass(frozen=True, eq=False)
class Lasso:
    """Arrays begin with the classes, and then run along theta."""

    rows: Floats  # turn theta into the user's coefficients
    weights: Floats  # of |b| for each observation; zero for what is not penalised
    thresholds: Floats  # about how far the lasso moves each coefficient towards zero
    has_scale: Mask  # which classes' theta ends in a log scale

    def scaled(self, factor: float) -> "Lasso":
        """Its weight follows the number of observations already."""
        return self

    def of_class(self, k: int, slots: Indices) -> "Lasso":
        """Return the lasso of a one-class fit of class `k`'s model."""
        rows, weights = self.rows[k, slots[:, None], slots], self.weights[k, slots]
        return Lasso(
            rows[None], weights[None], self.thresholds[k, slots][None], self.has_scale[[k]]
        )

    def coefficients(self, params: Floats) -> Floats:
        return (self.rows @ params[..., : self.rows.shape[1], None])[..., 0]

    def zeros(self, params: Floats) -> Mask:
        """Return which penalised coefficients are zero but for rounding error."""
        terms = replace(self, rows=abs(self.rows)).coefficients(abs(params))
        noise = NEGLIGIBLE * self.thresholds + CANCELLED * terms
        return (abs(self.coefficients(params)) <= noise) & (self.weights > 0)

    def scales(self, params: Floats) -> Floats:
        return np.exp(np.where(self.has_scale, params[..., self.rows.shape[1] - 1], 0.0))

    def slopes(self, params: Floats, sums: Any) -> Floats:
        """Return the weight of each |b| against the log-likelihood."""
        per_class = sums.size.mean(axis=1, keepdims=True) / self.scales(params)
        return per_class[..., None] * self.weights

    def value(self, params: Floats, sums: Any) -> Floats:
        """Return the stand-in with sharp corners, which without a scale is the lasso itself."""
        sizes = abs(self.coefficients(params))
        return -(self.slopes(params, sums) * sizes * self._fading(sizes)).sum(axis=(1, 2))

    def _fading(self, sizes: Floats) -> Floats:
        return 1 / (1 + self.has_scale[:, None] * sizes / (LEVEL * self.thresholds))

    def _shape(self, params: Floats, sums: Any) -> _Shape:
        b, corner = self.coefficients(params), ROUNDED * self.thresholds
        root = np.hypot(b, corner)
        slopes, fading = self.slopes(params, sums), self._fading(root - corner)
        majorant = slopes * fading**2 / root
        levelling = 2 * self.has_scale[:, None] * fading / (LEVEL * self.thresholds)
        second = majorant * ((corner / root) ** 2 - levelling * b**2 / root)
        return _Shape(slopes * (root - corner) * fading, majorant * b, majorant, second)

    def add(self, params: Floats, sums: Any, times: float = 1.0) -> None:
        """Add the stand-in to the statistics, or with ``times=-1`` take it out again."""
        shape = _Shape(*(times * part for part in self._shape(params, sums)))
        rows, q, width = self.rows, self.rows.shape[1], params.shape[-1]
        values, gradient = shape.value.sum(axis=2), (shape.first[:, :, None] @ rows)[:, :, 0]
        sums.objective[:] -= values.sum(axis=1)
        sums.gradient[:, :, :q] -= gradient
        sums.gradient[:, :, q - 1] += self.has_scale * values
        sums.curvature[:] += (rows.mT * shape.majorant[:, :, None]) @ rows
        if sums.has_information:
            information = (rows.mT * shape.second[:, :, None]) @ rows
            information[:, :, -1] -= self.has_scale[:, None] * gradient
            information[:, :, :, -1] -= self.has_scale[:, None] * gradient
            information[:, :, -1, -1] += self.has_scale * values
            for k in range(len(rows)):
                own = slice(k * width, k * width + q)
                sums.information[:, own, own] += information[:, k]
