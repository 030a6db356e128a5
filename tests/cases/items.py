"""LatentClass, with items of two, three and two levels and some missing answers."""

import numpy as np

from cases import Case
from mixreg import LatentClass

LEVELS = {"a": [0, 1], "b": ["high", "low", "mid"], "c": [1, 2]}
NAMES = [f"{item}.{level}" for item, levels in LEVELS.items() for level in levels[1:]]


def probabilities(values, item):
    later = [values[f"{item}.{level}"] for level in LEVELS[item][1:]]
    return [1 - sum(later), *later]


def respond(frame, values, rng):
    answers = {i: rng.choice(LEVELS[i], len(frame), p=probabilities(values, i)) for i in LEVELS}
    frame = frame.assign(**answers)
    return frame.assign(b=frame.b.where(frame.x > 0.2), c=frame.c.where(frame.w > 0.7))


def log_density(frame, values):
    logs = {i: dict(zip(LEVELS[i], np.log(probabilities(values, i)), strict=True)) for i in LEVELS}
    return sum(frame[item].map(logs[item]).fillna(0).to_numpy(float) for item in LEVELS)


def frequencies(frame):
    shares = {item: frame[item].value_counts(normalize=True) for item in LEVELS}
    return {f"{i}.{level}": shares[i][level] for i in LEVELS for level in LEVELS[i][1:]}


def case(name, first, second, **options):
    truth = tuple(dict(zip(NAMES, values, strict=True)) for values in (first, second))

    def model(frame):
        return LatentClass(frame[list(LEVELS)])

    return Case(
        name, truth, respond, model, log_density, frequencies, options=options, lacks=("cdf",)
    )


CASES = [
    case("LatentClass", (0.8, 0.2, 0.6, 0.3), (0.25, 0.5, 0.15, 0.75)),
    case("LatentClass-common", (0.8, 0.2, 0.5, 0.2), (0.2, 0.2, 0.5, 0.8), common=["b"]),
]
