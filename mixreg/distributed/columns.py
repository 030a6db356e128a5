"""Arguments that name columns, since a Dask frame cannot be matched with arrays."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import dask.dataframe as dd

from mixreg.arguments import listing, suggestion
from mixreg.errors import InputError


def check_frame(frame: Any) -> None:
    if not isinstance(frame, dd.DataFrame):
        raise InputError(
            f"newdata must be a Dask DataFrame, not a Dask {type(frame).__name__}. Convert it."
        )


def require_columns(frame: Any, columns: Sequence[Hashable]) -> None:
    for name in columns:
        if name not in frame.columns:
            remedy = " It is the index: call reset_index()." if name == frame.index.name else ""
            raise InputError(
                f"The Dask frame lacks the column {name!r}."
                f"{remedy or suggestion(name, frame.columns)} The fit needs {listing(columns)}."
            )
        if list(frame.columns).count(name) > 1:
            raise InputError(f"Several columns are named {name!r}. Rename all but one.")


def column_name(argument: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"With a Dask frame, {argument} must be the name of a column, not a "
            f"{type(value).__name__}. Add the values with assign(), and pass their name."
        )
    return value


def column_names(argument: str, value: Any) -> list[Hashable]:
    values = value if isinstance(value, list | tuple) and value else [value]
    return list(dict.fromkeys(column_name(argument, one) for one in values))


def model_columns(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the model's own arrays that were given. A number holds for every row."""
    return {
        name: value if isinstance(value, Real) and name != "groups" else column_name(name, value)
        for name, value in given.items()
        if value is not None
    }
