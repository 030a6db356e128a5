"""A binary, count or ordinal model with a random intercept for each group."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, Observations, OwnAdapter, Source
from mixreg.arguments import suggestion
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.base import Family
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.count_laws import GeneralizedPoissonLaw
from mixreg.families.laws.counts import Counts, InflatedCounts, TruncatedCounts
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.laws.poisson import Poisson
from mixreg.families.mixed.intercept import NO_GROUPS, RandomIntercept
from mixreg.families.mixed.intercept_map import InterceptMap
from mixreg.families.parameter_map import Parameter
from mixreg.families.regression.ordinal import Ordinal
from mixreg.tables.rows import Rows

LAWS = (Binomial, Poisson, NegativeBinomial, Counts, InflatedCounts, TruncatedCounts, Ordinal)
NOTE = (
    "Coefficients are conditional on the group's intercept. Predictions and margins are averaged "
    "over the intercepts, except under prob='posterior' or 'history'."
)


@dataclass(frozen=True, eq=False)
class InterceptAdapter(OwnAdapter):
    family: RandomIntercept
    model: Adapter = field(kw_only=True)
    effect: str = field(kw_only=True)  # the name of the groups

    @property
    def of_rows(self) -> Adapter:
        """The adapter of the model without the intercepts."""
        return replace(self.model, design=self.design, needs=self.needs)

    @property
    def _variance(self) -> Parameter:
        return Parameter(f"{self.effect} Var", positive=True, group="cov_re")

    @property
    def extras(self) -> tuple[Parameter, ...]:
        return (self._variance, *self.of_rows.extras)

    def basis(self, design_rows: Floats, last: Collection[int]) -> Basis:
        return self.of_rows.basis(design_rows, last)

    def parameter_map(self, basis: Basis) -> InterceptMap:
        law = self.of_rows.parameter_map(basis)
        return InterceptMap.of(law, basis.rank, self.effect, self._variance)

    def read_response(
        self, table: pd.DataFrame, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        return self.of_rows.read_response(table, weights)

    def side_table(self, observations: Observations) -> dict[Hashable, pd.Series]:
        return self.of_rows.side_table(observations)

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        return self.of_rows.response_table(response, size)

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        adapter = self.of_rows
        if given.get("groups") is None:  # the population's predictions need none
            adapter = replace(adapter, needs=self.needs - {"groups"})
        return adapter.read(rows, given, with_response)

    def learn(self, observations: Observations) -> Source:
        if observations.strata is None:
            raise InputError(NO_GROUPS)
        law, sizes = self.family.law, pd.Series(observations.strata).value_counts()
        has_trials = observations.size is not None and (observations.size > 1).any()
        if sizes.max() == 1 and isinstance(law, Binomial | Ordinal) and not has_trials:
            raise InputError(
                "Every group has one row, and one binary or ordinal response says nothing about "
                "the variance of the intercepts. Check groups, or fit the model without "
                "RandomIntercept."
            )
        if len(sizes) == 1:
            raise InputError(
                "All rows are in one group, whose random intercept cannot be told from the "
                "model's own. Check groups, or fit the model without RandomIntercept."
            )
        return Source(replace(self, family=RandomIntercept(law, sizes.mean())), observations)


def with_intercepts(source: Source, groups: Any) -> Source:
    model, observations = source.adapter, source.observations
    _check_law(model.family, model.title)
    if observations.copies is not None:
        raise UnsupportedModelError(
            "The model's freq_weights repeat rows, which RandomIntercept cannot do. Repeat those "
            "rows in the data; to weight whole groups, pass freq_weights= to em."
        )
    if isinstance(groups, str) and groups not in (known := observations.rows.column_names()):
        raise InputError(
            f"groups names the column {groups!r}, which the model has not kept."
            f"{suggestion(groups, known)} Pass the groups themselves, as in groups=df[{groups!r}]."
        )
    labels = observations.rows.values(groups, "groups")
    name = groups if isinstance(groups, str) else getattr(groups, "name", None)
    adapter = InterceptAdapter(
        f"{model.title}, random intercept",
        RandomIntercept(model.family, 1.0),
        model.design,
        model.needs | {"groups"},
        (*model.notes, NOTE),
        outcomes=model.outcomes,
        model=model,
        effect=name if isinstance(name, str) else "Group",
    )
    observations = replace(observations, strata=np.array(labels))
    return replace(source, adapter=adapter, observations=observations)


def _check_law(law: Family, title: str) -> None:
    if type(law) not in LAWS:
        remedy = "For a normal response, use MixedLM. " if isinstance(law, Gaussian) else ""
        raise UnsupportedModelError(
            "RandomIntercept takes a binary, binomial, Poisson, negative binomial or ordinal "
            f"model, and not {title}. {remedy}With cluster_by=, the classes themselves stand for "
            "differences between groups."
        )
    if not (law.always_has_mean and law.unitless):
        raise UnsupportedModelError(
            f"Under the link of {title}, a normal intercept would take some means out of their "
            "range. Use a log link for counts, and a logit, probit or cloglog link for shares."
        )
    if isinstance(law, Counts) and isinstance(law.law, GeneralizedPoissonLaw):
        raise UnsupportedModelError(
            "The counts that a generalized Poisson model allows can depend on its mean, so it "
            "cannot have a normal intercept. Use a negative binomial model."
        )
