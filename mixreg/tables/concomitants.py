"""The design of a formula without a response: the concomitants, and others read like them."""

import builtins
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.tables.encoders import FormulaicEncoder
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.tables.frames import plain, widened
from mixreg.tables.roles import CONCOMITANT, Role
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope, formula_names, is_row_data
from mixreg.tables.term_sizes import check_terms


def split_argument(concomitant: Any) -> tuple[str, Any]:
    """Return the formula, and the table that came with it."""
    formula, table = concomitant, None
    if isinstance(concomitant, Mapping):
        if "formula" not in concomitant or set(concomitant) - {"formula", "data"}:
            raise InputError(
                f"concomitant takes the keys 'formula' and 'data', not {listing(concomitant)}."
            )
        formula, table = concomitant["formula"], concomitant.get("data")
    if not isinstance(formula, str):
        raise InputError(
            f"concomitant must be a formula such as '~ age + income', not a "
            f"{type(formula).__name__}. Pass the values themselves with data=."
        )
    return formula, table


@lru_cache(maxsize=64)  # one fit asks five times, and parsing is slow
def _parse(formula: str) -> Any:
    import formulaic

    return formulaic.Formula(formula)


def _require_readable(formula: str, role: Role) -> None:
    import formulaic

    subject, remedy = role.quoted(formula), f"Write it as {role.example!r}, naming each variable."
    try:
        parsed = _parse(formula)
    except Exception as error:  # the parser raises several unrelated types
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"{subject} cannot be read: {reason}. {remedy}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"{subject} must have a right-hand side only. {remedy}")
    if len(parsed) == 0:
        raise InputError(f"{subject} has no terms. {remedy}")


def factors_of(formula: str) -> set[str]:
    return {factor.expr for term in _parse(formula) for factor in term.factors}


def _callers_names(formula: str, columns: Any, n_rows: int, scope: Scope) -> dict[str, Any]:
    """Return the caller's functions and constants. A vector never stands in for a column."""
    from formulaic.transforms import TRANSFORMS

    values, called = formula_names(formula, columns)
    bare = factors_of(formula)
    return {
        name: scope[name]
        for name in values + called
        if name in scope
        and not (name in values and name in columns)
        and name not in bare
        and not is_row_data(scope[name], n_rows)
        and (name not in TRANSFORMS or callable(scope[name]))
    }


def raw_columns(
    formula: str, rows: Rows, outside: pd.DataFrame | None, scope: Scope, role: Role = CONCOMITANT
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the columns that the formula reads, and what it needs of the caller's scope."""
    from formulaic.transforms import TRANSFORMS

    _require_readable(formula, role)
    columns = rows.column_names(outside)
    context = _callers_names(formula, columns, rows.n_given, scope)
    bare = factors_of(formula)
    names = [
        name
        for name in formula_names(formula, columns)[0]
        if name in columns
        or name in bare
        or not (name in context or name in TRANSFORMS or hasattr(builtins, name))
    ]
    return rows.columns(names, role.argument, outside), context


def encode(
    formula: str, units: pd.DataFrame, context: dict[str, Any], role: Role
) -> tuple[Floats, list[str], FormulaicEncoder]:
    """Return the design of one row for each unit, its column names, and its encoder."""
    _require_readable(formula, role)
    table = pd.DataFrame(index=pd.RangeIndex(len(units)))
    for name in units.columns:
        column = widened(plain(units[name].reset_index(drop=True)))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        table[name] = column
    check_terms(formula, _parse(formula), table, context, role)
    try:
        with foreign_warnings():
            table, matrix = _evaluate(formula, table, context)
            values = np.asarray(matrix, dtype=float)
    except InputError:
        raise
    except Exception as error:  # a formula runs the user's code, which may raise anything
        raise InputError(
            f"{role.quoted(formula)} cannot be evaluated: {str(error).splitlines()[0]}"
        ) from error
    encoder = FormulaicEncoder.of(matrix.model_spec, table, context)
    return _finite(values, encoder, role), column_names(encoder), encoder


def _evaluate(formula: str, table: pd.DataFrame, context: Scope) -> tuple[pd.DataFrame, Any]:
    """Return the table as it was read, and its matrix. Integers that overflow become floats."""

    def matrix_of(rows: pd.DataFrame) -> Any:
        return _parse(formula).get_model_matrix(rows, context=context, na_action="ignore")

    matrix = matrix_of(table)
    codes = factors_of(formula) - {*table.columns}
    computed = ", ".join(code for code in codes if not code.startswith("C("))
    read = formula_names(computed, table.columns)[0]
    if whole := [name for name in table.select_dtypes(np.int64) if name in read]:
        floats = table.astype(dict.fromkeys(whole, float))
        with suppress(Exception):  # a term may need integers, for example as positions
            if not np.allclose(other := matrix_of(floats), matrix, equal_nan=True):
                return floats, other
    return table, matrix


def encode_again(
    encoder: FormulaicEncoder, units: pd.DataFrame, role: Role = CONCOMITANT
) -> Floats:
    """Return the design of other units, with the levels and centres that `encode` learnt."""
    return _finite(encoder.build(units), encoder, role)


@contextmanager
def or_learn_again(role: Role = CONCOMITANT) -> Iterator[None]:
    """Add to an error that `update` need not keep what the concomitant learnt."""
    try:
        yield
    except InputError as error:
        argument = "concomitant" if role == CONCOMITANT else "membership"
        raise InputError(
            f"{error} Or pass {argument}= again, so that it learns from the new rows."
        ) from None


def column_names(encoder: FormulaicEncoder) -> list[str]:
    return [str(name) for name in encoder.spec.column_names]


def _finite(values: Floats, encoder: FormulaicEncoder, role: Role) -> Floats:
    if not np.isfinite(values).all():
        broken = ~np.isfinite(values)
        column = int(broken.any(axis=0).argmax())
        raise InputError(
            f"{role.term} {column_names(encoder)[column]!r} is infinite or undefined for "
            f"{broken[:, column].sum():,} of {len(values):,} {role.rows}. Change the term or "
            "the data."
        )
    return values
