"""update() repeats the call as it was made."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from user_models import assert_same_fit, fit_from_truth, people

from mixreg import InputError, Strategy, em

D = people()
X = sm.add_constant(D[["x"]])


def test_edits_of_the_arguments_do_not_reach_update():
    d, ids, exog = D.copy(), D.id.to_numpy(copy=True), X.to_numpy(copy=True)
    fit = fit_from_truth(sm.OLS(D.y.to_numpy(), exog), D, data=d, cluster_by=ids, concomitant="z")
    d.loc[:, "z"], ids[:], exog[:] = d.z * 2, np.arange(len(d)), 0
    assert_same_fit(fit.update(), fit)


def test_a_concomitant_keeps_its_centre_on_new_rows_until_it_is_passed_again():
    def chances(fit, centre):
        intercept, slope = fit.params[-2:]
        return expit(intercept + slope * (some.z - centre))

    fit, some = fit_from_truth(smf.ols("y ~ x", D), D, concomitant="~ center(z)"), D[D.z < 0.5]
    moved = fit.update(some, start=fit, max_iter=0)
    for one in (moved, moved.update(cov_type="robust"), pickle.loads(pickle.dumps(moved)).update()):
        assert_allclose(one.predict(which="weights")[2], chances(fit, D.z.mean()))
    anew = moved.update(concomitant="~ center(z)")
    assert_allclose(anew.predict(which="weights")[2], chances(anew, some.z.mean()))


@pytest.mark.parametrize("formula", ["~ g", "~ I(z - z.mean())"])
def test_a_concomitant_that_cannot_be_kept_is_asked_for_again(formula):
    few = D[D.g != "c"]
    fit = fit_from_truth(smf.ols("y ~ x", few), few, concomitant=formula)
    with pytest.raises(InputError, match="pass concomitant= again"):
        fit.update(D)
    assert fit.update(D, concomitant=formula, start="truth").nobs == len(D)


OVERLAPPING = D.assign(y=D.y - 3.8 * (D.truth == 2) * (1 + D.x / 3))


@pytest.mark.parametrize(
    "how", [{"max_iter": 0}, {"strategy": Strategy(max_iter=0)}], ids=["short", "long"]
)
@pytest.mark.parametrize(
    "changes",
    [{"start": None}, {"n_starts": 1}, {"newdata": OVERLAPPING[9:]}, {"common": "x"}],
    ids=lambda changes: next(iter(changes)),
)
def test_an_evaluation_is_not_passed_off_as_another_fit(changes, how):
    rough = fit_from_truth(smf.ols("y ~ x", OVERLAPPING), D, **how)
    assert not rough.converged
    assert rough.update(**changes).converged
    assert rough.update(cov_type="robust").params.equals(rough.params)


def test_named_parameters_are_evaluated_on_new_rows_too():
    model = smf.ols("y ~ x", D)
    params = fit_from_truth(model, D).params * 1.01
    assert_allclose(em(model, start=params, max_iter=0).update(D[:90]).params, params)


def test_the_posteriors_of_another_model_do_not_start_new_rows():
    plain = fit_from_truth(smf.ols("y ~ x", D), D)
    fit = plain.update(concomitant="~ z", start=plain)
    other = people(300, seed=4)
    assert (fit.update(other).labels == other.truth).all()
