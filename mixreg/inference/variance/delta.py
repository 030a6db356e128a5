"""The delta method for any smooth function of the internal parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.inference.estimate import Estimate
from mixreg.inference.p_values import critical_values
from mixreg.inference.variance.covariance import Covariance, one_observation

# A step is this share of the standard error that known classes would give. That is free of the
# data's units, and small wherever the function is straight enough for the delta method.
STEP = 2e-3
# A parameter that is huge beside its error needs a step that rounding does not swallow.
LEAST_RELATIVE_STEP = 1e-11


@dataclass(frozen=True, eq=False)
class Derived:
    """Values of any shape, with their gradients in the free parameters along a last axis."""

    value: Floats
    jacobian: Floats
    source: Covariance

    @property
    def _lines(self) -> Floats:
        return self.jacobian.reshape(self.value.size, len(self.source.matrix))

    @property
    def bse(self) -> Floats:
        """Standard errors shaped like `value`; NaN where the data determine none."""
        with np.errstate(all="ignore"):
            return where_finite(self.value, self.source.errors(self._lines))

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the flattened values."""
        with np.errstate(all="ignore"):
            return self.source.of(self._lines)


def where_finite(value: Floats, errors: Floats) -> Floats:
    """An infinite value has no standard error, even if no parameter moves it."""
    return np.where(np.isfinite(value), errors.reshape(value.shape), np.nan)


def step_sizes(estimate: Estimate) -> Floats:
    """Return the step of a central difference in each free parameter."""
    mixture = estimate.mixture
    information = np.diag(estimate.statistics.complete_information()[0])
    with np.errstate(all="ignore"):
        lengths = np.sqrt(information + mixture.expansion.T @ one_observation(estimate).ravel())
        steps = np.fmax(STEP / lengths, LEAST_RELATIVE_STEP * abs(mixture.free(estimate.params)))
        return np.exp2(np.rint(np.log2(steps)))  # powers of two add exactly


def derive(
    function: Callable[[Floats], Floats], estimate: Estimate, covariance: Covariance
) -> Derived:
    """Differentiate `function(params)`, where `params` is shaped (classes, width)."""
    mixture, params = estimate.mixture, estimate.params
    with np.errstate(all="ignore"):
        value = np.asarray(function(params.copy()), dtype=float)
        jacobian = np.empty((*value.shape, mixture.n_params))
        for j, step in enumerate(step_sizes(estimate)):
            move = step * (mixture.positions == j)
            change = np.subtract(function(params + move), function(params - move))
            jacobian[..., j] = change / (2 * step)
    return Derived(value, jacobian, covariance)


def interval(
    value: Floats,
    bse: Floats,
    alpha: float,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    df: Floats | float,
) -> Floats:
    """Return Wald limits along a new last axis, made on the scale that keeps them in range.

    That is the logit scale for a finite `low` and `high`, and the log scale for a finite `low`.
    """
    value = np.asarray(value)[..., None]
    margins = critical_values(alpha, df) * np.asarray(bse)[..., None]
    if low == -np.inf:
        return value + margins
    with np.errstate(all="ignore"):
        if high == np.inf:
            limits = low + (value - low) * np.exp(margins / (value - low))
        else:
            width = high - low
            share = (value - low) / width
            moved = special.logit(share) + margins / (width * share * (1 - share))
            limits = low + width * special.expit(moved)
    return np.where((value > low) & (value < high), limits, np.clip(value + margins, low, high))
