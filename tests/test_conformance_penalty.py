"""What must hold for every family under a penalty, and of its profile intervals."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from test_conformance import CASES, every_case, fit_to, fitted, repeated, unit_joints

from mixreg import Penalty
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics


@cache
def penalised(name):
    case = CASES[name]
    return fit_to(case, fitted(case)[0], concomitant="~ z", n_starts=1, penalty="weak")


@every_case
def test_the_weak_penalty_moves_little_and_leaves_llf_plain(case):
    (frame, plain), fit = fitted(case), penalised(case.name)
    assert fit.converged
    assert (abs(fit.params - plain.params) < 0.5 * plain.bse).all()
    assert fit.llf == pytest.approx(
        logsumexp(unit_joints(case, frame, fit.params), axis=0).sum(), abs=1e-7
    )
    assert fit.objective < fit.llf < plain.llf
    assert (np.diff(fit.history) > -1e-8).all()
    again = pickle.loads(pickle.dumps(fit))
    assert (again.objective, str(again.summary())) == (fit.objective, str(fit.summary()))


@every_case
def test_derivatives_of_a_strong_penalty(case):
    plain = fitted(case)[1]
    strong = Penalty(shares=20, scale=50, coef=10, probabilities=30)
    estimate = plain.update(penalty=strong, start=plain.params, max_iter=0)._record.estimate
    mixture, params = estimate.mixture, estimate.params[None]
    errors = np.sqrt(np.diag(plain._record.covariance.matrix))
    shifts = mixture.expand(np.diag(1e-4 * errors))
    with numerics():
        executor = LocalExecutor(mixture, estimate.data)
        at = executor.sweep(params, information=True)
        up, down = executor.sweep(params + shifts), executor.sweep(params - shifts)
    moves = mixture.expansion * errors
    assert abs(at.gradient.ravel() @ moves).max() > 0.1
    assert_allclose((up.objective - down.objective) / 2e-4, at.gradient.ravel() @ moves, 1e-5, 1e-5)
    second = (down.gradient - up.gradient).reshape(len(errors), -1) @ moves / 2e-4
    assert_allclose(second, at.observed_information()[0] * np.outer(errors, errors), 1e-4, 1e-4)


@every_case
def test_weights_equal_repeated_units_under_the_penalty(case):
    frame, fit = fitted(case)
    copies = np.random.default_rng(3).integers(0, 4, case.n_units)
    options = {"concomitant": "~ z", "start": fit.params, "penalty": "weak"}
    weighted = fit_to(case, frame, freq_weights=copies[frame.id], **options)
    expanded = fit_to(case, repeated(frame, copies), **options)
    assert (abs(weighted.params - expanded.params) < 1e-3 * expanded.bse).all()


@every_case
def test_a_profile_ends_where_the_constrained_fit_has_lost_the_critical_value(case):
    fit = penalised(case.name)
    last = [name for name in fit.params.index if name.startswith("c2.")][-1]
    limits = fit.conf_int(method="profile", params=[last, "share2"])
    for name, end in [(last, limits[0][last]), ("share2", limits[1]["share2"])]:
        held = fit.update(start=fit.params, constraints={name: end})
        assert 2 * (fit.objective - held.objective) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=2e-3
        )
