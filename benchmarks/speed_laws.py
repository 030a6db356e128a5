"""Time the default call of censored, survival and panel models, with errors, beside a peer's.

There are three classes and four columns, as in speed_families.py. To add a model, write a function
like `censored` and list it in `GROUPS`.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from measuring import processor, timed
from speed import whole_fit
from speed_families import COEFFICIENTS
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel

import mixreg

FORMULA = "y ~ a + b + c"


class Row(NamedTuple):
    name: str
    model: Any
    target: float | None = None  # the most that it may take, as a multiple of its group's peer
    options: dict[str, Any] | None = None


def censored(n_rows: int, rng: np.random.Generator) -> Iterator[Row]:
    """About a third of the rows are censored."""
    x = sm.add_constant(rng.normal(size=(n_rows, 3)))
    eta = np.vecdot(x, COEFFICIENTS[rng.integers(3, size=n_rows)])
    table = pd.DataFrame(x[:, 1:], columns=list("abc"))
    yield Row("Poisson", sm.Poisson(rng.poisson(np.exp(eta)), x))
    latent = rng.normal(eta, 0.3)
    yield Row("Tobit", mixreg.Tobit(FORMULA, table.assign(y=latent.clip(0.5)), left=0.5), 8)
    yield Row("LogNormal", mixreg.LogNormal(FORMULA, table.assign(y=np.exp(latent))))
    lives, ends = np.exp(eta) * rng.weibull(4, n_rows), rng.uniform(0, 12, n_rows)
    table = table.assign(y=np.minimum(lives, ends), event=lives <= ends)
    for dist in ("weibull", "exponential", "lognormal", "loglogistic", "piecewise"):
        yield Row(f"Survival, {dist}", mixreg.Survival(FORMULA, table, "event", dist), 8)
    model = mixreg.Survival(FORMULA, table, "event", "piecewise")
    yield Row("Survival, piecewise, common baseline", model, 8, {"common": "baseline"})
    table = table.assign(entry=table.y * rng.uniform(0, 0.5, n_rows))
    yield Row("Survival, late entry", mixreg.Survival(FORMULA, table, "event", entry="entry"), 8)


def intercepts(n_rows: int, rng: np.random.Generator) -> Iterator[Row]:
    """Groups have ten rows, and normal intercepts unless they are the peer's."""
    ids, x = np.arange(n_rows) // 10, sm.add_constant(rng.normal(size=(n_rows, 3)))
    eta = np.vecdot(x, COEFFICIENTS[rng.integers(3, size=n_rows)[ids]])
    yield Row(
        "Poisson, cluster_by", sm.Poisson(rng.poisson(np.exp(eta)), x), options={"cluster_by": ids}
    )
    eta = eta + rng.normal(0, 0.5, n_rows)[ids]
    latent = 3 * (eta - eta.mean()) + rng.logistic(size=n_rows)
    models = {
        "Poisson": sm.Poisson(rng.poisson(np.exp(eta)), x),
        "logit": sm.Logit(1 * (latent > 0), x),
        "ordered logit": OrderedModel(np.digitize(latent, [-2, 0, 2]), x[:, 1:], distr="logit"),
    }
    for name, model in models.items():
        yield Row(f"RandomIntercept, {name}", mixreg.RandomIntercept(model, ids))


def panels(n_rows: int, rng: np.random.Generator) -> Iterator[Row]:
    """Groups of five rows. The peer has the same classes, and neither groups nor intercepts."""
    table, firm = _panel(n_rows, rng)
    table["y"] = rng.normal(table.eta, 0.3)
    yield Row("OLS", sm.OLS(table.y, sm.add_constant(table[list("abc")])))
    shifted = table.assign(y=table.y + rng.normal(size=n_rows)[firm])
    yield Row("FixedEffects", mixreg.FixedEffects(FORMULA, shifted, "firm"), 2)
    with redirect_stdout(None):  # statsmodels prints a line
        heavy = TLinearModel.from_formula(
            FORMULA, table.assign(y=table.eta + 0.3 * rng.standard_t(4, n_rows))
        )
    yield Row("TLinearModel", heavy)


def counts(n_rows: int, rng: np.random.Generator) -> Iterator[Row]:
    table, firm = _panel(n_rows, rng)
    x, y = table[list("abc")], rng.poisson(np.exp(table.eta))
    yield Row("Poisson", sm.Poisson(y, sm.add_constant(x)))
    with warnings.catch_warnings(action="ignore"):  # of the groups that statsmodels drops
        conditional = ConditionalPoisson(y, x, groups=firm)
    yield Row("ConditionalPoisson", conditional)
    hurdle = HurdleCountModel(y * (rng.random(n_rows) < 0.7), sm.add_constant(x))
    yield Row("HurdleCountModel, common hurdle", hurdle, None, {"common": "zm"})


def _panel(n_rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    x, firm = sm.add_constant(rng.normal(size=(n_rows, 3))), np.arange(n_rows) // 5
    eta = np.vecdot(x, COEFFICIENTS[rng.integers(3, size=n_rows)[firm]])
    return pd.DataFrame(x[:, 1:], columns=list("abc")).assign(eta=eta, firm=firm), firm


#: The first row of each is the peer of the others.
GROUPS: list[Callable[[int, np.random.Generator], Iterator[Row]]] = [
    censored,
    intercepts,
    panels,
    counts,
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    tiny = parser.parse_args().tiny
    warnings.simplefilter("ignore", mixreg.MixregWarning)
    print(f"Hardware: {processor()}")
    for n_rows in (400,) if tiny else (2000, 50_000):
        print(f"{n_rows:,} rows")
        for group in GROUPS:
            peer = None
            for name, model, target, options in group(n_rows, np.random.default_rng(0)):
                options = (options or {}) | ({"n_starts": 1} if tiny else {})
                seconds = timed(partial(whole_fit, model, latent=3, **options), 1).seconds
                peer = peer or (name, seconds)
                ratio = f"{seconds / peer[1]:7.1f} times {peer[0]}"
                limit = "" if target is None else f" (target: {target:g})"
                print(f"    {name:40}{1e3 * seconds:9,.0f} ms{ratio}{limit}")


if __name__ == "__main__":
    main()
