"""Hurdles for counts, and regressions with Student's errors."""

import numpy as np
from scipy import stats
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.tmodel import TLinearModel

from cases.likelihoods import likelihood_case, line, scipy_case


def hurdle_parts(frame, values):
    """Return the probability of a zero, and the law of the counts before truncation."""
    zero = np.exp(-np.exp(values["zm_Intercept"] + values["zm_x"] * frame.x.to_numpy()))
    alpha = values["alpha"]
    return zero, (1 / alpha, 1 / (1 + alpha * np.exp(line(frame, values))))


def hurdle_density(frame, values):
    zero, law = hurdle_parts(frame, values)
    positive = stats.nbinom.logpmf(frame.y, *law) - stats.nbinom.logsf(0, *law)
    return np.where(frame.y == 0, np.log(zero), np.log1p(-zero) + positive)


def hurdle_draw(frame, values, rng):
    zero, law = hurdle_parts(frame, values)
    counts = stats.nbinom.ppf(rng.uniform(stats.nbinom.cdf(0, *law), 1), *law)
    return counts * (rng.random(len(frame)) > zero)


CASES = [
    likelihood_case(
        "hurdle",
        ("Intercept", "x", "zm_Intercept", "zm_x", "alpha"),
        (0.6, 0.3, -0.3, 0.5, 0.3),
        (3.2, -0.3, 0.7, -0.3, 0.15),
        hurdle_density,
        hurdle_draw,
        lambda frame: HurdleCountModel.from_formula("y ~ x", frame, dist="negbin"),
        rows_per_unit=5,
    ),
    scipy_case(
        "Student",
        ("Intercept", "x", "df", "scale"),
        (0, 1, 2.5, 0.4),
        (3.5, -1, 2, 0.5),
        lambda frame, values: (stats.t, values["df"], line(frame, values), values["scale"]),
        lambda frame: TLinearModel.from_formula("y ~ x", frame),
    ),
]
