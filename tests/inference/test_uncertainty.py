"""Covariances, tests of constraints and the delta method."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import misspecified
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_expit, log_softmax, logsumexp, softmax
from statsmodels.discrete.conditional_models import ConditionalLogit
from two_lines import delta_errors, fit_lines, jacobian, log_priors, two_lines, unit_joints

from mixreg import InputError, MixregWarning, em

ELECTRICITY = Path(__file__).parents[3] / "shared" / "reference" / "data" / "electricity.csv"


@pytest.fixture(scope="module")
def frame():
    return two_lines()


@pytest.fixture(scope="module")
def fit(frame):
    return fit_lines(frame)


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(1)
    frame = two_lines(60, 5).assign(g=rng.choice(["a", "b, c", "d-e"], 300))
    return frame.assign(y=rng.poisson(np.exp(0.3 * frame.x + 0.5 * frame.z)))


def test_one_class_covariances_are_those_of_statsmodels(counts):
    model = smf.glm("y ~ x + w", counts, family=sm.families.Poisson())
    plain = model.fit(tol=1e-12)
    scores = model.score_obs(plain.params)
    clustered = {"groups": counts.id, "use_correction": False}
    expected = [
        ({}, plain.cov_params()),
        ({"cov_type": "robust"}, model.fit(cov_type="HC0", tol=1e-12).cov_params()),
        ({"cov_type": "opg"}, np.linalg.inv(scores.T @ scores)),
        ({"cov_groups": "id"}, model.fit(cov_type="cluster", cov_kwds=clustered).cov_params()),
    ]
    expected.append(({"cluster_by": "id", "cov_type": "robust"}, expected[-1][1]))
    for options, matrix in expected:
        assert_allclose(em(model, 1, **options).cov_params(), matrix, rtol=1e-5)
    inherited = em(model.fit(cov_type="cluster", cov_kwds=clustered), 1)
    assert_allclose(inherited.cov_params(), expected[-1][1], rtol=1e-5)


def test_mixture_sandwiches_match_finite_differences(frame, fit):
    scores = jacobian(lambda p: logsumexp(unit_joints(p, frame), axis=0), fit.params)
    sums, bread = pd.DataFrame(scores).groupby(frame.id // 3).sum(), fit.cov_params().to_numpy()
    for options, matrix in [
        ({"cov_type": "opg"}, np.linalg.inv(scores.T @ scores)),
        ({"cov_type": "robust"}, bread @ scores.T @ scores @ bread),
        ({"cov_groups": frame.id // 3}, bread @ (sums.T @ sums).to_numpy() @ bread),
    ]:
        assert_allclose(fit.update(**options).cov_params(), matrix, rtol=1e-4, atol=1e-9)


def simulated_choices():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(120), 18)
    data = pd.DataFrame(rng.normal(size=(len(person), 2)), columns=["price", "time"])
    tastes = np.where(person[:, None] < 80, [-1.5, 0.3], [0.2, -1.2])
    utility = ((data * tastes).sum(axis=1) + rng.gumbel(size=len(data))).groupby(data.index // 3)
    chosen = 1 * (utility.rank() == 3)
    return data.assign(id=person, choice_set=data.index // 3, chosen=chosen), ["price", "time"]


def electricity_choices():
    if not ELECTRICITY.exists():
        pytest.skip("needs the reference data")
    return pd.read_csv(ELECTRICITY), ["pf", "cl", "loc", "wk", "tod", "seas"]


@pytest.mark.parametrize(
    "choices", [simulated_choices, pytest.param(electricity_choices, marks=misspecified)]
)
def test_errors_of_repeated_choices_are_those_of_the_textbook_scores(choices):
    """The Hessian is a finite difference of those scores, and the sandwich is White's (1982)."""
    data, terms = choices()
    data = data.sort_values(["id", "choice_set"])
    model = ConditionalLogit(data.chosen, data[terms], groups=data.choice_set)
    fit = em(model, cluster_by=data.id, n_starts=2)
    shape = data.choice_set.nunique(), -1
    x, chosen = data[terms].to_numpy().reshape(*shape, len(terms)), data.chosen.to_numpy() == 1
    chosen, firsts = chosen.reshape(shape), np.unique(data.id, return_index=True)[1] // x.shape[1]

    def scores(params):
        joints, gradients = log_expit([[-params.iloc[-1]], [params.iloc[-1]]]), []
        logs = [log_softmax(x @ params[[f"c{k}.{t}" for t in terms]].array, axis=1) for k in (1, 2)]
        posterior = softmax(joints + [np.add.reduceat(one[chosen], firsts) for one in logs], axis=0)
        for weights, one in zip(posterior, logs, strict=True):
            by_set = np.einsum("sa,sat->st", chosen - np.exp(one), x)
            gradients.append(weights[:, None] * np.add.reduceat(by_set, firsts))
        return np.column_stack([*gradients, posterior[1] - np.exp(joints[1])])

    bread = np.linalg.inv(-jacobian(lambda params: scores(params).sum(axis=0), fit.params))
    sandwich = bread @ scores(fit.params).T @ scores(fit.params) @ bread
    robust = fit.update(start=fit, max_iter=0, cov_type="robust")
    assert_allclose(fit.bse, np.sqrt(np.diag(bread)), rtol=1e-6)
    assert_allclose(robust.bse, np.sqrt(np.diag(sandwich)), rtol=1e-6)


