"""Shares strictly between zero and one, with a mean and a precision."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import require_support
from mixreg.families.kernel import Kernel
from mixreg.families.laws.stirling import remainder, remainder_derivatives, trigamma
from mixreg.families.links import LOG_ROOT_TWO_PI, QUANTILE_LINKS, Curve, Link
from mixreg.families.regression.differences import Local, Values
from mixreg.families.regression.rowwise import Rowwise, coefficients_for

# From this precision on, the gamma functions cancel, and Stirling's formula takes their place.
LARGE_PRECISION = 1e6

Formula = Callable[[Floats, Floats, Floats], list[Floats]]


@dataclass(frozen=True)
class Beta(Rowwise):
    """The second predictor gives the precision, which is the sum of the two shapes."""

    link: Link
    precision_link: Link
    centre: tuple[float, ...]  # the mean row of the precision's design
    lowered_to: float | None = None
    name = "beta"
    discrete = False
    mean_range = (0.0, 1.0)
    least_log_spread = -20.0

    @property
    def n_side(self) -> int:  # type: ignore[override]
        return len(self.centre)

    def prepare(self, block: Block) -> Block:
        y, needs = block.response, "A beta response must lie strictly between 0 and 1"
        require_support((y > 0) & (y < 1), y, needs, "Leave those rows out.", 0.5)
        return block

    def kernel(self, block: Block) -> Kernel | None:
        if self.link.compiled not in QUANTILE_LINKS or self.precision_link.compiled != "log":
            return None
        y, weights = block.response, np.append(np.zeros(len(block.design)), self.centre)
        block = replace(block, response=np.array([y, np.log(y), np.log1p(-y)]))
        collapse = self.collapse_of(-weights[None], 0.0)
        return self.compiled(
            "beta_regression", block, 2, link=self.link.compiled, collapse=collapse
        )

    def initial(self, block: Block) -> Floats:
        assert block.extra is not None
        y, mean = block.response, np.mean(block.response)
        side = coefficients_for(self.precision_link.predictor(rough_precision(y)), block.extra)
        targets = self.link.predictor((y + mean) / 2), self.link.predictor(mean)
        return np.array([[*coefficients_for(target, block.design), *side] for target in targets])

    def _curves(self, values: Values) -> tuple[Curve, Curve, Curve]:
        eta, side = values
        return (
            self.link.log_mean(eta),
            self.link.log_complement(eta),
            self.precision_link.log_mean(side),
        )

    def _shapes(self, values: Values) -> tuple[Floats, Floats]:
        mean, rest, precision = self._curves(values)
        return np.exp(mean.value + precision.value), np.exp(rest.value + precision.value)

    def density(self, values: Values, block: Block) -> Floats:
        return _log_density(*self._shapes(values), block.response)

    def local(self, values: Values, block: Block) -> Local:
        # First in the logs of the shapes a and b, each of which is a sum of two curves.
        (mean, rest, precision), y = self._curves(values), block.response
        a, b = np.exp(mean.value + precision.value), np.exp(rest.value + precision.value)
        da, db, dn, ra, rb, rn, dab = _either(_derivatives, _narrow_derivatives, a, b, y)
        u, v, w = mean.first, rest.first, precision.first
        own = ra * u * u + rb * v * v - dab * (u - v) ** 2 + da * mean.second + db * rest.second
        cross, side = (ra * u + rb * v) * w, rn * w * w + dn * precision.second
        return Local(_log_density(a, b, y), [da * u + db * v, dn * w], [[own], [cross, side]])

    def raw_log_spreads(self, thetas: Floats) -> Floats:
        return -self.precision_link.log_mean(thetas[..., -self.n_side :] @ self.centre).value

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.link.mean(self.values(thetas, block)[0]).value

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        drawn = rng.beta(*self._shapes(self.values(theta[None], block)))[0]
        return np.clip(drawn, np.finfo(float).tiny, np.nextafter(1.0, 0.0))

    def sf(self, theta: Floats, block: Block) -> Floats:
        return special.betaincc(*self._shapes(self.values(theta[None], block)), block.response)[0]

    def variance(self, theta: Floats, block: Block) -> Floats:
        a, b = self._shapes(self.values(theta[None], block))
        return (a * b / ((a + b) ** 2 * (a + b + 1)))[0]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        level = special.betainc(*self._shapes(self.values(theta[None], block)), block.response)[0]
        return level, level


def rough_precision(y: Floats) -> float:
    return max(y.mean() * (1 - y.mean()) / (y.var() or 1.0) - 1, 0.1)


def _log_density(a: Floats, b: Floats, y: Floats) -> Floats:
    return _either(_wide_density, _narrow_density, a, b, y)[0]


def _either(usual: Formula, narrow: Formula, a: Floats, b: Floats, y: Floats) -> list[Floats]:
    """Use the slower formula only where the precision is large enough to need it."""
    values = usual(a, b, y)
    if (where := a + b > LARGE_PRECISION).any():
        some = (array[where] for array in np.broadcast_arrays(a, b, y))
        for value, better in zip(values, narrow(*some), strict=True):
            value[where] = better
    return values


def _wide_density(a: Floats, b: Floats, y: Floats) -> list[Floats]:
    constant = special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b)
    return [constant + (a - 1) * np.log(y) + (b - 1) * np.log1p(-y)]


def _derivatives(a: Floats, b: Floats, y: Floats) -> list[Floats]:
    """Return the gradient and its sum, the Hessian's row sums and their sum, and its corner."""
    psi, psi_prime = special.psi(a + b), trigamma(a + b)
    da, db = a * (psi - special.psi(a) + np.log(y)), b * (psi - special.psi(b) + np.log1p(-y))
    ra = da + a * ((a + b) * psi_prime - a * trigamma(a))
    rb = db + b * ((a + b) * psi_prime - b * trigamma(b))
    return [da, db, da + db, ra, rb, ra + rb, a * b * psi_prime]


def _log_ratios(a: Floats, b: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log(y / mean), log((1 - y) / (1 - mean)), and their sum weighted by the shapes."""
    gap = y * b - (1 - y) * a
    u, v = gap / a, -gap / b
    first = np.where(u > -0.5, np.log1p(u), np.log(y * (a + b) / a))
    second = np.where(v > -0.5, np.log1p(v), np.log((1 - y) * (a + b) / b))
    return first, second, a * (first - u) + b * (second - v)


def _narrow_density(a: Floats, b: Floats, y: Floats) -> list[Floats]:
    constant = remainder(a + b) - remainder(a) - remainder(b) + 0.5 * np.log(a * b / (a + b))
    return [_log_ratios(a, b, y)[2] + constant - LOG_ROOT_TWO_PI - np.log(y) - np.log1p(-y)]


def _narrow_derivatives(a: Floats, b: Floats, y: Floats) -> list[Floats]:
    shapes, signs = np.array([a, b, a + b]), np.array([-1.0, -1.0, 1.0])
    first, second = remainder_derivatives(shapes)
    # The digamma function, and the shape times the trigamma function, less their leading terms.
    psi, tri = first - 0.5 / shapes, shapes * second + 0.5 / shapes
    log_a, log_b, both = _log_ratios(a, b, y)
    da, db = a * (log_a + psi[2] - psi[0]), b * (log_b + psi[2] - psi[1])
    dn = both + signs @ (shapes * psi)
    ra, rb = da + a * (tri[2] - tri[0]), db + b * (tri[2] - tri[1])
    return [da, db, dn, ra, rb, dn + signs @ (shapes * tri), a * b / (a + b) * (1 + tri[2])]
