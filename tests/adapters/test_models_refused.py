"""Models and fits that a mixture would get wrong."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.gam.api import BSplines, GLMGam
from user_models import families, people, quietly

from mixreg import InputError, UnsupportedModelError, em

D = people(90)
X = sm.add_constant(D[["x"]])


class Tempered(sm.Poisson):
    def loglike(self, params):
        return super().loglike(params) / 2


def counts(**extra):
    return sm.GLM(D["count"], X, families.Poisson(), **extra)


def without_data():
    result = smf.ols("y ~ x", D).fit()
    result.remove_data()
    return result


UNSUPPORTED = {
    "GEE": (lambda: sm.GEE(D.y, X, D.id).fit(), "no likelihood"),
    "RLM": (lambda: sm.RLM(D.y, X).fit(), "no likelihood"),
    "QuantReg": (lambda: sm.QuantReg(D.y, X), "no likelihood"),
    "GLMGam": (lambda: GLMGam(D.y, X, BSplines(D[["z"]], [5], [3])), "penalised"),
    "GLSAR": (lambda: sm.GLSAR(D.y, X, 1), "row"),
    "PHReg": (lambda: sm.PHReg(D.positive, D[["x"]], strata=D.index % 2), "stratified"),
    "full GLS": (lambda: sm.GLS(D.y, X, np.eye(90) + 0.1), "full covariance"),
    "two responses": (lambda: sm.OLS(D[["y", "z"]], X), "2 response columns"),
    "subclass": (lambda: Tempered(D["count"], X), "subclass of Poisson"),
    "elastic net": (lambda: sm.OLS(D.y, X).fit_regularized(alpha=0.1), "penalised"),
    "ridge": (lambda: sm.OLS(D.y, X).fit_regularized(alpha=0.1, L1_wt=0), "penalised"),
    "refitted net": (lambda: counts().fit_regularized(alpha=0.1, refit=True), "penalised"),
    "L1": (lambda: sm.Logit(D.yes, X).fit_regularized(alpha=0.1, disp=False), "penalised"),
    "quasi-Poisson": (lambda: counts().fit(scale="X2"), "quasi"),
    "Tweedie": (lambda: sm.GLM(D.positive, X, families.Tweedie()), "Tweedie"),
    "weighted counts": (lambda: counts(var_weights=D.w), "var_weights"),
    "fractional trials": (lambda: sm.GLM(D.yes, X, families.Binomial(), var_weights=D.w), "trials"),
    "a table": (lambda: D, "DataFrame"),
}
UNUSABLE = {
    "removed data": (without_data, "remove_data"),
    "missing response": (lambda: sm.OLS(D.y.mask(D.index == 3), X), "missing"),
    "zero weight": (lambda: sm.WLS(D.y, X, D.w.mask(D.index == 3, 0)), "zero"),
    "fractional counts": (lambda: sm.Poisson(D.positive, X), "whole|count"),
    "fractional Logit": (lambda: sm.Logit(D.share, X), "whole|0 or 1"),
    "coded 1 and 2": (lambda: sm.GLM(D.yes + 1, X, families.Binomial()), "0"),
    "negative Gamma": (lambda: sm.GLM(D.z, X, families.Gamma()), "zero|positive"),
}


@pytest.mark.parametrize("name", UNSUPPORTED | UNUSABLE)
def test_refusal_says_why(name):
    build, reason = (UNSUPPORTED | UNUSABLE)[name]
    with quietly():
        model = build()
    with pytest.raises(UnsupportedModelError if name in UNSUPPORTED else InputError, match=reason):
        em(model)


def test_quasi_fit_is_known_after_its_model_was_fitted_again():
    model = counts()
    quasi, plain = model.fit(scale="X2"), model.fit()
    with pytest.raises(UnsupportedModelError, match="quasi"):
        em(quasi)
    assert em(plain, latent=1).llf == pytest.approx(plain.llf)
