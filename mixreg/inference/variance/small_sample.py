"""The degrees of freedom that coefficients take from an estimated variance."""

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.inference.estimate import Estimate


def spent_shares(estimate: Estimate) -> Floats:
    """Return, for each free coefficient, the share of its class's rows that coefficients use up.

    It is zero for other parameters, and in a class that has no variance to estimate.
    """
    mixture = estimate.mixture
    if mixture.is_joint:
        spent = np.zeros(mixture.n_params)
        for factor, own in zip(mixture.factors, estimate.factors, strict=True):
            free = factor.free(mixture)
            spent[free] = _spent(own, np.isin(free, _dependent(estimate)))
        return spent
    return _spent(estimate, _dependent(estimate))


def _dependent(estimate: Estimate) -> Indices:
    """Return the free parameters that follow from the others by an equation."""
    mixture = estimate.mixture
    if mixture.surface is None:
        return np.zeros(0, dtype=np.intp)
    return mixture.surface.tangent(mixture.free(estimate.params[None])).dependent[0]


def _spent(estimate: Estimate, dependent: Indices | Mask) -> Floats:
    mixture, coordinates, data = estimate.mixture, estimate.coordinates, estimate.data
    spreads = mixture.log_spreads(estimate.params)
    if spreads is None:
        return np.zeros(mixture.n_params)
    classes, places = coordinates.entries
    chosen = np.array(
        [one is not None and one.column is not None for one in coordinates.parameters]
    )
    chosen &= ~np.isnan(spreads)[classes]
    counted = chosen.copy()
    counted[dependent] = False
    rows = estimate.statistics.size[0] * (
        data.n_rows / data.n_obs - mixture.family.absorbs_intercepts
    )
    is_common = np.isin(places, mixture.common)
    overall = counted.sum() / rows.sum()
    by_class = np.bincount(classes[counted & ~is_common], minlength=mixture.latent) / rows
    by_class += (counted & is_common).sum() / rows.sum()
    pooled = is_common | (mixture.family.has_scale and not mixture.own_scale)
    return np.where(pooled, overall, by_class[classes]) * chosen
