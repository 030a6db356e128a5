"""Distribution, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from user_models import evaluated, quietly

from mixreg import (
    DegenerateClassWarning,
    Distribution,
    InputError,
    MixregError,
    MixregWarning,
    PointMass,
    em,
)

CONTINUOUS = {
    "norm": ((1e6, 0.01), {}),
    "t": ((4, -3, 2e4), {}),
    "gamma": ((2.5, 0, 1e-5), {"floc": 0}),
    "lognorm": ((1.5, 0, 30), {"floc": 0}),
    "beta": ((0.7, 3), {"floc": 0, "fscale": 1}),
    "expon": ((0, 7), {"floc": 0}),
    "genextreme": ((-0.2, 10, 2), {}),
    "genpareto": ((0.3, 0, 2), {"floc": 0}),
    "skewnorm": ((4, 1, 2), {}),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_one_class_is_scipys_fit(name):
    dist, (truth, fixed) = getattr(stats, name), CONTINUOUS[name]
    y = dist.rvs(*truth, size=300, random_state=0)
    with quietly():
        shapes = truth[: dist.numargs]
        theirs = dist.fit(y, *shapes, **(fixed or {"loc": truth[-2], "scale": truth[-1]}))
    fit = Distribution(y, dist).fit()
    names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    expected = pd.Series(theirs, [f"c1.{name}" for name in names])[fit.params.index]
    assert len(expected) == len(names) - len(fixed)
    assert (abs(fit.params - expected) < 0.005 * fit.bse).all()
    assert fit.llf == pytest.approx(dist.logpdf(y, *theirs).sum(), abs=1e-4)
    assert_allclose(fit.predict(), dist.mean(*theirs), 1e-3)


def test_discrete_classes_with_a_fixed_number_of_trials():
    rng = np.random.default_rng(0)
    y = rng.binomial(12, np.where(rng.random(600) < 0.3, 0.8, 0.25))
    fit = em(Distribution(y, stats.binom, {"n": 12}))
    assert (abs(fit.params - [0.25, 0.8, np.log(3 / 7)]) < 4 * fit.bse).all()
    joint = stats.binom.pmf(y[:, None], 12, fit.coef.loc["p"]) @ fit.priors
    assert fit.llf == pytest.approx(np.log(joint).sum())
    one = Distribution(y, stats.poisson).fit()
    assert_allclose(
        [one.params["c1.mu"], one.bse["c1.mu"]], [y.mean(), np.sqrt(y.mean() / 600)], 1e-5
    )


def test_the_interval_of_a_probability_is_made_on_the_logit_scale():
    fit = Distribution(np.r_[np.zeros(40), 1], stats.binom, {"n": 3}).fit()
    logits = stats.norm.interval(0.95, np.log(1 / 122), np.sqrt(1 + 1 / 122))
    assert_allclose(fit.conf_int().loc["c1.p"], stats.logistic.cdf(logits), 1e-4)


def test_angles_in_degrees():
    radians = stats.vonmises.rvs(4, 1, size=200, random_state=0)
    fit = Distribution(np.degrees(radians), stats.vonmises, {"scale": 180 / np.pi}).fit()
    kappa, loc, _ = stats.vonmises.fit(radians)
    assert_allclose(fit.params, [kappa, np.degrees(loc)], 1e-5)


def lifetimes(n=500):
    rng = np.random.default_rng(1)
    z = rng.normal(size=n)
    late = rng.random(n) < stats.logistic.cdf(z - 0.7)
    time, end = (
        np.where(late, 10 * rng.weibull(4, n), 2 * rng.weibull(1.5, n)),
        rng.uniform(4, 20, n),
    )
    d = pd.DataFrame({"low": np.minimum(time, end), "high": np.where(time > end, np.inf, time)})
    d.loc[time < 0.3, ["low", "high"]] = -np.inf, 0.3
    coarse = (np.arange(n) % 4 == 0) & (time > 1) & (time < end)
    d.loc[coarse, ["low", "high"]] = np.floor(time[coarse, None]) + np.array([0, 1])
    return d.assign(z=z)


def test_censored_data_give_scipys_fit():
    d = lifetimes()
    data = stats.CensoredData.interval_censored(d.low, d.high)
    shape, _, scale = stats.weibull_min.fit(
        data, floc=0, optimizer=lambda *a, **k: optimize.fmin(*a, **k, xtol=1e-8)
    )
    for y in (data, d[["low", "high"]]):
        assert_allclose(Distribution(y, stats.weibull_min).fit().params, [shape, scale], 1e-5)


def test_mixture_of_censored_lifetimes():
    d = lifetimes()
    fit = em(
        Distribution(d[["low", "high"]], stats.weibull_min), concomitant="~ z", data=d, n_starts=2
    )
    assert (abs(fit.params - [1.5, 2, 4, 10, -0.7, 1]) < 4 * fit.bse).all()
    law = stats.weibull_min(fit.coef.loc["c"].to_numpy(), scale=fit.coef.loc["scale"].to_numpy())
    low, high = d[["low"]].to_numpy(), d[["high"]].to_numpy()
    joint = np.where(low == high, law.pdf(low.clip(0.1)), law.sf(low) - law.sf(high))
    joint = joint * fit.predict(which="weights")
    assert fit.llf == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(fit.predict(d[::-3], "posterior", which="weights"), fit.posterior[::-3])
    assert fit.models[2].params["c1.scale"] == pytest.approx(fit.params["c2.scale"], 1e-4)
    assert "weibull_min" in fit.summary().as_text()


@pytest.mark.parametrize("argument", ["data", "freq_weights", "known_labels"])
def test_censored_data_cannot_be_matched_to_rows(argument):
    d = lifetimes()
    model = Distribution(stats.CensoredData.interval_censored(d.low, d.high), stats.weibull_min)
    with pytest.raises(InputError, match="forgets the order"):
        em(model, **{argument: d if argument == "data" else np.ones(len(d))})


def test_common_scale_and_a_list_of_distributions():
    rng = np.random.default_rng(2)
    y = np.r_[np.zeros(100), rng.gamma(2, 1, 300), rng.lognormal(3, 0.2, 150)]
    models = [PointMass(0), Distribution(y, stats.gamma), Distribution(y, stats.lognorm)]
    fit = em(models, n_starts=2)
    truth = [2, 1, 0.2, np.exp(3), np.log(3), np.log(1.5)]
    assert (abs(fit.params - truth) < 4 * fit.bse).all()
    y = np.r_[rng.normal(0, 2, 200), rng.normal(7, 2, 100)]
    tied = em(Distribution(y, stats.norm), common=["scale"], n_starts=2)
    assert (abs(tied.params - [0, 7, 2, np.log(0.5)]) < 4 * tied.bse).all()
    assert tied.scale is None


@pytest.mark.parametrize("dist", [stats.norm, stats.gamma])
def test_a_heap_is_reported(dist):
    y = np.r_[np.full(60, 9.0), np.random.default_rng(3).gamma(5, 1, 150)]
    with pytest.warns(MixregWarning) as caught:
        fit = em(Distribution(y, dist), start=1 + (abs(y - 9) < 1))
    assert any("exactly" in str(one.message) for one in caught)
    assert fit.bse.filter(like="c2.").isna().all()


def test_a_narrow_class_has_the_right_errors():
    rng = np.random.default_rng(4)
    narrow = rng.logistic(5, 1e-4, 150)
    fit = em(Distribution(np.r_[rng.logistic(0, 1, 300), narrow], stats.logistic))
    assert fit.bse["c2.loc"] == pytest.approx(1e-4 * np.sqrt(3 / 150), 0.2)


def test_degrees_of_freedom_that_run_away():
    y = np.random.default_rng(5).uniform(size=200)
    with pytest.warns(DegenerateClassWarning, match="c1.df' runs to infinity"):
        fit = Distribution(y, stats.t).fit()
    assert fit.llf == pytest.approx(stats.norm.logpdf(y, y.mean(), y.std()).sum(), abs=1e-2)
    assert fit.bse["c1.loc"] == pytest.approx(y.std() / np.sqrt(200), 1e-2)


def test_degrees_of_freedom_come_back_from_infinity_in_one_step():
    """Every start begins there when the pooled rows have light tails, as two humps have."""
    y = stats.t.rvs(3, size=300, random_state=0)
    start = pd.Series({"c1.df": 1e9, "c1.loc": y.mean(), "c1.scale": y.std()})
    estimate = evaluated(Distribution(y, stats.t), start, latent=1)._record.estimate
    family, (parameter_map, theta) = estimate.mixture.family, estimate.classes[0]
    df, *rest = parameter_map.natural(
        family.update(theta[None, None], estimate.statistics.summary, estimate.mixture.ties)[0, 0]
    )
    assert df < 1000
    assert stats.t.logpdf(y, df, *rest).sum() > stats.t.logpdf(y, *start).sum() + 1


Y = np.array([0.0, 1.5, 2, 3, 4, 5, 6, 8])


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((Y, stats.norm(0, 1)), "without calling it"),
        ((Y, stats.binom), "whole number, which cannot be estimated"),
        ((Y, stats.poisson), "must be a whole number"),
        ((Y, stats.gamma), "between 0 and inf"),
        ((Y, stats.uniform), "nothing left to estimate"),
        ((Y, stats.truncnorm), "ends of the support"),
        ((Y, stats.laplace), "corner"),
        ((Y, stats.vonmises), "repeats"),
        ((Y, stats.gamma, {"shape": 1}), "Its parameters are 'a', 'loc'"),
        ((Y, stats.gamma, {"a": -1}), "not valid"),
        ((Y, stats.gamma, {"loc": None}), "one valid number"),
        ((np.r_[Y, np.nan], stats.norm), "missing"),
        ((np.c_[Y + 1, Y], stats.norm), "lower bound is above"),
        ((np.ones((5, 3)), stats.norm), "shape"),
        ((np.ones(9), stats.norm), "every row"),
    ],
)
def test_refusals(arguments, reason):
    with pytest.raises(MixregError, match=reason):
        Distribution(*arguments).fit()
