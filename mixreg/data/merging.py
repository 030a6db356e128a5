"""Equal rows, merged into one with a weight."""

from dataclasses import replace

import numpy as np

from mixreg.data.blocks import Block

# Merging must save at least this share of the rows.
WORTHWHILE = 0.1


def merge_equal_rows(block: Block) -> Block:
    """Return a block with the same likelihood and fewer rows, or else the block itself."""
    if block.n_units < block.n_rows or block.parts:
        return block
    arrays = [getattr(block, name) for name in ("design", "response", "offset", "size", "extra")]
    arrays += [block.concomitants, block.allowed]
    variables = [
        variable for array in arrays if array is not None for variable in np.atleast_2d(array)
    ]
    codes = np.zeros(block.n_rows, dtype=np.int64)
    for variable in variables:
        if variable.min() == variable.max():
            continue
        values = np.unique(variable)
        if codes.max() >= 2**62 // len(values):
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * len(values) + np.searchsorted(values, variable)
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    if len(first) > (1 - WORTHWHILE) * block.n_rows:
        return block
    return replace(block.take(first), unit_weights=np.bincount(codes, block.unit_weights) * 1.0)
