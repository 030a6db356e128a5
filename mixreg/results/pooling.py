"""The table and the tests of fits to several imputations, whose classes are aligned."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.fitting.record import Record
from mixreg.inference.imputation import Combined, combine, d1, total_covariance
from mixreg.inference.variance.delta import interval
from mixreg.mixture.equations import equations_of
from mixreg.results import estimates
from mixreg.results.tidy import exponentiated, tidy

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from mixreg.results.hypotheses import ZTests


@dataclass(frozen=True, eq=False)
class Imputations:
    records: list[Record]
    df_complete: float

    @cached_property
    def combined(self) -> Combined:
        """The parameters, and then the shares."""
        tables = [estimates.table(record, 0.05) for record in self.records]
        values, errors = np.array([one[["estimate", "std_err"]].T for one in tables]).swapaxes(0, 1)
        return combine(values, errors**2, self.df_complete)

    @cached_property
    def layout(self) -> pd.DataFrame:
        """The first fit's table, for the columns that describe the parameters."""
        return estimates.table(self.records[0], 0.05, exp=True)


def complete_df(record: Record, n_params: int) -> float:
    if np.isfinite(record.df):
        return record.df
    if record.covariance.n_groups is not None:
        return max(record.covariance.n_groups - 1, 1)
    # As in a linear regression, a variance costs no degree of freedom.
    scales = np.flatnonzero(record.estimate.coordinates.positive)
    n_scales = len(scales)
    if (equations := equations_of(record.mixture)) is not None:
        # Each combination of the equations that holds only scales takes one of them away.
        others = np.delete(equations.system.matrix, scales, axis=1)
        n_scales -= len(others) - int(np.linalg.matrix_rank(others))
    return max(round(record.n_independent) - n_params + n_scales, 1)


def table(imputations: Imputations, alpha: float, exp: bool) -> pd.DataFrame:
    first, layout = imputations.records[0], imputations.layout
    value, variance, df, fmi = imputations.combined
    bse, tested_df = np.sqrt(variance), np.where(variance == 0, np.inf, df)
    found = tidy(value, bse, layout.index, tested_df, alpha)
    coordinates, order = first.estimate.coordinates, first.naming.order
    shares = np.ones(len(first.naming.derived_names), dtype=bool)
    for chosen, high in [
        (np.append(coordinates.positive[order], ~shares), np.inf),
        (np.append(coordinates.probability[order], shares), 1.0),
    ]:
        limits = interval(value, bse, alpha, 0.0, high, df=tested_df)
        found.loc[chosen, ["lower", "upper"]] = limits[chosen]
        found.loc[chosen, ["z", "p_value"]] = np.nan
    found = found.assign(df=df, fmi=fmi)
    if "fixed" in layout:
        found["fixed"] = variance == 0
    if exp:
        found = exponentiated(found, layout["exponentiated"].to_numpy())
    return pd.concat([layout.loc[:, :"term"], found], axis=1)


def t_test(imputations: Imputations, constraints: Any) -> "ZTests":
    from mixreg.results.hypotheses import ZTests

    values, covariances, null, names = _contrasts(imputations, constraints, jointly=False)
    variances = abs(np.einsum("mjj->mj", covariances))
    combined = combine(values, variances, imputations.df_complete)
    df = np.where(combined.variance == 0, imputations.df_complete, combined.df)
    return ZTests(combined.estimate, total_covariance(values, covariances), null, names, df)


def wald_test(imputations: Imputations, constraints: Any) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    values, covariances, null, _ = _contrasts(imputations, constraints, jointly=True)
    statistic, df = d1(values - null, covariances, imputations.df_complete)
    # SciPy's F distribution takes no infinite degrees of freedom, which equal fits can give.
    return ContrastResults(F=np.float64(statistic), df_num=len(null), df_denom=min(df, 1e10))


def _contrasts(
    imputations: Imputations, constraints: Any, jointly: bool
) -> tuple[Floats, Floats, Floats, list[str]]:
    from mixreg.results.hypotheses import contrasts

    effects, covariances, nulls, names = zip(
        *(contrasts(record, constraints, jointly) for record in imputations.records), strict=True
    )
    return np.array(effects), np.array(covariances), nulls[0], names[0]
