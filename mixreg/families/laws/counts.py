"""Counts with a dispersion of their own, with extra zeros, or without their lowest values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Limit, is_count, require_support
from mixreg.families.kernel import Kernel
from mixreg.families.laws.count_laws import CountLaw
from mixreg.families.laws.poisson import LARGEST_DRAW, of_counts, with_counts
from mixreg.families.links import Quantile
from mixreg.families.parameter_map import NO_INFORMATION
from mixreg.families.regression.differences import Local, Values
from mixreg.families.regression.rowwise import Rowwise, coefficients_for


@dataclass(frozen=True)
class Counts(Rowwise):
    """A count law with a log link."""

    law: CountLaw
    discrete = True
    mean_range = (0.0, np.inf)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.law.name

    @property
    def n_scalars(self) -> int:  # type: ignore[override]
        return self.law.n_scalars

    @property
    def vanishing(self) -> tuple[int, ...]:
        return (-1,) if self.law.can_vanish else ()

    def prepare(self, block: Block) -> Block:
        block = with_counts(self.name, block)
        return replace(block, constant=of_counts(lambda y: -gammaln(y + 1), block.response))

    def kernel(self, block: Block) -> Kernel | None:
        return self.compiled("counts", block, 2, constants=self.law.constants)

    def _side_start(self, block: Block) -> Floats:
        return np.zeros(0)

    def initial(self, block: Block) -> Floats:
        y, offset = block.response, 0.0 if block.offset is None else block.offset
        mean, side = y.mean() + 1e-3, self._side_start(block)
        targets = np.log((y + mean) / 2) - offset, np.log(mean / np.mean(np.exp(offset)))
        slopes = [coefficients_for(target, block.design) for target in targets]
        return np.array([[*b, *side, *alpha] for b in slopes for alpha in self.law.dispersions(y)])

    def _of_law(self, values: Values) -> Values:
        return values

    def density(self, values: Values, block: Block) -> Floats:
        assert block.constant is not None
        return self.law.log_kernel(block.response, values) + block.constant

    def local(self, values: Values, block: Block) -> Local:
        assert block.constant is not None
        local = self.law.local(block.response, values)
        return local._replace(value=local.value + block.constant)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        reached = self.law.limit(self._of_law(self.values(theta[None], block)), information[-1])
        return {} if reached is None else {len(theta) - 1: reached}

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.law.mean(self.values(thetas, block))

    def above(self, y: Floats, values: Values) -> Floats:
        """Return the probability of a count above y, which may be -1."""
        return np.where(y < 0, 1.0, self.law.above(np.maximum(y, 0), values))

    def sf(self, theta: Floats, block: Block) -> Floats:
        return self.above(block.response, self.values(theta[None], block))[0]

    def variance(self, theta: Floats, block: Block) -> Floats:
        return self.law.variance(self.values(theta[None], block))[0]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        y, values = block.response, self.values(theta[None], block)
        return 1 - self.above(y - 1, values)[0], 1 - self.above(y, values)[0]

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Invert the distribution function, by doubling and then halving."""
        values, tail = self.values(theta[None], block), 1 - rng.random(block.n_rows)
        low, high = np.full(block.n_rows, -1.0), np.zeros(block.n_rows)
        while (short := (self.above(high, values)[0] >= tail) & (high < LARGEST_DRAW)).any():
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            short = (self.above(middle, values)[0] >= tail) & (middle < high)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return abs(high)  # the ceiling of -0.5 is -0.0


