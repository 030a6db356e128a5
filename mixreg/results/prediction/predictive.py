"""The distribution of each row's response, from the families' densities and `cdf`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.errors import UnsupportedModelError
from mixreg.families.base import Family
from mixreg.families.laws.binomial import Binomial
from mixreg.families.links import Logit
from mixreg.families.point_mass import PointMass
from mixreg.results.prediction.predictions import Forecast, mixed
from mixreg.sample.supports import within_support

# The search for a quantile gives up beyond these responses. Counts are exact up to the first.
LARGEST_COUNT, LARGEST_AMOUNT = 2.0**52, 1e300
# A variance without a formula is integrated over these normal scores of the quantiles.
SCORES = np.linspace(-7, 7, 56)


@dataclass(frozen=True, eq=False)
class ClassLaw:
    """One class's distribution of each row. Methods take one response for each row."""

    family: Family
    theta: Floats
    block: Block
    n_categories: int = 0  # if responses are the numbers of categories

    def _at(self, y: Floats) -> tuple[Block, Mask]:
        """Return the block of these responses, with stand-ins for those outside the support."""
        inside = np.isfinite(y)
        if self.n_categories:
            inside &= (y >= 0) & (y < self.n_categories)
            return replace(self.block, response=np.where(inside, y, 0.0)), inside
        return within_support(self.family, replace(self.block, response=y), inside)[:2]

    @cached_property
    def mean(self) -> Floats:
        return self.family.mean(self.theta[None], self.block)[0]

    @cached_property
    def _gaps(self) -> Any:
        """NaN where a link leaves the range of the mean, so that a row has no distribution."""
        return 0.0 if self.family.always_has_mean else 0.0 * self.mean

    def prob(self, y: Floats) -> Floats:
        if isinstance(self.family, PointMass):
            return 1.0 * (y == self.family.value)
        block, inside = self._at(y)
        density = np.exp(self.family.log_density(self.theta[None], block)[0])
        return np.where(inside, density, 0.0) + self._gaps

    def tail(self, y: Floats, upper: bool) -> Floats:
        """Return the probability of more than y, or else of at most y."""
        if isinstance(self.family, PointMass):
            return 1.0 * ((y < self.family.value) == upper)
        y = np.floor(y) if self.family.discrete else y
        block, inside = self._at(y)
        found = (
            self.family.sf(self.theta, block) if upper else self.family.cdf(self.theta, block)[1]
        )
        # The support is an interval around the stand-in.
        return np.where(inside, np.clip(found, 0, 1), (y < block.response) == upper) + self._gaps

    def _copies(self, count: int) -> "Predictive":
        block = self.block.take(np.tile(np.arange(self.block.n_units), count))
        return Predictive([replace(self, block=block)], np.ones((1, block.n_rows)))

    def variance(self) -> Floats:
        if (known := self.family.variance(self.theta, self.block)) is not None:
            return known + self._gaps
        if self.family.discrete:
            alone = self._copies(1)
            low, high = alone.quantile(1e-13), alone.quantile(1 - 1e-13)
            width = np.max(high - low, initial=0, where=np.isfinite(high - low))
            counts = (low + step for step in range(int(width) + 1))
            return np.asarray(sum((y - self.mean) ** 2 * self.prob(y) for y in counts))
        weights = np.exp(-(SCORES**2) / 2)
        # Small blocks are searched at many levels at once, each batch within one tail.
        n, levels = self.block.n_rows, special.ndtr(SCORES)
        batches = np.array_split(levels, min(2 + 2 * (n // 1000), len(levels)))
        found = [self._copies(len(some)).quantile(np.repeat(some, n)) for some in batches]
        squares = (np.concatenate(found).reshape(-1, n) - self.mean) ** 2
        terms = squares * (weights / weights.sum())[:, None]
        # Where the outermost quantiles still matter, the variance may well be infinite.
        return np.where(terms[0] + terms[-1] <= 1e-4 * terms.sum(axis=0), terms.sum(axis=0), np.nan)


@dataclass(frozen=True, eq=False)
class Predictive:
    """The mixture of the classes' distributions, along the block's rows."""

    laws: list[ClassLaw]
    weights: Floats  # (classes, rows)

    @classmethod
    def of(cls, found: Forecast) -> "Predictive":
        record, laws = found.record, []
        family = record.mixture.family
        adapter = record.sample.adapter
        params = record.estimate.params
        parts, (seen, match) = family.parts(found.placed.block), found.continued()
        for k, theta in enumerate(record.estimate.thetas):
            own, block, slots = parts[k % len(parts)]
            if adapter.conditional:  # taken alone, an alternative is chosen or not
                logits = special.logit(own.mean(theta[None, slots], block)[0].clip(0, 1))
                rows = Block(block.design[:0], block.response, offset=logits.clip(-700, 700))
                laws.append(ClassLaw(Binomial(Logit()), theta[:0], rows))
                continue
            earlier = None if seen is None else family.parts(seen)[k % len(parts)].block
            law = own.row_law(theta[slots], block, earlier, match)
            laws.append(ClassLaw(*law, len(adapter.outcomes)))
        return cls(laws, found.weights(params))

    @property
    def trials(self) -> Any:
        """What a response is divided by to be on the scale of the mean."""
        binomials = (law for law in self.laws if isinstance(law.family.given_effects, Binomial))
        sizes = (law.block.size for law in binomials)
        return next((size for size in sizes if size is not None), 1.0)

    def _rows(self, y: Any) -> Floats:
        return np.zeros(self.weights.shape[1]) + y

    def _mixed(self, values: list[Floats]) -> Floats:
        return mixed(np.array(values)[:, None], self.weights)[0]

    def prob(self, y: Any) -> Floats:
        """At an atom among densities, this is its probability, as in the likelihood."""
        y = self._rows(y)
        masses = [law.family.is_probability(replace(law.block, response=y)) for law in self.laws]
        free, pairs = ~np.any(masses, axis=0), zip(self.laws, masses, strict=True)
        return self._mixed([np.where(free | own, law.prob(y), 0.0) for law, own in pairs])

    def cdf(self, y: Any) -> Floats:
        return self._mixed([law.tail(self._rows(y), upper=False) for law in self.laws])

    def sf(self, y: Any) -> Floats:
        return self._mixed([law.tail(self._rows(y), upper=True) for law in self.laws])

    def var(self) -> Floats:
        if self.laws[0].n_categories:
            raise UnsupportedModelError(
                "Categories have no variance. Use which='prob' for their probabilities."
            )
        mean = self._mixed([law.mean for law in self.laws])
        spread = self._mixed([law.variance() + (law.mean - mean) ** 2 for law in self.laws])
        return np.where(np.isinf(mean), np.inf, spread)

    def quantile(self, level: Floats | float) -> Floats:
        """Return the least response whose `cdf` reaches the level, by doubling and halving."""
        whole = all(
            law.family.value % 1 == 0 if isinstance(law.family, PointMass) else law.family.discrete
            for law in self.laws
        )

        def reached(y: Floats) -> Mask:
            return self.cdf(y) >= level if np.min(level) <= 0.5 else self.sf(y) <= 1 - level

        # Counts are doubled, since some laws sum their probabilities up to the trial value.
        growth, largest = (2, LARGEST_COUNT) if whole else (1024, LARGEST_AMOUNT)
        low, high = self._rows(-1.0), self._rows(1.0)
        known = ~np.isnan(self.cdf(high))
        while (short := known & ~reached(high) & (high < largest)).any():
            low, high = np.where(short, high, low), np.where(short, growth * high, high)
        while (over := known & reached(low) & (low > -largest)).any():
            low, high = np.where(over, growth * low, low), np.where(over, low, high)
        has_cure = any(law.family == PointMass(np.inf) for law in self.laws)
        otherwise = np.where(has_cure & (high >= largest), np.inf, np.nan)
        known &= (high < largest) & (low > -largest)
        while True:
            middle = np.floor((low + high) / 2) if whole else _halfway(low, high)
            if not (open_ := known & (low < middle) & (middle < high)).any():
                return np.where(known, high + 0.0, otherwise)
            done = reached(np.where(open_, middle, 0.0))
            low, high = np.where(open_ & ~done, middle, low), np.where(open_ & done, middle, high)


def _halfway(low: Floats, high: Floats) -> Floats:
    """Return the middle one of the floats in between, so that 64 halvings suffice in any units."""
    ranks = [np.sign(end).astype(np.int64) * abs(end).view(np.int64) for end in (low, high)]
    middle = (ranks[0] >> 1) + (ranks[1] >> 1) + (ranks[0] & ranks[1] & 1)
    return np.sign(middle) * abs(middle).view(np.float64)
