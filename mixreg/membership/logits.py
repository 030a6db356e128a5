"""Multinomial logits that differ by a parent: the class before, or the class of the group."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.merging import distinct_columns

#: The log odds of a forbidden outcome. Any probability that is nearly so small counts as zero.
FORBIDDEN = -300.0
NEVER = 1e-110
# The least curvature of each count. Below it, the curvature of a certain outcome is rounding error.
ROUNDING = 1e-13
# Patterns whose curvature is summed at once.
CHUNK = 8_192


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct columns of a design, for each of which a logit is evaluated once."""

    design: Floats  # (columns, patterns)
    which: Indices  # the pattern of each of the original columns

    @classmethod
    def of(cls, design: Floats) -> "Patterns":
        first, which = distinct_columns(design)
        return cls(np.ascontiguousarray(design[:, first]), which)

    def __len__(self) -> int:
        return self.design.shape[1]

    def spread(self, values: Floats) -> Floats:
        """Give each original column its pattern's value. A single pattern is left to broadcast."""
        return values if len(self) == 1 else values.take(self.which, axis=-1)

    def sum(self, values: Floats) -> Floats:
        if len(self) == 1:
            return values.sum(axis=-1, keepdims=True)
        sums = self._indicators @ values.reshape(-1, values.shape[-1]).T
        return np.ascontiguousarray(sums.T).reshape(*values.shape[:-1], -1)

    @cached_property
    def _indicators(self) -> Any:
        from scipy.sparse import csr_array

        n = len(self.which)
        return csr_array((np.ones(n), (self.which, np.arange(n))), shape=(len(self), n))


@dataclass(frozen=True, eq=False)
class Logits:
    """Probabilities and counts are shaped (starts, parents, outcomes, patterns)."""

    #: The entry of the flattened `members` that each coefficient is: (parents, outcomes, columns).
    places: Indices
    rows: slice  # of the concomitants
    size: int  # of the flattened `members`

    def probabilities(self, members: Floats, design: Floats) -> Floats:
        odds = members.reshape(len(members), -1).take(self.places, axis=1) @ design
        odds -= odds.max(axis=2, keepdims=True)
        np.exp(odds, out=odds)
        odds *= odds > NEVER
        return np.divide(odds, odds.sum(axis=2, keepdims=True), out=odds)

    def derivatives(
        self, probabilities: Floats, counts: Floats, design: Floats
    ) -> tuple[Floats, Floats]:
        """Return the gradient and minus the Hessian of the counts' log-likelihood."""
        n_starts, n_parents, n_outcomes, n_patterns = counts.shape
        expected, c = counts.sum(axis=2, keepdims=True) * probabilities, len(design)
        slopes = (counts - expected) @ design.T
        blocks = np.zeros((n_starts, n_parents, n_outcomes, n_outcomes, c * c))
        same = np.eye(n_outcomes)[:, :, None]
        for first in range(0, n_patterns, CHUNK):
            some = slice(first, first + CHUNK)
            products = (design[:, None, some] * design[:, some]).reshape(c * c, -1)
            covariances = expected[:, :, :, None, some] * (
                same - probabilities[:, :, None, :, some]
            )
            blocks += covariances @ products.T
        ridge = ROUNDING * counts.sum(axis=2) @ (design**2).T
        np.einsum("sjkka->sjka", blocks)[..., :: c + 1] += ridge[:, :, None]
        blocks = blocks.reshape(*blocks.shape[:4], c, c).swapaxes(3, 4)
        gradient = np.zeros((n_starts, self.size))
        curvature = np.zeros((n_starts, *[self.size] * 2))
        for parent, own in enumerate(self.places.reshape(n_parents, -1)):
            gradient[:, own] += slopes[:, parent].reshape(n_starts, -1)
            curvature[:, own[:, None], own] += blocks[:, parent].reshape(n_starts, len(own), -1)
        return gradient, curvature

    def jacobian(self, design: Floats) -> Floats:
        """Return the derivatives of the log odds, (patterns, parents * outcomes, `size`)."""
        places = self.places.reshape(-1, len(design))
        jacobian = np.zeros((design.shape[1], len(places), self.size))
        jacobian[:, np.arange(len(places))[:, None], places] = design.T[:, None]
        return jacobian

    def scores(self, probabilities: Floats, design: Floats) -> Floats:
        """Return the scores (patterns, outcomes, `size`) of one start's logit without parents."""
        chances = probabilities[0, 0].T
        return (np.eye(chances.shape[1]) - chances[:, None]) @ self.jacobian(design)


def log_likelihood(probabilities: Floats, counts: Floats) -> Floats:
    """Return each start's sum of counts times log probabilities, apart from forbidden outcomes."""
    logs = np.log(np.where(probabilities == 0, 1.0, probabilities))
    return np.asarray((counts * logs).sum(axis=(1, 2, 3)))
