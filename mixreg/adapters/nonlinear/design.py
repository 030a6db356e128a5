"""From a table to the columns of a nonlinear model."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mixreg.arrays import Floats, Indices
from mixreg.data.conditioning import Basis, find_basis
from mixreg.families.regression.expression import Expression, evaluate
from mixreg.tables.encoders import Encoder
from mixreg.tables.frames import as_floats


def numeric_columns(table: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    """Return the variables of an expression, with rows down."""
    what = "Since the formula does arithmetic with it (factors go in params=), the column {!r}"
    columns = [as_floats(table[name], what.format(name)) for name in names]
    return np.array(columns).reshape(len(names), len(table)).T


@dataclass(frozen=True)
class ResponseEncoder(Encoder):
    """The response, or binomial successes and failures."""

    expressions: tuple[Expression, ...]
    names: tuple[str, ...]

    @property
    def variables(self) -> list[Hashable]:
        return list(self.names)

    def build(self, table: pd.DataFrame) -> Floats:
        variables = list(numeric_columns(self.select(table), self.names).T)
        with np.errstate(all="ignore"):
            values = [evaluate(one, (), variables).value for one in self.expressions]
        return np.column_stack([np.broadcast_to(one, len(table)) for one in values])


@dataclass(frozen=True)
class ParameterEncoder(Encoder):
    """The columns of all parameters, side by side. `names` are the expression's variables."""

    parts: tuple[Encoder, ...]
    names: tuple[str, ...]

    @property
    def variables(self) -> list[Hashable]:
        own = [name for part in self.parts for name in part.variables]
        return list(dict.fromkeys([*self.names, *own]))

    def build(self, table: pd.DataFrame) -> Floats:
        return np.hstack([part.build(table) for part in self.parts])

    def extra(self, table: pd.DataFrame) -> Floats | None:
        return numeric_columns(self.select(table), self.names) if self.names else None


def separate_bases(matrix: Floats, owners: Indices) -> Basis:
    """Return a basis that makes each parameter's columns orthonormal among themselves."""
    groups = [np.flatnonzero(owners == j) for j in range(owners[-1] + 1)]
    bases = [find_basis(matrix[:, group]) for group in groups]
    columns = np.concatenate([g[one.columns] for g, one in zip(groups, bases, strict=True)])
    aliases: dict[int, Floats] = {}
    for j, (group, basis) in enumerate(zip(groups, bases, strict=True)):
        for column, recipe in basis.aliases.items():
            aliases[int(group[column])] = padded = np.zeros(len(columns))
            padded[owners[columns] == j] = recipe
    return Basis(
        columns,
        block_diag(*(basis.to_internal for basis in bases)),
        block_diag(*(basis.to_user for basis in bases)),
        aliases,
        np.concatenate([basis.magnitudes for basis in bases]),
    )
