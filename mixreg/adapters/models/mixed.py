"""MixedLM, as a growth mixture."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters import reading
from mixreg.adapters.base import Adapter, ConstantEncoder, Design, Observations, Source
from mixreg.arguments import listing
from mixreg.arrays import Array, Floats
from mixreg.data.conditioning import Basis, find_basis
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.mixed.parameter_map import MixedMap
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.tables import concomitants
from mixreg.tables.encoders import ColumnEncoder, Encoder, depends_on_other_rows
from mixreg.tables.frames import as_floats
from mixreg.tables.roles import Role
from mixreg.tables.rows import Rows, refuse
from mixreg.tables.scope import Scope

NOTE = (
    "The fit is by maximum likelihood, not REML. Variances and covariances of random effects are "
    "in the data's units, not relative to the scale."
)
LOST_COLUMNS = (
    "With missing='drop', MixedLM keeps only the columns of its formulas. Pass your table as "
    "data=, or drop the incomplete rows yourself and build the model without missing=."
)


@dataclass(frozen=True, eq=False)
class MixedAdapter(Adapter):
    family: LinearMixed
    effects: tuple[str, ...] = field(kw_only=True)
    #: For each random effect, a column of the fixed design or its own encoder; None if unknown.
    recipes: tuple[int | Encoder, ...] | None = field(kw_only=True)
    spread: float = field(kw_only=True)

    @property
    def extras(self) -> tuple[Parameter, ...]:
        names = self.effects
        entries = [
            Parameter(f"{names[i]} Var", positive=True, group="cov_re")
            if i == j
            else Parameter(f"{names[j]} x {names[i]} Cov", group="cov_re")
            for i, j in zip(*self.family.triangle.entries, strict=True)
        ]
        return (*entries, *super().extras)

    def parameter_map(self, basis: Basis) -> MixedMap:
        linear = super().parameter_map(basis)
        return MixedMap(
            linear.parameters,
            linear.rotation,
            linear.inverse_rotation,
            linear.coef_index,
            self.family,
            self.effects,
            self.spread,
        )

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        if given.get("groups") is None and not with_response:  # the mean curves need none
            return Adapter.read(replace(self, needs=frozenset()), rows, given, False)
        observations = super().read(rows, given, with_response)
        if self.recipes is None:
            return observations
        assert rows.frame is not None
        columns = [
            observations.exog[:, one] if isinstance(one, int) else one.build(rows.frame)[:, 0]
            for one in self.recipes
        ]
        return replace(observations, extra=np.column_stack(columns))

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        from mixreg.adapters.refits.mixed import weighted_results

        assert isinstance(parameter_map, MixedMap)
        return weighted_results(Source(self, observations), weights, parameter_map, theta)


def read_mixed(model: Any, result: Any, scope: Scope) -> Source:
    _refuse_unsupported(model, result)
    rows, exog = reading.read_rows(model), reading.read_exog(model)
    response, groups = as_floats(model.endog, "The response"), np.array(model.groups).ravel()
    random = as_floats(model.exog_re, "exog_re")
    if not len(random) == len(groups) == len(response):
        raise InputError(
            "This MixedLM dropped rows with missing values, but kept them in its groups or "
            "random effects. Drop those rows yourself, and build the model again."
        )
    names = _effect_names(model)
    for name, values in zip(names, random.T, strict=True):
        what = f"For {name!r}, a random effect's column is missing or infinite"
        refuse(~np.isfinite(values), rows, what, values)
    basis = find_basis(random)
    if basis.aliases:
        raise InputError(
            f"The random effect of {listing(names[j] for j in basis.aliases)} is zero or a "
            "combination of the others, so its variance is not determined. Remove it."
        )
    by_group = pd.Series(response).groupby(pd.factorize(groups)[0])
    if by_group.ngroups == len(response):
        raise InputError(
            "Every group has one row, so random effects cannot be told from the residuals. "
            "Check groups, or use OLS."
        )
    design = reading.read_design(model, rows, scope)
    rows = _after_dropping(rows, design, names, groups)
    adapter = MixedAdapter(
        "MixedLM",
        LinearMixed(basis.to_user, len(response) / by_group.ngroups),
        design,
        frozenset({"groups"}),
        (NOTE,),
        effects=names,
        recipes=_recipes(names, random, exog, design, rows, scope),
        spread=float(np.sqrt(by_group.var().mean())) or 1.0,
    )
    return Source(adapter, Observations(rows, exog, response, strata=groups, extra=random))


def _refuse_unsupported(model: Any, result: Any) -> None:
    if model.k_vc:
        raise UnsupportedModelError(
            "mixreg cannot mix a MixedLM with variance components (vc_formula or exog_vc). "
            "Write the random effects with re_formula."
        )
    reading.require_one_response(model)
    if result is None:
        return
    # fit_regularized returns the ordinary class, without what `fit` records of the optimiser.
    if not hasattr(result, "hist") or result.cov_pen is not None or model.fe_pen is not None:
        raise UnsupportedModelError(
            "This MixedLM fit is penalised, and the mixture would lose the penalty. Pass an "
            "ordinary fit with the terms that you want to keep."
        )
    if result.freepat is not None:
        raise UnsupportedModelError(
            "This MixedLM fit holds some parameters at zero (free=), and the mixture would lose "
            "that. Fit it without free=, or with fewer random effects."
        )


def _after_dropping(rows: Rows, design: Design, effects: tuple[str, ...], groups: Array) -> Rows:
    """Recognise what missing="drop" leaves of a table: the formulas' columns, sorted by name."""
    frame, text = rows.frame, " ".join([design.formula or "", *effects])
    if frame is None or len(frame) != len(rows):
        return rows
    names = list(frame.columns)
    if not all(isinstance(name, str) and name in text for name in names) or names != sorted(names):
        return rows
    # A random intercept is called after the column of the groups, if they came from one.
    if effects[0].isidentifier() and effects[0] not in (*names, "Group"):
        frame = frame.assign(**{effects[0]: groups})
    return replace(rows, frame=frame, lost_columns=LOST_COLUMNS)


def _effect_names(model: Any) -> tuple[str, ...]:
    names = tuple(str(name).removesuffix(" Var") for name in model.data.exog_re_names)
    if len(set(names)) == len(names) == model.k_re:
        return names
    return tuple(f"x_re{j + 1}" for j in range(model.k_re))


def _recipes(
    names: tuple[str, ...], random: Floats, exog: Floats, design: Design, rows: Rows, scope: Scope
) -> tuple[int | Encoder, ...] | None:
    """statsmodels forgets re_formula, so find by name what gives each column's values."""

    def recipe(name: str, values: Floats) -> int | Encoder | None:
        if (values == 1).all():
            return ConstantEncoder()
        equal = np.flatnonzero((exog == values[:, None]).all(axis=0)).tolist()
        named = [j for j in equal if design.columns[j] == name]
        if named or (equal and rows.frame is None):
            return (named or equal)[0]
        if rows.frame is None:
            return None if name.startswith("x_re") else ColumnEncoder((name,), True)
        with suppress(InputError):
            term = f"0 + `{name}`" if name in rows.frame else f"0 + {name}"
            table, context = concomitants.raw_columns(term, rows, None, scope)
            matrix, _, encoder = concomitants.encode(term, table, context, Role.of_side(term))
            same = np.allclose(matrix.T, values, 1e-9, 1e-9 * np.ptp(values))
            if same and not depends_on_other_rows(encoder, table):
                return encoder
        return None

    found = [recipe(name, values) for name, values in zip(names, random.T, strict=True)]
    known = tuple(one for one in found if one is not None)
    return known if len(known) == len(found) else None
