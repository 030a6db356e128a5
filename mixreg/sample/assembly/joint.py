"""The sample of a `Joint`: one sample for each part, and one of their matched rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, Source
from mixreg.adapters.grouping import codes_of, id_columns, id_names
from mixreg.adapters.joint import JointAdapter, response_variables
from mixreg.adapters.row_order import is_unshuffled
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.copies import unit_copies
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.sample.assembly.assemble import Extras, assemble
from mixreg.sample.assembly.units import with_mean_one
from mixreg.sample.encoding import Component, Encoding
from mixreg.sample.row_filter import choose_rows
from mixreg.sample.sample import Sample
from mixreg.tables import matching
from mixreg.tables.matching import Match
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


def assemble_joint(
    source: Source, extras: Extras, latent: int, last: Sequence[int], scope: Scope
) -> Sample:
    """As `assemble`. The arguments with a value for each row are read for the matched rows."""
    adapter = source.adapter
    assert isinstance(adapter, JointAdapter)
    parts, ids, notes = _usable_rows(source, adapter.names, extras)
    match = _match(dict(zip(adapter.names, parts, strict=True)), ids)
    matched = replace(source, observations=_observations(match, parts), factors=(), cov_groups=None)
    groups = extras.cov_groups
    if groups is not None and groups is source.cov_groups:
        groups = _inherited_groups(source, parts, match)
    own = replace(extras, cluster_by=match.ids, cov_groups=groups)
    whole = assemble(matched, own, latent, (), scope)

    kept, samples = _kept(whole.observations.rows, match.rows), []
    names = id_names(extras.cluster_by, len(source.observations.rows))
    for number, (part, places) in enumerate(zip(parts, match.places, strict=True)):
        if not (used := kept[places]).any():
            raise InputError(
                f"No rows of the part {adapter.names[number]!r} are left. Check the data."
            )
        part, clusters = replace(part.take(used), cov_groups=None), None
        if ids is not None and extras.cluster_by is not None:
            clusters = ids[number][used].set_axis(part.observations.rows.labels)
        columns = adapter.own_columns(number, last)
        sample = assemble(part, Extras(cluster_by=clusters), latent, columns, scope)
        rows = (np.cumsum(kept) - 1)[places[used]]
        samples.append(replace(sample, joint_rows=rows, cluster_names=names))
    whole = replace(
        whole,
        cluster_names=names if extras.series is None else whole.cluster_names,
        notes=(*notes, *whole.notes),
    )
    return _with_parts(whole, adapter.names, samples)


def _usable_rows(
    source: Source, names: Sequence[str], extras: Extras
) -> tuple[list[Source], list[pd.DataFrame] | None, list[str]]:
    """Return the parts without rows that they cannot use, any ids of their units, and notes."""
    grouped = [part.observations.strata is not None for part in source.factors]
    if extras.cluster_by is None and any(grouped) and not all(grouped):
        raise InputError(
            f"The parts cannot be matched by unit: {names[grouped.index(True)]!r} has groups of "
            f"rows, and {names[grouped.index(False)]!r} has none. Pass the id that they share as "
            "cluster_by."
        )
    parts, ids, notes = [], [], []
    for name, part in zip(names, source.factors, strict=True):
        tables = {}
        own = pd.DataFrame({"group": part.observations.strata}) if all(grouped) else None
        if extras.cluster_by is not None:
            tables["cluster_by"] = own = ids_of(
                name, part.observations.rows, extras.cluster_by, extras.data
            )
            _refuse_ids_as_responses(name, part, extras.cluster_by)
        kept, left_out = choose_rows(part, tables, extras.missing)
        notes += [f"Part {name!r}: {note}" for note in left_out]
        parts.append(part if kept is None else part.take(kept))
        if own is not None:
            ids.append(own if kept is None else own[kept])
    return parts, ids or None, notes


def ids_of(name: str, rows: Rows, cluster_by: Any, data: Any = None) -> pd.DataFrame:
    """Return the ids of one part's rows: from its own table if they are there, or from `data`."""
    table = pd.DataFrame(index=rows.labels) if rows.own_table is None else rows.own_table
    if (
        isinstance(cluster_by, list)
        and all(isinstance(one, str) for one in cluster_by)
        and cluster_by
        and (ids := matching.named_ids(table, cluster_by)) is not None
    ):
        return ids  # however few the rows are, names that the table has are no ids themselves
    if (names := id_names(cluster_by, len(rows))) is None:
        if np.ndim(cluster_by) and len(cluster_by) not in (len(rows), rows.n_given):
            raise InputError(
                f"cluster_by has {counted(len(cluster_by), 'value')}, and the part {name!r} has "
                f"{counted(len(rows), 'row')}. Pass the name of an id that each part's table holds."
            )
        return id_columns(cluster_by, "cluster_by", rows, None)
    if (ids := matching.named_ids(table, names)) is not None:
        return ids
    if data is not None and len(data) >= len(rows):
        # The labels of a longer table can fit by chance, as 0, 1, 2 and so on do.
        table = rows.outside_table(data, "data")
        is_own = len(data) in (len(rows), rows.n_given)
        is_own = is_own or bool(rows.order_check and rows.order_check(table))
        if is_own and (ids := matching.named_ids(table, names)) is not None:
            return ids
    raise InputError(
        f"The parts cannot be matched by unit: the table of {name!r} lacks {listing(names)}. Give "
        "it the id as a column or as its index, or pass the table that it was cut from as data=."
    )


