"""Which models can be mixed, and why the others cannot."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mixreg import upstream
from mixreg.adapters.base import Readable, Source
from mixreg.adapters.models.beta import read_beta
from mixreg.adapters.models.conditional_logit import read_conditional_logit
from mixreg.adapters.models.counts import read_counts, read_hurdle, read_inflated, read_truncated
from mixreg.adapters.models.fixed_effects import read_conditional_poisson
from mixreg.adapters.models.generic import read_generic
from mixreg.adapters.models.glm import read_discrete, read_glm, read_least_squares
from mixreg.adapters.models.mixed import read_mixed
from mixreg.adapters.models.mnlogit import read_mnlogit
from mixreg.adapters.models.ordinal import read_ordinal
from mixreg.adapters.models.phreg import read_phreg
from mixreg.adapters.models.registered import REGISTERED, read_registered
from mixreg.adapters.models.student import read_student
from mixreg.adapters.row_order import with_order_check
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.tables.scope import Scope

ModelReader = Callable[[Any, Any, Scope], Source]

# By exact type: GEE is a subclass of GLM, and any subclass may have another likelihood.
READERS: dict[str, ModelReader] = {
    "OLS": read_least_squares,
    "WLS": read_least_squares,
    "GLS": read_least_squares,
    "GLM": read_glm,
    "Logit": read_discrete,
    "Probit": read_discrete,
    "Poisson": read_discrete,
    "NegativeBinomial": read_counts,
    "NegativeBinomialP": read_counts,
    "GeneralizedPoisson": read_counts,
    "ZeroInflatedPoisson": read_inflated,
    "ZeroInflatedNegativeBinomialP": read_inflated,
    "ZeroInflatedGeneralizedPoisson": read_inflated,
    "TruncatedLFPoisson": read_truncated,
    "TruncatedLFNegativeBinomialP": read_truncated,
    "TruncatedLFGeneralizedPoisson": read_truncated,
    "HurdleCountModel": read_hurdle,
    "BetaModel": read_beta,
    "TLinearModel": read_student,
    "OrderedModel": read_ordinal,
    "MNLogit": read_mnlogit,
    "ConditionalLogit": read_conditional_logit,
    "ConditionalPoisson": read_conditional_poisson,
    "MixedLM": read_mixed,
    "PHReg": read_phreg,
}

_NO_LIKELIHOOD = "solves estimating equations and has no likelihood"
REFUSALS = {
    "GEE": f"{_NO_LIKELIHOOD}. Use a GLM, and pass the groups as cluster_by or cov_groups",
    "NominalGEE": f"{_NO_LIKELIHOOD}. Use MNLogit, and pass the groups as cluster_by",
    "OrdinalGEE": f"{_NO_LIKELIHOOD}. Use OrderedModel, and pass the groups as cluster_by",
    "RLM": f"{_NO_LIKELIHOOD}. Use OLS: a wide class can absorb the outliers",
    "QuantReg": "minimises a loss and has no likelihood. Use OLS or a GLM",
    "GLMGam": "is penalised. Use a GLM with a spline term such as bs(x, df=5)",
    "GLSAR": "ties each row to the one before. Use OLS with lagged variables",
}


def read_model(given: Any, scope: Scope, points: Collection[float] = ()) -> Source:
    """Read a fitted or unfitted statsmodels model, without changing it.

    `points` are the values of the point masses that stand beside it in a list.
    """
    if isinstance(given, Readable):
        return given._read(scope)
    result = upstream.unwrapped(given)
    if hasattr(result, "model") and hasattr(result, "params"):
        model = result.model
    else:
        model, result = result, None
    reader = _reader(model)
    if result is not None:
        _refuse_penalised(result)
    if model.endog is None:
        raise InputError(
            "The model's data were deleted by remove_data(). Build the one-class model again."
        )
    if model.exog is None or len(model.exog) == 0:
        raise InputError("The model has no rows or no columns. It needs at least an intercept.")
    if reader is read_truncated:
        reader = partial(read_truncated, points=points)
    source = reader(model, result, scope)
    source = replace(source, observations=with_order_check(source.adapter, source.observations))
    return source if result is None else _with_covariance(_with_constraints(source, result), result)


def _reader(model: Any) -> ModelReader:
    kind = type(model)
    if kind in REGISTERED:
        return read_registered
    if kind.__module__.startswith("statsmodels."):
        if kind.__name__ in READERS:
            return READERS[kind.__name__]
        if kind.__name__ in REFUSALS:
            raise UnsupportedModelError(f"{kind.__name__} {REFUSALS[kind.__name__]}.")
    if any(parent.__name__ == "GenericLikelihoodModel" for parent in kind.__mro__):
        return read_generic
    parents = [parent.__name__ for parent in kind.__mro__[1:] if parent.__name__ in READERS]
    why = f", a subclass of {parents[0]} that may have another likelihood" if parents else ""
    raise UnsupportedModelError(
        f"mixreg cannot mix a {kind.__name__}{why}. Pass one of these statsmodels models, fitted "
        f"or not: {', '.join(READERS)}. Your own can subclass GenericLikelihoodModel, or use "
        "register_model."
    )


def _refuse_penalised(result: Any) -> None:
    name = type(result).__name__
    if "Regularized" in name or name.startswith("L1") or getattr(result, "regularized", False):
        raise UnsupportedModelError(
            "This fit is penalised (fit_regularized), and the mixture would lose the penalty. "
            "Pass an ordinary fit with the terms that you want to keep."
        )


def _with_constraints(source: Source, result: Any) -> Source:
    """Pass on the equations of `fit_constrained`."""
    found, design = getattr(result, "constraints", None), source.adapter.design
    if found is None and not getattr(result, "k_constr", 0):
        return source
    if found is None or np.shape(getattr(found, "coefs", ()))[1:] != (len(design.columns),):
        raise UnsupportedModelError(
            "This fit is constrained, but its equations are not in the coefficients alone. Pass "
            "the model without them, and write them with constraints=."
        )
    rows = np.column_stack([found.coefs, np.ravel(found.constants)]).astype(float)
    adapter = replace(source.adapter, design=replace(design, constraints=rows))
    return replace(source, adapter=adapter)


def _with_covariance(source: Source, result: Any) -> Source:
    """Pass on the one-class fit's robust or clustered errors."""
    kind = str(getattr(result, "cov_type", "nonrobust"))
    if kind.lower() in ("nonrobust", "eim", "oim"):
        return source
    if kind.upper() in ("HC0", "HC1", "HC2", "HC3"):
        return replace(source, cov_type="robust")
    if kind.lower() == "cluster":
        groups, rows = np.squeeze(np.array(result.cov_kwds["groups"])), source.observations.rows
        if groups.shape == (len(rows),):
            return replace(source, cov_type="robust", cov_groups=groups)
        kind = "two-way cluster"
    return replace(source, cov_type=kind)
