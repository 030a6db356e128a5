"""GNM, against R's nls and gnm (tests/reference/nonlinear.R), statsmodels and SciPy."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.tools.numdiff import approx_hess

from mixreg import GNM, IdentificationWarning, InputError, PointMass, em

R = json.loads((Path(__file__).parents[1] / "reference" / "nonlinear.json").read_text())
MARGINS = {"r": "~ origin", "c": "~ destination"}
SCORES = {"u": "~ origin", "v": "~ destination"}
MODELS = {
    "michaelis_menten": ("rate ~ top * conc / (half + conc)", None, {"top": "~ state"}),
    "logistic": ("density ~ top / (1 + exp((mid - log(conc)) / width))",),
    "census": ("people ~ top / (1 + exp((mid - year) / width))",),
    "poisson_decay": ("y ~ a + b * exp(c * t)", families.Poisson()),
    "row_column": ("Freq ~ r + c + u * v", families.Poisson(), MARGINS | SCORES),
    "two_dimensions": (
        "Freq ~ r + c + u * v + s * t",
        families.Poisson(),
        MARGINS | SCORES | {"s": "~ origin", "t": "~ destination"},
    ),
}


def decay(n=200, seed=0):
    rng = np.random.default_rng(seed)
    t, group, fast = rng.uniform(0, 5, n), rng.choice(["p", "q"], n), rng.random(n) < 0.35
    mean = (8 + 2 * (group == "q")) * np.exp(-np.where(fast, 1.2, 0.3) * t)
    return pd.DataFrame({"t": t, "group": group, "y": rng.normal(mean, 0.3)})


@pytest.mark.parametrize("name", MODELS)
def test_one_class_gives_the_fit_of_r_without_starting_values(name):
    formula, *arguments = MODELS[name]
    theirs = R[name]
    fit = GNM(formula, theirs["data"], *arguments).fit()
    assert [fit.llf] == pytest.approx(theirs["llf"], abs=1e-7)
    assert [fit.n_params] == theirs["n_params"]
    assert_allclose(fit.predict(), theirs["fitted"], 1e-5)
    assert_allclose(fit.predict(pd.DataFrame(theirs["data"])), theirs["fitted"], 1e-5)
    assert fit.bse.notna().all()
    if "origin" not in theirs["data"]:
        assert_allclose(fit.coef[1], theirs["coef"], 1e-5)


def test_association_scores_are_gnms_under_the_stated_constraints():
    formula, *arguments = MODELS["row_column"]
    theirs = R["row_column"]
    fit = GNM(formula, theirs["data"], *arguments).fit()
    held = "c.Intercept = 0, u.Intercept = 0, u.origin[T.8] = 1, v.Intercept = 0"
    assert held in " ".join(fit.summary().as_text().split())
    assert_allclose(fit.coef[1].filter(like="u."), theirs["coef"], 1e-5, 1e-7)
    # gnm's errors come from the expected information, and ours from the observed.
    estimate = fit._record.estimate
    jacobian = estimate.coordinates.jacobian(estimate.params)
    expected = jacobian @ np.linalg.solve(estimate.statistics.curvature[0, 0], jacobian.T)
    assert_allclose(np.sqrt(np.diag(expected))[15:21], theirs["se"][1:-1], 1e-5)
    counts = np.reshape(theirs["data"]["Freq"], (8, 8)).T

    def llf(free):
        r, c, u, v = np.split(free, [8, 15, 21])
        eta = np.append(0, r[1:])[:, None] + r[0] + np.append(0, c)
        eta += np.outer([0, *u, 1], np.append(0, v))
        return (counts * eta - np.exp(eta)).sum()

    information = -approx_hess(fit.params.to_numpy(), llf)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), 1e-3)


@pytest.mark.parametrize(
    "family",
    [
        families.Binomial(links.CLogLog()),
        families.Gamma(links.Log()),
        families.InverseGaussian(links.Log()),
        families.NegativeBinomial(alpha=0.4),
    ],
    ids=lambda family: type(family).__name__,
)
def test_a_reparameterised_glm_is_the_glm(family):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, 100)
    y = 1 + rng.binomial(10, 0.1 + 0.3 * x)
    frame = pd.DataFrame({"x": x, "y": y, "no": 12 - y})
    left = "y + no" if isinstance(family, families.Binomial) else "y"
    glm = smf.glm(f"{left} ~ x", frame, family=family)
    plain, fit = em(glm, latent=1), GNM(f"{left} ~ b * (x - m)", frame, family).fit()
    intercept, slope = glm.fit(tol=1e-12).params
    assert_allclose(fit.coef[1], [slope, -intercept / slope], 1e-6)
    assert fit.llf == pytest.approx(plain.llf)
    assert fit.bse["c1.b"] == pytest.approx(plain.bse["c1.x"], 1e-5)


@pytest.fixture(scope="module")
def mixture():
    return em(GNM("y ~ a * exp(-b * t)", decay(), params={"a": "~ group"}), common=["a"])


def test_a_common_parameter_and_the_class_models(mixture):
    truth = {"c1.b": 0.3, "c2.b": 1.2, "common.a.Intercept": 8, "common.a.group[T.q]": 2}
    assert (abs(mixture.params - pd.Series(truth)) < 4 * mixture.bse).sum() == 4
    frame, weights = decay(), mixture.posterior[2]

    def residuals(free):
        curve = (free[0] + free[1] * (frame.group == "q")) * np.exp(-free[2] * frame.t)
        return np.sqrt(weights) * (frame.y - curve)

    best = optimize.least_squares(residuals, [8, 2, 1], ftol=1e-14).x
    assert_allclose(mixture.models[2].coef[1], best, 1e-5)


@pytest.mark.parametrize(("hour", "gram"), [(1e-6, 1e7), (1e8, 1e-5)])
def test_units_do_not_matter(mixture, hour, gram):
    frame = decay()
    fit = mixture.update(frame.assign(t=hour * frame.t, y=gram * frame.y))
    units = np.array([1 / hour, gram**2, 1 / hour, gram**2, gram, gram, 1])
    assert_allclose(fit.params / units, mixture.params, 1e-6)
    assert_allclose(fit.bse / units, mixture.bse, 1e-5)


def test_units_do_not_matter_under_an_estimated_power():
    """Here a change of units multiplies each class's a by another factor."""
    rng = np.random.default_rng(0)
    t, steep = rng.uniform(0, 10, 150), rng.random(150) < 0.4
    y = rng.normal(np.where(steep, 0.3 * t**1.7, 2 * t**0.6), 0.25)
    fit, other = (em(GNM("y ~ a * t**b", {"t": t * k, "y": y}), n_starts=2) for k in (1, 1e4))
    names = ["c1.b", "c2.b", "member2.Intercept"]
    assert_allclose(other.params[names], fit.params[names], 1e-6)
    assert_allclose(other.bse[names], fit.bse[names], 1e-4)


