"""Families without an expected information, whose M-step is Newton's on the summed Hessian."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block
from mixreg.families.base import SufficientFamily
from mixreg.families.parameter_map import FAR
from mixreg.families.regression.accumulator import Accumulator
from mixreg.families.regression.differences import Local

LONGEST_STEP = 3.0
# A log or logit on its way to infinity stops once the gain still to come, which is about its
# gradient, is below this.
LEAST_GRADIENT = 1e-6
# Below this log density a row has no weight in a class, and needs no derivatives there.
NEGLIGIBLE = -500.0
# A collapsed class counts as this much narrower than it is, which puts it below any floor.
COLLAPSE = 60.0
# A class that has not collapsed can be followed this far below `least_log_spread`.
DEEPEST = 30.0
# Near an optimum, the Hessian is nowhere near this many times the outer product of the scores.
TOO_WIDE = 5.0


class Sums(NamedTuple):
    """Weighted sums over observations, for each class."""

    gradient: Floats
    outer: Floats  # of the scores
    observed: Floats  # minus the Hessian

    @classmethod
    def of(cls, accumulator: Accumulator, local: Local, weights: Floats) -> "Sums":
        gradient = accumulator.gradient(local.first, weights)
        outer = accumulator.outer(local.first, weights)
        return cls(gradient, outer, accumulator.matrix(local.second, -weights))


class NewtonFamily(SufficientFamily):
    """A subclass gives `sums`. The curvature is the outer product of the scores."""

    #: The log spread below which the derivatives lose their digits, and a class is held still.
    least_log_spread: float = -np.inf
    #: Takes its place where a class is known to be narrower, if the subclass makes it a field.
    lowered_to: float | None = None

    @abstractmethod
    def sums(self, thetas: Floats, block: Block, weights: Floats) -> Sums: ...

    def raw_log_spreads(self, thetas: Floats) -> Floats | None:
        return None

    def log_spreads(self, thetas: Floats) -> Floats | None:
        spreads = self.raw_log_spreads(thetas)
        return None if spreads is None else spreads - COLLAPSE * (spreads < self._held_below)

    def collapsed(self, thetas: Floats) -> Mask:
        spreads = self.raw_log_spreads(thetas)
        return np.zeros(len(thetas), bool) if spreads is None else spreads < self._held_below

    @property
    def _held_below(self) -> float:
        return self.least_log_spread if self.lowered_to is None else self.lowered_to

    def collapse_of(self, weights: Floats, offset: float) -> Floats:
        """Return `Kernel.collapse`, for a log spread of about max(weights @ theta) + offset."""
        return np.column_stack([weights, np.full(len(weights), offset - self._held_below)])

    def with_lower_floor(self, log_floors: Floats) -> "NewtonFamily":
        is_stored = "lowered_to" in vars(self)
        if not (is_stored and -np.inf < (floor := float(log_floors.min())) < self._held_below):
            return self
        return replace(self, lowered_to=floor)  # type: ignore[type-var]

    @property
    def descends_slowly(self) -> bool:
        return self.lowered_to is not None

    def log_rounding(self, block: Block) -> float:
        return self.least_log_spread - DEEPEST

    @property
    def vanishing(self) -> tuple[int, ...]:
        """The positions, from the end, of logs of parameters whose best value may be zero."""
        return ()

    @property
    def bounded(self) -> tuple[int, ...]:
        """The positions, from the end, of logs and logits that may leave for either infinity."""
        return ()

    def n_summary(self, n_columns: int) -> int:
        n = self.n_params(n_columns)
        return n + 2 * n * n

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return np.hstack(
            [part.reshape(len(thetas), -1) for part in self.sums(thetas, block, weights)]
        )

    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        return _unpacked(summary, thetas.shape[-1])[:2]

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        """In a list of models, a class takes scoring steps in place of `update`."""
        gradient, outer, observed = self.sums(thetas, block, weights)
        if self.raw_log_spreads(thetas) is not None:
            # The scores of a class that is much too wide are tiny, and its step would be huge.
            excess = np.einsum("cii->ci", observed - TOO_WIDE * outer)
            np.einsum("cii->ci", outer)[:] += np.fmax(excess, 0.0)
        return gradient, outer

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return self.sums(thetas, block, weights).observed

    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        sums = _unpacked(np.nan_to_num(summary, posinf=0, neginf=0), thetas.shape[-1])
        if ties.common:
            joint = Sums(ties.summed(sums.gradient), *map(ties.summed_matrices, sums[1:]))
            step = ties.spread(_newton_step(ties.means(thetas), joint))
        else:
            step = _newton_step(thetas, sums)
        for j in self.vanishing:
            # Near zero the log crawls back by one a step, while scoring in the parameter jumps.
            gradient, outer, observed = _along(j, sums, ties)
            is_stuck = (observed < 0) & (outer < gradient)
            step[..., j] = np.where(is_stuck, _jump(thetas[..., j], gradient, outer), step[..., j])
        for j in self.bounded:
            # Far out, a second difference is rounding error, so the gradient alone decides.
            (gradient, outer, _), theta = _along(j, sums, ties), thetas[..., j]
            is_far, inward = abs(theta) > FAR, -np.sign(theta)
            gradient = inward * gradient
            back = inward * _jump(theta, gradient, outer)
            step[..., j] = np.where(is_far & (outer < gradient), back, step[..., j])
            step[..., j] *= ~(is_far & (gradient > -LEAST_GRADIENT) & (gradient <= 0))
        return thetas + step

    def sums_along(self, j: int, summary: Floats, ties: Ties, n_params: int) -> Sums:
        return _along(j, _unpacked(summary, n_params), ties)

    def with_penalty(
        self, thetas: Floats, summary: Floats, gradient: Floats, curvature: Floats
    ) -> Floats:
        _, outer, observed = _unpacked(summary, thetas.shape[-1])
        parts = gradient, curvature, observed + curvature - outer
        return np.concatenate([part.reshape(*summary.shape[:-1], -1) for part in parts], axis=-1)


def usable(derivative: Floats, log_density: Floats) -> Floats:
    """Return zero where a row has no density to speak of. A NaN elsewhere refuses the step."""
    return np.where(
        log_density > NEGLIGIBLE, derivative, np.clip(np.nan_to_num(derivative), -1e50, 1e50)
    )


def _unpacked(summary: Floats, n: int) -> Sums:
    matrices = summary[..., n:].reshape(*summary.shape[:-1], 2, n, n)
    return Sums(summary[..., :n], matrices[..., 0, :, :], matrices[..., 1, :, :])


def _along(j: int, sums: Sums, ties: Ties) -> Sums:
    """Return the sums of one parameter, over all classes if it is common."""
    own = Sums(sums.gradient[..., j], sums.outer[..., j, j], sums.observed[..., j, j])
    return Sums(*(ties.pooled(part, j % sums.gradient.shape[-1] in ties.common) for part in own))


def _jump(log: Floats, gradient: Floats, outer: Floats) -> Floats:
    """Return how far a log rises by a scoring step in the parameter itself, at most to zero."""
    return np.minimum(np.log1p(np.maximum(gradient, 0) / (outer + 1e-300)), abs(log))


def _newton_step(thetas: Floats, sums: Sums) -> Floats:
    """Go uphill along each axis of the Hessian, whatever its sign, and not far along any."""
    diagonal = "...ii->...i"
    # Where two thresholds have met, rounding can leave a sum of squared scores below zero.
    sizes = abs(np.einsum(diagonal, sums.observed)) + 1e-3 * abs(np.einsum(diagonal, sums.outer))
    lengths = np.sqrt(sizes + 1e-10)
    values, axes = np.linalg.eigh(sums.observed / lengths[..., None] / lengths[..., None, :])
    axes = axes / lengths[..., None]
    norms = np.linalg.norm(axes, axis=-2)
    along = np.einsum("...ij,...i->...j", axes, sums.gradient) / np.maximum(abs(values), 1e-10)
    reach = LONGEST_STEP + 0.25 * abs(np.einsum("...ij,...i->...j", axes, thetas)) / norms
    return np.vecdot(axes, np.clip(along, -reach / norms, reach / norms)[..., None, :])
