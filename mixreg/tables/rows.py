"""Matching outside values to the rows of a model."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arguments import counted, listing, suggestion
from mixreg.arrays import Floats, Indices, Mask
from mixreg.errors import InputError
from mixreg.tables.frames import as_frame, from_polars, is_polars

#: Says whether a table's rows are the model's, in order, or None if its columns cannot tell.
OrderCheck = Callable[[pd.DataFrame], bool | None]


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that a model uses, among those it was given."""

    labels: pd.Index
    n_given: int
    positions: Indices | None = None  # among the rows given; None when all are used
    labelled: bool = True  # whether `labels` are the user's own
    frame: pd.DataFrame | None = None  # all rows given, as the user's table is now
    order_check: OrderCheck | None = None
    parent: "tuple[Rows, Mask] | None" = None  # the rows that these were chosen from
    lost_columns: str = ""  # why `frame` may lack columns of the user's table
    #: Whether `data=` can bring other columns. It cannot while a model is being built.
    takes_data: bool = True

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, labelled: bool = True) -> "Rows":
        return cls(frame.index, len(frame), labelled=labelled, frame=frame)

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, kept: Mask) -> "Rows":
        positions = np.flatnonzero(kept) if self.positions is None else self.positions[kept]
        return replace(self, labels=self.labels[kept], positions=positions, parent=(self, kept))

    def _by_length(self, length: int, argument: str) -> Any:
        if length == len(self):
            return slice(None)
        if length == self.n_given:
            return self.positions
        dropped = "" if self.positions is None else f" ({self.n_given:,} before it dropped some)"
        raise InputError(
            f"{argument} has {length:,} rows, but the model has {len(self):,}{dropped}. "
            "Give one value for each row, or the name of a column."
        )

    def _by_index(self, index: pd.Index) -> Any:
        """Return where the model's rows are in `index`, or None if that is not certain."""
        if index.equals(self.labels):
            return slice(None)
        if len(index) == self.n_given != len(self) and index[self.positions].equals(self.labels):
            return self.positions
        if index.is_unique and self.labels.is_unique and index.nlevels == self.labels.nlevels:
            found = index.get_indexer(self.labels)
            return found if (found >= 0).all() else None
        return None

    def _locate(self, values: Any, labelled: bool, argument: str) -> Any:
        if not (labelled and self.labelled):
            return self._by_length(len(values), argument)
        where = self._by_index(values.index)
        if where is None:
            raise InputError(
                f"The index of {argument} does not identify the model's rows: labels are missing "
                "or repeated. Give it the index of the model's data, or pass a plain array in "
                "the order of the model's rows."
            )
        return where

    @cached_property
    def own_table(self) -> pd.DataFrame | None:
        """The used rows of the model's frame, or None if they can no longer be found."""
        if self.parent is not None:
            table = self.parent[0].own_table
            return None if table is None else table[self.parent[1]]
        if self.frame is None:
            return None
        candidates = [self._by_index(self.frame.index)]
        if len(self.frame) == self.n_given:  # the index may have been replaced
            candidates.append(slice(None) if self.positions is None else self.positions)
        tables = (self.frame.iloc[where] for where in candidates if where is not None)
        order_check = self.order_check or (lambda table: None)
        return next((table for table in tables if order_check(table) is not False), None)

    def outside_table(self, table: Any, argument: str) -> pd.DataFrame:
        """Return the model's rows of a table that the user passed."""
        frame = as_frame(table, argument)
        labelled = isinstance(table, pd.DataFrame)
        found = frame.iloc[self._locate(frame, labelled, argument)]
        if self.order_check is not None and self.order_check(found) is False:
            raise InputError(
                f"{argument} holds the model's variables, but with other values or in another "
                "order. Pass the table that the model was built from, or only the extra columns."
            )
        self._refuse_if_from_edited_frame(frame, labelled, argument)
        return found

    def columns(
        self, names: Sequence[Hashable], argument: str, outside: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Look columns up in `outside`, and then in the model's own frame."""
        found = {}
        for name in names:
            if outside is not None and name in outside.columns:
                table = outside
            elif self.frame is not None and name in self.frame.columns:
                if (table := self.own_table) is None:
                    raise InputError(_EDITED.format(f"the column {name!r} in {argument}"))
            else:
                raise InputError(self._unknown(name, argument, outside))
            if table[name].ndim > 1:
                raise InputError(f"Several columns are named {name!r}. Rename all but one.")
            found[name] = table[name].reset_index(drop=True)
        return pd.DataFrame(found, index=pd.RangeIndex(len(self)))

    def column_names(self, outside: pd.DataFrame | None = None) -> list[Hashable]:
        tables = [table for table in (outside, self.frame) if table is not None]
        return list(dict.fromkeys(name for table in tables for name in table.columns))

    def _unknown(self, name: Hashable, argument: str, outside: pd.DataFrame | None) -> str:
        known = self.column_names(outside)
        if not known:
            return (
                f"{argument} names the column {name!r}, but a model built from arrays keeps no "
                "table. Pass the table as data=."
            )
        if self.lost_columns and outside is None:
            return (
                f"{argument} names the column {name!r}, which the model has not kept."
                f"{suggestion(name, known)} {self.lost_columns}"
            )
        others = "; pass others with data=" if self.takes_data else ""
        return (
            f"{argument} names the column {name!r}, which is not in the data."
            f"{suggestion(name, known)} The columns are {listing(known)}{others}."
        )

    def values(self, value: Any, argument: str, outside: pd.DataFrame | None = None) -> pd.Series:
        """Return one value for each used row, from a column name, an array or a Series."""
        if isinstance(value, str):
            return self.columns([value], argument, outside)[value]
        labelled = isinstance(value, pd.Series)
        series = _as_series(value, argument)
        self._refuse_if_from_edited_frame(series.to_frame(), labelled, argument)
        return series.iloc[self._locate(series, labelled, argument)].reset_index(drop=True)

    def _refuse_if_from_edited_frame(
        self, table: pd.DataFrame, labelled: bool, argument: str
    ) -> None:
        """Refuse columns that were taken from the model's frame after its rows had moved."""
        frame = self.frame
        if self.parent is not None:
            return self.parent[0]._refuse_if_from_edited_frame(table, labelled, argument)
        if frame is None or self.order_check is None or len(table) != len(frame):
            return
        if labelled and self.labelled and self.own_table is not None:
            return
        if not _share_a_column(frame, table):
            return
        own = self.own_table
        where = slice(None) if self.positions is None else self.positions
        if own is None or len(frame) != self.n_given or not own.index.equals(frame.index[where]):
            raise InputError(_EDITED.format(argument))


def _share_a_column(frame: pd.DataFrame, table: pd.DataFrame) -> bool:
    """Say whether a column that varies is in both tables, whatever its name and index."""

    def start(column: pd.Series) -> str:  # as text, so that gaps match
        return str(column.iloc[:20].tolist())

    by_start = defaultdict(list)
    for _, column in table.items():
        if pd.api.types.is_hashable(column.iloc[0]):  # not a column of lists
            by_start[start(column)].append(column)
    for _, own in frame.items():
        for column in by_start[start(own)]:
            codes = pd.factorize(column)[0]
            if codes.any() and np.array_equal(codes, pd.factorize(own)[0]):
                return True
    return False


def _as_series(value: Any, argument: str) -> pd.Series:
    if isinstance(value, pd.MultiIndex):
        return pd.Series(value.to_flat_index())
    shape = np.shape(np.array(value, dtype=object) if isinstance(value, list | tuple) else value)
    if len(shape) != 1 or (isinstance(value, list | tuple) and any(map(np.ndim, value[:1]))):
        raise InputError(
            f"{argument} must be a column name or one value for each row, "
            f"not a {type(value).__name__} of shape {shape}."
        )
    return from_polars(value) if is_polars(value) else pd.Series(value)


_EDITED = (
    "The model's data frame was reordered or edited after the model was built, so {} cannot be "
    "matched to its rows. Build the one-class model again from the frame as it is now."
)


def refuse(
    bad: Mask,
    rows: Rows,
    what: str,
    values: Floats,
    remedy: str = "Correct those rows or leave them out.",
) -> None:
    if bad.any():
        raise InputError(
            f"{what} in {counted(bad.sum(), 'row')} (first: {values[bad][0]:g} in row "
            f"{listing(rows.labels[bad][:1])}). {remedy}"
        )
