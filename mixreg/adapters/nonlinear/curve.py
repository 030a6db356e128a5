"""The one-class fit of a nonlinear model, from which the mixture's starts are made.

Far from the optimum a scoring step can be wild, so this damps it (Levenberg and Marquardt).
"""

from dataclasses import dataclass, replace

import numpy as np

from mixreg._core import kernels
from mixreg.adapters.nonlinear.magnitudes import Magnitudes
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.regression.nonlinear import Nonlinear

# Each round of the race: its iterations, and how many candidates it keeps.
CANDIDATES, ROUNDS = 48, ((12, 12), (40, 3))
RACE_ROWS = 1_000
MOST_ITERATIONS = 200
# Log-likelihoods this close are the same.
SAME = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """A model and its rows. Points are the coefficients of the basis's columns, as the user's."""

    family: Nonlinear  # unconstrained
    block: Block
    basis: Basis
    log_scale: Floats  # held still, since it does not move the coefficients; empty if none

    def thetas(self, points: Floats) -> Floats:
        scales = np.broadcast_to(self.log_scale, (len(points), len(self.log_scale)))
        return np.hstack([points @ self.basis.to_internal.T, scales])

    def llf(self, points: Floats) -> Floats:
        llf = self.family.log_density(self.thetas(points), self.block) @ self.block.row_weights()
        return np.where(np.isfinite(llf), llf, -np.inf)

    def is_defined(self, point: Floats) -> bool:
        """A link bounds the mean, so a finite likelihood alone allows an infinite predictor."""
        eta = self.family.predictor(self.thetas(point[None]), self.block).value
        return bool(np.isfinite(eta).all() and self.llf(point[None])[0] > -np.inf)

    def is_smooth(self, point: Floats) -> bool:
        """Say whether the log-likelihood has two finite derivatives."""
        weights = self.block.row_weights()[None]
        information = self.family.observed_information(
            self.thetas(point[None]), self.block, weights
        )
        return bool(np.isfinite(information).all())

    def is_at_an_edge(self, point: Floats, free: Mask) -> bool:
        """Say whether the likelihood rises towards values just by, where the formula has none."""
        axes, p = self.basis.to_internal[:, free], len(point)
        gradient, curvature = self._sums(point[None])
        curvature = axes.T @ curvature[:, :p, :p] @ axes
        step = kernels.solve_semidefinite(curvature[None], (gradient[:, :p] @ axes)[None])[0]
        nearby = point[None].copy()
        nearby[:, free] += 1e-3 * np.nan_to_num(step, posinf=0, neginf=0)
        return bool(np.isnan(self.family.predictor(self.thetas(nearby), self.block).value).any())

    def jacobian(self, point: Floats) -> Floats:
        """Return the predictor's derivatives, with rows down. Rows without any are left out."""
        jet = self.family.predictor(self.thetas(point[None]), self.block, 1)
        jacobian = self.family.jacobian(jet, self.block)[0].T @ self.basis.to_internal
        return jacobian[np.isfinite(jacobian).all(axis=1)]

    def rescaled(self, point: Floats) -> "Curve":
        """Return the curve with the scale of this point, so that `SAME` means little."""
        if not self.family.has_scale:
            return self
        gradient, curvature = self._sums(point[None])
        factor = np.fmax(1 + gradient[0, -1] / curvature[0, -1, -1], 1e-12)
        return replace(self, log_scale=self.log_scale + np.log(factor))

    def _sums(self, points: Floats) -> tuple[Floats, Floats]:
        weights = np.tile(self.block.row_weights(), (len(points), 1))
        return self.family.accumulate(self.thetas(points), self.block, weights)

    def climb(
        self, points: Floats, free: Mask, iterations: int = MOST_ITERATIONS, enough: float = np.inf
    ) -> tuple[Floats, Floats]:
        """Return better points, which differ only where `free`, and their log-likelihoods."""
        points, llf, p = points.copy(), self.llf(points), len(free)
        if not free.any():
            return points, llf
        axes, triangle = np.linalg.qr(self.basis.to_internal[:, free])
        to_points = np.zeros((free.sum(), p))
        to_points[:, free] = np.linalg.inv(triangle).T
        damping, live = np.full(len(points), 1e-2), np.flatnonzero(llf > -np.inf)
        for _ in range(iterations):
            if not len(live) or llf.max() >= enough:
                break
            gradient, curvature = self._sums(points[live])
            gradient, curvature = gradient[:, :p] @ axes, axes.T @ curvature[:, :p, :p] @ axes
            curvature *= 1 + damping[live, None, None] * np.eye(len(triangle))
            step = kernels.solve_semidefinite(curvature[None], gradient[None])[0]
            trial = points[live] + step @ to_points
            reached = self.llf(trial)
            better = reached > llf[live]
            points[live[better]], llf[live[better]] = trial[better], reached[better]
            settled = ~(np.vecdot(step, gradient) * (1 + damping[live]) > 1e-4 * SAME)
            damping[live] *= np.where(better, 0.2, 8.0)
            live = live[~settled & (damping[live] < 1e10)]
        return points, llf

    def levels(self, values: Floats) -> Floats:
        """Return the points at which each parameter has about one value in all rows."""
        constant = self.block.design.mean(axis=1)
        return (values[..., self.family.owners] * constant) @ self.basis.to_user.T

    def guesses(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random points of plausible size. The first ones are positive and plain."""
        family, block, glm = self.family, self.block, self.family.glm
        target = glm.link.predictor(glm.rough_mean(block))
        variables = () if block.extra is None else list(block.extra)
        found = Magnitudes(family.expression, variables, target[np.isfinite(target)])
        shape, boldness = (count, len(found.sizes)), np.linspace(0, 1, count)[:, None]
        values = found.sizes * np.exp(2 * np.sqrt(boldness) * rng.normal(size=shape))
        values *= np.where(rng.random(shape) < 0.6 * boldness, -1.0, 1.0)
        for j, among in found.locations.items():
            values[1::2, j] = np.quantile(among, rng.random(count // 2))
            values[::4, j] = among.mean() + among.std() * rng.normal(size=len(values[::4]))
        return self.spread(self.levels(values), abs(values), rng)

    def spread(self, points: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """Let parameters vary over rows in every second point: equal scores are stationary."""
        owners = self.family.owners
        widths = np.bincount(owners)[owners]
        noise = rng.normal(size=points.shape) * sizes[..., owners] * (widths > 1) / np.sqrt(widths)
        noise[::2] = 0.0
        return points + noise @ self.basis.to_user.T

    def linear(self, point: Floats, free: Mask) -> Mask:
        """Return free coefficients in which the predictor is jointly linear."""
        second = self.family.predictor(self.thetas(point[None]), self.block, 2).second
        chosen: list[int] = []
        for j in np.unique(self.family.owners[free]).tolist():
            if not any((i, j) in second for i in (*chosen, j)):
                chosen.append(j)
        return free & np.isin(self.family.owners, chosen)


def best_point(curve: Curve, start: Floats, free: Mask, rng: np.random.Generator) -> Floats:
    """Return the best fit from `start`, in which NaN stands for a value to be searched for."""
    unknown, block = np.isnan(start), curve.block
    points = np.where(unknown, curve.guesses(CANDIDATES, rng), start)
    if not unknown.any():
        sizes = np.sqrt(np.bincount(curve.family.owners, (curve.basis.to_internal @ start) ** 2))
        points = np.where(free, curve.spread(points[:2], 0.1 * sizes, rng), start)
    racing = curve
    if block.n_rows > (n_rows := max(RACE_ROWS, 30 * len(start))):
        racing = replace(curve, block=block.take(rng.choice(block.n_rows, n_rows, replace=False)))
    points = points[[curve.is_defined(point) for point in points]]
    if not len(points):
        tried = "any starting values that were tried" if unknown.any() else "start"
        raise InputError(
            f"The formula is undefined or overflows in some rows at {tried}. Check for a log, "
            "root or division that the data do not allow, and give start= values that suit them."
        )
    origins = racing.climb(points, curve.linear(points[0], unknown), 4)[0]
    points, kept = origins, np.arange(len(origins))
    for iterations, count in ROUNDS:
        points, llf = racing.climb(points, free, iterations)
        best = np.sort(np.argsort(-llf.round(4), kind="stable")[:count])
        points, kept = points[best], kept[best]
    # A point that was fitted to some rows may be undefined in the others.
    points = np.where((curve.llf(points) > -np.inf)[:, None], points, origins[kept])
    points, llf = curve.rescaled(points[np.argmax(curve.llf(points))]).climb(points, free)
    return points[np.argmax(llf >= llf.max() - SAME)]
