"""The adapter of `Survival` and PHReg: times, events, entries and the cuts of a baseline."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Adapter, Design, Observations, OwnAdapter, Source
from mixreg.adapters.formula import Table, numbers_of
from mixreg.adapters.row_order import with_order_check
from mixreg.arguments import counted
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.families.survival.accelerated import ERRORS, AcceleratedFailure
from mixreg.families.survival.lifetimes import censored, times_of
from mixreg.families.survival.piecewise import PiecewiseHazards
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows, refuse
from mixreg.tables.scope import Scope

DISTRIBUTIONS = {name.lower(): name for name in (*ERRORS, "piecewise")}
MOST_DEFAULT_INTERVALS = 20
_COUNTS = "The event occurs in "


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalAdapter(OwnAdapter):
    event: Hashable  # the name of its column
    entry: Hashable | None = None

    @property
    def enters_late(self) -> bool:
        return self.entry is not None

    def entry_times(self, observations: Observations) -> Floats | None:
        entry = observations.extra
        return entry[:, 0] if entry is not None and entry.any() else None

    @property
    def extras(self) -> tuple[Parameter, ...]:
        if not isinstance(self.family, PiecewiseHazards):
            return super().extras
        stem = "baseline_"
        while any(name.startswith(stem) for name in self.design.columns):
            stem += "_"
        names = (f"{stem}{j + 2}" for j in range(len(self.family.cuts)))
        return tuple(Parameter(name, positive=True, group="baseline") for name in names)

    def parameter_map(self, basis: Basis) -> ParameterMap:
        """The scale is the factor of the error, as in R's survreg, and theta holds its square."""
        parameter_map = super().parameter_map(basis)
        if self.family.has_scale:
            parameter_map.rotation[-1, -1], parameter_map.inverse_rotation[-1, -1] = 0.5, 2.0
        return parameter_map

    def check_common(self, name: str, other: Adapter) -> None:
        if self.shareable.get(name) == "baseline" and self.family != other.family:
            raise InputError(
                f"common names {name!r}, but the models of the list have different cuts, so it "
                "would tie the hazards of different intervals. Give each the same times, as in "
                "Survival(..., dist='piecewise', cuts=[1, 2, 5]), or leave it out of common."
            )

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        times, events = self.response_columns(table)[:, 0], numbers_of(table, self.event)
        return response_of(times, events, Rows.of_frame(table), self), None

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        observations = super().read(rows, given, with_response)
        if self.entry is None or not with_response:
            return observations
        assert rows.frame is not None
        return _entering(observations, numbers_of(rows.frame, self.entry), self.entry)

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        times, events = times_of(response.T)
        flags = pd.Series(1 * (events & np.isfinite(times)))
        if np.isnan(times).any():
            flags = flags.astype("Int64").mask(np.isnan(times))
        return pd.DataFrame({self.design.response_name: times, self.event: flags})

    def learn(self, observations: Observations) -> Source:
        assert observations.response is not None
        times, events = times_of(observations.response.T)
        _require_events(times[events], len(times), self.event)
        if isinstance(self.family, PiecewiseHazards):
            _require_events_between(self.family.cuts, times[events])
        note = f"{_COUNTS}{events.sum():,} of {counted(len(times), 'row')}."
        notes = (*(one for one in self.notes if not one.startswith(_COUNTS)), note)
        return Source(replace(self, notes=notes), observations)


def response_of(times: Floats, events: Floats, rows: Rows, adapter: SurvivalAdapter) -> Floats:
    """Return the response as the family reads it, with rows down. A gap in either gives NaN."""
    remedy = (
        "Leave those rows out, or if they ended within the first unit of time, give them half of "
        "that unit."
    )
    what = f"The time {adapter.design.response_name!r} is not above zero"
    refuse(times <= 0, rows, what, times, remedy)
    if (wrong := ~np.isin(events, (0, 1)) & ~np.isnan(events)).any():
        remedy = (
            "Code the event as 1 and censoring as 0, with a comparison such as "
            f"data[{adapter.event!r}] == {events[wrong].max():g}."
        )
        refuse(wrong, rows, f"The event {adapter.event!r} is neither 0 nor 1", events, remedy)
    return np.where(np.isnan(times + events), np.nan, censored(times, events == 1)).T


def _entering(observations: Observations, entry: Floats, name: Hashable) -> Observations:
    assert observations.response is not None
    rows, times = observations.rows, observations.response[:, 0]
    remedy = "Use 0 for a row that was followed from time zero."
    is_wrong = ~(entry >= 0) & ~np.isnan(times)
    refuse(is_wrong, rows, f"The entry {name!r} is negative or missing", entry, remedy)
    remedy = (
        "Measure both from the same origin, as with the age at entry and the age at exit, and "
        "leave out the rows that were never at risk."
    )
    refuse(entry >= times, rows, f"The entry {name!r} is not before the time", entry, remedy)
    return replace(observations, extra=entry[:, None])


def with_entry(source: Source, name: Hashable, entry: Floats) -> Source:
    assert isinstance(source.adapter, SurvivalAdapter)
    note = (
        f"Each row is one life, and the likelihood is conditional on its lasting until {name}. "
        "The shares are those at time zero, and not those of the rows."
    )
    adapter = replace(source.adapter, entry=name, notes=(*source.adapter.notes, note))
    return replace(
        source, adapter=adapter, observations=_entering(source.observations, entry, name)
    )


