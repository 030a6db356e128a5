"""Mixtures with hundreds of parameters, which EM fits without their information matrix."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mixreg import LatentClass, MultivariateNormal, em
from mixreg._core import kernels
from mixreg.inference.variance.deferral import DeferredCovariance
from mixreg.mixture import cholesky, model

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")


def answers(gap, n_items=260, n=200, seed=0):
    rng = np.random.default_rng(seed)
    second = np.arange(n) < 0.4 * n
    return 1.0 * (rng.random((n, n_items)) < 0.5 + np.where(second, gap, -gap)[:, None]), second


def is_waiting(fit):
    covariance = fit._record.covariance
    return isinstance(covariance, DeferredCovariance) and "formed" not in vars(covariance)


def test_clear_classes_have_binomial_errors_when_they_are_asked_for():
    items, second = answers(0.25)
    fit = em(LatentClass(items), 2, n_starts=2)
    swapped = fit.relabel([2, 1])
    assert fit.converged
    assert not fit.diagnostics
    assert is_waiting(fit)
    assert is_waiting(swapped)
    p = np.array([items[~second].mean(axis=0), items[second].mean(axis=0)])
    errors = np.sqrt(p * (1 - p) / [[120], [80]])
    assert_allclose(pickle.loads(pickle.dumps(fit)).bse.iloc[:-1], errors.ravel(), rtol=1e-6)
    assert_allclose(swapped.bse.iloc[:-1], errors[::-1].ravel(), rtol=1e-6)
    assert_allclose(fit.params.iloc[:-1], p.ravel(), rtol=1e-8)


def test_an_item_that_a_class_never_answers_is_reported_by_the_fit():
    items, second = answers(0.25)
    items[second, 0] = np.nan
    fit = em(LatentClass(items), 2, n_starts=1)
    assert {one.kind for one in fit.diagnostics} & {"not_estimable", "not_identified"}


def test_overlapping_classes_are_examined_by_the_fit():
    fit = em(LatentClass(answers(0.03)[0]), 2, n_starts=1)
    assert fit.converged
    assert not is_waiting(fit)


@pytest.mark.parametrize("structure", ["VVV", "EEE", "VEV"])
def test_fit_is_the_one_that_newtons_method_finishes(structure, monkeypatch):
    rng = np.random.default_rng(0)
    points = (
        rng.normal(size=(900, 15)) * np.linspace(1, 3, 15) + 1.6 * (np.arange(900) < 350)[:, None]
    )
    wide = em(MultivariateNormal(points, structure), 2, n_starts=1)
    assert wide._record.mixture.is_wide
    monkeypatch.setattr(model, "WIDE", 10_000)
    dense = em(MultivariateNormal(points, structure), 2, n_starts=1)
    assert wide.llf == pytest.approx(dense.llf, abs=1e-6)
    assert_allclose(wide.bse, dense.bse, rtol=1e-3)


def test_divergences_are_those_of_the_distributions():
    rng = np.random.default_rng(1)
    normal = em(MultivariateNormal(rng.normal(size=(40, 3))), 1)._record.mixture.family
    thetas = rng.normal(size=(2, 9)) / 4
    frame = normal.frame(thetas)
    other, centre = map(stats.multivariate_normal, frame.means, frame.root @ frame.root.mT)
    points = centre.rvs(100_000, rng)
    expected = 2 * 7 * np.mean(centre.logpdf(points) - other.logpdf(points))
    found = normal.divergences(thetas, thetas[1:], np.full((1, 16), 7.0))[:, 0]
    assert_allclose(found, [expected, 0], rtol=0.03, atol=1e-10)

    items = em(LatentClass(rng.integers(3, size=(40, 2))), 1)._record.mixture.family
    p = items.probabilities(thetas[:, :4])
    found = items.divergences(thetas[:, :4], thetas[1:, :4], 7 * p[1:])[:, 0]
    assert_allclose(found, [2 * 7 * special.rel_entr(p[1], p[0]).sum(), 0], atol=1e-10)


def test_large_systems_are_solved_as_small_ones_are():
    rng, n = np.random.default_rng(0), cholesky.LARGE
    roots = rng.normal(size=(3, n, 2 * n))
    information = roots @ roots.mT
    information[1] -= 100 * np.eye(n)  # indefinite
    information[2, 5] = information[2, :, 5] = 0.0  # singular
    system = information, np.tile(2.0 * n * np.eye(n), (3, 1, 1)), rng.normal(size=(3, n))
    dampings = np.zeros((2, 3))
    found = cholesky.solve_damped(*system, dampings[0])
    assert_allclose(found, kernels.solve_damped(*system, dampings[1]), rtol=1e-7, atol=1e-12)
    assert dampings[0].tolist() == dampings[1].tolist()
    assert dampings[0, 1] > 0
