"""A penalty with its constants taken from the data. docs/mathematics.md has the formulas."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats


class Term(Protocol):
    """A part of the penalty that only some families have."""

    def add(self, params: Floats, sums: Any) -> None: ...

    def scaled(self, factor: float) -> Self: ...


@dataclass(frozen=True, eq=False)
class Prior:
    """The log of a prior density. Arrays by class begin with the classes.

    Each class's log variance is ``spread_weights @ theta + spread_offsets``; NaN if it has none.
    """

    shares: float  # units added to each class, at the mean concomitants
    scale: float  # half the observations added to each class, at the harmonic mean variance
    barrier: float  # the weight of the ratios of the variances
    mean_concomitants: Floats
    member_precision: Floats
    centres: Floats  # of a normal density of theta
    precisions: Floats
    repulsion: Floats  # the weight of log |theta|, which keeps random effects from vanishing
    repulsion_units: Floats  # a typical theta squared
    spread_weights: Floats
    spread_offsets: Floats
    finest: Floats  # the log variance that rounding alone would give
    terms: tuple[Term, ...] = ()
    #: Under a product, the prior of each factor's thetas. This one is then about the membership.
    factors: tuple["Prior", ...] = ()

    @classmethod
    def flat(cls, latent: int, q: int, m: int, terms: tuple[Term, ...] = ()) -> "Prior":
        """Return a prior of `terms` alone, for thetas of length `q` and `m` concomitants."""
        centres, repulsion, spread_weights = np.zeros((3, latent, q))
        return cls(
            *(0.0, 0.0, 0.0, np.ones(m), np.zeros((m, m))),
            *(centres, np.zeros((latent, q, q)), repulsion, np.ones(latent)),
            *(spread_weights, np.full(latent, np.nan), np.full(latent, -np.inf)),
            terms,
        )

    @cached_property
    def kernel(self) -> kernels.PenaltyTerms:
        names = (field.name for field in fields(self) if field.name not in ("terms", "factors"))
        return kernels.PenaltyTerms(**{name: getattr(self, name) for name in names})

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, tuple(getattr(self, field.name) for field in fields(self))

    def add(self, params: Floats, sums: Any) -> None:
        """Add the value and the derivatives to the `Statistics` of all rows."""
        self.kernel.add(params, sums.values, sums.beginnings)
        for term in self.terms:
            term.add(params, sums)

    def scaled(self, factor: float) -> "Prior":
        """Return the prior that weighs as much against this share of the rows."""
        weights = ("shares", "scale", "barrier", "member_precision", "precisions", "repulsion")
        changes = {name: factor * getattr(self, name) for name in weights}
        for name in ("terms", "factors"):
            changes[name] = tuple(one.scaled(factor) for one in getattr(self, name))
        return replace(self, **changes)