def _refuse_ids_as_responses(name: str, part: Source, cluster_by: Any) -> None:
    names = id_names(cluster_by, len(part.observations.rows)) or []
    if twice := [one for one in response_variables(part.adapter) if one in names]:
        raise InputError(
            f"cluster_by uses {listing(twice)}, which the part {name!r} explains as a response. "
            "Make it the index of that part's table."
        )


def _match(parts: dict[str, Source], ids: list[pd.DataFrame] | None) -> Match:
    rows = {name: part.observations.rows for name, part in parts.items()}
    match = (
        matching.match_rows(rows) if ids is None else matching.match_units([*rows.values()], ids)
    )
    if alone := matching.isolated(match.places):
        number = alone[-1]
        own, other = (match.rows.labels[match.places[j][:1]] for j in (number, number - 1))
        raise InputError(
            f"The parts cannot be matched by unit: no {'index label' if ids is None else 'id'} of "
            f"{[*parts][number]!r} (first: {listing(own)}) is in another part (first: "
            f"{listing(other)}). Give them the same ids, of one type, as index or as cluster_by."
        )
    return match


def _observations(match: Match, parts: Sequence[Source]) -> Observations:
    """Their response is a digest of each part's, by which two fits' data can be told apart."""
    rows, digests = match.rows, []
    for part, places in zip(parts, match.places, strict=True):
        values = np.nan_to_num(np.asarray(part.observations.response), posinf=0, neginf=0)
        values = values.reshape(len(places), -1)
        digests.append(
            np.bincount(places, values @ np.sqrt(1 + np.arange(values.shape[1])), len(rows))
        )
    if not isinstance(rows, matching.MergedRows) and rows.frame is not None:
        rows = replace(rows, order_check=partial(is_unshuffled, rows.frame))
    strata = None if match.ids is None else codes_of(match.ids)  # a unit is one observation
    return Observations(rows, np.ones((len(rows), 1)), np.column_stack(digests), strata=strata)


