"""Counts, ordered answers, shares and GenericLikelihoodModel, against statsmodels and SciPy."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import misspecified
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import count_model, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tools.numdiff import approx_hess
from user_models import quietly

from mixreg import (
    DegenerateClassWarning,
    InputError,
    MixregWarning,
    PointMass,
    UnsupportedModelError,
    em,
)
from mixreg.families.laws.count_laws import NegativeBinomialLaw

NMES = Path(__file__).parents[3] / "shared/reference/data/nmes1988.csv"


def simulate(n=400):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "e": rng.uniform(1, 2, n)})
    d["g"] = rng.choice(["a", "b", "c"], n)
    d["k"] = rng.poisson(d.e * np.exp(1 + 0.4 * d.x) * rng.gamma(3, 1 / 3, n))
    d["zi"] = d.k * (rng.random(n) > expit(-1 + d.z))
    d["y"] = 1 + 2 * d.x + rng.standard_t(5, n)
    d["o"] = pd.cut(d.y, [-99, 0, 1, 3, 99], labels=["none", "low", "mid", "high"])
    d["share"] = rng.beta(8 * expit(d.x / 2), 8 * expit(-d.x / 2))
    return d.set_axis(np.arange(n)[::-1] * 2)


D = simulate()
X, Z = sm.add_constant(D[["x"]]), sm.add_constant(D[["z"]])
E = {"exposure": D.e}


class Student(GenericLikelihoodModel):
    start_params = (0.0, 1.0, 1.0)

    def loglikeobs(self, params):
        z = (self.endog - self.exog @ params[:-1]) / params[-1]
        return -3 * np.log1p(z * z / 5) - np.log(params[-1]) + np.log(8 / (3 * np.pi * 5**0.5))

    def predict(self, params, exog=None):
        return (self.exog if exog is None else exog) @ params[:-1]


class Rate(GenericLikelihoodModel):
    """It has an array of its own, and no linear predictor."""

    def nloglikeobs(self, params):
        return -stats.poisson.logpmf(self.endog, self.predict(params))

    def predict(self, params):
        return self.time * np.exp(params[0]) * (1 + expit(params[1] * self.exog[:, 1]))


class Gamma(GenericLikelihoodModel):
    start_params = (1.0, 0.0, 1.0)

    def loglikeobs(self, params):
        mean = np.exp(self.exog @ params[:-1])
        return stats.gamma.logpdf(self.endog, params[-1], scale=mean / params[-1])


class Overdispersed(GenericLikelihoodModel):
    start_params = (1.0, 0.0, 1.0)

    def loglikeobs(self, params):
        mean = np.exp(self.exog @ params[:-1])
        return stats.nbinom.logpmf(self.endog, params[-1], params[-1] / (params[-1] + mean))


class Lagged(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return -((self.endog - params[0] - params[1] * np.roll(self.endog, 1)) ** 2)


class Penalised(Student):
    def loglike(self, params):
        return self.loglikeobs(params).sum() - params[1] ** 2


class Total(GenericLikelihoodModel):
    def loglike(self, params):
        return -((self.endog - self.exog @ params) ** 2).sum()


class Heavy(stats.rv_continuous):
    """Student's t with two degrees of freedom."""

    def _cdf(self, x):
        return special.stdtr(2, x)

    def _ppf(self, q):
        return special.stdtrit(2, q)

    def _pdf(self, x):
        return (2 + x * x) ** -1.5


def inflated(kind, **more):
    return getattr(count_model, f"ZeroInflated{kind}")(D.zi, X, Z, **E, **more)


def truncated(kind, **more):
    return getattr(truncated_model, f"TruncatedLF{kind}").from_formula("k ~ x", D, **more)


