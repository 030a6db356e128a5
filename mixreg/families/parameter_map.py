"""How one class's theta reads to the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mixreg.arrays import Floats, Mask
from mixreg.data.conditioning import Basis
from mixreg.families.base import Limit

# A parameter with less information than this has a standard error of a hundred units of theta.
NO_INFORMATION = 1e-4
# Beyond this theta, a bounded parameter may have left for an end of its range.
FAR = 5.0


class Parameter(NamedTuple):
    """One natural parameter. In `params` it is called owner.category.term, or owner.term."""

    term: str
    category: Any = None
    positive: bool = False  # its interval is made on the log scale, and zero is not tested
    group: str | None = None  # a name by which `common` can hold it equal, such as "scale"
    column: int | None = None  # the user's column, if it is a coefficient
    place: int = 0  # sorts the parameters for printing; ties keep theta's order
    probability: bool = False  # its interval is made on the logit scale, and zero is not tested
    first_level: str | None = None  # of its item, which has the rest of the probability


class SingularEffects(NamedTuple):
    """Random effects without a variance of their own."""

    places: tuple[int, ...]  # in theta
    names: tuple[str, ...]
    correlated: bool  # perfectly, with the others; otherwise their variance is zero


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """Natural parameters are a rotation of theta, with positive ones then exponentiated.

    A subclass may use any smooth one-to-one map, as long as the natural parameters that can be
    common depend only on their own positions in theta.
    """

    parameters: tuple[Parameter, ...]
    rotation: Floats
    inverse_rotation: Floats
    coef_index: pd.Index  # the rows of `fit.coef`

    @classmethod
    def linear(
        cls,
        basis: Basis,
        columns: Sequence[str],
        categories: Sequence[Any] = (),
        extras: Sequence[Parameter] = (),
    ) -> "Any":
        """Return the map of one linear predictor, or one for each category, and then extras."""
        n, p = len(columns), basis.rank
        parameters = [
            Parameter(columns[j], category, column=j, place=number * n + j)
            for number, category in enumerate(categories or [None])
            for j in basis.columns.tolist()
        ]
        rotation, inverse = (np.eye(len(parameters) + len(extras)) for _ in range(2))
        for first in range(0, len(parameters), max(p, 1)):
            rotation[first : first + p, first : first + p] = basis.to_user
            inverse[first : first + p, first : first + p] = basis.to_internal
        last = n * max(len(categories), 1)
        parameters += [extra._replace(place=last) for extra in extras]
        index = pd.Index(columns, name="term")
        if categories:
            index = pd.MultiIndex.from_product([categories, columns], names=["category", "term"])
        return cls(tuple(parameters), rotation, inverse, index)

    @cached_property
    def positive(self) -> Mask:
        return np.array([parameter.positive for parameter in self.parameters], dtype=bool)

    def natural(self, thetas: Floats) -> Floats:
        values = thetas @ self.rotation.T
        values[..., self.positive] = np.exp(values[..., self.positive])
        return values

    def internal(self, values: Floats) -> Floats:
        values = values.copy()
        values[..., self.positive] = np.log(values[..., self.positive])
        return values @ self.inverse_rotation.T

    def jacobian(self, thetas: Floats) -> Floats:
        """Return the derivatives of the natural parameters (down) in each theta (across)."""
        return np.where(self.positive, self.natural(thetas), 1.0)[..., None] * self.rotation

    def along_limit(self, theta: Floats, place: int) -> Floats:
        """Return the direction in theta that stays undetermined when `place` is at a limit."""
        return 1.0 * (np.arange(len(theta)) == place)

    def coef(self, theta: Floats) -> Floats:
        """Return the values along `coef_index`, with NaN for an aliased column."""
        values = np.full(len(self.coef_index), np.nan)
        for parameter, value in zip(self.parameters, self.natural(theta), strict=True):
            if parameter.column is not None:
                values[parameter.place] = value
        return values

    def value_of(self, group: str, theta: Floats) -> float | None:
        """Return the parameter called `group`, such as "scale", if the class has one."""
        groups = [parameter.group for parameter in self.parameters]
        return float(self.natural(theta)[groups.index(group)]) if group in groups else None

    def probabilities(self, theta: Floats) -> dict[str, float]:
        """Return the probability of each answer by name, if those are what the class estimates."""
        return {}

    def singular_effects(self, theta: Floats) -> SingularEffects | None:
        return None

    def covariance(self, theta: Floats) -> pd.DataFrame | None:
        """Return the covariance matrix of the variables or random effects, if there is one."""
        return None


class Range(NamedTuple):
    """A map from the real line onto an open interval."""

    low: float = -np.inf
    high: float = np.inf
    unit: float = 1.0
    origin: float = 0.0  # if there is no bound

    @property
    def positive(self) -> bool:
        return self.low == 0 and self.high == np.inf

    @property
    def probability(self) -> bool:
        return self.low == 0 and self.high == 1

    @property
    def n_bounds(self) -> int:
        return int(self.low > -np.inf) + int(self.high < np.inf)

    def natural(self, theta: Any) -> Any:
        if self.n_bounds == 0:
            return self.origin + self.unit * theta
        if self.n_bounds == 2:
            return self.low + (self.high - self.low) * special.expit(theta)
        distance = self.unit * np.exp(theta)
        return self.low + distance if self.low > -np.inf else self.high - distance

    def internal(self, value: Any) -> Any:
        if self.n_bounds == 0:
            return (value - self.origin) / self.unit
        if self.n_bounds == 2:
            return special.logit((value - self.low) / (self.high - self.low))
        return np.log(np.minimum(value - self.low, self.high - value) / self.unit)

    def derivative(self, theta: Any) -> Any:
        if self.n_bounds == 0:
            return self.unit
        if self.n_bounds == 2:
            return (self.high - self.low) * special.expit(theta) * special.expit(-theta)
        return self.unit * np.exp(theta) * (1 if self.low > -np.inf else -1)

    def limit(self, theta: float, information: float) -> Limit | None:
        """Return the end of the range that the parameter has left for, if it has."""
        if information > NO_INFORMATION or abs(theta) < FAR:
            return None
        return Limit("end_of_range", self.high if self.derivative(theta) * theta > 0 else self.low)


def bounded_positions(ranges: tuple[Range, ...]) -> tuple[int, ...]:
    """Return the positions, from the end of theta, of the parameters that have a bound."""
    return tuple(j for j, one in enumerate(ranges, -len(ranges)) if one.n_bounds)


def range_limits(ranges: tuple[Range, ...], theta: Floats, information: Floats) -> dict[int, Limit]:
    """Return the limits of the parameters that end theta, by position."""
    found = enumerate(ranges, len(theta) - len(ranges))
    return {j: limit for j, one in found if (limit := one.limit(theta[j], information[j]))}


@dataclass(frozen=True, eq=False)
class RangeMap(ParameterMap):
    """Theta is rotated, and its last entries are then mapped onto their ranges."""

    ranges: tuple[Range, ...]

    @classmethod
    def of_scalars(
        cls, parameters: tuple[Parameter, ...], ranges: tuple[Range, ...]
    ) -> ParameterMap:
        """Return the map of a model without coefficients, whose `coef` shows the scalars."""
        index = pd.Index([parameter.term for parameter in parameters], name="term")
        return cls(parameters, np.eye(len(ranges)), np.eye(len(ranges)), index, ranges)

    def _mapped(self, method: str, values: Floats, out: Floats) -> Floats:
        for j, one in enumerate(self.ranges, -len(self.ranges)):
            out[..., j] = getattr(one, method)(values[..., j])
        return out

    def natural(self, thetas: Floats) -> Floats:
        values = thetas @ self.rotation.T
        return self._mapped("natural", values, values)

    def internal(self, values: Floats) -> Floats:
        return self._mapped("internal", values, values.copy()) @ self.inverse_rotation.T

    def jacobian(self, thetas: Floats) -> Floats:
        derivatives = self._mapped("derivative", thetas @ self.rotation.T, np.ones(thetas.shape))
        return derivatives[..., None] * self.rotation

    def coef(self, theta: Floats) -> Floats:
        has_columns = any(parameter.column is not None for parameter in self.parameters)
        return super().coef(theta) if has_columns else self.natural(theta)
