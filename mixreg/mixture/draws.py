"""Classes and responses drawn from a mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.membership.base import draw_classes
from mixreg.mixture.model import Mixture
from mixreg.mixture.sweep import NumpySweeper


def draw(
    mixture: Mixture, params: Floats, block: Block, rng: np.random.Generator
) -> tuple[Indices, Any]:
    """Return each unit's class from 0, and what `Block.with_response` takes."""
    if (entered := mixture.family.at_entry(block)) is None:
        classes = mixture.class_model.draw(params[:, mixture.n_theta :], block, rng)
    else:
        given_entry = NumpySweeper(mixture, entered).posterior(params[None])[0]
        classes = draw_classes(given_entry, block.n_units, rng)
    responses = [
        draw_given(
            one.mixture, one.params(params), one.block(block), classes[one.units(block)], rng
        )
        for one in mixture.factors
    ]
    return classes, responses if mixture.is_joint else responses[0]


def draw_given(
    mixture: Mixture, params: Floats, block: Block, classes: Indices, rng: np.random.Generator
) -> Floats:
    """Return responses shaped like the block's, for units of the given classes."""
    parts, pieces = mixture.class_parts(block), []
    for k in np.unique(classes):
        family, own, slots = parts[k]
        pieces.append(family.draw(params[k, slots], own.take(np.flatnonzero(classes == k)), rng))
    drawn = _in_row_order(pieces, block.units_to_rows(classes))
    return mixture.family.as_recorded(drawn, block, rng)


def _in_row_order(pieces: Sequence[Floats], class_of_row: Indices) -> Floats:
    by_class = np.concatenate(pieces, axis=-1)
    response = np.empty(by_class.shape)
    response[..., np.argsort(class_of_row, kind="stable")] = by_class
    return response
