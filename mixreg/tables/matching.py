"""The rows of several models, matched by their index or by the ids of their units."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg.arguments import listing
from mixreg.arrays import Indices
from mixreg.errors import InputError
from mixreg.tables.frames import as_frame
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class MergedRows(Rows):
    """Rows that no table of the user's has in this order, so only labels can find them."""

    def _by_length(self, length: int, argument: str) -> Any:
        raise InputError(
            f"The parts of the Joint come from different tables, so {argument} cannot be matched "
            "to them by position. Pass a column name, or pandas values with an index."
        )

    def _unknown(self, name: Hashable, argument: str, outside: pd.DataFrame | None) -> str:
        return (
            f"{super()._unknown(name, argument, outside)} A Joint has only the columns in which "
            "its tables agree, and that have one value for each unit."
        )


@dataclass(frozen=True, eq=False)
class UnitRows(MergedRows):
    """One row for each unit, labelled by its id. The index of a table of rows is no such label."""

    def _locate(self, values: Any, labelled: bool, argument: str) -> Any:
        if labelled and values.index.names != self.labels.names:
            ids = listing(self.labels.names)
            raise InputError(
                f"The parts of the Joint are matched by {ids}, which {argument} lacks. Pass a "
                f"column name, a table that holds {ids}, or values with {ids} as their index."
            )
        return super()._locate(values, labelled, argument)

    def outside_table(self, table: Any, argument: str) -> pd.DataFrame:
        frame = as_frame(table, argument)
        if (ids := named_ids(frame, self.labels.names)) is None:
            return super().outside_table(table, argument)
        return _by_unit(frame, self.labels.get_indexer(index_of(ids)), self.labels)


class Match(NamedTuple):
    rows: Rows  # of all parts together, with the columns of their tables
    places: list[Indices]  # for each part, where its rows are among those
    ids: pd.DataFrame | None = None  # of each row's unit


