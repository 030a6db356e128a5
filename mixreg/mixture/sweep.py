"""One pass over a block: the NumPy original, and the door to its fused twin."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from mixreg._core import instruction_set, kernels
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.families.multivariate.base import MultivariateFamily
from mixreg.families.regression.multinomial import softmax_curvature
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.summaries import Summaries

# The compiled sweep's log of zero, which a weight of zero can multiply.
IMPOSSIBLE = -1e300


class Sweeper(Protocol):
    """A block, ready to be swept. Weights and posteriors are (starts, classes, units)."""

    def sweep(
        self,
        params: Floats,
        weights: Floats | None = None,
        information: bool = False,
        copies: Floats | None = None,
    ) -> Floats:
        """Return the values of the block's `Statistics`.

        `copies` is shaped (starts, units), and multiplies the units' weights for each start.
        """

    def posterior(self, params: Floats) -> Floats: ...


def fused_sweeper(mixture: Mixture, block: Block, models: list[Kernel]) -> kernels.FusedBlock:
    return kernels.FusedBlock(
        models,
        instruction_set(),
        Statistics(mixture, np.zeros(0)).beginnings,
        latent=mixture.latent,
        n_theta=mixture.n_theta,
        n_summary=mixture.n_summary,
        n_units=block.n_units,
        unit_weights=block.unit_weights,
        unit_sizes=None if block.unit_bounds is None else block.sum_units(np.ones(block.n_obs)),
        concomitants=block.concomitants,
        log_weights=_log_weights(block),
    )


def _log_weights(block: Block) -> Floats | None:
    """Return the block's log weights and its impossible classes as one finite matrix."""
    weights = block.log_weights
    if block.allowed is not None:
        weights = np.where(block.allowed, 0.0 if weights is None else weights, IMPOSSIBLE)
    return None if weights is None else np.maximum(weights, IMPOSSIBLE, order="C")


