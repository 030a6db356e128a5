"""The rows of a saved fit: the user's table cut down to the columns that were used."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from mixreg.adapters.base import Source, parts_within
from mixreg.adapters.grouping import id_names
from mixreg.adapters.models.censoring import SortedRows
from mixreg.adapters.row_order import is_unshuffled, with_order_check
from mixreg.adapters.side_columns import SideColumns
from mixreg.fitting.options import Options
from mixreg.fitting.update import PER_ROW
from mixreg.sample.nests import NestReader
from mixreg.sample.sample import Sample
from mixreg.storage.forms import Form
from mixreg.tables.encoders import ColumnEncoder, Encoder, FormulaEncoder
from mixreg.tables.frames import as_frame
from mixreg.tables.matching import MergedRows, UnitRows
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class SettledRows(Rows):
    """Rows whose frame holds just the used ones, out of reach of the user's edits."""

    @cached_property
    def own_table(self) -> pd.DataFrame | None:
        return self.frame if self.parent is None else super().own_table

    def _refuse_if_from_edited_frame(self, table: Any, labelled: bool, argument: str) -> None:
        pass


def _form(tag: str, kind: type[Rows]) -> Form:
    def split(rows: Rows) -> dict[str, Any]:
        return {
            key: getattr(rows, key) for key in ("labels", "n_given", "positions", "labelled")
        } | {"table": rows.frame}

    def join(labels: Any, n_given: int, positions: Any, labelled: bool, table: Any) -> Rows:
        return kind(labels, n_given, positions, labelled, table)

    return Form(tag, kind, split, join)


ROW_FORMS = (
    _form("rows", SettledRows),
    _form("rows.censored", SortedRows),
    _form("rows.given", Rows),
    _form("rows.merged", MergedRows),
    _form("rows.units", UnitRows),
)


def _columns_read(readers: Any) -> Iterator[Hashable]:
    for part in parts_within(readers):
        if isinstance(part, Encoder):
            yield from part.variables
        elif isinstance(part, SideColumns):
            yield from (key for kind, key in part.origins if kind == "table")
            yield from (key[0] for kind, key in part.origins if kind == "level")


class Trimmer:
    """Cuts tables down to the columns that the formulas and the arguments name."""

    def __init__(self, source: Source, sample: Sample, options: Options) -> None:
        self._rows, self._is_joint = source.observations.rows, bool(source.factors)
        readers = (*(model.adapter for model in source.models), sample.membership.encoder)
        self._names = set(_columns_read(readers))
        if (logits := sample.membership.nests) is not None:
            self._names.update(logits.variables, NestReader(logits.given).column_names() or ())
        for name in (*PER_ROW, "start"):
            self._names.update(id_names(getattr(options, name), len(self._rows)) or ())
        self._settled: dict[int, Rows] = {}

    def table(self, table: pd.DataFrame | None) -> pd.DataFrame | None:
        if table is None:
            return None
        return table.loc[:, [name in self._names for name in table.columns]]

    def _part(self, part: Source) -> Source:
        """The rows that one part of a `Joint` dropped may hold the concomitants of another's."""
        rows = part.observations.rows
        if type(rows) is not Rows or rows.own_table is None:
            return self.source(part)
        kept = Rows(
            rows.labels, rows.n_given, rows.positions, rows.labelled, self.table(rows.frame)
        )
        return replace(part, observations=replace(part.observations, rows=kept))

    def source(self, source: Source) -> Source:
        if source.factors:
            parts = tuple(map(self._part, source.factors))
            return replace(source, observations=parts[source.leader].observations, factors=parts)
        rows = source.observations.rows
        if id(rows) not in self._settled:
            kind = type(rows) if isinstance(rows, SortedRows | MergedRows) else SettledRows
            table = self.table(rows.own_table)
            table = None if table is None else table.set_axis(rows.labels)
            self._settled[id(rows)] = kind(
                rows.labels, rows.n_given, rows.positions, rows.labelled, table
            )
        observations = replace(source.observations, rows=self._settled[id(rows)])
        return replace(
            source, observations=observations, parts=tuple(map(self.source, source.parts))
        )

    def options(self, options: Options) -> Options:
        if isinstance(given := options.concomitant, Mapping):
            given = {**given, "data": self._outside(given.get("data"))}
        return replace(options, data=self._outside(options.data), concomitant=given)

    def _outside(self, table: Any) -> Any:
        if table is None:
            return None
        if self._is_joint:  # it has no rows of its own to put the table on
            kept = self.table(as_frame(table, "data"))
            assert kept is not None
            is_labelled = isinstance(table, pd.DataFrame)
            return kept if is_labelled else {name: one.to_numpy() for name, one in kept.items()}
        return self.table(self._rows.outside_table(table, "data").set_axis(self._rows.labels))


def with_order_checks(source: Source) -> Source:
    """Let loaded rows check the order of a table again."""
    if source.factors:
        parts = tuple(map(with_order_checks, source.factors))
        return replace(source, observations=parts[source.leader].observations, factors=parts)
    observations, encoder = source.observations, source.adapter.design.encoder
    rows = observations.rows
    # A term such as I(x - x.mean()) cannot be reproduced without the rows that were dropped.
    if isinstance(encoder, FormulaEncoder):
        by_arrays = rows.frame is not None and not encoder.findings.get("depends")
    else:
        by_arrays = rows.frame is None or isinstance(encoder, ColumnEncoder)
    if by_arrays:
        observations = with_order_check(source.adapter, observations)
    elif rows.frame is not None and not isinstance(rows, MergedRows):
        order_check = partial(is_unshuffled, rows.frame)
        observations = replace(observations, rows=replace(rows, order_check=order_check))
    return replace(
        source, observations=observations, parts=tuple(map(with_order_checks, source.parts))
    )
