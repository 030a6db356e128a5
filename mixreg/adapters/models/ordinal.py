"""OrderedModel."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.likelihood import LikelihoodAdapter
from mixreg.adapters.models.categories import (
    OneCategoryAdapter,
    require_every_category,
    response_types,
)
from mixreg.adapters.reading import read_regression
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis, find_basis, within_groups
from mixreg.families import links
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.families.regression.ordinal import LatentDistribution, Ordinal, OrdinalMap
from mixreg.tables.encoders import ColumnEncoder
from mixreg.tables.scope import Scope

LINKS: dict[str, type[links.Quantile]] = {
    "norm": links.Probit,
    "logistic": links.Logit,
    "cauchy": links.Cauchy,
    "gumbel_l": links.CLogLog,
    "gumbel_r": links.LogLog,
}


@dataclass(frozen=True, eq=False)
class CentredBasis(Basis):
    """The basis of a design whose intercept is in the thresholds."""

    centre: Floats

    def transform(self, matrix: Floats) -> Floats:
        return super().transform(matrix - self.centre)

    def unreachable(self, matrix: Floats) -> list[int]:
        return super().unreachable(matrix - self.centre)


@dataclass(frozen=True, eq=False)
class OrdinalAdapter(LikelihoodAdapter, OneCategoryAdapter):
    def basis(self, design_rows: Floats, last: Collection[int]) -> Basis:
        centred = within_groups(design_rows, np.array([0, len(design_rows)]))
        return CentredBasis(**vars(find_basis(centred, last)), centre=design_rows[0] - centred[0])

    @property
    def extras(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"{low}/{high}") for low, high in pairwise(self.outcomes))

    def parameter_map(self, basis: Basis) -> ParameterMap:
        assert isinstance(basis, CentredBasis)
        parameter_map = ParameterMap.linear(basis, self.design.columns, extras=self.extras)
        parts = (
            parameter_map.parameters,
            parameter_map.rotation,
            parameter_map.inverse_rotation,
            parameter_map.coef_index,
        )
        return OrdinalMap(*parts, basis.centre[basis.columns])


def read_ordinal(model: Any, result: Any, scope: Scope) -> Source:
    from scipy import stats

    design, observations, needs = read_regression(model, scope, ("offset",))
    labels = (label.item() if isinstance(label, np.generic) else label for label in model.labels)
    outcomes = tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in labels)
    require_every_category(model.endog.astype(np.intp), outcomes, "threshold")
    known = (link() for name, link in LINKS.items() if model.distr is getattr(stats, name))
    link = next(known, LatentDistribution(model.distr))
    design = replace(
        design,
        terms={term: columns for term, columns in design.terms.items() if columns},
        response_encoder=ColumnEncoder((model.endog_names,), True),
    )
    family, title = Ordinal(link, len(outcomes) - 1), f"OrderedModel, {link.name} link"
    note = "Thresholds are shown as they are, not as the log increments of statsmodels."
    types = response_types(model, observations.rows, outcomes)
    if isinstance(model.labels, pd.Index):  # the model keeps only a Categorical's categories
        types = (pd.CategoricalDtype(model.labels, ordered=True),)
    adapter = OrdinalAdapter(title, family, design, needs, (note,), outcomes=outcomes)
    return Source(replace(adapter, response_types=types), observations)
