"""Constraints for a formula that is overparameterised whatever the data, as u * v is.

Each constraint holds one coefficient at 0 or 1, and leaves the likelihood as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.adapters.nonlinear.curve import SAME, Curve
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.links import Identity

# With columns of length one, a direction is null below this singular value,
NULL = 1e-10
# and a coefficient takes part in null directions from this length of its loadings on.
INVOLVED = 1e-6
ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Redundancy:
    """Finds directions that change no predictor, not even in rows unlike the fitted ones."""

    curves: tuple[Curve, ...]
    guesses: Floats  # unremarkable points, which stand for the classes
    common: Mask

    @classmethod
    def of(
        cls, curve: Curve, point: Floats, common: Mask, rng: np.random.Generator
    ) -> "Redundancy":
        near = point * rng.uniform(0.9, 1.1, len(point))
        return cls((curve,), np.vstack([curve.guesses(32, rng)[1:5:2], near]), common)

    def exists(self, point: Floats, free: Mask) -> bool:
        return any(self.loadings(point, free, shared).size for shared in self.kinds)

    @property
    def kinds(self) -> list[bool]:
        return [False, True] if self.common.any() else [False]

    def _root(self, point: Floats) -> Floats:
        padding = np.zeros((len(point), len(point)))
        jacobian = np.vstack([*(curve.jacobian(point) for curve in self.curves), padding])
        return np.asarray(np.linalg.qr(jacobian, "r"))

    def loadings(self, point: Floats, free: Mask, shared: bool) -> Floats:
        """Return null directions (across) of the free coefficients that are common, or are not.

        Common coefficients are redundant only if each class's own can make up for them.
        """
        own, chosen = free & ~self.common, free & (self.common == shared)
        guesses = np.where(free, self.guesses, point)
        if shared:
            guesses = np.where(self.common, guesses[0], guesses)
        roots = np.array([self._root(guess) for guess in guesses])
        lengths = np.linalg.norm(roots, axis=(0, 1) if shared else 1, keepdims=True)
        roots = np.nan_to_num(roots / lengths)
        if shared:
            rests = [r - r[:, own] @ np.linalg.lstsq(r[:, own], r, rcond=NULL)[0] for r in roots]
            roots = np.vstack(rests)[None]
        # A guess at which the curve is flat has null directions of its own.
        null = min((_null_space(root[:, chosen]) for root in roots), key=np.size)
        loadings = np.zeros((len(point), null.shape[1]))
        loadings[chosen] = null
        return loadings


def _null_space(matrix: Floats) -> Floats:
    _, values, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[values < NULL].T


def constrain(
    curve: Curve, redundancy: Redundancy, point: Floats, free: Mask
) -> tuple[Floats, Mask]:
    """Return a point with the same predictor, and which of its coefficients are left free."""
    free, owners = free.copy(), curve.family.owners
    magnitudes = curve.basis.magnitudes[curve.basis.columns]
    leading = np.flatnonzero(np.diff(owners, prepend=-1))[::-1]
    tracing = _tracing(curve, point)
    level = tracing.llf(point[None])[0] - SAME

    def hold(j: int, value: float, shared: bool, nullity: int) -> bool:
        """Try to reach the same predictor with coefficient j at this value."""
        nonlocal point, free
        rest = free & (np.arange(len(free)) != j)
        moved = np.where(rest == free, point, value)
        if redundancy.loadings(moved, rest, shared).shape[1] != nullity - 1:
            return False
        # Rescaling whole parameters, one up and another down, is the usual way to get there.
        ratio = value / point[j] if value and point[j] else 1.0
        tries = [
            point * np.where(owners == owners[j], ratio, np.where(owners == other, 1 / ratio, 1.0))
            for other in range(owners[-1] + 1)
        ]
        starts = np.where(rest, np.vstack([moved, *tries, redundancy.guesses]), moved)
        points, llf = tracing.climb(starts, rest, ITERATIONS, enough=level)
        if reached := bool(llf.max() >= level):
            point, free = points[llf.argmax()], rest
        return reached

    for shared in redundancy.kinds:
        while nullity := (loadings := redundancy.loadings(point, free, shared)).shape[1]:
            lengths = np.linalg.norm(loadings, axis=1)
            involved = lengths > INVOLVED
            if any(hold(j, 0.0, shared, nullity) for j in leading if involved[j]):
                continue
            # What is left sets a scale, and the largest coefficient is the safest to divide by.
            owner = owners == owners[involved.argmax()]
            j = int(np.argmax(np.where(involved & owner, abs(point) * magnitudes, -1)))
            values = (0.0, 1.0, -1.0) if point[owner & ~free].any() else (1.0, -1.0, 0.0)
            if not any(hold(j, value, shared, nullity) for value in values):
                free[j] = False
    return point, free


def _tracing(curve: Curve, point: Floats) -> Curve:
    """Return the least-squares problem of giving the point's predictor to about seven digits."""
    eta = curve.family.predictor(curve.thetas(point[None]), curve.block).value[0]
    block = Block(curve.block.design, eta, extra=curve.block.extra)
    block = block.take(np.flatnonzero(np.isfinite(eta)))
    log_scale = np.log([1e-8 * (np.var(block.response) or 1.0)])
    return Curve(replace(curve.family, glm=Gaussian(Identity())), block, curve.basis, log_scale)
