"""From the arguments' columns, with a value for each row, to one value for each unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping, codes_of
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.sample.nests import NestReader
from mixreg.sample.row_filter import WEIGHTS


def grouping_of(
    source: Source, tables: dict[str, pd.DataFrame], nests: NestReader | None
) -> Grouping:
    if nests is None:
        return Grouping.of(source, tables.get("cluster_by"))
    clusters = None if nests.is_markov else tables.get("cluster_by")
    return nests.arranged(Grouping.of(source, clusters), tables)


def unit_groups(tables: dict[str, pd.DataFrame], grouping: Grouping) -> Indices | None:
    """Return each unit's group of `cov_groups`."""
    if "cov_groups" not in tables:
        return None
    remedy = "cov_groups must keep it whole: use groups at least as large"
    codes = pd.Series(codes_of(tables["cov_groups"]))
    return grouping.per_unit(codes, "cov_groups", remedy).to_numpy()


def given_weights(tables: dict[str, pd.DataFrame], grouping: Grouping) -> dict[str, Floats]:
    """Return each unit's weights, by the name of their argument."""
    return {
        name: grouping.per_unit(tables[name][name], name, "give it one weight").to_numpy()
        for name in WEIGHTS
        if name in tables
    }


def unit_concomitants(columns: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """Return the raw concomitants with one row for each unit."""
    remedy = "use one value for it, such as its mean or its first"
    units = {
        name: grouping.per_unit(column, f"The concomitant {name!r}", remedy)
        for name, column in columns.items()
    }
    return pd.DataFrame(units, index=pd.RangeIndex(len(grouping.unit_index)))


def weights_of_units(
    block: Block, given: dict[str, Floats], counts: Mask | None
) -> tuple[Floats | None, Floats | None]:
    """Return each unit's whole weight, and the part that is a sample weight."""
    if counts is not None:
        block = replace(block, unit_weights=block.weigh_units(1.0 * counts))
    if not given:
        return block.unit_weights, None
    copies = block.weigh_units(np.array(given.get("freq_weights", np.ones(block.n_units))))
    if "sample_weights" not in given:
        return copies, None
    sampling = with_mean_one(given["sample_weights"], copies, block)
    return copies * sampling, sampling


def with_mean_one(sampling: Floats, copies: Floats, block: Block) -> Floats:
    """Scale sample weights so that those of the independent units, series or groups average 1."""
    return sampling / np.average(block.of_first_units(sampling), 0, block.of_first_units(copies))