MODELS = {
    "nb2": lambda: smf.negativebinomial("k ~ x + g", D, **E),
    "nb1": lambda: smf.negativebinomial("k ~ x", D, loglike_method="nb1", **E),
    "geometric": lambda: smf.negativebinomial("k ~ x", D, loglike_method="geometric"),
    "nbp": lambda: sm.NegativeBinomialP(D.k, X, p=1.5),
    "gp1": lambda: sm.GeneralizedPoisson(D.k, X, **E),
    "gp2": lambda: sm.GeneralizedPoisson(D.k, X, p=2),
    "zip": lambda: inflated("Poisson", inflation="probit"),
    "zinb": lambda: inflated("NegativeBinomialP", p=1),
    "zigp": lambda: inflated("GeneralizedPoisson"),
    "truncated Poisson": lambda: truncated("Poisson"),
    "truncated nb": lambda: truncated("NegativeBinomialP", truncation=1),
    "beta": lambda: BetaModel.from_formula("share ~ x", D),
    "beta with precision": lambda: BetaModel.from_formula(
        "share ~ x", D, exog_precision_formula="~ z + g", link=sm.families.links.CLogLog()
    ),
    "ordered probit": lambda: OrderedModel.from_formula("o ~ x + g", D),
    "ordered cloglog": lambda: OrderedModel(D.o, D[["x"]], distr=stats.gumbel_l),
    "ordered t": lambda: OrderedModel(D.o, D[["x"]], distr=Heavy(name="heavy")),
    "generic": lambda: Student.from_formula("y ~ x", D, extra_params_names=["sigma"]),
    "generic nonlinear": lambda: Rate.from_formula("k ~ x", D, time=D.e.to_numpy()),
}


def their_params(model, ours):
    """statsmodels puts inflation first, and has logs of the precision and of threshold gaps."""
    ours = ours.rename(lambda name: name.removeprefix("c1."))
    if isinstance(model, OrderedModel):
        return np.r_[ours[: model.k_vars + 1], np.log(np.diff(ours[model.k_vars :]))]
    if "precision" in ours:
        return np.r_[ours[:-1], np.log(ours["precision"])]
    return ours[model.exog_names].to_numpy() if hasattr(model, "exog_infl") else ours.to_numpy()


@pytest.mark.parametrize("name", MODELS)
def test_one_class_is_the_maximum_of_statsmodels_likelihood(name):
    with quietly():
        model = MODELS[name]()
    fit = em(model, latent=1)
    with quietly():
        theirs = model.fit(
            their_params(model, fit.params) * 1.02, method="bfgs", maxiter=500, disp=0, gtol=1e-8
        )
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(their_params(model, fit.params), theirs.params, 1e-4, 1e-5)

    def loglike(values):
        return model.loglike(their_params(model, pd.Series(values, fit.params.index)))

    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(fit.params.to_numpy(), loglike))))
    assert_allclose(fit.bse, errors, 2e-3)
    assert_allclose(fit.predict(), model.predict(np.asarray(theirs.params)), 1e-4, 1e-5)
    rows = D.assign(const=1.0).loc[fit.posterior.index[::-7]]
    given = {"exposure": "e"} if getattr(model, "exposure", None) is not None else {}
    assert_allclose(fit.predict(rows, "posterior", **given), fit.predict().loc[rows.index])
    assert_allclose(fit.models[1].params, fit.params, 1e-5, 1e-6)
    assert fit.models[1].llf == pytest.approx(fit.llf)


@pytest.mark.parametrize("name", ["nb1", "gp2", "zinb", "truncated nb"])
def test_simulated_counts_have_the_predicted_mean(name):
    with quietly():
        fit = em(MODELS[name](), latent=1)
    gaps = np.concatenate([fit.simulate(rng=seed).iloc[:, 0] - fit.predict() for seed in range(4)])
    assert abs(gaps.mean()) < 4 * stats.sem(gaps)


def test_simulated_ordered_answers_are_the_users_categories():
    fit = em(MODELS["ordered probit"](), latent=1)
    drawn = fit.simulate(rng=0).o.value_counts(normalize=True)
    observed = D.o.value_counts(normalize=True)
    assert_allclose(drawn[list(observed.index)], observed, atol=0.08)


def two_classes(draw, n=700):
    rng = np.random.default_rng(1)
    x, second = rng.uniform(0, 2, n), rng.random(n) < 0.35
    return draw(np.where(second, 4 - 0.3 * x, 1 + 0.5 * x), second, rng), sm.add_constant(x)


def nb1_counts(eta, second, rng):
    alpha = np.where(second, 2.0, 0.8)
    return rng.negative_binomial(np.exp(eta) / alpha, 1 / (1 + alpha))


