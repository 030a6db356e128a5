"""When classes overlap too much for Wald intervals. docs/uncertainty.md gives the evidence."""

import numpy as np

from mixreg.inference.covariance import Covariance
from mixreg.inference.estimate import Estimate

# Overlap multiplies some variance by a factor r, as if there were r times fewer units. The
# likelihood is far from quadratic if the smallest class, or the sample, is then worth too few.
CLASS_OVERLAP, CLASS_UNITS = 3.0, 12.0
SAMPLE_OVERLAP, SAMPLE_UNITS = 2.0, 50.0


def variance_inflation(estimate: Estimate, covariance: Covariance) -> float:
    """Return the largest ratio of a combination's variance to what known classes would give."""
    complete = np.nan_to_num(estimate.statistics.complete_information()[0])
    errors = np.sqrt(abs(np.diag(covariance.model_based)))
    errors[errors == 0] = 1.0
    values, vectors = np.linalg.eigh(covariance.model_based / errors / errors[:, None])
    root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return float(np.linalg.eigvalsh(root.T @ complete @ root)[-1])


def is_weakly_separated(estimate: Estimate, covariance: Covariance) -> bool:
    if estimate.mixture.latent == 1:
        return False
    inflation = variance_inflation(estimate, covariance)
    units = estimate.statistics.mass[0]
    small_class = inflation >= CLASS_OVERLAP and units.min() < CLASS_UNITS * inflation
    small_sample = inflation >= SAMPLE_OVERLAP and units.sum() < SAMPLE_UNITS * inflation
    return bool(small_class or small_sample)
