"""Arithmetic expressions, with exact first and second derivatives in their parameters.

An expression is a nested tuple: ("number", 2.0), ("variable", index), ("parameter", index),
("+" or "*" or "**", left, right), or (function, argument).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Expression = tuple[Any, ...]
LEAVES = ("number", "variable", "parameter")


class Function(NamedTuple):
    value: Callable[[Any], Any]
    #: The first two derivatives, from the argument and the value.
    derivatives: Callable[[Any, Any], tuple[Any, Any]]


def _logarithm(function: Callable[[Any], Any], unit: float, shift: float = 0.0) -> Function:
    return Function(function, lambda x, y: (unit / (x + shift), -unit / (x + shift) ** 2))


def _normal_derivatives(x: Any, y: Any) -> tuple[Any, Any]:
    density = np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)
    return density, _times(-x, density)


def _logistic_derivatives(x: Any, y: Any) -> tuple[Any, Any]:
    first = y * special.expit(-x)
    return first, first * (1 - 2 * y)


#: What a formula may call.
FUNCTIONS = {
    "exp": Function(np.exp, lambda x, y: (y, y)),
    "expm1": Function(np.expm1, lambda x, y: (np.exp(x), np.exp(x))),
    "log": _logarithm(np.log, 1.0),
    "log1p": _logarithm(np.log1p, 1.0, 1.0),
    "log2": _logarithm(np.log2, 1 / np.log(2)),
    "log10": _logarithm(np.log10, 1 / np.log(10)),
    "sqrt": Function(np.sqrt, lambda x, y: (0.5 / y, -0.25 / y**3)),
    "abs": Function(np.abs, lambda x, y: (np.sign(x), 0.0)),
    "sin": Function(np.sin, lambda x, y: (np.cos(x), -y)),
    "cos": Function(np.cos, lambda x, y: (-np.sin(x), -y)),
    "tanh": Function(np.tanh, lambda x, y: (1 - y**2, -2 * y * (1 - y**2))),
    "arctan": Function(np.arctan, lambda x, y: (1 / (1 + x**2), -2 * x / (1 + x**2) ** 2)),
    "expit": Function(special.expit, _logistic_derivatives),
    "ndtr": Function(special.ndtr, _normal_derivatives),
}
_UNARY = FUNCTIONS | {
    "-": Function(np.negative, lambda x, y: (-1.0, 0.0)),
    "1/": Function(np.reciprocal, lambda x, y: (-(y**2), 2 * y**3)),
}


class Jet(NamedTuple):
    """A value, and those of its derivatives that are not always zero."""

    value: Any
    first: dict[int, Any]
    second: dict[tuple[int, int], Any]  # with both orders of each pair


def evaluate(
    expression: Expression, parameters: Sequence[Any], variables: Sequence[Any], order: int = 0
) -> Jet:
    """Return the value and the derivatives up to `order`. The arrays given are broadcast."""
    kind, *operands = expression
    if kind == "parameter":
        return Jet(parameters[operands[0]], {operands[0]: 1.0} if order else {}, {})
    if kind in LEAVES:
        return Jet(np.float64(operands[0]) if kind == "number" else variables[operands[0]], {}, {})
    jets = [evaluate(operand, parameters, variables, order) for operand in operands]
    if len(jets) == 1:
        return _apply(_UNARY[kind], jets[0], order)
    left, right = jets
    if kind == "+":
        first, second = _sum(left.first, right.first), _sum(left.second, right.second)
        return Jet(left.value + right.value, first, second)
    if kind == "*":
        return _multiply(left, right, order)
    if parameters_of(operands[1]):
        exponent = _multiply(right, _apply(FUNCTIONS["log"], left, order), order)
        return _apply(FUNCTIONS["exp"], exponent, order)
    return _apply(_power(right.value), left, order)


def nodes(expression: Expression) -> Iterator[Expression]:
    yield expression
    if expression[0] not in LEAVES:
        for operand in expression[1:]:
            yield from nodes(operand)


def parameters_of(expression: Expression) -> set[int]:
    return {node[1] for node in nodes(expression) if node[0] == "parameter"}


def _power(n: Any) -> Function:
    return Function(
        lambda x: x**n, lambda x, y: (_times(n, x ** (n - 1)), _times(n * (n - 1), x ** (n - 2)))
    )


def _times(left: Any, right: Any) -> Any:
    """Take zero times infinity as zero: the limit for a curve such as dose ** b at a dose of 0."""
    product = left * right
    if np.isnan(product).any():
        return np.where(np.isnan(product) & ((left == 0) | (right == 0)), 0.0, product)
    return product


def _sum(*parts: dict[Any, Any]) -> dict[Any, Any]:
    total: dict[Any, Any] = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def _scaled(derivatives: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: _times(value, factor) for key, value in derivatives.items()}


def _outer(left: dict[int, Any], right: dict[int, Any]) -> dict[tuple[int, int], Any]:
    return {(i, j): _times(one, two) for i, one in left.items() for j, two in right.items()}


def _multiply(left: Jet, right: Jet, order: int) -> Jet:
    first = _sum(_scaled(left.first, right.value), _scaled(right.first, left.value))
    second = _sum(_scaled(left.second, right.value), _scaled(right.second, left.value))
    if order > 1:
        second = _sum(second, _outer(left.first, right.first), _outer(right.first, left.first))
    value = left.value * right.value
    if np.isnan(value).any():  # an undefined factor stays undefined
        value = np.where(
            np.isnan(left.value + right.value), np.nan, _times(left.value, right.value)
        )
    return Jet(value, first, second)


def _apply(function: Function, inner: Jet, order: int) -> Jet:
    value = function.value(inner.value)
    if not inner.first:
        return Jet(value, {}, {})
    outer_first, outer_second = function.derivatives(inner.value, value)
    second = _scaled(inner.second, outer_first)
    if order > 1 and function is not _UNARY["-"]:
        second = _sum(second, _scaled(_outer(inner.first, inner.first), outer_second))
    return Jet(value, _scaled(inner.first, outer_first), second)
