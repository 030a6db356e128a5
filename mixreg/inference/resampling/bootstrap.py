"""One draw of the bootstrap: resampled units, a refit, and its classes matched to the fit's."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.data.copies import reweighted, unit_copies, whole
from mixreg.engine.executor import LocalExecutor
from mixreg.inference.covariance import covariance_of
from mixreg.inference.estimate import Estimate
from mixreg.inference.resampling.principal_axes import params_like
from mixreg.inference.resampling.refitting import Refitter
from mixreg.inference.resampling.replicates import Failure
from mixreg.mixture.degeneracy import Referee


def resample_units(
    block: Block, groups: Indices | None, sampling: Floats | None, rng: np.random.Generator
) -> Block:
    """Draw whole units, or whole groups of them, with replacement. Weights stand for repeats."""
    copies = unit_copies(block, sampling)
    if groups is None:
        total = whole(copies).sum()
        return reweighted(block, 1.0 * rng.multinomial(total, copies / copies.sum()), sampling)
    codes = np.unique(groups, return_inverse=True)[1]
    n = codes.max() + 1
    return reweighted(block, copies * rng.multinomial(n, np.full(n, 1 / n))[codes], sampling)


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
        return cls(refitter, estimate.params, searches, _twins(estimate), _starved(estimate), bse)

    def __call__(self, block: Block, rng: np.random.Generator) -> Floats | Failure:
        estimate, converged = self.refitter.fit(block, rng, None if self.searches else self.params)
        if not converged:
            return Failure("The fit did not converge")
        estimate = estimate.reordered(self._order(estimate))
        if (_starved(estimate) & ~self.starved).any():
            return Failure("A class became too small to estimate")
        values = estimate.natural
        if estimate.mixture.surface is None:  # equations would not survive a change of axes
            values = replace(estimate, params=params_like(estimate, self.params)).natural
        errors = covariance_of(estimate, "hessian")
        if errors.empty.size:
            # A value is arbitrary if nothing holds it, unless it is pinned to a limit such as a
            # probability of zero, where the same freedom no longer moves it.
            jacobian = estimate.coordinates.jacobian(estimate.params)
            pinned = np.linalg.norm(jacobian @ errors.empty, axis=1) < self.bse
            values[errors.touches(errors.empty, jacobian) & ~pinned] = np.nan
        return np.concatenate([values, estimate.shares])

    def _order(self, estimate: Estimate) -> Indices:
        """Match the classes that hold the same units, which needs no scale for the parameters."""
        from scipy.optimize import linear_sum_assignment

        both = np.stack([self.params, estimate.params])
        old, new = np.nan_to_num(LocalExecutor(estimate.mixture, estimate.data).posterior(both))
        overlap = estimate.data.weigh_units(old) @ new.T
        return linear_sum_assignment(np.where(self.twins, -overlap, np.inf))[1]


def _starved(estimate: Estimate) -> Mask:
    return Referee().starved(estimate.params[None], estimate.statistics)[0]


def _twins(estimate: Estimate) -> Mask:
    """Classes are told apart by their models, their constraints, or the units they may hold."""
    data, latent = estimate.data, estimate.mixture.latent
    parts = estimate.mixture.family.parts(data)

    def same(j: int, k: int) -> bool:
        if data.allowed is not None and (data.allowed[j] != data.allowed[k]).any():
            return False
        one, two = parts[j % len(parts)], parts[k % len(parts)]
        return one is two or (
            one.family == two.family
            and all(
                np.array_equal(getattr(one.block, name), getattr(two.block, name))
                for name in ("design", "offset", "size", "extra")
            )
        )

    twins = np.array([[same(j, k) for k in range(latent)] for j in range(latent)])
    return twins if estimate.mixture.surface is None else twins & estimate.mixture.swappable
