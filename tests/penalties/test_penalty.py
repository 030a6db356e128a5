"""The penalty against the formulas of the manual, and what it promises."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_softmax
from two_lines import fit_lines, two_lines

from mixreg import (
    Distribution,
    InputError,
    LatentClass,
    MultivariateNormal,
    Penalty,
    PointMass,
    StandardErrorWarning,
    em,
    lr_test,
    select,
)
from mixreg.api import likelihood_ratio
from mixreg.penalties import covariances

LINES = two_lines()


def test_the_objective_of_lines_is_that_of_the_formulas():
    fit, one = fit_lines(LINES, penalty="weak"), smf.ols("y ~ x", LINES).fit()
    variances, p = fit.scale.to_numpy(), fit.params
    shares = log_softmax([0, p["member2.Intercept"] + p["member2.z"] * LINES.z.mean()]) + np.log(2)
    gaps = fit.predict(which="components").sub(one.fittedvalues, axis=0)
    coef = (gaps**2).mean().sum() / np.mean(one.resid**2) + np.var(p["member2.z"] * LINES.z)
    scale = np.log(variances).sum() + 2 * np.log(np.mean(1 / variances))
    scale += 0.01 * 2 * (variances.mean() * np.mean(1 / variances) - 1)
    assert fit.objective - fit.llf == pytest.approx(shares.sum() - 0.08 * coef - scale, abs=1e-6)


def test_the_objective_of_normal_variables_is_that_of_the_formulas():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(150, 3)), rng.normal(4, 0.5, (100, 3))])
    fit = em(MultivariateNormal(points, "VVV"), penalty=Penalty(shares=0))
    matrices = np.array(list(fit.covariances.values()))
    precision, gaps = (
        np.linalg.inv(matrices).mean(axis=0),
        fit.coef.to_numpy().T - points.mean(axis=0),
    )
    scale = np.linalg.slogdet(matrices)[1].sum() + 2 * np.linalg.slogdet(precision)[1]
    scale += 0.01 * 2 * (np.trace(matrices.mean(axis=0) @ precision) - 3)
    coef = np.trace(gaps @ np.linalg.inv(np.cov(points.T, bias=True)) @ gaps.T)
    assert fit.objective - fit.llf == pytest.approx(-scale - 0.08 * coef, abs=1e-6)


def test_a_class_too_wide_for_a_batch_of_differences_has_the_same_errors(monkeypatch):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(60, 2)), rng.normal(4, 0.5, (40, 2))])
    fit = em(MultivariateNormal(points, "VVV"), penalty="weak", n_starts=1, rng=0)
    expected = fit.bse
    monkeypatch.setattr(covariances, "CELLS_AT_ONCE", 1)
    assert_allclose(fit.update(start=fit).bse, expected, rtol=1e-6)


def test_known_classes_of_items_get_the_added_answers():
    frame, known = (
        pd.DataFrame({"a": [0, 0, 0, 1, 1, 0], "b": [0, 1, 0, 1, 1, 1]}),
        [1, 1, 1, 1, 2, 2],
    )
    model = LatentClass(pd.concat([frame] * 3, ignore_index=True))
    fit = em(model, known_labels=known * 3, penalty="weak")
    assert fit.params["c2.b.1"] == pytest.approx((6 + (2 / 3 + 1 / 2) / 2) / 7)
    assert fit.priors[2] == pytest.approx(7 / 20)


def test_weights_of_zero_are_maximum_likelihood():
    fit = fit_lines(LINES, penalty=Penalty(shares=0, scale=0, coef=0, probabilities=0))
    assert fit.objective == fit.llf == fit_lines(LINES).llf


@pytest.mark.parametrize(
    "make",
    [
        lambda f: smf.ols("y ~ x + w", f),
        lambda f: smf.glm("I(y ** 2) ~ x", f, family=sm.families.Gamma(sm.families.links.Log())),
        lambda f: smf.mixedlm("y ~ x", f, groups="id"),
        lambda f: MultivariateNormal(f[["y", "x"]], "VVV"),
        lambda f: Distribution(f.y, stats.logistic),
    ],
    ids=["OLS", "Gamma", "MixedLM", "normal", "logistic"],
)
def test_units_change_no_posterior(make):
    frame = two_lines(60, rows=3, sigma=0.8)
    other = frame.assign(y=frame.y * 1e4, x=frame.x / 300 + 7, z=frame.z * 50 - 2)
    options = {"cluster_by": "id", "concomitant": "~ z", "penalty": "weak", "n_starts": 1}
    first, second = (em(make(one), data=one, **options) for one in (frame, other))
    assert_allclose(first.posterior, second.posterior, atol=1e-5)


def heaped():
    return LINES.assign(y=LINES.y.where(LINES.index > 80, 0.0))


def never():
    rng, ids = np.random.default_rng(0), np.arange(800) // 8
    return pd.DataFrame(
        {"id": ids, "x": rng.normal(size=800), "y": rng.integers(2, size=800) * (ids > 30)}
    )


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize(
    ("make", "options", "fault"),
    [
        (lambda: smf.ols("y ~ x", heaped()), {"latent": 3}, "collapsed_class"),
        (lambda: MultivariateNormal(heaped()[["x", "y"]], "VVV"), {"latent": 3}, "collapsed_class"),
        (lambda: Distribution(heaped().y, stats.norm), {}, "collapsed_class"),
        (lambda: smf.logit("y ~ x", never()), {"cluster_by": np.arange(800) // 31}, "separation"),
        (lambda: smf.logit("I(1 * (x > 0)) ~ x", never()), {"latent": 1}, "separation"),
        (lambda: smf.negativebinomial("y ~ x", never()), {"latent": 1}, "edge_of_range"),
        (lambda: LatentClass(never().y.to_numpy().reshape(100, 8)), {}, "boundary"),
        (
            lambda: smf.mixedlm("I(x - x.groupby(id).transform('mean')) ~ 1", never(), groups="id"),
            {"latent": 1},
            "variance_boundary",
        ),
        (
            lambda: smf.ols("y ~ 1", never().assign(y=lambda f: f.x + 9 * (f.id > 30))),
            {"concomitant": "~ id"},
            "membership_separation",
        ),
    ],
)
def test_nothing_runs_to_a_limit(make, options, fault):
    assert fault in [one.kind for one in em(make(), **options).diagnostics]
    fit = em(make(), penalty="weak", **options)
    assert fit.converged
    assert not [one for one in fit.diagnostics if one.category.__name__.startswith("Degenerate")]
    assert fit.bse.notna().all()


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_the_penalty_does_not_hide_that_a_model_is_not_identified():
    fit = em(smf.logit("y ~ 1", never()), penalty="weak", start=1 + never().y)
    assert {"not_identified", "duplicate_class"} & {one.kind for one in fit.diagnostics}
    assert fit.bse.isna().any()


def test_it_works_with_lists_select_and_the_bootstrap():
    chosen = select([PointMass(0), smf.ols("y ~ x", heaped())], [2, 3], penalty="weak", cv=2)
    assert chosen.best.latent == 3
    fit = fit_lines(LINES, penalty=Penalty(shares=1e6))
    assert (
        fit.update(concomitant=None).bootstrap(3).share_draws.sub(0.5).abs().max(axis=None) < 1e-3
    )


@pytest.mark.parametrize("bad", [lambda: "strong", lambda: 1.0, lambda: Penalty(coef=-1)])
def test_bad_penalties_are_refused(bad):
    with pytest.raises(InputError, match=r"[Pp]enalty"):
        fit_lines(LINES, penalty=bad())


@pytest.mark.parametrize("deviation", [0.0, 0.005])
def test_a_penalty_that_distorts_the_variances_is_warned_of(deviation):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": np.r_[rng.normal(size=200), rng.normal(9, deviation, 100)]})
    with pytest.warns(StandardErrorWarning, match="Class 2 is so narrow"):
        fit = em(smf.ols("y ~ 1", frame), penalty="weak")
    if deviation:
        mended = fit.update(penalty=Penalty(scale=0))
        assert_allclose(mended.scale, [frame.y[:200].var(ddof=0), frame.y[200:].var(ddof=0)], 1e-3)


def test_lr_test_is_chi_squared_only_under_a_weak_penalty_of_both_fits(monkeypatch):
    monkeypatch.setattr(likelihood_ratio, "N_BOOT", 3)
    model = smf.ols("y ~ x", two_lines())

    def degrees_of_freedom(*penalties):
        smaller = em(model, constraints="c1.x = 1", penalty=penalties[0])
        return lr_test(smaller, em(model, penalty=penalties[1]), 3).df

    assert degrees_of_freedom("weak", "weak") == 1
    assert degrees_of_freedom(Penalty(coef=5), None) is None
    assert degrees_of_freedom(Penalty(coef=5), Penalty(coef=5)) is None
