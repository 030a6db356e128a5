"""How far apart two mixtures are, or two classes of one."""

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats
from mixreg.families.multivariate.base import MultivariateFamily
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics

# Two classes are one within this squared distance, in standard errors of known classes.
DUPLICATE = 1e-3


def distances(
    params: Floats, centres: Floats, metrics: Floats, mixture: Mixture, limit: float
) -> Floats:
    """Return squared distances, in standard errors of known classes, exact up to `limit`."""
    gaps, model = _of_classes(params, centres, metrics, mixture, limit), mixture.class_model
    if (ours := model.signature(params[:, :, mixture.n_theta :])) is None:
        return gaps
    theirs = np.asarray(model.signature(centres[:, :, mixture.n_theta :]))
    return np.fmin(gaps + ((ours[:, None] - theirs) ** 2).sum(axis=2), limit)


def _of_classes(
    params: Floats, centres: Floats, metrics: Floats, mixture: Mixture, limit: float
) -> Floats:
    if mixture.is_wide:
        return np.fmin(_divergences(params, centres, metrics, mixture), limit)
    if mixture.exchangeable:
        return kernels.class_distances(params, centres, metrics, limit)
    each = [slice(k, k + 1) for k in range(mixture.latent)]
    parts = [
        kernels.class_distances(params[:, k], centres[:, k], metrics[:, k], limit) for k in each
    ]
    return np.sum(parts, axis=0)


def _divergences(params: Floats, centres: Floats, summaries: Floats, mixture: Mixture) -> Floats:
    """Match each class of a centre with the nearest one that could take its place."""
    assert isinstance(mixture.family, MultivariateFamily)
    k, q = mixture.latent, mixture.n_theta
    thetas, own = (part[..., :q].reshape(-1, q) for part in (params, centres))
    pairs = mixture.family.divergences(thetas, own, summaries.reshape(len(own), -1))
    pairs = np.where(mixture.swappable[:, None], pairs.reshape(len(params), k, -1, k), np.inf)
    return pairs.min(axis=1).sum(axis=2)


def class_separations(params: Floats, statistics: Statistics) -> Floats:
    """Return the squared distance between each two classes, in standard errors of known classes."""
    thetas = params[:, :, : statistics.mixture.n_theta]
    gaps = thetas[:, :, None] - thetas[:, None]
    squares = np.vecdot(gaps @ statistics.curvature, gaps)
    comparable = statistics.mixture.alike | statistics.mixture.swappable
    return np.where(comparable, squares + squares.transpose(0, 2, 1), np.inf)
