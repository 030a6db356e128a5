"""Counts whose zeros come from one law, and whose other values from another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Limit
from mixreg.families.kernel import FIXED, Index, Kernel
from mixreg.families.laws.count_laws import CountLaw
from mixreg.families.laws.counts import Counts, TruncatedCounts, above_zero
from mixreg.families.regression.differences import Local, Values
from mixreg.families.regression.rowwise import coefficients_for

ZERO = np.zeros(1)


@dataclass(frozen=True)
class HurdleCounts(Counts):
    """A zero is as likely as under `zero_law`, and other counts follow the truncated `law`.

    The values are the log means of `law` and of `zero_law`, and then any dispersions of
    `zero_law` and of `law`.
    """

    zero_law: CountLaw
    n_side: int = 1

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"hurdle {self.law.name}"

    @property
    def n_scalars(self) -> int:  # type: ignore[override]
        return self.zero_law.n_scalars + self.law.n_scalars

    @property
    def vanishing(self) -> tuple[int, ...]:
        return tuple(range(-self.n_scalars, 0))

    @cached_property
    def _positive(self) -> TruncatedCounts:
        return TruncatedCounts(self.law, 0)

    @cached_property
    def _directions(self) -> tuple[list[int], list[int]]:
        """The values of the count part, and those of the zero part."""
        first = 2 + self.zero_law.n_scalars
        return [0, *range(first, 2 + self.n_scalars)], [1, *range(2, first)]

    def _of_law(self, values: Values) -> Values:
        return [values[j] for j in self._directions[0]]

    def _of_zeros(self, values: Values) -> Values:
        return [values[j] for j in self._directions[1]]

    def kernel(self, block: Block) -> Kernel | None:
        assert block.extra is not None
        p, q = len(block.design), self.n_params(len(block.design))
        indices = (
            Index.of(block.design),
            Index(p, block.extra),
            Index(p + self.n_side) if self.zero_law.n_scalars else FIXED,
            Index(q - 1) if self.law.n_scalars else FIXED,
        )
        constants = (*(*self.law.constants, 0.0, 0.0)[:3], self.zero_law.constants[0])
        return Kernel(
            "hurdle_counts", block, np.arange(q), indices, constants=constants, outer=True
        )

    def _side_start(self, block: Block) -> Floats:
        assert block.extra is not None
        share = np.clip(np.mean(block.response == 0), 0.01, 0.99)
        slopes = coefficients_for(np.log(-np.log(share)), block.extra)
        return np.append(slopes, np.full(self.zero_law.n_scalars, -1.0))

    def _crossing(self, values: Values) -> Floats:
        """Return the probability of a count above zero."""
        return -np.expm1(self.zero_law.log_kernel(ZERO, self._of_zeros(values)))

    def density(self, values: Values, block: Block) -> Floats:
        zero = self.zero_law.log_kernel(ZERO, self._of_zeros(values))
        positive = self._positive.density(self._of_law(values), block)
        return np.where(block.response == 0, zero, np.log(-np.expm1(zero)) + positive)

    def local(self, values: Values, block: Block) -> Local:
        is_zero = block.response == 0
        zero = self.zero_law.local(ZERO, self._of_zeros(values))
        hurdle = _where(is_zero, zero, above_zero(zero))
        counts = _where(is_zero, None, self._positive.local(self._of_law(values), block))
        value = hurdle.value + counts.value
        first = [np.zeros(value.shape)] * len(values)
        second = [first[: i + 1] for i in range(len(values))]
        for part, directions in zip((counts, hurdle), self._directions, strict=True):
            for i, row, derivative in zip(directions, part.second, part.first, strict=True):
                first[i] = derivative
                for j, entry in zip(directions, row, strict=False):
                    second[i][j] = entry
        return Local(value, first, second)

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        found = super().limits(theta, block, information)
        if self.zero_law.n_scalars:
            place, values = len(theta) - self.n_scalars, self.values(theta[None], block)
            if self.zero_law.limit(self._of_zeros(values), information[place]):
                found[place] = Limit("poisson_hurdle", 0.0)
        return found

    def mean(self, thetas: Floats, block: Block) -> Floats:
        values = self.values(thetas, block)
        return self._crossing(values) * self._positive.mean_at(self._of_law(values))

    def variance(self, theta: Floats, block: Block) -> Floats:
        values = self.values(theta[None], block)
        share, own = self._crossing(values), self._of_law(values)
        between = (1 - share) * self._positive.mean_at(own) ** 2
        return (share * (self._positive.variance_at(own) + between))[0]

    def above(self, y: Floats, values: Values) -> Floats:
        beyond = self._positive.above(y, self._of_law(values))
        return np.where(y < 0, 1.0, self._crossing(values) * beyond)


def _where(rows: Mask, yes: Local | None, no: Local) -> Local:
    """Take `yes` in some rows and `no` in the others. None stands for zeros."""
    yes = yes or Local(ZERO, [0.0] * 2, [[0.0] * 2] * 2)
    return Local(
        np.where(rows, yes.value, no.value),
        [np.where(rows, yes.first[i], one) for i, one in enumerate(no.first)],
        [
            [np.where(rows, yes.second[i][j], one) for j, one in enumerate(row)]
            for i, row in enumerate(no.second)
        ],
    )
