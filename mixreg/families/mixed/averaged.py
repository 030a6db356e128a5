"""The distribution of single rows, averaged over the random intercept of their group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.base import Family
from mixreg.families.mixed.quadrature import (
    DROP,
    Integrand,
    bounded,
    roughness,
    runs,
    spacing,
    with_column,
)

# The pairs of a row and a node that are evaluated at one time.
CHUNK_PAIRS = 200_000
# A mean under a log link weighs the upper tail of the intercepts heavily, so the nodes go further.
DEEPER = 2 * DROP
# Counts and trials beyond this get no finer nodes, and their probabilities lose digits.
LARGEST_COUNT = 1e7


@dataclass(frozen=True, eq=False)
class Averaged(Family):
    """The `row_law` of a random intercept. It serves predictions, and is never fitted or saved."""

    law: Family
    #: Groups whose responses tell of their intercepts, and the one that each row is in, or -1.
    seen: Block | None = None
    match: Indices | None = None

    name = "random-intercept"
    discrete = True

    @property
    def given_effects(self) -> Family:
        return self.law

    def prepare(self, block: Block) -> Block:
        return self.law.prepare(block)

    def initial(self, block: Block) -> Floats:
        raise self.lacks("a fit to single rows")

    def scores(self, thetas: Floats, block: Block) -> Floats:
        raise self.lacks("scores of single rows")

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        raise self.lacks("scores of single rows")

    def _of_population(
        self, sd: float, rows: Indices, information: Floats
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        steps = spacing(sd, information[rows], roughness(self.law))
        tilt = 2 * abs(sd) if self.law.mean_range == (0, np.inf) else 0.0  # of a squared mean
        counts = np.nan_to_num((np.sqrt(2 * DROP) + tilt) / steps).astype(np.intp)
        for some in _chunks(2 * counts + 1):
            owners, places = runs(2 * counts[some] + 1)
            z = steps[some][owners] * (places - counts[some][owners])
            weights = np.exp(-(z**2) / 2)
            yield rows[some][owners], z, weights / np.bincount(owners, weights)[owners]

    def _of_groups(
        self, theta: Floats, rows: Indices, information: Floats
    ) -> Iterator[tuple[Indices, Floats, Floats]]:
        assert self.seen is not None
        assert self.match is not None
        groups, codes = np.unique(self.match[rows], return_inverse=True)
        further, seen = np.zeros(len(groups)), self.seen.take(groups)
        np.maximum.at(further, codes, information[rows])
        for span in seen.partition(CHUNK_PAIRS // 100):
            integrand = Integrand(self.law, theta, seen.take(span))
            nodes = integrand.nodes(further[span], DEEPER, CHUNK_PAIRS)
            own = np.flatnonzero((span.start <= codes) & (codes < span.stop))
            bounds, places = bounds_of(np.bincount(nodes.owners)), codes[own] - span.start
            counts = np.diff(bounds)[places]
            for some in _chunks(counts):
                owners, steps = runs(counts[some])
                chosen = bounds[places[some]][owners] + steps
                yield rows[own[some]][owners], nodes.z[chosen], nodes.weights[chosen]

    def _average(
        self,
        function: Callable[[Floats, Block], Any],
        theta: Floats,
        block: Block,
        at_response: bool = False,
    ) -> Floats:
        """Average a function of the law, whose values have the rows along their last axis."""
        theta, information = bounded(theta, len(block.design)), np.zeros(block.n_rows)
        if at_response:  # the probability of a large count changes quickly with the intercept
            counts = block.response if block.size is None else block.size
            information = np.clip(counts, 0, LARGEST_COUNT)
        known = np.zeros(block.n_rows, bool) if self.match is None else self.match >= 0
        sources = [
            self._of_population(theta[len(block.design)], np.flatnonzero(~known), information)
        ]
        if known.any():
            sources.append(self._of_groups(theta, np.flatnonzero(known), information))
        places, sums = [], []
        for source in sources:
            for rows, z, weights in source:
                values = np.asarray(function(theta, with_column(block.take(rows), z))) * weights
                starts = np.flatnonzero(np.diff(rows, prepend=-1))
                places.append(rows[starts])
                sums.append(np.add.reduceat(values, starts, axis=-1))
        return np.concatenate(sums, axis=-1)[..., np.argsort(np.concatenate(places))]

    def _mean_at(self, theta: Floats, rows: Block) -> Floats:
        return self.law.mean(theta[None], rows)[0]

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.array([self._average(self._mean_at, theta, block) for theta in thetas])

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        def density(theta: Floats, rows: Block) -> Floats:
            return np.exp(self.law.log_density(theta[None], rows)[0])

        return np.log([self._average(density, theta, block, True) for theta in thetas])

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        below, upto = self._average(self.law.cdf, theta, block, True)
        return below, upto

    def sf(self, theta: Floats, block: Block) -> Floats:
        return self._average(self.law.sf, theta, block, True)

    def variance(self, theta: Floats, block: Block) -> Floats:
        def about_mean(theta: Floats, rows: Block) -> Floats:
            deviations = self._mean_at(theta, rows) - rows.response
            return np.asarray(self.law.variance(theta, rows)) + deviations**2

        # The response's place carries each row's mean to its nodes.
        means = self._average(self._mean_at, theta, block)
        return self._average(about_mean, theta, replace(block, response=means))


def _chunks(counts: Indices) -> list[slice]:
    """Return runs of rows that have about `CHUNK_PAIRS` nodes between them."""
    starts = np.flatnonzero(np.diff(bounds_of(counts)[:-1] // CHUNK_PAIRS, prepend=-1)).tolist()
    return [slice(*pair) for pair in zip(starts, [*starts[1:], None], strict=False)]
