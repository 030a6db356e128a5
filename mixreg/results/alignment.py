"""Fits of one model to several versions of the data, with the same numbers for their classes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixreg.arguments import listing
from mixreg.errors import InputError, LocalOptimumWarning, callers_level
from mixreg.fitting.matching import have_clear_partners, match_classes
from mixreg.fitting.record import Record
from mixreg.inference.resampling.principal_axes import axes_agree
from mixreg.mixture.equations import equations_of
from mixreg.penalties.weights import penalty_of
from mixreg.results.relabelling import relabel, with_groups_like
from mixreg.results.without_errors import refuse_lasso

SAME_CALL = "Fit each imputation with the same call, as in fits[0].update(imputation)."


def aligned(records: Sequence[Record]) -> tuple[list[Record], list[int]]:
    """Return the fits with the first one's class numbers, and the positions of doubtful ones."""
    for record in records:
        refuse_lasso(record, "pool")
    first, found, doubtful = records[0], [records[0]], []
    for position, record in enumerate(records[1:], 1):
        _require_same_model(first, record, position)
        if (moved := _renumbered(record, first)) is not None:
            record, is_clear = with_groups_like(moved, first)
            # Classes that differ by their model or their constraints may have similar parameters.
            is_clear &= have_clear_partners(record, first, record.mixture.swappable)
        elif _same_constraints(record, first):
            is_clear = False
        else:
            raise InputError(
                f"fits[0] and fits[{position}] differ in their constraints. {SAME_CALL}"
            )
        if is_clear:
            _require_same_axes(first, record, position)
        else:
            doubtful.append(position)
        found.append(record)
    if doubtful:
        warnings.warn(doubt_about(doubtful), LocalOptimumWarning, stacklevel=callers_level())
    return found, doubtful


def doubt_about(positions: Sequence[int]) -> str:
    return (
        f"The classes of the fits at positions {listing(positions, 8)} do not clearly correspond "
        "to those of the first fit, so the pooled values may mix different classes. Compare their "
        "coef. If they are other optima, fit each from one solution, as in "
        "fits[0].update(imputation, start=fits[0]). Otherwise use fewer classes."
    )


def _specification(record: Record) -> dict[str, Any]:
    sample = record.sample
    return {
        "number of classes": record.mixture.latent,
        "model": sample.title,
        "response": sample.adapter.design.response_name,
        "offsets or weights": sorted(sample.source.needs),
        "unit": sample.layout.unit_noun,
        "use of sample_weights": sample.sampling is not None,
        "use of known_labels": sample.known_labels is not None,
        "use of cov_groups": sample.cov_groups is not None,
        "penalty": penalty_of(record.options.penalty),
        "cov_type": record.covariance.kind,
    }


def _require_same_model(first: Record, other: Record, position: int) -> None:
    ours, theirs = _specification(first), _specification(other)
    for what, value in ours.items():
        if value != theirs[what]:
            raise InputError(
                f"fits[0] and fits[{position}] differ in their {what}: {value!r} and "
                f"{theirs[what]!r}. {SAME_CALL}"
            )
    names, others = first.naming.index, other.naming.index
    if not names.equals(others):
        odd = names.symmetric_difference(others, sort=False)
        how = f"only one has {listing(odd, 5)}" if len(odd) else "they have another order"
        raise InputError(f"fits[0] and fits[{position}] differ in their params: {how}. {SAME_CALL}")


def _renumbered(record: Record, first: Record) -> Record | None:
    """Return the fit with the first one's class numbers, if that leaves it the same model."""
    order = match_classes(record, first)
    try:
        moved = relabel(record, order + 1)
    except InputError:  # a list of models or known labels number the classes
        return None
    return moved if _same_constraints(moved, first) else None


def _same_constraints(one: Record, two: Record) -> bool:
    """Say whether the equations of each fit follow from the other's, however they are written."""
    ours, theirs = equations_of(one.mixture), equations_of(two.mixture)
    if ours is None or theirs is None:
        return ours is theirs
    both = np.vstack([np.column_stack(ours.system), np.column_stack(theirs.system)])
    both /= np.where(both.any(axis=0), abs(both).max(axis=0), 1.0)
    rank = np.linalg.matrix_rank(both, rtol=1e-10)
    return bool(rank == len(ours.system.values) == len(theirs.system.values))


def _require_same_axes(first: Record, other: Record, position: int) -> None:
    if not axes_agree(other.mixture, other.estimate.params, first.estimate.params):
        raise InputError(
            f"fits[0] and fits[{position}] order or point their principal axes differently, so "
            "their shape and rotation parameters cannot be averaged. Use a structure without "
            "them, such as 'VVV' or 'EEE'."
        )
