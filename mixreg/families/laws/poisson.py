"""Counts whose variance equals their mean."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import is_count, require_support
from mixreg.families.kernel import Kernel
from mixreg.families.links import POSITIVE_LINKS
from mixreg.families.regression.glm import Derivatives, Glm

LARGEST_DRAW = 1e15  # NumPy draws counts as 64-bit integers


class Poisson(Glm):
    name = "Poisson"
    discrete = True

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("poisson", POSITIVE_LINKS, block)

    def prepare(self, block: Block) -> Block:
        block = with_counts(self.name, block)
        return replace(block, constant=of_counts(lambda y: -gammaln(y + 1), block.response))

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        log_mean = self.link.log_mean(eta).value
        return block.response * log_mean - np.exp(log_mean)

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        log_mean = self.link.log_mean(eta)
        mean = np.exp(log_mean.value)
        return Derivatives(block.response - mean, mean, mean).through(log_mean)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return 1.0 * rng.poisson(np.minimum(self.moments(theta, block)[0], LARGEST_DRAW))

    def sf(self, theta: Floats, block: Block) -> Floats:
        return pdtrc(block.response, self.moments(theta, block)[0])

    def variance(self, theta: Floats, block: Block) -> Floats:
        return self.moments(theta, block)[0]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        y, mean = block.response, self.moments(theta, block)[0]
        return np.where(y > 0, pdtr(y - 1, mean), 0.0), pdtr(y, mean)


def with_counts(family: str, block: Block) -> Block:
    """Refuse responses that are not counts, and round those that miss one by rounding error."""
    y, whole = block.response, np.rint(block.response)
    if y.min() >= 0 and np.array_equal(y, whole):
        return block
    require_support(
        is_count(y),
        y,
        f"A {family} response must be a whole number of 0 or more",
        "For rates, model the counts and give exposure=; for amounts, use the Gamma family.",
    )
    return replace(block, response=whole)


def of_counts(function: Callable[[Floats], Floats], counts: Floats) -> Floats:
    """Apply a costly function to counts, through a table when they repeat. Rows stay last."""
    largest = counts.max()
    if largest >= len(counts):
        return function(counts)
    return function(np.arange(largest + 2)).take((counts + 0.5).astype(np.intp), axis=-1)
