"""Equal units, merged into one with a weight."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace

import numpy as np

from mixreg.arrays import Array, Floats, Indices
from mixreg.data.blocks import Block

OF_ROWS = ("response", "design", "offset", "size", "extra")
OF_UNITS = ("concomitants", "allowed", "log_weights")
#: A block with any other field is never merged, since its units may differ in that.
COMPARED = {*OF_ROWS, *OF_UNITS, "constant", "repeats", "unit_weights", "parts", "cache"}
COMPARED |= {"row_bounds", "unit_bounds", "opens"}
# A probe of this many times the root of the number of units holds 32 equal pairs if each unit has
# one twin.
PROBE = 8


def merge_equal_rows(block: Block, factor: float = 1.1) -> Block:
    """Return a block with the same likelihood and `factor` times fewer rows, or else this one."""
    if not _is_comparable(block) or not _may_repeat(block, factor):
        return block
    _, first, codes = np.unique(_unit_codes(block), return_index=True, return_inverse=True)
    if factor * (block.first_rows(first + 1) - block.first_rows(first)).sum() > block.n_rows:
        return block
    return _merged(block, first, codes)


def pattern_numbers(block: Block) -> Indices:
    """Return each unit's place in the merged block."""
    return np.unique(_unit_codes(block), return_inverse=True)[1]


def _merged(block: Block, first: Indices, codes: Indices) -> Block:
    weights = np.bincount(codes, block.unit_weights) * 1.0
    parts = tuple(_merged(part, first, codes) for part in block.parts)
    return replace(block.take(first), unit_weights=weights, parts=parts)


def _is_comparable(block: Block) -> bool:
    others = (getattr(block, one.name) for one in fields(block) if one.name not in COMPARED)
    return all(value is None or (isinstance(value, tuple) and not value) for value in others)


def _may_repeat(block: Block, factor: float) -> bool:
    """Look for equal units among a few, which spares most large data the sorting of all."""
    count = int(PROBE * np.sqrt(block.n_units / min(factor - 1, 1)))
    if block.opens is not None:
        return block.n_nests > 1
    if 2 * count > block.n_units:
        return True
    probe = block.take(np.random.default_rng(0).choice(block.n_units, count, replace=False))
    return count - len(np.unique(_unit_codes(probe))) >= PROBE


def _unit_codes(block: Block) -> Indices:
    """Return numbers that are equal for units with the same rows in the same order."""
    rows = _codes(block.n_rows, _variables(block, OF_ROWS))
    observations = _codes(
        block.n_obs, [_codes_of_runs(rows, block.row_bounds), *_variables(block, ["repeats"])]
    )
    units = _codes_of_runs(observations, block.unit_bounds)
    units = _codes(block.n_units, [units, *_variables(block, OF_UNITS)])
    if block.opens is None:
        return units
    # Only whole nests can be equal, and their units keep their order.
    bounds = block.nest_bounds
    nests = _codes_of_runs(units, bounds) * np.diff(bounds).max() - bounds[:-1]
    return block.nests_to_units(nests) + np.arange(block.n_units)


def distinct_columns(matrix: Floats) -> tuple[Indices, Indices]:
    """Return one column of each kind, and each column's kind."""
    codes = _codes(matrix.shape[1], matrix)
    if not codes.any():
        return codes[:1], codes
    return np.unique(codes, return_index=True, return_inverse=True)[1:]


def _variables(block: Block, names: Iterable[str]) -> Iterator[Array]:
    for one in (block, *block.parts):
        for name in names:
            if (array := getattr(one, name)) is not None:
                yield from array.reshape(-1, array.shape[-1])


def _codes(count: int, variables: Iterable[Array]) -> Indices:
    codes = np.zeros(count, dtype=np.intp)
    for variable in variables:
        if variable.min() == variable.max():
            continue
        values = np.unique(variable)
        if len(values) == count:
            return np.arange(count)
        if codes.max() >= 2**62 // len(values):
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * len(values) + np.searchsorted(values, variable)
    return codes


def _codes_of_runs(codes: Indices, bounds: Indices | None) -> Indices:
    if bounds is None:
        return codes
    lengths, merged = np.diff(bounds), np.empty(len(bounds) - 1, dtype=np.intp)
    taken = 0
    for length in np.unique(lengths):
        runs = np.flatnonzero(lengths == length)
        table = codes[bounds[runs, None] + np.arange(length)]
        as_bytes = table.view(np.dtype((np.void, table.itemsize * length))).ravel()
        merged[runs] = taken + np.unique(as_bytes, return_inverse=True)[1]
        taken += len(runs)
    return merged
