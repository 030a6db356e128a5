"""How often the 95% intervals of `three_step` cover the truth, beside a regression on the labels.

Three classes with shares near 0.4, 0.3 and 0.3 answer six binary items. One normal covariate moves
the classes, and a normal outcome has a mean for each. The first step starts from the truth, which
also fixes the numbers of its classes. No sample is left out, and a missing interval is a miss.
Sample number i of an entropy is the same whatever the other settings are.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special

from mixreg import LatentClass, MixregError, em

HIGH = np.array([[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0]], dtype=bool)
INTERCEPTS, SLOPES = np.array([0.0, -0.25, -0.4]), np.array([0.0, 0.5, 1.0])
MEANS = np.array([0.0, 0.5, 1.0])
TRUTH = np.concatenate([SLOPES[1:], MEANS])
METHODS = [
    ("ml", "modal", "robust"),
    *product(["ml", "bch"], ["modal", "proportional"], ["corrected"]),
    ("two_step", "modal", "corrected"),
]


def shares() -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return weights @ special.softmax(INTERCEPTS + nodes[:, None] * SLOPES, axis=1) / weights.sum()


@cache
def item_probabilities(entropy: float) -> np.ndarray:
    """Return the probabilities at which the population has this relative entropy."""
    patterns = np.array(list(product([False, True], repeat=HIGH.shape[1])))

    def excess(p: float) -> float:
        joint = np.where(patterns[:, None] == HIGH, p, 1 - p).prod(axis=2) * shares()
        doubt = -(joint * np.log(joint / joint.sum(axis=1, keepdims=True))).sum()
        return float(1 - doubt / np.log(len(HIGH)) - entropy)

    p = optimize.brentq(excess, 0.55, 0.999)
    return np.where(HIGH, p, 1 - p)


def intervals(entropy: float, n: int, number: int) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield the limits of the two slopes and the three means, by method and kind of errors."""
    rng, chances = (
        np.random.default_rng([round(100 * entropy), number]),
        item_probabilities(entropy),
    )
    z = rng.normal(size=n)
    k = (INTERCEPTS + z[:, None] * SLOPES + rng.gumbel(size=(n, 3))).argmax(axis=1)
    items = pd.DataFrame(1 * (rng.random((n, 6)) < chances[k]), columns=list("abcdef"))
    data = pd.DataFrame({"const": 1.0, "z": z, "y": MEANS[k] + rng.normal(size=n)})
    true = np.where(items.to_numpy()[:, None], chances, 1 - chances).prod(axis=2) * shares()
    fit = em(LatentClass(items), 3, start=true / true.sum(axis=1, keepdims=True), n_jobs=1)
    order = optimize.linear_sum_assignment(
        (true / true.sum(axis=1, keepdims=True)).T @ fit.posterior.to_numpy(), maximize=True
    )[1]
    fit = fit.relabel(order + 1)

    logit = sm.MNLogit(fit.labels, data[["const", "z"]]).fit(disp=False)
    means = sm.OLS(data.y, pd.get_dummies(fit.labels, dtype=float)).fit()
    slopes = np.reshape(np.asarray(logit.conf_int()), (-1, 2))[1::2]
    yield "labels", "plain", np.vstack([slopes, means.conf_int()])
    outcome = sm.OLS(data.y, data[["const"]])
    for method, assignment, errors in METHODS:
        options = {"method": method, "assignment": assignment, "cov_type": errors}
        limits = np.full((len(TRUTH), 2), np.nan)
        try:
            covariate = fit.three_step("~ z", data=data, **options)
            limits[:2] = covariate.conf_int().loc[["member2.z", "member3.z"]]
            distal = fit.three_step(outcome=outcome, **options)
            limits[2:] = distal.conf_int().loc[["c1.const", "c2.const", "c3.const"]]
        except MixregError:
            pass
        yield method if method == "two_step" else f"{method}, {assignment}", errors, limits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--units", type=int, default=1000)
    parser.add_argument("--entropies", type=float, nargs="+", default=[0.6, 0.8])
    settings, began, rows = parser.parse_args(), time.process_time(), []
    warnings.simplefilter("ignore")
    for entropy, number in product(settings.entropies, range(settings.samples)):
        for method, errors, limits in intervals(entropy, settings.units, number):
            if len(limits) != len(TRUTH):  # some class is nobody's label
                limits = np.full((len(TRUTH), 2), np.nan)
            covered = (limits[:, 0] <= TRUTH) & (limits[:, 1] >= TRUTH)
            error = limits.mean(axis=1) - TRUTH
            figures = covered[:2].mean(), covered[2:].mean(), error[1], error[4] - error[2]
            rows.append((entropy, method, errors, *figures, np.isnan(limits).any(), *covered))
    keys, each = ["entropy", "method", "errors"], [f"covers {j}" for j in range(len(TRUTH))]
    names = ["slopes", "means", "bias of slope 3", "bias of mean 3 - 1", "missing"]
    table = pd.DataFrame(rows, columns=keys + names + each).groupby(keys, sort=False).mean()
    table = table[names].assign(lowest=table[each].min(axis=1), highest=table[each].max(axis=1))
    print(table.round(3).to_string())
    print(
        f"{settings.samples} samples of {settings.units} units; {time.process_time() - began:.0f} s"
    )


if __name__ == "__main__":
    main()
