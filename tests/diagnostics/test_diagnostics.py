"""Each kind of fault is named, and takes only its own standard errors with it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import lines_model, two_lines
from scipy.special import expit

from mixreg import InputError, LatentClass, MixregWarning, em

SEEDS = pytest.mark.parametrize("seed", range(3))


def examine(model, **options):
    """Return the fit and its diagnostics by kind, each of which was warned and is printed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = em(model, **options)
    assert [(w.category, str(w.message)) for w in caught] == [
        (d.category, d.message) for d in fit.diagnostics
    ]
    assert all(issubclass(w.category, MixregWarning) and w.filename == __file__ for w in caught)
    text = " ".join(str(fit.summary()).split())
    assert all(d.message in text for d in fit.diagnostics)
    assert np.isfinite(fit.llf)
    return fit, {d.kind: d for d in fit.diagnostics}


def without_errors(fit):
    return fit.bse.index[fit.bse.isna()].tolist()


@SEEDS
@pytest.mark.parametrize("family", ["Gaussian", "Gamma", "InverseGaussian"])
def test_a_heap_collapses_its_class(seed, family):
    frame = two_lines(seed=seed)
    frame["y"] = np.where(frame.label == 2, 1.0, frame.y + 5)
    family = getattr(sm.families, family)(sm.families.links.Log())
    fit, found = examine(smf.glm("y ~ x", frame, family=family))
    assert found["collapsed_class"].classes == (2,)
    assert (fit.labels == frame.label).all()
    assert without_errors(fit) == ["c2.Intercept", "c2.x", "c2.scale"]


@SEEDS
@pytest.mark.parametrize("distance", [1e3, 1e6, 1e12])
def test_a_gross_outlier_is_named(seed, distance):
    frame = two_lines(seed=seed)
    frame.loc[17, "y"] += distance
    found = examine(smf.ols("y ~ x", frame))[1]
    assert any("17" in found[kind].message for kind in found.keys() & {"small_class", "outliers"})


@SEEDS
def test_a_class_of_zeros_is_separated(seed):
    frame, rng = two_lines(seed=seed), np.random.default_rng(seed)
    frame["y"] = rng.poisson(np.exp(2.5 + 0.3 * frame.x)) * (frame.label == 1)
    fit, found = examine(smf.poisson("y ~ x", frame))
    assert list(found) == ["separation"]
    assert without_errors(fit) == list(found["separation"].params) == ["c2.Intercept", "c2.x"]


@SEEDS
def test_a_concomitant_that_decides_the_class(seed):
    frame = two_lines(seed=seed)
    frame["z"] = abs(frame.z) * (2 * frame.label - 3)
    fit, found = examine(smf.ols("y ~ x", frame), concomitant="~ z")
    assert list(found) == ["membership_separation"]
    assert without_errors(fit) == ["member2.Intercept", "member2.z"]


@SEEDS
def test_a_level_that_one_class_lacks(seed):
    """The noise is so small that no unit with the level could be in the other class."""
    frame = two_lines(400, seed, sigma=0.2).sort_values("label").assign(id=np.arange(400) // 8)
    frame["west"] = 1 * np.isin(np.arange(400), [0, 8, 16, 24, 32])
    fit, found = examine(smf.ols("y ~ x + west", frame), cluster_by="id")
    assert without_errors(fit) == list(found["not_estimable"].params) == ["c2.west"]


@SEEDS
def test_single_binary_answers_are_not_identified(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=500)
    frame = pd.DataFrame({"x": x, "y": rng.binomial(1, expit(x - 0.5))})
    fit, found = examine(smf.logit("y ~ x", frame))
    assert "not_identified" in found
    assert fit.bse.isna().all()


def test_equal_and_empty_classes_keep_their_number():
    one = smf.ols("y ~ x", two_lines()).fit()
    line = [*one.params, one.ssr / 300]
    fit, found = examine(lines_model(), start=np.r_[line, line, 0.5], max_iter=0)
    assert found["duplicate_class"].classes == (1, 2)
    fit, found = examine(lines_model(), start=np.r_[line, 1e4, 0, 1.5, 0])
    assert (found["empty_class"].classes, fit.latent) == ((2,), 2)
    assert fit.llf == pytest.approx(one.llf, abs=1e-3)


@SEEDS
def test_more_classes_than_the_data_support(seed):
    rng = np.random.default_rng(seed)
    found = examine(smf.poisson("y ~ 1", pd.DataFrame({"y": rng.poisson(4, 300)})), latent=3)[1]
    assert "too_many_classes" in found


@SEEDS
def test_a_rating_scale_is_not_continuous(seed):
    frame = two_lines(seed=seed, sigma=1)
    found = examine(smf.ols("I(np.clip(np.round(y), 1, 5)) ~ x", frame))[1]
    assert found.keys() & {"collapsed_class", "coarse_response"}


def test_a_mean_outside_the_range_of_the_family():
    frame, rng = two_lines(600), np.random.default_rng(0)
    frame["y"] = rng.poisson(np.where(frame.label == 1, 30, np.maximum(8 - 5 * frame.x, 0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.glm("y ~ x", frame, family=sm.families.Poisson(sm.families.links.Identity()))
    fit, found = examine(model)
    assert found["invalid_mean"].classes == (2,)
    assert (
        fit.predict(which="components")[2]
        .isna()
        .equals(frame.x > -fit.coef[2].iloc[0] / fit.coef[2].iloc[1])
    )


def test_few_groups_make_a_poor_sandwich():
    assert "few_groups" in examine(lines_model(), cov_groups=np.arange(300) % 4)[1]


def test_an_exact_fit_is_refused():
    with pytest.raises(InputError, match="fits 'y' exactly"):
        em(smf.ols("y ~ x", two_lines().assign(y=lambda frame: 3 * frame.x + 1)))


def test_a_very_rare_answer_leaves_the_model_identified():
    rng = np.random.default_rng(0)
    second = rng.random(600) < 0.4
    answers = pd.DataFrame(rng.random((600, 6)) < np.where(second, 0.85, 0.15)[:, None])
    answers = answers.add_prefix("q").assign(rare=answers.index == 0, rarer=answers.index == 1)
    fit, found = examine(LatentClass(answers))
    assert "not_identified" not in found
    known_classes = 1 / np.sqrt(600 * second.mean() * (1 - second.mean()))
    assert known_classes < fit.bse["member2.Intercept"] < 1.1 * known_classes
