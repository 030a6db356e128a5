"""How much the weakest class of an optimum is worth."""

import numpy as np

from mixreg.engine.ascent import Squarem, maximise
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs
from mixreg.search.problem import Problem

MOST_PAIRS = 4
ITERATIONS = 12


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
    starts = []
    for pair in pairs[np.argsort(-overlaps)[:MOST_PAIRS]]:
        weights = posterior.copy()
        weights[pair] = weights[pair].mean(axis=0)
        params = run.params.copy()
        params[0, pair] = params[0, pair[masses[pair].argmax()]]
        # Equal classes with equal weights stay equal under EM.
        starts.append(maximise(problem.executor, params, problem.distribute(weights[None]), 2))
    fewer = Runs.begin(problem.executor, np.concatenate(starts))
    fewer = iterate(fewer, Squarem(problem.executor), None, ITERATIONS)
    highest = np.nan_to_num(fewer.objective, nan=-np.inf).max()
    return float(run.objective[0] - highest - mixture.n_own.max() - mixture.n_concomitants)
