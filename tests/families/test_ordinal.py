"""Ordered categories, where a class never gives one of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixreg.data.blocks import Block
from mixreg.families.links import CLogLog, Logit, Probit
from mixreg.families.regression.ordinal import Ordinal
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper, fused_sweeper


@pytest.mark.parametrize("link", [Logit(), Probit(), CLogLog()], ids=lambda link: link.compiled)
@pytest.mark.parametrize("log_gap", [-30.0, -36.0, -400.0])
def test_merged_thresholds_leave_the_information_of_a_class_without_that_category(link, log_gap):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(1, 300)), 1.0 * rng.integers(4, size=300)
    family, block = Ordinal(link, 3), Block(x, y)
    mixture = Mixture(family, 2, 1, 1, True)
    params = np.array([[[0.5, -0.5, log_gap, 0.0, 0.0], [-0.3, -1.0, 0.0, 0.0, 0.0]]])
    twin, given, kept = NumpySweeper(mixture, block), y != 1, [0, 1, 3]
    weights, rows = twin.posterior(params)[0, :1, given].T, Block(x, y - (y > 1))
    _, outer, observed = Ordinal(link, 2).sums(
        params[0, :1, kept].T, rows.take(np.flatnonzero(given)), weights
    )
    for sweeper in (twin, fused_sweeper(mixture, block, family.kernels(block))):
        summary = Statistics(mixture, sweeper.sweep(params, None, False, None)).summary[0, 0]
        found = summary[4:].reshape(2, 4, 4)[:, kept][:, :, kept]
        assert_allclose(found, [outer[0], observed[0]], atol=0.01)
