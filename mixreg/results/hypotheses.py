"""Tests of constraints on the parameters, and errors of functions of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.fitting.equation_text import EquationReader, describe, unknown
from mixreg.fitting.record import Record
from mixreg.inference.p_values import adjusted_f
from mixreg.inference.variance.delta import derive
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.wording import UNDETERMINED, limit_names, number
from mixreg.results.without_errors import refuse_lasso

# A correlation matrix with an eigenvalue below this is singular up to rounding.
SINGULAR = 1e-12


class ZTests(ContrastResults):
    """Estimates with z tests, or t tests if `df` is finite, under statsmodels' names.

    It has `effect`, `sd`, `tvalue`, `pvalue`, `conf_int`, `summary_frame` and `summary`, and the
    covariance matrix of the effects as `cov`.
    """

    _letter = "z"  # for older pickles

    def __init__(
        self, effect: Floats, cov: Floats, null: Any, names: Sequence[str], df: Any
    ) -> None:
        sd = np.sqrt(abs(np.diag(cov)))
        with np.errstate(all="ignore"):
            # What is fixed has no test. statsmodels gives one test as a scalar.
            z = np.where(sd > 0, (effect - null) / sd, np.nan).squeeze()
        self._letter = "z" if np.isinf(df).all() else "t"
        if self._letter == "z":
            super().__init__(effect=effect, statistic=z, sd=sd, distribution="norm")
        else:
            super().__init__(effect=effect, t=z, sd=sd, df_denom=df)
        self.c_names = list(names)
        self.cov = pd.DataFrame(cov, self.c_names, self.c_names)

    def summary_frame(self, xname: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each effect, with statsmodels' columns."""
        tests = np.ravel(self.tvalue), np.ravel(self.pvalue)
        values = np.column_stack([self.effect, self.sd, *tests, self.conf_int(alpha)])
        letter = self._letter
        columns = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
        return pd.DataFrame(values, self.c_names if xname is None else xname, columns)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the Wald interval of each effect."""
        return super().conf_int(arguments.level(alpha))

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str = "z tests") -> Summary:
        """Return the table, with ``as_text``, ``as_html`` and ``as_latex``."""
        frame = self.summary_frame(xname, alpha)
        header = ["", *frame.columns[:4], *limit_names(alpha)]
        rows = [
            [str(name), number(value), number(sd), f"{z:.2f}", f"{p:.3f}", *map(number, limits)]
            for name, value, sd, z, p, *limits in frame.itertuples()
        ]
        notes = [UNDETERMINED] if np.isnan(self.sd).any() else []
        title = f"{self._letter} tests" if title == "z tests" else title
        return Summary(title, [Table("", header, rows)], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    __str__ = __repr__


def t_test(record: Record, constraints: Any) -> ZTests:
    refuse_lasso(record, "t_test")
    return ZTests(*contrasts(record, constraints, jointly=False), record.df)


def wald_test(record: Record, constraints: Any) -> ContrastResults:
    refuse_lasso(record, "wald_test")
    params = record.params
    matrix, null = _independent(*EquationReader(list(params.index)).read(constraints)[:2])
    cov, statistic = _covariance(record, matrix), np.nan
    if np.isfinite(cov).all():
        sd = np.sqrt(abs(np.diag(cov)))
        if (
            len(null) > record.df
            or not sd.all()
            or np.linalg.eigvalsh(cov / sd / sd[:, None])[0] < SINGULAR
        ):
            raise InputError(
                f"The covariance of these {len(null)} constraints is singular, as when there are "
                "fewer cov_groups or design degrees of freedom than constraints, or the fit's own "
                "constraints settle one of them. Test fewer at a time."
            )
        z = (_effects(matrix, params) - null) / sd
        statistic = float(z @ np.linalg.solve(cov / sd / sd[:, None], z))
    if np.isfinite(record.df):
        f, denominator = adjusted_f(np.float64(statistic), len(null), record.df)
        return ContrastResults(F=f, df_num=len(null), df_denom=denominator)
    return ContrastResults(statistic=np.float64(statistic), df_denom=len(null), distribution="chi2")


def contrasts(
    record: Record, constraints: Any, jointly: bool
) -> tuple[Floats, Floats, Floats, list[str]]:
    """Return the effects, their covariance, their null values and their names."""
    params = record.params
    matrix, null, _ = EquationReader(list(params.index)).read(constraints)
    if jointly:
        wald_test(record, constraints)  # it refuses a singular covariance
        matrix, null = _independent(matrix, null)
    names = [describe(*pair, list(params.index)) for pair in zip(matrix, null, strict=True)]
    return _effects(matrix, params), _covariance(record, matrix), null, names


def delta(record: Record, func: Callable[[pd.Series], Any]) -> ZTests:
    refuse_lasso(record, "delta")
    estimate, naming = record.estimate, record.naming

    def evaluate(params: Floats) -> pd.Series:
        natural = replace(estimate, params=params).natural[naming.order]
        return apply(func, pd.Series(natural, naming.index))

    with np.errstate(all="ignore"):
        names = [str(name) for name in evaluate(estimate.params).index]
    found = derive(lambda params: evaluate(params).to_numpy(), estimate, record.covariance)
    return ZTests(found.value, found.covariance, 0.0, names, record.df)


def apply(func: Callable[[pd.Series], Any], params: pd.Series) -> pd.Series:
    """Return the values of the user's function of `params`, under their names."""
    if not callable(func):
        raise InputError(
            f"delta takes a function of params, such as lambda p: p['c1.x'] / p['c2.x'], not "
            f"{func!r}. For a linear constraint as text, use t_test."
        )
    try:
        return _as_values(func(params))
    except KeyError as error:
        key = error.args[0] if error.args else None
        raise InputError(f"The function failed: {unknown(key, list(params.index))}") from error


def _as_values(value: Any) -> pd.Series:
    try:
        if isinstance(value, Mapping | pd.Series):
            return pd.Series(value, dtype=float)
        if value is not None:
            values = np.atleast_1d(np.asarray(value, dtype=float))
            return pd.Series(values, [f"f{j + 1}" for j in range(len(values))])
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The function must return a number, or a list, dict or Series of numbers, not {value!r}."
    )


def _effects(matrix: Floats, params: pd.Series) -> Floats:
    used = matrix.any(axis=0)  # a parameter that is left out may be infinite
    return matrix[:, used] @ params.to_numpy()[used]


def _covariance(record: Record, matrix: Floats) -> Floats:
    """Go through the internal parameters, so that only undetermined combinations are NaN."""
    estimate, used = record.estimate, matrix.any(axis=0)
    with np.errstate(all="ignore"):
        jacobian = estimate.coordinates.jacobian(estimate.params)[record.naming.order]
        return record.covariance.of(matrix[:, used] @ jacobian[used])


def _independent(matrix: Floats, null: Floats) -> tuple[Floats, Floats]:
    """Drop the constraints that follow from earlier ones."""
    scaled = matrix / np.where(matrix.any(axis=0), abs(matrix).max(axis=0), 1.0)
    kept: list[int] = []
    for j in range(len(matrix)):
        if np.linalg.matrix_rank(scaled[[*kept, j]]) > len(kept):
            kept.append(j)
            continue
        terms = np.linalg.lstsq(scaled[kept].T, scaled[j])[0] * null[kept]
        if abs(terms.sum() - null[j]) > 1e-9 * abs(null).max():
            raise InputError(f"Constraint {j + 1} contradicts the earlier ones. Leave one out.")
    return matrix[kept], null[kept]
