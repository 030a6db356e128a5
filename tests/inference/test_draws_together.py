"""Bootstrap draws that advance together equal those that are fitted one at a time."""

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import all_cases
from numpy.testing import assert_allclose
from test_conformance import fitted
from two_lines import two_lines

from mixreg import FitError, em
from mixreg.inference.resampling import together
from mixreg.inference.resampling.refitting import Refitter

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")

FRAME = two_lines(240).assign(
    group=np.arange(240) // 4,
    stratum=np.arange(240) // 80,
    w=1 + np.arange(240) % 3,
    z=np.cos(np.arange(240)),
)


def compared(fit, monkeypatch, count=6):
    """Return how many draws were fitted alone."""
    alone, refit = [], Refitter.fit
    monkeypatch.setattr(Refitter, "fit", lambda *values: alone.append(1) or refit(*values))
    found = fit.bootstrap(count)
    n_alone = len(alone)
    monkeypatch.setattr(together, "MOST_COST", 0)
    expected = fit.bootstrap(count)
    assert len(alone) == n_alone + count
    assert found.failures == expected.failures
    assert_allclose(found.draws, expected.draws, rtol=1e-4, atol=1e-6)
    assert_allclose(found.share_draws, expected.share_draws, atol=1e-5)
    return n_alone


@pytest.mark.parametrize("case", all_cases(), ids=str)
def test_every_model(case, monkeypatch):
    compared(fitted(case)[1], monkeypatch, 2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_groups": "group"},
        {"cov_groups": "group", "cov_strata": "stratum", "sample_weights": "w"},
        {"sample_weights": "w", "concomitant": "~ z"},
        {"common": "scale", "constraints": "share1 = 0.6"},
        {"penalty": "weak"},
    ],
    ids=str,
)
def test_regular_draws_are_never_fitted_alone(options, monkeypatch):
    assert compared(em(smf.ols("y ~ x", FRAME), n_starts=2, **options), monkeypatch) == 0


def test_equal_rows_are_merged(monkeypatch):
    rng, x = np.random.default_rng(0), np.arange(900) % 2
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.where(rng.random(900) < 0.6, 2 + x, 14 - x))})
    assert compared(em(smf.poisson("y ~ x", data), n_starts=1), monkeypatch) == 0


def test_draws_that_lack_a_level_are_fitted_alone(monkeypatch):
    fit = em(smf.ols("y ~ x + rare", FRAME.assign(rare=1 * (FRAME.index == 0))), 1)
    assert 0 < compared(fit, monkeypatch, 12) < 12


def test_shares_that_depend_on_the_draw_are_constrained_in_each(monkeypatch):
    fit = em(smf.ols("y ~ x", FRAME), n_starts=1, concomitant="~ z", constraints="share1 = 0.6")
    assert compared(fit, monkeypatch, 2) == 2


def test_draws_that_do_not_converge_fail():
    fit = em(smf.ols("y ~ x", FRAME), n_starts=1)
    with pytest.raises(FitError, match="did not converge"):
        fit.update(start=fit, max_iter=1, abs_tol=1e-12).bootstrap(4)


def test_batches_do_not_depend_on_the_workers(monkeypatch, capsys):
    monkeypatch.setattr(together, "MOST_DRAWS", 4)
    fit = em(smf.ols("y ~ x", FRAME), n_starts=1)
    expected = fit.bootstrap(10, verbose=True).draws
    assert "10/10" in capsys.readouterr().err
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert fit.bootstrap(10).draws.equals(expected)
