"""The same fit with its classes numbered otherwise."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.arrays import Indices
from mixreg.diagnostics.classes import renumbering
from mixreg.diagnostics.finding import Diagnostic
from mixreg.errors import InputError
from mixreg.fitting.constraints import read_constraints
from mixreg.fitting.equation_text import describe
from mixreg.fitting.matching import CLEAR
from mixreg.fitting.record import Record
from mixreg.membership.two_level import GroupClasses
from mixreg.mixture.equations import LinearSystem, relabelled
from mixreg.mixture.naming import renumbered_name
from mixreg.results import nests


def relabel(record: Record, old_numbers: Any) -> Record:
    mixture = record.mixture
    order = _order(old_numbers, mixture.latent)
    if (order == np.arange(mixture.latent)).all():
        return record
    listed = record.sample.encoding.listed
    models = np.minimum(
        np.arange(mixture.latent), mixture.latent - 1 - record.sample.source.repeats
    )
    if record.sample.known_labels is not None or (listed and (models[order] != models).any()):
        raise InputError(
            f"The classes are numbered by {'the list of models' if listed else 'known_labels'}. "
            f"{'Reorder the list' if listed else 'Recode the labels'}, and fit again."
        )
    covariance = record.covariance.transformed(mixture.relabelling(order))
    estimate, totals = record.estimate.reordered(order), record.kept_totals
    totals = None if totals is None else totals.reordered(order, mixture.class_model)
    new = replace(record, estimate=estimate, covariance=covariance, kept_totals=totals)
    if record.class_names is not None:
        new = replace(new, class_names=_moved_names(record.class_names, order))
    if (optima := record.evidence.optima) is not None:
        new = replace(
            new, evidence=replace(record.evidence, optima=optima.reordered(order, mixture))
        )
    new = _with_moved_equations(new, order)
    numbers = {int(k) + 1: place for place, k in enumerate(order, 1)}
    diagnostics: list[Diagnostic] = []
    for finding in new.diagnostics:
        finding = _renumbered(finding, numbers, new)
        about_start = finding.kind == "renumbered_classes"
        diagnostics += renumbering(finding.facts["by_class"]) if about_start else [finding]
    return replace(new, diagnostics=tuple(diagnostics))


def relabel_groups(record: Record, old_numbers: Any) -> Record:
    """Return the fit with the classes of its groups numbered otherwise."""
    order = _order(old_numbers, len(nests.require_groups(record, "groups=")), "groups")
    mixture, model = record.mixture, record.mixture.nesting
    assert isinstance(model, GroupClasses)
    own, same = model.columns_of_groups(order), np.arange(mixture.latent)
    columns = np.append(np.arange(mixture.n_theta), mixture.n_theta + own)
    if not mixture.allows(columns):
        raise InputError("The constraints number the group classes. Rewrite them, and fit again.")
    change = mixture.free(mixture.expand(np.eye(mixture.n_params))[..., columns]).T
    totals, optima = record.kept_totals, record.evidence.optima
    new = replace(
        record,
        estimate=record.estimate.with_columns(columns),
        covariance=record.covariance.transformed(change),
        kept_totals=totals and totals.moved(same, own, model.summaries_of_groups(order)),
        evidence=replace(
            record.evidence, optima=optima and replace(optima, params=optima.params[..., columns])
        ),
    )
    numbers = {int(k): int(k) for k in same + 1}
    return replace(
        new, diagnostics=tuple(_renumbered(one, numbers, new) for one in new.diagnostics)
    )


def with_groups_like(record: Record, reference: Record) -> tuple[Record, bool]:
    """Match any group classes by their shares of the classes, and say whether that is clear."""
    ours, theirs = record.mixture.nesting, reference.mixture.nesting
    if not (isinstance(ours, GroupClasses) and isinstance(theirs, GroupClasses)):
        return record, True
    if ours.group_latent != theirs.group_latent or ours.group_latent == 1:
        return record, True
    from scipy.optimize import linear_sum_assignment

    old, new = (np.sqrt(nests.group_shares(one).to_numpy()) for one in (reference, record))
    gaps = np.linalg.norm(old[:, None] - new, axis=2)
    order = linear_sum_assignment(gaps)[1]
    with suppress(InputError):  # constraints may number them
        record, gaps = relabel_groups(record, order + 1), gaps[:, order]
    rivals = np.minimum(gaps, gaps.T) + np.diag(np.full(len(gaps), np.inf))
    return record, bool((np.diag(gaps) < CLEAR * rivals.min(axis=1)).all())


def _moved_names(names: tuple[str, ...], order: Indices) -> tuple[str, ...]:
    """A class that was left without a name is called by its new number."""
    return tuple(
        f"Class {new}" if names[old] == f"Class {old + 1}" else names[old]
        for new, old in enumerate(order, 1)
    )


def _with_moved_equations(record: Record, order: Indices) -> Record:
    """Rewrite the constraints, also those that `update` will read, in the new class numbers."""
    estimate, naming, options = record.estimate, record.naming, record.options
    coordinates = relabelled(estimate.coordinates, order)
    if coordinates is estimate.coordinates:
        return record
    if options.has_constraints:
        system = LinearSystem(*read_constraints(options.constraints, naming)[:2])
        rows = zip(*system.relabelled(record.mixture, order), strict=True)
        texts = [describe(*row, [*naming.names, *naming.share_names], 15) for row in rows]
        # Named values would now start the wrong classes.
        options = replace(options.iterating(), constraints=texts, start=None)
    statistics = replace(estimate.statistics, mixture=coordinates.mixture)
    return replace(
        record,
        estimate=replace(estimate, coordinates=coordinates, statistics=statistics),
        naming=replace(naming, coordinates=coordinates),
        options=options,
    )


def _order(old_numbers: Any, latent: int, name: str = "order") -> Indices:
    try:
        numbers = np.asarray(old_numbers)
    except ValueError:  # a ragged list
        numbers = np.zeros(0)
    expected = list(range(1, latent + 1))
    if numbers.dtype.kind not in "iu" or numbers.ndim != 1 or sorted(numbers) != expected:
        raise InputError(
            f"{name} must list each class from 1 to {latent} once, such as {expected[::-1]}, "
            f"not {old_numbers!r}."
        )
    return numbers.astype(np.intp) - 1


def _renumbered(finding: Diagnostic, numbers: dict[int, int], new: Record) -> Diagnostic:
    classes = {numbers[k] for k in finding.classes}
    of_members = set(map(str, new.naming.member_labels.values()))
    names = {renumbered_name(one, numbers) for one in finding.params if one not in of_members}
    if len(names) < len(finding.params):
        names |= _open_memberships(new, finding.kind in ("membership_separation", "rare_classes"))
        owners = zip(new.naming.parts, new.estimate.coordinates.entries[0].tolist(), strict=True)
        classes = {k + 1 for part, k in owners if str(part) in names and part.owner != "common"}
    params = tuple(name for name in new.naming.names if name in names)
    return finding._renumbered(numbers, tuple(sorted(classes)), params)


def _open_memberships(record: Record, separated: bool) -> set[str]:
    """Return the undetermined membership coefficients, which depend on the reference class."""
    covariance, coordinates = record.covariance, record.estimate.coordinates
    jacobian = coordinates.jacobian(record.estimate.params)
    chosen = covariance.touches(covariance.flat, jacobian)
    empty = covariance.touches(covariance.empty, jacobian)
    chosen &= (empty & ~covariance.touches(covariance.structural, jacobian)) == separated
    chosen &= coordinates.entries[1] >= coordinates.mixture.n_theta
    return set(np.array(record.naming.names)[chosen].tolist())
