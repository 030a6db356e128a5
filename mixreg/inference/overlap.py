"""When classes overlap too much for Wald intervals. docs/uncertainty.md gives the evidence."""

import numpy as np

from mixreg.inference.covariance import Covariance
from mixreg.inference.estimate import Estimate

# Classes overlap when not knowing them multiplies some variance by this much.
OVERLAP = 3.0
# The likelihood is far from quadratic when that leaves the smallest class worth fewer units.
ENOUGH_UNITS = 12.0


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
    return bool(
        inflation >= OVERLAP and estimate.statistics.mass[0].min() < ENOUGH_UNITS * inflation
    )
