"""Shares strictly between zero and one, with a mean and a precision."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import require_support
from mixreg.families.laws.stirling import trigamma
from mixreg.families.links import Curve, Link
from mixreg.families.regression.differences import Local, Values
from mixreg.families.regression.rowwise import Rowwise, coefficients_for


@dataclass(frozen=True)
class Beta(Rowwise):
    """The second predictor gives the precision, which is the sum of the two shapes."""

    link: Link
    precision_link: Link
    centre: tuple[float, ...]  # the mean row of the precision's design
    name = "beta"
    discrete = False
    least_log_spread = -20.0

    @property
    def n_side(self) -> int:  # type: ignore[override]
        return len(self.centre)

    def prepare(self, block: Block) -> Block:
        y, needs = block.response, "A beta response must lie strictly between 0 and 1"
        require_support((y > 0) & (y < 1), y, needs, "Leave those rows out.", 0.5)
        return block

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
        psi, psi_prime = special.psi(a + b), trigamma(a + b)
        da, db = (
            a * (psi - special.psi(a) + np.log(y)),
            b * (psi - special.psi(b) + np.log1p(-y)),
        )
        daa, dbb = da + a * a * (psi_prime - trigamma(a)), db + b * b * (psi_prime - trigamma(b))
        dab, u, v, w = a * b * psi_prime, mean.first, rest.first, precision.first
        own = daa * u * u + 2 * dab * u * v + dbb * v * v + da * mean.second + db * rest.second
        cross = ((daa + dab) * u + (dbb + dab) * v) * w
        side = (daa + 2 * dab + dbb) * w * w + (da + db) * precision.second
        return Local(
            _log_density(a, b, y), [da * u + db * v, (da + db) * w], [[own], [cross, side]]
        )

    def raw_log_spreads(self, thetas: Floats) -> Floats:
        return -self.precision_link.log_mean(thetas[..., -self.n_side :] @ self.centre).value

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.link.mean(self.values(thetas, block)[0]).value

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        drawn = rng.beta(*self._shapes(self.values(theta[None], block)))[0]
        return np.clip(drawn, np.finfo(float).tiny, np.nextafter(1.0, 0.0))

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        psi = special.betainc(*self._shapes(self.values(theta[None], block)), block.response)[0]
        return psi, psi


def rough_precision(y: Floats) -> float:
    return max(y.mean() * (1 - y.mean()) / (y.var() or 1.0) - 1, 0.1)


def _log_density(a: Floats, b: Floats, y: Floats) -> Floats:
    constant = special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b)
    return constant + (a - 1) * np.log(y) + (b - 1) * np.log1p(-y)
