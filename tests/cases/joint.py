"""Several responses. Some units lack a part, and others some of its rows."""

import numpy as np
import statsmodels.formula.api as smf
from scipy import stats

from cases import Case
from mixreg import Joint, LatentClass


def laws(frame, values):
    return {
        "y": stats.norm(values["y.Intercept"] + values["y.x"] * frame.x, values["y.scale"] ** 0.5),
        "n": stats.poisson(np.exp(values["n.Intercept"] + values["n.w"] * frame.w)),
        "a": stats.bernoulli(np.full(len(frame), values["item.a.1"])),
        "v": stats.norm(np.full(len(frame), values["v.Intercept"]), values["v.scale"] ** 0.5),
    }


def respond(frame, values, rng):
    drawn = {name: law.rvs(random_state=rng) for name, law in laws(frame, values).items()}
    frame = frame.assign(**drawn)
    return frame.assign(y=frame.y.mask(frame.id % 7 == 1), n=frame.n.mask(frame["size"] == 3))


def log_density(frame, values):
    each = laws(frame, values)
    continuous = [each[name].logpdf(frame[name]) for name in "yv"]
    return np.nansum([*continuous, *(each[name].logpmf(frame[name]) for name in "na")], axis=0)


def model(frame):
    return Joint(
        smf.ols("v ~ 1", frame),
        smf.poisson("n ~ w", frame),
        item=LatentClass(frame[["a"]]),
        y=smf.ols("y ~ x", frame),
    )


def one_class(frame):
    line, counts = smf.ols("y ~ x", frame).fit(), smf.poisson("n ~ w", frame).fit(disp=0)
    values = {**line.params.add_prefix("y."), **counts.params.add_prefix("n.")}
    values |= {"y.scale": line.ssr / line.nobs, "item.a.1": frame.a.mean()}
    return values | {"v.Intercept": frame.v.mean(), "v.scale": frame.v.var(ddof=0)}


def truth(*values):
    names = [
        "v.Intercept",
        "v.scale",
        "n.Intercept",
        "n.w",
        "item.a.1",
        "y.Intercept",
        "y.x",
        "y.scale",
    ]
    return dict(zip(names, values, strict=True))


CASES = [
    Case(
        "Joint",
        (truth(0, 1, 0.2, 0.5, 0.3, 1, 1, 0.5), truth(1.5, 2, 1.5, -0.2, 0.7, 3, -0.5, 1)),
        respond,
        model,
        log_density,
        one_class,
    )
]
