"""The natural parameters and then the shares, as functions of the internal parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.mixture.coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What equations and intervals are about. `used` lists some of them in rising order."""

    coordinates: Coordinates
    #: If shares depend on concomitants: those, and the units' weights, which add to one.
    concomitants: Floats | None = None
    weights: Floats | None = None

    @classmethod
    def on(cls, coordinates: Coordinates, block: Block) -> "Unknowns":
        if coordinates.mixture.constant_shares:
            return cls(coordinates)
        weights = block.weigh_units(np.ones(block.n_units)) / block.total_weight
        return cls(coordinates, block.concomitants, weights)

    @cached_property
    def positive(self) -> Mask:
        return np.append(self.coordinates.positive, [False] * self.coordinates.mixture.latent)

    @cached_property
    def probability(self) -> Mask:
        return np.append(self.coordinates.probability, [True] * self.coordinates.mixture.latent)

    def values(self, params: Floats, used: Indices) -> Floats:
        natural = self.coordinates.natural(params)
        if used[-1] < natural.shape[1]:
            return natural[:, used]
        priors, _, weights = self._priors(params)
        return np.hstack([natural, priors @ weights])[:, used]

    def gradients(self, params: Floats, used: Indices) -> Floats:
        """Return an array shaped (starts, `used`, free parameters)."""
        n = self.coordinates.mixture.n_params
        gradients = self.coordinates.gradients(params, used[used < n])
        if used[-1] < n:
            return gradients
        return np.concatenate([gradients, self._of_shares(params, used[used >= n] - n)], axis=1)

    def _priors(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the units' class probabilities, their concomitants and their weights."""
        logits = params[..., self.coordinates.mixture.n_theta :]
        if self.concomitants is None or self.weights is None:
            return special.softmax(logits, axis=1), np.ones((1, 1)), np.ones(1)
        return special.softmax(logits @ self.concomitants, axis=1), self.concomitants, self.weights

    def _of_shares(self, params: Floats, classes: Indices) -> Floats:
        mixture = self.coordinates.mixture
        priors, concomitants, weights = self._priors(params)
        gradients = np.zeros((len(params), len(classes), *params.shape[1:]))
        for i, k in enumerate(classes):
            own = (np.arange(mixture.latent) == k)[:, None]
            changes = (weights * priors[:, [k]]) * (own - priors)
            gradients[:, i, :, mixture.n_theta :] = changes @ concomitants.T
        return gradients.reshape(*gradients.shape[:2], -1) @ mixture.expansion
