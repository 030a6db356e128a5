"""Fitted or new rows with their class probabilities and means, and the derivatives of those."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Array, Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import DataWarning, InputError, UnsupportedModelError, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.impossible import impossible_units
from mixreg.inference.nests import Nests
from mixreg.inference.variance.jacobians import IMPOSSIBLE, ChainRule, Given, Jacobian
from mixreg.results.prediction.nest_weights import AllRows, NestWeights
from mixreg.sample import untidy
from mixreg.sample.membership import Membership
from mixreg.sample.newdata import intercepts, invalid_rows, new_rows
from mixreg.sample.newdata.new_rows import NewNests, Placed
from mixreg.sample.sample import Sample
from mixreg.tables import text
from mixreg.tables.rows import Rows

PROBS = ("prior", "posterior", "history", "filtered")
WHICH = ("mean", "components", "weights")
NO_HISTORY = (
    "prob='history' carries what is known of a cluster over to its new rows, but this fit has no "
    "cluster_by. Use prob='prior' to forecast, or 'posterior' to classify."
)

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Forecast:
    """Rows to predict, as functions of the parameters. Values run along the block's rows."""

    record: Record
    placed: Placed
    prob: str
    #: For "history": the fitted unit and the fitted observation that each one continues, or -1.
    known_units: Indices | None = None
    known_obs: Indices | None = None
    #: For "posterior": the new units that no class can have produced.
    impossible: Mask | None = None
    #: For a part of a `Joint`: the class probabilities at the estimates, given all the parts.
    settled: Floats | None = None
    #: Under `membership=`, what gives the class probabilities.
    nests: NestWeights | None = None

    @classmethod
    def of(cls, record: Record, placed: Placed, prob: str) -> "Forecast":
        if placed.block.opens is None:
            return cls(record, placed, prob)
        return cls(record, placed, prob, nests=NestWeights.of(record, prob, placed.grouping))

    def unit_weights(self, params: Floats) -> Floats:
        """Return class probabilities, shaped (classes, units)."""
        estimate, block = self.record.estimate, self.placed.block
        if self.settled is not None:
            return self.settled
        if self.nests is not None:
            weights = self.nests.at(params, block)
            if self.known_units is not None and (known := self.known_units >= 0).any():
                fitted = Nests.observed(estimate.mixture, params, estimate.data).posterior
                weights[:, known] = fitted[:, self.known_units[known]]
            return self._if_possible(weights)
        if self.prob == "posterior":
            return self._if_possible(
                LocalExecutor(estimate.mixture, block).posterior(params[None])[0]
            )
        priors = np.exp(estimate.mixture.log_priors(params, block))
        weights = np.array(np.broadcast_to(priors, (len(priors), block.n_units)))
        if self.known_units is not None and (known := self.known_units >= 0).any():
            seen = estimate.data.take(self.known_units[known])
            weights[:, known] = LocalExecutor(estimate.mixture, seen).posterior(params[None])[0]
        return weights

    def _if_possible(self, weights: Floats) -> Floats:
        return weights if self.impossible is None else np.where(self.impossible, np.nan, weights)

    def weights(self, params: Floats) -> Floats:
        return self.placed.block.units_to_rows(self.unit_weights(params))

    def continued(self) -> tuple[Block | None, Indices | None]:
        """Return the rows that tell of any random effects, and which each observation continues."""
        block = self.placed.block
        if self.prob == "posterior":
            return block, np.arange(block.n_obs)
        return None if self.known_obs is None else self.record.estimate.data, self.known_obs

    def log_density(self) -> Floats:
        """Return the log densities at the estimates, given any earlier rows of the same groups."""
        estimate, block = self.record.estimate, self.placed.block
        family = estimate.mixture.family
        if self.known_obs is None:
            return family.log_density(estimate.thetas, block)
        return family.log_density_given(estimate.thetas, block, estimate.data, self.known_obs)

    def log_survival_to_entry(self) -> Floats:
        """Return the log of each unit's chance of entering in each class, which is mostly zero."""
        estimate, block = self.record.estimate, self.placed.block
        if (entered := estimate.mixture.family.at_entry(block)) is None:
            return np.zeros((estimate.mixture.latent, block.n_units))
        return entered.sum_units(estimate.mixture.family.log_density(estimate.thetas, entered))

    def components(self, params: Floats) -> Floats:
        """Return each class's mean, shaped (classes, outcomes, rows)."""
        mixture, block = self.record.mixture, self.placed.block
        family, thetas = mixture.family, params[:, : mixture.n_theta]
        seen, match = self.continued()
        if seen is None:
            means = family.mean(thetas, block)
        else:
            means = family.mean_given(thetas, block, seen, match)
        return means.reshape(len(means), -1, block.n_rows)

    def mean(self, params: Floats) -> Floats:
        """Return the weighted mean, shaped (outcomes, rows)."""
        return mixed(self.components(params), self.weights(params))

    def jacobians(self, which: str, chain: ChainRule) -> Iterator[tuple[slice, list[Jacobian]]]:
        """Yield runs of rows, with the derivatives of one of `WHICH`, and any classes in turn."""
        block, outcomes = self.placed.block, self.record.sample.adapter.outcomes
        for units in chain.chunks(block, self.record.mixture.latent * len(outcomes)):
            rows = slice(block.first_rows(units.start), block.first_rows(units.stop))
            yield rows, self._take(units)._jacobians(which, chain)

    def sum_gradients(self, which: str, chain: ChainRule, sums: Any) -> Floats:
        """Return the gradients (values, groups, parameters) of sums with sparse (groups, rows)."""
        n_params = self.record.mixture.n_params
        chunks = (
            np.concatenate([one.grouped(sums[:, rows], n_params) for one in parts])
            for rows, parts in self.jacobians(which, chain)
        )
        return np.asarray(sum(chunks))

    def _take(self, units: slice) -> "Forecast":
        """Return the forecast of a run of units, which no longer knows the user's rows."""
        block, bounds = self.placed.block, self.placed.block.unit_bounds
        obs = units if bounds is None else slice(bounds[units.start], bounds[units.stop])
        return replace(
            self,
            placed=replace(self.placed, block=block.take(units)),
            known_units=None if self.known_units is None else self.known_units[units],
            impossible=None if self.impossible is None else self.impossible[units],
            known_obs=None if self.known_obs is None else self.known_obs[obs],
            nests=None if self.nests is None else self.nests.take(units),
        )

    def _jacobians(self, which: str, chain: ChainRule) -> list[Jacobian]:
        estimate, block = self.record.estimate, self.placed.block
        if which == "components":
            count = len(self.record.sample.adapter.outcomes) or 1
            return [Jacobian(terms, count) for terms in chain.of_classes(block, *self.continued())]
        scores: Given = None
        if self.nests is not None:
            scores = self.unit_weights
        elif self.prob == "posterior":
            scores = chain.class_scores(block)
        elif self.known_units is not None and (known := self.known_units >= 0).any():
            # A returning unit has the concomitants and the responses that it had in the fit.
            seen = estimate.data.take(self.known_units[known])
            scores = np.zeros((*estimate.thetas.shape, block.n_units))
            scores[..., known] = chain.class_scores(seen)
            if block.concomitants is not None:
                members = block.concomitants.copy()
                members[:, known] = seen.concomitants
                block = replace(block, concomitants=members)
        weights = self.weights(estimate.params)
        if which == "weights":
            return [chain.of_weights(weights, block, scores)]
        means = self.components(estimate.params)
        classes = chain.of_classes(block, *self.continued())
        return [chain.of_mean(classes, means - mixed(means, weights), weights, block, scores)]


