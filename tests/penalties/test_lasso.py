"""The lasso, against scikit-learn and statsmodels."""

import pickle
from functools import cache

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

import mixreg
from mixreg import InputError, Penalty, StandardErrorWarning, em
from mixreg.engine.executor import LocalExecutor

SLOPES = [f"x{j}" for j in range(8)]


def lasso(alpha, X, y, weights=None):
    fit = Lasso(alpha, tol=1e-13, max_iter=10**6).fit(X, y, weights)
    return np.append(fit.intercept_, fit.coef_)


def assert_same(ours, theirs, tolerance=1e-7):
    assert_allclose(ours, theirs, tolerance, tolerance)
    assert_array_equal(np.asarray(ours) == 0, np.asarray(theirs) == 0)


def correlated(n, p):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 3) * rng.uniform(0.3, 5, p)
    return X, X[:, :3] @ [3, -2, 0.5] + rng.normal(size=n)


@cache
def model():
    """Class 1 has the slopes of x0 and x1, and class 2 those of x0 and x2."""
    rng = np.random.default_rng(1)
    df = pd.DataFrame(rng.normal(size=(400, 8)), columns=SLOPES)
    df["y"] = np.where(rng.random(400) < 0.6, 2 * df.x0 + df.x1, 4 + 2 * df.x0 - 2 * df.x2)
    df["y"] += rng.normal(0, 0.5, 400)
    return smf.ols(f"y ~ {' + '.join(SLOPES)}", df)


@cache
def fitted():
    return em(model(), penalty=Penalty(l1=0.1))


@pytest.mark.parametrize(
    ("n", "p", "alpha"), [(200, 10, 1e-6), (200, 10, 0.3), (200, 10, 1e3), (30, 60, 0.3)]
)
def test_one_class_is_scikit_learns_lasso(n, p, alpha):
    X, y = correlated(n, p)
    fit = em(sm.OLS(y, sm.add_constant(X)), 1, penalty=Penalty(l1=alpha))
    expected = lasso(alpha, X, y)
    assert_same(fit.coef[1], expected)
    assert_same(fit.params.iloc[:-1], expected)
    assert fit.n_params == np.count_nonzero(expected) + 1
    assert fit.scale[1] == pytest.approx(np.mean((y - sm.add_constant(X) @ expected) ** 2))


def test_weights_and_a_full_set_of_dummies():
    X, y = correlated(200, 4)
    levels, weights = np.arange(200) % 3, 1.0 + np.arange(200) % 4
    X, y = np.column_stack([X, np.eye(3)[levels]]), y + 5 * (levels == 2)
    design, expected = sm.add_constant(X), lasso(0.2, X, y, weights)
    for one, options in [
        (sm.WLS(y, design, weights), {}),
        (sm.OLS(y, design), {"freq_weights": weights}),
        (sm.OLS(y, design), {"sample_weights": weights}),
    ]:
        assert_same(em(one, 1, penalty=Penalty(l1=0.2), **options).coef[1], expected)


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Binomial()])
def test_one_class_of_a_glm_is_statsmodels_lasso(family):
    rng = np.random.default_rng(2)
    X = sm.add_constant(rng.normal(size=(300, 5)))
    y = rng.poisson(np.exp(X[:, 1] - X[:, 2] / 2))
    glm = sm.GLM(np.minimum(y, 1) if isinstance(family, sm.families.Binomial) else y, X, family)
    theirs = glm.fit_regularized(alpha=np.array([0] + [0.05] * 5), L1_wt=1, cnvrg_tol=1e-12).params
    fit = em(glm, 1, penalty=Penalty(l1=0.05))
    assert_same(fit.coef[1], theirs, 1e-4)
    assert fit.objective == pytest.approx(fit.llf - 300 * 0.05 * abs(fit.coef[1].iloc[1:]).sum())


def test_each_class_is_a_lasso_weighted_by_its_posterior():
    fit, X, y = em(model(), penalty=Penalty(l1=0.1, scale=0)), model().exog, model().endog
    for k, weights in fit.posterior.items():
        expected = lasso(0.1 * 200 / weights.sum(), X[:, 1:], y, weights)
        assert_same(fit.coef[k], expected)
        assert fit.scale[k] == pytest.approx(np.average((y - X @ expected) ** 2, weights=weights))


