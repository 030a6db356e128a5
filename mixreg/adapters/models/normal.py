"""The adapter of `MultivariateNormal`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Observations, OwnAdapter, Source
from mixreg.adapters.multivariate import (
    MultivariateAdapter,
    VariablesEncoder,
    design_of,
    observations_of,
    read_table,
)
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Mask
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.normal_map import NormalMap
from mixreg.families.multivariate.structures import STRUCTURES, Structure
from mixreg.families.parameter_map import ParameterMap
from mixreg.tables.rows import refuse

# Variables are collinear when their correlation matrix has an eigenvalue below this.
COLLINEAR = 1e-12
# The same for differences between rows, in which rounding errors weigh more.
COLLINEAR_STEPS = 1e-8
# Collinear variables are looked for among those of this many patterns of gaps, the commonest.
PATTERNS_CHECKED = 10
SCIKIT_LEARN = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}
DIAGONAL = "or use a diagonal structure such as 'VVI'"


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalAdapter(OwnAdapter, MultivariateAdapter):
    deviations: Floats  # of each variable over the fitted rows
    has_gaps: bool = False

    takes_gaps = True

    @property
    def fitted_with_gaps(self) -> bool:
        return self.has_gaps

    @property
    def _normal(self) -> Normal:
        assert isinstance(self.family, Normal)
        return self.family

    def learn(self, observations: Observations) -> Source:
        """Standardise the variables, by one factor for all where the structure needs that."""
        assert observations.response is not None
        values, structure = observations.response, self._normal.structure
        if (empty := np.isnan(values).all(axis=0)).any():
            raise InputError(
                f"No row has a value of {listing(self.outcome_index[empty])}. Leave such "
                "variables out."
            )
        if (constant := np.nanmax(values, axis=0) == np.nanmin(values, axis=0)).any():
            raise InputError(
                f"{listing(self.outcome_index[constant])} has the same value in every row, so it "
                "has no variance to model. Leave such variables out."
            )
        centre, deviations = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        if structure.code[2] != "I":
            self._refuse_too_few(~np.isnan(values))
            self._refuse_collinear((values - centre) / deviations)
        units = deviations if structure.scale_free else np.full(len(centre), deviations.max())
        learnt = replace(self, family=Normal(structure, centre, units), deviations=deviations)
        return Source(replace(learnt, has_gaps=bool(np.isnan(values).any())), observations)

    def _refuse_too_few(self, seen: Mask) -> None:
        n, d = np.count_nonzero(seen.any(axis=1)), seen.shape[1]
        if n <= d:
            raise InputError(
                f"The covariances of {d} variables need more than {counted(n, 'row')}. Use fewer "
                f"variables, {DIAGONAL}."
            )
        together = seen.T @ (1.0 * seen) + np.diag(np.full(d, np.inf))
        if together.min() < 3:
            pair = self.outcome_index[list(np.unravel_index(together.argmin(), (d, d)))]
            raise InputError(
                f"The variables {listing(pair)} are observed together in "
                f"{counted(together.min(), 'row')}, too few to estimate their covariance. Leave "
                f"one out, {DIAGONAL}."
            )

    def _refuse_collinear(self, standardised: Floats) -> None:
        patterns = pd.DataFrame(~np.isnan(standardised))
        sets = [np.ones(standardised.shape[1], dtype=bool)]
        if not patterns.all(axis=None):
            sets += map(np.array, patterns.value_counts().index[:PATTERNS_CHECKED])
        for chosen in sets:
            # A tie among a few complete rows may be chance, which the other rows then break.
            tied = _collinear(standardised, chosen)
            if tied.any() and (len(sets) == 1 or _collinear(standardised, tied).any()):
                raise InputError(
                    f"The variables {listing(self.outcome_index[tied])} are collinear, as when "
                    "they add to a total, so their covariance matrix is singular. Leave one out, "
                    f"{DIAGONAL}."
                )

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return NormalMap.of(self._normal, self.outcome_index)

    @property
    def outcome_index(self) -> pd.Index:
        return pd.Index(self.outcomes, name="variable", tupleize_cols=False)

    @property
    def prototype_units(self) -> tuple[Floats, Floats]:
        return self._normal.centre, self.deviations


def read_normal(variables: Any, covariance: Any) -> Source:
    code = arguments.choice("covariance", covariance, (*STRUCTURES, *SCIKIT_LEARN))
    rows = read_table(variables, "variables")
    assert rows.frame is not None
    names = tuple(rows.frame.columns)
    observations = observations_of(rows, encoder := VariablesEncoder(names))
    assert observations.response is not None
    for name, values in zip(names, observations.response.T, strict=True):
        refuse(np.isinf(values), rows, f"The variable {name!r} is infinite", values)
    structure = Structure(SCIKIT_LEARN.get(code, code), len(names))
    family = Normal(structure, np.zeros(len(names)), np.ones(len(names)))
    title, design = f"MultivariateNormal ({structure.code})", design_of(encoder)
    adapter = NormalAdapter(title, family, design, outcomes=names, deviations=family.units)
    return Source(adapter, observations)


def _collinear(standardised: Floats, chosen: Mask) -> Mask:
    """Return which of the chosen variables are collinear in the rows that have them all."""
    values, tied = standardised[:, chosen], np.zeros_like(chosen)
    values = values[~np.isnan(values).any(axis=1)]
    if 1 < chosen.sum() < len(values) and np.ptp(values, axis=0).all():
        variances, directions = np.linalg.eigh(np.corrcoef(values.T))
        if variances[0] < COLLINEAR and _is_flat_within_groups(values):
            tied[chosen] = abs(directions[:, 0]) > 1e-4
    return tied


def _is_flat_within_groups(values: Floats) -> bool:
    """Groups that are far apart look collinear too, but the steps between their members do not."""
    steps = np.diff(np.random.default_rng(0).permutation(values), axis=0)
    steps /= [np.quantile(abs(column[column != 0]), 0.05) for column in steps.T]
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1.0)
    steps /= np.linalg.norm(steps, axis=0)
    return bool(np.linalg.eigvalsh(steps.T @ steps)[0] < COLLINEAR_STEPS)
