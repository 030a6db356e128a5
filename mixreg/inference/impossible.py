"""Units whose responses have an estimated probability of zero in every class."""

from collections.abc import Iterator

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Part
from mixreg.inference.estimate import Estimate

# An estimate that is running to zero stops at some arbitrary probability below this. The class
# then has less than this much information about the logit or the log that is running.
NEGLIGIBLE = 1e-4
# The log density of an outcome that is ruled out has a slope of about one along that direction.
LEAST_SLOPE = 0.1


def impossible_units(estimate: Estimate, block: Block) -> Mask:
    """Their posterior would be a ratio of zeros, which only rounding errors decide."""
    impossible = np.ones(block.n_units, dtype=bool)
    for ruled_out in ruled_out_classes(estimate, block):
        impossible &= ruled_out
        if not impossible.any():
            break
    return impossible


def ruled_out_classes(estimate: Estimate, block: Block) -> Iterator[Mask]:
    """Yield, for each class, the units that it cannot have produced."""
    parts = estimate.mixture.class_parts(block)
    for k, (theta, part) in enumerate(zip(estimate.thetas, parts, strict=True)):
        information = estimate.statistics.curvature[0, k][np.ix_(part.slots, part.slots)]
        ruled_out = block.sum_units(1.0 * _ruled_out(part, theta[part.slots], information)) > 0
        yield ruled_out if block.allowed is None else ruled_out | ~block.allowed[k]


def _ruled_out(part: Part, theta: Floats, information: Floats) -> Mask:
    family, block, _ = part
    log_density = family.log_density(theta[None], block)[0]
    ruled_out = log_density == -np.inf
    if not (family.discrete and family.unitless and len(theta)):
        return ruled_out
    values, directions = np.linalg.eigh(np.nan_to_num(information))
    if (running := values < NEGLIGIBLE).any() and (rare := log_density < np.log(NEGLIGIBLE)).any():
        slopes = directions[:, running].T @ family.scores(theta[None], block)[0]
        ruled_out |= rare & ~(np.linalg.norm(slopes, axis=0) < LEAST_SLOPE)
    return ruled_out
