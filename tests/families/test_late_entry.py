"""Late entry, against a separate likelihood, its numerical derivatives, R and a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from censored_data import FROM_R, KAPLAN_MEIER, SAMPLE, assert_as_in_r
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from mixreg import (
    InputError,
    Joint,
    PointMass,
    Strategy,
    Survival,
    TwoLevel,
    UnsupportedModelError,
    em,
    lr_test,
    select,
)

TRUTH = np.array([0.0, 0.4, 0.4, 1.8, -0.3, 0.3, -0.7, 0.8])


def laws_of(params, rows):
    """Return the classes' distributions and their probabilities at time zero."""
    a, b, scale = np.reshape(params[:6], (2, 3)).T[:, :, None]
    second = expit(np.polyval(params[:5:-1], rows.z.to_numpy()))
    law = stats.weibull_min(1 / scale, scale=np.exp(a + b * rows.x.to_numpy()))
    return law, np.array([1 - second, second])


def entrants(n=1000):
    """Of those who end early, less than half are seen."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "marker"])
    law, priors = laws_of(TRUTH, rows)
    second = rng.random(n) < priors[1]
    life, entry = (
        np.choose(1 * second, law.rvs(random_state=rng)),
        rng.uniform(-0.5, 2.5, n).clip(0),
    )
    end = entry + rng.uniform(1, 10, n)
    rows = rows.assign(y=np.minimum(life, end), event=life <= end, entry=entry, second=second)
    return rows.assign(marker=rows.marker + 2 * second)[life > entry]


ROWS = entrants()
MODEL = Survival("y ~ x", ROWS, "event", entry="entry")


def joint_densities(params, rows=ROWS):
    """Return each class's term of each row's likelihood."""
    law, priors = laws_of(np.asarray(params), rows)
    at_exit = np.where(rows.event, law.pdf(rows.y), law.sf(rows.y))
    return priors * at_exit / (priors * law.sf(rows.entry)).sum(axis=0)


def row_llf(params):
    return np.log(joint_densities(params).sum(axis=0))


@pytest.fixture(scope="module")
def fit():
    return em(MODEL, concomitant="~ z")


def test_likelihood_errors_and_posterior_equal_a_separate_likelihoods(fit):
    params, terms = fit.params.to_numpy(), joint_densities(fit.params)
    assert (abs(fit.params - TRUTH) < 4 * fit.bse).all()
    assert fit.llf == pytest.approx(row_llf(params).sum(), abs=1e-8)
    assert_allclose(fit.loglike(), row_llf(params))
    assert_allclose(fit.loglike(ROWS[::7]), row_llf(params)[::7])
    assert_allclose(fit.posterior.T, terms / terms.sum(axis=0), atol=1e-12)
    scores = approx_fprime(params, row_llf, centered=True)
    assert_allclose(fit.score_obs(), scores, atol=1e-6)
    assert_allclose(scores.sum(axis=0) * fit.bse, 0, atol=1e-4)
    bread = np.linalg.inv(-approx_hess(params, lambda p: row_llf(p).sum()))
    assert_allclose(fit.cov_params(), bread, 1e-4, 1e-8)
    robust = fit.update(start=fit, cov_type="robust")
    assert_allclose(robust.cov_params(), bread @ scores.T @ scores @ bread, 1e-4, 1e-8)


@pytest.mark.parametrize("penalty", [None, "weak"])
def test_plain_em_climbs_to_the_optimum_with_constant_shares(penalty):
    best = em(MODEL, start=1 + ROWS.second, penalty=penalty)
    strategy = Strategy(init_method="random", n_starts=1, accelerate=False, max_iter=2000)
    plain = em(MODEL, strategy=strategy, penalty=penalty)
    assert (np.diff(plain.history) > -1e-8).all()
    assert plain.objective == pytest.approx(best.objective, abs=1e-4)
    assert best.llf == pytest.approx(row_llf(best.params).sum(), abs=1e-8)
    assert best.priors[1] > best.posterior[1].mean() + 0.1
    entrants = best.posterior.mean()
    assert_allclose(best.classification_quality["share"], entrants)


def test_weights_labels_and_constraints(fit):
    options = {"concomitant": "~ z", "start": fit.params}
    copies = np.arange(len(ROWS)) % 3
    repeated = ROWS.loc[ROWS.index.repeat(copies)].reset_index(drop=True)
    weighted, expanded = em(MODEL, freq_weights=copies, **options), fit.update(repeated, start=fit)
    assert_allclose([weighted.params, weighted.bse], [expanded.params, expanded.bse], 1e-4)

    known = (1 + ROWS.second).where(copies == 0)
    labelled = em(MODEL, known_labels=known, constraints="c1.scale = c2.scale", **options)
    terms = joint_densities(labelled.params) * (known.to_numpy() != [[2], [1]])
    assert labelled.llf == pytest.approx(np.log(terms.sum(axis=0)).sum(), abs=1e-8)


@pytest.mark.parametrize("dist", ["exponential", "lognormal", "loglogistic"])
def test_a_cured_class_and_the_other_distributions(dist):
    rows = ROWS.assign(y=ROWS.y.clip(upper=3), event=ROWS.event & ~ROWS.second & (ROWS.y < 3))
    models = [PointMass(np.inf), Survival("y ~ 1", rows, "event", dist, "entry")]
    fit = em(models, cov_type="robust", n_starts=2)
    factor, scale = np.exp(fit.params["c2.Intercept"]), fit.params.get("c2.scale", 1.0)
    law = {
        "exponential": stats.expon(scale=factor),
        "lognormal": stats.lognorm(scale, scale=factor),
        "loglogistic": stats.fisk(1 / scale, scale=factor),
    }[dist]
    share = fit.priors[2]
    at_exit = np.where(rows.event, share * law.pdf(rows.y), 1 - share * law.cdf(rows.y))
    assert fit.llf == pytest.approx(np.log(at_exit / (1 - share * law.cdf(rows.entry))).sum())


def test_a_part_of_a_joint_model_enters_late():
    fit = em(Joint(MODEL, smf.ols("marker ~ 1", ROWS)), concomitant="~ z", start=1 + ROWS.second)
    of_marker = fit.params.index.str.contains("marker")

    def llf(params):
        mean, variance = params[of_marker].reshape(2, 2).T[:, :, None]
        markers = stats.norm.pdf(ROWS.marker, mean, np.sqrt(variance))
        return np.log((joint_densities(params[~of_marker]) * markers).sum(axis=0))

    params = fit.params.to_numpy()
    assert_allclose(fit.loglike(ROWS), llf(params))
    assert fit.llf == pytest.approx(llf(params).sum())
    # Along any direction of one standard error, the slope is 0 and the curvature is 1.
    step = 0.01 * np.linalg.cholesky(fit.cov_params()).mean(axis=1) * np.sqrt(len(params))
    down, up = (llf(params + sign * step).sum() - fit.llf for sign in (-1, 1))
    assert_allclose([(up - down) / 0.02, -(up + down) / 1e-4], [0, 1], atol=1e-3)
    assert (fit.simulate(rng=0).y > ROWS.entry).all()


def test_one_class_equals_r():
    fit = Survival("time ~ x + g", SAMPLE, "event", "piecewise", "entry", cuts=[1, 2.5]).fit()
    ratios = fit.params.where(fit.params.index.str.contains("baseline"))
    estimates, errors = np.log(ratios).fillna(fit.params), fit.bse / ratios.fillna(1)
    assert_as_in_r(fit, "piecewise_late", estimates, errors)

    fit = em(smf.phreg("time ~ x + g", SAMPLE, status="event", entry="entry"), 1)
    cox, found = FROM_R.loc["cox_late"], fit.params[["c1.x", "c1.g[T.b]", "c1.g[T.c]"]]
    assert (abs(found.to_numpy() - cox.estimate) < 0.5 * cox.error).all()
    fitted, steps = (
        one.get_xydata().T for one in fit.plot("survival", Figure().subplots()).lines[:2]
    )
    expected = pd.read_csv(KAPLAN_MEIER)
    assert_allclose(steps[1, np.searchsorted(steps[0], expected.time, "right") - 1], expected.late)
    assert_allclose(np.interp(expected.time, *fitted), expected.late, atol=0.03)


@pytest.mark.parametrize("event", ["event", SAMPLE.event.to_numpy()], ids=["name", "array"])
def test_the_entry_may_be_an_array(event):
    model = Survival("time ~ x + g", SAMPLE, event, "piecewise", SAMPLE.entry.values, cuts=[1, 2.5])
    assert model.fit().llf == pytest.approx(FROM_R.llf["piecewise_late"].iloc[0])


def test_predictions_are_from_time_zero(fit):
    law, priors = laws_of(fit.params.to_numpy(), ROWS)
    expected = (priors * law.sf(2)).sum(axis=0)
    assert_allclose(fit.predict(which="sf", values=2)[2], expected)
    assert_allclose(fit.predict(ROWS[["x", "z"]], which="sf", values=2)[2], expected)
    again = pickle.loads(pickle.dumps(fit))
    assert again.survival(2).estimate["overall", 2] == pytest.approx(expected.mean())


def test_draws_and_refits_are_of_those_who_entered(fit):
    drawn = fit.simulate(rng=0)
    assert (drawn.y > ROWS.entry).all()
    assert (drawn["class"] == 1).mean() == pytest.approx(fit.posterior[1].mean(), abs=0.06)
    for method in ("units", "parametric"):
        draws = fit.bootstrap(12, method=method).draws[fit.params.index]
        assert (abs(draws.mean() - fit.params) < 1.2 * fit.bse).all()
    table = select(MODEL, [1], cv=3).table
    assert table.cv_llf.item() == pytest.approx(table.llf.item(), abs=10)


def test_what_is_refused(fit):
    ids, plain = np.arange(len(ROWS)) // 2, Survival("y ~ x", ROWS, "event")
    for attempt, message in [
        (lambda: em(MODEL, cluster_by=ids), "one row for each unit"),
        (lambda: em(MODEL, membership=TwoLevel(ids // 10)), "membership= is not available"),
        (lambda: fit.three_step("~ marker"), "three_step is not available"),
    ]:
        with pytest.raises(UnsupportedModelError, match=message):
            attempt()
    for attempt, message in [
        (lambda: em([MODEL, plain]), "different times of entry"),
        (lambda: lr_test(em(plain, 1, cov_type="opg"), fit), "times of entry"),
        (lambda: Survival("y ~ x", ROWS, "event", entry="y"), "not before the time in .* row"),
        (lambda: Survival("y ~ x", ROWS, "event", entry="x"), "negative or missing"),
        (lambda: fit.loglike(ROWS.drop(columns="entry")), "lack the column 'entry'"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
