"""Which rows enter a likelihood with a probability, and which with a density."""

from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.families.base import Part
from mixreg.families.kernel import EXACT
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.laws.supplied import Supplied
from mixreg.families.point_mass import PointMass
from mixreg.sample.sample import Sample

# A density changes by less than this when the response moves in its tenth digit.
JUMP = 1e-3


def probability_rows(sample: Sample, thetas: Floats) -> Mask:
    """Return the rows whose term is a probability: discrete, at a point mass, or censored."""
    block, family = sample.block, sample.encoding.family
    found = np.full(block.n_rows, family.discrete)
    for theta, part in zip(thetas, family.parts(block), strict=False):
        if isinstance(part.family, PointMass):
            found |= block.response == part.family.value
        elif isinstance(part.family, ScipyDistribution) and block.response.ndim > 1:
            found |= block.response[2] != EXACT
        elif isinstance(part.family, Supplied) and not family.discrete and block.response.ndim == 1:
            found |= _censored_by_own_code(part, theta[part.slots])
    return sample.grouping.restore(found)


def _censored_by_own_code(part: Part, theta: Floats) -> Mask:
    """A user's likelihood does not say where it is censored, so try it on other responses."""
    y = part.block.response

    def at(response: Floats | float) -> Floats:
        block = replace(part.block, response=np.zeros_like(y) + response)
        try:
            return part.family.log_density(theta[None], block)[0]
        except Exception:  # the user's code may refuse these responses in any way
            return np.full(len(y), np.nan)

    own, size = at(y), abs(y).max()
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    step = 1e-10 * np.where(y == 0, size, abs(y))
    changes = abs(np.array([at(y - step), at(y + step)]) - own)
    # As in a Tobit model: the likelihood jumps at a value that several rows have.
    jumps = (np.isfinite(changes) & (changes > JUMP)).any(axis=0) & (counts[codes] > 1)
    # As with an event indicator: a tail probability reaches one at an end of the range. A row
    # that only gets there by passing a censoring limit is not censored itself.
    ends = np.array([at(end * size) for end in (-1e9, 1e-30, 1e9)])
    return jumps | ((abs(ends) < 1e-9).any(axis=0) & ~jumps.any())
