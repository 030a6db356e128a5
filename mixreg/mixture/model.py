"""The shape of a mixture's parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, SufficientFamily


@dataclass(frozen=True, eq=False)
class Mixture:
    """A family, a number of classes and what they have in common. It holds no estimates.

    Parameters travel as arrays shaped (starts, classes, width). A class's line is its theta,
    then its membership coefficients. Every class has those, so that classes can be swapped;
    the *free* parameters leave out the first class's and count common ones once.
    """

    family: Family
    latent: int
    n_columns: int
    n_concomitants: int = 1
    constant_shares: bool = True
    common: tuple[int, ...] = ()  # positions in theta
    log_scale_floor: Floats | float = -np.inf  # for all classes, or for each
    #: Whether all classes have one model, and whether their numbers are arbitrary too.
    alike: bool = True
    exchangeable: bool = True

    @cached_property
    def n_theta(self) -> int:
        return self.family.n_params(self.n_columns)

    @cached_property
    def n_coef(self) -> int:
        return self.n_theta - self.family.has_scale

    @cached_property
    def width(self) -> int:
        return self.n_theta + self.n_concomitants

    @cached_property
    def n_summary(self) -> int:
        family = self.family
        return family.n_summary(self.n_columns) if isinstance(family, SufficientFamily) else 0

    @cached_property
    def active(self) -> Mask:
        """Which positions in theta each class uses."""
        return self.family.active(self.latent, self.n_columns)

    @cached_property
    def slots(self) -> list[Indices]:
        return [np.flatnonzero(line) for line in self.active]

    @cached_property
    def own(self) -> Mask:
        """Which positions in theta each class has to itself."""
        return self.active & ~np.isin(np.arange(self.n_theta), self.common)

    @cached_property
    def n_own(self) -> Indices:
        return self.own.sum(axis=1)

    @cached_property
    def own_scale(self) -> bool:
        return self.family.has_scale and self.n_coef not in self.common

    @cached_property
    def positions(self) -> Indices:
        """The free parameter behind each entry of (classes, width), or -1 where there is none."""
        latent, q, m, first = self.latent, self.n_theta, self.n_concomitants, self.n_own.sum()
        positions = np.full((latent, self.width), -1, dtype=np.intp)
        positions[:, :q][self.own] = np.arange(first)
        positions[:, list(self.common)] = first + np.arange(len(self.common))
        positions[:, :q][~self.active] = -1
        members = first + len(self.common) + np.arange((latent - 1) * m)
        positions[1:, q:] = members.reshape(latent - 1, m)
        return positions

    @cached_property
    def n_params(self) -> int:
        return int(self.positions.max()) + 1

    @cached_property
    def ties(self) -> Floats:
        """The matrix that turns free parameters into flattened (classes, width)."""
        return (self.positions.reshape(-1, 1) == np.arange(self.n_params)).astype(float)

    def expand(self, free: Floats) -> Floats:
        return (free @ self.ties.T).reshape(*free.shape[:-1], self.latent, self.width)

    def free(self, params: Floats) -> Floats:
        """Return free parameters, taking common ones as the mean over classes."""
        relative = params.copy()
        relative[..., self.n_theta :] -= params[..., :1, self.n_theta :]
        return relative.reshape(*params.shape[:-2], -1) @ self.ties / self.ties.sum(axis=0)

    def relabelling(self, order: Indices) -> Floats:
        """Return the matrix that turns the free parameters into those of the classes `order`."""
        return self.free(self.expand(np.eye(self.n_params))[:, order]).T

    def bounded(self, params: Floats) -> Floats:
        """Raise scales to their floor, in place."""
        if self.family.has_scale:
            scales = params[..., self.n_coef]
            np.maximum(scales, self.log_scale_floor, out=scales)
        return params

    def log_spreads(self, params: Floats) -> Floats | None:
        """Return how far each class's spread is above its floor; NaN for a class without one."""
        spreads = self.family.log_spreads(params[..., : self.n_theta])
        return None if spreads is None else spreads - self.log_scale_floor

    def on_floor(self, params: Floats) -> Mask:
        spreads = self.log_spreads(params)
        return np.zeros(params.shape[:-1], dtype=bool) if spreads is None else spreads <= 1e-9

    def log_priors(self, params: Floats, block: Block) -> Floats:
        """Return log class probabilities, shaped (..., classes, units or 1)."""
        logits = params[..., self.n_theta :]
        if block.concomitants is not None:
            logits = logits @ block.concomitants
        return log_softmax(logits, axis=-2)

    def shares(self, params: Floats, block: Block) -> Floats:
        """Return each class's mean prior probability."""
        priors = np.exp(self.log_priors(params, block))
        if block.concomitants is None:
            return priors[..., 0]
        return block.weigh_units(priors).sum(axis=-1) / block.total_weight
