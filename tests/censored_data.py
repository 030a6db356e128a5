"""The sample of reference/censored.R, and what R made of it."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

FOLDER = Path(__file__).parent / "reference"
SAMPLE = pd.read_csv(FOLDER / "censored_sample.csv")
KAPLAN_MEIER = FOLDER / "censored_kaplan_meier.csv"
FROM_R = pd.read_csv(FOLDER / "censored.csv", index_col=["fit", "term"]).sort_index(
    level=0, sort_remaining=False
)


def assert_as_in_r(fit, name, estimates=None, errors=None):
    expected = FROM_R.loc[name]
    estimates = np.asarray(fit.params if estimates is None else estimates)
    assert_allclose((estimates - expected.estimate) / expected.error, 0, atol=1e-5)
    assert_allclose(fit.bse if errors is None else errors, expected.error, 1e-6)
    assert_allclose(fit.llf, expected.llf, 1e-10)