def test_a_dose_of_zero_takes_the_limit():
    dose = np.repeat([0, 1e-9, 3e-9, 1e-8, 3e-8, 1e-7], 4)
    y = np.random.default_rng(0).normal(10 + 80 / (1 + (dose / 8e-9) ** 1.5), 2)

    def residuals(free):
        return y - free[0] - free[1] / (1 + (dose * 1e9 / free[2]) ** free[3])

    best = optimize.least_squares(residuals, [10, 80, 8, 1], ftol=1e-14).x * [1, 1, 1e-9, 1]
    for power in ("(dose / e) ^ h", "exp((-log(e) + log(dose)) * h)"):
        fit = GNM(f"y ~ low + rise / (1 + {power})", {"dose": dose, "y": y}).fit()
        assert_allclose(fit.coef[1], best, 1e-5)


def test_start_chooses_the_optimum_and_may_be_partial():
    t = np.linspace(0, 10, 200)
    frame = {"t": t, "y": np.random.default_rng(0).normal(2 * np.sin(9 * t), 0.1)}
    for start, sign in (({"w": 9.1}, 1), ({"w": -9.1, "a": -1}, -1)):
        fit = GNM("y ~ a * sin(w * t)", frame, start=start).fit()
        assert_allclose(fit.coef[1], [2 * sign, 9 * sign], 0.02)


