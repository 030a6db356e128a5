"""Predictions with their errors."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.inference.variance import intercept_errors
from mixreg.inference.variance.delta import Derived, interval, where_finite
from mixreg.inference.variance.jacobians import ChainRule
from mixreg.results.prediction.predictions import (
    WHICH,
    forecast,
    labelled,
    mixed,
    require_rows,
    trials_in_response,
)
from mixreg.results.prediction.predictive import Predictive
from mixreg.results.prediction.quantities import Request
from mixreg.results.writable import tables_are_writable
from mixreg.sample.groups import groups_of
from mixreg.sample.newdata.new_rows import rows_of
from mixreg.tables.frames import as_floats, detached
from mixreg.tables.rows import Rows


@tables_are_writable
class Prediction:
    """What `MixtureResults.get_prediction` returns.

    Errors are those of the expected response, by the delta method; they leave out the noise of a
    new response. Intervals are made on the log or logit scale where the mean has bounds.
    """

    def __init__(
        self, record: Record, newdata: Any, prob: str, invalid: str, given: dict[str, Any], ids: Any
    ) -> None:
        request = Request.of(record, prob, "mean", None, invalid)
        rows = None if newdata is None else rows_of(detached(newdata))
        self._record, self._rows, self._given = record, rows, given
        self._place = partial(
            forecast, record, rows, request.prob, given, ids, invalid=request.invalid
        )
        with np.errstate(all="ignore"):
            self._forecast = require_rows(self._place())
        self._errors: dict[str, Floats] = {}

    def __repr__(self) -> str:
        rows = arguments.counted(len(self._forecast.placed.index), "row")
        return f"<Prediction: {rows}, prob={self._forecast.prob!r}>"

    @property
    def predicted_mean(self) -> pd.Series | pd.DataFrame:
        """Each row's mean over the classes."""
        return self._by_row(self._values("mean"), "mean")

    @property
    def components(self) -> pd.DataFrame:
        """Each row's mean in each class."""
        return self._by_row(self._values("components"), "components")

    @property
    def weights(self) -> pd.DataFrame:
        """Each row's class probabilities."""
        return self._by_row(self._values("weights"), "weights")

    @property
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """Standard errors of `predicted_mean`."""
        return self._by_row(self._bse("mean"), "mean")

    def conf_int(
        self, alpha: float = 0.05, *, which: str = "mean", obs: bool = False
    ) -> pd.DataFrame:
        """Return intervals in columns 0 and 1: of the mean, or with `obs` of a new response."""
        frame = self.summary_frame(alpha, which=which, obs=obs)
        return frame.iloc[:, -2:].set_axis([0, 1], axis=1)

    def summary_frame(
        self, alpha: float = 0.05, *, which: str = "mean", obs: bool = False
    ) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` for each row.

        `which` is "mean", "components" or "weights". Classes and categories extend the index.
        `obs` adds the prediction interval ``obs_ci_lower`` and ``obs_ci_upper``: the quantiles of
        the response at the estimates.
        """
        which, placed = arguments.choice("which", which, WHICH), self._forecast.placed
        values, errors = placed.restore(self._values(which)), placed.restore(self._bse(which))
        frame = self._frame(values, errors, placed.index, which, alpha)
        if arguments.flag("obs", obs):
            frame["obs_ci_lower"], frame["obs_ci_upper"] = self._response_limits(alpha, which)
        return frame

    def _response_limits(self, alpha: float, which: str) -> Floats:
        sample, found = self._record.sample, self._forecast
        if which != "mean" or sample.adapter.outcomes:
            raise InputError(
                "obs=True needs which='mean' and a response that is one number. For ordered "
                "categories, use predict(which='quantile')."
            )
        with np.errstate(all="ignore"):
            if self._rows is not None and trials_in_response(sample, self._given):
                found = require_rows(self._place(with_response=True))
            law = Predictive.of(found)
            limits = np.array([law.quantile(level) for level in (alpha / 2, 1 - alpha / 2)])
        return found.placed.restore(limits / law.trials)

    def average(
        self, by: Any = None, *, which: str = "mean", weights: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Average the predictions over rows, with errors that take the rows as given.

        Parameters
        ----------
        by : column name, list of names or array, optional
            Average within these groups. For a choice model, the alternative gives its share of
            the choice sets that offer it.
        which : {"mean", "components", "weights"}
            What to average.
        weights : column name or array, optional
            Each row's weight. By default fitted rows keep their frequency and sample weights, and
            new rows count once.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            Like `summary_frame`, with the weight of the complete rows behind each as ``rows``.
        """
        from scipy.sparse import csc_array

        which = arguments.choice("which", which, WHICH)
        codes, index = self._groups(by)
        mass = self._row_weights(weights)
        used = np.flatnonzero((codes >= 0) & (mass > 0))
        totals = np.bincount(codes[used], mass[used], len(index))
        shape = (len(index), len(codes))
        sums = csc_array((mass[used], (codes[used], used)), shape)
        record = self._record
        with numerics():
            jacobian = self._forecast.sum_gradients(which, ChainRule(record.estimate), sums)
            value = (sums @ self._values(which).T).T / totals
            found = Derived(value, jacobian / totals[:, None], record.covariance)
        errors = found.bse
        if (shifts := self._intercept_shifts(which)) is not None:
            sampling = record.sample.sampling if self._rows is None else None
            more = intercept_errors.variances(shifts, sums, self._forecast.placed.block, sampling)
            errors = np.hypot(errors, np.sqrt(more) / totals)
        frame = self._frame(found.value, errors, index, which, alpha)
        return frame.assign(rows=np.repeat(totals, len(found.value)))

    def _values(self, which: str) -> Floats:
        """Return (classes and outcomes, the block's rows)."""
        with np.errstate(all="ignore"):
            values = getattr(self._forecast, which)(self._record.estimate.params)
        return values.reshape(-1, values.shape[-1])

    def _bse(self, which: str) -> Floats:
        if which not in self._errors:
            covariance, chain = self._record.covariance, ChainRule(self._record.estimate)
            with numerics():
                chunks = [
                    np.vstack([one.errors(covariance, rows.stop - rows.start) for one in parts])
                    for rows, parts in self._forecast.jacobians(which, chain)
                ]
            errors = where_finite(self._values(which), np.hstack(chunks))
            shifts = self._intercept_shifts(which)
            self._errors[which] = errors if shifts is None else np.hypot(errors, shifts)
        return self._errors[which].copy()

    def _intercept_shifts(self, which: str) -> Floats | None:
        """Return how far the values move with the errors of any fixed effects."""
        found, estimate = self._forecast, self._record.estimate
        with numerics():
            shifts = intercept_errors.shifts(estimate, found.placed.block, *found.continued())
            if shifts is None or which != "mean":
                return shifts if which == "components" else None
            return mixed(shifts[:, None], found.weights(estimate.params))

    def _by_row(self, values: Floats, which: str) -> Any:
        placed = self._forecast.placed
        return labelled(self._record, placed.restore(values), placed.index, which)

    def _frame(
        self, values: Floats, errors: Floats, index: pd.Index, which: str, alpha: float
    ) -> pd.DataFrame:
        """Stack values shaped (classes and outcomes, rows), with the rows outermost."""
        record = self._record
        bounds = (0.0, 1.0) if which == "weights" else record.mixture.family.mean_range
        alpha = arguments.level(alpha)
        limits = interval(values.T.ravel(), errors.T.ravel(), alpha, *bounds, df=record.df)
        if which != "mean":
            index = _product(index, record.naming.classes)
        if which != "weights" and record.sample.adapter.outcomes:
            index = _product(index, record.sample.adapter.outcome_index)
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        table = np.column_stack([values.T.ravel(), errors.T.ravel(), limits])
        return pd.DataFrame(table, index, columns)

    def _lookup(self) -> tuple[Rows, pd.DataFrame | None]:
        sample = self._record.sample
        return (
            (sample.observations.rows, sample.outside) if self._rows is None else (self._rows, None)
        )

    def _groups(self, by: Any) -> tuple[Any, pd.Index]:
        """Return each of the block's rows' group, or -1, and the groups' names."""
        if by is None:
            return np.zeros(self._forecast.placed.block.n_rows, np.intp), pd.Index(["all"])
        codes, index = groups_of(by, *self._lookup())
        return self._forecast.placed.arrange(codes), index

    def _row_weights(self, weights: Any) -> Floats:
        if weights is None:
            return self._forecast.placed.block.row_weights()
        rows, outside = self._lookup()
        values = self._forecast.placed.arrange(
            as_floats(rows.values(weights, "weights", outside), "weights")
        )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("weights is negative, missing or infinite in some rows. Correct them.")
        return values


def _product(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    left, right = outer.repeat(len(inner)), inner[np.tile(np.arange(len(inner)), len(outer))]
    levels = [one.get_level_values(j) for one in (left, right) for j in range(one.nlevels)]
    return pd.MultiIndex.from_arrays(levels)
