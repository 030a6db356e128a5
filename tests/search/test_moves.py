"""Every move, and the test for a class too many, suits every kind of mixture."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from samples import two_lines
from scipy import stats

from mixreg import Distribution, MultivariateNormal, Penalty
from mixreg.adapters.lists import read_models
from mixreg.engine.chains import run_chain
from mixreg.engine.stages import Stage
from mixreg.engine.workers import numerics
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import task_ahead
from mixreg.search.moves import Neighbourhood
from mixreg.search.surplus import weakest_gain
from mixreg.search.varied import varied_starts

ROWS = two_lines(200).assign(id=np.arange(200) // 4, known=[1, 2] + [np.nan] * 198)
LINE = smf.ols("y ~ x", ROWS)
MIXTURES = {
    "common": (LINE, {"common": ["scale"], "concomitant": "~ x"}),
    "equations": (LINE, {"constraints": "c1.x = 1, share1 = 0.3"}),
    "penalty": (LINE, {"penalty": "weak", "cluster_by": "id"}),
    "lasso": (LINE, {"penalty": Penalty(l1=1.0)}),
    "known": (LINE, {"known_labels": "known"}),
    "list": ([smf.ols("y ~ 1", ROWS), LINE], {}),
    "mixed": (smf.mixedlm("y ~ x", ROWS, groups="id"), {}),
    "normal": (MultivariateNormal(ROWS[["x", "y"]], "VEE"), {}),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_moves_lead_to_other_valid_mixtures(name):
    (model, given), rng = MIXTURES[name], np.random.default_rng(0)
    problem = task_ahead(read_models(model, {}), Options(latent=3, **given), {}).problem
    with numerics():
        runs = run_chain(problem.engine, [Stage(max_iter=6)], varied_starts(problem, 2, rng)[0])
        source, partner = runs.take([0]), runs.take([1])
        moves = Neighbourhood(problem, source, [partner], rng)
        reached = problem.executor.sweep(
            moves.candidates(["tighten", "slide", "cross", "trim"])
        ).objective
        assert np.isfinite(reached).all()
        assert (abs(reached - source.objective) > 1e-3).all()
        assert weakest_gain(problem, source) > -np.inf
        permuted = moves.permute(8)
        assert np.allclose(np.sort(permuted, axis=1), np.sort(moves.posterior, axis=0))
        assert not np.allclose(permuted, moves.posterior)


def test_no_start_has_equal_classes_where_the_first_steps_overshoot():
    rng = np.random.default_rng(0)
    waits = np.append(rng.normal(55, 6, 100), rng.normal(80, 6, 200))
    source = read_models(Distribution(waits, stats.weibull_min), {})
    problem = task_ahead(source, Options(latent=4), {}).problem
    with numerics():
        thetas = varied_starts(problem, 32, rng)[0][..., :-1]
    assert np.ptp(thetas, axis=1).any(axis=1).all()
