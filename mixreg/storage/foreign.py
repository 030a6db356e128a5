"""Code that a file cannot hold: other libraries' by a fixed table, and the user's by name."""

import importlib
from collections.abc import Mapping
from enum import Enum
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.errors import InputError
from mixreg.tables.patsy_state import Instance, Module, revived
from mixreg.tables.scope import is_row_data

#: The only modules that a file can have imported.
MODULES = ("math", "numpy", "pandas", "patsy", "scipy", "scipy.special", "scipy.stats")
#: The only classes of other libraries that a file can have instances of.
CLASSES = {
    "patsy.state": ("Center", "Standardize"),
    "patsy.splines": ("BS",),
    "patsy.mgcv_cubic_splines": ("CR", "CC", "TE"),
    "patsy.contrasts": ("ContrastMatrix", "Treatment", "Poly", "Sum", "Helmert", "Diff"),
    "statsmodels.genmod.families.links": ("CDFLink",),
    "types": ("SimpleNamespace",),
}
A_START = "a start"
#: A range takes no room in a file but may fill the memory, so a longer one must index an array.
LONGEST_RANGE = 10**6


class Variable(NamedTuple):
    """A caller's variable in a formula. It goes by the name that it has there."""

    name: str
    value: Any


class Start(NamedTuple):
    """A user's `init_method`. Only a new search calls it, so a fit loads without it."""

    function: Any


class MissingStart:
    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            f"The fit was started by your function {self.__name__!r}, which a file does not hold. "
            f"Pass context={{{self.__name__!r}: ...}} to load(), or init_method= to update()."
        )


def known(module: str, name: str | None) -> Any:
    """Return an allowed module or class, a ufunc, or one of SciPy's distributions."""
    if name is None and module in MODULES:
        return importlib.import_module(module)
    if name is not None and name in CLASSES.get(module, ()):
        return getattr(importlib.import_module(module), name)
    if module in ("numpy", "scipy.special", "scipy.stats"):
        found = vars(importlib.import_module(module)).get(name or "")
        if isinstance(found, np.ufunc) or _is_distribution(found):
            return found
    raise KeyError(f"{module}.{name} is not among the allowed names")


def address(value: Any) -> tuple[str, str | None] | None:
    """Return the arguments for which `known` gives this value, if there are any."""
    if isinstance(value, Module | ModuleType):
        name = value.name if isinstance(value, Module) else value.__name__
        return (name, None) if name in MODULES else None
    if isinstance(value, type):
        is_allowed = value.__name__ in CLASSES.get(value.__module__, ())
        return (value.__module__, value.__name__) if is_allowed else None
    if isinstance(value, np.ufunc):
        modules, name = ["numpy", "scipy.special"], value.__name__
    elif _is_distribution(value):
        modules, name = ["scipy.stats"], value.name
    else:
        return None
    found = (one for one in modules if vars(importlib.import_module(one)).get(name) is value)
    return next(((module, name) for module in found), None)


def _is_distribution(value: Any) -> bool:
    return any(kind.__name__ == "rv_generic" for kind in type(value).__mro__)


def frozen_parts(value: Any) -> dict[str, Any] | None:
    """Return the name and the arguments of a frozen distribution of SciPy's."""
    if not any(kind.__name__ == "rv_frozen" for kind in type(value).__mro__):
        return None
    name = value.dist.name
    if type(vars(importlib.import_module("scipy.stats")).get(name)) is not type(value.dist):
        return None
    return {"name": name, "args": value.args, "keywords": value.kwds}


def as_instance(value: Any) -> Instance | None:
    """Return an object as its class and attributes, if those are all that it consists of."""
    kind: Any = type(value)
    is_ordinary = kind is SimpleNamespace or kind.__new__ is object.__new__
    has_slots = any(vars(parent).get("__slots__") for parent in kind.__mro__)
    if (
        not is_ordinary
        or has_slots
        or not hasattr(value, "__dict__")
        or kind.__module__ == "builtins"
    ):
        return None
    return Instance(kind, dict(vars(value)))


def instance(kind: Any, attributes: dict[str, Any]) -> Any:
    """Return an object with these attributes. Of its class, no code runs."""
    kind = upstream.transform_class(kind)
    kind = kind if isinstance(kind, type) else type(kind)
    return (
        SimpleNamespace(**attributes)
        if kind is SimpleNamespace
        else revived(Instance(kind, attributes))
    )


def count_values(value: Any, depth: int = 0) -> float:
    """Return how many plain values something consists of, or infinity if it holds code."""
    if depth > 10 or isinstance(value, Enum | Module):
        return np.inf
    if isinstance(value, Instance):
        return count_values(value.attributes, depth + 1) if address(value.kind) else np.inf
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
        return value.size
    if isinstance(value, range):
        return np.inf if value[LONGEST_RANGE:] else 1
    if type(value) in (dict, list, tuple, set, frozenset):
        items = value.values() if isinstance(value, dict) else value
        return sum(count_values(item, depth + 1) for item in items)
    is_plain = value is None or isinstance(value, slice) or pd.api.types.is_scalar(value)
    return 1 if is_plain or address(value) or frozen_parts(value) else np.inf


def bare_model(model: Any) -> Instance:
    """Return a user's GenericLikelihoodModel without its rows, which each evaluation sets anew."""
    n_rows, data = len(model.endog), model.data
    kept = {
        name: Variable(name, value) if count_values(value) < np.inf else value
        for name, value in vars(model).items()
        if not (n_rows and is_row_data(value, n_rows) and not upstream.lists_attribute_names(name))
        and name not in ("design_info", "model_spec", "missing_idx")
    }
    names = {name: getattr(data, name) for name in ("xnames", "ynames", "param_names")}
    return Instance(
        type(model), kept | {"endog": model.endog[:0], "data": SimpleNamespace(**names)}
    )


def supplied(needs: dict[str, str], context: Any) -> dict[str, Any]:
    """Return what the user must supply, given a description of each."""
    context = {} if context is None else context
    if not isinstance(context, Mapping):
        raise InputError(
            f"context must be a dict from names to objects, not a {type(context).__name__}. "
            "globals() will do, if they are defined there."
        )
    starts = {name: MissingStart(name) for name, what in needs.items() if what == A_START}
    context = starts | {name: context[name] for name in needs if name in context}
    if missing := [name for name in needs if name not in context]:
        described = ", ".join(f"{name!r} ({needs[name]})" for name in missing)
        example = ", ".join(f"{name!r}: ..." for name in missing)
        raise InputError(
            f"The fit uses code of your own, which a file does not hold: {described}. Pass "
            f"context={{{example}}} to load()."
        )
    for name, what in needs.items():
        value = context[name]
        if (what in ("a function", A_START) and not callable(value)) or (
            what == "an instance" and isinstance(value, type)
        ):
            raise InputError(f"context[{name!r}] must be {what}, as in the fit, not {value!r}.")
    return {name: revived(context[name]) for name in needs}
