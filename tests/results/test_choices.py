"""Choice models against a latent class logit that is written out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import lines_model
from scipy import stats
from scipy.special import expit, logsumexp, softmax
from statsmodels.discrete.conditional_models import ConditionalLogit

import mixreg
from mixreg import IdentificationWarning, InputError, UnsupportedModelError, em


@pytest.fixture(scope="module")
def offers():
    rng, n = np.random.default_rng(0), np.arange(2400)
    rows = pd.DataFrame({"set": n // 3, "id": n // 24, "brand": np.tile(list("abc"), 800)})
    rows = rows.assign(price=rng.uniform(1, 3, 2400), speed=rng.normal(size=2400), z=rows.id % 2)
    second = rng.random(100)[rows.id] < 0.2 + 0.3 * rows.z
    utility = np.where(second, -rows.price + 2 * rows.speed, -3 * rows.price - 0.5 * rows.speed)
    utility = pd.Series(utility + rng.gumbel(size=2400))
    return rows.assign(
        y=1 * (utility == utility.groupby(rows.set).transform("max")), copies=1 + rows.id % 3
    )


def mixture(offers, **options):
    rows = offers.sample(frac=1, random_state=0)
    model = ConditionalLogit.from_formula("y ~ 0 + price + speed", rows, groups=rows.set)
    return em(model, cluster_by="id", n_starts=1, **options)


@pytest.fixture(scope="module")
def fit(offers):
    return mixture(offers, concomitant="~ z", freq_weights="copies")


def by_hand(p, rows):
    """Return utilities (classes, sets, alternatives), and class probabilities (classes, sets)."""
    utilities = [p[f"c{k}.price"] * rows.price + p[f"c{k}.speed"] * rows.speed for k in (1, 2)]
    second = expit(p["member2.Intercept"] + p["member2.z"] * rows.groupby("set").z.first())
    return np.reshape(utilities, (2, len(second), -1)), np.array([1 - second, second])


def chances(p, rows):
    utilities, priors = by_hand(p, rows)
    return (softmax(utilities, axis=2) * priors[..., None]).sum(axis=0)


def assert_matches(table, fit, function):
    expected = fit.delta(function)
    assert_allclose(table.estimate, expected.effect, 1e-6, 1e-12)
    assert_allclose(table.std_err, expected.sd, 1e-4, 1e-12)


def test_elasticities_of_shares(fit, offers):
    price, copies = offers.price.to_numpy().reshape(-1, 3), offers.copies.to_numpy()[::3]

    def elasticities(p):
        utilities, priors = by_hand(p, offers)
        own, slopes = softmax(utilities, axis=2), p[["c1.price", "c2.price"]].to_numpy()
        change = np.einsum("k,sj,ksi,ksji->ksji", slopes, price, own, np.eye(3) - own[..., None])
        sums = [copies * [[1], [0]], copies * [[0], [1]], copies * priors]
        parts = [np.einsum("ks,ksji->ji", w, change) / np.einsum("ks,ksi->i", w, own) for w in sums]
        return np.stack(parts, axis=-1).ravel()

    table = fit.elasticities("price", "brand")
    assert table.index.names == ["price of", "share of", "class"]
    assert table.estimate["a", "a", "overall"] < 0 < table.estimate["a", "b", "overall"]
    assert_matches(table, fit, elasticities)


def test_a_scenario_changes_shares_and_surplus(fit, offers, tmp_path):
    new = offers[offers.brand != "c"].assign(price=lambda rows: rows.price + (rows.brand == "a"))
    copies = offers.copies.to_numpy()[::3] / offers.copies[::3].sum()

    def shares(p):
        before, after = copies @ chances(p, offers), np.append(copies @ chances(p, new), 0)
        return np.column_stack([before, after, after - before]).ravel()

    def surplus(p):
        (before, priors), (after, _) = by_hand(p, offers), by_hand(p, new)
        gains = logsumexp(after, axis=2) - logsumexp(before, axis=2)
        gains /= -p[["c1.price", "c2.price"]].to_numpy()[:, None]
        return [*gains @ copies, (gains * priors).sum(axis=0) @ copies]

    fit.save(tmp_path / "fit", data=False)
    shuffled = new.drop(columns="y").sample(frac=1, random_state=1)
    found = mixreg.load(tmp_path / "fit").scenario(
        offers, shuffled, "price", groups="set", by="brand", weights="copies"
    )
    assert_matches(found.shares, fit, shares)
    assert_matches(found.surplus, fit, surplus)
    with pytest.raises(InputError, match="same choosers"):
        fit.scenario(offers, new.assign(z=1), "price", groups="set")


def test_a_rise_in_all_prices_costs_that_much(fit, offers):
    found = fit.scenario(offers, offers.assign(price=offers.price + 0.25), "price", groups="set")
    assert_allclose(found.surplus.estimate, -0.25)
    assert_allclose(found.shares.estimate.xs("change", level=1), 0, atol=1e-12)


def test_fiellers_limits_are_where_the_wald_test_rejects(fit, offers):
    table = fit.wtp("price", method="fieller", alpha=0.1).loc["speed"]
    for k in (1, 2):
        for limit in table.loc[k, ["lower", "upper"]]:
            test = fit.delta(lambda p, k=k, r=limit: p[f"c{k}.speed"] + r * p[f"c{k}.price"])
            assert test.pvalue == pytest.approx(0.1, 1e-6)
    assert table.loc["overall", ["lower", "upper"]].isna().all()
    common = mixture(offers, common=["price"])
    limit = common.wtp("price", method="fieller").upper["speed", "overall"]

    def gap(p):
        share = expit(p["member2.Intercept"])
        return (1 - share) * p["c1.speed"] + share * p["c2.speed"] + limit * p["common.price"]

    assert common.delta(gap).pvalue == pytest.approx(0.05, 1e-5)


@pytest.mark.filterwarnings("ignore:Robust standard errors are up to")  # the true price is left out
def test_fiellers_limits_are_infinite_for_a_price_that_may_be_zero(offers):
    noise = np.random.default_rng(1).normal(size=len(offers))
    with pytest.warns(IdentificationWarning):
        table = mixture(offers.assign(price=noise), latent=1).wtp("price", method="fieller")
    assert (table.lower == -np.inf).all()
    assert (table.upper == np.inf).all()


def test_krinsky_and_robbs_limits_are_percentiles_of_the_ratio(fit):
    table = fit.wtp("price", method="krinsky_robb")
    names = ["c2.speed", "c2.price"]
    law = stats.multivariate_normal(fit.params[names], fit.cov_params().loc[names, names])
    speed, price = law.rvs(200_000, random_state=1).T
    limits = table.loc[("speed", 2), ["lower", "upper"]].to_numpy()
    below = (-speed / price < limits[:, None]).mean(axis=1)
    assert_allclose(below, [0.025, 0.975], atol=0.004)


def test_a_units_willingness_to_pay_averages_the_ratios(fit):
    ratios = -fit.coef.loc["speed"] / fit.coef.loc["price"]
    assert_allclose(fit.unit_wtp("price")["speed"], fit.unit_posterior @ ratios)


def test_rho_squared_and_hit_rates(fit, offers):
    chosen, copies = offers.y.to_numpy().reshape(-1, 3).argmax(axis=1), offers.copies[::3]
    hits, null = chances(fit.params, offers).argmax(axis=1) == chosen, -copies.sum() * np.log(3)
    posterior = fit.posterior.sort_index().to_numpy()[::3].T
    known = (softmax(by_hand(fit.params, offers)[0], axis=2) * posterior[..., None]).sum(axis=0)
    expected = {
        "llf": fit.llf,
        "llnull": null,
        "rho_squared": 1 - fit.llf / null,
        "adjusted_rho_squared": 1 - (fit.llf - 6) / null,
        "hit_rate": np.average(hits, weights=copies),
        "chance_hit_rate": 1 / 3,
        "posterior_hit_rate": np.average(known.argmax(axis=1) == chosen, weights=copies),
    }
    assert fit.choice_fit().to_dict() == pytest.approx(expected)
    held_out = fit.choice_fit(offers, "history", groups="set")
    assert held_out["hit_rate"] == pytest.approx(np.mean(known.argmax(axis=1) == chosen))
    tied = fit.choice_fit(offers.assign(price=1.0, speed=0.0), groups="set")
    assert tied[["rho_squared", "hit_rate"]].tolist() == pytest.approx([0, 1 / 3])


def test_other_models_and_columns_are_refused(fit):
    with pytest.raises(UnsupportedModelError, match="needs a ConditionalLogit"):
        em(lines_model(), n_starts=1).elasticities("x", "z")
    with pytest.raises(InputError, match="must name the alternatives"):
        fit.elasticities("price", "set")
