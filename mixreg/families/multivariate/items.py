"""Independent categorical items: the latent class model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.base import SufficientFamily
from mixreg.families.parameter_map import ParameterMap

MISSING = -1.0
# EM cannot leave a probability of zero, so a step leaves each level this many expected answers.
LEAST_COUNT = 1e-10
# What a given probability of zero, or a sum of one, is taken to mean.
LEAST_PROBABILITY = 1e-14
SUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Items(SufficientFamily):
    """The response is (items, rows) of level numbers from 0, or `MISSING`.

    Theta holds the log odds of each level against its item's first. Arrays "by level" run over
    all levels of all items, the first ones included.
    """

    sizes: tuple[int, ...]  # the levels of each item

    name = "latent class"
    discrete = True
    mean_range = (0.0, 1.0)

    @cached_property
    def firsts(self) -> Indices:
        """Where each item begins among the levels."""
        return bounds_of(np.array(self.sizes))[:-1]

    @cached_property
    def item_of(self) -> Indices:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def codes(self) -> Indices:
        """Each level's number within its item."""
        return np.arange(len(self.item_of)) - self.firsts[self.item_of]

    @cached_property
    def free(self) -> Indices:
        """The level behind each position in theta."""
        return np.flatnonzero(self.codes)

    @cached_property
    def _rivals(self) -> Floats:
        """For each level (down) and position in theta, whether it is another level of the item."""
        levels = np.arange(len(self.item_of))[:, None]
        return 1.0 * ((self.item_of[levels] == self.item_of[self.free]) & (levels != self.free))

    def n_params(self, n_columns: int) -> int:
        return len(self.free)

    def n_summary(self, n_columns: int) -> int:
        return len(self.item_of)

    def totals(self, values: Floats) -> Floats:
        """Give each level the sum over its item."""
        return np.add.reduceat(values, self.firsts, axis=-1)[..., self.item_of]

    def log_probabilities(self, thetas: Floats) -> Floats:
        logits = np.zeros((*thetas.shape[:-1], len(self.item_of)))
        logits[..., self.free] = thetas
        logits -= np.maximum.reduceat(logits, self.firsts, axis=-1)[..., self.item_of]
        return logits - np.log(self.totals(np.exp(logits)))

    def probabilities(self, thetas: Floats) -> Floats:
        return np.exp(self.log_probabilities(thetas))

    def thetas_of(self, amounts: Floats) -> Floats:
        """Return the thetas whose probabilities are proportional to `amounts` within items."""
        return np.log(amounts / amounts[..., self.firsts[self.item_of]])[..., self.free]

    def covariance(self, probabilities: Floats) -> Floats:
        """Return the covariance of the free levels' indicators, which is also dp / dtheta."""
        own = probabilities[..., self.free]
        matrix = -own[..., :, None] * own[..., None, :] * self._rivals[self.free]
        # The rivals' sum is exact where 1 - p would be rounding error.
        np.einsum("...ii->...i", matrix)[:] = own * (probabilities @ self._rivals)
        return matrix

    def indicators(self, block: Block) -> Floats:
        """Return which levels each row chose, shaped (levels, rows)."""
        if "indicators" not in block.cache:
            block.cache["indicators"] = 1.0 * (block.response[self.item_of] == self.codes[:, None])
        return block.cache["indicators"]

    def initial(self, block: Block) -> Floats:
        return self.thetas_of(self.indicators(block) @ block.row_weights() + 0.5)[None]

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return self.log_probabilities(thetas) @ self.indicators(block)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        probabilities, chosen = self.probabilities(thetas), self.indicators(block)
        scores = (probabilities @ self._rivals)[:, :, None] * chosen[self.free]
        scores -= probabilities[:, self.free, None] * (self._rivals.T @ chosen)
        return scores

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return weights @ self.indicators(block).T

    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        probabilities = self.probabilities(thetas)
        gradient = summary[:, self.free] * (probabilities @ self._rivals)
        gradient -= probabilities[:, self.free] * (summary @ self._rivals)
        return gradient, self.totals(summary)[:, self.free, None] * self.covariance(probabilities)

    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        shared = np.isin(self.item_of, self.item_of[self.free[list(ties.common)]])
        counts, current = ties.pooled(summary, shared), self.probabilities(thetas)
        answers = self.totals(counts)
        # Raising a probability that is lower already would lower the likelihood.
        least = np.maximum(np.minimum(LEAST_COUNT, current * answers), 1e-250)
        updated = self.thetas_of(np.maximum(counts, least))
        return np.where(answers[..., self.free] > 1e-200, updated, thetas)

    def with_penalty(
        self, thetas: Floats, summary: Floats, gradient: Floats, curvature: Floats
    ) -> Floats:
        return summary  # it holds the added answers

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.repeat(self.probabilities(thetas)[:, :, None], block.n_rows, axis=2)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Draw the answers that the block has, so that its gaps stay gaps."""
        by_item = np.split(self.probabilities(theta), self.firsts[1:])
        drawn = np.array([rng.choice(len(p), block.n_rows, p=p) for p in by_item], dtype=float)
        return np.where(block.response == MISSING, MISSING, drawn)


@dataclass(frozen=True, eq=False)
class ItemsMap(ParameterMap):
    """Parameters are the probabilities of all levels but each item's first; `coef` has all."""

    family: Items

    def natural(self, thetas: Floats) -> Floats:
        return self.family.probabilities(thetas)[..., self.family.free]

    def internal(self, values: Floats) -> Floats:
        family = self.family
        amounts = np.zeros((*values.shape[:-1], len(family.item_of)))
        amounts[..., family.free] = values
        amounts[..., family.firsts] = 1 - np.add.reduceat(amounts, family.firsts, axis=-1)
        valid = amounts > -SUM_TOLERANCE
        return family.thetas_of(np.where(valid, np.maximum(amounts, LEAST_PROBABILITY), np.nan))

    def jacobian(self, thetas: Floats) -> Floats:
        return self.family.covariance(self.family.probabilities(thetas))

    def coef(self, theta: Floats) -> Floats:
        return self.family.probabilities(theta)

    def probabilities(self, theta: Floats) -> dict[str, float]:
        names = (f"{item} = {level}" for item, level in self.coef_index)
        return dict(zip(names, self.coef(theta).tolist(), strict=True))
