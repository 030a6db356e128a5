"""Residuals of the fitted rows, and scores of the fitted units."""

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.families.laws.binomial import Binomial
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.fitting.record import Record
from mixreg.results.prediction import Forecast, labelled
from mixreg.sample.new_rows import Placed


def resid(record: Record) -> pd.Series | pd.DataFrame:
    placed = Placed.fitted(record.sample)
    values = _observed(record) - Forecast(record, placed, "prior").mean(record.estimate.params)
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
    index = record.sample.grouping.unit_index
    jacobian = estimate.coordinates.gradients(estimate.params[None], np.arange(len(naming.names)))[
        0
    ]
    try:
        scores = np.linalg.solve(jacobian.T, record.influence().scores)
    except np.linalg.LinAlgError as error:
        raise UnsupportedModelError(
            "A parameter is on the boundary of its range, where it has no score. See "
            "fit.diagnostics, and fit the model without it."
        ) from error
    # Models of a list each keep a copy of a common parameter, under one name.
    table = pd.DataFrame(scores, naming.names, index).groupby(level=0, sort=False).sum()
    return table.loc[naming.index].T