def test_constraints_do_not_restrict_a_model_with_common_parameters():
    """With b common, holding a at 1 would make the classes' slopes equal."""
    rng = np.random.default_rng(0)
    x, steep = rng.uniform(1, 2, 100), rng.random(100) < 0.4
    frame = pd.DataFrame({"x": x, "y": rng.normal(np.where(steep, 3, -1) * x, 0.3)})
    plain = em(smf.ols("y ~ 0 + x", frame))
    for common in ([], ["a"], ["b"]):
        fit = em(GNM("y ~ a * b * x", frame), common=common, n_starts=1)
        assert (fit.n_params, fit.llf) == (5, pytest.approx(plain.llf))
        assert_allclose(fit.coef.prod(), plain.coef.loc["x"], 1e-6)


def test_a_gap_in_the_data_is_not_passed_off_as_a_constraint():
    frame = decay().assign(t=lambda rows: 1 + (rows.t > 2))
    with pytest.warns(IdentificationWarning):
        fit = GNM("y ~ a * exp(-b * t) + c", frame).fit()
    assert fit.bse[:3].isna().all()


def test_gaps_and_later_edits():
    frame = decay().set_axis(range(1000, 1200))
    frame.loc[1003, "t"], frame.loc[1005, "group"] = np.nan, None
    clean = frame.dropna()
    model = GNM("y ~ a * exp(-b * t)", frame, params={"a": "~ group"})
    frame["y"] = 0.0
    fit = model.fit()
    assert fit.llf == GNM("y ~ a * exp(-b * t)", clean, params={"a": "~ group"}).fit().llf
    assert fit.posterior.index.equals(clean.index)
    assert_allclose(fit.predict(frame), fit.predict().reindex(frame.index))
    assert "Left out for missing values: 2 rows" in fit.summary().as_text()


def test_beside_a_point_mass():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 5, 100)
    frame = pd.DataFrame({"x": x, "y": rng.gamma(9, x / (2 + x)) * (rng.random(100) < 0.7)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a link that can leave the mean's range
        family = families.Gamma(links.Identity())
    fit = em([PointMass(0), GNM("y ~ a * x / (k + x)", frame, family)], n_starts=1)
    (a, k), scale, rest = fit.coef[2], fit.scale[2], frame[frame.y > 0]
    llf = stats.gamma(1 / scale, scale=scale * a * rest.x / (k + rest.x)).logpdf(rest.y).sum()
    assert fit.llf == pytest.approx(llf + 100 * np.log(fit.priors) @ fit.priors)
    assert_allclose(fit.coef[2], GNM("y ~ a * x / (k + x)", rest, family).fit().coef[1], 1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t", {}, "no parameters"),
        ("y ~ a * group", {}, "factors go in params"),
        ("y ~ a * t + b * grop", {}, "not a column, but 'group' is"),
        ("yy ~ a * t", {}, "not in the data"),
        ("y ~ a * t", {"params": {"b": "~ 1"}}, "not in the formula"),
        ("y ~ a * t", {"params": {"a": "~ nothing"}}, r"params\['a'\] names the column"),
        ("y ~ a * t", {"params": {"a": 2}}, "go in start"),
        ("y ~ a * t", {"start": {"b": 1}}, "not in the model"),
        ("y ~ a * t", {"start": {"a": [1, 2]}}, "finite number"),
        ("y ~ a * t", {"start": [1]}, "dict"),
        ("y ~ a * t", {"family": families.Poisson}, "brackets"),
        ("y ~ a * t", {"family": families.Poisson()}, "whole number"),
        ("y ~ log(a * t)", {"start": {"a": -1}}, "undefined"),
        ("y ~ a * log(t - 1)", {}, "undefined"),
        ("y ~ c + sqrt(a) * t", {}, "stops being defined"),
        ("y ~ c + a**1.5 * t", {}, "stops being defined"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(InputError, match=message):
        GNM(formula, decay(30), **options).fit()
