"""The posterior against closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from two_lines import fit_lines, two_lines

from mixreg import ConvergenceWarning, InputError, Penalty, em

pytest.importorskip("nutpie")


def test_known_classes_have_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": np.r_[rng.normal(0, 1, 25), rng.normal(100, 3, 12)]})
    fit = em(smf.ols("y ~ 1", frame), penalty=Penalty(scale=0, coef=0))
    posterior, small = fit.mcmc(1500, 2), frame.y[25:]
    laws = {
        "c2.Intercept": stats.t(11, small.mean(), small.sem()),
        "c2.scale": stats.invgamma(5.5, scale=5.5 * small.var()),
        "share2": stats.beta(13, 26),
    }
    table = posterior.summary_frame(0.2)
    for name, law in laws.items():
        assert_allclose(
            law.cdf(table.loc[name, ["ci_lower", "estimate", "ci_upper"]].astype(float)),
            [0.1, 0.5, 0.9],
            atol=0.035,
        )
    assert (posterior.r_hat < 1.02).all()
    assert posterior.to_arviz().posterior["share2"].shape == (2, 1500)


def test_draws_keep_the_class_numbers_and_constraints_of_the_fit():
    fit = fit_lines(two_lines(), constraints="c1.scale = c2.scale, c2.x = -0.5").relabel([2, 1])
    posterior = fit.mcmc(200, 2)
    assert (posterior.draws["c1.x"] == -0.5).all()
    assert_allclose(posterior.draws["c1.scale"], posterior.draws["c2.scale"])
    assert (abs(posterior.draws.mean() - fit.params) <= 0.5 * fit.bse).all()
    assert posterior.draws.equals(fit.mcmc(200, 2).draws)
    assert "R-hat" in posterior.summary().as_text()


@pytest.mark.filterwarnings(
    "ignore::mixreg.IdentificationWarning", "ignore::mixreg.StandardErrorWarning"
)
def test_chains_in_different_optima_are_warned_of():
    """Three equal groups can be merged into two classes in two ways."""
    noise = stats.norm.ppf(np.linspace(0.01, 0.99, 100))
    frame = pd.DataFrame({"y": np.r_[noise - 30, noise, noise + 30.2]})
    with pytest.warns(ConvergenceWarning, match="chains disagree"):
        em(smf.ols("y ~ 1", frame), penalty="weak").mcmc(100, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sample_weights": "w"}, "cannot honour"), ({"constraints": "share1 = 0.6"}, "not linear")],
)
def test_what_a_posterior_cannot_honour_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_lines(two_lines(), **options).mcmc()
