"""The whole units that the client holds, to search on."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block, bounds_of
from mixreg.distributed.partition import Partition
from mixreg.distributed.store import Store
from mixreg.errors import InputError
from mixreg.search.subsample import LONGEST_PIECE, ROWS_PER_PARAMETER, UNITS_PER_CLASS, draw_nests

SUBSAMPLE_ROWS = 200_000
# About 160 MB, of which the search makes a few copies.
MOST_CELLS = 20_000_000


def draw_subsample(store: Store, latent: int, effort: float, seed: int) -> Block:
    """Return a weighted sample of units, or all of them if they are few."""
    overview, sample = store.overview, store.sample
    n_columns = sample.encoding.components[0].basis.rank + sample.membership.basis.rank
    unit_rows, most = overview.n_rows / overview.n_units, MOST_CELLS / (n_columns + latent + 2)
    wanted = max(
        SUBSAMPLE_ROWS * max(effort, 1),
        ROWS_PER_PARAMETER * latent * n_columns,
        UNITS_PER_CLASS * latent * unit_rows,
    )
    wanted = min(wanted, most)
    if wanted < overview.n_rows and wanted < 10 * latent * unit_rows:
        raise InputError(
            f"A unit has {unit_rows:,.0f} rows on average, so that the {wanted:,.0f} rows which "
            f"this machine holds for the search are too few for {latent} classes. Keep fewer "
            "rows of each unit, or use smaller units."
        )
    if wanted >= overview.n_rows:
        return _joined(store.total(_whole))
    blocks = store.total(
        _draw, wanted / overview.n_rows, overview.total_weight / overview.n_units, seed
    )
    block = _joined(blocks)
    assert block.unit_weights is not None
    return replace(block, unit_weights=block.unit_weights / block.unit_weights.mean())


def _whole(partition: Partition) -> list[Block]:
    return [partition.block]


def _draw(partition: Partition, rate: float, mean_copies: float, seed: int) -> list[Block]:
    """Half of a unit's chance follows its weight, and half its leverage, for rare levels."""
    block = partition.block.cut(LONGEST_PIECE)
    starts = block.first_rows(np.arange(block.n_units + 1))
    leverage = np.add.reduceat(_leverage(block.design), starts[:-1]) / np.diff(starts)
    if block.concomitants is not None:
        leverage = (leverage + _leverage(block.concomitants)) / 2
    copies = block.weigh_units(np.ones(block.n_units))
    chances = np.minimum(rate * (copies / mean_copies + leverage) / 2, 1.0)
    rng = np.random.default_rng([seed, partition.number])
    drawn, chances = draw_nests(block, chances, rng)
    weights = copies[drawn] / chances
    return [replace(block.take(drawn), unit_weights=weights)] if len(drawn) else []


def _leverage(columns: Floats) -> Floats:
    """Return leverages of mean one, given columns that are orthonormal over all partitions."""
    return np.einsum("ij,ij->j", columns, columns) / len(columns)


def _joined(blocks: list[Block]) -> Block:
    arrays: dict[str, Any] = {}
    for field in fields(Block):
        parts = [getattr(block, field.name) for block in blocks]
        if not isinstance(parts[0], np.ndarray):
            continue
        if field.name.endswith("_bounds"):
            arrays[field.name] = bounds_of(np.concatenate([np.diff(part) for part in parts]))
        else:
            arrays[field.name] = np.concatenate(parts, axis=-1)
    return Block(**arrays)
