"""Starts of many kinds, since each kind has data on which it fails."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.engine.textbook import indicators
from mixreg.search import assignments, partitions
from mixreg.search.problem import Problem

# Every unit keeps this much weight in every class, so that a small class stays estimable.
BLUR = 1e-3


def _random_labels(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    latent = problem.mixture.latent
    return indicators(rng.integers(latent, size=(count, problem.data.n_units)), latent)


def _centres(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    return indicators(partitions.random_centres(problem, count, rng), problem.mixture.latent)


def _subsets(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Each class is fitted to a few units, as in robust regression's elemental sets."""
    mixture, n = problem.mixture, problem.data.n_units
    size = problem.units_for(1.5)
    weights = np.zeros((count, mixture.latent, n))
    np.put_along_axis(weights, rng.integers(n, size=(count, mixture.latent, size)), 1.0, axis=2)
    return weights


def _cuts(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Bands of the one-class residual, tilted by a random share of the other features."""
    features, latent = problem.features, problem.mixture.latent
    values = rng.normal(size=(count, len(features))) @ features
    if problem.residuals is not None:
        residuals = np.arcsinh(problem.residuals)
        residuals = residuals / (residuals.std() or 1.0)
        kinds = np.arange(count)[:, None] % 4
        # Classes may differ in level, in slope (the sign flips with a feature), or in spread.
        values = np.select(
            [kinds == 0, kinds == 1, kinds == 2],
            [residuals + 0 * values, residuals * values, residuals + 0.5 * values],
            abs(residuals) if problem.mixture.own_scales else residuals,
        )
    n = values.shape[1]
    levels = np.cumsum(rng.dirichlet(np.full(latent, 2.0), count), axis=1)[:, :-1]
    ranks = np.minimum(levels * n, n - 1).astype(np.intp)
    cuts = np.take_along_axis(np.sort(values, axis=1), ranks, axis=1)
    return indicators((values[:, None] > cuts[:, :, None]).sum(axis=1), latent)


KINDS = {"random": _random_labels, "centres": _centres, "subsets": _subsets, "cuts": _cuts}
SHARES = {"random": 1, "centres": 2, "subsets": 2, "cuts": 3}


def varied_starts(
    problem: Problem, count: int, rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Return parameters, and the kind of each start."""
    cycle = [kind for kind, share in SHARES.items() for _ in range(share)]
    kinds = sorted(cycle[-1 - i % len(cycle)] for i in range(count))
    parts = []
    for first in range(0, count, problem.batch_size):
        batch = kinds[first : first + problem.batch_size]
        weights = np.concatenate(
            [KINDS[kind](problem, batch.count(kind), rng) for kind in dict.fromkeys(batch)]
        )
        weights = assignments.shuffled(problem, problem.aligned(weights), rng)
        weights = problem.mixture.class_model.coherent(weights, problem.data, rng)
        parts.append(rough_m_step(problem, weights))
    return np.concatenate(parts), kinds


def rough_m_step(problem: Problem, weights: Floats) -> Floats:
    weights += BLUR * (weights.mean(axis=2, keepdims=True) + 1 / weights.shape[2])
    steps = 1 if problem.mixture.family.quadratic else 2
    # Constrained steps have no closed form, even in a scale or a share.
    return problem.from_weights(weights, steps if problem.mixture.surface is None else 4)
