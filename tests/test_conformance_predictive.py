"""Every family's predictive distribution and scores, against the oracles of tests/cases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, logsumexp
from test_conformance import CASES, class_values, every_case, fitted, unit_joints

from mixreg import UnsupportedModelError
from mixreg.inference.variance import intercept_errors
from mixreg.inference.variance.delta import derive
from mixreg.inference.variance.jacobians import ChainRule

# The oracles of the others give the density of several rows or variables at once.
ROWWISE = [
    case
    for case in CASES.values()
    if not case.name.startswith(
        ("Conditional", "MixedLM", "RandomIntercept", "LatentClass", "MultivariateNormal", "Joint")
    )
    and "density" not in case.lacks
    and case.name not in ("FixedEffects", "Student")  # the tails of a t outrun the quadrature
]


def oracle(case, row, params):
    """Return the mixture's density of one row, as a function of an array of responses."""
    second = expit(params["member2.Intercept"] + params["member2.z"] * row.z.item())

    def density(y):
        rows = row.iloc[np.zeros(np.size(y), int)].assign(y=np.ravel(y))
        with np.errstate(all="ignore"):
            logs = [np.asarray(case.log_density(rows, class_values(params, k))) for k in (1, 2)]
        return np.reshape([1 - second, second] @ np.exp(logs), np.shape(y))

    return density


@pytest.mark.parametrize("case", ROWWISE, ids=str)
def test_the_predictive_distribution_matches_the_oracle(case):
    frame, fit = fitted(case)
    row, adapter = frame.iloc[[7]], fit._record.sample.adapter
    density = oracle(case, row, fit.params)

    def predicted(which, values=None):
        return np.ravel(fit.predict(row, which=which, values=values, **case.new_rows))

    points = np.unique(np.quantile(frame.y, [0.1, 0.5, 0.8], method="lower"))
    assert_allclose(predicted("prob", points), density(points), 1e-8)
    if "cdf" in case.lacks:
        with pytest.raises(UnsupportedModelError, match="ordered"):
            predicted("cdf", points)
        return
    if fit._record.mixture.family.discrete:
        grid = np.arange(len(adapter.outcomes) or 1500)[2 * (case.name == "truncated") :]
        mass = density(grid)
        below = [mass[grid <= point].sum() for point in points]
        assert list(predicted("quantile", [0.3, 0.9])) == list(
            grid[np.searchsorted(mass.cumsum(), [0.3, 0.9])]
        )
        if not adapter.outcomes:
            grid = grid / (row["size"].item() if case.name.startswith("Binomial") else 1)
            assert_allclose(predicted("var"), mass @ (grid - mass @ grid) ** 2, 1e-7)
    else:
        positive = case.name.startswith(("Gamma", "Inverse", "Weibull", "beta", "LogNormal"))
        low, high = (0, 1 if case.name == "beta" else 400) if positive else (-40, 40)
        nodes, weights = np.polynomial.legendre.leggauss(200)

        def integral(function, upper):  # the substitution crowds the nodes at both ends
            angle = np.pi * (nodes + 1) / 2
            y = low + (upper - low) * (1 - np.cos(angle)) / 2
            return weights @ (function(y) * np.sin(angle)) * (upper - low) * np.pi / 4

        def moment(function):
            y = np.linspace(0, 1, 20001)[1:-1] ** (2 if low == 0 and high > 1 else 1)
            y = low + (high - low) * y
            return integrate.simpson(function(y) * density(y), x=y)

        below = [integral(density, point) for point in points]
        quantiles = predicted("quantile", [0.3, 0.9])
        assert_allclose([integral(density, one) for one in quantiles], [0.3, 0.9], 1e-6)
        mean = moment(lambda y: y)
        assert_allclose(predicted("var"), moment(lambda y: (y - mean) ** 2), 1e-4)
    assert_allclose(predicted("cdf", points), below, 1e-6)
    assert_allclose(predicted("sf", points), 1 - np.array(below), 1e-6, 1e-12)


