"""Which names of a nonlinear formula are columns, and which are parameters."""

import difflib

import numpy as np
import pandas as pd

from mixreg.adapters.nonlinear.design import ResponseEncoder
from mixreg.adapters.nonlinear.formula import Side
from mixreg.arguments import listing, suggestion
from mixreg.errors import InputError
from mixreg.families.regression.expression import Expression


def _place(name: str, known: list[str]) -> int:
    if name not in known:
        known.append(name)
    return known.index(name)


def read_response(side: Side, frame: pd.DataFrame, binomial: bool) -> ResponseEncoder:
    names: list[str] = []

    def leaf(name: str) -> Expression:
        if name not in frame.columns:
            raise InputError(
                f"The response {name!r} is not in the data.{suggestion(name, frame.columns)} "
                f"The columns are {listing(frame.columns)}."
            )
        return ("variable", _place(name, names))

    expression = side.expression(leaf)
    if not names:
        raise InputError(f"The response {side.text!r} names no column. Put one before the '~'.")
    is_pair = binomial and expression[0] == "+" and expression[2][0] != "-"
    return ResponseEncoder(expression[1:] if is_pair else (expression,), tuple(names))


def read_predictor(
    side: Side, frame: pd.DataFrame, declared: set[str]
) -> tuple[Expression, tuple[str, ...], tuple[str, ...]]:
    """Return the expression, and the names of its parameters and of its variables."""
    names: list[str] = []
    variables: list[str] = []
    spellings = {name.casefold(): name for name in frame.columns if isinstance(name, str)}

    def leaf(name: str) -> Expression:
        if name not in declared:
            if name in frame.columns:
                return ("variable", _place(name, variables))
            if name in ("pi", "np.pi"):
                return ("number", np.pi)
            # A misspelt column would otherwise be estimated without a word.
            near = difflib.get_close_matches(name.casefold(), spellings, 1, 0.75)
            if near and len(name) > 2:
                raise InputError(
                    f"{name!r} in the formula is not a column, but {spellings[near[0]]!r} is. "
                    f"Correct it, or declare it a parameter with params={{{name!r}: '~ 1'}}."
                )
        return ("parameter", _place(name, names))

    expression = side.expression(leaf)
    if not names:
        raise InputError(
            f"{side.text!r} has no parameters: each name in it is a column. Write them out, as in "
            "'y ~ a + b * x'. One that shares a column's name must be named in params or start."
        )
    return expression, tuple(names), tuple(variables)
