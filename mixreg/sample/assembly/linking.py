"""The rows of a later model, each linked to a unit of a finished fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixreg.adapters.base import ConstantEncoder, Design, Observations, Source
from mixreg.adapters.lists import PointAdapter
from mixreg.arguments import counted, listing
from mixreg.arrays import Indices
from mixreg.errors import InputError
from mixreg.families.point_mass import PointMass
from mixreg.sample.sample import Sample
from mixreg.tables.matching import UnitRows
from mixreg.tables.rows import Rows


class Linked(NamedTuple):
    source: Source
    units: Indices  # the fit's unit for each row
    notes: tuple[str, ...] = ()

    def with_weight(self, sample: Sample) -> "Linked":
        """Leave out the units that the fit did not count, such as those without any answer."""
        weights = sample.block.unit_weights
        if weights is None or (kept := weights[self.units] > 0).all():
            return self
        return self._replace(source=self.source.take(kept), units=self.units[kept])


def without_outcome(sample: Sample) -> Linked:
    """Return a row for each unit, with a constant response that tells no class from another."""
    rows, grouping = sample.observations.rows, sample.grouping
    leads = np.zeros(len(rows), dtype=bool)
    leads[grouping.first_rows] = True
    units = grouping.unit_of_row[leads]
    design = Design("", ["Intercept"], {}, ConstantEncoder(), None)
    rows = rows if leads.all() else rows.take(leads)
    observations = Observations(rows, np.ones((len(units), 1)), np.zeros(len(units)))
    return Linked(Source(PointAdapter("no outcome", PointMass(0.0), design), observations), units)


def link(sample: Sample, outcome: Source) -> Linked:
    """Return the outcome's rows that belong to a unit of the sample."""
    if outcome.observations.copies is not None or outcome.cov_groups is not None:
        raise InputError(
            "The outcome has frequency weights or clustered errors of its own, but both are taken "
            "from the first step. Pass them to em(), and build the outcome without them."
        )
    rows = outcome.observations.rows
    units = _by_ids(sample, rows)
    units = _by_rows(sample, rows) if units is None else units
    if not (found := units >= 0).any():
        raise InputError(
            "No row of the outcome belongs to a unit of the fit. Build both from one table, or "
            "give their tables the same index or ids."
        )
    if found.all():
        return _once_each(Linked(outcome, units))
    note = f"Left out: {counted((~found).sum(), 'row')} of the outcome, not in the first step."
    return _once_each(Linked(outcome.take(found), units[found], (note,)))


def _id_names(sample: Sample) -> list[Hashable]:
    """Return the columns that identify a unit. statsmodels keeps its `groups` without a name."""
    table, strata = sample.observations.rows.own_table, sample.observations.strata
    if sample.cluster_names is not None or table is None:
        return sample.cluster_names or []
    assert sample.grouping.unit_ids is not None
    ids = sample.grouping.unit_ids.iloc[sample.grouping.unit_of_row]
    if strata is None and ids.shape[1] > 1:
        return list(ids.columns)
    wanted = ids.iloc[:, 0].tolist()
    return [name for name, column in table.items() if column.tolist() == wanted][:1]


def _by_ids(sample: Sample, rows: Rows) -> Indices | None:
    """Return each row's unit, or -1, if the units have ids and the rows hold them."""
    if sample.grouping.unit_ids is None:
        return None
    ids, names = sample.grouping.unit_index, _id_names(sample)
    if names and set(names) <= set(rows.column_names()):
        table = rows.columns(names, "outcome")
        return ids.get_indexer(pd.MultiIndex.from_frame(table) if names[1:] else table.iloc[:, 0])
    if None not in rows.labels.names and list(rows.labels.names) in (list(ids.names), names):
        return ids.get_indexer(rows.labels)
    own = sample.observations.rows
    if isinstance(own, UnitRows) or rows.n_given not in (len(own), own.n_given):
        remedy = f"Give its table the column {listing(names)}, or index" if names else "Index"
        raise InputError(
            f"The outcome's rows cannot be matched to the fit's {sample.grouping.unit_noun}s. "
            f"{remedy} its table like fit.unit_posterior."
        )
    return None


def _positions(rows: Rows) -> Indices:
    return np.arange(len(rows)) if rows.positions is None else rows.positions


