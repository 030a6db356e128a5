"""What the families of times to an event share."""

from abc import abstractmethod

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, require_support
from mixreg.families.kernel import EXACT, RIGHT
from mixreg.families.survival.kaplan_meier import censoring_times


class Lifetimes(Family):
    """The response is censored on the right, as `kernel.py` describes, or is one row of events."""

    discrete = False
    has_predictor = True
    mean_range = (0.0, np.inf)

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

    def _hazard_so_far(self, theta: Floats, block: Block) -> Floats:
        return self.cumulative_hazard(theta, block, times_of(block.response)[0])

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        level = -np.expm1(-self._hazard_so_far(theta, block))
        return level, np.where(self.is_probability(block), 1.0, level)

    def sf(self, theta: Floats, block: Block) -> Floats:
        return np.where(self.is_probability(block), 0.0, np.exp(-self._hazard_so_far(theta, block)))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return self.time_of(theta, block, rng.exponential(size=block.n_rows))

    def as_recorded(self, drawn: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """New rows have no record of a follow-up, so their times stay uncensored."""
        if block.response.ndim == 1:
            return drawn
        times, events = times_of(block.response)
        ends = censoring_times(times, events, block.row_weights(), None, rng)
        ends = np.where(np.isinf(drawn), np.minimum(ends, times.max()), ends)
        return censored(np.minimum(drawn, ends), drawn <= ends)


def times_of(response: Floats) -> tuple[Floats, Mask]:
    """Return each row's time, and whether it ended in the event."""
    if response.ndim == 1:
        return response, np.ones(len(response), dtype=bool)
    return response[0], response[2] == EXACT


def censored(times: Floats, events: Mask) -> Floats:
    """Undo `times_of`."""
    return np.array([times, times, np.where(events, EXACT, RIGHT)])
