"""The named starts, against the formulas of their sources."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import all_cases
from numpy.testing import assert_allclose
from samples import counts_model, lines_model, two_lines
from scipy import stats

from mixreg import InputError, Strategy, em
from mixreg.search.named import RECIPES

RNG = np.random.default_rng(0)
NORMAL = np.r_[RNG.normal(0, 1, 360), RNG.normal(5, 1, 240)]
COUNTS = np.r_[RNG.poisson(2, 360), RNG.poisson(9, 240)]


def first_guess(values, method, latent=2, **options):
    """Return the means, shares and variance of a start, by rising mean."""
    frame, is_count = pd.DataFrame({"y": values}), values.dtype.kind == "i"
    model = smf.poisson("y ~ 1", frame) if is_count else smf.ols("y ~ 1", frame)
    common = () if is_count else ["scale"]
    fit = em(model, latent, "em", method, n_starts=1, max_iter=0, common=common, **options)
    means = fit.predict(which="components").iloc[0].sort_values()
    return means.to_numpy(), fit.priors[means.index].to_numpy(), None if is_count else fit.scale[1]


@pytest.mark.parametrize("method", RECIPES)
def test_every_start_leads_to_the_maximum(method):
    model = counts_model()
    fit = em(model, init_method=method, n_starts=3)
    assert fit.llf == pytest.approx(em(model).llf, abs=1e-6)
    assert fit.starts.method.tolist() == [method] * 3


@pytest.mark.parametrize("method", ["kmeans", "hc"])
def test_clustering_starts_look_at_the_response(method):
    rng = np.random.default_rng(1)
    label = rng.random(3000) < 0.4  # more rows than hc clusters at once
    frame = pd.DataFrame({"x": rng.normal(size=3000), "y": 10 * label + rng.normal(size=3000)})
    fit = em(smf.ols("y ~ x", frame), init_method=method, n_starts=1, max_iter=0)
    assert (fit.labels - 1 == label).mean() > 0.99


@pytest.mark.parametrize("values", [NORMAL, COUNTS], ids=["normal", "counts"])
def test_the_formulas_of_karlis_and_xekalaki(values):
    mean, s = values.mean(), values.std()
    expected = {
        "finch": np.sort(values).reshape(3, -1).mean(axis=1),
        "moment_matching": mean + np.array([-0.5, 0, 0.5]) * s,
        "well_separated": values.min() + np.ptp(values) * np.arange(1, 4) / 4,
    }
    for method, means in expected.items():
        found, shares, variance = first_guess(values, method, 3)
        assert_allclose(found, means, rtol=1e-5)
        assert_allclose(shares, 1 / 3)
        if variance is not None:
            assert variance == pytest.approx(s**2 - np.mean((means - mean) ** 2), 1e-5)
    assert_allclose(first_guess(values, "symmetric")[0], [mean - s, mean + s], rtol=1e-5)


def test_modified_finch_reproduces_the_variance():
    gap = np.sqrt(COUNTS.var() - COUNTS.mean())
    assert_allclose(
        first_guess(COUNTS, "modified_finch")[0], COUNTS.mean() + np.r_[-gap, gap], 1e-5
    )


def test_moment_estimates_reproduce_the_moments():
    means, shares, variance = first_guess(NORMAL, "moments")
    for order in range(1, 5):
        moment = shares @ [stats.norm(mean, variance**0.5).moment(order) for mean in means]
        assert moment == pytest.approx(np.mean(NORMAL**order), 1e-5)
    means, shares, _ = first_guess(COUNTS, "moments")
    for order in range(1, 4):
        moment = shares @ [stats.poisson(mean).moment(order) for mean in means]
        assert moment == pytest.approx(np.mean(COUNTS**order), 1e-5)


def test_ordered_partitions():
    assert_allclose(first_guess(NORMAL, "sum_score", 3)[0], np.sort(NORMAL).reshape(3, -1).mean(1))
    upper = np.quantile(NORMAL, [1 / 3, 2 / 3], method="inverted_cdf").mean() < NORMAL
    assert_allclose(
        first_guess(NORMAL, "percentile")[0], [NORMAL[~upper].mean(), NORMAL[upper].mean()]
    )


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
def test_more_tries_give_better_starts():
    def level(**options):
        strategy = Strategy(n_starts=30, max_iter=0, **options)
        return em(counts_model(), strategy=strategy).starts.llf.mean()

    assert level(init_method="best_of_ten") > level(init_method="random_parameters") + 50
    assert level(init_method="random", init_iter=3) > level(init_method="random") + 10
    assert level(init_method="random", init_iter=9, init_tol=0.5) < level(
        init_method="random", init_iter=9
    )


@pytest.mark.parametrize("method", ["random", "kmeans", "finch"])
def test_init_prob_sets_the_starting_shares(method):
    shares = first_guess(NORMAL, method, init_prob=[0.8, 0.2])[1]
    assert_allclose(sorted(shares), [0.2, 0.8])


def test_a_callable_start_gets_one_line_for_each_unit():
    frame = two_lines()

    def truth(features, latent, rng):
        assert (len(features), latent, type(rng)) == (300, 2, np.random.Generator)
        return frame.label

    fit = em(lines_model(), init_method=truth, n_starts=1, max_iter=0)
    assert_allclose(fit.coef[2], smf.ols("y ~ x", frame[frame.label == 2]).fit().params)
    assert em(lines_model(), init_method=truth).starts.method[1] == "truth"


def test_a_start_that_does_not_apply_says_so():
    choice = next(case for case in all_cases() if case.name == "MNLogit")
    even = smf.poisson("y ~ 1", pd.DataFrame({"y": np.tile([4, 5, 6], 30)}))
    refusals = [
        (choice.model(choice.simulate()), "finch", "Gaussian and Poisson"),
        (choice.model(choice.simulate()), "sum_score", "no single residual"),
        (lines_model(), "modified_finch", "two Poisson classes"),
        (counts_model(formula="y ~ 0 + x"), "symmetric", "needs an intercept"),
        (even, "modified_finch", "not overdispersed"),
        (even, "moments", "no mixture of 2 classes"),
        (even, "bootstrap_15", "No resample"),
    ]
    for model, method, message in refusals:
        with pytest.raises(InputError, match=message):
            em(model, init_method=method)


def test_rmixmods_defaults_and_names():
    assert Strategy.rmixmod() == Strategy(
        "em", "small_em", 1, 200, 1e-3, "absolute", 10, 5, 1e-3, False
    )
    strategy = Strategy.rmixmod(init_method="SEMMax", stop="gain")
    assert em(lines_model(), strategy=strategy).starts.method[1] == "sem_max"


@pytest.mark.filterwarnings("ignore::mixreg.ConvergenceWarning")
def test_rmixmods_tolerances_do_not_grow_with_the_log_likelihood():
    """Other units add a constant to the log-likelihood, which only a relative rule would see."""
    y = np.random.default_rng(0).normal(np.repeat([0, 2.5], [300, 200]))
    one, two = (
        em(sm.OLS(unit * y, np.ones(500)), strategy=Strategy.rmixmod()) for unit in (1, 1e30)
    )
    assert np.allclose(one.history, two.history + 500 * np.log(1e30), 0, 1e-6)
    assert np.diff(one.history)[-1] < 1e-3 < np.diff(one.history)[-2]
