"""Normal responses. The scale is the variance of a row of weight one."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.families.links import LOG_ROOT_TWO_PI, Identity
from mixreg.families.regression.glm import Derivatives, Glm, normal_scale_derivatives


class Gaussian(Glm):
    name = "Gaussian"
    discrete = False
    has_scale = True
    mean_range = (-np.inf, np.inf)

    @property
    def quadratic(self) -> bool:  # type: ignore[override]
        return isinstance(self.link, Identity)

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("gaussian", ("identity", "log"), block)

    def prepare(self, block: Block) -> Block:
        return block if block.size is None else replace(block, constant=0.5 * np.log(block.size))

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        residual = block.response - self.link.mean(eta).value
        # The weight's share of the precision is in the block's constant.
        unit_precision = precision if block.size is None else precision[:, :1] / block.size[0]
        return 0.5 * np.log(unit_precision) - LOG_ROOT_TWO_PI - 0.5 * precision * residual**2

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        mean = self.link.mean(eta)
        in_mean = Derivatives(precision * (block.response - mean.value), precision, precision)
        return in_mean if self.quadratic else in_mean.through(mean)

    def in_log_scale(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        residual = block.response - self.link.mean(eta).value
        return normal_scale_derivatives(0.5 * precision * residual**2)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        mean, precision = self.moments(theta, block)
        return rng.normal(mean, precision**-0.5)

    def sf(self, theta: Floats, block: Block) -> Floats:
        mean, precision = self.moments(theta, block)
        return ndtr((mean - block.response) * np.sqrt(precision))

    def variance(self, theta: Floats, block: Block) -> Floats:
        return 1 / self.moments(theta, block)[1]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        mean, precision = self.moments(theta, block)
        level = ndtr((block.response - mean) * np.sqrt(precision))
        return level, level
