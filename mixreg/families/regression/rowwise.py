"""Log densities that depend on a few linear predictors and scalars."""

from abc import abstractmethod
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.kernel import FIXED, Index, Kernel
from mixreg.families.regression.accumulator import Accumulator
from mixreg.families.regression.differences import Local, Values, differentiate
from mixreg.families.regression.newton import NewtonFamily, Sums, usable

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

    def indices(self, block: Block) -> list[Index]:
        designs = self.designs(block)
        positions = bounds_of(np.array([len(design) for design in designs], dtype=np.intp)).tolist()
        scalars = range(positions[-1], positions[-1] + self.n_scalars)
        return [*map(Index, positions, designs), *map(Index, scalars)]

    def compiled(self, law: str, block: Block, n_indices: int, **details: Any) -> Kernel:
        """Return the kernel of a compiled law. The indices that this family lacks are fixed."""
        own = [
            one if one.design is None else Index.of(one.design, one.position)
            for one in self.indices(block)
        ]
        slots, indices = np.arange(self.n_params(len(block.design))), (*own, FIXED, FIXED)
        return Kernel(law, block, slots, indices[:n_indices], outer=True, **details)

    def row_derivatives(self, thetas: Floats, block: Block) -> Local:
        """Return derivatives that can be summed."""
        value, first, second = self.local(self.values(thetas, block), block)
        if not abs(value).max() < 100:
            first = [np.where(np.isfinite(value), usable(one, value), 0.0) for one in first]
            second = [[usable(one, value) for one in row] for row in second]
        if (collapsed := self.collapsed(thetas)[:, None]).any():
            first = [np.where(collapsed, 0.0, one) for one in first]
            second = [[np.where(collapsed, 0.0, one) for one in row] for row in second]
        return Local(value, first, second)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        accumulator = Accumulator(self.indices(block), thetas.shape[1], block.n_rows)
        return accumulator.scores(self.row_derivatives(thetas, block).first)

    def sums(self, thetas: Floats, block: Block, weights: Floats) -> Sums:
        accumulator = Accumulator(self.indices(block), thetas.shape[1], block.n_rows)
        parts = [
            Sums.of(accumulator, self.row_derivatives(thetas[some], block), weights[some])
            for some in _batches(thetas, block)
        ]
        return Sums(*map(np.concatenate, zip(*parts, strict=True)))


def _batches(thetas: Floats, block: Block) -> list[slice]:
    size = max(1, BATCH_CELLS // block.n_rows)
    return [slice(first, first + size) for first in range(0, len(thetas), size)]


def coefficients_for(target: Floats | float, design: Floats) -> Floats:
    """Return the least-squares coefficients of a rough linear predictor."""
    target = np.broadcast_to(target, design.shape[1])
    return np.linalg.lstsq(design @ design.T, design @ target)[0]
