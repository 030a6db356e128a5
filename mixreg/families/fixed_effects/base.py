"""What the models that condition on each group's total share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.data.conditioning import within_groups
from mixreg.errors import InputError
from mixreg.families.base import Family, linear_predictor


class Known(NamedTuple):
    """Each row's mean, and the size and total of the group from which its intercept comes."""

    mean: Floats
    sizes: Floats
    totals: Floats


@dataclass(frozen=True)
class GroupIntercepts(Family):
    """An observation is a group, whose total is sufficient for its intercept.

    The density is that of the rows given their total. A mean has the intercept that is best for
    the group in that class. The design is not centred, so that rows of two blocks can be compared.
    """

    rows_per_group: float = 2.0  # on average, which the adapter learns from the fitted rows
    has_predictor = True
    absorbs_intercepts = True

    @abstractmethod
    def informative(self, sizes: Floats, totals: Floats) -> Mask:
        """Return which groups have a density that depends on the parameters."""

    @abstractmethod
    def intercepts(self, thetas: Floats, block: Block) -> Floats:
        """Return the best intercept of each group, shaped (C, groups)."""

    @abstractmethod
    def inverse_link(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def shift(self, theta: Floats, known: Known) -> Floats:
        """Return how far one standard error of its group's intercept moves each row's mean."""

    @abstractmethod
    def further_row(self, theta: Floats, known: Known) -> tuple[Family, Floats | None, Floats]:
        """Return the family, precisions and predictor of one more row of each row's group."""

    def within(self, block: Block) -> Block:
        """Return a block with the same likelihood, whose design has no part between groups."""
        if self not in block.cache:
            block.cache[self] = centred(block.design, block)
        return replace(block, design=block.cache[self])

    def mean(self, thetas: Floats, block: Block) -> Floats:
        if block.extra is None and block.constant is None:
            raise InputError(
                "A group's intercept follows from its responses, which these rows lack. Use "
                "fit.predict(newdata) for further rows of the fitted groups."
            )
        own = block
        if block.extra is not None:  # from `with_intercepts_of`
            own = replace(block, design=block.extra[:-1], offset=block.extra[-1])
        return self._mean(thetas, block, self.intercepts(thetas, own))

    def _mean(self, thetas: Floats, block: Block, intercepts: Floats) -> Floats:
        return self.inverse_link(linear_predictor(thetas, block) + block.obs_to_rows(intercepts))

    def mean_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        intercepts = self.intercepts(thetas, _groups(seen, match))
        return self._mean(thetas, block, np.where(match >= 0, intercepts, np.nan))

    def known_groups(self, theta: Floats, block: Block, seen: Block | None, match: Any) -> Known:
        if seen is None:
            mean, groups = self.mean(theta[None], block), block
        else:
            mean, groups = self.mean_given(theta[None], block, seen, match), _groups(seen, match)
        return Known(mean[0], *map(block.obs_to_rows, (sizes_of(groups), totals_of(groups))))

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple[Family, Floats, Block]:
        """The law allows for the error of the intercept, by a flat prior on it."""
        known = self.known_groups(theta, block, seen, match)
        family, precisions, eta = self.further_row(theta, known)
        rows = Block(block.design[:0], block.response, offset=eta, size=precisions)
        return family, np.zeros(family.n_params(0)), rows

    def observations_needed(self, n_own: Indices) -> Floats:
        """Each group spends one row on its intercept."""
        return np.maximum((n_own + 1.0) / (self.rows_per_group - 1), 1.0)


def with_intercepts_of(block: Block, fitted: Block) -> Block:
    """Return the fitted rows with other predictors, but with the intercepts that they had."""
    offset = np.zeros(fitted.n_rows) if fitted.offset is None else fitted.offset
    parts = tuple(map(with_intercepts_of, block.parts, fitted.parts))
    return replace(block, extra=np.vstack([fitted.design, offset]), parts=parts)


def _groups(block: Block, match: Indices) -> Block:
    """Return the groups `match`, with the first in the place of -1."""
    rows = Block(block.design, block.response, block.offset, row_bounds=block.row_bounds)
    return rows.take(match.clip(0))


def bounds(block: Block) -> Indices:
    assert block.row_bounds is not None
    return block.row_bounds


def sizes_of(block: Block) -> Floats:
    return np.diff(bounds(block)).astype(float)


def sum_groups(values: Floats, block: Block) -> Floats:
    return np.add.reduceat(values, bounds(block)[:-1], axis=-1)


def totals_of(block: Block) -> Floats:
    return sum_groups(block.response, block)


def centred(values: Floats, block: Block) -> Floats:
    """Subtract each group's mean from lines of values, which have the rows last."""
    lines = within_groups(np.atleast_2d(values).T, bounds(block)).T
    return np.ascontiguousarray(lines).reshape(values.shape)
