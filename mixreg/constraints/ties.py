"""The fast case of constraints: positions in theta that are equal in all classes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Ties:
    """Maps arrays shaped (starts, classes, positions) to the distinct parameters, and back."""

    active: Mask  # which positions each class uses
    common: tuple[int, ...] = ()

    @cached_property
    def own(self) -> Mask:
        """Which positions each class has to itself."""
        return self.active & ~np.isin(np.arange(self.active.shape[1]), self.common)

    @cached_property
    def count(self) -> int:
        return int(self.own.sum()) + len(self.common)

    @cached_property
    def positions(self) -> Indices:
        """The distinct parameter behind each position of each class, or -1 where there is none."""
        positions, n_own = np.full(self.active.shape, -1, dtype=np.intp), self.own.sum()
        positions[self.own] = np.arange(n_own)
        positions[:, list(self.common)] = np.arange(n_own, self.count)
        positions[~self.active] = -1
        return positions

    @cached_property
    def _matrix(self) -> Floats:
        return 1.0 * (self.positions[:, :, None] == np.arange(self.count))

    def summed(self, vectors: Floats) -> Floats:
        """Add the classes' gradients, which may end before theta does."""
        matrix = self._matrix[:, : vectors.shape[-1]]
        return vectors.reshape(len(vectors), -1) @ matrix.reshape(-1, self.count)

    def summed_matrices(self, matrices: Floats) -> Floats:
        total = np.zeros((len(matrices), self.count, self.count))
        kernels.add_to_free(total, matrices, self.positions[:, : matrices.shape[-1]])
        return total

    def means(self, thetas: Floats) -> Floats:
        return self.summed(thetas) / self._matrix.sum(axis=(0, 1))

    def spread(self, values: Floats) -> Floats:
        """Give each class its copy of the distinct parameters."""
        return np.where(self.active, values[:, self.positions], 0.0)

    def pooled(self, values: Floats, shared: Mask | bool) -> Floats:
        """Sum values over the classes, which run along the second axis, wherever `shared`."""
        return (
            np.where(shared, values.sum(axis=1, keepdims=True), values) if self.common else values
        )

    def equalise(self, params: Floats) -> None:
        """Replace the common parameters by their mean over the classes."""
        if common := list(self.common):
            active = self.active[:, common]
            params[..., common] = active * params[..., common].mean(-2, keepdims=True, where=active)

    def solve(self, matrices: Floats, vectors: Floats) -> Floats:
        """Return the step that maximises the sum of the classes' quadratic models."""
        if not (size := vectors.shape[-1]):
            return vectors
        if not self.common or self.common[0] >= size:
            return kernels.solve_semidefinite(matrices, vectors)
        matrix, vector = self.summed_matrices(matrices), self.summed(vectors)
        step = kernels.solve_semidefinite(matrix[:, None], vector[:, None])[:, 0]
        return self.spread(step)[..., :size]
