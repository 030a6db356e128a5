"""Predictions of a `Joint`. All parts that a unit has tell of its class; the rest goes by part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logsumexp, softmax

from mixreg import arguments
from mixreg.adapters.grouping import Grouping, codes_of
from mixreg.adapters.joint import response_variables
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.inference.impossible import ruled_out_classes
from mixreg.inference.joint_density import prior_log_joint
from mixreg.membership.base import draw_classes
from mixreg.mixture.draws import draw_given
from mixreg.mixture.late_entry import log_chance_of_entry
from mixreg.results.parts import part_names, part_record
from mixreg.results.prediction import one_response, predictions, quantities
from mixreg.results.prediction.nest_weights import NestWeights, require_ids
from mixreg.results.prediction.one_response import with_classes
from mixreg.results.prediction.predictions import Forecast
from mixreg.results.prediction.quantities import Request
from mixreg.sample.membership import Membership
from mixreg.sample.newdata import joint_rows, new_rows
from mixreg.sample.newdata.new_rows import NewNests, Placed
from mixreg.tables import matching
from mixreg.tables.frames import POSITIONS
from mixreg.tables.matching import Match
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class NewUnits:
    """New rows of some parts, matched by unit. Values by unit are shaped (classes, units)."""

    record: Record
    tables: dict[int, Rows]
    given: list[dict[str, Any]]  # each part's offset, exposure, var_weights and groups
    match: Match
    prob: str
    invalid: str = "raise"
    series: pd.DataFrame | None = None  # under `Markov`, the ids of the matched rows

    @classmethod
    def of(
        cls,
        record: Record,
        newdata: Any,
        given: Mapping[str, Any],
        cluster_by: Any,
        prob: str,
        invalid: str = "raise",
        by_unit: bool = True,
    ) -> "NewUnits":
        sample = record.sample
        tables, own = joint_rows.tables_of(sample, newdata), joint_rows.arrays_of(sample, given)
        if prob == "history" and not (sample.layout.clustered or record.mixture.nesting):
            raise InputError(predictions.NO_HISTORY)
        if record.mixture.nesting is None:
            match = joint_rows.matched(sample, tables, own, cluster_by, by_unit)
            return cls(record, tables, own, match, prob, invalid)
        is_markov = record.mixture.class_model.has_steps
        match = joint_rows.matched(sample, tables, own, None if is_markov else cluster_by, True)
        series = new_rows.cluster_ids(sample, match.rows, cluster_by) if is_markov else None
        return NewNestedUnits(record, tables, own, match, prob, invalid, series)

    @cached_property
    def unit_of_row(self) -> Indices:
        """For each matched row; -1 where its id is missing."""
        ids = self.match.ids
        return np.arange(len(self.match.rows)) if ids is None else codes_of(ids)

    @cached_property
    def _first_rows(self) -> Indices:
        units, first = np.unique(self.unit_of_row, return_index=True)
        return first[units >= 0]

    @property
    def unit_index(self) -> pd.Index:
        ids = self.match.ids
        return (
            self.match.rows.labels if ids is None else matching.index_of(ids.iloc[self._first_rows])
        )

    def places(self, number: int) -> Indices:
        return self.match.places[list(self.tables).index(number)]

    def on_rows(self, values: Floats) -> Floats:
        return np.where(self.unit_of_row >= 0, values[..., self.unit_of_row], np.nan)

    @cached_property
    def log_priors(self) -> Floats:
        """Given the concomitants, and under "history" the fitted rows of returning units."""
        record, rows = self.record, self.match.rows
        priors = quantities.priors_of_rows(record, rows, self.invalid)
        by_unit = pd.DataFrame(priors.T).groupby(self.unit_of_row)
        if ((by_unit.max() - by_unit.min()).drop(index=-1, errors="ignore") > 1e-9).any(axis=None):
            raise InputError(
                "A concomitant varies within a cluster of the new rows. A cluster has one class, "
                "so give it one value."
            )
        values = np.log(by_unit.first().drop(index=-1, errors="ignore").to_numpy().T)
        if self.prob == "history":
            units = predictions.returning_units(record.sample, self.unit_index)
            if (known := units >= 0).any():
                estimate = record.estimate
                seen = prior_log_joint(
                    record.mixture, estimate.params, estimate.data.take(units[known])
                )
                values[:, known] = log_softmax(seen, axis=0)
        return values

    def forecast(self, number: int, with_response: bool) -> Forecast | None:
        """Return a part's complete rows. Their class probabilities are not yet set."""
        part, rows, ids = part_record(self.record, number), self.tables[number], self.match.ids
        sample = replace(part.sample, membership=Membership.constant())
        clusters = None
        if ids is not None and sample.layout.clustered:
            clusters = ids.iloc[self.places(number)].set_axis(rows.labels)
        continues = self.prob == "history" and predictions.has_group_effects(part.sample)
        return predictions.forecast(
            replace(part, sample=sample),
            rows,
            "history" if continues else "prior",
            self.given[number],
            clusters,
            with_response,
            self.invalid,
        )

    def units_of(self, number: int, placed: Placed) -> Indices:
        """Return the matched unit that each of a part's units is."""
        places = self.places(number) if placed.kept is None else self.places(number)[placed.kept]
        return self.unit_of_row[places[placed.grouping.first_rows]]

    @cached_property
    def observed(self) -> dict[int, Forecast | None]:
        """The parts whose responses the new rows hold."""
        adapters = [one.adapter for one in self.record.sample.factors]
        held = [
            number
            for number, rows in self.tables.items()
            if {*response_variables(adapters[number])} & {*rows.column_names()}
            or (rows.frame is not None and rows.frame.columns.name == POSITIONS)
        ]
        if not held:
            names = arguments.listing(self.record.sample.adapter.response_names)
            raise InputError(f"newdata holds no response of any part. Include some of {names}.")
        return {number: self.forecast(number, True) for number in held}

    @cached_property
    def log_joint(self) -> Floats:
        total = self.log_priors.copy()
        for number, found in self.observed.items():
            if self.invalid == "nan":
                total[:, self._invalid_units(number, found)] = np.nan
            if found is not None:
                by_unit = found.placed.block.sum_units(found.log_density())
                total[:, self.units_of(number, found.placed)] += by_unit
        return total

    def _invalid_units(self, number: int, found: Forecast | None) -> Indices:
        """A row that was left out although it has no gap must not pass for a missing one."""
        adapter, frame = self.record.sample.factors[number].adapter, self.tables[number].frame
        assert frame is not None
        names = [*response_variables(adapter), *adapter.design.encoder.variables]
        lost = frame.loc[:, frame.columns.isin(names)].notna().all(axis=1).to_numpy()
        if found is not None:
            lost = lost & (False if found.placed.kept is None else ~found.placed.kept)
        units = self.unit_of_row[self.places(number)[lost]]
        return units[units >= 0]

    @cached_property
    def weights(self) -> Floats:
        if self.prob != "posterior":
            return np.exp(self.log_priors)
        ruled_out = np.zeros(self.log_joint.shape, dtype=bool)
        for number, found in self.observed.items():
            if found is not None:
                own = ruled_out_classes(found.record.estimate, found.placed.block)
                ruled_out[:, self.units_of(number, found.placed)] |= np.array(list(own))
        if (impossible := ruled_out.all(axis=0)).any():
            predictions.warn_of_impossible(self.unit_index[impossible], "unit")
        return np.where(impossible, np.nan, softmax(self.log_joint, axis=0))

    def predict(self, number: int, request: Request) -> Any:
        part, index = part_record(self.record, number), self.tables[number].labels
        with_response = request.which in quantities.OF_DISTRIBUTION and (
            predictions.trials_in_response(part.sample, self.given[number])
        )
        found, answered = self.forecast(number, with_response), None
        if self.prob == "posterior" and predictions.has_group_effects(part.sample):
            answered = self.observed.get(number)
        table = quantities.unknown(part, request, index)
        if found is not None:
            table = quantities.table_of(self._settled(number, found), request, index)
        if answered is None:
            return table
        # A unit's own responses also tell of its random effects.
        settled = replace(self._settled(number, answered), prob="posterior")
        units = self.unit_of_row[self.places(number)]
        has_own = np.isin(units, self.units_of(number, answered.placed))
        table.iloc[has_own] = quantities.table_of(settled, request, index).iloc[has_own].to_numpy()
        return table

    def _settled(self, number: int, found: Forecast) -> Forecast:
        units = self.units_of(number, found.placed)
        return replace(found, settled=np.where(units >= 0, self.weights[:, units], np.nan))

    def loglike(self) -> pd.Series:
        lasting = np.zeros(self.log_priors.shape)
        for number, found in self.observed.items():
            if found is not None:
                lasting[:, self.units_of(number, found.placed)] += found.log_survival_to_entry()
        values = logsumexp(self.log_joint, axis=0) - log_chance_of_entry(self.log_priors, lasting)
        return pd.Series(values, self.unit_index, name="llf")

    def draw(self, rng: np.random.Generator) -> Indices:
        """Return each unit's class from 0, or -1 where a concomitant is missing."""
        classes = draw_classes(np.exp(self.log_priors), self.log_priors.shape[1], rng)
        return np.where(np.isnan(self.log_priors).any(axis=0), -1, classes)


