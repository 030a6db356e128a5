"""How often each count was observed, and how often the fit expects it."""

from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.results.prediction import predictions
from mixreg.results.prediction.predictive import Predictive

# By default the counts below this quantile have rows of their own.
OWN_ROWS = 0.99
MOST_ROWS = 2_000


def frequencies(record: Record, max_count: Any) -> pd.DataFrame:
    data, adapter = record.estimate.data, record.sample.adapter
    y = data.response
    if not record.mixture.family.discrete or adapter.outcomes or adapter.conditional or y.ndim > 1:
        raise UnsupportedModelError(
            f"Frequencies need a response that is one exact count, which that of {adapter.title} "
            "is not. Compare the data with fit.predict(), or use plot(by='residuals')."
        )
    if adapter.family.absorbs_intercepts:
        raise UnsupportedModelError(
            "A likelihood that is conditional on the groups' totals gives no frequencies of "
            "counts. Use plot(by='residuals')."
        )
    y, weights = np.rint(y).astype(np.int64), data.row_weights()
    first = min(int(y.min()), 0)
    if max_count is None:
        high = np.quantile(y, OWN_ROWS, weights=weights, method="inverted_cdf")
        if (max_count := max(int(high), first + 1)) - first > MOST_ROWS:
            raise InputError(
                f"The counts run to {max_count:,} and more, which is too many to list one by one. "
                "Pass max_count= to list them up to that one, or use plot(by='residuals')."
            )
    last = arguments.whole_number("max_count", max_count, first + 1)
    law = Predictive.of(
        predictions.require_rows(predictions.forecast(record, None, "prior", {}, None))
    )
    fitted = np.array([law.prob(float(count)) @ weights for count in range(first, last)])
    columns = {
        "observed": np.bincount(np.minimum(y, last) - first, weights, last - first + 1),
        "fitted": np.append(fitted, max(weights.sum() - fitted.sum(), 0.0)),
    }
    counts = pd.Index([*map(str, range(first, last)), f"{last}+"], name="count")
    return pd.DataFrame(columns, counts)
