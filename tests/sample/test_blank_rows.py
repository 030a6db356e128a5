"""Rows without any answer change nothing, and keep their place."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixreg import LatentClass, em

RNG = np.random.default_rng(0)
PERSON = np.arange(300) // 2
KIND = (RNG.random(150) < 0.6)[PERSON]
ITEMS = pd.DataFrame(1.0 * (RNG.random((300, 5)) < np.where(KIND, 0.8, 0.2)[:, None]))
BLANK = (PERSON % 4 == 0) | (np.arange(300) % 10 == 1)
GAPS = ITEMS.mask(np.tile(BLANK[:, None], 5))
DATA = pd.DataFrame(
    {
        "id": PERSON,
        "z": RNG.normal(size=150)[PERSON] + KIND,
        "w": RNG.integers(1, 4, 150)[PERSON],
        "town": PERSON // 5,
    }
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"concomitant": "~ z", "cov_groups": "town"},
        {"cluster_by": "id", "freq_weights": "w"},
        {"sample_weights": "w", "init_method": "kmeans"},
    ],
    ids=str,
)
def test_the_fit_is_that_of_the_other_rows(options):
    fit, expected = (
        em(LatentClass(items), data=DATA, n_starts=2, n_jobs=1, abs_tol=1e-12, **options)
        for items in (GAPS, ITEMS[~BLANK])
    )
    fit = pickle.loads(pickle.dumps(fit))
    for name in ("n_units", "bic", "icl", "entropy", "priors", "classification", "bse"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-4, err_msg=name)
    assert f"{BLANK.sum()} rows without any answer" in str(fit.summary())
    assert fit.nobs == (DATA.w.sum() if "freq_weights" in options else len(GAPS))

    for output in (fit.posterior, fit.labels, fit.predict(), fit.simulate(rng=0)):
        assert output.index.equals(GAPS.index)
    absent = PERSON % 4 == 0 if "cluster_by" in options else BLANK
    assert fit.labels.isna().tolist() == absent.tolist()
    assert_allclose(fit.posterior[absent], fit.predict(which="weights")[absent])
    assert_allclose(fit.posterior[~BLANK], expected.posterior, atol=1e-5)
    assert_allclose(fit.update(start=fit.labels).llf, fit.llf)
    assert np.isfinite(fit.bootstrap(2, rng=0).bse).all()


@pytest.mark.parametrize("options", [{}, {"cluster_by": "id"}], ids=str)
def test_in_a_survey_they_are_outside_the_subpopulation(options):
    data = DATA.assign(stratum=PERSON % 3)
    blank = (PERSON % 4 == 0) if options else BLANK
    fit, expected = (
        em(
            LatentClass(items),
            data=data,
            cov_strata="stratum",
            sample_weights=w,
            n_starts=1,
            **options,
        )
        for items, w in (
            (GAPS, DATA.w),
            (GAPS.mask(np.tile(blank[:, None], 5), 0), DATA.w * ~blank),
        )
    )
    assert_allclose(fit.bse, expected.bse, rtol=1e-4)
    assert_allclose(*(one.profile(DATA.z).table.std_err for one in (fit, expected)), rtol=1e-4)
    assert np.isfinite(fit.bootstrap(2, rng=0).bse).all()


def test_a_blank_row_with_a_known_label_counts():
    labels = pd.Series(2.0 - KIND).where(PERSON < 20)
    fit = em(LatentClass(GAPS), known_labels=labels, n_starts=1)
    assert fit.n_units == (~BLANK | labels.notna()).sum()
