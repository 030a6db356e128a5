"""A class whose response is one fixed value."""

from dataclasses import dataclass

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.kernel import RIGHT, Kernel


@dataclass(frozen=True)
class PointMass(Family):
    """It has no parameters. The block's `allowed` keeps units with other responses out of it."""

    value: float
    name = "point mass"
    discrete = True
    quadratic = True

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.value, self.value

    def n_params(self, n_columns: int) -> int:
        return 0

    def is_probability(self, block: Block) -> Mask:
        """Return the rows that the class can have. Infinity lies beyond all that are censored."""
        y = block.response
        return y == self.value if y.ndim == 1 else (y[2] == RIGHT) & (y[0] < self.value)

    def initial(self, block: Block) -> Floats:
        return np.zeros((1, 0))

    def kernels(self, block: Block) -> list[Kernel]:
        return []  # it adds nothing to a log density

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return np.zeros((len(thetas), block.n_obs))

    def scores(self, thetas: Floats, block: Block) -> Floats:
        return np.zeros((len(thetas), 0, block.n_obs))

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        return np.zeros((len(thetas), 0)), np.zeros((len(thetas), 0, 0))

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.full((len(thetas), block.n_rows), self.value)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return np.full(block.n_rows, self.value)

    def variance(self, theta: Floats, block: Block) -> Floats:
        return np.zeros(block.n_rows)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        if block.response.ndim > 1:
            return np.zeros(block.n_rows), 1.0 * self.is_probability(block)
        return 1.0 * (block.response > self.value), 1.0 * (block.response >= self.value)
