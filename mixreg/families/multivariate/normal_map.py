"""How a multivariate normal class reads: means, and its covariance matrix in the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Indices
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.orientations import Principal, Triangular
from mixreg.families.multivariate.structures import Structure
from mixreg.families.parameter_map import Parameter, ParameterMap

# A complex step gives derivatives without the cancellation of a difference.
COMPLEX_STEP = 1e-30


def _has_volume(structure: Structure) -> bool:
    """Say whether the volume is tied otherwise than the rest, and so is a parameter of its own."""
    return isinstance(structure.axes, Principal) or structure.code[:2] in ("EV", "VE")


def _covariance_parameters(structure: Structure, names: list[str]) -> list[Parameter]:
    if structure.spherical:
        return [Parameter("var", positive=True)]
    rows, columns = structure.axes.cells
    principal = isinstance(structure.axes, Principal)
    if principal:
        names = [str(j + 1) for j in range(len(names))]
    pairs = [f"{names[j]}.{names[i]}" for i, j in zip(rows, columns, strict=True)]
    if not _has_volume(structure):
        variances = [Parameter(name, "var", positive=True) for name in names]
        return variances + [Parameter(pair, "cov") for pair in pairs]
    return [
        Parameter("volume", positive=True),
        *(Parameter(name, "shape", positive=True) for name in names[:-1]),
        *(Parameter(pair, "rotation" if principal else "shape") for pair in pairs),
    ]


@dataclass(frozen=True, eq=False)
class NormalMap(ParameterMap):
    """The *core* is the covariance matrix, or with principal axes that matrix along them.

    Parameters are its cells, or else its volume and the cells of its shape, whose last diagonal
    cell follows from a determinant of one. Any angles of principal axes come last.
    """

    family: Normal

    @classmethod
    def of(cls, family: Normal, variables: pd.Index) -> "NormalMap":
        names = [str(name) for name in variables]
        means = [Parameter(name, "mean") for name in names]
        parameters = (*means, *_covariance_parameters(family.structure, names))
        identity = np.eye(len(parameters))
        return cls(parameters, identity, identity, variables, family)

    @cached_property
    def _principal(self) -> bool:
        return isinstance(self.family.structure.axes, Principal)

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """The cells of the core that are parameters."""
        structure = self.family.structure
        diagonal = np.arange(len(structure.contrasts) - _has_volume(structure))
        if self._principal:
            return diagonal, diagonal
        rows, columns = structure.axes.cells
        return np.concatenate([diagonal, rows]), np.concatenate([diagonal, columns])

    def natural(self, thetas: Floats) -> Floats:
        family, structure, d = self.family, self.family.structure, self.family.size
        log_variances, angles = structure.split(thetas[..., d:])
        axes = np.eye(d) if self._principal else structure.axes.matrices(angles)[1]
        root = family.units[:, None] * axes * np.exp(log_variances / 2)[..., None, :]
        cells = (root @ root.mT)[..., *self._cells]
        parts = [family.centre + family.units * thetas[..., :d], cells]
        if _has_volume(structure):
            volume = np.exp(thetas[..., d : d + 1] + 2 * np.log(family.units).mean())
            parts[1:] = volume, cells / volume
        return np.concatenate([*parts, angles] if self._principal else parts, axis=-1)

    def internal(self, values: Floats) -> Floats:
        return np.apply_along_axis(self._theta, -1, values)

    def _theta(self, values: Floats) -> Floats:
        family, structure, d = self.family, self.family.structure, self.family.size
        try:
            root = np.linalg.cholesky(self._core(values)) / family.units[:, None]
        except np.linalg.LinAlgError:
            return np.full(len(values), np.nan)
        angles = values[2 * d :]
        if isinstance(structure.axes, Triangular):
            angles = structure.axes.decorrelating(root)
        means = (values[:d] - family.centre) / family.units
        return np.concatenate([means, structure.join(2 * np.log(np.diag(root)), angles)])

    def _core(self, values: Floats) -> Floats:
        structure, d, (rows, columns) = self.family.structure, self.family.size, self._cells
        if structure.spherical:
            return values[d] * np.eye(d)
        core, cells = np.zeros((d, d)), values[d + _has_volume(structure) :][: len(rows)]
        core[rows, columns] = core[columns, rows] = cells
        if not _has_volume(structure):
            return core
        rest, last = core[:-1, :-1], core[-1, :-1]
        core[-1, -1] = last @ np.linalg.solve(rest, last) + 1 / np.linalg.det(rest)
        return values[d] * core

    def jacobian(self, thetas: Floats) -> Floats:
        moved = thetas[..., None, :] + 1j * COMPLEX_STEP * np.eye(thetas.shape[-1])
        return self.natural(moved).imag.mT / COMPLEX_STEP

    def coef(self, theta: Floats) -> Floats:
        return self.natural(theta)[: self.family.size]

    def covariance(self, theta: Floats) -> pd.DataFrame:
        root = self.family.units[:, None] * self.family.frame(theta).root
        return pd.DataFrame(root @ root.T, self.coef_index, self.coef_index)
