"""The object that `em` returns: what users read, with the work done in `mixreg.results`."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Readable, Source
from mixreg.arguments import counted, methods_check_keywords
from mixreg.arrays import Floats
from mixreg.diagnostics.finding import Diagnostic
from mixreg.engine.workers import numerics
from mixreg.errors import InputError, MissingRowsError, UnsupportedModelError, callers_level
from mixreg.fitting.matching import match_classes
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import fit_in_memory
from mixreg.fitting.record import Record
from mixreg.fitting.revisit import ABOUT_COVARIANCE, at_optimum
from mixreg.fitting.three_step import Plan, third_step
from mixreg.fitting.update import update
from mixreg.inference.p_values import two_sided, z_values
from mixreg.inference.resampling.replicates import Replicates
from mixreg.results import class_names, coefficients, criteria, estimates, nests, relabelling
from mixreg.results.class_models import ClassModels
from mixreg.results.interpretation import (
    choices,
    margins,
    profiles,
    prototypes,
    survival,
    willingness,
)
from mixreg.results.interpretation.first_levels import with_first_levels
from mixreg.results.intervals import conf_int
from mixreg.results.parts import part_names, part_record, refuse_joint, require_one_response
from mixreg.results.plots.kinds import plot
from mixreg.results.prediction import (
    frequencies,
    joint_predictions,
    one_response,
    quantities,
)
from mixreg.results.prediction.errors import Prediction
from mixreg.results.text.wording import describe_units
from mixreg.results.without_errors import warn_if_lasso
from mixreg.results.writable import tables_are_writable, writable
from mixreg.sample.assembly.late_entry import refuse_late_entry
from mixreg.tables.frames import is_dask
from mixreg.tables.scope import Scope, caller_scope

if TYPE_CHECKING:  # these import statsmodels, Matplotlib or Dask, which take long to load
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults

    from mixreg.results.bootstrap import Bootstrap
    from mixreg.results.dask_rows import DaskRows
    from mixreg.results.hypotheses import ZTests
    from mixreg.results.posterior import Posterior
    from mixreg.results.text.report import Summary
    from mixreg.results.three_step import ThreeStep

Class = TypeVar("Class", bound=type)


def _hasattr_needs_rows(cls: Class) -> Class:
    """Make `hasattr` false for the properties that a fit without its rows cannot give."""

    def checked(read: Callable[[Any], Any]) -> property:
        @wraps(read)
        def value(fit: "MixtureResults") -> Any:
            try:
                return read(fit)
            except InputError as error:
                if fit._record.holds_rows or isinstance(error, AttributeError):
                    raise
                raise MissingRowsError(str(error)) from None

        return property(value)

    for name, member in list(vars(cls).items()):
        if isinstance(member, property) and member.fget is not None:
            setattr(cls, name, checked(member.fget))
    return cls


class ModelNames(NamedTuple):
    """What table makers read from a statsmodels model."""

    endog_names: str
    exog_names: list[str]


@_hasattr_needs_rows
@tables_are_writable
@methods_check_keywords
class MixtureResults(Readable):
    """A fitted mixture. `em` makes it.

    Classes are numbered from 1 by falling share, except that a list of models, `constraints` and
    `known_labels` keep their numbers. Class 1 is the reference of the membership model.
    Output for rows carries the index of the rows that were used, in the user's order.
    Each access returns a new pandas object, so changing one does not change the fit.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        record = self._record
        state = f"; {counted(len(self.diagnostics), 'warning')}" if self.diagnostics else ""
        return (
            f"<MixtureResults: {record.sample.title}, latent={self.latent}; "
            f"{describe_units(record)}; llf {self.llf:.2f}{state}>"
        )

    def _read(self, scope: Scope) -> Source:
        if self.latent > 1:
            raise InputError(
                "em() takes a one-class model, and this is a mixture already. To fit it with "
                "other arguments, use fit.update(latent=...)."
            )
        return self._record.source

    # Estimates

    @property
    def coef(self) -> pd.DataFrame:
        """Coefficients, with terms down and classes across; NaN for an aliased column."""
        return estimates.coef(self._record)

    @property
    def priors(self) -> pd.Series:
        """Each class's share: its prior probability, averaged over units."""
        return estimates.priors(self._record)

    @property
    def scale(self) -> pd.Series | pd.DataFrame | None:
        """Each class's maximum-likelihood dispersion (a Gaussian's variance), or None.

        A `Joint` has a column for each part with one.
        """
        if self._record.mixture.is_joint:
            scales = {
                name: one for name, part in self.parts.items() if (one := part.scale) is not None
            }
            return pd.DataFrame(scales).rename_axis(columns="part") if scales else None
        values = [
            parameter_map.value_of("scale", theta)
            for parameter_map, theta in self._record.estimate.classes
        ]
        if all(value is None for value in values):
            return None
        return pd.Series(values, self._record.naming.classes, float, "scale")

    @property
    def covariances(self) -> dict[int, pd.DataFrame | None] | None:
        """Each class's covariance matrix of the variables or random effects, or None."""
        values = [
            parameter_map.covariance(theta)
            for parameter_map, theta in self._record.estimate.classes
        ]
        if all(value is None for value in values):
            return None
        return {k: writable(value) for k, value in enumerate(values, 1)}

    @property
    def params(self) -> pd.Series:
        """All parameters in natural units, named like ``c1.x`` and ``member2.Intercept``."""
        return self._record.params

    @cached_property
    def models(self) -> Mapping[int, Any]:
        """For each class, a statsmodels result refitted with the posterior weights.

        Its standard errors treat the classes as known and are too small, and it knows nothing of
        `common` or `constraints`. OLS, WLS, Logit, Probit and Poisson come back as the equivalent
        GLM. A class of a list that has no coefficients to estimate gives None.
        """
        require_one_response(self._record, "models")
        return ClassModels(self._record, _fit_one_class)

    @property
    def parts(self) -> dict[str, "PartResults"]:
        """The parts of a `Joint` by name, with their predictions and plots. Otherwise empty."""
        names = enumerate(part_names(self._record))
        return {name: PartResults(self._record, number) for number, name in names}

    # Tables and plots

    def summary(self, alpha: float = 0.05, intervals: str = "wald") -> "Summary":
        """Return the tables of the fit, with ``as_text``, ``as_html`` and ``as_latex``.

        `intervals` is "wald" or "profile", as the method of `conf_int`.
        """
        from mixreg.results.text.summary import summarise

        return summarise(self._record, alpha, intervals)

    def table(
        self,
        alpha: float = 0.05,
        exp: bool = False,
        intervals: str = "wald",
        *,
        first_levels: bool = False,
    ) -> pd.DataFrame:
        """Return all parameters and the class shares, one in each row.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        exp : bool
            Exponentiate the coefficients of the classes and of the membership model, for rate
            ratios and odds ratios. Their errors follow by the delta method, their limits are
            exponentiated, and their tests are of a ratio of 1.
        intervals : {"wald", "profile"}
            The method of `conf_int`. The errors and tests stay Wald's.
        first_levels : bool
            For items, add a row for each first level, whose probability is not among `params`.

        Returns
        -------
        DataFrame
            Indexed like `params`, and then "share1", "share2" and so on. The columns are `part`
            ("class", "common", "membership" or "share"), `class`, `term`, `estimate`, `std_err`,
            `z`, `p_value`, `lower` and `upper`; with `exp` also `exponentiated`, and with
            constraints `fixed`. Named classes add `name`. Scales and shares have no test,
            and their intervals are made on the log and the logit scale.
        """
        table = estimates.table(self._record, alpha, exp, intervals)
        if arguments.flag("first_levels", first_levels):
            return with_first_levels(self._record, table, alpha, intervals)
        return table

    @property
    def model(self) -> ModelNames:
        """The names of the response and of `params`, for statsmodels' ``summary_col``."""
        response = self._record.sample.adapter.design.response_name
        return ModelNames(response, list(self._record.naming.index))

    def plot(self, by: str = "component", ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the fit with Matplotlib. A class has the same colour in every picture.

        Parameters
        ----------
        by : str
            - "component": the density of each class's fitted means. Takes `outcome` and `log`.
            - "posterior": histograms of the units' posterior probabilities. Takes `bins`.
            - "fit": the data by class against the column `x`, with each class's curve. Takes
              `x`, `outcome` and `log`. Without predictors, a histogram with each class's density.
            - "trajectories": for panels, each class's curve in the time `x` with its band, and
              its observed means. Takes `x`, `outcome`, `individuals` and `alpha`.
            - "membership": the class probabilities along the concomitant `x`. Takes `x` and
              `alpha`.
            - "rootogram": the observed counts hanging from the fitted ones. Takes `max_count`.
            - "survival": the fitted survival curves against Kaplan and Meier's. Takes `groups`,
              a column such as the treatment, for a pair of curves in each group.
            - "coef": the classes' intervals side by side. Takes `terms`, `labels`, `separate`
              and `alpha`.
            - "residuals": a normal quantile plot of randomised quantile residuals. Takes `rng`.
            - "states": under `Markov`, the smoothed probabilities along time. Takes `series`, a
              value of `cluster_by`; by default it shows the mean of all.
            - "transitions", "groups": the transition probabilities of `Markov`, or the shares
              within the group classes of `TwoLevel`, as stacked bars.
            - "trace": the winning run's log-likelihood at each iteration.
            - "starts": the log-likelihood at which each start ended.
            - "profile": a line for each class across the items of `LatentClass`, or the
              variables of `MultivariateNormal`; stacked bars for items of more than two levels.
              Takes `level`, `labels` and `alpha`.
            - "image": the same values as pixels. Takes `shape`, a picture's (rows, columns).
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        **options
            Those of the kind. `outcome` is a category of a multinomial response.
            docs/plots-and-tables.md explains the others.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot(self._record, by, ax, options)

    # Uncertainty

    @property
    def cov_type(self) -> str:
        """The kind of standard errors: "hessian", "robust", "opg", "survey" or "small_sample"."""
        return self._record.covariance.kind

    @property
    def df_design(self) -> int | None:
        """A survey's primary units less its strata, or None. Tests are then t and F tests."""
        survey = self._record.sample.survey
        return None if survey is None else survey.df

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        warn_if_lasso(self._record)
        return estimates.covariance(self._record)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`. It is 0 if fixed, and NaN if `diagnostics` say why."""
        warn_if_lasso(self._record)
        return estimates.standard_errors(self._record)

    @property
    def tvalues(self) -> pd.Series:
        """z or t statistics: `params` over `bse`. A fixed parameter has NaN."""
        return z_values(self.params, self.bse)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution, or from t with `df_design`."""
        return two_sided(self.tvalues, self._record.df)

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", params: Any = None
    ) -> pd.DataFrame:
        """Return confidence intervals in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the level.
        method : {"wald", "profile"}
            Wald intervals of scales are made on the log scale, and those of probabilities on the
            logit scale. "profile" inverts the likelihood ratio test, and covers better when classes
            overlap. An end that does not exist is infinite, or the limit of the parameter's range.
        params : str or list of str, optional
            Names in `params`, or "share1", "share2" and so on. By default all of `params`.
        """
        limits = conf_int(self._record, alpha, method, params)
        warn_if_lasso(self._record)
        return limits

    def t_test(self, r_matrix: Any) -> "ZTests":
        """Test linear constraints one at a time, with z tests, or t tests for a survey.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            Constraints on any names in `params`, such as ``"c1.x = c2.x, c1.x:z = 0"``; or a
            matrix R with a column for each parameter, or (R, q), for R `params` = q.

        Returns
        -------
        ContrastResults
            As in statsmodels, with `effect`, `sd`, `tvalue`, `pvalue`, `conf_int` and
            `summary_frame`. A constraint that the data do not determine has NaN.
        """
        from mixreg.results import hypotheses

        return hypotheses.t_test(self._record, r_matrix)

    def wald_test(self, r_matrix: Any) -> "ContrastResults":
        """Test linear constraints jointly, with a chi-squared test, or an F test for a survey.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            As for `t_test`. A constraint that follows from the others adds no degree of freedom.

        Returns
        -------
        ContrastResults
            As in statsmodels, with `statistic`, `pvalue` and the degrees of freedom `df_denom`.
            An F test also has `df_num`.
        """
        from mixreg.results import hypotheses

        return hypotheses.wald_test(self._record, r_matrix)

    def delta(self, func: Callable[[pd.Series], Any]) -> "ZTests":
        """Estimate a smooth function of `params`, with errors by the delta method.

        Parameters
        ----------
        func : callable
            Takes a Series like `params`, as in ``lambda p: -p["c1.time"] / p["c1.price"]``, and
            returns a number, or a list, dict or Series of numbers.

        Returns
        -------
        ContrastResults
            As for `t_test`, with tests against zero, and the values' covariance matrix as `cov`.
        """
        from mixreg.results import hypotheses

        return hypotheses.delta(self._record, func)

    def bootstrap(
        self,
        n_boot: int = 999,
        method: str = "units",
        *,
        search: bool = False,
        rng: int | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> "Bootstrap":
        """Refit to resampled data, for errors and percentile intervals.

        Each draw is fitted with this fit's `max_iter` and `abs_tol`, and its classes are matched to
        this fit's by the units that they hold.

        Parameters
        ----------
        n_boot : int
            The number of draws.
        method : {"units", "parametric"}
            Resample whole units, or whole `cov_groups` if the fit has them, within any survey
            strata; or keep the covariates and draw responses from the fitted model.
        search : bool
            Run the whole search on each draw, rather than start from the estimates. It is
            slower, and lets a draw prefer another optimum.
        rng : int, Generator or None
            The seed. The same call gives the same result, whatever `n_jobs` is.
        n_jobs : int, optional
            joblib's workers; -1 means all cores, and -2 all but one. By default one, or as
            ``joblib.parallel_config`` says, which also chooses the backend.
        verbose : bool, optional
            Whether to show a progress bar. By default, after two seconds in a terminal or notebook.

        Returns
        -------
        Bootstrap
            With `bse`, `conf_int`, `cov_params`, `draws`, `n_failed` and `summary`, and intervals
            for `margins`, `wtp` and `delta`.
        """
        from mixreg.results.bootstrap import bootstrap

        replicates = Replicates(n_boot, rng, n_jobs, verbose)
        return bootstrap(self._record, replicates, method, search)

    def mcmc(
        self,
        draws: int = 1000,
        chains: int = 4,
        rng: int | np.random.Generator | None = 0,
        *,
        verbose: bool | None = None,
    ) -> "Posterior":
        """Draw from the posterior distribution, with the No-U-Turn sampler of nutpie.

        The prior is the fit's penalty, or "weak" if it has none. The classes of each draw are
        matched to this fit's by the units that they hold. It needs the extra ``bayes``.

        Parameters
        ----------
        draws : int
            The draws that each chain keeps, after half as many for tuning, and at least 150.
        chains : int
            The number of chains. They begin near this fit's optimum and the next best ones.
        rng : int, Generator or None
            The seed.
        verbose : bool, optional
            Whether to show a progress bar. By default, in a terminal or notebook.

        Returns
        -------
        Posterior
            With `draws`, `bse`, `conf_int`, `r_hat`, `ess`, `summary` and `to_arviz`.
        """
        from mixreg.results.posterior import mcmc

        return mcmc(self._record, draws, chains, rng, verbose)

    # Fit and size

    @property
    def llf(self) -> float:
        """The mixture's log-likelihood at the returned parameters, constants included."""
        return self._record.estimate.llf

    @property
    def objective(self) -> float:
        """What the fit maximised: `llf` plus any penalty. For `l1`, see docs/lasso.md."""
        return self._record.estimate.objective

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 `n_params`."""
        return criteria.aic(self._record)

    @property
    def bic(self) -> float:
        """-2 `llf` + `n_params` log(`n_units`). Under `TwoLevel` it counts the groups."""
        return criteria.bic(self._record)

    @property
    def icl(self) -> float:
        """`bic` plus twice the classification entropy."""
        return criteria.icl(self._record)

    @property
    def entropy(self) -> float:
        """From 0 for useless to 1 for certain classification; NaN for one class."""
        return criteria.entropy(self._record)

    @property
    def latent(self) -> int:
        """The number of classes."""
        return self._record.mixture.latent

    @property
    def class_names(self) -> pd.Series:
        """Each class's name from `relabel`, by its number. The default is like "Class 1"."""
        return pd.Series(class_names.labels(self._record), self._record.naming.classes, name="name")

    @property
    def nobs(self) -> float:
        """The number of rows used, each as often as its frequency weight."""
        return criteria.count(self._record.totals.weighted_rows)

    @property
    def n_units(self) -> float:
        """The number of units, which are what has a class: rows, choice sets or clusters.

        Under `Markov` it is the number of series, or of steps if there is only one series.
        """
        record = self._record
        is_markov = record.mixture.class_model.has_steps
        return criteria.count(record.n_independent if is_markov else record.totals.weighted_units)

    @property
    def n_params(self) -> int:
        """The free parameters, scales and shares included, less constraints and zeros of l1."""
        return self._record.estimate.df_model

    @property
    def df_resid(self) -> float:
        """`nobs` less `n_params`."""
        return self.nobs - self.n_params

    # The classes of the rows

    @property
    def unit_posterior(self) -> pd.DataFrame:
        """Class probabilities given the data, with one row for each unit."""
        index = self._record.sample.grouping.unit_index
        return pd.DataFrame(self._record.posterior.T.copy(), index, self._record.naming.classes)

    @property
    def posterior(self) -> pd.DataFrame:
        """Class probabilities given the data, for each row of the data."""
        grouping = self._record.sample.grouping
        values = self._record.posterior.T[grouping.unit_of_row]
        return pd.DataFrame(values, grouping.index, self._record.naming.classes)

    @property
    def labels(self) -> pd.Series:
        """Each row's most probable class; missing for a unit that answered no item."""
        grouping = self._record.sample.grouping
        values = self._record.posterior.argmax(axis=0)[grouping.unit_of_row] + 1
        labels = pd.Series(values, grouping.index, name="class")
        weights = self._record.sample.block.unit_weights
        if weights is None or weights.all():
            return labels
        return labels.astype("Int64").mask((weights == 0)[grouping.unit_of_row])

    @property
    def classification(self) -> pd.DataFrame:
        """The mean posterior of each class (across) in the units assigned to each class (down)."""
        classes = self._record.naming.classes
        sums = pd.DataFrame(self._record.totals.classification, classes.rename("assigned"), classes)
        return sums.div(sums.sum(axis=1), axis=0)

    @property
    def classification_quality(self) -> pd.DataFrame:
        """For each class: its share, the units assigned to it, and how sure that assignment is.

        The columns are `share`, `assigned`, `assigned_share`, `mean_posterior` and `odds_correct`,
        the odds of the mean posterior over the odds of the share.
        """
        return criteria.classification_quality(self._record)

    @property
    def unit_coef(self) -> pd.DataFrame:
        """Each unit's coefficients: those of the classes, averaged by its posterior."""
        return coefficients.unit_coef(self._record, self.coef.index, self.unit_posterior)

    # Series and groups

    @property
    def transitions(self) -> pd.DataFrame:
        """Under `Markov`, the probability of each class (across) after each class (down).

        It is the mean over all steps that were entered. `table` has the standard errors.
        """
        return nests.transitions(self._record)

    @property
    def path(self) -> pd.Series:
        """Under `Markov`, each row's class on the most probable path of its series."""
        with numerics():
            return nests.path(self._record)

    @property
    def filtered_posterior(self) -> pd.DataFrame:
        """Under `Markov`, class probabilities given the responses up to and including each row.

        `posterior` is smoothed: it also uses the later ones.
        """
        with numerics():
            return nests.filtered(self._record)

    @property
    def group_posterior(self) -> pd.DataFrame:
        """Under `TwoLevel`, the probabilities of the group classes, with a row for each group."""
        with numerics():
            return nests.group_posterior(self._record)

    @property
    def group_labels(self) -> pd.Series:
        """Under `TwoLevel`, each group's most probable class."""
        with numerics():
            return nests.group_labels(self._record)

    @property
    def group_priors(self) -> pd.Series:
        """Under `TwoLevel`, each group class's share of the groups."""
        return nests.group_priors(self._record)

    @property
    def group_shares(self) -> pd.DataFrame:
        """Under `TwoLevel`, the shares of the classes (across) in each group class (down)."""
        return nests.group_shares(self._record)

    # Prediction

    @property
    def _predictions(self) -> ModuleType:
        return joint_predictions if self._record.mixture.is_joint else one_response

    def predict(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        which: str = "mean",
        values: Any = None,
        invalid: str = "raise",
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean, the classes or the distribution of the response.

        Parameters
        ----------
        newdata : DataFrame, optional
            New rows; by default the fitted ones. A missing value gives NaN in its place.
        prob : {"prior", "posterior", "history", "filtered"}
            The class probabilities. "posterior" uses the rows' own responses, so it classifies
            rather than forecasts. "history" uses the fitted posterior of a cluster that was in
            the fit, and the prior of any other; under `membership`, it continues the fitted series
            or groups. "filtered" gives `Markov`'s one-step forecasts, from the responses before
            each row.
        which : str
            - "mean", "var": the mean or the variance of the mixture.
            - "components", "linear": each class's mean, or its linear predictor.
            - "latent": for `Tobit`, the mixture's mean before censoring.
            - "weights": the class probabilities.
            - "prob": the probability of each of `values`, or the density of a continuous response.
            - "cdf", "sf": the probability of at most each of `values`, or of more.
            - "quantile": the least response whose "cdf" reaches each of `values`.
        values : number or list, optional
            Responses, or for "quantile" probabilities; each gives a column. A binomial response
            counts successes here. For a discrete response the default is every category, or the
            counts from 0 to the largest that was fitted.
        invalid : {"raise", "nan"}
            What to do with a new row that the fit cannot predict, such as one with an unseen
            level: name it in an error, or give NaN.
        offset, exposure, var_weights, groups, cluster_by : column name or array, optional
            For new rows, whichever of these the fit had. `groups` are the strata of a
            conditional logit, and `var_weights` also stands for the weights of WLS.

        Returns
        -------
        Series or DataFrame
            For MNLogit, a mean is one probability for each category.
        """
        given = _given(offset, exposure, var_weights, groups)
        request = quantities.Request.of(self._record, prob, which, values, invalid)
        with np.errstate(all="ignore"):
            return self._predictions.predict(self._record, newdata, request, given, cluster_by)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The fitted rows' means under the prior class probabilities, as `predict()` gives."""
        return self.predict()

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less `fittedvalues`. Categories count as indicators."""
        with np.errstate(all="ignore"):
            return self._predictions.resid(self._record)

    def score_obs(self) -> pd.DataFrame:
        """Return the gradient of each unit's log-likelihood in `params`, for one copy of it."""
        with numerics():
            return estimates.score_obs(self._record)

    def get_prediction(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        invalid: str = "raise",
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> Prediction:
        """Predict with standard errors. The arguments are those of `predict`.

        Returns
        -------
        Prediction
            With `predicted_mean`, `se_mean`, `components`, `weights`, `conf_int`,
            `summary_frame`, and `average` for shares under a scenario. ``obs=True`` gives
            prediction intervals.
        """
        require_one_response(self._record, "get_prediction()")
        given = _given(offset, exposure, var_weights, groups)
        return Prediction(self._record, newdata, prob, invalid, given, cluster_by)

    def survival(
        self,
        values: Any,
        newdata: Any = None,
        *,
        which: str = "survival",
        by: Any = None,
        alpha: float = 0.05,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return survival probabilities, hazards or quantiles of each class and overall.

        The survival curves of the rows are averaged, within a class by the rows' prior
        probabilities of that class. Hazards and quantiles are those of the averaged curve.

        Parameters
        ----------
        values : number or list
            Times, or for quantiles probabilities: 0.5 gives the median time to the event.
        newdata : DataFrame, optional
            The rows to average over; by default the fitted ones. One row gives its own curves.
        which : {"survival", "hazard", "cumulative_hazard", "quantile"}
            A quantile is infinite if that share never has the event.
        by : column name, list of names or array, optional
            Average within these groups.
        alpha : float
            One less the level of the intervals.
        offset : column name or array, optional
            For new rows, if the model has an offset.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper`` for any group, each class and then
            "overall", and each of `values`. Errors are conditional on the rows' covariates.
        """
        with numerics():
            given = {"offset": offset}
            return survival.table(self._record, values, newdata, which, by, alpha, given)

    def loglike(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> pd.Series:
        """Return each unit's log-likelihood at the estimates, for one copy of the unit.

        Parameters
        ----------
        newdata : DataFrame, optional
            Rows with their responses; by default the fitted ones. An incomplete row has NaN if it
            is a unit, and is otherwise left out, with its choice set.
        prob : {"prior", "history"}
            "history" conditions on the fitted rows of the same cluster.
        offset, exposure, var_weights, groups, cluster_by : column name or array, optional
            As for `predict`.
        """
        given = _given(offset, exposure, var_weights, groups)
        with numerics():
            return self._predictions.loglike(self._record, newdata, prob, given, cluster_by)

    def simulate(
        self,
        newdata: Any = None,
        *,
        rng: int | np.random.Generator | None = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> pd.DataFrame:
        """Draw a class for each unit from its prior, and a response for each row.

        Parameters
        ----------
        newdata : DataFrame, optional
            The rows to draw for; by default the fitted ones, each once whatever its weight.
        rng : int or Generator, optional
            The seed. Without one, each call gives another draw.
        offset, exposure, var_weights, groups, cluster_by : column name or array, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            The response under its own name, and ``class``. Binomial counts come as ``successes``
            and ``failures``.
        """
        given = _given(offset, exposure, var_weights, groups)
        with numerics():
            return self._predictions.simulate(self._record, newdata, given, cluster_by, rng)

    # Interpretation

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
        """Return average marginal effects on the mean, in each class and overall.

        A raw column acts through every term that it enters, and overall also through the
        membership model. Every average is over all fitted rows, with their own offsets, exposures
        and weights. In a conditional logit, an effect is that of an alternative's attribute on
        its own probability, pooled over all alternatives. For the elasticities of their shares,
        use `elasticities`.

        Parameters
        ----------
        variables : str or list of str, optional
            Raw columns of the model or of the concomitants. By default all that have an effect
            of this kind, and none for "mean".
        at : dict or "mean", optional
            A value, or a list of values, to give a column in all rows; a value may be "mean".
            Lists are crossed. "mean" alone sets all columns and factors' indicators to their means.
        kind : {"dydx", "eyex", "eydx", "dyex", "mean"}
            The slope of a number, or each level of a factor against its first; the elasticity;
            the change in the log of the mean; the slope in the log of a number; or the mean
            itself, at each level of any factors in `variables`.
        by : column name, list of names or array, optional
            Average within these groups of rows.
        dummy : bool
            Give a numeric column of 0 and 1 its change from 0 to 1, in place of a slope.
        which : {"mean", "shares"}
            Effects on the mean, or those of the concomitants on the class shares.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `z`, `p_value`, `lower` and `upper`. The index holds any group,
            the values of `at`, the variable, any outcome, and the class or "overall". A discrete
            change reads like ``x: 1 vs 0``, and the name of the columns is the kind of effect.
        """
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

    def wtp(
        self,
        price: str,
        *,
        method: str = "delta",
        alpha: float = 0.05,
        rng: int | np.random.Generator | None = 0,
    ) -> pd.DataFrame:
        """Return the willingness to pay for each other term: minus its coefficient over price's.

        Parameters
        ----------
        price : str
            The price's row in `coef`. It must enter no other term.
        method : {"delta", "fieller", "krinsky_robb"}
            How `lower` and `upper` are found. Fieller's limits are infinite where the price's
            coefficient is not significant, and NaN for "overall" unless it is common to the
            classes. Krinsky and Robb's are percentiles of 20,000 simulated ratios.
        alpha : float
            One less the level of the intervals.
        rng : int, Generator or None
            The seed of "krinsky_robb".

        Returns
        -------
        DataFrame
            Like that of `margins`, by term and class. "overall" weighs the classes by their shares.
        """
        require_one_response(self._record, "wtp()")
        with numerics():
            return willingness.wtp(self._record, price, method, alpha, rng)

    def unit_wtp(self, price: str) -> pd.DataFrame:
        """Return each unit's willingness to pay: that of the classes, averaged by its posterior."""
        require_one_response(self._record, "unit_wtp()")
        with numerics():
            return self.unit_posterior.dot(willingness.by_class_table(self._record, price))

    def elasticities(self, attribute: str, by: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the own and cross elasticities of the alternatives' shares in a choice model.

        Each is the percentage change in one alternative's expected number of choices, over the
        fitted rows, when another's attribute rises by one percent in every choice set.

        Parameters
        ----------
        attribute : str
            A numeric column of the model, such as the price.
        by : column name, list of names or array
            What names the alternatives, such as the brand.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            Like that of `margins`, by the alternative that changes, the one whose share responds,
            and the class or "overall".
        """
        require_one_response(self._record, "elasticities()")
        nests.refuse_nests(self._record, "elasticities")
        with numerics():
            return choices.elasticities(self._record, attribute, by, alpha)

    def scenario(
        self,
        base: Any,
        new: Any,
        price: str | None = None,
        *,
        groups: Any = None,
        by: Any = None,
        prob: str = "prior",
        weights: Any = None,
        offset: Any = None,
        cluster_by: Any = None,
        alpha: float = 0.05,
    ) -> choices.Scenario:
        """Return the change in shares and in consumer surplus between two sets of offers.

        Parameters
        ----------
        base, new : DataFrame
            Choice sets, which need no response. `new` may add or remove alternatives.
        price : str, optional
            The price's row in `coef`, for the consumer surplus. Both tables must then have the
            same choice sets.
        groups : column name
            The choice sets.
        by : column name or list of names, optional
            What names the alternatives. By default they are numbered in order within each set.
        prob : {"prior", "history"}
            The class probabilities, as for `predict`.
        weights : column name, optional
            Each choice set's weight. By default each counts once.
        offset, cluster_by : column name, optional
            As for `predict`.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Scenario
            With the tables `shares` and `surplus`, whose errors are by the delta method.
        """
        refuse_joint(self._record, "scenario")
        nests.refuse_nests(self._record, "scenario")
        given = _given(offset, None, None, groups)
        with numerics():
            return choices.scenario(
                self._record,
                (base, new),
                price,
                by=by,
                prob=prob,
                weights=weights,
                alpha=alpha,
                given=given,
                cluster_by=cluster_by,
            )

    def choice_fit(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        offset: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> pd.Series:
        """Return McFadden's rho-squared and the hit rates of a choice model.

        The arguments are those of `loglike`, so that held-out choices can be scored.

        Returns
        -------
        Series
            `llf`; `llnull`, with all alternatives equally likely; `rho_squared`; `hit_rate`, the
            share of sets whose most probable alternative was chosen; and `chance_hit_rate`. The
            fitted rows also get `adjusted_rho_squared` and `posterior_hit_rate`.
        """
        refuse_joint(self._record, "choice_fit")
        nests.refuse_nests(self._record, "choice_fit")
        given = _given(offset, None, None, groups)
        with numerics():
            return choices.choice_fit(self._record, newdata, prob, given, cluster_by)

    def profile(self, columns: Any, method: str = "bch", *, data: Any = None) -> profiles.Profile:
        """Return the means of outside variables in each class, with a test of equality.

        Parameters
        ----------
        columns : str, list of str, Series or DataFrame
            Columns of the data, or values for the rows, or values indexed like `unit_posterior`.
            Each must have one value for a unit, which may be given in only some of its rows. Text
            and categoricals get a share for each level. Units without a value are left out for
            that column alone.
        method : {"bch", "posterior"}
            "bch" corrects for misclassification, and assumes that within a class the variable
            is unrelated to those of the model. "posterior" weighs by the posterior, which is right
            for the model's own variables and pulls the means of others together.
        data : DataFrame, optional
            A table in which to look for the names first, with the model's rows or indexed like
            `unit_posterior`.

        Returns
        -------
        Profile
            With `means`, `table`, `tests`, the pairwise `contrasts` and `t_test`. Errors include
            the uncertainty of the fit.
        """
        nests.refuse_nests(self._record, "profile")
        with numerics():
            return profiles.profile(self._record, columns, method, data)

    def three_step(
        self,
        concomitant: str | None = None,
        outcome: Any = None,
        *,
        method: str = "ml",
        assignment: str = "modal",
        common: Any = (),
        data: Any = None,
        missing: str = "raise",
        cov_type: str = "corrected",
    ) -> "ThreeStep":
        """Relate the classes to covariates or to an outcome, without moving them.

        A regression on `labels` is biased, because some units are in the wrong class. These
        methods correct for that. Weights, `cov_groups` and a survey design are this fit's.

        Parameters
        ----------
        concomitant : str, optional
            A formula such as ``"~ age + sex"``, for a multinomial logit of the classes.
        outcome : model, optional
            Any model of `em` but a `Joint`, such as ``smf.ols("y ~ age", data)``. Each class gets
            its own parameters. Its rows are matched to this fit's by their index, or in a panel
            by the ids. Units without a row in it are left out.
        method : {"ml", "bch", "two_step"}
            "ml" treats the assigned class as an indicator with known errors (Vermunt, 2010).
            "bch" weighs by the inverse of the table of those errors (Bolck, Croon and Hagenaars,
            2004), and an outcome cannot then move the classes. "two_step" assigns nobody, and
            holds the classes' own parameters fixed in the full likelihood (Bakk and Kuha, 2018).
        assignment : {"modal", "proportional"}
            For "ml" and "bch": assign a unit to its most probable class, or to all by its
            posterior.
        common : list of str
            The terms of `outcome`, or "scale", that are equal in all classes, as in `em`.
        data : DataFrame, optional
            A table in which to look for the concomitants first, with the model's rows or indexed
            like `unit_posterior`.
        missing : {"raise", "drop"}
            What to do with units that lack a concomitant.
        cov_type : {"corrected", "robust"}
            Both are sandwiches. "corrected" includes the uncertainty of this fit, and "robust"
            takes it as known, as Mplus does.

        Returns
        -------
        ThreeStep
            With this fit's class numbers, and `params`, `coef`, `bse`, `table`, `summary`,
            `margins` and tests.
        """
        from mixreg.results.three_step import ThreeStep

        nests.refuse_nests(self._record, "three_step")
        remedy = "Use concomitant= in the fit itself, or profile() to describe those who entered."
        refuse_late_entry(self._record.sample.source, "three_step", remedy)
        plan = Plan(concomitant, method, assignment, common, data, missing, cov_type)
        step = third_step(self._record, outcome, plan, caller_scope())
        for caution in step.cautions:
            warnings.warn(caution.message, caution.category, stacklevel=callers_level())
        return ThreeStep(step)

    def frequencies(self, max_count: int | None = None) -> pd.DataFrame:
        """Return how often each count was observed, and how often the fit expects it.

        Parameters
        ----------
        max_count : int, optional
            Counts from this one up share the last row. By default the 99th percentile.

        Returns
        -------
        DataFrame
            `observed` and `fitted`, by the counts "0", "1" and so on to one like "13+". A fitted
            frequency is the sum of the rows' probabilities of that count, given their covariates.
            Both use any weights. `compare` lays the tables of several fits side by side.
        """
        require_one_response(self._record, "frequencies()")
        with numerics():
            return frequencies.frequencies(self._record, max_count)

    def goodness_of_fit(
        self,
        n_boot: int | None = None,
        *,
        rng: int | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> pd.DataFrame:
        """Test a `LatentClass` fit against the frequencies of all patterns of answers.

        Rows that differ in their gaps, groups or concomitants have separate tables.

        Parameters
        ----------
        n_boot : int, optional
            Add p-values from this many draws of the parametric bootstrap.
        rng, n_jobs, verbose
            As for `bootstrap`.

        Returns
        -------
        DataFrame
            The rows "G2", the likelihood ratio, and "X2", Pearson's statistic. The columns are
            `statistic`, `df`, `p_value` and any `boot_p_value`. `p_value` is NaN with fewer than
            five units for each cell, where the chi-squared distribution does not hold.
        """
        from mixreg.results.goodness_of_fit import goodness_of_fit

        nests.refuse_nests(self._record, "goodness_of_fit")
        replicates = None if n_boot is None else Replicates(n_boot, rng, n_jobs, verbose)
        return goodness_of_fit(self._record, replicates)

    def bivariate_residuals(self) -> pd.DataFrame:
        """Check whether each pair of items is independent within classes.

        For `LatentClass`, and for `MultivariateNormal` with a diagonal structure.

        Returns
        -------
        DataFrame
            One row for each pair. `chi2`, `df` and `p_value` are a score test of an association
            that is common to the classes. For items, `bvr` is Pearson's statistic of the pair's
            table over its degrees of freedom, which has no standard distribution; for numeric
            variables it is `chi2`.
        """
        refuse_joint(self._record, "bivariate_residuals")
        nests.refuse_nests(self._record, "bivariate_residuals")
        with numerics():
            return prototypes.bivariate_residuals(self._record)

    def compare_prototypes(self, other: "MixtureResults") -> pd.DataFrame:
        """Describe each class by those of another fit, which may have more or fewer.

        For `LatentClass` and `MultivariateNormal`. With too few classes, some are blends of the
        true ones; with too many, the true ones recur beside repeats and blends of them.

        Parameters
        ----------
        other : MixtureResults
            A fit of the same items and levels, or of the same variables.

        Returns
        -------
        DataFrame
            For each class of this fit: its `share`, the `nearest` class of `other` and the
            `distance` to it, and the `blend_distance` to the nearest weighted average of the
            classes of `other`, whose weights are `weight1`, `weight2` and so on. A distance is
            the mean squared difference of the items' probabilities, or of the means in this
            fit's overall standard deviations.
        """
        refuse_joint(self._record, "compare_prototypes")
        if not isinstance(other, MixtureResults):
            raise InputError(f"other must be a result of em(), not a {type(other).__name__}.")
        return prototypes.compare(self._record, other._record)

    # How the fit was found

    @property
    def converged(self) -> bool:
        """For EM, whether this is a stationary point; for CEM, whether its labels repeated."""
        return self._record.evidence.converged

    @property
    def n_iter(self) -> int:
        """The iterations of the winning run."""
        return self._record.evidence.n_iter

    @property
    def history(self) -> Floats:
        """The winning run's `objective` at its start and after each iteration."""
        return self._record.history.copy()

    @property
    def starts(self) -> pd.DataFrame:
        """One row for each independent start. docs/starts.md explains the columns."""
        return self._record.evidence.starts.copy()

    @property
    def n_best(self) -> int:
        """How many independent starts led to the returned optimum."""
        return self._record.evidence.n_best

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima that the search met. Row 0 is this fit.

        The columns are `llf`, under a penalty `objective`, then `min_share`, `n_starts`,
        `converged`, and `set_aside`, which says why an optimum counts for less than its value.
        """
        if (optima := self._record.evidence.optima) is not None:
            return optima.table.copy()
        own = {"llf": self.llf, "min_share": self.priors.min(), "n_starts": self.n_best}
        table = pd.DataFrame([own | {"converged": self.converged, "set_aside": ""}])
        return table.rename_axis("optimum")

    def at_optimum(self, optimum: int) -> "MixtureResults":
        """Return the fit at one row of `optima`, with its own errors and diagnostics."""
        found = at_optimum(self._record, optimum)
        return self if found is self._record else announced(found)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Everything that was warned about."""
        return list(self._record.diagnostics)

    # Other fits, and files

    def relabel(
        self,
        order: Any = None,
        *,
        like: "MixtureResults | None" = None,
        names: Any = None,
        groups: Any = None,
    ) -> Self:
        """Return the same fit with its classes renumbered or named, without fitting again.

        Parameters
        ----------
        order : list of int, optional
            The old class numbers in their new order: ``[3, 1, 2]`` makes class 3 the new class 1,
            and with that the reference of the membership model. Classes that a list of models or
            `known_labels` has numbered cannot be moved. Constraints follow their classes.
        like : MixtureResults, optional
            In place of `order`: a fit with as many classes, whose numbers the corresponding
            classes take. It may be another model of the same rows, or the same model of other
            rows, and either fit may have been saved without its data. A fit without names
            also takes those of `like`.
        names : list of str or dict, optional
            A name for each class in the new order, or a dict from new numbers to names. They
            label the classes in summaries, tables and plots. Names in `params` do not change, and
            `coef`, `priors`, `posterior`, `labels` and predictions stay keyed by number.
        groups : list of int, optional
            Under `TwoLevel`, the old numbers of the group classes in their new order. `like`
            matches those too.
        """
        if (order is None) == (like is None) and (order is not None or names is groups is None):
            raise InputError(
                "relabel takes either an order, such as [2, 1], or like=another_fit, and with or "
                "without them names=['Low', 'High']."
            )
        if like is not None and not isinstance(like, MixtureResults):
            raise InputError(f"like must be a result of em(), not a {type(like).__name__}.")
        record = self._record
        with numerics():
            if like is not None:
                order = match_classes(self._record, like._record) + 1
            if order is not None:
                record = relabelling.relabel(record, order)
            if groups is not None:
                record = relabelling.relabel_groups(record, groups)
            elif like is not None:
                record = relabelling.with_groups_like(record, like._record)[0]
        if like is not None and like._record.class_names and not record.class_names:
            record = class_names.with_names(record, like._record.class_names)
        return type(self)(record if names is None else class_names.with_names(record, names))

    def update(self, newdata: Any = None, **changes: Any) -> "MixtureResults":
        """Fit again with other arguments of `em`, or on other rows, and return the new result.

        With `newdata`, also pass whichever of `offset`, `exposure`, `var_weights`,
        `freq_weights` and `groups` the one-class model had. A change of `cov_type`, or of its
        groups, keeps the estimates and the class numbers, and does not search again.
        """
        return announced(update(self._record, newdata, with_records(changes)))

    def save(self, path: str | os.PathLike[str], data: bool = True) -> None:
        """Write the fit to a file that `mixreg.load` reads, in this and every later release.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced only once the new one is complete.
        data : bool
            Keep the fitted rows, with the columns that were used. Without them, the summary,
            tests, tables and predictions for new rows still work.
        """
        from mixreg.storage import container, packing

        container.write(path, packing.pack(self._record, arguments.flag("data", data))[0])

    def __reduce__(self) -> tuple[Any, ...]:
        from mixreg.storage import container, packing

        contents, context = packing.pack(self._record, True)
        return unpickle, (container.to_bytes(contents), context)

    def __copy__(self) -> Self:
        """A fit never changes, so copies share it, with the columns that a pickle leaves out."""
        copy = object.__new__(type(self))
        # Of all that is cached, only the statsmodels results are handed out to be changed.
        vars(copy).update({name: one for name, one in vars(self).items() if name != "models"})
        return copy

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()


@_hasattr_needs_rows
@methods_check_keywords
class DaskResults(MixtureResults):
    """A mixture fitted to a Dask DataFrame.

    Output for rows is a lazy Dask collection, which reads the frame again when it is computed.
    Saved or pickled, the fit becomes a `MixtureResults` without rows, and needs no Dask.
    """

    @property
    def _rows(self) -> "DaskRows":
        from mixreg.results.dask_rows import DaskRows  # Dask is optional

        return DaskRows(self._record)

    @property
    def n_passes(self) -> int:
        """How often the fit went over all rows, the first reading included."""
        return self._rows.remote.n_passes

    @property
    def posterior(self) -> Any:
        """Class probabilities given the data, as a Dask DataFrame with the rows of the data."""
        return self.predict(prob="posterior", which="weights")

    @property
    def labels(self) -> Any:
        """Each row's most probable class, as a Dask Series."""
        return self._rows.labels()

    @property
    def unit_posterior(self) -> Any:
        """Class probabilities, as a Dask DataFrame with one row for each unit in no set order."""
        return self._rows.unit_posterior()

    def unit_wtp(self, price: str) -> Any:
        """Return each unit's willingness to pay, as a Dask DataFrame like `unit_posterior`."""
        return self._rows.unit_wtp(price)

    @property
    def unit_coef(self) -> Any:
        """Each unit's posterior mean coefficients, as a Dask DataFrame like `unit_posterior`."""
        return self._rows.unit_coef()

    def predict(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        which: str = "mean",
        values: Any = None,
        invalid: str = "raise",
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> Any:
        """Predict as `MixtureResults.predict`; lazily for the fitted rows or a Dask DataFrame."""
        given = _given(offset, exposure, var_weights, groups) | {"cluster_by": cluster_by}
        if newdata is not None and not is_dask(newdata):
            return super().predict(
                newdata, prob, which=which, values=values, invalid=invalid, **given
            )
        request = quantities.Request.of(self._record, prob, which, values, invalid)
        return self._rows.predict(newdata, request, given)

    def update(self, newdata: Any = None, **changes: Any) -> MixtureResults:
        """Fit again, by default to the same Dask DataFrame."""
        if newdata is not None:
            return super().update(newdata, **changes)
        if changes and changes.keys() <= ABOUT_COVARIANCE:  # no search is needed
            changes = changes | {"start": self.params}
        return super().update(self._rows.remote.frame, **self._rows.remote.reader.given | changes)


def _as_in_a_fit(name: str) -> Any:
    return vars(MixtureResults)[name]


@tables_are_writable
@methods_check_keywords
class PartResults:
    """One part of a fitted `Joint`, from ``fit.parts[name]``.

    Its members are those of `MixtureResults`, for this part's response and rows. Class
    probabilities rest on all the parts, and standard errors on the whole fit.
    """

    def __init__(self, whole: Record, number: int) -> None:
        self._whole, self._number = whole, number

    @cached_property
    def _record(self) -> Record:
        return part_record(self._whole, self._number)

    def __repr__(self) -> str:
        name = part_names(self._whole)[self._number]
        return f"<Part {name!r} of a Joint: {self._record.sample.title}>"

    coef = _as_in_a_fit("coef")
    scale = _as_in_a_fit("scale")
    covariances = _as_in_a_fit("covariances")
    posterior = _as_in_a_fit("posterior")
    unit_posterior = _as_in_a_fit("unit_posterior")
    labels = _as_in_a_fit("labels")
    unit_coef = _as_in_a_fit("unit_coef")
    fittedvalues = _as_in_a_fit("fittedvalues")
    plot = _as_in_a_fit("plot")
    margins = _as_in_a_fit("margins")
    survival = _as_in_a_fit("survival")
    frequencies = _as_in_a_fit("frequencies")
    wtp = _as_in_a_fit("wtp")
    unit_wtp = _as_in_a_fit("unit_wtp")
    elasticities = _as_in_a_fit("elasticities")

    @cached_property
    def models(self) -> Mapping[int, Any]:
        """For each class, this part's model refitted with the posterior weights."""
        return ClassModels(self._record, _fit_one_class)

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response less `fittedvalues`."""
        with np.errstate(all="ignore"):
            return joint_predictions.resid_of_part(self._whole, self._number)

    def predict(
        self,
        newdata: Any = None,
        prob: str = "prior",
        *,
        which: str = "mean",
        values: Any = None,
        invalid: str = "raise",
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
        cluster_by: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """As `MixtureResults.predict`, for this part.

        With ``prob="posterior"`` the classes are weighted by every response that `newdata` holds,
        which need not include this part's own.
        """
        given = _given(offset, exposure, var_weights, groups)
        request = quantities.Request.of(self._record, prob, which, values, invalid)
        with np.errstate(all="ignore"):
            return joint_predictions.predict_part(
                self._whole, self._number, newdata, request, given, cluster_by
            )

    def get_prediction(
        self,
        newdata: Any = None,
        *,
        invalid: str = "raise",
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        groups: Any = None,
    ) -> Prediction:
        """As `MixtureResults.get_prediction`, under the prior class probabilities."""
        if self._record.mixture.nesting is not None:
            raise UnsupportedModelError(
                "With membership=, a part of a Joint has no get_prediction. Use its predict."
            )
        given = _given(offset, exposure, var_weights, groups)
        return Prediction(self._record, newdata, "prior", invalid, given, None)


def announced(record: Record) -> MixtureResults:
    """Warn of a new fit's diagnostics, and return its result."""
    for finding in record.diagnostics:
        warnings.warn(finding.message, finding.category, stacklevel=callers_level())
    return MixtureResults(record) if record.remote is None else DaskResults(record)


def with_records(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return arguments of `em` as the lower layers take them, which know no result class."""
    start = given.get("start")
    return {**given, "start": start._record} if isinstance(start, MixtureResults) else dict(given)


def unpickle(raw: bytes, context: dict[str, Any]) -> MixtureResults:
    """Pickles name this function, so it keeps its arguments and the name below."""
    from mixreg.storage import container, packing

    return MixtureResults(packing.unpack(container.from_bytes(raw, "The pickle"), context))


unpickle.__module__ = "mixreg.storage.files"


def _fit_one_class(source: Source) -> MixtureResults:
    return announced(fit_in_memory(source, Options(latent=1), {}))


def _given(*arrays: Any) -> dict[str, Any]:
    return dict(zip(("offset", "exposure", "var_weights", "groups"), arrays, strict=True))
