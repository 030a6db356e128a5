"""The adapter of `MultivariateNormal`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, OwnAdapter, Source
from mixreg.adapters.multivariate import MultivariateAdapter
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.normal_map import NormalMap
from mixreg.families.parameter_map import ParameterMap

# Variables are collinear when their correlation matrix has an eigenvalue below this.
COLLINEAR = 1e-12
# The same for differences between rows, in which rounding errors weigh more.
COLLINEAR_STEPS = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalAdapter(OwnAdapter, MultivariateAdapter):
    deviations: Floats  # of each variable over the fitted rows

    @property
    def _normal(self) -> Normal:
        assert isinstance(self.family, Normal)
        return self.family

    def learn(self, observations: Observations) -> Source:
        """Standardise the variables, by one factor for all where the structure needs that."""
        assert observations.response is not None
        values, structure = observations.response, self._normal.structure
        if (constant := np.ptp(values, axis=0) == 0).any():
            raise InputError(
                f"{listing(self.outcome_index[constant])} has the same value in every row, so it "
                "has no variance to model. Leave such variables out."
            )
        centre, deviations = values.mean(axis=0), values.std(axis=0)
        if structure.code[2] != "I":
            self._refuse_collinear((values - centre) / deviations)
        units = deviations if structure.scale_free else np.full(len(centre), deviations.max())
        learnt = replace(self, family=Normal(structure, centre, units), deviations=deviations)
        return Source(learnt, observations)

    def _refuse_collinear(self, standardised: Floats) -> None:
        (n, d), remedy = standardised.shape, "or use a diagonal structure such as 'VVI'"
        if n <= d:
            raise InputError(
                f"The covariances of {d} variables need more than {counted(n, 'row')}. Use fewer "
                f"variables, {remedy}."
            )
        variances, directions = np.linalg.eigh(standardised.T @ standardised / n)
        if variances[0] < COLLINEAR and _is_flat_within_groups(standardised):
            tied = self.outcome_index[abs(directions[:, 0]) > 1e-4]
            raise InputError(
                f"The variables {listing(tied)} are collinear, as when they add to a total, so "
                f"their covariance matrix is singular. Leave one out, {remedy}."
            )

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return NormalMap.of(self._normal, self.outcome_index)

    @property
    def outcome_index(self) -> pd.Index:
        return pd.Index(self.outcomes, name="variable", tupleize_cols=False)

    @property
    def prototype_units(self) -> tuple[Floats, Floats]:
        return self._normal.centre, self.deviations


def _is_flat_within_groups(values: Floats) -> bool:
    """Groups that are far apart look collinear too, but the steps between their members do not."""
    steps = np.diff(np.random.default_rng(0).permutation(values), axis=0)
    steps /= [np.quantile(abs(column[column != 0]), 0.05) for column in steps.T]
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1.0)
    steps /= np.linalg.norm(steps, axis=0)
    return bool(np.linalg.eigvalsh(steps.T @ steps)[0] < COLLINEAR_STEPS)
