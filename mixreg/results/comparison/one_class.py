"""A statsmodels result in a table of mixtures: its own estimates, counted as a mixture's are."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.results.comparison.panel import Entry, Panel
from mixreg.results.tidy import exponentiated, tidy

#: The families of GLM whose likelihood has a dispersion to estimate.
DISPERSED = ("Gaussian", "Gamma", "InverseGaussian", "Tweedie")


def is_result(value: Any) -> bool:
    return type(value).__module__.startswith("statsmodels.") and all(
        hasattr(value, name) for name in ("model", "params", "conf_int")
    )


def of_statsmodels(result: Any, alpha: float, exp: bool) -> Panel:
    result = upstream.unwrapped(result)
    model, table = result.model, _estimates(result, alpha)
    n_other = _n_other(model)
    if _is(model, "OrderedModel"):
        table.iloc[-n_other:] = _thresholds(result, n_other, alpha)
        table = table.rename(
            {name: re.sub(r"\.0(?=/|$)", "", name) for name in table.index[-n_other:]}
        )
    elif _is(model, "MixedLM"):
        # statsmodels divides the variances by the scale, and has errors only for those ratios.
        table.iloc[len(table) - n_other :] *= [result.scale, *[np.nan] * 5]
    elif _is(model, "BetaModel"):
        table = table.rename({"precision": "precision (link scale)"})
    is_other = np.arange(len(table)) >= len(table) - n_other
    if not _is(model, "OrderedModel"):
        table.loc[is_other, "p_value"] = np.nan
    is_other[: getattr(model, "k_inflate", 0)] = True
    if exp:
        table = exponentiated(table, ~is_other)
    entries = [
        Entry.of("other" if other else "coefficient", str(term), row)
        for other, (term, row) in zip(is_other, table.iterrows(), strict=True)
    ]
    if _is(model, "MixedLM"):
        entries = [one._replace(std_err=None) if one.part == "other" else one for one in entries]
    if _has_scale(model):
        entries.append(Entry("other", "scale", float(result.scale), None, *[np.nan] * 3))
    statistics, notes = _statistics(result, len(table))
    if (kind := getattr(result, "cov_type", "nonrobust")) != "nonrobust":
        notes.insert(0, f"Standard errors are of the type {kind}")
    return Panel({"": entries}, statistics, notes)


def _is(model: Any, *names: str) -> bool:
    return any(kind.__name__ in names for kind in type(model).__mro__)


def _has_scale(model: Any) -> bool:
    if _is(model, "GLM"):
        return _is(model.family, *DISPERSED)
    return _is(model, "WLS", "GLS", "MixedLM")


def _n_other(model: Any) -> int:
    """Return how many of the last parameters are not coefficients."""
    if _is(model, "MixedLM"):
        return model.k_re2 + model.k_vc
    if _is(model, "BetaModel"):
        return int(model.exog_precision.shape[1] == 1)
    if _is(model, "GenericZeroInflated"):
        return model.model_main.k_extra
    return getattr(model, "k_extra", 0)


def _estimates(result: Any, alpha: float) -> pd.DataFrame:
    model = result.model
    value, bse, p_value = (
        np.ravel(one, "F") for one in (result.params, result.bse, result.pvalues)
    )
    names = list(getattr(model.data, "param_names", None) or model.exog_names)
    if _is(model, "MNLogit"):
        categories = [_category(model, name) for name in upstream.category_names(model)[1:]]
        names = [f"{one}: {name}" for one in categories for name in model.exog_names]
    limits = np.reshape(np.asarray(result.conf_int(alpha=alpha)), (-1, 2))
    table = tidy(value, bse, pd.Index(names), np.inf)
    return table.assign(
        p_value=np.where(bse == 0, np.nan, p_value), lower=limits[:, 0], upper=limits[:, 1]
    )


def _category(model: Any, name: str) -> str:
    """Write a category as a mixture does: 2 and not 2.0."""
    is_number = np.asarray(model.data.orig_endog).dtype.kind == "f"
    return name.removesuffix(".0") if is_number else name


def _thresholds(result: Any, count: int, alpha: float) -> pd.DataFrame:
    """statsmodels estimates the first threshold and the logs of the gaps."""
    own = np.asarray(result.params)[-count:]
    gaps = np.exp(own[1:])
    jacobian = np.tri(count) * np.r_[1.0, gaps]
    covariance = jacobian @ np.asarray(result.cov_params())[-count:, -count:] @ jacobian.T
    values, bse = np.cumsum(np.r_[own[0], gaps]), np.sqrt(np.diag(covariance))
    return tidy(values, bse, pd.RangeIndex(count), np.inf, alpha).to_numpy()


def _statistics(result: Any, n_params: int) -> tuple[dict[str, float], list[str]]:
    """statsmodels' own criteria leave out the scale, and a GLM's BIC is from the deviance."""
    model = result.model
    rows = units = float(getattr(model, "wnobs", len(model.endog)))
    if _is(model, "MixedLM"):
        units = model.n_groups
    elif _is(model, "ConditionalLogit"):
        rows, units = model.nobs, upstream.n_strata(model)
    if _is(model, "WLS", "GLS", "GLM"):  # an aliased column has an estimate but is no parameter
        n_params = np.linalg.matrix_rank(model.exog)
    n_params += _has_scale(model) - getattr(result, "k_constr", 0)
    found = {"Observations": rows, "Units": units, "Parameters": n_params}
    if getattr(result, "reml", False):
        return found, ["A REML fit has no log-likelihood to compare: use fit(reml=False)"]
    if _is(model, "PHReg"):
        return found, ["A partial likelihood does not compare with others: use em(model, latent=1)"]
    try:
        llf = np.nan if _is(model, "GEE") else float(result.llf)
    except (AttributeError, NotImplementedError):  # not every estimator has a likelihood
        llf = np.nan
    criteria = {"AIC": -2 * llf + 2 * n_params, "BIC": -2 * llf + n_params * np.log(units)}
    notes = []
    if _is(model, "GLM") and _is(model.family, *DISPERSED[1:]) and np.isfinite(llf):
        notes.append(
            "The log-likelihood is at statsmodels' estimate of the scale, and not at its maximum, "
            "which em(model, latent=1) gives"
        )
    return found | {"Log-likelihood": llf} | criteria, notes
