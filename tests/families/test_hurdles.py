"""HurdleCountModel, and a point mass at zero beside truncated counts."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson

from mixreg import DegenerateClassWarning, InputError, PointMass, StandardErrorWarning, em


def positive_poisson(mean, rng):
    return stats.poisson.ppf(rng.uniform(np.exp(-mean), 1), mean)


def visits(n=1500):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 2, n), "z": rng.normal(size=n)})
    frame["years"], frame["heavy"] = rng.uniform(1, 2, n), rng.random(n) < 0.35
    rate = np.exp(np.where(frame.heavy, 2.8 - 0.3 * frame.x, 0.2 + 0.4 * frame.x))
    crosses = rng.random(n) > np.exp(-np.exp(-0.4 + 0.6 * frame.x))
    frame["y"] = positive_poisson(rate, rng) * crosses
    frame["k"] = positive_poisson(rate * frame.years, rng) * (rng.random(n) < expit(1 + frame.z))
    excess = 2 * np.exp(2 * frame.z + 1)
    frame["wide"] = (1 + rng.negative_binomial(2, 0.3, n)) * (rng.random(n) > (1 + excess) ** -0.5)
    return frame


D = visits()


def their_fit(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Its score of a truncated NB1 is not the gradient of its likelihood.
        return model.fit(disp=0, method="nm", maxiter=2000, xtol=1e-7, ftol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"dist": "negbin", "p": 1}, {"dist": "negbin", "zerodist": "negbin"}], ids=str
)
def test_one_class_is_statsmodels_fit(options):
    frame = D.head(600)
    theirs = their_fit(HurdleCountModel.from_formula("wide ~ z", frame, **options))
    ours = em(theirs, 1)
    named = theirs.params.index.str.replace("const", "Intercept").str.replace("x1", "z")
    names = "c1." + named  # statsmodels forgets those of the formula
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(ours.params[names], theirs.params, 1e-5)
    assert_allclose(ours.bse[names], theirs.bse, 1e-3)
    new, exog = frame.head(5), theirs.model.exog[:5]
    if "p" in options:  # statsmodels predicts as if the counts were NB2
        zero, line, alpha = np.split(theirs.params.to_numpy(), [2, 4])
        mean = np.exp(exog @ line)
        seen = stats.nbinom.sf(0, mean / alpha, 1 / (1 + alpha))
        assert_allclose(ours.predict(new), -np.expm1(-np.exp(exog @ zero)) * mean / seen, 1e-4)
        return
    for which in ("mean", "var"):
        expected = theirs.model.predict(theirs.params.to_numpy(), exog, which=which)
        assert_allclose(ours.predict(new, which=which), expected, 1e-4)


def test_a_fitted_model_of_arrays_keeps_the_names_of_its_columns():
    model = HurdleCountModel(D.y.to_numpy(), np.column_stack([np.ones(len(D)), D.x]))
    expected = ["c1.const", "c1.x1", "c1.zm_const", "c1.zm_x1"]
    assert list(em(model, 1).params.index) == list(em(their_fit(model), 1).params.index) == expected


def test_one_hurdle_before_two_classes_of_counts():
    fit = em(HurdleCountModel.from_formula("y ~ x", D), common="zm")
    truth = {"c1.Intercept": 0.2, "c1.x": 0.4, "c2.Intercept": 2.8, "c2.x": -0.3}
    truth |= {"common.zm_Intercept": -0.4, "common.zm_x": 0.6}
    assert (abs(fit.params - pd.Series(truth)) / fit.bse)[list(truth)].max() < 4
    # The likelihood is then the product of two that can be fitted apart.
    counts = em(TruncatedLFPoisson.from_formula("y ~ x", D))
    assert_allclose(fit.params[counts.params.index], counts.params, 1e-4)
    assert_allclose(fit.bse[counts.params.index], counts.bse, 1e-4)
    assert_allclose(fit.posterior[D.y == 0], np.tile(fit.priors, ((D.y == 0).sum(), 1)))


def test_a_point_mass_beside_truncated_counts_is_a_logit_hurdle():
    truncated = TruncatedLFPoisson.from_formula("k ~ x", D, exposure=D.years)
    with pytest.warns(StandardErrorWarning, match="Robust standard"):  # a class is missing
        fit = em([truncated, PointMass(0)], concomitant="~ z")
    counts, zeros = em(truncated, 1), smf.logit("I(1 * (k == 0)) ~ z", D).fit(disp=0)
    assert fit.nobs == len(D)
    assert fit.llf == pytest.approx(counts.llf + zeros.llf)
    assert_allclose(fit.params, [*counts.params, *zeros.params], 1e-5)
    assert_allclose(fit.bse, [*counts.bse, *zeros.bse], 1e-5)
    rate = np.exp(counts.params.iloc[0] + counts.params.iloc[1] * D.x) * D.years
    assert_allclose(fit.predict(), (1 - zeros.predict()) * rate / -np.expm1(-rate), 1e-5)


def test_a_logit_hurdle_before_two_classes_of_counts():
    truncated = TruncatedLFPoisson.from_formula("k ~ x", D, offset=np.log(D.years))
    options = {"concomitant": "~ z", "constraints": "member2.z = member3.z"}
    fit = em([PointMass(0), truncated], 3, **options)
    counts, crosses = em(truncated), smf.logit("I(1 * (k > 0)) ~ z", D).fit(disp=0)
    assert fit.llf == pytest.approx(counts.llf + crosses.llf)
    assert fit.params["member2.z"] == pytest.approx(crosses.params.z, 1e-4)
    assert fit.bse["member2.z"] == pytest.approx(crosses.bse.z, 1e-4)
    assert_allclose(np.sort(fit.coef.loc["x", [2, 3]]), [-0.3, 0.4], atol=0.1)
    assert (fit.simulate(rng=0).k == 0).mean() == pytest.approx((D.k == 0).mean(), abs=0.04)


def test_a_dispersion_of_the_zeros_that_runs_to_zero():
    # The probability of a zero falls even faster than that of a Poisson count.
    zero = np.exp(-np.exp(D.z + 0.2 * D.z * abs(D.z) + 0.3 * D.z.clip(0) ** 2))
    frame = D.assign(y=(1 + D.wide) * (np.random.default_rng(1).random(len(D)) > zero))
    with pytest.warns(DegenerateClassWarning, match="c1.zm_alpha' has run to zero"):
        fit = em(HurdleCountModel.from_formula("y ~ z", frame, zerodist="negbin"), 1)
    simpler = em(HurdleCountModel.from_formula("y ~ z", frame), 1)
    assert_allclose(fit.bse.drop("c1.zm_alpha"), simpler.bse, 1e-3)


def test_the_exposure_of_the_zeros_must_be_in_the_data():
    truncated = TruncatedLFPoisson.from_formula("k ~ x", D, exposure=2 * D.years)
    with pytest.raises(InputError, match="exposure of every row"):
        em([PointMass(0), truncated])


def test_a_hurdle_needs_zeros():
    with pytest.raises(InputError, match=r"no zeros.*TruncatedLF"):
        em(HurdleCountModel.from_formula("y ~ x", D.assign(y=D.y + 1)))
