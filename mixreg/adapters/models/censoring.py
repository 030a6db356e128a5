"""The response of a `Distribution`: values, bounds, or SciPy's CensoredData."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.kernel import EXACT, INTERVAL, LEFT, RIGHT
from mixreg.tables import text
from mixreg.tables.frames import as_floats, as_frame, from_polars, is_polars
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class SortedRows(Rows):
    """CensoredData sorts its values by kind, and forgets the order that they came in."""

    def _by_length(self, length: int, argument: str) -> Any:
        raise InputError(
            f"{argument} cannot be matched to CensoredData, which forgets the order of the rows. "
            "Give Distribution a table with each row's lower and upper bound instead, with "
            "np.inf as the upper bound of a right-censored row."
        )

    def _locate(self, values: Any, labelled: bool, argument: str) -> Any:
        if labelled and values.index.nlevels == 2:
            return super()._locate(values, labelled, argument)
        return self._by_length(len(values), argument)


def read_values(y: Any) -> tuple[Rows, Floats, tuple[Any, ...]]:
    """Return the rows, a matrix of one value or two bounds for each, and its column names."""
    from scipy.stats import CensoredData

    if isinstance(y, CensoredData):
        return _read_censored(y)
    if is_polars(y):
        y = as_frame(y, "y").to_dict("list") if hasattr(y, "columns") else from_polars(y).to_numpy()
        y = pd.DataFrame(y) if isinstance(y, dict) else y
    values = as_floats(y, "y")
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] not in (1, 2) or len(values) == 0:
        raise InputError(
            "y must be one value for each row, two columns of lower and upper bounds, or "
            f"CensoredData, but its shape is {np.shape(y)}."
        )
    names: tuple[Any, ...] = ("y",) if values.shape[1] == 1 else ("lower", "upper")
    if isinstance(y, pd.DataFrame) or getattr(y, "name", None) is not None:
        names = tuple(pd.DataFrame(y).columns)
    given = pd.DataFrame(y if isinstance(y, pd.Series | pd.DataFrame) else np.asarray(y))
    for name, (_, column) in zip(names, given.items(), strict=True):
        text.warn(text.of_numbers(f"The response {name!r}", column))
    labelled = isinstance(y, pd.Series | pd.DataFrame)
    index = y.index if labelled else pd.RangeIndex(len(values))
    return Rows(index, len(values), labelled=labelled), values, names


def _read_censored(data: Any) -> tuple[Rows, Floats, tuple[Any, ...]]:
    exact, left, right, intervals = upstream.censored_values(data)
    parts = {
        "uncensored": np.column_stack([exact, exact]),
        "left": np.column_stack([np.full(len(left), -np.inf), left]),
        "right": np.column_stack([right, np.full(len(right), np.inf)]),
        "interval": intervals,
    }
    bounds = np.vstack(list(parts.values()))
    if len(bounds) == len(exact):
        return read_values(exact)
    pairs = [(kind, position) for kind, part in parts.items() for position in range(len(part))]
    index = pd.MultiIndex.from_tuples(pairs, names=["censoring", "position"])
    return SortedRows(index, len(bounds)), bounds, ("lower", "upper")


def refuse_misread(values: Floats, rows: Rows, names: tuple[Any, ...]) -> None:
    """Refuse two columns that are a time and its status, or that bound every row on one side."""
    if values.shape[1] == 1:
        return
    for status, time in ((1, 0), (0, 1)):
        codes, times = (np.unique(values[~np.isnan(values[:, j]), j]) for j in (status, time))
        if codes.tolist() in ([0, 1], [1, 2]) and len(times) > 3:
            raise InputError(
                f"Two columns are each row's lower and upper bound, but {names[status]!r} holds "
                f"only {codes[0]:g} and {codes[1]:g} in all {len(rows):,} rows, like the status of "
                "a time. Use Survival('time ~ 1', data, event='status'), or give the time as the "
                "lower bound, and as the upper one the time again or np.inf where it is censored."
            )
    for side, bounds in zip(("left", "right"), values.T, strict=True):
        if np.isinf(bounds).all():
            raise InputError(
                f"All {len(rows):,} rows are censored on the {side}, so the distribution has no "
                "estimate. Give each value that was observed as both of its row's bounds."
            )


def coded(values: Floats, labels: pd.Index) -> Floats:
    """Return the response as the family reads it. A row with a missing bound has NaN."""
    if values.shape[1] == 1:
        return values[:, 0]
    lower, upper = values.T
    if (wrong := lower > upper).any():
        raise InputError(
            f"The lower bound is above the upper in {wrong.sum():,} rows (first: "
            f"{lower[wrong][0]:g} and {upper[wrong][0]:g} in row {listing(labels[wrong][:1])}). "
            "Give the lower bound first."
        )
    left, right = lower == -np.inf, upper == np.inf
    kind = np.select([lower == upper, left, right], [EXACT, LEFT, RIGHT], INTERVAL)
    return np.column_stack([np.where(left, upper, lower), np.where(right, lower, upper), kind])
