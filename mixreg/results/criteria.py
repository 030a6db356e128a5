"""Information criteria, and how clearly a fit classifies."""

import numpy as np
import pandas as pd
from scipy import special

from mixreg.arrays import Floats
from mixreg.fitting.record import Record


def aic(record: Record) -> float:
    return -2 * record.estimate.llf + 2 * record.estimate.df_model


def bic(record: Record) -> float:
    return -2 * record.estimate.llf + record.estimate.df_model * float(
        np.log(count(record.n_independent))
    )


def adjusted_bic(record: Record) -> float:
    penalty = float(np.log((count(record.n_independent) + 2) / 24))
    return -2 * record.estimate.llf + record.estimate.df_model * penalty


def caic(record: Record) -> float:
    return bic(record) + record.estimate.df_model


def awe(record: Record) -> float:
    """Return Banfield and Raftery's approximate weight of evidence."""
    return icl(record) + record.estimate.df_model * (3 + float(np.log(count(record.n_independent))))


def icl(record: Record) -> float:
    return bic(record) + 2 * record.totals.entropy


def entropy(record: Record) -> float:
    if record.mixture.latent == 1:
        return float("nan")
    return 1 - record.totals.entropy / float(_n_units(record) * np.log(record.mixture.latent))


def entropy_r2(record: Record) -> float:
    """Return the part of the entropy of the shares that a unit's data remove."""
    before = _n_units(record) * float(special.entr(_shares_of_units(record)).sum())
    return 1 - record.totals.entropy / before if record.mixture.latent > 1 and before else np.nan


def classification_quality(record: Record) -> pd.DataFrame:
    sums, shares = record.totals.classification, _shares_of_units(record)
    assigned, right = sums.sum(axis=1), np.diag(sums)
    wrong = (sums - np.diag(right)).sum(axis=1)
    with np.errstate(all="ignore"):
        columns = {
            "share": shares,
            "assigned": assigned.round(6),
            "assigned_share": assigned / assigned.sum(),
            "mean_posterior": right / assigned,
            "odds_correct": right / wrong * (1 - shares).round(15) / shares,
        }
    return pd.DataFrame(columns, record.naming.classes)


def _shares_of_units(record: Record) -> Floats:
    """After late entry, the model's shares are of a population that the units are not."""
    totals = record.totals
    if record.sample.adapter.enters_late:
        return np.asarray(totals.classification.sum(axis=0) / totals.weighted_units)
    return totals.shares


def _n_units(record: Record) -> float:
    return count(record.totals.weighted_units)


def count(total: float) -> float:
    """Return a sum of weights as a whole number, if it is one."""
    return round(total) if abs(total - round(total)) < 1e-9 else float(total)
