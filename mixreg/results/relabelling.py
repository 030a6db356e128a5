"""The same fit with its classes numbered otherwise."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.arrays import Indices
from mixreg.diagnostics.classes import renumbering
from mixreg.diagnostics.finding import Diagnostic
from mixreg.errors import InputError
from mixreg.fitting.constraints import read_constraints
from mixreg.fitting.equation_text import describe
from mixreg.fitting.record import Record
from mixreg.mixture.equations import LinearSystem, relabelled
from mixreg.mixture.naming import renumbered_name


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


def _order(old_numbers: Any, latent: int) -> Indices:
    try:
        numbers = np.asarray(old_numbers)
    except ValueError:  # a ragged list
        numbers = np.zeros(0)
    expected = list(range(1, latent + 1))
    if numbers.dtype.kind not in "iu" or numbers.ndim != 1 or sorted(numbers) != expected:
        raise InputError(
            f"order must list each class from 1 to {latent} once, such as {expected[::-1]}, "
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
