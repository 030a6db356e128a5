"""The reference distributions of Wald tests. Infinite degrees of freedom give the normal's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mixreg.arrays import Floats


def critical_values(alpha: float, df: Floats | float) -> Floats:
    """Return the quantiles of a two-sided interval along a new last axis."""
    levels, df = [alpha / 2, 1 - alpha / 2], np.asarray(df, dtype=float)[..., None]
    return special.ndtri(levels) if np.isinf(df).all() else special.stdtrit(df, levels)


def two_sided(statistic: Any, df: Floats | float) -> Any:
    if np.isinf(df).all():
        return 2 * special.ndtr(-abs(statistic))
    return 2 * special.stdtr(df, -abs(statistic))


def adjusted_f(chi2: Any, n_constraints: Any, df: float) -> tuple[Any, Any]:
    """Return a Wald statistic as an F with its denominator's degrees of freedom, as Hotelling's."""
    denominator = df - n_constraints + 1
    return chi2 * denominator / (df * n_constraints), denominator


def joint(chi2: Any, n_constraints: Any, df: float) -> Any:
    """Return the p-value of Wald statistics whose covariance has `df` degrees of freedom."""
    if np.isinf(df):
        return special.chdtrc(n_constraints, chi2)
    statistic, denominator = adjusted_f(chi2, n_constraints, df)
    return special.fdtrc(n_constraints, denominator, statistic)


def z_values(params: pd.Series, errors: pd.Series) -> pd.Series:
    """A fixed parameter has an error of zero, and no statistic."""
    return params / errors.replace(0.0, np.nan)
