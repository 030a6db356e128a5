"""What a model of choices says of the alternatives' shares, of welfare, and of its own fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arguments import counted
from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import Derived, derive, interval
from mixreg.inference.variance.jacobians import ChainRule
from mixreg.results.class_names import named
from mixreg.results.interpretation.averages import Average, Predicted, itself, relative_difference
from mixreg.results.interpretation.margins import either_side
from mixreg.results.interpretation.willingness import Price
from mixreg.results.prediction import one_response, predictions
from mixreg.results.prediction.predictions import Forecast
from mixreg.results.prediction.quantities import linear_predictors
from mixreg.results.tidy import OVERALL, tidy
from mixreg.results.writable import writable
from mixreg.sample.groups import groups_of
from mixreg.sample.newdata.counterfactual import RawColumns
from mixreg.sample.newdata.new_rows import rows_of
from mixreg.tables.frames import as_floats, index_in_order
from mixreg.tables.rows import Rows

# The relative change in an attribute over which an elasticity is measured.
STEP = 1e-5
# Every pair of alternatives has a row, so many more of them are a mistake in `by`.
MOST_ALTERNATIVES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """The change from one set of offers to another. Tables have the columns of `margins`.

    Attributes
    ----------
    shares : DataFrame
        Each alternative's share of all choices: in the "base", in the "new", and the "change".
    surplus : DataFrame or None
        The change in consumer surplus for one choice, in units of the price, in each class and
        overall. It is None if no price was named.
    """

    shares: pd.DataFrame
    surplus: pd.DataFrame | None

    def __repr__(self) -> str:
        welfare = "" if self.surplus is None else f"\n\nConsumer surplus:\n{self.surplus!r}"
        return f"Shares:\n{self.shares!r}{welfare}"


def _require_choices(record: Record, what: str, single: bool = True) -> None:
    sample = record.sample
    if not sample.adapter.conditional:
        raise UnsupportedModelError(
            f"{what} needs a ConditionalLogit, not {sample.title}. For other models use "
            "fit.margins() and fit.get_prediction()."
        )
    if single and sample.layout.varying_counts:
        raise UnsupportedModelError(
            f"{what} needs one chosen alternative in each choice set, and some sets of this fit "
            "have several. Use fit.get_prediction(newdata).average(by=...) and fit.loglike()."
        )


def _name(index: pd.Index) -> Any:
    return index.names[0] if index.nlevels == 1 and index.name is not None else "alternative"


def elasticities(record: Record, attribute: Any, by: Any, alpha: float) -> pd.DataFrame:
    _require_choices(record, "elasticities", single=False)
    sample, raw, alpha = record.sample, RawColumns(record.sample), arguments.level(alpha)
    attribute = arguments.member("attribute", attribute, raw.predictors)
    if raw.levels(attribute) is not None or attribute in raw.concomitants:
        raise InputError(
            f"{attribute!r} is a factor or a concomitant, so it has no elasticity for one "
            "alternative. Compare its values with fit.scenario(base, new)."
        )
    codes, names = groups_of(by, sample.observations.rows, sample.outside)
    if len(names) > MOST_ALTERNATIVES:
        raise InputError(
            f"by has {len(names):,} values, and at most {MOST_ALTERNATIVES} are allowed. It must "
            "name the alternatives, such as brands, and not the choice sets."
        )
    members = sample.grouping.arrange(codes) == np.arange(len(names))[:, None]
    weights, chain = members * sample.block.row_weights(), ChainRule(record.estimate)
    x, (above, below), widths = either_side(raw, attribute, {})
    fitted, found = raw.designs({}), []
    for j in range(len(names)):
        # Along the tangent of the design, since a spline may end at the fitted range.
        steps = (codes == j) * STEP * x / widths
        blocks = [raw.block(fitted.moved(above, below, sign * steps)) for sign in (1, -1)]
        (up, up_jacobian), (down, down_jacobian) = (
            Average([Predicted(chain, block)], itself, weights).with_jacobian() for block in blocks
        )
        change, slopes = relative_difference(up, down)
        jacobian = slopes[0][..., None] * up_jacobian + slopes[1][..., None] * down_jacobian
        one = Derived(change / (2 * STEP), jacobian / (2 * STEP), record.covariance)
        found.append((one.value, one.bse))
    keys = list(product(names, names, [*record.naming.classes, OVERALL]))
    index = index_in_order(keys, [f"{attribute} of", "share of", "class"])
    value, bse = np.swapaxes(found, 0, 1)
    return named(record, tidy(value, bse, index, record.df, alpha))


@dataclass(frozen=True, eq=False)
class Market:
    """The choice sets of one scenario."""

    forecast: Forecast
    alternatives: pd.Index  # of each of the block's rows
    weights: Floats  # of each choice set; they add to one

    @classmethod
    def of(
        cls,
        record: Record,
        rows: Rows,
        prob: str,
        given: Mapping[str, Any],
        by: Any,
        weights: Any,
        cluster_by: Any,
    ) -> "Market":
        found = predictions.require_rows(
            predictions.forecast(record, rows, prob, given, cluster_by)
        )
        placed, block = found.placed, found.placed.block
        if placed.kept is not None:
            raise InputError(
                f"A scenario has {counted((~placed.kept).sum(), 'row')} in choice sets with a "
                "missing value. Fill the gaps, or drop those sets from both scenarios."
            )
        assert block.row_bounds is not None
        starts, mass = block.row_bounds[:-1], np.ones(block.n_rows)
        if by is None:
            places = np.arange(block.n_rows) - block.obs_to_rows(starts)
            alternatives = pd.Index(places + 1, name="alternative")
        else:
            codes, names = groups_of(by, rows, None)
            if (codes < 0).any():
                raise InputError("by is missing in some rows. Give every alternative a name.")
            alternatives = names[placed.grouping.arrange(codes)]
        if weights is not None:
            mass = placed.grouping.arrange(as_floats(rows.values(weights, "weights"), "weights"))
            if not (
                0 < mass.sum() < np.inf
                and (mass >= 0).all()
                and (mass == block.obs_to_rows(mass[starts])).all()
            ):
                raise InputError(
                    "weights must be finite, not negative, not all zero, and equal within each "
                    "choice set. Correct them."
                )
        return cls(found, alternatives, mass[starts] / mass[starts].sum())

    def shares(self, names: pd.Index, chain: ChainRule) -> tuple[Floats, Floats]:
        """Return the shares of the named alternatives, and their gradients."""
        from scipy.sparse import csc_array

        block, estimate = self.forecast.placed.block, chain.estimate
        cells = names.get_indexer(self.alternatives), np.arange(block.n_rows)
        sums = csc_array((block.obs_to_rows(self.weights), cells), (len(names), block.n_rows))
        jacobian = self.forecast.sum_gradients("mean", chain, sums)
        return sums @ self.forecast.mean(estimate.params)[0], jacobian[0]

    def log_sums(self, params: Floats) -> Floats:
        """Return the expected utility of the best alternative, shaped (classes, choice sets)."""
        bounds = self.forecast.placed.block.row_bounds
        assert bounds is not None
        return np.logaddexp.reduceat(linear_predictors(self.forecast, params), bounds[:-1], axis=1)

    def class_weights(self, params: Floats) -> Floats:
        bounds = self.forecast.placed.block.row_bounds
        assert bounds is not None
        return self.forecast.weights(params)[:, bounds[:-1]] * self.weights


def scenario(
    record: Record,
    tables: tuple[Any, Any],
    price: Any,
    *,
    by: Any,
    prob: str,
    weights: Any,
    alpha: float,
    given: Mapping[str, Any],
    cluster_by: Any,
) -> Scenario:
    _require_choices(record, "scenario")
    prob, alpha = arguments.choice("prob", prob, ("prior", "history")), arguments.level(alpha)
    base, new = (
        Market.of(record, rows_of(one), prob, given, by, weights, cluster_by) for one in tables
    )
    names, chain = base.alternatives.append(new.alternatives).unique(), ChainRule(record.estimate)
    before, after = base.shares(names, chain), new.shares(names, chain)
    value, jacobian = (np.stack([a, b, b - a], axis=1) for a, b in zip(before, after, strict=True))
    found = Derived(value, jacobian, record.covariance)
    index = index_in_order(
        list(product(names, ["base", "new", "change"])), [_name(names), "scenario"]
    )
    shares = tidy(found.value, found.bse, index, record.df, alpha)
    levels = np.arange(len(index)) % 3 < 2
    limits = interval(
        found.value[:, :2].ravel(), found.bse[:, :2].ravel(), alpha, 0, 1, df=record.df
    )
    shares.loc[levels, ["lower", "upper"]], shares.loc[levels, ["z", "p_value"]] = limits, np.nan
    return Scenario(
        shares, None if price is None else _surplus(Price.of(record, price), base, new, alpha)
    )


def _surplus(price: Price, base: Market, new: Market, alpha: float) -> pd.DataFrame:
    record, order = price.record, _matching(base, new)
    price.warn_if_unclear("consumer surplus")

    def change(params: Floats) -> Floats:
        gains = new.log_sums(params)[:, order] - base.log_sums(params)
        gains /= price.money(price.coefficients(params))[:, None]
        return np.append(gains @ base.weights, (gains * base.class_weights(params)).sum())

    found = derive(change, record.estimate, record.covariance)
    index = pd.Index([*record.naming.classes, OVERALL], name="class")
    return writable(named(record, tidy(found.value, found.bse, index, record.df, alpha)))


def _matching(base: Market, new: Market) -> Indices:
    """Return each base set's place among the new ones. Utility compares only for one chooser."""
    old, own = (pd.Index(predictions.strata_of(one.forecast.placed)) for one in (base, new))
    order, params = own.get_indexer(old), base.forecast.record.estimate.params
    if (
        len(old) != len(own)
        or (order < 0).any()
        or not np.allclose(base.class_weights(params), new.class_weights(params)[:, order], 1e-9, 0)
    ):
        raise InputError(
            "Consumer surplus compares the same choosers, so base and new need the same groups, "
            "with the same concomitants and weights. Make them alike, or leave out price."
        )
    return order


