"""Positive responses with variance scale * mean². The shape is the precision, 1 / scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import require_support
from mixreg.families.kernel import Kernel
from mixreg.families.laws.stirling import remainder, remainder_derivatives
from mixreg.families.links import LOG_ROOT_TWO_PI, MAX_LOG_MEAN, POSITIVE_LINKS
from mixreg.families.regression.glm import Derivatives, Glm


class Gamma(Glm):
    name = "Gamma"
    discrete = False
    has_scale = True

    def prepare(self, block: Block) -> Block:
        require_positive(self.name, block.response)
        return replace(block, constant=-np.log(block.response))

    def kernel(self, block: Block) -> Kernel | None:
        in_logs = replace(block, response=np.log(block.response))
        return self.compiled("gamma_regression", POSITIVE_LINKS, in_logs)

    def stabilise(self, response: Floats) -> Floats:
        return np.log(response)

    def _log_ratio(self, log_mean: Floats, block: Block) -> Floats:
        return np.minimum(np.log(block.response) - log_mean, MAX_LOG_MEAN)

    def _half_deviance(self, eta: Floats, block: Block) -> Floats:
        log_ratio = self._log_ratio(self.link.log_mean(eta).value, block)
        return np.expm1(log_ratio) - log_ratio

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        shape = precision
        level = 0.5 * np.log(shape) - LOG_ROOT_TWO_PI - remainder(shape)
        return level - shape * self._half_deviance(eta, block)

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        log_mean = self.link.log_mean(eta)
        excess = precision * np.expm1(self._log_ratio(log_mean.value, block))
        return Derivatives(excess, precision, excess + precision).through(log_mean)

    def in_log_scale(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        shape, (first, second) = precision, remainder_derivatives(precision)
        # The mean and the variance of the shape times half the deviance.
        typical, expected = 0.5 - shape * first, 0.5 + shape**2 * second
        score = shape * self._half_deviance(eta, block) - typical
        return Derivatives(score, expected, expected + score)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        mean, precision = self.moments(theta, block)
        return np.maximum(rng.gamma(precision, mean / precision), np.finfo(float).tiny)

    def sf(self, theta: Floats, block: Block) -> Floats:
        mean, precision = self.moments(theta, block)
        return special.gammaincc(precision, precision * block.response / mean)

    def variance(self, theta: Floats, block: Block) -> Floats:
        mean, precision = self.moments(theta, block)
        return mean**2 / precision

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        mean, precision = self.moments(theta, block)
        level = special.gammainc(precision, precision * block.response / mean)
        return level, level


def require_positive(family: str, response: Floats) -> None:
    require_support(
        response > 0,
        response,
        f"The {family} family needs a response above zero",
        "Leave those rows out, and model zeros separately.",
    )
