"""Lists of models, point masses, known labels and sample weights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from user_models import quietly

from mixreg import (
    Distribution,
    InputError,
    Joint,
    MixregError,
    MixregWarning,
    MultivariateNormal,
    PointMass,
    em,
)

GAMMA = sm.families.Gamma(sm.families.links.Log())
BINOMIAL = sm.families.Binomial()


def simulate(n=500):
    rng = np.random.default_rng(0)
    d = pd.DataFrame(
        {"x": rng.uniform(0, 2, n), "z": rng.normal(size=n), "e": rng.uniform(1, 2, n)}
    )
    d["on"] = on = rng.random(n) < expit(0.5 + d.z)
    d["k"] = on * rng.poisson(d.e * np.exp(0.3 + 0.5 * d.x))
    d["over"] = on * rng.poisson(np.exp(1 + 0.5 * d.x) * rng.gamma(3, 1 / 3, n))
    d["amount"] = on * rng.gamma(4, np.exp(d.x) / 4)
    d["y"] = np.where(on, 2 + 3 * d.x, 0.5 * d.z) + rng.normal(0, 0.5, n)
    d["positive"] = np.where(on, rng.gamma(8, np.exp(d.x) / 8), rng.normal(15, 1, n))
    d["id"], d["w"] = np.arange(n) // 5, rng.uniform(0.2, 3, n)
    return d.set_axis(np.arange(n)[::-1] + 7)


D = simulate()
X, Z = sm.add_constant(D[["x"]]), sm.add_constant(D[["z"]])


def glm(formula, family=GAMMA, data=D):
    return smf.glm(formula, data, family=family)


@pytest.mark.parametrize("dispersed", [False, True])
def test_point_mass_gives_statsmodels_zero_inflated_model(dispersed):
    y, count = (D.over, sm.NegativeBinomial) if dispersed else (D.k, sm.Poisson)
    both = sm.ZeroInflatedNegativeBinomialP if dispersed else sm.ZeroInflatedPoisson
    with quietly():
        theirs = both(y, X, Z, exposure=D.e).fit(method="bfgs", maxiter=500, gtol=1e-9, disp=0)
    fit = em([PointMass(0), count(y, X, exposure=D.e)], concomitant="~ z", data=D)
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(np.r_[-fit.params[-2:], fit.params[:-2]], theirs.params, 1e-5)
    hessian = approx_hess(theirs.params.to_numpy(), theirs.model.loglike)
    assert_allclose(np.roll(fit.bse, 2), np.sqrt(np.diag(np.linalg.inv(-hessian))), 1e-4)
    assert_allclose(fit.predict(D.assign(const=1.0), exposure="e"), theirs.predict(), 1e-5)
    assert fit.bic == pytest.approx(-2 * theirs.llf + len(theirs.params) * np.log(len(D)))


@pytest.mark.parametrize("family", [sm.families.Gaussian(), GAMMA], ids=["Gaussian", "Gamma"])
@pytest.mark.parametrize("algo", ["em", "cem", "sem"])
def test_point_mass_beside_a_density_is_a_two_part_model(family, algo):
    with quietly():
        model = glm("amount ~ x", family)
    fit = em([model, PointMass(0)], algo=algo, concomitant="~ z", max_iter=20)
    rest = glm("amount ~ x", family, D[D.on]).fit(tol=1e-12)
    zeros = sm.Logit(1 - D.on, Z).fit(disp=0)
    assert_allclose(fit.coef[1], rest.params, 1e-5)
    assert_allclose(fit.params[-2:], zeros.params, 1e-5)
    assert_allclose(fit.bse[-2:], zeros.bse, 1e-5)
    density = family.loglike(D.amount[D.on], rest.mu, scale=fit.scale[1])
    assert fit.llf == pytest.approx(density + zeros.llf)
    assert (fit.posterior[2] == ~D.on).all()
    assert_allclose(fit.predict(D), (1 - zeros.predict()) * rest.predict(D), 1e-5)
    assert_allclose(fit.predict(D, "posterior"), D.on * rest.predict(D), 1e-5)
    assert_allclose(fit.models[1].params, rest.params, 1e-5)
    assert fit.models[2] == PointMass(0)
    assert "point mass at 0" in fit.summary().as_text()
    drawn = fit.simulate(rng=0)
    assert ((drawn.amount == 0) == (drawn["class"] == 2)).all()


def two_lines(values):
    """Each row's log-likelihood, for a line in x and a line in z with one variance."""
    first = stats.norm.pdf(D.y, X @ values[:2], np.sqrt(values[4]))
    second = stats.norm.pdf(D.y, Z @ values[2:4], np.sqrt(values[4]))
    return np.log(expit(-values[5]) * first + expit(values[5]) * second)


