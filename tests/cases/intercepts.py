"""Counts with a random intercept. tests/families/test_random_intercept.py has the other laws."""

import numpy as np
import statsmodels.formula.api as smf
from scipy.special import gammaln, logsumexp

from cases.likelihoods import likelihood_case, line
from mixreg import RandomIntercept

ROWS = 3
GRID = np.linspace(-7.5, 7.5, 151)


def log_density(frame, values):
    """Integrate over one fine grid for all groups."""
    y, eta = (np.reshape(one, (-1, ROWS)) for one in (frame.y.to_numpy(), line(frame, values)))
    shifts = np.sqrt(values["id Var"]) * GRID
    heights = np.outer(y.sum(1), shifts) - np.outer(np.exp(eta).sum(1), np.exp(shifts))
    groups = logsumexp(heights - GRID**2 / 2, axis=1) - logsumexp(-(GRID**2) / 2)
    return np.repeat((groups + (y * eta - gammaln(y + 1)).sum(1)) / ROWS, ROWS)


def draw(frame, values, rng):
    effects = rng.normal(0, np.sqrt(values["id Var"]), len(frame) // ROWS)
    return rng.poisson(np.exp(line(frame, values) + np.repeat(effects, ROWS)))


CASES = [
    likelihood_case(
        "RandomIntercept",
        ("Intercept", "x", "id Var"),
        (0.5, 1.0, 0.25),
        (3.0, -1.2, 0.2),
        log_density,
        draw,
        lambda frame: RandomIntercept(smf.poisson("y ~ x", frame), "id"),
        rows_per_unit=ROWS,
        new_rows={"groups": "id"},
    )
]