class NewNestedUnits(NewUnits):
    """Under `membership=`. Without priors, `log_joint` is the log density of the responses."""

    @cached_property
    def log_priors(self) -> Floats:
        return np.zeros((self.record.mixture.latent, len(self._first_rows)))

    @cached_property
    def _nests(self) -> tuple[Grouping, Block]:
        """The matched units, in the order of their nests."""
        rows, needs_groups = self.match.rows, self.prob != "prior"
        nests = NewNests.of(
            self.record.sample, rows, self.series, needs_groups, self.prob == "history"
        )
        if not np.all(nests.complete):
            raise InputError(
                "Some new rows lack a value that membership or a concomitant reads. Fill the gaps, "
                "or leave those rows out."
            )
        return nests.take(np.isin(np.arange(len(rows)), self._first_rows)).alone(self.unit_index)

    @cached_property
    def weights(self) -> Floats:
        (grouping, block), record = self._nests, self.record
        nests = NestWeights.of(record, self.prob, grouping)
        given = self.log_joint[:, grouping.first_rows] if nests.reads_responses else None
        weights = grouping.restore(nests.at(record.estimate.params, block, given))
        if self.prob == "history" and record.sample.layout.clustered:
            known = record.sample.grouping.unit_index.get_indexer(self.unit_index)
            weights[:, known >= 0] = record.posterior[:, known[known >= 0]]
        return weights

    def loglike(self) -> pd.Series:
        grouping, block = self._nests
        require_ids(grouping, "loglike")
        if self.prob == "history" and self.record.sample.layout.clustered:
            predictions.refuse_returning(
                self.unit_index.isin(self.record.sample.grouping.unit_index)
            )
        nests = NestWeights.of(self.record, self.prob, grouping)
        return nests.loglike(block, self.log_joint[:, grouping.first_rows], grouping)

    def draw(self, rng: np.random.Generator) -> Indices:
        (grouping, block), estimate = self._nests, self.record.estimate
        require_ids(grouping, "simulate")
        return grouping.restore(estimate.mixture.class_model.draw(estimate.members, block, rng))


