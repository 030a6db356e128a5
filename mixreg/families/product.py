"""Several responses that are independent within a class."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.errors import UnsupportedModelError
from mixreg.families.base import Family, Limit, true_of_all
from mixreg.families.kernel import Index, Kernel


class _Held(NamedTuple):
    """A factor with its rows in one block."""

    number: int
    family: Family
    rows: Block
    slots: slice
    units: Mask | slice  # those of the block that have such rows

    def weights(self, of_units: Floats) -> Floats:
        return self.rows.obs_weights(of_units[:, self.units])


def _runs(sizes: list[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


def _over_all_units(rows: Block, bounds: Indices) -> Block:
    """Return the rows with an empty unit for each one that lacks them."""
    if rows.n_units == len(bounds) - 1:
        return rows
    return replace(
        rows, unit_bounds=bounds if rows.unit_bounds is None else rows.unit_bounds[bounds]
    )


@dataclass(frozen=True)
class Product(Family):
    """Each *factor* is a family with its own rows, in `Block.factors`. An observation is a unit.

    Theta holds the factors' thetas in turn. The summary holds each factor's weighted number of
    observations, and then their own summaries. Scales, floors and M-steps belong to the factors,
    and are reached through `Mixture.factors`.
    """

    families: tuple[Family, ...]
    n_columns: tuple[int, ...]  # of each factor's design

    name = "joint"
    discrete = true_of_all("discrete")
    unitless = true_of_all("unitless")
    quadratic = true_of_all("quadratic")

    @cached_property
    def slots(self) -> list[slice]:
        """Each factor's positions in theta."""
        pairs = zip(self.families, self.n_columns, strict=True)
        return _runs([family.n_params(count) for family, count in pairs])

    @cached_property
    def summaries(self) -> list[slice]:
        """Each factor's positions in the summary."""
        pairs = zip(self.families, self.n_columns, strict=True)
        return _runs([family.n_summary(count) for family, count in pairs], len(self.families))

    def n_params(self, n_columns: int) -> int:
        return self.slots[-1].stop

    def n_summary(self, n_columns: int) -> int:
        return self.summaries[-1].stop

    def always_common(self, n_columns: int) -> tuple[int, ...]:
        factors = zip(self.families, self.n_columns, self.slots, strict=True)
        return tuple(
            slots.start + j for family, count, slots in factors for j in family.always_common(count)
        )

    @property
    def descends_slowly(self) -> bool:
        return any(family.descends_slowly for family in self.families)

    def _held(self, block: Block) -> Iterator[_Held]:
        assert block.present is not None
        for number, rows in enumerate(block.factors):
            if rows.n_rows:
                units = slice(None) if rows.n_units == block.n_units else block.present[number]
                yield _Held(number, self.families[number], rows, self.slots[number], units)

    def kernels(self, block: Block) -> list[Kernel] | None:
        found, counts = [], np.zeros((len(self.families), block.n_units))
        for number, family, rows, slots, units in self._held(block):
            if (own := family.kernels(rows)) is None:
                return None
            counts[number, units] = rows.sum_units(np.ones(rows.n_obs))
            for one in own:
                summary = -1 if one.summary < 0 else self.summaries[number].start + one.summary
                spread = _over_all_units(one.block, block.factor_bounds[number])
                found.append(
                    replace(one, block=spread, slots=one.slots + slots.start, summary=summary)
                )
        # Items of one level have no density, and their summary is the weighted sum of `counts`.
        counter = Block(counts, counts), np.zeros(0, np.intp), (Index(0, counts),)
        return [*found, Kernel("items", *counter, counts=(1,) * len(counts), summary=0)]

    def prepare(self, block: Block) -> Block:
        pairs = zip(self.families, block.factors, strict=bool(block.factors))
        return replace(block, factors=tuple(family.prepare(rows) for family, rows in pairs))

    def at_entry(self, block: Block) -> Block | None:
        """Only the factors that enter late decide whether a unit is seen."""
        found = [
            one.at_entry(rows) for one, rows in zip(self.families, block.factors, strict=False)
        ]
        if not any(found):
            return None
        factors = tuple(new or old for new, old in zip(found, block.factors, strict=True))
        block = replace(block, factors=factors, allowed=None, log_weights=None)
        return block.with_factors(np.array([one is not None for one in found]))

    def initial(self, block: Block) -> Floats:
        return np.hstack([one.family.initial(one.rows)[:1] for one in self._held(block)])

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        total = np.zeros((len(thetas), block.n_units))
        for _, family, rows, slots, units in self._held(block):
            total[:, units] += rows.sum_units(family.log_density(thetas[:, slots], rows))
        return total

    def scores(self, thetas: Floats, block: Block) -> Floats:
        scores = np.zeros((*thetas.shape, block.n_units))
        for _, family, rows, slots, units in self._held(block):
            scores[:, slots, units] = rows.sum_units(family.scores(thetas[:, slots], rows))
        return scores

    def statistics(
        self, thetas: Floats, block: Block, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        gradient, curvature = np.zeros(thetas.shape), np.zeros((*thetas.shape, thetas.shape[1]))
        summary = np.zeros((len(thetas), self.n_summary(0)))
        for one in self._held(block):
            own, slots, place = one.weights(weights), one.slots, self.summaries[one.number]
            sums = one.family.statistics(thetas[:, slots], one.rows, own)
            gradient[:, slots], curvature[:, slots, slots], summary[:, place] = sums
            summary[:, one.number] = own.sum(axis=1)
        return gradient, curvature, summary

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        return self.statistics(thetas, block, weights)[:2]

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        matrix = np.zeros((*thetas.shape, thetas.shape[1]))
        for one in self._held(block):
            matrix[:, one.slots, one.slots] = one.family.observed_information(
                thetas[:, one.slots], one.rows, one.weights(weights)
            )
        return matrix

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        return {
            slots.start + j: limit
            for _, family, rows, slots, _ in self._held(block)
            for j, limit in family.limits(theta[slots], rows, information[slots]).items()
        }

    def lacks(self, what: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"A Joint model has {what} only for each of its parts. Use fit.parts[name]."
        )
