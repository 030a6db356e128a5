"""The words of each kind of diagnostic: the cause, and a remedy.

Saved fits hold kinds and facts, so the words may change but those names may not. A new fact needs
a default.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mixreg.arguments import counted, listing
from mixreg.errors import (
    ConvergenceWarning,
    DataWarning,
    DegenerateClassWarning,
    IdentificationWarning,
    LocalOptimumWarning,
    MixregWarning,
    StandardErrorWarning,
)
from mixreg.tables.text import Untidy

CLASSES_SHOWN = 4

#: By kind of model, what to do if the mixture is not identified.
IDENTIFICATION_REMEDIES = {
    "regression": "Use fewer classes, add predictors that vary more, or group repeated answers "
    "with cluster_by.",
    "curve": "Use fewer classes or a curve with fewer parameters, or try other values of GNM's "
    "start.",
    "items": "Use fewer classes or more items, or hold items equal with common=.",
    "normal": "Use fewer classes, or a simpler covariance structure.",
    "series": "Use fewer classes, longer series, or fewer terms in transition.",
    "group": "Use fewer group classes: two of them may be the same.",
}
#: By kind of spread, what to do if it vanishes in a class.
VARIANCE_REMEDIES = {
    "scale": "pass common=['scale']",
    "matrix": "choose a covariance structure that ties the classes, such as 'EEE'",
    "other": "share the variances",
}
#: By kind of `Limit`, a sentence that goes on from the parameters' names.
LIMITS = {
    "end_of_range": "runs to {value}, where the model becomes a simpler one. The value shown is "
    "arbitrary and has no standard error. Use that simpler model, or fix the parameter.",
    "no_overdispersion": "has run to zero: the counts are no more dispersed than Poisson counts. "
    "It has no standard error, and the other estimates are those of a Poisson class. Use Poisson, "
    "if need be for this class alone in a list of models.",
    "poisson_hurdle": "has run to zero, where the zeros follow the Poisson model. It has no "
    "standard error, and the other errors treat it as known. Use zerodist='poisson'.",
    "normal_errors": "runs to infinity: the errors have no heavier tails than normal ones. The "
    "value shown is arbitrary and has no standard error. The other estimates and their errors are "
    "those of a normal class, whose standard deviation is the scale. Use OLS, if need be for this "
    "class alone in a list of models, or set fix_df.",
    "improper_probabilities": "is so far below zero that the generalized Poisson probabilities no "
    "longer add to one, so it has no standard error and llf is too high. Use a binomial "
    "model for counts that vary so little.",
    "no_inflation": "would run to infinity, because the class has no more zeros than its count "
    "distribution explains. The value shown is arbitrary and has no standard error. Use the model "
    "without inflation.",
    "unbounded_variance": "would run to infinity, because the groups of the class give all their "
    "rows the same response. It is held at {value} and has no standard error, and the size of the "
    "class's coefficients means little. Use fewer classes, or penalty='weak'.",
    "merged_thresholds": "has met the threshold below it, because the class never gives the "
    "category between them. The errors treat that as known. Merge rare categories, or use fewer "
    "classes.",
    "unused_lowest_category": "would run to minus infinity, because the class never gives the "
    "lowest category. Its value is arbitrary. Merge rare categories, or use fewer classes.",
}
#: By kind of `Limit`, what else helps if another class has the parameter within its range.
SHARING = {
    "end_of_range": "hold it equal across classes with common=",
    "no_overdispersion": "pass common=['alpha']",
    "improper_probabilities": "use fewer classes, or pass common=['alpha']",
    "poisson_hurdle": "pass common=['zm']",
    "normal_errors": "pass common=['df']",
    "no_inflation": "pass common=['inflate']",
}


class About(NamedTuple):
    """The classes, parameters and rows of a diagnostic."""

    classes: tuple[int, ...]
    params: tuple[str, ...]
    rows: tuple[Any, ...]

    @property
    def k(self) -> int:
        return self.classes[0]

    @property
    def names(self) -> str:
        return listing(self.params, 8)

    def members(self, n_members: int, unit_noun: str) -> str:
        """Return " (rows 3, 17 and 40 more)", or nothing if the rows are not known."""
        if not self.rows:
            return ""
        shown = self.rows[:5]
        noun = unit_noun if n_members == 1 else f"{unit_noun}s"
        more = f" and {n_members - len(shown)} more" if n_members > len(shown) else ""
        return f" ({noun} {listing(shown)}{more})"


Words = Callable[..., str]


class Kind(NamedTuple):
    category: type[MixregWarning]
    words: Words


KINDS: dict[str, Kind] = {}


def _kind(category: type[MixregWarning]) -> Callable[[Words], Words]:
    """List a function of `About` and the facts as the words of the kind that it is named after."""

    def listed(words: Words) -> Words:
        KINDS[words.__name__] = Kind(category, words)
        return words

    return listed


def _observations(size: float) -> str:
    return counted(round(size, 1), "observation")


def _or_tie(spread: str, ties: Sequence[str] | None) -> str:
    """Return ", or ..." with a way to share a variance. Older files do not say which would work."""
    if ties is None:
        return f", or {VARIANCE_REMEDIES[spread]}"
    if not ties:
        return ""
    if spread == "matrix":
        return f", or choose a covariance structure that ties the classes, such as {ties[0]!r}"
    return f", or pass common={list(ties)}"


# The input


@_kind(DataWarning)
def not_carried_over(about: About, caution: str) -> str:
    return caution


@_kind(DataWarning)
def untidy_text(about: About, fault: str, column: str, examples: str = "") -> str:
    return Untidy(fault, column, examples).message


@_kind(DataWarning)
def uneven_times(about: About, shortest: float, longest: float, in_days: bool) -> str:
    return (
        f"The steps of a series are from {shortest:g} to {longest:g}{' days' if in_days else ''} "
        "apart, but Markov gives each the same transition probabilities. If rows are missing, "
        "as when statsmodels drops those with gaps, the transitions across them are overstated. "
        "Add the skipped times as rows without answers, if the model allows gaps; or put the "
        "length of the gap into transition, and number the steps with groupby(...).cumcount()."
    )


@_kind(IdentificationWarning)
def aliased_columns(
    about: About, model: str, columns: Sequence[str], choice_sets: bool, absorbed: bool = False
) -> str:
    within = ", or constant within choice sets" if choice_sets else ""
    within = " and the groups' intercepts, as if constant within groups" if absorbed else within
    constants = (
        " For the constants of the alternatives, use a dummy for each alternative but one."
        if choice_sets and not absorbed and model == "model"
        else ""
    )
    return (
        f"The {model} leaves out {counted(len(columns), 'column')}: {listing(columns, 8)}. Each is "
        f"zero or a combination of earlier ones{within}. Remove such terms, or unused levels, from "
        f"the formula.{constants}"
    )


@_kind(DataWarning)
def coarse_response(about: About, n_values: int, family: str, response: str = "") -> str:
    subject = f"The response {response!r}" if response else "The response"
    return (
        f"{subject} takes only {n_values} values, but the {family} family is continuous, so "
        "classes may only mirror those values. Use MNLogit, a binomial or a count model, or pass "
        "common=['scale']."
    )


@_kind(DataWarning)
def coarse_variables(about: About, variables: Sequence[str]) -> str:
    return (
        f"There are too few values in {listing(variables)} for a normal distribution, so classes "
        f"may only mirror those values. Leave out {listing(variables)}, for use as a concomitant "
        "or in fit.profile."
    )


@_kind(DataWarning)
def few_groups(
    about: About, cov_type: str, n_groups: float, n_params: int, weighted: bool = False
) -> str:
    if cov_type == "survey":
        return (
            f"The survey design has only {counted(n_groups - 1, 'degree')} of freedom for "
            f"{n_params} parameters, so the standard errors are imprecise. The t tests allow for "
            "that; keep joint tests to a few constraints, or add waves of the survey."
        )
    remedy = "cov_type='hessian', or smaller groups"
    if weighted:  # which rules out the Hessian's errors
        remedy = "smaller groups, or a model with fewer parameters"
    return (
        f"The {cov_type} standard errors rest on only {counted(n_groups, 'independent group')} for "
        f"{n_params} parameters, and are unreliable. Use {remedy}."
    )


# The search


@_kind(ConvergenceWarning)
def not_converged(about: About, algo: str, n_iter: int, gain: float, rule: str | None) -> str:
    iterations = counted(n_iter, "iteration")
    rest = f"about {gain:.2g} is still to gain" if math.isfinite(gain) else "it is still rising"
    if algo == "cem":
        return f"CEM's labels were still changing after {iterations}. Raise max_iter."
    if rule is not None:
        return (
            f"The rule stop={rule!r} ended the run after {iterations}, short of a maximum of the "
            f"log-likelihood: {rest}. Use a smaller tol, or stop='gain'."
        )
    return (
        f"The log-likelihood had not converged after {iterations}: {rest}. Raise max_iter, or go "
        "on with fit.update(start=fit)."
    )


@_kind(LocalOptimumWarning)
def local_optimum(about: About, n_optima: int, n_starts: int, n_best: int = 1) -> str:
    few = "one" if n_best == 1 else n_best
    return (
        f"The search met {n_optima:,} different optima, and only {few} of {n_starts:,} starts "
        "reached the best, so a better one may exist. Search longer with a higher effort, as in "
        "fit.update(effort=5), or use fewer classes or terms."
    )


@_kind(LocalOptimumWarning)
def searched_a_sample(about: About, n_units: int) -> str:
    return (
        f"The search ran on a sample of {n_units:,} units, in which several optima were about "
        "equally good or a class was faint, so all rows may have a better one. Search more rows "
        "with a higher effort, as in fit.update(effort=5), or use fewer classes or terms."
    )


@_kind(DegenerateClassWarning)
def outliers(about: About, size: float, gain: float, **members: Any) -> str:
    return (
        f"A class of only {_observations(size)}{about.members(**members)} would raise the "
        f"log-likelihood by {gain:,.1f}. It is too small to estimate and was set aside, but those "
        "rows may distort this fit. Check them for errors; if they are a real class, fit a model "
        "with fewer parameters for each class."
    )


@_kind(IdentificationWarning)
def too_many_classes(about: About, latent: int, excess: float) -> str:
    return (
        f"The data give little support to {latent} classes: one class has a BIC that is lower by "
        f"{excess:,.1f}. The classes may be fitting noise; compare with fewer."
    )


@_kind(IdentificationWarning)
def renumbered_classes(about: About, by_class: dict[int, int]) -> str:
    moves = [f"its class {by_class[k]} is now class {k}" for k in about.classes[:CLASSES_SHOWN]]
    order = sorted(by_class, key=by_class.__getitem__)
    return (
        f"The classes have other numbers than in start: {', '.join(moves)}. A new fit numbers "
        f"them by falling share. To keep the start's numbers, use fit.relabel({order}), or "
        "fit.relabel(like=start)."
    )


# Degenerate classes


@_kind(DegenerateClassWarning)
def empty_class(about: About) -> str:
    return f"Class {about.k} is empty. Use fewer classes, or another start."


@_kind(DegenerateClassWarning)
def small_class(about: About, size: float, n_params: int, **members: Any) -> str:
    return (
        f"Class {about.k} rests on {_observations(size)}{about.members(**members)}, too few to "
        f"support its {counted(n_params, 'parameter')}. Check them for outliers or errors, or use "
        "fewer classes."
    )


@_kind(DegenerateClassWarning)
def collapsed_class(
    about: About,
    size: float,
    spread: str,
    univariate: bool,
    ties: Sequence[str] | None = None,
    heap: float | None = None,
    latent: int = 2,
    variables: Sequence[str] = (),
    coarse: bool = False,
    **members: Any,
) -> str:
    cause, remedy = "as with a heap at one value or a fixed rule", "Model those rows separately"
    if univariate:
        value = "value" if heap is None else repr(heap).removesuffix(".0")
        cause = cause if heap is None else f"since all have the value {value}"
        remedy = (
            "If that is a code for a missing value, leave those rows out. Otherwise give the heap "
            f"its own class with [PointMass({value}){', model' * (latent - 1)}]"
        )
    elif coarse:
        cause = f"in {listing(variables)}, where there are too few values for a normal distribution"
        remedy = f"Leave out {listing(variables)}, for use as a concomitant or in fit.profile"
    elif variables:
        cause = f"in {listing(variables)}, {cause}"
    return (
        f"Class {about.k} fits {_observations(size)} exactly{about.members(**members)}, {cause}. "
        "Its variance stopped at a floor, so it has no standard errors, and llf, AIC and BIC "
        f"cannot be compared with other fits. {remedy}{_or_tie(spread, ties)}."
    )


@_kind(DegenerateClassWarning)
def tight_class(
    about: About, size: float, spread: str, ties: Sequence[str] | None = None, **members: Any
) -> str:
    return (
        f"Class {about.k} has only {_observations(size)}{about.members(**members)} and under 1% of "
        "the largest variance, so it may be a chance alignment. Use fewer classes"
        f"{_or_tie(spread, ties)}."
    )


@_kind(DegenerateClassWarning)
def duplicate_class(about: About) -> str:
    return (
        f"Classes {about.classes[0]} and {about.classes[1]} are the same, so the split of their "
        "share is arbitrary. Use fewer classes, or a start in which they differ."
    )


# Parameters at a limit


@_kind(DegenerateClassWarning)
def edge_of_range(about: About, limit: str, value: float, can_share: bool = True) -> str:
    words = LIMITS[limit].format(value=f"{value:g}".replace("inf", "infinity"))
    sharing = f" Or {SHARING[limit]}." if can_share and limit in SHARING else ""
    return f"{about.names} {words}{sharing}"


@_kind(DegenerateClassWarning)
def invalid_mean(about: About, family: str, n_rows: int) -> str:
    return (
        f"Class {about.k} has a mean outside the {family} family's range in "
        f"{counted(n_rows, 'row')}. The likelihood takes the nearest limit there, and the class "
        "predicts NaN. A log or logit link avoids this."
    )


@_kind(DegenerateClassWarning)
def boundary(about: About, by_class: dict[int, Sequence[str]]) -> str:
    shown = sorted(by_class)[:CLASSES_SHOWN]
    cases = "; ".join(f"class {k}: {listing(by_class[k], 4)}" for k in shown)
    if len(by_class) > len(shown):
        cases += f"; and in {counted(len(by_class) - len(shown), 'more class')}"
    return (
        f"Some answers have an estimated probability of 0 ({cases}). That is common with rare "
        "answers or small classes. Probabilities of 0 or 1 have no standard errors, and the other "
        "errors treat them as known. Report them as they are, or avoid them with "
        "fit.update(penalty='weak'). If there are many, merge rare levels or use fewer classes."
    )


@_kind(DegenerateClassWarning)
def variance_boundary(
    about: About, effects: Sequence[str], correlated: bool, common: bool, latent: int
) -> str:
    where = "In all classes" if common else f"In class {about.k}"
    fault = "has a variance of zero"
    if correlated:
        fault = "is perfectly correlated with the others, and has no variance of its own"
    sharing = "" if common or latent == 1 else " So may one with common=['cov_re']."
    return (
        f"{where} the random effect of {listing(effects)} {fault}. That is the edge of the "
        f"possible values, so there is no standard error for {about.names}; the other errors hold "
        "the estimate on that edge. A model without that random effect may fit about as well."
        f"{sharing}"
    )


# Identification


@_kind(IdentificationWarning)
def too_many_parameters(about: About, latent: int, n_params: int, most: int) -> str:
    return (
        f"The model is not identified: {latent} classes have {n_params} parameters, but such data "
        f"can determine at most {most}. Do not interpret the estimates or their errors. "
        f"{IDENTIFICATION_REMEDIES['items']}"
    )


@_kind(DegenerateClassWarning)
def separation(about: About, can_share: bool = True) -> str:
    more = (
        ", hold them equal across classes with common=, or use fewer classes" if can_share else ""
    )
    where = f"In class {about.k}" if about.classes else "In all classes"
    return (
        f"{where} some responses are predicted perfectly, for example all zeros, so {about.names} "
        "would run to infinity. The values shown are arbitrary and have no standard errors. Merge "
        f"or drop the terms{more}."
    )


@_kind(IdentificationWarning)
def not_estimable(about: About, can_share: bool = True) -> str:
    more = ", or hold the term equal across classes with common=" if can_share else ""
    who = f"Class {about.k}" if about.classes else "The mixture"
    return (
        f"{who} has no rows that determine {about.names}, as when a level occurs only in other "
        "classes. The values shown are arbitrary and have no standard errors. Merge the "
        f"level{more}."
    )


@_kind(DegenerateClassWarning)
def membership_separation(about: About) -> str:
    return (
        f"The concomitants rule a class in or out for some units, so {about.names} would run to "
        "infinity. The values shown are arbitrary and have no standard errors. Drop or coarsen "
        "those concomitants."
    )


@_kind(DegenerateClassWarning)
def rare_classes(about: About, noun: str, is_single: bool) -> str:
    consequence = (
        f"so {about.names} would run to infinity. Those values are arbitrary and have no standard "
        "errors; the other errors treat them as known."
    )
    if is_single and all(name.startswith("member") for name in about.params):
        return (
            f"One series has one first class, whose probability is estimated at 1, {consequence} "
            "Markov(initial='stationary') does without them."
        )
    if noun == "series":
        return (
            f"A transition or a first class has an estimated probability of zero, {consequence} "
            "Pass penalty='weak', or forbid such a transition, as in constraints='from2.to1 = 0'."
        )
    return (
        f"A class has an estimated probability of zero in some groups, {consequence} Pass "
        "penalty='weak', or use fewer group classes or concomitants."
    )


@_kind(IdentificationWarning)
def not_identified(about: About, model: str, at_maximum: bool, latent: int = 2) -> str:
    reason = "These parameters are not at a maximum of the likelihood"
    remedy = "Finish with EM: fit.update(start=fit, algo='em')."
    if at_maximum:
        reason = "The model is not identified: other values fit the data equally well"
        remedy = IDENTIFICATION_REMEDIES[model] if latent > 1 else "Drop or fix one of them."
    return f"{reason}, so {about.names} have no standard errors. {remedy}"


@_kind(IdentificationWarning)
def rare_level(about: About, columns: Sequence[str]) -> str:
    return (
        f"Class {about.k} holds fewer than two rows with {listing(columns, 8)}, so its estimate "
        "and standard error there mean little. Merge the level with another, or hold the term "
        "equal across classes with common=."
    )


# Standard errors


@_kind(StandardErrorWarning)
def weak_separation(about: About) -> str:
    return (
        "The classes are weakly separated for a sample of this size, so the standard errors are "
        "probably too small, and a class may owe much to chance. For intervals that cover, use "
        "fit.update(penalty='weak').conf_int(method='profile')."
    )


@_kind(StandardErrorWarning)
def misspecified_errors(about: About, ratio: float) -> str:
    return (
        f"Robust standard errors are up to {ratio:g} times these, so the model within a class "
        "probably does not hold. Use fit.update(cov_type='robust'), or a more flexible model."
    )


@_kind(StandardErrorWarning)
def penalised_variance(about: About) -> str:
    return (
        f"Class {about.k} is so narrow that the penalty has raised its variance and lowered the "
        "others', which makes their standard errors too small. If it is a heap at one value, give "
        "it a PointMass in a list of models. Otherwise fit with penalty=Penalty(scale=0)."
    )


@_kind(StandardErrorWarning)
def many_parameters(about: About, spent: float) -> str:
    shortfall = 1 - math.sqrt(max(1 - spent, 0))
    return (
        f"There are {spent:g} coefficients for each row, as with a dummy for each unit. Maximum "
        "likelihood then underestimates the variance, and the standard errors are about "
        f"{shortfall:.0%} too small. Use fit.update(cov_type='small_sample'), or for the dummies "
        "of units FixedEffects(formula, data, groups)."
    )