def _inherited_groups(source: Source, parts: Sequence[Source], match: Match) -> pd.Series:
    """Carry the groups of a part's clustered fit over to the matched rows."""
    number = source.leader
    given = source.factors[number].observations.rows
    codes = pd.factorize(np.asarray(source.factors[number].cov_groups))[0]
    codes = codes[_kept(parts[number].observations.rows, given)]
    units = np.arange(len(match.rows)) if match.ids is None else codes_of(match.ids)
    own, of_unit = units[match.places[number]], np.full(units.max() + 1, -1)
    of_unit[own] = codes
    if (of_unit < 0).any() or (of_unit[own] != codes).any():
        raise InputError(
            "One part was fitted with clustered errors, whose groups do not give each unit of "
            "the Joint one group. Pass cov_groups=, or cov_type='hessian'."
        )
    return pd.Series(of_unit[units], match.rows.labels)


def _kept(taken: Rows, given: Rows) -> Mask:
    return (
        np.ones(len(given), dtype=bool) if taken is given or not taken.parent else taken.parent[1]
    )


def _with_parts(whole: Sample, names: Sequence[str], parts: Sequence[Sample]) -> Sample:
    components = [part.encoding.components[0] for part in parts]
    for name, one in zip(names, components, strict=True):
        if one.adapter.design.constraints is not None and one.basis.aliases:
            raise UnsupportedModelError(
                f"The constrained part {name!r} has columns that are combinations of others. Use "
                "a formula of full rank, such as with C(g, Sum)."
            )
    adapter = JointAdapter.of(
        names, [one.adapter for one in components], [one.basis for one in components]
    )
    faults = {one[:2]: one for sample in (*parts, whole) for one in sample.untidy}
    whole = replace(
        whole,
        source=replace(whole.source, adapter=adapter),
        encoding=Encoding((Component(adapter, whole.encoding.components[0].basis),)),
        factors=tuple(parts),
        untidy=tuple(faults.values()),
    )
    block = whole.with_factors(whole.block, [part.block for part in parts])
    assert block.present is not None
    counts = block.present.sum(axis=1).tolist()
    notes = tuple(
        f"The part {name!r} has {counted(part.block.n_rows, 'row')}, with responses of "
        f"{count:,} of the {counted(block.n_units, 'unit')}."
        for name, part, count in zip(names, parts, counts, strict=True)
        if count < block.n_units or part.block.n_rows != block.n_rows
    )
    return _without_blanks(replace(whole, block=block, notes=whole.notes + notes))


def _without_blanks(sample: Sample) -> Sample:
    """Give no weight to units whose only rows have no answers, unless their class is known."""
    block, sampling = sample.block, sample.sampling
    assert block.present is not None
    counts = np.asarray(block.present.any(axis=0))
    if sample.known_labels is not None:
        counts |= sample.known_labels >= 0
    if (counts := sample.grouping.whole_nests(counts)).all():
        return sample
    copies = unit_copies(block, sampling)
    weights: Floats = copies * counts
    if sampling is not None:
        sampling = with_mean_one(sampling, weights, block)
        weights = weights * sampling
    return replace(
        sample,
        block=replace(block, unit_weights=weights),
        sampling=sampling,
        blank_rows=float(block.units_to_rows(copies * ~counts).sum()),
        notes=(
            *sample.notes,
            f"Not counted: {counted((~counts).sum(), 'unit')} without any answer.",
        ),
    )


def part_sample(whole: Sample, number: int) -> tuple[Sample, Indices]:
    """Return a part's sample with the whole's membership and weights, and its units' numbers."""
    part, membership, units = whole.factors[number], whole.membership, whole.units_of(number)
    block = part.block.with_units_of(whole.block, units)
    if part.block.unit_weights is not None:  # zero where the part has no answers
        block = replace(block, unit_weights=block.weigh_units(part.block.unit_weights))
    if membership.table is not None:
        membership = replace(membership, table=membership.table.iloc[units].reset_index(drop=True))
    outside = whole.outside
    return replace(
        part,
        block=block,
        membership=membership,
        sampling=None if whole.sampling is None else whole.sampling[units],
        outside=None if outside is None else outside.iloc[part.joint_rows].reset_index(drop=True),
        survey=whole.survey,
    ), units