def generalized_counts(eta, second, rng):
    """The total progeny of a Poisson branching process."""
    alpha = np.where(second, 0.6, 0.3)
    total = born = rng.poisson(np.exp(eta) / (1 + alpha))
    while born.any():
        born = rng.poisson(born * alpha / (1 + alpha))
        total = total + born
    return total


def student_responses(eta, second, rng):
    return eta + np.where(second, 0.2, 0.3) * rng.standard_t(5, len(eta))


@pytest.mark.parametrize(
    ("draw", "build", "extras"),
    [
        (nb1_counts, lambda y, x: sm.NegativeBinomialP(y, x, p=1), (0.8, 2.0)),
        (generalized_counts, sm.GeneralizedPoisson, (0.3, 0.6)),
        (student_responses, Student, (0.3, 0.2)),
    ],
)
def test_two_classes_are_recovered(draw, build, extras):
    fit = em(build(*two_classes(draw)), n_starts=3)
    truth = [1, 0.5, extras[0], 4, -0.3, extras[1], np.log(0.35 / 0.65)]
    assert (abs(fit.params - truth) < 4 * fit.bse).all()


@pytest.mark.skipif(not NMES.exists(), reason="needs the reference data")
@misspecified
def test_two_negative_binomial_classes_of_physician_visits():
    """benchmarks/visits.py holds the default search to this optimum."""
    d = pd.read_csv(NMES)
    model = smf.negativebinomial(
        "visits ~ health + chronic + gender + school + insurance + hospital", d
    )
    never_go = (d.visits == 0) & (d.insurance == "no") | (d.index % 5 == 0)
    fit, total = em(model, start=1 + never_go), 0
    for k in (1, 2):
        alpha, mean = fit.params[f"c{k}.alpha"], np.exp(model.exog @ fit.coef[k])
        total += fit.priors[k] * stats.nbinom.pmf(d.visits, 1 / alpha, 1 / (1 + alpha * mean))
    assert fit.llf == pytest.approx(np.log(total).sum())
    assert fit.llf > -12096.26


def test_common_alpha_and_slope_maximise_the_tied_likelihood():
    y, x = two_classes(nb1_counts)
    fit = em(sm.NegativeBinomial(y, x), common=["alpha", "x1"], n_starts=2)
    names = ["c1.const", "c2.const", "common.x1", "common.alpha", "member2.Intercept"]
    assert list(fit.params.index) == names

    def loglike(v):
        means = np.exp(v[:2, None] + v[2] * x[:, 1])
        return np.log(
            expit([-v[4], v[4]]) @ stats.nbinom.pmf(y, 1 / v[3], 1 / (1 + v[3] * means))
        ).sum()

    values = fit.params.to_numpy()
    assert fit.llf == pytest.approx(loglike(values))
    assert_allclose(fit.cov_params(), np.linalg.inv(-approx_hess(values, loglike)), 1e-2, 1e-6)
    assert all(loglike(values + step) < fit.llf for step in np.r_[np.eye(5), -np.eye(5)] * 1e-3)


@pytest.mark.parametrize("method", ["nb2", "nb1"])
def test_alpha_at_zero_is_the_poisson_mixture(method):
    y, x = two_classes(
        lambda eta, second, rng: rng.binomial(np.rint(2 * np.exp(eta)).astype(int), 0.5)
    )
    with pytest.warns(DegenerateClassWarning, match=r"c[12].alpha' has run to zero.*Poisson"):
        fit = em(sm.NegativeBinomial(y, x, loglike_method=method), n_starts=2)
    poisson = em(sm.Poisson(y, x), n_starts=2)
    assert fit.converged
    assert [finding.params for finding in fit.diagnostics] == [("c1.alpha",), ("c2.alpha",)]
    assert fit.llf == pytest.approx(poisson.llf, abs=1e-3)
    assert_allclose(fit.bse[poisson.bse.index], poisson.bse, 1e-3)
    assert fit.bse[["c1.alpha", "c2.alpha"]].isna().all()


def test_alpha_comes_back_from_zero():
    model = sm.NegativeBinomial(D.k, X)
    best = em(model, latent=1)
    start = best.params.mask(best.params.index == "c1.alpha", 1e-11)
    assert em(model, latent=1, start=start).llf == pytest.approx(best.llf)