def mixed(values: Floats, weights: Floats) -> Floats:
    """Average (classes, outcomes, rows) over the classes, by weights shaped (classes, rows)."""
    weights = weights[:, None]
    # A class that cannot have produced a row need not have a value there.
    return np.where(~np.isfinite(values) & (weights < IMPOSSIBLE), 0.0, values * weights).sum(
        axis=0
    )


def forecast(
    record: Record,
    rows: Rows | None,
    prob: str,
    given: Mapping[str, Any],
    cluster_by: Any,
    with_response: bool = False,
    invalid: str | None = None,
) -> Forecast | None:
    """Return the forecast of new rows or of the fitted ones, or None if no row is complete."""
    sample, is_nested = record.sample, record.sample.membership.nests is not None
    if rows is None:
        for name, value in {**given, "cluster_by": cluster_by}.items():
            if value is not None:
                raise InputError(f"{name}= describes new rows. Pass them as newdata too.")
        return Forecast.of(
            record, Placed.fitted(sample), "posterior" if prob == "history" else prob
        )
    persists = has_group_effects(sample)
    if prob == "history" and not (sample.layout.clustered or persists or is_nested):
        raise InputError(NO_HISTORY)
    absorbs = sample.adapter.family.absorbs_intercepts
    if prob == "history" and persists and not absorbs and given.get("groups") is None:
        raise InputError("prob='history' needs to know whose rows these are. Pass groups=.")
    if is_nested and not (sample.layout.clustered or sample.layout.stratified):
        return _of_rows_in_nests(record, rows, prob, given, cluster_by, with_response, invalid)
    with_response = with_response or prob in ("posterior", "filtered")
    if needs_intercepts := absorbs and not with_response:
        intercepts.require_intercepts(sample)
    by_cluster = with_response or prob == "history" or cluster_by is not None
    by_cluster |= record.mixture.class_model.has_steps and is_nested
    ids = new_rows.cluster_ids(sample, rows, cluster_by) if by_cluster else None
    placed = invalid_rows.place(sample, rows, given, ids, with_response, invalid, prob == "history")
    if placed is None or not (prob == "history" or needs_intercepts):
        return None if placed is None else _without_impossible(Forecast.of(record, placed, prob))
    units = None
    if prob == "history" and not is_nested:
        units = returning_units(sample, placed.grouping.unit_index)
    elif prob == "history" and (sample.layout.clustered or persists):
        # New units of known groups are to be expected.
        units = sample.grouping.unit_index.get_indexer(placed.grouping.unit_index)
    obs = None
    if persists:
        groups, new_groups = pd.Index(strata_of(Placed.fitted(sample))), pd.Index(strata_of(placed))
        obs = groups.get_indexer(new_groups)
        if units is None or (units >= 0).any():
            text.warn(untidy.of_returning_ids(new_groups[obs < 0], groups, "groups"))
        if needs_intercepts:
            intercepts.check_continued(sample, placed.source, new_groups, obs)
    return replace(Forecast.of(record, placed, prob), known_units=units, known_obs=obs)


