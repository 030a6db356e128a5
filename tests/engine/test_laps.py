"""The compiled iterations against the ones in NumPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from mixreg import PointMass, em
from mixreg.engine.ascent import Squarem
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.laps import Laps
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")

rng = np.random.default_rng(0)
X = sm.add_constant(rng.normal(size=(300, 2)))
ETA = np.where(rng.random(300) < 0.4, 1 + X[:, 1], -X[:, 2] / 2)
NORMAL, COUNTS = rng.normal(ETA, 0.3), rng.poisson(np.exp(1 + ETA)) * (rng.random(300) < 0.7)
GAMMA = sm.families.Gamma(sm.families.links.Log())
MODELS = {
    "normal": sm.OLS(NORMAL, X),
    "poisson": sm.Poisson(COUNTS, X),
    "gamma": sm.GLM(np.exp(NORMAL), X, GAMMA),
    "list": [PointMass(0), sm.Poisson(COUNTS, X[:, :2]), sm.Poisson(COUNTS, X)],
    "two-part": [PointMass(0), *[sm.GLM(np.exp(NORMAL) * (COUNTS > 0), X, GAMMA)] * 2],
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("penalty", [None, "weak"])
@pytest.mark.parametrize("concomitant", [None, "~ z"], ids=["shares", "concomitant"])
def test_compiled_laps_equal_numpy(name, penalty, concomitant):
    options = (
        {"concomitant": concomitant, "data": pd.DataFrame({"z": X[:, 1]})} if concomitant else {}
    )
    fit = em(MODELS[name], 3, penalty=penalty, n_starts=1, max_iter=3, **options)
    estimate = fit._record.estimate
    executor = LocalExecutor(estimate.mixture, estimate.data)
    noise = np.random.default_rng(1).normal(0, 0.3, (6, *estimate.params.shape))
    noise[:, :, : estimate.mixture.n_theta] *= estimate.mixture.active
    noise[0, -1, 0] = np.nan
    params, laps = estimate.params + noise, Laps(executor)
    assert laps.compiled is not None
    with np.errstate(all="ignore"):
        start = Runs.begin(executor, params.copy())
        ours = laps.run(laps.run(start, 4), 6)
        theirs = iterate(Runs.begin(executor, params), Squarem(executor), None, 6)
    assert_array_equal(start.params, params)
    assert_array_equal(ours.n_iter, [0, 6, 6, 6, 6, 6])
    assert_allclose(ours.params, theirs.params, rtol=1e-7, atol=1e-8)
    assert_allclose(ours.history(3), theirs.history(3), rtol=1e-10)
    for key in ("step", "promise", "shrink", "longest"):
        assert_allclose(ours.memory[key][1:], theirs.memory[key][1:], rtol=1e-6, atol=1e-8)
