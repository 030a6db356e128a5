"""The product-limit estimate of a survival curve, and censoring that is drawn from one."""

import numpy as np

from mixreg.arrays import Floats, Mask


def kaplan_meier(
    times: Floats, ended: Mask, weights: Floats, entry: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the times at which rows ended, and the chance of lasting beyond each."""
    steps, shares = hazards(times, ended, weights, entry)
    return steps, np.cumprod(1 - shares)


def hazards(
    times: Floats, ended: Mask, weights: Floats, entry: Floats | None
) -> tuple[Floats, Floats]:
    """Return the times at which rows ended, and the share of those at risk that ended at each.

    A row is at risk after its entry, up to and including its time.
    """
    steps, codes = np.unique(times[ended], return_inverse=True)
    at_risk = _weight_from(steps, times, weights)
    if entry is not None:
        at_risk -= _weight_from(steps, entry, weights)
    lost = np.bincount(codes, weights[ended], len(steps))
    return steps, lost / np.maximum(at_risk, lost + 1e-300)


def _weight_from(steps: Floats, values: Floats, weights: Floats) -> Floats:
    """Return the weight of the values that are at least each step."""
    passed = np.bincount(np.searchsorted(steps, values, side="right"), weights, len(steps) + 1)
    return np.cumsum(passed[:0:-1], dtype=float)[::-1]


def censoring_times(
    times: Floats, events: Mask, weights: Floats, entry: Floats | None, rng: np.random.Generator
) -> Floats:
    """Return when each row would have been censored, or infinity for never.

    A censored row keeps its time. Any other draws one beyond its own from the product-limit
    estimate of the censoring, as in the conditional bootstrap of Davison and Hinkley.
    """
    # Where both happen at one time, the event is seen, so that row is not at risk of censoring.
    ends = np.where(events, np.nextafter(times, 0), times)
    steps, shares = hazards(ends, ~events, weights, entry)
    # With late entry the curve can reach zero while rows are still to come, so add up in logs.
    cumulative = np.append(0.0, np.cumsum(-np.log(np.maximum(1 - shares, 1e-300))))
    reached = cumulative[np.searchsorted(steps, times)] + rng.exponential(size=len(times))
    drawn = np.append(steps, np.inf)[np.searchsorted(cumulative[1:], reached)]
    return np.where(events, drawn, times)
