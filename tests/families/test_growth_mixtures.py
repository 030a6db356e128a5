"""MixedLM, against statsmodels and against each group's full normal distribution."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams
from statsmodels.tools.numdiff import approx_hess

from mixreg import DegenerateClassWarning, InputError, UnsupportedModelError, em


def panel(n=80, gap=5.0, sds=(1.0, 0.5), seed=0):
    """Shuffled rows of groups with one to eight visits."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n), rng.integers(1, 9, n))
    t, x = rng.uniform(0, 3, len(ids)), rng.normal(size=len(ids))
    effects = rng.normal(size=(n, 2)) * sds + np.outer(rng.random(n) < 0.4, [gap, -gap / 3])
    y = effects[ids, 0] + (1 + effects[ids, 1]) * t + 0.5 * x + rng.normal(0, 0.5, len(ids))
    frame = pd.DataFrame({"id": [f"p{i}" for i in ids], "t": t, "x": x, "y": y})
    return frame.sample(frac=1, random_state=0)


def growth(frame, re_formula="~ t", formula="y ~ t + x"):
    return smf.mixedlm(formula, frame, groups="id", re_formula=re_formula)


def quietly(fit, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(**options)


def law(fit, k, rows):
    z = np.column_stack([np.ones(len(rows)), rows.t])
    mean = np.column_stack([z, rows.x]) @ fit.coef[k].to_numpy()
    return mean, z @ fit.covariances[k].to_numpy() @ z.T, fit.scale[k] * np.eye(len(rows))


def log_density(fit, k, rows):
    mean, shared, noise = law(fit, k, rows)
    return stats.multivariate_normal(mean, shared + noise).logpdf(rows.y)


def dense_llf(fit, frame):
    return sum(
        np.logaddexp.reduce([np.log(p) + log_density(fit, k, rows) for k, p in fit.priors.items()])
        for _, rows in frame.groupby("id")
    )


@pytest.fixture(scope="module")
def frame():
    return panel()


@pytest.fixture(scope="module")
def fit(frame):
    return em(growth(frame))


@pytest.mark.parametrize("re_formula", [None, "~ t", "~ 0 + t"])
def test_one_class_is_statsmodels_maximum_likelihood_fit(re_formula):
    model = growth(panel(40, gap=0), re_formula)
    ours = em(quietly(model.fit, reml=True) if re_formula is None else model, latent=1)
    theirs = quietly(model.fit, reml=False, gtol=1e-7)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert list(ours.params.index[:-1]) == [f"c1.{name}" for name in theirs.params.index]
    assert_allclose(ours.coef[1], theirs.fe_params, 1e-4)
    assert_allclose(ours.covariances[1], theirs.cov_re, 1e-3, 1e-5)
    assert_allclose(ours.scale[1], theirs.scale, 1e-4)
    assert_allclose(ours.bse[:3], theirs.bse_fe, 1e-3)
    assert_allclose(ours.predict(prob="posterior"), theirs.fittedvalues, atol=1e-3)
    refitted = ours.models[1]
    for name in ("params", "bse", "llf", "aic", "fittedvalues"):
        assert_allclose(getattr(refitted, name), getattr(theirs, name), 2e-3, 1e-3, err_msg=name)
    assert "ML" in str(refitted.summary())


@pytest.mark.parametrize("common", [["cov_re"], ["scale"], ["cov_re", "scale"], ["x", "cov_re"]])
def test_common_variances_give_a_maximum_of_the_true_likelihood(frame, fit, common):
    tied = fit.update(common=common, start=fit)
    assert tied.n_params == 15 - 3 * ("cov_re" in common) - ("scale" in common) - ("x" in common)
    assert tied.covariances[1].equals(tied.covariances[2]) == ("cov_re" in common)
    assert (tied.scale[1] == tied.scale[2]) == ("scale" in common)
    assert tied.llf == pytest.approx(dense_llf(tied, frame), abs=1e-8)
    shift = 0.01 * np.linalg.cholesky(tied.cov_params()).sum(axis=1) / np.sqrt(tied.n_params)
    up, down = (tied.update(start=tied.params + s, max_iter=0).llf for s in (shift, -shift))
    assert [tied.llf - up, tied.llf - down] == pytest.approx([5e-5, 5e-5], rel=0.02)


def test_history_predicts_the_conditional_normal(frame, fit):
    seen = frame[frame.id == "p0"]
    new = pd.DataFrame({"id": ["p0", "new", "p0"], "t": [4.0, 4, 5], "x": 0.5, "y": [3.0, 2, 4]})
    both, n = pd.concat([seen, new.iloc[[0, 2]]]), len(seen)
    components = fit.predict(new, "history", which="components", groups="id")
    joint = []
    for k, weight in fit.unit_posterior.loc["p0"].items():
        mean, shared, noise = law(fit, k, both)
        pull = shared[n:, :n] @ np.linalg.solve((shared + noise)[:n, :n], seen.y - mean[:n])
        assert_allclose(components[k], np.insert(mean[n:] + pull, 1, mean[n]))
        joint.append(np.log(weight) + log_density(fit, k, both) - log_density(fit, k, seen))
    held_out = fit.loglike(new, "history", groups="id")
    assert held_out["p0"] == pytest.approx(np.logaddexp.reduce(joint))
    assert held_out["new"] == pytest.approx(dense_llf(fit, new.iloc[[1]]))


def test_only_the_mean_curves_need_no_groups(frame, fit):
    assert_allclose(fit.predict(frame[["t", "x"]]), fit.predict())
    for prob in ("history", "posterior"):
        with pytest.raises(InputError, match="groups="):
            fit.predict(frame, prob)


def test_a_class_model_is_the_weighted_fit(fit):
    assert_allclose(fit.models[2].fe_params, fit.coef[2], 1e-5)
    assert_allclose(fit.models[2].cov_re, fit.covariances[2], 1e-5)


def test_units_and_origins_do_not_matter(frame, fit):
    moved = em(growth(frame.assign(y=1e9 + 1e3 * frame.y, t=2e4 + 365 * frame.t)))
    assert moved.llf + len(frame) * np.log(1e3) == pytest.approx(fit.llf, abs=1e-6)
    for name, factor in {"c1.t": 1e3 / 365, "c2.t Var": (1e3 / 365) ** 2, "c1.scale": 1e6}.items():
        # Rounding at 1e9 blurs the log-likelihood by 1e-8, which is 1e-4 standard errors.
        assert abs(moved.params[name] / factor - fit.params[name]) < 1e-4 * fit.bse[name]
        assert moved.bse[name] == pytest.approx(factor * fit.bse[name], 1e-4)


def test_few_long_groups():
    rng = np.random.default_rng(0)
    ids, x = np.repeat(np.arange(10), 5_000), rng.normal(size=(50_000, 6))
    y = rng.normal(size=10)[ids] + np.where(ids < 4, 1, -1) * x[:, 0] + rng.normal(size=len(ids))
    fit = em(MixedLM(y, np.column_stack([x, np.ones(len(y))]), ids), n_starts=2)
    assert_allclose(fit.priors, [0.6, 0.4])
    assert_allclose(fit.coef.iloc[0], [-1, 1], atol=0.03)


def test_a_variance_of_zero_leaves_the_errors_of_least_squares(frame):
    noise = pd.Series(np.random.default_rng(0).normal(size=len(frame)), frame.index)
    flat = frame.assign(y=frame.t + noise - 0.8 * noise.groupby(frame.id).transform("mean"))
    with pytest.warns(DegenerateClassWarning, match="'id' has a variance of zero") as caught:
        fit = em(growth(flat, None), latent=1)
    assert len(caught) == 1
    plain = smf.ols("y ~ t + x", flat).fit()
    assert fit.llf == pytest.approx(plain.llf, abs=1e-8)
    assert_allclose(fit.bse[:3], plain.bse * np.sqrt(plain.df_resid / plain.nobs), 1e-6)
    assert list(fit.bse.index[fit.bse.isna()]) == ["c1.id Var"]
    # The boundary is a stationary point on any data, and must not hold a fit that starts there.
    inside = fit.update(frame, groups="id", start=fit)
    assert inside.llf == pytest.approx(growth(frame, None).fit(reml=False).llf, abs=1e-5)


def test_a_perfect_correlation_leaves_the_errors_of_the_model_of_rank_one():
    frame = panel(30, gap=0, sds=(1.0, 0.0), seed=1)
    with pytest.warns(DegenerateClassWarning, match="'t' is perfectly correlated"):
        fit = em(growth(frame), latent=1)
    design = np.column_stack([np.ones(len(frame)), frame.t, frame.x])
    same = frame.id.to_numpy(str)[:, None] == frame.id.to_numpy(str)

    def llf(values):
        loading = np.sqrt(values[3]) + values[4] * design[:, 1]
        covariance = same * np.outer(loading, loading) + values[5] * np.eye(len(frame))
        residuals = frame.y.to_numpy() - design @ values[:3]
        square = residuals @ np.linalg.solve(covariance, residuals)
        return -0.5 * (square + np.linalg.slogdet(2 * np.pi * covariance)[1])

    params = fit.params.to_numpy()
    values = np.array([*params[:4], params[4] / np.sqrt(params[3]), params[6]])
    assert fit.llf == pytest.approx(llf(values))
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(values, llf))))
    assert_allclose(fit.bse, [*errors[:4], np.nan, np.nan, errors[5]], 1e-3)


