"""Margins against differences of `predict` and against statsmodels, and willingness to pay."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import IdentificationWarning, InputError, PointMass, UnsupportedModelError, em

# Many models here are wrong for the data on purpose, since only their arithmetic is tested.
pytestmark = pytest.mark.filterwarnings("ignore:Robust standard errors are up to")

FORMULA = "y ~ x + I(x**2) + x:g + g + np.log(w)"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.repeat(np.arange(200), 3))
    z = rng.normal(size=200)
    second = (rng.random(200) < expit(z - 0.7))[ids]
    x, w, t = rng.normal(size=600), rng.lognormal(size=600), rng.uniform(1, 3, 600)
    g = rng.choice(["a", "b", "c"], 600)
    eta = np.where(second, 2 - 0.3 * x, 0.4 * x - 0.1 * x**2) + 0.2 * (g == "b") + 0.1 * np.log(w)
    columns = {"id": ids, "z": z[ids], "x": x, "w": w, "t": t, "g": g, "copies": 1 + ids % 3}
    return pd.DataFrame(columns | {"y": rng.poisson(t * np.exp(eta + 0.1 * z[ids]))})


def poisson_mixture(frame, **options):
    model = smf.poisson(FORMULA + " + z", frame, exposure=frame.t)
    return em(model, concomitant="~ z", cluster_by="id", **{"n_starts": 1} | options)


@pytest.fixture(scope="module")
def fit(frame):
    return poisson_mixture(frame, freq_weights="copies")


def means(fit, rows, **given):
    parts = [fit.predict(rows, which="components", **given), fit.predict(rows, **given)]
    return np.column_stack(parts)


def slopes(fit, rows, name, **given):
    up, down = (means(fit, rows.assign(**{name: rows[name] + h}), **given) for h in (1e-6, -1e-6))
    return (up - down) / 2e-6


@pytest.mark.parametrize("name", ["x", "w", "z"])
def test_slopes_and_elasticities_are_those_of_predict(frame, engine, name):
    fit = poisson_mixture(frame, freq_weights="copies")
    rows = slopes(fit, frame, name, exposure="t")
    ratios = rows * frame[[name]].to_numpy() / means(fit, frame, exposure="t")
    for kind, values in [("dydx", rows), ("eyex", ratios)]:
        found = fit.margins(name, kind=kind).loc[name]
        assert list(found.index) == [1, 2, "overall"]
        assert_allclose(found.estimate, np.average(values, 0, frame.copies), rtol=1e-5)


def test_a_skewed_concomitant_takes_one_step_in_all_rows_of_a_unit(frame):
    rows = frame.assign(income=np.exp(3 * frame.z), works=1 * (frame.g == "b"))
    model = smf.poisson("y ~ x + works:np.log(income)", rows)
    fit = em(model, concomitant="~ income", cluster_by="id", n_starts=1)
    up, down = (means(fit, rows.assign(income=rows.income * h)) for h in (1 + 1e-5, 1 - 1e-5))
    expected = np.mean((up - down) / (2e-5 * rows[["income"]].to_numpy()), axis=0)
    assert_allclose(fit.margins("income").estimate, expected, rtol=1e-5)


def test_levels_and_settings_are_those_of_predict(fit, frame):
    def mean(**values):
        return np.average(means(fit, frame.assign(**values), exposure="t"), 0, frame.copies)

    table = fit.margins()
    assert set(table.index.levels[0]) == {"x", "w", "z", "g: b vs a", "g: c vs a"}
    assert_allclose(table.estimate["g: c vs a"], mean(g="c") - mean(g="a"))
    assert_allclose(fit.margins(kind="mean").estimate, mean())
    table = fit.margins("g", at={"z": [-1, 1], "w": 2}, kind="mean")
    assert_allclose(table.estimate[1, 2, "g = b"], mean(z=1, w=2, g="b"))
    expected = slopes(fit, frame.assign(x=0.0, g="b"), "x", exposure="t")
    found = fit.margins("x", at={"x": 0, "g": "b"}).estimate
    assert_allclose(found, np.average(expected, 0, frame.copies), rtol=1e-5)


def test_errors_follow_from_the_formula_of_a_zero_inflated_model(frame):
    zeros = frame.assign(y=frame.y * (np.random.default_rng(1).random(600) > expit(frame.x - 1)))
    fit = em([PointMass(0), smf.poisson("y ~ x", zeros)], concomitant="~ x", n_starts=1)

    def effect(p):
        rate, share = np.exp(p[0] + p[1] * zeros.x), expit(p[2] + p[3] * zeros.x)
        return np.mean(share * rate * (p[1] + (1 - share) * p[3]))

    p = fit.params.to_numpy()
    gradient = np.array([effect(p + h) - effect(p - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    table = fit.margins()[["estimate", "std_err"]]
    expected = [effect(p), np.sqrt(gradient @ fit.cov_params() @ gradient)]
    assert_allclose(table.loc["x", "overall"], expected, rtol=1e-5)
    assert_allclose(table.loc["x", 1], 0)


@pytest.mark.parametrize("api", ["formula", "array"])
def test_effects_pass_through_the_predictors_of_extra_zeros(frame, api):
    kept = np.random.default_rng(1).random(600) > expit(frame.z + frame.x - 1)
    rows, side = frame.assign(y=frame.y * kept), sm.add_constant(frame[["x", "z"]])
    if api == "formula":
        model = sm.ZeroInflatedPoisson.from_formula("y ~ x", rows, exog_infl=side)
    else:
        model = sm.ZeroInflatedPoisson(rows.y, side[["const", "x"]], exog_infl=side)
    fit = em(model, latent=1)
    count, inflate = fit.params.to_numpy()[:2], fit.params.to_numpy()[2:]
    zero = expit(side @ inflate)
    mean = np.exp(count[0] + count[1] * rows.x) * (1 - zero)
    expected = [np.mean(mean * (count[1] - zero * inflate[1])), np.mean(-mean * zero * inflate[2])]
    assert_allclose(fit.margins().estimate.xs(1, level="class"), expected, rtol=1e-6)


def test_one_class_agrees_with_statsmodels(frame):
    design = sm.add_constant(frame[["x", "w"]].to_numpy())
    probit = sm.Probit(1 * (frame.y > 2), design).fit(disp=0)
    multinomial = sm.MNLogit(np.digitize(frame.y, [2, 6]), design).fit(disp=0)
    for result, kind in [(probit, "dydx"), (probit, "eyex"), (multinomial, "dydx")]:
        theirs, ours = result.get_margeff(method=kind), em(result, latent=1).margins(kind=kind)
        ours = ours.xs("overall", level="class")
        assert_allclose(ours.estimate, theirs.margeff.ravel(), rtol=1e-4, atol=1e-7)
        assert_allclose(ours.std_err, theirs.margeff_se.ravel(), rtol=1e-4)


def test_splines_and_logs_have_slopes_at_the_ends_of_their_range(frame, engine):
    rows = frame.assign(w=frame.w**4)  # from 1e-7 to 1e4
    rows["y"] = rows.x**3 + np.log(rows.w) + 1e-3 * np.sin(rows.index)
    fit = em(smf.ols("y ~ bs(x, df=4) + np.log(w)", rows), latent=1)
    expected = [np.mean(3 * rows.x**2), np.mean(1 / rows.w)]
    found = fit.margins(["x", "w"]).estimate.xs(1, level="class")
    assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("term", ["I(x > 0.5)", "x + I(x >= 1)", "np.sqrt(x + 3)"])
def test_a_jump_is_not_reported_as_a_slope(frame, term):
    fit = em(smf.poisson(f"y ~ {term}", frame.assign(x=frame.x.round().clip(-3))), latent=1)
    with pytest.raises(InputError, match="no slope in 'x'"):
        fit.margins()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"variables": "t"}, "variables names 't'"),
        ({"variables": []}, "is empty"),
        ({"kind": "slope"}, "kind must be"),
        ({"variables": "g", "kind": "eyex"}, "no elasticity"),
        ({"variables": "x", "kind": "mean"}, "Give its values with at="),
        ({"variables": "g", "at": {"g": "a"}}, "cannot fix it"),
        ({"at": "median"}, "must be a dict"),
        ({"at": {"g": "d"}}, "Choose from 'a', 'b', 'c'"),
        ({"at": {"x": np.nan}}, "must be a value"),
        ({"at": {"w": -1}}, "undefined"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, words):
    with pytest.raises(InputError, match=words):
        fit.margins(**arguments)


@pytest.fixture(scope="module")
def choices():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"set": np.arange(2400) // 3, "id": np.arange(2400) // 24})
    rows = rows.assign(price=rng.uniform(1, 3, 2400), speed=rng.normal(size=2400), z=rows.id % 2)
    second = rng.random(100)[rows.id] < 0.2 + 0.3 * rows.z
    utility = np.where(second, -rows.price + 2 * rows.speed, -3 * rows.price - 0.5 * rows.speed)
    utility = pd.Series(utility + rng.gumbel(size=2400))
    rows["y"] = 1 * (utility == utility.groupby(rows.set).transform("max"))
    return rows.sample(frac=1, random_state=0)


def choice_mixture(rows, formula="y ~ 0 + price + speed", **options):
    model = ConditionalLogit.from_formula(formula, rows, groups=rows.set)
    return em(model, cluster_by="id", n_starts=1, **options)


def test_choice_effects_are_on_an_alternatives_own_probability(choices):
    fit = choice_mixture(choices, concomitant="~ z")
    p, slope = fit.predict(which="components"), fit.coef.loc["price"]
    own = p * (1 - p) * slope
    expected = [*own.mean(), (own * fit.predict(which="weights")).sum(axis=1).mean()]
    table = fit.margins()
    assert list(table.index.levels[0]) == ["price", "speed"]
    assert_allclose(table.estimate["price"], expected, rtol=1e-6)
    elasticities = ((1 - p) * slope).mul(choices.price, axis=0).mean()
    assert_allclose(fit.margins("price", kind="eyex").estimate[:2], elasticities, rtol=1e-6)
    with pytest.raises(InputError, match="same for all alternatives"):
        fit.margins("z")
    with pytest.raises(UnsupportedModelError, match="scenarios"):
        fit.margins(kind="mean")


def test_willingness_to_pay_is_a_ratio_with_its_error(choices):
    fit = choice_mixture(choices)
    table, ratios = fit.wtp("price").loc["speed"], -fit.coef.loc["speed"] / fit.coef.loc["price"]
    assert_allclose(table.estimate, [*ratios, ratios @ fit.priors])
    assert (abs(table.estimate[:2] - [-0.5 / 3, 2]) < 3 * table.std_err[:2]).all()
    names = ["c2.price", "c2.speed"]
    price, speed = fit.params[names]
    gradient = np.array([speed / price**2, -1 / price])
    variance = gradient @ fit.cov_params().loc[names, names] @ gradient
    assert_allclose(table.std_err[2], np.sqrt(variance), rtol=1e-5)
    with pytest.warns(IdentificationWarning, match="not clearly below zero in class 2"):
        fit.wtp("speed")


def test_willingness_to_pay_needs_choices_and_one_price_coefficient(fit, choices, engine):
    with pytest.raises(UnsupportedModelError, match="model of choices"):
        fit.wtp("x")
    interacted = choice_mixture(choices, "y ~ 0 + price + speed + price:z", latent=1)
    with pytest.raises(InputError, match="also enters 'price:z'"):
        interacted.wtp("price")
    with pytest.raises(InputError, match="Did you mean 'price'"):
        interacted.wtp("prize")


@pytest.fixture(scope="module")
def plain(frame):
    rows = frame.assign(d=1 * (frame.g == "b"))
    model = smf.poisson("y ~ x + w + d", rows)
    return em(model, latent=1), model.fit(disp=0)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("kind", ["dydx", "eyex", "eydx", "dyex"])
def test_every_kind_matches_statsmodels(plain, kind, at):
    fit, reference = plain
    dummy = kind.endswith("dx")
    table = fit.margins(kind=kind, at="mean" if at == "mean" else None, dummy=dummy)
    expected = reference.get_margeff(at, kind, dummy=dummy)
    table = table.xs("overall", level="class")
    assert list(table.index) == ["x", "w", "d: 1 vs 0" if dummy else "d"]
    assert table.columns.name.replace("/", "") == kind + (" at means" if at == "mean" else "")
    assert_allclose(table.estimate, expected.margeff, 1e-6)
    # statsmodels gives a dummy the error of its difference, also where the effect is in logs.
    count = 2 if kind == "eydx" else 3
    assert_allclose(table.std_err[:count], expected.margeff_se[:count], 1e-4)
    if kind == "eydx":
        assert table.std_err.iloc[2] == pytest.approx(reference.bse["d"], 1e-5)


def test_effects_within_groups(fit, frame):
    table = fit.margins("x", by="g")
    for name, rows in frame.groupby("g"):
        expected = np.average(slopes(fit, rows, "x", exposure="t"), axis=0, weights=rows.copies)
        assert_allclose(table.estimate[name, "x"], expected, 1e-6)
    at_means = fit.margins(kind="mean", by="g", at={"x": "mean"})
    rows = frame[frame.g == "c"]
    rows = rows.assign(x=np.average(rows.x, weights=rows.copies))
    expected = fit.get_prediction(rows, exposure="t").average(weights="copies")
    found = at_means.loc[("c", "mean", "overall"), ["estimate", "std_err"]]
    assert_allclose(found, expected.iloc[0, :2], 1e-6)


def test_effects_on_shares_count_each_unit_once(frame):
    rows = frame[(frame.id % 2 == 0) | ~frame.id.duplicated()]
    fit, z = poisson_mixture(rows), rows.groupby("id").z.first()

    def effects(p):
        share = expit(p["member2.Intercept"] + p["member2.z"] * z)
        return np.array([-1, 1]) * p["member2.z"] * (share * (1 - share)).mean()

    table, expected = fit.margins(which="shares"), fit.delta(effects)
    assert list(table.index) == [("z", 1), ("z", 2)]
    assert_allclose(table[["estimate", "std_err"]].T, [expected.effect, expected.sd], 1e-5)


def test_a_factor_that_stands_alone_in_a_list(frame):
    models = [smf.poisson(formula, frame) for formula in ("y ~ x", "y ~ C(g, Sum) + np.log(w)")]
    fit = em(models, cluster_by="id", n_starts=1)
    table = fit.margins("g", kind="mean", at={"w": 2.0})
    for level in "abc":
        expected = fit.get_prediction(frame.assign(g=level, w=2.0)).average()
        found = table.loc[(2.0, f"g = {level}", "overall"), ["estimate", "std_err"]]
        assert_allclose(found, expected.iloc[0, :2], 1e-8)
