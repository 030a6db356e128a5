"""Whether the likelihoods of two fits can be compared, by a test or by a criterion."""

import numpy as np

from mixreg.arguments import counted
from mixreg.arrays import Mask
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.sample.measure import probability_rows
from mixreg.sample.sample import Sample


def difference_in_data(first: Record, second: Record) -> str | None:
    """Name something in which the data of two fits differ."""
    for what, (one, two) in _data_pairs(first, second).items():
        if not (one is two or (one is not None and two is not None and _equal(one, two))):
            return what
    return None


def check_measures(null: Record, other: Record, names: tuple[str, str]) -> None:
    if _conditional_parts(null) != _conditional_parts(other):
        raise InputError(
            f"Of {names[0]} and {names[1]}, one has a likelihood that is conditional on the "
            "groups' totals and the other has not, so neither lr_test nor AIC or BIC can compare "
            "them. Give both fixed effects, or neither."
        )
    with numerics():
        ours, theirs = (_probability_rows(one) for one in (null, other))
    if count := np.count_nonzero(ours != theirs):
        first, second = names if (ours > theirs).any() else names[::-1]
        raise InputError(
            f"The two fits differ in their kinds of response: in {counted(count, 'row')}, {first} "
            f"has a probability and {second} a density. Their ratio depends on the units of the "
            "response, so neither lr_test nor AIC or BIC can compare them. Give both fits the "
            "same point masses and censoring, and models that are all continuous or all discrete."
        )


def _conditional_parts(record: Record) -> list[bool]:
    adapters = (one.adapter for one in record.sample.factors or [record.sample])
    return [one.conditional or one.family.absorbs_intercepts for one in adapters]


def _probability_rows(record: Record) -> Mask:
    pairs = zip(record.sample.factors or [record.sample], record.mixture.factors, strict=True)
    thetas = record.estimate.thetas
    return np.concatenate([probability_rows(own, thetas[:, one.slots]) for own, one in pairs])


def _data_pairs(*records: Record) -> dict[str, list]:
    samples = [record.sample for record in records]
    return {
        "responses": [sample.observations.response for sample in samples],
        "parts": [np.array([len(one.grouping.index) for one in s.factors]) for s in samples],
        "times of entry": [_entries(sample) for sample in samples],
        "units": [sample.grouping.unit_of_row for sample in samples],
        "groups": [sample.block.row_bounds for sample in samples],
        "weights": [sample.block.row_weights() for sample in samples],
        "sample weights": [sample.sampling for sample in samples],
        "known labels": [sample.known_labels for sample in samples],
    }


def _entries(sample: Sample) -> np.ndarray:
    found = (part.adapter.entry_times(part.observations) for part in sample.factors or [sample])
    return np.concatenate([np.zeros(0), *(one for one in found if one is not None)])


def _equal(one: np.ndarray, two: np.ndarray) -> bool:
    return np.shape(one) == np.shape(two) and np.allclose(one, two, 1e-12, 0, equal_nan=True)