def lines(data=D):
    return [smf.ols("y ~ x", data), smf.ols("y ~ z", data)]


@pytest.mark.parametrize("init_method", ["kmeans", "random", "small_em"])
def test_a_common_scale_is_one_scale_for_all_models_of_a_list(init_method):
    fit = em(lines(), init_method=init_method, common=["scale"], n_starts=2)
    assert fit.llf == pytest.approx(two_lines(fit.params.to_numpy()).sum(), abs=1e-8)


@pytest.mark.parametrize("groups", [None, "id"])
def test_sample_weights_give_the_sandwich(groups):
    fit = em(lines(), common=["scale"], sample_weights="w", cov_groups=groups)
    values, w = fit.params.to_numpy(), D.w.to_numpy()
    scores = pd.DataFrame(w[:, None] * approx_fprime(values, two_lines, centered=True))
    bread = np.linalg.inv(approx_hess(values, lambda v: w @ two_lines(v)))
    assert abs(bread @ scores.sum()).max() < 1e-5
    scores = scores if groups is None else scores.groupby(D.id.to_numpy()).sum()
    assert_allclose(fit.bse, np.sqrt(np.diag(bread @ (scores.T @ scores).to_numpy() @ bread)), 1e-4)
    assert fit.llf == pytest.approx(w @ two_lines(values) / w.mean())
    assert fit.nobs == fit.n_units == len(D)


def test_different_families_and_formulas():
    fit = em([smf.ols("positive ~ 1", D), glm("positive ~ x")], concomitant="~ z")
    assert (abs(fit.params - [15, 1, 0, 1, 1 / 8, 0.5, 1]) < 4 * fit.bse).all()
    means = fit.predict(D, which="components")
    normal = stats.norm.pdf(D.positive, means[1], np.sqrt(fit.scale[1]))
    gamma = stats.gamma.pdf(D.positive, 1 / fit.scale[2], scale=means[2] * fit.scale[2])
    joint = np.c_[normal, gamma] * fit.predict(which="weights")
    assert fit.llf == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(fit.loglike(D), np.log(joint.sum(axis=1)))
    assert np.isnan(fit.coef.loc["x", 1])
    assert_allclose(fit.models[2].params, fit.coef[2], 1e-4)


def test_update_on_other_rows_is_a_fit_of_those_rows():
    half = D[::2]
    updated = em(lines(), n_starts=2).update(half, common=["scale"])
    assert_allclose(updated.params, em(lines(half), common=["scale"]).params, 1e-5)
    assert updated.posterior.index.equals(half.index)


def test_clusters_beside_a_point_mass():
    d = D.assign(amount=(D.amount + D.x) * (D.id % 3 > 0))
    fit = em([PointMass(0), smf.ols("amount ~ x", d)], cluster_by="id")
    assert fit.priors[1] == pytest.approx(0.34)
    assert_allclose(fit.coef[2], smf.ols("amount ~ x", d[d.amount > 0]).fit().params)
    with pytest.raises(InputError, match="cannot be in any class"):
        em([PointMass(0), smf.ols("amount ~ x", D)], cluster_by="id")


def test_mean_curves_beside_a_point_mass_need_no_groups():
    d = D.assign(y=(D.y + 2 * np.sin(D.id)) * (D.id % 4 > 0))
    fit = em([PointMass(0), smf.mixedlm("y ~ x", d, groups="id")], n_starts=1)
    rest = smf.mixedlm("y ~ x", d[d.id % 4 > 0], groups="id").fit(reml=False)
    assert_allclose(fit.predict(d[["x"]]), 0.75 * rest.predict(d), 1e-4)
    assert (fit.predict(d, "history", groups="id")[d.y == 0] == 0).all()
    with pytest.raises(InputError, match="Pass groups="):
        fit.predict(d, "posterior")


def test_any_fit_of_the_list_passes_on_its_clusters():
    first, second = lines()
    clustered = second.fit(cov_type="cluster", cov_kwds={"groups": D.id})
    fit = em([first, clustered], n_starts=2)
    assert_allclose(fit.bse, em(lines(), cov_groups="id", n_starts=2).bse)


