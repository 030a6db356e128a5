"""A likelihood that the user wrote."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Limit, require_support
from mixreg.families.parameter_map import Range, bounded_positions, range_limits
from mixreg.families.regression.differences import Values
from mixreg.families.regression.rowwise import Rowwise, coefficients_for

# A density changes by less than this when the response moves in its tenth digit.
JUMP = 1e-3


class Likelihood(ABC):
    """The user's code. `values` are any predictor and then the scalars, in the user's units."""

    #: Which of "mean", "draw" and "cdf" it has.
    offers: frozenset[str]

    @abstractmethod
    def call(self, method: str, values: Values, block: Block, *more: object) -> Floats:
        """Return "log_density" or one of `offers`, shaped (C, rows)."""

    @abstractmethod
    def start(self, block: Block) -> list[Floats | float]:
        """Return values at which every row has a density."""


@dataclass(frozen=True)
class Supplied(Rowwise):
    likelihood: Likelihood
    name: str
    discrete: bool
    unit: float | None  # of the linear predictor, if there is one
    ranges: tuple[Range, ...]
    spread: int | None = None  # the scalar that makes the likelihood unbounded as it shrinks
    lowered_to: float | None = None
    atoms: tuple[float, ...] | None = None  # the responses that have a probability, if declared
    least_log_spread = -30.0

    @property
    def has_predictor(self) -> bool:  # type: ignore[override]
        return self.unit is not None

    @property
    def n_scalars(self) -> int:  # type: ignore[override]
        return len(self.ranges)

    @property
    def sharp(self) -> list[int]:  # type: ignore[override]
        return [i for i, one in enumerate(self._directions) if one.n_bounds == 0]

    @property
    def bounded(self) -> tuple[int, ...]:
        return bounded_positions(self.ranges)

    @property
    def _directions(self) -> tuple[Range, ...]:
        return self.ranges if self.unit is None else (Range(unit=self.unit), *self.ranges)

    def _natural(self, values: Values) -> Values:
        return [one.natural(value) for one, value in zip(self._directions, values, strict=True)]

    def values(self, thetas: Floats, block: Block) -> list[Floats]:
        values = super().values(thetas, block)
        if block.offset is not None and self.unit is not None:  # it is in the user's units
            values[0] += block.offset * (1 / self.unit - 1)
        return values

    def _at(self, method: str, what: str, thetas: Floats, block: Block, *more: object) -> Floats:
        if method not in self.likelihood.offers:
            raise self.lacks(what)
        return self.likelihood.call(method, self._natural(self.values(thetas, block)), block, *more)

    def density(self, values: Values, block: Block) -> Floats:
        return self.likelihood.call("log_density", self._natural(values), block)

    def prepare(self, block: Block) -> Block:
        if self.discrete:
            y, needs = block.response, f"A {self.name} response must be a whole number"
            require_support(y == np.rint(y), y, needs, "Correct those rows.")
        return block

    def is_probability(self, block: Block) -> Mask:
        return np.isin(block.response, self.atoms or ()) | self.discrete

    def jumps(self, theta: Floats, block: Block) -> Mask:
        """Return the rows at whose response the likelihood is not continuous, as at an atom."""
        y = block.response
        step = 1e-10 * np.where(y == 0, abs(y).max(), abs(y))
        own, *beside = (self.trial(theta, block, one) for one in (y, y - step, y + step))
        changes = abs(np.array(beside) - own)
        return np.asarray((np.isfinite(changes) & (changes > JUMP)).any(axis=0))

    def trial(self, theta: Floats, block: Block, response: Floats | float) -> Floats:
        """Return the log densities of other responses, which the user's code may refuse."""
        block = replace(block, response=np.zeros(block.n_rows) + response)
        try:
            return self.log_density(theta[None], block)[0]
        except Exception:  # in any way
            return np.full(block.n_rows, np.nan)

    def initial(self, block: Block) -> Floats:
        pairs = zip(self._directions, self.likelihood.start(block), strict=True)
        values = [one.internal(value) for one, value in pairs]
        if self.unit is None:
            return np.array([values])
        offset = 0.0 if block.offset is None else block.offset / self.unit
        targets = values[0] - offset, np.mean(values[0] - offset)
        return np.array([[*coefficients_for(one, block.design), *values[1:]] for one in targets])

    def raw_log_spreads(self, thetas: Floats) -> Floats | None:
        if self.spread is None:
            return None
        own = self.ranges[self.spread]  # without a bound, the parameter is itself a logarithm
        return 2 * thetas[..., self.spread - len(self.ranges)] * (1 if own.positive else own.unit)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        return range_limits(self.ranges, theta, information)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self._at("mean", "a mean to predict", thetas, block)

    def linear(self, theta: Floats, block: Block) -> Floats:
        if not self.has_predictor:
            raise self.lacks("a linear predictor")
        return self._natural(self.values(theta[None], block))[0]

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return self._at("draw", "a way to draw responses", theta[None], block, rng)[0]

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        upto = self._at("cdf", "a distribution function", theta[None], block)[0]
        own = np.exp(self.log_density(theta[None], block)[0])
        return upto - np.where(self.is_probability(block), own, 0.0), upto
