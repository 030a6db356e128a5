"""All checks of a fit, in the order in which their findings are reported."""

from collections.abc import Callable, Iterable, Iterator

from mixreg.diagnostics import classes, identification, inputs, limits, optimum
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Subject

CHECKS: tuple[Callable[[Subject], Iterator[Diagnostic]], ...] = (
    inputs.untidy_text,
    inputs.aliased_columns,
    optimum.convergence,
    optimum.replication,
    classes.degenerate,
    classes.duplicates,
    limits.parameters,
    optimum.set_aside,
    inputs.coarse_response,
    limits.means,
    limits.probabilities,
    identification.table_of_answers,
    identification.flat_directions,
    optimum.support,
    inputs.few_groups,
    limits.random_effects,
)


def examine(fit: Subject, cautions: Iterable[str]) -> tuple[Diagnostic, ...]:
    """`cautions` say what of the one-class model the mixture could not take over."""
    found = [*inputs.not_carried_over(cautions), *(one for check in CHECKS for one in check(fit))]
    reported = {name for one in found for name in one.params}
    return (*found, *identification.rare_levels(fit, reported))
