"""LatentClass with a joint table that some rows answer in part, and a grouped item."""

import numpy as np

from cases import Case
from mixreg import LatentClass

CELLS = [(0, 0), (0, 1), (1, 0), (1, 1)]
JOINT = [f"a:b.{a}:{b}" for a, b in CELLS[1:]]
NAMES = [*JOINT, "c[left].1", "c[right].1", "d.1"]


def table(values):
    later = [values[name] for name in JOINT]
    return np.array([1 - sum(later), *later])


def chance_of_c(frame, values):
    return np.where(frame.side == "left", values["c[left].1"], values["c[right].1"])


def respond(frame, values, rng):
    frame = frame.assign(side=np.where(frame["size"] < 6, "left", "right"))
    a, b = np.array(CELLS)[rng.choice(4, len(frame), p=table(values))].T
    c, d = (1 * (rng.random(len(frame)) < p) for p in (chance_of_c(frame, values), values["d.1"]))
    frame = frame.assign(a=a, b=b, c=c, d=d)
    return frame.assign(a=frame.a.where(frame.x > 0.3), b=frame.b.where(frame.w > 0.8))


def log_density(frame, values):
    joint = sum(
        p * (frame.a.fillna(a) == a) * (frame.b.fillna(b) == b)
        for (a, b), p in zip(CELLS, table(values), strict=True)
    )
    c, d = chance_of_c(frame, values), values["d.1"]
    return np.log(joint * np.where(frame.c, c, 1 - c) * np.where(frame.d, d, 1 - d)).to_numpy()


def model(frame):
    return LatentClass(
        frame[["a", "b", "c", "d", "side"]], dependent=[("a", "b")], by={"c": "side"}
    )


TRUTH = (0.1, 0.15, 0.6, 0.8, 0.5, 0.7), (0.25, 0.15, 0.15, 0.3, 0.25, 0.2)
CASES = [
    Case(
        "LatentClass-tables",
        tuple(dict(zip(NAMES, values, strict=True)) for values in TRUTH),
        respond,
        model,
        log_density,
        None,
        lacks=("cdf",),
    )
]
