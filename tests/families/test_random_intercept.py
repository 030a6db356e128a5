"""Random intercepts against lme4 and ordinal, a fine grid, and simulated truths."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mixreg import (
    DataWarning,
    DegenerateClassWarning,
    InputError,
    PointMass,
    RandomIntercept,
    UnsupportedModelError,
    em,
    load,
    select,
)

REFERENCE = Path(__file__).parents[1] / "reference"
PANEL = pd.read_csv(REFERENCE / "intercepts_sample.csv")
FROM_R = pd.read_csv(REFERENCE / "intercepts.csv", index_col=["model", "term"])
GRID = np.linspace(-9, 9, 1201)
LOG_PRIOR = -(GRID**2) / 2 - logsumexp(-(GRID**2) / 2)
FAMILIES = sm.families


def model_of(kind, response, frame=PANEL, **options):
    return kind.from_formula(f"{response} ~ x + treated", frame, **options)


MODELS = {
    "logit": lambda: model_of(sm.Logit, "yes"),
    "probit": lambda: model_of(sm.Probit, "yes"),
    "cloglog": lambda: model_of(sm.GLM, "yes", family=FAMILIES.Binomial(FAMILIES.links.CLogLog())),
    "sticky": lambda: model_of(sm.Logit, "sticky"),
    "trials": lambda: model_of(
        sm.GLM, "successes + I(trials - successes)", family=FAMILIES.Binomial()
    ),
    "poisson": lambda: model_of(sm.Poisson, "count", exposure=PANEL.time),
    "known alpha": lambda: model_of(sm.GLM, "spread", family=FAMILIES.NegativeBinomial(alpha=0.5)),
    "ordered logit": lambda: model_of(OrderedModel, "grade", distr="logit"),
    "ordered probit": lambda: model_of(OrderedModel, "grade"),
}


def one_class(name):
    return RandomIntercept(MODELS[name](), "id").fit()


def predictors(values, frame, k=1):
    """Return each row's predictor at each intercept of the grid."""
    line = values[f"c{k}.x"] * frame.x + values[f"c{k}.treated"] * frame.treated
    line += values.get(f"c{k}.Intercept", 0)
    return line.to_numpy()[:, None] + np.sqrt(values[f"c{k}.id Var"]) * GRID


def panel(n_groups, n_rows, seed=0):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(n_groups), n_rows)
    columns = {"x": rng.normal(size=len(ids)), "treated": rng.integers(2, size=n_groups)[ids]}
    return pd.DataFrame({"id": ids, "z": rng.normal(size=n_groups)[ids]} | columns), rng


@pytest.mark.parametrize("name", MODELS)
def test_one_class_is_the_fit_of_r(name):
    fit, expected = one_class(name), FROM_R.loc[name].drop("llf").add_prefix("c1.", axis=0)
    assert set(fit.params.index) == set(expected.index)
    assert fit.llf == pytest.approx(FROM_R.value[name, "llf"], abs=1e-7)
    assert abs((fit.params - expected.value) / fit.bse).max() < 2e-4
    assert_allclose(fit.bse[expected.index], expected.error, 2e-5)


def nb2(values, y, eta):
    return stats.nbinom.logpmf(y, 1 / values["c1.alpha"], expit(-eta - np.log(values["c1.alpha"])))


def inflated(values, y, eta):
    share = expit(values["c1.inflate_const"])
    return np.logaddexp(
        np.where(y == 0, np.log(share), -np.inf),
        np.log1p(-share) + stats.poisson.logpmf(y, np.exp(eta)),
    )


def truncated(values, y, eta):
    return stats.poisson.logpmf(y, np.exp(eta)) - np.log(-np.expm1(-np.exp(eta)))


def cauchit(values, y, eta):
    return stats.cauchy.logcdf((2 * y - 1) * eta)


