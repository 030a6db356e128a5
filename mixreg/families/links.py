"""Link functions, with the logarithms that keep their tails accurate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mixreg.arrays import Floats

# Means are held between exp(-115) and exp(115), about 1e-50 and 1e50, so their squares are finite.
MAX_LOG_MEAN = 115.0
LEAST_MEAN = float(np.exp(-MAX_LOG_MEAN))
LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Curve(NamedTuple):
    """A function of the linear predictor, and its first two derivatives."""

    value: Floats
    first: Any
    second: Any

    def mirrored(self) -> "Curve":
        return Curve(self.value, -self.first, self.second)


class Link(ABC):
    """A link needs `predictor` and `mean`; the logarithms are overridden for accuracy."""

    name: str
    #: The name of its twin in the compiled sweep, if it has one.
    compiled: str | None = None
    unitless: bool = True
    range: tuple[float, float] = (-np.inf, np.inf)  # of the mean

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)  # a link with fields is a dataclass, which compares them

    def __hash__(self) -> int:
        return hash(type(self))

    @abstractmethod
    def predictor(self, mean: Any) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Curve: ...

    def log_mean(self, eta: Floats) -> Curve:
        return _logarithm(self.mean(eta))

    def log_complement(self, eta: Floats) -> Curve:
        """Return log(1 - mean)."""
        value, first, second = self.mean(eta)
        return _logarithm(Curve(1 - value, -first, -second))


def _logarithm(curve: Curve) -> Curve:
    """Where the value has left its domain, the logarithm stays flat at its bound."""
    inside = (curve.value > LEAST_MEAN) & (curve.value < 1 / LEAST_MEAN)
    value = np.where(inside, curve.value, np.where(curve.value > 1, 1 / LEAST_MEAN, LEAST_MEAN))
    first = np.where(inside, curve.first / value, 0.0)
    return Curve(np.log(value), first, np.where(inside, curve.second / value, 0.0) - first**2)


class Identity(Link):
    name, unitless = "identity", False
    compiled = "identity"

    def predictor(self, mean: Any) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Curve:
        return Curve(eta, 1.0, 0.0)


@dataclass(frozen=True)
class Power(Link):
    power: float
    unitless = False

    @property
    def name(self) -> str:  # type: ignore[override]
        known = {-1.0: "inverse", -2.0: "inverse squared", 0.5: "square root"}
        return known.get(self.power, f"power {self.power:g}")

    @property
    def compiled(self) -> str | None:  # type: ignore[override]
        return "power" if self.power in (1, 0.5, -1, -2) else None

    def predictor(self, mean: Any) -> Floats:
        return np.power(mean, self.power)

    def mean(self, eta: Floats) -> Curve:
        root = 1 / self.power
        value = np.power(eta, root)
        return Curve(value, root * value / eta, root * (root - 1) * value / eta**2)


class Log(Link):
    name, range = "log", (0.0, np.inf)
    compiled = "log"

    def predictor(self, mean: Any) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Curve:
        value = np.exp(np.minimum(eta, MAX_LOG_MEAN))
        return Curve(value, value, value)

    def log_mean(self, eta: Floats) -> Curve:
        return Curve(np.minimum(eta, MAX_LOG_MEAN), 1.0, 0.0)


class LogComplement(Link):
    name = "log complement"

    def predictor(self, mean: Any) -> Floats:
        return np.log1p(-mean)

    def mean(self, eta: Floats) -> Curve:
        capped = np.minimum(eta, MAX_LOG_MEAN)
        return Curve(-np.expm1(capped), -np.exp(capped), -np.exp(capped))

    def log_complement(self, eta: Floats) -> Curve:
        return Curve(eta, 1.0, 0.0)


@dataclass(frozen=True)
class NegativeBinomialLink(Link):
    alpha: float
    name = "negative binomial"

    def predictor(self, mean: Any) -> Floats:
        return -np.log1p(1 / (self.alpha * mean))

    def mean(self, eta: Floats) -> Curve:
        value = 1 / (self.alpha * np.expm1(-eta))
        first = value * (1 + self.alpha * value)
        return Curve(value, first, first * (1 + 2 * self.alpha * value))


class Quantile(Link):
    """The quantile function of a distribution, given by the logs of its two tails."""

    range = (0.0, 1.0)

    @abstractmethod
    def log_mean(self, eta: Floats) -> Curve: ...

    def log_complement(self, eta: Floats) -> Curve:
        return self.log_mean(-eta).mirrored()

    def mean(self, eta: Floats) -> Curve:
        log_value, first, second = self.log_mean(eta)
        value = np.exp(log_value)
        return Curve(value, value * first, value * (second + first**2))


class ErrorLink(Quantile):
    """Its distribution can be that of the errors of a censored regression."""

    @abstractmethod
    def log_density(self, z: Floats) -> Curve: ...


class Logit(ErrorLink):
    name = compiled = "logit"

    def predictor(self, mean: Any) -> Floats:
        return special.logit(mean)

    def log_mean(self, eta: Floats) -> Curve:
        complement = special.expit(-eta)
        return Curve(special.log_expit(eta), complement, -complement * special.expit(eta))

    def log_density(self, z: Floats) -> Curve:
        value, first, second = self.log_complement(z)
        return Curve(2 * value + z, 2 * first + 1, 2 * second)


class Probit(ErrorLink):
    name = compiled = "probit"

    def predictor(self, mean: Any) -> Floats:
        return special.ndtri(mean)

    def log_mean(self, eta: Floats) -> Curve:
        mills = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
        return Curve(special.log_ndtr(eta), mills, -mills * (eta + mills))

    def log_density(self, z: Floats) -> Curve:
        return Curve(-0.5 * z**2 - LOG_ROOT_TWO_PI, -z, -1.0)


class Cauchy(Quantile):
    name = "Cauchy"

    def predictor(self, mean: Any) -> Floats:
        return np.tan(np.pi * (mean - 0.5))

    def log_mean(self, eta: Floats) -> Curve:
        density = 1 / (np.pi * (1 + eta**2))
        value = np.arctan2(1.0, -eta) / np.pi
        return _logarithm(Curve(value, density, -2 * np.pi * eta * density**2))


class CLogLog(ErrorLink):
    name, compiled = "complementary log-log", "cloglog"

    def predictor(self, mean: Any) -> Floats:
        return np.log(-np.log1p(-mean))

    def log_mean(self, eta: Floats) -> Curve:
        bounded = np.clip(eta, -MAX_LOG_MEAN, MAX_LOG_MEAN)
        hazard = np.exp(bounded)
        first = 1 / special.exprel(hazard)
        value = np.log(-np.expm1(-hazard)) + np.minimum(eta - bounded, 0.0)
        return Curve(value, first, first * (1 - hazard - first))

    def log_complement(self, eta: Floats) -> Curve:
        value = -np.exp(np.minimum(eta, MAX_LOG_MEAN))
        return Curve(value, value, value)

    def log_density(self, z: Floats) -> Curve:
        value, first, second = self.log_complement(z)
        return Curve(value + np.minimum(z, MAX_LOG_MEAN), first + 1, second)


class LogLog(Quantile):
    name, compiled = "log-log", "loglog"

    def predictor(self, mean: Any) -> Floats:
        return -np.log(-np.log(mean))

    def log_mean(self, eta: Floats) -> Curve:
        return CLogLog().log_complement(-eta).mirrored()

    def log_complement(self, eta: Floats) -> Curve:
        return CLogLog().log_mean(-eta).mirrored()


@dataclass(frozen=True)
class CustomLink(Link):
    """Any other object with the methods of a statsmodels link."""

    link: Any
    unitless = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return type(self.link).__name__

    def predictor(self, mean: Any) -> Floats:
        return self.link(np.atleast_1d(mean)).reshape(np.shape(mean))

    def mean(self, eta: Floats) -> Curve:
        functions = self.link.inverse, self.link.inverse_deriv, self.link.inverse_deriv2
        return Curve(*(np.reshape(function(eta.ravel()), eta.shape) for function in functions))


#: The compiled links that give the log of a positive mean, and those that give two tails.
POSITIVE_LINKS = ("identity", "log", "power")
QUANTILE_LINKS = ("logit", "probit", "cloglog", "loglog")
