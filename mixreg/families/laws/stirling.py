"""What Stirling's formula leaves of the log gamma function. Differences of it do not cancel."""

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.families.links import LOG_ROOT_TWO_PI

# From here on, the series below are exact to rounding.
LARGE = 15.0
_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
_POWERS = np.arange(1, 10, 2)


def _series(x: Floats, terms: Floats) -> Floats:
    square, total = 1 / (x * x), terms[-1]
    for term in terms[-2::-1]:
        total = total * square + term
    return total / x


def remainder(x: Floats) -> Floats:
    """Return log gamma(x) - (x - 1/2) log x + x - log sqrt(2 pi)."""
    direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - LOG_ROOT_TWO_PI
    return np.where(x < LARGE, direct, _series(x, _SERIES))


def remainder_derivatives(x: Floats) -> tuple[Floats, Floats]:
    """Return the first two derivatives of `remainder`."""
    small = x < LARGE
    first = np.where(
        small, special.psi(x) - np.log(x) + 0.5 / x, _series(x, -_SERIES * _POWERS) / x
    )
    return first, np.where(small, trigamma(x) - (1 + 0.5 / x) / x, _second(x))


def _second(x: Floats) -> Floats:
    return _series(x, _SERIES * _POWERS * (_POWERS + 1)) / (x * x)


def trigamma(x: Floats) -> Floats:
    """SciPy's goes through the zeta function, which is many times slower."""
    far = x + 8
    return sum(1 / (x + j) ** 2 for j in range(8)) + (1 + 0.5 / far) / far + _second(far)


def log_rising(y: Floats, shape: Floats) -> Floats:
    """Return log(gamma(y + shape) / gamma(shape) / shape**y), which vanishes for a large shape."""
    rest = remainder(y + shape) - remainder(shape)
    return (y + shape - 0.5) * np.log1p(y / shape) - y + rest


def rising_derivatives(y: Floats, shape: Floats) -> Floats:
    """Return the first two derivatives of `log_rising` in the log of the shape."""
    upper, lower = remainder_derivatives(y + shape), remainder_derivatives(shape)
    share = y / (y + shape)
    both = shape * (log_less_share(share, np.log1p(y / shape)) + (upper[0] - lower[0]))
    second = both - 0.5 * share * shape / (y + shape) + shape**2 * (upper[1] - lower[1])
    return np.stack([both - (y - 0.5) * share, second])


def log_less_share(share: Floats, log: Floats) -> Floats:
    """Return log - share with all its digits, where log is -log(1 - share)."""
    if share.min() > 1e-4:
        return log - share
    return np.where(share > 1e-4, log - share, share**2 * (1 / 2 + share * (1 / 3 + share / 4)))
