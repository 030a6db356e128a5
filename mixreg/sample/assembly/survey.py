"""The survey design, read from `cov_strata`, `cov_groups` and `cov_fpc`."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping, codes_of
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.errors import InputError
from mixreg.inference.variance.survey import SurveyDesign
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows

Tables = dict[str, pd.DataFrame]


def population_column(value: Any, rows: Rows, outside: pd.DataFrame | None) -> pd.DataFrame:
    """Return `cov_fpc` as a table of one column."""
    if isinstance(value, Real):
        return pd.DataFrame({"cov_fpc": np.full(len(rows), float(value))})
    return pd.DataFrame({"cov_fpc": as_floats(rows.values(value, "cov_fpc", outside), "cov_fpc")})


def read_design(
    source: Source, tables: Tables, kept: Mask | None, grouping: Grouping
) -> SurveyDesign:
    """`source` and `tables` have all rows, and `grouping` only those that are `kept`.

    A primary unit that was drawn counts even if none of its rows is used: how many fall into a
    subpopulation is itself random.
    """
    n_rows = len(source.observations.rows)
    used = np.arange(n_rows) if kept is None else np.flatnonzero(kept)
    ids = tables.get("cov_strata")
    of_row = np.zeros(n_rows, dtype=np.intp) if ids is None else codes_of(ids)
    primary, copies = _primary_units(source, tables)
    nested = codes_of(pd.DataFrame({0: of_row, 1: primary}).where(lambda codes: codes >= 0))
    in_sample = (nested >= 0) & (copies > 0)
    firsts = np.flatnonzero(in_sample)[np.unique(nested[in_sample], return_index=True)[1]]

    def per_unit(codes: Indices, name: str) -> tuple[Indices, Indices]:
        remedy = f"{name} must keep it whole: give all its rows one value"
        return pd.factorize(grouping.per_unit(pd.Series(codes[used]), name, remedy).to_numpy())

    strata, present = per_unit(of_row, "cov_strata")
    groups = per_unit(nested, "cov_groups")[0] if "cov_groups" in tables else None
    sizes = np.bincount(of_row[firsts], copies[firsts])[present].astype(np.intp)
    names = None
    if ids is not None:
        first_rows = used[grouping.first_rows][np.unique(strata, return_index=True)[1]]
        labels = ids.iloc[first_rows].itertuples(index=False, name=None)
        names = pd.Series([one[0] if len(one) == 1 else one for one in labels], dtype=object)
    fractions: Floats = np.zeros(len(sizes))
    if "cov_fpc" in tables:
        counts = tables["cov_fpc"]["cov_fpc"].iloc[used].groupby(strata[grouping.unit_of_row])
        fractions = _fractions(sizes, counts.min().to_numpy(), counts.max().to_numpy(), names)
    _require_variance(sizes, fractions, names)
    return SurveyDesign(strata, groups, sizes, fractions)


def _primary_units(source: Source, tables: Tables) -> tuple[Indices, Floats]:
    """Return each row's primary unit within its stratum, and how many that one stands for."""
    observations = source.observations
    copies = np.ones(len(observations.rows))
    if "freq_weights" in tables:
        copies = tables["freq_weights"]["freq_weights"].fillna(1.0).to_numpy()
    if observations.copies is not None:  # within a cluster, these repeat a row and not the unit
        own = observations.copies
        copies = copies * (own > 0 if "cluster_by" in tables else own)
    if "cov_groups" in tables:
        return codes_of(tables["cov_groups"]), 1.0 * (copies > 0)
    if (broken := abs(copies - np.rint(copies)) > 1e-9 * copies).any():
        raise InputError(
            "Survey errors count a frequency weight as that many primary units, so it must be a "
            f"whole number, not {copies[broken][0]:g}. Pass the survey's weights as sample_weights."
        )
    if "cluster_by" in tables:
        return codes_of(tables["cluster_by"]), np.rint(copies)
    ids = np.arange(len(copies)) if observations.strata is None else observations.strata
    return pd.factorize(ids)[0], np.rint(copies)


def _where(names: pd.Series | None, chosen: Mask) -> str:
    if names is None:
        return "the sample"
    return f"{'stratum' if chosen.sum() == 1 else 'strata'} {listing(names[chosen], 5)}"


def _fractions(sizes: Indices, least: Floats, most: Floats, names: pd.Series | None) -> Floats:
    meaning = "It is the number of primary units in the population of each stratum of cov_strata"
    if (varies := least != most).any():
        raise InputError(
            f"cov_fpc varies within {_where(names, varies)}. {meaning}, so give each one value."
        )
    if (short := least < sizes).any():
        first = np.arange(len(sizes)) == short.argmax()
        raise InputError(
            f"cov_fpc is {least[first][0]:g} in {_where(names, first)}, which has "
            f"{counted(sizes[first][0], 'primary unit')}. {meaning}, and not a sampling fraction. "
            "Give that number, and name the primary units with cov_groups."
        )
    return sizes / least


def _require_variance(sizes: Indices, fractions: Floats, names: pd.Series | None) -> None:
    if (fractions == 1).all():
        raise InputError(
            "cov_fpc says that every primary unit of the population was drawn, so there is no "
            "sampling error. Leave cov_fpc out for errors that generalise beyond this population."
        )
    if (lonely := (sizes == 1) & (fractions < 1)).any():
        remedy = (
            "Use smaller cov_groups."
            if names is None
            else "Merge it with a similar stratum in cov_strata, or if that unit was certain to be "
            "drawn, give it a cov_fpc of 1. For a subpopulation, keep all rows and give the others "
            "sample_weights of zero."
        )
        raise InputError(
            f"There is only one primary unit in {_where(names, lonely)}, and a variance needs "
            f"two. {remedy}"
        )
