"""Averages of predictions over the fitted rows, under changed covariates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.inference.variance import intercept_errors
from mixreg.inference.variance.jacobians import ChainRule, Jacobian

#: From the predictions under some blocks to each row's effect, and its derivative in each of them.
Contrast = Callable[..., tuple[Floats, list[Any]]]


def itself(a: Floats) -> tuple[Floats, list[Any]]:
    return a, [1.0]


def difference(a: Floats, b: Floats) -> tuple[Floats, list[Any]]:
    return a - b, [1.0, -1.0]


def relative_difference(a: Floats, b: Floats) -> tuple[Floats, list[Any]]:
    """For a small step this is the change in the logarithm, and it allows negative means."""
    return 2 * (a - b) / (a + b), [4 * b / (a + b) ** 2, -4 * a / (a + b) ** 2]


def log_ratio(a: Floats, b: Floats) -> tuple[Floats, list[Any]]:
    return np.log(a / b), [1 / a, -1 / b]


@dataclass(frozen=True, eq=False)
class Predicted:
    """The rows' means, shaped (classes and then overall, outcomes, rows).

    With `shares` they are the class probabilities instead, shaped (classes, 1, rows).
    """

    chain: ChainRule
    block: Block
    shares: bool = False

    def _priors(self, params: Floats) -> Floats:
        priors = np.exp(self.chain.estimate.mixture.log_priors(params, self.block))
        return priors if self.block.concomitants is None else self.block.units_to_rows(priors)

    def at(self, params: Floats) -> Floats:
        mixture, block, priors = self.chain.estimate.mixture, self.block, self._priors(params)
        if self.shares:
            return priors[:, None] + np.zeros(block.n_rows)
        means = mixture.family.mean(params[:, : mixture.n_theta], block)
        means = means.reshape(mixture.latent, -1, block.n_rows)
        return np.concatenate([means, (means * priors[:, None]).sum(axis=0, keepdims=True)])

    @cached_property
    def values(self) -> Floats:
        return self.at(self.chain.estimate.params)

    @cached_property
    def shifts(self) -> Floats | None:
        """How far `values` move with the errors of any fixed effects, without their outcomes."""
        estimate = self.chain.estimate
        own = None if self.shares else intercept_errors.shifts(estimate, self.block)
        if own is None:
            return None
        return np.vstack([own, (own * self._priors(estimate.params)).sum(axis=0)])

    @cached_property
    def _jacobians(self) -> list[Jacobian]:
        chain, block, priors = self.chain, self.block, self._priors(self.chain.estimate.params)
        if self.shares:
            return [chain.of_weights(priors, block)]
        classes, values = chain.of_classes(block), self.values
        overall = chain.of_mean(classes, values[:-1] - values[-1], priors, block)
        return [*(Jacobian(terms, values.shape[1]) for terms in classes), overall]

    def gradient(self, weights: Floats) -> Floats:
        """Return the gradients of the weighted sums of `values` over rows."""
        n_params, shape = self.chain.estimate.mixture.n_params, self.values.shape
        lines = np.broadcast_to(weights, shape).reshape(len(self._jacobians), -1, shape[-1])
        pairs = zip(self._jacobians, lines, strict=True)
        return np.reshape([one.total(own, n_params) for one, own in pairs], (*shape[:2], n_params))


@dataclass(frozen=True, eq=False)
class Average:
    """Weighted sums over rows of a contrast, shaped (groups, classes, outcomes)."""

    predicted: list[Predicted]
    contrast: Contrast
    weights: Floats  # (groups, rows)

    def _sums(self, effects: Floats) -> Floats:
        # A row outside a group need not have an effect.
        return np.array([effects[..., line != 0] @ line[line != 0] for line in self.weights])

    def at(self, params: Floats) -> Floats:
        return self._sums(self.contrast(*(one.at(params) for one in self.predicted))[0])

    def intercept_variances(self, sampling: Floats | None) -> Floats | float:
        """Return what the errors of any fixed effects add to the variances of the sums."""
        if self.predicted[0].shifts is None:
            return 0.0
        slopes = self.contrast(*(one.values[:, 0] for one in self.predicted))[1]
        pairs = zip(self.predicted, slopes, strict=True)
        moves = np.sum([slope * one.shifts for one, slope in pairs], axis=0)
        fitted = self.predicted[0].chain.estimate.data
        return intercept_errors.variances(moves, self.weights, fitted, sampling).T[:, :, None]

    def with_jacobian(self) -> tuple[Floats, Floats]:
        effects, slopes = self.contrast(*(one.values for one in self.predicted))
        pairs = list(zip(self.predicted, slopes, strict=True))
        jacobian = [
            sum(one.gradient(np.where(line != 0, slope * line, 0.0)) for one, slope in pairs)
            for line in self.weights
        ]
        return self._sums(effects), np.array(jacobian)
