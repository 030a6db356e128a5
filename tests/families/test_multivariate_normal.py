"""MultivariateNormal against mclust and SciPy, and at the limits of its numbers."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from expected_warnings import misspecified, weakly_separated
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from mixreg import DegenerateClassWarning, InputError, MultivariateNormal, em
from mixreg.data.blocks import Block
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.structures import STRUCTURES, Structure

REFERENCE = Path(__file__).parents[1] / "reference"
MCLUST = pd.read_csv(REFERENCE / "mclust.csv", index_col=["data", "structure"])


def read(name):
    frame = pd.read_csv(REFERENCE / f"mclust_{name}.csv")
    return frame.drop(columns="start"), frame.start


@cache
def fitted(name, code):
    variables, start = read(name)
    return em(MultivariateNormal(variables, code), 3, start=start)


def scipy_llf(fit, variables):
    laws = {k: stats.multivariate_normal(fit.coef[k], fit.covariances[k]) for k in fit.coef}
    joint = [np.log(fit.priors[k]) + law.logpdf(variables) for k, law in laws.items()]
    return logsumexp(joint, axis=0).sum()


def two_clouds(size=3, spread=1.0, n=(120, 80)):
    rng = np.random.default_rng(0)
    clouds = rng.normal(size=(n[0], size)), 6 + spread * rng.normal(size=(n[1], size))
    return np.vstack(clouds), np.repeat([1, 2], n)


@pytest.mark.parametrize(("name", "code"), MCLUST.index)
@misspecified
@weakly_separated
def test_em_from_a_partition_matches_mclust(name, code):
    fit, expected = fitted(name, code), MCLUST.loc[name, code]
    assert fit.n_params == expected.n_params
    assert fit.llf == pytest.approx(scipy_llf(fit, read(name)[0]), abs=1e-8)
    if code == "VVE":  # mclust stops short
        assert fit.llf > expected.llf
        return
    assert fit.llf == pytest.approx(expected.llf, abs=1e-6)
    found = fit.priors[1], fit.coef.iloc[0, 0], fit.covariances[1].iloc[0, 0]
    assert_allclose(found, expected[["share", "mean", "variance"]], 1e-4)


@pytest.mark.parametrize(("name", "code"), MCLUST.index)
@misspecified
@weakly_separated
def test_covariances_have_their_structure(name, code):
    matrices = np.array(list(fitted(name, code).covariances.values()))
    size = matrices.shape[1]
    volumes = np.linalg.det(matrices) ** (1 / size)
    shapes = np.linalg.eigvalsh(matrices) / volumes[:, None]
    assert np.allclose(volumes, volumes[0]) == (code[0] == "E")
    assert np.allclose(shapes, shapes[0]) == (code[1] != "V")
    assert np.allclose(shapes, 1) == (code[1] == "I")
    assert np.allclose(matrices @ matrices[0], matrices[0] @ matrices) == (code[2] != "V")
    assert np.allclose(matrices, matrices * np.eye(size)) == (code[2] == "I")


@pytest.mark.parametrize("code", STRUCTURES)
@misspecified
@weakly_separated
def test_parameters_give_the_fit_back(code):
    fit = fitted("iris", code)
    assert fit.update(start=fit.params, max_iter=0).llf == pytest.approx(fit.llf, abs=1e-9)
    assert fit.bse.notna().all()


@pytest.mark.parametrize("code", ["VII", "VVI", "VVV", "VEV"])
@pytest.mark.parametrize("floor", [1e-100, 5.0], ids=["free", "with a ridge"])
def test_derivatives_match_differences(code, floor):
    rng = np.random.default_rng(0)
    family = Normal(Structure(code, 4), np.ones(4), np.full(4, 2.0), floor)
    block, weights = Block(np.ones((1, 30)), rng.normal(size=(4, 30))), rng.random((1, 30))
    theta = 0.5 * rng.normal(size=(1, family.n_params(1)))
    steps = 1e-5 * np.eye(theta.size)
    scores = family.scores(theta, block)[0]
    slopes = family.log_density(theta + steps, block) - family.log_density(theta - steps, block)
    assert_allclose(scores, slopes / 2e-5, 1e-6, 1e-7)
    assert_allclose(family.accumulate(theta, block, weights)[0], weights @ scores.T)
    bends = (family.scores(theta - steps, block) - family.scores(theta + steps, block)) @ weights[0]
    assert_allclose(family.observed_information(theta, block, weights)[0], bends / 2e-5, 1e-6, 1e-6)


def test_one_class_has_the_textbook_errors():
    variables = read("iris")[0].set_axis(list("abcd"), axis=1)
    fit, s, n = MultivariateNormal(variables).fit(), variables.cov(ddof=0), len(variables)
    assert_allclose(fit.covariances[1], s)
    expected = s.a.a, 2 * s.b.b**2, s.a.a * s.d.d + s.a.d**2
    assert_allclose(n * fit.bse[["c1.mean.a", "c1.var.b", "c1.cov.a.d"]] ** 2, expected)


@pytest.mark.parametrize(
    ("alias", "code"), [("full", "VVV"), ("tied", "EEE"), ("diag", "VVI"), ("spherical", "VII")]
)
@misspecified
@weakly_separated
def test_names_of_scikit_learn(alias, code):
    assert fitted("iris", alias).llf == pytest.approx(MCLUST.llf["iris", code])


@pytest.mark.parametrize("code", ["VVV", "VEI", "EVV", "VII", "EEV", "EVE"])
@misspecified
@weakly_separated
def test_units_and_origin_do_not_matter(code):
    variables, start = read("iris")
    units = np.array([1e-6, 1, 1e6, 1e3] if code in ("VVV", "VEI", "EVV") else [1e6] * 4)
    fit = em(MultivariateNormal((variables + 1e6) * units, code), 3, start=start)
    assert fit.llf + 150 * np.log(units).sum() == pytest.approx(MCLUST.llf["iris", code], abs=1e-5)
    assert_allclose(fit.bse.iloc[:4] / units, fitted("iris", code).bse.iloc[:4], 1e-4)


@pytest.mark.parametrize("code", STRUCTURES)
def test_one_variable_has_equal_or_varying_variances(code):
    points, labels = two_clouds(1, 0.3)
    fit = em(MultivariateNormal(points[:, 0], code), start=labels)
    assert fit.n_params == {"E": 4, "V": 5}[code[0]]
    assert fit.llf == pytest.approx(scipy_llf(fit, points))


@pytest.mark.parametrize(("size", "spread"), [(3, 1e-5), (12, 1.0)], ids=["tight", "wide"])
def test_separate_classes_get_their_own_moments(size, spread):
    points, labels = two_clouds(size, spread, (300, 200))
    fit = em(MultivariateNormal(points), n_starts=1)
    assert_allclose(fit.covariances[2], np.cov(points[labels == 2].T, ddof=0), 1e-6)
    assert fit.llf == pytest.approx(scipy_llf(fit, points), abs=1e-6)
    step = fit.update(start=labels, max_iter=0)
    assert_allclose(step.covariances[2], np.cov(points[labels == 2].T, ddof=0), 1e-6)


@pytest.mark.parametrize(
    ("code", "flatten"),
    [
        ("VII", np.zeros((3, 3))),
        ("VEV", np.zeros((3, 3))),
        ("VVI", np.diag([1, 0, 1])),
        ("VVV", [[1, 0, 1], [0, 1, -1], [0, 0, 0]]),
        ("VVV", [[1, 2, 0], [0, 0, 0], [0, 0, 1]]),
    ],
)
def test_a_collapsed_class_is_flagged(code, flatten):
    points, labels = two_clouds()
    points[labels == 2] = 6 + (points[labels == 2] - 6) @ flatten
    tied = "EEI" if code.endswith("I") else "EEE"
    with pytest.warns(DegenerateClassWarning, match=f"Class 2 fits 80 .* such as '{tied}'"):
        fit = em(MultivariateNormal(points, code), start=labels)
    assert [finding.kind for finding in fit.diagnostics] == ["collapsed_class"]
    assert np.isfinite(fit.llf)
    assert np.isnan(fit.bse["c2.mean.y1"])
    assert fit.bse["c1.mean.y1"] == pytest.approx(np.sqrt(fit.covariances[1].y1.y1 / 120), 1e-3)


@pytest.mark.parametrize("method", ["kmeans", "hc", "sum_score"])
def test_named_starts_find_separate_classes(method):
    points, labels = two_clouds()
    assert (em(MultivariateNormal(points), init_method=method, n_starts=1).labels == labels).all()


def test_tables_of_every_kind_and_new_rows():
    points, labels = two_clouds()
    frame = pd.DataFrame(points, np.arange(200)[::-1], list("abc"))
    means = [points[labels == k].mean(axis=0) for k in (1, 2)]
    for table in (frame, pl.DataFrame(frame.to_dict("list")), points, points.tolist()):
        fit = em(MultivariateNormal(table, "EEE"), n_starts=1)
        assert_allclose(fit.coef.T, means, atol=1e-6)
        assert_allclose(fit.predict(table[-2:], "posterior"), [means[1]] * 2, atol=1e-6)
    fit = em(MultivariateNormal(frame), n_starts=1)
    assert fit.labels.index.equals(frame.index)
    gappy = frame[["c", "a", "b"]][:2].assign(b=[0, np.nan])
    assert np.isfinite(fit.predict(gappy, "posterior")).all(axis=None)
    assert_allclose(fit.update(1e-9 * frame).coef.T, 1e-9 * np.array(means), 1e-6)
    assert_allclose(fit.models[2].covariances[1], frame[labels == 2].cov(ddof=0), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(b=t.b.mask(t.index == 3, np.inf)), "'b' is infinite in 1 row"),
        (lambda t: t.assign(b="text"), "'b' must be numeric"),
        (lambda t: t.assign(b=0.1), "'b' has the same value"),
        (lambda t: t.assign(d=t.a - 2 * t.c), "'a', 'c', 'd' are collinear"),
        (lambda t: t[:3], "need more than 3 rows"),
    ],
)
def test_bad_variables_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        MultivariateNormal(change(pd.DataFrame(two_clouds()[0], columns=list("abc")))).fit()


def test_real_clusters_with_fewer_rows_than_parameters_are_found():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(3), [70, 13, 12])
    points = 8 * np.eye(4)[labels] + rng.normal(size=(len(labels), 4))
    with pytest.warns(DegenerateClassWarning, match="observations"):
        fit = em(MultivariateNormal(points), 3)
    assert_allclose(fit.labels, labels + 1)


def test_tied_flowers_do_not_become_a_class():
    fit = em(MultivariateNormal(read("iris")[0]), 3)
    assert fit.llf == pytest.approx(MCLUST.llf["iris", "VVV"], abs=1e-3)


def test_an_unknown_structure_is_refused():
    with pytest.raises(InputError, match="covariance must be one of 'EII'"):
        MultivariateNormal(two_clouds()[0], "EIV")
