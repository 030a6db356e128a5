"""Refusing terms with too many columns, before any is built."""

import datetime
import math
import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mixreg.errors import InputError
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.tables.roles import Role
from mixreg.tables.scope import Scope, is_factor_of

MOST_LEVELS = 500
MOST_COLUMNS = 5_000
#: So few dates are waves or months, and so few levels cost nothing, whatever they stand for.
FEW_DATES, FEW_LEVELS = 12, 20
#: A computed factor's levels are counted in this many rows.
TRIAL_ROWS = 2_000

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)
_DATE = re.compile(r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([T ].*)?")


def check_terms(formula: str, parsed: Any, table: pd.DataFrame, context: Scope, role: Role) -> None:
    """The membership model has tighter limits, since each class fits all its columns to units."""
    widths: dict[str, int] = {}
    total = 0
    for term in parsed:
        codes = [factor.expr for factor in term.factors]
        for code in codes:
            if code not in widths:
                widths[code] = _width_of_column(code, table, role)
            if not widths[code] and (len(codes) > 1 or code.startswith("C(")):
                widths[code] = _width_by_trial(code, table, context)
        width = math.prod(widths[code] or 1 for code in codes)
        total += width
        if width > (most := MOST_LEVELS if role.is_membership else MOST_COLUMNS):
            raise InputError(
                f"{role.term} {str(term)!r} would have about {width:,} columns, and at "
                f"most {most:,} are allowed. Merge levels, or use its variables one by one."
            )
    if total > MOST_COLUMNS:
        raise InputError(
            f"{role.quoted(formula)} would have about {total:,} columns, and at most "
            f"{MOST_COLUMNS:,} are allowed. Use fewer interactions, or merge levels."
        )


def _width_of_column(code: str, table: pd.DataFrame, role: Role) -> int:
    """Return the columns of a factor that is a column or C() of one, and 0 for any other."""
    name = next((name for name in table.columns if is_factor_of(code, str(name))), None)
    if name is None:
        return 0
    column, is_bare = table[name], not code.startswith("C(")
    if is_bare and column.dtype.kind in "mM":
        raise _holds_dates(name, role)
    if is_bare and column.dtype.kind != "O":
        return 1
    count = column.nunique()
    if is_bare and role.is_membership and count > FEW_DATES and _is_time(column.iloc[0]):
        raise _holds_dates(name, role)
    names_units = role.is_membership and count > max(FEW_LEVELS, len(column) / 2)
    if count > MOST_LEVELS or names_units:
        limit = f"at most {MOST_LEVELS} are allowed"
        limit = limit if count > MOST_LEVELS else f"there are only {len(column):,} units"
        raise InputError(
            f"{role.column} {name!r} is a factor with {count:,} levels, and {limit}. If it is "
            "an id, pass it as cluster_by; if it holds numbers as text, convert it."
        )
    return max(count - 1, 1)


def _is_time(value: Any) -> bool:
    return isinstance(value, _TIMES) or bool(isinstance(value, str) and _DATE.fullmatch(value))


def _holds_dates(name: Hashable, role: Role) -> InputError:
    return InputError(
        f"{role.column} {name!r} holds dates or durations. Convert it to a number, such as the "
        "year from pd.to_datetime(...).dt.year, or write it within C() if each is a level."
    )


def _width_by_trial(code: str, table: pd.DataFrame, context: Scope) -> int:
    from formulaic import Formula

    rows = np.random.default_rng(0).permutation(len(table))[:TRIAL_ROWS]
    # A term that fails will do so again when it is built, with a message of its own.
    with suppress(Exception), foreign_warnings():
        some = table.iloc[rows].reset_index(drop=True)
        matrix = Formula(code).get_model_matrix(some, context=context, output="sparse")
        return max(matrix.shape[1] - 1, 1)
    return 1
