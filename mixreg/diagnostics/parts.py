"""The checks of one response, made on each part of a `Joint`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import TypeVar

import numpy as np

from mixreg.adapters.joint import JointAdapter
from mixreg.diagnostics.census import LocalCensus
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Examined
from mixreg.sample.assembly.joint import part_sample

Fit = TypeVar("Fit", bound=Examined)


def parts_of(fit: Fit) -> Iterator[tuple[str, Fit]]:
    """Yield each part's name, and the part as a fit whose parameters keep their full names."""
    adapter, mixture = fit.sample.adapter, fit.mixture
    assert isinstance(adapter, JointAdapter)
    for number, factor in enumerate(mixture.factors):
        (sample, units), free = part_sample(fit.sample, number), factor.free(mixture)
        estimate = replace(fit.estimate.of_factor(factor), data=sample.block, units=units)
        yield (
            adapter.names[number],
            replace(
                fit,
                sample=sample,
                census=LocalCensus(sample, estimate, np.nan),
                covariance=fit.covariance.transformed(np.eye(mixture.n_params)[free]),
                referee=fit.referee.of_factor(factor),
                names=[fit.names[j] for j in free],
            ),
        )


def by_part(check: Callable[[Fit], Iterator[Diagnostic]]) -> Callable[[Fit], Iterator[Diagnostic]]:
    """Return the check that looks at each part of a `Joint`, and at any other fit as a whole."""

    @wraps(check)
    def checked(fit: Fit) -> Iterator[Diagnostic]:
        if not fit.mixture.is_joint:
            yield from check(fit)
            return
        empty = np.flatnonzero(fit.estimate.empty) + 1
        seen = []
        for name, part in parts_of(fit):
            for found in check(part):
                # A class may lack a part, and the membership model is that of all parts.
                if found.kind == "empty_class" and found.classes[0] not in empty:
                    continue
                if found.kind != "empty_class" and found.facts.get("model") != "membership model":
                    yield replace(found, facts=found.facts | {"part": name})
                elif found not in seen:
                    seen.append(found)
                    yield found

    return checked
