"""Outside variables by class."""

import re
import warnings
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import DataWarning, InputError, callers_level
from mixreg.fitting.equation_text import EquationReader, describe
from mixreg.fitting.record import Record
from mixreg.inference import p_values
from mixreg.inference.class_means import METHODS, class_means, equality_test
from mixreg.inference.variance.delta import interval
from mixreg.results.class_names import named
from mixreg.results.tidy import tidy
from mixreg.results.without_errors import warn_if_lasso
from mixreg.results.writable import writable
from mixreg.sample.newdata.counterfactual import RawColumns
from mixreg.sample.sample import Sample
from mixreg.sample.unit_columns import unit_columns
from mixreg.tables import text
from mixreg.tables.frames import as_floats, index_in_order, plain

if TYPE_CHECKING:
    from mixreg.results.hypotheses import ZTests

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
    _covariance: Floats | None = None  # of the rows of `table`; older pickles lack it
    _df: float = np.inf

    @property
    def _matrix(self) -> Floats:
        if self._covariance is None:
            raise InputError("An older release made this profile. Call fit.profile() again.")
        return self._covariance

    @property
    def means(self) -> pd.DataFrame:
        """The estimates, with variables down and classes across."""
        variables, classes = self.table.index.levels
        values = self.table["estimate"].to_numpy().reshape(len(variables), len(classes))
        return writable(pd.DataFrame(values, variables, classes))

    @property
    def contrasts(self) -> pd.DataFrame:
        """The difference between each two classes, with tests that ignore how many there are."""
        variables, classes = self.table.index.levels
        pairs = list(combinations(range(len(classes)), 2))
        keys = [(one, f"{classes[j]} - {classes[k]}") for one in variables for j, k in pairs]
        places = np.arange(len(self.table)).reshape(len(variables), -1)
        a, b = (places[:, [pair[side] for pair in pairs]].ravel() for side in (0, 1))
        value, matrix = self.table["estimate"].to_numpy(), self._matrix
        bse = np.sqrt(abs(matrix[a, a] + matrix[b, b] - 2 * matrix[a, b]))
        index = index_in_order(keys, ["variable", "contrast"])
        return writable(tidy(value[a] - value[b], bse, index, self._df))

    def t_test(self, r_matrix: Any) -> "ZTests":
        """Test contrasts of the means, written as for `MixtureResults.t_test`.

        The names are like ``c1.age``, and ``c1.sex[female]`` for the share of a level.
        """
        from mixreg.results.hypotheses import ZTests

        variables, classes = self.table.index.levels
        terms = [re.sub(r" = (.*)", r"[\1]", str(one)) for one in variables]
        names = [f"c{k + 1}.{term}" for term in terms for k in range(len(classes))]
        matrix, null, _ = EquationReader(names).read(r_matrix)
        texts = [describe(*pair, names) for pair in zip(matrix, null, strict=True)]
        unknown = matrix[:, np.isnan(np.diag(self._matrix))].any(axis=1)
        covariance = matrix @ np.nan_to_num(self._matrix) @ matrix.T
        covariance[unknown] = covariance[:, unknown] = np.nan
        return ZTests(matrix @ self.table["estimate"].to_numpy(), covariance, null, texts, self._df)

    def __repr__(self) -> str:
        return f"{self.table!r}\n\nTests that all classes are alike:\n{self.tests!r}"


def profile(record: Record, columns: Any, method: str, data: Any = None) -> Profile:
    sample, method = record.sample, arguments.choice("method", method, METHODS)
    remedy = "profile one value for it, such as its mean or its first"
    given = unit_columns(sample, columns, data, "columns", remedy)
    if method == "bch" and record.mixture.latent > 1:
        _warn_of_model_variables(sample, list(given))
    encoded = {name: _encode(name, column) for name, column in given.items()}
    warn_if_lasso(record)
    variables = [values for _, values in encoded.values()]
    found, matrix = class_means(variables, method, record.influence())
    spans = [slice(*pair) for pair in pairwise(np.cumsum([0, *(one.size for one in found)]))]
    results = [(means, matrix[span, span]) for means, span in zip(found, spans, strict=True)]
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
    table = named(record, table.drop(columns=["z", "p_value"]))
    return Profile(writable(table), writable(tests), matrix, record.df)


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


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
    own = []
    for model in (sample, *sample.factors):
        response = model.adapter.design.response_encoder
        own += [*RawColumns(model).names, *(response.variables if response else ())]
    if inside := [name for name in names if name in own]:
        warnings.warn(
            f"The model itself uses {listing(inside)}, but the BCH correction assumes a variable "
            "that is unrelated to the model's within each class. Use method='posterior' for it.",
            DataWarning,
            stacklevel=callers_level(),
        )
