"""MultivariateNormal with missing cells."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases.multivariate_normal import marginal_log_density
from numpy.testing import assert_allclose

from mixreg import InputError, Joint, LatentClass, MultivariateNormal, em
from mixreg.data.blocks import Block
from mixreg.families.multivariate import gaps
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.structures import STRUCTURES, Structure


@cache
def clouds():
    rng = np.random.default_rng(0)
    truth = 1 + (rng.random(300) < 0.35)
    points = rng.normal(size=(300, 3)) @ [[1, 0.5, 0], [0, 1, 0.4], [0, 0, 1]] + 7 * truth[:, None]
    points = pd.DataFrame(points, columns=list("abc"))
    return points, points.mask(rng.random(points.shape) < 0.25), truth


@pytest.mark.parametrize("code", STRUCTURES)
def test_the_density_is_scipys_and_its_derivatives_are_exact(code, monkeypatch):
    monkeypatch.setattr(gaps, "CELLS_AT_ONCE", 70)  # so that classes and patterns come in runs
    rng = np.random.default_rng(1)
    family = Normal(Structure(code, 4), rng.normal(size=4), rng.uniform(0.5, 2, 4))
    points = np.where(rng.random((60, 4)) < 0.4, np.nan, rng.normal(size=(60, 4)))
    block, weights = Block(np.ones((1, 60)), points.T), rng.random((2, 60))
    thetas = 0.3 * rng.normal(size=(2, q := family.n_params(1)))
    root = family.units[:, None] * family.frame(thetas[1]).root
    expected = marginal_log_density(points, family.mean(thetas, block)[1, :, 0], root @ root.T)
    assert_allclose(family.log_density(thetas, block)[1], expected, atol=1e-10)

    up, down = (thetas[1] + step * np.eye(q) for step in (1e-5, -1e-5))
    slopes = (family.log_density(up, block) - family.log_density(down, block)) / 2e-5
    assert_allclose(family.scores(thetas, block)[1], slopes, 1e-6, 1e-6)
    higher, lower = (family.accumulate(one, block, weights[[1] * q])[0] for one in (up, down))
    assert_allclose((higher + lower)[0] / 2, slopes @ weights[1], 1e-6, 1e-5)
    information = family.observed_information(thetas, block, weights)[1]
    assert_allclose(information, (lower - higher) / 2e-5, 1e-6, 1e-5)


def test_one_class_with_monotone_gaps_is_a_regression():
    """Anderson's (1957) closed form, with gaps that depend on the other variable."""
    points = clouds()[0]
    kept = points[points.a < 14]
    fit = em(MultivariateNormal(points[["a"]].assign(b=kept.b)), 1)
    slope, intercept = np.polyfit(kept.a, kept.b, 1)
    assert fit.params["c1.mean.b"] == pytest.approx(intercept + slope * points.a.mean(), 1e-5)
    assert fit.params["c1.cov.a.b"] == pytest.approx(slope * points.a.var(ddof=0), 1e-5)


def test_blank_rows_do_not_count():
    _, gappy, truth = clouds()
    blank = gappy.isna().all(axis=1)
    fit = em(MultivariateNormal(gappy, "VVI"), start=truth)
    without = em(MultivariateNormal(gappy[~blank], "VVI"), start=truth[~blank])
    assert fit.n_units == (~blank).sum() < 300
    assert fit.bic == pytest.approx(without.bic)
    assert fit.labels.isna().equals(blank)
    assert fit.simulate()[list("abc")].isna().equals(gappy.isna())
    assert np.isfinite(fit.bivariate_residuals()).all(axis=None)
    assert fit.update(gappy, start=fit).llf == pytest.approx(fit.llf)


def test_a_fit_to_complete_rows_classifies_gaps_and_updates_without_them():
    points, gappy, truth = clouds()
    fit = em(MultivariateNormal(points), start=truth)
    densities = [
        marginal_log_density(gappy.to_numpy(), fit.coef[k].to_numpy(), fit.covariances[k].values)
        for k in (1, 2)
    ]
    assert_allclose(
        fit.loglike(gappy), np.log(fit.priors.to_numpy() @ np.exp(densities)), atol=1e-9
    )
    assert fit.update(gappy, start=fit).nobs == len(gappy.dropna())


def test_a_large_class_cannot_win_by_a_few_close_values_of_a_rare_variable():
    points, _, truth = clouds()
    rare = points.c.where(truth == 1)
    rare[np.flatnonzero(truth == 2)[:3]] = [14.0, 14.001, 14.002]
    with pytest.warns() as caught:
        fit = em(MultivariateNormal(points.assign(c=rare), "VVI"), start=truth)
    assert fit.priors[2] > 0.25
    assert "small_class" in [finding.kind for finding in fit.diagnostics], caught[0].message


def test_what_gaps_leave_undetermined_is_refused():
    points, gappy, _ = clouds()
    apart = points.assign(a=points.a[:150], b=points.b[150:])
    with pytest.raises(InputError, match="'a', 'b' are observed together in 0 rows"):
        em(MultivariateNormal(apart))
    with pytest.raises(InputError, match="No row has a value of 'c'"):
        em(MultivariateNormal(points.assign(c=np.nan), "EEI"))
    with pytest.raises(InputError, match="'a', 'b', 'total' are collinear"):
        em(MultivariateNormal(gappy.assign(total=points.a + points.b)))


def test_in_a_joint_with_grouped_items():
    """With known labels the parts separate, so each has the estimates that it has alone."""
    _, gappy, truth = clouds()
    rng = np.random.default_rng(2)
    items = pd.DataFrame(rng.random((300, 3)) < 0.3 * truth[:, None], columns=list("pqr"))
    items = items.assign(half=items.index % 2)
    parts = {
        "scores": MultivariateNormal(gappy),
        "items": LatentClass(items, dependent=[("p", "q")], by={"r": "half"}),
    }
    fit = em(Joint(**parts), known_labels=truth, n_starts=1)
    table = fit.table(first_levels=True)[["estimate", "std_err"]]
    scores, answers = (em(one, known_labels=truth, n_starts=1) for one in parts.values())
    assert_allclose(
        table.loc["c2.scores.cov.a.b"],
        scores.table().loc["c2.cov.a.b", table.columns].astype(float),
        1e-3,
    )
    alone = answers.table(first_levels=True)[table.columns]
    assert_allclose(table.loc["c1.items.r[1].False"], alone.loc["c1.r[1].False"], 1e-3)
    new = fit.predict(gappy.join(items), "posterior", which="weights")
    assert np.isfinite(new).all(axis=None)
