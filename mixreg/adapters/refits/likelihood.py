"""A weighted statsmodels model of any family with a Newton step, for `fit.models`."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base import model as base

from mixreg.adapters.base import Adapter, Observations
from mixreg.adapters.grouping import Grouping
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.families.regression.newton import NewtonFamily


class ClassLikelihood(base.GenericLikelihoodModel):
    """One class's likelihood in its natural parameters, with each row counted `weights` times."""

    def __init__(
        self, endog: Any, exog: Any, adapter: Adapter, observations: Observations, weights: Floats
    ) -> None:
        super().__init__(endog, exog)
        assert isinstance(adapter.family, NewtonFamily)
        self.weights, self._family = weights, adapter.family
        self._basis = adapter.basis(observations.exog, ())
        self._chart = adapter.parameter_map(self._basis)
        design = self._basis.transform(observations.exog)
        self._block = self._family.prepare(
            Grouping(observations.rows.labels).block(observations, design)
        )
        self.data.xnames = [parameter.term for parameter in self._chart.parameters]
        self.nparams, self.k_extra = len(self.data.xnames), len(adapter.extras)
        self.df_model = self.nparams - self.k_extra - self.k_constant
        self.df_resid = len(weights) - self.nparams

    def _theta(self, params: Any) -> Floats:
        return self._chart.internal(np.array(params, dtype=float))[None]

    def _weighted(self, theta: Floats) -> Floats:
        density = self._family.log_density(theta, self._block)[0]
        return self.weights * np.where(self.weights > 0, density, 0.0)

    def loglikeobs(self, params: Any) -> Floats:
        return self._weighted(self._theta(params))

    def predict(self, params: Any, exog: Any = None, offset: Any = None) -> Floats:
        """Return the mean. New rows need their `offset`, with the log of any exposure in it."""
        block = self._block
        if exog is not None:
            if block.extra is not None or (offset is None) != (block.offset is None):
                raise InputError(
                    "New rows need more than exog for this model. Pass any offset=, or use the "
                    "mixture's predict(newdata, which='components')."
                )
            design = self._basis.transform(np.asarray(exog, dtype=float))
            block = Block(design, np.zeros(design.shape[1]))
        if offset is not None:
            block = replace(block, offset=np.asarray(offset, dtype=float))
        return self._family.mean(self._theta(params), block)[0].T

    def fit(self, start_params: Any) -> Any:
        """Climb from `start_params` by Newton steps, halved until they gain."""
        family, block, weights = self._family, self._block, self.weights[None]
        theta, converged = self._theta(start_params), False
        for _ in range(100):
            summary = family.summarise(theta, block, weights)
            step = family.update(theta[None], summary[None], ())[0] - theta
            if converged := abs(np.vdot(step, family.derivatives(theta, summary)[0])) < 1e-10:
                break
            level, shares = self._weighted(theta).sum(), 0.5 ** np.arange(30)
            gains = (s for s in shares if self._weighted(theta + s * step).sum() >= level)
            theta = theta + next(gains, 0.0) * step
        jacobian = self._chart.jacobian(theta[0])
        information = family.observed_information(theta, block, weights)[0]
        covariance = jacobian @ np.linalg.inv(information) @ jacobian.T
        fitted = base.LikelihoodModelResults(self, self._chart.natural(theta[0]), covariance)
        fitted.mle_retvals, fitted.mle_settings = {"converged": converged}, {"optimizer": "newton"}
        return base.LikelihoodResultsWrapper(base.GenericLikelihoodModelResults(self, fitted))
