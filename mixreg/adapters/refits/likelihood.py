"""A weighted statsmodels model of any family with a Newton step, for `fit.models`."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base import model as base

from mixreg.adapters.base import Adapter, Observations
from mixreg.adapters.grouping import Grouping
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import InputError
from mixreg.families.regression.newton import NewtonFamily
from mixreg.mixture.model import Mixture
from mixreg.mixture.update import scoring_step

MOST_ITERATIONS = 200
# The Newton decrement, twice the gain that a further step expects, below which a fit has converged.
LEAST_DECREMENT = 1e-10


class ClassLikelihood(base.GenericLikelihoodModel):
    """One class's likelihood in its natural parameters, with each row counted `weights` times."""

    def __init__(
        self, endog: Any, exog: Any, adapter: Adapter, observations: Observations, weights: Floats
    ) -> None:
        super().__init__(endog, exog)
        assert isinstance(adapter.family, NewtonFamily)
        self.weights, self._family = weights, adapter.family
        self._basis = adapter.basis(observations.exog, ())
        self._parameter_map = adapter.parameter_map(self._basis)
        design = self._basis.transform(observations.exog)
        self._block = self._family.prepare(
            Grouping(observations.rows.labels).block(observations, design)
        )
        self.data.xnames = [parameter.term for parameter in self._parameter_map.parameters]
        self.nparams, self.k_extra = len(self.data.xnames), len(adapter.extras)
        self.df_model = self.nparams - self.k_extra - self.k_constant
        self.df_resid = len(weights) - self.nparams

    def _theta(self, params: Any) -> Floats:
        return self._parameter_map.internal(np.array(params, dtype=float))[None]

    def loglikeobs(self, params: Any) -> Floats:
        density = self._family.log_density(self._theta(params), self._block)[0]
        return self.weights * np.where(self.weights > 0, density, 0.0)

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
        """Maximise the weighted likelihood, beginning at `start_params`."""
        family, block, weights = self._family, self._block, self.weights[None]
        mixture = Mixture(family, 1, len(block.design))
        executor = LocalExecutor(mixture, replace(block, unit_weights=None))
        start = np.append(self._theta(start_params), 0.0)[None, None]
        members = executor.distribute(weights[None])
        params = maximise(executor, start, members, MOST_ITERATIONS)
        statistics = executor.sweep(params, members)
        decrement = np.vdot(scoring_step(params, statistics), statistics.gradient)
        theta, converged = params[0, :, :-1], bool(abs(decrement) < LEAST_DECREMENT)
        jacobian = self._parameter_map.jacobian(theta[0])
        information = family.observed_information(theta, block, weights)[0]
        covariance = jacobian @ np.linalg.inv(information) @ jacobian.T
        fitted = base.LikelihoodModelResults(
            self, self._parameter_map.natural(theta[0]), covariance
        )
        fitted.mle_retvals, fitted.mle_settings = {"converged": converged}, {"optimizer": "newton"}
        return base.LikelihoodResultsWrapper(base.GenericLikelihoodModelResults(self, fitted))
