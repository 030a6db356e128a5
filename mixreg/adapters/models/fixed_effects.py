"""FixedEffects and statsmodels' ConditionalPoisson."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Design, Observations, OwnAdapter, Source
from mixreg.adapters.formula import Table
from mixreg.adapters.models.conditional_logit import read_stratified
from mixreg.adapters.row_order import with_order_check
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.fixed_effects.base import GroupIntercepts
from mixreg.families.fixed_effects.linear import WithinGaussian
from mixreg.families.fixed_effects.poisson import WithinPoisson
from mixreg.families.parameter_map import ParameterMap
from mixreg.tables.encoders import FormulaEncoder
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope

NOTE = (
    "Each group has its own intercept. The likelihood is conditional on the groups' totals, so "
    "llf, AIC and BIC compare only with those of other fixed-effects fits."
)


@dataclass(frozen=True, eq=False)
class FixedEffectsAdapter(OwnAdapter):
    family: GroupIntercepts
    #: The column in which new rows have their groups, if that is known.
    groups_column: Hashable | None = field(default=None, kw_only=True)

    def learn(self, observations: Observations) -> Source:
        size = len(observations.rows) / len(pd.unique(np.asarray(observations.strata)))
        return Source(replace(self, family=replace(self.family, rows_per_group=size)), observations)

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        if given.get("groups") is None and (name := self.groups_column) is not None:
            given = {**given, "groups": rows.columns([name], "groups")[name].to_numpy()}
        return super().read(rows, given, with_response)

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Source:
        source = super().refit(observations, weights, parameter_map, theta)
        return replace(source, adapter=replace(self, needs=self.needs | source.needs))


def read_fixed_effects(formula: Any, data: Any, groups: Any, scope: Scope) -> Source:
    if groups is None:
        raise InputError("groups must say which rows share an intercept, as in groups='firm'.")
    table = Table.of(data)
    column = table.column_for(groups, "groups")
    design, observations, notes = table.read(formula, scope, (column,))
    design, exog = _without_intercept(design, observations.exog)
    strata = observations.rows.columns([column], "groups")[column].to_numpy()
    adapter = FixedEffectsAdapter(
        "FixedEffects",
        WithinGaussian(),
        design,
        frozenset({"groups"}),
        (NOTE, *notes),
        groups_column=column,
    )
    observations = replace(observations, exog=exog, strata=strata)
    return Source(adapter, with_order_check(adapter, observations))


def _without_intercept(design: Design, exog: Floats) -> tuple[Design, Floats]:
    """Drop the intercept of a formula, which still decides how its factors are coded."""
    encoder = design.encoder
    if design.columns[:1] != ["Intercept"] or len(design.columns) == 1:
        return design, exog
    assert isinstance(encoder, FormulaEncoder)
    terms = {term: [j - 1 for j in own] for term, own in design.terms.items() if own != [0]}
    encoder = replace(encoder, kept=list(range(1, encoder.n_columns)))
    return replace(design, columns=design.columns[1:], terms=terms, encoder=encoder), exog[:, 1:]


def read_conditional_poisson(model: Any, result: Any, scope: Scope) -> Source:
    if getattr(model, "exposure", None) is not None:
        raise InputError(
            "ConditionalPoisson keeps exposure= but does not use it. Pass offset=np.log(exposure)."
        )
    design, observations, needs = read_stratified(model, scope)
    adapter = FixedEffectsAdapter("ConditionalPoisson", WithinPoisson(), design, needs, (NOTE,))
    return Source(adapter, observations)
