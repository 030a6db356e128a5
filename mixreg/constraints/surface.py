"""Any smooth equations in the parameters, as a surface on which all iterates stay.

A step is taken in the tangent space, and its end is projected back onto the surface. Arrays are
shaped (starts, parameters).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices, Mask

# In `Surface.units`: a correction that is rounding error, and the most that a solution may need.
EXACT = 1e-11
NEARLY = 1e-5
LONGEST_CORRECTION = 2.0
MOST_CORRECTIONS = 200
DIFFERENCE_STEP = 1e-5
# An equation is linear if its gradient is the same at two points, to this precision.
SAME_GRADIENT = 1e-10
# Equations depend on each other if some combination of their unit gradients is this short.
DEPENDENT = 1e-13


class Functions(Protocol):
    """The left sides of equations whose right sides are zero."""

    def values(self, points: Floats, which: Mask) -> Floats: ...

    def gradients(self, points: Floats, which: Mask) -> Floats:
        """Return an array shaped (points, equations, parameters)."""


class Tangent(NamedTuple):
    """The linearised equations, each solved for one *dependent* parameter.

    The others are the coordinates of the tangent space. Arrays in these coordinates keep their
    size, with zeros for the dependent parameters.
    """

    equations: Floats  # (starts, equations, parameters), the identity at the dependent ones
    dependent: Indices  # (starts, equations)
    operations: Floats  # what made `equations` of the gradients

    @classmethod
    def of(cls, gradients: Floats, units: Floats) -> "Tangent":
        """Eliminate, which unlike a rotation leaves unrelated parameters apart."""
        count, m, n = gradients.shape
        work = np.concatenate([gradients, np.broadcast_to(np.eye(m), (count, m, m))], axis=2)
        dependent, each = np.empty((count, m), dtype=np.intp), np.arange(count)
        for i in range(m):
            dependent[:, i] = j = abs(work[:, i, :n] * units).argmax(axis=1)
            row = work[:, i] / work[each, i, j][:, None]
            work -= work[each, :, j][:, :, None] * row[:, None]
            work[:, i] = row
        return cls(work[:, :, :n], dependent, work[:, :, n:])

    @property
    def is_dependent(self) -> Mask:
        return np.asarray(self._selector.any(axis=1))

    @property
    def _selector(self) -> Floats:
        return 1.0 * (self.dependent[:, :, None] == np.arange(self.equations.shape[2]))

    def gradient(self, gradient: Floats) -> Floats:
        return self._times_basis(gradient[:, None])[:, 0]

    def matrix(self, matrix: Floats) -> Floats:
        return np.ascontiguousarray(self._times_basis(self._times_basis(matrix).mT))

    def _times_basis(self, rows: Floats) -> Floats:
        return rows - (rows @ self._selector.mT) @ self.equations

    def step(self, step: Floats) -> Floats:
        """Fill in how the dependent parameters must move."""
        return step - (step[:, None] @ self.equations.mT @ self._selector)[:, 0]

    def multipliers(self, gradient: Floats) -> Floats:
        return (gradient[:, None] @ self._selector.mT @ self.operations)[:, 0]


@dataclass(frozen=True, eq=False)
class Surface:
    functions: Functions
    count: int  # of the equations
    #: A change of each parameter that moves a log density by about one.
    units: Floats
    #: A typical point, and a point that lies on the surface once that has been `anchored`.
    centre: Floats
    anchor: Floats

    @cached_property
    def _trial_points(self) -> Floats:
        return self.centre + self.units * np.random.default_rng(0).normal(size=(2, len(self.units)))

    @cached_property
    def _trial_gradients(self) -> Floats:
        gradients = self.functions.gradients(self._trial_points, np.ones(self.count, dtype=bool))
        sizes = abs(gradients * self.units)
        return np.where(sizes < 1e-15 * sizes.max(axis=2, keepdims=True), 0.0, gradients)

    @cached_property
    def curved(self) -> Mask:
        """Which equations are not linear."""
        first, second = self._trial_gradients * self.units
        return ~(abs(first - second).max(axis=1) <= SAME_GRADIENT * abs(first).max(axis=1))

    @cached_property
    def involved(self) -> Mask:
        """Which parameters (across) each equation (down) depends on."""
        return np.asarray(self._trial_gradients.any(axis=0))

    @cached_property
    def _offsets(self) -> Floats:
        """The values of the linear equations at zero."""
        point = self._trial_points[0]
        values = self.functions.values(point[None], np.ones(self.count, dtype=bool))[0]
        return values - self._trial_gradients[0] @ point

    def _values(self, points: Floats) -> Floats:
        values = points @ self._trial_gradients[0].T + self._offsets
        if self.curved.any():
            values[:, self.curved] = self.functions.values(points, self.curved)
        return values

    def gradients(self, points: Floats) -> Floats:
        gradients = np.repeat(self._trial_gradients[:1], len(points), axis=0)
        if self.curved.any():
            gradients[:, self.curved] = self.functions.gradients(points, self.curved)
        return gradients

    @cached_property
    def _constant_tangent(self) -> Tangent:
        return Tangent.of(self._trial_gradients[:1], self.units)

    def tangent(self, points: Floats) -> Tangent:
        """Return the tangent space at each point, or just one that holds at all of them."""
        if self.curved.any():
            return Tangent.of(self.gradients(points), self.units)
        return self._constant_tangent

    def curvature(self, points: Floats, multipliers: Floats) -> Floats | float:
        """Return the equations' Hessians, summed with Lagrange's multipliers.

        On the surface, the information is that of the parameters plus this.
        """
        if not self.curved.any():
            return 0.0
        columns, n = np.flatnonzero(self.involved[self.curved].any(axis=0)), len(self.units)
        steps = DIFFERENCE_STEP * self.units[columns, None]
        moves, matrices = steps * np.eye(n)[columns], np.zeros((len(points), n, n))
        for matrix, point, weights in zip(matrices, points, multipliers, strict=True):
            both = self.functions.gradients(point + np.vstack([moves, -moves]), self.curved)
            up, down = np.split(weights[self.curved] @ both, 2)
            matrix[columns] = (up - down) / (2 * steps)
        return (matrices + matrices.mT) / 2

    def _corrections(self, points: Floats) -> Floats:
        """Return the shortest moves, in `units`, that satisfy the linearised equations."""
        tangent = self.tangent(points)
        rows = tangent.equations * self.units
        excess = tangent.operations @ self._values(points)[:, :, None]
        products = np.broadcast_to(rows @ rows.mT, (len(points), self.count, self.count))
        weights = kernels.solve_semidefinite(products[:, None], excess.mT)
        sound = np.isfinite(excess.sum(axis=1, keepdims=True) + products.sum((1, 2), keepdims=True))
        return -np.where(sound, weights @ rows, np.nan)[:, 0]

    def nearest(self, points: Floats) -> Floats:
        """Return nearby points on the surface, by Gauss and Newton; NaN where none was found."""
        if not self.curved.any():
            return points + self.units * self._corrections(points)
        points, last = points.copy(), np.full(len(points), np.inf)
        moving, found = np.arange(len(points)), np.zeros(len(points), dtype=bool)
        for _ in range(MOST_CORRECTIONS):
            corrections = self._corrections(points[moving])
            lengths = abs(corrections).max(axis=1)
            reach = LONGEST_CORRECTION + 0.25 * np.nan_to_num(last[moving], posinf=0.0)
            points[moving] += self.units * corrections / np.fmax(lengths / reach, 1.0)[:, None]
            # Convergence is quadratic, so a correction that does not shrink is rounding error.
            found[moving] = (lengths**2 < EXACT / 100) | (
                (lengths < NEARLY) & (lengths > last[moving] / 2)
            )
            last[moving] = lengths
            moving = moving[~found[moving] & np.isfinite(lengths)]
            if not len(moving):
                break
        return np.where(found[:, None], points, np.nan)

    def project(self, points: Floats) -> Floats:
        """Return `nearest`, or the anchor in its absence, so that no iterate is off the surface."""
        found = self.nearest(points)
        return np.where(np.isfinite(found).all(axis=1, keepdims=True), found, self.anchor)

    def anchored(self) -> "Surface | None":
        """Return the surface with its anchor on it, or None if it seems to have no point."""
        noise = np.random.default_rng(1).normal(size=(8, len(self.units)))
        found = self.nearest(self.anchor + self.units * noise * np.linspace(0, 1, 8)[:, None])
        found = found[np.isfinite(found).all(axis=1)]
        return replace(self, anchor=found[0]) if len(found) else None

    def generic_point(self) -> Floats:
        """Return a point on the surface that has no other regularity."""
        return self.project((self.centre + self._trial_points[:1]) / 2)[0]

    def contains(self, points: Floats) -> Mask:
        return abs(self._corrections(points)).max(axis=1) < NEARLY

    def has_full_rank(self) -> bool:
        """Say whether no equation follows from the others."""
        rows = self.gradients(self.generic_point()[None])[0] * self.units
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        if not np.isfinite(rows).all() or len(rows) > len(self.units):
            return False
        return bool(np.linalg.svdvals(rows)[-1] > DEPENDENT)
