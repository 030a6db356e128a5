"""Matrices W of determinant one that make variables uncorrelated, as functions of free numbers.

Those numbers are called *angles* here, whatever the kind of matrix. Leading axes are carried along.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mixreg.arrays import Floats, Indices


@dataclass(frozen=True)
class Orientation(ABC):
    size: int

    @cached_property
    def cells(self) -> tuple[Indices, Indices]:
        """The row and the column of each angle, below the diagonal."""
        columns, rows = np.triu_indices(self.size, 1)
        return rows, columns

    def _lower(self, angles: Floats) -> Floats:
        matrix = np.zeros((*angles.shape[:-1], self.size, self.size), angles.dtype)
        matrix[..., *self.cells] = angles
        return matrix

    @abstractmethod
    def matrices(self, angles: Floats) -> tuple[Floats, Floats]:
        """Return W and its inverse."""

    @abstractmethod
    def turns(self, matrix: Floats, inverse: Floats) -> Floats:
        """Return each angle's derivative of W, times the inverse: (..., angles, size, size)."""

    @abstractmethod
    def weighted_turns(self, inverse: Floats, weights: Floats) -> Floats:
        """Return the sum of each turn's cells times `weights`, without forming the turns."""

    @abstractmethod
    def turns_between(self, inverse: Floats, left: Floats, right: Floats) -> Floats:
        """Return left' turn right for each column of the two: (..., angles, columns)."""

    def hessian(self, matrix: Floats, turns: Floats, weights: Floats) -> Floats | float:
        """Return each second derivative of W times the inverse, summed with `weights`."""
        return 0.0

    @abstractmethod
    def decorrelating(self, roots: Floats) -> Floats:
        """Return the angles at which W (roots roots') W' is diagonal."""


class Triangular(Orientation):
    """Each variable less its regression on the earlier ones, which suits any covariance matrix."""

    def matrices(self, angles: Floats) -> tuple[Floats, Floats]:
        matrix = np.eye(self.size) + self._lower(angles)
        # An upper triangle is inverted without pivoting, so it is never found singular.
        return matrix, np.linalg.inv(matrix.mT).mT

    def turns(self, matrix: Floats, inverse: Floats) -> Floats:
        rows, columns = self.cells
        return np.eye(self.size)[rows, :, None] * inverse[..., columns, None, :]

    def weighted_turns(self, inverse: Floats, weights: Floats) -> Floats:
        return (weights @ inverse.mT)[..., *self.cells]

    def turns_between(self, inverse: Floats, left: Floats, right: Floats) -> Floats:
        rows, columns = self.cells
        return left[..., rows, :] * (inverse @ right)[..., columns, :]

    def decorrelating(self, roots: Floats) -> Floats:
        upper = np.linalg.qr(roots.mT, mode="r")
        unit = np.triu(upper / np.einsum("...ii->...i", upper)[..., None], 1) + np.eye(self.size)
        return np.linalg.inv(unit).mT[..., *self.cells]


class Unturned(Triangular):
    """The variables themselves."""

    @cached_property
    def cells(self) -> tuple[Indices, Indices]:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)

    def matrices(self, angles: Floats) -> tuple[Floats, Floats]:
        matrix = np.eye(self.size) + self._lower(angles)
        return matrix, matrix

    def decorrelating(self, roots: Floats) -> Floats:
        return roots[..., 0, :0]


class Principal(Orientation):
    """A rotation, as the Cayley transform W = (I - A)^-1 (I + A) of a skew-symmetric A."""

    def matrices(self, angles: Floats) -> tuple[Floats, Floats]:
        lower, identity = self._lower(angles), np.eye(self.size)
        matrix = 2 * np.linalg.inv(identity - lower + lower.mT) - identity
        return matrix, matrix.mT

    def turns(self, matrix: Floats, inverse: Floats) -> Floats:
        # With N = (I - A)^-1 = (I + W) / 2, a change E of A gives the turn 2 N E N'.
        (rows, columns), half = self.cells, (np.eye(self.size) + inverse) / 2
        outer = 2 * half[..., rows, :, None] * half[..., columns, None, :]
        return outer - outer.mT

    def weighted_turns(self, inverse: Floats, weights: Floats) -> Floats:
        half = (np.eye(self.size) + inverse) / 2
        return 2 * (half @ (weights - weights.mT) @ half.mT)[..., *self.cells]

    def turns_between(self, inverse: Floats, left: Floats, right: Floats) -> Floats:
        (rows, columns), half = self.cells, (np.eye(self.size) + inverse) / 2
        u, v = 2 * half @ left, half @ right
        return u[..., rows, :] * v[..., columns, :] - v[..., rows, :] * u[..., columns, :]

    def hessian(self, matrix: Floats, turns: Floats, weights: Floats) -> Floats:
        # Changes E and F give N E (turn of F) + N F (turn of E).
        half = (np.eye(self.size) + matrix) / 2
        products = (half.mT @ weights)[..., None, :, :] @ turns.mT
        one_way = (products - products.mT)[..., *self.cells]
        return one_way + one_way.mT

    def decorrelating(self, roots: Floats) -> Floats:
        return self.angles_of(np.linalg.svd(roots, full_matrices=False)[0].mT)

    def angles_of(self, matrix: Floats) -> Floats:
        """Return the angles of an orthogonal matrix, after giving its rows suitable signs.

        The transform has no value where I + W is singular. These signs make every pivot of
        I + W at least 1, and give equal axes equal angles.
        """
        rest, signs = matrix, np.empty(matrix.shape[:-1])
        for i in range(self.size):
            signs[..., i] = np.where(rest[..., 0, 0] < 0, -1.0, 1.0)
            pivot = rest[..., :1, :1] + signs[..., i, None, None]
            rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * rest[..., :1, 1:] / pivot
        inverse = np.linalg.inv(np.eye(self.size) + signs[..., None] * matrix)
        return (inverse.mT - inverse)[..., *self.cells]

    def shared(self, matrix: Floats, roots: Floats, variances: Floats) -> Floats:
        """Return angles that suit all classes better than `matrix`, given their variances.

        Each pair of axes in turn takes its best rotation, as in Jacobi's method. `matrix` is
        (starts, 1, size, size), and the others have classes on their second axis.
        """
        rotated: Floats = matrix @ roots
        matrix = matrix.copy()
        for i, j in combinations(range(self.size), 2):
            first, second = rotated[:, :, i], rotated[:, :, j]
            gap = 1 / variances[:, :, j] - 1 / variances[:, :, i]
            sine = np.vecdot(gap, 2 * np.vecdot(first, second))
            cosine = np.vecdot(gap, np.vecdot(first - second, first + second))
            angle = np.arctan2(sine, cosine)[:, None, None] / 2
            cos, sin = np.cos(angle), np.sin(angle)
            for rows in (matrix, rotated):
                first, second = rows[:, :, i], rows[:, :, j]
                first[:], second[:] = cos * first + sin * second, cos * second - sin * first
        order = np.argsort(-np.vecdot(rotated, rotated).sum(axis=1, keepdims=True))
        return self.angles_of(np.take_along_axis(matrix, order[..., None], axis=2))
