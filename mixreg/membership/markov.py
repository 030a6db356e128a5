"""Classes that follow a Markov chain along each series. A unit is one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.membership.base import Label
from mixreg.membership.independent import constant_in
from mixreg.membership.logits import Logits, log_likelihood
from mixreg.membership.nested import Derivatives, Expectation, Nested, roots_in_order
from mixreg.membership.stationary import Stationary

# A start's labels are smoothed by chains that stay for up to this many steps on average.
LONGEST_STAY = 100.0


@dataclass(frozen=True)
class MarkovChain(Nested):
    """A row of `members` belongs to a destination, and the parent is the class of origin.

    The reference of an origin's own coefficients is staying. Without columns for the nests' logit,
    a series begins in the stationary distribution of its first step's transitions.
    """

    #: A single series has no independent copies, so its steps take their place.
    single: bool = False

    noun = "series"
    has_steps = True

    @property
    def description(self) -> str:
        return "Markov chain, stationary start" if self.is_stationary else "Markov chain"

    @property
    def n_parents(self) -> int:
        return self.latent

    @property
    def is_stationary(self) -> bool:
        return self.n_nest_columns == 0

    @property
    def pools_scores(self) -> bool:
        return not self.single

    @property
    def _head(self) -> int:
        return self.n_nest_columns

    @cached_property
    def nest_logit(self) -> Logits:
        places = self.width * np.arange(self.latent)[:, None] + np.arange(self._head)
        return Logits(places[None], slice(0, self._head), self.latent * self.width)

    # The coefficients

    @cached_property
    def _references(self) -> Indices:
        origins = np.repeat(np.arange(self.latent), self.n_own)
        return np.append(np.zeros(self._head + self.n_common, dtype=np.intp), origins)

    @cached_property
    def positions(self) -> Indices:
        rows, columns = np.indices((self.latent, self.width))
        is_common = (columns >= self._head) & (columns < self._head + self.n_common)
        section = np.where(is_common, self.latent + 1, (columns >= self._head) + self._references)
        key = (section * self.latent + rows) * self.width + columns
        return self._numbered(rows != self._references, key)

    def relative(self, members: Floats) -> Floats:
        return members - members[..., self._references, np.arange(self.width)][..., None, :]

    def columns_after(self, order: Indices) -> Indices:
        return np.append(np.arange(self._head + self.n_common), self._own_columns(order))

    def label(self, k: int, column: int, terms: Sequence[str]) -> Label:
        if column < self._head:
            return Label("membership", f"member{k + 1}", terms[column], k)
        origin, row = self._describe(column)
        if origin is None:
            return Label("transition", f"to{k + 1}", terms[row], k, "from any class")
        return Label("transition", _move(origin, k), terms[row], k, f"from {origin + 1}")

    def summaries(self) -> list[Label]:
        classes = range(self.latent)
        return [Label("first_share", f"first{k + 1}", None, k) for k in classes] + [
            Label("transition_probability", _move(j, k), None, k, f"from {j + 1}")
            for j, k in product(classes, classes)
        ]

    def summary_sums(self, members: Floats, block: Block) -> Floats:
        (of_nests, of_units), weights = self.patterns(block), block.nest_weights
        first, transitions = self._chain(members[None], block)
        entered = of_units.sum(self.readers(block)[1])
        sums = np.append(first[0] @ of_nests.sum(weights), transitions[0] @ entered)
        totals = np.repeat([weights.sum(), entered.sum()], [self.latent, self.latent**2])
        return np.array([sums, totals])

    def summaries_after(self, order: Indices) -> Indices:
        return np.append(order, self.latent * (1 + order[:, None]) + order)

    # The chain

    def readers(self, block: Block) -> tuple[Floats, Floats]:
        firsts, every = super().readers(block)
        return firsts, every - firsts

    def _stationary(self, members: Floats, block: Block) -> Stationary:
        design = self.patterns(block)[0].design
        return Stationary(np.moveaxis(self.unit_logit.probabilities(members, design), 3, 1))

    def _chain(self, members: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the probabilities of the first class and of the transitions, by pattern."""
        of_nests, of_units = self.patterns(block)
        if self.is_stationary:
            first = self._stationary(members, block).probabilities.mT
        else:
            first = self.nest_logit.probabilities(members, of_nests.design)[:, 0]
        return first, self.unit_logit.probabilities(members, of_units.design)

    def passes(self, members: Floats, block: Block) -> kernels.Chains:
        """Return the compiled passes over the block's series, for each start."""
        of_nests, of_units = self.patterns(block)
        first, transitions = self._chain(members, block)
        first = np.ascontiguousarray(first)
        return kernels.Chains(block.nest_bounds, first, of_nests.which, transitions, of_units.which)

    def priors(self, members: Floats, block: Block) -> Floats:
        marginals = np.ones((len(members), self.latent, block.n_units))
        self.passes(members, block).forward(marginals)
        return marginals

    def draw(self, members: Floats, block: Block, rng: np.random.Generator) -> Indices:
        return self.passes(members[None], block).draw(rng.random(block.n_units))

    def one_step_ahead(self, members: Floats, filtered: Floats, block: Block) -> Floats:
        of_nests, of_units = self.patterns(block)
        first, moves = self._chain(members[None], block)
        ahead = (np.roll(filtered, 1, axis=1)[:, None] * of_units.spread(moves[0])).sum(axis=0)
        ahead[:, block.opens_nest] = first[0][:, of_nests.which]
        return np.asarray(ahead)

    # The likelihood

    def expect(
        self, members: Floats, evidence: Floats, block: Block, weights: Floats
    ) -> Expectation:
        passes = self.passes(members, block)
        llf = passes.forward(evidence)
        moves = passes.backward(evidence, weights)
        return Expectation(llf, evidence, self._first_counts(evidence, block, weights), moves)

    def _first_counts(self, posterior: Floats, block: Block, weights: Floats) -> Floats:
        firsts = posterior.take(block.nest_bounds[:-1], axis=2) * weights[:, None]
        return self.patterns(block)[0].sum(firsts)[:, None]

    def count(self, members: Floats, given: Floats, block: Block, weights: Floats) -> Expectation:
        entered = given * (block.nests_to_units(weights) * ~block.opens_nest)[:, None]
        left, of_units = np.roll(given, 1, axis=2), self.patterns(block)[1]
        if len(of_units) == 1:
            moves = (left @ entered.mT)[..., None]
        else:
            moves = of_units.sum(left[:, :, None] * entered[:, None])
        return Expectation(0 * weights, given, self._first_counts(given, block, weights), moves)

    def derivatives(
        self, members: Floats, found: Expectation, block: Block, observed: bool = False
    ) -> Derivatives:
        of_nests, of_units = self.patterns(block)
        first, transitions = self._chain(members, block)
        value = log_likelihood(first[:, None], found.nest_counts)
        value += log_likelihood(transitions, found.unit_counts)
        moves = self.unit_logit.derivatives(transitions, found.unit_counts, of_units.design)
        if not self.is_stationary:
            own = self.nest_logit.derivatives(first[:, None], found.nest_counts, of_nests.design)
            return Derivatives(value, moves[0] + own[0], moves[1] + own[1])
        start, counts = self._stationary(members, block), found.nest_counts[:, 0].mT
        jacobian = self.unit_logit.jacobian(of_nests.design)
        gradient = (counts[:, :, None] @ start.scores @ jacobian).sum(axis=(1, 2))
        expected = counts.sum(axis=2, keepdims=True) * start.probabilities
        matrices = start.information(counts) if observed else start.outer(expected)
        curvature = (jacobian.mT @ matrices @ jacobian).sum(axis=1)
        return Derivatives(value, moves[0] + gradient, moves[1] + curvature)

    def _scores(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block, smoothed: bool
    ) -> kernels.ChainScores:
        (of_nests, of_units), q = self.patterns(block), scores.shape[1]
        if self.is_stationary:
            start = self._stationary(members[None], block)
            first = start.scores[0] @ self.unit_logit.jacobian(of_nests.design)
        else:
            chances = self.nest_logit.probabilities(members[None], of_nests.design)
            first = self.nest_logit.scores(chances, of_nests.design)
        first = np.pad(first.reshape(*first.shape[:2], self.latent, -1), [(0, 0)] * 3 + [(q, 0)])
        passes, filtered = self.passes(members[None], block), evidence[None].copy()
        passes.forward(filtered)
        posterior = filtered
        if smoothed:
            passes.backward(posterior := filtered.copy(), np.ones((1, block.n_nests)))
        return kernels.ChainScores(
            passes,
            filtered[0],
            posterior[0],
            np.ascontiguousarray(scores),
            first.reshape(*first.shape[:2], -1),
            of_units.design,
            self._widened(self.unit_logit.places, q),
        )

    def score_variance(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block, weights: Floats
    ) -> Floats:
        return self._scores(members, evidence, scores, block, smoothed=True).variance(weights)

    def unit_scores(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block
    ) -> Floats:
        """Each step's term is the gradient of its log density given the steps before it."""
        return self._scores(members, evidence, scores, block, smoothed=False).increments().T

    # Fitting

    def share_direction(self, block: Block) -> Floats:
        direction = super().share_direction(block)
        if not self.is_stationary:
            direction[: self._head] = constant_in(self.patterns(block)[0].design)
        return direction

    def coherent(self, weights: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Smooth half of the starts along the series, as classes that last would be."""
        chosen, latent = np.flatnonzero(rng.random(len(weights)) < 0.5), self.latent
        if not len(chosen):
            return weights
        stays = LONGEST_STAY ** rng.uniform(0.25, 1, (len(chosen), 1, 1, 1))
        transitions = (1 - 1 / stays) * np.eye(latent)[:, :, None] + 1 / (stays * latent)
        first, n_series = np.full((len(chosen), latent, 1), 1 / latent), block.n_nests
        one_pattern = np.zeros(block.n_units, dtype=np.intp)
        passes = kernels.Chains(
            block.nest_bounds, first, one_pattern[:n_series], transitions, one_pattern
        )
        smooth = np.ascontiguousarray(weights[chosen] + 0.5)
        passes.forward(smooth)
        passes.backward(smooth, np.ones((len(chosen), n_series)))
        # Starts that give weight to only a few units are left as they are.
        is_partition = weights[chosen].sum(axis=1).min(axis=1) > 0.5
        weights[chosen[is_partition]] = smooth[is_partition]
        return weights

    def signature(self, members: Floats) -> Floats:
        moves = self._typical(members, self.unit_logit) * (self.n_units - self.n_nests)
        return roots_in_order(moves / self.latent)


def _move(origin: int, destination: int) -> str:
    return f"from{origin + 1}.to{destination + 1}"
