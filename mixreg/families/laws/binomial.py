"""Successes out of a number of trials."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc, gammaln

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import is_count, require_support
from mixreg.families.kernel import Kernel
from mixreg.families.links import QUANTILE_LINKS
from mixreg.families.regression.glm import Derivatives, Glm


class Binomial(Glm):
    """The block's response counts successes, and its size is the number of trials."""

    name = "binomial"
    discrete = True
    mean_range = (0.0, 1.0)

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("binomial", QUANTILE_LINKS, block)

    def prepare(self, block: Block) -> Block:
        successes, trials = block.response, _trials(block)
        require_support(
            is_count(successes) & is_count(trials - successes + 1e-9),
            successes / trials,
            "A binomial response must be 0 or 1, or a whole number of successes out of the trials",
            "Recode it as 0 and 1, or give counts as 'successes + failures ~ ...', "
            "or give a GLM proportions with var_weights=trials.",
        )
        block = replace(block, response=np.rint(successes))
        if block.size is None:
            return block
        successes, trials = block.response, np.rint(trials)
        ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)
        return replace(block, size=trials, constant=ways)

    def rough_mean(self, block: Block) -> Floats:
        return (block.response + 0.5) / (_trials(block) + 1)

    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        # Under a link that can leave (0, 1), a probability above one earns nothing.
        log_success = np.minimum(self.link.log_mean(eta).value, 0.0)
        log_failure = np.minimum(self.link.log_complement(eta).value, 0.0)
        return block.response * log_success + (_trials(block) - block.response) * log_failure

    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        success, failure = self.link.log_mean(eta), self.link.log_complement(eta)
        successes = block.response * (success.value <= 0)
        failures = (_trials(block) - block.response) * (failure.value <= 0)
        return Derivatives(
            successes * success.first + failures * failure.first,
            _trials(block) * abs(success.first * failure.first),
            -successes * success.second - failures * failure.second,
        )

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        mean, trials = self.moments(theta, block)
        return 1.0 * rng.binomial(trials.astype(np.int64), mean)

    def sf(self, theta: Floats, block: Block) -> Floats:
        mean, trials = self.moments(theta, block)
        return bdtrc(block.response, trials.astype(np.int64), mean)

    def variance(self, theta: Floats, block: Block) -> Floats:
        mean, trials = self.moments(theta, block)
        return mean * (1 - mean) / trials

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        y, (mean, trials) = block.response, self.moments(theta, block)
        below, upto = bdtr([np.maximum(y - 1, 0), y], trials.astype(np.int64), mean)
        return np.where(y > 0, below, 0.0), upto


def _trials(block: Block) -> Any:
    return 1.0 if block.size is None else block.size
