"""From a partition to a block, with the formulas of a fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.arrays import Mask
from mixreg.data.conditioning import Basis
from mixreg.distributed.partition import Partition
from mixreg.distributed.routes import Levels, Route
from mixreg.sample.assembly.units import given_weights, grouping_of, unit_concomitants, unit_groups
from mixreg.sample.encoding import Component, Encoding
from mixreg.sample.nests import NestReader, require_whole_nests
from mixreg.sample.newdata import new_rows
from mixreg.sample.row_filter import LeftOut, check_values, sift_rows, weight_column
from mixreg.sample.sample import Sample
from mixreg.sample.steps import gaps_of
from mixreg.tables.concomitants import encode_again
from mixreg.tables.rows import Rows


class Chosen(NamedTuple):
    """The rows of a partition that a fit uses."""

    kept: Mask
    source: Source
    tables: dict[str, pd.DataFrame]  # the columns of each argument of `em`
    left_out: LeftOut


@dataclass(frozen=True, eq=False)
class PartitionReader:
    """Reads partitions that hold whole groups."""

    sample: Sample  # without its rows
    given: dict[str, Any]  # the model's offset, weights and groups: column names or numbers
    ids: Levels  # cluster_by, the groups of TwoLevel and cov_groups
    weights: dict[str, str]
    missing: str

    @property
    def levels(self) -> Levels:
        groups = self.given.get("groups")
        return ({} if groups is None else {"groups": [groups]}) | self.ids

    @property
    def nests(self) -> NestReader | None:
        logits = self.sample.membership.nests
        return None if logits is None else NestReader(logits.given)

    @property
    def columns(self) -> list[Hashable]:
        design = self.sample.adapter.design
        encoders = [design.response_encoder, design.encoder]
        encoders += [logit.encoder for logit in self.sample.membership.logits]
        names = [name for encoder in encoders if encoder is not None for name in encoder.variables]
        names += [value for value in self.given.values() if isinstance(value, str)]
        names += [name for group in self.ids.values() for name in group]
        names += [] if self.nests is None else self.nests.column_names() or []
        return list(dict.fromkeys([*names, *self.weights.values()]))

    def choose(self, part: pd.DataFrame) -> Chosen:
        source = new_rows.read(self.sample, Rows.of_frame(part), self.given, True)
        used = new_rows.complete_rows(source)
        source = source.take(used)
        if not used.any():
            return Chosen(used, source, {}, LeftOut())
        tables = self._tables(source.observations.rows)
        required = tables if self.nests is None else self.nests.required(tables)
        kept, left_out = sift_rows(source, required, self.missing)
        used[used] = kept
        tables = {name: table[kept].reset_index(drop=True) for name, table in tables.items()}
        return Chosen(used, source.take(kept), tables, left_out)

    def _tables(self, rows: Rows) -> dict[str, pd.DataFrame]:
        tables = {argument: rows.columns(names, argument) for argument, names in self.ids.items()}
        for argument, name in self.weights.items():
            tables[argument] = weight_column(name, argument, rows)
        if (encoder := self.sample.membership.encoder) is not None:
            tables["concomitant"] = rows.columns(encoder.variables, "concomitant")
        if (logits := self.sample.membership.nests) is not None:
            tables |= NestReader(logits.given).read_again(logits, rows)
        return tables

    def partition(self, chosen: Chosen, number: int) -> Partition:
        """Return the rows in the user's columns, and without their sample weights."""
        source, tables = chosen.source, chosen.tables
        check_values(source)
        grouping, adapter = grouping_of(source, tables, self.nests), source.adapter
        identity = Basis.scaling(np.ones(len(adapter.design.columns)))
        as_given = Encoding((Component(adapter, identity),))
        block = as_given.join(as_given.raw_blocks(source, grouping))
        weights = given_weights(tables, grouping)
        if "freq_weights" in weights:
            block = replace(block, unit_weights=block.weigh_units(weights["freq_weights"]))
        if (encoder := self.sample.membership.encoder) is not None:
            units = unit_concomitants(tables["concomitant"], grouping)
            block = replace(block, concomitants=encode_again(encoder, units).T)
        groups = unit_groups(tables, grouping)
        if (logits := self.sample.membership.nests) is not None:
            block = NestReader(logits.given).with_nests(block, logits, grouping, tables)
            require_whole_nests(grouping, block, weights, {"cov_groups": groups})
        return Partition(number, block, groups, weights.get("sample_weights"), gaps_of(grouping))


@dataclass(frozen=True, eq=False)
class Remote:
    """How to get at the rows of a fit again."""

    frame: Any
    reader: PartitionReader
    route: Route
    n_passes: int