class NumpySweeper:
    """The sweep of any family."""

    returns = Statistics

    def __init__(self, mixture: Mixture, block: Block) -> None:
        self.mixture, self.block = mixture, block
        self.unit_sizes = block.sum_units(np.ones(block.n_obs))
        self.concomitants = (
            np.ones((1, block.n_units)) if block.concomitants is None else block.concomitants
        )

    def _thetas(self, params: Floats) -> Floats:
        return params[..., : self.mixture.n_theta].reshape(params[..., 0].size, -1)

    def log_joint(self, params: Floats) -> Floats:
        log_density = self.mixture.family.log_density(self._thetas(params), self.block)
        by_unit = self.block.sum_units(log_density).reshape(*params.shape[:2], -1)
        joint = np.add(by_unit, self.mixture.log_priors(params, self.block), order="C")
        if self.block.log_weights is not None:
            joint += self.block.log_weights
        if self.block.allowed is not None:
            joint[:, ~self.block.allowed] = -np.inf
        return joint

    def posterior(self, params: Floats) -> Floats:
        joint = self.log_joint(params)
        _normalise(joint)
        return joint

    def sweep(
        self,
        params: Floats,
        weights: Floats | None = None,
        information: bool = False,
        copies: Floats | None = None,
    ) -> Floats:
        if copies is not None:
            return self._sweep_each(params, weights, information, copies)
        block = self.block
        out = self.returns.zeros(self.mixture, len(params), information)
        joint = self.log_joint(params)
        if weights is not None:
            out.objective[:] = block.weigh_units(weights * joint).sum(
                axis=(1, 2), where=weights != 0
            )
        out.llf[:] = block.weigh_units(_normalise(joint)).sum(axis=1)
        if weights is None:
            weights, out.objective[:] = joint, out.llf

        weights = block.weigh_units(weights)
        out.mass[:], out.size[:] = weights.sum(axis=2), weights @ self.unit_sizes
        obs_weights = block.obs_weights(weights).reshape(-1, block.n_obs)
        self._add_classes(self._thetas(params), obs_weights, out)
        self._add_membership(params, weights, out)
        if information:
            for start, posterior in enumerate(joint):
                out.information[start] = self._louis(
                    params[start], posterior, out.membership[start]
                )
        return out.values

    def _add_classes(self, thetas: Floats, weights: Floats, out: Statistics) -> None:
        family, q = self.mixture.family, self.mixture.n_theta
        gradient, curvature, summary = family.statistics(thetas, self.block, weights)
        out.summary[:] = summary.reshape(out.summary.shape)
        out.gradient[:, :, :q] = gradient.reshape(*out.mass.shape, q)
        out.curvature[:] = curvature.reshape(out.curvature.shape)

    def _sweep_each(
        self, params: Floats, weights: Floats | None, information: bool, copies: Floats
    ) -> Floats:
        rows = []
        for start, own in enumerate(copies):
            block = replace(self.block, unit_weights=self.block.weigh_units(own))
            block.cache.update(self.block.cache)  # what a family keeps there ignores the weights
            given = None if weights is None else weights[[start]]
            rows.append(type(self)(self.mixture, block).sweep(params[[start]], given, information))
            self.block.cache.update(block.cache)
        return np.concatenate(rows)

    def _add_membership(self, params: Floats, weights: Floats, out: Statistics) -> None:
        priors, q = np.exp(self.mixture.log_priors(params, self.block)), self.mixture.n_theta
        if self.block.concomitants is None:
            # All units are alike, so one of them carries the whole mass.
            expected = out.mass.sum(axis=1)[:, None, None] * priors
            out.gradient[:, :, q] = out.mass - expected[:, :, 0]
            out.membership[:] = expected * (np.eye(params.shape[1]) - priors.transpose(0, 2, 1))
            return
        totals = weights.sum(axis=1)
        out.gradient[:, :, q:] = (weights - totals[:, None] * priors) @ self.concomitants.T
        for start, total in enumerate(totals):
            out.membership[start] = softmax_curvature(priors[start], total, self.concomitants)

    def _class_scores(self, params: Floats) -> Floats:
        """Return each unit's score if it were in each class, apart from a term common to all."""
        scores = self.block.sum_units(self.mixture.family.scores(self._thetas(params), self.block))
        concomitants = np.broadcast_to(self.concomitants, (len(params), *self.concomitants.shape))
        return np.concatenate([scores, concomitants], axis=1)

    def _louis(self, params: Floats, posterior: Floats, membership: Floats) -> Floats:
        """Return the complete-data information less the variance of its scores (Louis, 1982)."""
        block, (latent, width), q = self.block, params.shape, self.mixture.n_theta
        weights = block.weigh_units(posterior)
        observed = self.mixture.family.observed_information(
            self._thetas(params), block, block.obs_weights(weights)
        )
        matrix = np.zeros((latent, width, latent, width))
        matrix[:, q:, :, q:] = membership.reshape(latent, width - q, latent, width - q)
        scores = self._class_scores(params)
        for k in range(latent):
            matrix[k, :q, k, :q] += observed[k]
            for j in range(k + 1):
                covariance = weights[k] * ((j == k) - posterior[j])
                matrix[k, :, j] -= (scores[k] * covariance) @ scores[j].T
                matrix[j, :, k] = matrix[k, :, j].T
        return matrix.reshape(latent * width, latent * width)

    def unit_scores(self, params: Floats) -> Floats:
        """Return the gradient of each unit's log-likelihood, shaped (free parameters, units)."""
        scores = self._class_scores(params) * self.posterior(params[None])[0][:, None]
        return self._in_free_parameters(scores, params)

    def joint_scores(self, params: Floats, k: int) -> Floats:
        """Return the gradient of each unit's log prior and log density in class `k`."""
        scores = self._class_scores(params) * (np.arange(len(params)) == k)[:, None, None]
        return self._in_free_parameters(scores, params)

    def _in_free_parameters(self, scores: Floats, params: Floats) -> Floats:
        priors = np.exp(self.mixture.log_priors(params, self.block))
        scores[:, self.mixture.n_theta :] -= priors[:, None] * self.concomitants
        positions, free = self.mixture.positions, np.zeros((self.mixture.n_params, scores.shape[2]))
        for own, lines in zip(positions, scores, strict=True):
            free[own[own >= 0]] += lines[own >= 0]
        return free


class SummarySweeper(NumpySweeper):
    """The sweep of a wide mixture, without the information."""

    returns = Summaries

    def _add_classes(self, thetas: Floats, weights: Floats, out: Statistics) -> None:
        family, q = self.mixture.family, self.mixture.n_theta
        assert isinstance(family, MultivariateFamily)
        summary = family.summarise(thetas, self.block, weights)
        out.summary[:] = summary.reshape(out.summary.shape)
        out.gradient[:, :, :q] = family.gradient(thetas, summary).reshape(*out.mass.shape, q)


def _normalise(joint: Floats) -> Floats:
    """Turn log joint densities into posteriors in place, and return each unit's log-likelihood."""
    unit_llf, simd = np.empty((joint.shape[0], joint.shape[2])), instruction_set()
    for start in range(len(joint)):
        kernels.responsibilities(joint[start], unit_llf[start], simd)
    return unit_llf
