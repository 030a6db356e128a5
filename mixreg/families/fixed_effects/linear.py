"""Normal responses with an intercept for each group."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, linear_predictor
from mixreg.families.fixed_effects.base import GroupIntercepts, Known, centred, sizes_of, sum_groups
from mixreg.families.kernel import Kernel
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.links import Identity

NORMAL = Gaussian(Identity())


class Contrasts(NamedTuple):
    """Independent normal rows, with the likelihood of the groups if each counts `shares` times."""

    rows: Block
    shares: Floats


class WithinGaussian(GroupIntercepts):
    """The density of any T - 1 orthonormal contrasts of a group's T rows.

    Counting T of them, as demeaning or dummies do, would shrink the variance by (T - 1) / T.
    """

    name = "fixed-effects normal"
    discrete = False
    has_scale = True
    unitless = False
    quadratic = True

    def informative(self, sizes: Floats, totals: Floats) -> Mask:
        return sizes > 1

    def prepare(self, block: Block) -> Block:
        return replace(block, constant=np.zeros(block.n_rows))

    def contrasts(self, block: Block) -> Contrasts:
        """Each deviation from the mean is stretched to the full variance, and counts for less."""
        if Contrasts not in block.cache:
            shares = 1 - 1 / sizes_of(block)
            stretch = block.obs_to_rows(np.where(shares > 0, shares, 1.0) ** -0.5)
            design, y = (centred(one, block) * stretch for one in (block.design, block.response))
            rows = Block(design, y)
            block.cache[Contrasts] = Contrasts(rows, block.obs_to_rows(shares))
        return block.cache[Contrasts]

    def kernel(self, block: Block) -> Kernel | None:
        rows, shares = self.contrasts(block)
        repeats = shares if block.repeats is None else shares * block.obs_to_rows(block.repeats)
        units = block.first_rows(np.arange(block.n_units + 1))
        return NORMAL.kernel(replace(rows, repeats=repeats, unit_bounds=units))

    def initial(self, block: Block) -> Floats:
        return NORMAL.initial(self.contrasts(block).rows)[1:]

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        rows, shares = self.contrasts(block)
        return sum_groups(NORMAL.log_density(thetas, rows) * shares, block)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        rows, shares = self.contrasts(block)
        return sum_groups(NORMAL.scores(thetas, rows) * shares, block)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        rows, shares = self.contrasts(block)
        return NORMAL.accumulate(thetas, rows, block.obs_to_rows(weights) * shares)

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        rows, shares = self.contrasts(block)
        return NORMAL.observed_information(thetas, rows, block.obs_to_rows(weights) * shares)

    def intercepts(self, thetas: Floats, block: Block) -> Floats:
        return sum_groups(block.response - linear_predictor(thetas, block), block) / sizes_of(block)

    def inverse_link(self, eta: Floats) -> Floats:
        return eta

    def shift(self, theta: Floats, known: Known) -> Floats:
        return np.sqrt(np.exp(theta[-1]) / known.sizes)

    def further_row(self, theta: Floats, known: Known) -> tuple[Family, Floats | None, Floats]:
        return NORMAL, np.exp(-theta[-1]) / (1 + 1 / known.sizes), known.mean

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Each group keeps its mean."""
        drawn = rng.normal(linear_predictor(theta[None], block)[0], np.exp(theta[-1] / 2))
        return block.response - centred(block.response - drawn, block)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        """Each row is taken alone, given the mean of its group."""
        return NORMAL.cdf(theta, self.contrasts(block).rows)