def read_survival(
    formula: Any, data: Any, event: Any, dist: Any, entry: Any, cuts: Any, scope: Scope
) -> Source:
    name = DISTRIBUTIONS[arguments.choice("dist", dist, DISTRIBUTIONS)]
    if cuts is not None and name != "piecewise":
        raise InputError(f"cuts= goes with dist='piecewise', not with {dist!r}. Leave it out.")
    if isinstance(formula, str) and formula.lstrip().startswith("Surv("):
        raise InputError(
            "The formula's response is the time alone. Write Survival('time ~ x', data, "
            "event='status')."
        )
    table = Table.of(data)
    column = table.column_for(event, "event")
    start = None if entry is None else table.column_for(entry, "entry")
    design, observations, notes = table.read(formula, scope, (column,))
    frame = observations.rows.own_table
    assert frame is not None
    source = survival_source(design, observations, column, numbers_of(frame, column), name, cuts)
    if start is not None:
        source = with_entry(source, start, numbers_of(frame, start))
    adapter = replace(source.adapter, notes=(*notes, *source.adapter.notes))
    return Source(adapter, with_order_check(adapter, source.observations))


def survival_source(
    design: Design,
    observations: Observations,
    event: Hashable,
    events: Floats,
    dist: str,
    cuts: Any = None,
) -> Source:
    """Return the model of rows whose response is still the time alone."""
    times, family = observations.response, AcceleratedFailure(dist)
    assert times is not None
    note = (
        "A coefficient is a change in the log of the time, so a positive one means a later event."
    )
    if family.has_scale:
        note += " The error of that log is multiplied by scale."
    title = f"Survival, {dist} accelerated failure times"
    adapter = SurvivalAdapter(title, family, design, notes=(note,), event=event)
    response = response_of(times, events, observations.rows, adapter)
    if dist == "piecewise":
        _require_constant(design, observations.exog)
        _require_events(times[events == 1], len(times), event)
        hazards = PiecewiseHazards(_read_cuts(cuts, times[events == 1]))
        title, notes = "Survival, proportional hazards", (_describe(hazards.cuts),)
        adapter = replace(adapter, title=title, family=hazards, notes=notes)
    return adapter.learn(replace(observations, response=response))


def _describe(cuts: tuple[float, ...]) -> str:
    note = "A coefficient is a log hazard ratio, so a positive one means an earlier event."
    if not cuts:
        return f"{note} The baseline hazard is constant."
    return (
        f"{note} The baseline hazard is constant between the cuts at "
        f"{', '.join(f'{cut:.4g}' for cut in cuts)}. The intercept is its log in the first "
        "interval, and baseline_j is its value in interval j over that in the first."
    )


def _read_cuts(cuts: Any, event_times: Floats) -> tuple[float, ...]:
    """The cuts ignore the predictors, so that nested formulas give nested models."""
    if cuts is None:
        cuts = min(int(np.ceil(1.5 * np.cbrt(len(event_times)))), MOST_DEFAULT_INTERVALS)
    if isinstance(cuts, Integral):
        count = arguments.whole_number("cuts", cuts, 1)
        # The hazard changes most among the first and the last events, so fewer go together there.
        even = np.arange(1, count) / count
        found = np.quantile(event_times, even**2 * (3 - 2 * even), method="inverted_cdf")
        return tuple(np.unique(found[found < event_times.max()]).tolist())
    times = as_floats(cuts, "cuts")
    if times.ndim != 1 or not (np.diff(times, prepend=0) > 0).all() or np.isinf(times).any():
        raise InputError(
            "cuts must be a number of intervals, or a list of rising times above zero at which "
            f"the hazard may change, not {cuts!r}."
        )
    return tuple(times.tolist())


def _require_constant(design: Design, exog: Floats) -> None:
    if "Intercept" in design.columns:
        return
    if not np.allclose(exog @ np.linalg.lstsq(exog, np.ones(len(exog)))[0], 1):
        raise InputError(
            "With dist='piecewise' the intercept is the level of the baseline hazard, which would "
            "otherwise be 1 in the first interval. Remove the 0 or -1 from the formula."
        )


def _require_events(event_times: Floats, n_rows: int, event: Hashable) -> None:
    if not len(event_times):
        raise InputError(
            f"All {counted(n_rows, 'row')} are censored, since {event!r} is 0 throughout, so the "
            "times have no estimate. Code the event as 1, or include rows that have it."
        )


def _require_events_between(cuts: tuple[float, ...], event_times: Floats) -> None:
    counts, ends = np.bincount(np.searchsorted(cuts, event_times), None, len(cuts) + 1), [0, *cuts]
    if not counts.all():
        j = int(counts.argmin())
        where = f"after {ends[j]:g}" if j == len(cuts) else f"from {ends[j]:g} to {ends[j + 1]:g}"
        raise InputError(
            f"No event occurs {where}, so the hazard there has no estimate. Build the model from "
            "these rows with the default cuts, or pass others to Survival(..., dist='piecewise')."
        )
