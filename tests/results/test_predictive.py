"""The predictive distribution at its edges, and rows that cannot be predicted."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import counts_model, lines_model, two_lines
from scipy import stats

from mixreg import InputError, PointMass, em


@pytest.fixture(scope="module")
def counts():
    return em(counts_model(), n_starts=1)


def test_counts_outside_the_support_and_in_the_far_tail(counts):
    row, values = pd.DataFrame({"x": [0.5]}), [-np.inf, -1, 0, 2.5, 120]
    law = stats.poisson(np.exp([1, 0.5] @ counts.coef.to_numpy())[:, None])
    for which, method in (("prob", law.pmf), ("cdf", law.cdf), ("sf", law.sf)):
        found = counts.predict(row, which=which, values=values)
        assert_allclose(found.iloc[0], counts.priors @ method(values), 1e-10)
    assert list(counts.predict(which="prob")) == list(range(int(counts_model().endog.max()) + 1))


def test_prediction_intervals_hold_their_share_of_the_mixture():
    fit, rows = em(lines_model(), n_starts=1), pd.DataFrame({"x": [0.2, np.nan, 2.0]})
    limits = fit.get_prediction(rows).conf_int(0.1, obs=True).to_numpy()
    means = np.column_stack([np.ones(3), rows.x]) @ fit.coef.to_numpy()
    below = stats.norm.cdf(limits[..., None], means[:, None], np.sqrt(fit.scale)) @ fit.priors.array
    assert_allclose(below, [[0.05, 0.95], [np.nan] * 2, [0.05, 0.95]], 1e-10)


def test_a_binomial_interval_is_of_the_proportion():
    rows = pd.DataFrame({"s": [3, 5, 8, 2], "f": [7, 15, 4, 9]})
    fit = em(smf.glm("s + f ~ 1", rows, family=sm.families.Binomial()), latent=1)
    limits = fit.get_prediction(rows).summary_frame(obs=True)[["obs_ci_lower", "obs_ci_upper"]]
    trials = (rows.s + rows.f).to_numpy()[:, None]
    assert_allclose(limits, stats.binom.ppf([0.025, 0.975], trials, 18 / 53) / trials)


def test_a_point_mass_among_densities():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"y": rng.gamma(3, 1e-9, 200) * (np.arange(200) % 4 > 0)})
    gamma = smf.glm("y ~ 1", rows, family=sm.families.Gamma(sm.families.links.Log()))
    fit, row = em([PointMass(0), gamma], n_starts=1), rows.head(1)
    law = stats.gamma(1 / fit.scale[2], scale=rows.y[rows.y > 0].mean() * fit.scale[2])
    found = fit.predict(row, which="prob", values=[0, 2e-9]).iloc[0]
    assert_allclose(found, [0.25, 0.75 * law.pdf(2e-9)], 1e-5)
    found = fit.predict(row, which="quantile", values=[0.2, 0.625]).iloc[0]
    assert_allclose(found, [0, law.median()], 1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"g": "new"}, "holds 'new'"), ({"x": 9.0}, "spline range"), ({"w": 0.0}, "infinite")],
)
def test_an_invalid_row_is_named_or_given_nan(change, words):
    frame = two_lines().assign(g=["a", "b"] * 150, w=np.linspace(1, 2, 300))
    fit = em(smf.ols("y ~ bs(x, df=3) + g + np.log(w)", frame), start=frame.label)
    rows = frame.iloc[10:15].copy()
    rows.loc[13, list(change)] = list(change.values())
    with pytest.raises(InputError, match=f"new row 13 .*{words}.*invalid='nan'"):
        fit.predict(rows)
    expected = fit.predict()[10:15].mask(rows.index == 13)
    assert_allclose(fit.predict(rows, invalid="nan"), expected)
    assert_allclose(fit.get_prediction(rows, invalid="nan").predicted_mean, expected)
    with pytest.raises(InputError, match=r"^The new rows lack"):
        fit.predict(rows.drop(columns="x"), invalid="nan")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": [1]}, "values= goes with"),
        ({"which": "quantile"}, "needs probabilities"),
        ({"which": "quantile", "values": [5, 95]}, "between 0 and 1"),
        ({"which": "cdf", "values": ["a"]}, "list of numbers"),
    ],
)
def test_bad_values_are_named(counts, arguments, words):
    with pytest.raises(InputError, match=words):
        counts.predict(**arguments)
