"""Markov and two-level fits against sums over all paths, statsmodels and simpler models."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from nested_data import Groups, Paths, groups, line, series
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from mixreg import DegenerateClassWarning, Markov, TwoLevel, em

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")

MODELS = {
    "constant": (Markov("t"), None, 2),
    "covariates": (Markov("t", "~ w"), "~ z", 2),
    "common": (Markov("t", "~ w", common=["w"]), None, 3),
    "stationary": (Markov("t", initial="stationary"), None, 3),
    "stationary_covariates": (Markov("t", "~ w", initial="stationary"), None, 2),
    "groups": (TwoLevel("id"), None, 3),
    "groups_covariates": (TwoLevel("id", concomitant="~ z"), "~ w", 2),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    membership, concomitant, latent = MODELS[name]
    options = {"membership": membership, "concomitant": concomitant, "start": "truth"}
    if isinstance(membership, TwoLevel):
        frame = groups(latent=latent)
        return em(line(frame), latent, **options), Groups(frame)
    frame = series(150, 4, latent)
    fit = em(line(frame), latent, cluster_by="id", **options)
    return fit, Paths(frame, membership.initial == "stationary")


def as_function(method, fit):
    return lambda values: method(dict(zip(fit.params.index, values, strict=True)))


@each_model
def test_likelihood_and_posterior_are_sums_over_all_paths(name):
    fit, oracle = fitted(name)
    by_nest = oracle.loglike(fit.params)
    assert_allclose(fit.llf, by_nest.sum(), 1e-11)
    assert_allclose(fit.loglike().sort_index(), by_nest, 1e-10)
    index = oracle.frame.index
    assert_allclose(fit.posterior.loc[index], oracle.posterior(fit.params), atol=1e-10)
    priors = oracle.posterior(fit.params, np.zeros(len(index)))
    assert_allclose(fit.predict(which="weights").loc[index], priors, atol=1e-10)
    assert_allclose(fit.priors, priors.mean())
    assert fit.priors.is_monotonic_decreasing
    assert_allclose(fit.bic, -2 * fit.llf + len(fit.params) * np.log(len(by_nest)))


@each_model
def test_errors_are_those_of_a_numerical_hessian(name):
    fit, oracle = fitted(name)
    by_nest = as_function(oracle.loglike, fit)
    scores = approx_fprime(fit.params.to_numpy(), by_nest, centered=True)
    assert_allclose(scores.sum(axis=0) * fit.bse, 0, atol=1e-4)
    assert_allclose(fit.score_obs().sort_index(), scores, atol=1e-5)
    inverse = np.linalg.inv(-approx_hess3(fit.params.to_numpy(), lambda x: by_nest(x).sum(), 1e-4))
    scale = np.outer(fit.bse, fit.bse)
    assert_allclose(fit.cov_params() / scale, inverse / scale, atol=1e-3)
    sandwich = inverse @ scores.T @ scores @ inverse
    assert_allclose(fit.update(cov_type="robust").bse, np.diag(sandwich) ** 0.5, 1e-3)


@pytest.mark.parametrize("name", ["covariates", "groups_covariates"])
def test_shares_have_the_errors_of_the_delta_method(name):
    fit, oracle = fitted(name)
    unobserved = np.zeros(len(oracle.frame))
    shares = as_function(lambda params: oracle.posterior(params, unobserved).mean().to_numpy(), fit)
    jacobian = approx_fprime(fit.params.to_numpy(), shares, centered=True)
    expected = np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T) ** 0.5
    assert_allclose(fit.table().std_err[["share1", "share2"]], expected, 1e-5)


def test_the_transition_matrix_is_the_mean_over_entered_steps():
    fit, oracle = fitted("common")
    entered = oracle.rows["t"] > 0
    means = as_function(lambda params: oracle.chain(params)[1][entered].mean(axis=0).ravel(), fit)
    assert_allclose(fit.transitions.to_numpy().ravel(), means(fit.params))
    jacobian = approx_fprime(fit.params.to_numpy(), means, centered=True)
    expected = np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T) ** 0.5
    assert_allclose(fit.table().query("part == 'transition_probability'").std_err, expected, 1e-5)


@pytest.mark.parametrize("name", ["covariates", "stationary"])
def test_filtered_probabilities_forecasts_and_the_path(name):
    fit, oracle = fitted(name)
    frame, forecasts = oracle.frame, fit.predict(prob="filtered", which="weights")
    assert fit.path.loc[frame.index].tolist() == oracle.best(fit.params).tolist()
    for t in range(4):
        rows = frame.index[frame.t == t]
        for found, seen in [(fit.filtered_posterior, frame.t <= t), (forecasts, frame.t < t)]:
            expected = oracle.posterior(fit.params, seen.to_numpy())
            assert_allclose(found.loc[rows], expected.loc[rows], atol=1e-10)
    means = (forecasts * fit.predict(which="components")).sum(axis=1)
    assert_allclose(fit.predict(prob="filtered"), means)


def test_group_classes_are_numbered_by_falling_share():
    fit, oracle = fitted("groups_covariates")
    assert_allclose(
        fit.group_posterior.sort_index(), oracle.group_posterior(fit.params), atol=1e-10
    )
    assert fit.group_priors.is_monotonic_decreasing
    assert_allclose(fit.group_priors, fit.group_posterior.mean(), 1e-5)
    assert (fit.group_labels.sort_index() == oracle.frame.groupby("id").kind.first()).mean() > 0.9
    assert fit.group_shares.loc[1, 1] > 0.7 > 0.4 > fit.group_shares.loc[2, 1]


@each_model
def test_the_search_finds_what_a_start_from_the_truth_does(name):
    fit = fitted(name)[0]
    assert_allclose(fit.update(start=None).params, fit.params, atol=1e-4)


def test_the_identity_matrix_gives_the_fit_of_cluster_by():
    frame = series()
    frame = frame.assign(y=frame.groupby("id").y.transform("first") + np.cos(frame.index))
    plain = em(line(frame), cluster_by="id", concomitant="~ z")
    chain = plain.update(membership=Markov("t", "~ w"), constraints="from1.to2 = 0, from2.to1 = 0")
    assert_allclose(chain.llf, plain.llf)
    assert (chain.n_params, chain.n_units) == (plain.n_params, plain.n_units)
    chain = chain.relabel(like=plain)
    assert_allclose(chain.params[plain.params.index], plain.params, atol=1e-5)
    assert_allclose(chain.bse[plain.params.index], plain.bse, 1e-4)
    assert (chain.transitions.to_numpy() == np.eye(2)).all()


def test_one_group_class_gives_the_plain_mixture():
    plain = em(line(groups()), concomitant="~ w", start="truth")
    nested = plain.update(membership=TwoLevel("id", latent=1))
    assert_allclose(nested.llf, plain.llf)
    for name in ("params", "bse"):
        own = getattr(nested, name).rename(lambda name: name.removeprefix("group1."))
        assert_allclose(own[plain.params.index], getattr(plain, name), 1e-5)


@pytest.mark.parametrize("cov_type", ["hessian", "opg", "robust"])
@pytest.mark.parametrize("transition", ["~ 1", "~ w"])
def test_one_series_agrees_with_statsmodels(transition, cov_type):
    frame = series(1, 300).sort_values("t").reset_index(drop=True)
    chain = Markov("t", transition, initial="stationary")
    fit = em(line(frame), membership=chain, cov_type=cov_type, start="truth")
    terms = ["Intercept", "w"][: 1 + (transition == "~ w")]
    peer = sm.tsa.MarkovRegression(
        frame.y,
        2,
        exog=frame[["x"]],
        exog_tvtp=frame.assign(Intercept=1.0)[terms],  # which makes its parameters log odds
        switching_variance=True,
    )
    names = [name for term in terms for name in (f"from1.to2.{term}", f"from2.to1.{term}")]
    names += [f"c{k}.{term}" for term in ("Intercept", "x", "scale") for k in (1, 2)]
    signs = np.array([-1 if name.startswith("from1") else 1 for name in names])
    kind = {"hessian": "approx"}.get(cov_type, cov_type)
    found = peer.smooth(signs * fit.params[names].to_numpy(), cov_type=kind)
    assert_allclose(fit.llf, found.llf)
    assert_allclose(peer.score(found.params) * found.bse, 0, atol=1e-4)
    assert_allclose(fit.bse[names], found.bse, 1e-4)
    assert_allclose(fit.posterior, found.smoothed_marginal_probabilities, atol=1e-9)
    assert_allclose(fit.filtered_posterior, found.filtered_marginal_probabilities, atol=1e-9)
    assert_allclose(fit.predict(prob="filtered"), found.predict(probabilities="predicted"))
    assert_allclose(fit.bic, found.bic)


def test_one_series_cannot_tell_the_probabilities_of_its_first_class():
    with pytest.warns(DegenerateClassWarning, match="One series has one first class"):
        fit = em(line(series(1, 300)), membership=Markov("t"), start="truth")
    assert fit.bse.index[fit.bse.isna()].tolist() == ["member2.Intercept"]
    assert fit.table().std_err["from1.to2"] > 0


def test_a_million_steps_lose_no_precision():
    """With equal rows of the transition matrix the steps are independent."""
    rng, n = np.random.default_rng(0), 1_000_000
    frame = pd.DataFrame({"t": range(n), "y": rng.normal(30 * (rng.random(n) < 0.2))})
    start = {"c1.Intercept": 0, "c1.scale": 1, "c2.Intercept": 30, "c2.scale": 1}
    start |= {"from1.to2.Intercept": np.log(1 / 4), "from2.to1.Intercept": np.log(4)}
    chain = Markov("t", initial="stationary")
    fit = em(smf.ols("y ~ 1", frame), membership=chain, start=start, max_iter=0)
    joint = np.log([0.8, 0.2]) + stats.norm.logpdf(frame[["y"]], [0, 30])
    assert_allclose(fit.llf, np.logaddexp(*joint.T).sum(), 1e-12)
    assert_allclose(fit.bse["c2.Intercept"], (frame.y > 15).sum() ** -0.5, 1e-4)
    assert_allclose(fit.bse["from2.to1.Intercept"], ((frame.y > 15).sum() * 0.16) ** -0.5, 1e-3)
