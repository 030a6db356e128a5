"""How a random intercept's theta reads: the law's own parameters, and the intercepts' variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.families.mixed.family import LEAST_ROOT
from mixreg.families.mixed.parameter_map import NO_SPREAD
from mixreg.families.mixed.quadrature import LARGEST_SD
from mixreg.families.parameter_map import Parameter, ParameterMap, SingularEffects


@dataclass(frozen=True, eq=False)
class InterceptMap(ParameterMap):
    law: ParameterMap
    root: int  # the position of the standard deviation
    effect: str

    @classmethod
    def of(cls, law: ParameterMap, root: int, effect: str, variance: Parameter) -> "InterceptMap":
        last = variance._replace(place=1 + max(one.place for one in law.parameters))
        parameters = (*law.parameters[:root], last, *law.parameters[root:])
        rotations = (_widened(one, root, 1.0) for one in (law.rotation, law.inverse_rotation))
        return cls(parameters, next(rotations), next(rotations), law.coef_index, law, root, effect)

    def _of_law(self, values: Floats) -> Floats:
        return np.delete(values, self.root, axis=-1)

    def natural(self, thetas: Floats) -> Floats:
        variances = np.clip(thetas[..., self.root] ** 2, np.finfo(float).tiny, LARGEST_SD**2)
        return np.insert(self.law.natural(self._of_law(thetas)), self.root, variances, axis=-1)

    def internal(self, values: Floats) -> Floats:
        roots = np.maximum(np.sqrt(values[..., self.root]), 0.1 * LEAST_ROOT)
        return np.insert(self.law.internal(self._of_law(values)), self.root, roots, axis=-1)

    def jacobian(self, thetas: Floats) -> Floats:
        return _widened(
            self.law.jacobian(self._of_law(thetas)), self.root, 2 * thetas[..., self.root]
        )

    def along_limit(self, theta: Floats, place: int) -> Floats:
        if place == self.root:
            return super().along_limit(theta, place)
        direction = self.law.along_limit(self._of_law(theta), place - (place > self.root))
        return np.insert(direction, self.root, 0.0)

    def covariance(self, theta: Floats) -> pd.DataFrame:
        return pd.DataFrame(self.natural(theta)[self.root], [self.effect], [self.effect])

    def singular_effects(self, theta: Floats) -> SingularEffects | None:
        if abs(theta[self.root]) > NO_SPREAD:
            return None
        return SingularEffects((self.root,), (self.effect,), False)


def _widened(matrices: Floats, place: int, entries: Floats | float) -> Floats:
    """Insert a row and a column of zeros, with `entries` where they cross."""
    wide = np.insert(np.insert(matrices, place, 0.0, axis=-1), place, 0.0, axis=-2)
    wide[..., place, place] = entries
    return wide
