"""A mixture of two lines with a concomitant, and its likelihood written with SciPy alone."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit, log_expit

from mixreg import em


def two_lines(n_units=300, rows=1, sigma=0.4, seed=0):
    rng = np.random.default_rng(seed)
    ids, z = np.repeat(np.arange(n_units), rows), rng.normal(size=n_units)
    second = (rng.random(n_units) < expit(-0.5 + 0.8 * z))[ids]
    x = rng.uniform(0, 3, len(ids))
    y = np.where(second, 4 - 0.5 * x, x) + rng.normal(0, sigma, len(ids))
    return pd.DataFrame({"id": ids, "z": z[ids], "x": x, "y": y, "w": rng.uniform(1, 2, len(ids))})


def fit_lines(frame, formula="y ~ x", **options):
    return em(smf.ols(formula, frame), **{"concomitant": "~ z"} | options)


def class_means(params, frame):
    x = frame.x.to_numpy()
    return np.array([params[f"c{k}.Intercept"] + params[f"c{k}.x"] * x for k in (1, 2)])


def log_priors(params, frame):
    logit = params["member2.Intercept"] + params["member2.z"] * frame.z.to_numpy()
    return log_expit([-logit, logit])


def log_densities(params, frame):
    spreads = np.sqrt([[params["c1.scale"]], [params["c2.scale"]]])
    return stats.norm.logpdf(frame.y, class_means(params, frame), spreads)


def unit_joints(params, frame):
    """Return the log of prior times density, shaped (classes, units in order of id)."""
    _, firsts, units = np.unique(frame.id, return_index=True, return_inverse=True)
    sums = [np.bincount(units, line) for line in log_densities(params, frame)]
    return sums + log_priors(params, frame)[:, firsts]


def jacobian(function, params):
    steps = 1e-6 * np.eye(len(params))
    changes = [np.subtract(function(params + h), function(params - h)) for h in steps]
    return np.stack(changes, axis=-1) / 2e-6


def delta_errors(function, fit):
    gradient = jacobian(function, fit.params)
    return np.sqrt(np.vecdot(gradient @ fit.cov_params().to_numpy(), gradient))
