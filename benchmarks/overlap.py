"""How often 95% intervals cover the truth when classes overlap, with and without the penalty.

Sample number i of a design is the same whatever the size, the other designs and the workers are.
No sample is left out, and a missing interval is a miss. Coverage is the mean over the classes'
coefficients, or their item probabilities. Classes are matched to the truth by their distance.
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import LatentClass, MixregWarning, MixtureResults, em

Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    """`coef` has a row for each class. `model(coef, k, rng)` draws a sample, given both by row."""

    model: Callable[..., Any]
    n_units: int
    coef: list[list[float]]
    shares: list[float]
    rows: int = 1  # of each unit
    concomitant: float = 0.0  # its slope in the log odds of the last class
    healthy: bool = False  # its classes are well separated

    def sample(self, rng: Generator) -> tuple[Any, dict[str, Any]]:
        z, ids = rng.normal(size=self.n_units), np.repeat(np.arange(self.n_units), self.rows)
        utilities = np.log(self.shares) + rng.gumbel(size=(self.n_units, len(self.shares)))
        utilities[:, -1] += self.concomitant * z
        k = utilities.argmax(axis=1)[ids]
        options = {"latent": len(self.shares), "n_jobs": 1, "verbose": False}
        if self.rows > 1:
            options["cluster_by"] = ids
        if self.concomitant:
            options |= {"concomitant": "~ z", "data": pd.DataFrame({"z": z[ids]})}
        return self.model(np.array(self.coef)[k], k, rng), options


def line(coef: Any, rng: Generator) -> tuple[Any, pd.DataFrame]:
    x = pd.DataFrame({"const": 1.0, "x": rng.uniform(0, 3, len(coef))})
    return np.vecdot(coef, x.to_numpy()), x


def normal(*deviations: float) -> Callable[..., Any]:
    def model(coef: Any, k: Any, rng: Generator) -> Any:
        eta, x = line(coef, rng)
        return sm.OLS(rng.normal(eta, np.array(deviations)[k]), x)

    return model


def poisson(coef: Any, k: Any, rng: Generator) -> Any:
    eta, x = line(coef, rng)
    return sm.Poisson(rng.poisson(np.exp(eta)), x)


def logit(coef: Any, k: Any, rng: Generator) -> Any:
    eta, x = line(coef, rng)
    return sm.Logit(1 * (rng.random(len(x)) < expit(eta)), x)


def gamma(coef: Any, k: Any, rng: Generator) -> Any:
    eta, x = line(coef, rng)
    return sm.GLM(rng.gamma(5, np.exp(eta) / 5), x, sm.families.Gamma(sm.families.links.Log()))


def choices(coef: Any, k: Any, rng: Generator) -> Any:
    x = pd.DataFrame(rng.normal(size=coef.shape), columns=["price", "quality"])
    utility = (np.vecdot(coef, x.to_numpy()) + rng.gumbel(size=len(x))).reshape(-1, 3)
    chosen = 1 * (utility == utility.max(axis=1, keepdims=True)).ravel()
    return ConditionalLogit(chosen, x, groups=np.arange(len(x)) // 3)


def items(coef: Any, k: Any, rng: Generator) -> Any:
    return LatentClass(pd.DataFrame(1 * (rng.random(coef.shape) < coef), columns=list("abcde")))


CROSSING, COUNTS, SHARES = [[0, 1], [2, -0.5]], [[0.3, 0.4], [1.4, -0.2]], [0.4, 0.6]
DESIGNS = {
    "crossing": Design(normal(1, 1), 400, CROSSING, SHARES),
    "unequal": Design(normal(0.6, 1.4), 400, CROSSING, SHARES),
    "small_class": Design(normal(1, 1), 400, [[2.5, 0.5], [0, 0.5]], [0.12, 0.88]),
    "few_rows": Design(normal(0.5, 0.5), 100, CROSSING, SHARES),
    "poisson": Design(poisson, 300, COUNTS, SHARES),
    "clear": Design(normal(0.3, 0.6), 400, CROSSING, SHARES, healthy=True),
    "three_lines": Design(normal(0.6, 0.6, 0.6), 300, [*CROSSING, [3.5, 0.5]], [0.3, 0.4, 0.3]),
    "concomitant": Design(normal(1, 1), 300, CROSSING, SHARES, concomitant=1.0),
    "logit_panel": Design(logit, 120, [[-1.5, 1], [1, -0.3]], SHARES, rows=5),
    "choice_panel": Design(choices, 100, [[-1.5, 0.3], [-0.3, 1]], SHARES, rows=12),
    "gamma": Design(gamma, 200, [[0, 0.5], [1.5, -0.2]], SHARES),
    "items": Design(items, 200, [[0.85, 0.8, 0.7, 0.75, 0.6], [0.3, 0.25, 0.4, 0.3, 0.35]], SHARES),
}
#: Further well-separated designs, which only count the warnings and how far the penalty moves.
HEALTHY = {
    "clear_counts": Design(
        poisson, 500, [[0.3, 0.3], [3, 0.1]], SHARES, concomitant=0.8, healthy=True
    ),
    "clear_panel": Design(logit, 300, [[-2, 0.5], [2, -0.5]], SHARES, rows=10, healthy=True),
    "clear_three": Design(
        normal(0.3, 0.5, 0.4), 600, [[0, 1], [4, 0.5], [9, -0.5]], [0.5, 0.3, 0.2], healthy=True
    ),
    "clear_items": Design(
        items, 800, [[0.9, 0.85, 0.8, 0.9, 0.85], [0.1, 0.2, 0.15, 0.2, 0.1]], SHARES, healthy=True
    ),
}


def truth_of(design: Design, fit: MixtureResults) -> pd.Series:
    """Return the true values under the names of the fit's nearest classes."""
    terms = [
        name[3:] for name in fit.params.index if name.startswith("c1.") and "scale" not in name
    ]
    names = [f"c{k}.{term}" for k in fit.priors.index for term in terms]
    estimates, truth = fit.params[names].to_numpy().reshape(fit.latent, -1), np.array(design.coef)
    # Lines are compared by their mean squared distance over the range of x.
    metric = np.array([[1, 1.5], [1.5, 3]]) if terms == ["const", "x"] else np.eye(len(terms))
    gaps = {order: estimates - truth[list(order)] for order in permutations(range(fit.latent))}
    order = min(gaps, key=lambda order: np.vecdot(gaps[order] @ metric, gaps[order]).sum())
    return pd.Series(truth[list(order)].ravel(), names)