@pytest.mark.parametrize(
    ("kind", "response", "law", "options"),
    [
        (sm.NegativeBinomial, "spread", nb2, {}),
        (sm.ZeroInflatedPoisson, "spread", inflated, {}),
        (sm.TruncatedLFPoisson, "spread", truncated, {}),
        (sm.GLM, "yes", cauchit, {"family": FAMILIES.Binomial(FAMILIES.links.Cauchy())}),
    ],
)
def test_other_laws_have_the_maximum_and_the_curvature_of_a_fine_grid(kind, response, law, options):
    frame = PANEL.query("id <= 40" + " and spread > 0" * (law is truncated))
    fit = RandomIntercept(model_of(kind, response, frame, **options), "id").fit()

    def llf(values):
        rows = law(values, frame[[response]].to_numpy(), predictors(values, frame))
        return logsumexp(pd.DataFrame(rows).groupby(frame.id.values).sum() + LOG_PRIOR, 1).sum()

    direction = np.random.default_rng(0).normal(size=len(fit.params))
    step = 0.002 * np.linalg.cholesky(fit.cov_params()) @ direction / np.linalg.norm(direction)
    down, level, up = (llf(fit.params + sign * step) for sign in (-1, 0, 1))
    assert fit.llf == pytest.approx(level, abs=1e-8)
    assert (up - down) / 0.004 == pytest.approx(0, abs=1e-4)
    assert (2 * level - up - down) / 0.002**2 == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("ordinal", [False, True])
def test_two_classes_are_recovered(ordinal):
    frame, rng = panel(200, 10)
    second = frame.id % 5 < 2
    eta = np.where(second, -1.2 * frame.x + frame.treated + 0.8 * frame.z, 1.5 * frame.x + frame.z)
    frame["y"] = np.digitize(eta + rng.logistic(size=len(frame)), [-1, 1] if ordinal else [0])
    model = (
        model_of(OrderedModel, "y", frame, distr="logit")
        if ordinal
        else model_of(sm.Logit, "y", frame)
    )
    fit = em(RandomIntercept(model, "id"), n_starts=3)
    shared = {"0/1": -1, "1/2": 1} if ordinal else {"Intercept": 0}
    truth = {f"c{k}.{name}": value for k in (1, 2) for name, value in shared.items()}
    truth |= {"c1.x": 1.5, "c1.treated": 0, "c1.id Var": 1, "member2.Intercept": np.log(2 / 3)}
    truth |= {"c2.x": -1.2, "c2.treated": 1, "c2.id Var": 0.64}
    assert (abs((fit.params - pd.Series(truth)) / fit.bse) < 4).all()


def test_select_finds_two_classes_with_a_common_variance():
    frame, rng = panel(60, 6)
    frame["y"] = rng.poisson(np.exp(1 + np.where(frame.id % 2, 0.6, -0.6) * frame.x + frame.z / 2))
    model = RandomIntercept(smf.poisson("y ~ x", frame), "id")
    fit = select(model, [1, 2], common=["cov_re"], n_starts=2).best
    assert len(fit.priors) == 2
    assert abs(fit.params["common.id Var"] - 0.25) < 4 * fit.bse["common.id Var"]
    assert fit.covariances[2].loc["id", "id"] == fit.params["common.id Var"]


def test_a_variance_of_zero_leaves_the_fit_without_intercepts():
    frame, rng = panel(50, 4)
    frame["y"] = rng.binomial(6, expit(frame.x / 3))  # less dispersed than Poisson counts
    plain = model_of(sm.Poisson, "y", frame).fit(disp=False)
    with pytest.warns(DegenerateClassWarning, match="'id' has a variance of zero"):
        fit = RandomIntercept(plain, "id").fit()
    assert fit.converged
    assert fit.params["c1.id Var"] < 1e-10
    assert np.isnan(fit.bse["c1.id Var"])
    assert fit.llf == pytest.approx(plain.llf, abs=1e-8)
    assert_allclose([fit.params[:3], fit.bse[:3]], [plain.params, plain.bse], atol=1e-6)


