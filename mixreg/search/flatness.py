"""The directions in which not knowing the classes costs most of the information."""

import numpy as np
from scipy.linalg import eigh

from mixreg.arrays import Floats
from mixreg.mixture.update import quadratic_model
from mixreg.search.problem import Problem

MOST_PARAMETERS = 300  # beyond this, the eigenvectors cost as much as a round of the search


def flattest_axes(problem: Problem, params: Floats, count: int) -> tuple[Floats, Floats] | None:
    """Return the least ratios of observed to complete-data information, and their directions.

    Each direction is a line of free parameters, one standard error of known classes long.
    """
    mixture = problem.mixture
    if mixture.n_params > MOST_PARAMETERS:
        return None
    model = quadratic_model(params, problem.executor.sweep(params, information=True))
    information, metric = model.information[0], model.metric[0]
    # A logit that has run off is flat too, but moving it changes nothing.
    ridge = np.diag(mixture.unitless + 1e-6 * np.diag(metric) + 1e-100)
    try:
        ratios, axes = eigh(information + ridge, metric + ridge)
    except (np.linalg.LinAlgError, ValueError):  # as at a collapsed class
        return None
    return ratios[:count], np.array([model.moves(axis[None])[0] for axis in axes.T[:count]])
