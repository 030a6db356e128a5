"""Negative binomial, generalized Poisson, zero-inflated and truncated counts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters import reading
from mixreg.adapters.base import Source
from mixreg.adapters.likelihood import LikelihoodAdapter, SecondPredictor
from mixreg.adapters.models.glm import GlmAdapter
from mixreg.adapters.reading import Overlay, read_regression
from mixreg.adapters.row_order import with_order_check
from mixreg.adapters.side_columns import SideColumns
from mixreg.arguments import counted
from mixreg.arrays import Floats, Mask
from mixreg.errors import InputError
from mixreg.families import links
from mixreg.families.laws import count_laws
from mixreg.families.laws.counts import Counts, InflatedCounts, TruncatedCounts
from mixreg.families.laws.hurdle import HurdleCounts
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.parameter_map import Range
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows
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
    checked = with_order_check(adapter, observations)
    columns = SideColumns.of("exog_infl", names, matrix, checked, side.orig_exog, scope)
    second = SecondPredictor.of("inflate", columns, matrix)
    return Source(
        replace(adapter, second=second), replace(observations, extra=second.transform(matrix))
    )


@dataclass(frozen=True, eq=False)
class HurdleAdapter(LikelihoodAdapter):
    @property
    def short_names(self) -> dict[str, list[str]]:
        """The name of the zero model also stands for its dispersion."""
        return {"zm": ["zm", "zm_alpha"]} if "zm_alpha" in self.shareable else {}


def read_hurdle(model: Any, result: Any, scope: Scope) -> Source:
    # Fitting puts the names of all parameters in the place of the columns'.
    data = Overlay(model.data, xnames=_column_names(model))
    design, observations, _ = read_regression(Overlay(model, data=data), scope)
    if not np.any(observations.response == 0):
        raise InputError(
            f"The response {design.response_name!r} has no zeros, so there is no hurdle to "
            "estimate. Use TruncatedLFPoisson or TruncatedLFNegativeBinomialP."
        )
    law, about = _read_law(model.model2.model_main)
    zero_law, about_zeros = _read_law(model.model1.model_main)
    origins: Any = tuple(("design", j) for j in range(len(design.columns)))
    columns = SideColumns("the hurdle model", tuple(design.columns), origins)
    second = SecondPredictor.of("zm", columns, observations.exog)
    scalars = [(f"zm_{name}", one) for name, one in about_zeros.get("scalars", ())]
    note = f"The probability of a zero is that of a {zero_law.name} count with the zm_ parameters."
    adapter = HurdleAdapter(
        f"HurdleCountModel, {law.name} counts",
        HurdleCounts(law, zero_law, len(design.columns)),
        design,
        notes=(note, *(f"Before truncation, t{one[1:]}" for one in about.get("notes", ()))),
        second=second,
        scalars=(*scalars, *about.get("scalars", ())),
    )
    return Source(adapter, replace(observations, extra=second.transform(observations.exog)))


def _column_names(hurdle: Any) -> list[str]:
    given, p = hurdle.data.orig_exog, hurdle.exog.shape[1]
    if isinstance(given, pd.DataFrame):
        return list(given.columns)
    return [given.name] if isinstance(given, pd.Series) else hurdle.model2.exog_names[:p]


def read_truncated(model: Any, result: Any, scope: Scope, points: Collection[float] = ()) -> Source:
    """The rows at `points` belong to point masses in the same list, which makes it a hurdle."""
    # The model has dropped the rows up to its limit, and its `data` has not.
    whole = Overlay(model, endog=model.data.endog, exog=model.data.exog)
    design, observations, _ = read_regression(whole, scope)
    law, about = _read_law(model.model_main)
    _, needs = reading.read_offset(model, *OFFSETS)
    limit = int(np.floor(model.trunc))
    family = TruncatedCounts(law, limit) if limit >= 0 else Counts(law)
    above = np.asarray(whole.endog > model.trunc)
    kept = above | np.isin(whole.endog, list(points))
    if "exposure" in needs and not np.allclose(model.model_main.exposure, model.exposure):
        note = "The exposure multiplies the rate. statsmodels' own fit takes its logarithm twice."
        about["notes"] = (*about.get("notes", ()), note)
    if not kept.all():
        note = f"Left out by the model: {counted((~kept).sum(), 'row')} not above {limit}."
        about["notes"] = (*about.get("notes", ()), note)
    adapter = LikelihoodAdapter(
        f"{type(model).__name__}, above {limit}", family, design, needs, **about
    )
    observations = with_order_check(adapter, observations).take(kept)
    offsets = [
        _offset_of_all(model, name, observations.rows, above[kept]) for name in sorted(needs)
    ]
    return Source(adapter, replace(observations, offset=np.sum(offsets, axis=0) if needs else None))


def _offset_of_all(model: Any, name: str, rows: Rows, above: Mask) -> Floats:
    """statsmodels discards the offsets of the other rows, so find the column that has them."""
    own = np.asarray(reading.optional_floats(model, name))
    if above.all():
        return own
    table = pd.DataFrame() if rows.own_table is None else rows.own_table.select_dtypes("number")
    columns = list(as_floats(table, "The data").T)
    with np.errstate(all="ignore"):
        columns = [*np.log(columns), *(columns if name == "offset" else ())]
    found = [one for one in columns if np.allclose(one[above], own, 1e-12, 1e-12)]
    if not found or not all(np.allclose(one, found[0], equal_nan=True) for one in found):
        raise InputError(
            f"Beside a point mass, the truncated model needs the {name} of every row, but "
            "statsmodels keeps only those of the counts above its limit. Make it a column of the "
            "data, and build the model with from_formula."
        )
    return found[0]
