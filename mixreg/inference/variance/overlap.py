"""When classes overlap too much for Wald intervals. docs/penalty.md gives the evidence."""

import numpy as np

from mixreg.arrays import Indices
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import Covariance
from mixreg.inference.variance.deferral import DeferredCovariance

# Overlap multiplies some variance by a factor r, as if there were r times fewer units. The
# likelihood is far from quadratic if the smallest class, or the sample, is then worth too few.
CLASS_OVERLAP, CLASS_UNITS = 3.0, 12.0
SAMPLE_OVERLAP, SAMPLE_SIZE, LARGE_SAMPLE = 2.0, 50.0, 250.0
# A class whose own variances grow by less than this takes no part in the overlap of the others.
APART = 1.05


def variance_inflation(
    estimate: Estimate, covariance: Covariance, among: Indices | None = None
) -> float:
    """Return the largest ratio of a combination's variance to what known classes would give."""
    among = np.arange(estimate.mixture.n_params) if among is None else among
    complete = np.nan_to_num(estimate.statistics.complete_information()[0])[np.ix_(among, among)]
    variances = covariance.model_based[np.ix_(among, among)]
    errors = np.sqrt(abs(np.diag(variances)))
    errors[errors == 0] = 1.0
    values, vectors = np.linalg.eigh(variances / errors / errors[:, None])
    root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return float(np.linalg.eigvalsh(root.T @ complete @ root)[-1])


def is_weakly_separated(estimate: Estimate, covariance: Covariance) -> bool:
    if estimate.mixture.latent == 1 or isinstance(covariance, DeferredCovariance):
        return False
    inflation = variance_inflation(estimate, covariance)
    units = estimate.statistics.mass[0]
    size = max(estimate.statistics.of(one).size.sum() for one in estimate.mixture.factors)
    if inflation >= SAMPLE_OVERLAP and size < min(SAMPLE_SIZE * inflation, LARGE_SAMPLE):
        return True
    small = np.flatnonzero(units < CLASS_UNITS * inflation).tolist()
    return inflation >= CLASS_OVERLAP and not all(_is_apart(estimate, covariance, k) for k in small)


def _is_apart(estimate: Estimate, covariance: Covariance, k: int) -> bool:
    mixture = estimate.mixture
    own = np.setdiff1d(mixture.slots[k], mixture.common)
    # Parameters that are absent, fixed or infinite have no variance, and so tell nothing.
    return len(own) > 0 and (
        1 / APART < variance_inflation(estimate, covariance, mixture.positions[k, own]) < APART
    )
