"""Predictions with errors, held-out log-likelihoods and simulated responses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import all_cases
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit, logsumexp, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from test_conformance import fitted
from test_conformance import unit_joints as case_joints
from two_lines import class_means, delta_errors, fit_lines, log_priors, two_lines, unit_joints

from mixreg import DataWarning, Distribution, InputError, LatentClass, em

every_case = pytest.mark.parametrize("case", all_cases(), ids=str)


@pytest.fixture(scope="module")
def panel():
    """A fit to the first rows of most units, and the other rows in a random order."""
    frame = two_lines(120, 4, sigma=1.2)
    is_old = (frame.index % 4 < 2) & (frame.id < 100)
    old, new = frame[is_old], frame[~is_old].sample(frac=1, random_state=0)
    return fit_lines(old, cluster_by="id"), old, new


def history_weights(params, old, new):
    weights = np.exp(log_priors(params, new))
    known = (new.id < 100).to_numpy()
    weights[:, known] = softmax(unit_joints(params, old), axis=0)[:, new.id[known]]
    return weights


def test_history_and_its_errors(panel):
    fit, old, new = panel

    def mean(params):
        return (history_weights(params, old, new) * class_means(params, new)).sum(axis=0)

    unanswered = new.drop(columns="y")
    found = fit.get_prediction(unanswered, "history")
    assert found.predicted_mean.index.equals(new.index)
    assert_allclose(found.predicted_mean, mean(fit.params))
    assert_allclose(fit.predict(unanswered, "history"), mean(fit.params))
    assert_allclose(found.weights.T, history_weights(fit.params, old, new), atol=1e-12)
    assert_allclose(found.components.T, class_means(fit.params, new))
    assert_allclose(found.se_mean, delta_errors(mean, fit), 1e-4)
    errors = found.summary_frame(which="components").mean_se
    assert_allclose(
        errors.unstack().loc[new.index].T, delta_errors(lambda p: class_means(p, new), fit), 1e-5
    )
    limits = found.conf_int(which="weights")
    assert ((limits >= 0) & (limits <= 1)).all(axis=None)


def test_history_needs_known_clusters(panel):
    fit, old, new = panel
    with pytest.warns(DataWarning, match="same type"):
        found = fit.predict(new.assign(id=new.id.astype(str)), "history")
    assert_allclose(found, fit.predict(new))
    with pytest.raises(InputError, match="Pass cluster_by="):
        fit.predict(new.drop(columns="id"), "history")
    with pytest.raises(InputError, match="no cluster_by"):
        fit_lines(two_lines()).loglike(old, "history")


def test_loglike_with_history_is_a_conditional_density(panel):
    fit, old, new = panel
    whole, before = (logsumexp(unit_joints(fit.params, d), 0) for d in (pd.concat([old, new]), old))
    assert_allclose(fit.loglike(new, "history").sort_index(), whole - np.pad(before, (0, 20)))
    assert_allclose(fit.loglike(new).sort_index(), logsumexp(unit_joints(fit.params, new), 0))
    for arguments in [(new, "posterior"), (None, "history"), (new.assign(x=np.nan),)]:
        with pytest.raises(InputError):
            fit.loglike(*arguments)


def test_incomplete_rows_keep_their_place():
    frame = two_lines()
    fit, new = fit_lines(frame), frame.head(4).assign(x=[1, np.nan, 2, 3]).set_axis(list("abcd"))
    expected = logsumexp(unit_joints(fit.params, frame.head(4).assign(x=[1, 0, 2, 3])), 0)
    assert_allclose(fit.loglike(new)[list("abcd")], expected * [1, np.nan, 1, 1])
    found = fit.get_prediction(new)
    for table in (found.summary_frame(), fit.simulate(new.drop(columns="y"))):
        assert table.isna().all(axis=1).to_dict() == {"a": 0, "b": 1, "c": 0, "d": 0}
    assert_allclose(found.average()[["mean", "rows"]], [[found.predicted_mean.mean(), 3]])


@every_case
def test_loglike_of_every_model(case):
    _, fit = fitted(case)
    new = case.simulate(seed=5)
    expected = logsumexp(case_joints(case, new, fit.params), axis=0)
    assert_allclose(fit.loglike(new, cluster_by="id", **case.new_rows), expected, 1e-6)
    assert_allclose(fit.loglike().sum(), fit.llf)


@every_case
def test_every_model_predicts_with_errors_and_simulates(case):
    frame, fit = fitted(case)
    new = frame.head(16)
    with case.needing("mean"):
        for part in fit.parts.values() if case.name == "Joint" else [fit]:
            found = part.get_prediction(new, **case.new_rows).summary_frame()
            assert_allclose(found["mean"], np.ravel(part.predict(new, **case.new_rows)))
            if "finite mean" in case.lacks:
                assert_allclose(found, np.tile([np.inf, np.nan, np.nan, np.nan], (len(new), 1)))
                continue
            assert (found.mean_ci_lower < found["mean"]).all()
            assert (found["mean"] < found.mean_ci_upper).all()
    with case.needing("draw"):
        drawn = fit.simulate(new, rng=0, cluster_by="id", **case.new_rows)
        assert drawn.index.equals(new.index)
        assert drawn.notna().all(axis=None)
        assert (drawn["class"].groupby(new.id).nunique() == 1).all()


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Binomial()], ids=type)
def test_one_class_intervals_are_those_of_statsmodels(family):
    frame = two_lines().eval("y = 1 * (y > 2)")
    theirs = smf.glm("y ~ x + z", frame, family=family, offset=frame.w).fit(tol=1e-12)
    new = frame.tail(9)
    expected = theirs.get_prediction(new, offset=new.w).summary_frame(alpha=0.1)
    found = em(theirs, 1).get_prediction(new, offset="w").summary_frame(alpha=0.1)
    pd.testing.assert_frame_equal(found, expected.set_axis(new.index), rtol=1e-4)


def test_shares_under_a_scenario_with_other_alternatives():
    case = next(case for case in all_cases() if case.name == "ConditionalLogit-1")
    _, fit = fitted(case)
    offers = pd.DataFrame({"brand": list("abcde"), "x": [0, 1, 2, 1, 0.5], "w": [1, 1, 2, 2, 1]})
    people = pd.DataFrame({"set": [7, 3, 5], "z": [-1, 0, 2], "size": [1, 2, 5]})
    for menu in (offers, offers.head(2)):

        def shares(p, menu=menu):
            within = [softmax(p[f"c{k}.x"] * menu.x + p[f"c{k}.w"] * menu.w) for k in (1, 2)]
            return np.exp(log_priors(p, people)) @ (people["size"] / 8) @ np.array(within)

        scenario = people.merge(menu, how="cross").sample(frac=1, random_state=1)
        found = fit.get_prediction(scenario, groups="set").average("brand", weights="size")
        assert found.index.tolist() == menu.brand.tolist()
        assert_allclose(found["mean"], shares(fit.params))
        assert_allclose(found.mean_se, delta_errors(shares, fit), 1e-4)


def test_averages_of_fitted_rows_keep_their_weights():
    frame = two_lines().assign(n=np.arange(300) % 3 + 1, g=np.arange(300) % 2, h=lambda d: d.x > 1)
    fit, copies = fit_lines(frame, freq_weights="n"), frame.loc[frame.index.repeat(frame.n)]
    expected = fit.predict(copies).groupby([copies.g, copies.h]).mean()
    pd.testing.assert_series_equal(
        fit.get_prediction().average(["g", "h"])["mean"], expected, check_names=False
    )
    assert_allclose(fit.get_prediction().average(which="weights")["mean"], fit.priors)


def test_simulated_rows_follow_the_fitted_mixture():
    frame = two_lines()
    fit, new = em(smf.wls("y ~ x", frame, weights=frame.w), concomitant="~ z"), two_lines(5000, 1)
    new["w"] = np.where(new.x > 1, 9.0, 0.5)
    drawn = fit.simulate(new.drop(columns="y"), var_weights="w", rng=1)
    k, second = drawn["class"].to_numpy() - 1, np.exp(log_priors(fit.params, new))[1]
    residuals = drawn.y - class_means(fit.params, new)[k, np.arange(5000)]
    assert stats.kstest(residuals * np.sqrt(new.w / fit.scale.to_numpy()[k]), "norm").pvalue > 0.01
    for weight in (1, new.z):
        spread = np.sqrt((weight**2 * second * (1 - second)).sum())
        assert abs((weight * (k - second)).sum()) < 3 * spread
    assert fit.simulate(rng=2).equals(fit.simulate(rng=2))
    assert not fit.simulate().equals(fit.simulate())
    with pytest.raises(InputError, match="var_weights"):
        fit.simulate(new)


def test_simulated_responses_are_in_the_users_terms():
    frame = two_lines().assign(s=lambda d: (d.y > 2) + 1, f=lambda d: d.id % 5)
    binomial = em(smf.glm("s + f ~ x", frame, family=sm.families.Binomial()), 1)
    drawn = binomial.simulate(frame.tail(20))
    assert_allclose(drawn.successes + drawn.failures, (frame.s + frame.f).tail(20))
    answers = pd.Series(np.array(["no", "yes", "maybe"])[frame.id % 3], name="answer")
    drawn = em(sm.MNLogit(answers, frame[["x", "w"]]), 1).simulate(rng=0)
    assert set(drawn.iloc[:, 0]) == {"no", "yes", "maybe"}
    items = pd.DataFrame({"a": answers.where(frame.x > 1), "class": frame.y > 2})
    drawn = em(LatentClass(items), 1).simulate(rng=0)
    assert list(drawn) == ["a", "class", "class_"]
    assert drawn.a.isna().equals(items.a.isna())
    assert set(drawn.a.dropna()) == {"no", "yes", "maybe"}


@pytest.mark.parametrize(
    ("build", "response", "link"),
    [
        (sm.NegativeBinomial, "count", np.log),
        (sm.GeneralizedPoisson, "count", np.log),
        (BetaModel, "share", logit),
        (partial(OrderedModel, distr="logit"), "level", logit),
    ],
)
def test_the_interval_of_a_bounded_mean_stays_in_range(build, response, link):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"one": 1.0, "x": rng.normal(size=60), "share": rng.beta(2, 5, 60)})
    rows["count"], rows["level"] = rng.negative_binomial(1, 0.3, 60), rng.integers(3, size=60)
    columns = ["x"] if response == "level" else ["one", "x"]
    fit = em(build(rows[response], rows[columns]), 1)
    found = fit.get_prediction(pd.DataFrame({"one": 1.0, "x": [12.0]})).summary_frame()
    mean, lower, upper = link(found[["mean", "mean_ci_lower", "mean_ci_upper"]].to_numpy().T)
    assert_allclose(upper - mean, mean - lower)
    if response != "level":  # the interval of the linear predictor
        variance = [1, 12] @ fit.cov_params().to_numpy()[:2, :2] @ [1, 12]
        assert_allclose(upper - mean, 1.959964 * np.sqrt(variance), 1e-5)


def test_the_interval_of_a_positive_distributions_mean():
    values = np.random.default_rng(0).exponential(size=20)
    found = em(Distribution(values, stats.expon), 1).get_prediction().conf_int().iloc[0]
    assert_allclose(found, values.mean() * np.exp(np.array([-1, 1]) * 1.959964 / np.sqrt(20)), 1e-5)
