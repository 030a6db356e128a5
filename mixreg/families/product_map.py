"""How the theta of a product reads to the user: each factor's parameters, under its name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mixreg.arrays import Floats
from mixreg.families.parameter_map import Parameter, ParameterMap, SingularEffects


@dataclass(frozen=True, eq=False)
class ProductMap(ParameterMap):
    names: tuple[str, ...]
    maps: tuple[ParameterMap, ...]

    @classmethod
    def of(
        cls, names: Sequence[str], maps: Sequence[ParameterMap], n_columns: Sequence[int]
    ) -> "ProductMap":
        """`n_columns` counts the user's columns of each factor, which are numbered in turn."""
        parameters: list[Parameter] = []
        first_column = first_place = 0
        for name, own, count in zip(names, maps, n_columns, strict=True):
            parameters += [_within(name, one, first_column, first_place) for one in own.parameters]
            first_column, first_place = first_column + count, max(p.place for p in parameters) + 1
        keys = [
            (name, _label(key))
            for name, own in zip(names, maps, strict=True)
            for key in own.coef_index
        ]
        return cls(
            tuple(parameters),
            block_diag(*(own.rotation for own in maps)),
            block_diag(*(own.inverse_rotation for own in maps)),
            _in_order(keys, "term"),
            tuple(names),
            tuple(maps),
        )

    def _each(self) -> Iterator[tuple[str, ParameterMap, slice]]:
        first = 0
        for name, own in zip(self.names, self.maps, strict=True):
            yield name, own, slice(first, first := first + len(own.parameters))

    def natural(self, thetas: Floats) -> Floats:
        return np.concatenate([own.natural(thetas[..., at]) for _, own, at in self._each()], -1)

    def internal(self, values: Floats) -> Floats:
        return np.concatenate([own.internal(values[..., at]) for _, own, at in self._each()], -1)

    def jacobian(self, thetas: Floats) -> Floats:
        matrix = np.zeros((*thetas.shape, thetas.shape[-1]))
        for _, own, at in self._each():
            matrix[..., at, at] = own.jacobian(thetas[..., at])
        return matrix

    def along_limit(self, theta: Floats, place: int) -> Floats:
        direction = np.zeros(len(theta))
        for _, own, at in self._each():
            if at.start <= place < at.stop:
                direction[at] = own.along_limit(theta[at], place - at.start)
        return direction

    def coef(self, theta: Floats) -> Floats:
        return np.concatenate([own.coef(theta[at]) for _, own, at in self._each()])

    def probabilities(self, theta: Floats) -> dict[str, float]:
        return {
            f"{name}.{answer}": value
            for name, own, at in self._each()
            for answer, value in own.probabilities(theta[at]).items()
        }

    def singular_effects(self, theta: Floats) -> SingularEffects | None:
        found = [
            (name, at.start, one)
            for name, own, at in self._each()
            if (one := own.singular_effects(theta[at]))
        ]
        if not found:
            return None
        return SingularEffects(
            tuple(first + j for _, first, one in found for j in one.places),
            tuple(f"{name}.{effect}" for name, _, one in found for effect in one.names),
            any(one.correlated for *_, one in found),
        )

    def covariance(self, theta: Floats) -> pd.DataFrame | None:
        found = {name: own.covariance(theta[at]) for name, own, at in self._each()}
        tables = {name: table for name, table in found.items() if table is not None}
        if not tables:
            return None
        keys = [(name, key) for name, table in tables.items() for key in table.index]
        index = _in_order(keys, "variable")
        return pd.DataFrame(block_diag(*tables.values()), index, index)


def _within(name: str, one: Parameter, first_column: int, first_place: int) -> Parameter:
    return one._replace(
        category=name if one.category is None else f"{name}.{one.category}",
        group=None if one.group is None else f"{name}.{one.group}",
        column=None if one.column is None else first_column + one.column,
        place=first_place + one.place,
    )


def _label(key: Any) -> str:
    return ".".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _in_order(keys: list[tuple[str, Any]], inner: str) -> pd.Index:
    """Levels in their order of appearance let pandas select a part without sorting."""
    codes, levels = zip(
        *(pd.factorize(pd.Series(one)) for one in zip(*keys, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=["part", inner])
