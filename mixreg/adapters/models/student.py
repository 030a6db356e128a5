"""TLinearModel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixreg.adapters.base import Source
from mixreg.adapters.likelihood import LikelihoodAdapter
from mixreg.adapters.reading import read_regression
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis, find_basis
from mixreg.errors import InputError
from mixreg.families.laws.student import DEGREES, Student
from mixreg.families.parameter_map import ParameterMap, Range
from mixreg.tables.scope import Scope

NOTE = "The scale multiplies a t variable. It is not a variance, as that of OLS is."


@dataclass(frozen=True, eq=False)
class StudentAdapter(LikelihoodAdapter):
    family: Student

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return super().parameter_map(basis.in_units_of(self.family.unit))


def _typical_residual(exog: Floats, response: Floats) -> float:
    """Return the median absolute residual of least squares, or whatever else is above zero."""
    if not (np.isfinite(exog).all() and np.isfinite(response).all()):
        return 1.0  # those rows are refused by name later
    design = find_basis(exog).transform(exog)
    residuals = abs(response - (design @ response / len(response)) @ design)
    if residuals.max() <= 1e-13 * abs(response).max():
        raise InputError(
            "One class fits the response exactly, so the likelihood is unbounded and there is "
            "nothing to divide into classes. Check that it varies, and is not among the predictors."
        )
    return float(max(np.median(residuals), 1e-6 * residuals.mean()))


def _known_df(model: Any) -> float | None:
    if model.fix_df is False:
        return None
    df = float(model.fixed_params[-2])
    if isinstance(model.fix_df, bool) or not 0 < df < np.inf:
        raise InputError(
            f"fix_df must be a finite number above zero, not {model.fix_df!r}. Leave it out to "
            "estimate the degrees of freedom, or use OLS for normal errors."
        )
    return df


def read_student(model: Any, result: Any, scope: Scope) -> Source:
    design, observations, _ = read_regression(model, scope)
    assert observations.response is not None
    df, unit = _known_df(model), _typical_residual(observations.exog, observations.response)
    scalars, notes = [("df", DEGREES), ("scale", Range(0.0, unit=unit))], [NOTE]
    if df is not None:
        scalars, notes = scalars[1:], [f"The degrees of freedom are fixed at {df:g}.", *notes]
    adapter = StudentAdapter(
        "TLinearModel", Student(unit, df), design, notes=tuple(notes), scalars=tuple(scalars)
    )
    return Source(adapter, observations)
