"""A panel with gaps, models of it, and awkward ways to cut it into partitions."""

from functools import cache
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import Markov, TwoLevel, em


@cache
def panel(people=300):
    """Twelve rows for each person, in sets of three, and all in a random order."""
    rng, n = np.random.default_rng(5), 12 * people
    df = pd.DataFrame({"id": np.arange(n) // 12, "set": np.arange(n) // 3})
    df["town"], df["name"] = df.id % 40, "p" + df.id.astype(str)
    df["z"], df["copies"] = rng.normal(size=people)[df.id], rng.integers(0, 4, people)[df.id]
    df["x"], df["g"] = rng.uniform(0, 3, n), rng.choice(["a", "b", "c"], n)
    df["w"], df["weight"] = rng.uniform(0.5, 2, n), rng.uniform(1, 9, people)[df.id]
    df["log_w"], df["step"] = np.log(df.w), np.arange(n) % 12
    second = rng.random(people)[df.id] < expit(df.z - 0.8)
    df["y"] = np.where(second, 6 - df.x, 2 * df.x) + (df.g == "b") + rng.normal(0, 0.6, n)
    rate = df.w * np.exp(np.where(second, 3 - 0.3 * df.x, 0.3 * df.x))
    df["count"], df["claims"] = rng.poisson(rate), rng.poisson(rate * rng.gamma(4, 1 / 4, n))
    slope = np.where(second, -1.2, 1.2)
    utility = np.outer(slope * (df.x - 1.5), [0, 1, -1]) + rng.gumbel(size=(n, 3))
    df["mode"] = utility.argmax(axis=1)
    utility = slope * df.x + 0.5 * df.w + rng.gumbel(size=n)
    df["chosen"] = 1 * (utility == utility.groupby(df.set).transform("max"))
    return df.sample(frac=1, random_state=0).set_axis(10 * np.arange(n))


def with_gaps(df):
    df = df.copy()
    df.loc[df.index[::37], "x"] = np.nan
    df.loc[df.index[5::41], ["y", "count", "claims"]] = np.nan
    df.loc[df.index[7::43], "g"] = None
    df.loc[df.index[9::301], "z"] = np.nan
    df.loc[df.index[:3], "x"] = np.nan
    return df


def cut(df, shares=(0.001, 0.001, 0.3, 0.35)):
    """Return uneven partitions. The first has only incomplete rows, and the second none."""
    edges = [0, *(int(share * len(df)) for share in shares), len(df)]
    parts = [dask.delayed(df.iloc[a:b], traverse=False) for a, b in pairwise(edges)]
    return dd.from_delayed(parts, meta=df.iloc[:0])


#: The one-class model of a sample, the arguments of `em`, and those that new rows need.
CASES = {
    "ols": (lambda df: smf.ols("y ~ center(x) + g", df), {"concomitant": "~ scale(z)"}, {}),
    "ols_clusters": (
        lambda df: smf.ols("y ~ x + g", df),
        {"concomitant": "~ z", "cluster_by": "name", "common": ["g"]},
        {},
    ),
    "constraints": (
        lambda df: smf.ols("y ~ x + g", df),
        {"constraints": "c1.g[T.b] = c2.g[T.b], c1.g[T.c] = 0, c2.scale = 0.36, share2 = 0.35"},
        {},
    ),
    "penalty": (
        lambda df: smf.ols("y ~ x + g", df),
        {"concomitant": "~ z", "cluster_by": "id", "penalty": "weak"},
        {},
    ),
    "poisson": (
        lambda df: smf.glm("count ~ x", df, family=sm.families.Poisson(), offset=df.log_w),
        {"cluster_by": "id", "cov_groups": "town", "freq_weights": "copies"},
        {"offset": "log_w"},
    ),
    "negative_binomial": (
        lambda df: smf.negativebinomial("claims ~ x", df, exposure=df.w),
        {"concomitant": "~ z", "sample_weights": "weight"},
        {"exposure": "w"},
    ),
    "mnlogit": (lambda df: smf.mnlogit("mode ~ x", df), {"cluster_by": ["town", "id"]}, {}),
    "conditional_logit": (
        lambda df: ConditionalLogit(df.chosen, df[["x", "w"]], groups=df.set),
        {"cluster_by": "id", "concomitant": "~ z"},
        {"groups": "set"},
    ),
    "choice_sets": (
        lambda df: ConditionalLogit(df.chosen, df[["x", "w"]], groups=df.set),
        {"concomitant": "~ z", "common": ["w"], "cov_type": "opg"},
        {"groups": "set"},
    ),
    "wls": (
        lambda df: smf.wls("y ~ x", df, weights=df.w),
        {"cov_type": "robust"},
        {"var_weights": "w"},
    ),
    "markov": (
        lambda df: smf.ols("y ~ w", df),
        {"cluster_by": "id", "concomitant": "~ z", "cov_type": "robust"}
        | {"membership": Markov("step", "~ center(w)"), "penalty": "weak"},
        {},
    ),
    "two_level": (
        lambda df: smf.ols("y ~ x + g", df),
        {"membership": TwoLevel("id", 2, "~ z"), "sample_weights": "weight", "penalty": "weak"},
        {},
    ),
    "glm_copies": (
        lambda df: smf.glm("count ~ x", df, family=sm.families.Poisson(), freq_weights=df.copies),
        {"cluster_by": "id"},
        {"freq_weights": "copies"},
    ),
}


@cache
def sample_fit(name):
    make, options, _ = CASES[name]
    sample = panel().query("id < 200")
    return em(make(sample), data=sample, missing="drop", n_starts=3, **options)


def both(name, frame, rows, **changes):
    fit, given = sample_fit(name), CASES[name][2] | changes
    return fit.update(frame, start=fit, **given), fit.update(rows, start=fit, **given)


def assert_same_fit(found, expected):
    assert_allclose(found.llf, expected.llf, rtol=1e-8)
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-8, atol=0)
    pd.testing.assert_series_equal(found.bse, expected.bse, rtol=1e-8, atol=0)
    for name in ("nobs", "n_units", "bic", "icl", "entropy", "priors"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-8, err_msg=name)
    assert found.converged
    assert str(found.summary()) == str(expected.summary())
    assert found.diagnostics == expected.diagnostics
