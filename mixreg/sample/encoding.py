"""How rows become a block: each model's basis, learnt once from the fitted rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.grouping import Grouping
from mixreg.adapters.joint import JointAdapter
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis, refuse_unreachable, with_separating_rows, within_groups
from mixreg.errors import InputError
from mixreg.families.base import Family, SupportError
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.per_class import PerClass
from mixreg.families.point_mass import PointMass
from mixreg.sample.supports import prepare_parts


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
        cls, source: Source, grouping: Grouping, last: Collection[int], keeps_aliased: bool = False
    ) -> tuple["Encoding", list[Block]]:
        """Return the encoding and each model's raw block. The columns `last` end each design."""
        components, blocks = [], []
        for model in source.models:
            adapter = model.adapter
            design_rows = _design_rows(adapter, model.observations, grouping)
            basis = adapter.basis(design_rows, last)
            if basis.aliases and keeps_aliased and adapter.family.has_predictor:
                basis = adapter.basis(with_separating_rows(design_rows), last)
            if not (source.parts or isinstance(adapter.family, PointMass)):
                _require_parameters(adapter, basis)
            blocks.append(_block(model, grouping, basis, design_rows))
            adapter = adapter.in_basis(model.observations, blocks[-1], basis, last)
            components.append(Component(adapter, basis))
        return cls(tuple(components), bool(source.parts)), blocks

    def raw_blocks(self, source: Source, grouping: Grouping) -> list[Block]:
        """Return each model's raw block of new rows."""
        blocks = []
        for component, model in zip(self.components, source.models, strict=True):
            design_rows = _design_rows(component.adapter, model.observations, grouping)
            refuse_unreachable(component.basis, design_rows, component.adapter.design.columns)
            blocks.append(_block(model, grouping, component.basis, design_rows))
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
        """The first model that is no point mass, and so reads the response."""
        families = enumerate(one.adapter.family for one in self.components)
        return next((k for k, family in families if not isinstance(family, PointMass)), 0)

    @property
    def to_columns(self) -> Floats:
        """Turns the leading design, or those of a `Joint` in turn, into the user's columns."""
        adapter, basis = self.components[self.leader].adapter, self.components[self.leader].basis
        if isinstance(adapter, JointAdapter):
            return np.asarray(block_diag(*(one.to_internal.T for one in adapter.bases)))
        return basis.to_internal.T

    def of_class(self, k: int) -> Component:
        return self.components[k if self.listed else 0]

    def join(self, blocks: Sequence[Block], has_response: bool = True) -> Block:
        """Check the responses of the models' raw blocks, and return the mixture's block."""
        lead = blocks[self.leader]
        if not has_response:
            return replace(lead, parts=tuple(blocks)) if self.listed else lead
        if not self.listed:
            try:
                return self.family.prepare(lead)
            except SupportError as error:
                name = self.components[0].adapter.design.response_name
                raise InputError(f"The model cannot have the response {name!r}. {error}") from None
        families = [component.adapter.family for component in self.components]
        parts, allowed = prepare_parts(families, blocks, lead)
        return replace(lead, parts=parts, allowed=None if allowed.all() else allowed)


def _require_parameters(adapter: Adapter, basis: Basis) -> None:
    """Only in a list can a class be known in full, or do without coefficients."""
    in_list = "or make it one class of a list of models"
    if basis.rank == 0:
        within = " within strata" if adapter.conditional else ""
        within = " within groups" if adapter.family.absorbs_intercepts else within
        raise InputError(
            f"No column of the model varies{within} or differs from zero, so there is nothing to "
            f"estimate. Change the formula, {in_list}."
        )
    if adapter.family.n_params(basis.rank) == 0:
        raise InputError(
            f"The {adapter.title} has nothing left to estimate. {' '.join(adapter.notes)} Leave a "
            f"parameter free, {in_list}."
        )


def _design_rows(adapter: Adapter, observations: Observations, grouping: Grouping) -> Floats:
    """Return the design in the block's order. Conditional on strata, only differences count."""
    exog = grouping.arrange(observations.exog)
    is_conditional = adapter.conditional or adapter.family.absorbs_intercepts
    if is_conditional and grouping.row_bounds is not None:
        return within_groups(exog, grouping.row_bounds)
    return exog


def _block(model: Source, grouping: Grouping, basis: Basis, design_rows: Floats) -> Block:
    if model.adapter.family.absorbs_intercepts:  # a group's other rows share its intercept
        design_rows = grouping.arrange(model.observations.exog)
    return grouping.block(model.observations, basis.transform(design_rows))
