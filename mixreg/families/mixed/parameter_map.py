"""How a linear mixed model's theta reads: coefficients, `cov_re` in the data's units, and scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from mixreg.arrays import Floats, Indices
from mixreg.families.mixed.family import LEAST_ROOT, LinearMixed
from mixreg.families.parameter_map import ParameterMap, SingularEffects

# A direction of the random effects has no variance below this many residual standard deviations.
NO_SPREAD = 1e-4


@dataclass(frozen=True, eq=False)
class MixedMap(ParameterMap):
    family: LinearMixed
    effects: tuple[str, ...]
    spread: float  # of the response within groups

    def _matrices(self, thetas: Floats) -> Floats:
        root = self.family.to_user @ self.family.triangle.lower(thetas[..., self.family.roots])
        return root @ root.mT + np.finfo(float).tiny * np.eye(len(self.effects))

    def natural(self, thetas: Floats) -> Floats:
        values = thetas @ self.rotation.T
        values[..., self.family.roots] = self.family.triangle.pack(self._matrices(thetas))
        values[..., -1] = np.exp(values[..., -1])
        return values

    def internal(self, values: Floats) -> Floats:
        triangle, inverse = self.family.triangle, np.linalg.inv(self.family.to_user)
        matrices = inverse @ triangle.symmetric(values[..., self.family.roots]) @ inverse.T
        variances, axes = np.linalg.eigh(matrices)
        valid = variances[..., :1] >= -1e-8 * variances[..., -1:]
        least = np.maximum((0.1 * LEAST_ROOT * self.spread) ** 2, 1e-15 * variances[..., -1:])
        matrices = (axes * np.maximum(variances, least)[..., None, :]) @ axes.mT
        thetas = values @ self.inverse_rotation.T
        root = triangle.root(matrices, np.sqrt(least))
        thetas[..., self.family.roots] = np.where(valid, root, np.nan)
        thetas[..., -1] = np.log(values[..., -1])
        return thetas

    def jacobian(self, thetas: Floats) -> Floats:
        jacobian, roots = np.tile(self.rotation, (*thetas.shape[:-1], 1, 1)), self.family.roots
        triangle = self.family.triangle
        jacobian[..., roots, roots] = triangle.jacobian(thetas[..., roots], self.family.to_user)
        jacobian[..., -1, -1] = np.exp(thetas[..., -1])
        return jacobian

    def covariance(self, theta: Floats) -> pd.DataFrame:
        return pd.DataFrame(self._matrices(theta), list(self.effects), list(self.effects))

    def _dependent(self, theta: Floats) -> Indices:
        """Return the random effects with no variance of their own. The widest are kept."""
        root = self.family.triangle.lower(theta[self.family.roots])
        rank = (linalg.svdvals(root) > NO_SPREAD * np.exp(theta[-1] / 2)).sum()
        order = linalg.qr(self._in_response_units(theta).T, mode="r", pivoting=True)[1]
        return np.sort(order[rank:])

    def _in_response_units(self, theta: Floats) -> Floats:
        to_user = self.family.to_user
        magnitudes = np.linalg.norm(np.linalg.inv(to_user), axis=0)
        return magnitudes[:, None] * to_user @ self.family.triangle.lower(theta[self.family.roots])

    def _places(self, effects: Indices) -> Indices:
        involved = np.isin(self.family.triangle.entries, effects).any(axis=0)
        return np.arange(len(self.parameters))[self.family.roots][involved]

    def singular_effects(self, theta: Floats) -> SingularEffects | None:
        if not len(dependent := self._dependent(theta)):
            return None
        spreads = np.linalg.norm(self._in_response_units(theta)[dependent], axis=1)
        return SingularEffects(
            tuple(self._places(dependent).tolist()),
            tuple(self.effects[j] for j in dependent),
            bool(spreads.max() > NO_SPREAD * np.exp(theta[-1] / 2)),
        )
