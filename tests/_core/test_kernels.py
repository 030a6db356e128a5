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
from mixreg.families.fixed_effects.linear import WithinGaussian
from mixreg.families.fixed_effects.poisson import WithinPoisson
from mixreg.families.kernel import Index
from mixreg.families.laws.beta import Beta
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.count_laws import GeneralizedPoissonLaw, NegativeBinomialLaw, PoissonLaw
from mixreg.families.laws.counts import Counts, InflatedCounts, TruncatedCounts
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.laws.gamma import Gamma
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.hurdle import HurdleCounts
from mixreg.families.laws.inverse_gaussian import InverseGaussian
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.laws.poisson import Poisson
from mixreg.families.laws.student import Student
from mixreg.families.laws.tobit import CensoredNormal
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.multivariate.items import Items
from mixreg.families.parameter_map import Range
from mixreg.families.per_class import PerClass
from mixreg.families.point_mass import PointMass
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.multinomial import Multinomial
from mixreg.families.regression.ordinal import Ordinal
from mixreg.families.survival.accelerated import AcceleratedFailure
from mixreg.families.survival.piecewise import PiecewiseHazards
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper, fused_sweeper

LOG, LOGIT, PROBIT = links.Log(), links.Logit(), links.Probit()
NB2, POSITIVE = NegativeBinomialLaw(2), Range(0.0)


def scipy_law(name, *shapes, **fixed):
    ranges = dict.fromkeys(shapes, POSITIVE) | {
        "loc": Range(unit=1.5, origin=0.3),
        "scale": Range(0.0, unit=0.8),
    }
    free = {
        key: one
        for key, one in ranges.items()
        if key not in fixed and (name, key) != ("poisson", "scale")
    }
    support = (0.0, 1.0 if name == "beta" else np.inf) if "loc" in fixed else (-np.inf, np.inf)
    return ScipyDistribution(
        name,
        name == "poisson",
        tuple(free),
        tuple(free.values()),
        tuple(fixed.items()),
        support,
        1.0,
    )


#: Each family, and the kind of response that it takes.
FAMILIES = {
    "gaussian": (Gaussian(links.Identity()), "real"),
    "gaussian-log": (Gaussian(LOG), "real"),
    "poisson": (Poisson(LOG), "count"),
    "poisson-sqrt": (Poisson(links.Power(0.5)), "count"),
    "logit": (Binomial(LOGIT), "successes"),
    "probit": (Binomial(PROBIT), "successes"),
    "cloglog": (Binomial(links.CLogLog()), "successes"),
    "loglog": (Binomial(links.LogLog()), "successes"),
    "gamma": (Gamma(LOG), "positive"),
    "gamma-inverse": (Gamma(links.Power(-1)), "positive"),
    "inverse-gaussian": (InverseGaussian(LOG), "positive"),
    "known-alpha": (NegativeBinomial(LOG, 0.4), "count"),
    "nb2": (Counts(NB2), "count"),
    "nb1": (Counts(NegativeBinomialLaw(1)), "count"),
    "zip": (InflatedCounts(PoissonLaw(), LOGIT, 2), "count"),
    "zinb": (InflatedCounts(NB2, PROBIT, 2), "count"),
    "truncated": (TruncatedCounts(PoissonLaw(), 0), "positive count"),
    "truncated-nb": (TruncatedCounts(NB2, 0), "positive count"),
    "hurdle": (HurdleCounts(PoissonLaw(), PoissonLaw(), 2), "count"),
    "hurdle-nb": (HurdleCounts(NegativeBinomialLaw(1), NB2, 2), "count"),
    "student": (Student(0.7), "real"),
    "student-known": (Student(1.3, 2.5), "real"),
    "beta": (Beta(LOGIT, LOG, (0.1, 0.2)), "share"),
    "beta-cloglog": (Beta(links.CLogLog(), LOG, (0.1, 0.2)), "share"),
    "tobit": (CensoredNormal(), "limited"),
    "aft-weibull": (AcceleratedFailure("Weibull"), "times"),
    "aft-exponential": (AcceleratedFailure("exponential"), "times"),
    "aft-loglogistic": (AcceleratedFailure("loglogistic"), "times"),
    "piecewise": (PiecewiseHazards((0.7, 1.1, 1.5, 2.5)), "times"),
    "ordinal": (Ordinal(LOGIT, 3), "category"),
    "ordinal-probit": (Ordinal(PROBIT, 3), "category"),
    "multinomial": (Multinomial(3), "category"),
    "choice": (ConditionalLogit(), "choice"),
    "within": (WithinGaussian(), "real"),
    "within-poisson": (WithinPoisson(), "count"),
    "items": (Items((2, 4, 3, 9)), "items"),
    "mixed": (LinearMixed(np.array([[1.0, 0.3], [0.0, 0.8]]), 3.5), "real"),
    "mixed-3": (LinearMixed(np.eye(3), 3.5), "real"),
}
#: Those whose NumPy twin differentiates numerically, which leaves it about seven digits.
BY_DIFFERENCES = {
    "generalized-1": (Counts(GeneralizedPoissonLaw(1, 0.1)), "count"),
    "generalized-2": (Counts(GeneralizedPoissonLaw(2, 0.01)), "count"),
    "scipy-poisson": (scipy_law("poisson", "mu", loc=0.0), "count"),
    "scipy-gamma": (scipy_law("gamma", "a", loc=0.0), "positive"),
    "scipy-beta": (scipy_law("beta", "a", "b", loc=0.0, scale=1.0), "share"),
    "t": (scipy_law("t", "df"), "real"),
    "cauchy": (scipy_law("cauchy"), "real"),
    "gumbel": (scipy_law("gumbel_r"), "real"),
    "weibull": (scipy_law("weibull_min", "c", loc=0.0), "positive"),
    "expon": (scipy_law("expon", loc=-1.0), "positive"),
    "censored-norm": (scipy_law("norm"), "censored"),
    "censored-weibull": (scipy_law("weibull_min", "c", loc=0.0), "censored"),
    "censored-lognorm": (scipy_law("lognorm", "s", loc=0.0, scale=2.0), "censored"),
    "censored-fisk": (scipy_law("fisk", "c", loc=0.0), "censored"),
}
FAMILIES |= BY_DIFFERENCES
every_kind = pytest.mark.parametrize("kind", FAMILIES)


