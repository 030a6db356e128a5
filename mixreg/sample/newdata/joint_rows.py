"""New rows of a `Joint`: one table for all parts, or a dict of tables by part."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg import arguments
from mixreg.adapters.base import Source
from mixreg.adapters.joint import JointAdapter
from mixreg.errors import InputError
from mixreg.sample.assembly.joint import ids_of
from mixreg.sample.newdata import new_rows
from mixreg.sample.sample import Sample
from mixreg.tables import matching
from mixreg.tables.matching import Match
from mixreg.tables.rows import Rows


def _names(sample: Sample) -> tuple[str, ...]:
    assert isinstance(sample.adapter, JointAdapter)
    return sample.adapter.names


def _by_number(sample: Sample, by_name: Mapping[str, Any], argument: str) -> dict[int, Any]:
    names = _names(sample)
    if unknown := [name for name in by_name if name not in names]:
        raise InputError(
            f"{argument} has the key {unknown[0]!r}, which is no part of the model. Choose from "
            f"{arguments.listing(names)}."
        )
    return {number: by_name[name] for number, name in enumerate(names) if name in by_name}


def _tables(sample: Sample, newdata: Any) -> dict[int, Any]:
    if isinstance(newdata, Mapping) and any(np.ndim(table) > 1 for table in newdata.values()):
        return _by_number(sample, newdata, "newdata")
    return dict.fromkeys(range(len(sample.factors)), newdata)


def tables_of(sample: Sample, newdata: Any) -> dict[int, Rows]:
    """Return the rows that each part is given, by its number."""
    tables = _tables(sample, newdata)
    rows = {key: new_rows.rows_of(one) for key, one in {id(t): t for t in tables.values()}.items()}
    return {number: rows[id(table)] for number, table in tables.items()}


def arrays_of(sample: Sample, given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Hand each offset, weight or grouping to the parts that have one, or as a dict says."""
    found: list[dict[str, Any]] = [{} for _ in sample.factors]
    for name, value in given.items():
        takers = [j for j, part in enumerate(sample.factors) if name in part.source.needs]
        if value is not None and not takers:
            raise InputError(f"{name}= was given, but no part of the model has any. Leave it out.")
        is_by_part = isinstance(value, Mapping)
        own = _by_number(sample, value, name) if is_by_part else dict.fromkeys(takers, value)
        for number, one in own.items():
            found[number][name] = one
    return found


def matched(
    sample: Sample,
    tables: dict[int, Rows],
    given: list[dict[str, Any]],
    cluster_by: Any,
    by_unit: bool,
) -> Match:
    """Match the new rows as the fitted ones were. One table needs its ids only if `by_unit`."""
    names, (first, *others) = _names(sample), tables.values()
    is_one = all(rows is first for rows in others)
    same_rows = Match(first, [np.arange(len(first))] * len(tables))
    if not sample.layout.clustered and cluster_by is not None:
        new_rows.cluster_ids(sample, first, cluster_by)  # refuses any
    if not sample.layout.clustered or (is_one and not by_unit):
        return same_rows if is_one else matching.match_rows({names[j]: tables[j] for j in tables})
    ids = []
    for number, rows in tables.items():
        key = sample.cluster_names if cluster_by is None else cluster_by
        if key is None and not sample.factors[number].layout.clustered:
            key = given[number].get("groups")
        if key is None:
            argument = "cluster_by" if sample.factors[number].layout.clustered else "groups"
            raise InputError(
                "The fit has one class for each cluster, so the new rows need their clusters too. "
                f"Pass {argument}=."
            )
        ids.append(ids_of(names[number], rows, key))
    if is_one:
        return same_rows._replace(ids=ids[0])
    if any(own.isna().any(axis=None) for own in ids):
        raise InputError("An id is missing in the new tables. Fill it, or leave those rows out.")
    return matching.match_units(
        [*tables.values()], [own.set_axis(ids[0].columns, axis=1) for own in ids]
    )


def source_of(sample: Sample, newdata: Any, given: Mapping[str, Any]) -> Source:
    """Return the same parts on other rows."""
    tables, arrays, names = _tables(sample, newdata), arrays_of(sample, given), _names(sample)
    if lacking := [name for number, name in enumerate(names) if number not in tables]:
        raise InputError(
            f"A fit needs rows of every part. Add {arguments.listing(lacking)} to newdata."
        )
    parts = tuple(
        new_rows.source_of(part, tables[number], arrays[number])
        for number, part in enumerate(sample.factors)
    )
    return replace(
        sample.source, observations=parts[0].observations, factors=parts, cov_groups=None
    )
