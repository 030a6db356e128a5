"""The floor of the variances holds back only the classes that have collapsed."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel

from mixreg import GNM, Distribution, InputError, MultivariateNormal, em, load

RNG = np.random.default_rng(0)
FAR = np.arange(150) >= 100
NOISE, OTHER, X = RNG.normal(size=(3, 150))
APART = pd.DataFrame({"y": 20 + NOISE + 1e7 * FAR, "x": X, "g": np.arange(150) // 5})
CODED = APART.assign(y=np.where(FAR, 99_999_999, APART.y))
LOG = sm.families.links.Log()


def fitted(model, latent=2, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return em(model, latent, n_jobs=1, **options)


def findings(fit):
    return [(one.kind, one.classes) for one in fit.diagnostics]


def variance(y):
    return np.var(y - y.mean())


def gamma_scale(y):
    # SciPy's equation for the shape cancels in a narrow class, where moments are as good.
    narrow = variance(y) / y.mean() ** 2
    return narrow if narrow < 1e-9 else 1 / stats.gamma.fit(y, floc=0)[0]


def glm(family):
    return lambda df: smf.glm("y ~ 1", df, family=family(LOG))


def scales(fit):
    return fit.scale.to_numpy()


#: The model, how to read its spreads, and the same for the responses of one class.
SCALED = {
    "ols": (lambda df: smf.ols("y ~ 1", df), scales, variance),
    "wls": (lambda df: smf.wls("y ~ 1", df, weights=1e4), lambda f: scales(f) / 1e4, variance),
    "log link": (glm(sm.families.Gaussian), scales, variance),
    "gamma": (glm(sm.families.Gamma), scales, gamma_scale),
    "inverse gaussian": (
        glm(sm.families.InverseGaussian),
        scales,
        lambda y: np.mean((y - y.mean()) ** 2 / y) / y.mean() ** 2,
    ),
    "gnm": (lambda df: GNM("y ~ a", df, start={"a": 1.0}), scales, variance),
    "list": (
        lambda df: [smf.ols("y ~ 1", df), glm(sm.families.Gaussian)(df)],
        lambda fit: scales(fit)[np.argsort(-fit.posterior.mean().to_numpy())],
        variance,
    ),
    "distribution": (
        lambda df: Distribution(df.y, stats.norm),
        lambda fit: fit.coef.loc["scale"].to_numpy() ** 2,
        variance,
    ),
}


def options_for(name):
    return {"init_method": "kmeans", "n_starts": 1} if name == "distribution" else {}


@pytest.mark.parametrize("name", SCALED)
def test_classes_far_apart_keep_their_own_spreads(name):
    model, read, expected = SCALED[name]
    fit = fitted(model(APART), **options_for(name))
    assert_allclose(read(fit), [expected(APART.y[~FAR]), expected(APART.y[FAR])], rtol=1e-4)
    assert findings(fit) == []
    assert np.isfinite(fit.bse).all()


@pytest.mark.parametrize("name", SCALED)
def test_a_missing_value_code_is_the_only_collapsed_class(name):
    model, read, expected = SCALED[name]
    fit = fitted(model(CODED), **options_for(name))
    assert_allclose(read(fit)[0], expected(CODED.y[~FAR]), rtol=1e-4)
    assert findings(fit) == [("collapsed_class", (int(fit.posterior.iloc[-1].argmax()) + 1,))]


def test_beta_classes_of_very_high_precision(tmp_path):
    y = 0.2 + 0.5 * FAR + 1e-7 * NOISE
    fit = fitted(BetaModel(y, np.ones((150, 1))), init_method="kmeans", n_starts=1)
    # At such a precision the beta distribution is normal.
    expected = [one.mean() * (1 - one.mean()) / one.var() for one in (y[~FAR], y[FAR])]
    assert_allclose(fit.params.filter(like="precision"), expected, rtol=1e-4)
    assert_allclose(
        (fit.bse / fit.params).filter(like="precision"), np.sqrt([2 / 100, 2 / 50]), rtol=1e-3
    )
    assert findings(fit) == []
    fit.save(tmp_path / "fit.mixreg")
    assert_allclose(load(tmp_path / "fit.mixreg").bse, fit.bse)


def test_a_beta_class_next_to_zero():
    y = np.where(FAR, RNG.gamma(8, 1e-11, 150), RNG.beta(5, 5, 150))
    fit = fitted(BetaModel(y, np.ones((150, 1))), init_method="kmeans", n_starts=1)
    mean, precision = fit.params.filter(like="c2.").to_numpy()
    shape = stats.gamma.fit(y[FAR] * 1e11, floc=0)[0]  # the limit of a beta with a small mean
    assert_allclose(special.expit(mean) * precision, shape, rtol=1e-4)
    assert findings(fit) == []


def test_student_classes_far_apart():
    noise = stats.t.rvs(3, size=150, random_state=1)
    model = TLinearModel(noise + 1e7 * FAR, np.ones((150, 1)))
    fit = fitted(model, init_method="kmeans", n_starts=1)
    expected = [stats.t.fit(one)[2] for one in (noise[~FAR], noise[FAR])]
    assert_allclose(fit.params.filter(like="scale"), expected, rtol=1e-3)
    assert findings(fit) == []


def test_growth_classes_far_apart():
    df = APART.assign(y=APART.y + 2 * OTHER[APART.g])
    fit = fitted(smf.mixedlm("y ~ 1", df, groups="g"))
    within = df.groupby("g").y.var()  # the estimate, in balanced groups
    assert_allclose(fit.scale, [within[:20].mean(), within[20:].mean()], rtol=1e-4)
    assert findings(fit) == []


@pytest.mark.parametrize("shifts", [(1e7, 0), (1e7, 1e7)])
def test_multivariate_classes_far_apart(shifts):
    noise = np.column_stack([NOISE, NOISE + OTHER])
    fit = fitted(MultivariateNormal(pd.DataFrame(noise + np.outer(FAR, shifts))))
    parts = [noise[~FAR], noise[FAR]]
    laws = [stats.multivariate_normal(one.mean(axis=0), np.cov(one.T, ddof=0)) for one in parts]
    each = zip(laws, parts, strict=True)
    expected = sum(law.logpdf(one).sum() + len(one) * np.log(len(one) / 150) for law, one in each)
    assert_allclose(fit.llf, expected, atol=1e-3)
    assert findings(fit) == []


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_variables_that_add_to_a_total_are_still_refused(dtype):
    table = pd.DataFrame({"a": NOISE + 5 * FAR, "b": OTHER}).eval("c = 10 - a - b").astype(dtype)
    with pytest.raises(InputError, match="collinear"):
        fitted(MultivariateNormal(table))


def test_a_list_with_numerical_derivatives():
    fit = fitted([smf.ols("y ~ 1", APART), Distribution(APART.y, stats.norm)], start=1 + FAR)
    assert_allclose(fit.params["c2.scale"], NOISE[FAR].std(), rtol=1e-4)
    assert_allclose(fit.bse["c2.scale"], NOISE[FAR].std() / np.sqrt(2 * 50), rtol=1e-3)
    assert findings(fit) == []


def test_a_common_scale():
    fit = fitted(smf.ols("y ~ 1", APART), common=["scale"])
    expected = np.average([NOISE[~FAR].var(), NOISE[FAR].var()], weights=[100, 50])
    assert_allclose(fit.scale, expected, rtol=1e-6)
    assert findings(fit) == []


def test_classes_that_the_floor_had_hidden_are_found():
    upper = np.arange(150) < 30
    df = CODED.assign(y=CODED.y + 30 * upper)
    fit = fitted(smf.ols("y ~ 1", df), 3)
    assert_allclose(fit.scale.iloc[[0, 2]], [NOISE[30:100].var(), NOISE[:30].var()], rtol=1e-6)
    assert findings(fit) == [("collapsed_class", (2,))]


@pytest.mark.parametrize("origin", [0, 2000, 1e5])
def test_an_exact_rule_is_still_collapsed(origin):
    df = pd.DataFrame({"x": origin + X, "y": np.where(FAR, 0.3 * X, 9 + NOISE)})
    assert findings(fitted(smf.ols("y ~ x", df))) == [("collapsed_class", (2,))]


def test_refits_keep_the_lower_floor():
    fit = fitted(smf.ols("y ~ 1", APART))
    assert_allclose(fit.update(start=fit, max_iter=0).scale, fit.scale)
    errors = fit.bootstrap(60, n_jobs=1).bse.filter(like="scale")
    expected = [np.std(one**2) / np.sqrt(len(one)) for one in (NOISE[~FAR], NOISE[FAR])]
    assert_allclose(errors, expected, rtol=0.3)


def test_classes_far_apart_on_dask():
    dd = pytest.importorskip("dask.dataframe")
    near = fitted(smf.ols("y ~ 1", APART.assign(y=NOISE + 9 * FAR)))
    fit = near.update(newdata=dd.from_pandas(APART, npartitions=2))
    assert_allclose(fit.scale, [NOISE[~FAR].var(), NOISE[FAR].var()], rtol=1e-6)
    assert findings(fit) == []
