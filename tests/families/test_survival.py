"""Survival, PHReg and the cured class, against R, SciPy and Cox's estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases.censored import piecewise_density
from censored_data import FROM_R, KAPLAN_MEIER, SAMPLE, assert_as_in_r
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats
from user_models import quietly

from mixreg import (
    DataWarning,
    Distribution,
    InputError,
    PointMass,
    Survival,
    UnsupportedModelError,
    compare,
    em,
)
from mixreg.families.survival.kaplan_meier import censoring_times

FORMULA = "time ~ x + g"
LAWS = {
    "exponential": lambda scale: stats.expon(scale=1),
    "weibull": lambda scale: stats.weibull_min(1 / scale),
    "lognormal": stats.lognorm,
    "loglogistic": lambda scale: stats.fisk(1 / scale),
}


@pytest.mark.parametrize("dist", LAWS)
def test_one_class_equals_survreg(dist):
    assert_as_in_r(Survival(FORMULA, SAMPLE, "event", dist).fit(), dist)


def test_piecewise_hazards_equal_a_poisson_regression_on_split_times():
    fit = Survival(FORMULA, SAMPLE, SAMPLE.event == 1, "piecewise", cuts=[1, 2.5]).fit()
    ratios = fit.params.where(fit.params.index.str.contains("baseline"))
    assert_as_in_r(fit, "piecewise", np.log(ratios).fillna(fit.params), fit.bse / ratios.fillna(1))


@pytest.mark.parametrize("dist", LAWS)
def test_two_classes_are_recovered_and_predicted(dist):
    rng, truth = np.random.default_rng(0), np.array([[0.0, 0.5, 0.4], [3.0, -0.5, 0.3]])
    x, (a, b, scale) = rng.normal(size=800), truth[1 * (rng.random(800) < 0.35)].T
    lives, ends = np.exp(a + b * x) * LAWS[dist](scale).rvs(800, rng), rng.uniform(0, 80, 800)
    rows = pd.DataFrame({"x": x, "y": np.minimum(lives, ends), "event": lives <= ends})
    fit = em(Survival("y ~ x", rows, "event", dist), 2, n_starts=3)
    expected = [*truth[:, : 2 + (dist != "exponential")].ravel(), np.log(0.35 / 0.65)]
    assert (abs(fit.params - expected) < 4 * fit.bse).all()

    scales = np.ones(2) if fit.scale is None else fit.scale.to_numpy()
    law, factors, new = LAWS[dist](scales), np.exp(fit.coef.sum().to_numpy()), {"x": [1.0]}
    shares, mean = fit.priors.to_numpy(), fit.priors @ (factors * law.mean())
    assert_allclose(fit.predict(new), mean)
    assert_allclose(fit.predict(new, which="var"), shares @ (factors**2 * law.moment(2)) - mean**2)
    survival, density = law.sf(2 / factors), law.pdf(2 / factors) / factors
    assert_allclose(fit.predict(new, which="prob", values=2), shares @ density)
    assert_allclose(fit.survival(2, new).estimate, [*survival, shares @ survival])
    hazards = [*(density / survival), shares @ density / (shares @ survival)]
    assert_allclose(fit.survival(2, new, which="hazard").estimate, hazards)
    *own, overall = fit.survival(0.3, new, which="quantile").estimate
    assert_allclose(own, factors * law.ppf(0.3))
    assert shares @ law.cdf(overall / factors) == pytest.approx(0.3)
    drawn = fit.simulate(pd.DataFrame({"x": np.ones(2000)}), rng=0)
    assert stats.kstest(drawn.y, lambda t: law.cdf(t[:, None] / factors) @ shares).pvalue > 1e-3


def test_hazards_hold_where_the_survival_underflows():
    fit, times = Survival("time ~ x", SAMPLE, "event").fit(), np.array([2, 1e4, 1e14])

    def of_the_longest_lived(params):
        a, b, scale = params
        cumulative = (times[1:] / np.exp(a + b * 2)) ** (1 / scale)
        return [*(cumulative / scale / times[1:]), *(cumulative + np.log(2))]

    found = pd.concat(
        fit.survival(times, {"x": [0.0, 2.0]}, which=which).loc["overall"].iloc[1:]
        for which in ("hazard", "cumulative_hazard")
    )
    expected = fit.delta(of_the_longest_lived)
    assert_allclose(found.estimate, expected.effect)
    assert_allclose(found.std_err, expected.sd, 1e-4)


def test_the_distribution_of_piecewise_hazards():
    fit = Survival("time ~ x", SAMPLE, "event", "piecewise", cuts=[1, 2.5]).fit()
    values, new = fit.params.rename(lambda name: name[3:]), {"x": [0.5]}

    def survival(t):
        row = pd.DataFrame(new | {"y": t, "event": 0})
        return np.exp(piecewise_density(row, values, [1, 2.5])[0])

    mean, half_square = (
        integrate.quad(lambda t, p=p: t**p * survival(t), 0, 100, points=[1, 2.5])[0]
        for p in (0, 1)
    )
    assert_allclose(fit.predict(new), mean)
    assert_allclose(fit.predict(new, which="var"), 2 * half_square - mean**2)
    found = fit.survival([0, 1, 3], new, which="cumulative_hazard").estimate["overall"]
    assert_allclose(np.exp(-found), [1, survival(1), survival(3)])
    found = fit.survival([1, 3], new, which="hazard").estimate["overall"]
    assert_allclose(found, [2 * np.log(survival(t - 0.5) / survival(t)) for t in (1, 3)])


def cure_data():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=500), rng.integers(2, size=500)
    lives = np.exp(0.5 * x) * rng.weibull(2, 500)
    lives[rng.random(500) > 1 / (1 + np.exp(z - 1))] = np.inf
    ends = rng.uniform(0.5, 8, 500)
    return pd.DataFrame({"x": x, "z": z, "y": np.minimum(lives, ends), "event": lives <= ends})


CURE = cure_data()


@pytest.fixture(scope="module")
def cure():
    return em([PointMass(np.inf), Survival("y ~ x", CURE, "event")], concomitant="~ z")


def uncured(params, rows=CURE):
    a, b, scale, c, d = params
    law = stats.weibull_min(1 / scale, scale=np.exp(a + b * rows.x))
    return stats.logistic.cdf(c + d * rows.z), law


def test_the_cure_model(cure):
    share, law = uncured(cure.params)
    terms = np.where(CURE.event, share * law.pdf(CURE.y), 1 - share * law.cdf(CURE.y))
    assert_allclose(cure.loglike(), np.log(terms))
    assert cure.llf == pytest.approx(np.log(terms).sum())
    assert (abs(cure.params - [0, 0.5, 0.5, 1, -1]) < 4 * cure.bse).all()
    assert_allclose(cure.predict(CURE, "posterior", which="weights"), cure.posterior)
    quantiles = cure.predict(which="quantile", values=[0.2, 0.9])
    assert_allclose(quantiles[0.2], law.ppf(0.2 / share))
    assert np.isinf(quantiles[0.9]).all()
    assert np.isinf(cure.predict()).all()
    assert pickle.loads(pickle.dumps(cure)).llf == cure.llf


def test_margins_of_an_infinite_mean_say_what_to_use(cure):
    with pytest.warns(DataWarning, match="mean of class 1 is infinite.*which='shares'"):
        found = cure.margins("x").loc["x"]
    assert found.loc[[1, "overall"]].isna().all(axis=None)
    share, law = uncured(cure.params)
    assert found.estimate[2] == pytest.approx(cure.params["c2.x"] * law.mean().mean())
    found = cure.margins("z", which="shares").estimate["z", 2]
    assert found == pytest.approx(cure.params["member2.z"] * np.mean(share * (1 - share)))


def test_an_infinite_mean_has_no_standard_error(cure):
    predicted = cure.get_prediction(CURE[:1])
    for table in (
        cure.margins(kind="mean"),
        predicted.summary_frame(which="components"),
        predicted.average(which="components").drop(columns="rows"),
    ):
        assert table.iloc[0, 0] == np.inf
        assert table.iloc[0, 1:].isna().all()
        assert table.iloc[1].notna().all()


def test_a_heading_does_not_repeat_the_name_of_its_class(cure):
    for name, end in (("Cured", ""), ("Well", ": cured")):
        text = str(cure.relabel(names=[name, "Ill"]).summary())
        assert f"Class 1 ({name}), share {cure.priors[1]:.3f}{end}\n" in text


def test_curves_have_the_names_of_their_classes(cure):
    found = cure.relabel(names=["Cured", "Ill"]).survival(1).index.unique("class")
    assert list(found) == ["Cured", "Ill", "overall"]


def test_errors_of_curves_equal_those_of_the_delta_method(cure):
    def curves(params):
        share, law = uncured(params, CURE[CURE.z == 1])
        return [np.average(law.sf(1.5), weights=share), np.mean(1 - share * law.cdf(1.5))]

    found, expected = cure.survival([1.5], by="z").loc[1], cure.delta(curves)
    assert_allclose(found.iloc[0], [1, 0, 1, 1], atol=1e-12)
    assert_allclose(found.estimate[1:], expected.effect)
    assert_allclose(found.std_err[1:], expected.sd, 1e-5)

    def quantiles(params):
        share, law = uncured(params, CURE[:1])
        return [*law.ppf(0.25), *law.ppf(0.25 / share)]

    found, expected = cure.survival(0.25, CURE[:1], which="quantile"), cure.delta(quantiles)
    assert_allclose(found.estimate, [np.inf, *expected.effect])
    assert_allclose(found.std_err, [np.nan, *expected.sd], 1e-5)


def test_a_cured_class_beside_a_censored_distribution():
    bounds = np.column_stack([CURE.y, CURE.y.where(CURE.event, np.inf)])
    fit = em([PointMass(np.inf), Distribution(bounds, stats.weibull_min)])
    same = em([PointMass(np.inf), Survival("y ~ 1", CURE, "event")])
    assert fit.llf == pytest.approx(same.llf)
    assert_allclose(fit.survival([1, 3]), same.survival([1, 3]), 1e-4, 1e-12)
    with pytest.raises(InputError, match="no row is censored on the right"):
        em([PointMass(np.inf), Survival("y ~ 1", CURE[CURE.event], "event")])


def test_draws_are_censored_like_the_data(cure):
    drawn = cure.simulate(rng=0)
    assert not drawn.event[drawn["class"] == 1].any()
    assert (drawn.y <= CURE.y)[~CURE.event].all()
    again = cure.update(CURE.assign(y=drawn.y, event=drawn.event), start=cure)
    assert (abs(again.params - cure.params) < 4 * cure.bse).all()

    rng = np.random.default_rng(0)
    lives, ends = rng.exponential(2, 4000), rng.uniform(0, 3, 4000)
    times = censoring_times(np.minimum(lives, ends), lives <= ends, np.ones(4000), None, rng)
    assert stats.kstest(times, stats.uniform(0, 3).cdf).pvalue > 1e-3


def test_the_plot_shows_the_curve_of_kaplan_and_meier(cure):
    fit, expected = Survival("time ~ x", SAMPLE, "event").fit(), pd.read_csv(KAPLAN_MEIER)
    fitted, steps = fit.plot("survival", Figure().subplots()).lines[:2]
    x, y = steps.get_xydata().T
    assert_allclose(y[np.searchsorted(x, expected.time, "right") - 1], expected.plain)
    x, y = fitted.get_xydata().T
    assert_allclose(y, fit.predict(which="sf", values=list(x)).mean())
    for options, labels in [
        ({}, ["Overall", "Kaplan-Meier"]),
        ({"groups": "z"}, ["z = 0", "z = 1"]),
    ]:
        legend = cure.plot("survival", Figure().subplots(), **options).get_legend()
        assert set(labels) < {text.get_text() for text in legend.get_texts()}


def test_phreg_is_within_half_an_error_of_cox():
    rows = SAMPLE.assign(w=0.1 * SAMPLE.cap.clip(upper=2000) / 1000)
    cox = sm.PHReg.from_formula(FORMULA, rows, status="event").fit()
    fit, expected = em(cox, 1), FROM_R.loc["cox"]
    names = ["c1.x", "c1.g[T.b]", "c1.g[T.c]"]
    assert (abs(fit.params[names] - expected.estimate.values) < 0.5 * expected.error.values).all()
    assert_allclose(fit.bse[names], expected.error, 0.05)
    assert "not Cox's partial likelihood" in " ".join(str(fit.summary()).split())
    assert fit.llf == pytest.approx(Survival(FORMULA, rows, "event", "piecewise").fit().llf)
    assert_allclose(fit.loglike(rows), fit.loglike())
    assert f"{cox.llf:.1f}" not in str(compare([cox, fit]))

    model = sm.PHReg(rows.time, rows[["x"]], status=rows.event, offset=0.2 * rows.x)
    fit = em(model.fit(groups=rows.index // 2), 1)
    plain = Survival("time ~ x", rows, "event", "piecewise").fit()
    assert fit.params["c1.x"] + 0.2 == pytest.approx(plain.params["c1.x"])
    assert fit.cov_type == "robust"
    assert_allclose(fit.predict(rows, offset=0.2 * rows.x), plain.predict())


@pytest.mark.parametrize("shape", [0.5, 4])
def test_phreg_stays_near_cox_where_the_hazard_is_steep(shape):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    cox = sm.PHReg(rng.weibull(shape, 1000) * np.exp(-0.7 * x[:, 0] / shape), x).fit()
    assert abs(em(cox, 1).params.iloc[1] - cox.params) < 0.5 * cox.bse


def test_phreg_says_that_it_lacks_efrons_treatment_of_ties():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    years = np.ceil(2 * rng.exponential(np.exp(-0.7 * x[:, 0])))
    breslow, efron = (sm.PHReg(years, x, ties=ties).fit() for ties in ("breslow", "efron"))
    with pytest.warns(DataWarning, match="Many events are tied"):
        tied = em(efron, 1)
    assert abs(tied.params.iloc[1] - breslow.params) < 0.5 * breslow.bse
    spread = em(sm.PHReg(years - rng.random(1000), x, ties="efron"), 1)
    assert abs(spread.params.iloc[1] - efron.params) < 0.5 * efron.bse


def test_the_levels_of_a_factor_can_stand_for_the_intercept_of_a_hazard():
    fits = [Survival(f"time ~ {j} + g", SAMPLE, "event", "piecewise").fit() for j in (0, 1)]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def test_classes_can_share_the_shape_of_their_baseline():
    rng = np.random.default_rng(0)
    ids = np.arange(1200) // 4
    x, is_frail = rng.normal(size=1200), (rng.random(300) < 0.4)[ids]
    target = rng.exponential(size=1200) / np.exp(np.where(is_frail, 1 - x, 0.5 * x - 1))
    rows = pd.DataFrame({"x": x, "y": np.interp(target, [0, 1, 3001], [0, 1, 1001]), "id": ids})
    model = Survival("y ~ x", rows, np.ones(1200), "piecewise", cuts=[1])
    fit = em(model, 2, cluster_by="id", common="baseline", n_starts=3)
    truth = {"c1.Intercept": -1, "c1.x": 0.5, "c2.Intercept": 1, "c2.x": -1, "common.baseline_2": 3}
    assert (abs(fit.params - pd.Series(truth)).dropna() < 4 * fit.bse[sorted(truth)]).all()


def test_a_list_shares_a_baseline_only_between_the_same_cuts():
    def listed(cuts, common="baseline"):
        first = Survival("y ~ x", CURE, "event", "piecewise", cuts=[0.5, 1])
        second = Survival("y ~ 1", CURE, "event", "piecewise", cuts=cuts)
        with quietly():
            return em([PointMass(np.inf), first, second], common=common, n_starts=1, max_iter=0)

    for cuts in ([0.5, 1.5], [0.5], [0.5, 1, 1.5]):
        with pytest.raises(InputError, match=r"different cuts.*the same times"):
            listed(cuts)
    assert {"common.baseline_2", "common.baseline_3"} <= set(listed([0.5, 1]).params.index)
    assert "common.Intercept" in listed([0.5], "Intercept").params


def survival(rows=SAMPLE, **arguments):
    return lambda: Survival(**{"formula": FORMULA, "data": rows, "event": "event"} | arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (survival(SAMPLE.assign(time=SAMPLE.time.mask(SAMPLE.index == 7, 0))), "0 in row 7"),
        (survival(SAMPLE.assign(event=SAMPLE.event + 1)), r"data\['event'\] == 2"),
        (survival(event="g"), "must be numeric"),
        (survival(event=np.zeros(200)), "All 200 rows are censored"),
        (survival(event="evnt"), "Did you mean 'event'"),
        (survival(dist="gompertz"), "dist"),
        (survival(cuts=3), "goes with dist='piecewise'"),
        (survival(dist="piecewise", cuts=[2, 1]), "rising times"),
        (survival(dist="piecewise", cuts=[1, 50]), "No event occurs after 50"),
        (survival(dist="piecewise", formula="time ~ 0 + x"), "Remove the 0"),
        (survival(formula="Surv(time, event) ~ x"), "the time alone"),
        (survival(formula="time + event ~ x"), "one numeric response"),
        (lambda: Distribution(SAMPLE[["time", "event"]], stats.expon), "like the status"),
        (lambda: Distribution(SAMPLE[["event", "time"]], stats.expon), "like the status"),
        (lambda: Distribution([[1, np.inf], [2, np.inf]], stats.expon), "All 2 rows are censored"),
        (lambda: survival()().fit().survival(-1), "times of zero or more"),
        (lambda: survival()().fit().survival(2, which="quantile"), "between 0 and 1"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_curves_need_times():
    with pytest.raises(UnsupportedModelError, match="times to an event"):
        em(sm.OLS(SAMPLE.time, SAMPLE.x), 1).survival(1)