def has_group_effects(sample: Sample) -> bool:
    """Say whether a group has random or fixed effects, which carry over to its new rows."""
    return sample.layout.stratified and not sample.adapter.conditional


def _of_rows_in_nests(
    record: Record,
    rows: Rows,
    prob: str,
    given: Mapping[str, Any],
    cluster_by: Any,
    with_response: bool,
    invalid: str | None,
) -> Forecast | None:
    """A row that cannot be predicted, or has no response, is still a step of its series."""
    sample, is_observed = record.sample, with_response or prob in ("posterior", "filtered")
    ids = new_rows.cluster_ids(sample, rows, cluster_by)
    nests = NewNests.of(sample, rows, ids, is_observed or prob == "history", prob == "history")
    if not (usable := np.broadcast_to(nests.complete, len(rows))).any():
        return None
    grouping, block = nests.take(usable).alone(rows.labels[usable])
    units = np.full(len(rows), -1)
    units[usable] = grouping.unit_of_row
    apart = replace(sample, membership=Membership.constant())
    placed = answered = invalid_rows.place(apart, rows, given, None, is_observed, invalid)
    if prob == "filtered" and not with_response:  # a forecast does not use its own response
        placed = invalid_rows.place(apart, rows, given, None, False, invalid)
    if placed is None:
        return None
    observed = None
    if is_observed and answered is not None:
        own = np.arange(len(rows)) if answered.kept is None else np.flatnonzero(answered.kept)
        observed = answered.block, units[own]
        if (
            prob == "posterior"
            and (ruled_out := impossible_units(record.estimate, observed[0])).any()
        ):
            warn_of_impossible(rows.labels[own[ruled_out]], "row")
            units[own[ruled_out]] = observed[1][ruled_out] = -1
    places = units if placed.kept is None else units[placed.kept]
    every = AllRows(block, grouping.nest_index, places, observed)
    return Forecast(
        record, placed, prob, nests=replace(NestWeights.of(record, prob, grouping), rows=every)
    )


