"""Distributions of counts, in terms of the log mean and perhaps a dispersion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.families.base import Limit
from mixreg.families.laws import stirling
from mixreg.families.laws.large_counts import LARGE, generalized_poisson_above
from mixreg.families.laws.poisson import of_counts
from mixreg.families.links import MAX_LOG_MEAN
from mixreg.families.parameter_map import NO_INFORMATION
from mixreg.families.regression.differences import Local, Values, differentiate


class CountLaw(ABC):
    """`values` are the log mean, shaped (C, rows), and any dispersion, shaped (C, 1)."""

    name: str
    n_scalars = 1
    #: Whether the dispersion is the log of a parameter whose best value may be zero.
    can_vanish = False

    @property
    @abstractmethod
    def constants(self) -> tuple[float, ...]:
        """Its number in `_core/laws/counts.h`, its power and its unit."""

    @abstractmethod
    def log_kernel(self, y: Floats, values: Values) -> Floats:
        """Return the log of y! times the probability of y."""

    def local(self, y: Floats, values: Values) -> Local:
        return differentiate(partial(self.log_kernel, y), values, len(y))

    def probability(self, y: Floats, values: Values) -> Floats:
        return np.exp(self.log_kernel(y, values) - special.gammaln(y + 1))

    @abstractmethod
    def above(self, y: Floats, values: Values) -> Floats:
        """Return the probability of a count above y, which is at least zero."""

    def mean(self, values: Values) -> Floats:
        return _mean(values)

    @abstractmethod
    def variance(self, values: Values) -> Floats: ...

    @abstractmethod
    def dispersions(self, y: Floats) -> list[list[float]]:
        """Return starting values."""

    def limit(self, values: Values, information: float) -> Limit | None:
        """Return the limit that one class's dispersion has run to, if it has."""
        return None


def _mean(values: Values) -> Floats:
    return np.exp(np.minimum(values[0], MAX_LOG_MEAN))


@dataclass(frozen=True)
class PoissonLaw(CountLaw):
    name = "Poisson"
    n_scalars = 0
    constants = (0,)

    def log_kernel(self, y: Floats, values: Values) -> Floats:
        return y * np.minimum(values[0], MAX_LOG_MEAN) - _mean(values)

    def local(self, y: Floats, values: Values) -> Local:
        mean = _mean(values)
        return Local(self.log_kernel(y, values), [y - mean], [[-mean]])

    def above(self, y: Floats, values: Values) -> Floats:
        return special.pdtrc(y, _mean(values))

    def variance(self, values: Values) -> Floats:
        return _mean(values)

    def dispersions(self, y: Floats) -> list[list[float]]:
        return [[]]


@dataclass(frozen=True)
class NegativeBinomialLaw(CountLaw):
    """The variance is mean + alpha mean**power, and the dispersion is log alpha."""

    power: float
    name = "negative binomial"
    can_vanish = True

    @property
    def constants(self) -> tuple[float, ...]:
        return 1, self.power

    def _shape(self, values: Values) -> Floats:
        log_shape = -values[1] if self.power == 2 else (2 - self.power) * values[0] - values[1]
        return np.exp(np.clip(log_shape, -MAX_LOG_MEAN, MAX_LOG_MEAN))

    def log_kernel(self, y: Floats, values: Values) -> Floats:
        shape = self._shape(values)
        return self._kernel(y, values, shape, np.log1p(_mean(values) / shape))

    def _kernel(self, y: Floats, values: Values, shape: Floats, log_ratio: Floats) -> Floats:
        rising = _by_count(stirling.log_rising, y, shape)
        return rising + y * np.minimum(values[0], MAX_LOG_MEAN) - (y + shape) * log_ratio

    def local(self, y: Floats, values: Values) -> Local:
        # First in the log mean m and the log shape s, which is (2 - power) m - log alpha.
        mean, shape, tilt = _mean(values), self._shape(values), 2 - self.power
        log_ratio, share = np.log1p(mean / shape), mean / (mean + shape)
        first, second = _by_count(stirling.rising_derivatives, y, shape)
        rest = shape / (mean + shape)
        m = (y - mean) * rest
        # Written so that nothing cancels as alpha goes to zero.
        level = shape * stirling.log_less_share(share, log_ratio)
        s, ms = first - level + y * share, m * share
        mm, ss = -shape * share - ms, second - level + shape * share**2 - y * share * rest
        if tilt:
            m, mm, ms = m + tilt * s, mm + tilt * (2 * ms + tilt * ss), ms + tilt * ss
        return Local(self._kernel(y, values, shape, log_ratio), [m, -s], [[mm], [-ms, ss]])

    def above(self, y: Floats, values: Values) -> Floats:
        mean, shape = _mean(values), self._shape(values)
        return special.betainc(y + 1, shape, mean / (mean + shape))

    def variance(self, values: Values) -> Floats:
        return _mean(values) + _mean(values) ** 2 / self._shape(values)

    def dispersions(self, y: Floats) -> list[list[float]]:
        mean = y.mean() + 1e-3
        excess = max(y.var() - mean, 0.1 * mean) / mean**self.power
        return [[np.log(excess * share)] for share in (1, 0.1)]

    def limit(self, values: Values, information: float) -> Limit | None:
        if information > NO_INFORMATION or np.median(_mean(values) / self._shape(values)) > 0.01:
            return None
        return Limit("no_overdispersion", 0.0)


