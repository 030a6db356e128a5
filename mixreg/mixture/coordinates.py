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

    def natural(self, params: Floats) -> Floats:
        """Turn (..., classes, width) into (..., free parameters)."""
        q, lines = self.mixture.n_theta, np.zeros(params.shape)
        for k, (parameter_map, slots) in enumerate(
            zip(self.parameter_maps, self.mixture.slots, strict=True)
        ):
            lines[..., k, slots] = parameter_map.natural(params[..., k, slots])
        lines[..., q:] = (params[..., q:] - params[..., :1, q:]) @ self.member_basis.to_user.T
        return lines[..., self.entries[0], self.entries[1]]

    def internal(self, natural: Floats) -> Floats:
        q, lines = self.mixture.n_theta, self.mixture.expand(natural)
        for k, (parameter_map, slots) in enumerate(
            zip(self.parameter_maps, self.mixture.slots, strict=True)
        ):
            lines[..., k, slots] = parameter_map.internal(lines[..., k, slots])
        lines[..., q:] = lines[..., q:] @ self.member_basis.to_internal.T
        return lines

    def jacobian(self, params: Floats) -> Floats:
        """Return the derivatives of the natural parameters in the internal free ones."""
        mixture, q = self.mixture, self.mixture.n_theta
        lines = mixture.ties.reshape(mixture.latent, mixture.width, -1).copy()
        for k, (parameter_map, slots) in enumerate(
            zip(self.parameter_maps, mixture.slots, strict=True)
        ):
            lines[k, slots] = parameter_map.jacobian(params[k, slots]) @ lines[k, slots]
        lines[:, q:] = self.member_basis.to_user @ lines[:, q:]
        return lines[self.entries]
