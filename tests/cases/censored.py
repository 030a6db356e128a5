"""Censored, lognormal and survival regressions, and the classes that stand beside them."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cases.likelihoods import likelihood_case, line, scipy_case
from mixreg import LogNormal, Survival, Tobit

CUTS = np.array([0.4, 1.2])


def latent(frame, values):
    return stats.norm(line(frame, values), np.sqrt(values["scale"]))


def tobit_density(frame, values):
    """The left limit is 0, and the right one differs by row."""
    law, y, right = latent(frame, values), frame.y.to_numpy(), frame["size"].to_numpy()
    return np.select([y == 0, y == right], [law.logcdf(0), law.logsf(right)], law.logpdf(y))


def tobit_draw(frame, values, rng):
    return np.clip(latent(frame, values).rvs(random_state=rng), 0, frame["size"].to_numpy())


def weibull(frame, values):
    return stats.weibull_min(1 / values["scale"], scale=np.exp(line(frame, values)))


def weibull_density(frame, values):
    law = weibull(frame, values)
    return np.where(frame.event, law.logpdf(frame.y), law.logsf(frame.y))


def piecewise_density(frame, values, cuts=CUTS):
    levels = np.array([1, *(values[f"baseline_{j + 2}"] for j in range(len(cuts)))])
    knots, risk = np.array([0, *cuts, 1e6]), np.exp(line(frame, values))
    cumulative = np.interp(frame.y, knots, np.append(0, np.cumsum(levels * np.diff(knots))))
    hazard = risk * levels[np.digitize(frame.y, cuts, right=True)]
    return frame.event.to_numpy() * np.log(hazard) - risk * cumulative


def piecewise_draw(frame, values, rng):
    knots, levels = np.array([0, *CUTS, 1e6]), [1, values["baseline_2"], values["baseline_3"]]
    target = rng.exponential(size=len(frame)) / np.exp(line(frame, values))
    return np.interp(target, np.append(0, np.cumsum(levels * np.diff(knots))), knots)


def followed(case):
    """Each row is followed for twice its `w`."""

    def respond(frame, values, rng):
        times = case.respond(frame, values, rng).y
        return frame.assign(y=np.minimum(times, 2 * frame.w), event=1 * (times <= 2 * frame.w))

    return replace(case, respond=respond, lacks=("density", "resid"))


CASES = [
    likelihood_case(
        "Tobit",
        ("Intercept", "x", "scale"),
        (-0.5, 1.0, 0.6),
        (4.0, -1.0, 1.0),
        tobit_density,
        tobit_draw,
        lambda frame: Tobit("y ~ x", frame, left=0, right="size"),
        lacks=("density",),
    ),
    scipy_case(
        "LogNormal",
        ("Intercept", "x", "scale"),
        (0.0, 0.3, 0.15),
        (2.0, -0.4, 0.1),
        lambda frame, v: (stats.lognorm, np.sqrt(v["scale"]), 0, np.exp(line(frame, v))),
        lambda frame: LogNormal("y ~ x", frame),
    ),
    followed(
        likelihood_case(
            "Survival-Weibull",
            ("Intercept", "x", "scale"),
            (1.0, -0.4, 0.4),
            (-1.5, 0.5, 0.7),
            weibull_density,
            lambda frame, values, rng: weibull(frame, values).rvs(random_state=rng),
            lambda frame: Survival("y ~ x", frame, "event"),
        )
    ),
    followed(
        likelihood_case(
            "Survival-piecewise",
            ("Intercept", "x", "baseline_2", "baseline_3"),
            (-2.5, 0.8, 1.5, 3.0),
            (1.2, -0.5, 0.7, 0.5),
            piecewise_density,
            piecewise_draw,
            lambda frame: Survival("y ~ x", frame, "event", "piecewise", cuts=CUTS),
            rows_per_unit=6,
        )
    ),
]
