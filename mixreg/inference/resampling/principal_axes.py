"""Principal axes written as another fit writes them.

Their order and signs are arbitrary, so equal covariance matrices can have very different
`shape` and `rotation` parameters, and the spread of bootstrap draws would mean nothing.
"""

import numpy as np

from mixreg.arrays import Floats
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.orientations import Principal
from mixreg.families.per_class import PerClass
from mixreg.inference.estimate import Estimate
from mixreg.mixture.model import Mixture


def params_like(estimate: Estimate, reference: Floats) -> Floats:
    """Return parameters of the same mixture, with any principal axes nearest to `reference`'s."""
    from scipy.optimize import linear_sum_assignment

    params, mixture = estimate.params.copy(), estimate.mixture
    if mixture.is_joint:
        for factor, own in zip(mixture.factors, estimate.factors, strict=True):
            alike = params_like(own, factor.params(reference))
            params[:, factor.slots] = alike[:, : own.mixture.n_theta]
        return params
    for k, (family, _, slots) in enumerate(parts := mixture.family.parts(estimate.data)):
        if not (isinstance(family, Normal) and isinstance(family.structure.axes, Principal)):
            continue
        cells = np.ix_(np.arange(k, mixture.latent, len(parts)), slots)
        new, old = family.frame(params[cells]), family.frame(reference[cells])
        # One order for all classes keeps what they have in common.
        order = linear_sum_assignment(-((old.axes @ new.axes.mT) ** 2).sum(axis=0))[1]
        axes = _facing(new.axes[:, order], old.axes)
        # `Principal.angles_of` would choose the signs again.
        inverse = np.linalg.inv(np.eye(family.size) + axes)
        angles = (inverse.mT - inverse)[:, *family.structure.axes.cells]
        values = family.structure.join(2 * np.log(new.deviations[:, order]), angles)
        params[cells] = np.hstack([new.means, values])
    return params


def has_principal_axes(mixture: Mixture) -> bool:
    whole = mixture.family
    families = whole.families if isinstance(whole, PerClass) else (whole,)
    return any(
        isinstance(one, Normal) and isinstance(one.structure.axes, Principal) for one in families
    )


def axes_agree(mixture: Mixture, params: Floats, reference: Floats) -> bool:
    """Say whether all principal axes are within 45 degrees of their counterparts."""
    if mixture.is_joint:
        return all(
            axes_agree(own, params[:, slots], reference[:, slots])
            for own, slots, _ in mixture.factors
        )
    whole = mixture.family
    families = whole.families if isinstance(whole, PerClass) else (whole,)
    for k, slots in enumerate(mixture.slots):
        family = families[k % len(families)]
        if isinstance(family, Normal) and isinstance(family.structure.axes, Principal):
            axes = family.frame(np.stack([params[k, slots], reference[k, slots]])).axes
            if (np.vecdot(*axes) < np.sqrt(0.5)).any():
                return False
    return True


def _facing(axes: Floats, others: Floats) -> Floats:
    """Point each axis the way of its counterpart, as far as a rotation can."""
    cosines = np.vecdot(axes, others)
    axes = np.where(cosines[..., None] < 0, -axes, axes)
    mirrored = np.linalg.det(axes) < 0
    axes[mirrored, abs(cosines).argmin(axis=1)[mirrored]] *= -1
    return axes
