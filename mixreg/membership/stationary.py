"""The stationary distribution of a Markov chain, and its derivatives in the chain's log odds."""

from functools import cached_property

import numpy as np

from mixreg.arrays import Floats

# The solution is exact only to rounding, so a smaller probability has no meaningful logarithm.
LEAST = 1e-13


class Stationary:
    """Transition matrices are shaped (..., origins, destinations), and log odds are flattened."""

    def __init__(self, transitions: Floats) -> None:
        latent = transitions.shape[-1]
        self.transitions = transitions
        # With this matrix A, the distribution is 1'A / K, and its change is p' dP A.
        self.inverse = np.linalg.pinv(np.eye(latent) - np.nan_to_num(transitions) + 1 / latent)
        probabilities = np.maximum(self.inverse.mean(axis=-2), LEAST)
        self.probabilities = probabilities / probabilities.sum(axis=-1, keepdims=True)

    @cached_property
    def _changes(self) -> Floats:
        """The derivatives of the probabilities, (..., log odds, classes)."""
        moved = self.inverse[..., None, :, :] - (self.transitions @ self.inverse)[..., None, :]
        flows = self.probabilities[..., None] * self.transitions
        return (flows[..., None] * moved).reshape(*flows.shape[:-2], -1, flows.shape[-1])

    @cached_property
    def scores(self) -> Floats:
        """The derivatives of the log probabilities, (..., classes, log odds)."""
        return self._changes.mT / self.probabilities[..., None]

    def outer(self, counts: Floats) -> Floats:
        """Return the sum of the scores' outer products, with counts shaped (..., classes)."""
        return (self.scores.mT * counts[..., None, :]) @ self.scores

    def information(self, counts: Floats) -> Floats:
        """Return minus the Hessian of the counts' log-likelihood."""
        chances, latent = self.transitions, counts.shape[-1]
        values = np.vecdot(self.inverse, (counts / self.probabilities)[..., None, :])[..., None, :]
        slopes = chances * (values - np.vecdot(chances, values)[..., None])
        half = self._changes[..., None] * slopes[..., None, :, :]
        half = half.reshape(*counts.shape[:-1], *[latent] * 4)
        within = slopes[..., None] * (np.eye(latent) / 2 - chances[..., None, :])
        np.einsum("...jkjl->...jkl", half)[...] += self.probabilities[..., None, None] * within
        half = half.reshape(*counts.shape[:-1], latent**2, latent**2)
        return self.outer(counts) - half - half.mT
