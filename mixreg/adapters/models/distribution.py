"""The adapter of `Distribution`: which parameters of SciPy's can be estimated, in what units."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.adapters.base import OwnAdapter
from mixreg.adapters.likelihood import LikelihoodAdapter
from mixreg.adapters.models import censoring
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.parameter_map import Parameter, Range
from mixreg.tables.foreign_warnings import foreign_warnings

#: The parameters that move a corner of the density, where it has no derivative.
CORNERS = {
    **dict.fromkeys(("laplace", "laplace_asymmetric", "dgamma", "dweibull", "gennorm"), ("loc",)),
    "loglaplace": ("scale",),
    "triang": ("c",),
    "trapezoid": ("c", "d"),
}


def read_distribution(dist: Any, fixed: Any, y: Floats) -> tuple[ScipyDistribution, str]:
    """Return the family, and a note on what is fixed."""
    from scipy import stats

    if not isinstance(dist, stats.rv_continuous | stats.rv_discrete):
        raise UnsupportedModelError(
            f"dist must be a distribution such as scipy.stats.gamma, not a {type(dist).__name__}. "
            "Pass it without calling it, and give known parameters as fixed=."
        )
    discrete, shapes = isinstance(dist, stats.rv_discrete), _shape_ranges(dist)
    names = [*shapes, "loc"] if discrete else [*shapes, "loc", "scale"]
    given = _read_fixed(fixed, names)
    if whole := [name for name, one in shapes.items() if one is None and name not in given]:
        raise InputError(
            f"The parameter {whole[0]!r} of {dist.name} is a whole number, which cannot be "
            f"estimated. Pass fixed={{{whole[0]!r}: ...}}."
        )
    ranges = {name: one for name, one in shapes.items() if one is not None and name not in given}
    ends = _standard_ends(dist, ranges, {name: given[name] for name in shapes if name in given})
    # A parameter that moves an end of the support has no regular likelihood.
    implied = {"loc": 0.0} if discrete or np.isfinite(ends).any() else {}
    implied |= {"scale": 1.0} if not discrete and (np.isfinite(ends) & (ends != 0)).any() else {}
    implied = {name: value for name, value in implied.items() if name not in given}
    known = given | implied

    y = y[np.isfinite(y)] if np.isfinite(y).any() else np.zeros(1)
    low, middle, high = np.quantile(y, [0.25, 0.5, 0.75])
    unit = float(high - low or y.std() or abs(middle) or 1.0)
    ranges |= {"loc": Range(unit=unit, origin=float(middle)), "scale": Range(0.0, unit=unit)}
    free = tuple(name for name in names if name not in known)
    stated = ", ".join(f"{name}={value:g}" for name, value in known.items())
    if not free:
        raise InputError(
            f"With {stated}, {dist.name} has nothing left to estimate. A parameter that moves an "
            "end of the support is always fixed. Fix fewer, or use another distribution."
        )
    if corners := [name for name in CORNERS.get(dist.name, ()) if name in free]:
        raise UnsupportedModelError(
            f"The density of {dist.name} has a corner that {corners[0]!r} moves, so the likelihood "
            "has no standard errors. Fix it, or use a smooth distribution such as t or logistic."
        )
    if dist.name == "vonmises" and "scale" in free:
        raise InputError(
            "The density of vonmises repeats every 2 pi times its scale, which therefore cannot be "
            "estimated. Pass fixed={'scale': 1} for radians, or 180 / np.pi for degrees."
        )
    support = known.get("loc", 0.0) + known.get("scale", 1.0) * ends
    family = ScipyDistribution(
        dist.name if vars(stats).get(dist.name) is dist else dist,
        discrete,
        free,
        tuple(ranges[name] for name in free),
        tuple(known.items()),
        (float(support[0]), float(support[1])),
        unit,
    )
    note = f"Fixed: {stated}." if known else ""
    if implied:
        note += f" Unless given, {' and '.join(implied)} cannot move the ends of the support."
    return family, note


def _shape_ranges(dist: Any) -> dict[str, Range | None]:
    """Return the range of each shape, or None for a whole number. SciPy's default is positive."""
    names = dist.shapes.replace(",", " ").split() if dist.shapes else []
    ranges: dict[str, Range | None] = dict.fromkeys(names, Range(0.0))
    for name, shape in upstream.declared_shapes(dist).items():
        is_whole = shape.is_whole and dist.name != "nbinom"  # which takes any positive n
        low, high = round(shape.low, 12), round(shape.high, 12)  # open ends are nudged inwards
        high = np.inf if high > 1e300 else high
        ranges[name] = None if is_whole else Range(-np.inf if low < -1e300 else low, high)
    return ranges


def _read_fixed(fixed: Any, names: list[str]) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must be a dict such as {{'loc': 0}}, not {fixed!r}.")
    for name, value in (fixed or {}).items():
        if name not in names:
            raise InputError(
                f"fixed names {name!r}, which the distribution lacks.{suggestion(name, names)} "
                f"Its parameters are {listing(names)}."
            )
        is_number = isinstance(value, int | float | np.number) and not np.isnan(value)
        if not is_number or (name == "scale" and not 0 < value < np.inf):
            raise InputError(f"fixed[{name!r}] must be one valid number, not {value!r}.")
    return {name: float(value) for name, value in (fixed or {}).items()}


def _standard_ends(dist: Any, free: dict[str, Range], fixed: dict[str, float]) -> Floats:
    """Return the ends of the support that all shapes have, with loc 0 and scale 1."""
    trials = np.array(list(product((-0.7, 0.3, 1.2, 3.0), repeat=len(free)))).T
    shapes = {name: one.natural(t) for (name, one), t in zip(free.items(), trials, strict=True)}
    with foreign_warnings():
        ends = np.array(np.broadcast_arrays(*dist.support(**shapes, **fixed)), float).reshape(2, -1)
    ends = ends[:, ~np.isnan(ends).any(axis=0)]
    if ends.size == 0:
        raise InputError(f"The fixed values {fixed} are not valid for {dist.name}. Correct them.")
    widest = np.array([ends[0].min(), ends[1].max()])
    if (np.isfinite(widest) & (ends != ends[:, :1]).any(axis=1)).any():
        raise InputError(
            f"The ends of the support of {dist.name} move with {listing(free)}, so the likelihood "
            "has no regular maximum. Give the parameters that set the ends as fixed=."
        )
    return widest


@dataclass(frozen=True, eq=False)
class DistributionAdapter(OwnAdapter, LikelihoodAdapter):
    shares_columns = False

    @property
    def extras(self) -> tuple[Parameter, ...]:
        # SciPy's scale is no dispersion in statsmodels' sense, so `fit.scale` must not find it.
        return tuple(one._replace(group=f"scipy.{one.term}") for one in super().extras)

    @property
    def shareable(self) -> dict[str, str]:
        return {one.term: str(one.group) for one in self.extras}

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        return censoring.coded(self.response_columns(table)), None
