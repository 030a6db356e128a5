"""A sample of units on which a search is cheap, and in which rare levels and outliers survive."""

from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.search.problem import Problem

LEAST_ROWS = 3_000
ROWS_PER_PARAMETER = 100
UNITS_PER_CLASS = 100
# Data up to this many times the sample's size are searched whole.
WORTHWHILE = 3
# This share of the sample's size goes to the most extreme units, a tenth of the next ten times as
# many are drawn, and so on.
EXTREME = 0.05


def subsample(problem: Problem, rng: np.random.Generator) -> Problem | None:
    """Return the problem on a weighted sample of units, or None if the data are small already.

    Half of the chance of being drawn is equal for all, and half follows a unit's leverage.
    Units with extreme responses have a higher one, since a class may be theirs alone.
    """
    data, mixture = problem.data, problem.mixture
    n_obs = max(LEAST_ROWS, ROWS_PER_PARAMETER * mixture.n_params)
    wanted = max(n_obs * data.n_units / data.n_obs, UNITS_PER_CLASS * mixture.latent)
    if not mixture.constant_shares:
        wanted = max(wanted, 20 * mixture.latent * mixture.n_concomitants)
    if data.n_units < WORTHWHILE * wanted:
        return None
    units, weights, total_weight = [], [], data.total_weight
    least = _chances_of_extremes(problem.pulls(), wanted)
    for span, block in zip(problem.executor.spans, problem.executor.blocks, strict=True):
        copies = block.weigh_units(np.ones(block.n_units))
        chances = wanted * (copies / total_weight + _leverage(block, data)) / 2
        chances = np.clip(chances, least[span], 1.0)
        drawn = np.flatnonzero(rng.random(block.n_units) < chances)
        units.append(span.start + drawn)
        weights.append(copies[drawn] / chances[drawn])
    all_weights = np.concatenate(weights)
    rate = 1 / all_weights.mean()
    scout = problem.on(replace(data.take(np.concatenate(units)), unit_weights=rate * all_weights))
    if mixture.prior is not None:
        scout = scout.of(replace(mixture, prior=mixture.prior.scaled(rate)))
    referee = replace(scout.engine.referee, sampling_rate=rate)
    return replace(scout, engine=replace(scout.engine, referee=referee))


def _chances_of_extremes(pulls: Floats, wanted: float) -> Floats:
    chances, chance, count = np.zeros(len(pulls)), 1.0, int(EXTREME * wanted)
    while chance > wanted / len(pulls):
        limit = np.partition(pulls, -count)[-count]
        np.maximum(chances, chance, out=chances, where=pulls > limit)
        chance, count = chance / 10, count * 10
    return chances


def _leverage(block: Block, data: Block) -> Floats:
    """Return the units' shares of the total leverage, which is known for an orthonormal design."""
    by_row = np.einsum("ij,ij->j", block.design, block.design) / data.design.size
    if block.n_units < block.n_rows:
        by_row = np.add.reduceat(by_row, block.first_rows(np.arange(block.n_units)))
    if block.concomitants is None or data.concomitants is None:
        return by_row
    by_unit = np.einsum("ij,ij->j", block.concomitants, block.concomitants)
    return (by_row + by_unit / data.concomitants.size) / 2
