"""From a law's derivatives in its indices to scores, gradients and matrices in theta.

An index is a linear predictor, or a single parameter. This is the twin of `_core/kinds/index.h`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.families.kernel import Index


@dataclass(frozen=True, eq=False)
class Products:
    """The cross products of two designs. Those of small designs are written out once."""

    left: Floats
    right: Floats

    @cached_property
    def _pairs(self) -> Floats:
        return (self.left[:, None] * self.right).reshape(-1, self.left.shape[1])

    def weighted(self, weights: Floats) -> Floats:
        """Return left diag(w) right' for each line w of `weights`."""
        left, right = self.left, self.right
        if len(right) == 1:
            return ((weights * right) @ left.T)[:, :, None]
        if len(left) == 1:
            return ((weights * left) @ right.T)[:, None]
        if len(weights) < len(right) or left.size * len(right) > 2**20:
            return np.stack([(left * line) @ right.T for line in weights])
        return (weights @ self._pairs.T).reshape(len(weights), len(left), len(right))


class Accumulator:
    """Derivatives are shaped (C, rows), or broadcast to that. Indices may share parameters."""

    def __init__(self, indices: Sequence[Index], n_params: int, n_rows: int) -> None:
        self.designs = [
            np.ones((1, n_rows)) if one.design is None else one.design for one in indices
        ]
        pairs = zip(indices, self.designs, strict=True)
        self.places = [slice(one.position, one.position + len(design)) for one, design in pairs]
        self.n_params, self.n_rows = n_params, n_rows
        self._products: dict[tuple[int, int], Products] = {}

    def scores(self, first: Sequence[Floats]) -> Floats:
        scores = np.zeros((len(first[0]), self.n_params, self.n_rows))
        for derivative, design, place in zip(first, self.designs, self.places, strict=True):
            scores[:, place] += derivative[:, None] * design
        return scores

    def gradient(self, first: Sequence[Any], weights: Floats) -> Floats:
        gradient = np.zeros((len(weights), self.n_params))
        for derivative, design, place in zip(first, self.designs, self.places, strict=True):
            gradient[:, place] += (weights * derivative) @ design.T
        return gradient

    def matrix(self, entries: Sequence[Sequence[Any]], weights: Floats) -> Floats:
        """`entries[i][j]` belongs to the indices i and j <= i, and may be None for zero."""
        matrix = np.zeros((len(weights), self.n_params, self.n_params))
        for i, row in enumerate(entries):
            for j, entry in enumerate(row):
                if entry is None:
                    continue
                products = self._products.setdefault(
                    (i, j), Products(self.designs[i], self.designs[j])
                )
                part = products.weighted(weights * entry)
                matrix[:, self.places[i], self.places[j]] += part
                if j < i:
                    matrix[:, self.places[j], self.places[i]] += part.mT
        return matrix

    def outer(self, first: Sequence[Floats], weights: Floats) -> Floats:
        return self.matrix(
            [[one * other for other in first[: i + 1]] for i, one in enumerate(first)], weights
        )
