"""A block's log weights multiply its classes' densities, in both sweeps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.families.laws.poisson import Poisson
from mixreg.families.links import Log
from mixreg.mixture.model import Mixture
from mixreg.mixture.sweep import NumpySweeper


@pytest.mark.parametrize("with_allowed", [False, True])
def test_log_weights_enter_the_likelihood(with_allowed):
    rng, family = np.random.default_rng(0), Poisson(Log())
    y, weights = 1.0 * rng.poisson(2, 50), rng.normal(size=(2, 50))
    weights[0, 0], allowed = -np.inf, np.arange(100).reshape(2, 50) != 3
    block = replace(family.prepare(Block(np.ones((1, 50)), y)), log_weights=weights)
    joint = stats.poisson.logpmf(y, [[1.0], [3.0]]) + np.log(0.5) + weights
    if with_allowed:
        block, joint = replace(block, allowed=allowed), np.where(allowed, joint, -np.inf)
    mixture, params = Mixture(family, 2, 1), np.array([[[0.0, 0.0], [np.log(3), 0.0]]])
    executor = LocalExecutor(mixture, block.take(np.arange(50)))
    found = executor.sweep(params, information=True)
    assert executor.fused
    assert found.llf[0] == pytest.approx(special.logsumexp(joint, axis=0).sum())
    assert_allclose(found.values, NumpySweeper(mixture, block).sweep(params, None, True), atol=1e-9)
