"""Errors that are too small are warned of, and the call that the warning names mends them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from two_lines import fit_lines, two_lines

from mixreg import InputError, StandardErrorWarning, em
from mixreg.search import solve


def test_weak_separation():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 400)
    frame = pd.DataFrame({"x": x, "y": rng.normal(np.where(rng.random(400) < 0.4, x, 2 - x / 2))})
    with pytest.warns(StandardErrorWarning, match="weakly separated"):
        fit = em(smf.ols("y ~ x", frame))
    assert np.isfinite(fit.update(penalty="weak").conf_int(method="profile")).all(axis=None)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize(("n", "warned"), [(80, True), (800, False)])
def test_moderate_overlap_is_warned_of_only_in_a_small_sample(n, warned):
    rng = np.random.default_rng(1)
    for _ in range(5):
        x = rng.uniform(0, 3, n)
        y = rng.normal(np.where(rng.random(n) < 0.4, x, 2 - x / 2), 0.5)
        fit = em(smf.ols("y ~ x", pd.DataFrame({"x": x, "y": y})))
        assert ("weak_separation" in [one.kind for one in fit.diagnostics]) == warned


def test_a_small_class_apart_from_two_large_ones_that_overlap():
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(0, 1, 2000), rng.normal(3, 1, 2000), rng.normal(40, 1, 20)]
    assert not em(smf.ols("y ~ 1", pd.DataFrame({"y": y})), 3).diagnostics


def test_overdispersed_counts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.poisson(rng.gamma(5, rng.choice([4, 100], 600)))})
    with pytest.warns(StandardErrorWarning, match="cov_type='robust'"):
        fit = em(smf.poisson("y ~ 1", frame))
    robust = fit.update(cov_type="robust")
    assert fit.diagnostics[0].facts["ratio"] == pytest.approx(
        (robust.bse / fit.bse).max(), abs=0.051
    )
    assert not robust.diagnostics


def test_a_dummy_for_each_unit():
    model = smf.ols("y ~ x + C(id)", two_lines(40, rows=2))
    with pytest.warns(StandardErrorWarning, match="about 30% too small"):
        fit = em(model, 1)
    mended = fit.update(cov_type="small_sample")
    assert_allclose(mended.bse[:-1], model.fit().bse)
    assert not mended.diagnostics
    with pytest.raises(InputError, match="has none"):
        em(smf.poisson("id ~ x", two_lines()), 1, cov_type="small_sample")


@pytest.mark.parametrize(
    "changes",
    [{"cov_type": "opg"}, {"cov_groups": np.arange(300) // 5}, {"cov_strata": np.arange(300) % 3}],
)
def test_another_covariance_needs_no_search(changes, monkeypatch):
    fit, expected = (fit_lines(two_lines(), **one).relabel([2, 1]) for one in ({}, changes))
    monkeypatch.delattr(solve, "solve")
    other = fit.update(**changes)
    assert other.params.equals(fit.params)
    assert_allclose(other.cov_params(), expected.cov_params(), 1e-8)
    assert other.summary().as_text() == expected.summary().as_text()


@pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_variance_at_zero_is_no_overlap(seed):
    rng, ids = np.random.default_rng(seed), np.arange(600) // 15
    frame = pd.DataFrame({"id": ids, "y": rng.normal(8 * (ids < 15))})
    fit = em(smf.mixedlm("y ~ 1", frame, groups="id"), start=1 + (ids < 15))
    assert {one.kind for one in fit.diagnostics} <= {"variance_boundary"}


def test_the_remedy_for_overlap_does_not_hide_overdispersion():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "y": rng.poisson(rng.gamma(1.5, 8, 200))})
    with pytest.warns(StandardErrorWarning, match="weakly separated"):
        fit = em(smf.poisson("y ~ x", frame), 3, n_starts=3)
    with pytest.warns(StandardErrorWarning, match="cov_type='robust'"):
        penalised = fit.update(penalty="weak")
    robust = penalised.update(cov_type="robust")
    assert (robust.bse / penalised.bse).max() > 1.5
    assert not robust.diagnostics
