"""How finely a variable is recorded."""

import numpy as np

from mixreg.arrays import Floats

SAMPLE = 20_000
# Values closer than this share of their size differ only by floating-point arithmetic.
SAME_VALUE = 1e-12
# A variable with this few values has a heap at each of them.
FEW_VALUES = 10
# So has one in which two rows tie as often as they would among this many equally common values.
FEW_COMMON_VALUES = 30
# A value beyond a gap of this share of the range is no point of the scale, but may be a code.
WIDE_GAP = 1 / 3
# A heap has this many rows, and this share of the second largest heap's.
LEAST_HEAP, LEAST_RELATIVE_HEAP = 5, 1 / 3
# Round numbers are many heaps with this share of the rows, and so many times their neighbours'.
HEAPED = 0.25
PROMINENCE = 2.5


def _even_sample(values: Floats) -> Floats:
    sample = values[:: max(1, -(-len(values) // SAMPLE))]
    return sample[np.isfinite(sample)]


def gaps_between(values: Floats) -> Floats:
    """Return the gaps between the distinct values of an even sample."""
    distinct = np.unique(_even_sample(values))
    gaps = np.diff(distinct)
    return gaps[gaps > SAME_VALUE * abs(distinct[1:])]


def typical_gap(values: Floats) -> float:
    """Return the median gap between distinct values, or between round ones that are favoured."""
    distinct, counts = np.unique(_even_sample(values), return_counts=True)
    if not len(gaps := gaps_between(distinct)):
        return 0.0
    gap = float(np.median(gaps))
    heaps = counts >= max(LEAST_HEAP, LEAST_RELATIVE_HEAP * np.partition(counts, -2)[-2])
    if heaps.sum() < FEW_VALUES or counts[heaps].sum() < HEAPED * counts.sum():
        return gap
    beside = np.convolve(heaps, [1, 0, 1], "same") > 0
    if np.median(counts[heaps]) < PROMINENCE * counts[beside].mean():
        return gap
    return max(gap, float(np.median(np.diff(distinct[heaps]))))


def is_coarse(values: Floats) -> bool:
    """Say whether ties are the rule, as in a rating or the mean of a few, and not just one heap."""
    gaps = gaps_between(values)
    if len(gaps) < FEW_VALUES:
        return True
    counts = np.sort(np.unique(_even_sample(values), return_counts=True)[1])[:-1]
    tied_pairs, pairs = counts @ (counts - 1), counts.sum() * (counts.sum() - 1)
    return bool(FEW_COMMON_VALUES * tied_pairs > pairs and gaps.max() < WIDE_GAP * gaps.sum())


def rounding_variance(values: Floats) -> float:
    """Return the variance of an error of rounding to the least gap between the values."""
    gaps = gaps_between(values)
    return float(gaps.min() ** 2 / 12) if len(gaps) else 0.0
