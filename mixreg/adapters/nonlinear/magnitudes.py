"""How large each parameter must be for the formula to make sense in the data's units.

Terms of a sum have the same units, and the argument of exp has none. In logarithms these rules
are linear equations, so a change of units moves the starting values as it moves the estimates.
"""

from collections.abc import Sequence

import numpy as np

from mixreg.arrays import Floats
from mixreg.families.regression.expression import Expression, evaluate, nodes, parameters_of

LOGARITHMS = ("log", "log2", "log10")
# The weight of a rule that only guesses where the others say nothing.
HINT = 1e-3
# A rule with a larger entry comes from a power that overflows, and says nothing.
LARGEST = 1e6


class Magnitudes:
    """A size is a vector: the multiple of each parameter's log size, and then a constant."""

    def __init__(self, expression: Expression, variables: Sequence[Floats], target: Floats) -> None:
        self.variables, self.count = variables, len(parameters_of(expression))
        #: For a parameter like m in x - m, the values among which it is likely to lie.
        self.locations: dict[int, Floats] = {}
        self._rules: list[Floats] = []
        self._rules.append(self._size(expression) - self._constant(target))
        rules = np.array(self._rules)
        rules = rules[(abs(rules) < LARGEST).all(axis=1)]
        self.sizes = np.exp(np.linalg.lstsq(rules[:, :-1], -rules[:, -1], rcond=1e-9)[0])

    def _values(self, expression: Expression) -> Floats:
        values = np.ravel(evaluate(expression, (), self.variables).value)
        return values[np.isfinite(values)]

    def _constant(self, values: Floats) -> Floats:
        typical = np.mean(abs(values)) if len(values) else 0.0
        return np.append(np.zeros(self.count), np.log(typical) if 0 < typical < np.inf else 0.0)

    def _size(self, expression: Expression) -> Floats:
        kind, *operands = expression
        if kind == "parameter":
            return np.eye(self.count + 1)[operands[0]]
        if not parameters_of(expression):
            return self._constant(self._values(expression))
        if kind == "+":
            return self._size_of_sum(*operands)
        sizes = [self._size(operand) for operand in operands]
        if kind == "*":
            return sizes[0] + sizes[1]
        if kind in (powers := {"-": 1.0, "abs": 1.0, "1/": -1.0, "sqrt": 0.5}):
            return powers[kind] * sizes[0]
        if kind == "**" and not parameters_of(operands[1]):
            values = self._values(operands[1])
            return sizes[0] * (np.median(values) if len(values) else 1.0)
        if kind == "**":  # the exponent starts near one
            self._rules += [sizes[1], HINT * sizes[0]]
            return sizes[0]
        self._rules.append(sizes[0] * (HINT**2 if kind in LOGARITHMS else 1.0))
        return np.zeros(self.count + 1)

    def _size_of_sum(self, left: Expression, right: Expression) -> Floats:
        (one, first), (two, second) = _unsigned(left), _unsigned(right)
        if one[0] == two[0] and one[0] in LOGARITHMS:
            self._rules.append(self._size(one[1]) - self._size(two[1]))
        sizes = self._size(one), self._size(two)
        self._rules.append(sizes[0] - sizes[1])
        for own, other in ((one, two), (two, one)):
            is_data = {node[0] for node in nodes(other)} & {"variable", "parameter"} == {"variable"}
            if own[0] == "parameter" and is_data and first != second:
                values = self._values(other)
                if len(values) and np.ptp(values) > 0:
                    self.locations[own[1]] = values
                    return self._constant(values - values.mean())
        return (sizes[0] + sizes[1]) / 2


def _unsigned(expression: Expression) -> tuple[Expression, bool]:
    return (expression[1], True) if expression[0] == "-" else (expression, False)