def _by_rows(sample: Sample, rows: Rows) -> Indices:
    """Return each row's unit, or -1, from the fit's row with the same label or position."""
    own = sample.observations.rows
    if own.labelled and rows.labelled and own.labels.equals(rows.labels):
        found = np.arange(len(own))
    elif own.labelled and rows.labelled and own.labels.is_unique:
        found = own.labels.get_indexer(rows.labels)
    elif not (own.labelled and rows.labelled) and rows.n_given == len(own):
        found = _positions(rows)
    elif not (own.labelled and rows.labelled) and rows.n_given == own.n_given:
        found = pd.Index(_positions(own)).get_indexer(_positions(rows))
    else:
        raise InputError(
            f"The outcome's {len(rows):,} rows cannot be matched to the fit's {len(own):,}, since "
            "an index is missing or has repeated labels. Build both from tables with one index "
            "that is unique."
        )
    _refuse_other_rows(own, rows, found)
    return np.where(found >= 0, sample.grouping.unit_of_row[found], -1)


def _refuse_other_rows(own: Rows, rows: Rows, found: Indices) -> None:
    """Equal labels may be other rows, as after `reset_index`. Columns in both tables show it."""
    ours, theirs = own.own_table, rows.own_table
    if ours is None or theirs is None:
        return
    ours, theirs = (table.loc[:, ~table.columns.duplicated()] for table in (ours, theirs))
    ours, theirs = ours.iloc[found[found >= 0]], theirs[found >= 0]
    shared = [name for name in ours if name in theirs]
    differing = [name for name in shared if _disagree(ours[name], theirs[name])]
    if 2 * len(differing) > len(shared):
        raise InputError(
            f"The outcome's table and the fit's differ in {listing(differing, 5)} where their "
            "index is the same, so they seem to be other rows. Build both from one table, and do "
            "not reset its index in between."
        )


def _disagree(one: pd.Series, other: pd.Series) -> bool:
    """Numbers that were rescaled, reversed or cut into groups still agree."""
    both = one.notna().to_numpy() & other.notna().to_numpy()
    numeric = [pd.api.types.is_numeric_dtype(column) for column in (one, other)]
    if not all(numeric):
        texts = (column[both].astype(str).tolist() for column in (one, other))
        return not any(numeric) and next(texts) != next(texts)
    a, b = (column[both].to_numpy(dtype=float) for column in (one, other))
    return all((np.diff(c[np.lexsort([c, a])]) < 0).any() for c in (b, -b))


def _once_each(linked: Linked) -> Linked:
    """An outcome of the unit, written into each of its rows, is one observation."""
    source, units, notes = linked
    observations = source.observations
    _, first, codes = np.unique(units, return_index=True, return_inverse=True)
    if observations.strata is not None:
        if (pd.Series(units).groupby(observations.strata).nunique() > 1).any():
            raise InputError(
                f"A {source.adapter.stratum_noun} of the outcome holds several units of the fit, "
                "which may be in different classes. Fit the first step with cluster_by."
            )
        return linked
    response, exog = observations.response, observations.exog
    assert response is not None
    if len(first) == len(units) or not np.array_equal(response, response[first][codes], True):
        return linked
    if not np.array_equal(exog, exog[first][codes]):
        raise InputError(
            "The outcome is the same in all rows of each unit, but its predictors vary. Build it "
            "from a table with one row for each unit."
        )
    kept = np.isin(np.arange(len(units)), first)
    note = "The outcome is the same in all rows of a unit, and counts once."
    return Linked(source.take(kept), units[kept], (*notes, note))


def units_of(later: Sample, linked: Linked) -> Indices:
    """Return the fit's unit behind each unit of a sample that was assembled from `linked`."""
    used = np.isin(_positions(linked.source.observations.rows), _positions(later.observations.rows))
    return linked.units[used][later.grouping.first_rows]


def with_design(later: Sample, first: Sample, units: Indices) -> Sample:
    """Return the later sample with the sample weights, groups and survey design of its units."""
    survey = first.survey
    if survey is not None:
        groups = None if survey.groups is None else survey.groups[units]
        survey = replace(survey, strata=survey.strata[units], groups=groups)
    return replace(
        later,
        cov_groups=None if first.cov_groups is None else first.cov_groups[units],
        sampling=None if first.sampling is None else first.sampling[units],
        survey=survey,
    )
