"""Independent categorical items: the latent class model."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.kernel import Index, Kernel
from mixreg.families.multivariate.base import MultivariateFamily, rows_needed
from mixreg.families.parameter_map import ParameterMap

MISSING = -1.0
# EM cannot leave a probability of zero, so a step leaves each level this many expected answers.
LEAST_COUNT = 1e-10
# What a given probability of zero, or a sum of one, is taken to mean.
LEAST_PROBABILITY = 1e-14
SUM_TOLERANCE = 1e-9
# Up to this many levels, one matrix product is the quickest way to sum within items.
FEW_LEVELS = 200
# With more levels, BLAS is faster than the compiled sweep.
MOST_COMPILED_LEVELS = 200


@dataclass(frozen=True)
class Items(MultivariateFamily):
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
    def questions(self) -> Indices:
        """A number for each item, shared by items of which a row can answer only one."""
        return np.arange(len(self.sizes))

    @cached_property
    def _rivals(self) -> Floats:
        """For each level (down) and position in theta, whether it is another level of the item."""
        levels = np.arange(len(self.item_of))[:, None]
        return 1.0 * ((self.item_of[levels] == self.item_of[self.free]) & (levels != self.free))

    def _rival_sums(self, values: Floats) -> Floats:
        """Sum over each free level's rivals, which is exact where 1 - p would be rounding error."""
        if len(self.item_of) <= FEW_LEVELS:
            return values @ self._rivals
        totals = self.totals(values)
        dominant = values > totals / 2
        rest = self.totals(np.where(dominant, 0.0, values))
        return np.where(dominant, rest, totals - values)[..., self.free]

    def meets_kruskal(self, latent: int, common: tuple[int, ...]) -> bool:
        """Two sets of log2(latent) items and one more meet Kruskal's condition for uniqueness."""
        own = np.delete(self.free, list(common))
        return bool(
            len(np.unique(self.questions[self.item_of[own]])) > 2 * np.ceil(np.log2(latent))
        )

    def n_params(self, n_columns: int) -> int:
        return len(self.free)

    def n_summary(self, n_columns: int) -> int:
        return len(self.item_of)

    def totals(self, values: Floats) -> Floats:
        """Give each level the sum over its item."""
        return self._within_items(np.add, values)

    @cached_property
    def _stride(self) -> int | None:
        """The levels of every item, if there are many items of one small size."""
        is_even = len(set(self.sizes)) == 1 and self.sizes[0] <= 8
        return self.sizes[0] if is_even and len(self.item_of) > FEW_LEVELS else None

    def _within_items(self, operation: np.ufunc, values: Floats) -> Floats:
        if (size := self._stride) is None:
            return operation.reduceat(values, self.firsts, axis=-1)[..., self.item_of]
        levels = (values[..., level::size] for level in range(size))
        return np.stack([reduce(operation, levels)] * size, axis=-1).reshape(values.shape)

    def log_probabilities(self, thetas: Floats) -> Floats:
        logits = np.zeros((*thetas.shape[:-1], len(self.item_of)))
        logits[..., self.free] = thetas
        logits -= self._within_items(np.maximum, logits)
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
        np.einsum("...ii->...i", matrix)[:] = own * self._rival_sums(probabilities)
        return matrix

    def answers(self, block: Block) -> Floats:
        """Return the level that each row chose of each item, or `MISSING`."""
        return block.response

    def any_rows(self, count: int, rng: np.random.Generator) -> Block:
        """Return rows whose answers are all equally likely."""
        answers = rng.integers(self.sizes, size=(count, len(self.sizes))).T
        return Block(np.ones((1, count)), 1.0 * answers)

    def indicators(self, block: Block) -> Floats:
        """Return which levels each row chose, shaped (levels, rows)."""
        if "indicators" not in block.cache:
            chosen = self.answers(block)[self.item_of] == self.codes[:, None]
            block.cache["indicators"] = 1.0 * chosen
        return block.cache["indicators"]

    def initial(self, block: Block) -> Floats:
        return self.thetas_of(self.indicators(block) @ block.row_weights() + 0.5)[None]

    def kernel(self, block: Block) -> Kernel | None:
        if len(self.item_of) > MOST_COMPILED_LEVELS:
            return None
        index, block = Index(0, self.indicators(block)), replace(block, response=block.response[:1])
        return Kernel("items", block, np.arange(len(self.free)), (index,), counts=tuple(self.sizes))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return self.log_probabilities(thetas) @ self.indicators(block)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        probabilities, chosen = self.probabilities(thetas), self.indicators(block)
        scores = self._rival_sums(probabilities)[:, :, None] * chosen[self.free]
        scores -= probabilities[:, self.free, None] * self._rival_sums(chosen.T).T
        return scores

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return weights @ self.indicators(block).T

    def gradient(self, thetas: Floats, summary: Floats) -> Floats:
        return self._gradient(self.probabilities(thetas), summary)

    def _gradient(self, probabilities: Floats, summary: Floats) -> Floats:
        gradient = summary[:, self.free] * self._rival_sums(probabilities)
        return gradient - probabilities[:, self.free] * self._rival_sums(summary)

    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        probabilities = self.probabilities(thetas)
        curvature = self.totals(summary)[:, self.free, None] * self.covariance(probabilities)
        return self._gradient(probabilities, summary), curvature

    def divergences(self, thetas: Floats, centres: Floats, summary: Floats) -> Floats:
        logs = self.log_probabilities(centres)
        expected = self.totals(summary) * np.exp(logs)
        return 2 * (np.vecdot(expected, logs) - self.log_probabilities(thetas) @ expected.T)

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

    def observations_needed(self, n_own: Indices) -> Floats:
        return rows_needed(n_own, len(set(self.questions)))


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
