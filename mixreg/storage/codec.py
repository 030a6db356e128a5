"""From a tree of values to JSON and arrays, and back."""

import math
from enum import Enum
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arrays import Array
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.storage import foreign
from mixreg.storage.forms import VALUES, Form
from mixreg.storage.schema import SCHEMA
from mixreg.tables.patsy_state import Instance, Module, portable

TAG = "$"
_BY_CLASS = {form.kind: form for form in SCHEMA}
_BY_TAG = {form.tag: form for form in (*VALUES, *SCHEMA)}


class DocumentWriter:
    """Large values and those of the schema are written once, into `arrays` and `objects`."""

    def __init__(self, most_values: float) -> None:
        #: A variable or an object of the user's with more values than this goes by name.
        self.most_values = most_values
        self.objects: list[Any] = []
        self.arrays: list[Array] = []
        self.needs: dict[str, str] = {}
        self.context: dict[str, Any] = {}
        self._written: dict[int, tuple[Any, Any]] = {}  # holds each value, so that ids stay unique

    def encode(self, value: Any, hint: str = "fit") -> Any:
        """`hint` names a user's object that has no name of its own."""
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item, hint) for item in value]
        if id(value) in self._written:
            return self._written[id(value)][1]
        if isinstance(value, np.ndarray) and _is_plain(value.dtype):
            self.arrays.append(np.asarray(value))
            return self._remember(value, {TAG: "array", "number": len(self.arrays) - 1})
        if type(value) in _BY_CLASS or isinstance(value, pd.DataFrame | pd.Index):
            self.objects.append(self._by_form(value, hint))
            return self._remember(value, {TAG: "object", "number": len(self.objects) - 1})
        if isinstance(value, foreign.Variable):
            return self._variable(*value)
        if isinstance(value, foreign.Start):
            return self._by_name(_name_of(value.function, hint), value.function, foreign.A_START)
        if isinstance(value, Instance | Module | Enum) or _form_of(value) is None:
            return self._foreign(value, hint)
        return self._by_form(value, hint)

    def _remember(self, value: Any, node: Any) -> Any:
        self._written[id(value)] = value, node
        return node

    def _node(self, tag: str, parts: dict[str, Any]) -> dict[str, Any]:
        return {TAG: tag} | {key: self.encode(part, key) for key, part in parts.items()}

    def _by_form(self, value: Any, hint: str) -> Any:
        if type(value) is dict and all(type(key) is str and key != TAG for key in value):
            return {key: self.encode(item, key) for key, item in value.items()}
        form = _form_of(value)
        assert form is not None
        return self._node(form.tag, form.split(value))

    def _is_small(self, value: Any) -> bool:
        return (count := foreign.count_values(value)) < np.inf and count <= self.most_values

    def _variable(self, name: str, value: Any) -> Any:
        is_stored = foreign.address(value) or self._is_small(value)
        return self.encode(value, name) if is_stored else self._by_name(name, value)

    def _foreign(self, value: Any, hint: str) -> Any:
        if address := foreign.address(value):
            return {TAG: "known", "module": address[0], "name": address[1]}
        if frozen := foreign.frozen_parts(value):
            return self._node("distribution", frozen)
        if isinstance(value, Enum):
            return self._node("member", {"class": type(value), "name": value.name})
        if isinstance(value, Instance):
            return self._node("instance", {"class": value.kind, "attributes": value.attributes})
        if type(value).__module__.partition(".")[0] == "mixreg" and not isinstance(value, Module):
            raise UnsupportedModelError(
                f"{type(value).__name__} cannot be saved: mixreg/storage/schema.py lacks it."
            )
        if (whole := foreign.as_instance(value)) and self._is_small(whole.attributes):
            return self._foreign(whole, hint)
        return self._by_name(_name_of(value, hint), value)

    def _by_name(self, name: str, value: Any, what: str | None = None) -> dict[str, Any]:
        value, key, number = portable(value), name, 1
        while key in self.context and not _same(self.context[key], value):
            key = f"{name}_{(number := number + 1)}"
        self.context[key] = value
        self.needs[key] = _described(value) if what is None else self.needs.get(key, what)
        return {TAG: "supplied", "name": key}


def _name_of(value: Any, hint: str) -> str:
    name = str(getattr(value, "__name__", type(value).__name__))
    return name if name.isidentifier() and not isinstance(value, Module) else hint


def _same(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, Module) and first == second)


def _described(value: Any) -> str:
    if isinstance(value, type):
        return "a class"
    if isinstance(value, Module | ModuleType):
        return "a module"
    if foreign.count_values(value) < np.inf:
        return "values that may be data"
    return "a function" if callable(value) and hasattr(value, "__name__") else "an instance"


def _is_plain(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biumMUS" or (dtype.kind == "f" and dtype.itemsize <= 8)


def _form_of(value: Any) -> Form | None:
    if type(value) in _BY_CLASS:
        return _BY_CLASS[type(value)]
    return next((form for form in VALUES if isinstance(value, form.kind)), None)


def has_form(value: Any) -> bool:
    return isinstance(value, str | list) or _form_of(value) is not None


class DocumentReader:
    """An object may refer only to those before it, so reading ends."""

    def __init__(self, objects: list[Any], arrays: list[Array], context: dict[str, Any]) -> None:
        if not all(_is_plain(array.dtype) for array in arrays):
            raise TypeError("an array is not plain")
        self._arrays, self._context = arrays, context
        self._longest = max([foreign.LONGEST_RANGE, *(array.size for array in arrays)])
        self._objects: list[Any] = []
        for node in objects:
            self._objects.append(self.decode(node))

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {key: self.decode(item) for key, item in node.items() if key != TAG}
        if TAG not in node:
            return parts
        match node[TAG]:
            case "array" | "object" as tag:
                if type(parts["number"]) is not int or parts["number"] < 0:
                    raise IndexError("a reference is not a number from 0")
                return (self._arrays if tag == "array" else self._objects)[parts["number"]]
            case "range" if _BY_TAG["range"].join(**parts)[self._longest :]:
                raise ValueError("a range is longer than any array")
            case "supplied":
                return self._context[parts["name"]]
            case "known":
                return foreign.known(parts["module"], parts["name"])
            case "distribution":
                law = foreign.known("scipy.stats", parts["name"])
                return law(*parts["args"], **parts["keywords"])
            case "member":
                return parts["class"][parts["name"]]
            case "instance" if node["class"][TAG] == "supplied" or isinstance(parts["class"], type):
                return foreign.instance(parts["class"], parts["attributes"])
            case tag if tag in _BY_TAG:
                return _BY_TAG[tag].join(**parts)
        raise InputError(
            f"The saved fit holds a {node[TAG]!r}, which this version of mixreg does not know. "
            "Upgrade mixreg."
        )
