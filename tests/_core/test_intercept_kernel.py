"""The compiled quadrature against its NumPy twin, on every instruction set of this machine."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_kernels import FAMILIES, make_sweeper, random_problem

from mixreg._core import kernels
from mixreg.data.blocks import bounds_of
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.per_class import PerClass
from mixreg.families.point_mass import PointMass
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper, fused_sweeper

LAWS = ("poisson", "logit", "probit", "cloglog", "known-alpha", "nb2", "nb1", "zinb", "ordinal")
PARTS = ("llf", "objective", "mass", "size", "gradient", "curvature", "summary")


def problem(law, sizes, n_columns=3, everything=True):
    """`everything` adds offsets, trials, units of two groups, all weights and concomitants."""
    rng, n_units = np.random.default_rng(0), (len(sizes) + 1) // 2
    block = random_problem(law, sum(sizes), rng, n_columns, False, everything)[1]
    block = replace(block, row_bounds=bounds_of(sizes), unit_weights=None, concomitants=None)
    if everything:
        block = replace(
            block,
            unit_bounds=np.minimum(2 * np.arange(n_units + 1), len(sizes)),
            repeats=1.0 * rng.integers(1, 4, len(sizes)),
            unit_weights=rng.uniform(0.5, 2, n_units),
            concomitants=rng.normal(size=(2, n_units)),
        )
    family = RandomIntercept(FAMILIES[law][0], 3.0)
    mixture = Mixture(family, 2, n_columns, 1 + everything, not everything)
    params = rng.normal(size=(1, 2, mixture.width)) / np.sqrt(max(n_columns, 4))
    return mixture, block, params


@pytest.fixture
def assert_same(monkeypatch):
    def check(mixture, block, params, weights=None, tolerance=1e-10):
        arguments = params, weights, weights is None
        with np.errstate(all="ignore"):
            expected = Statistics(mixture, NumpySweeper(mixture, block).sweep(*arguments))
        for simd in kernels.INSTRUCTION_SETS:
            monkeypatch.setenv("MIXREG_SIMD", simd)
            found = Statistics(mixture, make_sweeper(mixture, block).sweep(*arguments))
            assert np.isfinite(found.values).all()
            for name in PARTS + ("information",) * (weights is None):
                theirs = getattr(expected, name)
                size = abs(theirs).max(initial=1)
                assert_allclose(
                    getattr(found, name), theirs, tolerance, tolerance * size, err_msg=simd + name
                )

    return check


@pytest.mark.parametrize("law", LAWS)
def test_ragged_groups(law, assert_same):
    assert_same(*problem(law, [1], everything=False))
    mixture, block, params = problem(law, [2, 1, 5, 9, 1, 3, 17, 2, 4])
    assert_same(mixture, block, params)
    assert_same(
        mixture, block.take(slice(1, 4)), params, np.random.default_rng(1).random((1, 2, 3))
    )


@pytest.mark.parametrize("law", ["truncated", "truncated-nb"])
def test_laws_that_numpy_differentiates_numerically(law, assert_same):
    assert_same(*problem(law, [2, 1, 5, 9]), tolerance=2e-6)


def test_many_tiles_and_a_group_that_is_larger_than_one(assert_same):
    assert_same(*problem("poisson", [*[1, 2] * 150, 700, 3], everything=False))


@pytest.mark.parametrize(("law", "n_columns"), [("ordinal", 0), ("logit", 1), ("nb2", 53)])
def test_every_width(law, n_columns, assert_same):
    assert_same(*problem(law, [30, 1, 4], n_columns))


@pytest.mark.parametrize("law", ["poisson", "logit", "probit", "zinb", "ordinal"])
@pytest.mark.parametrize(("size", "sds"), [(1, (0, 1e-6)), (1, (-7, 25)), (30, (0.5, 3))])
def test_extreme_predictors_and_variances(law, size, sds, assert_same):
    mixture, block, params = problem(law, [2, 1, 5, 3])
    params[..., :3] *= size
    params[..., 3] = sds
    assert_same(mixture, block, params)


def test_a_mode_that_is_out_of_reach(assert_same):
    mixture, block, params = problem("poisson", [2, 1, 5, 3])
    params[..., :3] *= 1000
    assert_same(mixture, block, params)


def test_a_list_of_models(assert_same):
    mixture, block, params = problem("nb2", [2, 1, 5, 9, 3, 3])
    family = PerClass((PointMass(0.0), mixture.family), (0, 5))
    allowed = np.array([[True, False, True], [True] * 3])
    block = replace(block, parts=(block, block), allowed=allowed)
    mixture = Mixture(family, 2, 3, 2, False)
    assert_same(mixture, block, params)
    assert_same(mixture, block, params, 0.5 * allowed[None])


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("simd", kernels.INSTRUCTION_SETS)
def test_an_undefined_start_has_no_likelihood_and_harms_no_other(simd, place, monkeypatch):
    monkeypatch.setenv("MIXREG_SIMD", simd)
    mixture, block, params = problem("logit", [2, 1, 5, 9])
    both, fused = np.concatenate([params, params]), make_sweeper(mixture, block)
    both[0, :, place] = np.nan
    found = fused.sweep(both, None, True)
    assert not np.isfinite(found[0, 0])
    assert np.array_equal(found[1:], fused.sweep(params, None, True))


def test_a_wrong_kernel_is_refused():
    mixture, block, _ = problem("logit", [2, 1])
    sound = mixture.family.kernel(block)
    for changes in (
        {"block": replace(sound.block, row_bounds=None)},
        {"indices": (sound.indices[0]._replace(design=None),)},
        {"name": "multinomial"},
    ):
        with pytest.raises(ValueError, match=r"must|need"):
            fused_sweeper(mixture, block, [replace(sound, **changes)])
