"""The likelihood of units that are in the data only because they lasted until their entry.

Each unit's mixture density is divided by its mixture's chance of lasting so long. That chance is
the likelihood of the same units censored at their entries, so an ordinary sweep gives it.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from mixreg.arrays import Floats
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import Sweeper

# Where the mean log chance of entering is below this, the difference is lost to rounding.
LEAST_LOG_CHANCE = -1e3


class LateEntrySweeper:
    """Subtracts the sweep at entry from that at exit. The division leaves the posterior as it is.

    The curvatures stay those at exit. They are positive semidefinite, so a scoring step ascends.
    """

    def __init__(self, mixture: Mixture, at_exit: Sweeper, at_entry: Sweeper) -> None:
        self.mixture, self.at_exit, self.at_entry = mixture, at_exit, at_entry

    def posterior(self, params: Floats) -> Floats:
        return self.at_exit.posterior(params)

    def sweep(
        self,
        params: Floats,
        weights: Floats | None = None,
        information: bool = False,
        copies: Floats | None = None,
    ) -> Floats:
        out = Statistics(self.mixture, self.at_exit.sweep(params, weights, information, copies))
        entered = Statistics(self.mixture, self.at_entry.sweep(params, None, information, copies))
        is_usable = entered.llf >= LEAST_LOG_CHANCE * entered.mass.sum(axis=1)
        out.values[:, :2] -= np.where(is_usable, entered.llf, np.inf)[:, None]
        out.gradient[:] -= entered.gradient
        if information:
            out.information[:] -= entered.information
        if self.mixture.constant_shares:
            out.mass[:] += _unseen(params[:, :, -1], entered.mass)
        return out.values


def _unseen(log_odds: Floats, entered: Floats) -> Floats:
    """Return the units of each class that ended before they could enter.

    The M-step of the shares counts them, as in EM for truncated data. Any population of which
    they are the rest has the same fixed point, and the smallest takes the longest steps.
    """
    shares = softmax(log_odds, axis=1)
    population = np.max(entered / np.maximum(shares, 1e-300), axis=1, keepdims=True)
    return np.maximum(population * shares - entered, 0.0)


def log_chance_of_entry(log_weights: Floats, log_survival: Floats) -> Floats | float:
    """Return what to subtract from each unit's log-likelihood, given its class probabilities."""
    return logsumexp(log_weights + log_survival, axis=0) if log_survival.any() else 0.0
