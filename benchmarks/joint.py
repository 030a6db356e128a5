"""Time a sweep of a Joint against the sum of its parts' sweeps, on one core.

Run ``python benchmarks/joint.py``.
"""

import time
import warnings
from contextlib import ExitStack
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from internals import one_sweep
from measuring import processor

import mixreg

LATENT = 3


def table(n_rows: int, rows_per_unit: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ids = np.arange(n_rows) // rows_per_unit
    k, x = rng.integers(LATENT, size=n_rows)[ids], rng.normal(size=n_rows)
    columns = {"id": ids, "truth": k + 1, "x": x, "count": rng.poisson(np.exp(0.5 * k + 0.2 * x))}
    columns |= {name: rng.normal(2 * k + x + rng.normal(size=n_rows)[ids]) for name in "yuv"}
    columns |= {name: rng.random(n_rows) < 0.2 + 0.3 * k for name in "abcdef"}
    gaps = np.where(rng.random(n_rows) < 0.3, np.nan, columns["u"])
    return pd.DataFrame(columns | {"gaps": gaps})


def cases(n_rows: int) -> dict[str, tuple[pd.DataFrame, list, str | None]]:
    flat, long = table(n_rows, 1), table(n_rows, 5)
    line, items = smf.ols("y ~ x", flat), mixreg.LatentClass(flat[[*"abcdef"]])
    normal = mixreg.MultivariateNormal(flat[["u", "v"]])
    growth = [smf.mixedlm(f"{name} ~ x", long, groups="id") for name in "yu"]
    return {
        "OLS, Poisson": (flat, [line, smf.poisson("count ~ x", flat)], None),
        "OLS, OLS with gaps": (flat, [line, smf.ols("gaps ~ x", flat)], None),
        "Items, normal": (flat, [items, normal], None),
        "OLS, items, normal": (flat, [line, items, normal], None),
        "Two panels": (long, [smf.ols("y ~ x", long), smf.poisson("count ~ x", long)], "id"),
        "Two growth models": (long, growth, "id"),
    }


def seconds(models: list, data: pd.DataFrame, cluster_by: str | None) -> np.ndarray:
    """Return each model's best time. They take turns, so that a busy moment slows all alike."""
    options = {"data": data, "cluster_by": cluster_by, "start": "truth", "max_iter": 0}
    fits = [mixreg.em(model, LATENT, **options) for model in models]
    repeats, best = max(2, 50_000 // len(data)), np.full(len(fits), np.inf)
    with ExitStack() as stack:
        sweeps = [stack.enter_context(one_sweep(fit)) for fit in fits]
        for _, (j, sweep) in product(range(20), enumerate(sweeps)):
            began = time.process_time()
            for _ in range(repeats):
                sweep()
            best[j] = min(best[j], (time.process_time() - began) / repeats)
    return best


def main() -> None:
    warnings.simplefilter("ignore", mixreg.MixregWarning)
    print(processor(), "\n\n| Parts | Rows | Joint, ms | Sum of parts, ms | Ratio |")
    print("| --- | --- | --- | --- | --- |")
    for n_rows in (2_000, 100_000):
        for name, (data, parts, cluster_by) in cases(n_rows).items():
            joint, *each = seconds([mixreg.Joint(*parts), *parts], data, cluster_by)
            apart = sum(each)
            cells = f"{1e3 * joint:.3f} | {1e3 * apart:.3f} | {joint / apart:.2f}"
            print(f"| {name} | {n_rows:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
