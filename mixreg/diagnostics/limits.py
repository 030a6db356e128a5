"""Parameters and means that have reached a limit of their range."""

from collections.abc import Iterator

import numpy as np

from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.remedies import can_share
from mixreg.diagnostics.subject import Subject
from mixreg.families.base import Limit
from mixreg.inference.limits import at_limits, on_boundary, ruled_out


def parameters(fit: Subject) -> Iterator[Diagnostic]:
    classes, places = fit.estimate.coordinates.entries
    alike: dict[tuple[tuple[int, ...], Limit], list[str]] = {}
    for j, limit in at_limits(fit.estimate).items():
        owner = () if places[j] in fit.mixture.common else (int(classes[j]) + 1,)
        alike.setdefault((owner, limit), []).append(fit.names[j])
    for (concerned, limit), names in alike.items():
        facts = {"limit": limit.kind, "value": float(limit.value)}
        facts["can_share"] = can_share(fit, concerned)
        yield Diagnostic("edge_of_range", concerned, tuple(names), facts=facts)


def means(fit: Subject) -> Iterator[Diagnostic]:
    family = fit.mixture.family
    if family.always_has_mean:
        return
    for k, count in enumerate(fit.census.invalid_means().tolist(), 1):
        if count:
            yield Diagnostic("invalid_mean", (k,), facts={"family": family.name, "n_rows": count})


def probabilities(fit: Subject) -> Iterator[Diagnostic]:
    if fit.stage.max_iter > 0 and (answers := ruled_out(fit.estimate)):
        names = tuple(np.array(fit.names)[on_boundary(fit.estimate)].tolist())
        yield Diagnostic("boundary", tuple(answers), names, facts={"by_class": answers})


def random_effects(fit: Subject) -> Iterator[Diagnostic]:
    mixture, seen = fit.mixture, set()
    for k, (parameter_map, theta) in enumerate(fit.estimate.classes):
        if (singular := parameter_map.singular_effects(theta)) is None:
            continue
        slots = mixture.slots[k][list(singular.places)]
        params = tuple(fit.names[j] for j in mixture.positions[k, slots])
        if params in seen:
            continue
        seen.add(params)
        common = bool(np.isin(slots, mixture.common).all())
        facts = {
            "effects": singular.names,
            "correlated": singular.correlated,
            "common": common,
            "latent": mixture.latent,
        }
        classes = tuple(range(1, mixture.latent + 1)) if common else (k + 1,)
        yield Diagnostic("variance_boundary", classes, params, facts=facts)
