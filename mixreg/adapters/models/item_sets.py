"""Reading the arguments of `LatentClass`: its items, their weights, `dependent` and `by`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.models.item_tables import GroupsEncoder, ItemTablesAdapter
from mixreg.adapters.models.items import (
    ItemsAdapter,
    LevelsEncoder,
    categorical_types,
    levels_of,
    without_mixed_booleans,
)
from mixreg.adapters.multivariate import observations_of, read_table
from mixreg.arguments import counted, listing, suggestion
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.multivariate.item_tables import UNGROUPED, Table
from mixreg.tables import text
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows, refuse

#: Stands for all items among the keys of `by`.
EVERY_ITEM = object()


def read_latent_class(items: Any, freq_weights: Any, dependent: Any, by: Any) -> Source:
    (rows, grouped), copies = _with_groupings(read_table(items, "items"), by), None
    assert rows.frame is not None
    table, groupings = rows.frame, list(dict.fromkeys(grouped.values()))
    if freq_weights is not None:
        given = rows.values(freq_weights, "freq_weights")
        copies = as_floats(given, "freq_weights")
        text.warn(text.of_numbers("The argument freq_weights", given))
        wrong = ~np.isfinite(copies) | (copies < 0)
        refuse(wrong, rows, "freq_weights is negative, missing or infinite", copies)
        table = table.drop(columns=_column_of_weights(freq_weights, given, table))
    table = table.drop(columns=groupings, errors="ignore")
    levels = tuple(levels_of(column, copies) for _, column in table.items())
    encoder = LevelsEncoder(tuple(table.columns), without_mixed_booleans(levels))
    adapter = ItemsAdapter.of(encoder, frozenset([] if copies is None else ["freq_weights"]))
    adapter = replace(adapter, response_types=categorical_types(table, encoder.levels))
    observations = observations_of(rows, encoder, copies)
    sets = _item_sets(encoder.names, dependent, grouped, groupings)
    if groupings or len(sets) < len(encoder.names):
        groups = _groups_encoder(rows, groupings, copies)
        adapter = ItemTablesAdapter.over(adapter, sets, groups)
        extra = groups.build(rows.frame) if groupings else None
        observations = replace(observations, extra=extra)
    return Source(adapter, observations)


def _column_of_weights(given: Any, copies: pd.Series, table: pd.DataFrame) -> list[Hashable]:
    if isinstance(given, str):
        return [given]
    name = getattr(given, "name", None)
    return [name] if name in table.columns and table[name].tolist() == copies.tolist() else []


def _with_groupings(rows: Rows, by: Any) -> tuple[Rows, dict[Hashable, Hashable]]:
    """Return the rows with a column for each grouping, and its name for each key of `by`."""
    assert rows.frame is not None
    frame, names = rows.frame.copy(deep=False), {}
    wanted = by if isinstance(by, Mapping) else {} if by is None else {EVERY_ITEM: by}
    for item, grouping in wanted.items():
        if pd.api.types.is_scalar(grouping):
            if grouping not in rows.frame.columns:
                raise InputError(
                    f"by names the column {grouping!r}, which is not in items."
                    f"{suggestion(grouping, rows.frame.columns)} Include it there, or pass its "
                    "values as a Series."
                )
            names[item] = grouping
            continue
        if isinstance(grouping, list | tuple) and len(grouping) != len(rows):
            raise InputError(
                f"by has {len(grouping):,} values, but there are {len(rows):,} rows. Give one "
                "grouping, or a dict such as {'a': 'sex', 'b': 'region'}."
            )
        values, name = rows.values(grouping, "by"), getattr(grouping, "name", None)
        names[item] = name = "group" if name in (None, "") else name
        if name not in frame.columns:
            frame[name] = values.set_axis(frame.index)
        elif not values.astype(object).equals(frame[name].reset_index(drop=True).astype(object)):
            raise InputError(
                f"A grouping of by is called {name!r}, and so is another column with other "
                "values. Pass it as a Series with a name of its own."
            )
    return replace(rows, frame=frame), names


def _groups_encoder(rows: Rows, names: Sequence[Hashable], copies: Floats | None) -> GroupsEncoder:
    assert rows.frame is not None
    levels = []
    for name in names:
        column = rows.frame[name]
        if (gaps := column.isna().to_numpy()).any():
            raise InputError(
                f"The grouping {name!r} is missing in {counted(gaps.sum(), 'row')} (first: "
                f"{listing(rows.labels[gaps][:1])}). Leave those rows out, or make them a group."
            )
        try:
            levels.append(levels_of(column, copies))
        except InputError as error:
            raise InputError(
                f"The grouping {name!r} must hold a few groups, as text, whole numbers or a "
                "categorical. Cut a measurement into bands, or give it to em() as a concomitant."
            ) from error
    return GroupsEncoder(tuple(names), tuple(levels))


def _item_sets(
    items: Sequence[Hashable],
    dependent: Any,
    by: Mapping[Hashable, Hashable],
    groupings: Sequence[Hashable],
) -> list[Table]:
    """Return each set of dependent items, and each other item alone, in the order of the items."""
    joint = _dependent(items, dependent)
    for key in by:
        if key is not EVERY_ITEM:
            _position(key, items, "by")
    alone = [(j,) for j in range(len(items)) if not any(j in one for one in joint)]
    sets = []
    for one in sorted(joint + alone, key=min):
        own = {by.get(items[j], by.get(EVERY_ITEM)) for j in one}
        if len(own) > 1:
            raise InputError(
                f"The dependent items {listing([items[j] for j in one])} have one table, so by "
                "must give them all the same grouping."
            )
        name = own.pop()
        sets.append(Table(one, UNGROUPED if name is None else groupings.index(name)))
    return sets


def _dependent(items: Sequence[Hashable], given: Any) -> list[tuple[int, ...]]:
    sets = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(one, list | tuple | pd.Index) and len(one) > 1 for one in sets):
        raise InputError(
            "dependent must be a list of tuples of at least two items, such as [('a', 'b')], "
            f"not {given!r}."
        )
    joint = [tuple(_position(item, items, "dependent") for item in one) for one in sets]
    used = [j for one in joint for j in one]
    if twice := sorted({j for j in used if used.count(j) > 1}):
        raise InputError(
            f"dependent names {listing([items[j] for j in twice])} more than once, but an item "
            "can be in only one joint table. Merge the tuples that share it."
        )
    return joint


def _position(item: Any, items: Sequence[Hashable], argument: str) -> int:
    if not isinstance(item, Hashable) or item not in items:
        raise InputError(
            f"{argument} names {item!r}, which is not an item.{suggestion(item, items)} The items "
            f"are {listing(items)}; a grouping or a column of weights is none."
        )
    return items.index(item)
