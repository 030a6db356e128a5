"""The one layout in which estimates are returned with their errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Mask
from mixreg.inference.p_values import two_sided
from mixreg.inference.variance.delta import interval

OVERALL = "overall"


class Drawn(NamedTuple):
    """Draws of the internal parameters and of the shares, from which intervals are to be made."""

    params: Floats  # (draws, classes, width)
    shares: Floats
    #: Whether an estimate is the median of the draws, rather than the value at the fit.
    by_median: bool
    #: Whether some parameter has no draws and was held at its estimate.
    has_gaps: bool


def tidy(
    value: Floats, bse: Floats, index: pd.Index, df: Floats | float, alpha: float = 0.05
) -> pd.DataFrame:
    """Return estimates with tests of zero and Wald intervals. A fixed value has no test."""
    value, bse = np.ravel(value), np.ravel(bse)
    z = np.divide(value, bse, out=np.full(len(value), np.nan), where=bse > 0)
    lower, upper = interval(value, bse, alpha, df=df).T
    columns = {"estimate": value, "std_err": bse, "z": z, "p_value": two_sided(z, df)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index)


def tidy_draws(value: Floats | None, draws: Floats, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Summarise draws shaped (draws, values). Without a `value`, the estimate is their median."""
    table = pd.DataFrame(np.where(np.isfinite(draws), draws, np.nan))
    lower, upper = percentile_limits(table.to_numpy(), alpha)
    columns = {"estimate": table.median() if value is None else np.ravel(value)}
    columns |= {"std_err": table.std(), "lower": lower, "upper": upper, "draws": table.count()}
    return pd.DataFrame(columns).set_axis(index)


def percentile_limits(draws: Floats, alpha: float) -> Floats:
    """Return the lower and the upper limit of each column, leaving out NaN."""
    limits, usable = np.full((2, draws.shape[1]), np.nan), (~np.isnan(draws)).sum(axis=0) > 1
    if usable.any():
        # The rank (B + 1) p has probability p below it, where NumPy's default is too narrow.
        levels = [alpha / 2, 1 - alpha / 2]
        limits[:, usable] = np.nanquantile(draws[:, usable], levels, axis=0, method="weibull")
    return limits


def exponentiated(table: pd.DataFrame, chosen: Mask) -> pd.DataFrame:
    """Return the table with some rows as ratios, whose errors are by the delta method."""
    table, columns = table.assign(exponentiated=chosen), ["estimate", "lower", "upper"]
    with np.errstate(over="ignore"):
        table.loc[chosen, columns] = np.exp(table.loc[chosen, columns])
    table.loc[chosen, "std_err"] *= table.loc[chosen, "estimate"]
    return table
