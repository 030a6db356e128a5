"""The formula and the table of a regression of this package's own."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import ConstantEncoder, Design, Observations
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Mask
from mixreg.errors import InputError
from mixreg.tables import concomitants
from mixreg.tables.encoders import ColumnEncoder, Encoder
from mixreg.tables.frames import as_floats, as_frame, snapshot
from mixreg.tables.roles import Role
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


class Table:
    """A copy of the user's table, which also takes in any argument with a value by row."""

    def __init__(self, frame: pd.DataFrame, labelled: bool) -> None:
        self.frame, self._labelled = frame, labelled

    @classmethod
    def of(cls, data: Any) -> "Table":
        return cls(snapshot(as_frame(data, "data")), isinstance(data, pd.DataFrame))

    @property
    def rows(self) -> Rows:
        """Made anew each time, since `Rows` remembers its columns and `column_for` adds some."""
        return replace(Rows.of_frame(self.frame, self._labelled), takes_data=False)

    def column_for(self, value: Any, argument: str) -> Hashable:
        """Return the name of the column that holds an argument, so that new rows can bring it."""
        frame, values = self.frame, self.rows.values(value, argument)
        own = value if isinstance(value, str) else getattr(value, "name", None)
        if own in frame.columns and values.equals(frame[own].reset_index(drop=True)):
            return own
        while argument in frame.columns:
            argument += "_"
        frame[argument] = values.array
        return argument

    def complete(self, columns: Iterable[pd.DataFrame]) -> tuple[Rows, Mask, tuple[str, ...]]:
        """Return the rows that have all these columns, which rows those are, and any note."""
        kept: Mask = np.all([table.notna().all(axis=1) for table in columns], axis=0)
        if not kept.any():
            raise InputError("No row of data has all the model's columns. Fill the missing values.")
        rows = Rows.of_frame(self.frame, self._labelled)
        if kept.all():
            return rows, kept, ()
        note = f"Left out for missing values: {counted((~kept).sum(), 'row')}."
        return rows.take(kept), kept, (note,)

    def read(
        self, formula: Any, scope: Scope, needed: tuple[Hashable, ...] = ()
    ) -> tuple[Design, Observations, tuple[str, ...]]:
        """Return the design, the rows that have its columns and those `needed`, and any note."""
        sides, role = _sides(formula), Role.of_side(formula)
        (left, left_names), (right, right_names) = (
            concomitants.raw_columns(side, self.rows, None, scope, role) for side in sides
        )
        rows, kept, notes = self.complete([left, right, self.rows.columns(needed, "The model")])
        _refuse_own_response(list(left), sides[1])
        y, names, response_encoder = concomitants.encode(sides[0], left[kept], left_names, role)
        if len(names) != 1 or response_encoder.levels:
            raise InputError(
                f"The left side of {formula!r} must be one numeric response, but it makes "
                f"{listing(names, 3)}. Name one column, and convert any text with pd.to_numeric."
            )
        encoder: Encoder = ConstantEncoder()
        exog: Floats
        exog, columns, terms = np.ones((len(y), 1)), ["Intercept"], {"Intercept": [0]}
        if sides[1].split() != ["~", "1"]:
            exog, columns, encoder = concomitants.encode(sides[1], right[kept], right_names, role)
            terms = {
                "Intercept" if term == "1" else str(term): list(range(len(columns))[part])
                for term, part in encoder.spec.term_slices.items()
            }
        design = Design(names[0], columns, terms, encoder, response_encoder, formula)
        return design, Observations(rows, exog, y[:, 0]), notes


def _refuse_own_response(variables: list[Hashable], predictors: str) -> None:
    """Some of a response's variables may be predictors, as the baseline of a change is."""
    bare = concomitants.factors_of(predictors)
    if variables and all(name in bare for name in variables):
        raise InputError(f"The response {listing(variables)} is also a predictor. Remove it there.")


def _sides(formula: Any) -> tuple[str, str]:
    """Return each side as a formula of its own."""
    left, _, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (left.strip() and right.strip()):
        raise InputError(
            f"formula must name a response and predictors, as in 'y ~ x' or 'y ~ 1', not "
            f"{formula!r}."
        )
    return f"~ 0 + {left.strip()}", f"~ {right.strip()}"


def numbers_of(table: pd.DataFrame, name: Hashable) -> Floats:
    """Return one column of fitted or new rows."""
    return as_floats(ColumnEncoder((name,), True).select(table)[name], f"The column {name!r}")
