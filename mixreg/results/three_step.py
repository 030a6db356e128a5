"""The result of `three_step`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, Self

import pandas as pd

from mixreg.arguments import methods_check_keywords
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.three_step import ThirdStep
from mixreg.inference.p_values import two_sided, z_values
from mixreg.results import criteria, estimates
from mixreg.results.interpretation import margins
from mixreg.results.intervals import conf_int
from mixreg.results.writable import tables_are_writable

if TYPE_CHECKING:  # these import statsmodels, which takes long to load
    from statsmodels.stats.contrast import ContrastResults

    from mixreg.results.hypotheses import ZTests
    from mixreg.results.text.report import Summary


@tables_are_writable
@methods_check_keywords
class ThreeStep:
    """Covariates or an outcome of fixed classes. `MixtureResults.three_step` makes it.

    The classes keep their numbers and names, and class 1 is the reference of the covariates. There
    is no log-likelihood to compare, so test with `t_test` and `wald_test`.
    """

    def __init__(self, step: ThirdStep) -> None:
        self._step, self._record = step, step.record

    def __repr__(self) -> str:
        return self.summary().as_text()

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "The result of three_step cannot be saved or pickled. Keep its table(), or save the "
            "fit and call three_step again."
        )

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @property
    def params(self) -> pd.Series:
        """The outcome's parameters, such as ``c1.x``, and log odds such as ``member2.age``."""
        return self._record.params

    @property
    def coef(self) -> pd.DataFrame:
        """The outcome's coefficients, or else the log odds, with terms down and classes across."""
        record = self._record
        if self._step.has_outcome:
            return estimates.coef(record)
        terms = pd.Index(record.sample.membership.columns, name="term")
        table = self.table().query("part == 'membership'")
        odds = table.pivot(index="term", columns="class", values="estimate")
        odds = odds.reindex(columns=record.naming.classes, fill_value=0.0)
        return odds.reindex(terms)

    @property
    def priors(self) -> pd.Series:
        """Each class's share, estimated again among the units of this step."""
        return estimates.priors(self._record)

    @property
    def misclassification(self) -> pd.DataFrame:
        """The probability of each assignment (across) for a unit of each class (down).

        The two-step method makes no assignment, and shows the proportional one.
        """
        classes = self._record.naming.classes
        return pd.DataFrame(self._step.table.copy(), classes, classes.rename("assigned"))

    @property
    def n_units(self) -> float:
        """The number of units in this step."""
        return criteria.count(self._record.totals.weighted_units)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`; NaN where the data determine none."""
        return estimates.standard_errors(self._record)

    @property
    def tvalues(self) -> pd.Series:
        """z or t statistics: `params` over `bse`."""
        return z_values(self.params, self.bse)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution, or for a survey from t."""
        return two_sided(self.tvalues, self._record.df)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return estimates.covariance(self._record)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald intervals in columns 0 and 1, on the scales of `MixtureResults.conf_int`."""
        return conf_int(self._record, alpha)

    def table(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """Return the table of `MixtureResults.table`. `exp` gives odds ratios and rate ratios."""
        return estimates.table(self._record, alpha, exp)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Return the tables, with ``as_text``, ``as_html`` and ``as_latex``."""
        from mixreg.results.text.three_step_summary import summarise

        return summarise(self._step, alpha)

    def t_test(self, r_matrix: Any) -> "ZTests":
        """Test contrasts such as ``"c1.Intercept = c2.Intercept"``, as `MixtureResults.t_test`."""
        from mixreg.results import hypotheses

        return hypotheses.t_test(self._record, r_matrix)

    def wald_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear constraints jointly, as `MixtureResults.wald_test`."""
        from mixreg.results import hypotheses

        return hypotheses.wald_test(self._record, r_matrix)

    def delta(self, func: Callable[[pd.Series], Any]) -> "ZTests":
        """Estimate a smooth function of `params`, as `MixtureResults.delta`."""
        from mixreg.results import hypotheses

        return hypotheses.delta(self._record, func)

    def margins(
        self,
        variables: Any = None,
        *,
        at: Any = None,
        kind: str = "dydx",
        by: Any = None,
        dummy: bool = False,
        which: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return average marginal effects, as `MixtureResults.margins`.

        By default they are on the outcome's mean, or without an outcome on the class shares.
        """
        has_outcome = self._step.has_outcome
        if which == "mean" and not has_outcome:
            raise InputError("which='mean' needs an outcome. Leave it out for the class shares.")
        if which is None:
            which = "mean" if has_outcome else "shares"
        with numerics():
            return margins.margins(
                self._record,
                variables,
                at=at,
                kind=kind,
                by=by,
                dummy=dummy,
                which=which,
                alpha=alpha,
            )
