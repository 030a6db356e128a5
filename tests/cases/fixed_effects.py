"""Panels with an intercept for each group. Each set of four rows is a group."""

import numpy as np
import statsmodels.formula.api as smf
from scipy import linalg, special, stats
from statsmodels.discrete.conditional_models import ConditionalPoisson

from cases import Case
from mixreg import FixedEffects

CONTRASTS = linalg.helmert(4)


def slopes(frame, values):
    return (values["x"] * frame.x + values["w"] * frame.w).to_numpy().reshape(-1, 4)


def intercepts(frame):
    """They depend on a predictor, as random effects must not."""
    return frame.x.to_numpy().reshape(-1, 4).mean(axis=1, keepdims=True)


def linear_density(frame, values):
    contrasts = (frame.y.to_numpy().reshape(-1, 4) - slopes(frame, values)) @ CONTRASTS.T
    return np.repeat(stats.norm.logpdf(contrasts, 0, values["scale"] ** 0.5).sum(axis=1) / 4, 4)


def linear_draw(frame, values, rng):
    means = 5 * intercepts(frame) + slopes(frame, values)
    return frame.assign(y=rng.normal(means, values["scale"] ** 0.5).ravel())


def by_dummies(frame):
    fit = smf.ols("y ~ x + w + C(set)", frame).fit()
    return {"x": fit.params.x, "w": fit.params.w, "scale": fit.ssr / (0.75 * len(frame))}


def poisson_density(frame, values):
    counts, shares = frame.y.to_numpy().reshape(-1, 4), special.softmax(slopes(frame, values), 1)
    return np.repeat(stats.multinomial.logpmf(counts, counts.sum(axis=1), shares) / 4, 4)


def poisson_draw(frame, values, rng):
    return frame.assign(
        y=rng.poisson(np.exp(1 + intercepts(frame) + slopes(frame, values))).ravel()
    )


def poisson_model(frame):
    frame = frame.assign(y=frame.y * 1.0)
    return ConditionalPoisson.from_formula("y ~ 0 + x + w", frame, groups="set")


CASES = [
    Case(
        "FixedEffects",
        ({"x": 1.0, "w": -0.5, "scale": 0.3}, {"x": -0.5, "w": 1.0, "scale": 0.6}),
        linear_draw,
        lambda frame: FixedEffects("y ~ x + w", frame, "set"),
        linear_density,
        by_dummies,
        rows_per_unit=8,
        n_units=60,
    ),
    Case(
        "ConditionalPoisson",
        ({"x": 0.6, "w": -0.2}, {"x": -0.2, "w": 0.5}),
        poisson_draw,
        poisson_model,
        poisson_density,
        lambda frame: (
            smf.poisson("y ~ x + w + C(set)", frame).fit(disp=0).params[["x", "w"]].to_dict()
        ),
        rows_per_unit=8,
        n_units=60,
        new_rows={"groups": "set"},
    ),
]
