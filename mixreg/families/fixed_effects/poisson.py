"""Poisson counts with an intercept for each group."""

from dataclasses import replace

import numpy as np
from scipy.special import bdtr, gammaln

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, linear_predictor
from mixreg.families.fixed_effects.base import (
    GroupIntercepts,
    Known,
    bounds,
    sizes_of,
    sum_groups,
    totals_of,
)
from mixreg.families.kernel import Index, Kernel
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.laws.poisson import of_counts, with_counts
from mixreg.families.links import MAX_LOG_MEAN, Log

# An alternative whose logit is this far below a mean of the others adds nothing to their sum.
REMOTE = 40.0


class WithinPoisson(GroupIntercepts):
    """Given its total, a group's counts are multinomial."""

    name = "conditional Poisson"
    discrete = True
    mean_range = (0.0, np.inf)

    def informative(self, sizes: Floats, totals: Floats) -> Mask:
        return (sizes > 1) & (totals != 0)

    def prepare(self, block: Block) -> Block:
        block = with_counts(self.name, block)
        orders = block.obs_to_rows(gammaln(totals_of(block) + 1) / sizes_of(block))
        return replace(block, constant=orders - of_counts(lambda y: gammaln(y + 1), block.response))

    def kernel(self, block: Block) -> Kernel | None:
        """Each of a group's events is a choice of a row.

        On average they choose the mean row, weighted by the counts. So the likelihood is that of
        repeated choices of such a row, which is made too remote to count among the alternatives.
        """
        if not len(block.design) or block.constant is None:
            return None
        totals, starts = totals_of(block), bounds(block)[:-1]
        offset = np.zeros(block.n_rows) if block.offset is None else block.offset
        columns, divisors = np.vstack([block.design, offset]), np.maximum(totals, 1.0)
        chosen = sum_groups(columns * block.response, block) / divisors
        chosen[-1] -= REMOTE
        columns = np.ascontiguousarray(np.insert(columns, starts, chosen, axis=1))
        choices = Block(
            columns[:-1],
            np.insert(np.zeros(block.n_rows), starts, 1.0),
            columns[-1],
            constant=sum_groups(block.constant, block) / divisors + REMOTE,
            row_bounds=bounds(block) + np.arange(block.n_obs + 1),
            repeats=totals if block.repeats is None else totals * block.repeats,
            unit_bounds=np.arange(block.n_obs + 1)
            if block.unit_bounds is None
            else block.unit_bounds,
        )
        return Kernel("choice", choices, np.arange(len(block.design)), (Index(0, choices.design),))

    def initial(self, block: Block) -> Floats:
        return np.zeros((1, len(block.design)))

    def _log_sums(self, eta: Floats, block: Block) -> Floats:
        top = np.maximum.reduceat(eta, bounds(block)[:-1], axis=-1)
        return top + np.log(sum_groups(np.exp(eta - block.obs_to_rows(top)), block))

    def _log_shares(self, thetas: Floats, block: Block) -> Floats:
        eta = linear_predictor(thetas, block)
        return eta - block.obs_to_rows(self._log_sums(eta, block))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        assert block.constant is not None
        return sum_groups(block.response * self._log_shares(thetas, block) + block.constant, block)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        means = np.exp(self._log_shares(thetas, block)) * block.obs_to_rows(totals_of(block))
        return sum_groups((block.response - means)[:, None] * self.within(block).design, block)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        gradients, curvatures = [], []
        for shares, own in zip(np.exp(self._log_shares(thetas, block)), weights, strict=True):
            gaps = block.design - block.obs_to_rows(sum_groups(block.design * shares, block))
            gradients.append(gaps @ (block.response * block.obs_to_rows(own)))
            curvatures.append((gaps * shares * block.obs_to_rows(own * totals_of(block))) @ gaps.T)
        return np.array(gradients), np.array(curvatures)

    def intercepts(self, thetas: Floats, block: Block) -> Floats:
        return np.log(totals_of(block)) - self._log_sums(linear_predictor(thetas, block), block)

    def inverse_link(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, MAX_LOG_MEAN))

    def shift(self, theta: Floats, known: Known) -> Floats:
        return known.mean / np.sqrt(known.totals.clip(1))

    def further_row(self, theta: Floats, known: Known) -> tuple[Family, Floats | None, Floats]:
        law = NegativeBinomial(Log(), 1 / known.totals.clip(1))
        return law, None, np.log(known.mean.clip(1e-300))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Each group keeps its total."""
        shares, sizes = np.exp(self._log_shares(theta[None], block))[0], np.diff(bounds(block))
        totals, drawn = np.rint(totals_of(block)).astype(np.int64), np.empty(block.n_rows)
        for size in np.unique(sizes):
            groups = np.flatnonzero(sizes == size)
            rows = bounds(block)[groups, None] + np.arange(size)
            own = shares[rows] / shares[rows].sum(axis=1, keepdims=True)
            drawn[rows] = rng.multinomial(totals[groups], own)
        return drawn

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        """Each row is taken alone, given the total of its group."""
        y, shares = np.rint(block.response), np.exp(self._log_shares(theta[None], block))[0]
        totals = np.rint(block.obs_to_rows(totals_of(block))).astype(np.int64)
        below, upto = bdtr([np.maximum(y - 1, 0), y], totals, shares.clip(0, 1))
        return np.where(y > 0, below, 0.0), upto