def choice_fit(
    record: Record, newdata: Any, prob: str, given: Mapping[str, Any], cluster_by: Any
) -> pd.Series:
    _require_choices(record, "choice_fit")
    prob = arguments.choice("prob", prob, ("prior", "history"))
    rows = None if newdata is None else rows_of(newdata)
    llf = record.estimate.llf
    if rows is not None or prob == "history":
        llf = one_response.loglike(record, newdata, prob, given, cluster_by).sum()
    found = predictions.require_rows(
        predictions.forecast(record, rows, prob, given, cluster_by, True)
    )
    block, params = found.placed.block, record.estimate.params
    assert block.row_bounds is not None
    starts, sizes = block.row_bounds[:-1], np.diff(block.row_bounds)
    if (np.add.reduceat(block.response, starts) != 1).any():
        raise InputError(
            "Each choice set of newdata needs one chosen alternative. Drop the others."
        )
    weights = block.row_weights()[starts]

    def hit_rate(forecast: Forecast) -> float:
        chances = forecast.mean(params)[0]
        best = chances >= (1 - 1e-12) * block.obs_to_rows(np.maximum.reduceat(chances, starts))
        # Alternatives that tie share the hit.
        hits = np.add.reduceat(best * block.response, starts) / np.add.reduceat(1.0 * best, starts)
        return float(np.average(hits, weights=weights))

    llnull = -weights @ np.log(sizes)
    values = {"llf": llf, "llnull": llnull, "rho_squared": 1 - llf / llnull}
    if rows is None:
        values["adjusted_rho_squared"] = 1 - (llf - record.estimate.df_model) / llnull
    values |= {
        "hit_rate": hit_rate(found),
        "chance_hit_rate": np.average(1 / sizes, weights=weights),
    }
    if rows is None:
        values["posterior_hit_rate"] = hit_rate(replace(found, prob="posterior"))
    return pd.Series(values, dtype=float)