@dataclass(frozen=True)
class InflatedCounts(Counts):
    """The second predictor gives the probability of a zero that does not come from the law."""

    link: Quantile
    n_side: int = 1

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"zero-inflated {self.law.name}"

    def _side_start(self, block: Block) -> Floats:
        assert block.extra is not None
        share = np.clip(np.mean(block.response == 0) / 2, 0.02, 0.5)
        return coefficients_for(self.link.predictor(share), block.extra)

    def _of_law(self, values: Values) -> Values:
        return [values[0], *values[2:]]

    def kernel(self, block: Block) -> Kernel | None:
        if self.link.compiled not in ("logit", "probit"):
            return None
        return self.compiled(
            "inflated_counts", block, 3, link=self.link.compiled, constants=self.law.constants
        )

    def density(self, values: Values, block: Block) -> Floats:
        density = super().density(self._of_law(values), block)
        density, zeros = density + self.link.log_complement(values[1]).value, block.response == 0
        extra = self.link.log_mean(values[1][:, zeros]).value
        density[:, zeros] = np.logaddexp(density[:, zeros], extra)
        return density

    def local(self, values: Values, block: Block) -> Local:
        # A mixture of two parts: the mean of their derivatives, plus the variance of their scores.
        law = super().local(self._of_law(values), block)
        extra, rest = self.link.log_mean(values[1]), self.link.log_complement(values[1])
        zero = np.where(block.response == 0, extra.value, -np.inf)
        count = law.value + rest.value
        own, other = expit(count - zero), expit(zero - count)
        gaps = [law.first[0], rest.first - extra.first, *law.first[1:]]
        first = [own * gap for gap in gaps]
        second = [[one * other * gap for gap in gaps[: i + 1]] for i, one in enumerate(first)]
        first[1] = own * rest.first + other * extra.first
        second[1][1] += own * rest.second + other * extra.second
        for i, row in enumerate(law.second):
            for j, entry in enumerate(row):
                second[2 * i][2 * j] += own * entry
        return Local(np.logaddexp(count, zero), first, second)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        side = range(len(block.design), len(block.design) + self.n_side)
        found = super().limits(theta, block, information)
        share = self._inflation(theta[None], block).mean()
        if information[side].max() < NO_INFORMATION and share < NO_INFORMATION:
            found |= dict.fromkeys(side, Limit("no_inflation", -np.inf))
        return found

    def _inflation(self, thetas: Floats, block: Block) -> Floats:
        return self.link.mean(self.values(thetas, block)[1]).value

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return super().mean(thetas, block) * (1 - self._inflation(thetas, block))

    def variance(self, theta: Floats, block: Block) -> Floats:
        mean, share = super().mean(theta[None], block), self._inflation(theta[None], block)
        own = self.law.variance(self._of_law(self.values(theta[None], block)))
        return ((1 - share) * (own + share * mean**2))[0]

    def above(self, y: Floats, values: Values) -> Floats:
        rest = np.exp(self.link.log_complement(values[1]).value)
        return np.where(y < 0, 1.0, rest * super().above(y, self._of_law(values)))


@dataclass(frozen=True)
class TruncatedCounts(Counts):
    """Only counts above `limit` are seen."""

    limit: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"truncated {self.law.name}"

    def prepare(self, block: Block) -> Block:
        y = np.where(is_count(block.response), np.rint(block.response), block.response)
        needs = f"A {self.name} response must be above {self.limit}"
        require_support(y > self.limit, y, needs, "Leave those rows out.", self.limit + 1.0)
        return super().prepare(block)

    def kernel(self, block: Block) -> Kernel | None:
        if self.limit:  # its tail needs the incomplete gamma or beta function
            return None
        return self.compiled("truncated_counts", block, 2, constants=self.law.constants)

    def _seen(self, values: Values) -> Floats:
        limit = np.array([float(self.limit)])
        if self.limit == 0:
            seen = -np.expm1(self.law.log_kernel(limit, values))
        else:
            seen = super().above(limit, values)
        return np.where(seen > 1e-250, seen, np.nan)

    def density(self, values: Values, block: Block) -> Floats:
        return super().density(values, block) - np.log(self._seen(values))

    def local(self, values: Values, block: Block) -> Local:
        if self.limit:
            return Rowwise.local(self, values, block)
        whole, seen = super().local(values, block), above_zero(self.law.local(np.zeros(1), values))
        rows = zip(whole.second, seen.second, strict=True)
        return Local(
            whole.value - seen.value,
            list(map(np.subtract, whole.first, seen.first)),
            [list(map(np.subtract, *pair)) for pair in rows],
        )

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.mean_at(self.values(thetas, block))

    def mean_at(self, values: Values) -> Floats:
        counts = np.arange(1.0, self.limit + 1)[:, None]
        unseen = sum(count * self.law.probability(count, values) for count in counts)
        return np.maximum((self.law.mean(values) - unseen) / self._seen(values), self.limit + 1)

    def variance(self, theta: Floats, block: Block) -> Floats:
        return self.variance_at(self.values(theta[None], block))[0]

    def variance_at(self, values: Values) -> Floats:
        counts, mean = np.arange(self.limit + 1.0)[:, None], self.mean_at(values)
        unseen = sum((count - mean) ** 2 * self.law.probability(count, values) for count in counts)
        squares = self.law.variance(values) + (self.law.mean(values) - mean) ** 2 - unseen
        return np.maximum(squares / self._seen(values), 0.0)

    def above(self, y: Floats, values: Values) -> Floats:
        return np.where(y <= self.limit, 1.0, super().above(y, values) / self._seen(values))


def above_zero(zero: Local) -> Local:
    """Return the log of the probability of a count above zero, from that of a zero."""
    seen = -np.expm1(zero.value)
    seen = np.where(seen > 1e-250, seen, np.nan)
    odds = (1 - seen) / seen
    first = [-odds * one for one in zero.first]
    second = [
        [first[i] * (zero.first[j] - first[j]) - odds * entry for j, entry in enumerate(row)]
        for i, row in enumerate(zero.second)
    ]
    return Local(np.log(seen), first, second)
