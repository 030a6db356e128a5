"""Parameters held equal across classes, against a direct maximisation."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import counts_model, two_lines
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess

from mixreg import IdentificationWarning, InputError, Strategy, em

FRAME = two_lines().assign(g=np.tile(["a", "b", "c"], 100))
FRAME["y"] += 0.7 * FRAME.z + (FRAME.g == "b")


@pytest.mark.parametrize("common", ["scale", ["z"], ["g", "z", "scale"], ["Intercept", "g[T.c]"]])
@pytest.mark.parametrize("accelerate", [True, False])
def test_gaussian_ties(common, accelerate):
    model = smf.ols("y ~ z + g + x", FRAME)
    fit = em(model, common=common, strategy=Strategy(accelerate=accelerate, tol=1e-8))

    def llf(point):
        values = dict(zip(fit.params.index, point, strict=True))
        total = 0
        for k, sign in ((1, -1), (2, 1)):
            *coef, scale = (
                values.get(f"c{k}.{n}", values.get(f"common.{n}"))
                for n in [*model.exog_names, "scale"]
            )
            density = stats.norm.pdf(model.endog, model.exog @ coef, abs(scale) ** 0.5)
            total = total + expit(sign * values["member2.Intercept"]) * density
        return np.log(total).sum()

    assert any(name.startswith("common.") for name in fit.params.index)
    assert llf(fit.params) == pytest.approx(fit.llf)
    assert -optimize.minimize(lambda point: -llf(point), fit.params).fun < fit.llf + 1e-6
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(fit.params.to_numpy(), llf))))
    assert_allclose(fit.bse, errors, rtol=1e-3)


def test_a_common_slope_is_counted_once():
    fit = em(counts_model(), common=["x"])
    assert fit.params.index.tolist() == [
        "c1.Intercept",
        "c2.Intercept",
        "common.x",
        "member2.Intercept",
    ]
    assert fit.coef.loc["x", 1] == pytest.approx(fit.coef.loc["x", 2], abs=1e-12)
    assert abs(fit.params["common.x"] - 0.3) < 3 * fit.bse["common.x"]


def test_an_aliased_column_stays_out_of_the_class_models():
    with pytest.warns(IdentificationWarning, match="I\\(2 \\* x\\)"):
        fit = em(smf.ols("y ~ z + x + I(2 * x)", FRAME), common=["scale"])
    assert_allclose(fit.models[1].params, fit.coef[1].dropna(), rtol=1e-6)


@pytest.mark.parametrize(
    ("common", "message"),
    [
        (["scale"], "cannot hold equal"),
        (["X"], "Did you mean 'x'"),
        (["x", "Intercept"], "cannot differ"),
    ],
)
def test_wrong_ties_are_explained(common, message):
    with pytest.raises(InputError, match=message):
        em(counts_model(), common=common)
