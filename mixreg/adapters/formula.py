"""The formula and the table of a regression of this package's own."""

from collections.abc import Hashable
from dataclasses import dataclass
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
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


@dataclass(frozen=True, eq=False)
class Table:
    """A copy of the user's table, which also takes in any argument with a value by row."""

    rows: Rows

    @classmethod
    def of(cls, data: Any) -> "Table":
        return cls(Rows.of_frame(snapshot(as_frame(data, "data")), isinstance(data, pd.DataFrame)))

    def column_for(self, value: Any, argument: str) -> Hashable:
        """Return the name of the column that holds an argument, so that new rows can bring it."""
        frame = self.rows.frame
        assert frame is not None
        values = _reworded(argument, self.rows.values, value, argument)
        own = value if isinstance(value, str) else getattr(value, "name", None)
        if own in frame.columns and values.equals(frame[own].reset_index(drop=True)):
            return own
        while argument in frame.columns:
            argument += "_"
        frame[argument] = values.array
        return argument

    def read(
        self, formula: Any, scope: Scope, needed: tuple[Hashable, ...] = ()
    ) -> tuple[Design, Observations, tuple[str, ...]]:
        """Return the design, the rows that have its columns and those `needed`, and any note."""
        rows, sides = self.rows, _sides(formula)
        raw = [_reworded(formula, concomitants.raw_columns, s, rows, None, scope) for s in sides]
        tables = [*(table for table, _ in raw), rows.columns(needed, "The model")]
        kept: Mask = np.all([table.notna().all(axis=1) for table in tables], axis=0)
        if not kept.any():
            raise InputError("No row of data has all the model's columns. Fill the missing values.")
        (left, left_names), (right, right_names) = raw
        if twice := [name for name in left if name in sides[1].replace("+", " ").split()]:
            raise InputError(f"The response {listing(twice)} is also a predictor. Remove it there.")
        y, names, response_encoder = _reworded(
            formula, concomitants.encode, sides[0], left[kept], left_names
        )
        if len(names) != 1 or response_encoder.levels:
            raise InputError(
                f"The left side of {formula!r} must be one numeric response, but it makes "
                f"{listing(names, 3)}. Name one column, and convert any text with pd.to_numeric."
            )
        encoder: Encoder = ConstantEncoder()
        exog, columns, terms = np.ones((len(y), 1)), ["Intercept"], {"Intercept": [0]}
        if sides[1].split() != ["~", "1"]:
            exog, columns, built = _reworded(
                formula, concomitants.encode, sides[1], right[kept], right_names
            )
            encoder, terms = (
                built,
                {
                    "Intercept" if term == "1" else str(term): list(range(len(columns))[part])
                    for term, part in built.spec.term_slices.items()
                },
            )
        design = Design(names[0], columns, terms, encoder, response_encoder, formula)
        if kept.all():
            return design, Observations(rows, exog, y[:, 0]), ()
        note = f"Left out for missing values: {counted((~kept).sum(), 'row')}."
        return design, Observations(rows.take(kept), exog, y[:, 0]), (note,)


def _sides(formula: Any) -> tuple[str, str]:
    """Return each side as a formula of its own."""
    left, _, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (left.strip() and right.strip()):
        raise InputError(
            f"formula must name a response and predictors, as in 'y ~ x' or 'y ~ 1', not "
            f"{formula!r}."
        )
    return f"~ 0 + {left.strip()}", f"~ {right.strip()}"


def _reworded(subject: str, function: Any, first: Any, *others: Any) -> Any:
    """The sides are read as the concomitants are, but errors must speak of the formula."""
    try:
        return function(first, *others)
    except InputError as error:
        message = str(error).replace(f"concomitant={first!r}", f"The formula {subject!r}")
        message = message.replace("The concomitant term", "The term").replace(" units.", " rows.")
        message = message.replace("The concomitant", "The column")
        message = message.replace("concomitant", "The formula").replace("'~ age", "'y ~ age")
        raise InputError(message.replace("; pass others with data=", "")) from error


def numbers_of(table: pd.DataFrame, name: Hashable) -> Floats:
    """Return one column of fitted or new rows."""
    return as_floats(ColumnEncoder((name,), True).select(table)[name], f"The column {name!r}")
