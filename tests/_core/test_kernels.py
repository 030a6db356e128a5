"""The compiled kernels against NumPy and SciPy, on every instruction set of this machine."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from mixreg import InputError
from mixreg._core import instruction_set, kernels
from mixreg.data.blocks import Block, bounds_of
from mixreg.families import links
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.poisson import Poisson
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.multinomial import Multinomial
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper, make_sweeper

FAMILIES = {
    "gaussian": Gaussian(links.Identity()),
    "poisson": Poisson(links.Log()),
    "logit": Binomial(links.Logit()),
    "multinomial": Multinomial(3),
    "choice": ConditionalLogit(),
}
every_kind = pytest.mark.parametrize("kind", FAMILIES)


@pytest.fixture(params=kernels.INSTRUCTION_SETS)
def simd(request, monkeypatch):
    monkeypatch.setenv("MIXREG_SIMD", request.param)
    return request.param


def random_problem(kind, n_units, rng, n_columns=4, panel=False, everything=False, latent=3):
    """`everything` adds offsets, all kinds of weights and concomitants."""
    unit_bounds = bounds_of(rng.integers(1, 6, n_units)) if panel else None
    n_obs = unit_bounds[-1] if panel else n_units
    row_bounds = bounds_of(rng.integers(2, 6, n_obs)) if kind == "choice" else None
    n = n_obs if row_bounds is None else row_bounds[-1]
    size = 1.0 * rng.integers(1, 9, n) if everything and kind in ("gaussian", "logit") else None
    response = {
        "gaussian": rng.normal(size=n),
        "poisson": rng.poisson(3, n),
        "logit": rng.binomial(1 if size is None else size.astype(int), 0.4, n),
        "multinomial": rng.integers(4, size=n),
        "choice": np.zeros(n),
    }[kind].astype(float)
    if kind == "choice":
        response[rng.integers(row_bounds[:-1], row_bounds[1:])] = 1.0
    block = Block(rng.normal(size=(n_columns, n)), response, None, size, None, row_bounds)
    block = replace(block, unit_bounds=unit_bounds)
    if everything:
        block = replace(
            block,
            offset=None if kind == "multinomial" else rng.normal(size=n),
            repeats=1.0 * rng.integers(1, 4, n_obs) if panel else None,
            unit_weights=rng.uniform(0.5, 2, n_units),
            concomitants=rng.normal(size=(2, n_units)),
        )
    mixture = Mixture(FAMILIES[kind], latent, n_columns, 1 + everything, not everything)
    params = rng.normal(size=(2, latent, mixture.width)) / np.sqrt(n_columns)
    return mixture, FAMILIES[kind].prepare(block), params


def assert_same_sweep(mixture, block, params, weights=None):
    fused, information = make_sweeper(mixture, block), weights is None
    assert isinstance(fused, kernels.FusedBlock)
    with np.errstate(all="ignore"):
        twin = NumpySweeper(mixture, block)
        expected = Statistics(mixture, twin.sweep(params, weights, information))
        assert_allclose(fused.posterior(params), twin.posterior(params), rtol=1e-10, atol=1e-11)
    found = Statistics(mixture, fused.sweep(params, weights, information))
    names = ["llf", "objective", "mass", "size", "gradient", "curvature", "membership"]
    for name in names + ["information"] * information:
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert np.isfinite(ours).all()
        assert_allclose(ours, theirs, 1e-10, 1e-10 * max(abs(theirs).max(), 1), err_msg=name)


@every_kind
@pytest.mark.parametrize("panel", [False, True])
@pytest.mark.parametrize("everything", [False, True])
def test_fused_sweep_equals_numpy_with_ragged_tails(simd, kind, panel, everything):
    rng = np.random.default_rng(0)
    for n_units in (1, 7, 9, 511, 513, 1030):
        mixture, block, params = random_problem(kind, n_units, rng, 4, panel, everything)
        assert_same_sweep(mixture, block, params)
    assert_same_sweep(mixture, block, params, rng.random((2, 3, block.n_units)))
    assert_same_sweep(mixture, block.take(slice(3, 700)), params)


@every_kind
def test_fused_sweep_equals_numpy_at_every_width(simd, kind):
    rng = np.random.default_rng(1)
    for n_columns, latent in ((1, 1), (2, 2), (3, 9), (5, 2), (7, 2), (53, 2)):
        assert_same_sweep(*random_problem(kind, 150, rng, n_columns, False, True, latent))


@every_kind
@pytest.mark.parametrize("size", [30, 1000])
def test_fused_sweep_equals_numpy_at_extreme_predictors(simd, kind, size):
    mixture, block, params = random_problem(kind, 300, np.random.default_rng(2), everything=True)
    params[:, :, : mixture.n_coef] *= size
    params[:, :, mixture.n_theta :] *= size
    assert_same_sweep(mixture, block, params)


@every_kind
def test_a_start_has_the_same_bits_in_any_company(simd, kind):
    mixture, block, params = random_problem(kind, 700, np.random.default_rng(3), panel=True)
    fused = make_sweeper(mixture, block)
    assert np.array_equal(fused.sweep(params, None, True)[1:], fused.sweep(params[1:], None, True))


@every_kind
def test_an_undefined_parameter_gives_no_finite_likelihood(simd, kind):
    mixture, block, params = random_problem(kind, 20, np.random.default_rng(4))
    params[0, 1, 0] = np.nan
    llf = make_sweeper(mixture, block).sweep(params)[:, 0]
    assert np.isfinite(llf).tolist() == [False, True]


def test_responsibilities_match_scipy(simd):
    joint = np.random.default_rng(5).normal(size=(4, 301)) * 300 - 1e4
    joint[0, :5] = -np.inf
    posterior, log_sum = joint.copy(), np.empty(301)
    kernels.responsibilities(posterior, log_sum, simd)
    assert_allclose(posterior, softmax(joint, axis=0), atol=1e-300, rtol=1e-12)
    assert_allclose(log_sum, logsumexp(joint, axis=0))


@pytest.mark.parametrize("count", range(7))
def test_subset_sums_match_enumeration(count):
    rng = np.random.default_rng(6)
    eta, design = 5 * rng.normal(size=6), rng.normal(size=(2, 6))
    subsets = 1.0 * np.array([np.isin(range(6), c) for c in combinations(range(6), count)])
    strata, chances = (np.array([0, 6]), np.array([count])), softmax(subsets @ eta)
    assert_allclose(kernels.subset_log_sums(eta, *strata), logsumexp(subsets @ eta), atol=1e-12)
    assert_allclose(kernels.subset_inclusion(eta, *strata), chances @ subsets, atol=1e-12)
    mean, covariance = kernels.subset_moments(eta, *strata, design, np.array([2.0]))
    sums = subsets @ design.T
    centred = sums - chances @ sums
    assert_allclose(mean[:, 0], chances @ sums, atol=1e-12)
    assert_allclose(covariance, 2 * (centred.T * chances) @ centred, atol=1e-12)


def test_solvers_match_numpy_and_survive_singular_systems():
    rng = np.random.default_rng(7)
    roots, vectors = rng.normal(size=(2, 3, 5, 8)), rng.normal(size=(2, 3, 5))
    matrices = roots @ roots.swapaxes(2, 3)
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    assert_allclose(kernels.solve_semidefinite(matrices, vectors), expected)
    assert not kernels.solve_semidefinite(0 * matrices, vectors).any()
    information, damping = matrices[0] - matrices[1], np.zeros(3)
    step = kernels.solve_damped(information, matrices[1], vectors[0], damping)
    damped = information + damping[:, None, None] * matrices[1]
    assert (np.linalg.eigvalsh(damped) > 0).all()
    assert_allclose(np.einsum("sij,sj->si", damped, step), vectors[0])


def test_wrong_shapes_are_refused_before_any_work():
    design, response = np.ones((2, 5)), np.ones(5)
    block = kernels.FusedBlock("poisson", "off", 1, design, response)
    calls = [
        lambda: kernels.FusedBlock("poisson", "off", 1, design, np.ones(4)),
        lambda: kernels.FusedBlock("poisson", "off", 1, np.ones((5, 2)).T, response),
        lambda: kernels.FusedBlock(
            "choice", "off", 1, design, response, row_bounds=np.array([0, 6])
        ),
        lambda: kernels.FusedBlock(
            "logit", "off", 1, design, response, unit_bounds=np.array([0, 0, 5])
        ),
        lambda: block.sweep(np.ones((1, 2, 4))),
        lambda: block.sweep(np.ones((1, 2, 3)), np.ones((1, 2, 4))),
        lambda: kernels.responsibilities(np.ones((2, 3)), np.ones(2)),
        lambda: kernels.subset_log_sums(response, np.array([0, 5]), np.array([6])),
        lambda: kernels.solve_semidefinite(np.ones((1, 1, 2, 2)), np.ones((1, 1, 3))),
        lambda: kernels.add_to_free(np.ones((1, 2, 2)), np.ones((1, 1, 1, 1)), np.array([[2]])),
        lambda: kernels.class_distances(
            np.ones((1, 2, 2)), np.ones((1, 2, 3)), np.ones((1, 2, 3, 3)), 1
        ),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"must|match|need"):
            call()


def test_an_unknown_instruction_set_is_named(monkeypatch):
    monkeypatch.setenv("MIXREG_SIMD", "neon9")
    with pytest.raises(InputError, match=r"MIXREG_SIMD is 'neon9'.*off"):
        instruction_set()


def test_a_missing_extension_says_so_on_import():
    program = "import sys; sys.modules['mixreg._core.kernels'] = None; import mixreg"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert b"compiled extension" in result.stderr
