"""How often 95% intervals cover the truth, and how often 5% tests reject a true null.

Sample number i of a part is the same whatever the size, the other parts and the workers are.
No sample is left out: a missing interval is a miss, and a refused test is a false rejection.
Every fit uses the default search, except that the 20,000 of lr_test have five starts each.
"""

import argparse
import sys
import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import InputError, MixregWarning, MixtureResults, em, lr_test

MEMBERSHIP = {"Intercept": -0.5, "z": 0.8}
COVERAGE, LEVEL = (0.93, 0.97), (0.03, 0.07)
#: Each class's true parameters.
Truth = tuple[dict[str, float], dict[str, float]]

LINES: Truth = ({"const": 0, "x": 1, "scale": 0.25}, {"const": 4, "x": 0.5, "scale": 0.49})
PARALLEL: Truth = (LINES[0], LINES[1] | {"x": 1})
PANEL: Truth = ({"const": 0, "x": 1, "scale": 1}, {"const": 2, "x": 0.6, "scale": 1.44})
COUNTS: Truth = ({"const": 0.3, "x": 0.3}, {"const": 3, "x": 0.1})
FAR_COUNTS: Truth = ({"const": 2, "x": 0.3}, {"const": 5.5, "x": 0.1})
TASTES: Truth = ({"x": 1.5, "w": -1}, {"x": -1, "w": 1})


def rows_of(truth: Truth, units: int, rows: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return covariates, and each row's true parameters."""
    ids, z = np.repeat(np.arange(units), rows), rng.normal(size=units)
    second = rng.random(units) < expit(MEMBERSHIP["Intercept"] + MEMBERSHIP["z"] * z)
    frame = pd.DataFrame({"id": ids, "z": z[ids], "const": 1.0, "x": rng.uniform(0, 3, len(ids))})
    return frame, pd.DataFrame(truth).iloc[1 * second[ids]].reset_index(drop=True)


def gaussian(truth: Truth, rng: np.random.Generator, rows: int = 1) -> MixtureResults:
    frame, own = rows_of(truth, 600 if rows == 1 else 300, rows, rng)
    y = rng.normal(own.const + own.x * frame.x, np.sqrt(own.scale))
    clusters = None if rows == 1 else "id"
    return fit(sm.OLS(y, frame[["const", "x"]]), frame, cluster_by=clusters)


def counts(truth: Truth, rng: np.random.Generator, shape: float | None = None) -> MixtureResults:
    """With a `shape`, each mean has gamma noise, which the fitted Poisson ignores."""
    frame, own = rows_of(truth, 1000, 1, rng)
    noise = 1.0 if shape is None else rng.gamma(shape, 1 / shape, len(frame))
    y = rng.poisson(noise * np.exp(own.const + own.x * frame.x))
    kind = "hessian" if shape is None else "robust"
    return fit(sm.Poisson(y, frame[["const", "x"]]), frame, cov_type=kind)


def choices(truth: Truth, rng: np.random.Generator) -> MixtureResults:
    frame, own = rows_of(truth, 300, 6 * 3, rng)
    frame["w"] = rng.normal(size=len(frame))
    utility = own.x * frame.x + own.w * frame.w + rng.gumbel(size=len(frame))
    sets = np.arange(len(frame)) // 3
    chosen = 1 * (utility == utility.groupby(sets).transform("max"))
    return fit(ConditionalLogit(chosen, frame[["x", "w"]], groups=sets), frame, cluster_by="id")


def fit(model: Any, frame: pd.DataFrame, **options: Any) -> MixtureResults:
    return em(model, concomitant="~ z", data=frame, n_jobs=1, verbose=False, **options)


def covers(simulate: Callable, truth: Truth, rng: np.random.Generator) -> dict[str, bool]:
    result = simulate(truth, rng)
    slopes = pd.DataFrame(truth).T.reindex(result.coef.index).to_numpy()
    coef = result.coef.to_numpy()
    if ((coef - slopes) ** 2).sum() > ((coef[:, ::-1] - slopes) ** 2).sum():
        result = result.relabel([2, 1])
    values = {f"c{k}.{name}": value for k in (1, 2) for name, value in truth[k - 1].items()}
    values |= {f"member2.{name}": value for name, value in MEMBERSHIP.items()}
    limits = result.conf_int()
    return {name: limits[0][name] <= value <= limits[1][name] for name, value in values.items()}


def equal_slopes(rng: np.random.Generator) -> dict[str, bool]:
    return {"c1.x = c2.x": not gaussian(PARALLEL, rng).wald_test("c1.x = c2.x").pvalue > 0.05}


def one_class_against_two(rng: np.random.Generator) -> dict[str, bool]:
    x = rng.uniform(0, 3, 200)
    model = sm.OLS(rng.normal(1 + x), sm.add_constant(x))
    fits = [em(model, latent, n_starts=5, rng=rng, n_jobs=1, verbose=False) for latent in (1, 2)]
    try:
        return {"1 against 2": lr_test(*fits, n_boot=19, rng=rng, verbose=False).pvalue <= 0.05}
    except InputError as error:  # all five starts collapsed
        print(error)
        return {"1 against 2": True}


#: Each part's outcomes in one sample, its full size, and the rates that pass.
PARTS = {
    "gaussian": (partial(covers, gaussian, LINES), 2000, COVERAGE),
    "poisson": (partial(covers, counts, COUNTS), 2000, COVERAGE),
    "panel": (partial(covers, partial(gaussian, rows=5), PANEL), 2000, COVERAGE),
    "choice": (partial(covers, choices, TASTES), 2000, COVERAGE),
    "overdispersed": (partial(covers, partial(counts, shape=20), FAR_COUNTS), 2000, COVERAGE),
    "equal_slopes": (equal_slopes, 2000, LEVEL),
    "lr_test": (one_class_against_two, 1000, LEVEL),
}


def one_sample(study: Callable, seed: list[int]) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixregWarning)
        return study(np.random.default_rng(seed))


def run(part: str, size: int | None, seed: int, n_jobs: int) -> bool:
    """Print each rate, and return whether all are on target."""
    study, full_size, (low, high) = PARTS[part]
    size, began = size or full_size, time.process_time()
    seeds = ([seed, zlib.crc32(part.encode()), number] for number in range(size))
    rates = pd.DataFrame(Parallel(n_jobs)(delayed(one_sample)(study, s) for s in seeds)).mean()
    noise = np.sqrt(0.05 * 0.95 / size)
    cost = f", {time.process_time() - began:,.0f} s of CPU" if n_jobs == 1 else ""
    print(f"\n== {part}: {size:,} samples, target {low:.0%} to {high:.0%}, ", end="")
    print(f"simulation error {noise:.1%}{cost} ==")
    for name, rate in rates.items():
        print(f"{name:<20}{rate:7.1%}{'' if low <= rate <= high else '  outside'}", flush=True)
    return size < full_size or bool(rates.between(low, high).all())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--study", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--size", type=int, help="samples (default: 1,000 or 2,000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=1, help="processes")
    given = parser.parse_args()
    if given.size is not None and given.size < 1:
        parser.error("--size must be at least 1")
    if not all([run(part, given.size, given.seed, given.n_jobs) for part in given.study]):  # noqa: C419
        sys.exit("A rate missed its target at full size.")


if __name__ == "__main__":
    main()
