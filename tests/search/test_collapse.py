"""Classes that close in on tied values, under equations that keep them from the floor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import DegenerateClassWarning, Distribution, MultivariateNormal, em
from mixreg.data.resolution import is_coarse, typical_gap

MEANS = np.array([[2.0, 2.0, 2.0], [3.5, 3.5, 3.5]])
EQUAL_COVARIANCES = [f"c1.cov.{pair} = c2.cov.{pair}" for pair in ("a.b", "a.c", "b.c")]


def scale_scores(gaps):
    """Two classes with means of four items. In the larger, many tick 2 for every item of `a`."""
    rng = np.random.default_rng(0)
    second = np.arange(300) >= 200
    noise = rng.multivariate_normal(np.zeros(3), 0.25 * np.eye(3) + 0.05, 300)
    n_items = np.where(np.arange(300) % 10, 4, 3)[:, None]  # some skip an item
    values = np.round(n_items * (MEANS[1 * second] + noise)) / n_items
    values[:145, 0] = 2.0
    values[rng.random(values.shape) < gaps] = np.nan
    return pd.DataFrame(values, columns=list("abc"))


@pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")  # the heap is not normal
@pytest.mark.parametrize(("constraints", "gaps"), [(None, 0.0), (EQUAL_COVARIANCES, 0.04)])
def test_a_class_on_one_score_does_not_win(constraints, gaps):
    frame = scale_scores(gaps)
    assert frame.a.nunique() > 10
    fit = em(MultivariateNormal(frame), 2, constraints=constraints, effort=0.2, rng=0)
    assert_allclose(fit.coef.T, MEANS, atol=0.15)
    assert_allclose(fit.priors, [2 / 3, 1 / 3], atol=0.02)
    higher = fit.optima[fit.optima.llf > fit.llf + 1]
    assert higher.set_aside.str.contains("collapsed").all()


@pytest.mark.filterwarnings("ignore::mixreg.IdentificationWarning")
def test_a_run_that_is_collapsing_ends_early_and_says_so():
    frame = scale_scores(0.04)
    labels = np.where(frame.a == 2, 2, 1)
    labels[np.flatnonzero(frame.a == 2.25)[:1]] = 2
    with pytest.warns(DegenerateClassWarning, match="Class 2 fits .* exactly.* in 'a',"):
        fit = em(MultivariateNormal(frame), start=labels, constraints=EQUAL_COVARIANCES)
    assert fit.diagnostics[0].kind == "collapsed_class"
    assert fit.n_iter < 100
    assert np.isnan(fit.bse["c2.mean.a"])


def test_ties_make_a_variable_coarse_only_where_they_are_the_rule():
    rng = np.random.default_rng(1)
    scores = rng.integers(1, 6, (500, 5)).mean(axis=1)
    assert is_coarse(scores)
    assert not is_coarse(np.append(scores, [99.0] * 50))
    assert not is_coarse(np.maximum(rng.normal(size=500), 0))


def test_favoured_round_numbers_set_the_resolution_and_one_heap_does_not():
    rng = np.random.default_rng(2)
    tenths = rng.normal(30, 5, 600).round(1)
    assert typical_gap(tenths) == pytest.approx(0.1)
    assert typical_gap(np.append(tenths, [30.0] * 300)) == pytest.approx(0.1)
    assert typical_gap(np.append(tenths[:300], tenths[300:].round())) == pytest.approx(1.0)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # the third class is one too many
@pytest.mark.parametrize("law", [stats.logistic, stats.gumbel_r])
def test_ties_from_rounding_are_no_class_of_a_scipy_distribution(law):
    rng = np.random.default_rng(0)
    values = law.rvs(np.repeat([50, 80], 150), 3, random_state=rng).round()
    fit = em(Distribution(values, law), latent=3, effort=0.3)
    assert fit.llf < -len(values) * stats.entropy(np.unique(values, return_counts=True)[1])
