"""The one layout in which estimates are returned with their errors."""

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Mask
from mixreg.inference.delta import interval
from mixreg.inference.p_values import two_sided

OVERALL = "overall"


def tidy(
    value: Floats, bse: Floats, index: pd.Index, df: Floats | float, alpha: float = 0.05
) -> pd.DataFrame:
    """Return estimates with tests of zero and Wald intervals. A fixed value has no test."""
    value, bse = np.ravel(value), np.ravel(bse)
    z = np.divide(value, bse, out=np.full(len(value), np.nan), where=bse > 0)
    lower, upper = interval(value, bse, alpha, df=df).T
    columns = {"estimate": value, "std_err": bse, "z": z, "p_value": two_sided(z, df)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index)


def tidy_draws(value: Floats, draws: Floats, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Return estimates with the spread and the percentiles of draws shaped (draws, values)."""
    table = pd.DataFrame(np.where(np.isfinite(draws), draws, np.nan), columns=index)
    limits, usable = np.full((2, len(index)), np.nan), table.count().to_numpy() > 1
    if usable.any():
        # The rank (B + 1) p has probability p below it, where NumPy's default is too narrow.
        levels = [alpha / 2, 1 - alpha / 2]
        limits[:, usable] = np.nanquantile(table.to_numpy()[:, usable], levels, 0, method="weibull")
    columns = {"estimate": np.ravel(value), "std_err": table.std().to_numpy()}
    columns |= {"lower": limits[0], "upper": limits[1], "draws": table.count().to_numpy()}
    return pd.DataFrame(columns, index)


def exponentiated(table: pd.DataFrame, chosen: Mask) -> pd.DataFrame:
    """Return the table with some rows as ratios, whose errors are by the delta method."""
    table, columns = table.assign(exponentiated=chosen), ["estimate", "lower", "upper"]
    with np.errstate(over="ignore"):
        table.loc[chosen, columns] = np.exp(table.loc[chosen, columns])
    table.loc[chosen, "std_err"] *= table.loc[chosen, "estimate"]
    return table
