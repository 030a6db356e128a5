"""Models with one linear predictor, against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from expected_warnings import misspecified
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_hess3
from user_models import (
    BINARY,
    EVERY_ARGUMENT,
    EVERY_LINK,
    assert_same_fit,
    evaluated,
    fit_from_truth,
    glm,
    links,
    people,
    quietly,
)

from mixreg import InputError, em

D, NEW = people(), people(30, seed=1).set_axis(range(500, 530))


def one_class(model):
    with quietly():
        if isinstance(model, sm.GLM):
            return model.fit(tol=1e-13, maxiter=500)
        return model.fit() if hasattr(model, "wexog") else model.fit(disp=False, tol=1e-12)


@pytest.mark.parametrize("case", EVERY_LINK + EVERY_ARGUMENT + BINARY, ids=str)
def test_one_class_is_statsmodels_fit(case):
    theirs = one_class(case.model(D, "frames"))
    fit = em(theirs, latent=1)
    assert_allclose(fit.coef[1], theirs.params, rtol=1e-5)

    def llf(params):
        return case.copies(D) @ case.log_density(D, params[:2], params[-1])

    params = theirs.params.to_numpy()
    if fit.scale is not None:  # statsmodels' scale is not the maximum-likelihood one
        best = optimize.minimize_scalar(lambda s: -llf([*params, np.exp(s)]), (-1, 0))
        params = np.append(params, np.exp(best.x))
    elif case.name != "GLM-shares":  # whose llf lacks the binomial coefficients
        assert_allclose(fit.llf, theirs.llf, rtol=1e-9)
    assert_allclose(fit.params, params, rtol=1e-5)
    assert_allclose(fit.llf, llf(params), rtol=1e-9)
    information = -approx_hess3(params, llf, epsilon=2e-3 * fit.bse.to_numpy())
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-4)
    assert fit.nobs == case.copies(D).sum()


def test_negative_binomial_with_a_link_that_bounds_the_mean():
    case, d = glm("NegativeBinomial", links.CLogLog()), D.assign(count=D.yes)
    theirs = one_class(case.model(d))
    fit = em(theirs, latent=1)
    assert_allclose([*fit.params, fit.llf], [*theirs.params, theirs.llf], rtol=1e-5)


@pytest.mark.parametrize("case", EVERY_LINK + EVERY_ARGUMENT, ids=str)
@misspecified
def test_two_classes_have_scipys_likelihood_and_real_class_models(case):
    fit = fit_from_truth(case.model(D), D, abs_tol=1e-9)
    joint = case.by_class(D, fit)[1]
    assert fit.converged
    assert_allclose(fit.llf, case.copies(D) @ special.logsumexp(joint, axis=1), rtol=1e-10)
    assert_allclose(fit.posterior, special.softmax(joint, axis=1), atol=1e-9)
    for k, result in fit.models.items():
        assert type(result).__name__ == "GLMResultsWrapper"
        assert_allclose(result.params, fit.coef[k], rtol=1e-4, atol=1e-6)
        weights = fit.posterior[k] * case.copies(D)
        own = joint[:, k - 1] - np.log(fit.priors[k])
        assert_allclose(result.llf, weights @ own, rtol=1e-5)
        predicted = result.predict(NEW, offset=case.offset(NEW))
        assert_allclose(predicted, case.mean(NEW, fit.coef[k].to_numpy()), rtol=1e-4)
    assert "Intercept" in fit.models[2].summary().as_text()
    assert "Intercept" in fit.summary().as_text()


@pytest.mark.parametrize("case", EVERY_ARGUMENT, ids=str)
def test_every_way_to_build_a_model_gives_one_fit(case, engine):
    expected = fit_from_truth(case.model(D, "arrays"), D)
    assert_same_fit(fit_from_truth(one_class(case.model(D)), D), expected)
    means = case.by_class(NEW, expected)[0]
    predicted = expected.predict(case.newdata(NEW, "arrays"), **case.row_arguments(NEW))
    assert_allclose(predicted, means @ expected.priors)


@pytest.mark.parametrize("api", ["formula", "frames"])
@pytest.mark.parametrize("case", EVERY_ARGUMENT, ids=str)
def test_predictions(case, api):
    fit = fit_from_truth(case.model(D, api), D)
    new = {"newdata": case.newdata(NEW, api), **case.row_arguments(NEW)}
    for d, rows in [(D, {}), (NEW, new)]:
        means, joint = case.by_class(d, fit)
        priors = np.tile(fit.priors, (len(d), 1))
        for prob, weights in {"prior": priors, "posterior": special.softmax(joint, axis=1)}.items():
            due = {"mean": (means * weights).sum(axis=1), "components": means, "weights": weights}
            for which, values in due.items():
                predicted = fit.predict(prob=prob, which=which, **rows)
                assert predicted.index.equals(d.index)
                assert_allclose(predicted, values, atol=1e-9)


@pytest.mark.parametrize("case", EVERY_ARGUMENT, ids=str)
def test_update_on_other_rows_is_a_fit_of_those_rows(case):
    other = people(150, seed=2)
    fit = fit_from_truth(case.model(D), D)
    updated = fit.update(other, start=other.truth, **case.row_arguments(other, True))
    assert_same_fit(updated, fit_from_truth(case.model(other), other))


@pytest.mark.parametrize("case", [case for case in EVERY_ARGUMENT if case.columns], ids=str)
def test_new_rows_must_bring_what_the_model_had(case):
    fit, given = fit_from_truth(case.model(D), D), case.row_arguments(NEW)
    for name in given:
        with pytest.raises(InputError, match=name):
            fit.predict(NEW, "posterior", **(given | {name: None}))


@pytest.mark.parametrize("case", BINARY, ids=str)
def test_binary_answers_multiply_within_a_cluster(case, engine):
    names = ["c1.Intercept", "c1.x", "c2.Intercept", "c2.x", "member2.Intercept"]
    fit = evaluated(case.model(D), pd.Series([-1, 0.5, 0.4, -0.2, -0.5], names), cluster_by="id")
    logs = {k: case.log_density(D, coef, None) for k, coef in enumerate([(-1, 0.5), (0.4, -0.2)])}
    joint = pd.DataFrame(logs).groupby(D.id).sum() + special.log_softmax([0, -0.5])
    assert_allclose(fit.llf, special.logsumexp(joint, axis=1).sum(), rtol=1e-10)


@pytest.mark.parametrize("api", ["formula", "frames", "arrays"])
@pytest.mark.parametrize("case", [EVERY_ARGUMENT[j] for j in (1, 7, 9)], ids=str)
def test_the_users_objects_are_left_alone(case, api):
    def arrays():
        owners = [theirs.model, theirs._results, getattr(theirs.model, "family", case)]
        return {
            (number, name): np.copy(value)
            for number, owner in enumerate(owners)
            for name, value in vars(owner).items()
            if isinstance(value, np.ndarray | float)
        }

    d = D.copy()
    theirs = one_class(case.model(d, api))
    before = arrays()
    fit = fit_from_truth(theirs, d, concomitant="~ z", cluster_by="id", data=d)
    fit.models[1].summary()
    after = arrays()
    assert after.keys() == before.keys()
    for name, value in before.items():
        assert_array_equal(after[name], value, err_msg=str(name))
    pd.testing.assert_frame_equal(d, D)
