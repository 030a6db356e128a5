"""All checks of a fit, in the order in which their findings are reported."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from mixreg.diagnostics import classes, identification, inputs, limits, optimum, standard_errors
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.parts import by_part
from mixreg.diagnostics.subject import Examined, Subject

CHECKS: tuple[Callable[[Subject], Iterator[Diagnostic]], ...] = (
    inputs.untidy_text,
    inputs.uneven_times,
    by_part(inputs.aliased_columns),
    optimum.convergence,
    optimum.replication,
    by_part(classes.degenerate),
    by_part(classes.held_by_penalty),
    classes.duplicates,
    limits.parameters,
    optimum.set_aside,
    by_part(inputs.coarse_response),
    by_part(inputs.coarse_variables),
    by_part(limits.means),
    limits.probabilities,
    identification.table_of_answers,
    identification.flat_directions,
    optimum.support,
    by_part(limits.random_effects),
)
#: The checks that depend on the kind of covariance, by the kind of their findings.
OF_ERRORS: dict[str, Callable[[Examined], Iterator[Diagnostic]]] = {
    "few_groups": standard_errors.few_groups,
    "weak_separation": standard_errors.weak_separation,
    "misspecified_errors": standard_errors.sandwich,
    "many_parameters": standard_errors.many_parameters,
}


def examine(fit: Subject, cautions: Iterable[str]) -> tuple[Diagnostic, ...]:
    """`cautions` say what of the one-class model the mixture could not take over."""
    found = [*inputs.not_carried_over(cautions), *(one for check in CHECKS for one in check(fit))]
    reported = {name for one in found for name in one.params}
    rare_levels = by_part(partial(identification.rare_levels, reported=reported))
    return (*found, *rare_levels(fit), *_of_errors(fit))


def examine_errors(
    fit: Examined, earlier: Iterable[Diagnostic], cautions: Iterable[str]
) -> tuple[Diagnostic, ...]:
    """Return the diagnostics of the same estimates under another kind of covariance."""
    renewed = {*OF_ERRORS, "not_carried_over", "untidy_text"}
    kept = (one for one in earlier if one.kind not in renewed)
    return (*inputs.not_carried_over(cautions), *inputs.untidy_text(fit), *kept, *_of_errors(fit))


def _of_errors(fit: Examined) -> Iterator[Diagnostic]:
    checks = OF_ERRORS.values() if fit.mixture.lasso is None else ()  # it has no errors
    return (one for check in checks for one in check(fit))
