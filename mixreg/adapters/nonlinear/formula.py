"""Reading a nonlinear formula. Python parses it, a whitelist translates it, and nothing runs it."""

import ast
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from mixreg.arguments import listing, suggestion
from mixreg.errors import InputError
from mixreg.families.regression.expression import FUNCTIONS, Expression
from mixreg.tables.foreign_warnings import foreign_warnings

LONGEST = 2_000  # characters
DEEPEST = 60  # operations inside one another
EXAMPLE = "Write it like 'y ~ a * exp(-b * t)'."

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`\ud800-\udfff]+)`
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<sign>\*\*|[-+*/^(),~])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"atan": "arctan", "plogis": "expit", "pnorm": "ndtr"}


@dataclass(frozen=True)
class Side:
    """One side of a formula, as Python's tree over stand-ins for its names and numbers."""

    text: str
    tree: ast.expr
    words: dict[str, str | float]

    def expression(self, leaf: Callable[[str], Expression]) -> Expression:
        """Translate the tree. `leaf` says what each name stands for, in the order written."""

        def walk(node: ast.expr, depth: int) -> Expression:
            if depth > DEEPEST:
                raise InputError(
                    f"The formula has more than {DEEPEST} operations inside one another. Put "
                    "long sums into a parameter's own formula, with params=."
                )
            match node:
                case ast.Name(id=name):
                    word = self.words[name]
                    return leaf(word) if isinstance(word, str) else ("number", word)
                case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                    return walk(operand, depth + 1)
                case ast.UnaryOp(op=ast.USub(), operand=operand):
                    return ("-", walk(operand, depth + 1))
                case ast.BinOp(left=left, op=sign, right=right):
                    one, two = walk(left, depth + 1), walk(right, depth + 1)
                    return {
                        ast.Add: ("+", one, two),
                        ast.Sub: ("+", one, ("-", two)),
                        ast.Mult: ("*", one, two),
                        ast.Div: ("*", one, ("1/", two)),
                        ast.Pow: ("**", one, two),
                    }[type(sign)]
                case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                    return (_function(self.words[name]), walk(argument, depth + 1))
            raise InputError(
                f"{self.text!r} is not plain arithmetic. Use + - * / ** and functions of one "
                "argument."
            )

        return walk(self.tree, 0)


def read_formula(formula: object) -> tuple[Side, Side]:
    """Return the response and the predictor."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, not a {type(formula).__name__}. {EXAMPLE}")
    if len(formula) > LONGEST:
        raise InputError(
            f"The formula has more than {LONGEST:,} characters. Put long sums into a parameter's "
            "own formula, with params=."
        )
    tildes = [token.start() for token in _TOKEN.finditer(formula) if token["sign"] == "~"]
    if len(tildes) != 1:
        raise InputError(f"The formula {formula!r} must have exactly one '~'. {EXAMPLE}")
    return _side(formula[: tildes[0]].strip()), _side(formula[tildes[0] + 1 :].strip())


def _side(text: str) -> Side:
    # Stand-ins let a column be called yield or Sepal.Length, and keep Python from respelling it.
    words: dict[str, str | float] = {}
    pieces = []
    for token in _TOKEN.finditer(text):
        if token["other"]:
            raise InputError(
                f"The formula cannot hold {token['other']!r}. It takes names, numbers, + - * / ** "
                "and functions. Put a factor or an interaction in params=, and an unusual column "
                "name between backticks."
            )
        if token["sign"]:
            pieces.append(token["sign"].replace("^", "**"))
            continue
        if token["number"] and math.isinf(float(token["number"])):
            raise InputError(f"The number {token['number']} in the formula is too large.")
        pieces.append(f"_{len(words)}")
        words[pieces[-1]] = token["quoted"] or token["name"] or float(token["number"])
    try:
        with foreign_warnings():
            return Side(text, ast.parse(" ".join(pieces), mode="eval").body, words)
    except (SyntaxError, RecursionError, MemoryError) as error:  # the last two mean "too deep"
        raise InputError(
            f"{text!r} in the formula is incomplete, or lacks a sign or a bracket. {EXAMPLE}"
        ) from error


def _function(word: str | float) -> str:
    name = str(word).removeprefix("np.")
    name = _SYNONYMS.get(name, name)
    if name not in FUNCTIONS:
        raise InputError(
            f"The formula calls {word!r}, which is not one of its functions."
            f"{suggestion(name, FUNCTIONS)} They are {listing(FUNCTIONS, len(FUNCTIONS))}. A "
            "product needs its *, and a factor goes in params=."
        )
    return name
