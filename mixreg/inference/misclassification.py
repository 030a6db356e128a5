"""Three ways to estimate a model of classes that an earlier fit has defined.

Each is an objective for the later mixture, with what its score owes to the first fit. The errors
stack the estimating equations of both. Assignments count as data there: the later equations hold
for any rule of assignment, given that rule's table of errors, so the rule adds no variance.

Arrays are shaped (classes, units), and `scores` (classes, later parameters, units): the gradients
of a unit's log prior and log density in each class.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor, Weights
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import SCORE_ROWS, Covariance, covariance_of
from mixreg.inference.variance.influence import Influence, posterior_scores
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper

# Keeps the log of a table's empty cell finite.
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Correction(ABC):
    first: Estimate
    posterior: Floats  # of all units of the first fit
    assigned: Floats  # the share of each of them that is assigned to each class
    units: Indices  # those of the later block

    @cached_property
    def sizes(self) -> Floats:
        return self.first.data.weigh_units(self.posterior).sum(axis=1)

    @cached_property
    def table(self) -> Floats:
        """The probability of each assignment (across) in each class (down)."""
        counts = self.first.data.weigh_units(self.posterior) @ self.assigned.T
        return counts / np.maximum(self.sizes, TINY)[:, None]

    @property
    def log_weights(self) -> Floats:
        """The log probability, in each class, of what the first fit has seen of a unit."""
        return np.log(self.table @ self.assigned[:, self.units] + TINY)

    @abstractmethod
    def executor(self, plain: LocalExecutor) -> LocalExecutor:
        """Return the executor of the objective, from that of the later block."""

    @abstractmethod
    def derivatives(
        self, units: Indices, joint: Floats, scores: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return some units' scores, and the slopes of their weighted sum in what is held fixed."""

    def through_first(self, slopes: Floats) -> tuple[Floats | float, Floats]:
        """Return what each first unit does to the summed score through `table`.

        With it comes the gradient of that sum in the first fit's parameters. `slopes` is shaped
        (later parameters, classes, assignments).
        """
        first = self.first
        terms = np.zeros((len(slopes), first.data.n_units))
        jacobian = np.zeros((len(slopes), first.mixture.n_params))
        weights = first.data.weigh_units(np.ones(first.data.n_units))
        for span, k, scores in posterior_scores(first, self.posterior):
            residuals = self.assigned[:, span] - self.table[k, :, None]
            own = slopes[:, k] @ residuals * self.posterior[k, span] / self.sizes[k]
            terms[:, span] += own
            jacobian += (own * weights[span]) @ scores.T
        return terms, jacobian


