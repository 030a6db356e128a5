"""Outside variables, with one value for each unit of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import id_names
from mixreg.errors import InputError
from mixreg.sample.sample import Sample


def unit_columns(
    sample: Sample, columns: Any, data: Any, argument: str, remedy: str
) -> dict[Any, pd.Series]:
    """Return one value for each unit, from names, a vector or a table."""
    rows, grouping, members = sample.observations.rows, sample.grouping, sample.membership.table
    columns = list(columns) if isinstance(columns, pd.Index) else columns
    if isinstance(columns, pd.Series):
        columns = columns.to_frame("value" if columns.name is None else columns.name)
    names = id_names(columns, len(rows))
    if data is not None and names is None:
        raise InputError("With data=, columns must be the names of its columns, not their values.")
    if names is not None:
        table = pd.DataFrame(index=pd.RangeIndex(len(rows)))
        outside = pd.DataFrame() if data is None else for_rows(data, "data", sample)
        for name in names:
            if name in outside.columns:
                table[name] = rows.columns([name], argument, outside)[name]
            elif members is not None and name in members.columns:
                table[name] = members[name].iloc[grouping.unit_of_row].reset_index(drop=True)
            else:
                table[name] = rows.columns([name], argument, sample.outside)[name]
    elif isinstance(columns, list | tuple | np.ndarray) and np.ndim(columns) == 1:
        table = rows.values(columns, "columns").to_frame("value")
    else:
        table = for_rows(columns, "columns", sample)
    if table.empty or table.columns.has_duplicates:
        raise InputError("columns must hold at least one variable, and each name only once.")
    return {
        name: grouping.per_unit(_filled(column, sample), f"The column {name!r}", remedy)
        for name, column in table.items()
    }


def for_rows(table: Any, argument: str, sample: Sample) -> pd.DataFrame:
    if _is_by_unit(table, sample):
        return table.reindex(sample.grouping.unit_index).iloc[sample.grouping.unit_of_row]
    return sample.observations.rows.outside_table(table, argument)


def _filled(column: pd.Series, sample: Sample) -> pd.Series:
    """Give the gaps in a unit a value from its other rows, as for an outcome at the last wave."""
    units, present = sample.grouping.unit_of_row, column.notna().to_numpy()
    if sample.grouping.unit_starts is None or present.all():
        return column
    donors = np.full(units.max() + 1, -1)
    donors[units[present]] = np.flatnonzero(present)
    return column.iloc[
        np.where(present | (donors[units] < 0), np.arange(len(units)), donors[units])
    ]


def _is_by_unit(table: Any, sample: Sample) -> bool:
    """Say whether a table is indexed like `unit_posterior`, where that has ids of its own."""
    ids = sample.grouping.unit_index
    if not isinstance(table, pd.DataFrame) or sample.grouping.unit_ids is None:
        return False
    return table.index.names == ids.names and table.index.is_unique and ids.isin(table.index).all()
