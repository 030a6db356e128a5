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
from mixreg.results.estimates import standard_errors
from mixreg.results.relabelling import relabel

SAME_CALL = "Fit each imputation with the same call, as in fits[0].update(imputation)."


def aligned(records: Sequence[Record]) -> tuple[list[Record], list[int]]:
    """Return the fits with the first one's class numbers, and the positions of doubtful ones."""
    first, found, doubtful = records[0], [records[0]], []
    for position, record in enumerate(records[1:], 1):
        _require_same_model(first, record, position)
        order = match_classes(record, first)
        if record.mixture.exchangeable:
            record = relabel(record, order + 1)
            is_clear = have_clear_partners(record, first)
        else:
            is_clear = bool((order == np.arange(len(order))).all())
        _require_same_fixed_values(first, record, position)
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


def _require_same_fixed_values(first: Record, other: Record, position: int) -> None:
    ours, theirs = (one.params.where(standard_errors(one) == 0) for one in (first, other))
    if (differs := ~np.isclose(ours, theirs, rtol=1e-9, atol=1e-12, equal_nan=True)).any():
        raise InputError(
            f"fits[0] and fits[{position}] do not fix {listing(ours.index[differs], 5)} at the "
            f"same values. {SAME_CALL}"
        )


def _require_same_axes(first: Record, other: Record, position: int) -> None:
    if not axes_agree(other.mixture, other.estimate.params, first.estimate.params):
        raise InputError(
            f"fits[0] and fits[{position}] order or point their principal axes differently, so "
            "their shape and rotation parameters cannot be averaged. Use a structure without "
            "them, such as 'VVV' or 'EEE'."
        )
