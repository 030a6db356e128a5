"""Groups with classes of their own, each with its own shares of the units' classes."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mixreg.arguments import counted
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.membership.base import Label, draw_classes
from mixreg.membership.logits import Logits, log_likelihood
from mixreg.membership.nested import Derivatives, Expectation, Nested, roots_in_order

TINY = 1e-300
# Group classes begin this far apart in their log odds, since equal ones would stay equal.
APART = 0.3


@dataclass(frozen=True)
class GroupClasses(Nested):
    """The E-step is an upward and a downward pass. The parent is the class of the group.

    The groups' own coefficients belong to no class of units, so every row of `members` repeats
    them, and their derivatives stand in the first.
    """

    group_latent: int = 2

    noun = "group"

    @property
    def description(self) -> str:
        return counted(self.group_latent, "group class")

    @property
    def n_parents(self) -> int:
        return self.group_latent

    @property
    def _head(self) -> int:
        return self.group_latent * self.n_nest_columns

    @cached_property
    def nest_logit(self) -> Logits:
        places = np.arange(self._head).reshape(1, self.group_latent, -1)
        return Logits(places, slice(0, self.n_nest_columns), self.latent * self.width)

    # The coefficients

    @cached_property
    def positions(self) -> Indices:
        rows, columns = np.indices((self.latent, self.width))
        of_groups, past = columns < self._head, columns - self._head - self.n_common
        section = np.where(past < 0, self.group_latent, past // self.n_own)
        key = np.where(of_groups, columns - self._head, (section * self.latent + rows) * self.width)
        is_free = np.where(of_groups, columns >= self.n_nest_columns, rows > 0)
        return self._numbered(is_free, key + columns * ~of_groups)

    def relative(self, members: Floats) -> Floats:
        relative, head = members - members[..., :1, :], self._head
        first = np.tile(members[..., : self.n_nest_columns], self.group_latent)
        relative[..., :head] = members[..., :head] - first
        return relative

    def label(self, k: int, column: int, terms: Sequence[str]) -> Label:
        if column < self._head:
            g, row = divmod(column, self.n_nest_columns)
            return Label("group", f"group{g + 1}", terms[row], None, f"group class {g + 1}")
        parent, row = self._describe(column)
        if parent is None:
            return Label("membership", f"member{k + 1}", terms[row], k)
        owner = f"group{parent + 1}.member{k + 1}"
        return Label("membership", owner, terms[row], k, f"group class {parent + 1}")

    def summaries(self) -> list[Label]:
        groups = range(1, self.group_latent + 1)
        return [Label("group_share", f"group{g}", given=f"group class {g}") for g in groups] + [
            Label("share_in_group", f"group{g}.share{k + 1}", None, k, f"group class {g}")
            for g, k in product(groups, range(self.latent))
        ]

    def summary_sums(self, members: Floats, block: Block) -> Floats:
        """Every group class is averaged over the concomitants of all units."""
        (of_nests, of_units), weights = self.patterns(block), block.nest_weights
        groups, within = self._probabilities(members[None], block)
        units = of_units.sum(block.nests_to_units(weights))
        sums = np.append(groups[0, 0] @ of_nests.sum(weights), within[0] @ units)
        counts = [self.group_latent, self.group_latent * self.latent]
        return np.array([sums, np.repeat([weights.sum(), units.sum()], counts)])

    def summaries_after(self, order: Indices) -> Indices:
        groups = np.arange(self.group_latent)
        return np.append(groups, self.group_latent + self.latent * groups[:, None] + order)

    # The two passes

    def _probabilities(self, members: Floats, block: Block) -> tuple[Floats, Floats]:
        of_nests, of_units = self.patterns(block)
        return (
            self.nest_logit.probabilities(members, of_nests.design),
            self.unit_logit.probabilities(members, of_units.design),
        )

    def _spread(self, members: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the probabilities for each group, and for each unit or for all at once."""
        of_nests, of_units = self.patterns(block)
        groups, within = self._probabilities(members, block)
        return groups[:, 0].take(of_nests.which, axis=-1), of_units.spread(within)

    @staticmethod
    def _of_groups(priors: Floats, unit_llf: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return each group's log-likelihood and posterior."""
        joint = np.log(priors + TINY) + block.sum_nests(unit_llf)
        top = joint.max(axis=1, keepdims=True)
        joint = np.exp(joint - top)
        total = joint.sum(axis=1, keepdims=True)
        return (top + np.log(total))[:, 0], joint / total

    def upward(
        self, members: Floats, evidence: Floats, block: Block
    ) -> tuple[Floats, Floats, Floats]:
        """Return the groups' log-likelihoods and posteriors, and the units' in each group class."""
        priors, within = self._spread(members, block)
        joint = within * evidence[:, None]
        densities = joint.sum(axis=2) + TINY
        joint /= densities[:, :, None]
        return *self._of_groups(priors, np.log(densities), block), joint

    def _counted(
        self, llf: Floats, groups: Floats, joint: Floats, block: Block, weights: Floats
    ) -> Expectation:
        (of_nests, of_units), posterior = self.patterns(block), joint.sum(axis=1)
        joint *= block.nests_to_units(weights)[:, None, None]
        nest_counts = of_nests.sum(groups * weights[:, None])[:, None]
        return Expectation(llf, posterior, nest_counts, of_units.sum(joint))

    def expect(
        self, members: Floats, evidence: Floats, block: Block, weights: Floats
    ) -> Expectation:
        llf, groups, joint = self.upward(members, evidence, block)
        joint *= block.nests_to_units(groups)[:, :, None]
        return self._counted(llf, groups, joint, block, weights)

    def count(self, members: Floats, given: Floats, block: Block, weights: Floats) -> Expectation:
        """The classes of the groups are not given, and are summed over."""
        priors, within = self._spread(members, block)
        unit_llf = (np.log(within + TINY) * given[:, None]).sum(axis=2)
        groups = self._of_groups(priors, unit_llf, block)[1]
        joint = block.nests_to_units(groups)[:, :, None] * given[:, None]
        entropy = -(groups * np.log(groups + TINY)).sum(axis=1)
        return self._counted(entropy, groups, joint, block, weights)

    def derivatives(
        self, members: Floats, found: Expectation, block: Block, observed: bool = False
    ) -> Derivatives:
        of_nests, of_units = self.patterns(block)
        groups, within = self._probabilities(members, block)
        upper = self.nest_logit.derivatives(groups, found.nest_counts, of_nests.design)
        lower = self.unit_logit.derivatives(within, found.unit_counts, of_units.design)
        value = log_likelihood(groups, found.nest_counts) + log_likelihood(
            within, found.unit_counts
        )
        return Derivatives(value, upper[0] + lower[0], upper[1] + lower[1])

    def priors(self, members: Floats, block: Block) -> Floats:
        groups, within = self._spread(members, block)
        return np.asarray((block.nests_to_units(groups)[:, :, None] * within).sum(axis=1))

    def draw(self, members: Floats, block: Block, rng: np.random.Generator) -> Indices:
        groups, within = self._spread(members[None], block)
        parents = block.nests_to_units(draw_classes(groups[0], block.n_nests, rng))
        own = np.take_along_axis(within[0], parents[None, None], axis=0)[0]
        return draw_classes(own, block.n_units, rng)

    # Scores

    def _by_group_class(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block
    ) -> tuple[Floats, Iterator[tuple[Indices, Floats, Floats, Floats]]]:
        """Return the groups' posterior, and what each group class adds to the scores.

        That is the places of the parameters, the scores in each class of units apart from a term
        common to all, their posterior, and each group's expected score in all parameters.
        """
        assert block.concomitants is not None
        of_nests, (latent, q, n) = self.patterns(block)[0], scores.shape
        _, groups, posteriors = self.upward(members[None], evidence[None], block)
        within, design = self._spread(members[None], block)[1], block.concomitants
        design = design[self.unit_logit.rows]
        lines = np.concatenate([scores, np.broadcast_to(design, (latent, len(design), n))], axis=1)
        thetas = (q + self.width) * np.arange(latent)[:, None] + np.arange(q)
        chances = self.nest_logit.probabilities(members[None], of_nests.design)
        upper = self.nest_logit.scores(chances, of_nests.design)[of_nests.which]

        def each() -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
            for g, posterior in enumerate(posteriors[0]):
                places = np.hstack([thetas, self._widened(self.unit_logit.places[g], q)])
                means = lines * posterior[:, None]
                means[:, q:] -= within[0, g][:, None] * design
                totals = np.zeros((latent * (q + self.width), block.n_nests))
                totals[places] = block.sum_nests(means)
                totals[q : q + self._head] = upper[:, g, : self._head].T
                yield places, lines, posterior, totals

        return groups[0], each()

    def score_variance(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block, weights: Floats
    ) -> Floats:
        groups, each = self._by_group_class(members, evidence, scores, block)
        variance, expected = np.zeros((len(scores) * (scores.shape[1] + self.width),) * 2), []
        for share, (places, lines, posterior, totals) in zip(groups, each, strict=True):
            # Within a group class the units are independent, so their variances add.
            means, own = lines * posterior[:, None], block.nests_to_units(share * weights)
            for k, row in enumerate(places):
                variance[np.ix_(row, row)] += (means[k] * own) @ lines[k].T
            means = means.reshape(places.size, -1)
            variance[np.ix_(places.ravel(), places.ravel())] -= (means * own) @ means.T
            expected.append(totals)
        deviations = expected - (np.array(expected) * groups[:, None]).sum(axis=0)
        return variance + ((deviations * (groups * weights)[:, None]) @ deviations.mT).sum(axis=0)

    def unit_scores(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block
    ) -> Floats:
        groups, each = self._by_group_class(members, evidence, scores, block)
        totals = sum(share * own for share, (*_, own) in zip(groups, each, strict=True))
        return block.on_first_units(np.asarray(totals))

    # Fitting

    def _with_intercepts(self, log_odds: Floats) -> Floats:
        members = np.zeros((*log_odds.shape[:-1], self.width))
        members[..., self._own_columns(np.arange(self.group_latent))[:, 0]] = log_odds
        return members

    def origin(self) -> Floats:
        noise = np.random.default_rng(0).normal(size=(self.latent, self.group_latent))
        return self._with_intercepts(APART * (noise - noise.mean(axis=1, keepdims=True)))

    def origins_for(self, weights: Floats, block: Block) -> Floats:
        """Each group class begins with the shares of one group, which the weights choose."""
        counts, logs = block.sum_nests(weights) + 1.0, []
        for own in counts:
            rng = np.random.default_rng(zlib.crc32(own.astype(np.float32).tobytes()))
            chosen = rng.choice(block.n_nests, self.group_latent, self.group_latent > block.n_nests)
            logs.append(np.log(own[:, chosen] / own[:, chosen].mean(axis=0)))
        return self.origin() + self._with_intercepts(np.array(logs))

    def _typical_counts(self, members: Floats) -> tuple[Floats, Floats]:
        groups = self._typical(members, self.nest_logit)[:, 0]
        return groups, self._typical(members, self.unit_logit)

    def signature(self, members: Floats) -> Floats:
        groups, within = self._typical_counts(members)
        # Groups are drawn whole, so the shares within a class rest on its units, not its size.
        cells = within * self.n_units / self.group_latent
        return np.hstack([roots_in_order(groups * self.n_nests), roots_in_order(cells)])

    def numbering(self, members: Floats, block: Block, like: Floats | None = None) -> Indices:
        count = self.group_latent
        if like is None:
            order = np.argsort(-self.summary_sums(members, block)[0, :count], kind="stable")
        else:
            from scipy.optimize import linear_sum_assignment

            old, new = np.sqrt(self._typical_counts(np.array([like, members]))[1])
            order = linear_sum_assignment(np.nan_to_num(old @ new.T), maximize=True)[1]
        return self.columns_of_groups(order)

    def columns_of_groups(self, order: Indices) -> Indices:
        """Return the columns of `members` once the group classes are in this order."""
        common, own = self._head + np.arange(self.n_common), self._own_columns(order)
        return np.concatenate([self.nest_logit.places[0, order], common, own], None)

    def summaries_of_groups(self, order: Indices) -> Indices:
        within = self.group_latent + self.latent * order[:, None] + np.arange(self.latent)
        return np.append(order, within)
