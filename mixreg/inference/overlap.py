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


def weak_separation_note(estimate: Estimate, covariance: Covariance) -> str | None:
    if estimate.mixture.latent == 1:
        return None
    inflation = variance_inflation(estimate, covariance)
    if inflation < OVERLAP or estimate.statistics.mass[0].min() / inflation >= ENOUGH_UNITS:
        return None
    note = (
        "The classes are weakly separated for a sample of this size, so these Wald intervals and "
        "tests are probably too optimistic. Use fit.bootstrap() for intervals."
    )
    if estimate.mixture.own_scale:
        note += " If the classes may have one variance, common=['scale'] helps more."
    return note
