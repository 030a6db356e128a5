"""Which optimum wins, and what a fit tells of the others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

from mixreg import InputError, MultivariateNormal, em, load
from mixreg.mixture.degeneracy import HUGE, Referee

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")


def kinds(fit):
    return [one.kind for one in fit.diagnostics]


@pytest.mark.parametrize("structure", ["VVI", "VVV"])
def test_profiles_on_ratings_beat_classes_that_collapse_on_one_rating(structure):
    rng = np.random.default_rng(1)
    truth = rng.choice(3, 400)
    means = np.array([[2, 2, 2], [4.3, 4.3, 2], [2, 4.3, 4.3]])
    fit = em(MultivariateNormal(rng.normal(means[truth], 0.7).round().clip(1, 5), structure), 3)
    assert pd.crosstab(fit.labels, truth).max(axis=1).sum() > 360
    assert "collapsed_class" not in kinds(fit)


def test_a_heap_in_a_continuous_variable_still_wins():
    points = np.random.default_rng(0).normal(size=(300, 2))
    points[:60, 0] = 0.0
    assert "collapsed_class" in kinds(fit := em(MultivariateNormal(points, "VVV")))
    assert fit.priors[2] == pytest.approx(0.2, abs=1e-3)


def panel(chances):
    rng, ids = np.random.default_rng(0), np.arange(900) // 15
    x = rng.normal(size=900)
    y = rng.random(900) < np.where(ids < 20, chances(x), expit(0.5 - x))
    return smf.logit("y ~ x", pd.DataFrame({"id": ids, "x": x, "y": 1 * y}))


@pytest.mark.parametrize("chances", [np.zeros_like, lambda x: x > 0], ids=["never", "a rule"])
def test_a_real_class_at_infinity_still_wins(chances):
    fit = em(panel(chances), cluster_by="id")
    assert "separation" in kinds(fit)
    assert fit.priors[2] == pytest.approx(1 / 3, abs=0.03)


def test_a_class_that_never_responds_is_not_charged_as_a_separated_one():
    estimate = em(panel(np.zeros_like), cluster_by="id")._record.estimate
    referee = Referee.of(estimate.mixture.family, estimate.data)
    assert np.linalg.norm(estimate.thetas[1]) > HUGE
    assert not referee.objection(estimate.params[None], estimate.statistics)
    rule = em(panel(lambda x: x > 0), cluster_by="id")._record.estimate
    assert "infinity" in referee.objection(rule.params[None], rule.statistics)


def test_a_start_that_is_stuck_far_out_is_drawn_back():
    model = panel(lambda x: np.full(len(x), 0.06))
    best = em(model, cluster_by="id")
    start = best.params.mask(best.params.index == "c2.Intercept", -45.0)
    assert em(model, cluster_by="id", start=start).llf == pytest.approx(best.llf, abs=1e-4)


def test_other_optima_are_listed_and_can_be_opened(tmp_path):
    noise = stats.norm.ppf(np.linspace(0.01, 0.99, 60))
    y = np.r_[noise - 30, noise, noise + 33]
    fit = em(smf.ols("y ~ 1", pd.DataFrame({"y": y})))
    fit.save(tmp_path / "fit")
    other = load(tmp_path / "fit").at_optimum(1)
    assert list(fit.optima["llf"][:2]) == pytest.approx([fit.llf, other.llf], abs=1e-3)
    assert list(other.coef.iloc[0]) == pytest.approx([16.5, -30], abs=1.5)
    assert other.update(cov_type="robust").llf == other.llf
    assert fit.at_optimum(0) is fit
    with pytest.raises(InputError, match="rows 0 to"):
        fit.at_optimum(99)


@pytest.mark.parametrize("seed", range(3))
def test_a_higher_optimum_that_was_set_aside_is_shown_with_the_reason(seed):
    points = np.random.default_rng(seed).normal(size=(250, 4))
    points[0] = [0, 0, 0, 7]
    model = MultivariateNormal(points, "EEE")
    fit, highest = em(model), em(model, start=1 + (np.arange(250) == 0)).llf
    row = fit.optima["llf"].idxmax()
    assert fit.optima["llf"][row] == pytest.approx(highest, abs=0.01)
    assert "too few observations" in fit.optima["set_aside"][row]
    assert f"fit.at_optimum({row})" in " ".join(fit.summary().as_text().split())
    assert fit.at_optimum(row).priors[2] == pytest.approx(1 / 250, abs=1e-4)
