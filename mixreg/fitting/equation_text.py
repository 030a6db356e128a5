"""Linear equations in the names of parameters, as users write them."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats
from mixreg.errors import InputError

EXAMPLE = "Write linear equations such as 'c1.x = c2.x, 2 * c1.z = 1'."
PLACEHOLDER = re.compile(r" <(\d+)> ")


class Written(NamedTuple):
    """The equations ``matrix @ unknowns = values``, each with the text that it came from."""

    matrix: Floats
    values: Floats
    texts: list[str]


class EquationReader:
    """patsy does the algebra, on placeholders that it cannot misread as it would the names."""

    def __init__(self, params: Sequence[str], others: Sequence[str] = ()) -> None:
        """A matrix has a column for each of `params`, while text may also use `others`."""
        self.n_params, self.names = len(params), [*params, *others]

    def read(self, given: Any) -> Written:
        if isinstance(given, str):
            given = [given]
        if isinstance(given, Mapping) or (hasattr(given, "to_dict") and np.ndim(given) == 1):
            given = [f"{name} = {value}" for name, value in given.items()]
        if not (
            isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given)
        ):
            return self._from_matrix(given)
        pieces = [piece for text in given for piece in self._with_placeholders(text).split(",")]
        matrices, values, texts = zip(*map(self._from_text, pieces), strict=True)
        return Written(np.vstack(matrices), np.concatenate(values), list(chain(*texts)))

    def _from_matrix(self, given: Any) -> Written:
        columns = range(self.n_params)
        remedy = f"{EXAMPLE} A matrix needs {self.n_params} columns, in the order of params."
        matrix, values = self._solved(given, columns, "The constraints", remedy)
        texts = [describe(*pair, self.names) for pair in zip(matrix, values, strict=True)]
        return Written(matrix, values, texts)

    def _from_text(self, piece: str) -> Written:
        text = PLACEHOLDER.sub(lambda match: self.names[int(match[1])], piece).strip()
        if not text:
            raise InputError(f"A constraint is empty. {EXAMPLE}")
        if word := re.search(r"(?<![\w.])[^\W\d][^\s=,+*/`-]*|[<>]", PLACEHOLDER.sub(" ", piece)):
            raise InputError(
                f"Only equalities can be used, and {text!r} is none. {EXAMPLE}"
                if word[0] in "<>"
                else f"In {text!r}, {unknown(word[0], self.names)}"
            )
        columns = sorted({0, *map(int, PLACEHOLDER.findall(piece))})
        matrix, values = self._solved(piece, columns, f"The constraint {text!r}", EXAMPLE)
        return Written(matrix, values, [text] * len(values))

    def _solved(
        self, given: Any, columns: Sequence[int], what: str, remedy: str
    ) -> tuple[Floats, Floats]:
        from patsy import DesignInfo, PatsyError

        try:
            found = DesignInfo([f"<{j}>" for j in columns]).linear_constraint(given)
        except (PatsyError, TypeError, ValueError, ZeroDivisionError) as error:
            reason = getattr(error, "message", error)
            raise InputError(f"{what} cannot be read ({reason}). {remedy}") from None
        matrix, values = np.zeros((len(found.coefs), len(self.names))), found.constants[:, 0]
        matrix[:, columns] = found.coefs
        if not (
            np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()
        ):
            raise InputError(f"{what} has no parameter left, or is not finite. {EXAMPLE}")
        return matrix, values

    @cached_property
    def _packed(self) -> dict[str, int]:
        return {name.replace(" ", ""): j for j, name in enumerate(self.names)}

    def _with_placeholders(self, text: str) -> str:
        """Replace each name, which may stand in backticks and be spaced in any way."""
        packed = text.replace(" ", "")
        present = sorted((name for name in self._packed if name in packed), key=len, reverse=True)
        if not present or PLACEHOLDER.search(text):
            return text.replace(" <", "<")
        spellings = "|".join(" *".join(map(re.escape, name)) for name in present)

        def placeholder(match: re.Match[str]) -> str:
            is_exact = match[1] in self.names
            j = self.names.index(match[1]) if is_exact else self._packed[match[1].replace(" ", "")]
            return f" <{j}> "

        return re.sub(rf"`?(?<![\w.])({spellings})(?![\w.:\[(])`?", placeholder, text)


def unknown(name: Any, names: Sequence[str]) -> str:
    return f"{name!r} is not in params.{suggestion(name, names)} The names are {listing(names)}."


def describe(row: Floats, value: float, names: Sequence[str], digits: int = 6) -> str:
    """Return the text of one equation."""
    terms = [
        ("- " if factor < 0 else "+ ")
        + (name if abs(factor) == 1 else f"{abs(factor):.{digits}g} * {name}")
        for factor, name in zip(row, names, strict=True)
        if factor
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {value + 0.0:.{digits}g}"
