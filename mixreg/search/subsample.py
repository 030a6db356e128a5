"""A sample of units on which a search is cheap, and in which rare levels and outliers survive."""

from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.search.hints import outcomes
from mixreg.search.problem import Problem

LEAST_ROWS = 3_000
ROWS_PER_PARAMETER = 100
UNITS_PER_CLASS = 100
# Data up to this many times the sample's size are searched whole.
WORTHWHILE = 3
# This share of the sample's size goes to the most extreme units, a tenth of the next ten times as
# many are drawn, and so on.
EXTREME = 0.05
# An evenly spread sample is chosen from a random one of this many times its size.
POOL = 8
# A sample takes pieces of long series and large groups, with at most this many units.
LONGEST_PIECE = 200


def subsample(problem: Problem, rng: np.random.Generator, times: float = 1) -> Problem | None:
    """Return the problem on a weighted sample of units, or None if the data are small already.

    Half of the chance of being drawn is equal for all, and half follows a unit's leverage.
    Units with extreme responses have a higher one, since a class may be theirs alone. A sample of
    several `times` the least size is also spread evenly over the data.
    """
    data, mixture = problem.data, problem.mixture
    wanted = times * _least_units(problem)
    if data.n_units < WORTHWHILE * wanted:
        return None
    units, copies, chances, total_weight = [], [], [], data.total_weight
    least = _chances_of_extremes(problem.pulls(), wanted)
    surplus = 1 if times == 1 or data.opens is not None else POOL
    for span, whole in zip(problem.executor.spans, problem.executor.blocks, strict=True):
        own, block = whole.weigh_units(np.ones(whole.n_units)), whole.cut(LONGEST_PIECE)
        chance: Floats = wanted * (own / total_weight + _leverage(block, data)) / 2
        drawn, chance = draw_nests(block, np.clip(chance, least[span], 1.0), rng, surplus)
        units.append(span.start + drawn)
        copies.append(own[drawn])
        chances.append(chance)
    data = data.cut(LONGEST_PIECE)
    block, chance = data.take(np.concatenate(units)), np.concatenate(chances)
    weights = np.concatenate(copies) / chance
    if surplus > 1:
        kept = _spread_out(problem.on(block).features, np.maximum(chance, 1 / surplus), rng)
        block, weights = block.take(kept), weights[kept]
    rate = 1 / weights.mean()
    scout = problem.on(replace(block, unit_weights=rate * weights))
    if mixture.prior is not None:
        scout = scout.of(replace(mixture, prior=mixture.prior.scaled(rate)))
    referee = replace(scout.engine.referee, sampling_rate=rate)
    return replace(scout, engine=replace(scout.engine, referee=referee))


def draw_nests(
    block: Block, chances: Floats, rng: np.random.Generator, surplus: float = 1
) -> tuple[Indices, Floats]:
    """Draw whole nests with their units' mean chance, and return the units and their chances."""
    chances = block.sum_nests(chances) / block.sum_nests(np.ones(block.n_units))
    units = block.units_of_nests(np.flatnonzero(rng.random(block.n_nests) < surplus * chances))
    return units, block.nests_to_units(chances)[units]


def _least_units(problem: Problem) -> float:
    data, mixture = problem.data, problem.mixture
    n_rows = max(LEAST_ROWS, ROWS_PER_PARAMETER * mixture.n_params)
    wanted = n_rows * data.n_units / outcomes(mixture.family, data)
    wanted = max(wanted, UNITS_PER_CLASS * mixture.latent)
    if mixture.constant_shares:
        return wanted
    return max(wanted, 20 * mixture.latent * mixture.n_concomitants)


def _spread_out(features: Floats, chances: Floats, rng: np.random.Generator) -> Indices:
    """Draw systematically along the leaves of a k-d tree, so that each region gets its share."""
    from scipy.spatial import KDTree

    order = KDTree(features.T, leafsize=POOL).indices
    passed = np.floor(np.cumsum(np.r_[rng.random(), chances[order]]))
    return np.sort(order[np.diff(passed) > 0])


def _chances_of_extremes(pulls: Floats, wanted: float) -> Floats:
    chances, chance, count = np.zeros(len(pulls)), 1.0, int(EXTREME * wanted)
    while chance > wanted / len(pulls):
        limit = np.partition(pulls, -count)[-count]
        np.maximum(chances, chance, out=chances, where=pulls > limit)
        chance, count = chance / 10, count * 10
    return chances


def _leverage(block: Block, data: Block) -> Floats:
    """Return the units' shares of the total leverage, which is known for an orthonormal design."""
    if block.present is not None:  # a factor that few units have must survive too
        shares = np.zeros(block.present.shape)
        for f, rows in enumerate(block.factors):
            shares[f, block.present[f]] = _leverage(rows, data.factors[f]) if rows.n_rows else 0.0
        plain = _leverage(replace(block, factors=(), present=None), data)
        return (plain + shares.sum(axis=0)) / (1 + len(shares))
    by_row = np.einsum("ij,ij->j", block.design, block.design) / data.design.size
    if block.n_units < block.n_rows:
        by_row = np.add.reduceat(by_row, block.first_rows(np.arange(block.n_units)))
    if block.concomitants is None or data.concomitants is None:
        return by_row
    by_unit = np.einsum("ij,ij->j", block.concomitants, block.concomitants)
    return (by_row + by_unit / data.concomitants.size) / 2
