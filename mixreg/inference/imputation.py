"""Rubin's rules for estimates from multiply imputed data. Imputations run along the first axis."""

from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats


class Combined(NamedTuple):
    estimate: Floats
    variance: Floats
    df: Floats
    fmi: Floats  # the fraction of missing information


def combine(values: Floats, variances: Floats, df_complete: float) -> Combined:
    """Pool each quantity, with the degrees of freedom of Barnard and Rubin (1999).

    One that is fixed in every imputation keeps its value, and has NaN for `df` and `fmi`.
    """
    m, fixed = len(values), (variances == 0).all(axis=0)
    with np.errstate(all="ignore"):
        between = np.where(fixed, 0.0, (1 + 1 / m) * values.var(axis=0, ddof=1))
        total = variances.mean(axis=0) + between
        share = between / total
        df = 1 / (share**2 / (m - 1) + 1 / (_adjusted(df_complete) * (1 - share)))
        estimate = np.where(fixed, values[0], values.mean(axis=0))
        return Combined(estimate, total, df, share + (1 - share) * 2 / (df + 3))


def total_covariance(values: Floats, covariances: Floats) -> Floats:
    within = covariances.mean(axis=0)
    free = np.diag(within) != 0
    return within + np.where(np.outer(free, free), _between(values), 0.0)


def d1(differences: Floats, covariances: Floats, df_complete: float) -> tuple[float, float]:
    """Return the F statistic of Li, Raghunathan and Rubin (1991), and its denominator's df."""
    m, k = differences.shape
    within = covariances.mean(axis=0)
    if not np.isfinite(within).all():
        return np.nan, np.nan
    sd = np.sqrt(np.diag(within))  # the constraints may have very different units
    precision, standard = np.linalg.inv(within / sd / sd[:, None]), differences / sd
    increase, mean = np.vdot(precision, _between(standard)) / k, standard.mean(axis=0)
    statistic = mean @ precision @ mean / (k * (1 + increase))
    return float(statistic), float(_d1_df(increase, k, m, _adjusted(df_complete)))


def _between(values: Floats) -> Floats:
    """Return the covariance between imputations, raised for their finite number."""
    with np.errstate(all="ignore"):
        return (1 + 1 / len(values)) * np.atleast_2d(np.cov(values.T))


def _adjusted(df_complete: float) -> float:
    return df_complete * (1 - 2 / (df_complete + 3))


def _d1_df(increase: np.floating, k: int, m: int, complete: float) -> np.floating:
    """Return the degrees of freedom of Reiter (2007), where the sample is large enough for them."""
    t = k * (m - 1)
    with np.errstate(divide="ignore"):
        if t <= 4:
            large = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
        else:
            a = increase * t / (t - 2)
            large = 4 + (t - 4) * (1 + 1 / a) ** 2
            c1, c2 = complete - 2 * (1 + a), complete - 4 * (1 + a)
            if 0 < c2 < np.inf:
                terms = c1 / ((1 + a) ** 2 * c2) + (8 * c1 / c2 + 4) / ((1 + a) * c2)
                terms += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
                return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))
        # Otherwise the two limits are joined as Barnard and Rubin join them for one quantity.
        return 1 / (1 / large + (1 + increase) / complete)
