"""The coefficients that a lasso penalises, as functions of the free parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.penalties.lasso import ROUNDED, Lasso

# Equations fix a coefficient if they leave this share of its gradient.
FIXED = 1e-10


@dataclass(frozen=True, eq=False)
class PenalisedCoefficients:
    """A common coefficient counts once, with the weights of all classes."""

    mixture: Mixture

    @property
    def lasso(self) -> Lasso:
        assert self.mixture.lasso is not None
        return self.mixture.lasso

    @cached_property
    def places(self) -> Indices:
        """Where they are among the natural parameters."""
        return np.unique(self.mixture.ties.positions[self.lasso.weights > 0])

    @cached_property
    def _entries(self) -> tuple[Indices, ...]:
        """For each, a class that has it and its position in that class's theta."""
        positions = self.mixture.ties.positions
        first = (positions.ravel() == self.places[:, None]).argmax(axis=1)
        return np.unravel_index(first, positions.shape)

    @property
    def corners(self) -> Floats:
        """The sizes below which the stand-in has probably found a zero."""
        return 2 * ROUNDED * self.lasso.thresholds[self._entries]

    def values(self, params: Floats) -> Floats:
        return self.lasso.coefficients(params)[0][self._entries]

    def zeros(self, params: Floats) -> Mask:
        return self.lasso.zeros(params)[0][self._entries]

    def weights(self, params: Floats, statistics: Statistics) -> Floats:
        return self.mixture.ties.summed(self.lasso.slopes(params, statistics))[0, self.places]

    @cached_property
    def _expansion(self) -> Floats:
        mixture = self.mixture
        return mixture.expansion.reshape(mixture.latent, mixture.width, -1)[:, : mixture.n_theta]

    @cached_property
    def _rows(self) -> Floats:
        return (self.lasso.rows @ self._expansion)[self._entries]

    def rows_at(self, params: Floats) -> Floats:
        """Return their gradients along any equations. One that those fix has none."""
        rows = self._along_surface(self._rows, params)
        if (surface := self.mixture.surface) is None:
            return rows
        left, whole = (abs(one * surface.units).max(axis=1) for one in (rows, self._rows))
        return rows * (left > FIXED * whole)[:, None]

    def scales_at(self, params: Floats) -> Floats:
        """Return minus the gradients of the logs of their weights."""
        lasso = self.lasso
        slopes = (lasso.weights / lasso.scales(params)[..., None])[0]
        owners = self.mixture.ties.positions == self.places[:, None, None]
        shares = (owners * slopes).sum(axis=2)
        shares *= lasso.has_scale / shares.sum(axis=1, keepdims=True)
        return self._along_surface(shares @ self._expansion[:, -1], params)

    def _along_surface(self, rows: Floats, params: Floats) -> Floats:
        mixture = self.mixture
        if mixture.surface is None:
            return rows
        return mixture.surface.tangent(mixture.free(params)).gradient(rows)


def zero_parameters(mixture: Mixture, params: Floats) -> Mask:
    """Return which natural parameters of one mixture a lasso has set to zero."""
    zeros = np.zeros(mixture.n_params, dtype=bool)
    if mixture.lasso is not None:
        zeros[mixture.ties.positions[mixture.lasso.zeros(params)]] = True
    return zeros


def n_zeros(mixture: Mixture, params: Floats) -> int:
    """Return how many parameters the zeros remove, beyond those that equations have."""
    if mixture.lasso is None or mixture.surface is None:
        return int(zero_parameters(mixture, params).sum())
    penalised = PenalisedCoefficients(mixture)
    rows = penalised.rows_at(params[None])[penalised.zeros(params[None])] * mixture.surface.units
    rows = rows[rows.any(axis=1)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(rows, FIXED)) if len(rows) else 0
