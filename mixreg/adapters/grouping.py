"""Sorting rows so that each stratum and each unit is a run."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, Source
from mixreg.arguments import counted, listing
from mixreg.arrays import Array, Floats, Indices, Mask
from mixreg.data.blocks import Block, bounds_of, members_of
from mixreg.errors import InputError
from mixreg.tables.matching import index_of
from mixreg.tables.rows import Rows


def id_columns(value: Any, argument: str, rows: Rows, outside: pd.DataFrame | None) -> pd.DataFrame:
    """Return the columns whose combination identifies a group."""
    names = id_names(value, len(rows))
    if names is not None:
        return rows.columns(names, argument, outside)
    if isinstance(value, pd.DataFrame):
        return pd.concat([rows.values(value[name], argument) for name in value.columns], axis=1)
    return rows.values(value, argument, outside).to_frame(getattr(value, "name", None) or argument)


def id_names(value: Any, n_rows: int) -> list[Hashable] | None:
    """Return the column names that `value` is, or None if it holds the ids themselves."""
    if isinstance(value, str):
        return [value]
    is_list = isinstance(value, list | tuple) and 0 < len(value) < n_rows
    if is_list and all(isinstance(name, str) for name in value) and len(set(value)) == len(value):
        return list(value)
    return None


def codes_of(ids: pd.DataFrame) -> Indices:
    """Number the groups in order of appearance, with -1 where an id is missing."""
    codes = pd.factorize(ids.iloc[:, 0])[0]
    for position in range(1, ids.shape[1]):
        more = pd.factorize(ids.iloc[:, position])[0]
        combined = np.where((codes < 0) | (more < 0), np.nan, codes * (more.max() + 1.0) + more)
        codes = pd.factorize(combined)[0]
    return codes


def touched(codes: Indices, rows: Mask) -> Mask:
    """Extend a choice of rows to all rows of their groups."""
    return rows | np.isin(codes, codes[rows & (codes >= 0)])


@dataclass(frozen=True, eq=False)
class Grouping:
    """How the rows of a block relate to the user's."""

    index: pd.Index  # of the rows, in the user's order
    order: Indices | None = None  # the user's row behind each row of the block
    row_bounds: Indices | None = None
    unit_bounds: Indices | None = None
    unit_ids: pd.DataFrame | None = None  # what identifies each unit, if it is more than a row
    stratum_noun: str = "group"
    # Under `membership=`:
    opens: Mask | None = None  # the units with which a series or a group begins
    nest_ids: pd.DataFrame | None = None
    nest_noun: str = ""
    times: pd.Series | None = None  # of each unit

    @classmethod
    def of(cls, source: Source, ids: pd.DataFrame | None) -> "Grouping":
        index, strata = source.observations.rows.labels, source.observations.strata
        noun = source.adapter.stratum_noun
        if ids is None and strata is None:
            return cls(index)
        stratum_codes = None if strata is None else pd.factorize(strata)[0]
        if ids is None:
            ids, unit_codes, clustered = pd.DataFrame({"group": strata}), stratum_codes, False
        else:
            unit_codes, clustered = codes_of(ids), True
        assert unit_codes is not None
        keys = [unit_codes] if stratum_codes is None else [stratum_codes, unit_codes]
        is_sorted = all((np.diff(key) >= 0).all() for key in keys)
        order = None if is_sorted else np.lexsort(keys)
        unit_starts = bounds_of(np.bincount(unit_codes))
        row_bounds, unit_bounds = None, unit_starts
        if stratum_codes is not None and strata is not None:
            _refuse_crossing(stratum_codes, unit_codes, strata, noun)
            arranged = stratum_codes if order is None else stratum_codes[order]
            row_bounds = np.flatnonzero(np.diff(arranged, prepend=-1, append=-1))
            unit_bounds = np.searchsorted(row_bounds, unit_starts)
        firsts = unit_starts[:-1] if order is None else order[unit_starts[:-1]]
        clusters = unit_bounds if clustered else None
        return cls(index, order, row_bounds, clusters, ids.iloc[firsts], noun)

    @property
    def unit_noun(self) -> str:
        if self.unit_bounds is not None:
            return "cluster"
        return "row" if self.row_bounds is None else self.stratum_noun

    def with_units(self, units: Indices) -> "Grouping":
        """Return the grouping with its units in another order."""
        if (np.diff(units) == 1).all():
            return self
        obs, unit_bounds = _reordered(units, self.unit_bounds)
        rows, row_bounds = _reordered(obs, self.row_bounds)
        return replace(
            self,
            order=rows if self.order is None else self.order[rows],
            row_bounds=row_bounds,
            unit_bounds=unit_bounds,
            unit_ids=None if self.unit_ids is None else self.unit_ids.iloc[units],
        )

    def arrange(self, values: Any) -> Any:
        """Put values with the user's rows down into the block's order."""
        return values if values is None or self.order is None else values[self.order]

    def restore(self, values: Array) -> Array:
        """Put values with the block's rows along the last axis into the user's order."""
        if self.order is None:
            return values
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored

    @cached_property
    def unit_starts(self) -> Indices | None:
        """Where each unit begins among the block's rows, or None if a unit is a row."""
        if self.unit_bounds is None or self.row_bounds is None:
            return self.row_bounds if self.unit_bounds is None else self.unit_bounds
        return self.row_bounds[self.unit_bounds]

    @cached_property
    def first_rows(self) -> Indices | slice:
        """The user's first row of each unit."""
        if self.unit_starts is None:
            return slice(None) if self.order is None else self.order
        return self.unit_starts[:-1] if self.order is None else self.order[self.unit_starts[:-1]]

    @cached_property
    def unit_of_row(self) -> Indices:
        """The unit of each of the user's rows."""
        if self.unit_starts is None:
            return self.restore(np.arange(len(self.index)))
        lengths = np.diff(self.unit_starts)
        return self.restore(np.repeat(np.arange(len(lengths)), lengths))

    @cached_property
    def unit_index(self) -> pd.Index:
        return self.index[self.first_rows] if self.unit_ids is None else index_of(self.unit_ids)

    @cached_property
    def nest_index(self) -> pd.Index:
        if self.opens is None:
            return self.unit_index
        if self.nest_ids is None:
            return pd.RangeIndex(1, self.opens.sum() + 1, name=self.nest_noun)
        return index_of(self.nest_ids)

    def whole_nests(self, units: Mask) -> Mask:
        """Extend a choice of units to all units of their nests."""
        return units if self.opens is None else touched(np.cumsum(self.opens), units)

    def per_nest(self, values: pd.Series, what: str, remedy: str) -> None:
        """Refuse values of the units that vary within a nest."""
        assert self.opens is not None
        changes = (np.diff(pd.factorize(values)[0], prepend=-1) != 0) & ~self.opens
        if len(varies := np.unique((np.cumsum(self.opens) - 1)[changes])):
            raise InputError(
                f"{what} varies within {counted(len(varies), self.nest_noun)} (first: "
                f"{listing(self.nest_index[varies[:1]])}). {remedy}."
            )

    def per_unit(self, values: pd.Series, what: str, remedy: str) -> pd.Series:
        """Return each unit's one value, from a value for each of the user's rows."""
        if self.unit_starts is None:
            return values if self.order is None else values.iloc[self.order].reset_index(drop=True)
        codes = pd.factorize(values)[0]
        varies = np.unique(self.unit_of_row[codes != codes[self.first_rows][self.unit_of_row]])
        if len(varies):
            kind = self.unit_noun
            raise InputError(
                f"{what} varies within {counted(len(varies), kind)} (first: "
                f"{listing(self.unit_index[varies[:1]])}). A {kind} has one class, so {remedy}."
            )
        return values.iloc[self.first_rows].reset_index(drop=True)

    def block(self, observations: Observations, design: Floats) -> Block:
        response, copies = self.arrange(observations.response), self.arrange(observations.copies)
        extra = self.arrange(observations.extra)
        if copies is not None and self.row_bounds is not None:  # they are those of whole groups
            copies = copies[self.row_bounds[:-1]]
        if response is None:  # one positive in each stratum, for predictions that need a count
            response = np.zeros(len(self.index))
            response[[] if self.row_bounds is None else self.row_bounds[:-1]] = 1.0
        return Block(
            design,
            np.ascontiguousarray(response.T),
            self.arrange(observations.offset),
            self.arrange(observations.size),
            row_bounds=self.row_bounds,
            unit_bounds=self.unit_bounds,
            repeats=None if self.unit_bounds is None else copies,
            unit_weights=copies if self.unit_bounds is None else None,
            extra=None if extra is None else np.ascontiguousarray(extra.T),
        )


def _reordered(groups: Indices, bounds: Indices | None) -> tuple[Indices, Indices | None]:
    """Return the members of the groups in this order, and the groups' new bounds."""
    if bounds is None:
        return groups, None
    return members_of(groups, bounds), bounds_of(np.diff(bounds)[groups])


def _refuse_crossing(strata: Indices, units: Indices, labels: Array, noun: str) -> None:
    unit_of_stratum = np.empty(strata.max() + 1, dtype=np.intp)
    unit_of_stratum[strata] = units
    crossing = unit_of_stratum[strata] != units
    if crossing.any():
        count = len(np.unique(strata[crossing]))
        raise InputError(
            f"{counted(count, noun)} (first: {listing(labels[crossing][:1])}) "
            f"would be split between clusters of cluster_by. If {noun}s are numbered within "
            "each person, give the model groups that are unique across people."
        )
