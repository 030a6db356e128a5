"""What the client learns of the rows when the workers first read them."""

from dataclasses import dataclass, fields

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.conditioning import CHUNK_ROWS, Basis, find_basis
from mixreg.data.resolution import FEW_VALUES
from mixreg.diagnostics.census import few_values
from mixreg.sample.steps import Gaps


@dataclass(frozen=True, eq=False)
class Root:
    """The triangular factor of a design, which has the design's cross-products."""

    triangle: Floats
    n_rows: int

    @classmethod
    def of(cls, columns: Floats) -> "Root":
        root = cls(np.zeros((0, len(columns))), 0)
        for first in range(0, columns.shape[1], CHUNK_ROWS):
            chunk = columns[:, first : first + CHUNK_ROWS].T
            root += cls(chunk, len(chunk))
        return root

    def __add__(self, other: "Root") -> "Root":
        stacked = np.vstack([self.triangle, other.triangle])
        return Root(np.asarray(np.linalg.qr(stacked, "r")), self.n_rows + other.n_rows)

    def basis(self, last: list[int]) -> Basis:
        """Return the basis that the whole design would have."""
        return find_basis(self.triangle * np.sqrt(len(self.triangle) / self.n_rows), last)


@dataclass(frozen=True)
class FewValues:
    """The distinct values of a response, until there are more than a few."""

    values: frozenset[float]

    @classmethod
    def of(cls, response: Floats) -> "FewValues":
        return cls(frozenset(few_values(response).tolist()))

    def __add__(self, other: "FewValues") -> "FewValues":
        return FewValues(frozenset(sorted(self.values | other.values)[: FEW_VALUES + 1]))


@dataclass(frozen=True, eq=False)
class Overview:
    """Sums over the rows that are used. Those of separate units add with `+`."""

    n_rows: int
    n_obs: int
    n_units: int
    weighted_rows: float  # each as often as its frequency weight
    total_weight: float  # units, likewise
    n_nests: int
    weighted_nests: float  # as a rule the same as the units
    sample_weight: float  # the sum of the sample weights of those nests
    gaps: Gaps
    response_sum: float
    responses: FewValues
    design: Root
    concomitants: Root
    ones: Indices  # in each column of the design
    zeros: Indices

    @classmethod
    def of(cls, block: Block, sampling: Floats | None, gaps: Gaps) -> "Overview":
        """`block` has the user's columns, and its weights lack the sample weights."""
        members = np.ones((1, block.n_units)) if block.concomitants is None else block.concomitants
        copies = block.nest_weights
        return cls(
            block.n_rows,
            block.n_obs,
            block.n_units,
            float(block.row_weights().sum()),
            block.total_weight,
            block.n_nests,
            float(copies.sum()),
            float(copies.sum() if sampling is None else copies @ block.of_first_units(sampling)),
            gaps,
            float(block.response.sum()),
            FewValues.of(block.response),
            Root.of(block.design),
            Root.of(members),
            (block.design == 1).sum(axis=1),
            (block.design == 0).sum(axis=1),
        )

    def __add__(self, other: "Overview") -> "Overview":
        return Overview(
            *(getattr(self, one.name) + getattr(other, one.name) for one in fields(self))
        )

    @property
    def dummies(self) -> dict[int, int]:
        """The columns of zeros and ones, with the number of ones."""
        columns = np.flatnonzero(self.ones + self.zeros == self.n_rows)
        return {int(j): int(self.ones[j]) for j in columns}
