"""Profile intervals against closed forms and against a general optimiser."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp
from two_lines import fit_lines, two_lines, unit_joints

from mixreg import InputError, LatentClass, em

CRITICAL = stats.chi2.ppf(0.95, 1)
LINES = two_lines(120, sigma=0.7)
pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")


def test_one_line_has_a_closed_form():
    theirs = smf.ols("y ~ x", LINES).fit()
    limits = em(theirs, 1).conf_int(method="profile")
    half = theirs.bse * np.sqrt(theirs.df_resid * np.expm1(CRITICAL / theirs.nobs))
    assert_allclose(
        limits.iloc[:2], np.transpose([theirs.params - half, theirs.params + half]), 1e-4
    )
    ratios = np.mean(theirs.resid**2) / limits.iloc[2]
    assert_allclose(theirs.nobs * (ratios - 1 - np.log(ratios)), CRITICAL, 1e-3)


@pytest.mark.parametrize("name", ["c2.x", "c1.scale", "member2.z"])
def test_two_lines_agree_with_a_general_optimiser(name):
    fit = fit_lines(LINES)
    others = fit.params.drop(name)
    names = [*others.index, name]

    def loss(values, end):
        params = dict(zip(names, [*values, end], strict=True))
        return -logsumexp(unit_joints(params, LINES), axis=0).sum()

    for end in fit.conf_int(method="profile", params=name).loc[name]:
        bounds = [(0.05 if "scale" in one else None, None) for one in others.index]
        found = optimize.minimize(loss, others, (end,), bounds=bounds, tol=1e-10)
        assert 2 * (fit.llf + found.fun) == pytest.approx(CRITICAL, abs=2e-3)


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
def test_an_end_that_does_not_exist_is_infinite_or_the_end_of_the_range():
    frame = pd.DataFrame({"y": [0] * 10 + [0, 1] * 10, "g": [1] * 10 + [0] * 20})
    low, high = em(smf.logit("y ~ 0 + C(g)", frame), 1).conf_int(method="profile").iloc[1]
    assert low == -np.inf
    assert 20 * np.log1p(np.exp(high)) == pytest.approx(CRITICAL, abs=1e-3)
    items = LatentClass(frame.assign(w=np.arange(30) % 2)[["y", "w"]])
    limits = em(items, known_labels=frame.g + 1).conf_int(method="profile").loc["c2.y.1"]
    assert list(limits) == [0, pytest.approx(-np.expm1(-CRITICAL / 20), 1e-3)]


def test_the_ratio_is_adjusted_under_a_sandwich():
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.normal(size=4000))
    model = sm.Poisson(rng.negative_binomial(2, 0.2, 4000), x)
    theirs = model.fit(disp=False, cov_type="HC0")
    assert (
        abs(em(theirs, 1).conf_int(method="profile") - theirs.conf_int()).max(axis=1)
        < 0.02 * theirs.bse
    ).all()


def test_tables_take_profile_intervals_and_keep_fixed_values():
    fit = fit_lines(LINES, constraints="c2.x = -0.5, c1.scale + c2.scale = 1")
    table = fit.table(intervals="profile")
    assert_allclose(table[["lower", "upper"]], fit.conf_int(method="profile", params=table.index))
    assert list(table.loc["c2.x", ["lower", "upper"]]) == [-0.5, -0.5]
    assert table["lower"]["c1.scale"] + table["upper"]["c2.scale"] == pytest.approx(1, abs=1e-4)
    assert table["lower"]["share1"] + table["upper"]["share2"] == pytest.approx(1, abs=1e-4)
    assert "profile likelihood" in fit.summary(intervals="profile").as_text()


def test_a_fit_that_is_no_maximum_is_refused():
    with pytest.raises(InputError, match="not at one"):
        fit_lines(LINES, algo="cem").conf_int(method="profile")


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
def test_a_probability_of_one_has_a_lower_limit():
    frame = pd.DataFrame({"y": [2] * 10 + [0, 1] * 10, "w": np.arange(30) % 2})
    fit = em(LatentClass(frame), known_labels=[2] * 10 + [1] * 20)
    limits = fit.conf_int(method="profile").loc["c2.y.2"]
    assert list(limits) == [pytest.approx(np.exp(-CRITICAL / 20), 1e-3), 1]


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
def test_a_dispersion_of_zero_has_an_upper_limit():
    y = np.random.default_rng(0).binomial(40, 0.1, 200)
    fit = em(sm.NegativeBinomial(y, np.ones(200)), 1)
    low, high = fit.conf_int(method="profile").loc["c1.alpha"]
    at_the_limit = stats.nbinom.logpmf(y, 1 / high, 1 / (1 + high * y.mean())).sum()
    assert low == 0
    assert 2 * (stats.poisson.logpmf(y, y.mean()).sum() - at_the_limit) == pytest.approx(
        CRITICAL, abs=2e-3
    )


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
def test_the_slope_of_a_class_that_never_responds_is_unbounded():
    rng, ids = np.random.default_rng(0), np.arange(900) // 15
    x = rng.normal(size=900)
    y = (ids >= 20) & (rng.logistic(size=900) > x - 0.5)
    fit = em(smf.logit("y ~ x", pd.DataFrame({"x": x, "y": 1 * y})), cluster_by=ids)
    assert list(fit.conf_int(method="profile", params="c2.x").iloc[0]) == [-np.inf, np.inf]
