"""Fixed and tied parameters, against statsmodels and against SciPy's constrained optimiser."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import misspecified
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from two_lines import fit_lines, log_priors, two_lines, unit_joints
from user_models import people

from mixreg import (
    InputError,
    LatentClass,
    MultivariateNormal,
    PointMass,
    Strategy,
    UnsupportedModelError,
    em,
    load,
    lr_test,
    select,
)

LINES, PEOPLE = two_lines(), people(300)


def three_lines(n=600, seed=0):
    rng = np.random.default_rng(seed)
    k, x = rng.choice(3, n, p=[0.2, 0.5, 0.3]), rng.uniform(0, 3, n)
    y = np.array([0, 3, 10])[k] + np.array([1, 1, 0])[k] * x + rng.normal(0, 0.3, n)
    return pd.DataFrame({"x": x, "y": y})


def answers(n=500, seed=0):
    rng = np.random.default_rng(seed)
    chances = np.where(
        rng.random((n, 1)) < 0.6, [0.9, 0.8, 0.85, 0.9, 0.7], [0, 0.2, 0.1, 0.3, 0.2]
    )
    return pd.DataFrame(1 * (rng.random((n, 5)) < chances), columns=list("abcde"))


def growth(n=120, seed=0):
    rng, ids, t = np.random.default_rng(seed), np.repeat(np.arange(n), 5), np.tile(range(5), n)
    curve = np.where((np.arange(n) % 3 == 0)[ids], 6 + 0.5 * t**2, t)
    y = curve + rng.normal(0, 0.8, n)[ids] + rng.normal(0, 0.5, len(t))
    return pd.DataFrame({"id": ids, "t": t, "y": y})


@pytest.mark.parametrize(
    "model",
    [
        smf.glm("count ~ x + w + z", PEOPLE, family=sm.families.Poisson()),
        smf.poisson("count ~ x + w + z", PEOPLE),
        smf.logit("yes ~ x + w + z", PEOPLE),
    ],
    ids=["GLM", "Poisson", "Logit"],
)
def test_one_class_equals_fit_constrained(model):
    theirs = model.fit_constrained("x + 2 * w = 0.3, z = 0.1", disp=False)
    for fit in (em(model, 1, constraints="c1.x + 2 * c1.w = 0.3, c1.z = 0.1"), em(theirs, 1)):
        assert_allclose(fit.params, theirs.params, atol=1e-6)
        assert_allclose(fit.bse, theirs.bse, atol=1e-6)
        assert (fit.llf, fit.n_params) == (pytest.approx(theirs.llf), 2)


@misspecified
def test_a_constrained_fit_passes_its_equations_to_every_class():
    theirs = smf.poisson("count ~ x + w", PEOPLE).fit_constrained("w = 0.2", disp=False)
    offset = em(smf.poisson("count ~ x", PEOPLE, offset=0.2 * PEOPLE.w))
    for fit in (em(theirs), em(theirs, common="w")):
        assert (fit.coef.loc["w"] == 0.2).all()
        assert_allclose(fit.bse[offset.params.index], offset.bse, 1e-5)
        assert_allclose(fit.params[offset.params.index], offset.params, atol=1e-5)
        assert fit.n_params == offset.n_params


@pytest.mark.parametrize("name", ["x", "scale"])
def test_tying_all_classes_equals_common(name):
    model = smf.ols("y ~ x", three_lines())
    tied, common = (
        em(model, 3, constraints=f"c1.{name} = c2.{name} = c3.{name}"),
        em(model, 3, common=name),
    )
    names = [f"common.{name}" if one.endswith(name) else one for one in tied.params.index]
    assert_allclose(tied.params, common.params[names], atol=1e-5)
    assert_allclose(tied.bse, common.bse[names], 1e-4)
    assert (tied.bic, tied.n_params) == (pytest.approx(common.bic), common.n_params)


@pytest.mark.parametrize(
    ("text", "equation"),
    [
        ("c1.scale + c2.scale = 0.5", lambda p: p["c1.scale"] + p["c2.scale"] - 0.5),
        ("c1.scale = 2 * c2.scale", lambda p: p["c1.scale"] - 2 * p["c2.scale"]),
        ("c1.x - c2.scale = 0.8", lambda p: p["c1.x"] - p["c2.scale"] - 0.8),
        ("member2.z = c1.x", lambda p: p["member2.z"] - p["c1.x"]),
        ("share1 = 0.7", lambda p: np.exp(log_priors(p, LINES))[0].mean() - 0.7),
    ],
)
def test_the_maximum_is_that_of_a_general_optimiser(text, equation):
    fit = fit_lines(LINES, constraints=text)
    names = list(fit.params.index)

    def named(values):
        return dict(zip(names, values, strict=True))

    found = optimize.minimize(
        lambda values: -logsumexp(unit_joints(named(values), LINES), axis=0).mean(),
        fit.params + 0.3 * fit.bse,
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda values: equation(named(values))},
        options={"ftol": 1e-13},
    )
    assert equation(fit.params) == pytest.approx(0, abs=1e-9)
    assert_allclose(fit.params, found.x, atol=1e-4)
    assert fit.converged


@pytest.mark.parametrize(
    ("text", "intercepts"),
    [
        ("c1.x = 0", [10, 3, 0]),
        ("c2.x = 0", [3, 10, 0]),
        ("c1.x = c3.x, c2.x = 0", [3, 10, 0]),
        ("share1 = 0.2", [0, 3, 10]),
        ("c3.x = 0, share2 = 0.2", [3, 0, 10]),
    ],
)
def test_classes_keep_the_numbers_of_the_equations_and_are_otherwise_sorted(text, intercepts):
    fit = em(smf.ols("y ~ x", three_lines()), 3, constraints=text)
    assert_allclose(fit.coef.loc["Intercept"], intercepts, atol=0.2)


def test_a_fixed_parameter_is_marked_and_has_no_test():
    fit = fit_lines(LINES, constraints=["c2.x = -0.5", "c1.scale = c2.scale"])
    assert fit.coef.loc["x", 2] == fit.params["c2.x"] == -0.5
    assert list(fit.conf_int().loc["c2.x"]) == [-0.5, -0.5]
    assert np.isnan([fit.pvalues["c2.x"], fit.t_test("c1.scale = c2.scale").pvalue]).all()
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * 6)
    text = fit.summary().as_text()
    assert text.count("fixed") == 1
    assert "Constraints: c2.x = -0.5; c1.scale - c2.scale = 0." in text
    with pytest.raises(InputError, match="own constraints"):
        fit.wald_test("c2.x = 0")
    draws = fit.bootstrap(10).draws
    assert (draws["c2.x"] == -0.5).all()
    assert_allclose(draws["c1.scale"], draws["c2.scale"])


def test_every_parameter_can_be_fixed():
    values = fit_lines(LINES).params.round(1)
    fit = fit_lines(LINES, constraints=values)
    assert fit.llf == pytest.approx(logsumexp(unit_joints(values, LINES), axis=0).sum())
    assert (fit.n_params, fit.bse.any(), fit.diagnostics) == (0, False, [])


def test_a_scale_may_be_fixed_far_below_the_pooled_one():
    frame = LINES.assign(y=LINES.y + 1e8 * (LINES.index % 2))
    fit = em(smf.ols("y ~ x", frame), constraints="c1.scale = 2, c2.scale = 3")
    assert list(fit.scale) == pytest.approx([2, 3])
    assert not fit.diagnostics


def test_a_probability_can_be_fixed_at_zero_without_a_warning():
    frame = answers()
    fit = em(LatentClass(frame), constraints="c2.a.1 = 0, c1.b.1 = c1.c.1")
    p = fit.params.iloc[:10].to_numpy().reshape(2, 5)
    joint = stats.bernoulli.pmf(frame.to_numpy()[:, None], p).prod(axis=2) @ fit.priors
    assert fit.params["c2.a.1"] == 0
    assert fit.llf == pytest.approx(np.log(joint).sum(), abs=1e-6)
    assert fit.bse.notna().all()


def test_a_fixed_share_holds_in_each_draw_of_the_bootstrap():
    draws = fit_lines(LINES, constraints="share1 = 0.6").bootstrap(5).share_draws
    assert_allclose(draws[1], 0.6)


def test_relabel_update_and_saving_keep_the_equations(tmp_path):
    fit = fit_lines(LINES, constraints="c2.x = -0.5, share1 = 0.6, member2.z = 0.8")
    fit.save(tmp_path / "fit", data=False)
    fixed = ["c1.x", "member2.Intercept", "member2.z", "share1", "share2"]
    for moved in (fit.relabel([2, 1]), load(tmp_path / "fit").relabel([2, 1])):
        assert (moved.params["c1.x"], moved.params["member2.z"]) == (-0.5, -0.8)
        assert list(moved.table().query("fixed").index) == fixed
        again = moved.update(LINES)
        assert_allclose(again.params, moved.params, atol=1e-5)
        assert_allclose(again.bse, moved.bse, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c1.x = 0, c3.x = 0", "In 'c3.x = 0', 'c3.x' is not in params"),
        ("c1.x = 0, c1.x = 1", "'c1.x = 1' contradicts"),
        ("c1.x = c2.x, c1.x = 1, c2.x = 1", "'c2.x = 1' follows from"),
        ("share1 = 0.3, share2 = 0.7", "'share2 = 0.7' follows from the others, since the shares"),
        ("share1 = 0.5, member2.Intercept = 0", "'member2.Intercept = 0' follows from"),
        ("share1 = 0.3, member2.Intercept = 0", "'member2.Intercept = 0' cannot hold"),
        ("c1.x = 0, share1 = 1", "'share1 = 1' puts share1 at 1"),
        ("c1.scale = 0", "'c1.scale = 0' puts c1.scale at 0"),
        ("c1.scale = 1, c1.scale + c2.scale = 0.5", "puts c2.scale at -0.5"),
        ("c1.scale + c2.scale = -1", "'c1.scale . c2.scale = -1' cannot hold"),
        ("c1.x > 0", "Only equalities"),
        ("c1.x * c2.x = 1", "'c1.x . c2.x = 1' cannot be read"),
        ("c1.x = c2.x, c1.scale = c2.scale, c1.Intercept = c2.Intercept", "cannot differ"),
    ],
)
def test_unusable_equations_are_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        em(smf.ols("y ~ x", LINES), constraints=text)


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        (lambda: LatentClass(answers()), "c1.a.1 = 1.2", "between 0 and 1"),
        (lambda: LatentClass(PEOPLE[["k", "yes"]]), "c1.k.2 = 0.7, c1.k.3 = 0.6", "more than 1"),
        (
            lambda: OrderedModel.from_formula("k ~ x", PEOPLE),
            "c1.1/2 = 1, c1.2/3 = 0",
            "'c1.2/3 = 0'",
        ),
        (
            lambda: MultivariateNormal(LINES[["x", "y"]], "VVV"),
            "c1.var.x = 1, c1.var.y = 1, c1.cov.x.y = 2",
            "'c1.cov.x.y = 2' cannot hold",
        ),
    ],
)
def test_values_out_of_range_are_refused(model, text, message):
    with pytest.raises(InputError, match=message):
        em(model(), constraints=text)


@pytest.mark.parametrize("options", [{"use_optim": True}, {"strategy": Strategy(stop="gradient")}])
def test_options_that_cannot_honour_constraints_are_refused(options):
    with pytest.raises(InputError, match="not available with constraints"):
        fit_lines(LINES, constraints="share1 = 0.6", **options)


@pytest.mark.parametrize("algo", ["cem", "sem"])
def test_other_algorithms_honour_constraints(algo):
    fit = fit_lines(
        LINES, constraints="c1.scale = 2 * c2.scale", algo=algo, n_starts=1, max_iter=20
    )
    assert fit.scale[1] == pytest.approx(2 * fit.scale[2])


def test_a_class_that_ignores_the_price_has_no_willingness_to_pay():
    rng, sets = np.random.default_rng(0), np.arange(3600) // 3
    frame = pd.DataFrame({"price": rng.uniform(0, 3, 3600), "quality": rng.normal(size=3600)})
    utility = frame.quality - 2 * frame.price * (sets // 8 % 3 > 0) + rng.gumbel(size=3600)
    model = ConditionalLogit(
        1 * (utility == utility.groupby(sets).transform("max")), frame, groups=sets
    )
    fit = em(model, cluster_by=sets // 8, constraints="c2.price = 0")
    wtp = fit.wtp("price").loc["quality"]
    assert wtp.loc[1, "estimate"] == pytest.approx(0.5, abs=0.1)
    assert wtp.loc[[2, "overall"]].isna().all(axis=None)


# Lists


def test_growth_classes_with_different_polynomials_share_their_random_effects():
    frame = growth()
    line, curve = (smf.mixedlm(f, frame, groups="id") for f in ("y ~ t", "y ~ t + I(t ** 2)"))
    listed = em([line, curve], common=["cov_re", "scale"])
    same = em(curve, common=["cov_re", "scale"], constraints="c1.I(t ** 2) = 0")
    assert list(listed.params.index) == list(same.params.index.drop("c1.I(t ** 2)"))
    assert_allclose(listed.params, same.params[listed.params.index], atol=1e-5)
    assert_allclose(listed.bse, same.bse[listed.params.index], 1e-4)
    assert listed.n_params == same.n_params
    assert_allclose(listed.update(start=listed.params, max_iter=0).llf, listed.llf)
    assert list(listed.bootstrap(3).bse.index) == list(listed.params.index)


def test_a_shared_parameter_of_a_list_can_be_constrained():
    models = [smf.ols("y ~ 1", frame := three_lines()), smf.ols("y ~ x", frame)]
    fit = em(models, 3, common="x", constraints="common.x = 1")
    same = em(models[1], 3, constraints="c1.x = 0, c2.x = 1, c3.x = 1")
    assert (fit.llf, fit.n_params) == (pytest.approx(same.llf), same.n_params)


def test_latent_and_select_repeat_the_last_model():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.gamma(20, rng.choice([0, 1, 5], 600, p=[0.2, 0.3, 0.5]))})
    gamma = smf.glm("y ~ 1", frame, family=sm.families.Gamma(sm.families.links.Log()))
    fit, spelt_out = em([PointMass(0), gamma], latent=3), em([PointMass(0), gamma, gamma])
    assert fit.llf == pytest.approx(spelt_out.llf)
    assert fit.priors[2] > fit.priors[3] > fit.priors[1]
    assert fit.update(latent=2).llf == pytest.approx(em([PointMass(0), gamma]).llf)
    assert fit.relabel([1, 3, 2]).priors[2] == fit.priors[3]
    chosen = select([PointMass(0), gamma], range(1, 4), cv=2)
    assert (list(chosen.table.index), chosen.best.latent) == ([2, 3], 3)
    with pytest.raises(InputError, match="Put another model last"):
        em([gamma, PointMass(0)], latent=3)


def test_constraints_on_aliased_columns_of_a_constrained_fit_are_refused():
    model = smf.glm("count ~ x + I(2 * x)", PEOPLE, family=sm.families.Poisson())
    with pytest.raises(UnsupportedModelError, match="full rank"):
        em(model.fit_constrained("x = 0"))


# Nested fits

CLOUDS = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
CLOUDS[:100] += 5


@pytest.mark.parametrize(
    ("pair", "df"),
    [
        (lambda: (fit_lines(LINES, common="scale"), fit_lines(LINES)), 1),
        (lambda: (fit_lines(LINES, constraints="c1.x = -0.5, share1 = 0.4"), fit_lines(LINES)), 2),
        (lambda: (fit_lines(LINES, concomitant=None), fit_lines(LINES, "y ~ bs(x, 4)")), 7),
        (
            lambda: (
                fit_lines(LINES, constraints="c1.x = -0.5, c2.scale = 0.16"),
                fit_lines(LINES, constraints="c2.x = -0.5"),
            ),
            1,
        ),
        (lambda: [em(MultivariateNormal(CLOUDS, code)) for code in ("EII", "VVV")], 5),
    ],
)
def test_nested_fits_get_the_chi_squared_test(pair, df):
    smaller, larger = pair()
    test = lr_test(smaller, larger)
    assert (test.df, test.n_boot) == (df, 0)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (larger.llf - smaller.llf), df))


@pytest.mark.parametrize(
    "pair",
    [
        lambda: [em(smf.ols(f, PEOPLE), 1) for f in ("y ~ w", "y ~ x + z")],
        lambda: [em(make("count ~ x", PEOPLE), 1) for make in (smf.poisson, smf.negativebinomial)],
    ],
    ids=["not nested", "on a boundary"],
)
def test_other_pairs_get_the_bootstrap(pair):
    test = lr_test(*pair())
    assert (test.df, test.n_boot) == (None, 99)


def test_giving_n_boot_asks_for_the_bootstrap():
    fits = [fit_lines(LINES, common=common, n_starts=1) for common in ("scale", ())]
    assert len(lr_test(*fits, n_boot=3).draws) == 3
