"""The times of a Markov model, as numbers that order the steps of a series."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import Grouping
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.errors import DataWarning, InputError, callers_level

# Gaps count as even up to this ratio. Months have 28 to 31 days.
EVEN_NUMBERS, EVEN_DATES = 1.01, 1.12
SECONDS_IN_A_DAY = 86_400


@dataclass(frozen=True)
class Gaps:
    """The range of the times between steps. Those of separate series add with `+`."""

    shortest: float = np.inf
    longest: float = 0.0
    in_days: bool = False

    @classmethod
    def of(cls, times: pd.Series, opens: Mask) -> "Gaps":
        """`times` are in the order of the steps."""
        gaps = np.diff(as_numbers(times))[~opens[1:]]
        return cls(float(gaps.min(initial=np.inf)), float(gaps.max(initial=0)), are_dates(times))

    def __add__(self, other: "Gaps") -> "Gaps":
        shortest, longest = min(self.shortest, other.shortest), max(self.longest, other.longest)
        return Gaps(shortest, longest, self.in_days or other.in_days)

    @property
    def are_uneven(self) -> bool:
        return self.longest > self.shortest * (EVEN_DATES if self.in_days else EVEN_NUMBERS)


def warn_if_uneven(new: Gaps, fitted: Gaps) -> None:
    """The fit has had its own warning, if its gaps were uneven."""
    if (gaps := new if fitted.are_uneven else new + fitted).are_uneven:
        warnings.warn(
            f"With newdata the steps are from {gaps.shortest:g} to {gaps.longest:g}"
            f"{' days' if gaps.in_days else ''} apart, and all count as one transition. Add a "
            "complete row for each skipped time.",
            DataWarning,
            stacklevel=callers_level(),
        )


def are_dates(times: pd.Series) -> bool:
    return times.dtype.kind in "mM" or pd.api.types.infer_dtype(times) in ("date", "datetime")


def as_numbers(times: pd.Series) -> Floats:
    """Return numbers in the order of the times, with NaN for gaps. Dates count in days."""
    if isinstance(times.dtype, pd.CategoricalDtype):
        if times.dtype.ordered:
            return np.where(times.isna(), np.nan, times.cat.codes)
        times = times.astype(object).infer_objects()
    if isinstance(times.dtype, pd.PeriodDtype):
        return np.where(times.isna(), np.nan, times.array.asi8)
    if are_dates(times):
        spans = times if times.dtype.kind == "m" else pd.to_datetime(times, utc=True)
        return np.asarray((spans - spans.min()).dt.total_seconds() / SECONDS_IN_A_DAY, dtype=float)
    if (times := times.infer_objects()).dtype.kind not in "iufb":
        raise InputError(
            f"time holds text such as {listing(times.dropna()[:1])}, which has no sure order. "
            "Convert it with pd.to_numeric or pd.to_datetime, or make it an ordered categorical."
        )
    if times.dtype.kind in "iu" and times.notna().any():
        times = times - times.min()  # so that nanoseconds keep their digits
    if np.isinf(numbers := times.to_numpy(dtype=float, na_value=np.nan)).any():
        raise InputError("time is infinite in some rows. Correct them, or leave them out.")
    return numbers


def at_first_step(times: pd.Series, series: Indices) -> Mask:
    numbers = pd.Series(as_numbers(times))
    return np.asarray(numbers == numbers.groupby(series).transform("min"))


def refuse_repeats(times: pd.Series, opens: Mask, labels: pd.Index, has_series: bool) -> None:
    """All three are in the order of the steps."""
    repeated = np.append(False, (np.diff(as_numbers(times)) == 0) & ~opens[1:])
    if repeated.any():
        remedy = "Remove duplicates, or use a finer time."
        if not has_series:
            remedy = f"If the rows are several series, name their id with cluster_by. {remedy}"
        raise InputError(
            f"time is repeated within a series in {counted(repeated.sum(), 'row')} (first: "
            f"{listing(labels[repeated][:1])}, at {listing(times[repeated][:1])}), so the order "
            f"of the steps is unknown. {remedy}"
        )


def gaps_of(grouping: Grouping) -> Gaps:
    if grouping.times is None or grouping.opens is None:
        return Gaps()
    return Gaps.of(grouping.times, grouping.opens)
