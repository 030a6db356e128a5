"""The draws of a bootstrap likelihood ratio test, each searched for as long as it matters.

The p-value only counts the draws that reach the observed statistic. So each draw first gets the
opening race of the default search, and the whole search only if that could change its side.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.data.blocks import Block
from mixreg.inference.estimate import Estimate
from mixreg.inference.resampling.refitting import Refitter
from mixreg.inference.resampling.replicates import Failure, Replicates
from mixreg.mixture.degeneracy import Referee

# The whole search has added up to 21 in simulations, by finding chance alignments of a few rows.
# It is taken to add at most this to a statistic, plus the range of all draws,
LEAST_MARGIN = 25.0
# or this many times the most that it has added to any of them.
SAFETY = 2.0


class Ratio(NamedTuple):
    statistic: float
    can_fall: bool  # if a longer search finds a lower optimum that the referee prefers


@dataclass(frozen=True, eq=False)
class Comparison:
    """Fits both models to one data set."""

    smaller: Refitter
    larger: Refitter
    splits: bool
    brief: bool = False  # whether the search for `larger` ends after its opening race

    def __call__(self, blocks: list[Block], rng: np.random.Generator) -> Ratio:
        null = self.smaller.fit(blocks[0], rng)[0]
        fewer = null.params if self.splits else None
        other = self.larger.fit(blocks[1], rng, fewer=fewer, brief=self.brief)[0]
        return Ratio(max(2 * (other.llf - null.llf), 0.0), self.brief and _can_fall(other))


def _can_fall(estimate: Estimate) -> bool:
    referee = Referee.of(estimate.mixture.family, estimate.data)
    is_penalised = estimate.mixture.prior is not None
    return is_penalised or bool(referee.objection(estimate.params[None], estimate.statistics))


def null_statistics(
    replicates: Replicates,
    simulate: Callable[[np.random.Generator], list[Block]],
    compare: Comparison,
    threshold: float,
) -> tuple[dict[int, float], dict[int, str]]:
    """Return the statistics, searched until their side of `threshold` is clear, and failures."""
    if compare.larger.searches:
        first = replicates.outcomes(simulate, replace(compare, brief=True))
        # A draw has its own random stream, so its whole search begins with the same race.
        outcomes = settled(
            first, threshold, lambda numbers: replicates.outcomes(simulate, compare, numbers)
        )
    else:
        outcomes = replicates.outcomes(simulate, compare)
    results, failures = replicates.sorted_out(outcomes)
    return {number: one.statistic for number, one in results.items()}, failures


def settled(
    first: dict[int, Any], threshold: float, search: Callable[[list[int]], dict[int, Any]]
) -> dict[int, Any]:
    """Replace the outcomes in doubt by those of `search`, until none is left."""
    brief = {n: one.statistic for n, one in first.items() if not isinstance(one, Failure)}
    margin = LEAST_MARGIN + float(np.ptp(list(brief.values()) or [0.0]))
    whole: dict[int, Any] = {}

    def in_doubt(number: int) -> bool:
        if number not in brief:
            return True
        if brief[number] >= threshold:
            return bool(first[number].can_fall)
        return bool(brief[number] + margin >= threshold)

    while numbers := [n for n in first if n not in whole and in_doubt(n)]:
        whole |= search(numbers)
        for number in brief.keys() & numbers:
            if not isinstance(whole[number], Failure):
                margin = max(margin, SAFETY * (whole[number].statistic - brief[number]))
    return first | whole
