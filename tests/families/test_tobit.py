"""Tobit and LogNormal, against R, SciPy and statsmodels, and the classes that share an atom."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from censored_data import FROM_R, SAMPLE, assert_as_in_r
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, Model
from user_models import quietly

from mixreg import (
    InputError,
    LogNormal,
    PointMass,
    Tobit,
    UnsupportedModelError,
    em,
    lr_test,
    register_model,
)
from mixreg.mixture.degeneracy import Referee

FORMULA = "latent ~ x + g"


@pytest.mark.parametrize(
    ("name", "right"),
    [("left", None), ("both", 1500), ("by_row", "cap"), ("by_row", SAMPLE.cap * 1)],
)
def test_one_class_equals_r(name, right):
    fit = Tobit(FORMULA, SAMPLE, left=0, right=right).fit()
    estimates, errors = fit.params.to_numpy(copy=True), fit.bse.to_numpy(copy=True)
    estimates[-1] **= 0.5  # R gives the standard deviation
    errors[-1] /= 2 * estimates[-1]
    assert_as_in_r(fit, name, estimates, errors)
    assert f"{(SAMPLE.latent <= 0).sum()} rows on the left" in str(fit.summary())


def test_predictions_follow_each_rows_limits():
    fit = Tobit("latent ~ x", SAMPLE, left=0, right="cap").fit()
    new = pd.DataFrame({"x": [-9.0, 0.0, 1.0, 1.0], "cap": [np.inf, 300, 1200, np.inf]})
    latent = fit.params["c1.Intercept"] + fit.params["c1.x"] * new.x
    assert_allclose(fit.predict(new, which="latent"), latent)
    for j, cap in enumerate(new.cap):
        law, row = stats.norm(latent[j], fit.scale[1] ** 0.5), new.iloc[[j]]
        top = min(cap, 20_000)
        mean, square = (
            law.expect(lambda y, p=p: y**p, lb=0, ub=top, epsabs=0) + top**p * law.sf(top)
            for p in (1, 2)
        )
        assert_allclose(fit.predict(row), mean, 1e-7)
        assert_allclose(fit.predict(row, which="var"), square - mean**2, 1e-7)
        found = fit.predict(row, which="prob", values=[-1, 0, 100, 300, 1500]).to_numpy()[0]
        at_300 = law.sf(300) if cap == 300 else law.pdf(300)
        assert_allclose(found, [0, law.cdf(0), law.pdf(100), at_300, law.pdf(1500) * (cap > 1500)])
        levels = [0.05, 0.5, 0.99]
        found = fit.predict(row, which="quantile", values=levels).to_numpy()[0]
        assert_allclose(found, law.ppf(levels).clip(0, cap), 1e-9)
    with pytest.raises(InputError, match="lack the column 'cap'"):
        fit.predict(new[["x"]])
    with pytest.raises(UnsupportedModelError, match="Tobit"):
        em(smf.ols("latent ~ x", SAMPLE), 1).predict(which="latent")


def test_limits_may_both_be_arrays():
    fit = Tobit(FORMULA, SAMPLE, left=np.zeros(200), right=SAMPLE.cap.to_numpy()).fit()
    assert fit.llf == pytest.approx(FROM_R.llf["by_row"].iloc[0])


@pytest.mark.parametrize("listed", [False, True])
def test_margins_at_the_means_keep_each_rows_limits(listed):
    model = Tobit("latent ~ x", SAMPLE, left=0, right="cap")
    fit = em([model] if listed else model, 1)
    a, b, variance = fit.params
    law = stats.norm(a + b * SAMPLE.x.mean(), variance**0.5)
    assert_allclose(fit.margins(at="mean").estimate, b * np.mean(law.cdf(SAMPLE.cap) - law.cdf(0)))


def hurdle_data():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 1500))
    takes_part = rng.random(1500) < 1 / (1 + np.exp(-1 - z))
    return pd.DataFrame({"x": x, "z": z, "y": takes_part * rng.normal(1 + x).clip(0)})


HURDLE = hurdle_data()


def test_a_zero_of_the_double_hurdle_comes_from_either_class():
    tobit = Tobit("y ~ x", HURDLE, left=0)
    fit = em([PointMass(0), tobit], concomitant="~ z")
    a, b, variance, c, d = fit.params
    law, share = stats.norm(a + b * HURDLE.x, variance**0.5), stats.logistic.cdf(c + d * HURDLE.z)
    zero = 1 - share + share * law.cdf(0)
    expected = np.where(HURDLE.y == 0, zero, share * law.pdf(HURDLE.y))
    assert fit.llf == pytest.approx(np.log(expected).sum())
    assert fit.llf > tobit.fit().llf
    assert (abs(fit.params - 1) < 4 * fit.bse).all()
    assert_allclose(fit.predict(which="prob", values=0)[0], zero)
    assert_allclose(fit.predict(which="latent"), share * law.mean())
    assert (fit.simulate(rng=0).y == 0).mean() == pytest.approx(zero.mean(), abs=0.04)


def test_beside_a_density_the_rows_at_a_limit_are_the_tobits():
    models = [smf.ols("y ~ 1", HURDLE), Tobit("y ~ x", HURDLE, left=0)]
    fit = em(models, start=1 + (HURDLE.y < 2), max_iter=0)
    assert (fit.posterior[2][HURDLE.y == 0] == 1).all()
    with pytest.raises(InputError, match="kinds of response"):
        lr_test(em(models[0], 1), fit)


def censored_at_zero(y, eta, sigma):
    law = stats.norm(eta, sigma)
    return np.where(y <= 0, law.logcdf(0), law.logpdf(y))


class Registered(Model):
    pass


class OwnTobit:
    discrete, spread = False, "sigma"

    def __init__(self, atoms):
        self.atoms, self.extras = atoms, {"sigma": (0, np.inf)}

    def start(self, y):
        return {"eta": y, "sigma": 1.0}

    log_density = staticmethod(censored_at_zero)


class GenericTobit(GenericLikelihoodModel):
    start_params = (1.0, 1.0, 1.0)

    def loglikeobs(self, params):
        return censored_at_zero(self.endog, self.exog @ params[:2], params[2])


@pytest.mark.parametrize("kind", [Registered, GenericTobit])
def test_a_users_likelihood_must_declare_its_atom(kind, monkeypatch):
    def fit(atoms):
        register_model(Registered, lambda model: OwnTobit(atoms))
        monkeypatch.setattr(GenericTobit, "atoms", atoms, raising=False)
        return em([PointMass(0), kind.from_formula("y ~ x", rows)], n_starts=1)

    rows = HURDLE[:300]
    with pytest.raises(InputError, match=r"atoms = \[0\]"):
        fit(None)
    assert fit([0]).llf == pytest.approx(em([PointMass(0), Tobit("y ~ x", rows, left=0)]).llf)


def test_a_class_of_censored_rows_and_two_exact_ones_is_spurious():
    rows = HURDLE[:300]
    two = rows.loc[[rows.x.idxmax(), rows.query("y > 0 and 0 < x < 1").y.idxmin()]]
    slope, intercept = np.polyfit(two.x, two.y, 1)
    start = {"c1.Intercept": 1.0, "c1.x": 1.0, "c1.scale": 1.0, "member2.Intercept": -1.0}
    start |= {"c2.Intercept": intercept, "c2.x": slope, "c2.scale": 1e-8}
    with quietly():
        estimate = em(
            Tobit("y ~ x", rows, left=0), start=pd.Series(start), max_iter=0
        )._record.estimate
        referee = Referee.of(estimate.mixture.family, estimate.data)
        assert estimate.statistics.size.min() > 20
        assert referee.spurious(estimate.params[None], estimate.statistics)[0]


def test_a_limit_in_single_precision_is_the_limit():
    rows = HURDLE.assign(y=HURDLE.y.clip(0.1))
    single = Tobit("y ~ x", rows.astype(np.float32), left=0.1).fit()
    assert_allclose(single.params, Tobit("y ~ x", rows, left=0.1).fit().params, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a limit"),
        ({"left": 1500, "right": 0}, "left is not below right in 200 rows"),
        ({"left": 1200, "right": "cap"}, r"1200 and 1000 in row \d+"),
        ({"left": 1e5}, "All 200 rows of 'latent' are censored"),
        ({"left": "cep"}, "Did you mean 'cap'"),
        ({"right": SAMPLE.cap.replace(np.inf, np.nan)}, "right is missing in .* Use inf"),
        ({"left": np.nan}, "left must be a number"),
        ({"left": 0, "formula": "g ~ x"}, "one numeric response"),
        ({"left": 0, "formula": "~ x"}, "must name a response"),
        ({"left": 0, "formula": "latent ~ xx"}, "The formula names the column 'xx'"),
        ({"left": 0, "formula": "latent ~ np.log(event)"}, "The term .* is infinite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Tobit(**{"formula": FORMULA, "data": SAMPLE} | arguments)


def test_lognormal_is_least_squares_on_the_scale_of_the_response():
    rows = SAMPLE.assign(x=SAMPLE.x.mask(SAMPLE.index < 3))
    fit, ols = LogNormal("time ~ x + g", rows).fit(), smf.ols("np.log(time) ~ x + g", rows).fit()
    assert_allclose(fit.coef[1][ols.params.index], ols.params)
    assert fit.llf == pytest.approx(ols.llf - ols.model.endog.sum())
    assert_allclose(fit.predict(), np.exp(ols.fittedvalues + ols.ssr / ols.nobs / 2))
    assert "Left out for missing values: 3 rows" in str(fit.summary())
    assert "Those of LogNormal do" in " ".join(str(em(ols, 1).summary()).split())
    assert "LogNormal do" not in " ".join(str(fit.summary()).split())


def test_zeros_beside_a_lognormal_need_a_point_mass():
    model = LogNormal("y ~ x", HURDLE)
    with pytest.raises(InputError, match=r"\[PointMass\(0\), model\]"):
        model.fit()
    fit = em([PointMass(0), model], cov_type="robust")
    assert fit.priors[1] == pytest.approx((HURDLE.y == 0).mean())
