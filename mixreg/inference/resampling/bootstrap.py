"""One draw of the bootstrap: resampled units, a refit, and its classes matched to the fit's."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.inference.alignment import orders_like, twins_of
from mixreg.inference.estimate import Estimate
from mixreg.inference.resampling.principal_axes import has_principal_axes, params_like
from mixreg.inference.resampling.refitting import Refitter
from mixreg.inference.resampling.replicates import Failure
from mixreg.inference.variance.covariance import covariance_of
from mixreg.mixture.degeneracy import Referee


def resample_units(copies: Floats, groups: Indices | None, rng: np.random.Generator) -> Floats:
    """Return each unit's copies when units, or groups numbered without gaps, are drawn again."""
    if groups is None:
        return 1.0 * rng.multinomial(round(copies.sum()), copies / copies.sum())
    n = groups.max() + 1
    return copies * rng.multinomial(n, np.full(n, 1 / n))[groups]


@dataclass(frozen=True, eq=False)
class Redraw:
    """Turns resampled data into natural parameters and then shares, in the fit's class order."""

    refitter: Refitter
    params: Floats
    searches: bool
    twins: Mask  # which classes could take each other's place
    starved: Mask  # the classes that are too small in the fit itself
    bse: Floats

    @classmethod
    def of(cls, refitter: Refitter, estimate: Estimate, bse: Floats, searches: bool) -> "Redraw":
        return cls(refitter, estimate.params, searches, twins_of(estimate), _starved(estimate), bse)

    def __call__(self, block: Block, rng: np.random.Generator) -> Floats | Failure:
        estimate, converged = self.refitter.fit(block, rng, None if self.searches else self.params)
        if not converged:
            return Failure("The fit did not converge")
        executor = LocalExecutor(estimate.mixture, estimate.data)
        order = orders_like(executor, self.params, estimate.params[None], self.twins)[0]
        estimate = estimate.reordered(order).numbered(self.params)
        if (_starved(estimate) & ~self.starved).any():
            return Failure("A class became too small to estimate")
        values = natural_like(estimate, estimate.params[None], self.params)[0]
        errors = covariance_of(estimate, "hessian")
        if errors.empty.size:
            # A value is arbitrary if nothing holds it, unless it is pinned to a limit such as a
            # probability of zero, where the same freedom no longer moves it.
            jacobian = estimate.coordinates.jacobian(estimate.params)
            pinned = np.linalg.norm(jacobian @ errors.empty, axis=1) < self.bse
            values[errors.touches(errors.empty, jacobian) & ~pinned] = np.nan
        return np.concatenate([values, estimate.derived])


def natural_like(estimate: Estimate, params: Floats, reference: Floats) -> Floats:
    """Return the natural values of each of `params`, with principal axes like `reference`'s."""
    mixture = estimate.mixture
    if mixture.surface is None and mixture.lasso is None and not has_principal_axes(mixture):
        return estimate.coordinates.natural(params)  # all at once
    each = [replace(estimate, params=one) for one in params]
    if mixture.surface is None:  # equations would not survive a change of axes
        each = [replace(one, params=params_like(one, reference)) for one in each]
    return np.array([one.natural for one in each])


def _starved(estimate: Estimate) -> Mask:
    return Referee().starved(estimate.params[None], estimate.statistics)[0]