def covered(limits: pd.DataFrame, truth: pd.Series) -> float:
    return float(truth.between(limits[0][truth.index], limits[1][truth.index]).mean())


def one_sample(name: str, seed: list[int], with_mcmc: bool) -> dict[str, float]:
    design = (DESIGNS | HEALTHY)[name]
    model, options = design.sample(np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixregWarning)
        plain, weak = em(model, **options), em(model, penalty="weak", **options)
        ours, theirs = truth_of(design, weak), truth_of(design, plain)
        found = {
            "ML Wald": covered(plain.conf_int(), theirs),
            "warned": float(bool(plain.diagnostics)),
            "Wald": covered(weak.conf_int(), ours),
            "ML error": ((plain.params - theirs) ** 2).mean(),
            "error": ((weak.params - ours) ** 2).mean(),
        }
        if design.healthy:
            found["moved"] = (abs(weak.relabel(like=plain).params - plain.params) / plain.bse).max()
        if name in DESIGNS:
            found["profile"] = covered(weak.conf_int(method="profile", params=ours.index), ours)
        if name in DESIGNS and with_mcmc:
            found["MCMC"] = covered(weak.mcmc(300, 2, verbose=False).conf_int(), ours)
    return found


def run(name: str, size: int, n_mcmc: int, seed: int, n_jobs: int) -> pd.Series:
    began, key = time.perf_counter(), zlib.crc32(name.encode())
    jobs = (delayed(one_sample)(name, [seed, key, i], i < n_mcmc) for i in range(size))
    samples = pd.DataFrame(Parallel(n_jobs)(jobs))
    figures = samples.mean()
    figures[["ML error", "error"]] **= 0.5
    if "moved" in samples:
        figures["moved most"] = samples["moved"].max()
    figures["seconds"] = time.perf_counter() - began
    print(
        f"{name:13}",
        *(f"{key} {value:.3f}" for key, value in figures.items()),
        sep="  ",
        flush=True,
    )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--design", nargs="+", choices=DESIGNS | HEALTHY, default=[*DESIGNS, *HEALTHY]
    )
    parser.add_argument("--size", type=int, default=300, help="samples of each design")
    parser.add_argument("--mcmc", type=int, default=100, help="how many of them also get MCMC")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    table = pd.DataFrame(
        {name: run(name, given.size, given.mcmc, given.seed, given.n_jobs) for name in given.design}
    ).T
    studied = table[table.index.isin(list(DESIGNS))]
    print(
        "\nMean over the designs:",
        studied.filter(regex="Wald|profile|MCMC").mean().round(3).to_dict(),
    )


if __name__ == "__main__":
    main()
