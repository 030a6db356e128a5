"""Covariance matrices whose volume, shape and orientation are Equal, Varying or the Identity's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from mixreg.arrays import Floats
from mixreg.families.multivariate.orientations import Orientation, Principal, Triangular, Unturned

STRUCTURES = (
    *("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE"),
    *("VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"),
)
# A step without a closed form alternates between the parts this often.
CYCLES = 3


@dataclass(frozen=True)
class Structure:
    """A covariance matrix is W^-1 diag(exp(v)) W^-T, with W from `axes`.

    Its *values* are the log volume, which is the mean of v, then contrasts of v for the shape,
    and then the angles of W. So classes share a part by sharing its values.
    """

    code: str
    size: int

    @property
    def spherical(self) -> bool:
        return self.code[1] == "I"

    @cached_property
    def axes(self) -> Orientation:
        shape, orientation = self.code[1], self.code[2]
        if orientation == "I":
            return Unturned(self.size)
        # Principal axes are not unique when two variances meet, so use them only where needed.
        return Triangular(self.size) if shape == orientation else Principal(self.size)

    @property
    def scale_free(self) -> bool:
        """Whether the structure survives a change of one variable's units."""
        return not (self.spherical or isinstance(self.axes, Principal))

    @cached_property
    def contrasts(self) -> Floats:
        """The matrix that turns the log volume and the shape into v."""
        shape = [] if self.spherical else helmert(self.size)
        return np.array([np.ones(self.size), *shape])

    @cached_property
    def letters(self) -> str:
        """The letter that governs each value."""
        volume, shape, orientation = tuple(self.code)
        return volume + shape * (len(self.contrasts) - 1) + orientation * len(self.axes.cells[0])

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return v and the angles."""
        n = len(self.contrasts)
        return values[..., :n] @ self.contrasts, values[..., n:]

    def join(self, log_variances: Floats, angles: Floats) -> Floats:
        scales = log_variances @ self.contrasts.T / np.vecdot(self.contrasts, self.contrasts)
        angles = np.broadcast_to(angles, (*scales.shape[:-1], angles.shape[-1]))
        return np.concatenate([scales, angles], axis=-1)

    def update(self, values: Floats, roots: Floats, sizes: Floats) -> Floats:
        """Return better values, given each class's scatter matrix (roots roots') and size.

        Arrays begin with (starts, classes). Each part takes its best value given the others.
        """
        log_variances, angles = self.split(values)
        volumes = np.exp(values[..., :1])
        turns_jointly = self.code in ("VEE", "EVE", "VVE")
        for cycle in range(CYCLES if turns_jointly or self.code[:2] == "VE" else 1):
            if cycle == 0 or turns_jointly:
                angles = self._orientation(angles, roots, volumes, log_variances)
                rotated = self.axes.matrices(angles)[0] @ roots
                squares = np.vecdot(rotated, rotated)
            log_shapes = self._log_shapes(squares, volumes)
            volumes = self._volumes(squares * np.exp(-log_shapes), sizes[..., None])
            log_variances = np.log(volumes) + log_shapes
        return self.join(log_variances, angles)

    def _orientation(
        self, angles: Floats, roots: Floats, volumes: Floats, log_variances: Floats
    ) -> Floats:
        axes = self.axes
        if self.code[2] != "E":
            return axes.decorrelating(roots)
        if isinstance(axes, Principal):
            return axes.shared(axes.matrices(angles[:, :1])[0], roots, np.exp(log_variances))
        side_by_side = (roots / np.sqrt(volumes)[..., None]).swapaxes(1, 2)
        return axes.decorrelating(side_by_side.reshape(len(roots), 1, self.size, -1))

    def _log_shapes(self, squares: Floats, volumes: Floats) -> Floats:
        if self.spherical:
            return np.zeros(squares.shape)
        if self.code[1] == "E":
            squares = np.broadcast_to((squares / volumes).sum(1, keepdims=True), squares.shape)
        logs = np.log(squares)
        return logs - logs.mean(axis=-1, keepdims=True)

    def _volumes(self, squares: Floats, sizes: Floats) -> Floats:
        totals = squares.mean(axis=-1, keepdims=True)
        if self.code[0] == "E":
            return totals.sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
        return totals / sizes