@pytest.mark.parametrize("alpha", [1e-14, 1e-9, 1e-3, 1.0, 1e4])
def test_negative_binomial_arithmetic_is_stable(alpha):
    y, mean = np.arange(60.0), 7.0
    rising = np.r_[0, np.log1p(alpha * y[:-1]).cumsum()]
    expected = rising + y * np.log(mean) - (y + 1 / alpha) * np.log1p(alpha * mean)
    found = NegativeBinomialLaw(2.0).log_kernel(y, [np.log([[mean]]), np.log([[alpha]])])
    assert_allclose(found[0], expected, 1e-12, 1e-12)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: OrderedModel(D.o, x[["x"]]),
        lambda x: count_model.ZeroInflatedNegativeBinomialP(D.zi, x, x),
        lambda x: BetaModel(D.share, x, x),
    ],
)
def test_units_and_origin_of_a_predictor_do_not_matter(build):
    plain, moved = (em(build(x), latent=1) for x in (X, X.assign(x=1e6 * X.x + 2e9)))
    assert moved.llf == pytest.approx(plain.llf, abs=1e-6)
    assert moved.tvalues["c1.x"] == pytest.approx(plain.tvalues["c1.x"], 1e-5)


def test_generic_model_is_free_of_the_responses_units_and_is_not_changed():
    y, x = two_classes(student_responses, 200)
    small, large = Student(y, x), Student(1e6 * y, x)
    with quietly():
        fitted = large.fit(np.array([2e6, 0.1e6, 1e6]), disp=0)
    before = pickle.dumps(small)
    plain, scaled = em(small, n_starts=2), em(fitted, n_starts=2)
    assert pickle.dumps(small) == before
    assert scaled.llf + 200 * np.log(1e6) == pytest.approx(plain.llf)
    assert_allclose(scaled.tvalues, plain.tvalues, 1e-4)


def test_generic_class_that_collapses_is_reported():
    y, x = two_classes(student_responses, 150)
    with pytest.warns(MixregWarning) as caught:
        em(Student(np.where(np.arange(150) < 40, 9.0, y), x), n_starts=2)
    assert any("fits 40 observations exactly" in str(one.message) for one in caught)


def test_a_generic_density_of_rounded_values_is_no_probability():
    y = D.y.round()
    fit = em([PointMass(0), Student(y, X)], n_starts=1)
    assert fit.priors[1] == pytest.approx((y == 0).mean())
    with pytest.raises(UnsupportedModelError, match="density with probabilities"):
        em([sm.Poisson(D.k + 1, X), Gamma(D.k + 1, X)])


def test_a_generic_probability_shares_its_zeros_with_a_point_mass():
    with quietly():
        theirs = count_model.ZeroInflatedNegativeBinomialP(D.zi, X).fit(disp=0, maxiter=200)
    fit = em([PointMass(0), Overdispersed(D.zi, X)], n_starts=1)
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-4)


def test_generic_model_of_integers_keeps_the_fractions_of_new_rows():
    d = D.assign(days=np.ceil(3 * D.e).astype(int), y=D.y.round().astype(int))
    rate = em(Rate.from_formula("k ~ x", d, time=d.days.to_numpy()), latent=1)
    assert_allclose(rate.predict(d.assign(days=d.days / 2)), rate.predict() / 2)
    line = em(Student(d.y, X), latent=1)
    expected = stats.t.logpdf(D.y, 5, X @ line.coef[1], line.params.iloc[-1])
    assert_allclose(line.loglike(X.assign(y=D.y)), expected)


def test_second_design_that_new_rows_cannot_supply():
    model = count_model.ZeroInflatedPoisson.from_formula("zi ~ x", D, exog_infl=Z.assign(z=D.z**2))
    with pytest.raises(InputError, match="cannot supply 'z'"):
        em(model, latent=1).predict(D)
    fit = em(MODELS["beta with precision"](), latent=1)
    assert "c1.precision_g[T.b]" in fit.params
    with pytest.raises(InputError, match="'d', which the fitted rows lack"):
        fit.predict(D.assign(g="d"))


