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
    #: In their place, the series or groups over which the class model takes its means.
    nests: Block | None = None

    @classmethod
    def on(cls, coordinates: Coordinates, block: Block) -> "Unknowns":
        if coordinates.mixture.constant_shares:
            return cls(coordinates)
        if coordinates.mixture.nesting is not None:
            return cls(coordinates, nests=block)
        weights = block.weigh_units(np.ones(block.n_units)) / block.total_weight
        return cls(coordinates, block.concomitants, weights)

    @property
    def n_derived(self) -> int:
        mixture = self.coordinates.mixture
        return mixture.latent + len(mixture.class_model.summaries())

    @cached_property
    def positive(self) -> Mask:
        return np.append(self.coordinates.positive, [False] * self.n_derived)

    @cached_property
    def probability(self) -> Mask:
        return np.append(self.coordinates.probability, [True] * self.n_derived)

    def values(self, params: Floats, used: Indices) -> Floats:
        natural = self.coordinates.natural(params)
        if used[-1] < natural.shape[1]:
            return natural[:, used]
        if self.nests is not None:
            members = params[..., self.coordinates.mixture.n_theta :]
            return np.hstack([natural, [self._means(one) for one in members]])[:, used]
        priors, _, weights = self._priors(params)
        return np.hstack([natural, priors @ weights])[:, used]

    def gradients(self, params: Floats, used: Indices) -> Floats:
        """Return an array shaped (starts, `used`, free parameters)."""
        n = self.coordinates.mixture.n_params
        gradients = self.coordinates.gradients(params, used[used < n])
        if used[-1] < n:
            return gradients
        return np.concatenate([gradients, self._of_shares(params, used[used >= n] - n)], axis=1)

    def _means(self, members: Floats) -> Floats:
        assert self.nests is not None
        model = self.coordinates.mixture.nesting
        assert model is not None
        return model.means(members, self.nests)

    def _priors(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the units' class probabilities, their concomitants and their weights."""
        logits = params[..., self.coordinates.mixture.n_theta :]
        if self.concomitants is None or self.weights is None:
            return special.softmax(logits, axis=1), np.ones((1, 1)), np.ones(1)
        return special.softmax(logits @ self.concomitants, axis=1), self.concomitants, self.weights

    def _of_shares(self, params: Floats, classes: Indices) -> Floats:
        mixture = self.coordinates.mixture
        gradients = np.zeros((len(params), len(classes), *params.shape[1:]))
        if mixture.nesting is not None:
            for own, members in zip(gradients, params[..., mixture.n_theta :], strict=True):
                own[..., mixture.n_theta :] = mixture.nesting.gradient_of(self._means, members)[
                    classes
                ]
        else:
            priors, concomitants, weights = self._priors(params)
            for i, k in enumerate(classes):
                own = (np.arange(mixture.latent) == k)[:, None]
                changes = (weights * priors[:, [k]]) * (own - priors)
                gradients[:, i, :, mixture.n_theta :] = changes @ concomitants.T
        return gradients.reshape(*gradients.shape[:2], -1) @ mixture.expansion
