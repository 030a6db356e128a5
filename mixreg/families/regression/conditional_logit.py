"""Which rows of a stratum are positive, given how many are."""

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.families.base import Family, linear_predictor, require_support
from mixreg.families.kernel import Index, Kernel

# Rows times positives of one stratum: the size of the table behind its exact likelihood.
MOST_STRATUM_CELLS = 10_000_000


class ConditionalLogit(Family):
    """An observation is a stratum. Several positives get the exact conditional likelihood."""

    name = "conditional logit"
    discrete = True
    has_predictor = True
    mean_range = (0.0, 1.0)

    def kernel(self, block: Block) -> Kernel | None:
        if not (len(block.design) and (_strata(block)[1] == 1).all()):
            return None
        return Kernel("choice", block, np.arange(len(block.design)), (Index(0, block.design),))

    def prepare(self, block: Block) -> Block:
        y = block.response
        require_support(
            (y == 0) | (y == 1), y, "A conditional logit response must be 0 or 1", "Recode it."
        )
        bounds, counts = _strata(block)
        worst = np.argmax(cells := np.diff(bounds) * counts)
        if cells[worst] > MOST_STRATUM_CELLS:
            raise InputError(
                f"A stratum has {np.diff(bounds)[worst]:,} rows and {counts[worst]:,} positives, "
                f"and their product may be at most {MOST_STRATUM_CELLS:,}. With strata this "
                "large, use a Logit with a dummy for each stratum."
            )
        return block

    def initial(self, block: Block) -> Floats:
        return np.zeros((1, len(block.design)))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        eta, (bounds, counts) = linear_predictor(thetas, block), _strata(block)
        log_sums = [kernels.subset_log_sums(row, bounds, counts) for row in eta]
        return np.add.reduceat(eta * block.response, bounds[:-1], axis=1) - log_sums

    def _moments(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        bounds, counts = _strata(block)
        means, covariances = zip(
            *(
                kernels.subset_moments(eta, bounds, counts, block.design, np.ascontiguousarray(w))
                for eta, w in zip(linear_predictor(thetas, block), weights, strict=True)
            ),
            strict=True,
        )
        observed = np.add.reduceat(block.design * block.response, bounds[:-1], axis=1)
        return observed - np.stack(means), np.stack(covariances)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        return self._moments(thetas, block, np.ones((len(thetas), block.n_obs)))[0]

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        scores, curvature = self._moments(thetas, block, weights)
        return np.einsum("cpn,cn->cp", scores, weights), curvature

    def mean(self, thetas: Floats, block: Block) -> Floats:
        strata = _strata(block)
        return np.stack(
            [kernels.subset_inclusion(eta, *strata) for eta in linear_predictor(thetas, block)]
        )

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Draw as many positives as each stratum has."""
        (bounds, counts), eta = _strata(block), linear_predictor(theta[None], block)[0]
        utility = eta + rng.gumbel(size=len(eta))
        drawn = 1.0 * (utility == block.obs_to_rows(np.maximum.reduceat(utility, bounds[:-1])))
        for stratum in np.flatnonzero(counts != 1):
            rows = slice(bounds[stratum], bounds[stratum + 1])
            drawn[rows] = _draw_subset(eta[rows], counts[stratum], rng)
        return drawn


def _strata(block: Block) -> tuple[Indices, Indices]:
    """Return the bounds of the strata, and their numbers of positives."""
    assert block.row_bounds is not None
    counts = np.add.reduceat(block.response, block.row_bounds[:-1])
    return block.row_bounds, counts.astype(np.intp)


def _draw_subset(eta: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Decide on each row from the last, given the summed odds of the subsets before it."""
    log_sums = np.full((len(eta) + 1, count + 1), -np.inf)
    log_sums[:, 0] = 0.0
    for row, value in enumerate(eta):
        log_sums[row + 1, 1:] = np.logaddexp(log_sums[row, 1:], log_sums[row, :-1] + value)
    drawn = np.zeros(len(eta))
    for row in reversed(range(len(eta))):
        if count and rng.random() >= np.exp(log_sums[row, count] - log_sums[row + 1, count]):
            drawn[row], count = 1.0, count - 1
    return drawn