@pytest.fixture(params=kernels.INSTRUCTION_SETS)
def simd(request, monkeypatch):
    monkeypatch.setenv("MIXREG_SIMD", request.param)
    return request.param


def random_response(kind, n, size, rng):
    lower, censoring = rng.gamma(3, 0.5, n), rng.integers(4, size=n)
    return {
        "real": rng.normal(size=n),
        "count": rng.poisson(3, n),
        "positive count": 1 + rng.poisson(2, n),
        "successes": rng.binomial(1 if size is None else size.astype(int), 0.4, n),
        "positive": lower,
        "share": rng.beta(2, 3, n),
        "category": rng.integers(4, size=n),
        "choice": np.zeros(n),
        "items": rng.integers(-1, np.array([[2], [4], [3], [9]]), (4, n)),
        "censored": np.array([lower, lower + (censoring == 3), censoring]),
        "times": np.array([lower, lower, censoring // 2 * 2]),
        "limited": lower.clip(1, 2),
    }[kind].astype(float)


def random_problem(kind, n_units, rng, n_columns=4, panel=False, everything=False, latent=3):
    """`everything` adds offsets, all kinds of weights and concomitants."""
    family, response = FAMILIES[kind]
    unit_bounds = bounds_of(rng.integers(1, 6, n_units)) if panel else None
    n_obs = unit_bounds[-1] if panel else n_units
    grouped = isinstance(family, ConditionalLogit | LinearMixed | WithinGaussian | WithinPoisson)
    row_bounds = bounds_of(rng.integers(2, 6, n_obs)) if grouped else None
    n = n_obs if row_bounds is None else row_bounds[-1]
    has_size = isinstance(family, Glm) and (family.has_scale or response == "successes")
    size = 1.0 * rng.integers(1, 9, n) if everything and has_size else None
    response = random_response(response, n, size, rng)
    if kind == "choice":
        response[rng.integers(row_bounds[:-1], row_bounds[1:])] = 1.0
    block = Block(rng.normal(size=(n_columns, n)), response, None, size, None, row_bounds)
    block = replace(
        block, unit_bounds=unit_bounds, extra=rng.normal(size=(2 + (kind == "mixed-3"), n))
    )
    if everything:
        has_offset = not isinstance(
            family, Multinomial | Items | LinearMixed | WithinGaussian | ScipyDistribution
        )
        block = replace(
            block,
            offset=rng.normal(0, 0.5, n) if has_offset else None,
            repeats=1.0 * rng.integers(1, 4, n_obs) if panel else None,
            unit_weights=rng.uniform(0.5, 2, n_units),
            concomitants=rng.normal(size=(2, n_units)),
        )
    if kind == "tobit":
        block = replace(block, extra=np.repeat([[1.0], [2.0]], n, axis=1))
    if kind == "gamma-inverse":  # a negative predictor has no mean
        block = replace(block, offset=np.full(n, 7.0))
    mixture = Mixture(family, latent, n_columns, 1 + everything, not everything)
    params = rng.normal(size=(2, latent, mixture.width)) / np.sqrt(max(n_columns, 4))
    if kind.startswith("generalized"):  # a negative dispersion rules out large counts
        params[:, :, n_columns] = abs(params[:, :, n_columns])
    return mixture, family.prepare(block), params


def make_sweeper(mixture, block):
    return fused_sweeper(mixture, block, mixture.family.kernels(block))


def assert_same_sweep(mixture, block, params, weights=None, copies=None):
    """NumPy's sweep is the slow one, so it is made once for all instruction sets."""
    twin, information = NumpySweeper(mixture, block), weights is None
    with np.errstate(all="ignore"):
        expected = Statistics(mixture, twin.sweep(params, weights, information, copies))
        posterior, models = twin.posterior(params), mixture.family.kernels(block)
    is_numerical = any(mixture.family is family for family, _ in BY_DIFFERENCES.values())
    derivatives = (
        ["gradient", "curvature"]
        + ["summary"] * (mixture.n_summary > 0)
        + ["information"] * information
    )
    for simd in kernels.INSTRUCTION_SETS:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MIXREG_SIMD", simd)
            fused = fused_sweeper(mixture, block, models)
        assert_close(fused.posterior(params), posterior, 1e-10, 1e-11, f"{simd}: posterior")
        found = Statistics(mixture, fused.sweep(params, weights, information, copies))
        for name in ["llf", "objective", "mass", "size", "membership", *derivatives]:
            ours, theirs = getattr(found, name), getattr(expected, name)
            tolerance = 2e-6 if is_numerical and name in derivatives else 1e-10
            assert np.isfinite(ours).all()
            size = max(abs(theirs).max(), 1)
            assert_close(ours, theirs, tolerance, tolerance * size, f"{simd}: {name}")


def assert_close(ours, theirs, rtol, atol, name):
    """Call `assert_allclose`, which is slower than the sweeps, only where it may fail."""
    if ours.shape != theirs.shape or not (abs(ours - theirs) < atol + rtol * abs(theirs)).all():
        assert_allclose(ours, theirs, rtol, atol, err_msg=name)


def test_every_law_has_a_case():
    problems = (random_problem(kind, 5, np.random.default_rng(0)) for kind in FAMILIES)
    assert {mixture.family.kernel(block).name for mixture, block, _ in problems} >= set(
        kernels.LAWS
    )


@every_kind
@pytest.mark.parametrize(("panel", "everything"), [(False, False), (False, True), (True, True)])
def test_fused_sweep_equals_numpy_with_ragged_tails(kind, panel, everything):
    rng = np.random.default_rng(0)
    for n_units in (1, 9, 120 if panel else 251):
        mixture, block, params = random_problem(kind, n_units, rng, 4, panel, everything, 2)
        assert_same_sweep(mixture, block, params)
    weights, copies = rng.random((2, 2, n_units)) - 0.1, 1.0 * rng.integers(3, size=(2, n_units))
    assert_same_sweep(mixture, block, params, weights, copies)
    allowed = rng.random(n_units) < 0.8
    block = replace(block, allowed=np.array([allowed, ~allowed | (copies[0] > 0)]))
    assert_same_sweep(mixture, block.take(slice(3, 100)), params)


@pytest.mark.parametrize("panel", [False, True])
def test_a_list_of_models_is_fused(panel):
    rng = np.random.default_rng(0)
    _, block, _ = random_problem("nb2", 300, rng, 3, panel, True)
    families = (PointMass(0.0), Poisson(LOG), Counts(NB2), Poisson(LOG))
    parts = (
        block,
        replace(block, design=block.design[:2]),
        block,
        replace(block, design=block.design[:0]),
    )
    mixture = Mixture(PerClass(families, (0, 2, 4, 0)), 4, 3, 2, False)
    allowed = np.arange(4)[:, None] >= (rng.random(300) < 0.7)
    params = rng.normal(0, 0.5, (2, 4, mixture.width))
    assert_same_sweep(mixture, replace(block, parts=parts, allowed=allowed), params)


@pytest.mark.parametrize(
    "kind", ["gaussian", "logit", "multinomial", "choice", "zinb", "ordinal", "mixed"]
)
def test_fused_sweep_equals_numpy_at_every_width(kind):
    rng = np.random.default_rng(1)
    for n_columns, latent in ((1, 1), (2, 2), (3, 9), (5, 2), (7, 2), (53, 2)):
        assert_same_sweep(*random_problem(kind, 150, rng, n_columns, False, True, latent))


#: Further out a shape of the beta distribution underflows, and NumPy has no value to compare.
EXTREMES = {kind: (30, 1000) for kind in FAMILIES if kind not in BY_DIFFERENCES}
# Nor has a count whose chance of being above zero underflows.
EXTREMES |= {kind: (30,) for kind in FAMILIES if kind.startswith(("truncated", "hurdle"))}
EXTREMES |= {"beta": (5, 10), "beta-cloglog": ()}


@pytest.mark.parametrize(("kind", "size"), [(k, size) for k in EXTREMES for size in EXTREMES[k]])
def test_fused_sweep_equals_numpy_at_extreme_predictors(kind, size):
    mixture, block, params = random_problem(kind, 300, np.random.default_rng(2), everything=True)
    params[:, :, : min(mixture.n_coef, 4 * mixture.family.n_predictors)] *= size
    params[:, :, mixture.n_theta :] *= size
    assert_same_sweep(mixture, block, params)


@every_kind
def test_no_extreme_parameter_gives_a_huge_likelihood(kind):
    """Where an exponential is capped, the term that it should outweigh must be capped too."""
    mixture, block, params = random_problem(kind, 12, np.random.default_rng(2))
    q, sizes = mixture.n_theta, np.array([-1e4, -250, 250, 1e4])
    tried = np.repeat(params[:1], 4 * q, axis=0)
    tried[np.arange(4 * q), 0, np.repeat(np.arange(q), 4)] = np.tile(sizes, q)
    with np.errstate(all="ignore"):
        for sweeper in (make_sweeper(mixture, block), NumpySweeper(mixture, block)):
            assert not (sweeper.sweep(mixture.bounded(tried))[:, 0] > 1e4).any()


@every_kind
def test_a_start_has_the_same_bits_in_any_company(simd, kind):
    mixture, block, params = random_problem(kind, 200, np.random.default_rng(3), panel=True)
    fused = make_sweeper(mixture, block)
    assert np.array_equal(fused.sweep(params, None, True)[1:], fused.sweep(params[1:], None, True))


@every_kind
def test_an_undefined_parameter_gives_no_finite_likelihood(simd, kind):
    mixture, block, params = random_problem(kind, 20, np.random.default_rng(4))
    params[0, :, 0] = np.nan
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
    mixture, rows = Mixture(Poisson(LOG), 2, 2), Block(design, response)
    sound = mixture.family.kernel(rows)

    def fused(**changes):
        return fused_sweeper(mixture, rows, [replace(sound, **changes)])

    block = fused()
    calls = [
        lambda: fused(block=Block(design, np.ones(4))),
        lambda: fused(indices=(Index(0, np.ones((5, 2)).T),)),
        lambda: fused(indices=(Index(1, design),)),
        lambda: fused(slots=np.array([0, 2])),
        lambda: fused(name="gaussian"),
        lambda: fused(name="items", counts=(2, 2)),
        lambda: fused(name="mixed", counts=(1, 0, 3)),
        lambda: fused(summary=0),
        lambda: fused(name="choice", block=replace(rows, row_bounds=np.array([0, 6]))),
        lambda: fused(block=replace(rows, unit_bounds=np.array([0, 3, 2, 3, 4, 5]))),
        lambda: block.sweep(np.ones((1, 2, 3)), copies=np.ones((2, 5))),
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
