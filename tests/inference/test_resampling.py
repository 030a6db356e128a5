"""The bootstrap, and the data that it and lr_test draw."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import all_cases
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose, assert_array_equal
from test_conformance import fitted
from two_lines import fit_lines, two_lines

from mixreg import (
    ConvergenceWarning,
    DataWarning,
    FitError,
    IdentificationWarning,
    InputError,
    LatentClass,
    MixregWarning,
    MultivariateNormal,
    Strategy,
    em,
)
from mixreg.engine import workers
from mixreg.inference.resampling.refitting import Refitter
from mixreg.results.refits import simulator

METHODS = ["units", "parametric"]


@pytest.fixture(scope="module")
def fit():
    return fit_lines(two_lines(500))


def drawn_block(fit):
    return simulator(fit._record, fit._record)(np.random.default_rng(0))[0]


@pytest.mark.parametrize("method", METHODS)
def test_errors_agree_with_wald_errors_when_classes_are_well_separated(fit, method):
    found = fit.bootstrap(199, method)
    assert found.n_failed == 0
    assert_allclose(found.bse, fit.bse, rtol=0.2)
    # The 5th and 195th of 199 ordered draws.
    assert_allclose(found.conf_int().T, np.sort(found.draws, axis=0)[[4, 194]])
    assert_allclose(np.diag(found.cov_params()), found.bse**2)
    assert_allclose(found.share_draws.mean(), fit.priors, atol=0.01)
    assert max(map(len, repr(found).splitlines())) <= 80


@pytest.mark.parametrize("listed", [False, True])
def test_classes_are_aligned_when_a_search_finds_them_in_any_order(listed):
    x = np.linspace(0, 1, 120)
    y = np.where(np.arange(120) % 2, 5 + x, -x) + np.random.default_rng(0).normal(0, 0.2, 120)
    model = sm.OLS(y, sm.add_constant(x))
    fit = em([model, model] if listed else model)
    draws = fit.bootstrap(10, search=True).draws
    assert (abs(draws - fit.params) < 5 * fit.bse).all(axis=None)


@pytest.mark.parametrize(("structure", "search"), [("VVE", False), ("EEV", False), ("EVE", True)])
def test_principal_axes_keep_their_order_and_signs(structure, search):
    # In a cross, either axis could come first, and an upright one could point either way.
    noise = np.random.default_rng(0).normal(size=(400, 2))
    points = np.vstack([noise * [3, 1], noise[:, ::-1] * [1, 3] + 30])
    fit = em(MultivariateNormal(points, structure), effort=0.1)
    ratios = fit.bootstrap(20 if search else 60, search=search).bse / fit.bse
    assert ratios.between(0.5, 1.5).all()


def test_whole_units_and_groups_are_resampled():
    frame = two_lines(60, 8).assign(y=lambda d: d.z)  # all rows of a unit are one observation
    model, between = smf.ols("y ~ 1", frame), frame.z.std() / np.sqrt(60)
    for options in ({"cluster_by": "id"}, {"cov_groups": "id"}):
        found = em(model, 1, **options).bootstrap(100).bse["c1.Intercept"]
        assert_allclose(found, between, rtol=0.2)
    with pytest.warns(DataWarning, match="cov_groups"):
        em(model, 1, cov_groups="id").bootstrap(2, "parametric")


@pytest.mark.parametrize("method", METHODS)
def test_frequency_weights_are_separate_copies_and_sample_weights_are_not(method):
    frame = two_lines(80).assign(n=25, s=lambda d: np.where(d.id % 8, 1.0, 12.0))
    model, spread = smf.ols("y ~ 1", frame), frame.y.std()
    found = em(model, 1, freq_weights="n").bootstrap(100, method).bse["c1.Intercept"]
    assert_allclose(found, spread / np.sqrt(2000), rtol=0.2)
    fit = em(model, 1, sample_weights="s")
    kish = np.sqrt(fit.scale[1] * (frame.s**2).sum()) / frame.s.sum()
    expected = fit.bse["c1.Intercept"] if method == "units" else kish
    assert_allclose(fit.bootstrap(100, method).bse["c1.Intercept"], expected, rtol=0.2)
    with pytest.raises(InputError, match="whole number"):
        em(model, 1, freq_weights="w").bootstrap(5, method)


@weakly_separated
def test_draws_keep_units_covariates_and_repeats():
    frame = two_lines(30, 3).assign(n=lambda d: d.index % 3 + 1, copies=lambda d: d.id % 2 + 1)
    model = smf.glm("y ~ x", frame, freq_weights=frame.n, var_weights=frame.w)
    block = drawn_block(em(model, cluster_by="id", freq_weights="copies", concomitant="~ z"))
    assert_array_equal(np.diff(block.unit_bounds), [6] * 45)
    assert_allclose(np.sort(block.size), np.sort(frame.w.repeat(frame.n * frame.copies)))
    assert len(np.unique(block.response)) == 270
    assert len(np.unique(block.concomitants.round(9), axis=1).T) == 30


def test_draws_keep_missing_cells_and_labelled_units():
    rng = np.random.default_rng(0)
    able = rng.random(400) < 0.6
    answers = 1.0 * (rng.random((400, 5)) < np.where(able, 0.85, 0.15)[:, None])
    answers[:, 1:][rng.random((400, 4)) < 0.2] = np.nan
    labels = np.where(np.arange(400) < 50, 2 - able, np.nan)
    block = drawn_block(em(LatentClass(answers), known_labels=labels))
    assert_array_equal(block.response.T < 0, np.isnan(answers))
    assert_array_equal(block.allowed.sum(axis=0), np.where(np.isnan(labels), 2, 1))


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize("case", all_cases(), ids=str)
def test_every_model_can_be_resampled_by_tasks_that_pickle(case, monkeypatch):
    def through_pickle(function):
        return lambda *values: (function, pickle.loads(pickle.dumps(values)), {})

    monkeypatch.setattr(joblib, "delayed", through_pickle)
    _, fit = fitted(case)

    def distance(method):
        return (abs(fit.bootstrap(3, method).draws - fit.params) / fit.bse).median(axis=None)

    assert 0.1 < distance("units") < 2
    with case.needing("draw"):
        assert 0.1 < distance("parametric") < 2


def test_the_result_does_not_depend_on_the_workers(fit, capsys):
    expected = fit.bootstrap(6, "parametric", verbose=True).draws
    assert "6/6" in capsys.readouterr().err
    assert fit.bootstrap(6, "parametric", n_jobs=2).draws.equals(expected)
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert fit.bootstrap(6, "parametric").draws.equals(expected)
    assert not fit.bootstrap(6, "parametric", rng=1).draws.equals(expected)


def test_failed_draws_are_reported(fit, monkeypatch):
    original, calls = Refitter.fit, iter(range(100))

    def unlucky(*values):
        if (number := next(calls)) in (1, 4) or number > 9:
            raise FitError("No start led to a finite log-likelihood. Try again.")
        return original(*values)

    monkeypatch.setattr(Refitter, "fit", unlucky)
    with pytest.warns(ConvergenceWarning, match="2 of 10 draws failed"):
        found = fit.bootstrap(10, "parametric")
    assert (found.n_boot, found.n_failed, list(found.failures)) == (10, 2, [2, 5])
    assert found.draws.index.tolist() == [1, 3, 4, 6, 7, 8, 9, 10]
    assert "2 of 10 draws failed" in repr(found)
    with pytest.raises(FitError, match="5 of 5"):
        fit.bootstrap(5, "parametric")


def test_a_level_that_a_draw_lacks_has_no_value():
    frame = two_lines(100).assign(rare=lambda d: 1 * (d.id == 0))
    fit = em(smf.ols("y ~ x + rare", frame), 1)
    with pytest.warns(IdentificationWarning, match="'c1.rare'"):
        gaps = fit.bootstrap(60).draws.isna().mean()
    expected = pd.Series({"c1.rare": np.exp(-1)}).reindex(gaps.index, fill_value=0)
    assert_allclose(gaps, expected, rtol=0.4)


def test_an_unidentified_mixture_gets_no_intervals():
    with pytest.warns(MixregWarning):
        fit = em(smf.logit("y ~ 1", two_lines().eval("y = 1 * (y > 2)")), n_starts=1)
    found = fit.bootstrap(5)
    assert found.summary_frame()[["std_err", "ci_lower", "ci_upper"]].isna().all(axis=None)
    assert "do not determine" in repr(found)


@pytest.mark.parametrize(
    "wrong", [{"n_boot": 1}, {"method": "wild"}, {"n_jobs": 0}, {"rng": "a"}, {"search": 2}]
)
def test_bad_arguments(fit, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        fit.bootstrap(**wrong)


def test_draws_get_the_iterations_and_the_tolerance_of_the_fit(fit, monkeypatch):
    seen, refit = [], Refitter.fit

    def spy(self, *arguments):
        seen.append((self.strategy.max_iter, self.strategy.tol))
        return refit(self, *arguments)

    monkeypatch.setattr(Refitter, "fit", spy)
    chain = Strategy(("cem", "em"), n_starts=1, max_iter=(3, 70), tol=(0.1, 1e-6))
    for changes, expected in [
        ({"max_iter": 2000, "abs_tol": 1e-8}, (2000, 1e-8)),
        ({"strategy": chain}, (70, 1e-6)),
        ({"max_iter": 0}, (500, 1e-4)),
    ]:
        fit.update(start=fit, **changes).bootstrap(2, "parametric")
        assert seen[-1] == expected


def test_negative_n_jobs_count_back_from_the_cores_as_in_joblib(fit, monkeypatch):
    with joblib.parallel_config(backend="threading"):
        assert fit.bootstrap(3, n_jobs=-2).draws.equals(fit.bootstrap(3).draws)
    assert fit.update(n_jobs=-3).params.equals(fit.params)
    monkeypatch.setattr(workers, "available_cores", lambda: 8)
    assert [workers.count_workers(n) for n in (3, -1, -2, -8, -20)] == [3, 8, 7, 1, 1]
