"""PHReg, as proportional hazards with a piecewise-constant baseline."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Design, Source
from mixreg.adapters.models.survival import survival_source, with_entry
from mixreg.adapters.reading import read_regression
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.survival.kaplan_meier import hazards
from mixreg.families.survival.lifetimes import times_of
from mixreg.tables.encoders import ColumnEncoder, Encoder, FormulaEncoder
from mixreg.tables.frames import as_floats
from mixreg.tables.scope import Scope

NOT_PARTIAL = (
    "This is the full likelihood, not Cox's partial likelihood, which rows cannot share out among "
    "classes. The log-likelihood and the criteria do not compare with those of PHReg."
)
TIES = (
    "Many events are tied, and the mixture treats ties as Breslow's method does, so its "
    "coefficients are nearer to zero than with ties='efron'. If the times were rounded up to whole "
    "units, spread them within their unit, as in time - rng.random(len(time)), and fit again."
)
# The two methods then differ by about half of this share of a coefficient.
MOST_TIED = 0.05


@dataclass(frozen=True)
class InterceptEncoder(ColumnEncoder):
    """The first of `names` is an intercept that the user's columns lack."""

    @property
    def variables(self) -> list[Hashable]:
        return list(self.names[1:])

    def build(self, table: pd.DataFrame) -> Floats:
        return _with_ones(ColumnEncoder(self.names[1:], self.named).build(table))


def read_phreg(model: Any, result: Any, scope: Scope) -> Source:
    if model.strata is not None and len(pd.unique(model.strata)) > 1:
        raise UnsupportedModelError(
            "A stratified PHReg has a baseline for each stratum, which a mixture's classes do "
            "not. Put the strata into the formula as a factor, or fit each stratum separately."
        )
    design, observations, needs = read_regression(model, scope, ("offset",))
    design, events = _with_intercept(design), as_floats(model.status, "status")
    observations = replace(observations, exog=_with_ones(observations.exog))
    event = _column_holding(events, observations.rows.own_table, "status")
    source = survival_source(design, observations, event, events, "piecewise")
    if model.entry is not None and (entry := as_floats(model.entry, "entry")).any():
        name = _column_holding(entry, observations.rows.own_table, "entry")
        source = with_entry(source, name, entry)
    notes = (NOT_PARTIAL, *source.adapter.notes)
    title = "PHReg, with a piecewise-constant baseline"
    source = replace(source, adapter=replace(source.adapter, title=title, needs=needs, notes=notes))
    if model.ties == "efron" and _tied_share(source) > MOST_TIED:
        source = replace(source, cautions=(TIES,))
    if result is not None and getattr(model, "groups", None) is not None:
        return replace(source, cov_type="robust", cov_groups=np.array(model.groups))
    return source


def _tied_share(source: Source) -> float:
    """Return the share of those at risk who end together with an event, as a mean over events."""
    assert source.observations.response is not None
    times, events = times_of(source.observations.response.T)
    ones, counts = np.ones(len(times)), np.unique(times[events], return_counts=True)[1]
    shares = hazards(times, events, ones, source.adapter.entry_times(source.observations))[1]
    return float(shares @ (counts - 1) / counts.sum())


def _with_ones(exog: Floats) -> Floats:
    return np.column_stack([np.ones(len(exog)), exog])


def _with_intercept(design: Design) -> Design:
    """PHReg drops the intercept, which a full likelihood needs for the level of the hazard."""
    old = design.encoder
    encoder: Encoder
    if "Intercept" in design.columns:
        raise InputError("The intercept of a PHReg is part of its baseline. Drop that column.")
    if isinstance(old, ColumnEncoder):
        encoder = InterceptEncoder(("Intercept", *old.names), old.named)
    else:
        assert isinstance(old, FormulaEncoder)
        encoder = replace(old, adds_intercept=True)
    terms = {term: [j + 1 for j in own] for term, own in design.terms.items() if own}
    return replace(design, columns=["Intercept", *design.columns], terms=terms, encoder=encoder)


def _column_holding(values: Floats, table: pd.DataFrame | None, argument: str) -> Hashable:
    """statsmodels forgets the name of an argument's column, which new rows need."""
    columns = {} if table is None else dict(table.select_dtypes(["number", "bool"]).items())
    same = [k for k, v in columns.items() if np.array_equal(as_floats(v, argument), values)]
    if len(same) == 1 and np.ptp(values):
        return same[0]
    while argument in columns and argument not in same:
        argument += "_"
    return argument