def test_one_class_tests_are_those_of_statsmodels(counts):
    theirs = smf.glm("y ~ x + w", counts, family=sm.families.Poisson()).fit(tol=1e-12)
    ours, text = em(theirs, 1), "{0}x = 2 * {0}w + 0.1, {0}Intercept / 2 = 0.2"
    for one in (text, "{0}x"):
        found, expected = ours.t_test(one.format("c1.")), theirs.t_test(one.format(""))
        assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-4)
        assert list(found.summary_frame()) == list(expected.summary_frame())
        assert np.shape(found.pvalue) == np.shape(expected.pvalue)
    found = ours.wald_test(text.format("c1."))
    expected = theirs.wald_test(text.format(""), scalar=True)
    assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue], 1e-4)
    assert "chi2" in str(found)


def test_every_name_can_be_tested(counts, engine):
    fit = em(smf.poisson("y ~ x * w + I(x**2) + C(g, Treatment('a')) + np.log(w)", counts), 1)
    for name, z in fit.tvalues.items():
        for text in (f"{name} = 0", f"`{name}`", f"-{name.replace(' ** ', '**')}*-1=0e-3"):
            assert_allclose(fit.t_test(text).tvalue, z)
    assert_allclose(fit.t_test(", ".join(fit.params.index)).sd, fit.bse)


def test_constraints_across_classes(fit):
    line = pd.Series({"c1.x": 1.0, "c2.x": -1.0}).reindex(fit.params.index, fill_value=0).to_numpy()
    z = (line @ fit.params - 1.4) / np.sqrt(line @ fit.cov_params() @ line)
    for form in ("c1.x = c2.x + 1.4", ["c1.x - c2.x = 1.4"], (line, 1.4), {"c1.x - c2.x": 1.4}):
        assert_allclose(fit.t_test(form).pvalue, 2 * stats.norm.sf(abs(z)))
        assert_allclose(fit.wald_test(form).statistic, z**2)
    assert fit.t_test("c1.x = c2.x").summary_frame().index.tolist() == ["c1.x - c2.x = 0"]
    repeated = fit.wald_test("c1.x = c2.x + 1.4, 2 * c2.x = 2 * c1.x - 2.8")
    assert_allclose([repeated.statistic, repeated.df_denom], [z**2, 1])


