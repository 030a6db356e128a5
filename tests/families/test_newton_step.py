"""The M-step of the families that have no closed form."""

import numpy as np
from numpy.testing import assert_allclose

from mixreg.families.regression.newton import Sums, _newton_step


def test_squared_scores_that_rounding_made_negative_do_not_end_the_search():
    gradient, observed = np.array([[1.0, 2.0, -1.0]]), np.diag([2.0, 8.0, 4.0])[None]
    sums = Sums(gradient, np.diag([1.0, -1e9, 1.0])[None], observed)
    assert_allclose(_newton_step(np.zeros((1, 3)), sums), [[0.5, 0.25, -0.25]])
