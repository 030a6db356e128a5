"""Which group of units goes to which class, where constraints or models tell the classes apart."""

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.search.problem import Problem

MOST_TRIED = 24


def _open_swaps(problem: Problem) -> Mask:
    """Return the swaps that change the model, and that known labels or supports do not settle."""
    allowed = problem.data.allowed
    if allowed is None:
        return ~problem.mixture.swappable
    return ~problem.mixture.swappable & np.array([(allowed == row).all(axis=1) for row in allowed])


def matter(problem: Problem) -> bool:
    return not problem.mixture.exchangeable and bool(_open_swaps(problem).any())


def _shuffles(swaps: Mask, count: int, rng: np.random.Generator) -> Indices:
    from scipy.sparse.csgraph import connected_components

    identity, groups = np.arange(len(swaps)), connected_components(swaps)[1]
    shuffles = np.tile(identity, (count, 1))
    for group in groups == np.unique(groups)[:, None]:
        shuffles[:, group] = rng.permuted(shuffles[:, group], axis=1)
    return shuffles


def orders(problem: Problem, count: int, rng: np.random.Generator) -> Indices:
    """Return up to `count` assignments that differ from each other and from the present one.

    Swaps of two classes come first, since one may mend an assignment that is nearly right.
    """
    mixture, open_swaps = problem.mixture, _open_swaps(problem)
    identity, kinds = np.arange(mixture.latent), mixture.swappable.argmax(axis=1)
    swaps = []
    for pair in rng.permutation(np.argwhere(np.triu(open_swaps))):
        swaps.append(identity.copy())
        swaps[-1][pair] = pair[::-1]
    shuffles = _shuffles(open_swaps, 10 * count, rng)
    distinct: dict[bytes, Indices] = {}
    for order in (identity, *swaps[: max(count * 2 // 3, 1)], *shuffles):
        distinct.setdefault(kinds[np.argsort(order)].tobytes(), order)
    return np.array(list(distinct.values())[1 : count + 1])


def shuffled(problem: Problem, weights: Floats, rng: np.random.Generator) -> Floats:
    """Give each start's groups to the classes at random."""
    if not matter(problem):
        return weights
    shuffles = _shuffles(_open_swaps(problem), len(weights), rng)
    return np.take_along_axis(weights, shuffles[:, :, None], axis=1)


def best(problem: Problem, weights: Floats, rng: np.random.Generator) -> Floats:
    """Give each start's groups to the classes whose first M-step has the highest likelihood."""
    if problem.mixture.surface is None or not matter(problem):
        return weights
    chosen, others = [], orders(problem, MOST_TRIED - 1, rng)
    for start in weights:
        tried = [np.arange(len(start)), *others]
        batches = np.array_split(tried, -(-len(tried) // problem.batch_size))
        params = np.concatenate([problem.from_weights(start[some], 5) for some in batches])
        values = np.nan_to_num(problem.executor.sweep(params).objective, nan=-np.inf)
        chosen.append(start[tried[values.argmax()]])
    return np.stack(chosen)
