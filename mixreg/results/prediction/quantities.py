"""What `predict` can be asked for, and the table that answers each request."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.tobit import CensoredNormal
from mixreg.families.regression.multinomial import Multinomial
from mixreg.families.regression.ordinal import Ordinal
from mixreg.fitting.record import Record
from mixreg.results.nests import require_markov
from mixreg.results.parts import require_one_response
from mixreg.results.prediction import predictions
from mixreg.results.prediction.predictions import Forecast, labelled
from mixreg.results.prediction.predictive import Predictive
from mixreg.sample.newdata import invalid_rows
from mixreg.tables.rows import Rows

AT_VALUES = ("prob", "cdf", "sf", "quantile")
OF_DISTRIBUTION = (*AT_VALUES, "var")
WHICH = (*predictions.WHICH, *OF_DISTRIBUTION, "linear", "latent")
# By default every count has a column, unless there would be more than this.
MOST_COUNTS = 10_000


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `predict`."""

    prob: str
    which: str
    values: tuple[Any, ...] = ()
    invalid: str = "raise"

    @classmethod
    def of(cls, record: Record, prob: str, which: str, values: Any, invalid: str) -> "Request":
        prob = arguments.choice("prob", prob, predictions.PROBS)
        if prob == "filtered":
            require_markov(record, "prob='filtered'")
        which = arguments.choice("which", which, WHICH)
        invalid = arguments.choice("invalid", invalid, invalid_rows.CHOICES)
        if which not in ("mean", "weights"):
            require_one_response(record, f"predict(which={which!r})")
        if which in OF_DISTRIBUTION:
            _require_distribution(record, which)
        if which == "latent" and not isinstance(record.sample.adapter.family, CensoredNormal):
            raise UnsupportedModelError(
                f"which='latent' is the mean before censoring of a Tobit, which this "
                f"{record.sample.adapter.title} is not. Use which='mean' or 'linear'."
            )
        if which in AT_VALUES:
            return cls(prob, which, _values(record, which, values), invalid)
        if values is not None:
            raise InputError(
                f"values= goes with which={arguments.listing(AT_VALUES)}, not with {which!r}. "
                "Choose one of those, or leave it out."
            )
        return cls(prob, which, (), invalid)


def _require_distribution(record: Record, which: str) -> None:
    adapter = record.sample.adapter
    offered = {Ordinal: AT_VALUES, Multinomial: ("prob",)}.get(
        type(adapter.family.given_effects), ()
    )
    if adapter.outcomes and which not in offered:
        needs = "a number" if which == "var" else "one number or ordered category"
        raise UnsupportedModelError(
            f"which={which!r} needs a response that is {needs}, which that of {adapter.title} is "
            "not. which='mean' gives the probability or the mean of each outcome."
        )


def _values(record: Record, which: str, values: Any) -> tuple[Any, ...]:
    categories = record.sample.adapter.outcomes
    if values is None:
        return _default_values(record, which)
    given = tuple(values) if pd.api.types.is_list_like(values) else (values,)
    if categories and which != "quantile" and given:
        return tuple(arguments.member("values", value, categories) for value in given)
    if not given or not all(isinstance(v, int | float | np.number) and v == v for v in given):
        raise InputError(f"values must be a number or a list of numbers, not {values!r}.")
    if which == "quantile" and not all(0 < value < 1 for value in given):
        raise InputError(
            f"which='quantile' takes values between 0 and 1, such as [0.05, 0.95], not {values!r}."
        )
    return given


def _default_values(record: Record, which: str) -> tuple[Any, ...]:
    sample = record.sample
    if which == "quantile":
        raise InputError("which='quantile' needs probabilities. Pass values=[0.05, 0.95], say.")
    if sample.adapter.outcomes:
        return sample.adapter.outcomes
    if record.mixture.family.discrete and record.holds_rows:
        y = sample.block.response
        if (low := min(int(y.min()), 0)) + MOST_COUNTS > y.max():
            return tuple(range(low, int(y.max()) + 1))
    raise InputError(f"which={which!r} needs the responses to evaluate. Pass values=[0, 1], say.")


def table_of(found: Forecast, request: Request, index: pd.Index) -> pd.Series | pd.DataFrame:
    return _table(found.record, request, found.placed.restore(_evaluate(found, request)), index)


