"""Bivariate residuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import LatentClass, MultivariateNormal, UnsupportedModelError, em


def answers(n, seed):
    """Items in two classes. The item b sometimes copies a, and c has three levels."""
    rng = np.random.default_rng(seed)
    second = rng.random((n, 1)) < 0.4
    items = pd.DataFrame(
        1 * (rng.random((n, 7)) < np.where(second, 0.85, 0.2)), columns=[*"abcdefg"]
    )
    items["c"] += rng.random(n) < 0.3
    return items.assign(b=items.b.mask(rng.random(n) < 0.15, items.a)), 1 + second[:, 0]


def test_with_one_class_they_are_pearsons_statistics():
    items = answers(500, 0)[0].astype(float)
    items.loc[::5, "a"] = items.loc[::5, "c"] = np.nan
    found = em(LatentClass(items), latent=1).bivariate_residuals()
    for pair in [("a", "c"), ("b", "d")]:
        expected = stats.chi2_contingency(pd.crosstab(*(items[one] for one in pair)), False)
        assert_allclose(found.bvr[pair], expected.statistic / expected.dof, rtol=1e-5)
        assert found.df[pair] == expected.dof


def test_the_dependent_pair_stands_out():
    items, classes = answers(2000, 1)
    fit = em(LatentClass(items), start=classes)
    found = fit.bivariate_residuals()
    assert found.bvr.idxmax() == found.p_value.idxmin() == ("a", "b")
    assert found.p_value["a", "b"] < 1e-6
    expected = 2000 * (fit.coef.loc["a"] * fit.priors) @ fit.coef.loc["b"].T
    pearson = ((pd.crosstab(items.a, items.b) - expected) ** 2 / expected).sum(axis=None)
    assert_allclose(found.bvr["a", "b"], np.sum(pearson), rtol=1e-3)

    counts = items.value_counts().reset_index()
    weighted = em(LatentClass(counts, "count"), start=fit.params).bivariate_residuals()
    assert_allclose(weighted, found, rtol=1e-2, atol=1e-3)


def test_the_score_test_is_near_the_likelihood_ratio():
    rng = np.random.default_rng(2)
    second = rng.random((4000, 1)) < 0.4
    values = rng.normal(size=(4000, 2))
    values[:, 1] += 0.08 * values[:, 0]
    model = {code: MultivariateNormal(values + 2.5 * second, code) for code in ("EEI", "EEE")}
    apart, joint = (em(one, start=1 + second[:, 0]) for one in model.values())
    found = apart.bivariate_residuals()
    assert found.chi2["y1", "y2"] == pytest.approx(2 * (joint.llf - apart.llf), rel=0.15)
    with pytest.raises(UnsupportedModelError, match="already estimates covariances"):
        joint.bivariate_residuals()


def test_a_saturated_model_leaves_nothing_to_test():
    items, classes = answers(1000, 3)
    found = em(LatentClass(items[["d", "e", "f"]]), start=classes).bivariate_residuals()
    assert found.p_value.isna().all()
    assert_allclose(found.bvr, 0, atol=1e-3)


def test_a_regression_has_none():
    fit = em(smf.ols("a ~ b", answers(50, 0)[0]), latent=1)
    with pytest.raises(UnsupportedModelError, match="LatentClass"):
        fit.bivariate_residuals()
