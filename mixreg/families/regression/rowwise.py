"""Log densities that depend on a few linear predictors and scalars."""

from abc import abstractmethod
from collections.abc import Collection
from functools import partial

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.regression.differences import Local, Values, differentiate
from mixreg.families.regression.newton import NewtonFamily, Products, Sums, usable

# Classes are taken a few at a time, so that the temporaries stay in the cache.
BATCH_CELLS = 16_000


class Rowwise(NewtonFamily):
    """Theta holds the design's coefficients, those of the block's `extra`, and then scalars.

    A subclass writes `density` in these directions. Derivatives are taken row by row, so their
    cost does not grow with the number of columns.
    """

    has_predictor: bool = True
    #: How many rows of the block's `extra` are the design of a second linear predictor.
    n_side: int = 0
    n_scalars: int = 0
    #: The directions in which a class may be far narrower than one unit.
    sharp: Collection[int] = ()

    @abstractmethod
    def density(self, values: Values, block: Block) -> Floats:
        """Return log densities, given predictors shaped (C, rows) and scalars shaped (C, 1)."""

    def local(self, values: Values, block: Block) -> Local:
        return differentiate(partial(self.density, block=block), values, block.n_rows, self.sharp)

    def n_params(self, n_columns: int) -> int:
        return self.has_predictor * n_columns + self.n_side + self.n_scalars

    def designs(self, block: Block) -> list[Floats]:
        side = [] if block.extra is None or not self.n_side else [block.extra]
        return [block.design, *side] if self.has_predictor else side

    def values(self, thetas: Floats, block: Block) -> list[Floats]:
        values, first = [], 0
        for design in self.designs(block):
            values.append(thetas[:, first : first + len(design)] @ design)
            first += len(design)
        if block.offset is not None:
            values[0] += block.offset
        return values + [thetas[:, j, None] for j in range(first, thetas.shape[1])]

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        parts = (self.values(thetas[some], block) for some in _batches(thetas, block))
        density = np.concatenate([self.density(values, block) for values in parts])
        return np.where(density < np.inf, density, -np.inf)

    def row_derivatives(self, thetas: Floats, block: Block) -> tuple[Local, list[Floats]]:
        """Return derivatives that can be summed, and the design of each direction."""
        value, first, second = self.local(self.values(thetas, block), block)
        if not abs(value).max() < 100:
            first = [np.where(np.isfinite(value), usable(one, value), 0.0) for one in first]
            second = [[usable(one, value) for one in row] for row in second]
        if (collapsed := self.collapsed(thetas)[:, None]).any():
            first = [np.where(collapsed, 0.0, one) for one in first]
            second = [[np.where(collapsed, 0.0, one) for one in row] for row in second]
        designs = self.designs(block) + [np.ones((1, block.n_rows))] * self.n_scalars
        return Local(value, first, second), designs

    def scores(self, thetas: Floats, block: Block) -> Floats:
        local, designs = self.row_derivatives(thetas, block)
        pairs = zip(local.first, designs, strict=True)
        return np.concatenate([first[:, None] * design for first, design in pairs], axis=1)

    def sums(self, thetas: Floats, block: Block, weights: Floats) -> Sums:
        products: dict[tuple[int, int], Products] = {}
        batches = _batches(thetas, block)
        parts = [self._sums(thetas[some], block, weights[some], products) for some in batches]
        return Sums(*map(np.concatenate, zip(*parts, strict=True)))

    def _sums(
        self,
        thetas: Floats,
        block: Block,
        weights: Floats,
        products: dict[tuple[int, int], Products],
    ) -> Sums:
        (_, first, second), designs = self.row_derivatives(thetas, block)
        bounds = bounds_of(np.array([len(design) for design in designs]))
        gradient, matrices = np.empty(thetas.shape), np.empty((2, *thetas.shape, thetas.shape[1]))
        for i, design in enumerate(designs):
            own, weighted = slice(*bounds[i : i + 2]), weights * first[i]
            gradient[:, own] = weighted @ design.T
            for j in range(i + 1):
                other = slice(*bounds[j : j + 2])
                both = np.concatenate([weighted * first[j], -weights * second[i][j]])
                part = products.setdefault((i, j), Products(design, designs[j])).weighted(both)
                part = part.reshape(2, len(thetas), *part.shape[1:])
                matrices[..., own, other], matrices[..., other, own] = part, part.swapaxes(-1, -2)
        return Sums(gradient, *matrices)


def _batches(thetas: Floats, block: Block) -> list[slice]:
    size = max(1, BATCH_CELLS // block.n_rows)
    return [slice(first, first + size) for first in range(0, len(thetas), size)]


def coefficients_for(target: Floats | float, design: Floats) -> Floats:
    """Return the least-squares coefficients of a rough linear predictor."""
    target = np.broadcast_to(target, design.shape[1])
    return np.linalg.lstsq(design @ design.T, design @ target)[0]
