"""Accelerated failure times: the logarithm of a time is a linear predictor plus a scaled error."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.laws.censored import ABOVE, EQUAL, Bounds, CensoredRegression
from mixreg.families.links import CLogLog, ErrorLink, Logit, Probit
from mixreg.families.survival.lifetimes import Lifetimes, times_of

#: Each distribution of a time, with the link whose distribution its error has.
ERRORS: dict[str, ErrorLink] = {
    "exponential": CLogLog(),
    "Weibull": CLogLog(),
    "lognormal": Probit(),
    "loglogistic": Logit(),
}
# Stands for the log of an entry at time zero, which every class survives.
LOG_OF_ZERO = -1e8


def _logs(times: Floats) -> Floats:
    return np.asarray(np.log(times, out=np.full(len(times), LOG_OF_ZERO), where=times > 0))


@dataclass(frozen=True)
class AcceleratedFailure(Lifetimes, CensoredRegression):
    name: str

    @property
    def link(self) -> ErrorLink:  # type: ignore[override]
        return ERRORS[self.name]

    @property
    def has_scale(self) -> bool:  # type: ignore[override]
        return self.name != "exponential"

    def stabilise(self, response: Floats) -> Floats:
        return _logs(times_of(response)[0])

    def bounds(self, block: Block) -> Bounds:
        logs, events = self.stabilise(block.response), times_of(block.response)[1]
        return Bounds(logs, np.where(events, EQUAL, ABOVE), -logs * events)

    def hazard(self, theta: Floats, block: Block, times: Floats) -> Floats:
        eta, sigma = self.arguments(theta[None], block)
        slope = self.link.log_complement((_logs(times) - eta[0]) / sigma[0])[1]
        return np.asarray(-slope / (sigma[0] * times))

    def cumulative_hazard(self, theta: Floats, block: Block, times: Floats) -> Floats:
        eta, sigma = self.arguments(theta[None], block)
        return -self.link.log_complement((_logs(times) - eta[0]) / sigma[0]).value

    def time_of(self, theta: Floats, block: Block, cumulative_hazard: Floats) -> Floats:
        if self.link == Probit():
            error = -special.ndtri_exp(-cumulative_hazard)
        else:
            error = np.log(cumulative_hazard)
            if self.link == Logit():
                error = cumulative_hazard + np.log(-np.expm1(-cumulative_hazard))
        eta, sigma = self.arguments(theta[None], block)
        return np.asarray(np.exp(eta[0] + sigma[0] * error))

    def _log_moment(self, power: Floats) -> Floats:
        """Return the log of the expectation of exp(power * error)."""
        if self.link == Probit():
            return power**2 / 2
        if self.link == Logit():
            return np.where(power < 1, -np.log(np.sinc(np.minimum(power, 1.0))), np.inf)
        return np.asarray(special.gammaln(1 + power))

    def mean(self, thetas: Floats, block: Block) -> Floats:
        eta, sigma = self.arguments(thetas, block)
        return np.exp(eta + self._log_moment(sigma))

    def variance(self, theta: Floats, block: Block) -> Floats:
        sigma = self.arguments(theta[None], block)[1][0]
        second = self._log_moment(2 * sigma)
        ratio = np.where(np.isinf(second), np.inf, np.expm1(second - 2 * self._log_moment(sigma)))
        return np.asarray(self.mean(theta[None], block)[0] ** 2 * ratio)
