"""Positive responses with variance scale * mean³."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.families.laws.gamma import require_positive
from mixreg.families.links import LOG_ROOT_TWO_PI, MAX_LOG_MEAN, POSITIVE_LINKS
from mixreg.families.regression.glm import Derivatives, Glm, normal_scale_derivatives


class InverseGaussian(Glm):
    name = "inverse Gaussian"
    discrete = False
    has_scale = True

    def prepare(self, block: Block) -> Block:
        require_positive(self.name, block.response)
        return replace(block, constant=-1.5 * np.log(block.response) - LOG_ROOT_TWO_PI)

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("inverse_gaussian", POSITIVE_LINKS, block)

    def stabilise(self, response: Floats) -> Floats:
        return -2 / np.sqrt(response)

    def _half_square(self, eta: Floats, precision: Any, block: Block) -> Floats:
        y = block.response
        return 0.5 * precision * (y * _reciprocal(self.link.log_mean(eta).value) - 1) ** 2 / y

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        return 0.5 * np.log(precision) - self._half_square(eta, precision, block)

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        log_mean = self.link.log_mean(eta)
        reciprocal = _reciprocal(log_mean.value)
        ratio, expected = block.response * reciprocal, precision * reciprocal
        in_log_mean = Derivatives(expected * (ratio - 1), expected, expected * (2 * ratio - 1))
        return in_log_mean.through(log_mean)

    def in_log_scale(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        return normal_scale_derivatives(self._half_square(eta, precision, block))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return rng.wald(*self.moments(theta, block))

    def sf(self, theta: Floats, block: Block) -> Floats:
        mean, precision = self.moments(theta, block)
        root, ratio = np.sqrt(precision / block.response), block.response / mean
        reflected = np.exp(2 * precision / mean + log_ndtr(-root * (ratio + 1)))
        return ndtr(root * (1 - ratio)) - reflected

    def variance(self, theta: Floats, block: Block) -> Floats:
        mean, precision = self.moments(theta, block)
        return mean**3 / precision

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        mean, precision = self.moments(theta, block)
        root, ratio = np.sqrt(precision / block.response), block.response / mean
        reflected = np.exp(2 * precision / mean + log_ndtr(-root * (ratio + 1)))
        level = ndtr(root * (ratio - 1)) + reflected
        return level, level


def _reciprocal(log_mean: Floats) -> Floats:
    return np.exp(np.minimum(-log_mean, MAX_LOG_MEAN))
