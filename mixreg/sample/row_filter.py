"""Which rows are used, and whether their numbers can be."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import codes_of, touched
from mixreg.arguments import counted, listing
from mixreg.arrays import Mask
from mixreg.errors import InputError
from mixreg.families.fixed_effects.base import GroupIntercepts
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows, refuse

WEIGHTS = ("freq_weights", "sample_weights")


@dataclass(frozen=True)
class LeftOut:
    """Counts of what was not used. Those of separate units add with `+`."""

    weightless_rows: int = 0
    uniform_sets: int = 0
    uniform_rows: int = 0
    lacking_rows: int = 0
    lacking_units: int = 0
    absorbed_groups: int = 0
    absorbed_rows: int = 0

    def __add__(self, other: "LeftOut") -> "LeftOut":
        return LeftOut(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.weightless_rows:
            notes.append(f"Left out: {counted(self.weightless_rows, 'row')} of weight zero.")
        if self.uniform_rows:
            notes.append(
                f"Left out: {counted(self.uniform_sets, 'choice set')} "
                f"({counted(self.uniform_rows, 'row')}) in which the response does not vary."
            )
        if self.absorbed_rows:
            notes.append(
                f"Left out: {counted(self.absorbed_groups, 'group')} "
                f"({counted(self.absorbed_rows, 'row')}) that an intercept fits exactly, with one "
                "row or no count above zero."
            )
        if self.lacking_rows:
            whole = f" ({counted(self.lacking_units, 'whole unit')})" if self.lacking_units else ""
            rows = counted(self.lacking_rows, "row")
            notes.append(f"Left out for missing values: {rows}{whole}.")
        return tuple(notes)


def weight_column(
    value: Any, name: str, rows: Rows, outside: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return one of `WEIGHTS` as a table of one column."""
    weights = as_floats(rows.values(value, name, outside), name)
    refuse((weights < 0) | np.isinf(weights), rows, f"{name} is negative or infinite", weights)
    return pd.DataFrame({name: weights})


def choose_rows(
    source: Source, tables: dict[str, pd.DataFrame], missing: str
) -> tuple[Mask | None, tuple[str, ...]]:
    """Return the rows to use, or None for all, and notes on the others."""
    observations = source.observations
    if not tables and observations.strata is None and observations.copies is None:
        return None, ()
    kept, left_out = sift_rows(source, tables, missing)
    if not kept.any():
        raise InputError(f"No rows are left to fit. {' '.join(left_out.notes)} Check the data.")
    return (None if kept.all() else kept), left_out.notes


def sift_rows(
    source: Source, tables: dict[str, pd.DataFrame], missing: str
) -> tuple[Mask, LeftOut]:
    """Return the rows to use, which may be none, and counts of the others."""
    observations = source.observations
    kept, left_out = np.ones(len(observations.rows), dtype=bool), LeftOut()
    strata = None
    if observations.strata is not None:
        strata = pd.factorize(observations.strata)[0]
        tables = tables | {"groups": pd.DataFrame({"groups": observations.strata})}
    units = codes_of(tables["cluster_by"]) if "cluster_by" in tables else strata
    if observations.copies is not None:
        kept &= observations.copies != 0
    for weights in (tables[name][name].to_numpy() for name in WEIGHTS if name in tables):
        # A zero among other weights of its unit stays, to be refused like any that differs.
        in_use = weights > 0 if units is None else touched(units, kept & (weights > 0))
        kept &= (weights != 0) | in_use
    left_out += LeftOut(weightless_rows=int((~kept).sum()))
    if strata is not None and source.adapter.conditional:
        shares = np.bincount(strata + 1, observations.response) / np.bincount(strata + 1).clip(1)
        uniform = np.isin(shares[strata + 1], [0, 1]) & (strata >= 0)
        if uniform.any():
            kept &= ~uniform
            n_sets = len(np.unique(strata[uniform]))
            left_out += LeftOut(uniform_sets=n_sets, uniform_rows=int(uniform.sum()))
    if strata is not None and isinstance(family := source.adapter.family, GroupIntercepts):
        assert observations.response is not None
        sizes = np.bincount(strata + 1, kept).astype(float)
        totals = np.bincount(strata + 1, abs(observations.response)).astype(float)
        absorbed = ~family.informative(sizes, totals)[strata + 1] & (strata >= 0) & kept
        kept &= ~absorbed
        n_groups = len(np.unique(strata[absorbed]))
        left_out += LeftOut(absorbed_groups=n_groups, absorbed_rows=int(absorbed.sum()))

    lacking = np.zeros_like(kept)
    for argument, table in tables.items():
        for name, column in table.items():
            gaps = column.isna().to_numpy() & kept
            if gaps.any() and missing == "raise":
                where = argument if name == argument else f"{name!r} in {argument}"
                raise InputError(
                    f"{where} is missing in {counted(gaps.sum(), 'row')} that the model uses "
                    f"(first: {listing(observations.rows.labels[gaps][:1])}). Fill the gaps, or "
                    "pass missing='drop' to leave those units out."
                )
            lacking |= gaps
    if lacking.any():
        for codes in (strata, units):
            lacking = lacking if codes is None else touched(codes, lacking) & kept
        n_units = 0 if units is None else len(np.unique(units[lacking & (units >= 0)]))
        left_out += LeftOut(lacking_rows=int(lacking.sum()), lacking_units=n_units)
        kept &= ~lacking
    return kept, left_out


def check_values(source: Source) -> None:
    """Refuse numbers that no likelihood can use."""
    for model in source.models:
        _check_model(model)


def _check_model(model: Source) -> None:
    observations, design = model.required, model.adapter.design
    rows = observations.rows
    named = {
        f"The response {design.response_name!r}": observations.response,
        "The offset or exposure": observations.offset,
        "A weight or a number of trials": observations.size,
        "A frequency weight": observations.copies,
        "A column of the model": observations.extra,
    }
    if not np.isfinite(observations.exog.sum()):
        columns = zip(design.columns, observations.exog.T, strict=True)
        named |= {f"The column {name!r}": values for name, values in columns}
    for what, values in named.items():
        if values is not None and not np.isfinite(values.sum()):
            values = values.reshape(len(rows), -1).sum(axis=1)
            refuse(~np.isfinite(values), rows, f"{what} is missing or infinite", values)
    if observations.size is not None:
        what = "A weight or a number of trials is zero or negative"
        refuse(observations.size <= 0, rows, what, observations.size)
    if observations.copies is not None:
        refuse(observations.copies < 0, rows, "A frequency weight is negative", observations.copies)
