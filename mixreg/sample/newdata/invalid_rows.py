"""New rows that a fit cannot predict: found, and then named in the error or left out."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations
from mixreg.adapters.grouping import touched
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.conditioning import refuse_unreachable
from mixreg.errors import InputError
from mixreg.sample.newdata import new_rows
from mixreg.sample.newdata.new_rows import Placed
from mixreg.sample.row_filter import check_values
from mixreg.sample.sample import Sample
from mixreg.tables.rows import Rows

CHOICES = ("raise", "nan")

#: Raises an `InputError` if any of the rows at these positions is invalid.
Check = Callable[[Indices], Any]


class _Located(InputError):
    """A fault that comes with some of the rows at fault, which spares the search for them."""

    def __init__(self, message: str, rows: Mask) -> None:
        super().__init__(message)
        self.rows = rows


def place(
    sample: Sample,
    rows: Rows,
    given: Mapping[str, Any],
    ids: pd.DataFrame | None,
    with_response: bool,
    invalid: str | None = None,
    continues: bool = False,
) -> Placed | None:
    """As `new_rows.place`. `invalid` is None for a caller that does not offer that choice."""
    try:
        return new_rows.place(sample, rows, given, ids, with_response, continues)
    except InputError as caught:
        error = caught
    arrays = {
        name: rows.values(value, name).to_numpy()
        for name, value in given.items()
        if np.ndim(value) > 0 and name in sample.source.needs
    }

    def of(some: Indices) -> tuple[Rows, dict[str, Any]]:
        return _subset(rows, some), {**given, **{k: v[some] for k, v in arrays.items()}}

    def check(some: Indices) -> None:
        part, own = of(some)
        source = new_rows.read(sample, part, own, with_response or sample.layout.varying_counts)
        new_rows.membership_rows(sample, part)
        complete = np.all([model.required.complete() for model in source.models], axis=0)
        try:
            check_values(source.take(complete))
        except InputError as error:
            infinite = np.any([_has_infinity(model.observations) for model in source.models], 0)
            raise _Located(str(error), infinite & complete) from error
        source = source.take(complete)
        # There only differences within a set or a group count.
        if not (sample.adapter.conditional or sample.adapter.family.absorbs_intercepts):
            for component, model in zip(sample.encoding.components, source.models, strict=True):
                columns = component.adapter.design.columns
                refuse_unreachable(component.basis, model.observations.exog, columns)

    encoders = [one.adapter.design.encoder for one in sample.encoding.components]
    kept = _valid(rows, check, [*encoders, sample.membership.encoder], error, invalid)
    if sample.adapter.conditional:  # a choice set that lacks an alternative is another one
        kept = ~touched(pd.factorize(rows.values(given["groups"], "groups"))[0], ~kept)
    if not kept.any():
        return None
    some = np.flatnonzero(kept)
    placed = new_rows.place(
        sample, *of(some), None if ids is None else ids.iloc[some], with_response, continues
    )
    if placed is None:
        return None
    kept[some] = True if placed.kept is None else placed.kept
    return replace(placed, index=rows.labels, kept=kept)


def membership_rows(sample: Sample, rows: Rows, invalid: str) -> Floats | None:
    """As `new_rows.membership_rows`."""

    def build(some: Indices) -> Floats | None:
        return new_rows.membership_rows(sample, _subset(rows, some))

    try:
        return new_rows.membership_rows(sample, rows)
    except InputError as caught:
        error = caught
    kept = _valid(rows, build, [sample.membership.encoder], error, invalid)
    matrix = np.full((len(rows), len(sample.membership.columns)), np.nan)
    matrix[kept] = build(np.flatnonzero(kept))
    return matrix


def _has_infinity(observations: Observations) -> Mask:
    parts = (observations.exog, observations.offset, observations.extra)
    values = np.column_stack([part for part in parts if part is not None])
    return np.asarray(np.isinf(values).any(axis=1))


def _subset(rows: Rows, some: Indices) -> Rows:
    assert rows.frame is not None
    return Rows.of_frame(rows.frame.iloc[some], rows.labelled)


def _valid(
    rows: Rows, check: Check, encoders: list[Any], error: InputError, invalid: str | None
) -> Mask:
    """Return the valid rows if the others are to be NaN, and otherwise raise."""
    assert rows.frame is not None
    valid = np.ones(len(rows), dtype=bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the rows that remain are read once more
        if _fault(check, np.arange(0)) is not None:  # no row is to blame
            raise error
        if invalid != "nan":
            for position, fault in _faults(check, np.arange(len(rows))):
                label = listing(rows.labels[[position]])
                option = " Or pass invalid='nan' to get NaN for such rows." if invalid else ""
                message = f"The new row {label} cannot be predicted. {fault}{option}"
                raise InputError(message) from error
            raise error
        # Unseen levels can be many, and need no search.
        for encoder in encoders:
            for name, levels in getattr(encoder, "levels", {}).items():
                valid &= rows.frame[name].astype(object).isin(levels).to_numpy()
        some = np.flatnonzero(valid)
        if isinstance(located := _fault(check, some), _Located):
            valid[some[located.rows]] = False
        valid[[position for position, _ in _faults(check, np.flatnonzero(valid))]] = False
    return valid


def _fault(check: Check, some: Indices) -> InputError | None:
    try:
        check(some)
    except InputError as error:
        return error
    return None


def _faults(check: Check, some: Indices) -> Iterator[tuple[int, InputError]]:
    """Find the invalid rows by halving, since a formula's code does not say which it refuses."""
    if (fault := _fault(check, some)) is None:
        return
    if len(some) == 1:
        yield int(some[0]), fault
        return
    for half in np.array_split(some, 2):
        yield from _faults(check, half)
