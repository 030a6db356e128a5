"""Ordered categories: a latent response, cut at thresholds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Limit, linear_predictor
from mixreg.families.kernel import INTERVAL, LEFT, RIGHT, Index, Kernel
from mixreg.families.links import Curve, Quantile
from mixreg.families.parameter_map import NO_INFORMATION, ParameterMap
from mixreg.families.regression.accumulator import Accumulator
from mixreg.families.regression.differences import STEP, Local
from mixreg.families.regression.newton import NewtonFamily, Sums, usable

# A class never gives a category if it expects fewer such answers than this from all rows.
NO_ANSWERS = 0.01
# The derivatives in two thresholds grow as one over their gap, and cancel in the slopes. Kept this
# far apart, they leave the information six digits. The chain rule ignores this floor, so that
# the gradient can still reopen a gap.
LEAST_GAP = 1e-10


@dataclass(frozen=True)
class Ordinal(NewtonFamily):
    """Theta holds the slopes, the first threshold, and the logs of the gaps between thresholds.

    A row's probability lies between an upper and a lower bound: two thresholds less its predictor.
    """

    link: Quantile
    n_thresholds: int
    name = "ordinal"
    discrete = True
    mean_range = (0.0, 1.0)
    has_predictor = True

    def n_params(self, n_columns: int) -> int:
        return n_columns + self.n_thresholds

    @property
    def vanishing(self) -> tuple[int, ...]:
        return tuple(range(1 - self.n_thresholds, 0))

    def initial(self, block: Block) -> Floats:
        counts = np.bincount(block.response.astype(np.intp), minlength=self.n_thresholds + 1) + 0.5
        cuts = self.link.predictor(counts.cumsum()[:-1] / counts.sum())
        shift = 0.0 if block.offset is None else block.offset.mean()
        return np.array([[*np.zeros(len(block.design)), cuts[0] + shift, *np.log(np.diff(cuts))]])

    def _split(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the predictors and the thresholds."""
        return linear_predictor(thetas, block), thresholds(thetas[:, len(block.design) :])

    def local(self, thetas: Floats, block: Block) -> Local:
        """Differentiate in the upper and the lower bound."""
        (eta, cuts), codes = self._split(thetas, block), block.response.astype(np.intp)
        top, bottom = codes == self.n_thresholds, codes == 0
        upper, lower = cuts[:, codes - top] - eta, cuts[:, codes - ~bottom] - eta
        # The probability is the difference of two tails, on the side where they are small.
        flip = top | (~bottom & (upper + lower > 0))
        parts = np.empty((2, 3, *eta.shape))
        for side, tail, bounds in (
            (~flip, self.link.log_mean, (upper, lower)),
            (flip, self.link.log_complement, (lower, upper)),
        ):
            for part, bound in zip(parts, bounds, strict=True):
                for row, entry in zip(part, tail(bound[side]), strict=True):
                    row[side] = entry
        large, small = Curve(*parts[0]), Curve(*parts[1])
        gap = np.where(top | bottom, np.inf, np.maximum(large.value - small.value, 1e-100))
        ratio = 1 / np.expm1(gap)
        curvature = ratio * (1 + ratio)
        first = (1 + ratio) * large.first, -ratio * small.first
        own = (
            (1 + ratio) * large.second - curvature * large.first**2,
            -ratio * small.second - curvature * small.first**2,
        )
        value, cross = large.value - np.log1p(ratio), curvature * large.first * small.first
        gradient, diagonal = (usable(np.where(flip, two[::-1], two), value) for two in (first, own))
        return Local(value, list(gradient), [[diagonal[0]], [usable(cross, value), diagonal[1]]])

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return self.local(thetas, block).value

    def _beside(self, block: Block) -> list[Floats]:
        """Return which threshold lies above each row's answer, and which below."""
        return [
            1.0 * (block.response == np.arange(self.n_thresholds)[:, None] + shift)
            for shift in (0, 1)
        ]

    def _accumulator(self, block: Block) -> Accumulator:
        """Each bound is linear in the slopes and the thresholds."""
        indices = [Index(0, np.vstack([-block.design, cuts])) for cuts in self._beside(block)]
        return Accumulator(indices, self.n_params(len(block.design)), block.n_rows)

    def kernel(self, block: Block) -> Kernel | None:
        if self.link.compiled is None:
            return None
        p, codes, (above, below) = len(block.design), block.response, self._beside(block)
        kinds = np.select([codes == 0, codes == self.n_thresholds], [LEFT, RIGHT], INTERVAL)
        return Kernel(
            "ordinal",
            replace(block, response=1.0 * kinds),
            np.arange(self.n_params(p)),
            (Index.of(block.design), Index(p, below), Index(p, above)),
            self.link.compiled,
            counts=(self.n_thresholds,),
            outer=True,
        )

    def scores(self, thetas: Floats, block: Block) -> Floats:
        scores = self._accumulator(block).scores(self.local(thetas, block).first)
        return _chain(thetas, self.n_thresholds).mT @ scores

    def sums(self, thetas: Floats, block: Block, weights: Floats) -> Sums:
        in_cuts = Sums.of(self._accumulator(block), self.local(thetas, block), weights)
        chain, n = _chain(thetas, self.n_thresholds), thetas.shape[1]
        outer, observed = chain.mT @ np.stack(in_cuts[1:]) @ chain
        gradient = np.einsum("ci,cij->cj", in_cuts.gradient, chain)
        gaps = np.arange(n - self.n_thresholds + 1, n)
        observed[:, gaps, gaps] -= gradient[:, gaps]
        return Sums(gradient, outer, observed)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        gaps = (j % len(theta) for j in self.vanishing)
        found = dict.fromkeys(
            (j for j in gaps if information[j] < 10 * NO_INFORMATION and theta[j] < -5),
            Limit("merged_thresholds", 0.0),
        )
        # The first gap grows to keep the other thresholds in place, which hides this separation.
        if self.n_thresholds > 1 and self.mean(theta[None], block)[0, 0].sum() < NO_ANSWERS:
            found[len(theta) - self.n_thresholds] = Limit("unused_lowest_category", -np.inf)
        return found

    def _cumulative(self, thetas: Floats, block: Block) -> Floats:
        eta, cuts = self._split(thetas, block)
        inner = np.exp(self.link.log_mean(cuts[:, :, None] - eta[:, None]).value)
        return np.pad(inner, ((0, 0), (1, 1), (0, 0)), constant_values=(0, 1))

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.diff(self._cumulative(thetas, block), axis=1)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        levels = self._cumulative(theta[None], block)[0, 1:-1]
        return 1.0 * (rng.random(block.n_rows) > levels).sum(axis=0)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        levels, codes = self._cumulative(theta[None], block)[0], block.response.astype(np.intp)
        return levels[codes, np.arange(block.n_rows)], levels[codes + 1, np.arange(block.n_rows)]


