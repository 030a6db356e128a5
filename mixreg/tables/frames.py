"""Tables and vectors as people hold them, turned into plain pandas and NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.errors import InputError

#: Names the column index of a table that came without column names.
POSITIONS = "position in the array"


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def is_dask(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__")


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """Return a pandas frame, which may be the user's own."""
    if isinstance(table, pd.DataFrame):
        return table
    if is_dask(table):
        raise InputError(
            f"{argument} is a Dask collection, which only update(newdata=...) and the predict() "
            "of its result take. Call its compute(), or work on each part with map_partitions."
        )
    if is_polars(table) and hasattr(table, "get_columns"):
        return pd.DataFrame({column.name: from_polars(column) for column in table.get_columns()})
    if hasattr(table, "to_pandas") and isinstance(frame := table.to_pandas(), pd.DataFrame):
        return frame
    try:
        if isinstance(table, pd.Series):  # one row
            return table.to_frame().T.infer_objects()
        if isinstance(table, Mapping):
            scalars = all(np.ndim(value) == 0 for value in table.values())
            return pd.DataFrame(dict(table), index=[0] if scalars else None)
        if isinstance(table, np.ndarray | list | tuple):
            frame = pd.DataFrame(table)
            nameless = isinstance(frame.columns, pd.RangeIndex)
            return frame.rename_axis(columns=POSITIONS) if nameless else frame
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} cannot be read as a table: {error}.") from error
    raise InputError(
        f"{argument} must be a pandas or polars DataFrame, a dict of columns or an array, "
        f"not a {type(table).__name__}."
    )


def from_polars(column: Any) -> pd.Series:
    if type(column.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if column.dtype.is_integer() and column.null_count() and (column.abs() > 2**53).any():
        return pd.Series(pd.array(column.to_list()))  # as floats, long ids would merge
    return pd.Series(column.to_numpy())


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that later edits of the user's cannot reach."""
    copy_on_write = int(pd.__version__.partition(".")[0]) >= 3
    return frame.copy(deep=not copy_on_write)


def detached(value: Any) -> Any:
    """Return an argument that later edits of the user's cannot reach."""
    if isinstance(value, pd.DataFrame):
        return snapshot(value)
    if isinstance(value, dict):
        return {key: detached(item) for key, item in value.items()}
    if is_polars(value):
        return value.clone()
    is_vector = isinstance(value, pd.Series | pd.api.extensions.ExtensionArray | np.ndarray | list)
    return value.copy() if is_vector else value


def widened(column: pd.Series) -> pd.Series:
    """Return integers as int64: I(age**2) overflows small ones, and I(age - 50) unsigned ones."""
    fits = column.dtype.kind == "i" or (column.dtype.kind == "u" and not column.max() >= 2**63)
    return column.astype(np.int64) if fits else column


def plain(column: pd.Series) -> pd.Series:
    """Return a column without missing values in a dtype that both formula engines read."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column
    if not isinstance(dtype, np.dtype):
        if dtype.kind in "biuf":
            return column.astype({"b": bool, "f": float}.get(dtype.kind, np.int64))
        return column if dtype.kind in "mM" else plain(column.astype(object))
    if dtype.kind != "O" or (content := pd.api.types.infer_dtype(column)) == "string":
        return column
    return column.astype(float) if content == "decimal" else column.infer_objects()


def as_floats(values: Any, what: str) -> Floats:
    """Return a new float array, with NaN for whatever is missing."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            dtypes = [values.dtype] if values.ndim == 1 else values.dtypes
            if any(dtype.kind in "mM" for dtype in dtypes) and values.notna().any(axis=None):
                raise TypeError("it holds dates or durations")
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        if isinstance(values, pd.DataFrame):
            for name, column in values.items():
                as_floats(column, f"The column {name!r}")
        raise InputError(
            f"{what} must be numeric: {error}. Convert it; pd.to_numeric(..., errors='coerce') "
            "makes other text missing."
        ) from error


def index_in_order(keys: Sequence[tuple[Any, ...]], names: Sequence[Any]) -> pd.Index:
    """Return an index whose levels are in order of appearance, so that it counts as sorted."""
    if len(names) == 1:
        return pd.Index([key[0] for key in keys], name=names[0], tupleize_cols=False)
    columns = [pd.Series([key[j] for key in keys]) for j in range(len(names))]
    codes, levels = zip(*(pd.factorize(column) for column in columns), strict=True)
    return pd.MultiIndex(levels, codes, names=names)
