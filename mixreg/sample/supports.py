"""Which classes of a list can have each unit, given the support of their models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixreg.arguments import counted
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.families.base import Family, SupportError, is_count
from mixreg.families.point_mass import PointMass


def prepare_parts(
    families: Sequence[Family], blocks: Sequence[Block], lead: Block
) -> tuple[tuple[Block, ...], Mask]:
    """Return each model's prepared block, and the classes that each unit can be in."""
    response = lead.response
    if any(one.discrete and not isinstance(one, PointMass) for one in families):
        # A model of counts takes 1e-15 for zero, so a point mass must too.
        response = np.where(is_count(response), np.rint(response), response)
    pairs = zip(families, blocks, strict=True)
    masses = [one.is_probability(replace(own, response=response)) for one, own in pairs]
    claimed = np.any(masses, axis=0)
    parts, inside, faults = [], np.ones((len(families), lead.n_rows), dtype=bool), []
    for k, (family, block) in enumerate(zip(families, blocks, strict=True)):
        if isinstance(family, PointMass):
            block, inside[k] = replace(block, response=response), masses[k]
        else:
            # A point has probability zero under a density, which need not even exist there.
            block, inside[k], fault = within_support(family, block, masses[k] | ~claimed)
            faults += fault
        parts.append(block)
    if (homeless := ~inside.any(axis=0)).any():
        first = np.atleast_2d(lead.response)[0, homeless][0]
        raise InputError(
            f"No model of the list can have the response of {counted(homeless.sum(), 'row')} "
            f"(first value: {first:.10g}). {faults[0]}"
        )
    allowed = np.logical_and.reduceat(inside, lead.first_rows(np.arange(lead.n_units)), axis=1)
    if count := np.count_nonzero(~allowed.any(axis=0)):
        cause = "each model has some of its rows outside its support"
        remedy = "add a model that can have all of them"
        if any(isinstance(family, PointMass) for family in families):
            cause = "a row at the point mass belongs to it alone, but other rows lie elsewhere"
            remedy = "the point mass"
        raise InputError(
            f"{counted(count, 'cluster')} cannot be in any class: {cause}. Leave out cluster_by, "
            f"or {remedy}."
        )
    for k, family in enumerate(families):
        if not (allowed[k].all() or isinstance(family, PointMass)):
            parts[k] = replace(parts[k], unit_weights=parts[k].weigh_units(1.0 * allowed[k]))
    return tuple(parts), allowed


def within_support(
    family: Family, block: Block, inside: Mask
) -> tuple[Block, Mask, list[SupportError]]:
    """Prepare the block with a stand-in for each response that the family cannot have."""
    faults: list[SupportError] = []
    example: Floats | float = 1.0
    while True:
        try:
            return family.prepare(_with_stand_ins(family, block, inside, example)), inside, faults
        except SupportError as fault:
            # A family checks one condition after another, so a stand-in may fail the next.
            if faults and not (inside & ~fault.valid).any():
                raise faults[0] from None
            faults.append(fault)
            inside, example = inside & fault.valid, fault.example


def _with_stand_ins(family: Family, block: Block, inside: Mask, example: Floats | float) -> Block:
    """A typical response keeps the derivatives of those rows finite, and the starts sensible."""
    if inside.all():
        return block
    has_trials = family.discrete and block.size is not None  # which differ between rows
    if inside.any() and not has_trials:
        rows = np.flatnonzero(inside)
        order = np.argsort(np.atleast_2d(block.response)[0, rows])
        example = block.response[..., rows[order[len(rows) // 2]]]
    return replace(block, response=np.where(inside, block.response, np.asarray(example)[..., None]))
