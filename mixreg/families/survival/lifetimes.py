"""What the families of times to an event share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, require_support
from mixreg.families.kernel import EXACT, RIGHT
from mixreg.families.survival.kaplan_meier import censoring_times


class Lifetimes(Family):
    """The response is censored on the right, as `kernel.py` describes, or is one row of events.

    Any `extra` is the time at which each row entered. The density is that from time zero, and the
    sweep conditions the whole mixture on `at_entry`. Draws and `cdf` are given the entry.
    """

    discrete = False
    has_predictor = True
    mean_range = (0.0, np.inf)

    @abstractmethod
    def hazard(self, theta: Floats, block: Block, times: Floats) -> Floats: ...

    @abstractmethod
    def cumulative_hazard(self, theta: Floats, block: Block, times: Floats) -> Floats: ...

    @abstractmethod
    def time_of(self, theta: Floats, block: Block, cumulative_hazard: Floats) -> Floats:
        """Return the time at which each row's cumulative hazard has this value."""

    def prepare(self, block: Block) -> Block:
        times, needs = times_of(block.response)[0], "A survival time must be above zero"
        example = 1.0 if block.response.ndim == 1 else np.array([1.0, 1.0, EXACT])
        require_support(times > 0, times, needs, "Correct those rows or leave them out.", example)
        return block

    def is_probability(self, block: Block) -> Mask:
        return ~times_of(block.response)[1]

    def at_entry(self, block: Block) -> Block | None:
        if (entry := entry_of(block)) is None or not entry.any():
            return None
        response = censored(entry, np.zeros(block.n_rows, dtype=bool))
        return replace(block, response=response, extra=None, allowed=None, log_weights=None)

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple[Family, Floats, Block]:
        """A prediction is of a whole life."""
        return self, theta, replace(block, extra=None)

    def _hazard_before_entry(self, theta: Floats, block: Block) -> Floats | float:
        entry = entry_of(block)
        return 0.0 if entry is None else self.cumulative_hazard(theta, block, entry)

    def _hazard_so_far(self, theta: Floats, block: Block) -> Floats:
        whole = self.cumulative_hazard(theta, block, times_of(block.response)[0])
        return whole - self._hazard_before_entry(theta, block)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        level = -np.expm1(-self._hazard_so_far(theta, block))
        return level, np.where(self.is_probability(block), 1.0, level)

    def sf(self, theta: Floats, block: Block) -> Floats:
        return np.where(self.is_probability(block), 0.0, np.exp(-self._hazard_so_far(theta, block)))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        further = rng.exponential(size=block.n_rows)
        return self.time_of(theta, block, self._hazard_before_entry(theta, block) + further)

    def as_recorded(self, drawn: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """New rows have no record of a follow-up, so their times stay uncensored."""
        if block.response.ndim == 1:
            return drawn
        times, events = times_of(block.response)
        ends = censoring_times(times, events, block.row_weights(), entry_of(block), rng)
        ends = np.where(np.isinf(drawn), np.minimum(ends, times.max()), ends)
        return censored(np.minimum(drawn, ends), drawn <= ends)


def times_of(response: Floats) -> tuple[Floats, Mask]:
    """Return each row's time, and whether it ended in the event."""
    if response.ndim == 1:
        return response, np.ones(len(response), dtype=bool)
    return response[0], response[2] == EXACT


def entry_of(block: Block) -> Floats | None:
    return None if block.extra is None else block.extra[0]


def censored(times: Floats, events: Mask) -> Floats:
    """Undo `times_of`."""
    return np.array([times, times, np.where(events, EXACT, RIGHT)])
