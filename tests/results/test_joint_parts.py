"""Predictions, draws, effects and plots of a Joint, by part."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from joint_data import people
from numpy.testing import assert_allclose
from scipy import special, stats

import mixreg
from mixreg import InputError, Joint, LatentClass, UnsupportedModelError, em

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")
PERSONS, VISITS = people()
NEW = people(12, seed=1)[0].set_axis([*"ABCDEFGHIJKL"])


@cache
def mixed():
    table = PERSONS.assign(score=PERSONS.score.mask(PERSONS.index % 9 == 0), t=2.0)
    counts = smf.poisson("count ~ 1", table, exposure=table.t)
    model = Joint(smf.ols("score ~ x", table), counts, LatentClass(table[["a", "b"]]))
    return em(model, concomitant="~ z")


@cache
def growth():
    model = Joint(
        smf.mixedlm("mood ~ time", VISITS.iloc[20:], groups="id"),
        smf.poisson("count ~ 1", PERSONS.iloc[:150]),
    )
    return em(model, cluster_by="id", concomitant="~ z", n_starts=1)


def by_class(name, params=None):
    params = mixed().params if params is None else params
    return params[[f"c1.{name}", f"c2.{name}"]].to_numpy()[:, None]


def priors(rows, params):
    logit = params["member2.Intercept"] + params["member2.z"] * rows.z.to_numpy()
    return special.expit([-logit, logit])


def lines(rows, params=None):
    return by_class("score.Intercept", params) + by_class("score.x", params) * rows.x.to_numpy()


def joints(rows):
    """The probability of each class together with the responses that the rows have."""
    rows = rows.reindex(columns=NEW.columns)
    terms = [
        stats.norm.pdf(rows.score, lines(rows), by_class("score.scale") ** 0.5),
        stats.poisson.pmf(rows["count"], 2 * np.exp(by_class("count.Intercept"))),
        *(stats.bernoulli.pmf(rows[item], by_class(f"items.{item}.1")) for item in "ab"),
    ]
    return priors(rows, mixed().params) * np.nanprod(terms, axis=0)


@pytest.mark.parametrize("absent", [[], ["score", "x"], ["count", "a", "b"]], ids=str)
def test_new_rows_are_classified_by_the_parts_that_they_hold(absent, tmp_path):
    rows = NEW.assign(score=NEW.score.mask(NEW.index < "C"), a=NEW.a.mask(NEW.index > "J"))
    rows, expected = rows.drop(columns=absent), joints(rows.drop(columns=absent))
    mixed().save(tmp_path / "fit.mixreg", data=False)
    for fit in (mixed(), mixreg.load(tmp_path / "fit.mixreg")):
        weights = fit.predict(rows, "posterior", which="weights", exposure=2)
        assert weights.index.equals(rows.index)
        assert_allclose(weights.T, expected / expected.sum(axis=0))
        assert_allclose(fit.loglike(rows, exposure=2), np.log(expected.sum(axis=0)), atol=1e-12)


def test_one_response_is_predicted_from_the_others():
    rows, part = NEW.drop(columns="score"), mixed().parts["score"]
    weights = joints(rows) / joints(rows).sum(axis=0)
    assert_allclose(part.predict(rows, "posterior", exposure=2), (weights * lines(rows)).sum(0))
    below = stats.norm.cdf(1, lines(rows), by_class("score.scale") ** 0.5)
    found = part.predict(rows, "posterior", which="cdf", values=1, exposure=2)
    assert_allclose(found[1], (weights * below).sum(axis=0))
    means = mixed().predict(rows, exposure={"count": 3})
    assert [*means] == ["score", "count", "items.a.0", "items.a.1", "items.b.0", "items.b.1"]
    rates = 3 * np.exp(by_class("count.Intercept"))
    assert_allclose(means["count"], (priors(rows, mixed().params) * rates).sum(axis=0))


def test_rows_without_a_concomitant_or_with_an_invalid_value_get_nan():
    rows = NEW.assign(z=NEW.z.mask(NEW.index == "A"), x=NEW.x.mask(NEW.index == "B", np.inf))
    with pytest.raises(InputError, match="new row 'B'"):
        mixed().predict(rows, "posterior", which="weights", exposure=2)
    weights = mixed().predict(rows, "posterior", which="weights", exposure=2, invalid="nan")
    assert weights[1].isna().tolist() == [True, True] + [False] * 10


def test_errors_of_a_part_are_those_of_the_whole_fit():
    fit, part = mixed(), mixed().parts["score"]
    expected = fit.delta(lambda params: (priors(NEW, params) * lines(NEW, params)).sum(axis=0))
    assert_allclose(part.get_prediction(NEW).summary_frame().mean_se, expected.sd, 1e-4)
    rows = PERSONS[PERSONS.index % 9 > 0]
    slope = fit.delta(lambda p: (priors(rows, p) * by_class("score.x", p)).sum(axis=0).mean())
    overall = part.margins("x").iloc[-1]
    assert_allclose(overall[["estimate", "std_err"]], [slope.effect[0], slope.sd[0]], 1e-4)
    effect = priors(PERSONS, fit.params).prod(axis=0).mean() * fit.params["member2.z"]
    assert fit.margins(which="shares").estimate.iloc[-1] == pytest.approx(effect, 1e-5)


def test_a_part_has_its_own_rows_and_the_posterior_of_all_parts():
    fit, part = growth(), growth().parts["mood"]
    assert part.posterior.index.equals(VISITS.index[20:])
    assert_allclose(part.posterior, fit.posterior.loc[VISITS.id[20:]])
    assert_allclose(part.coef, fit.coef.loc["mood"])
    assert_allclose(part.resid + part.fittedvalues, VISITS.mood[20:])
    assert_allclose(fit.predict()["mood"], part.fittedvalues)
    refit = fit.parts["count"].models[2]
    assert refit.params["Intercept"] == pytest.approx(fit.params["c2.count.Intercept"], abs=1e-4)
    tables = {"mood": VISITS.iloc[20:], "count": PERSONS.iloc[:150]}
    again = part.predict(tables, "posterior", groups="id")
    assert_allclose(again, part.predict(prob="posterior"))
    weights = fit.predict(tables, "posterior", which="weights", groups="id")
    assert_allclose(weights.loc[fit.posterior.index], fit.posterior, atol=1e-12)
    assert_allclose(part.predict(VISITS.iloc[20:28], "history", groups="id"), again.iloc[:8])
    assert fit.relabel([2, 1]).parts["mood"].labels.equals(3 - part.labels)


def test_history_gives_a_part_to_a_unit_that_lacked_it():
    fit, rows = growth(), PERSONS.iloc[150:]
    rates, weights = np.exp(by_class("count.Intercept", fit.params)), fit.posterior.loc[rows.id]
    assert_allclose(fit.parts["count"].predict(rows, "history"), weights @ rates[:, 0])
    expected = (weights.T * stats.poisson.pmf(rows["count"], rates)).sum()
    assert_allclose(fit.loglike({"count": rows}, "history"), np.log(expected))


def test_all_parts_of_a_unit_are_drawn_from_one_class():
    fit, rows = mixed(), pd.concat([NEW] * 300, ignore_index=True)
    drawn = fit.simulate(rows, exposure=2, rng=0)
    assert [*drawn] == ["score", "count", "a", "b", "class"]
    k = drawn["class"].to_numpy() - 1
    noise = (drawn.score - lines(rows)[k, rows.index]) / by_class("score.scale")[k, 0] ** 0.5
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    rates = 2 * np.exp(by_class("count.Intercept")[:, 0])
    assert_allclose(drawn.groupby("class")["count"].mean(), rates, 0.06)
    assert k.mean() == pytest.approx(priors(NEW, fit.params)[1].mean(), abs=0.03)
    assert fit.simulate(rng=0).score.isna().equals(pd.Series(PERSONS.index % 9 == 0))

    tables = growth().simulate(rng=0)
    by_visit = tables["mood"]["class"].groupby(VISITS.id).first()
    by_person = tables["count"]["class"].set_axis(PERSONS.id[:150])
    both = by_visit.index.intersection(by_person.index)
    assert by_visit[both].equals(by_person[both])


def test_plots_and_tables():
    fit = growth()
    for kind in ("posterior", "membership", "coef", "trace", "starts"):
        assert fit.plot(kind).has_data()
    for part, kind in (("mood", "trajectories"), ("count", "rootogram"), ("count", "residuals")):
        assert fit.parts[part].plot(kind).has_data()
    for part, kind in (("score", "fit"), ("score", "component"), ("items", "profile")):
        assert mixed().parts[part].plot(kind).has_data()
    plt.close("all")
    assert "mood: time" in str(fit.summary())
    assert "score: x" in str(mixreg.compare([mixed(), mixed().update(latent=1)]))
    frequencies = fit.parts["count"].frequencies()
    assert frequencies.observed.sum() == 150


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.plot("fit"), r"fit.parts\['score'\].plot\('fit'\)"),
        (lambda fit: fit.margins(), r"fit.parts\['score'\].margins"),
        (lambda fit: fit.predict(which="var"), r"fit.parts\['score'\].predict"),
        (lambda fit: fit.models, r"fit.parts\['score'\].models"),
        (lambda fit: fit.bivariate_residuals(), "not available for a Joint"),
        (lambda fit: fit.loglike(NEW[["x", "z"]]), "no response of any part"),
        (lambda fit: fit.predict({"scor": NEW}), "no part of the model"),
        (lambda fit: fit.predict(NEW, offset=1), "no part of the model has any"),
        (lambda fit: fit.update({"score": PERSONS}), "rows of every part"),
    ],
)
def test_what_needs_one_part_says_so(call, message):
    with pytest.raises((InputError, UnsupportedModelError), match=message):
        call(mixed())
