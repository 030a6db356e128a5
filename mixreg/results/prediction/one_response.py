"""Predictions, residuals, likelihoods and draws of a fit with one response.

`joint_predictions` has the same four functions for a `Joint`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logsumexp

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.binomial import Binomial
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.fitting.record import Record
from mixreg.inference.joint_density import log_joint, prior_log_joint
from mixreg.mixture.draws import draw
from mixreg.mixture.late_entry import log_chance_of_entry
from mixreg.results.prediction import predictions, quantities
from mixreg.results.prediction.nest_weights import require_ids
from mixreg.results.prediction.predictions import Forecast, forecast, labelled, require_rows
from mixreg.results.prediction.quantities import Request
from mixreg.sample.membership import Membership
from mixreg.sample.newdata import invalid_rows, new_rows
from mixreg.sample.newdata.new_rows import Placed


def predict(
    record: Record, newdata: Any, request: Request, given: Mapping[str, Any], cluster_by: Any
) -> pd.Series | pd.DataFrame:
    prob, which, sample = request.prob, request.which, record.sample
    rows = None if newdata is None else new_rows.rows_of(newdata)
    index = sample.grouping.index if rows is None else rows.labels
    with_response = False
    if record.mixture.nesting and prob == "prior" and which in ("components", "linear"):
        record = replace(record, sample=replace(sample, membership=Membership.constant()))
    if rows is not None and which == "weights" and prob == "prior" and not record.mixture.nesting:
        return labelled(
            record, quantities.priors_of_rows(record, rows, request.invalid), index, which
        )
    if rows is not None and which in quantities.OF_DISTRIBUTION:
        with_response = predictions.trials_in_response(sample, given)
    found = forecast(record, rows, prob, given, cluster_by, with_response, request.invalid)
    if found is None:
        return quantities.unknown(record, request, index)
    return quantities.table_of(found, request, index)


def resid(record: Record, priors: Floats | None = None) -> pd.Series | pd.DataFrame:
    """`priors` are those of a part of a `Joint`, if they depend on the other parts' units."""
    placed = Placed.fitted(record.sample)
    values = _observed(record) - Forecast(record, placed, "prior", settled=priors).mean(
        record.estimate.params
    )
    return labelled(record, placed.restore(values), placed.index, "mean")


def _observed(record: Record) -> Floats:
    """Return the response on the scale of the mean, shaped (outcomes, rows)."""
    block, adapter = record.sample.block, record.sample.adapter
    y, family = block.response, adapter.family.given_effects
    if isinstance(family, Items):
        answers = family.answers(block)[family.item_of]
        levels = np.arange(len(answers)) - family.firsts[family.item_of]
        return np.where(answers == MISSING, np.nan, answers == levels[:, None])
    if adapter.outcomes:
        return y if y.ndim > 1 else 1.0 * (y == np.arange(len(adapter.outcomes))[:, None])
    if y.ndim > 1:
        raise UnsupportedModelError(
            "A censored response has no residual on its own scale. Use fit.plot('residuals'), "
            "which draws quantile residuals."
        )
    return (y / block.size if isinstance(family, Binomial) and block.size is not None else y)[None]


def loglike(
    record: Record, newdata: Any, prob: str, given: Mapping[str, Any], cluster_by: Any
) -> pd.Series:
    prob = arguments.choice("prob", prob, ("prior", "history"))
    if newdata is None and prob == "history":
        raise InputError(
            "prob='history' scores new rows given the fitted ones. Pass newdata, or use 'prior'."
        )
    rows = None if newdata is None else new_rows.rows_of(newdata)
    found = require_rows(forecast(record, rows, prob, given, cluster_by, with_response=True))
    estimate, placed, block = record.estimate, found.placed, found.placed.block
    mixture, params = estimate.mixture, estimate.params

    if found.nests is not None:
        predictions.refuse_returning(found.known_units is not None and found.known_units >= 0)
        log_density = log_joint(block, found.log_density(), np.zeros(1))
        return found.nests.loglike(block, log_density, placed.grouping)
    log_weights = np.zeros((mixture.latent, block.n_units)) + mixture.log_priors(params, block)
    if found.known_units is not None and (known := found.known_units >= 0).any():
        # In logs, since new rows can favour a class whose posterior has underflowed.
        seen = estimate.data.take(found.known_units[known])
        log_weights[:, known] = log_softmax(prior_log_joint(mixture, params, seen), axis=0)
    values = logsumexp(log_joint(block, found.log_density(), log_weights), axis=0)
    values -= log_chance_of_entry(log_weights, found.log_survival_to_entry())
    if placed.grouping.unit_ids is None:
        return pd.Series(placed.restore(values), placed.index, name="llf")
    return pd.Series(values, placed.grouping.unit_index, name="llf")


def simulate(
    record: Record, newdata: Any, given: Mapping[str, Any], cluster_by: Any, rng: Any
) -> pd.DataFrame:
    sample, estimate, generator = record.sample, record.estimate, arguments.generator(rng)
    if newdata is None:
        placed = require_rows(forecast(record, None, "prior", given, cluster_by)).placed
    else:
        with_response = predictions.draws_need_response(sample, given)
        rows = new_rows.rows_of(newdata)
        ids = new_rows.cluster_ids(sample, rows, cluster_by)
        placed = require_rows(invalid_rows.place(sample, rows, given, ids, with_response))
    require_ids(placed.grouping, "simulate")
    block = placed.block
    classes, response = draw(estimate.mixture, estimate.params, block, generator)
    size = None if block.size is None else placed.restore(block.size)
    table = sample.adapter.response_table(placed.restore(response).T, size)
    labels = pd.Series(placed.restore(block.units_to_rows(classes + 1)))
    labels = labels if placed.kept is None else labels.astype("Int64")
    return with_classes(table, labels).set_axis(placed.index)


def with_classes(table: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    return table.assign(**{"class_" if "class" in table else "class": labels.array})
