"""A covariance matrix G = L L', with the lower triangle of L as its parameters.

L is free of bounds, and a singular G is a regular point of it. So a maximum on the boundary is
found like any other, and the information there is that of the model with the lower rank.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices


@dataclass(frozen=True)
class Triangle:
    """The lower triangle of k by k matrices, packed row by row along the last axis."""

    k: int

    @cached_property
    def entries(self) -> tuple[Indices, Indices]:
        down, across = np.tril_indices(self.k)
        return down, across

    @cached_property
    def diagonal(self) -> Indices:
        return np.flatnonzero(np.equal(*self.entries))

    def __len__(self) -> int:
        return self.k * (self.k + 1) // 2

    def pack(self, matrices: Floats) -> Floats:
        return matrices[..., self.entries[0], self.entries[1]]

    def lower(self, packed: Floats) -> Floats:
        matrices = np.zeros((*packed.shape[:-1], self.k, self.k))
        matrices[..., self.entries[0], self.entries[1]] = packed
        return matrices

    def symmetric(self, packed: Floats) -> Floats:
        lower = self.lower(packed)
        return lower + np.triu(lower.mT, 1)

    def jacobian(self, roots: Floats, basis: Floats | None = None) -> Floats:
        """Return the derivatives of `basis` G `basis`' (down) in the packed L (across)."""
        basis = np.eye(self.k) if basis is None else basis
        (down, across), turned = self.entries, basis @ self.lower(roots)
        first, second = down[:, None], across[:, None]
        return (
            basis[first, down] * turned[..., second, across]
            + basis[second, down] * turned[..., first, across]
        )

    def matrix_gradient(self, packed: Floats) -> Floats:
        """Return the symmetric S for which a gradient in packed G is that of trace(S G) / 2."""
        lower = self.lower(packed)
        return lower + lower.mT

    def hessian(self, gradient: Floats) -> Floats:
        """Return the Hessian of trace(`gradient` G) / 2 in the packed L."""
        down, across = self.entries
        return gradient[..., down[:, None], down] * (across[:, None] == across)

    def root(self, matrices: Floats, least: Floats | float = 0.0) -> Floats:
        """Return packed Cholesky factors with no diagonal entry below `least`; NaN if none is."""
        root = np.zeros(matrices.shape)
        for j in range(self.k):
            rest = matrices[..., j:, j] - np.vecdot(root[..., j:, :j], root[..., j, None, :j])
            pivot = np.sqrt(np.maximum(rest[..., :1], least**2))
            pivot[pivot == 0] = np.nan
            root[..., j:, j] = rest / pivot
            root[..., j, j] = pivot[..., 0]
        return self.pack(root)
