"""The observed frequencies of answer patterns against those that a latent class model expects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.multivariate.items import MISSING
from mixreg.inference.joint_density import prior_log_joint
from mixreg.inference.resampling.refitting import Refitter
from mixreg.mixture.model import Mixture


def strata_of(block: Block) -> Indices:
    """Number the rows by what the model takes as given: gaps, groups and concomitants."""
    given = [block.response == MISSING, *(one.extra for one in (block, *block.parts))]
    if block.concomitants is not None:  # equal rows may differ by rounding in their new basis
        given.append(block.concomitants.round(9) + 0.0)
    return _numbered(np.vstack([one for one in given if one is not None]))


def _numbered(lines: Floats) -> Indices:
    return pd.DataFrame(lines.T).groupby(list(range(len(lines))), sort=False).ngroup().to_numpy()


def statistics(mixture: Mixture, params: Floats, block: Block) -> Floats:
    """Return the likelihood ratio and Pearson's statistic, over all cells of all strata."""
    weights, strata = block.row_weights(), strata_of(block)
    cells = _numbered(np.vstack([block.response, strata]))
    observed, rows = np.bincount(cells, weights), np.unique(cells, return_index=True)[1]
    observed, rows = observed[observed > 0], rows[observed > 0]
    log_expected = logsumexp(prior_log_joint(mixture, params, block.take(rows)), axis=0)
    log_ratios = np.log(observed / np.bincount(strata, weights)[strata[rows]]) - log_expected
    # The empty cells add their expected counts, which are what the others leave of the total.
    return np.array([2 * observed @ log_ratios, observed @ np.expm1(log_ratios)]).clip(0)


def table_sizes(block: Block, levels: Indices) -> Floats:
    """Return the number of cells in the table of each stratum that has any answer."""
    rows = np.unique(strata_of(block), return_index=True)[1]
    answered = block.response[:, rows] != MISSING
    return np.where(answered, 1.0 * levels[:, None], 1.0).prod(axis=0)[answered.any(axis=0)]


@dataclass(frozen=True, eq=False)
class RefittedStatistics:
    """Fits the model to one draw of the bootstrap."""

    refitter: Refitter

    def __call__(self, blocks: list[Block], rng: np.random.Generator) -> Floats:
        estimate = self.refitter.fit(blocks[0], rng)[0]
        return statistics(estimate.mixture, estimate.params, blocks[0])
