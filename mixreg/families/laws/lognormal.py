"""A positive response whose logarithm is normal. The scale is the variance of the logarithm."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family, require_support
from mixreg.families.kernel import Kernel
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.links import Identity

NORMAL = Gaussian(Identity())


@dataclass(frozen=True)
class Lognormal(Family):
    name = "lognormal"
    discrete = False
    has_predictor = has_scale = quadratic = True
    unitless = NORMAL.unitless
    mean_range = (0.0, np.inf)

    def prepare(self, block: Block) -> Block:
        y, needs = block.response, "A lognormal response must be above zero"
        remedy = "Leave those rows out, or give zeros a class of their own: [PointMass(0), model]."
        require_support(y > 0, y, needs, remedy)
        return block

    def stabilise(self, response: Floats) -> Floats:
        return np.log(response)

    def in_logs(self, block: Block) -> Block:
        """Return the block of the normal model, whose constant is the change of variable."""
        logs = np.log(block.response)
        return replace(block, response=logs, constant=-logs)

    def kernel(self, block: Block) -> Kernel | None:
        return NORMAL.kernel(self.in_logs(block))

    def initial(self, block: Block) -> Floats:
        return NORMAL.initial(self.in_logs(block))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return NORMAL.log_density(thetas, self.in_logs(block))

    def scores(self, thetas: Floats, block: Block) -> Floats:
        return NORMAL.scores(thetas, self.in_logs(block))

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        return NORMAL.accumulate(thetas, self.in_logs(block), weights)

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return NORMAL.observed_information(thetas, self.in_logs(block), weights)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.exp(NORMAL.mean(thetas, block) + np.exp(thetas[:, -1:]) / 2)

    def variance(self, theta: Floats, block: Block) -> Floats:
        return np.asarray(self.mean(theta[None], block)[0] ** 2 * np.expm1(np.exp(theta[-1])))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return np.exp(NORMAL.draw(theta, block, rng))

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        return NORMAL.cdf(theta, self.in_logs(block))

    def sf(self, theta: Floats, block: Block) -> Floats:
        return NORMAL.sf(theta, self.in_logs(block))