def named_ids(table: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame | None:
    """Return the columns or index levels of these names, if the table has them all."""
    if not all(name in table.columns or name in table.index.names for name in names):
        return None
    columns = (
        table[name] if name in table else table.index.get_level_values(name) for name in names
    )
    return pd.DataFrame({name: one.array for name, one in zip(names, columns, strict=True)})


def index_of(ids: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(ids) if ids.shape[1] > 1 else pd.Index(ids.iloc[:, 0])


def match_rows(parts: Mapping[str, Rows]) -> Match:
    """Match rows that are units themselves, by their labels."""
    if (found := _union(list(parts.values()))) is None:
        unnamed = [name for name, rows in parts.items() if not rows.labelled]
        repeated = [name for name, rows in parts.items() if not rows.labels.is_unique]
        cause = "their indexes have different levels"
        if unnamed:
            cause = f"{unnamed[0]!r} was built from arrays, and they differ in length"
        elif repeated:
            cause = f"the index of {repeated[0]!r} repeats labels"
        raise InputError(
            f"The parts cannot be matched by unit: {cause}. Build them from tables whose index "
            "identifies the unit, or pass the id as cluster_by."
        )
    _refuse_renumbered(parts, found.places)
    return _with_columns(found, list(parts.values()))


def match_units(parts: Sequence[Rows], ids: Sequence[pd.DataFrame]) -> Match:
    """Match rows by their units. Parts of one table keep its rows; others get one for each."""
    stacked = pd.concat(ids, ignore_index=True)
    codes, labels = pd.factorize(index_of(stacked))
    own = np.split(codes, np.cumsum([len(rows) for rows in parts])[:-1])
    if (found := _union(parts)) is not None and not isolated(found.places):
        places = np.concatenate(found.places)
        first = np.unique(places, return_index=True)[1]
        if (codes[first][places] == codes).all():
            of_rows = stacked.iloc[first].set_axis(found.rows.labels)
            return _with_columns(found._replace(ids=of_rows), parts)
    labels, tables = labels.set_names(list(stacked.columns)), []
    for rows, units in zip(parts, own, strict=True):
        if rows.frame is None or (table := rows.own_table) is None:
            continue
        # The rows that a model dropped may hold the only values of a unit that it lacks.
        if (all_ids := named_ids(rows.frame, labels.names)) is not None:
            table, units = rows.frame, labels.get_indexer(index_of(all_ids))
        tables.append(_by_unit(table, units, labels))
    rows = UnitRows(labels, len(labels), frame=_merged(tables, labels))
    return Match(rows, own, labels.to_frame())


def isolated(places: Sequence[Indices]) -> list[int]:
    """Return the parts that share no place with any other."""
    distinct = [np.unique(own) for own in places]
    counts = np.bincount(np.concatenate(distinct))
    return [j for j, own in enumerate(distinct) if len(places) > 1 and (counts[own] == 1).all()]


def _union(parts: Sequence[Rows]) -> Match | None:
    if (found := _by_position(parts)) is not None:
        return found
    if not all(rows.labelled and rows.labels.is_unique for rows in parts):
        return None
    if len({rows.labels.nlevels for rows in parts}) > 1:
        return None
    longest = max(parts, key=len)
    labels = longest.labels.append([rows.labels for rows in parts]).unique()
    whole = Rows(longest.labels, longest.n_given, longest.positions)
    if len(labels) > len(longest):
        if all(rows.labels.is_monotonic_increasing for rows in parts):
            with suppress(TypeError):
                labels = labels.sort_values()
        whole = MergedRows(labels, len(labels))
    return Match(whole, [whole.labels.get_indexer(rows.labels) for rows in parts])


def _by_position(parts: Sequence[Rows]) -> Match | None:
    """Match models that were given the same rows, of which each may have dropped some."""
    n_given = parts[0].n_given
    if any(rows.n_given != n_given for rows in parts):
        return None
    own = [np.arange(n_given) if rows.positions is None else rows.positions for rows in parts]
    positions = np.unique(np.concatenate(own))
    places = [np.searchsorted(positions, one) for one in own]
    whole = Rows(
        pd.Index(positions), n_given, None if len(positions) == n_given else positions, False
    )
    if not (named := [j for j, rows in enumerate(parts) if rows.labelled]):
        return Match(whole, places)
    stacked = parts[named[0]].labels.append([parts[j].labels for j in named[1:]])
    covered, first, inverse = np.unique(
        np.concatenate([places[j] for j in named]), return_index=True, return_inverse=True
    )
    labels = stacked[first]
    if not labels[inverse].equals(stacked):
        return None
    if not labels.is_unique and all(parts[j].labels.is_unique for j in named):
        return None
    if len(covered) == len(positions):
        whole = replace(whole, labels=labels, labelled=True)
    return Match(whole, places)


def _refuse_renumbered(parts: Mapping[str, Rows], places: Sequence[Indices]) -> None:
    """After reset_index, equal labels are different rows, which the tables' columns give away."""
    tables = [
        (name, rows.own_table.set_axis(own))
        for (name, rows), own in zip(parts.items(), places, strict=True)
        if rows.own_table is not None and rows.labels.names == [None]
    ]
    for j, (name, table) in enumerate(tables):
        for other_name, other in tables[:j]:
            shared = table.index.intersection(other.index)
            ours, theirs = (_named_once(one).loc[shared] for one in (table, other))
            names = [one for one in ours if one in theirs and not _is_constant(ours[one])]
            if names and not any(_agree(ours[one], theirs[one]) for one in names):
                raise InputError(
                    f"The parts cannot be matched by unit: the tables of {other_name!r} and "
                    f"{name!r} differ in {listing(names, 3)} at the same labels, as after "
                    "reset_index. Make the id their index, or pass it as cluster_by."
                )


def _with_columns(found: Match, parts: Sequence[Rows]) -> Match:
    whole, tables = found.rows, []
    for rows, places in zip(parts, found.places, strict=True):
        if rows.frame is None or (table := rows.own_table) is None:
            continue
        if (
            len(rows) < len(whole)
            and rows.frame.index.is_unique
            and whole.labelled == rows.labelled
        ):
            # The rows that this model dropped have columns too.
            places = (
                whole.labels.get_indexer(rows.frame.index) if whole.labels.is_unique else places
            )
            table = rows.frame if whole.labels.is_unique else table
        tables.append(table[places >= 0].set_axis(places[places >= 0]))
    return found._replace(rows=replace(whole, frame=_merged(tables, whole.labels, True)))


def _by_unit(table: pd.DataFrame, units: Indices, labels: pd.Index) -> pd.DataFrame:
    """Return the columns that have one value in each unit. `units` is -1 for rows of others."""
    table, units, columns = _named_once(table)[units >= 0], units[units >= 0], {}
    for name, column in table.items():
        column = column.set_axis(units).dropna()
        firsts = column[~column.index.duplicated()]
        if _agree(column, firsts.loc[column.index]):
            columns[name] = firsts.reindex(range(len(labels)))
    return pd.DataFrame(columns, pd.RangeIndex(len(labels))).set_axis(labels)


def _merged(tables: Sequence[pd.DataFrame], labels: pd.Index, placed: bool = False) -> pd.DataFrame:
    """Return the columns in which tables agree. If `placed`, their index holds row numbers."""
    found: dict[Hashable, pd.Series | None] = {}
    for table in tables:
        for name, column in _named_once(table if placed else table.reset_index(drop=True)).items():
            new = column.dropna()
            if (old := found.setdefault(name, new)) is None or old is new:
                continue
            known = new.index.isin(old.index)
            if not _agree(old.loc[new.index[known]], new[known]):
                found[name] = None
            elif not known.all():
                found[name] = pd.concat([old, new[~known]])
    index = pd.RangeIndex(len(labels))
    columns = {name: one.reindex(index) for name, one in found.items() if one is not None}
    return pd.DataFrame(columns, index).set_axis(labels)


def _named_once(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~table.columns.duplicated(keep=False)]


def _is_constant(column: pd.Series) -> bool:
    return _agree(column[1:], column[:-1])


def _agree(one: pd.Series, two: pd.Series) -> bool:
    """Say whether two columns are equal, row by row, wherever both have a value."""
    both = one.notna().to_numpy() & two.notna().to_numpy()
    try:
        return bool((one[both].to_numpy() == two[both].to_numpy()).all())
    except (TypeError, ValueError):  # cells that hold arrays
        return False