def test_a_start_at_a_variance_of_zero_leaves_it():
    best = one_class("logit")
    start = best.params.where(best.params.index != "c1.id Var", 1e-30)
    assert best.update(start=start).llf == pytest.approx(FROM_R.value["logit", "llf"], abs=1e-7)


def test_groups_that_never_change_their_answer_have_an_infinite_variance():
    frame = panel(30, 3)[0].assign(y=lambda f: 1 * (f.z > 0))
    with pytest.warns(DegenerateClassWarning, match="'c1.id Var' would run to infinity"):
        fit = RandomIntercept(smf.logit("y ~ 1", frame), "id").fit()
    assert np.isnan(fit.bse["c1.id Var"])
    assert fit.predict()[0] == pytest.approx(frame.y.mean(), abs=0.01)


def test_a_class_of_zeros_takes_whole_groups():
    frame = PANEL.assign(y=PANEL["count"] * (PANEL.id % 3 > 0))
    fit = em([PointMass(0), RandomIntercept(model_of(sm.Poisson, "y", frame), "id")], n_starts=1)
    rows = stats.poisson.logpmf(frame[["y"]].to_numpy(), np.exp(predictors(fit.params, frame, 2)))
    groups = np.exp(logsumexp(pd.DataFrame(rows).groupby(frame.id).sum() + LOG_PRIOR, axis=1))
    zeros = frame.groupby("id").y.max() == 0
    assert fit.llf == pytest.approx(np.log(fit.priors[1] * zeros + fit.priors[2] * groups).sum())
    assert fit.priors[1] == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize("prob", ["prior", "history"])
def test_counts_are_predicted_for_the_population_or_given_the_group(prob):
    fit, old = one_class("poisson"), PANEL[PANEL.id == 3]
    new = pd.DataFrame({"id": [3, 3, 999], "x": [0.5, 6, 0.5], "treated": 1, "time": 2, "count": 4})
    earlier = stats.poisson.logpmf(
        old[["count"]].to_numpy(), np.exp(predictors(fit.params, old)) * old[["time"]].to_numpy()
    )
    weights = LOG_PRIOR + np.outer((new.id == 3) & (prob == "history"), earlier.sum(axis=0))
    weights = np.exp(weights - logsumexp(weights, axis=1, keepdims=True))
    rates = 2 * np.exp(predictors(fit.params, new))
    given = {"exposure": "time"} | ({"groups": "id"} if prob == "history" else {})

    def check(expected, **request):
        found = np.ravel(fit.predict(new, prob, **given, **request))
        assert_allclose(found, (weights * expected).sum(axis=1), 1e-8, 1e-14)
        return found[:, None]

    mean = check(rates)
    check(rates + (rates - mean) ** 2, which="var")
    for y in (0, 60):
        check(stats.poisson.pmf(y, rates), which="prob", values=y)
        check(stats.poisson.cdf(y, rates), which="cdf", values=y)
        check(stats.poisson.sf(y, rates), which="sf", values=y)
    masses = stats.poisson.pmf(4, rates)
    expected = np.log([weights[0] @ (masses[0] * masses[1]), weights[2] @ masses[2]])
    assert_allclose(fit.loglike(new, prob=prob, exposure="time", groups="id"), expected, 1e-9)


def test_a_probit_averaged_over_the_intercepts_is_a_flatter_probit():
    fit = one_class("probit")
    flattening = np.sqrt(1 + fit.params["c1.id Var"])
    index = fit.predict(which="linear")[1] / flattening
    assert_allclose(fit.predict(), stats.norm.cdf(index), 1e-10)
    slope = stats.norm.pdf(index).mean() * fit.params["c1.x"] / flattening
    assert fit.margins().loc[("x", "overall"), "estimate"] == pytest.approx(slope, 1e-6)