def _by_count(function: Callable[[Floats, Floats], Floats], y: Floats, shape: Floats) -> Any:
    """Go through a table of counts, if a class has one shape for all its rows."""
    if shape.shape[-1] > 1:
        return function(y, shape)
    return of_counts(lambda counts: function(counts, shape), y)


@dataclass(frozen=True)
class GeneralizedPoissonLaw(CountLaw):
    """The variance is mean (1 + alpha mean**(power - 1))², and the dispersion is alpha / unit."""

    power: float
    unit: float
    name = "generalized Poisson"
    #: As the ratio of standard deviations goes to zero, the formula grows without bound.
    least_ratio = 0.25

    @property
    def constants(self) -> tuple[float, ...]:
        return 2, self.power, self.unit

    def _excess(self, values: Values) -> Floats:
        return (
            self.unit * values[1] * (1.0 if self.power == 1 else _mean(values) ** (self.power - 1))
        )

    def log_kernel(self, y: Floats, values: Values) -> Floats:
        mean, excess = _mean(values), self._excess(values)
        ratio, total = 1 + excess, mean + excess * y
        kernel = np.log(mean) + (y - 1) * np.log(total) - y * np.log(ratio) - total / ratio
        return np.where((ratio > self.least_ratio) & (total > 0), kernel, -np.inf)

    def _upto(self, y: Floats, values: Values) -> Floats:
        counts = np.arange(y.max() + 1)
        return np.asarray(sum(self.probability(j, values) * (j <= y) for j in counts))

    def above(self, y: Floats, values: Values) -> Floats:
        y, *values = np.broadcast_arrays(y, *values)
        mean, excess, rest = _mean(values), self._excess(values), np.empty(y.shape)
        large = (y >= LARGE) & (1 + excess > self.least_ratio)
        if large.any():
            rest[large] = generalized_poisson_above(y[large], mean[large], excess[large])
        if (small := ~large).any():
            summed = 1 - self._upto(np.minimum(y[small], LARGE), [part[small] for part in values])
            rest[small] = np.where(summed < 1e-12, 0.0, summed)
        return np.where(mean + excess * (y + 1) <= 0, 0.0, rest)

    def variance(self, values: Values) -> Floats:
        return _mean(values) * (1 + self._excess(values)) ** 2

    def dispersions(self, y: Floats) -> list[list[float]]:
        excess = np.sqrt(max(y.var() / (y.mean() + 1e-3), 1.0)) - 1
        return [[excess], [0.3 * excess], [0.0]]

    def limit(self, values: Values, information: float) -> Limit | None:
        if values[1].item() >= 0:
            return None
        smallest = [np.quantile(values[0], [0.05, 0.5])[None], values[1]]
        total = 1.0 if smallest[0].max() > 5 else self._upto(np.array([500.0]), smallest)
        if np.max(total) < 1.01 and self._excess(values).min() > self.least_ratio - 0.99:
            return None
        return Limit("improper_probabilities", float(values[1].item()))
