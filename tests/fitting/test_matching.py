"""The classes of two fits are paired by what they are, not by their numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from test_conformance import every_case, fit_to, fitted

from mixreg import IdentificationWarning, InputError, MultivariateNormal, em, load
from mixreg.sample.newdata.reuse import without_rows


def bare(fit, folder):
    fit.save(folder / "bare.mixreg", data=False)
    return load(folder / "bare.mixreg")


def emptied(fit):
    """Return what `bare` does, without the time that a file takes."""
    record = fit._record
    sample = without_rows(record.sample, "no rows")
    estimate = replace(record.estimate, data=sample.block)
    return type(fit)(replace(record, sample=sample, estimate=estimate, kept_totals=record.totals))


def agreement(fit, frame):
    return (fit.labels.to_numpy() == frame.true_class.to_numpy()).mean()


@every_case
@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_like_finds_the_true_classes_in_another_sample_with_or_without_rows(case):
    frame, first = fitted(case)
    if not first._record.mixture.exchangeable:
        without = emptied(first)
        assert without.relabel(like=without).params.equals(first.params)
        return
    other = case.simulate(seed=1)
    second = fit_to(case, other, start=other.true_class, max_iter=2)
    alike = (agreement(first, frame) > 0.5) == (agreement(second, other) > 0.5)
    expected = (second if alike else second.relabel([2, 1])).params
    second, references = second.relabel([2, 1]), (first, emptied(first))
    for fit in (second, emptied(second)):
        for reference in references:
            assert_allclose(fit.relabel(like=reference).params, expected, 1e-9, 1e-12)


def lines(sizes, seed=0, shift=0.0):
    """Three parallel lines over years, whose intercepts alone say little."""
    rng, true = np.random.default_rng(seed), np.repeat([0, 1, 2], sizes)
    year = rng.uniform(2000, 2010, len(true))
    y = shift + 20 + 6 * true + 0.1 * (year - 2005) + rng.normal(0, 0.5, len(true))
    return pd.DataFrame({"year": year, "y": y, "true": true + 1})


def levels(fit):
    return (fit.coef.loc["Intercept"] + 2005 * fit.coef.loc["year"]).round().tolist()


@pytest.fixture(scope="module")
def start():
    frame = lines([150, 100, 50])
    return em(smf.ols("y ~ year", frame), 3, start=frame.true)


def test_a_refit_says_when_it_renumbers_and_the_remedy_works(start):
    with pytest.warns(IdentificationWarning, match=r"class 3 is now class 1.*relabel\(\[2, 3, 1\]"):
        refit = start.update(lines([100, 50, 150], 1), start=start)
    assert levels(refit) == [32, 20, 26]
    for mended in (refit.relabel([2, 3, 1]), refit.relabel(like=start)):
        assert (levels(mended), mended.diagnostics) == ([20, 26, 32], [])
    (left,) = refit.relabel([2, 1, 3]).diagnostics
    assert left.classes == (2, 3)
    assert "relabel([1, 3, 2])" in left.message
    assert start.update(lines([140, 100, 60], 1), start=start).diagnostics == []


def test_a_start_of_another_model_or_with_chosen_numbers_is_compared_too(start):
    chosen, frame = start.relabel([2, 1, 3]), lines([150, 100, 50])
    counts = pd.DataFrame({"n": np.random.default_rng(0).poisson(8.0**frame.true)})
    for model in (smf.ols("np.log(y) ~ 1", frame), smf.poisson("n ~ 1", counts)):
        with pytest.warns(IdentificationWarning, match=r"relabel\(\[2, 1, 3\]"):
            em(model, 3, start=chosen)


def test_like_sees_through_a_shift_and_through_collinear_parameters(start, tmp_path):
    frame = lines([50, 150, 100], 2, shift=40)
    other = em(smf.ols("y ~ year", frame), 3, start=frame.true)
    assert levels(other.relabel(like=start)) == [60, 66, 72]
    assert levels(bare(other, tmp_path).relabel(like=bare(start, tmp_path))) == [60, 66, 72]


def test_like_pairs_other_models_of_the_same_rows_by_their_units(start):
    frame = lines([150, 100, 50]).sample(280, random_state=0)
    for model in (smf.ols("I(-y) ~ year", frame), MultivariateNormal(frame[["y"]])):
        other = em(model, 3, start=frame.true).relabel([3, 1, 2])
        assert (other.relabel(like=start).labels == frame.true).all()


def test_what_cannot_be_matched_is_refused(start):
    unrelated = em(MultivariateNormal(lines([50, 60, 70], 3).y.rename("v")), 3, n_starts=1)
    for arguments, message in [
        ({}, "either an order"),
        ({"order": [1, 2, 3], "like": start}, "either an order"),
        ({"like": [2, 1, 3]}, "like must be a result"),
        ({"like": start.update(latent=1)}, "same latent"),
        ({"like": unrelated}, "neither rows nor parameters"),
    ]:
        with pytest.raises(InputError, match=message):
            start.relabel(**arguments)
