"""Models of several variables and no predictors, which are read from one table."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, ConstantEncoder, Design, Observations
from mixreg.adapters.row_order import with_table_check
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.tables.encoders import Encoder
from mixreg.tables.frames import POSITIONS, as_floats, as_frame, is_polars, snapshot
from mixreg.tables.rows import Rows


@dataclass(frozen=True)
class VariablesEncoder(Encoder):
    """Numeric columns by name, or by position where the table has no names."""

    names: tuple[Hashable, ...]

    @property
    def variables(self) -> list[Hashable]:
        return list(self.names)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        if table.columns.name != POSITIONS:
            return super().select(table)
        if table.shape[1] != len(self.names):
            raise InputError(
                f"The new rows have {table.shape[1]} columns, but the model needs "
                f"{len(self.names)}: {listing(self.names)}. Give each row all of them."
            )
        return table.set_axis(self.variables, axis=1)

    def column(self, position: int, values: pd.Series) -> Floats:
        return as_floats(values, f"The variable {self.names[position]!r}")

    def build(self, table: pd.DataFrame) -> Floats:
        columns = enumerate(self.select(table).items())
        return np.array([self.column(j, values) for j, (_, values) in columns]).T


@dataclass(frozen=True, eq=False)
class MultivariateAdapter(Adapter):
    """A class is a *prototype*: one value of `coef` for each of `outcomes`."""

    shares_columns = False

    @property
    @abstractmethod
    def prototype_units(self) -> tuple[Floats, Floats]:
        """The origin and the unit in which the values of `coef` are comparable."""

    @property
    def response_names(self) -> list[Hashable]:
        assert self.design.response_encoder is not None
        return self.design.response_encoder.variables

    @property
    def variables(self) -> list[Hashable]:
        """The names of what the family takes as its variables or items."""
        return self.response_names

    def can_meet(self, first: int, second: int) -> bool:
        """Say whether one row can have both of these `variables`."""
        return True

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        return self.response_columns(table), None

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        return pd.DataFrame(response, columns=self.response_names)


def read_table(table: object, argument: str) -> Rows:
    """Return the rows of a copy of the user's table. An array's columns become y1, y2 and so on."""
    labelled = isinstance(table, pd.DataFrame | pd.Series)
    if (isinstance(table, pd.Series) or is_polars(table)) and hasattr(table, "to_frame"):
        table = table.to_frame()
    frame = as_frame(table, argument)
    if frame.empty:
        raise InputError(f"{argument} has no rows or no columns. Check the choice of data.")
    if frame.columns.name == POSITIONS:
        frame = frame.set_axis([f"y{j + 1}" for j in range(frame.shape[1])], axis=1)
    frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    if (twice := (names := frame.columns.map(str)).duplicated()).any():
        raise InputError(f"Several columns are named {names[twice][0]!r}. Rename all but one.")
    return Rows.of_frame(snapshot(frame) if labelled else frame.copy(), labelled)


def design_of(encoder: VariablesEncoder) -> Design:
    shown = [str(name) for name in encoder.names[:6]]
    more = len(encoder.names) - len(shown)
    name = ", ".join(shown) + (f" and {more} more" if more else "")
    return Design(name, ["Intercept"], {}, ConstantEncoder(), encoder)


def observations_of(
    rows: Rows, encoder: VariablesEncoder, copies: Floats | None = None
) -> Observations:
    assert rows.frame is not None
    ones, response = np.ones((len(rows), 1)), encoder.build(rows.frame)
    rows = with_table_check(rows, rows.frame, encoder.variables)
    return Observations(rows, ones, response, copies=copies)
