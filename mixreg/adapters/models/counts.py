"""Negative binomial, generalized Poisson, zero-inflated and truncated counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.adapters import reading
from mixreg.adapters.base import Observations, Source
from mixreg.adapters.likelihood import LikelihoodAdapter, Overlay, SecondPredictor, read_regression
from mixreg.adapters.models.glm import GlmAdapter
from mixreg.adapters.row_order import with_order_check
from mixreg.adapters.side_columns import SideColumns
from mixreg.arguments import counted
from mixreg.families import links
from mixreg.families.laws import count_laws
from mixreg.families.laws.counts import Counts, InflatedCounts, TruncatedCounts
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.parameter_map import Range
from mixreg.tables.scope import Scope

OFFSETS = ("offset", "exposure")


def _read_law(model: Any) -> tuple[count_laws.CountLaw, dict[str, Any]]:
    """Return the law of a plain count model, and what its adapter says about alpha."""
    name = type(model).__name__
    if name == "Poisson":
        return count_laws.PoissonLaw(), {}
    if name == "GeneralizedPoisson":
        excess = float(model.parameterization)  # statsmodels keeps p - 1
        unit = float((np.nanmean(np.abs(model.endog)) or 1.0) ** -excess)
        note = f"The variance is mean * (1 + alpha * mean^{excess:g})^2."
        about = {"scalars": (("alpha", Range(unit=unit)),), "notes": (note,)}
        return count_laws.GeneralizedPoissonLaw(excess + 1, unit), about
    power = float(
        model.loglike_method[-1] if name == "NegativeBinomial" else model.parameterization
    )
    note = f"The variance is mean + alpha * mean^{power:g}."
    about = {"scalars": (("alpha", Range(0.0)),), "notes": (note,)}
    return count_laws.NegativeBinomialLaw(power), about


def read_counts(model: Any, result: Any, scope: Scope) -> Source:
    name = type(model).__name__
    design, observations, needs = read_regression(model, scope, OFFSETS)
    if name == "NegativeBinomial" and model.loglike_method == "geometric":
        geometric = NegativeBinomial(links.Log(), 1.0)
        return Source(GlmAdapter(f"{name}, geometric", geometric, design, needs), observations)
    law, about = _read_law(model)
    return Source(LikelihoodAdapter(name, Counts(law), design, needs, **about), observations)


def read_inflated(model: Any, result: Any, scope: Scope) -> Source:
    # The names of the inflation's columns come first among the model's.
    data = Overlay(model.data, xnames=model.data.xnames[model.k_inflate :])
    design, observations, needs = read_regression(Overlay(model, data=data), scope, OFFSETS)
    law, about = _read_law(model.model_main)
    side, matrix = model.model_infl.data, np.array(model.exog_infl, dtype=float)
    names = [str(name) for name in side.xnames]
    adapter = LikelihoodAdapter(
        f"{type(model).__name__}, {model.inflation} inflation",
        InflatedCounts(
            law, links.Logit() if model.inflation == "logit" else links.Probit(), len(names)
        ),
        design,
        needs,
        **about,
    )
    with_order_checks = with_order_check(adapter, observations)
    columns = SideColumns.of("exog_infl", names, matrix, with_order_checks, side.orig_exog, scope)
    second = SecondPredictor.of("inflate", columns, matrix)
    return Source(
        replace(adapter, second=second), replace(observations, extra=second.transform(matrix))
    )


def read_truncated(model: Any, result: Any, scope: Scope) -> Source:
    # The model has dropped the rows up to its limit, and its `data` has not.
    whole = Overlay(model, endog=model.data.endog, exog=model.data.exog)
    design, observations, _ = read_regression(whole, scope)
    law, about = _read_law(model.model_main)
    offset, needs = reading.read_offset(model, *OFFSETS)
    limit = int(np.floor(model.trunc))
    family = TruncatedCounts(law, limit) if limit >= 0 else Counts(law)
    kept = np.asarray(model.data.endog > model.trunc)
    if "exposure" in needs and not np.allclose(model.model_main.exposure, model.exposure):
        note = "The exposure multiplies the rate. statsmodels' own fit takes its logarithm twice."
        about["notes"] = (*about.get("notes", ()), note)
    if not kept.all():
        note = f"Left out by the model: {counted((~kept).sum(), 'row')} not above {limit}."
        about["notes"] = (*about.get("notes", ()), note)
    adapter = LikelihoodAdapter(
        f"{type(model).__name__}, above {limit}", family, design, needs, **about
    )
    rows = with_order_check(adapter, observations).rows.take(kept)
    response = np.array(model.endog, dtype=float)
    return Source(adapter, Observations(rows, reading.read_exog(model), response, offset))
