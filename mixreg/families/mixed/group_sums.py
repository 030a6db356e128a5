"""Each group of a mixed model, reduced to a few rows. Groups run along the last axis."""

from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block


class GroupSums(NamedTuple):
    """The triangular root of each group's cross-products of [random, fixed, response] columns.

    Rotating a group's rows leaves its density as it is, and puts all that the k random effects
    can explain into the first k rows. Unlike raw cross-products, roots give residuals without
    cancellation.
    """

    random: Floats  # (k, k, groups)
    between: Floats  # (fixed columns and response, k, groups)
    within: Floats  # (fixed columns and response, other rows, groups)
    sizes: Floats

    @classmethod
    def of(cls, block: Block, random: Floats) -> "GroupSums":
        assert block.row_bounds is not None
        sizes, k = np.diff(block.row_bounds), len(random)
        columns = np.vstack([random, block.design, block.response]).T
        width = columns.shape[1]
        roots = np.zeros((len(sizes), max(min(sizes.max(), width), k), width))
        for size in np.unique(sizes):
            chosen = np.flatnonzero(sizes == size)
            rows = block.row_bounds[chosen, None] + np.arange(size)
            roots[chosen, : min(size, width)] = np.linalg.qr(columns[rows], "r")
        parts = roots[:, :k, :k].transpose(1, 2, 0), roots[:, :k, k:].T, roots[:, k:, k:].T
        first, between, within = (np.ascontiguousarray(part) for part in parts)
        return cls(first, between, within, sizes.astype(float))

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the first k rows' and the others', each shaped (C, rows, groups)."""
        between, within = (
            part[-1] - np.tensordot(coefficients, part[:-1], 1)
            for part in (self.between, self.within)
        )
        return between, within


def product(left: Floats, right: Floats) -> Floats:
    """Multiply matrices shaped (..., down, across, groups)."""
    return np.einsum("...ijn,...jln->...iln", left, right)


def gram(matrices: Floats) -> Floats:
    """Multiply each matrix by its transpose."""
    return np.einsum("...iln,...jln->...ijn", matrices, matrices)


def inverse_root(matrices: Floats) -> Floats:
    """Return the inverses of the Cholesky factors of (C, k, k, groups), or NaN where none is.

    LAPACK's cost for each tiny matrix would exceed the arithmetic, and one failure stops it.
    """
    inverse = np.zeros(matrices.shape)
    for i in range(matrices.shape[1]):
        done = inverse[:, :i, :i]
        row = np.einsum("cjln,cln->cjn", done, matrices[:, i, :i])
        inverse[:, i, i] = 1 / np.sqrt(matrices[:, i, i] - (row**2).sum(axis=1))
        inverse[:, i, :i] = -np.einsum("cjn,cjln->cln", row, done) * inverse[:, i, i, None]
    return inverse