def _fitted_match(record: Record) -> Match:
    places: list[Any] = [part.joint_rows for part in record.sample.factors]
    return Match(record.sample.observations.rows, places)


def predict_part(
    whole: Record,
    number: int,
    newdata: Any,
    request: Request,
    given: Mapping[str, Any],
    cluster_by: Any,
) -> Any:
    if newdata is None:
        part = part_record(whole, number)
        found = predictions.require_rows(
            predictions.forecast(part, None, request.prob, given, cluster_by)
        )
        settled = part.posterior if found.prob == "posterior" else None
        if whole.mixture.nesting is not None:
            nests = Forecast.of(whole, Placed.fitted(whole.sample), found.prob)
            settled = nests.unit_weights(whole.estimate.params)[:, whole.sample.units_of(number)]
        return quantities.table_of(replace(found, settled=settled), request, found.placed.index)
    new = _new_units(whole, newdata, request, given, cluster_by)
    if number not in new.tables:
        raise InputError(
            f"newdata has no table for the part {part_names(whole)[number]!r}. Add one."
        )
    if request.which == "weights":
        values = new.on_rows(new.weights)[:, new.places(number)]
        return predictions.labelled(whole, values, new.tables[number].labels, "weights")
    return new.predict(number, request)


def _new_units(
    record: Record, newdata: Any, request: Request, given: Mapping[str, Any], cluster_by: Any
) -> NewUnits:
    by_unit = request.prob != "prior" or cluster_by is not None
    return NewUnits.of(record, newdata, given, cluster_by, request.prob, request.invalid, by_unit)


