"""Which rows enter a likelihood with a probability, and which with a density."""

from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.laws.supplied import Supplied
from mixreg.sample.sample import Sample


def probability_rows(sample: Sample, thetas: Floats) -> Mask:
    """Return the rows whose term is a probability: discrete, at a point mass, or censored."""
    block, family = sample.block, sample.encoding.family
    found = np.full(block.n_rows, family.discrete)
    for theta, part in zip(thetas, family.parts(block), strict=False):
        found |= part.family.is_probability(replace(part.block, response=block.response))
        if isinstance(part.family, Supplied) and not family.discrete and block.response.ndim == 1:
            found |= _censored_by_own_code(part.family, theta[part.slots], part.block)
    return sample.grouping.restore(found)


def _censored_by_own_code(family: Supplied, theta: Floats, block: Block) -> Mask:
    """A user's likelihood need not say where it is censored, so try it on other responses."""
    _, codes, counts = np.unique(block.response, return_inverse=True, return_counts=True)
    # As in a Tobit model: the likelihood jumps at a value that several rows have.
    jumps = family.jumps(theta, block) & (counts[codes] > 1)
    # As with an event indicator: a tail probability reaches one at an end of the range. A row
    # that only gets there by passing a censoring limit is not censored itself.
    size = abs(block.response).max()
    ends = np.array([family.trial(theta, block, end * size) for end in (-1e9, 1e-30, 1e9)])
    return np.asarray(jumps | ((abs(ends) < 1e-9).any(axis=0) & ~jumps.any()))