def returning_units(sample: Sample, new: pd.Index) -> Indices:
    """Return the fitted unit that each new id is, or -1."""
    fitted = sample.grouping.unit_index
    units = fitted.get_indexer(new) if fitted.nlevels == new.nlevels else np.full(len(new), -1)
    if (units < 0).all():
        warnings.warn(
            f"None of the new rows' ids (first: {arguments.listing(new[:1])}) was in the fit "
            f"(first: {arguments.listing(fitted[:1])}), so prob='history' gives the prior. Check "
            "that the ids have the same type.",
            DataWarning,
            stacklevel=callers_level(),
        )
    elif sample.layout.clustered:
        text.warn(untidy.of_returning_ids(new[units < 0], fitted, "cluster_by"))
    return units


def trials_in_response(sample: Sample, given: Mapping[str, Any]) -> bool:
    """Say whether new rows need their response to set its spread, and require any weights."""
    weighted = "var_weights" in sample.source.needs
    if weighted and given.get("var_weights") is None:
        raise InputError(
            "The model was fitted with var_weights, which set the spread of a response. Pass "
            "var_weights= for the new rows, as a column name or an array."
        )
    # Otherwise a size is the number of trials, which only the response's two columns give.
    return sample.layout.has_sizes and not weighted


def draws_need_response(sample: Sample, given: Mapping[str, Any]) -> bool:
    """Say whether draws keep something of the response: its trials, or its groups' totals."""
    return trials_in_response(sample, given) or sample.adapter.family.absorbs_intercepts


def _without_impossible(found: Forecast) -> Forecast:
    if found.prob != "posterior":
        return found
    grouping = found.placed.grouping
    impossible = impossible_units(found.record.estimate, found.placed.block)
    if not impossible.any():
        return found
    warn_of_impossible(grouping.unit_index[impossible], grouping.unit_noun)
    return replace(found, impossible=impossible)


def warn_of_impossible(units: pd.Index, noun: str) -> None:
    warnings.warn(
        f"newdata has {arguments.counted(len(units), noun)} (first: "
        f"{arguments.listing(units[:1])}) whose responses have an "
        "estimated probability of zero in every class, so the posterior is NaN there. Check those "
        "responses, or fit again with these rows included.",
        DataWarning,
        stacklevel=callers_level(),
    )


def require_rows(found: Found | None) -> Found:
    if found is None:
        raise InputError("newdata has no complete rows. Fill the missing values.")
    return found


def strata_of(placed: Placed) -> Array:
    assert placed.block.row_bounds is not None
    return placed.grouping.arrange(placed.source.observations.strata)[placed.block.row_bounds[:-1]]


def labelled(record: Record, values: Floats, index: pd.Index, which: str) -> Any:
    """Turn values shaped (classes and outcomes, rows) into a Series or a DataFrame."""
    adapter, classes = record.sample.adapter, record.naming.classes
    if which == "weights" or (which == "components" and not adapter.outcomes):
        return pd.DataFrame(values.T, index, classes)
    if not adapter.outcomes:
        return pd.Series(values[0], index, name=adapter.design.response_name)
    if which == "mean":
        return pd.DataFrame(values.T, index, adapter.outcome_index)
    parts = [
        pd.DataFrame(part.T, index, adapter.outcome_index)
        for part in np.split(values, len(classes))
    ]
    return pd.concat(parts, axis=1, keys=classes)


def refuse_returning(is_known: Mask | bool) -> None:
    if np.any(is_known):
        raise UnsupportedModelError(
            "loglike(prob='history') is not available with TwoLevel for further rows of a fitted "
            "cluster. Subtract the loglike of its group from that with the rows added."
        )
