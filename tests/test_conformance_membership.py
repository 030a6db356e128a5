"""Every family under each class model: the likelihood, and its derivatives in some direction."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_expit, logsumexp
from test_conformance import class_values, every_case, fit_to

from mixreg import Markov, TwoLevel
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # no fit is at an optimum


def at_the_truth(case, frame, members, **options):
    plain = fit_to(case, frame, start=frame.true_class, max_iter=0)
    start = plain.params.drop("member2.Intercept").to_dict() | members
    return fit_to(case, frame, start=start, max_iter=0, **options)


def log_densities(case, frame, params, units):
    return np.array(
        [np.bincount(units, case.log_density(frame, class_values(params, k))) for k in (1, 2)]
    )


def log_odds(value):
    return log_expit([-value, value])


def assert_has_the_derivatives_of_its_likelihood(fit):
    estimate = fit._record.estimate
    mixture, statistics = estimate.mixture, estimate.informed.statistics
    lengths = np.sqrt(np.diag(statistics.complete_information()[0]) + 1)
    move = 1e-3 * np.random.default_rng(0).normal(size=mixture.n_params) / lengths
    points = estimate.params + mixture.expand(np.outer([1, -1], move))
    with numerics():
        near = LocalExecutor(mixture, estimate.data).sweep(points)
    assert_allclose(-np.diff(near.llf) / 2, statistics.free_gradient() @ move, atol=1e-7)
    change = np.diff(near.free_gradient(), axis=0) / 2
    assert_allclose(change / lengths, statistics.observed_information() @ move / lengths, atol=1e-6)


@every_case
def test_markov_classes(case):
    frame = replace(case, n_units=40).simulate()
    apart = fit_to(case, frame, start=frame.true_class, max_iter=0, cluster_by=None)
    steps = apart._record.sample.grouping.unit_of_row
    members = {"member2.Intercept": -0.5, "from1.to2.Intercept": -2, "from2.to1.Intercept": -1}
    with case.needing("membership"):
        fit = at_the_truth(case, frame, members, cluster_by=frame.id // 4, membership=Markov(steps))
    if "membership" in case.lacks:
        return

    p, expected = fit.params, 0.0
    moves = np.array([log_odds(p["from1.to2.Intercept"]), log_odds(-p["from2.to1.Intercept"])])
    densities = pd.DataFrame(log_densities(case, frame, p, steps).T)
    for _, rows in densities.groupby((frame.id // 4).groupby(steps).first()):
        ahead = log_odds(p["member2.Intercept"])
        for row in rows.to_numpy():
            ahead = np.logaddexp.reduce((ahead + row)[:, None] + moves)
        expected += logsumexp(ahead)
    assert_allclose(fit.llf, expected, 1e-9)
    assert_has_the_derivatives_of_its_likelihood(fit)


@every_case
def test_two_level_classes(case):
    frame = replace(case, n_units=40).simulate()
    members = {
        "group2.Intercept": -0.5,
        "group1.member2.Intercept": -2,
        "group2.member2.Intercept": 1,
    }
    with case.needing("membership"):
        fit = at_the_truth(case, frame, members, membership=TwoLevel(frame.id // 4))
    if "membership" in case.lacks:
        return

    p, densities = fit.params, log_densities(case, frame, fit.params, frame.id)
    within = [log_odds(p[f"group{g}.member2.Intercept"])[:, None] + densities for g in (1, 2)]
    by_group = logsumexp(within, axis=1).reshape(2, -1, 4).sum(axis=2)
    expected = logsumexp(by_group + log_odds(p["group2.Intercept"])[:, None], axis=0).sum()
    assert_allclose(fit.llf, expected, 1e-9)
    assert_has_the_derivatives_of_its_likelihood(fit)