def test_truncated_model_has_the_exposure_that_statsmodels_means():
    fit = em(truncated("Poisson", **E), latent=1)
    theirs = truncated("Poisson", offset=np.log(D.e)).fit(disp=0, method="newton")
    assert fit.llf == pytest.approx(theirs.llf)
    assert_allclose(fit.params, theirs.params, 1e-5)


def test_truncated_model_keeps_the_users_rows_aligned():
    gaps = D.assign(x=D.x.mask(D.z > 1.5))
    used = gaps[gaps.x.notna() & (gaps.k > 0)]
    fits = [
        em(
            truncated_model.TruncatedLFPoisson.from_formula("k ~ x", d),
            concomitant="~ z",
            n_starts=1,
        )
        for d in (gaps, used)
    ]
    assert fits[0].posterior.index.equals(used.index)
    assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Lagged(D.y, X), "another value when the model holds other rows"),
        (lambda: Penalised(D.y, X), "not the sum"),
        (lambda: Total(D.y, X), "Define loglikeobs"),
    ],
)
def test_refusals(build, reason):
    with pytest.raises(UnsupportedModelError, match=reason):
        em(build())


@pytest.mark.parametrize("distr", ["logit", "probit"])
def test_a_class_without_the_lowest_category_mirrors_one_without_the_highest(distr):
    rng, judge = np.random.default_rng(0), np.arange(1500) // 10
    kind, x = (rng.random(150) < 0.4)[judge], rng.normal(size=(1500, 1))
    liking = np.where(kind, 1.5, -1) * x[:, 0] + rng.logistic(size=1500)
    y = np.maximum(np.digitize(liking, [-1, 0.3, 1.5]), kind)
    with pytest.warns(DegenerateClassWarning, match="'c2.0/1' would run to minus infinity"):
        low = em(OrderedModel(y, x, distr=distr), cluster_by=judge, n_starts=2)
    with pytest.warns(DegenerateClassWarning, match="'c2.2/3' would run to infinity"):
        high = em(OrderedModel(3 - y, x, distr=distr), cluster_by=judge, n_starts=2)
    assert low.bse.index[low.bse.isna()].tolist() == ["c2.0/1"]
    assert_allclose(
        low.bse[["c2.x1", "c2.1/2", "c2.2/3"]], high.bse[["c2.x1", "c2.1/2", "c2.0/1"]], 1e-3
    )


def generalized_poisson_counts(mean, alpha, rng):
    """A Poisson number of founders, and all their descendants (Consul's branching process)."""
    total = generation = rng.poisson(mean / (1 + alpha))
    while generation.any():
        generation = rng.poisson(generation * alpha / (1 + alpha))
        total = total + generation
    return total


@pytest.mark.parametrize("zeros", ["ZeroInflated", "TruncatedLF"])
@pytest.mark.parametrize("law", ["NegativeBinomialP", "GeneralizedPoisson"])
def test_two_dispersed_classes_are_recovered_with_zeros_added_or_removed(zeros, law):
    rng, person = np.random.default_rng(0), np.arange(3000) // 10
    second, x = (rng.random(300) < 0.3)[person], rng.normal(size=3000)
    mean, alpha = np.exp(np.where(second, 3 - 0.3 * x, 1 + 0.5 * x)), np.where(second, 0.6, 0.3)
    if law == "GeneralizedPoisson":
        y, power = generalized_poisson_counts(mean, alpha, rng), 1
    else:
        y, power = rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean)), 2
    truth = {"c1.const": 1, "c1.x1": 0.5, "c1.alpha": 0.3}
    truth |= {"c2.const": 3, "c2.x1": -0.3, "c2.alpha": 0.6, "member2.Intercept": np.log(3 / 7)}
    if zeros == "ZeroInflated":
        y = y * (rng.random(3000) > expit(-1))
        truth |= {"c1.inflate_const": -1, "c2.inflate_const": -1}
    kind = getattr(count_model if zeros == "ZeroInflated" else truncated_model, zeros + law)
    fit = em(kind(y, sm.add_constant(x), p=power), cluster_by=person, n_starts=2)
    assert (abs(fit.params - pd.Series(truth)) / fit.bse < 4).all()
