"""A linear predictor plus a scaled error, of which some rows give only a bound."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family, linear_predictor
from mixreg.families.kernel import FIXED, Index, Kernel
from mixreg.families.links import Curve, ErrorLink
from mixreg.families.regression.accumulator import Accumulator
from mixreg.families.regression.rowwise import coefficients_for

#: The side of a row: whether its response is above its value, equal to it, or at most that.
ABOVE, EQUAL, AT_MOST = -1.0, 0.0, 1.0


class Bounds(NamedTuple):
    """The rows on the scale of the linear predictor."""

    value: Floats
    side: Floats
    constant: Floats | None = None  # of each row's log density


class Derivatives(NamedTuple):
    """Those of each row in the linear predictor and in any log scale."""

    first: list[Floats]
    observed: list[list[Any]]
    curvature: list[list[Any]]


class CensoredRegression(Family):
    """The error has the distribution of `link`, and the scale is the square of its factor.

    The expected information would need a model of the censoring. All three errors are log-concave,
    so the observed one serves for the coefficients. For the scale it is raised where a scoring
    step would pass zero.
    """

    link: ErrorLink
    discrete = False
    has_predictor = True

    @abstractmethod
    def bounds(self, block: Block) -> Bounds: ...

    def arguments(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the predictors, shaped (C, rows), and the factors of the errors, shaped (C, 1)."""
        sigma = np.exp(thetas[:, -1:] / 2) if self.has_scale else np.ones((len(thetas), 1))
        return linear_predictor(thetas, block), sigma

    def kernel(self, block: Block) -> Kernel | None:
        (value, side, constant), p = self.bounds(block), len(block.design)
        return Kernel(
            "censored_regression",
            replace(block, response=np.array([value, side]), constant=constant),
            np.arange(self.n_params(p)),
            (Index.of(block.design), Index(p, factor=0.5) if self.has_scale else FIXED),
            str(self.link.compiled),
        )

    def initial(self, block: Block) -> Floats:
        """Take the bounds for values, with and without the predictors."""
        value = self.bounds(block).value
        target = value if block.offset is None else value - block.offset
        coef = np.array([coefficients_for(one, block.design) for one in (target, target.mean())])
        if not self.has_scale:
            return coef
        variances = np.mean((target - coef @ block.design) ** 2, axis=1)
        return np.column_stack([coef, np.log(np.maximum(variances, 1e-6 * variances[1]) + 1e-300)])

    def _terms(self, thetas: Floats, block: Block) -> tuple[Curve, Floats, Floats, Bounds]:
        """Return each row's term as a function of its standardised value z, then z and sigma."""
        bounds, (eta, sigma) = self.bounds(block), self.arguments(thetas, block)
        z = (bounds.value - eta) / sigma
        curve = np.empty((3, *z.shape))
        for side, function in (
            (ABOVE, self.link.log_complement),
            (EQUAL, self.link.log_density),
            (AT_MOST, self.link.log_mean),
        ):
            rows = bounds.side == side
            curve[:, :, rows] = np.broadcast_arrays(*function(z[:, rows]))
        return Curve(*curve), z, sigma, bounds

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        curve, _, sigma, (_, side, constant) = self._terms(thetas, block)
        return curve.value - (side == EQUAL) * np.log(sigma) + (0 if constant is None else constant)

    def _derivatives(self, thetas: Floats, block: Block) -> tuple[Accumulator, Derivatives]:
        (_, in_z, second_in_z), z, sigma, bounds = self._terms(thetas, block)
        first = [-in_z / sigma, -(in_z * z + (bounds.side == EQUAL)) / 2]
        mixed = -(second_in_z * z + in_z)
        observed = [[-second_in_z / sigma**2], [mixed / sigma / 2, mixed * z / 4]]
        in_scale = np.maximum(observed[1][1], np.maximum(-first[1], 0))
        curvature = [[np.maximum(observed[0][0], 0)], [None, in_scale]]
        count, indices = 1 + self.has_scale, [Index(0, block.design), Index(len(block.design))]
        return (
            Accumulator(indices[:count], thetas.shape[1], block.n_rows),
            Derivatives(first[:count], observed[:count], curvature[:count]),
        )

    def scores(self, thetas: Floats, block: Block) -> Floats:
        accumulator, derivatives = self._derivatives(thetas, block)
        return accumulator.scores(derivatives.first)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        accumulator, (first, _, curvature) = self._derivatives(thetas, block)
        return accumulator.gradient(first, weights), accumulator.matrix(curvature, weights)

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        accumulator, derivatives = self._derivatives(thetas, block)
        return accumulator.matrix(derivatives.observed, weights)