def thresholds(steps: Floats) -> Floats:
    gaps = np.maximum(np.exp(steps[..., 1:]), LEAST_GAP)
    return np.concatenate([steps[..., :1], gaps], axis=-1).cumsum(axis=-1)


def _chain(thetas: Floats, n_thresholds: int) -> Floats:
    """Return the derivatives of the slopes and thresholds (down) in theta (across)."""
    chain, first = np.tile(np.eye(thetas.shape[1]), (len(thetas), 1, 1)), -n_thresholds
    sizes = np.exp(thetas[:, first:])
    sizes[:, 0] = 1.0
    chain[:, first:, first:] = np.tri(n_thresholds) * sizes[:, None]
    return chain


@dataclass(frozen=True, eq=False)
class OrdinalMap(ParameterMap):
    """Thresholds read as they are, at predictors of zero. In theta they are at the mean row."""

    centre: Floats  # the mean of each column that has a slope

    def natural(self, thetas: Floats) -> Floats:
        values, p = thetas @ self.rotation.T, len(self.centre)
        values[..., p:] = thresholds(values[..., p:]) + (values[..., :p] @ self.centre)[..., None]
        return values

    def internal(self, values: Floats) -> Floats:
        p = len(self.centre)
        first = values[..., p] - values[..., :p] @ self.centre
        steps = [values[..., :p], first[..., None], np.log(np.diff(values[..., p:]))]
        return np.concatenate(steps, axis=-1) @ self.inverse_rotation.T

    def jacobian(self, thetas: Floats) -> Floats:
        p, n = len(self.centre), thetas.shape[-1]
        jacobian = _chain(thetas.reshape(-1, n), n - p) @ self.rotation
        jacobian[:, p:] += (self.centre @ jacobian[:, :p])[:, None]
        return jacobian.reshape(*thetas.shape, n)

    def along_limit(self, theta: Floats, place: int) -> Floats:
        direction = super().along_limit(theta, place)
        if place == len(self.centre):
            direction[place + 1] = -np.exp(-theta[place + 1])
        return direction


@dataclass(frozen=True)
class LatentDistribution(Quantile):
    """The link of any continuous distribution with SciPy's methods."""

    distribution: Any
    name = "custom"

    def predictor(self, mean: Any) -> Floats:
        return self.distribution.ppf(mean)

    def log_mean(self, eta: Floats) -> Curve:
        return _curve(self.distribution.logcdf, eta)

    def log_complement(self, eta: Floats) -> Curve:
        return _curve(self.distribution.logsf, eta)


def _curve(function: Any, eta: Floats) -> Curve:
    down, level, up = np.maximum(function(np.stack([eta - STEP, eta, eta + STEP])), -700.0)
    return Curve(level, (up - down) / (2 * STEP), (up + down - 2 * level) / STEP**2)
