"""Starts made by splitting the classes of a fit that has fewer."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.search.problem import Problem, noise_roots

SPLITS_PER_CLASS = 2


def grow(problem: Problem, fewer: Floats) -> Floats:
    """Return splits of each class, and last the smaller fit with its first class repeated."""
    # A stream of its own leaves the other starts as they are without these.
    rng = np.random.default_rng(problem.engine.seed)
    q, n_old = problem.mixture.n_theta, len(fewer)
    n_copies = problem.mixture.latent - n_old + 1
    starts = []
    # In a list, the new classes repeat the last model.
    parents = np.flatnonzero(problem.mixture.alike | problem.mixture.swappable[-1, :n_old])
    for parent in reversed(parents.tolist() or [n_old - 1]):
        order = np.append(np.arange(n_old), [parent] * (n_copies - 1)).astype(np.intp)
        if n_old > 1:
            params = problem.mixture.reordered(fewer, order)
        else:  # one class has no class model to pass on
            params = np.hstack([fewer[order, :q], problem.mixture.class_model.origin()])
        children = [parent, *range(n_old, len(params))]
        params[children, q:] -= np.log(n_copies) * problem.share_direction
        noise = noise_roots(problem.executor.sweep(params[None]))[parent] / np.sqrt(q)
        for _ in range(SPLITS_PER_CLASS):
            shifts = rng.normal(size=(n_copies, q)) @ noise
            starts.append(params.copy())
            starts[-1][children, :q] += shifts - shifts.mean(axis=0)
    return problem.mixture.feasible(np.stack([*starts, params]))
