"""Each unit has a class of its own, by a multinomial logit in its concomitants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.membership.base import ClassModel, Label, MemberSums, draw_classes, reach

# An empty class keeps a finite log share.
LEAST_SHARE = 1e-100


@dataclass(frozen=True)
class Independent(ClassModel):
    """Its likelihood and information are part of the fused sweep, and of `mixture.sweep`."""

    latent: int
    n_concomitants: int = 1
    constant_shares: bool = True

    @property
    def width(self) -> int:
        return self.n_concomitants

    def label(self, k: int, column: int, terms: Sequence[str]) -> Label:
        return Label("membership", f"member{k + 1}", terms[column], k)

    def log_priors(self, members: Floats, block: Block) -> Floats:
        logits = members if block.concomitants is None else members @ block.concomitants
        return np.asarray(log_softmax(logits, axis=-2))

    def draw(self, members: Floats, block: Block, rng: np.random.Generator) -> Indices:
        return draw_classes(np.exp(self.log_priors(members, block)), block.n_units, rng)

    def share_gradient(self, members: Floats, block: Block) -> Floats:
        priors, classes = np.exp(self.log_priors(members, block)), np.arange(self.latent)
        columns = np.ones((1, 1)) if block.concomitants is None else block.concomitants
        constant = block.concomitants is None
        weighted = priors * block.total_weight if constant else block.weigh_units(priors)
        return np.array(
            [(weighted[k] * ((classes == k)[:, None] - priors)) @ columns.T for k in classes]
        )

    def step(self, members: Floats, sums: MemberSums) -> Floats:
        if self.constant_shares:
            shares = sums.mass / sums.mass.sum(axis=1, keepdims=True) + LEAST_SHARE
            return np.log(shares)[:, :, None] - members
        step, m = np.zeros(members.shape), self.width
        if self.latent == 1:
            return step
        gradient = sums.gradient[:, 1:].reshape(len(members), 1, -1)
        solved = kernels.solve_semidefinite(sums.curvature[:, None, m:, m:], gradient)
        step[:, 1:] = solved.reshape(len(members), -1, m)
        return step * reach(step, members).min(axis=1, keepdims=True)

    def share_direction(self, block: Block) -> Floats:
        return np.ones(1) if block.concomitants is None else constant_in(block.concomitants)


def constant_in(design: Floats) -> Floats:
    """Return the coefficients that come nearest to one in every column of a design."""
    return np.asarray(np.linalg.lstsq(design @ design.T, design.sum(axis=1))[0])
