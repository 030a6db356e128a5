"""Intervals for derived quantities, against the same quantities worked out from the draws."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import counts_model, two_lines
from scipy.special import expit

from mixreg import InputError, em


def assert_summarises(row, values, estimate):
    """With 39 draws, the 90% limits are the second from each end."""
    ordered = np.sort(values)
    expected = [estimate, np.std(values, ddof=1), ordered[1], ordered[-2], 39]
    assert_allclose(row[["estimate", "std_err", "lower", "upper", "draws"]], expected, 1e-6)


@pytest.fixture(scope="module")
def counts():
    model = counts_model()
    fit = em(model, n_starts=1)
    return model.exog[:, 1], fit, fit.bootstrap(39)


def slope(p, x):
    own = [p[f"c{k}.x"] * np.exp(p[f"c{k}.Intercept"] + p[f"c{k}.x"] * x).mean() for k in (1, 2)]
    return own[0] + expit(p["member2.Intercept"]) * (own[1] - own[0])


def test_margins_and_functions_from_a_bootstrap(counts):
    x, fit, boot = counts
    values, estimate = boot.draws.apply(slope, axis=1, x=x), slope(fit.params, x)
    assert_summarises(boot.margins(alpha=0.1).loc[("x", "overall")], values, estimate)
    assert_summarises(boot.delta(lambda p: {"s": slope(p, x)}, 0.1).loc["s"], values, estimate)


def test_a_posteriors_estimate_is_the_median(counts):
    pytest.importorskip("nutpie")
    x, fit, _ = counts
    with pytest.warns(UserWarning, match="chains"):
        posterior = fit.mcmc(draws=39, chains=1)
    values = posterior.draws.apply(slope, axis=1, x=x)
    assert_summarises(posterior.margins(alpha=0.1).loc[("x", "overall")], values, values.median())


def test_willingness_to_pay_from_a_bootstrap():
    rng, ids = np.random.default_rng(0), np.arange(1500) // 15
    rows = pd.DataFrame({"id": ids, "price": rng.normal(size=1500), "q": rng.normal(size=1500)})
    rows["y"] = 1 * (
        rng.random(1500) < expit(-1.5 * rows.price + np.where(ids < 35, 2, -1) * rows.q)
    )
    fit = em(smf.logit("y ~ 0 + price + q", rows), cluster_by="id", n_starts=1)
    boot = fit.bootstrap(39)

    def overall(p, shares):
        return sum(-shares[k] * p[f"c{k}.q"] / p[f"c{k}.price"] for k in (1, 2))

    found = boot.wtp("price", alpha=0.1).loc[("q", "overall")]
    assert_summarises(found, overall(boot.draws, boot.share_draws), overall(fit.params, fit.priors))


def test_a_list_with_a_common_slope():
    frame = two_lines()
    models = [smf.ols(formula, frame) for formula in ("y ~ x + z", "y ~ z + x + I(x**2)")]
    fit = em(models, common=["z"], start=frame.label)
    boot = fit.bootstrap(39)
    found = boot.margins("z", alpha=0.1).loc[("z", 2)]
    assert_summarises(found, boot.draws["common.z"], fit.params["common.z"])


def test_a_pickle_holds_no_rows_and_says_what_it_lacks(counts):
    boot, first = counts[2], Path(__file__).parents[1] / "saved/first_release/Bootstrap.pickle"
    raw = pickle.dumps(boot)
    assert counts[0][0].tobytes() not in raw
    for loaded in (pickle.loads(raw), pickle.loads(first.read_bytes())):
        assert loaded.delta(lambda p: p.iloc[0]).std_err.item() == pytest.approx(loaded.bse.iloc[0])
        with pytest.raises(InputError, match="needs the fit"):
            loaded.margins()
    assert len(boot.margins()) == 3
