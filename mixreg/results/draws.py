"""Draws of the parameters, as the bootstrap and MCMC both return them."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.results.text.report import Summary


class Draws(ABC):
    """`draws` has a column for each parameter, and then one for each share."""

    def __init__(self, estimates: pd.Series, draws: pd.DataFrame, n_params: int) -> None:
        self._estimates, self._draws, self._n_params = estimates, draws, n_params

    @property
    def draws(self) -> pd.DataFrame:
        """`params` in each draw that did not fail; NaN where a draw does not determine one."""
        return self._draws.iloc[:, : self._n_params].copy()

    @property
    def share_draws(self) -> pd.DataFrame:
        """The class shares in the same draws."""
        shares = self._draws.iloc[:, self._n_params :].copy()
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
        levels, counts = [arguments.level(alpha) / 2, 1 - alpha / 2], self._draws.count()
        limits = np.full((2, len(counts)), np.nan)
        usable = counts.to_numpy() > 1
        # The rank (B + 1) p has probability p below it, where NumPy's default is too narrow.
        values = self._draws.to_numpy()[:, usable]
        if usable.any():
            limits[:, usable] = np.nanquantile(values, levels, axis=0, method="weibull")
        columns = {"estimate": self._estimates, "std_err": self._draws.std()}
        return pd.DataFrame(columns).assign(ci_lower=limits[0], ci_upper=limits[1], draws=counts)

    def __repr__(self) -> str:
        return self.summary().as_text()

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary: ...
