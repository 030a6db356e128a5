"""Noticing a dummy for each unit of a panel, before the search spends its time on them."""

import warnings

import numpy as np

from mixreg.adapters.base import Source
from mixreg.errors import IdentificationWarning, callers_level
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.poisson import Poisson

MANY_DUMMIES = 100
#: The model that conditions each family's intercepts out.
CONDITIONAL: dict[type, str] = {
    Gaussian: "FixedEffects(formula, data, groups)",
    Poisson: "statsmodels' ConditionalPoisson",
    Binomial: "statsmodels' ConditionalLogit",
}


def count_dummies(source: Source) -> int:
    """Return how many columns are the dummies of one factor of many levels, or else zero."""
    design, exog = source.adapter.design, source.observations.exog
    for columns in design.terms.values() or [range(len(design.columns))]:
        if len(columns) >= MANY_DUMMIES:
            own = exog[:, list(columns)]
            rare = own[:, ((own == 0) | (own == 1)).all(axis=0) & (own.mean(axis=0) < 0.1)]
            if rare.shape[1] >= MANY_DUMMIES and np.mean(rare.sum(axis=1) == 1) > 0.9:
                return int(rare.shape[1])
    return 0


def advice(source: Source) -> str:
    """Return a sentence on what to use in place of the dummies of units, if there is anything."""
    model = CONDITIONAL.get(type(source.adapter.family))
    if model is None or not count_dummies(source):
        return ""
    return f" If they are the fixed effects of a panel, use {model}, which has no dummies."


def warn_of_dummies(source: Source, latent: int) -> None:
    for model in source.factors or source.models:
        if latent > 1 and (remedy := advice(model)):
            warnings.warn(
                f"The model has {count_dummies(model):,} dummies of one factor. The search will be "
                "very slow, and with few rows for each dummy the classes are biased and the "
                f"standard errors too small.{remedy}",
                IdentificationWarning,
                stacklevel=callers_level(),
            )
            return
