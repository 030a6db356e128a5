"""Units whose class the user knows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import Grouping
from mixreg.arguments import counted, listing
from mixreg.arrays import Indices, Mask
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.tables.frames import as_floats


def read_labels(labels: pd.Series, grouping: Grouping, latent: int) -> Indices | None:
    """Return each unit's class from 0, or -1. One row of a unit is enough to label it."""
    wrong = labels.notna() & ~labels.astype(object).isin(range(1, latent + 1))
    wrong |= labels.notna() & (labels.dtype.kind == "b")
    if wrong.any():
        is_text = any(isinstance(label, str) for label in labels[wrong])
        remedy = "Recode it as numbers, for example with pd.to_numeric" if is_text else "Recode it"
        raise InputError(
            f"known_labels must be class numbers from 1 to {latent}, and missing where the class "
            f"is unknown, but it holds {listing(labels[wrong].unique(), 5)}. {remedy}."
        )
    numbers = pd.Series(as_floats(labels, "known_labels"))
    filled = numbers.fillna(numbers.groupby(grouping.unit_of_row).transform("first"))
    units = grouping.per_unit(filled, "known_labels", "give it one label")
    return None if units.isna().all() else units.fillna(0).to_numpy(dtype=np.intp) - 1


def with_known_labels(block: Block, known: Indices | None, latent: int) -> Block:
    """Return the block with each labelled unit kept to its class."""
    if known is None:
        return block
    allowed: Mask = (known == np.arange(latent)[:, None]) | (known < 0)
    if block.allowed is not None:
        allowed &= block.allowed
    if count := np.count_nonzero(~allowed.any(axis=0)):
        raise InputError(
            f"known_labels puts {counted(count, 'unit')} in a class that cannot have their "
            "response, given the support of its model. Correct those labels."
        )
    if not allowed.any(axis=1).all():
        raise InputError(
            "Every unit has a known label, and none is in class "
            f"{allowed.any(axis=1).argmin() + 1}. Lower latent, or leave some labels missing."
        )
    return replace(block, allowed=allowed)
