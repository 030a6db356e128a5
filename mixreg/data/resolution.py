"""How finely a variable is recorded."""

import numpy as np

from mixreg.arrays import Floats

SAMPLE = 20_000
# Values closer than this share of their size differ only by floating-point arithmetic.
SAME_VALUE = 1e-12


def gaps_between(values: Floats) -> Floats:
    """Return the gaps between the distinct values of an even sample."""
    distinct = np.unique(values[:: -(-len(values) // SAMPLE)])
    distinct = distinct[np.isfinite(distinct)]
    gaps = np.diff(distinct)
    return gaps[gaps > SAME_VALUE * abs(distinct[1:])]


def rounding_variance(values: Floats) -> float:
    """Return the variance of an error of rounding to the least gap between the values."""
    gaps = gaps_between(values)
    return float(gaps.min() ** 2 / 12) if len(gaps) else 0.0
