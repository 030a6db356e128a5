"""Classes that are empty, too small, collapsed, the same as another, or renumbered."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.remedies import about_collapse, ways_to_tie
from mixreg.diagnostics.subject import Subject
from mixreg.families.base import Family
from mixreg.families.multivariate.normal import Normal
from mixreg.mixture.degeneracy import SUSPICIOUS, log_tightness

# In standard errors.
NOTABLE_SHIFT = 0.5


def degenerate(fit: Subject) -> Iterator[Diagnostic]:
    estimate, mixture = fit.estimate, fit.mixture
    spread = _kind_of_spread(mixture.family)
    for k, size in enumerate(estimate.statistics.size[0].tolist()):
        facts: dict[str, Any]
        if estimate.empty[k]:
            yield Diagnostic("empty_class", (k + 1,))
            continue
        if fit.starved[k] and mixture.latent > 1:
            kind, facts = "small_class", {"n_params": int(mixture.n_own[k])}
        elif fit.collapsed[k]:
            kind, facts = "collapsed_class", {"spread": spread, "univariate": False}
            facts |= about_collapse(fit, k)
        elif fit.suspicious[k]:
            kind, facts = "tight_class", {"spread": spread, "ties": ways_to_tie(fit, k)}
        else:
            continue
        finding = Diagnostic(kind, (k + 1,), facts=facts | {"size": size})
        yield fit.with_members(finding, k, estimate.params)


def held_by_penalty(fit: Subject) -> Iterator[Diagnostic]:
    """The term that stops a collapse pulls in proportion to the ratio of the variances."""
    estimate, prior = fit.estimate, fit.mixture.prior
    if prior is None or (tightness := log_tightness(fit.mixture, estimate.params)) is None:
        return
    pull = prior.barrier * np.exp(-tightness) / np.isfinite(tightness).sum()
    information = estimate.statistics.size[0] / 2  # on the log of a variance
    held = (tightness < np.log(SUSPICIOUS)) & (pull > NOTABLE_SHIFT * np.sqrt(information))
    for k in np.flatnonzero(held & ~(fit.starved | fit.suspicious | fit.collapsed)).tolist():
        yield Diagnostic("penalised_variance", (k + 1,))


def duplicates(fit: Subject) -> Iterator[Diagnostic]:
    for a, b in fit.duplicates:
        yield Diagnostic("duplicate_class", (a + 1, b + 1))


def renumbering(in_start: dict[int, int]) -> Iterator[Diagnostic]:
    """`in_start` gives each class's number in the fit that was the start."""
    if moved := tuple(sorted(k for k, old in in_start.items() if k != old)):
        yield Diagnostic("renumbered_classes", moved, facts={"by_class": in_start})


def _kind_of_spread(family: Family) -> str:
    if family.has_scale:
        return "scale"
    return "matrix" if isinstance(family, Normal) else "other"
