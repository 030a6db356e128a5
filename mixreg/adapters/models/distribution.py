"""The adapter of `Distribution`: which parameters of SciPy's can be estimated, in what units."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import ConstantEncoder, Design, Observations, OwnAdapter, Source
from mixreg.adapters.likelihood import LikelihoodAdapter
from mixreg.adapters.models import censoring
from mixreg.adapters.models.scipy_laws import Law, read_law
from mixreg.adapters.row_order import with_order_check
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.parameter_map import Parameter, Range
from mixreg.tables.encoders import ColumnEncoder
from mixreg.tables.foreign_warnings import foreign_warnings

#: The parameters that move a corner of the density, where it has no derivative.
CORNERS = {
    **dict.fromkeys(("laplace", "laplace_asymmetric", "dgamma", "dweibull", "gennorm"), ("loc",)),
    "loglaplace": ("scale",),
    "triang": ("c",),
    "trapezoid": ("c", "d"),
}
# With a standard deviation of this many interquartile ranges, some values are far from the rest.
FAR_OUT = 1e3


def read_distribution(y: Any, dist: Any, fixed: Any) -> Source:
    rows, values, names = censoring.read_values(y)
    censoring.refuse_misread(values, rows, names)
    response = censoring.coded(values, rows.labels)
    law = read_law(dist, fixed)
    family, note = _family_of(law, values.ravel())
    if family.discrete and response.ndim > 1:
        raise UnsupportedModelError(
            f"Censored values need a continuous distribution, and {family.name} is discrete."
        )
    name, encoder = " to ".join(map(str, names)), ColumnEncoder(names, True)
    adapter = DistributionAdapter(
        f"{family.name} distribution",
        family,
        Design(name, ["Intercept"], {}, ConstantEncoder(), encoder),
        notes=(note,) if note else (),
        scalars=tuple(zip(map(law.shown.__getitem__, family.free), family.ranges, strict=True)),
    )
    observations = Observations(rows, np.ones((len(rows), 1)), response)
    return Source(adapter, with_order_check(adapter, observations))


def _family_of(law: Law, y: Floats) -> tuple[ScipyDistribution, str]:
    """Return the family, and a note on what is fixed."""
    from scipy import stats

    dist, discrete, shapes, shown, given = law
    if whole := [shown[name] for name, one in shapes.items() if one is None and name not in given]:
        raise InputError(
            f"The parameter {whole[0]!r} of {dist.name} is a whole number, which cannot be "
            f"estimated. Pass fixed={{{whole[0]!r}: ...}}."
        )
    ranges = {name: one for name, one in shapes.items() if one is not None and name not in given}
    ends = _standard_ends(law, ranges)
    # A parameter that moves an end of the support has no regular likelihood.
    implied = {"loc": 0.0} if discrete or np.isfinite(ends).any() else {}
    implied |= {"scale": 1.0} if not discrete and (np.isfinite(ends) & (ends != 0)).any() else {}
    implied = {name: value for name, value in implied.items() if name in {*shown} - {*given}}
    known = given | implied

    y = y[np.isfinite(y)] if np.isfinite(y).any() else np.zeros(1)
    low, middle, high = np.quantile(y, [0.25, 0.5, 0.75])
    unit = float(high - low or y.std() or abs(middle) or 1.0)
    lowered_to = None
    if "loc" not in known and (ratio := y.std() / unit) > FAR_OUT:
        # A class must be able to reach the far values in a few steps, and another to stay narrow.
        unit, lowered_to = float(y.std()), float(np.log(max(1e-13 / ratio**2, 1e-22)))
    ranges |= {"loc": Range(unit=unit, origin=float(middle)), "scale": Range(0.0, unit=unit)}
    free = tuple(name for name in shown if name not in known)
    stated = ", ".join(f"{shown[name]}={value:g}" for name, value in known.items())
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
        lowered_to,
    )
    note = f"Fixed: {stated}." if known else ""
    if implied:
        note += f" Unless given, {' and '.join(implied)} cannot move the ends of the support."
    return family, note


def _standard_ends(law: Law, free: dict[str, Range]) -> Floats:
    """Return the ends of the support that all shapes have, with loc 0 and scale 1."""
    dist, fixed = law.dist, {name: law.given[name] for name in law.shapes if name in law.given}
    trials = np.array(list(product((-0.7, 0.3, 1.2, 3.0), repeat=len(free)))).T
    shapes = {name: one.natural(t) for (name, one), t in zip(free.items(), trials, strict=True)}
    with foreign_warnings():
        ends = np.array(np.broadcast_arrays(*dist.support(**shapes, **fixed)), float).reshape(2, -1)
    ends = ends[:, ~np.isnan(ends).any(axis=0)]
    if ends.size == 0:
        named = {law.shown[name]: value for name, value in fixed.items()}
        raise InputError(f"The fixed values {named} are not valid for {dist.name}. Correct them.")
    widest = np.array([ends[0].min(), ends[1].max()])
    if (np.isfinite(widest) & (ends != ends[:, :1]).any(axis=1)).any():
        moving = listing(law.shown[name] for name in free)
        raise InputError(
            f"The ends of the support of {dist.name} move with {moving}, so the likelihood "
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
        return censoring.coded(self.response_columns(table), table.index), None