def unknown(record: Record, request: Request, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return the table of rows for which nothing can be predicted."""
    outcomes, latent = len(record.sample.adapter.outcomes) or 1, record.mixture.latent
    counts = {"mean": outcomes, "weights": latent, "components": outcomes * latent}
    counts |= {"var": 1, "latent": 1}
    counts["linear"] = latent * (outcomes if _is_multinomial(record) else 1)
    count = counts.get(request.which, len(request.values))
    return _table(record, request, np.full((count, len(index)), np.nan), index)


def _evaluate(found: Forecast, request: Request) -> Floats:
    """Return (columns, the block's rows)."""
    if request.which == "linear":
        return linear_predictors(found, found.record.estimate.params)
    if request.which == "latent":
        return _latent_mean(found)
    if request.which in predictions.WHICH:
        values = getattr(found, request.which)(found.record.estimate.params)
        return values.reshape(-1, values.shape[-1])
    law, categories = Predictive.of(found), found.record.sample.adapter.outcomes
    if request.which == "var":
        return law.var()[None]
    coded = categories and request.which != "quantile"
    points = [categories.index(value) if coded else value for value in request.values]
    return np.array([getattr(law, request.which)(float(point)) for point in points])


def _latent_mean(found: Forecast) -> Floats:
    """In a list, a class that is not censored has its own mean."""
    record, params = found.record, found.record.estimate.params
    means, parts = found.components(params), record.mixture.class_parts(found.placed.block)
    for k, theta in enumerate(params):
        family, block, slots = parts[k]
        if isinstance(family, CensoredNormal):
            means[k] = family.linear(theta[slots], block)
    return predictions.mixed(means, found.weights(params))


def _table(record: Record, request: Request, values: Floats, index: pd.Index) -> Any:
    which, categories = request.which, record.sample.adapter.outcomes
    if which in ("var", "latent"):
        return pd.Series(values[0], index, name=which)
    if which == "linear":
        return labelled(
            record, values, index, "components" if _is_multinomial(record) else "weights"
        )
    if which not in AT_VALUES:
        return labelled(record, values, index, which)
    columns = pd.Index(request.values, name="quantile" if which == "quantile" else "value")
    if not (categories and which == "quantile"):
        return pd.DataFrame(values.T, index, columns)
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    answers = [pd.Categorical.from_codes(one, categories, ordered=True) for one in codes]
    return pd.DataFrame(dict(enumerate(answers)), index).set_axis(columns, axis=1)


def _is_multinomial(record: Record) -> bool:
    return isinstance(record.sample.adapter.family, Multinomial)


def linear_predictors(found: Forecast, params: Floats) -> Floats:
    """Return the predictors from the user's own origin, which the block's design may have left."""
    record, placed, lines = found.record, found.placed, []
    parts, models = record.mixture.class_parts(placed.block), placed.source.models
    refusals = []
    for k, theta in enumerate(params):
        family, block, slots = parts[k]
        exog = placed.grouping.arrange(models[k % len(models)].observations.exog)
        basis = record.sample.encoding.of_class(k).basis
        design = basis.transform(exog) - basis.transform(0 * exog[:1])
        try:
            eta = family.linear(theta[slots], replace(block, design=design))
        except UnsupportedModelError as refusal:  # in a list, other classes may have one
            eta = np.full((1, block.n_rows), np.nan)
            refusals.append(refusal)
        lines += [np.zeros(block.n_rows), *eta] if _is_multinomial(record) else list(eta)
    if len(refusals) == record.mixture.latent:
        raise refusals[0]
    return np.array(lines)


def priors_of_rows(record: Record, rows: Rows, invalid: str) -> Floats:
    """Prior probabilities need the concomitants alone."""
    sample, estimate = record.sample, record.estimate
    members = invalid_rows.membership_rows(sample, rows, invalid)
    if members is None:
        return np.repeat(record.totals.shares[:, None], len(rows), axis=1)
    concomitants = sample.membership.basis.transform(members)
    block = Block(concomitants, np.zeros(len(rows)), concomitants=concomitants)
    return np.exp(estimate.mixture.log_priors(estimate.params, block))
