"""How values of Python, NumPy and pandas are taken apart into simpler ones, and put together."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from mixreg.arrays import Array


class Form(NamedTuple):
    """`join(**split(value))` equals `value`. The tag and the keys of the parts never change."""

    tag: str
    kind: Any
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]


def _collection(kind: type, arrange: Callable[[Any], list[Any]] = list) -> Form:
    return Form(kind.__name__, kind, lambda one: {"items": arrange(one)}, lambda items: kind(items))


def _text(tag: str, kind: type, parse: Callable[[str], Any], write: Any = str) -> Form:
    return Form(tag, kind, lambda value: {"text": write(value)}, lambda text: parse(text))


def _attributes(tag: str, kind: type, *names: str) -> Form:
    def split(value: Any) -> dict[str, Any]:
        return {name: getattr(value, name) for name in names}

    return Form(tag, kind, split, lambda **parts: kind(*(parts[name] for name in names)))


def _in_order(items: Any) -> list[Any]:
    return sorted(items, key=repr)


def _split_unusual_array(array: Array) -> dict[str, Any]:
    """Long doubles differ between machines, and an array of objects would need pickle."""
    if array.dtype == np.longdouble:  # as in patsy's center()
        high = np.array(array, dtype=float)
        return {"high": high, "low": np.array(array - high, dtype=float)}
    cells = array.astype(object).ravel()
    if pd.api.types.infer_dtype(cells, skipna=False) != "string":
        return {"shape": array.shape, "items": cells.tolist()}
    seen: dict[str, int] = {}
    codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells])
    return {"shape": array.shape, "items": list(seen), "codes": codes}


def _join_unusual_array(**parts: Any) -> Array:
    if "high" in parts:
        return parts["high"].astype(np.longdouble) + parts["low"]
    items = np.fromiter(parts["items"], object, len(parts["items"]))
    return items[parts.get("codes", slice(None))].reshape(parts["shape"])


def _zone(zone: Any) -> str | None:
    """Return a name for a time zone. The instant is kept in UTC, whatever becomes of the name."""
    if zone is None:
        return None
    # dateutil's zones print as the file that they came from, or hold a fixed offset.
    names = [str(zone), *re.findall(r"^tzfile\('(?:.*zoneinfo/)?(.+)'\)$", str(zone))]
    if (offset := zone.utcoffset(None)) is not None:
        names.append(str(datetime.timezone(offset)))
    for name in names:
        with suppress(KeyError, ValueError, TypeError, OSError):
            pd.DatetimeTZDtype(tz=name)
            return name
    return "UTC"


def _split_timestamp(stamp: pd.Timestamp) -> dict[str, Any]:
    return {"utc": str(stamp.to_datetime64()), "zone": _zone(stamp.tz)}


def _join_timestamp(utc: str, zone: str | None) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(utc))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _split_scalar(value: np.generic) -> dict[str, Any]:
    plain = value.astype(np.int64) if value.dtype.kind in "mM" else value
    item = float(value) if value.dtype.kind == "f" else plain.item()
    return {"dtype": value.dtype, "value": item}


def _dtype_name(dtype: Any) -> str:
    if isinstance(dtype, np.dtype):
        return dtype.name if dtype.kind in "biufcmM" else {"U": "U", "S": "S"}.get(dtype.kind, "O")
    if isinstance(dtype, pd.DatetimeTZDtype):
        return f"datetime64[{dtype.unit}, {_zone(dtype.tz)}]"
    return str(dtype)


def _named_dtype(name: str) -> Any:
    """A type that this pandas lacks becomes object, which every column can be."""
    try:
        dtype = pd.api.types.pandas_dtype(name)
    except (TypeError, ImportError, NotImplementedError):
        return np.dtype(object)
    if isinstance(dtype, np.dtype) and dtype.kind == "V":
        raise TypeError("no array has a structured type")
    return np.dtype(object) if name == "str" and isinstance(dtype, np.dtype) else dtype


def _cells(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _split_extension(values: ExtensionArray) -> dict[str, Any]:
    dtype, gaps = values.dtype, np.asarray(values.isna())
    present = values[~gaps]
    if isinstance(dtype, pd.DatetimeTZDtype):
        cells = present.tz_convert(None).to_numpy()
    else:
        cells = present.to_numpy(dtype.numpy_dtype if hasattr(dtype, "numpy_dtype") else object)
        cells = cells if dtype.kind in "biuf" else present.to_numpy(object)
    return {"dtype": dtype, "gaps": gaps, "present": cells}


def _join_extension(dtype: Any, gaps: Array, present: Array) -> Any:
    if isinstance(dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(present).tz_localize("UTC").tz_convert(dtype.tz).array
    else:
        values = pd.array(present, dtype)
    values = values.take(np.where(gaps, -1, np.cumsum(~gaps) - 1), allow_fill=True)
    return values.to_numpy() if isinstance(dtype, np.dtype) else values


def _split_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(j) for j in range(index.nlevels)]
        return {"values": levels, "name": list(index.names)}
    if isinstance(index, pd.RangeIndex):
        return {"values": range(index.start, index.stop, index.step), "name": index.name}
    parts = {"values": _cells(index), "name": index.name}
    has_step = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None
    return parts | {"freq": index.freqstr} if has_step else parts


def _join_index(values: Any, name: Any, freq: str | None = None) -> pd.Index:
    if isinstance(values, list):
        return pd.MultiIndex.from_arrays(values, names=name)
    index = pd.Index(values, getattr(values, "dtype", None), name=name, tupleize_cols=False)
    if freq is not None:
        with suppress(ValueError):  # pandas renames frequencies, and a name omits custom holidays
            index.freq = freq
    return index


def _split_table(table: pd.DataFrame) -> dict[str, Any]:
    values = [_cells(column) for _, column in table.items()]
    return {"index": table.index, "columns": table.columns, "values": values}


def _join_table(index: pd.Index, columns: pd.Index, values: list[Any]) -> pd.DataFrame:
    numbered = {j: pd.Series(cells, dtype=cells.dtype) for j, cells in enumerate(values)}
    if any(len(cells) != len(index) for cells in values):
        raise ValueError("the columns of a table differ in length")
    return (
        pd.DataFrame(numbered, pd.RangeIndex(len(index))).set_axis(index).set_axis(columns, axis=1)
    )


def _join_generator(state: dict[str, Any]) -> np.random.Generator:
    kinds = (
        np.random.PCG64,
        np.random.PCG64DXSM,
        np.random.MT19937,
        np.random.Philox,
        np.random.SFC64,
    )
    bits: Any = {kind.__name__: kind for kind in kinds}[state["bit_generator"]](0)
    bits.state = state
    return np.random.Generator(bits)


#: The first form that a value is an instance of applies.
VALUES = (
    Form("scalar", np.generic, _split_scalar, lambda dtype, value: np.array(value, dtype)[()]),
    _text("float", float, float),  # only nan and inf, which JSON lacks
    _collection(tuple),
    _collection(set, _in_order),
    _collection(frozenset, _in_order),
    Form("dict", dict, lambda one: {"items": [*map(list, one.items())]}, lambda items: dict(items)),
    _attributes("slice", slice, "start", "stop", "step"),
    _attributes("range", range, "start", "stop", "step"),
    _text("bytes", bytes, bytes.fromhex, bytes.hex),
    _text("decimal", Decimal, Decimal),
    _text("uuid", UUID, UUID),
    Form("na", type(pd.NA), lambda _: {}, lambda: pd.NA),
    Form("nat", type(pd.NaT), lambda _: {}, lambda: pd.NaT),
    Form("timestamp", pd.Timestamp, _split_timestamp, _join_timestamp),
    Form("duration", pd.Timedelta, lambda one: {"span": one.asm8}, lambda span: pd.Timedelta(span)),
    _text("datetime", datetime.datetime, datetime.datetime.fromisoformat),
    _text("date", datetime.date, datetime.date.fromisoformat),
    _text("time", datetime.time, datetime.time.fromisoformat),
    _attributes("timedelta", datetime.timedelta, "days", "seconds", "microseconds"),
    _attributes("interval", pd.Interval, "left", "right", "closed"),
    Form(
        "period",
        pd.Period,
        lambda one: {"ordinal": one.ordinal, "freq": one.freqstr},
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    _attributes("levels", pd.CategoricalDtype, "categories", "ordered"),
    _text("dtype", np.dtype | ExtensionDtype, _named_dtype, _dtype_name),
    Form("cells", np.ndarray, _split_unusual_array, _join_unusual_array),
    Form(
        "factor",
        pd.Categorical,
        lambda one: {"codes": one.codes, "dtype": one.dtype},
        lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    ),
    Form("column", ExtensionArray, _split_extension, _join_extension),
    Form("index", pd.Index, _split_index, _join_index),
    Form(
        "series",
        pd.Series,
        lambda one: {"values": _cells(one), "index": one.index, "name": one.name},
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    Form("table", pd.DataFrame, _split_table, _join_table),
    Form(
        "generator",
        np.random.Generator,
        lambda one: {"state": one.bit_generator.state},
        _join_generator,
    ),
    Form(
        "seeds",
        np.random.SeedSequence,
        lambda one: {"entropy": one.entropy, "key": one.spawn_key, "size": one.pool_size},
        lambda entropy, key, size: np.random.SeedSequence(entropy, spawn_key=key, pool_size=size),
    ),
)