def test_random_effects_outside_the_fixed_formula_are_rebuilt_or_refused():
    frame = panel(gap=0)
    fit = em(growth(frame, "~ np.sqrt(t)", "y ~ x"), latent=1)
    some = frame[frame.id < "p2"]
    expected = fit.predict(prob="posterior")[some.index]
    assert_allclose(fit.predict(some, "history", groups="id"), expected)
    fit = em(growth(frame, "~ I(t - t.mean())"), latent=1)
    assert_allclose(fit.predict(some), fit.predict()[some.index])
    with pytest.raises(InputError, match="does not keep re_formula"):
        fit.predict(some, "history", groups="id")


def test_what_cannot_be_mixed_is_refused():
    frame = panel(12, gap=0)
    free = MixedLMParams.from_components(np.ones(3), np.eye(2))
    arrays = MixedLM(frame.y.to_numpy(), frame[["t", "x"]].to_numpy(), frame.id.to_numpy())
    unsupported = {
        "variance components": smf.mixedlm("y ~ t", frame, groups="id", vc_formula={"x": "0 + x"}),
        "free=": quietly(growth(frame).fit, free=free, maxiter=2, method="bfgs"),
        "penalised": quietly(arrays.fit_regularized, alpha=1.0, maxit=1),
    }
    for message, model in unsupported.items():
        with pytest.raises(UnsupportedModelError, match=message):
            em(model)
    with pytest.raises(InputError, match="combination of the others"):
        em(growth(frame, "~ t + I(2 * t)"))
    with pytest.raises(InputError, match="one row"):
        em(growth(frame.drop_duplicates("id")))
