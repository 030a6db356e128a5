"""A distribution of scipy.stats, without predictors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.errors import UnsupportedModelError
from mixreg.families.base import Limit, require_support
from mixreg.families.kernel import EXACT, INTERVAL, LEFT, RIGHT, Kernel
from mixreg.families.laws.compiled_distributions import Arguments, kernel_of
from mixreg.families.laws.random_variable import RandomVariable
from mixreg.families.parameter_map import Range, bounded_positions, range_limits
from mixreg.families.regression.differences import Values
from mixreg.families.regression.rowwise import Rowwise

TRIAL_ROWS = 300


@dataclass(frozen=True)
class ScipyDistribution(Rowwise):
    law: Any  # a name in scipy.stats, or the user's own distribution
    discrete: bool
    free: tuple[str, ...]
    ranges: tuple[Range, ...]
    fixed: tuple[tuple[str, float], ...]
    support: tuple[float, float]  # the ends that no free parameter moves
    unit: float  # the spread of the data
    lowered_to: float | None = None
    has_predictor = False

    @property
    def distribution(self) -> Any:
        from scipy import stats

        return getattr(stats, self.law) if isinstance(self.law, str) else self.law

    @property
    def name(self) -> str:  # type: ignore[override]
        return str(self.distribution.name)

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.support

    @property
    def n_scalars(self) -> int:  # type: ignore[override]
        return len(self.free)

    @property
    def sharp(self) -> list[int]:  # type: ignore[override]
        if self.lowered_to is not None and self._is_shaped_by_its_end:
            return list(range(len(self.free)))  # any of them may move a narrow class
        return [self.free.index("loc")] if "loc" in self.free else []

    @property
    def bounded(self) -> tuple[int, ...]:
        return bounded_positions(self.ranges)

    @cached_property
    def _shapes(self) -> list[int]:
        return [j for j, name in enumerate(self.free) if name not in ("loc", "scale")]

    def _arguments(self, values: Any) -> dict[str, Any]:
        triples = zip(self.free, self.ranges, values, strict=True)
        return {name: one.natural(value) for name, one, value in triples} | dict(self.fixed)

    def _of(self, thetas: Floats) -> dict[str, Any]:
        return self._arguments(np.moveaxis(thetas, -1, 0)[..., None])

    def prepare(self, block: Block) -> Block:
        (low, high), (lower, upper, kind) = self.support, _bounds(block.response)
        if self.discrete:
            needs = f"A {self.name} response must be a whole number"
            remedy = "Use a continuous distribution."
            require_support(lower == np.rint(lower), lower, needs, remedy, self._example(block))
        # At an end of the support, a free shape can make the density infinite.
        closed = (kind == EXACT) & (self.discrete or not self._shapes)
        inside = (upper > low) | (kind == RIGHT) | (closed & (upper == low))
        inside &= (lower < high) | (kind == LEFT) | (closed & (lower == high))
        stated = ", ".join(f"{name}={value:g}" for name, value in self.fixed)
        is_classic = bool(stated) and not isinstance(self.law, RandomVariable)
        require_support(
            inside,
            lower,
            f"{f'With {stated}, a' if is_classic else 'A'} {self.name} response must lie between "
            f"{low:g} and {high:g}",
            "Move the range with fixed=, leave those rows out, or give them a class of their own "
            "in a list of models, such as PointMass for a heap at one value.",
            self._example(block),
        )
        return block

    def is_probability(self, block: Block) -> Mask:
        return np.asarray((_bounds(block.response)[2] != EXACT) | self.discrete)

    def _example(self, block: Block) -> Floats | float:
        low, high = self.support
        value = (low + high) / 2 if high - low < np.inf else min(max(0.0, low + 1), high - 1)
        value = float(np.floor(value)) if self.discrete else value
        return value if block.response.ndim == 1 else np.array([value, value, EXACT])

    def kernel(self, block: Block) -> Kernel | None:
        if not isinstance(self.law, str):
            return None
        arguments = Arguments(dict(zip(self.free, self.ranges, strict=True)), dict(self.fixed))
        found = kernel_of(self.law, arguments, block)
        if found is None or self.raw_log_spreads(np.zeros((1, len(self.free)))) is None:
            return found and found.kernel
        return replace(found.kernel, collapse=self.collapse_of(*found.log_spread))

    def density(self, values: Values, block: Block) -> Floats:
        law, given, y = self.distribution, self._arguments(values), block.response
        if y.ndim == 1:
            return (law.logpmf if self.discrete else law.logpdf)(y, **given)
        density = np.empty((len(values[0]) if values else 1, block.n_rows))
        for kind in np.unique(y[2]).astype(int):
            rows = y[2] == kind
            own = {k: v[:, rows] if np.shape(v)[1:] > (1,) else v for k, v in given.items()}
            if kind == INTERVAL:
                density[:, rows] = _log_between(law, y[0, rows], y[1, rows], own)
            else:
                density[:, rows] = (law.logpdf, law.logcdf, law.logsf)[kind](y[0, rows], **own)
        return density

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        if self.free:
            return super().log_density(thetas, block)
        if "known_density" not in block.cache:
            density = np.atleast_2d(self.density([], block))
            block.cache["known_density"] = np.where(density < np.inf, density, -np.inf)
        return np.repeat(block.cache["known_density"], len(thetas), axis=0)

    def initial(self, block: Block) -> Floats:
        """Try a grid of shapes, each with the location and scale that match the quartiles."""
        some = block.take(np.arange(0, block.n_units, -(-block.n_rows // TRIAL_ROWS)))
        grid = (0.1, -0.3, 1, -1.5, 2.5, -4, 5, 8, 12)[: (9, 9, 9, 5, 3)[min(len(self._shapes), 4)]]
        thetas = np.zeros((len(grid) ** len(self._shapes), len(self.free)))
        thetas[:, self._shapes] = list(product(grid, repeat=len(self._shapes)))
        if "scale" in self.free or "loc" in self.free:
            thetas = self._matched(thetas, np.mean(_bounds(block.response)[:2], axis=0))
        fit = self.log_density(thetas, some).sum(axis=1)
        # The first trial is the likeliest to cover rows that the sample lacks.
        return thetas[[*np.argsort(-fit)[:6], 0]]

    def _matched(self, thetas: Floats, y: Floats) -> Floats:
        given, levels = self._of(thetas), [0.25, 0.5, 0.75]
        standard = self.distribution.ppf(levels, **given | {"loc": 0.0, "scale": np.ones((1, 1))})
        low, middle, high = np.broadcast_to(standard, (len(thetas), 3)).T
        found = {"scale": given["scale"]}
        if "scale" in self.free:
            found["scale"] = self.unit / (high - low)
            if "loc" not in self.free and np.isfinite(self.support).any():
                found["scale"] = (abs(np.median(y) - given["loc"]) or self.unit) / abs(middle)
        found["loc"] = np.median(y) - found["scale"] * middle
        for j, name in enumerate(self.free):
            if name in found:
                thetas[:, j] = np.nan_to_num(self.ranges[j].internal(found[name]))
        return thetas

    @cached_property
    def _is_shaped_by_its_end(self) -> bool:
        return bool(self._shapes) and bool(np.isfinite(self.support).any())

    @property
    def least_log_spread(self) -> float:  # type: ignore[override]
        # Differences in a shape lose their digits long before those in a location do.
        return float(np.log(1e-6 if self._is_shaped_by_its_end else 1e-13))

    def raw_log_spreads(self, thetas: Floats) -> Floats | None:
        """Measure the interquartile range, on the log scale where the support has an end."""
        if self.discrete:
            return None
        if not self._is_shaped_by_its_end:
            return 2 * thetas[..., self.free.index("scale")] if "scale" in self.free else None
        low, high = self.support
        quartiles = self.distribution.ppf([0.25, 0.75], **self._of(thetas))
        logs = np.log(quartiles - low) if low > -np.inf else 0.0
        logs = logs - (np.log(high - quartiles) if high < np.inf else 0.0)
        return np.nan_to_num(2 * np.log(np.diff(logs)[..., 0] + 1e-20), posinf=20.0)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        found = range_limits(self.ranges, theta, information)
        return {j: limit for j, limit in found.items() if self.free[j] != "loc"}

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.distribution.mean(**self._of(thetas)) * np.ones((len(thetas), block.n_rows))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        if block.response.ndim > 1:
            raise UnsupportedModelError(
                "Censored responses cannot be drawn, since the model does not say how censoring "
                "comes about. Draw from scipy.stats with fit.coef, and censor the values yourself."
            )
        given = self._arguments(theta)
        return 1.0 * self.distribution.rvs(size=block.n_rows, random_state=rng, **given)

    def sf(self, theta: Floats, block: Block) -> Floats:
        _, upper, kind = _bounds(block.response)
        above = np.exp(self.distribution.logsf(upper, **self._arguments(theta)))
        return np.where(kind == RIGHT, 0.0, above)

    def variance(self, theta: Floats, block: Block) -> Floats:
        return self.distribution.var(**self._arguments(theta)) * np.ones(block.n_rows)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        lower, upper, kind = _bounds(block.response)
        below, upto = self.distribution.cdf(
            [lower - self.discrete, upper], **self._arguments(theta)
        )
        return np.where(kind == LEFT, 0.0, below), np.where(kind == RIGHT, 1.0, upto)


def _bounds(response: Floats) -> Any:
    return response if response.ndim > 1 else (response, response, np.full(len(response), EXACT))


def _log_between(law: Any, lower: Floats, upper: Floats, given: dict[str, Any]) -> Floats:
    """Subtract the tails on the side where they are small."""
    below, above = law.logcdf(upper, **given), law.logsf(lower, **given)
    large = np.minimum(below, above)
    small = np.where(below < above, law.logcdf(lower, **given), law.logsf(upper, **given))
    return large + np.log(-special.expm1(small - large))
