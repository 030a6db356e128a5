"""What must hold for every family under constraints."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp
from test_conformance import CASES, class_values, every_case, fit_to, fitted


def own_names(case):
    """The parameters in which the last true class is its own."""
    return [name for name in case.truth[1] if f"c2.{name}" in fitted(case)[1].params]


@cache
def three_classes(name):
    """A third class is the second with one parameter moved, and is tied to it in the last."""
    case, rng = CASES[name], np.random.default_rng(5)
    frame, (first, second), own = fitted(case)[0], case.truth, own_names(case)
    moved = max(
        own[:-1] or own,
        key=lambda n: abs(first.get(n, 0) - second[n]) / fitted(case)[1].bse[f"c2.{n}"],
    )
    third = second | {moved: 0.15 * first.get(moved, 0) + 0.85 * second[moved]}
    more = frame[frame.id % 2 == 0].assign(id=lambda f: f.id // 2 + case.n_units, true_class=3)
    more = case.respond(more.assign(set=more.set + len(frame)).reset_index(drop=True), third, rng)
    frame = pd.concat([frame, more], ignore_index=True)
    tied = own[-1]
    gap = second[tied] - third[tied]
    known = frame.true_class.where(frame.id % 3 > 0)
    options = {"latent": 3, "known_labels": known, "start": frame.true_class}
    fit = fit_to(
        case, frame, constraints=f"c2.{tied} - c3.{tied} = {gap}, share1 = 0.45", **options
    )
    return frame, known, fit, tied, gap


def oracle(case, frame, known, params):
    log_priors = log_softmax([0, params["member2.Intercept"], params["member3.Intercept"]])
    joints = case.joints(frame, [class_values(params, k) for k in (1, 2, 3)], log_priors[:, None])
    labels = known.groupby(frame.id).first().to_numpy()
    joints[(labels != [[1], [2], [3]]) & ~np.isnan(labels)] = -np.inf
    return logsumexp(joints, axis=0).sum()


@every_case
def test_three_classes_of_which_two_are_tied(case):
    frame, known, fit, tied, gap = three_classes(case.name)
    params = fit.params
    assert fit.converged
    assert params[f"c2.{tied}"] - params[f"c3.{tied}"] == pytest.approx(gap, abs=1e-9)
    assert fit.priors[1] == pytest.approx(0.45, abs=1e-10)
    assert fit.n_params == len(params) - 2
    assert fit.llf == pytest.approx(oracle(case, frame, known, params), abs=1e-7)

    # Along the constraints, a standard error away has a slope of 0 and a curvature of 1.
    bse = fit.bse.to_numpy()
    values, axes = np.linalg.eigh(fit.cov_params() / np.outer(bse, bse))
    assert (values > 1e-9).sum() == fit.n_params
    root = bse[:, None] * axes[:, 2:] * np.sqrt(values[2:])

    def moved(shift):
        new, members = params + shift, ["member2.Intercept", "member3.Intercept"]
        new[members] += np.log(0.55 / 0.45) - logsumexp(new[members])
        return oracle(case, frame, known, new)

    for direction in np.random.default_rng(0).normal(size=(3, fit.n_params)):
        step = 0.01 * root @ direction / np.linalg.norm(direction)
        down, up = moved(-step), moved(step)
        assert (up - down) / 0.02 == pytest.approx(0, abs=1e-3)
        assert (2 * fit.llf - up - down) / 1e-4 == pytest.approx(1, abs=1e-3)


@every_case
def test_fixing_a_parameter_at_its_estimate_changes_no_other(case):
    frame, free = fitted(case)
    name = f"c2.{own_names(case)[-1]}"
    fit = fit_to(
        case,
        frame,
        concomitant="~ z",
        start=frame.true_class,
        constraints={name: free.params[name]},
    )
    assert fit.params[name] == free.params[name]
    assert (abs(fit.params - free.params) < 1e-3 * free.bse).all()
    # The errors are those of the normal approximation, given the fixed parameter.
    cov = free.cov_params()
    given = np.diag(cov) - cov[name] ** 2 / cov[name][name]
    assert_allclose(fit.bse.drop(name), np.sqrt(given.drop(name)), 2e-3)
    assert fit.bse[name] == 0
    assert fit.table()["fixed"].pipe(lambda marks: list(marks.index[marks])) == [name]
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == fit.summary().as_text()
