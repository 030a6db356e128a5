"""The generalized Poisson's upper tail, against sums of statsmodels' probabilities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.distributions.discrete import genpoisson_p

from mixreg.families.laws.count_laws import GeneralizedPoissonLaw


@pytest.mark.parametrize(
    ("mean", "alpha"),
    [(270, -0.7), (300, 0.0), (5, 3.0), (5, 40.0), (400, 30.0), (3000, -0.5), (2e4, 50.0)],
)
def test_upper_tail_is_the_sum_of_the_probabilities(mean, alpha):
    counts = np.arange(np.ceil(mean + 20 * (1 + alpha) * mean**0.5 + 120 * (1 + alpha) ** 2 + 400))
    counts = counts[mean + alpha * counts > 0]
    probabilities = genpoisson_p.pmf(counts, mean, alpha, 1)
    tails = np.cumsum(probabilities[::-1])[::-1][1:]
    y = np.unique([0, 255, 256, 257, *np.geomspace(100, len(tails) - 1, 400).astype(int)])
    y = y[(tails[y] > 1e-20) & ((y >= 256) | (tails[y] > 1e-4))]
    values = [np.full((1, len(y)), np.log(mean)), np.array([[alpha]])]
    found = GeneralizedPoissonLaw(1, 1.0).above(1.0 * y, values)[0]
    central = tails[y] > 1e-4
    assert_allclose(found[central], tails[y][central], rtol=1e-7)
    assert_allclose(found, tails[y], rtol=1e-3)
