"""Draws that are the fit's own rows under other weights, and so advance together as starts do."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.merging import pattern_numbers
from mixreg.engine.executor import LocalExecutor, batch_size
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Engine
from mixreg.inference.alignment import orders_like, renumbered
from mixreg.inference.estimate import Estimate
from mixreg.inference.resampling.bootstrap import Redraw, natural_like
from mixreg.inference.variance.covariance import one_observation
from mixreg.mixture.degeneracy import Referee
from mixreg.mixture.equations import for_block
from mixreg.mixture.statistics import Statistics
from mixreg.search.patterns import patterns
from mixreg.search.strategy import stages_of

# Beyond this cost of a sweep, a draw saves more by leaving out the units that it lacks.
MOST_COST = 1e7
# A batch has at most this many draws, and this many cells in their information matrices.
MOST_DRAWS = 250
MOST_CELLS = 2_000_000
# Once its sweep costs this much, a larger batch would only leave workers idle.
BATCH_COST = 5e7
# A regular draw has this share of one observation's information in every direction.
LEAST_INFORMATION = 0.01


@dataclass(frozen=True, eq=False)
class RedrawTogether:
    """Does the work of `Redraw` for a batch, apart from the draws that need a closer look."""

    redraw: Redraw
    estimate: Estimate  # with equal units merged
    #: Each unit's place among the merged ones, and the weight of one copy of it.
    places: Indices
    sampling: Floats | float
    size: int  # of a batch, which must not depend on the workers

    @classmethod
    def of(
        cls, redraw: Redraw, estimate: Estimate, sampling: Floats | None
    ) -> "RedrawTogether | None":
        """Return None if the draws are better made one at a time."""
        mixture, block, plan = estimate.mixture, estimate.data, redraw.refitter.strategy
        if redraw.searches or stages_of(plan)[-1].algo != "em" or mixture.lasso is not None:
            return None
        if for_block(estimate.coordinates, block) is not estimate.coordinates:
            return None  # each draw has equations of its own
        if not _is_determined(estimate, estimate.params[None], estimate.statistics)[0]:
            return None  # few draws would be regular
        merged = patterns(mixture, block, plan)
        executor = LocalExecutor(mixture, merged)
        if executor.cost > MOST_COST:
            return None
        places = np.arange(block.n_units) if merged is block else pattern_numbers(block)
        cells = max(estimate.params.size**2, block.n_units)
        limits = MOST_DRAWS, MOST_CELLS // cells, BATCH_COST // executor.cost, batch_size(executor)
        size = max(int(min(limits)), 1)
        weights = 1.0 if sampling is None else sampling
        return cls(redraw, replace(estimate, data=merged), places, weights, size)

    def __call__(self, copies: list[Floats]) -> list[Floats | None]:
        """Return what `Redraw` would for each draw's copies of the units, or None if irregular."""
        estimate, redraw, data = self.estimate, self.redraw, self.estimate.data
        executor = LocalExecutor(estimate.mixture, data)
        weights = np.array([np.bincount(self.places, one * self.sampling) for one in copies], float)
        own = data.weigh_units(np.ones(data.n_units))
        factors = weights / np.where(own > 0, own, 1.0)  # a blank row has no weight, in any draw
        runs = self._fitted(executor, factors)

        orders = orders_like(executor, redraw.params, runs.params, redraw.twins, factors)
        starved = np.take_along_axis(Referee().starved(runs.params, runs.statistics), orders, 1)
        regular = runs.stopped & ~(starved & ~redraw.starved).any(axis=1)
        regular &= _is_determined(estimate, runs.params, runs.statistics)
        found: list[Floats | None] = [None] * len(copies)
        if regular.any():
            params = renumbered(estimate, runs.params[regular], orders[regular], redraw.params)
            shares = _derived(estimate, params, weights[regular])
            values = np.hstack([natural_like(estimate, params, redraw.params), shares])
            for number, line in zip(np.flatnonzero(regular), values, strict=True):
                found[number] = line
        return found

    def _fitted(self, executor: LocalExecutor, factors: Floats) -> Runs:
        stage = stages_of(self.redraw.refitter.strategy)[-1]
        engine = Engine(executor, Referee(), self.estimate.coordinates.natural, 0)
        copies = [np.ascontiguousarray(factors[:, span]) for span in executor.spans]
        start = executor.mixture.projected(self.redraw.params[None].copy())
        params = np.repeat(start, len(factors), axis=0)
        statistics = executor.sweep(params, copies=copies)
        runs = Runs.begin(executor, params, statistics, np.arange(len(params)))
        runs = engine.run(stage, replace(runs, copies=copies))
        if not runs.stopped.any():
            return runs
        polished = engine.polish(runs.take(runs.stopped).afresh(), stage)
        polished.stopped = np.ones(len(polished), dtype=bool)
        if len(polished) == len(runs):
            return polished
        runs = Runs.join([polished, runs.take(~runs.stopped)])
        return runs.take(np.argsort(runs.ids))


def _derived(estimate: Estimate, params: Floats, weights: Floats) -> Floats:
    """Return `Estimate.derived` of each draw, which has its own weights of the units."""
    mixture, data = estimate.mixture, estimate.data
    if (model := mixture.nesting) is not None:
        pairs = zip(params[:, :, mixture.n_theta :], weights, strict=True)
        return np.array([model.means(one, replace(data, unit_weights=own)) for one, own in pairs])
    shares = (np.exp(mixture.log_priors(params, data)) * weights[:, None]).sum(axis=2)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _is_determined(fit: Estimate, params: Floats, statistics: Statistics) -> Mask:
    """Return whether known classes would determine every parameter, well clear of its limits."""
    mixture = fit.mixture
    sound: Mask = np.isfinite(statistics.llf)
    sound &= ~mixture.on_floor(np.nan_to_num(params)).any(axis=1)
    lengths, curvature = np.sqrt(one_observation(fit)), statistics.curvature
    matrices = [statistics.free_membership()] + [
        curvature[:, k, slots[:, None], slots] / np.outer(lengths[k, slots], lengths[k, slots])
        for k, slots in enumerate(mixture.slots)
    ]
    for matrix in matrices:
        sound &= np.isfinite(matrix).all(axis=(1, 2))
        sound[sound] = (np.linalg.eigvalsh(matrix[sound]) > LEAST_INFORMATION).all(axis=1)
    return sound
