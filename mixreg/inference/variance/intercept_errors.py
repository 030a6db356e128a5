"""What the error of the groups' own intercepts adds to that of a predicted mean.

An intercept rests on its group's total, on which the estimates are conditional. So the two errors
are uncorrelated, as are those of different groups.
"""

from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.data.copies import unit_copies
from mixreg.families.fixed_effects.base import GroupIntercepts
from mixreg.inference.estimate import Estimate


def shifts(
    estimate: Estimate, block: Block, seen: Block | None = None, match: Any = None
) -> Floats | None:
    """Return how far a standard error of each intercept moves the means, (classes, rows)."""
    mixture, found = estimate.mixture, []
    parts = mixture.class_parts(block)
    for k, theta in enumerate(estimate.thetas):
        own, rows, slots = parts[k]
        if not isinstance(own, GroupIntercepts):
            return None
        earlier = None if seen is None else mixture.class_parts(seen)[k].block
        found.append(own.shift(theta[slots], own.known_groups(theta[slots], rows, earlier, match)))
    return np.array(found)


def variances(moves: Floats, sums: Any, block: Block, sampling: Floats | None) -> Floats:
    """Return the variances (values, sums) of sums over rows.

    `moves` are the shifts of some values, (values, rows), and `sums` the weights, (sums, rows).
    A group with a frequency weight stands for that many independent ones.
    """
    from scipy.sparse import csr_array

    rows, groups = np.arange(block.n_rows), block.obs_to_rows(np.arange(block.n_obs))
    copies = block.obs_weights(unit_copies(block, sampling))
    each = (csr_array(sums) @ csr_array((line, (rows, groups))) for line in moves)
    return np.array([by_group.power(2) @ (1 / copies) for by_group in each])
