"""Censored, lognormal and survival regressions, and the classes that stand beside them."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from cases import Case
from cases.likelihoods import likelihood_case, line, scipy_case
from mixreg import LogNormal, PointMass, Survival, Tobit

CUTS = np.array([0.4, 1.2])


def latent(frame, values):
    return stats.norm(line(frame, values), np.sqrt(values["scale"]))


def tobit_density(frame, values):
    """The left limit is 0, and the right one differs by row."""
    law, y, right = latent(frame, values), frame.y.to_numpy(), frame["size"].to_numpy()
    return np.select([y == 0, y == right], [law.logcdf(0), law.logsf(right)], law.logpdf(y))


def tobit_draw(frame, values, rng):
    return np.clip(latent(frame, values).rvs(random_state=rng), 0, frame["size"].to_numpy())


def lifetimes(dist, frame, values):
    """Return SciPy's law and its arguments, since freezing it takes longer than using it."""
    spread = values.get("scale", 1)
    law, *shape = {
        "exponential": (stats.expon,),
        "Weibull": (stats.weibull_min, 1 / spread),
        "lognormal": (stats.lognorm, spread),
        "loglogistic": (stats.fisk, 1 / spread),
    }[dist]
    return law, (*shape, 0, np.exp(line(frame, values)))


def lifetime_density(dist, frame, values):
    (law, arguments), y = lifetimes(dist, frame, values), frame.y.to_numpy()
    return np.where(frame.event, law.logpdf(y, *arguments), law.logsf(y, *arguments))


def lifetime_draw(dist, frame, values, rng):
    law, arguments = lifetimes(dist, frame, values)
    return law.rvs(*arguments, random_state=rng)


def accelerated(dist, first, second):
    return likelihood_case(
        f"Survival-{dist}",
        ("Intercept", "x", "scale")[: len(first)],
        first,
        second,
        partial(lifetime_density, dist),
        partial(lifetime_draw, dist),
        lambda frame: Survival("y ~ x", frame, "event", dist.lower()),
    )


def cure_density(frame, values):
    if not values:
        return np.where(frame.event, -np.inf, 0.0)
    return lifetime_density("Weibull", frame, values)


def cure_draw(frame, values, rng):
    return frame.assign(y=lifetime_draw("Weibull", frame, values, rng) if values else np.inf)


def entry(frame):
    """A third of the rows are followed from time zero."""
    return np.maximum(frame.w.to_numpy() - 1, 0)


def log_entry(frame, values):
    law, arguments = lifetimes("Weibull", frame, values)
    return law.logsf(entry(frame), *arguments)


def entrant_draw(frame, values, rng):
    law, arguments = lifetimes("Weibull", frame, values)
    return law.isf(rng.random(len(frame)) * np.exp(log_entry(frame, values)), *arguments)


def entering_late(case):
    """One class is conditioned on its own chance of entering, and a mixture on that of all."""
    return replace(
        case,
        respond=lambda frame, *given: case.respond(frame, *given).assign(entry=entry(frame)),
        log_density=partial(lifetime_density, "Weibull"),
        log_entry=log_entry,
    )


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


def tied_draw(frame, values, rng):
    """PHReg cuts at quantiles of the events, which three tied times keep the same in any sample.

    The chance of ending at each time is the hazard, so a class's scores have mean zero.
    """
    levels = np.array([[1], [values["baseline_2"]], [values["baseline_3"]]])
    ends = rng.random((3, len(frame))) < levels * np.exp(line(frame, values))
    return np.where(ends.any(axis=0), 1.0 + ends.argmax(axis=0), np.inf)


def breslow(frame):
    """With a cut at every time, the full likelihood has Cox's slope and Breslow's baseline."""
    (slope,) = PHReg(frame.y, frame[["x"]], frame.event).fit().params
    risk = np.exp(slope * frame.x)
    first, *later = (frame.event[frame.y == t].sum() / risk[frame.y >= t].sum() for t in (1, 2, 3))
    ratios = {f"baseline_{j}": hazard / first for j, hazard in enumerate(later, 2)}
    return {"Intercept": np.log(first), "x": slope} | ratios


def followed(case, until=lambda frame: 2 * frame.w):
    def respond(frame, values, rng):
        drawn, end = case.respond(frame, values, rng), until(frame)
        return drawn.assign(y=np.minimum(drawn.y, end), event=1 * (drawn.y <= end))

    return replace(case, respond=respond, lacks=("density", "resid", *case.lacks))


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
    followed(accelerated("Weibull", (1.0, -0.4, 0.4), (-1.5, 0.5, 0.7))),
    followed(accelerated("lognormal", (1.0, -0.4, 0.4), (-1.5, 0.5, 0.7))),
    followed(accelerated("loglogistic", (1.0, -0.4, 0.25), (-1.5, 0.5, 0.4))),
    followed(accelerated("exponential", (1.5, -0.6), (-2.0, 0.5))),
    followed(
        Case(
            "Survival-cure",
            ({}, {"Intercept": 0.5, "x": 0.5, "scale": 0.7}),
            cure_draw,
            lambda frame: [PointMass(np.inf), Survival("y ~ x", frame, "event")],
            cure_density,
            None,
            lacks=("finite mean",),  # the cured never have the event
        )
    ),
    followed(
        entering_late(
            likelihood_case(
                "Survival-entry",
                ("Intercept", "x", "scale"),
                (1.2, -0.2, 0.15),
                (-0.6, 0.3, 0.4),
                lambda *given: lifetime_density("Weibull", *given) - log_entry(*given),
                entrant_draw,
                lambda frame: Survival("y ~ x", frame, "event", entry="entry"),
                rows_per_unit=1,  # several are refused, since they could be episodes of one life
                n_units=500,
                lacks=(
                    "membership",  # refused, since those who enter are not a sample of the classes
                    "separate M-steps",  # the mixture's chance of entering ties all classes
                ),
            )
        ),
        lambda frame: 2 + frame.w,
    ),
    followed(
        Case(
            "PHReg-tied",
            (
                {"Intercept": -3.5, "x": 0.6, "baseline_2": 1.5, "baseline_3": 2.0},
                {"Intercept": -0.6, "x": -0.3, "baseline_2": 0.8, "baseline_3": 1.2},
            ),
            lambda frame, values, rng: frame.assign(y=tied_draw(frame, values, rng)),
            lambda frame: PHReg.from_formula("y ~ x", frame, status="event"),
            partial(piecewise_density, cuts=[1, 2]),
            breslow,
            rows_per_unit=8,
        ),
        lambda frame: np.minimum(frame["size"] - 1, 3.0),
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
