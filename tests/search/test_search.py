"""The default call: its optimum, its evidence, and what it makes of spurious optima."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from expected_warnings import few_rows, misspecified, weakly_separated
from numpy.testing import assert_allclose
from samples import lines_model, two_lines
from scipy.stats import norm

from mixreg import LatentClass, LocalOptimumWarning, MixregWarning, em
from mixreg.adapters.lists import read_models
from mixreg.engine.workers import numerics
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import task_ahead
from mixreg.search import default_search, explorer, solve
from mixreg.search.subsample import subsample
from mixreg.search.surplus import weakest_gain


def many_classes(seed):
    """Five Poisson classes and a factor, where most single starts end in a local optimum."""
    rng = np.random.default_rng(seed)
    label, level = rng.integers(5, size=600), rng.integers(3, size=600)
    means = np.exp(rng.uniform(1, 5, (5, 3)))
    frame = pd.DataFrame({"label": label + 1, "g": level, "y": rng.poisson(means[label, level])})
    return smf.poisson("y ~ C(g)", frame)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_the_search_beats_single_starts():
    model = many_classes(1)
    truth = em(model, 5, start="label").llf
    assert em(model, 5).llf > truth - 0.01
    assert (em(model, 5, init_method="random", n_starts=20).starts.llf < truth - 1).mean() > 0.5


def test_easy_data_stop_early_and_show_their_evidence():
    fit = em(lines_model(n=1000))
    starts = fit.starts
    assert len(starts) <= 64
    assert starts.method[1] == "kmeans"
    assert starts.method.nunique() == 5
    assert fit.n_best == starts.reached_best.sum() > 2
    assert_allclose(starts.final_llf[starts.reached_best], fit.llf, atol=0.01)
    assert starts.final_llf[starts.outcome == "dropped"].isna().all()
    assert f"best value reached by {fit.n_best} of {len(starts)} starts" in str(fit.summary())


@misspecified
def test_a_number_of_starts_is_exactly_that():
    fit = em(many_classes(0), 2, init_method="random", n_starts=7)
    assert len(fit.starts) == 7
    assert fit.llf == pytest.approx(fit.starts.llf.max(), abs=1e-3)
    assert fit.n_best == (fit.starts.llf > fit.llf - 0.002).sum()


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
@pytest.mark.filterwarnings("ignore::mixreg.IdentificationWarning")
@weakly_separated
@few_rows
def test_an_unrepeated_best_warns_when_the_effort_runs_out(monkeypatch):
    monkeypatch.setattr(explorer, "MOST_SWEEPS", 0)
    monkeypatch.setattr(explorer, "PATIENCE_WITH_CHANCE", 0)
    with pytest.warns(LocalOptimumWarning, match="only one of"):
        fit = em(lines_model(n=150), 8)
    assert fit.n_best == 1


def test_the_seed_decides_the_starts():
    one, again, other = (em(lines_model(), rng=rng) for rng in (5, np.random.default_rng(5), 6))
    assert one.starts.equals(again.starts)
    assert not one.starts.equals(other.starts)
    assert em(lines_model(), rng=None).llf == pytest.approx(one.llf)


def with_aligned_rows(count, noise):
    """Two overlapping lines, and some rows that lie almost exactly on a third."""
    frame, rng = two_lines(80, sigma=1.0), np.random.default_rng(0)
    rows = frame.index[:count]
    frame.loc[rows, "y"] = 1 + 0.3 * frame.x[rows] + noise * rng.normal(size=count)
    frame["aligned"] = 1 + frame.index.isin(rows)
    return smf.ols("y ~ x", frame)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_a_handful_of_aligned_rows_does_not_beat_a_solid_fit():
    model = with_aligned_rows(5, 1e-5)
    spurious, fit = em(model, start="aligned"), em(model)
    assert "small_class" in [diagnostic.kind for diagnostic in spurious.diagnostics]
    assert spurious.llf > fit.llf + 10
    assert fit.priors.min() > 0.15


def test_a_tight_class_with_many_members_is_real():
    fit = em(with_aligned_rows(32, 1e-3))
    assert fit.scale[2] / fit.scale[1] < 1e-5
    assert (fit.labels[:32] == 2).all()


def test_ties_of_a_rounded_response_do_not_become_a_class():
    frame = two_lines(1000, sigma=1.0)
    fit = em(smf.ols("I(np.round(4 * y)) ~ x", frame))
    assert_allclose(fit.coef.loc["x"], [4, -4], atol=1)


def test_large_data_keep_their_rare_level_and_small_class():
    frame = two_lines(60_000)
    frame["rare"] = 1 * (frame.index < 30)
    frame.loc[59_400:, "label"] = 3
    frame.loc[59_400:, "y"] = np.random.default_rng(1).normal(12, 0.5, 600)
    frame["y"] += 2 * frame.rare
    model = smf.ols("y ~ x + rare", frame)
    fit = em(model, 3, common=["rare"])
    assert fit.llf == pytest.approx(em(model, 3, common=["rare"], start="label").llf, abs=1e-3)
    assert abs(fit.params["common.rare"] - 2) < 4 * fit.bse["common.rare"]


@misspecified
def test_a_subsample_holds_the_most_extreme_units_and_weights_undo_that(monkeypatch):
    frame, drawn = two_lines(60_000), []
    frame.loc[:19, "y"] = 100 + np.arange(20)

    def remembered(*given):
        drawn.append(subsample(*given))
        return drawn[-1]

    monkeypatch.setattr(default_search, "subsample", remembered)
    fit = em(smf.ols("y ~ 1", frame), 3)
    assert fit.coef.loc["Intercept", 3] == pytest.approx(109.5)
    far = drawn[0].data.response >= 100
    assert far.sum() == 20
    assert np.average(far, weights=drawn[0].data.unit_weights) == pytest.approx(20 / 60_000, 0.05)


@pytest.mark.parametrize("rng", range(4))
def test_a_rare_outcome_that_the_subsample_lacks_is_not_taken_for_separation(rng):
    draws, n = np.random.default_rng(0), 60_000
    z, second = np.arange(n) < 20_000, draws.random(n) < 0.5
    second[z] = np.arange(20_000) < 4
    frame = pd.DataFrame({"z": 1 * z, "y": draws.normal(20 * second)})
    fit = em(smf.ols("y ~ 1", frame), concomitant="~ z", rng=rng)
    logit = fit.params["member2.Intercept"] + fit.params["member2.z"]
    assert logit == pytest.approx(np.log(4 / 19_996))


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_a_distant_class_of_three_is_not_spurious():
    """Their posterior mass falls just short of three, which two parameters need."""
    y = np.r_[norm.ppf(np.linspace(0.005, 0.995, 100)), 3.9, 4.2, 4.6]
    fit = em(smf.ols("y ~ 1", pd.DataFrame({"y": y})))
    assert 2.95 < 103 * fit.priors[2] < 3
    assert fit.coef.loc["Intercept", 2] == pytest.approx(y[-3:].mean(), abs=0.02)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize(("n_small", "least", "most"), [(15, 20_000, 60_000), (150, 0, 3_000)])
def test_only_a_small_class_prolongs_an_easy_search(n_small, least, most):
    rng = np.random.default_rng(0)
    x, small = rng.uniform(0, 3, 300), np.arange(300) < n_small
    fit = em(smf.ols("y ~ x", pd.DataFrame({"x": x, "y": rng.normal(x + 12 * small)})))
    assert fit.priors.min() == pytest.approx(n_small / 300, abs=1e-3)
    assert least < fit._record.n_sweeps < most


def test_chance_alignments_do_not_prolong_the_search():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 3, 200)
    with pytest.warns(MixregWarning):
        fit = em(smf.ols("y ~ x", pd.DataFrame({"x": x, "y": rng.normal(1 + x)})))
    assert {"too_many_classes", "tight_class"} <= {one.kind for one in fit.diagnostics}
    assert fit._record.n_sweeps < 25_000


@pytest.mark.parametrize("latent", [2, 3])
def test_a_class_too_many_is_told_by_the_fit_without_it(latent):
    model = lines_model(n=400)
    task = task_ahead(read_models(model, {}), Options(latent=latent), {})
    with numerics():
        run = solve.from_starts(
            task.problem.engine, task.stages, task.named_starts(task.problem), "kmeans"
        ).run
        gain = weakest_gain(task.problem, run)
    fewer = em(model, latent - 1, n_starts=1).llf
    assert gain == pytest.approx(run.llf[0] - fewer - 4, abs=0.05)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_only_the_best_of_many_parameters_is_finished_and_it_is_the_optimum():
    rng = np.random.default_rng(0)
    label, chances = rng.integers(4, size=400), rng.dirichlet(np.ones(6), (4, 10))
    items = (rng.random((400, 10, 1)) > chances.cumsum(axis=2)[label]).sum(axis=2)
    model = LatentClass(pd.DataFrame(items).add_prefix("item"))
    fit = em(model, 4, effort=0.2)
    assert fit.converged
    assert fit.llf > em(model, 4, start=label + 1).llf - 0.01
