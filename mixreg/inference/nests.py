"""What the class model makes of some series or groups, given their log densities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.inference.joint_density import log_joint
from mixreg.membership.markov import MarkovChain
from mixreg.membership.nested import Nested
from mixreg.membership.two_level import GroupClasses
from mixreg.mixture.model import Mixture


@dataclass(frozen=True, eq=False)
class Nests:
    """Values by unit are shaped (classes, units). Only the block's nests and concomitants count."""

    mixture: Mixture
    params: Floats
    block: Block
    log_density: Floats  # zero for a unit without responses

    @classmethod
    def observed(cls, mixture: Mixture, params: Floats, block: Block) -> "Nests":
        by_obs = mixture.family.log_density(params[:, : mixture.n_theta], block)
        return cls(mixture, params, block, log_joint(block, by_obs, np.zeros(1)))

    @classmethod
    def unobserved(cls, mixture: Mixture, params: Floats, block: Block) -> "Nests":
        return cls(mixture, params, block, np.zeros((mixture.latent, block.n_units)))

    @property
    def _model(self) -> Nested:
        assert self.mixture.nesting is not None
        return self.mixture.nesting

    @property
    def _members(self) -> Floats:
        return self.params[None, :, self.mixture.n_theta :]

    @cached_property
    def _scale(self) -> Floats:
        return np.asarray(self.log_density.max(axis=0))

    @property
    def _evidence(self) -> Floats:
        return np.ascontiguousarray(np.exp(self.log_density - self._scale))[None]

    @cached_property
    def _expected(self) -> tuple[Floats, Floats]:
        weights = np.ones((1, self.block.n_nests))
        found = self._model.expect(self._members, self._evidence, self.block, weights)
        return found.llf[0] + self.block.sum_nests(self._scale), found.posterior[0]

    @property
    def llf(self) -> Floats:
        """The log-likelihood of each nest."""
        return self._expected[0]

    @property
    def posterior(self) -> Floats:
        return self._expected[1]

    @property
    def _chain(self) -> MarkovChain:
        assert isinstance(self._model, MarkovChain)
        return self._model

    @property
    def filtered(self) -> Floats:
        """Given the responses up to each step."""
        self._chain.passes(self._members, self.block).forward(values := self._evidence)
        return np.asarray(values[0])

    @property
    def forecasts(self) -> Floats:
        """Given the responses before each step."""
        return self._chain.one_step_ahead(self._members[0], self.filtered, self.block)

    @property
    def path(self) -> Indices:
        return self._chain.passes(self._members, self.block).most_probable(self._evidence)

    @property
    def group_posterior(self) -> Floats:
        assert isinstance(self._model, GroupClasses)
        return np.asarray(self._model.upward(self._members, self._evidence, self.block)[1][0])

    def after(self, fitted: Block, continued: Indices) -> tuple["Nests", Indices, Floats]:
        """Put the fitted units of each nest before these. `continued` is -1 for a new nest.

        Also return where these units are, and each nest's log-likelihood without them.
        """
        block, known = self.block, np.flatnonzero(continued >= 0)
        if not len(known):
            return self, np.arange(block.n_units), np.zeros(block.n_nests)
        seen = fitted.take(fitted.units_of_nests(continued[known]))
        earlier, before = Nests.observed(self.mixture, self.params, seen), np.zeros(block.n_nests)
        before[known] = earlier.llf
        nests = np.append(
            seen.nests_to_units(known), block.nests_to_units(np.arange(block.n_nests))
        )
        order = np.argsort(nests, kind="stable")
        assert seen.concomitants is not None
        assert block.concomitants is not None
        concomitants = np.hstack([seen.concomitants, block.concomitants])[:, order]
        both = bare_block(concomitants, np.diff(nests[order], prepend=-1) != 0)
        log_density = np.hstack([earlier.log_density, self.log_density])[:, order]
        places = np.flatnonzero(order >= seen.n_units)
        return replace(self, block=both, log_density=log_density), places, before


def bare_block(concomitants: Floats | None, opens: np.ndarray) -> Block:
    """Return units that have nothing but their nests and concomitants."""
    n = len(opens)
    return Block(np.zeros((0, n)), np.zeros(n), concomitants=concomitants, opens=opens)
