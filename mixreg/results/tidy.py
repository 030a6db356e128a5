"""The one layout in which estimates are returned with their errors."""

import numpy as np
import pandas as pd
from scipy import special

from mixreg.arrays import Floats
from mixreg.inference.delta import interval

OVERALL = "overall"


def tidy(value: Floats, bse: Floats, index: pd.Index, alpha: float = 0.05) -> pd.DataFrame:
    """Return estimates with z tests of zero and Wald intervals. A fixed value has no test."""
    value, bse = np.ravel(value), np.ravel(bse)
    z = np.divide(value, bse, out=np.full(len(value), np.nan), where=bse > 0)
    lower, upper = interval(value, bse, alpha).T
    columns = {"estimate": value, "std_err": bse, "z": z, "p_value": 2 * special.ndtr(-abs(z))}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index)
