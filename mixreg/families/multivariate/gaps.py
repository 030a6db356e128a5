"""Missing cells of normal variables, integrated out.

In a class's own frame the variables are z ~ N(0, I). A row's gaps leave z open along the columns
of the whitener that belong to them. So given the other cells, z is normal with the projection P
onto those columns as its covariance, and with the rest of z as its mean.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block, bounds_of

# Classes and rows are taken a few at a time, so that arrays have about this many numbers.
CELLS_AT_ONCE = 250_000


class Filled(NamedTuple):
    """The incomplete rows under some classes."""

    z: Floats  # its mean given the row's cells, (classes, variables, rows)
    log_volumes: Floats  # of the whitener's missing columns, (classes, patterns)
    #: Orthonormal directions that add up to P. The jth is for the patterns with over j gaps.
    directions: list[Floats]

    def of_class(self, k: int) -> "Filled":
        return Filled(self.z[k], self.log_volumes[k], [one[k] for one in self.directions])


class Gaps(ABC):
    """A block's incomplete rows, in runs of one pattern, with the most gaps first."""

    def __init__(self, block: Block, standardised: Floats) -> None:
        missing = np.isnan(standardised)
        counts = missing.sum(axis=0)
        self.complete_rows, rows = np.flatnonzero(counts == 0), np.flatnonzero(counts)
        design, response = (one[:, self.complete_rows] for one in (block.design, block.response))
        self.complete = Block(design, np.ascontiguousarray(response))
        self.rows = rows[np.lexsort((*np.packbits(missing[:, rows], axis=0), -counts[rows]))]
        missing = missing.take(self.rows, axis=1)
        is_new = np.append(True, (missing[:, 1:] != missing[:, :-1]).any(axis=0))
        self.pattern_of: Indices = np.cumsum(is_new) - 1
        self.bounds = bounds_of(np.bincount(self.pattern_of))
        self.patterns = 1.0 * missing[:, is_new]  # (variables, patterns)
        self.seen, self.values = 1.0 * ~missing, np.nan_to_num(standardised.take(self.rows, axis=1))

    def chunks(self, n_classes: int) -> Iterator[slice]:
        step = max(CELLS_AT_ONCE // self.values.size, 1)
        return (slice(first, first + step) for first in range(0, n_classes, step))

    def by_pattern(self, weights: Floats) -> Floats:
        return np.add.reduceat(weights, self.bounds[:-1], axis=-1)

    def _deviations(self, means: Floats) -> Floats:
        return (self.values - means[:, :, None]) * self.seen

    def summary(self, filled: Filled, weights: Floats) -> Floats:
        """Return the expected weighted sums of (z, 1)(z, 1)'."""
        z, d = filled.z, len(self.values)
        sums, weighted = np.empty((len(z), d + 1, d + 1)), z * weights[:, None]
        sums[:, :d, :d] = weighted @ z.mT + self._covariances(filled, self.by_pattern(weights))
        sums[:, d, :d] = sums[:, :d, d] = weighted.sum(axis=2)
        sums[:, d, d] = weights.sum(axis=1)
        return sums

    @abstractmethod
    def fill(self, means: Floats, whitener: Floats) -> Filled: ...

    @abstractmethod
    def _covariances(self, filled: Filled, counts: Floats) -> Floats:
        """Return the sum of P over patterns, each taken `counts` times."""

    # What follows is for one class.
    # The score of a complete row is a constant and z'(Sz / 2 + b), for each parameter. `forms`
    # holds the class's (S, b) side by side, shaped (parameters, variables, variables + 1).

    @abstractmethod
    def added_scores(self, filled: Filled, forms: Floats) -> Floats:
        """Return what P adds to the expected scores, shaped (parameters, patterns)."""

    @abstractmethod
    def lost_information(self, filled: Filled, forms: Floats, weights: Floats) -> Floats:
        """Return the weighted covariance of the complete scores, given the observed cells."""


class IndependentGaps(Gaps):
    """Under a diagonal covariance matrix, P is the pattern itself."""

    def fill(self, means: Floats, whitener: Floats) -> Filled:
        factors = np.einsum("cii->ci", whitener)
        z = self._deviations(means) * factors[:, :, None]
        return Filled(z, np.log(factors) @ self.patterns, [])

    def _covariances(self, filled: Filled, counts: Floats) -> Floats:
        return (counts @ self.patterns.T)[:, :, None] * np.eye(len(self.values))

    def added_scores(self, filled: Filled, forms: Floats) -> Floats:
        return np.einsum("aii->ai", forms[:, :, :-1]) @ self.patterns / 2

    def lost_information(self, filled: Filled, forms: Floats, weights: Floats) -> Floats:
        lost = self.patterns @ self.by_pattern(weights)
        linear, squares = forms[:, :, -1], np.einsum("aii->ai", forms[:, :, :-1])
        return (linear * lost) @ linear.T + (squares * lost) @ squares.T / 2


class CorrelatedGaps(Gaps):
    """All patterns are orthogonalised at once, one gap after another."""

    @cached_property
    def _layers(self) -> list[Indices]:
        """The variable of each pattern's first gap, of its second if it has one, and so on."""
        variables, counts = np.argsort(-self.patterns, axis=0, kind="stable"), self.patterns.sum(0)
        return [variables[j, counts > j] for j in range(int(counts[0]))]

    def fill(self, means: Floats, whitener: Floats) -> Filled:
        z, lengths = whitener @ self._deviations(means), np.diff(self.bounds)
        filled = Filled(z, np.zeros((len(z), len(lengths))), [])
        for variables in self._layers:
            direction, n = whitener.take(variables, axis=2), len(variables)
            for earlier in filled.directions:
                _project_out(direction, earlier[:, :, :n])
            norms = np.sqrt(np.einsum("cip,cip->cp", direction, direction))
            direction /= norms[:, None]
            filled.log_volumes[:, :n] += np.log(norms)
            filled.directions.append(direction)
            _project_out(z[:, :, : self.bounds[n]], np.repeat(direction, lengths[:n], axis=2))
        return filled

    def _covariances(self, filled: Filled, counts: Floats) -> Floats:
        terms = ((one * counts[:, None, : one.shape[2]]) @ one.mT for one in filled.directions)
        return np.asarray(sum(terms))

    def _projections(self, filled: Filled, patterns: slice) -> Floats:
        """Return P for a run of patterns under one class."""
        d = len(self.values)
        matrices = np.zeros((self.patterns[:, patterns].shape[1], d, d))
        for direction in filled.directions:
            own = direction[:, patterns].T
            matrices[: len(own)] += own[:, :, None] * own[:, None, :]
        return matrices

    def _runs(self) -> Iterator[slice]:
        step = max(CELLS_AT_ONCE // len(self.values) ** 2, 1)
        return (slice(first, first + step) for first in range(0, self.patterns.shape[1], step))

    def added_scores(self, filled: Filled, forms: Floats) -> Floats:
        runs = (self._projections(filled, run) for run in self._runs())
        return np.hstack(
            [np.tensordot(forms[:, :, :-1], one, ((1, 2), (1, 2))) / 2 for one in runs]
        )

    def lost_information(self, filled: Filled, forms: Floats, weights: Floats) -> Floats:
        # For forms F and G a row loses tr(F' P G M), where M is (z, 1)(z, 1)' + P / 2.
        d, counts = len(self.values), self.by_pattern(weights)
        z = np.vstack([filled.z, np.ones(len(weights))])
        products = np.zeros((d, d, d + 1, d + 1))
        for run in self._runs():
            projections = self._projections(filled, run)
            bounds = self.bounds[run.start : run.stop + 1]
            own, starts = slice(bounds[0], bounds[-1]), bounds[:-1] - bounds[0]
            lines = z[:, own] * weights[own]
            moments = np.array([np.add.reduceat(z[:, own] * one, starts, axis=1) for one in lines])
            moments[:d, :d] += projections.T * counts[run] / 2
            products += np.tensordot(projections, moments, (0, 2))
        left = np.tensordot(forms, products, ((1, 2), (0, 2)))
        return np.tensordot(left, forms, ((1, 2), (1, 2)))


def _project_out(vectors: Floats, directions: Floats) -> None:
    vectors -= directions * np.einsum("cin,cin->cn", directions, vectors)[:, None]