def test_all_labels_known_gives_separate_fits():
    fit = em(lines(), known_labels=np.where(D.on, 1, 2))
    for k, theirs in enumerate((lines(D[D.on])[0].fit(), lines(D[~D.on])[1].fit()), 1):
        assert_allclose(fit.coef[k].dropna(), theirs.params)
        assert fit.scale[k] == pytest.approx(theirs.ssr / theirs.nobs)


def test_frequency_weights_beside_a_point_mass_equal_repeated_rows():
    d = D.assign(n=D.id % 3)
    weighted = em([PointMass(0), smf.ols("amount ~ x", d)], freq_weights="n")
    repeated = em([PointMass(0), smf.ols("amount ~ x", d.loc[d.index.repeat(d.n)])])
    for name in ("params", "bse", "bic", "nobs"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), 1e-6)


@pytest.mark.parametrize(
    ("models", "options", "reason"),
    [
        (lambda: [smf.ols("k ~ x", D), smf.poisson("k ~ x", D)], {}, "density with probabilities"),
        (lambda: [smf.ols("y ~ x", D), smf.ols("k ~ x", D)], {}, "different responses"),
        (lambda: [smf.ols("y ~ x", D), smf.ols("y ~ x", D[1:])], {}, "different rows"),
        (lambda: [PointMass(0), PointMass(1)], {}, "at least one with a response"),
        (list, {}, "at least one with a response"),
        (lambda: [PointMass(0), PointMass(0), smf.poisson("k ~ x", D)], {}, "two point masses"),
        (lambda: [PointMass(-1), smf.poisson("k ~ x", D)], {}, "would be empty"),
        (lambda: [PointMass(0), sm.MNLogit(D.k.clip(0, 2), X)], {}, "cannot stand beside"),
        (
            lambda: [PointMass(0), Distribution(np.c_[D.k, 2 * D.k], stats.gamma)],
            {},
            "beside censored values",
        ),
        (
            lambda: [smf.poisson("k ~ x", D), glm("k + I(id + 1) ~ x", BINOMIAL)],
            {},
            "numbers of trials",
        ),
        (lambda: [glm(f"k + I(id + {n}) ~ x", BINOMIAL) for n in (1, 2)], {}, "of trials"),
        (lambda: [MultivariateNormal(D[["x", "y"]], "EEE")] * 2, {}, "each class has its own"),
        (lambda: [PointMass("0")], {}, "finite number"),
        (lines, {"latent": 1}, "Leave latent out"),
        (lines, {"common": ["x"]}, "what two models have"),
        (lines, {"known_labels": D.id}, "from 1 to 2"),
        (lines, {"sample_weights": -D.w}, "negative"),
        (lines, {"sample_weights": "w", "cov_type": "hessian"}, "needs cov_type='robust'"),
        (lines, {"sample_weights": "w", "cluster_by": "id"}, "varies within"),
        (
            lambda: [PointMass(0), smf.poisson("k ~ x", D)],
            {"known_labels": np.where(D.k > 5, 1, np.nan)},
            "cannot have their response",
        ),
    ],
)
def test_refusals(models, options, reason):
    with pytest.raises(MixregError, match=reason):
        em(models(), **options)


def test_a_point_mass_takes_what_the_counts_beside_it_take_for_zero():
    rng = np.random.default_rng(1)
    y = rng.poisson(3, 300) * (rng.random(300) < 0.7)
    blurred = sm.Poisson(np.where(np.arange(300) % 2, y + 1e-15, y), np.ones(300))
    expected = sm.ZeroInflatedPoisson(y, np.ones(300)).fit(disp=0, gtol=1e-6).llf
    assert_allclose(em([PointMass(0), blurred], n_starts=1).llf, expected)


@pytest.mark.parametrize("join", [list, lambda fits: Joint(*fits)])
@pytest.mark.parametrize(
    ("cov_type", "keywords", "message"),
    [
        ("cluster", {"groups": np.arange(200) // 2}, "differently clustered"),
        ("HAC", {"maxlags": 2}, "HAC"),
    ],
)
def test_errors_that_cannot_be_inherited_are_named(join, cov_type, keywords, message):
    frame = D[:200].assign(other=lambda df: df.y.to_numpy()[::-1])
    first = smf.ols("y ~ x", frame).fit(cov_type="cluster", cov_kwds={"groups": frame.index // 4})
    second = smf.ols("y ~ 1" if join is list else "other ~ 1", frame)
    second = second.fit(cov_type=cov_type, cov_kwds=keywords)
    for fits in ([first, second], [second, first]):
        with pytest.warns(MixregWarning) as caught:
            assert em(join(fits), n_starts=1).cov_type == "hessian"
        assert any(message in str(one.message) for one in caught)
