"""MNLogit."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixreg import upstream
from mixreg.adapters import reading
from mixreg.adapters.base import Observations, Source
from mixreg.adapters.models.categories import (
    OneCategoryAdapter,
    require_every_category,
    response_types,
)
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.regression.multinomial import Multinomial
from mixreg.tables.scope import Scope


class MultinomialAdapter(OneCategoryAdapter):
    """The first outcome is the reference."""

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return ParameterMap.linear(basis, self.design.columns, self.outcomes[1:])

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        from mixreg.adapters.refits.choices import WeightedMNLogit
        from mixreg.adapters.refits.formulas import attach_formula

        codes, exog = self.frames(observations)
        model = WeightedMNLogit(codes.astype(int), exog, weights=weights)
        upstream.set_category_names(model, [str(outcome) for outcome in self.outcomes])
        attach_formula(model, self.design, observations.rows)
        return model.fit(start_params=np.nan_to_num(parameter_map.coef(theta)), disp=False)


def read_mnlogit(model: Any, result: Any, scope: Scope) -> Source:
    indicators = np.asarray(model.wendog, dtype=float)
    chosen = ((indicators == 1).sum(axis=1) == 1) & (indicators.sum(axis=1) == 1)
    if not chosen.all():
        raise InputError(
            f"The response is missing, or is not one category, in {(~chosen).sum():,} rows that "
            "MNLogit kept. Drop those rows before building the model."
        )
    rows, codes = reading.read_rows(model), indicators.argmax(axis=1)
    outcomes = _outcomes(model, rows.positions, codes)
    if len(outcomes) > 1:
        require_every_category(codes, outcomes, "coefficients")
    family, design = Multinomial(len(outcomes) - 1), reading.read_design(model, rows, scope)
    note = f"The reference category is {design.response_name} = {outcomes[0]}."
    adapter = MultinomialAdapter("MNLogit", family, design, notes=(note,), outcomes=outcomes)
    adapter = replace(adapter, response_types=response_types(model, rows, outcomes))
    return Source(adapter, Observations(rows, reading.read_exog(model), codes.astype(float)))


def _outcomes(model: Any, positions: Any, codes: np.ndarray) -> tuple[Any, ...]:
    """Return the categories in their own type, since statsmodels keeps only their text."""
    labels: list[Any] = list(upstream.category_names(model))
    original = np.asarray(model.data.orig_endog)
    if original.size == len(original):
        values = original.ravel()
        values = values if len(values) == len(codes) else values[positions]
        for code, first in zip(*np.unique(codes, return_index=True), strict=True):
            value = values[first].item() if isinstance(values[first], np.generic) else values[first]
            # The text shows whether the user's array still holds what the model read.
            if str(value).removesuffix(".0") == str(labels[code]).removesuffix(".0"):
                whole = isinstance(value, float) and value.is_integer()
                labels[code] = int(value) if whole else value
    return tuple(labels)