def test_ordered_answers_are_predicted_simulated_and_saved(tmp_path):
    one_class("ordered probit").save(tmp_path / "fit.mixreg")
    fit, new = load(tmp_path / "fit.mixreg"), PANEL.head(5)
    cuts = fit.params[["c1.0/1", "c1.1/2", "c1.2/3"]].to_numpy()
    line = new[["x", "treated"]].to_numpy() @ fit.params[["c1.x", "c1.treated"]].to_numpy()
    expected = stats.norm.cdf(cuts, line[:, None], np.sqrt(1 + fit.params["c1.id Var"]))
    assert_allclose(fit.predict(new, which="cdf", values=[0, 1, 2]), expected, 1e-10)
    assert_allclose(fit.predict(new).cumsum(axis=1).iloc[:, :3], expected, 1e-10)
    drawn = PANEL.assign(grade=fit.simulate(rng=0).grade)
    again = fit.update(drawn, groups="id")
    assert (abs(again.params - fit.params) < 4 * again.bse).all()


def test_binomial_counts_are_predicted_as_shares_of_their_trials():
    fit, new = one_class("trials"), PANEL.head(4)
    assert_allclose(fit.resid + fit.fittedvalues, PANEL.successes / PANEL.trials, atol=1e-12)
    shares, weights = expit(predictors(fit.params, new)), np.exp(LOG_PRIOR)
    squares = (shares * (1 - shares) / new[["trials"]].to_numpy() + shares**2) @ weights
    assert_allclose(fit.predict(new, which="var"), squares - (shares @ weights) ** 2, 1e-9)


def test_groups_may_be_text_in_any_order():
    frame = PANEL.sample(frac=1, random_state=0)
    model = sm.Logit(frame.yes.to_numpy(), sm.add_constant(frame[["x", "treated"]].to_numpy()))
    fit = RandomIntercept(model, [f"clinic {i}" for i in frame.id]).fit()
    assert fit.params["c1.Group Var"] == pytest.approx(FROM_R.value["logit", "id Var"], 1e-5)
    assert fit.models[1].llf == pytest.approx(fit.llf)


def test_one_count_in_each_group_is_poisson_lognormal():
    frame, rng = panel(300, 1)
    frame["y"] = rng.poisson(np.exp(2 + 0.8 * frame.z))
    fit = RandomIntercept(smf.poisson("y ~ 1", frame), "id").fit()
    assert abs(fit.params["c1.id Var"] - 0.64) < 4 * fit.bse["c1.id Var"] < 0.4


def test_answers_that_are_sorted_as_text_are_noticed():
    grades = pd.Categorical(PANEL.grade.map({0: "1", 1: "2", 2: "10", 3: "20"}), ordered=True)
    with pytest.warns(DataWarning, match="grade"):
        RandomIntercept(model_of(OrderedModel, "grade", PANEL.assign(grade=grades)), "id").fit()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_refusals():
    logit, identity = MODELS["logit"](), FAMILIES.Poisson(FAMILIES.links.Identity())
    weighted = model_of(sm.GLM, "count", family=FAMILIES.Poisson(), freq_weights=PANEL.trials)
    for model, message in [
        (model_of(sm.OLS, "count"), "use MixedLM"),
        (model_of(sm.MNLogit, "grade"), "not MNLogit"),
        (model_of(sm.GeneralizedPoisson, "count"), "negative binomial"),
        (model_of(sm.GLM, "count", family=identity), "log link"),
        (weighted, "freq_weights= to em"),
        ([logit, logit], "one model"),
        (RandomIntercept(logit, "id"), "random intercept"),
    ]:
        with pytest.raises(UnsupportedModelError, match=message):
            RandomIntercept(model, "id")
    for groups, message in [
        (None, "column name"),
        ("clinic", "Pass the groups themselves"),
        ([1, 2], "2 rows"),
        (PANEL.index, "Every group has one row"),
        (PANEL.id * 0, "in one group"),
        (PANEL.id.where(PANEL.id > 1), "groups is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            RandomIntercept(logit, groups).fit()
    fit = one_class("logit")
    for method in (fit.simulate, fit.update, fit.loglike, partial(fit.predict, prob="posterior")):
        with pytest.raises(InputError, match="Pass groups="):
            method(PANEL)
