"""The names in a formula, and the caller's variables that they may stand for."""

import keyword
import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

Scope = Mapping[str, Any]

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]+)`
      | \bQ\(\s*(?P<quote>["'])(?P<quoted>.+?)(?P=quote)\s*\)
      | "[^"]*" | '[^']*'
      | (?<![\w.])(?P<name>[^\W\d][\w.]*)\s*(?P<after>\(|=(?!=))?""",
    re.VERBOSE,
)


def caller_scope() -> Scope:
    """Return the variables of the nearest caller outside this package."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "mixreg":
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def formula_names(code: str, columns: Any) -> tuple[list[str], list[str]]:
    """Return the names that a formula reads as values, and those that it calls."""
    values, called = {}, {}
    for token in _TOKEN.finditer(code):
        name = token["ticked"] or token["quoted"] or token["name"]
        if name is None or token["after"] == "=" or keyword.iskeyword(token["name"] or ""):
            continue
        if token["name"] and (name not in columns or token["after"]):
            name, dot, _ = name.partition(".")
            if token["after"] and not (dot and name in columns):
                called[name] = True
                continue
        values[name] = True
    return list(values), list(called)


def is_factor_of(code: str, name: str) -> bool:
    """Say whether a factor's code is the column as it stands, or C() of that."""
    name = re.escape(name)
    column = rf"({name}|`{name}`|Q\(['\"]{name}['\"]\))"
    return bool(re.fullmatch(rf"{column}|C\(\s*{column}\s*(,.*)?\)", code))


def is_row_data(value: Any, n_rows: int) -> bool:
    """Say whether a variable of the caller's holds a value for each row."""
    if isinstance(value, list | tuple | range):
        return len(value) == n_rows
    shape = getattr(value, "shape", None)  # of the module numpy, this is a function
    return isinstance(shape, tuple) and shape[:1] == (n_rows,)