class MaximumLikelihood(Correction):
    """The assignment is an indicator of the class, with the probabilities of `table`."""

    def executor(self, plain: LocalExecutor) -> LocalExecutor:
        shares = self.assigned[:, self.units].T
        units, assignments = np.nonzero(shares)  # a unit appears once for each assignment
        block = plain.data.take(units)
        weights = block.weigh_units(shares[units, assignments])
        log_weights = np.log(self.table + TINY).take(assignments, axis=1)
        return plain.on(data=replace(block, unit_weights=weights, log_weights=log_weights))

    def derivatives(
        self, units: Indices, joint: Floats, scores: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        total, slopes = np.zeros(scores.shape[1:]), []
        for shares, column in zip(self.assigned[:, units], self.table.T + TINY, strict=True):
            own, moves = _under_posterior(joint + np.log(column)[:, None], scores)
            total += shares * own
            slopes.append((moves @ (weights * shares)).T / column)
        return total, np.stack(slopes, axis=-1)


class Bch(Correction):
    """The complete-data likelihood, weighted by the inverse of `table`."""

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.table)

    def executor(self, plain: LocalExecutor) -> LocalExecutor:
        weights = self.inverse.T @ self.assigned[:, self.units]
        return SignedWeights(plain.mixture, plain.data, weights, self.posterior[:, self.units])

    def derivatives(
        self, units: Indices, joint: Floats, scores: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        signed = self.inverse.T @ self.assigned[:, units]
        # Shaped (class of the score, parameters, class of the weight).
        sums = scores @ (signed * weights).T
        slopes = -np.einsum("kpa,sk->pas", sums, self.inverse)
        return np.einsum("ki,kpi->pi", signed, scores), slopes


class TwoStep(Correction):
    """The full likelihood, with the first fit's densities held fixed but not its shares."""

    @cached_property
    def log_weights(self) -> Floats:
        first, block = self.first, self.first.data.take(self.units)
        densities = block.sum_units(first.mixture.family.log_density(first.thetas, block))
        if block.allowed is not None:
            densities = np.where(block.allowed, densities, -np.inf)
        return np.ascontiguousarray(np.maximum(densities - densities.max(axis=0), np.log(TINY)))

    def executor(self, plain: LocalExecutor) -> LocalExecutor:
        return plain.on(data=replace(plain.data, log_weights=self.log_weights))

    def derivatives(
        self, units: Indices, joint: Floats, scores: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        first, part = self.first, replace(self, units=units)
        total, moves = _under_posterior(joint + part.log_weights, scores)
        sweeper = NumpySweeper(first.mixture, first.data.take(units))
        slopes = np.zeros((len(total), first.mixture.n_params))
        for k, possible in enumerate(self.posterior[:, units] > 0):
            own = np.where(possible, sweeper.joint_scores(first.params, k), 0.0)
            slopes += (moves[k] * weights) @ own.T
        slopes[:, first.mixture.ties.count :] = 0.0  # the first membership model is not used
        return total, slopes

    def through_first(self, slopes: Floats) -> tuple[Floats | float, Floats]:
        return 0.0, slopes


CORRECTIONS: dict[str, type[Correction]] = {
    "ml": MaximumLikelihood,
    "bch": Bch,
    "two_step": TwoStep,
}


def _under_posterior(joint: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return the units' scores, and their derivatives in each class's log joint density."""
    posterior = softmax(joint, axis=0)[:, None]
    total = (posterior * scores).sum(axis=0)
    return total, posterior * (scores - total)


class SignedWeights(LocalExecutor):
    """The complete-data log-likelihood under fixed weights, some of which are negative.

    Its curvature may be indefinite. So the curvature that damps a Newton step is that under the
    weights `positive`, and only the information is the objective's own.
    """

    def __init__(self, mixture: Mixture, data: Block, signed: Floats, positive: Floats) -> None:
        super().__init__(mixture, data)
        self.signed, self.positive = self.distribute(signed[None]), self.distribute(positive[None])

    def sweep(
        self,
        params: Floats,
        weights: Weights | None = None,
        information: bool = False,
        copies: Weights | None = None,
    ) -> Statistics:
        """It takes one start, and always gives the information."""
        assert (len(params), weights, copies) == (1, None, None)
        out = Statistics.zeros(self.mixture, 1, True)
        metric, signed = super().sweep(params, self.positive), super().sweep(params, self.signed)
        out.values[:, : metric.values.shape[1]] = metric.values
        out.gradient[:] = signed.gradient
        (latent, width), q = params.shape[1:], self.mixture.n_theta
        matrix, objective = np.zeros((latent, width, latent, width)), 0.0
        matrix[:, q:, :, q:] = signed.membership.reshape(latent, width - q, latent, width - q)
        for block, (own,) in zip(self.blocks, self.signed, strict=True):
            own = block.weigh_units(own)
            objective += (own * NumpySweeper(self.mixture, block).log_joint(params)[0]).sum()
            observed = self.mixture.family.observed_information(
                params[0, :, :q], block, block.obs_weights(own)
            )
            for k in range(latent):
                matrix[k, :q, k, :q] += observed[k]
        out.information[0] = matrix.reshape(latent * width, -1)
        out.llf[:] = out.objective[:] = objective
        return out


def _by_block(
    correction: Correction, estimate: Estimate
) -> Iterator[tuple[Indices, Floats, Floats]]:
    data, params = replace(estimate.data, log_weights=None), estimate.params
    for span in data.partition(SCORE_ROWS):
        block, units = data.take(span), correction.units[span]
        sweeper = NumpySweeper(estimate.mixture, block)
        joint = sweeper.log_joint(params[None])[0]
        scores = np.stack([sweeper.joint_scores(params, k) for k in range(len(params))])
        scores = np.where(np.isfinite(joint)[:, None], scores, 0.0)
        weights = block.weigh_units(np.ones(block.n_units))
        yield units, *correction.derivatives(units, joint, scores, weights)


def later_covariance(
    correction: Correction, estimate: Estimate, influence: Influence, corrected: bool
) -> Covariance:
    """Return the sandwich of the later estimates, over the first fit's units, groups or design."""
    terms: Floats = np.zeros((estimate.mixture.n_params, correction.first.data.n_units))
    slopes, first = np.zeros(()), influence.covariance
    for units, scores, own in _by_block(correction, estimate):
        terms[:, units], slopes = scores, slopes + own
    if corrected:
        direct, jacobian = correction.through_first(slopes)
        terms = influence.with_fit(terms + direct, jacobian)
    kind = "robust" if influence.survey is None else "survey"
    found = covariance_of(estimate, kind, (influence.sandwich(terms), first.n_groups))
    if not corrected:
        return found
    # What the first fit leaves undetermined stays so, wherever it moves these estimates.
    inherited = found.model_based @ jacobian @ first.flat
    return replace(found, flat=np.hstack([found.flat, inherited]))
