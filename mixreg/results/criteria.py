"""Information criteria, and how clearly a fit classifies."""

import numpy as np

from mixreg.fitting.record import Record


def aic(record: Record) -> float:
    return -2 * record.estimate.llf + 2 * record.estimate.df_model


def bic(record: Record) -> float:
    return -2 * record.estimate.llf + record.estimate.df_model * float(np.log(_n_units(record)))


def adjusted_bic(record: Record) -> float:
    penalty = float(np.log((_n_units(record) + 2) / 24))
    return -2 * record.estimate.llf + record.estimate.df_model * penalty


def icl(record: Record) -> float:
    return bic(record) + 2 * record.totals.entropy


def entropy(record: Record) -> float:
    if record.mixture.latent == 1:
        return float("nan")
    return 1 - record.totals.entropy / float(_n_units(record) * np.log(record.mixture.latent))


def _n_units(record: Record) -> float:
    return count(record.totals.weighted_units)


def count(total: float) -> float:
    """Return a sum of weights as a whole number, if it is one."""
    return round(total) if abs(total - round(total)) < 1e-9 else float(total)
