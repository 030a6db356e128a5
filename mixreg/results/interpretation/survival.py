"""Survival curves, hazards and quantiles of each class and of all, averaged over rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.survival.lifetimes import Lifetimes
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import Derived, derive, interval
from mixreg.results.class_names import named
from mixreg.results.parts import require_one_response
from mixreg.results.prediction.predictions import Forecast, forecast, require_rows
from mixreg.results.prediction.predictive import ClassLaw
from mixreg.sample.groups import groups_of
from mixreg.sample.newdata import new_rows
from mixreg.tables.frames import as_floats, index_in_order
from mixreg.tables.rows import Rows

WHICH = ("survival", "hazard", "cumulative_hazard", "quantile")
# A quantile is looked for between the exponentials of minus and plus this.
LONGEST_LOG = 200.0

OfRows = Callable[[ClassLaw, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Curves:
    """Averages over rows as functions of the parameters, shaped (groups, classes and then all).

    A class's average weighs each row by its prior probability of that class.
    """

    rows: Forecast
    weights: Floats  # (groups, the block's rows)
    groups: pd.Index | None

    @classmethod
    def of(cls, record: Record, newdata: Any, given: Mapping[str, Any], by: Any) -> "Curves":
        rows = None if newdata is None else new_rows.rows_of(newdata)
        found = require_rows(forecast(record, rows, "prior", given, None))
        weights = found.placed.block.row_weights()
        if by is None:
            return cls(found, weights[None], None)
        codes, groups = _groups(found, by, rows)
        return cls(found, weights * (codes == np.arange(len(groups))[:, None]), groups)

    def _laws(self, params: Floats) -> Iterator[ClassLaw]:
        parts = self.rows.record.mixture.class_parts(self.rows.placed.block)
        for k, theta in enumerate(params):
            family, own, slots = parts[k]
            yield ClassLaw(*family.row_law(theta[slots], own, None, None))

    def _averages(self, params: Floats, times: Floats, of_rows: OfRows) -> Floats:
        """Average a function of each class's law, with the times along a last axis."""
        priors, sums = self.rows.weights(params), []
        for prior, law in zip(priors, self._laws(params), strict=True):
            values = (of_rows(law, np.full(law.block.n_rows, time)) for time in times)
            sums.append(np.transpose([self.weights @ (prior * one) for one in values]))
        totals = self.weights @ np.vstack([priors, priors.sum(axis=0)]).T
        return np.stack([*sums, sum(sums)], axis=1) / totals[..., None]

    def survival(self, params: Floats, times: Floats) -> Floats:
        return self._averages(params, times, partial(ClassLaw.tail, upper=True))

    def density(self, params: Floats, times: Floats) -> Floats:
        return self._averages(params, times, ClassLaw.prob)

    def _survivors(self, params: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return the log of the survival, and the mean hazard of those who survive.

        A class that ends early has a survival that underflows well within the follow-up.
        """
        starting = np.log(self.weights[:, None] * self.rows.weights(params))
        laws, found = list(self._laws(params)), []
        for time in times:
            logs, hazards = np.swapaxes([_at_time(law, time) for law in laws], 0, 1)
            found.append(_by_class_and_overall(starting + logs, hazards))
        logs, hazards = np.stack(found, axis=-1)
        return logs - _by_class_and_overall(starting, 0.0)[0][..., None], hazards

    def hazard(self, params: Floats, times: Floats) -> Floats:
        return self._survivors(params, times)[1]

    def cumulative_hazard(self, params: Floats, times: Floats) -> Floats:
        """The smaller tail has more digits."""
        ended = self._averages(params, times, partial(ClassLaw.tail, upper=False))
        found, late = -np.log1p(-ended), (ended > 0.5).any(axis=(0, 1))
        if late.any():
            logs = self._survivors(params, times[late])[0]
            found[..., late] = np.where(ended[..., late] > 0.5, -logs, found[..., late])
        return found

    def quantiles(self, levels: Floats) -> Derived:
        """A quantile moves by the change of the survival there, over the density."""
        from scipy.optimize import brentq

        record, params = self.rows.record, self.rows.record.estimate.params
        shape = len(self.weights), len(params) + 1, len(levels)

        def excess(log_time: float, group: int, k: int, j: int) -> float:
            return float(self.survival(params, np.exp([log_time]))[group, k, 0] - 1 + levels[j])

        found = np.full(shape, np.nan)
        for place in np.ndindex(shape):
            if (last := excess(LONGEST_LOG, *place)) >= 0:
                found[place] = np.inf
            elif last < 0 < excess(-LONGEST_LOG, *place):
                found[place] = np.exp(brentq(excess, -LONGEST_LOG, LONGEST_LOG, place))
        times = np.where(np.isfinite(found), found, 1.0).ravel()
        own = (*np.indices(shape)[:2], np.arange(found.size).reshape(shape))
        at = derive(lambda p: self.survival(p, times)[own], record.estimate, record.covariance)
        density = np.where(np.isfinite(found), self.density(params, times)[own], np.nan)
        return Derived(found, at.jacobian / density[..., None], record.covariance)


def _at_time(law: ClassLaw, time: float) -> tuple[Floats, Floats]:
    """Return each row's log survival and hazard."""
    times = np.full(law.block.n_rows, time)
    if isinstance(law.family, Lifetimes):
        given = law.theta, law.block, times
        return -law.family.cumulative_hazard(*given), law.family.hazard(*given)
    survival = law.tail(times, upper=True)
    return np.log(survival), law.prob(times) / survival


def _by_class_and_overall(log_weights: Floats, values: Floats | float) -> Floats:
    """Return the logs of the total weights of (groups, classes, rows), and the weighted means."""
    by_class = _pooled(log_weights, values)
    return np.concatenate([by_class, _pooled(*by_class)[..., None]], axis=-1)


def _pooled(log_weights: Floats, values: Floats | float) -> Floats:
    top = np.nan_to_num(log_weights.max(axis=-1))
    weights = np.exp(log_weights - top[..., None])
    total = weights.sum(axis=-1)
    means = np.sum(weights * values, axis=-1, where=weights > 0) / total
    return np.array([top + np.log(total), means])


def _groups(found: Forecast, by: Any, rows: Rows | None) -> tuple[Any, pd.Index]:
    sample, placed = found.record.sample, found.placed
    lookup = (sample.observations.rows, sample.outside) if rows is None else (rows, None)
    codes, groups = groups_of(by, *lookup)
    return placed.arrange(codes), groups


def require_lifetimes(record: Record, what: str) -> None:
    require_one_response(record, what)
    family = record.sample.adapter.family
    is_time = isinstance(family, ScipyDistribution) and family.support[0] >= 0
    if family.discrete or not (is_time or isinstance(family, Lifetimes)):
        raise UnsupportedModelError(
            f"{what} needs times to an event: a Survival, a PHReg, or a continuous Distribution "
            "of positive values. For other models, use predict(which='sf')."
        )


def table(
    record: Record,
    values: Any,
    newdata: Any,
    which: str,
    by: Any,
    alpha: float,
    given: Mapping[str, Any],
) -> pd.DataFrame:
    require_lifetimes(record, "survival()")
    which, alpha = arguments.choice("which", which, WHICH), arguments.level(alpha)
    points, curves = _points(values, which), Curves.of(record, newdata, given, by)
    if which == "quantile":
        found = curves.quantiles(points)
    else:
        function = curves.hazard if which == "hazard" else curves.cumulative_hazard
        found = derive(partial(function, times=points), record.estimate, record.covariance)
    value, errors = found.value.ravel(), found.bse.ravel()
    limits = interval(value, errors, alpha, 0.0, df=record.df)
    if which == "survival":  # its interval is made on the log of the cumulative hazard
        value, errors, limits = np.exp(-value), np.exp(-value) * errors, np.exp(-limits[:, ::-1])
    levels = {
        "class": [*record.naming.classes, "overall"],
        "quantile" if which == "quantile" else "time": points,
    }
    index = _index(curves.groups, levels)
    columns = ["estimate", "std_err", "lower", "upper"]
    return named(record, pd.DataFrame(np.column_stack([value, errors, limits]), index, columns))


def _index(groups: pd.Index | None, levels: dict[str, Any]) -> pd.Index:
    outer = [()] if groups is None else list(groups.to_frame().itertuples(False, None))
    keys = [(*group, *rest) for group in outer for rest in product(*levels.values())]
    return index_in_order(keys, [*([] if groups is None else groups.names), *levels])


def _points(values: Any, which: str) -> Floats:
    points = np.atleast_1d(as_floats(values, "values"))
    if which == "quantile":
        wanted, is_valid = "probabilities between 0 and 1, such as 0.5", (points > 0) & (points < 1)
    elif which == "hazard":
        wanted, is_valid = "times above zero", points > 0
    else:
        wanted, is_valid = "times of zero or more", points >= 0
    if points.ndim > 1 or not len(points) or not (is_valid & np.isfinite(points)).all():
        raise InputError(f"With which={which!r}, values must be {wanted}, not {values!r}.")
    return points
