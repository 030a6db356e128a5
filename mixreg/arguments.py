"""Checks of single arguments, with messages that list what is valid."""

import difflib
import inspect
import math
from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from numbers import Integral, Real
from typing import Any, SupportsFloat, TypeVar, cast

import numpy as np

from mixreg.errors import InputError, UnknownArgumentError

MOST_LISTED = 25


def listing(names: Iterable[object], limit: int = MOST_LISTED) -> str:
    """Quote the first few names."""
    quoted = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def suggestion(value: object, valid: Iterable[object]) -> str:
    """Return a sentence that offers the nearest valid name, if one is near."""
    by_text = {str(name).lower(): name for name in valid}
    nearest = difflib.get_close_matches(str(value).lower(), by_text, n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def counted(count: SupportsFloat, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    count = float(count)
    plural = "" if count == 1 or noun == "series" else "es" if noun.endswith("s") else "s"
    number = f"{count:,.0f}" if count.is_integer() else f"{count:,.1f}"
    return f"{number} {noun}{plural}"


def choice(argument: str, value: object, valid: Iterable[str]) -> str:
    """Return the valid name that `value` spells, in any letter case."""
    names = list(valid)
    if isinstance(value, str):
        for name in names:
            if _spelling(name) == _spelling(value):
                return name
    raise InputError(
        f"{argument} must be one of {listing(names)}, not {value!r}.{suggestion(value, names)}"
    )


def member(argument: str, value: Any, valid: Iterable[Any]) -> Any:
    """Return `value` if it is one of the user's own names, which are matched exactly."""
    names = list(valid)
    if not isinstance(value, Hashable) or value not in names:
        raise InputError(
            f"{argument} names {value!r}, which the model lacks.{suggestion(value, names)} "
            f"Choose from {listing(names)}."
        )
    return value


def members(argument: str, values: Any, valid: Iterable[Any]) -> list[Any]:
    """Return one name or several as a list without repeats."""
    names, several = list(valid), isinstance(values, Iterable) and not isinstance(values, str)
    chosen = [member(argument, value, names) for value in (values if several else [values])]
    if not chosen:
        raise InputError(f"{argument} is empty. Choose from {listing(names)}, or leave it out.")
    return list(dict.fromkeys(chosen))


def some_labels(labels: Iterable[Any], valid: Iterable[Any]) -> None:
    """One dict may label several tables and plots, so refuse only one that is of no use here."""
    keys, names = list(labels), list(valid)
    if keys and not any(key in names for key in keys):
        member("labels", keys[0], names)


def _spelling(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def whole_number(argument: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(argument: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{argument} must be a positive number, not {value!r}.")
    return float(value)


def level(alpha: object) -> float:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def generator(rng: object) -> np.random.Generator:
    """Return the generator that the argument `rng` stands for."""
    try:
        return np.random.default_rng(rng)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}."
        ) from error


Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


def unknown_keyword(function: str, name: str, valid: list[str]) -> UnknownArgumentError:
    return UnknownArgumentError(
        f"{function}() has no argument {name!r}.{suggestion(name, valid)} "
        f"It takes {listing(valid, len(valid)) or 'none'}."
    )


def checks_keywords(function: Function) -> Function:
    code = function.__code__
    if code.co_flags & inspect.CO_VARKEYWORDS:
        return function
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @wraps(function)
    def checked(*positional: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in names:
                shown = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
                raise unknown_keyword(shown, name, [one for one in names if one != "self"])
        return function(*positional, **keywords)

    return cast(Function, checked)


def methods_check_keywords(cls: Class) -> Class:
    """Apply `checks_keywords` to the constructor and the public methods, inherited ones too."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
            setattr(cls, name, checks_keywords(member))
    return cls
