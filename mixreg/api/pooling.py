"""`pool`: one result from the fits to several imputations."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.api.results import MixtureResults
from mixreg.errors import InputError
from mixreg.inference.imputation import total_covariance
from mixreg.inference.p_values import two_sided, z_values
from mixreg.results import pooling
from mixreg.results.alignment import aligned
from mixreg.results.writable import tables_are_writable

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from mixreg.results.hypotheses import ZTests
    from mixreg.results.text.report import Summary


@tables_are_writable
class Pooled:
    """What `pool` returns. Tests are t and F tests, with degrees of freedom of their own.

    Attributes
    ----------
    fits : tuple of MixtureResults
        The fits, with their classes numbered like the first one's.
    df_complete : float
        The degrees of freedom that complete data would have.
    doubtful : tuple of int
        The positions of the fits whose classes do not clearly correspond to the first one's.
    """

    def __init__(
        self, fits: Sequence[MixtureResults], df_complete: float, doubtful: Sequence[int]
    ) -> None:
        self.fits, self.df_complete, self.doubtful = tuple(fits), df_complete, tuple(doubtful)
        self._imputations = pooling.Imputations([fit._record for fit in fits], df_complete)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pooled, (self.fits, self.df_complete, self.doubtful)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _column(self, name: str) -> pd.Series:
        return self.table()[name].iloc[: len(self.fits[0].params)].rename(None)

    @property
    def params(self) -> pd.Series:
        """The mean of the fits' `params`."""
        return self._column("estimate")

    @property
    def priors(self) -> pd.Series:
        """The mean of the fits' class shares. `table` has their errors."""
        shares = self.table().query("part == 'share'")["estimate"]
        return shares.set_axis(self.fits[0].priors.index).rename("prior")

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the variance within and between imputations."""
        return self._column("std_err")

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom. A fixed parameter has NaN."""
        return self._column("df")

    @property
    def fmi(self) -> pd.Series:
        """Each parameter's fraction of missing information. A fixed one has NaN."""
        return self._column("fmi")

    @property
    def tvalues(self) -> pd.Series:
        """t statistics: `params` over `bse`. A fixed parameter has NaN."""
        return z_values(self.params, self.bse)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the t distribution with `df` degrees of freedom."""
        return two_sided(self.tvalues, self.df.to_numpy())

    def cov_params(self) -> pd.DataFrame:
        """Return the total covariance matrix of `params`."""
        values = np.array([fit.params for fit in self.fits])
        matrix = total_covariance(values, np.array([fit.cov_params() for fit in self.fits]))
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals in columns 0 and 1, on the scales of `MixtureResults.conf_int`."""
        limits = self.table(alpha)[["lower", "upper"]].iloc[: len(self.fits[0].params)]
        return limits.set_axis([0, 1], axis=1)

    def table(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """Return the table of `MixtureResults.table`, shares included, with `df` and `fmi`."""
        return pooling.table(self._imputations, arguments.level(alpha), arguments.flag("exp", exp))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Return the tables, with ``as_text``, ``as_html`` and ``as_latex``."""
        from mixreg.results.text.pooled_summary import summarise

        records = self._imputations.records
        return summarise(records, self.df_complete, self.table(alpha), alpha, self.doubtful)

    def t_test(self, r_matrix: Any) -> "ZTests":
        """Test linear constraints one at a time, written as for `MixtureResults.t_test`."""
        return pooling.t_test(self._imputations, r_matrix)

    def wald_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear constraints jointly by the D1 statistic, which has an F distribution."""
        return pooling.wald_test(self._imputations, r_matrix)


def pool(fits: Iterable[MixtureResults], *, df_complete: float | None = None) -> Pooled:
    """Combine the fits of one mixture to several imputations, by Rubin's rules.

    The classes of each fit are first matched to those of the first. A warning says when that is
    doubtful. docs/mathematics.md has the formulas.

    Parameters
    ----------
    fits : iterable of MixtureResults
        At least two fits of the same model, one for each imputed data set.
    df_complete : float, optional
        The degrees of freedom of complete data. By default they are those of a survey's design,
        or one less than the number of `cov_groups`, or else the number of units less the free
        parameters other than scales. ``np.inf`` gives Rubin's rule for large samples.

    Returns
    -------
    Pooled
        With `params`, `bse`, `df`, `fmi`, `priors`, `conf_int`, `summary`, `table` and tests.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from mixreg import datasets, em
    >>> data = datasets.lines(200)
    >>> versions = [data.assign(yn=data.yn + shift) for shift in (-0.1, 0.0, 0.1)]
    >>> pooled = pool(em(smf.ols("yn ~ x", one)) for one in versions)
    >>> bool(pooled.fmi["c1.Intercept"] > pooled.fmi["c1.x"])
    True
    """
    fits = _checked(fits)
    if df_complete is not None and not (isinstance(df_complete, Real) and df_complete > 0):
        raise InputError(f"df_complete must be a number above zero or np.inf, not {df_complete!r}.")
    records, doubtful = aligned([fit._record for fit in fits])
    if df_complete is None:
        df_complete = min(pooling.complete_df(fit._record, fit.n_params) for fit in fits)
    renumbered = [type(fit)(record) for fit, record in zip(fits, records, strict=True)]
    return Pooled(renumbered, float(df_complete), doubtful)


def _checked(fits: Any) -> list[MixtureResults]:
    remedy = "Pass a list with the result of em() for each imputed data set."
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise InputError(
            f"fits must hold several fits, and not be a {type(fits).__name__}. {remedy}"
        )
    found = list(fits.values() if isinstance(fits, Mapping) else fits)
    for position, fit in enumerate(found):
        if not isinstance(fit, MixtureResults):
            raise InputError(f"fits[{position}] is a {type(fit).__name__}. {remedy}")
    if len(found) < 2:
        raise InputError(f"The variance between imputations needs at least two fits. {remedy}")
    return found
