"""The likelihood ratio test of a smaller mixture against a larger one."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mixreg.api.results import MixtureResults
from mixreg.arguments import checks_keywords, counted
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.workers import numerics
from mixreg.errors import ConvergenceWarning, InputError, LocalOptimumWarning, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.model_checks.special_case import is_regular_case
from mixreg.inference.resampling.likelihood_ratio import Comparison, null_statistics
from mixreg.inference.resampling.replicates import Replicates, describe_failures
from mixreg.penalties.weights import Penalty, penalty_of
from mixreg.results.comparability import check_measures, difference_in_data
from mixreg.results.refits import TIE, refitter_of, simulated_p_value, simulator
from mixreg.results.without_errors import refuse_lasso
from mixreg.search.strategy import Strategy

# Log-likelihoods that differ by more than this belong to different optima.
ANOTHER_OPTIMUM = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest:
    """What `lr_test` returns.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    draws : ndarray
        The statistic in each draw that did not fail. Under the default search, a draw that is above
        `statistic`, or far below it, has had only the opening race and may be too low. So `draws`
        give the p-value, but not critical values.
    failures : dict
        The reason for each failed draw, by its number.
    df : int or None
        The degrees of freedom of a chi-squared test, which has no draws. None for the bootstrap.
    """

    statistic: float
    draws: Floats
    failures: dict[int, str]
    df: int | None = None

    @property
    def pvalue(self) -> float:
        """From chi-squared, or (b + 1) / (B + 1) where b of the B `draws` reach `statistic`."""
        if self.df is not None:
            return float(special.chdtrc(self.df, self.statistic))
        return float(simulated_p_value(self.statistic, self.draws))

    @property
    def n_failed(self) -> int:
        """The number of draws that were left out."""
        return len(self.failures)

    @property
    def n_boot(self) -> int:
        """The number of draws that were made."""
        return len(self.draws) + self.n_failed

    def __repr__(self) -> str:
        if self.df is not None:
            return (
                f"Likelihood ratio test: chi-squared {self.statistic:.2f} on "
                f"{counted(self.df, 'degree')} of freedom, p = {self.pvalue:.3g}."
            )
        failed = f"\n{describe_failures(self.failures, self.n_boot)}" if self.failures else ""
        least = " (the least possible)" if self.draws.max() < self.statistic - TIE else ""
        return (
            f"Bootstrap likelihood ratio test: statistic {self.statistic:.2f}, "
            f"p = {self.pvalue:.3g}{least}, {counted(len(self.draws), 'draw')}.{failed}"
        )


class _Default(int):
    """A number that the caller did not give."""


N_BOOT = _Default(99)
#: Diagnostics of the smaller fit under which the ratio is not chi-squared.
IRREGULAR = {"duplicate_class", "empty_class", "not_identified", "too_many_parameters"}


@checks_keywords
def lr_test(
    smaller: MixtureResults,
    larger: MixtureResults,
    n_boot: int = N_BOOT,
    *,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> LikelihoodRatioTest:
    """Test a mixture against one with more classes or more parameters.

    If both have the same number of classes and `smaller` is a special case of `larger`, the test
    is chi-squared. That needs independent units, and a special case that is not on a boundary, as
    a Poisson model is in a negative binomial one. All other tests use the parametric bootstrap.

    The likelihood ratio of K against K + 1 classes is not chi-squared. Its distribution is
    simulated instead: responses are drawn from `smaller`, keeping covariates, units, weights and
    missing cells, and both models are fitted to each draw with the starts that they had.
    The default search of a draw ends early once it is clear on which side of the observed statistic
    the draw lies.

    Parameters
    ----------
    smaller, larger : MixtureResults
        Fits to the same rows and units. `larger` has more classes, or more parameters otherwise.
    n_boot : int
        The number of draws. The least possible p-value is 1 / (`n_boot` + 1). Giving it asks for
        the bootstrap even where the test could be chi-squared.
    rng, n_jobs, verbose
        As for `MixtureResults.bootstrap`.

    Returns
    -------
    LikelihoodRatioTest
        With `statistic`, `pvalue`, `df`, `draws` and `n_failed`.
    """
    replicates = Replicates(n_boot, rng, n_jobs, verbose)
    null, other = _checked(smaller, "smaller"), _checked(larger, "larger")
    _check_pair(null, other)
    statistic = max(2 * (larger.llf - smaller.llf), 0.0)
    if n_boot is N_BOOT and _is_chi_squared(null, other):
        return LikelihoodRatioTest(statistic, np.zeros(0), {}, larger.n_params - smaller.n_params)
    plans = _strategy(null), _strategy(other)
    was_split = plans[1] is None or "split" in set(other.evidence.starts["method"])
    compare = Comparison(
        refitter_of(null, plans[0] or Strategy()),
        refitter_of(other, plans[1] or Strategy()),
        was_split and _has_more_of_the_same(null, other),
    )
    if None in plans:
        statistic = _searched_statistic(compare, null, other, statistic)
    results, failures = null_statistics(
        replicates, simulator(null, null, other), compare, statistic - TIE
    )
    if failures:
        warnings.warn(
            f"{describe_failures(failures, n_boot)} The p-value rests on the others, and may be "
            "off. Compare smaller models.",
            ConvergenceWarning,
            stacklevel=callers_level(),
        )
    return LikelihoodRatioTest(statistic, np.array(list(results.values())), failures)


def _checked(fit: MixtureResults, name: str) -> Record:
    if not isinstance(fit, MixtureResults):
        raise InputError(
            f"{name} must be a result of em(), not a {type(fit).__name__}. For one class, use "
            "em(model, latent=1)."
        )
    record = fit._record
    refuse_lasso(record, "lr_test")
    if record.algorithms[-1] != "em":
        raise InputError(
            f"{name} was fitted by {record.algorithms[-1].upper()}, which does not maximise the "
            "likelihood. Fit it with algo='em'."
        )
    if record.sample.survey is not None:
        raise InputError(
            f"{name} has cov_type='survey', but lr_test draws independent units from the model, "
            "which ignores the design. Compare the numbers of classes with select(criterion='cv'), "
            "which keeps primary units whole, and test coefficients with wald_test."
        )
    if record.has_collapsed:
        raise InputError(
            f"A class of {name} has collapsed, so its log-likelihood cannot be compared. "
            f"{name}.diagnostics gives remedies."
        )
    return record


def _check_pair(null: Record, other: Record) -> None:
    counts = null.mixture.df_model, other.mixture.df_model
    if counts[0] >= counts[1]:
        raise InputError(
            f"smaller has {counted(counts[0], 'parameter')} and larger has {counts[1]}. Give the "
            "fit with fewer classes first, or that with more constraints."
        )
    if (null.mixture.nesting is None) != (other.mixture.nesting is None) and difference_in_data(
        null, other
    ) == "units":
        raise InputError(
            "Only one fit has membership=, which puts its rows in another order. Sort the data by "
            "series and time, or by group, and fit both again."
        )
    if what := difference_in_data(null, other):
        raise InputError(
            f"The two fits differ in their {what}, so their likelihoods cannot be compared. "
            "Make one from the other, as in smaller.update(latent=3), or both with select()."
        )
    check_measures(null, other, ("smaller", "larger"))
    if other.estimate.llf < null.estimate.llf - ANOTHER_OPTIMUM:
        raise InputError(
            "larger has the lower log-likelihood, so it missed its optimum or does not contain "
            "smaller. Fit both with select(), which starts each from the one before."
        )


def _strategy(record: Record) -> Strategy | None:
    """Return how the fit was found, or None if that cannot be repeated on other data."""
    if record.mixture.latent == 1:
        return Strategy()
    return record.options.long_form if record.options.start is None else None


def _is_chi_squared(null: Record, other: Record) -> bool:
    samples = null.sample, other.sample
    if any(one.sampling is not None or one.cov_groups is not None for one in samples):
        return False
    if null.mixture.latent != other.mixture.latent:
        return False
    if null.mixture.nesting or other.mixture.nesting:  # nesting is judged unit by unit
        return False
    # The ratio is of plain likelihoods, which only a weak penalty leaves near their maxima.
    if {penalty_of(one.options.penalty) for one in (null, other)} not in ({None}, {Penalty()}):
        return False
    if any(finding.kind in IRREGULAR for finding in null.diagnostics):
        return False
    with numerics():
        return is_regular_case(null.estimate, other.estimate)


def _has_more_of_the_same(null: Record, other: Record) -> bool:
    """Say whether `other` has the classes of `null`, and further ones like its last."""
    few, many = null.mixture, other.mixture
    ours, theirs = (one.mixture.family.parts(one.estimate.data) for one in (null, other))
    pairs = zip(ours + ours[-1:] * (len(theirs) - len(ours)), theirs, strict=False)
    return (
        few.latent < many.latent
        and (few.alike, few.common) == (many.alike, many.common)
        and (few.nesting and replace(few.nesting, latent=many.latent)) == many.nesting
        and np.array_equal(null.estimate.data.concomitants, other.estimate.data.concomitants)  # type: ignore[arg-type]
        and all(
            one.family == two.family and _same_designs(one.block, two.block) for one, two in pairs
        )
    )


def _same_designs(one: Block, two: Block) -> bool:
    pairs = zip((one, *one.factors), (two, *two.factors), strict=True)
    return all(np.array_equal(ours.design, theirs.design) for ours, theirs in pairs)


def _searched_statistic(compare: Comparison, null: Record, other: Record, given: float) -> float:
    """A given start may owe more or less to effort than the draws will, so search here too."""
    with numerics():
        found = compare([null.estimate.data, other.estimate.data], np.random.default_rng(0))[0]
    if abs(found - given) <= 2 * ANOTHER_OPTIMUM:
        return given
    warnings.warn(
        f"The fits give a statistic of {given:.2f}, but the search that each draw gets finds "
        f"{found:.2f} on the same data, and the test uses that. To test the fits themselves, "
        "make them without start=.",
        LocalOptimumWarning,
        stacklevel=callers_level(),
    )
    return found
