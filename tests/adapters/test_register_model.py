"""register_model: the manual's page, and the checks of a user's likelihood."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.base.model import Model
from statsmodels.tools.numdiff import approx_hess

from mixreg import MixregError, UnsupportedModelError, em, register_model

PAGE = Path(__file__).parents[2] / "docs" / "add-a-family.md"
RNG = np.random.default_rng(0)
D = pd.DataFrame({"x": RNG.normal(size=80), "o": RNG.uniform(0, 1, 80)})
D["y"] = RNG.poisson(np.exp(1 + 0.4 * D.x + D.o))


def test_the_page_adds_students_t_regression():
    page = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        exec(block, page)
    fit, data = page["fit"], page["data"]
    assert (abs(fit.params - [1, 1, 0.3, 6, -1, 0.3, 3, special.logit(0.35)]) < 4 * fit.bse).all()

    def llf(v):
        densities = [stats.t.pdf(data.y, v[6], a + b * data.x, s) for a, b, s in (v[:3], v[3:6])]
        return np.log(special.expit([-v[7], v[7]]) @ densities).sum()

    values = fit.params.to_numpy()
    assert fit.llf == pytest.approx(llf(values))
    assert_allclose(fit.bse**2, np.diag(np.linalg.inv(-approx_hess(values, llf))), 2e-3)
    assert_allclose(fit.predict({"x": [2.0]}, which="components").iloc[0], [1, 2] @ fit.coef)
    drawn = fit.simulate(rng=0)
    first = (drawn["class"] == 1).to_numpy()
    errors = (drawn.y - values[0] - values[1] * data.x)[first] / values[2]
    assert stats.kstest(errors, stats.t(values[6]).cdf).pvalue > 0.01


class Counts:
    discrete = True

    def __init__(self, model):
        pass

    def start(self, y):
        return {"eta": np.log(y + 0.5)}

    def log_density(self, y, eta):
        return y * eta - np.exp(eta) - special.gammaln(y + 1)


def registered(**members):
    """Return a new model class, whose likelihood is `Counts` with some members replaced."""
    kind = type("Own", (Model,), {})
    register_model(kind, type("Likelihood", (Counts,), members))
    return kind


def test_the_least_likelihood_honours_an_offset_and_says_what_it_lacks():
    fit = em(registered().from_formula("y ~ x", D, offset=D.o.to_numpy()), latent=1)
    theirs = sm.Poisson.from_formula("y ~ x", D, offset=D.o).fit(disp=0)
    assert fit.llf == pytest.approx(theirs.llf)
    assert_allclose(fit.params, theirs.params, 1e-6)
    assert_allclose(fit.bse, theirs.bse, 1e-5)
    with pytest.raises(UnsupportedModelError, match="lacks a mean"):
        fit.predict()
    with pytest.raises(UnsupportedModelError, match="lacks a way to draw"):
        fit.simulate()


@pytest.mark.parametrize(
    ("members", "reason"),
    [
        ({"extras": ["s"]}, "must map names"),
        ({"extras": {"s": (1, 0)}}, "must map names"),
        ({"extras": {"eta": (0, 1)}}, "other than y, eta and rng"),
        ({"spread": "s"}, "spread must name an extra"),
        ({"extras": {"s": (0, 1)}}, "keys 'eta', 's'"),
        ({"log_density": lambda self, y, eta: (y * eta).sum()}, "one value for each"),
        ({"log_density": lambda self, y, eta: (y - y.mean()) * eta}, "beside other rows"),
        ({"log_density": lambda self, y, eta: D.y.to_numpy() * eta}, "fails on some of the rows"),
        ({"log_density": lambda self, y, eta: np.log(-(eta**2))}, "no finite likelihood"),
        ({"start": lambda self, y: {"eta": np.zeros(3)}}, "one number, or one for each row"),
        (
            {"extras": {"s": (0, 1)}, "start": lambda self, y: {"eta": 0, "s": 1}},
            "'s' must be one number between 0 and 1",
        ),
    ],
)
def test_a_broken_contract_is_named(members, reason):
    with pytest.raises(MixregError, match=reason):
        em(registered(**members).from_formula("y ~ x", D))


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: register_model(sm.OLS, Counts), "your own subclass"),
        (lambda: register_model(dict, Counts), "your own subclass"),
        (lambda: register_model(registered(), Counts(None)), "not an instance"),
        (lambda: em(type("Child", (registered(),), {})(D.y, D.x)), "cannot mix a Child"),
        (lambda: em(registered()(D.y, D.x, exposure=D.o)), "cannot see the model's exposure"),
        (lambda: em(registered()(D.o, D.x)), "must be a whole number"),
    ],
)
def test_refusals(attempt, reason):
    with pytest.raises(MixregError, match=reason):
        attempt()
