"""Draws of the parameters, as the bootstrap and MCMC both return them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results.interpretation import margins, willingness
from mixreg.results.text.report import Summary
from mixreg.results.tidy import Drawn, percentile_limits, tidy_draws
from mixreg.results.writable import tables_are_writable


@arguments.methods_check_keywords
@tables_are_writable
class Draws(ABC):
    """`draws` has a column for each parameter, and then one for each of `Naming.derived_names`."""

    _record: Record | None = None  # a pickle has none
    _by_median = False

    def __init__(
        self, record: Record, estimates: pd.Series, draws: pd.DataFrame, n_params: int
    ) -> None:
        self._estimates, self._draws, self._n_params = estimates, draws, n_params
        self._record = record

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the fit, which holds the user's rows."""
        return {name: value for name, value in vars(self).items() if name != "_record"}

    @property
    def draws(self) -> pd.DataFrame:
        """`params` in each draw that did not fail; NaN where a draw does not determine one."""
        return self._draws.iloc[:, : self._n_params].copy()

    @property
    def share_draws(self) -> pd.DataFrame:
        """The class shares in the same draws."""
        shares = self._draws.iloc[:, self._n_params :].filter(regex=r"^share\d+$").copy()
        return shares.set_axis(pd.RangeIndex(1, shares.shape[1] + 1, name="class"), axis=1)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter's draws."""
        return self.draws.std()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the draws."""
        return self.draws.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals of `params` in columns 0 and 1."""
        limits = self.summary_frame(alpha).iloc[: self._n_params][["ci_lower", "ci_upper"]]
        return limits.set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimate, error, interval and usable draws of each parameter and share."""
        limits = percentile_limits(self._draws.to_numpy(), arguments.level(alpha))
        counts = self._draws.count()
        columns = {"estimate": self._estimates, "std_err": self._draws.std()}
        return pd.DataFrame(columns).assign(ci_lower=limits[0], ci_upper=limits[1], draws=counts)

    def delta(self, func: Callable[[pd.Series], Any], alpha: float = 0.05) -> pd.DataFrame:
        """Evaluate a function of `params` in every draw. It is written as for the fit's `delta`.

        Returns
        -------
        DataFrame
            For each value: `estimate`, the deviation `std_err` and the percentiles `lower` and
            `upper` of its draws, and how many `draws` gave a finite one. A bootstrap's estimate
            is that of the fit, and a posterior's is the median.
        """
        from mixreg.results.hypotheses import apply

        alpha = arguments.level(alpha)
        with np.errstate(all="ignore"):
            value = apply(func, self._estimates.iloc[: self._n_params].copy())
            draws = np.array([apply(func, params) for _, params in self.draws.iterrows()])
        return tidy_draws(None if self._by_median else value.to_numpy(), draws, value.index, alpha)

    def margins(
        self,
        variables: Any = None,
        *,
        at: Any = None,
        kind: str = "dydx",
        by: Any = None,
        dummy: bool = False,
        which: str = "mean",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the fit's `margins` with the columns of `delta`, over the fitted rows."""
        record = self._fit("margins")
        with numerics():
            return margins.margins(
                record,
                variables,
                at=at,
                kind=kind,
                by=by,
                dummy=dummy,
                which=which,
                alpha=alpha,
                draws=self._drawn(record),
            )

    def wtp(self, price: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the fit's `wtp` with the columns of `delta`."""
        record = self._fit("wtp")
        with numerics():
            return willingness.wtp_of_draws(record, price, alpha, self._drawn(record))

    def _fit(self, method: str) -> Record:
        if self._record is None:
            raise InputError(
                f"{method} needs the fit, which a pickle or a copy of these draws leaves out "
                "because it holds your rows. Draw again from the fit, or write the quantity as a "
                "function of params for delta()."
            )
        return self._record

    def _drawn(self, record: Record) -> Drawn:
        """Return the draws that determine every parameter that the fit does."""
        draws = self.draws
        gaps = draws.isna().all()
        draws = draws.fillna(record.params[gaps])
        complete = draws.notna().all(axis=1).to_numpy()
        if complete.sum() < 2:
            raise InputError(
                "Fewer than two draws determine all the parameters. Make more draws, or merge "
                "rare levels."
            )
        params = record.estimate.coordinates.internal(
            draws[record.naming.names].to_numpy()[complete]
        )
        shares = self.share_draws.to_numpy()[complete]
        return Drawn(params, shares, self._by_median, bool(gaps.any()))

    def __repr__(self) -> str:
        return self.summary().as_text()

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary: ...
