"""A linear regression whose errors have Student's t distribution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Limit
from mixreg.families.kernel import Index, Kernel
from mixreg.families.laws.stirling import log_less_share, log_rising, rising_derivatives
from mixreg.families.links import LOG_ROOT_TWO_PI
from mixreg.families.parameter_map import Range
from mixreg.families.regression.differences import Local, Values
from mixreg.families.regression.rowwise import Rowwise, coefficients_for

#: Theta holds the log of the degrees of freedom over this typical value.
DEGREES = Range(0.0, unit=4.0)
HALF = np.array([0.5])


@dataclass(frozen=True)
class Student(Rowwise):
    """Theta is the coefficients, any log of the degrees of freedom, and the log of the scale.

    The coefficients and the scale are in multiples of `unit`, the typical size of a residual.
    """

    unit: float
    df: float | None = None  # if it is known
    lowered_to: float | None = None
    name = "Student t"
    discrete = False
    least_log_spread = -30.0

    @property
    def n_scalars(self) -> int:  # type: ignore[override]
        return 1 + (self.df is None)

    @property
    def bounded(self) -> tuple[int, ...]:
        return (-2,) if self.df is None else ()

    def kernel(self, block: Block) -> Kernel | None:
        p, q = len(block.design), self.n_params(len(block.design))
        df = Index(p, base=np.log(DEGREES.unit))
        if self.df is not None:
            df = Index(-1, base=np.log(self.df))
        constant = np.full(block.n_rows, -np.log(self.unit))
        return Kernel(
            "student",
            replace(block, response=block.response / self.unit, constant=constant),
            np.arange(q),
            (Index.of(block.design), Index(q - 1), df),
            outer=True,
            collapse=self.collapse_of(2 * np.eye(q)[-1:], 0.0),
        )

    def initial(self, block: Block) -> Floats:
        """Start at least squares, and at a flat line that no outlier can have moved."""
        y, thetas = block.response / self.unit, []
        for target in (np.full_like(y, np.median(y)), y):
            slopes = coefficients_for(target, block.design)
            spread = np.median(abs(y - slopes @ block.design)) or 1.0
            thetas.append([*slopes, *np.zeros(self.n_scalars - 1), np.log(1.4 * spread)])
        return np.array(thetas)

    def _degrees(self, values: Values) -> Floats:
        if self.df is None:
            return np.asarray(DEGREES.natural(np.clip(values[1], -600, 600)))
        return np.full_like(values[-1], self.df)

    def _standardised(self, values: Values, block: Block) -> Floats:
        return (block.response / self.unit - values[0]) * np.exp(-values[-1])

    def density(self, values: Values, block: Block) -> Floats:
        z, df = self._standardised(values, block), self._degrees(values)
        level = log_rising(HALF, df / 2) - LOG_ROOT_TWO_PI - np.log(self.unit) - values[-1]
        return level - 0.5 * (df + 1) * np.log1p(z * z / df)

    def local(self, values: Values, block: Block) -> Local:
        # In the location m, the log d of the degrees of freedom, and the log scale s.
        z, df = self._standardised(values, block), self._degrees(values)
        by_scale, inverse = np.exp(-values[-1]), 1 / (df + z * z)
        share, weight = z * z * inverse, (df + 1) * inverse
        m, s = weight * z * by_scale, weight * z * z - 1
        mm = -weight * (1 - 2 * share) * by_scale**2
        ms, ss = -2 * m * df * inverse, -2 * weight * share * df
        value = self.density(values, block)
        if self.df is not None:
            return Local(value, [m, s], [[mm], [ms, ss]])
        # Written so that nothing cancels as the degrees of freedom grow.
        first, second = rising_derivatives(HALF, df / 2)
        tails = 0.5 * df * log_less_share(share, np.log1p(z * z / df))
        cross = df * inverse * z * (share - inverse)
        d, dd = first - tails + 0.5 * share, second - tails - 0.5 * share * (1 - share - df * share)
        return Local(value, [m, d, s], [[mm], [cross * by_scale, dd], [ms, cross * z, ss]])

    def raw_log_spreads(self, thetas: Floats) -> Floats:
        return 2 * thetas[..., -1]

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        reached = None if self.df is not None else DEGREES.limit(theta[-2], information[-2])
        if reached is None:
            return {}
        return {len(theta) - 2: Limit("normal_errors", np.inf) if reached.value else reached}

    def mean(self, thetas: Floats, block: Block) -> Floats:
        """Return the centre of the distribution, which is its mean if it has one."""
        return self.unit * self.values(thetas, block)[0]

    def linear(self, theta: Floats, block: Block) -> Floats:
        return self.mean(theta[None], block)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        values = self.values(theta[None], block)
        errors = rng.standard_t(self._degrees(values).item(), block.n_rows)
        return self.unit * (values[0] + np.exp(values[-1]) * errors)[0]

    def _tail(self, theta: Floats, block: Block, sign: int) -> Floats:
        values = self.values(theta[None], block)
        return special.stdtr(self._degrees(values), sign * self._standardised(values, block))[0]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        level = self._tail(theta, block, 1)
        return level, level

    def sf(self, theta: Floats, block: Block) -> Floats:
        return self._tail(theta, block, -1)

    def variance(self, theta: Floats, block: Block) -> Floats:
        df, scale = self._degrees(self.values(theta[None], block)).item(), np.exp(theta[-1])
        return np.full(block.n_rows, (self.unit * scale) ** 2 / (1 - 2 / df) if df > 2 else np.inf)
