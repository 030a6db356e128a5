"""Weighted versions of the statsmodels models that take no weights, for `fit.models`."""

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import MNLogit

from mixreg import upstream
from mixreg.arrays import Floats
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.regression import conditional_logit
from mixreg.families.regression.multinomial import softmax_curvature


class WeightedMNLogit(MNLogit):
    """MNLogit in which each row counts `weights` times."""

    def __init__(self, endog: Any, exog: Any, weights: Floats, **kwargs: Any) -> None:
        super().__init__(endog, exog, **kwargs)
        self.weights = np.asarray(weights, dtype=float)
        upstream.add_constructor_argument(self, "weights")

    def _logits(self, params: Floats) -> Floats:
        eta = self.exog @ np.reshape(params, (self.K, -1), order="F")
        return np.column_stack([np.zeros(len(eta)), eta])

    def loglikeobs(self, params: Floats) -> Floats:
        return self.weights[:, None] * self.wendog * log_softmax(self._logits(params), axis=1)

    def loglike(self, params: Floats) -> float:
        return self.loglikeobs(params).sum()

    def score_obs(self, params: Floats) -> Floats:
        residuals = (self.wendog - softmax(self._logits(params), axis=1))[:, 1:]
        scores = (self.weights[:, None] * residuals)[:, :, None] * self.exog[:, None]
        return scores.reshape(len(scores), -1)

    def score(self, params: Floats) -> Floats:
        return self.score_obs(params).sum(axis=0)

    def loglike_and_score(self, params: Floats) -> tuple[float, Floats]:
        return self.loglike(params), self.score(params)

    def hessian(self, params: Floats) -> Floats:
        probabilities = softmax(self._logits(params), axis=1)[:, 1:]
        return -softmax_curvature(probabilities.T, self.weights, self.exog.T)


class WeightedConditionalLogit(ConditionalLogit):
    """ConditionalLogit in which each stratum counts as often as the weight of its rows.

    Groups are codes in order of appearance, and each has both outcomes.
    """

    def __init__(self, endog: Any, exog: Any, weights: Floats, **kwargs: Any) -> None:
        super().__init__(endog, exog, **kwargs)
        upstream.make_strata_picklable(self)
        order = np.argsort(kwargs["groups"], kind="stable")
        bounds = bounds_of(np.bincount(kwargs["groups"]))
        self.weights = np.asarray(weights)[order[bounds[:-1]]]
        offset = kwargs["offset"][order] if "offset" in kwargs else None
        self._block = Block(self.exog[order].T, self.endog[order], offset, row_bounds=bounds)

    def loglike(self, params: Floats) -> float:
        family = conditional_logit.ConditionalLogit()
        return family.log_density(np.asarray(params)[None], self._block)[0] @ self.weights

    def _derivatives(self, params: Floats) -> tuple[Floats, Floats]:
        family = conditional_logit.ConditionalLogit()
        return family.accumulate(np.asarray(params)[None], self._block, self.weights[None])

    def score(self, params: Floats) -> Floats:
        return self._derivatives(params)[0][0]

    def hessian(self, params: Floats) -> Floats:
        return -self._derivatives(params)[1][0]

    def loglike_grp(self, grp: int, params: Floats) -> float:
        return self.weights[grp] * super().loglike_grp(grp, params)

    def score_grp(self, grp: int, params: Floats) -> Floats:
        return self.weights[grp] * super().score_grp(grp, params)
