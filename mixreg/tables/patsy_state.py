"""What patsy learnt from the rows, as plain values. Its own objects refuse to be pickled."""

import ast
import importlib
from collections.abc import Container, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from mixreg import upstream


# Both come out of a pickle as what they stand for, so that no pickle names them.
class Module(NamedTuple):
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)


class Instance(NamedTuple):
    kind: type
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (self.kind,), self.attributes


def portable(value: Any) -> Any:
    """Return a variable of a formula in a form that pickles."""
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    if type(value).__module__.partition(".")[0] == "patsy":
        return Instance(type(value), dict(vars(value)))
    return value


def revived(value: Any) -> Any:
    if isinstance(value, Module):
        return importlib.import_module(value.name)
    if isinstance(value, Instance):
        instance: Any = object.__new__(value.kind)
        vars(instance).update(value.attributes)
        return instance
    return value


def state_of(info: Any, columns: Container[Any]) -> dict[str, Any]:
    """Return the state of a DesignInfo, without the caller's variables named like `columns`."""
    factors = sorted(info.factor_infos, key=lambda factor: factor.name())

    def subterm(one: Any) -> dict[str, Any]:
        codings = [one.contrast_matrices.get(factor) for factor in one.factors]
        return {
            "factors": [factors.index(factor) for factor in one.factors],
            "contrasts": [c and [c.matrix, list(c.column_suffixes)] for c in codings],
            "width": one.num_columns,
        }

    return {
        "columns": list(info.column_names),
        "factors": [_factor_state(info.factor_infos[factor], columns) for factor in factors],
        "terms": [
            {"factors": list(map(factors.index, term.factors)), "parts": list(map(subterm, parts))}
            for term, parts in info.term_codings.items()
        ],
    }


def _names_in(code: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(code.strip())):
        match node:
            case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                yield name


def _factor_state(details: Any, columns: Container[Any]) -> dict[str, Any]:
    import patsy.builtins

    state, name = upstream.read_factor_state(details), details.factor.name()
    code, scope = state.code or f"Q({name!r})", state.variables
    return {
        "name": name,
        "code": code,
        "variables": {
            key: portable(scope[key])
            for key in sorted(set(_names_in(code)))
            if key in scope
            and key not in columns
            and scope[key] is not getattr(patsy.builtins, key, Module)
        },
        "transforms": {
            key: Instance(type(one), dict(vars(one))) for key, one in state.transforms.items()
        },
        "width": details.num_columns,
        "levels": details.categories,
    }


def design_info(state: dict[str, Any]) -> Any:
    """Undo `state_of`. No code of the formula runs."""
    from collections import OrderedDict

    import patsy

    infos = [_factor_info(one) for one in state["factors"]]

    def chosen(one: dict[str, Any]) -> list[Any]:
        return [infos[j].factor for j in one["factors"]]

    def subterm(one: dict[str, Any]) -> Any:
        pairs = zip(chosen(one), one["contrasts"], strict=True)
        contrasts = {factor: patsy.ContrastMatrix(*coding) for factor, coding in pairs if coding}
        return patsy.SubtermInfo(chosen(one), contrasts, one["width"])

    codings = OrderedDict(
        (patsy.Term(chosen(term)), list(map(subterm, term["parts"]))) for term in state["terms"]
    )
    return patsy.DesignInfo(state["columns"], {info.factor: info for info in infos}, codings)


def _factor_info(one: dict[str, Any]) -> Any:
    import patsy
    import patsy.builtins

    variables = {key: revived(value) for key, value in one["variables"].items()}
    builtins = {key: getattr(patsy.builtins, key) for key in patsy.builtins.__all__}
    transforms = {key: revived(value) for key, value in one["transforms"].items()}
    state = upstream.patsy_factor_state(
        upstream.FactorState(one["code"], builtins | variables, transforms)
    )
    factor, levels = patsy.EvalFactor(one["name"]), one["levels"]
    kind = "numerical" if levels is None else "categorical"
    return patsy.FactorInfo(factor, kind, state, one["width"], levels)
