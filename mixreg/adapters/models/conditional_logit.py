"""ConditionalLogit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters import reading
from mixreg.adapters.base import Adapter, Design, Observations, Source
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.tables.scope import Scope


class ConditionalAdapter(Adapter):
    conditional = True
    stratum_noun = "choice set"

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        from mixreg.adapters.refits.choices import WeightedConditionalLogit
        from mixreg.adapters.refits.formulas import attach_formula

        offset = {} if observations.offset is None else {"offset": observations.offset}
        model = WeightedConditionalLogit(
            *self.frames(observations),
            weights,
            groups=pd.factorize(observations.strata)[0],
            **offset,
        )
        attach_formula(model, self.design, observations.rows)
        return model.fit(start_params=np.nan_to_num(parameter_map.coef(theta)), method="newton")


def read_stratified(model: Any, scope: Scope) -> tuple[Design, Observations, frozenset[str]]:
    """Return the design, the rows and the needs of one of statsmodels' conditional models."""
    if len(getattr(model.data, "missing_row_idx", [])):
        raise InputError(
            f"This {type(model).__name__} dropped rows with missing values, after which "
            "statsmodels puts rows in the wrong strata. Drop those rows yourself, and build the "
            "model again."
        )
    design, observations, needs = reading.read_regression(model, scope, ("offset",))
    return design, replace(observations, strata=np.array(model.groups).ravel()), needs | {"groups"}


def read_conditional_logit(model: Any, result: Any, scope: Scope) -> Source:
    design, observations, needs = read_stratified(model, scope)
    adapter = ConditionalAdapter("ConditionalLogit", ConditionalLogit(), design, needs)
    return Source(adapter, observations)
