"""Responses that miss a count by rounding error, as a rate times its exposure may."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import InputError
from mixreg.data.blocks import Block
from mixreg.families.laws.count_laws import PoissonLaw
from mixreg.families.laws.counts import Counts, InflatedCounts, TruncatedCounts
from mixreg.families.laws.hurdle import HurdleCounts
from mixreg.families.laws.poisson import Poisson
from mixreg.families.links import Log, Logit

COUNTS = np.arange(4.0)
ONES = np.ones((1, 4))
NEARLY = Block(ONES, np.array([1e-15, 1 - 1e-15, 2 + 1e-15, 3 - 1e-15]), extra=ONES)


@pytest.mark.parametrize(
    ("family", "theta", "extra_zeros"),
    [
        (Poisson(Log()), [0.0], 0.0),
        (Counts(PoissonLaw()), [0.0], 0.0),
        (InflatedCounts(PoissonLaw(), Logit()), [0.0, 0.0], 0.5),
        (HurdleCounts(PoissonLaw(), PoissonLaw()), [0.0, 0.0], 0.0),
    ],
)
def test_a_response_that_is_nearly_a_count_is_that_count(family, theta, extra_zeros):
    block, law = family.prepare(NEARLY), stats.poisson(1.0)
    upto = extra_zeros + (1 - extra_zeros) * law.cdf(COUNTS)
    assert_allclose(family.cdf(np.array(theta), block)[1], upto)
    density = np.exp(family.log_density(np.array([theta]), block)[0])
    assert_allclose(density, np.diff(upto, prepend=0))


def test_a_response_that_is_nearly_the_point_of_truncation_is_refused():
    with pytest.raises(InputError, match="must be above 0"):
        TruncatedCounts(PoissonLaw(), 0).prepare(NEARLY)
