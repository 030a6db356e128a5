"""MixtureRegressor, by scikit-learn's rules and against `em`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mixreg
from mixreg import DataWarning, InputError, Penalty, em
from mixreg.sklearn import MixtureRegressor


def rows(n=300):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    mean = np.where(rng.logistic(size=n) < 2 * df.z, 3 + df.x / 2, -df.x / 2)
    return df.assign(
        gaussian=rng.normal(mean, 0.4),
        poisson=rng.poisson(np.exp(mean)),
        gamma=rng.gamma(8, np.exp(mean) / 8),
    )


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_scikit_learns_checks():
    check_estimator(MixtureRegressor(n_starts=1), on_skip=None)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("gaussian", sm.families.Gaussian()),
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_it_predicts_as_the_weakly_penalised_fit_does(name, family):
    df = rows()
    X, y, options = df[["x", "z"]], df[name], {"n_starts": 1, "common": ["z"]}
    model = smf.glm(f"{name} ~ x + z", df, family=family)
    fit = em(model, concomitant="~ z", penalty="weak", **options)
    found = MixtureRegressor(family=name, concomitant=["z"], **options).fit(X, y)
    assert_allclose(found.predict(X), fit.predict(), 1e-5, 1e-6)
    assert_allclose(found.predict_weights(X, y), fit.posterior, atol=1e-5)
    assert_allclose(found.log_likelihood(X, y), fit.llf / len(df), 1e-6)
    mixed = (found.predict_weights(X) * found.predict_classes(X)).sum(axis=1)
    assert_allclose(mixed, fit.predict(), 1e-5, 1e-6)


def test_a_grid_search_over_a_pipeline_finds_the_classes_and_the_concomitant():
    df = rows()
    pipeline = make_pipeline(StandardScaler(), MixtureRegressor(n_starts=1))
    grid = {"mixtureregressor__latent": [1, 2], "mixtureregressor__concomitant": [False, [1]]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(
        df[["x", "z"]], df.gaussian
    )
    assert list(search.best_params_.values()) == [[1], 2]
    grid = {"penalty": [Penalty(l1=0.01), Penalty(l1=10)]}
    search = GridSearchCV(
        MixtureRegressor(n_starts=1), grid, cv=2, scoring=MixtureRegressor.log_likelihood
    )
    assert search.fit(df[["x"]], df.gaussian).best_params_["penalty"].l1 == 0.01


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_one_class_is_least_squares_with_weights_and_redundant_columns(whole, fit_intercept):
    df = rows()
    X = np.column_stack([df.x, df.z > 0, df.z <= 0])
    weights = np.arange(len(df)) % 4 / (1 if whole else 1000)
    ours = MixtureRegressor(1, fit_intercept=fit_intercept).fit(X, df.gaussian, weights)
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(X, df.gaussian, weights)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-8)


def test_rows_that_cannot_support_the_classes_get_fewer_and_a_warning():
    df = rows(7)
    with pytest.warns(DataWarning, match="7 rows cannot support 2 classes"):
        assert len(MixtureRegressor().fit(df[["x", "z"]], df.gaussian).weights_) == 1
    with pytest.warns(DataWarning, match="fits every row exactly"):
        exact = MixtureRegressor().fit(df[["x", "z"]], 1 + 2 * df.x)
    assert_allclose(exact.coef_, [[2, 0]], atol=1e-12)
    with pytest.raises(InputError, match="concomitant must be"):
        MixtureRegressor(concomitant=["w"]).fit(df[["x", "z"]], df.gaussian)


def test_the_module_is_found_without_an_import(monkeypatch):
    monkeypatch.delattr(mixreg, "sklearn")
    assert mixreg.sklearn.MixtureRegressor is MixtureRegressor