def test_bic_prefers_the_true_terms():
    fits = [em(model(), penalty=Penalty(l1=l1)) for l1 in (0, 0.01, 1)]
    assert fitted().bic < min(fit.bic for fit in fits)
    slopes = fitted().coef.loc[SLOPES]
    assert [list(slopes.index[slopes[k] != 0]) for k in (1, 2)] == [["x0", "x1"], ["x0", "x2"]]
    assert fitted().n_params == 9
    chosen = mixreg.select(model(), [1, 2], penalty=Penalty(l1=0.1))
    assert chosen.best.n_params == 9
    row, log_n = chosen.table.loc[2], np.log(chosen.best.nobs)
    assert row.caic == pytest.approx(-2 * row.llf + 9 * (log_n + 1))
    assert row.awe - (row.icl - row.bic) == pytest.approx(-2 * row.llf + 18 * (log_n + 1.5))


def test_large_slopes_do_not_hide_the_classes():
    df = model().data.frame
    steep = em(smf.ols(model().formula, df.assign(y=df.y + 1000 * df.x0)), penalty=Penalty(l1=0.1))
    assert_allclose(steep.posterior, fitted().posterior, atol=1e-6)


def test_common_terms_equal_the_same_constraints():
    common = fitted().update(common=["x0", "x5"])
    tied = fitted().update(constraints="c1.x0 = c2.x0, c1.x5 = c2.x5")
    assert_same(tied.coef, common.coef)
    assert (common.coef.loc["x5"] == 0).all()
    assert common.n_params == tied.n_params == 8
    fixed = fitted().update(constraints="c1.x6 = 0, c1.x7 = 0.01", start=fitted().params)
    assert (fixed.params["c1.x7"], fixed.n_params) == (0.01, 9)


def test_zeros_survive_relabelling_saving_and_evaluation():
    fit = fitted()
    assert_same(fit.relabel([2, 1]).coef, fit.coef[[2, 1]])
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert fit.update(start=fit.params, max_iter=0).n_params == fit.n_params


def test_bootstrap_draws_are_lasso_fits():
    boot = fitted().bootstrap(10)
    assert (boot.draws["c1.x0"] > 1).all()
    assert (boot.draws["c1.x5"] == 0).mean() > 0.5
    assert "need not cover" in " ".join(str(boot.summary()).split())


def test_it_says_that_it_has_no_standard_errors():
    fit = fitted()
    for text in (str(fit.summary()), str(mixreg.compare([fit]))):
        assert "no standard errors" in " ".join(text.split())
    for read in (lambda: fit.bse, lambda: fit.pvalues, fit.conf_int, fit.cov_params):
        with pytest.warns(StandardErrorWarning, match="no standard errors"):
            assert read().isna().all(axis=None)
    for ask in (
        lambda: fit.t_test("c1.x0 = 0"),
        lambda: fit.wald_test("c1.x0 = 0"),
        lambda: fit.delta(lambda p: p["c1.x0"]),
        lambda: fit.conf_int(method="profile"),
        fit.mcmc,
        lambda: mixreg.lr_test(fit.update(latent=1), fit),
        lambda: mixreg.pool([fit, fit]),
    ):
        with pytest.raises(InputError, match="no standard errors"):
            ask()


def test_arguments():
    assert (Penalty().coef, Penalty(l1=1).coef, Penalty(l1=1, coef=0.16).coef) == (0.16, 0, 0.16)
    with pytest.raises(InputError, match="l1 must be a number of 0 or more"):
        Penalty(l1=-1)
    with pytest.raises(InputError, match="not available with algo='cem'"):
        em(model(), algo="cem", penalty=Penalty(l1=1))


def test_a_dask_frame_gives_the_same_fit():
    frame = dd.from_pandas(model().data.frame, npartitions=2)
    with dask.config.set(scheduler="synchronous"):
        assert_same(fitted().update(frame, start=fitted()).params, fitted().params)
        redundant = smf.ols("y ~ x0 + x1 + I(x0 + x1)", model().data.frame)
        with pytest.raises(InputError, match="combinations of the others"):
            em(redundant, 1, penalty=Penalty(l1=0.1)).update(frame)


def test_derivatives_of_the_stand_in():
    estimate = fitted()._record.estimate
    mixture, executor = estimate.mixture, LocalExecutor(estimate.mixture, estimate.data)
    params, shifts = estimate.params[None] + 0.02, mixture.expand(1e-6 * np.eye(mixture.n_params))
    at = executor.sweep(params, information=True)
    up, down = executor.sweep(params + shifts), executor.sweep(params - shifts)
    assert_allclose((up.objective - down.objective) / 2e-6, at.free_gradient()[0], 1e-5, 1e-5)
    second = (down.free_gradient() - up.free_gradient()) / 2e-6
    assert_allclose(second, at.observed_information()[0], 1e-5, 1e-4)
