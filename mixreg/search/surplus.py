"""How much the weakest class of an optimum is worth."""

import numpy as np

from mixreg.arrays import Mask
from mixreg.engine.ascent import Squarem, maximise
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs
from mixreg.mixture.model import Mixture
from mixreg.search.problem import Problem

MOST_PAIRS = 4
ITERATIONS = 12
# A loss this large needs no more iterations to be told from none.
BEYOND_RECOVERY = 100.0


def class_price(mixture: Mixture) -> float:
    """Return what AIC charges for a class, in log-likelihood."""
    return float(mixture.n_own.max() + mixture.n_concomitants)


def weakest_gain(problem: Problem, run: Runs) -> float:
    """Return the least that is lost by making two classes one, less AIC's price of a class.

    Below zero, the mixture has a class that chance would have offered too. Classes that the model
    tells apart cannot be made one, and are taken to be worth their price.
    """
    mixture, data = problem.mixture, problem.data
    pairs = np.argwhere(np.triu(mixture.swappable, 1))
    if not len(pairs):
        return np.inf
    posterior = problem.executor.posterior(run.params)[0]
    shared = data.weigh_units(posterior) @ posterior.T
    masses = shared.sum(axis=1) + 1e-9
    overlaps = (shared / np.minimum.outer(masses, masses))[tuple(pairs.T)]
    pairs = pairs[np.argsort(-overlaps)[:MOST_PAIRS]]
    params, weights = (np.repeat(one, len(pairs), axis=0) for one in (run.params, posterior[None]))
    for start, own, pair in zip(params, weights, pairs, strict=True):
        # Equal classes with equal weights stay equal under EM.
        start[pair], own[pair] = start[pair[masses[pair].argmax()]], own[pair].mean(axis=0)
    executor = problem.executor
    fewer = Runs.begin(executor, maximise(executor, params, problem.distribute(weights), 2))

    def is_hopeless(runs: Runs) -> Mask:
        return (runs.n_iter >= 2) & (runs.objective < run.objective[0] - BEYOND_RECOVERY)

    fewer = iterate(fewer, Squarem(executor), is_hopeless, ITERATIONS)
    highest = np.nan_to_num(fewer.objective, nan=-np.inf).max()
    return float(run.objective[0] - highest - class_price(mixture))
