"""Residuals of the fitted rows, and scores of the fitted units."""

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.families.laws.binomial import Binomial
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.fitting.record import Record
from mixreg.results.prediction.predictions import Forecast, labelled
from mixreg.sample.newdata.new_rows import Placed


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


def score_obs(record: Record) -> pd.DataFrame:
    estimate, naming = record.estimate, record.naming
    grouping, scores = record.sample.grouping, record.influence().scores
    index = grouping.unit_index
    if record.mixture.nesting is not None and record.mixture.nesting.pools_scores:
        index, scores = grouping.nest_index, estimate.data.of_first_units(scores)
    jacobian = estimate.coordinates.gradients(estimate.params[None], np.arange(len(naming.names)))[
        0
    ]
    try:
        scores = np.linalg.solve(jacobian.T, scores)
    except np.linalg.LinAlgError as error:
        raise UnsupportedModelError(
            "A parameter is on the boundary of its range, where it has no score. See "
            "fit.diagnostics, and fit the model without it."
        ) from error
    # Models of a list each keep a copy of a common parameter, under one name.
    table = pd.DataFrame(scores, naming.names, index).groupby(level=0, sort=False).sum()
    return table.loc[naming.index].T