def test_tests_do_not_depend_on_units(frame, fit):
    scaled = fit_lines(frame.assign(x=frame.x * 1e7, y=frame.y * 1e-4 + 10))
    text = "c1.x = c2.x, c1.scale = c2.scale, member2.z = 0"
    assert_allclose(scaled.wald_test(text).statistic, fit.wald_test(text).statistic, 1e-3)

    def ratios(params):
        return [params["c1.x"] / params["c2.x"], params["c1.scale"] / params["c2.scale"]]

    assert_allclose(scaled.delta(ratios).sd, delta_errors(ratios, fit), 1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c1.xx = 0", "'c1.xx' is not in params. Did you mean 'c1.x'"),
        ("c1.x:z = 0", "'c1.x:z' is not in params"),
        ("x = 0", "'x' is not in params"),
        ("c1.x * c2.x = 0", "linear"),
        ("c1.x > c2.x", "Only equalities"),
        ("c1.x = c1.x", "constraint"),
        ("c1.x = 0, c1.x = 1", "contradicts"),
        ("", "empty"),
        ([], "cannot be read"),
        (None, "cannot be read"),
        (np.ones((1, 3)), "8 columns"),
    ],
)
def test_bad_constraints(fit, text, message):
    with pytest.raises(InputError, match=message):
        fit.wald_test(text)


def test_an_undetermined_parameter_affects_only_what_touches_it(counts):
    data = counts.assign(y=counts.y.where(counts.g != "a", 0))
    with pytest.warns(MixregWarning, match="predicted perfectly"):
        fit = em(smf.poisson("y ~ x + g", data), 1)
    theirs = smf.poisson("y ~ x + g", data[data.g != "a"]).fit(disp=0)
    found = fit.t_test("c1.x, c1.g[T.d-e], c1.g[T.d-e] = c1.g[T.b, c]")
    assert_allclose(found.sd, [theirs.bse["x"], np.nan, theirs.bse["g[T.d-e]"]], 1e-3)
    assert_allclose(fit.wald_test("c1.x").statistic, theirs.tvalues["x"] ** 2, 1e-3)
    assert np.isnan(fit.wald_test("c1.x, c1.Intercept").pvalue)
    found = fit.delta(lambda p: [2 * p["c1.x"], p["c1.Intercept"] ** 2])
    assert_allclose(found.sd, [2 * theirs.bse["x"], np.nan], 1e-3)


def test_delta(fit):
    def crossing(p):
        return (p["c2.Intercept"] - p["c1.Intercept"]) / (p["c1.x"] - p["c2.x"])

    found = fit.delta(lambda p: {"<crossing>": crossing(p), "sd": p["c1.scale"] ** 0.5})
    sd = fit.params["c1.scale"] ** 0.5
    assert_allclose(found.effect, [crossing(fit.params), sd])
    assert_allclose(found.sd, [delta_errors(crossing, fit), fit.bse["c1.scale"] / 2 / sd], 1e-6)
    assert "&lt;crossing&gt;" in found.summary().as_html()
    assert_allclose(fit.delta(lambda p: p).cov, fit.cov_params(), rtol=1e-6, atol=1e-12)
    for wrong, message in [("c1.x", "function"), (lambda p: p["x"], "'x'"), (print, "a number")]:
        with pytest.raises(InputError, match=message):
            fit.delta(wrong)


def test_errors_of_shares(frame, fit):
    expected = delta_errors(lambda p: np.exp(log_priors(p, frame)).mean(axis=1), fit)
    assert_allclose(fit.table().std_err.iloc[-2:], expected, 1e-5)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize(("n", "sigma", "weak"), [(400, 0.5, 0), (400, 1, 1), (12_000, 1, 0)])
def test_the_summary_points_to_the_penalty_when_separation_is_weak(n, sigma, weak):
    rng = np.random.default_rng(3)
    x, first = rng.uniform(0, 3, n), rng.random(n) < 0.4
    y = np.where(first, x, 2 - 0.5 * x) + rng.normal(0, sigma, n)
    fit = em(sm.OLS(y, sm.add_constant(x)), start=1 + first)
    assert ("penalty='weak'" in fit.summary().as_text()) == weak
    assert not any("bootstrap" in finding.message for finding in fit.diagnostics)
