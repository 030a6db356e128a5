"""How rows become a block: each model's basis, learnt once from the fitted rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.grouping import Grouping
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis, within_groups
from mixreg.errors import InputError
from mixreg.families.base import Family
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.per_class import PerClass
from mixreg.families.point_mass import PointMass


@dataclass(frozen=True, eq=False)
class Component:
    """One model, in the coordinates of the fitted rows."""

    adapter: Adapter
    basis: Basis

    @cached_property
    def parameter_map(self) -> ParameterMap:
        return self.adapter.parameter_map(self.basis)


@dataclass(frozen=True, eq=False)
class Encoding:
    """One component for all classes, or one for each when the user gave a list."""

    components: tuple[Component, ...]
    listed: bool = False

    @classmethod
    def learn(
        cls, source: Source, grouping: Grouping, last: Collection[int]
    ) -> tuple["Encoding", list[Block]]:
        """Return the encoding and each model's raw block. The columns `last` end each design."""
        components, blocks = [], []
        for model in source.models:
            adapter = model.adapter
            design_rows = _design_rows(adapter, model.observations, grouping)
            basis = adapter.basis(design_rows, last)
            if basis.rank == 0:
                where = " within strata" if adapter.conditional else ""
                raise InputError(
                    f"No column of the model varies{where} or "
                    "differs from zero, so there is nothing to estimate. Change the formula."
                )
            blocks.append(grouping.block(model.observations, basis.transform(design_rows)))
            adapter = adapter.in_basis(model.observations, blocks[-1], basis, last)
            components.append(Component(adapter, basis))
        return cls(tuple(components), bool(source.parts)), blocks

    def raw_blocks(self, source: Source, grouping: Grouping) -> list[Block]:
        """Return each model's raw block of new rows."""
        blocks = []
        for component, model in zip(self.components, source.models, strict=True):
            design_rows = _design_rows(component.adapter, model.observations, grouping)
            refuse_unreachable(component.basis, design_rows, component.adapter.design.columns)
            blocks.append(
                grouping.block(model.observations, component.basis.transform(design_rows))
            )
        return blocks

    @cached_property
    def family(self) -> Family:
        families = tuple(component.adapter.family for component in self.components)
        if not self.listed:
            return families[0]
        return PerClass(
            families, tuple(len(one.parameter_map.parameters) for one in self.components)
        )

    @cached_property
    def leader(self) -> int:
        """The first model that has parameters."""
        return next(k for k, one in enumerate(self.components) if one.parameter_map.parameters)

    def of_class(self, k: int) -> Component:
        return self.components[k if self.listed else 0]

    def join(self, blocks: Sequence[Block], has_response: bool = True) -> Block:
        """Check the responses of the models' raw blocks, and return the mixture's block."""
        lead = blocks[self.leader]
        if not has_response:
            return replace(lead, parts=tuple(blocks)) if self.listed else lead
        if not self.listed:
            return self.family.prepare(lead)
        families = [component.adapter.family for component in self.components]
        at_points = [lead.response == f.value for f in families if isinstance(f, PointMass)]
        claimed = np.any(at_points, axis=0) if at_points else np.zeros(lead.n_rows, dtype=bool)
        parts, allowed = [], np.ones((len(families), lead.n_units), dtype=bool)
        for k, (family, block) in enumerate(zip(families, blocks, strict=True)):
            if isinstance(family, PointMass):
                allowed[k] = _in_every_row(lead, lead.response == family.value)
            elif not family.discrete and claimed.any():
                # A point has probability zero under a density, which need not even exist there.
                allowed[k] = _in_every_row(lead, ~claimed)
                stand_in = np.median(lead.response[~claimed]) if not claimed.all() else 1.0
                block = replace(
                    block,
                    response=np.where(claimed, stand_in, block.response),
                    unit_weights=block.weigh_units(1.0 * allowed[k]),
                )
            parts.append(family.prepare(block))
        if homeless := np.count_nonzero(~allowed.any(axis=0)):
            raise InputError(
                f"{counted(homeless, 'cluster')} cannot be in any class: a row at the point mass "
                "belongs to it alone, but other rows of the cluster lie elsewhere. Leave out "
                "cluster_by, or the point mass."
            )
        return replace(lead, parts=tuple(parts), allowed=None if allowed.all() else allowed)


def _in_every_row(block: Block, holds: Mask) -> Mask:
    return np.logical_and.reduceat(holds, block.first_rows(np.arange(block.n_units)))


def _design_rows(adapter: Adapter, observations: Observations, grouping: Grouping) -> Floats:
    """Return the design in the block's order. Conditional on strata, only differences count."""
    exog = grouping.arrange(observations.exog)
    if adapter.conditional and grouping.row_bounds is not None:
        return within_groups(exog, grouping.row_bounds)
    return exog


def refuse_unreachable(basis: Basis, matrix: Floats, columns: list[str]) -> None:
    if unreachable := basis.unreachable(matrix):
        raise InputError(
            f"The fitted rows could not separate {listing(columns[j] for j in unreachable)} from "
            "the other columns, but the new rows do, so their prediction is not determined. Drop "
            "those rows, or fit a model without that column."
        )
