"""What the class models share in which the classes of a nest's units depend on each other.

A *nest* is a series or a group. The concomitants hold the covariates of a logit for each nest, and
then those of a logit for each unit given a parent: first the columns whose coefficients differ
by parent, and then the common ones. *Evidence* is each unit's density in each class, up to a
factor, and is shaped (starts, classes, units) like a posterior.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import UnsupportedModelError
from mixreg.membership.base import LONGEST_STEP, ClassModel, MemberSums
from mixreg.membership.independent import constant_in
from mixreg.membership.logits import Logits, Patterns

# A changed class begins with no log odds beyond this.
MODERATE = 5.0
# EM takes no log odds beyond this, from where a class that has changed could still come back.
EXTREME = 12.0
# A probability is near zero if both it and its expected count are below this.
RARE = 0.05
DIFFERENCE_STEP = 1e-5


class Expectation(NamedTuple):
    """The E-step of some starts. Counts are weighted, and shaped as their `Logits` take them."""

    llf: Floats  # (starts, nests), of the evidence
    posterior: Floats
    nest_counts: Floats
    unit_counts: Floats


class Derivatives(NamedTuple):
    """The expected complete-data log-likelihood of the classes, in the flattened `members`."""

    value: Floats
    gradient: Floats
    curvature: Floats


@dataclass(frozen=True)
class Nested(ClassModel):
    """A row of `members` holds the nests' coefficients, the common ones, and each parent's."""

    latent: int
    n_nest_columns: int
    n_own: int
    n_common: int
    #: The units and the nests that were fitted, copies included.
    n_units: float
    n_nests: float

    noun = "nest"

    @property
    @abstractmethod
    def n_parents(self) -> int: ...

    @property
    @abstractmethod
    def _head(self) -> int:
        """The columns of `members` that the nests' logit takes."""

    @property
    @abstractmethod
    def nest_logit(self) -> Logits: ...

    @property
    def pools_scores(self) -> bool:
        """Whether nests are the independent pieces of the likelihood."""
        return True

    def n_independent(self, weighted_units: float, weighted_nests: float) -> float:
        return weighted_nests if self.pools_scores else weighted_units

    @cached_property
    def width(self) -> int:
        return self._head + self.n_common + self.n_parents * self.n_own

    def _own_columns(self, parents: Indices) -> Indices:
        return self._head + self.n_common + self.n_own * parents[:, None] + np.arange(self.n_own)

    @cached_property
    def unit_logit(self) -> Logits:
        common = np.tile(self._head + np.arange(self.n_common), (self.n_parents, 1))
        columns = np.hstack([self._own_columns(np.arange(self.n_parents)), common])
        places = columns[:, None] + self.width * np.arange(self.latent)[:, None]
        return Logits(places, slice(self.n_nest_columns, None), self.latent * self.width)

    def _describe(self, column: int) -> tuple[int | None, int]:
        """Return the parent, if any, and the concomitant of a column of the units' logit."""
        if (past := column - self._head - self.n_common) < 0:
            return None, self.n_nest_columns + self.n_own + column - self._head
        return past // self.n_own, self.n_nest_columns + past % self.n_own

    def _numbered(self, is_free: np.ndarray, key: Floats) -> Indices:
        """Number the free entries by rising key. Those with one key are one parameter."""
        positions = np.full(is_free.shape, -1, dtype=np.intp)
        positions[is_free] = np.unique(key[is_free], return_inverse=True)[1]
        return positions

    def of_columns(self, matrix: Floats) -> Floats:
        change = np.zeros((self.width, self.width))
        for logit in (self.nest_logit, self.unit_logit):
            for columns in logit.places.reshape(-1, logit.places.shape[2] or 1) % self.width:
                change[np.ix_(columns, columns)] = matrix[logit.rows, logit.rows]
        return change

    def patterns(self, block: Block) -> tuple[Patterns, Patterns]:
        """Return the covariates of the nests, and those of the units."""
        if block.opens is None:
            raise UnsupportedModelError(
                f"This is not available with membership=, under which a class depends on the whole "
                f"{self.noun}. Use fit.predict, or fit.posterior."
            )
        if (key := (Patterns, self.n_nest_columns)) not in block.cache:
            assert block.concomitants is not None
            firsts = block.of_first_units(block.concomitants)
            of_nests = firsts[self.nest_logit.rows] if self.n_nest_columns else firsts
            of_units = block.concomitants[self.unit_logit.rows]
            block.cache[key] = Patterns.of(of_nests), Patterns.of(of_units)
        return block.cache[key]

    def readers(self, block: Block) -> tuple[Floats, Floats]:
        """Return the weight with which the nests' logit, and the units', applies to each unit."""
        weights = block.weigh_units(np.ones(block.n_units))
        return weights * block.opens_nest, weights

    # The likelihood

    @abstractmethod
    def expect(
        self, members: Floats, evidence: Floats, block: Block, weights: Floats
    ) -> Expectation:
        """Make the E-step, which may overwrite `evidence`. `weights` are (starts, nests)."""

    @abstractmethod
    def count(self, members: Floats, given: Floats, block: Block, weights: Floats) -> Expectation:
        """Return the counts that go with given weights of the classes, for a start's M-step."""

    @abstractmethod
    def derivatives(
        self, members: Floats, found: Expectation, block: Block, observed: bool = False
    ) -> Derivatives:
        """The curvature is positive semidefinite, unless it is to be the `observed` one."""

    @abstractmethod
    def score_variance(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block, weights: Floats
    ) -> Floats:
        """Return the posterior variance of one start's complete-data score, summed over nests.

        `scores` are the family's, (classes, theta, units). The result is in the flattened
        parameters of the mixture.
        """

    @abstractmethod
    def unit_scores(
        self, members: Floats, evidence: Floats, scores: Floats, block: Block
    ) -> Floats:
        """Return terms (flattened parameters, units) that add up to each nest's gradient."""

    def _widened(self, places: Indices, q: int) -> Indices:
        """Turn places in `members` into places in parameters whose rows begin with q others."""
        return places + q * (places // self.width + 1)

    # Means of probabilities, whose recursions are differentiated numerically

    def gradient_of(self, function: Callable[[Floats], Floats], members: Floats) -> Floats:
        """Differentiate a function of one `members`. The result ends in its two axes."""
        value = function(members)
        gradient = np.zeros((*value.shape, *members.shape))
        for k, column in np.ndindex(members.shape):
            move = np.zeros(members.shape)
            move[k, column] = DIFFERENCE_STEP
            change = function(members + move) - function(members - move)
            gradient[..., k, column] = change / (2 * DIFFERENCE_STEP)
        return gradient

    def _share_sums(self, members: Floats, block: Block) -> Floats:
        return block.weigh_units(self.priors(members[None], block)[0]).sum(axis=1)

    def means(self, members: Floats, block: Block) -> Floats:
        """Return the shares, and then the `summaries`."""
        shares = self._share_sums(members, block) / block.total_weight
        return np.append(shares, np.divide(*self.summary_sums(members, block)))

    def share_gradient(self, members: Floats, block: Block) -> Floats:
        return self.gradient_of(lambda one: self._share_sums(one, block), members)

    def summary_gradient(self, members: Floats, block: Block) -> Floats:
        return self.gradient_of(lambda one: self.summary_sums(one, block)[0], members)

    @abstractmethod
    def priors(self, members: Floats, block: Block) -> Floats:
        """Return each start's marginal class probabilities, (starts, classes, units)."""

    def log_priors(self, members: Floats, block: Block) -> Floats:
        priors = self.priors(members.reshape(-1, self.latent, self.width), block)
        with np.errstate(divide="ignore"):
            return np.log(priors).reshape(*members.shape[:-1], -1)

    # Fitting

    def step(self, members: Floats, sums: MemberSums) -> Floats:
        if not (expansion := self.expansion).size:
            return np.zeros(members.shape)
        gradient = sums.gradient.reshape(len(members), -1) @ expansion
        curvature = expansion.T @ sums.curvature @ expansion
        # A rare transition has almost no curvature, and must not set the pace of the others.
        np.einsum("sjj->sj", curvature)[:] += abs(gradient) / LONGEST_STEP
        solved = kernels.solve_semidefinite(curvature[:, None], gradient[:, None])[:, 0]
        return (solved @ expansion.T).reshape(members.shape)

    def edge_curvature(self, members: Floats, sums: MemberSums) -> Floats:
        """The likelihood is linear in a probability near zero, and so exponential in its log.

        Newton's method would creep towards zero, and find no maximum on the way back. This
        curvature makes it take the longest step in either direction.
        """
        gradient = sums.gradient.reshape(len(members), -1)
        expected, added = np.einsum("sjj->sj", sums.curvature), np.zeros(sums.curvature.shape)
        for logit in (self.nest_logit, self.unit_logit):
            if not logit.places.size:
                continue
            cells, chances = logit.places[..., 0], self._typical(members, logit)
            is_rare, slopes = (chances < RARE) & (expected[:, cells] < RARE), gradient[:, cells]
            changes = is_rare * (slopes + abs(slopes) / LONGEST_STEP)
            scores = np.eye(cells.shape[1]) - chances[:, :, None]
            added[:, cells[..., None], cells[:, None]] += (scores.mT * changes[:, :, None]) @ scores
        return added

    def share_direction(self, block: Block) -> Floats:
        direction = np.zeros(self.width)
        direction[self.unit_logit.places[:, 0]] = constant_in(self.patterns(block)[1].design)
        return direction

    def restrain(self, members: Floats, before: Floats) -> None:
        old, new = self.relative(before), self.relative(members)
        members += new.clip(np.minimum(old, -EXTREME), np.maximum(old, EXTREME)) - new

    def moderated(self, members: Floats) -> Floats:
        return self.relative(members).clip(-MODERATE, MODERATE)

    def _typical(self, members: Floats, logit: Logits) -> Floats:
        """Return a logit's probabilities at its mean covariates, if the first is a constant."""
        return logit.probabilities(members, np.eye(logit.places.shape[2], 1))[..., 0]


def roots_in_order(counts: Floats) -> Floats:
    """Return counts in their standard errors, in an order that ignores the classes' numbers."""
    return np.sort(2 * np.sqrt(counts.reshape(len(counts), -1)), axis=1)
