"""The penalty on the classes' variances, for the covariance matrices of normal variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.families.multivariate.normal import Normal

DIFFERENCE_STEP = 1e-5
# Parameters are moved a few at a time, so that each class's curvatures have about this many cells.
CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class SimilarCovariances:
    """Its derivatives are those of some added observations, which the M-step can take as such."""

    families: tuple[Normal, ...]  # one for all classes, or one for each
    latent: int
    scale: float
    barrier: float
    finest: Floats  # the variance that rounding alone would give each variable

    def scaled(self, factor: float) -> "SimilarCovariances":
        return replace(self, scale=factor * self.scale, barrier=factor * self.barrier)

    @cached_property
    def _members(self) -> list[tuple[Normal, slice, int]]:
        """Each family with its classes and the length of its theta."""
        step = len(self.families)
        return [(one, slice(k, None, step), one.n_params(1)) for k, one in enumerate(self.families)]

    def add(self, params: Floats, sums: Any) -> None:
        n_rows = sums.size.sum(axis=1)
        value, summary = self._observations(params, n_rows)
        gradient, curvature = self._derivatives(params, summary)
        sums.objective[:] += value
        sums.gradient[:] += gradient
        sums.curvature[:] += curvature[..., : sums.curvature.shape[-1], : sums.curvature.shape[-1]]
        if sums.summary.size:
            sums.summary[:] += summary
        if sums.has_information:
            for start, point in enumerate(params):
                sums.information[start] += self._information(point, n_rows[start])

    def _observations(self, params: Floats, n_rows: Floats) -> tuple[Floats, Floats]:
        """Return the value, and for each class a summary that has the same gradient."""
        units, count, d = self.families[0].units, self.latent, self.families[0].size
        whiteners, roots = np.empty((2, len(params), count, d, d))
        log_determinants = np.empty((len(params), count))
        sound = np.isfinite(params.sum(axis=(1, 2)))
        params = np.where(sound[:, None, None], params, 0.0)
        for family, classes, q in self._members:
            frame, ratios = family.frame(params[:, classes, :q]), family.units / units
            whiteners[:, classes], roots[:, classes] = (
                frame.whitener / ratios,
                frame.root * ratios[:, None],
            )
            log_determinants[:, classes] = 2 * np.log(frame.deviations * ratios).sum(axis=-1)
        precisions = whiteners.mT @ whiteners
        precision = precisions.mean(axis=1, keepdims=True)
        covariance = (roots @ roots.mT).mean(axis=1, keepdims=True)
        values, axes = np.linalg.eigh(np.nan_to_num(precision))
        harmonic = whiteners @ (axes / np.sqrt(values)[..., None, :])
        relative = roots.mT @ precision @ roots
        traces = np.einsum("skii->sk", relative)
        value = -self.scale * (
            log_determinants.sum(axis=1) + count * np.log(values[:, 0]).sum(axis=1)
        )
        value -= self.barrier * (traces - d).sum(axis=1)
        sizes = 2 * self.scale + 2 * self.barrier * traces
        squares = 2 * self.scale * harmonic @ harmonic.mT
        squares += 2 * self.barrier * (whiteners @ covariance @ whiteners.mT - relative)
        squares += 2 * self.barrier * traces[..., None, None] * np.eye(d)

        # How far rounding's variance exceeds that of each variable given the others.
        finest, weights = self.finest / units**2, n_rows[:, None]
        excess = np.maximum(finest * np.einsum("skii->ski", precisions), 1.0)
        if (excess > 1).any():
            value -= 0.5 * n_rows * (excess - 1 - np.log(excess)).sum(axis=(1, 2))
            pushes = weights[..., None] * (1 - 1 / excess) * finest
            damping = weights * (excess > 1).any(axis=2)
            squares += (whiteners * pushes[:, :, None]) @ whiteners.mT
            sizes, squares = sizes + damping, squares + damping[..., None, None] * np.eye(d)
        summary = np.zeros((len(params), count, d + 1, d + 1))
        summary[..., :d, :d], summary[..., d, d] = squares, sizes
        return np.where(sound, value, np.nan), summary.reshape(len(params), count, -1)

    def _derivatives(self, params: Floats, summary: Floats) -> tuple[Floats, Floats]:
        gradient, curvature = np.zeros(params.shape), np.zeros((*params.shape, params.shape[-1]))
        for family, classes, q in self._members:
            thetas = np.nan_to_num(params[:, classes, :q])
            own = np.nan_to_num(summary[:, classes]).reshape(thetas.size // q, -1)
            first, second = family.derivatives(thetas.reshape(-1, q), own)
            gradient[:, classes, :q] = first.reshape(thetas.shape)
            d = family.size  # the means take no part
            curvature[:, classes, d:q, d:q] = second.reshape(*thetas.shape, q)[..., d:, d:]
        return gradient, curvature

    def _information(self, params: Floats, n_rows: float) -> Floats:
        used = np.zeros(params.shape, dtype=bool)
        for family, classes, q in self._members:
            used[classes, family.size : q] = True
        columns: Indices = np.flatnonzero(used)
        matrix = np.zeros((params.size, params.size))
        at_once = max(CELLS_AT_ONCE // params.shape[-1] ** 2, 1)
        for first in range(0, len(columns), at_once):
            some = columns[first : first + at_once]
            moves = DIFFERENCE_STEP * np.eye(params.size)[some].reshape(-1, *params.shape)
            points = np.concatenate([params - moves, params + moves])
            summary = self._observations(points, np.full(len(points), n_rows))[1]
            down, up = np.split(self._derivatives(points, summary)[0].reshape(len(points), -1), 2)
            matrix[some] = (down - up) / (2 * DIFFERENCE_STEP)
        return (matrix + matrix.T) / 2
