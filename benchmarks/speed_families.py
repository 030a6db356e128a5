"""Time the default call of each family, with errors, beside a Poisson mixture on as many rows.

There are three classes and four columns. Models whose single rows say little about their class
have panels of eight rows.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from measuring import processor, timed
from scipy import special, stats
from speed import whole_fit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import mixreg

COEFFICIENTS = np.array([[0.0, 0.5, -0.3, 0.1], [1.2, -0.3, 0.2, 0.4], [2.2, 0.1, 0.4, -0.3]])
PER_UNIT = 8


def models(n_rows: int, rng: np.random.Generator) -> dict[str, tuple[Any, dict[str, Any]]]:
    x, unit = sm.add_constant(rng.normal(size=(n_rows, 3))), np.arange(n_rows) // PER_UNIT
    classes = rng.integers(3, size=n_rows)
    eta = np.vecdot(x, COEFFICIENTS[classes])
    by_unit, panel = np.vecdot(x, COEFFICIENTS[classes[unit]]), {"cluster_by": unit}
    mean, share, kept = np.exp(eta), special.expit(eta - 1), rng.random(n_rows) < 0.75
    counts = sm.Poisson(kept * rng.poisson(mean), x)
    grades = np.digitize(2 * by_unit + rng.logistic(size=n_rows), [0, 2, 4])
    growth = rng.normal(by_unit + rng.normal(0, 0.3, n_rows)[unit], 0.5)
    gamma = sm.families.Gamma(sm.families.links.Log())
    lives = np.exp(1.5 * classes) * rng.weibull(4, n_rows)
    return {
        "Poisson": (sm.Poisson(rng.poisson(mean), x), {}),
        "A point mass and two Poisson classes": ([mixreg.PointMass(0), counts], {}),
        "Gamma": (sm.GLM(rng.gamma(10, mean / 10), x, gamma), {}),
        "Weibull": (mixreg.Distribution(lives, stats.weibull_min, fixed={"loc": 0}), {}),
        "Probit": (sm.Probit(1 * (rng.normal(by_unit) > 1), x), panel),
        "Negative binomial": (sm.NegativeBinomial(rng.poisson(rng.gamma(10, mean / 5)), x), {}),
        "Zero-inflated": (sm.ZeroInflatedPoisson(kept * rng.poisson(np.exp(by_unit)), x), panel),
        "Ordinal": (OrderedModel(grades, x[:, 1:], distr="logit"), panel),
        "Beta": (BetaModel(rng.beta(40 * share, 40 - 40 * share).clip(1e-6, 1 - 1e-6), x), {}),
        "MixedLM": (sm.MixedLM(growth, x, unit, x[:, :2]), {}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    tiny = parser.parse_args().tiny
    warnings.simplefilter("ignore", mixreg.MixregWarning)
    print(f"Hardware: {processor()}")
    for n_rows in (400,) if tiny else (2000, 50_000):
        effort = {"n_starts": 1} if tiny else {}
        seconds = {
            name: timed(partial(whole_fit, model, latent=3, **options, **effort), 1).seconds
            for name, (model, options) in models(n_rows, np.random.default_rng(0)).items()
        }
        print(f"{n_rows:,} rows")
        for name, own in seconds.items():
            print(f"    {name:40}{1e3 * own:9,.0f} ms{own / seconds['Poisson']:7.1f} times Poisson")


if __name__ == "__main__":
    main()
