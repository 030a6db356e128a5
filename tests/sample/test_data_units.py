"""concomitant, cluster_by, data, missing, and update()."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose
from scipy import special, stats
from user_models import assert_same_fit, families, fit_from_truth, people

from mixreg import InputError, em

D = people().assign(y=lambda d: d.y - 4.3 * (d.truth == 2) * (1 + d.x / 3))  # classes overlap
UNITS = {"concomitant": "~ z", "cluster_by": "id"}


def mix(d=D, **options):
    return fit_from_truth(smf.ols("y ~ x", d), d, **options)


def by_hand(fit, d, ids):
    """Return the class means, priors and posteriors of the rows, and the log-likelihood."""
    means = sm.add_constant(d.x).to_numpy() @ fit.coef.to_numpy()
    logs = stats.norm.logpdf(d[["y"]], means, np.sqrt(fit.scale))
    odds = fit.params["member2.Intercept"] + fit.params.get("member2.z", 0) * d.z.to_numpy()
    priors = special.expit(np.column_stack([-odds, odds]))
    joint = pd.DataFrame(logs).groupby(ids.to_numpy()).transform("sum") + np.log(priors)
    llf = special.logsumexp(joint, axis=1)[~ids.duplicated()].sum()
    return means, priors, special.softmax(joint.to_numpy(), axis=1), llf


@pytest.mark.parametrize("options", [{"concomitant": "~ z"}, {"cluster_by": "id"}, UNITS], ids=str)
@weakly_separated
def test_likelihood_and_predictions(options):
    fit, new = mix(**options), people(30, seed=3).assign(y=lambda d: 1.3 + d.x)
    for d, newdata in [(new, new), (D, None)]:
        means, priors, posterior, llf = by_hand(fit, d, d.get(options.get("cluster_by"), d.index))
        for prob, weights in {"prior": priors, "posterior": posterior}.items():
            assert_allclose(fit.predict(newdata, prob, which="weights"), weights, atol=1e-10)
            assert_allclose(fit.predict(newdata, prob, which="components"), means)
            assert_allclose(fit.predict(newdata, prob), (means * weights).sum(axis=1))
    assert_allclose(fit.llf, llf)
    assert_allclose(fit.priors, priors.mean(axis=0))
    assert fit.n_units == (80 if "cluster_by" in options else 240)


def test_the_membership_model_is_the_logit_of_the_posteriors():
    fit = mix(**UNITS, abs_tol=1e-10)
    z = D.groupby("id").z.first()[fit.unit_posterior.index]
    theirs = sm.GLM(fit.unit_posterior[2], sm.add_constant(z), families.Binomial()).fit()
    assert_allclose(fit.params[["member2.Intercept", "member2.z"]], theirs.params, atol=1e-5)


SHUFFLED = D.sample(frac=1, random_state=0)
EXTRA = SHUFFLED[["z", "id"]].set_axis(["age", "who"], axis=1)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster_by": D.id.to_numpy()},
        {"cluster_by": D.id.astype(str).tolist()},
        {"cluster_by": pd.Categorical(D.id)},
        {"cluster_by": pd.Index(D.id)},
        {"cluster_by": SHUFFLED.id},
        {"cluster_by": ["id"]},
        {"cluster_by": ["tens", "ones"]},
        {"cluster_by": pd.DataFrame({"a": D.id // 10, "b": D.id % 10})},
        {"cluster_by": pd.MultiIndex.from_arrays([D.id // 10, D.id % 10])},
        {"concomitant": "z"},
        {"concomitant": {"formula": "~ age", "data": EXTRA}},
        {"concomitant": "~ age", "cluster_by": "who", "data": EXTRA},
        {"data": SHUFFLED},
    ],
)
def test_ways_to_give_ids_and_concomitants(options):
    d = D.assign(tens=D.id // 10, ones=D.id % 10)
    assert_same_fit(mix(d, **(UNITS | options)), mix(**UNITS))


def test_a_concomitant_may_use_the_callers_functions_and_constants():
    def squash(values):
        return np.tanh(values)

    cut = 0.2
    d = D.assign(a=squash(D.z), b=np.sin(np.pi * D.z), c=D.z > cut)
    expected = mix(d, concomitant="~ a + b + c", cluster_by="id")
    formula = "~ squash(z) + np.sin(np.pi * z) + I(z > cut)"
    fit = em(smf.ols("y ~ x", D), concomitant=formula, cluster_by="id", start="truth")
    assert_same_fit(fit, expected)
    assert_allclose(fit.predict(D), expected.predict())


@pytest.mark.parametrize("name", ["z", "id"])
@pytest.mark.parametrize("concomitant", ["~ z", "~ center(z)", "~ I(z > 0)"])
def test_gaps_are_refused_unless_whole_units_may_go(name, concomitant):
    d, options = (
        D.assign(**{name: D[name].mask(D.index == 7)}),
        UNITS | {"concomitant": concomitant},
    )
    with pytest.raises(InputError, match="missing='drop'"):
        mix(d, **options)
    kept = D[D.id != D.id[7]] if name == "z" else D.drop(7)
    fit = mix(d, missing="drop", **options)
    assert_same_fit(fit, mix(kept, **options))
    assert fit.labels.index.equals(kept.index)
    assert "Left out" in fit.summary().as_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concomitant": "y ~ z"}, "right-hand side"),
        ({"concomitant": "z | x"}, "right-hand side"),
        ({"concomitant": "~ 0"}, "no terms"),
        ({"concomitant": "~ ."}, "naming each"),
        ({"concomitant": "~ zz"}, "'zz'"),
        ({"concomitant": "~ vector"}, "'vector'"),
        ({"concomitant": "~ np.log(z)"}, "undefined"),
        ({"concomitant": "~ x", "cluster_by": "id"}, "varies within"),
        ({"concomitant": D.z}, "formula"),
        ({"cluster_by": "person"}, "'person'"),
        ({"cluster_by": np.arange(7)}, "7 rows"),
        ({"cluster_by": D.id[:100]}, "index"),
        ({"cluster_by": 3}, "column name"),
        ({"cluster_by": [[1, 2], [3]]}, "column name"),
        ({"cluster_by": "id", "data": SHUFFLED.reset_index(drop=True)}, "another order"),
        ({"cluster_by": "id", "data": "people.csv"}, "DataFrame"),
    ],
)
def test_refusals(options, message):
    vector = D.z.to_numpy()  # noqa: F841
    with pytest.raises(InputError, match=message):
        em(smf.ols("y ~ x", D), **options)


def test_frequency_weights_repeat_rows_within_a_cluster():
    repeated = D.loc[D.index.repeat(D.f)]
    fit = fit_from_truth(smf.glm("y ~ x", D, freq_weights=D.f), D, **UNITS, abs_tol=1e-10)
    expected = mix(repeated, **UNITS, abs_tol=1e-10)
    assert_allclose([fit.llf, *fit.bse], [expected.llf, *expected.bse], rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [{"concomitant": None}, {"concomitant": "~ I(z > 0)"}, {"cluster_by": None}, {"common": "x"}],
    ids=str,
)
@weakly_separated
def test_update_is_the_same_call_with_changes(changes):
    fit = mix(**UNITS)
    before = fit.params
    assert_same_fit(fit.update(**changes), mix(**(UNITS | changes)))
    assert fit.params.equals(before)


def test_update_to_another_number_of_classes():
    assert_allclose(mix(cluster_by="id").update(latent=1).llf, smf.ols("y ~ x", D).fit().llf)


def test_update_on_new_rows_reads_their_ids_and_drops_their_gaps():
    new = D.iloc[30:].assign(x=D.x.mask(D.index == 40))
    assert_same_fit(mix(**UNITS).update(new, start="truth"), mix(new.dropna(), **UNITS))


def test_ids_of_the_fitted_rows_are_not_lent_to_new_ones():
    fit = mix(cluster_by=D.id.to_numpy())
    with pytest.raises(InputError, match="cluster_by"):
        fit.update(SHUFFLED)
    with pytest.raises(InputError, match="cluster_by"):
        fit.predict(SHUFFLED, "posterior")
    predicted = fit.predict(SHUFFLED, "posterior", cluster_by="id")
    assert_allclose(predicted.sort_index(), fit.predict(prob="posterior"))


@pytest.mark.parametrize("name", ["freq_weights", "sample_weights"])
def test_a_weight_of_zero_leaves_out_whole_units_only(name):
    assert mix(cluster_by="id", **{name: 1 * (D.id > 4)}).n_units == 75
    with pytest.raises(InputError, match=f"{name} varies within 1 cluster"):
        mix(cluster_by="id", **{name: 1 * (D.index > 0)})
