"""Columns that a model has besides its design, such as the predictors of extra zeros.

statsmodels keeps them as bare arrays, so where new rows can get them has to be worked out.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.tables.encoders import (
    ColumnEncoder,
    FormulaEncoder,
    FormulaicEncoder,
    PatsyEncoder,
    depends_on_other_rows,
)
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope

Origin = tuple[Literal["constant", "design", "table", "level", "unknown"], Any]
MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class SideColumns:
    argument: str  # what the user knows them as
    names: tuple[str, ...]
    origins: tuple[Origin, ...]
    formula: FormulaEncoder | None = None

    @classmethod
    def of(
        cls,
        argument: str,
        names: Sequence[str] | None,
        matrix: Floats,
        observations: Observations,
        given: Any = None,
        scope: Scope | None = None,
        design_columns: Sequence[str] = (),
    ) -> "SideColumns":
        """`given` is what the user passed, which may know its formula or its column names."""
        table = observations.rows.own_table
        labels = list(given.columns) if isinstance(given, pd.DataFrame) else [None] * len(matrix.T)
        pairs = zip(labels, matrix.T, strict=True)
        origins = tuple(_origin(label, column, observations.exog, table) for label, column in pairs)
        if names is None:
            names = [_name(origin, j, design_columns) for j, origin in enumerate(origins)]
        return cls(argument, tuple(names), origins, _formula(given, matrix, table, scope or {}))

    def raw_table(self, matrix: Floats, rows: Rows) -> dict[Hashable, pd.Series]:
        """Return the columns that `build` reads, given what it made of the fitted rows."""
        if self.formula is not None:
            return dict(rows.columns(self.formula.variables, self.argument).items())
        pairs = list(zip(self.origins, matrix.T, strict=True))
        factors = [key[0] for (kind, key), _ in pairs if kind == "level"]
        numbers = {key: pd.Series(column) for (kind, key), column in pairs if kind == "table"}
        return numbers | dict(rows.columns(factors, self.argument).items())

    def build(self, table: pd.DataFrame, exog: Floats) -> Floats:
        if self.formula is not None:
            return self.formula.build(table)
        pairs = zip(self.names, self.origins, strict=True)
        if lost := [name for name, (kind, _) in pairs if kind == "unknown"]:
            raise InputError(
                f"New rows cannot supply {listing(lost)} of the model's {self.argument}, which "
                "match no column of its data. Make each a named column of the data, and build "
                "the model from those."
            )
        matrix = np.empty((len(table), len(self.names)))
        for column, (kind, key) in zip(matrix.T, self.origins, strict=True):
            if kind == "table":
                selected = ColumnEncoder((key,), True).select(table)
                column[:] = as_floats(selected, f"The column {key!r}")[:, 0]
            elif kind == "level":
                column[:] = _indicator(table, *key)
            else:
                column[:] = key if kind == "constant" else exog[:, key]
        return matrix


def _origin(label: Hashable, column: Floats, exog: Floats, table: pd.DataFrame | None) -> Origin:
    def holds(values: pd.Series) -> bool:
        is_numeric = values.ndim == 1 and values.dtype.kind in "biuf"
        return is_numeric and np.array_equal(as_floats(values, "A column"), column)

    if table is not None and label in table.columns and holds(table[label]):
        return "table", label
    if np.ptp(column) == 0:
        return "constant", float(column[0])
    for j, values in enumerate(exog.T):
        if np.array_equal(values, column):
            return "design", j
    if table is None:
        return ("table", label) if isinstance(label, str) else ("unknown", None)
    if label is None and len(levels := _levels_that_give(column, table)) == 1:
        return "level", levels[0]
    found = [name for name, values in table.items() if holds(values)]
    if not found and isinstance(label, str) and label not in table.columns:
        found = [label]
    return ("table", found[0]) if len(found) == 1 else ("unknown", None)


def _levels_that_give(
    column: Floats, table: pd.DataFrame
) -> list[tuple[Any, Any, tuple[Any, ...]]]:
    """Return each variable of which `column` is a dummy, with its level and all its levels."""
    if not np.isin(column, (0, 1)).all():
        return []
    found = []
    for name, values in table.items():
        level = values.iloc[column.argmax()]
        is_dummy = np.ndim(level) == 0 and np.array_equal(values.isin([level]), column)
        if is_dummy and len(levels := values.unique()) <= MOST_LEVELS:
            found.append((name, level, tuple(levels)))
    return found


def _indicator(table: pd.DataFrame, name: Hashable, level: Any, levels: tuple[Any, ...]) -> Floats:
    values = ColumnEncoder((name,), True).select(table).iloc[:, 0]
    if (unseen := values.notna() & ~values.isin(levels)).any():
        raise InputError(
            f"The column {name!r} holds {listing(values[unseen].unique(), 5)}, which the fitted "
            "rows lack. Recode or drop those rows."
        )
    return np.where(values.isna(), np.nan, values.isin([level]))


def _name(origin: Origin, position: int, design_columns: Sequence[str]) -> str:
    kind, key = origin
    if kind == "level":
        return str(key[0]) if set(key[2]) == {0, 1} and key[1] else f"{key[0]}[T.{key[1]}]"
    if kind == "design":
        return design_columns[key]
    return {"constant": "Intercept", "table": str(key)}.get(kind, str(position + 1))


def _formula(
    given: Any, matrix: Floats, table: pd.DataFrame | None, scope: Scope
) -> FormulaEncoder | None:
    """Return the formula that made the columns, if it still does and can do so for new rows."""
    info, spec = getattr(given, "design_info", None), getattr(given, "model_spec", None)
    if table is None or (info is None and spec is None):
        return None
    encoder = (
        FormulaicEncoder.of(spec, table, scope) if info is None else PatsyEncoder.of(info, table)
    )
    try:
        built = encoder.build(table)
        is_same = built.shape == matrix.shape and np.allclose(built, matrix, 1e-9, 1e-12)
        return encoder if is_same and not depends_on_other_rows(encoder, table) else None
    except InputError:
        return None
