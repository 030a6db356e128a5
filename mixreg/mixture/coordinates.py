"""The map between internal parameters and those that the user reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.conditioning import Basis
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.mixture.model import Mixture


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Natural parameters are the free ones, each read through its class's parameter map."""

    mixture: Mixture
    parameter_maps: tuple[ParameterMap, ...]  # one for each class
    member_basis: Basis

    @cached_property
    def entries(self) -> tuple[Indices, Indices]:
        """For each free parameter, a class that has it and its position in that class's line."""
        positions = self.mixture.positions
        values, first = np.unique(positions, return_index=True)
        classes, places = np.unravel_index(first[values >= 0], positions.shape)
        return classes, places

    @cached_property
    def parameters(self) -> list[Parameter | None]:
        """What each free parameter is to its class, or None in the membership model."""
        mixture = self.mixture
        ranks = np.cumsum(mixture.active, axis=1) - 1
        return [
            self.parameter_maps[k].parameters[ranks[k, place]] if place < mixture.n_theta else None
            for k, place in zip(*self.entries, strict=True)
        ]

    @cached_property
    def positive(self) -> Mask:
        return np.array([bool(one and one.positive) for one in self.parameters])

    @cached_property
    def probability(self) -> Mask:
        return np.array([bool(one and one.probability) for one in self.parameters])

    @cached_property
    def _to_user(self) -> Floats:
        return self.mixture.class_model.of_columns(self.member_basis.to_user)

    @cached_property
    def _member_jacobian(self) -> Floats:
        """The class model's natural parameters (down) are linear in its free ones."""
        model = self.mixture.class_model
        moves = 1.0 * (model.positions == np.arange(model.positions.max() + 1)[:, None, None])
        classes, places = (part[self.mixture.ties.count :] for part in self.entries)
        return model.relative(moves @ self._to_user.T)[:, classes, places - self.mixture.n_theta].T

    def natural(self, params: Floats) -> Floats:
        """Turn (..., classes, width) into (..., free parameters)."""
        q, lines = self.mixture.n_theta, np.zeros(params.shape)
        for k, (parameter_map, slots) in enumerate(
            zip(self.parameter_maps, self.mixture.slots, strict=True)
        ):
            lines[..., k, slots] = parameter_map.natural(params[..., k, slots])
        lines[..., q:] = self.mixture.class_model.relative(params[..., q:] @ self._to_user.T)
        return lines[..., self.entries[0], self.entries[1]]

    def internal(self, natural: Floats) -> Floats:
        q, lines = self.mixture.n_theta, self.mixture.expand(natural)
        for k, (parameter_map, slots) in enumerate(
            zip(self.parameter_maps, self.mixture.slots, strict=True)
        ):
            lines[..., k, slots] = parameter_map.internal(lines[..., k, slots])
        to_internal = self.mixture.class_model.of_columns(self.member_basis.to_internal)
        lines[..., q:] = lines[..., q:] @ to_internal.T
        return lines

    def gradients(self, params: Floats, which: Indices) -> Floats:
        """Return some natural parameters' gradients, shaped (starts, `which`, free parameters)."""
        mixture, q = self.mixture, self.mixture.n_theta
        classes, places = (part[which] for part in self.entries)
        gradients = np.zeros((len(params), len(which), mixture.n_params))
        for k in np.unique(classes):
            slots, positions = mixture.slots[k], mixture.positions[k]
            if len(own := np.flatnonzero((classes == k) & (places < q))):
                jacobian = self.parameter_maps[k].jacobian(params[:, k, slots])
                rows = np.searchsorted(slots, places[own])
                gradients[:, own[:, None], positions[slots]] = jacobian[:, rows]
        if len(own := np.flatnonzero(places >= q)):
            first = mixture.ties.count
            gradients[:, own, first:] = self._member_jacobian[which[own] - first]
        return gradients

    def jacobian(self, params: Floats) -> Floats:
        """Return the derivatives of the natural parameters in the internal free ones.

        Those of singular random effects are NaN, since no normal approximation holds for them.
        """
        mixture = self.mixture
        jacobian = self.gradients(params[None], np.arange(mixture.n_params))[0]
        for k, (own, slots) in enumerate(zip(self.parameter_maps, mixture.slots, strict=True)):
            if singular := own.singular_effects(params[k, slots]):
                jacobian[mixture.positions[k, slots[list(singular.places)]]] = np.nan
        return jacobian