def test_a_row_of_a_mixed_model_is_normal_given_its_groups_history():
    case = CASES["MixedLM"]
    frame, fit = fitted(case)
    old, new = frame[frame.id == 3], frame[frame.id == 3].iloc[[0]].assign(x=2.5)
    z = np.column_stack([np.ones(len(old) + 1), [*old.x, 2.5]])
    laws = {"prior": [], "history": []}
    for k in (1, 2):
        mean = z @ fit.coef.loc[["Intercept", "x"], k]
        cov = z @ fit.covariances[k].to_numpy() @ z.T + fit.scale[k] * np.eye(len(z))
        slopes = np.linalg.solve(cov[:-1, :-1], cov[-1, :-1])
        laws["prior"].append((mean[-1], cov[-1, -1]))
        laws["history"].append(
            (mean[-1] + slopes @ (old.y - mean[:-1]), cov[-1, -1] - slopes @ cov[-1, :-1])
        )
    for prob, moments in laws.items():
        means, variances = np.transpose(moments)
        weights = fit.predict(new, prob, which="weights", groups="id").to_numpy()[0]
        law, y = stats.norm(means, np.sqrt(variances)), weights @ means + 0.2
        for which, expected in (("prob", law.pdf(y)), ("cdf", law.cdf(y))):
            found = fit.predict(new, prob, which=which, values=y, groups="id")
            assert_allclose(found, weights @ expected, 1e-8)


@every_case
def test_scores_match_finite_differences_of_the_oracle(case):
    frame, fit = fitted(case)
    step = 1e-4 * fit.bse * np.random.default_rng(0).normal(size=len(fit.bse))
    up, down = (logsumexp(unit_joints(case, frame, fit.params + s), axis=0) for s in (step, -step))
    assert_allclose(fit.score_obs() @ step, (up - down) / 2, 1e-5, 1e-11)


@every_case
def test_residuals_and_linear_predictors(case):
    frame, fit = fitted(case)
    total = None
    with case.needing("resid"):
        total = fit.resid + fit.fittedvalues
    if total is None:
        pass
    elif fit.parts:
        assert_allclose(total[["v", "n", "item.a.1", "y"]], frame[["v", "n", "a", "y"]], atol=1e-12)
    elif total.ndim == 1:
        assert_allclose(
            total, frame.y / (frame["size"] if case.name.startswith("Binomial") else 1), atol=1e-12
        )
    elif "y" in frame:
        assert_allclose(total, np.eye(total.shape[1])[frame.y], atol=1e-12)
    if "c2.x" in fit.params:
        values = class_values(fit.params, 2)
        line = values.get("Intercept", 0) + values["x"] * frame.x + values.get("w", 0) * frame.w
        offset = np.log(frame.w) if "exposure" in case.new_rows else 0
        assert_allclose(fit.predict(which="linear")[2], line + offset, atol=1e-9)


@every_case
def test_errors_by_the_chain_rule_match_finite_differences(case, monkeypatch):
    frame, fit = fitted(case)
    rows = frame[frame.id < 8]
    rows = rows.assign(id=rows.id.where(rows.id > 1, rows.id + 1000))  # two units are new
    # Several chunks, each of a few units.
    monkeypatch.setattr(ChainRule, "chunks", lambda _, block, n: block.partition(len(rows) // 2))
    # The errors of fixed effects are not those of any parameter, and have tests of their own.
    monkeypatch.setattr(intercept_errors, "shifts", lambda *_: None)
    if fit.parts:
        with pytest.raises(UnsupportedModelError, match=r"fit.parts\['v'\].get_prediction"):
            fit.get_prediction(rows)
        return
    for prob, which in (
        ("posterior", "mean"),
        ("history", "mean"),
        ("history", "weights"),
        ("prior", "components"),
    ):
        found = fit.get_prediction(rows, prob, **case.new_rows)
        expected = derive(
            getattr(found._forecast, which), fit._record.estimate, fit._record.covariance
        )
        errors = found.summary_frame(which=which)["mean_se"]
        assert_allclose(errors, expected.bse.reshape(-1, len(rows)).T.ravel(), 1e-4, 1e-9)
