"""Orthonormal designs, so that no result depends on the origin or units of a predictor."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError

# A column is aliased when the others reproduce it to within this share of their rounding scale.
ALIASED = 2e-12
# Normal equations are accurate enough while every column keeps this share of its length.
WELL_CONDITIONED = 1e-4
CHUNK_ROWS = 16_384


@dataclass(frozen=True, eq=False)
class Basis:
    """The map between a user's columns and orthonormal ones.

    Both matrices are triangular, so the last coordinates involve the last columns alone.
    """

    columns: Indices  # the user's column behind each coordinate; aliased ones are absent
    to_internal: Floats  # coefficients of `columns` -> coordinates
    to_user: Floats
    aliases: dict[int, Floats]  # each aliased column as a combination of `columns`
    magnitudes: Floats  # root mean square of each of the user's columns

    @classmethod
    def scaling(cls, magnitudes: Floats) -> "Basis":
        """Return the basis that only divides each column, for models that cannot be rotated."""
        columns = np.arange(len(magnitudes))
        return cls(columns, np.diag(magnitudes), np.diag(1 / magnitudes), {}, magnitudes)

    @property
    def rank(self) -> int:
        return len(self.columns)

    def in_units_of(self, unit: float) -> "Basis":
        """Return the basis of coefficients whose predictor counts multiples of `unit`."""
        return replace(self, to_user=self.to_user * unit, to_internal=self.to_internal / unit)

    def upright(self) -> "Basis":
        """Return the basis whose coordinates rise with their own columns: a constant is then 1."""
        signs = np.sign(np.diag(self.to_internal))
        return replace(
            self, to_internal=self.to_internal * signs[:, None], to_user=self.to_user * signs
        )

    def transform(self, matrix: Floats) -> Floats:
        """Turn rows by user's columns into coordinates by rows."""
        weights = np.zeros((self.rank, matrix.shape[1]))
        weights[:, self.columns] = self.to_user.T
        return weights @ matrix.T

    def unreachable(self, matrix: Floats) -> list[int]:
        """Return the aliased columns whose dependence on the others fails in these rows."""
        kept = matrix[:, self.columns]
        return [
            column
            for column, recipe in self.aliases.items()
            if (
                abs(matrix[:, column] - kept @ recipe)
                > 1e-7 * (abs(kept) @ abs(recipe) + self.magnitudes[column])
            ).any()
        ]


def find_basis(matrix: Floats, last: Collection[int] = ()) -> Basis:
    """Return the basis of a design with rows down, keeping the columns `last` at the end."""
    if matrix.shape[1] == 0:
        return Basis.scaling(np.zeros(0))
    root, magnitudes = _triangular_root(matrix)
    independent = _independent_columns(root)
    columns = np.array(sorted(independent, key=lambda j: j in last), dtype=np.intp)
    if len(columns) == 0:
        aliases: dict[int, Floats] = {j: np.zeros(0) for j in range(matrix.shape[1])}
        return Basis(columns, np.zeros((0, 0)), np.zeros((0, 0)), aliases, magnitudes)
    if np.array_equal(columns, np.arange(matrix.shape[1])):
        rotated, triangle = root, root
    else:
        rotation, triangle = np.linalg.qr(root[:, columns])
        rotated = rotation.T @ root
    inverse = lapack.dtrtri(triangle)[0] / magnitudes[columns, None]
    aliases = {
        j: inverse @ rotated[:, j] * magnitudes[j]
        for j in range(matrix.shape[1])
        if j not in independent
    }
    return Basis(columns, triangle * magnitudes[columns], inverse, aliases, magnitudes)


def refuse_unreachable(basis: Basis, matrix: Floats, columns: list[str]) -> None:
    if unreachable := basis.unreachable(matrix):
        raise InputError(
            f"The fitted rows could not separate {listing(columns[j] for j in unreachable)} from "
            "the other columns, but the new rows do, so their prediction is not determined. Drop "
            "those rows, or fit a model without that column."
        )


def with_separating_rows(matrix: Floats) -> Floats:
    """Add a row for each column that moves it alone, so that only a constant can be aliased."""
    centred = matrix - matrix[0]
    return np.vstack([matrix, matrix[0] + centred.mean(axis=0) + np.diag(centred.std(axis=0))])


def within_groups(matrix: Floats, bounds: Indices) -> Floats:
    """Subtract each group's mean row, so that a column constant within groups is exactly zero."""
    lengths = np.diff(bounds)
    centred = matrix - np.repeat(matrix[bounds[:-1]], lengths, axis=0)
    means = np.add.reduceat(centred, bounds[:-1], axis=0) / lengths[:, None]
    centred -= np.repeat(means, lengths, axis=0)
    return centred


def _triangular_root(matrix: Floats) -> tuple[Floats, Floats]:
    """Return R of the QR decomposition of the columns scaled to length one, and their scales."""
    n, p = matrix.shape
    gram = matrix.T @ matrix
    lengths = np.sqrt(np.diag(gram))
    if ((lengths > 1e-100) & (lengths < 1e100)).all():
        root, failed = lapack.dpotrf(gram / np.outer(lengths, lengths))
        if not failed and np.diag(root).min() > WELL_CONDITIONED:
            return root, lengths / np.sqrt(n)
    largest = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    largest[largest == 0] = 1.0
    root = np.zeros((p, p))
    for first in range(0, n, CHUNK_ROWS):
        root = np.linalg.qr(np.vstack([root, matrix[first : first + CHUNK_ROWS] / largest]), "r")
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths == 0] = 1.0
    return root / lengths, largest * lengths / np.sqrt(n)


def _independent_columns(root: Floats) -> list[int]:
    """Return the columns that those before them do not reproduce."""
    p = root.shape[1]
    if abs(np.diag(root)).min() > WELL_CONDITIONED:
        return list(range(p))
    kept: list[int] = []
    directions, inverse = np.zeros((p, p)), np.zeros((p, p))
    for j in range(p):
        rank = len(kept)
        rest, loadings = root[:, j], np.zeros(rank)
        for _ in range(2):  # Gram-Schmidt is accurate when done twice
            part = directions[:rank] @ rest
            rest, loadings = rest - part @ directions[:rank], loadings + part
        recipe, length = inverse[:rank, :rank] @ loadings, np.linalg.norm(rest)
        if length > ALIASED * (1 + abs(recipe).sum()):
            directions[rank] = rest / length
            inverse[:rank, rank], inverse[rank, rank] = -recipe / length, 1 / length
            kept.append(j)
    return kept
