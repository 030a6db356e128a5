"""Which of the usual remedies would work for this fit, and the variables that they concern."""

from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.resolution import is_coarse
from mixreg.diagnostics.subject import Examined
from mixreg.families.multivariate.normal import Normal
from mixreg.mixture.degeneracy import INVOLVED


def can_share(fit: Examined, classes: tuple[int, ...]) -> bool:
    """Say whether `common=` could still tie the parameters of these classes to another class's."""
    mixture = fit.mixture
    return 0 < len(classes) < mixture.latent and bool(mixture.n_own.max() > 1)


def ways_to_tie(fit: Examined, k: int) -> tuple[str, ...]:
    """Return the names for `common`, or the structure, that give class k another's spread."""
    mixture, estimate = fit.mixture, fit.estimate
    spreads = mixture.log_spreads(estimate.params)
    assert spreads is not None
    if isinstance(mixture.family, Normal):
        code = mixture.family.structure.code
        tied = "EEI" if code[2] == "I" else "EEE"
        return (tied,) if "V" in code and mixture.latent > 1 else ()
    if not np.delete(spreads > 1e-9, k).any():
        return ()
    component, groups = fit.sample.encoding.of_class(k), {}
    for parameter, slot in zip(component.parameter_map.parameters, mixture.slots[k], strict=True):
        moved = estimate.params.copy()
        moved[k, slot] += 1.0
        after = mixture.log_spreads(moved)
        if after is not None and abs(after[k] - spreads[k]) > 0.1 and slot not in mixture.common:
            groups[slot] = parameter.group
    if len(groups) >= mixture.n_own[k]:
        return ()
    names = component.adapter.shareable
    return tuple(name for name, group in names.items() if group in groups.values())


def about_collapse(fit: Examined, k: int) -> dict[str, Any]:
    """Return the facts that say on what class k has collapsed."""
    estimate, family = fit.estimate, fit.mixture.family
    response, facts = estimate.data.response, {"ties": ways_to_tie(fit, k)}
    if isinstance(family, Normal):
        return facts | _flat_variables(fit, family, estimate.thetas[k])
    if response.ndim > 1 or fit.sample.layout.stratified:
        return facts | {"univariate": False}
    values = np.unique(response[estimate.data.units_to_rows(estimate.posterior()[k] > 0.5)])
    is_heap = len(values) == 1 and fit.mixture.latent > 1
    heap = {"heap": float(values[0]), "latent": fit.mixture.latent} if is_heap else {}
    return facts | heap | {"univariate": is_heap}


def _flat_variables(fit: Examined, family: Normal, theta: Floats) -> dict[str, Any]:
    _, precisions, directions = np.linalg.svd(family.frame(theta).whitener)
    flat = directions[precisions**2 * family.floor >= min(1.0, precisions[0] ** 2 * family.floor)]
    involved = np.flatnonzero((flat**2).sum(axis=0) > INVOLVED).tolist()
    names = [str(name) for name in fit.sample.adapter.outcomes]
    response = fit.estimate.data.response
    counts = {names[j]: int(np.isfinite(np.unique(response[j])).sum()) for j in involved}
    few = {names[j]: counts[names[j]] for j in involved if is_coarse(response[j])}
    facts: dict[str, Any] = {"variables": tuple(few or counts), "coarse": bool(few)}
    # With a class for each value, even a common variance is zero.
    return facts | ({"ties": ()} if min(few.values(), default=np.inf) <= fit.mixture.latent else {})
