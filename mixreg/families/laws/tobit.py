"""A normal response that is recorded as its limit wherever it lies beyond one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.laws.censored import ABOVE, AT_MOST, EQUAL, Bounds, CensoredRegression
from mixreg.families.links import LOG_ROOT_TWO_PI, Probit

#: Stands for an infinite limit, since the rows of a model are finite.
NO_LIMIT = 1e150
# Beyond this many standard deviations a normal tail underflows.
FAR_TAIL = 40.0


@dataclass(frozen=True)
class CensoredNormal(CensoredRegression):
    """The block's `extra` has each row's left and right limit. The scale is the latent variance."""

    mean_range: tuple[float, float] = (-np.inf, np.inf)
    link = Probit()
    name = "Tobit"
    has_scale = has_censoring_limits = True
    unitless = False

    def bounds(self, block: Block) -> Bounds:
        y, (left, right) = block.response, _limits(block)
        return Bounds(y, np.select([y <= left, y >= right], [AT_MOST, ABOVE], EQUAL))

    def is_probability(self, block: Block) -> Mask:
        return np.asarray((block.response == _limits(block)).any(axis=0))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        # A fitted response never lies beyond its limits, but one that is asked about may.
        is_inside = block.response == np.clip(block.response, *_limits(block))
        return np.where(is_inside, super().log_density(thetas, block), -np.inf)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        (eta, sigma), limits = self.arguments(thetas, block), _limits(block)
        # Measured from the nearer limit, a mean keeps its digits far in a tail.
        distance = np.minimum(abs(limits[:, None] - eta) / sigma, FAR_TAIL)
        left, right = _normal_density(distance) - distance * ndtr(-distance)
        return np.asarray(np.clip(eta, *limits) + sigma * (left - right))

    def variance(self, theta: Floats, block: Block) -> Floats:
        eta, sigma = self.arguments(theta[None], block)
        a, b = ends = np.clip((_limits(block) - eta) / sigma, -FAR_TAIL, FAR_TAIL)
        (at_a, at_b), below, above = _normal_density(ends), ndtr(a), ndtr(-b)
        mean = a * below + b * above + at_a - at_b
        between = np.where(a > 0, ndtr(-a) - above, ndtr(b) - below)
        squares = (a - mean) ** 2 * below + (b - mean) ** 2 * above + (1 + mean**2) * between
        squares += (a - 2 * mean) * at_a - (b - 2 * mean) * at_b
        return np.asarray(sigma[0] ** 2 * np.maximum(squares, 0.0))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        eta, sigma = self.arguments(theta[None], block)
        return np.clip(rng.normal(eta[0], sigma[0]), *_limits(block))

    def _standardised(self, theta: Floats, block: Block) -> Floats:
        eta, sigma = self.arguments(theta[None], block)
        return np.asarray((block.response - eta[0]) / sigma[0])

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        y, (left, right) = block.response, _limits(block)
        level = ndtr(self._standardised(theta, block))
        return (
            np.select([y <= left, y > right], [0.0, 1.0], level),
            np.select([y < left, y >= right], [0.0, 1.0], level),
        )

    def sf(self, theta: Floats, block: Block) -> Floats:
        y, (left, right) = block.response, _limits(block)
        above = ndtr(-self._standardised(theta, block))
        return np.select([y < left, y >= right], [1.0, 0.0], above)


def _limits(block: Block) -> Floats:
    assert block.extra is not None
    return block.extra


def _normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z**2 - LOG_ROOT_TWO_PI)
