"""The adapter of `Tobit`: its limits, for fitted rows and new ones."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, OwnAdapter, Source
from mixreg.adapters.formula import Table, numbers_of
from mixreg.adapters.row_order import with_order_check
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.laws.tobit import NO_LIMIT, CensoredNormal
from mixreg.tables.rows import Rows, refuse
from mixreg.tables.scope import Scope

#: A number, or the name of a column in a tuple.
Limit = float | tuple[Hashable]
SIDES = {"left": -np.inf, "right": np.inf}
_COUNTS = "Censored: "


@dataclass(frozen=True, eq=False, kw_only=True)
class TobitAdapter(OwnAdapter):
    limits: tuple[Limit, Limit]

    def limits_of(self, table: pd.DataFrame) -> Floats:
        """Return each row's two limits."""
        columns = [
            numbers_of(table, one[0]) if isinstance(one, tuple) else np.full(len(table), one)
            for one in self.limits
        ]
        return np.clip(np.column_stack(columns), -NO_LIMIT, NO_LIMIT)

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        return _recorded(self.response_columns(table)[:, 0], self.limits_of(table)), None

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        assert rows.frame is not None
        limits = _in_order(self.limits_of(rows.frame), rows)
        return replace(super().read(rows, given, with_response), extra=limits)

    def learn(self, observations: Observations) -> Source:
        """Count the rows at each limit, which shows the reader a limit that is misplaced."""
        assert observations.response is not None
        left, right = (observations.response[:, None] == observations.extra).sum(axis=0)
        if left + right == (n_rows := len(observations.rows)):
            raise InputError(
                f"All {counted(n_rows, 'row')} of {self.design.response_name!r} are censored "
                f"({left:,} at the left limit and {right:,} at the right), so the latent response "
                "has no scale. Check left= and right=, or model the side with Probit."
            )
        note = f"{_COUNTS}{counted(left, 'row')} on the left and {right:,} on the right."
        notes = (*(one for one in self.notes if not one.startswith(_COUNTS)), note)
        return Source(replace(self, notes=notes), observations)


def read_tobit(formula: Any, data: Any, left: Any, right: Any, scope: Scope) -> Source:
    table = Table.of(data)
    limits = _read_limit(left, "left", table), _read_limit(right, "right", table)
    if left is None and right is None:
        raise InputError("Tobit needs a limit. Pass left= or right=, such as left=0.")
    design, observations, notes = table.read(formula, scope)
    rows, y, frame = observations.rows, observations.response, observations.rows.own_table
    assert y is not None
    assert frame is not None
    low, high = (
        SIDES[s] if isinstance(v, tuple) else v for s, v in zip(SIDES, limits, strict=True)
    )
    notes += ("The coefficients are those of the latent response, and scale is its variance.",)
    adapter = TobitAdapter("Tobit", CensoredNormal((low, high)), design, notes=notes, limits=limits)
    extra = _in_order(adapter.limits_of(frame), rows)
    for (side, none), values in zip(SIDES.items(), extra.T, strict=True):
        remedy = f"Use {none} where a row has no such limit."
        refuse(np.isnan(values), rows, f"{side} is missing", values, remedy)
    observations = replace(observations, response=_recorded(y, extra), extra=extra)
    return Source(adapter, with_order_check(adapter, observations)).learnt()


def _read_limit(value: Any, side: str, table: Table) -> Limit:
    if value is None:
        return SIDES[side]
    if isinstance(value, str) or np.ndim(value):
        return (table.column_for(value, side),)
    if not isinstance(value, Real) or isinstance(value, bool) or value != value:
        raise InputError(f"{side} must be a number, a column name or an array, not {value!r}.")
    return float(value)


def _in_order(limits: Floats, rows: Rows) -> Floats:
    if (wrong := limits[:, 0] >= limits[:, 1]).any():
        left, right = limits[wrong][0]
        raise InputError(
            f"left is not below right in {counted(wrong.sum(), 'row')} (first: {left:g} and "
            f"{right:g} in row {listing(rows.labels[wrong][:1])}). Give the lower limit as left= "
            "and the upper as right=."
        )
    return limits


def _recorded(y: Floats, limits: Floats) -> Floats:
    """A response beyond a limit is censored there, as is that limit in single precision."""
    with np.errstate(over="ignore"):
        rounded = limits.astype(np.float32)
    is_rounded = (y[:, None] == rounded) & (limits % 1 != 0)
    y = np.select(list(is_rounded.T), list(limits.T), y)
    return np.where(np.isinf(y), y, np.clip(y, *limits.T))
