"""Large data are searched by way of samples, whose evidence counts only where it is decisive."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import two_lines
from scipy import stats

from mixreg import LocalOptimumWarning, em, load
from mixreg.adapters.lists import read_models
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import task_ahead
from mixreg.search import default_search, explorer, subsample
from mixreg.search.flatness import flattest_axes

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")


@pytest.fixture
def searched(monkeypatch):
    """The data of each search, with the first sample as small as the model allows."""
    monkeypatch.setattr(subsample, "LEAST_ROWS", 0)
    blocks, explore = [], explorer.Explorer.explore

    def noted(self):
        blocks.append(self.problem.data)
        explore(self)

    monkeypatch.setattr(explorer.Explorer, "explore", noted)
    return blocks


def faint_class():
    """A narrow class of 1.2% lies within a wide one, where 800 rows cannot tell it from chance."""
    rng = np.random.default_rng(0)
    label = rng.choice(3, 12_000, p=[0.588, 0.4, 0.012])
    y = rng.normal(np.array([0, 8, 0.5])[label], np.array([1, 1, 0.04])[label])
    return smf.ols("y ~ 1", pd.DataFrame({"y": y, "label": label + 1}))


def test_a_class_too_faint_for_the_first_sample_is_found(searched):
    model = faint_class()
    fit = em(model, 3, effort=0.3)
    assert fit.llf == pytest.approx(em(model, 3, start="label").llf, abs=1e-3)
    assert searched[0].n_rows < searched[1].n_rows < searched[2].n_rows == 12_000


def test_clear_classes_are_searched_on_one_sample(searched):
    em(smf.ols("y ~ x", two_lines(12_000)))
    assert [block.n_rows < 1_000 for block in searched] == [True]


def test_a_doubt_that_is_too_costly_to_remove_is_reported(searched, monkeypatch, tmp_path):
    monkeypatch.setattr(default_search, "MOST_COST_OF_A_SWEEP", 0)
    with pytest.warns(LocalOptimumWarning, match=r"a sample of \d{3} units.*effort="):
        fit = em(faint_class(), 3, effort=0.3)
    fit.save(tmp_path / "fit.mixreg")
    assert load(tmp_path / "fit.mixreg").diagnostics == fit.diagnostics


def test_groups_of_a_mixed_model_are_sampled_by_their_rows(searched):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(1_000), 10)
    y = (8 * (ids % 2) + rng.normal(size=1_000)[ids]) + rng.normal(size=10_000)
    em(smf.mixedlm("y ~ 1", pd.DataFrame({"y": y, "id": ids}), groups="id"), effort=0.1)
    assert searched[0].n_rows < 3_000


def test_a_spread_out_sample_follows_the_distribution_closely():
    rng = np.random.default_rng(0)
    points, chances = rng.random((2, 16_000)), np.full(16_000, 1 / 8)
    inside = np.hypot(*points) < 0.8
    drawn = [subsample._spread_out(points, chances, rng) for _ in range(20)]
    errors = [inside[units].mean() - inside.mean() for units in drawn]
    assert {len(units) for units in drawn} == {2_000}
    assert np.sqrt(np.mean(np.square(errors))) < np.sqrt(0.25 / 2_000) / 3


@pytest.mark.parametrize("gap", [2.0, 6.0])
def test_the_flattest_axis_keeps_the_share_of_information_that_ems_rate_implies(gap):
    """Near a maximum, EM converges at the rate of the missing information (Dempster et al.)."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.poisson(np.where(np.arange(400) < 200, 3, 3 + 2 * gap))})
    model = smf.poisson("y ~ 1", frame)
    fit = em(model, n_starts=1)
    problem = task_ahead(read_models(model, {}), Options(), {}).problem
    least = flattest_axes(problem, fit._record.estimate.params[None], 1)[0][0]

    def step(point):
        joint = stats.poisson.pmf(frame.y.to_numpy()[:, None], point[:2]) * [1 - point[2], point[2]]
        posterior = joint / joint.sum(axis=1, keepdims=True)
        return np.append(frame.y @ posterior / posterior.sum(axis=0), posterior[:, 1].mean())

    point = np.append(np.exp(fit.coef.iloc[0]), fit.priors[2])
    rates = np.linalg.eigvals([(step(point + 1e-6 * d) - step(point)) / 1e-6 for d in np.eye(3)])
    assert least == pytest.approx(1 - rates.real.max(), abs=0.01)