def predict(
    record: Record, newdata: Any, request: Request, given: Mapping[str, Any], cluster_by: Any
) -> Any:
    if newdata is None:
        if request.which == "weights":
            return one_response.predict(record, None, request, given, cluster_by)
        numbers = range(len(record.sample.factors))
        means = {j: predict_part(record, j, None, request, given, cluster_by) for j in numbers}
        return _together(record, _fitted_match(record), means)
    new = _new_units(record, newdata, request, given, cluster_by)
    if request.which == "weights":
        return predictions.labelled(
            record, new.on_rows(new.weights), new.match.rows.labels, "weights"
        )
    return _together(record, new.match, {j: new.predict(j, request) for j in new.tables})


def resid_of_part(whole: Record, number: int) -> Any:
    priors = None
    if whole.mixture.nesting is not None:
        log_priors = whole.mixture.log_priors(whole.estimate.params, whole.estimate.data)
        priors = np.exp(log_priors)[:, whole.sample.units_of(number)]
    return one_response.resid(part_record(whole, number), priors)


def resid(record: Record) -> Any:
    numbers = range(len(record.sample.factors))
    tables = {j: resid_of_part(record, j) for j in numbers}
    return _together(record, _fitted_match(record), tables)


def _together(record: Record, match: Match, tables: dict[int, Any]) -> Any:
    """Return one table with a column for each part and outcome, if the parts share their rows."""
    names = part_names(record)
    if isinstance(match.rows, matching.UnitRows):
        return {names[j]: table for j, table in tables.items()}
    flat = [
        table.to_frame(names[j])
        if table.ndim == 1
        else table.set_axis([_dotted(names[j], key) for key in table.columns], axis=1)
        for j, table in tables.items()
    ]
    return _on_matched_rows(match, flat)


def _dotted(name: str, key: Any) -> str:
    return ".".join(map(str, (name, *key) if isinstance(key, tuple) else (name, key)))


def _on_matched_rows(match: Match, tables: list[pd.DataFrame]) -> pd.DataFrame:
    pairs = zip(tables, match.places, strict=True)
    placed = [table.set_axis(own).reindex(range(len(match.rows))) for table, own in pairs]
    return pd.concat(placed, axis=1).set_axis(match.rows.labels)


def loglike(
    record: Record, newdata: Any, prob: str, given: Mapping[str, Any], cluster_by: Any
) -> pd.Series:
    if newdata is None:
        return one_response.loglike(record, None, prob, given, cluster_by)
    prob = arguments.choice("prob", prob, ("prior", "history"))
    return NewUnits.of(record, newdata, given, cluster_by, prob).loglike()


def simulate(
    record: Record, newdata: Any, given: Mapping[str, Any], cluster_by: Any, rng: Any
) -> Any:
    generator, sample, parts = arguments.generator(rng), record.sample, {}
    if newdata is None:
        block = predictions.require_rows(
            predictions.forecast(record, None, "prior", given, cluster_by)
        ).placed.block
        classes = record.mixture.class_model.draw(record.estimate.members, block, generator)
        match, unit_of_row = _fitted_match(record), sample.grouping.unit_of_row
        for j, own in enumerate(sample.factors):
            parts[j] = Placed.fitted(own), sample.units_of(j)
    else:
        new = NewUnits.of(record, newdata, given, cluster_by, "prior")
        classes, match, unit_of_row = new.draw(generator), new.match, new.unit_of_row
        for j in new.tables:
            with_response = predictions.draws_need_response(sample.factors[j], new.given[j])
            placed = predictions.require_rows(new.forecast(j, with_response)).placed
            parts[j] = placed, new.units_of(j, placed)
    unknown, classes = classes < 0, np.maximum(classes, 0)
    tables = {}
    for j, (placed, units) in parts.items():
        factor, block = record.mixture.factors[j], placed.block
        params = factor.params(record.estimate.params)
        drawn = draw_given(factor.mixture, params, block, classes[units], generator)
        drawn = np.where(block.units_to_rows(unknown[units]), np.nan, drawn)
        size = None if block.size is None else placed.restore(block.size)
        table = sample.factors[j].adapter.response_table(placed.restore(drawn).T, size)
        tables[j] = table.set_axis(placed.index)
    labels = pd.Series(classes[unit_of_row] + 1)
    if (gaps := unknown[unit_of_row] | (unit_of_row < 0)).any():
        labels = labels.astype("Int64").mask(gaps)
    if not isinstance(match.rows, matching.UnitRows):
        return with_classes(_on_matched_rows(match, list(tables.values())), labels)
    pairs = zip(tables.items(), match.places, strict=True)
    return {part_names(record)[j]: with_classes(table, labels[own]) for (j, table), own in pairs}
