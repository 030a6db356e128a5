"""Result tables whose labels mix numbers with text, as classes 1, 2 and "overall" do."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

Class = TypeVar("Class", bound=type)


class MixedLabels(pd.DataFrame):
    """A DataFrame that writes labels of mixed types as text, since Parquet has no such type."""

    @property
    def _constructor(self) -> type["MixedLabels"]:
        return MixedLabels

    def to_parquet(self, *arguments: Any, **keywords: Any) -> Any:
        table = pd.DataFrame(self)
        for j, (_, column) in enumerate(self.items()):  # as after `reset_index`
            if _is_mixed(column):
                table.isetitem(j, column.map(str, na_action="ignore"))
        table = table.set_axis(_as_text(self.index)).set_axis(_as_text(self.columns), axis=1)
        return table.to_parquet(*arguments, **keywords)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)  # so that reading it needs no mixreg


def writable(value: Any) -> Any:
    """Return a table that Parquet can hold. Most can as they are, and so can other values."""
    if type(value) is not pd.DataFrame:
        return value
    labels = (*_levels(value.index), *_levels(value.columns))
    columns = (value.iloc[:, j] for j, dtype in enumerate(value.dtypes) if dtype.kind == "O")
    return MixedLabels(value) if any(map(_is_mixed, (*labels, *columns))) else value


def tables_are_writable(cls: Class) -> Class:
    """Apply `writable` to whatever the class's public methods and properties return."""

    def wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return writable(function(*arguments, **keywords))

        return call

    for name, member in list(vars(cls).items()):
        function = member.fget if isinstance(member, property) else member
        if name.startswith("_") or not inspect.isfunction(function):
            continue
        if "DataFrame" in str(function.__annotations__.get("return")):
            setattr(
                cls, name, wrapped(function) if function is member else property(wrapped(function))
            )
    return cls


def _levels(index: pd.Index) -> list[pd.Index]:
    return list(index.levels) if isinstance(index, pd.MultiIndex) else [index]


def _is_mixed(values: pd.Index | pd.Series) -> bool:
    return values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer")


def _as_text(index: pd.Index) -> pd.Index:
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    levels = [
        level.map(str, na_action="ignore") if _is_mixed(level) else level.infer_objects()
        for level in levels
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
