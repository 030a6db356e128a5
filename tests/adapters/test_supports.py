"""Lists whose classes have different supports, or nothing to estimate."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from user_models import families, links, quietly

from mixreg import Distribution, InputError, PointMass, em

RNG, N = np.random.default_rng(0), 240
SECOND = RNG.random(N) < 0.4
D = pd.DataFrame(
    {
        "y": np.where(SECOND, RNG.lognormal(2, 0.3, N), RNG.normal(size=N)),
        "b": np.where(SECOND, RNG.beta(40, 12, N), RNG.normal(size=N)),
        "p": np.where(SECOND, RNG.beta(0.4, 8, N), RNG.random(N)),
        "s": RNG.normal(3 * SECOND),
        "k": np.where(SECOND, RNG.poisson(6, N), RNG.random(N) < 0.3),
        "z": RNG.normal(1.0 * SECOND),
        "truth": 1 + SECOND,
    }
)
BOUNDS = pd.DataFrame({"low": D.y.clip(upper=9), "high": D.y.mask(D.y > 9, np.inf)})
NORMAL = smf.ols("y ~ 1", D)


def nothing(column):
    """statsmodels needs the rank of a design, which an early NumPy 2 has for no empty one."""
    try:
        np.linalg.matrix_rank(np.zeros((2, 0)))
    except ValueError:
        return f"0 + I(0 * {column})"
    return "0"


def glm(formula, family):
    return smf.glm(formula, D, family=family)


def normal(y, mean, variance):
    return stats.norm.pdf(y, mean, np.sqrt(variance))


def censored(law):
    return np.where(D.y > 9, law.sf(9), law.pdf(D.y))


#: The models, and each class's density in the order of `params`.
LISTS = {
    "lognormal": (
        [NORMAL, Distribution(D.y, stats.lognorm)],
        lambda m, v, s, scale: (normal(D.y, m, v), stats.lognorm.pdf(D.y, s, scale=scale)),
    ),
    "Gamma": (
        [NORMAL, glm("y ~ 1", families.Gamma(links.Log()))],
        lambda m, v, b, s: (normal(D.y, m, v), stats.gamma.pdf(D.y, 1 / s, scale=np.exp(b) * s)),
    ),
    "inverse Gaussian": (
        [NORMAL, glm("y ~ 1", families.InverseGaussian(links.Log()))],
        lambda m, v, b, s: (normal(D.y, m, v), stats.invgauss.pdf(D.y, np.exp(b) * s, scale=1 / s)),
    ),
    "beta": (
        [smf.ols("b ~ 1", D), Distribution(D.b, stats.beta)],
        lambda m, v, a, b: (normal(D.b, m, v), stats.beta.pdf(D.b, a, b)),
    ),
    "binary beside counts": (
        [glm("k ~ 1", families.Binomial()), smf.poisson("k ~ 1", D)],
        lambda a, b: (
            stats.bernoulli.pmf(D.k, special.expit(a)),
            stats.poisson.pmf(D.k, np.exp(b)),
        ),
    ),
    "censored": (
        [Distribution(BOUNDS, stats.norm), Distribution(BOUNDS, stats.lognorm)],
        lambda m, d, s, scale: (censored(stats.norm(m, d)), censored(stats.lognorm(s, 0, scale))),
    ),
    "uniform": (
        [Distribution(D.p, stats.uniform), Distribution(D.p, stats.beta)],
        lambda a, b: (1.0, stats.beta.pdf(D.p, a, b)),
    ),
    "known null": (
        [Distribution(D.s, stats.norm, {"loc": 0, "scale": 1}), smf.ols("s ~ 1", D)],
        lambda m, v: (normal(D.s, 0, 1), normal(D.s, m, v)),
    ),
    "all known": (
        [Distribution(D.s, stats.norm, {"loc": loc, "scale": 1}) for loc in (0, 3)],
        lambda: (normal(D.s, 0, 1), normal(D.s, 3, 1)),
    ),
    "known beside a point": (
        [PointMass(0), Distribution(D.k, stats.poisson, {"mu": 5})],
        lambda: (D.k == 0, stats.poisson.pmf(D.k, 5)),
    ),
    "no columns": (
        [smf.ols(f"s ~ {nothing('z')}", D), smf.ols("s ~ 1", D)],
        lambda w, m, v: (normal(D.s, 0, w), normal(D.s, m, v)),
    ),
    "no parameters": (
        [glm(f"k ~ {nothing('z')}", families.Poisson()), smf.poisson("k ~ 1", D)],
        lambda b: (stats.poisson.pmf(D.k, 1), stats.poisson.pmf(D.k, np.exp(b))),
    ),
}


def assert_is_maximum(fit, densities):
    def joint(values):
        share = special.expit(values[-1])
        first, second = densities(*values[:-1])
        return np.broadcast_arrays((1 - share) * first, share * second)

    def llf(values):
        return np.log(np.sum(joint(values), axis=0)).sum()

    values = fit.params.to_numpy()
    assert_allclose(fit.llf, llf(values), rtol=1e-9)
    assert_allclose(fit.unit_posterior.T, joint(values) / np.sum(joint(values), axis=0), atol=1e-9)
    assert_allclose(optimize.approx_fprime(values, llf, 1e-7 * fit.bse) * fit.bse, 0, atol=5e-3)


@pytest.mark.parametrize("name", LISTS)
@weakly_separated
def test_the_fit_is_the_maximum_of_scipys_densities(name):
    models, densities = LISTS[name]
    fit = em(models, n_starts=2, n_jobs=1)
    assert_is_maximum(fit, densities)
    assert fit.coef.shape[1] == 2
    assert_allclose(pickle.loads(pickle.dumps(fit)).posterior, fit.posterior)


@pytest.mark.parametrize("first", [f"chosen ~ {nothing('x')}", "chosen ~ 0 + I(0 * x)"])
def test_a_class_that_chooses_at_random(first):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.normal(size=450), "task": np.arange(450) // 3})
    d["id"] = d.task // 5
    utility = 3 * d.x * (d.id % 2) + rng.gumbel(size=450)
    d["chosen"] = 1 * (utility == utility.groupby(d.task).transform("max"))
    with quietly():
        models = [
            ConditionalLogit.from_formula(one, d, groups="task")
            for one in (first, "chosen ~ 0 + x")
        ]
    fit = em(models, cluster_by="id", n_starts=2, n_jobs=1)

    def densities(b):
        chosen = special.softmax(b * d.x.to_numpy().reshape(-1, 3), axis=1).ravel()[d.chosen == 1]
        return 3.0**-5, chosen.reshape(-1, 5).prod(axis=1)

    assert_is_maximum(fit, densities)
    assert fit.models[1] is None


def test_new_rows_draws_and_refits_keep_to_the_supports():
    fit = em(LISTS["Gamma"][0], start="truth", concomitant="~ z")
    negative = pd.DataFrame({"y": [-1.0, -2.0], "z": 0.0})
    assert_allclose(fit.predict(negative, "posterior", which="weights"), [[1, 0], [1, 0]])
    prior = special.expit(-fit.params["member2.Intercept"])
    first = normal(negative.y, fit.params["c1.Intercept"], fit.params["c1.scale"])
    assert_allclose(fit.loglike(negative), np.log(prior * first))
    drawn = fit.simulate(rng=0)
    assert drawn.y[drawn["class"] == 1].min() < 0 < drawn.y[drawn["class"] == 2].min()
    for method in ("units", "parametric"):
        assert np.isfinite(fit.bootstrap(3, method=method, rng=0).bse).all()
    assert fit.models[2].nobs == (D.y > 0).sum()


def test_a_unit_with_one_row_outside_a_support_is_not_in_that_class():
    ids = pd.Series(np.arange(N)).groupby(D.truth).rank().floordiv(3) + 1000 * D.truth
    fit = em(LISTS["Gamma"][0], cluster_by=ids, start="truth")
    assert (fit.posterior[2][D.y.groupby(ids).transform("min") < 0] == 0).all()


POSITIVE = [Distribution(D.y, stats.lognorm), Distribution(D.y, stats.gamma)]
APART = [Distribution(D.y, stats.weibull_max), Distribution(D.y, stats.gamma)]


@pytest.mark.parametrize(
    ("models", "options", "reason"),
    [
        (POSITIVE, {}, f"No model of the list can have the response of {(D.y < 0).sum()} rows"),
        (APART, {"cluster_by": np.arange(N) // 4}, "clusters cannot be in any class"),
        ([NORMAL, Distribution(D.y, stats.gamma, {"loc": 99})], {}, "No row can be in class 2"),
        (LISTS["Gamma"][0], {"known_labels": 3 - D.truth}, "cannot have their response"),
        (smf.ols(f"y ~ {nothing('z')}", D), {}, "one class of a list"),
        (sm.OLS(D.y, 0 * D[["z"]]), {}, "one class of a list"),
        (Distribution(D.p, stats.uniform), {}, "one class of a list"),
    ],
)
def test_refusals(models, options, reason):
    with pytest.raises(InputError, match=reason):
        em(models, **options)
