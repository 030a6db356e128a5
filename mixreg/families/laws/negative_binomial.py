"""Counts with variance mean + alpha mean², for a fixed alpha."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betainc, betaln

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.families.laws.poisson import LARGEST_DRAW, of_counts, with_counts
from mixreg.families.links import POSITIVE_LINKS
from mixreg.families.regression.glm import Derivatives, Glm


@dataclass(frozen=True)
class NegativeBinomial(Glm):
    alpha: Any  # a number; or one for each row, in a law that only predicts
    name = "negative binomial"
    discrete = True

    def prepare(self, block: Block) -> Block:
        block = with_counts(self.name, block)
        shape = 1 / self.alpha

        def constant(y: Floats) -> Floats:
            return y * np.log(self.alpha) - betaln(y + 1, shape) - np.log(y + shape)

        y = block.response
        return replace(block, constant=constant(y) if np.ndim(shape) else of_counts(constant, y))

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("known_dispersion", POSITIVE_LINKS, block, self.alpha)

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        y, log_mean = block.response, self.link.log_mean(eta).value
        return y * log_mean - (y + 1 / self.alpha) * np.log1p(self.alpha * np.exp(log_mean))

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        y, log_mean = block.response, self.link.log_mean(eta)
        mean = np.exp(log_mean.value)
        inflation = 1 + self.alpha * mean
        expected = mean / inflation
        observed = expected * (1 + self.alpha * y) / inflation
        return Derivatives((y - mean) / inflation, expected, observed).through(log_mean)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        rates = rng.gamma(1 / self.alpha, self.alpha * self.moments(theta, block)[0])
        return 1.0 * rng.poisson(np.minimum(rates, LARGEST_DRAW))

    def sf(self, theta: Floats, block: Block) -> Floats:
        excess = self.alpha * self.moments(theta, block)[0]
        return betainc(block.response + 1, 1 / self.alpha, excess / (1 + excess))

    def variance(self, theta: Floats, block: Block) -> Floats:
        mean = self.moments(theta, block)[0]
        return mean + self.alpha * mean**2

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        y, chance = block.response, 1 / (1 + self.alpha * self.moments(theta, block)[0])
        below, upto = betainc(1 / self.alpha, [np.maximum(y, 1), y + 1], chance)
        return np.where(y > 0, below, 0.0), upto
