"""Units without any answer. They get no weight, and keep their place in the output."""

from typing import NamedTuple

import numpy as np

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping
from mixreg.arguments import counted
from mixreg.arrays import Floats, Indices, Mask
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.families.multivariate.normal import Normal


class Blanks(NamedTuple):
    counted: Mask | None = None  # the units that count, or None for all
    weighted_rows: float = 0.0  # of the others, each as often as its frequency weight
    notes: tuple[str, ...] = ()


def find_blanks(
    source: Source, grouping: Grouping, known: Indices | None, freq_weights: Floats | None
) -> Blanks:
    """`known` and `freq_weights` have a value for each unit."""
    response, copies = source.observations.response, source.observations.copies
    if not isinstance(source.adapter.family, Items | Normal) or response is None:
        return Blanks()
    gaps = response == MISSING if source.adapter.family.discrete else np.isnan(response)
    if (answered := ~gaps.all(axis=1)).all():
        return Blanks()
    units = grouping.unit_of_row
    counts = np.bincount(units, answered) > 0
    if known is not None:  # a known label says something about the shares
        counts |= known >= 0
    counts = grouping.whole_nests(counts)
    rows = np.bincount(units, copies) * (1 if freq_weights is None else freq_weights)
    note = f"The data have {counted((~answered).sum(), 'row')} without any answer."
    if counts.all():
        return Blanks(notes=(note,))
    left = counted((~counts).sum(), grouping.unit_noun)
    if grouping.opens is not None:
        left = counted((~counts & grouping.opens).sum(), grouping.nest_noun)
    note += f" The number of units, the criteria and the class sizes leave out {left}."
    return Blanks(counts, float(rows[~counts].sum()), (note,))
