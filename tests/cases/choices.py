"""MNLogit and ConditionalLogit."""

from itertools import combinations

import numpy as np
import statsmodels.formula.api as smf
from scipy.special import log_softmax
from statsmodels.discrete.conditional_models import ConditionalLogit

from cases import Case

TERMS = ["1.Intercept", "1.x", "2.Intercept", "2.x"]


def outcome_logs(frame, values):
    logits = [values[f"{j}.Intercept"] + values[f"{j}.x"] * frame.x for j in (1, 2)]
    return log_softmax(np.column_stack([np.zeros(len(frame)), *logits]), axis=1)


def draw(logs, rng):
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)


def mnlogit_values(frame):
    params = smf.mnlogit("y ~ x", frame).fit(disp=0).params
    return dict(zip(TERMS, params.to_numpy().ravel(order="F"), strict=True))


def conditional_case(positives):
    """Sets of four rows, whose subsets are few enough to list."""
    subsets = np.array([np.isin(range(4), c) for c in combinations(range(4), positives)]) * 1

    def subset_logs(frame, values):
        eta = (values["x"] * frame.x + values["w"] * frame.w).to_numpy()
        return log_softmax(eta.reshape(-1, 4) @ subsets.T, axis=1)

    def log_density(frame, values):
        chosen = (frame.y.to_numpy().reshape(-1, 4) @ subsets.T).argmax(axis=1)
        return np.repeat(subset_logs(frame, values)[np.arange(len(chosen)), chosen] / 4, 4)

    def model(frame):
        return ConditionalLogit.from_formula("y ~ 0 + x + w", frame, groups=frame["set"])

    return Case(
        f"ConditionalLogit-{positives}",
        ({"x": 2.0, "w": -1.0}, {"x": -1.5, "w": 1.5}),
        lambda frame, values, rng: frame.assign(
            y=subsets[draw(subset_logs(frame, values), rng)].ravel()
        ),
        model,
        log_density,
        lambda frame: model(frame).fit(method="newton").params.to_dict(),
        rows_per_unit=16,
        n_units=60,
        new_rows={"groups": "set"},
        lacks=("cdf",),
    )


CASES = [
    Case(
        "MNLogit",
        tuple(dict(zip(TERMS, v, strict=True)) for v in ((-1, 1, -2, 0.5), (2, -2, 1, 1))),
        lambda frame, values, rng: frame.assign(y=draw(outcome_logs(frame, values), rng)),
        lambda frame: smf.mnlogit("y ~ x", frame),
        lambda frame, values: outcome_logs(frame, values)[np.arange(len(frame)), frame.y],
        mnlogit_values,
        rows_per_unit=8,
        lacks=("cdf",),
    ),
    conditional_case(1),
    conditional_case(2),
]
