"""Outside variables by class."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.grouping import id_names
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import DataWarning, InputError, callers_level
from mixreg.fitting.record import Record
from mixreg.inference import p_values
from mixreg.inference.class_means import METHODS, class_means, equality_test
from mixreg.inference.delta import interval
from mixreg.results.class_names import named
from mixreg.results.tidy import tidy
from mixreg.results.without_errors import warn_if_lasso
from mixreg.results.writable import writable
from mixreg.sample.counterfactual import RawColumns
from mixreg.sample.sample import Sample
from mixreg.tables import text
from mixreg.tables.frames import as_floats, index_in_order, plain

MOST_LEVELS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The means of outside variables in each class. A factor has a share for each level.

    Attributes
    ----------
    table : DataFrame
        For each variable and class: `estimate`, `std_err`, and the 95% limits `lower` and `upper`.
        Those of a share, or of a variable that is 0 or 1, are made on the logit scale.
    tests : DataFrame
        For each column, the Wald test that all classes are alike: `chi2`, `df` and `p_value`,
        with the `n_units` that have a value. For a survey, `p_value` is from the adjusted F test.
    """

    table: pd.DataFrame
    tests: pd.DataFrame

    @property
    def means(self) -> pd.DataFrame:
        """The estimates, with variables down and classes across."""
        variables, classes = self.table.index.levels
        values = self.table["estimate"].to_numpy().reshape(len(variables), len(classes))
        return writable(pd.DataFrame(values, variables, classes))

    def __repr__(self) -> str:
        return f"{self.table!r}\n\nTests that all classes are alike:\n{self.tests!r}"


def profile(record: Record, columns: Any, method: str, data: Any = None) -> Profile:
    sample, method = record.sample, arguments.choice("method", method, METHODS)
    given = _unit_columns(sample, columns, data)
    if method == "bch" and record.mixture.latent > 1:
        _warn_of_model_variables(sample, list(given))
    encoded = {name: _encode(name, column) for name, column in given.items()}
    warn_if_lasso(record)
    results = class_means([values for _, values in encoded.values()], method, record.influence())
    keys = [
        (one, k) for names, _ in encoded.values() for one in names for k in record.naming.classes
    ]
    value = np.concatenate([means.ravel() for means, _ in results])
    bse = np.sqrt(np.concatenate([np.diag(covariance) for _, covariance in results]))
    table = tidy(value, bse, index_in_order(keys, ["variable", "class"]), record.df)
    is_share = [_is_indicator(line) for _, values in encoded.values() for line in values]
    shares = np.repeat(is_share, record.mixture.latent)
    table.loc[shares, ["lower", "upper"]] = interval(value, bse, 0.05, 0, 1, df=record.df)[shares]
    tests = pd.DataFrame(
        [equality_test(*result) for result in results],
        pd.Index(list(given), name="variable"),
        ["chi2", "df"],
    )
    tests["p_value"] = p_values.joint(tests["chi2"], tests["df"], record.df)
    tests["n_units"] = [
        sample.block.weigh_units(column.notna().to_numpy()).sum() for column in given.values()
    ]
    return Profile(writable(named(record, table.drop(columns=["z", "p_value"]))), writable(tests))


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _unit_columns(sample: Sample, columns: Any, data: Any) -> dict[Any, pd.Series]:
    """Return one value for each unit, from names, a vector or a table."""
    rows, grouping, members = sample.observations.rows, sample.grouping, sample.membership.table
    columns = list(columns) if isinstance(columns, pd.Index) else columns
    if isinstance(columns, pd.Series):
        columns = columns.to_frame("value" if columns.name is None else columns.name)
    names = id_names(columns, len(rows))
    if data is not None and names is None:
        raise InputError("With data=, columns must be the names of its columns, not their values.")
    if names is not None:
        table = pd.DataFrame(index=pd.RangeIndex(len(rows)))
        outside = pd.DataFrame() if data is None else _for_rows(data, "data", sample)
        for name in names:
            if name in outside.columns:
                table[name] = rows.columns([name], "columns", outside)[name]
            elif members is not None and name in members.columns:
                table[name] = members[name].iloc[grouping.unit_of_row].reset_index(drop=True)
            else:
                table[name] = rows.columns([name], "columns", sample.outside)[name]
    elif isinstance(columns, list | tuple | np.ndarray) and np.ndim(columns) == 1:
        table = rows.values(columns, "columns").to_frame("value")
    else:
        table = _for_rows(columns, "columns", sample)
    if table.empty or table.columns.has_duplicates:
        raise InputError("columns must hold at least one variable, and each name only once.")
    remedy = "profile one value for it, such as its mean or its first"
    return {
        name: grouping.per_unit(_filled(column, sample), f"The column {name!r}", remedy)
        for name, column in table.items()
    }


def _for_rows(table: Any, argument: str, sample: Sample) -> pd.DataFrame:
    if _is_by_unit(table, sample):
        return table.reindex(sample.grouping.unit_index).iloc[sample.grouping.unit_of_row]
    return sample.observations.rows.outside_table(table, argument)


def _filled(column: pd.Series, sample: Sample) -> pd.Series:
    """Give the gaps in a unit a value from its other rows, as for an outcome at the last wave."""
    units, present = sample.grouping.unit_of_row, column.notna().to_numpy()
    if sample.grouping.unit_starts is None or present.all():
        return column
    donors = np.full(units.max() + 1, -1)
    donors[units[present]] = np.flatnonzero(present)
    return column.iloc[
        np.where(present | (donors[units] < 0), np.arange(len(units)), donors[units])
    ]


def _is_by_unit(table: Any, sample: Sample) -> bool:
    """Say whether a table is indexed like `unit_posterior`, where that has ids of its own."""
    ids = sample.grouping.unit_index
    if not isinstance(table, pd.DataFrame) or sample.grouping.unit_ids is None:
        return False
    return table.index.names == ids.names and table.index.is_unique and ids.isin(table.index).all()


def _encode(name: Any, column: pd.Series) -> tuple[list[Any], Floats]:
    """Return a number, or an indicator for each level, shaped (columns, units). Gaps are NaN."""
    present = plain(column.dropna())
    if present.nunique() < 2:
        raise InputError(f"The column {name!r} has fewer than two values. Leave it out.")
    if present.dtype.kind != "O":
        values = as_floats(column, f"The column {name!r}")
        if np.isinf(values).any():
            raise InputError(f"The column {name!r} has infinite values. Make them missing.")
        return [name], values[None]
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"The column {name!r} is a factor with {len(levels):,} levels, and at most "
            f"{MOST_LEVELS} are allowed. Merge levels, or convert it if it holds numbers as text."
        )
    text.warn(text.of_labels(f"The column {name!r}", column))
    indicators = np.where(codes < 0, np.nan, codes == np.arange(len(levels))[:, None])
    return [f"{name} = {level}" for level in levels], indicators


def _warn_of_model_variables(sample: Sample, names: list[Any]) -> None:
    response = sample.adapter.design.response_encoder
    own = [*RawColumns(sample).names, *(response.variables if response else ())]
    if inside := [name for name in names if name in own]:
        warnings.warn(
            f"The model itself uses {listing(inside)}, but the BCH correction assumes a variable "
            "that is unrelated to the model's within each class. Use method='posterior' for it.",
            DataWarning,
            stacklevel=callers_level(),
        )
