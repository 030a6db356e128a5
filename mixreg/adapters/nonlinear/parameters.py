"""What the user says about a nonlinear model's parameters: their formulas and their starts."""

from typing import Any

import numpy as np

from mixreg.adapters.base import ConstantEncoder
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError
from mixreg.tables import concomitants
from mixreg.tables.encoders import Encoder, depends_on_other_rows
from mixreg.tables.frames import as_floats
from mixreg.tables.roles import Role
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


class LinearParameter:
    """One parameter's own formula, which is read like that of the concomitants."""

    def __init__(self, name: str, formula: Any, rows: Rows, scope: Scope) -> None:
        if not isinstance(formula, str):
            raise InputError(
                f"params[{name!r}] must be a formula such as '~ group', not {formula!r}. Starting "
                "values go in start=."
            )
        self.name, self.formula, self.portable = name, formula, True
        self.columns, self.terms = [name], {name: [name]}
        self.encoder: Encoder = ConstantEncoder()
        self.role = Role.of_parameter(name)
        self.table, self.context = concomitants.raw_columns(formula, rows, None, scope, self.role)

    def encode(self, kept: Any) -> Floats:
        """Return the columns of the kept rows, and learn their names and their encoder."""
        table = self.table[kept]
        if self.formula.replace(" ", "") in ("~1", "1"):
            return self.encoder.build(table)
        matrix, columns, encoder = concomitants.encode(self.formula, table, self.context, self.role)
        self.encoder, self.columns = encoder, [f"{self.name}.{column}" for column in columns]
        self.terms = {self.name: self.columns} | {
            f"{self.name}.{term}": self.columns[part]
            for term, part in encoder.spec.term_slices.items()
        }
        self.portable = "(" not in self.formula or not depends_on_other_rows(encoder, table)
        return matrix


def read_starts(
    starts: dict[str, Any], names: tuple[str, ...], columns: list[str], owners: Indices
) -> tuple[Floats, Floats]:
    """Return a value for each parameter and for each coefficient, with NaN where none is given."""
    levels, coefficients = np.full(len(names), np.nan), np.full(len(columns), np.nan)
    for name, given in starts.items():
        if name not in (valid := dict.fromkeys([*names, *columns])):
            raise InputError(
                f"start names {name!r}, which is not in the model.{suggestion(name, valid)} "
                f"Choose from {listing(valid)}."
            )
        values = as_floats(given, f"start[{name!r}]")
        own = np.array(columns) == name if name in columns else owners == names.index(name)
        if values.shape not in ((), (own.sum(),)) or not np.isfinite(values).all():
            raise InputError(
                f"start[{name!r}] must be a finite number, or one for each of "
                f"{listing(np.array(columns)[own].tolist())}, not {given!r}."
            )
        if values.ndim or name in columns:
            coefficients[own] = values
        else:
            levels[names.index(name)] = values
    return levels, coefficients
