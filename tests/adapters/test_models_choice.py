"""MNLogit and ConditionalLogit, against statsmodels and sums over all subsets."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit
from user_models import assert_same_fit, fit_from_truth, quietly

from mixreg import InputError, em


def answers(n_people=40, seed=0):
    rng = np.random.default_rng(seed)
    person = rng.permutation(np.repeat(np.arange(n_people), 10))
    x, second = rng.normal(size=len(person)), person % 3 == 0
    utility = np.where(second, -1.5, 1.5)[:, None] * x[:, None] * [0, 1, -1]
    y = np.array([10, 20, 30])[(utility + rng.gumbel(size=utility.shape)).argmax(axis=1)]
    return pd.DataFrame({"y": y, "x": x, "const": 1.0, "id": person, "truth": second + 1})


def choices(positives, n_sets=120, seed=0):
    """Return choice sets of unequal size, whose rows are shuffled."""
    rng = np.random.default_rng(seed)
    sets = np.repeat(np.arange(n_sets), rng.integers(3, 6, n_sets))
    d = pd.DataFrame(rng.normal(size=(len(sets), 3)), columns=["a", "b", "o"])
    d = d.assign(set=sets, id=sets // 6, truth=(sets // 6 % 3 == 0) + 1, o=d.o / 4)
    utility = np.where(d.truth == 2, -1.5, 1.5) * d.a + 0.5 * d.b + rng.gumbel(size=len(d))
    taken = rng.integers(1, positives + 1, n_sets)[sets]
    d["y"] = (utility.groupby(sets).rank(ascending=False) <= taken).astype(int)
    return d.sample(frac=1, random_state=seed)


def clogit(d, api="formula"):
    with quietly():
        if api == "formula":
            return ConditionalLogit.from_formula(
                "y ~ 0 + a + b", d, groups="set", offset=d.o.values
            )
        return ConditionalLogit(d.y, d[["a", "b"]], groups=d.set.values, offset=d.o.values)


def by_enumeration(d, coef):
    """Return each person's log-likelihood, and each row's chance of being a positive."""
    eta, y = (d[["a", "b"]] @ coef.to_numpy() + d.o).to_numpy(), d.y.to_numpy()
    logs, chances = np.zeros(d.id.max() + 1), np.zeros(len(d))
    for rows in d.groupby("set").indices.values():
        subsets = np.array(list(combinations(rows, y[rows].sum())))
        sums = np.exp(eta[subsets].sum(axis=1))
        logs[d.id.iat[rows[0]]] += eta[rows] @ y[rows] - np.log(sums.sum())
        np.add.at(chances, subsets, (sums / sums.sum())[:, None])
    return logs, chances


def category_probabilities(d, coef):
    eta = d[["const", "x"]].to_numpy() @ coef.to_numpy().reshape(2, 2).T
    return special.softmax(np.column_stack([np.zeros(len(d)), eta]), axis=1)


A = answers()
WORDS = A.y.map({10: "bus", 20: "car", 30: "air"})


def test_one_class_mnlogit(engine):
    theirs = smf.mnlogit("y ~ x", A).fit(disp=False)
    fit = em(theirs, latent=1)
    assert list(fit.params.index) == ["c1.20.Intercept", "c1.20.x", "c1.30.Intercept", "c1.30.x"]
    assert_allclose(fit.params, theirs.params.to_numpy().ravel("F"), atol=1e-7)
    assert_allclose(fit.bse, theirs.bse.to_numpy().ravel("F"), rtol=1e-6)
    assert_allclose(fit.llf, theirs.llf)
    assert_allclose(fit.predict(A, "posterior"), theirs.predict(A), atol=1e-7)


@pytest.mark.parametrize(
    ("response", "labels"),
    [
        (A.y.to_numpy(), [10, 20, 30]),
        (WORDS, ["air", "bus", "car"]),
        (WORDS.astype(pd.CategoricalDtype(["car", "bus", "air"])), ["car", "bus", "air"]),
        (pd.get_dummies(WORDS, dtype=float), ["air", "bus", "car"]),
    ],
    ids=["numbers", "text", "categorical", "indicators"],
)
def test_mnlogit_keeps_the_users_categories(response, labels):
    theirs = sm.MNLogit(response, A[["const", "x"]]).fit(disp=False)
    fit = em(theirs, latent=1)
    assert list(fit.predict().columns) == labels
    assert_allclose(fit.predict(A), theirs.predict(), atol=1e-7)
    assert_allclose(fit.models[1].params, theirs.params, atol=1e-7)
    if isinstance(response, pd.Series):
        assert_allclose(fit.update(A.assign(y=response)).llf, theirs.llf)


def test_two_class_mnlogit(engine):
    fit = fit_from_truth(smf.mnlogit("y ~ x", A), A, cluster_by="id", abs_tol=1e-9)
    new = answers(6, seed=1)
    for d, newdata in [(new, new), (A, None)]:
        means = [category_probabilities(d, fit.coef[k]) for k in (1, 2)]
        logs = np.log([mean[np.arange(len(d)), d.y // 10 - 1] for mean in means]).T
        joint = pd.DataFrame(logs).groupby(d.id).sum().to_numpy() + np.log(fit.priors.to_numpy())
        posterior = special.softmax(joint, axis=1)[d.id]
        assert_allclose(fit.predict(newdata, which="components"), np.hstack(means))
        assert_allclose(fit.predict(newdata), np.tensordot(fit.priors, means, 1))
        assert_allclose(fit.predict(newdata, "posterior", which="weights"), posterior)
        assert_allclose(
            fit.predict(newdata, "posterior"), np.einsum("nk,knj->nj", posterior, means)
        )
    assert_allclose(fit.llf, special.logsumexp(joint, axis=1).sum())
    for k, result in fit.models.items():
        assert_allclose(result.params.to_numpy().ravel("F"), fit.coef[k], atol=1e-5)
        assert_allclose(result.llf, fit.posterior[k] @ logs[:, k - 1], rtol=1e-7)
        assert_allclose(result.predict(new), category_probabilities(new, fit.coef[k]), atol=1e-5)
        assert "y=30" in result.summary().as_text()
    with pytest.raises(InputError, match="40"):
        fit.predict(new.assign(y=40), "posterior")


def test_mnlogit_with_missing_responses_never_counts_them_as_the_reference():
    with quietly():
        model = sm.MNLogit(A.y.mask(A.index < 5), A[["const", "x"]], missing="drop")
    with pytest.raises(InputError, match="missing"):
        em(model, latent=1)


@pytest.mark.parametrize("api", ["formula", "frames"])
@pytest.mark.parametrize("positives", [1, 2])
def test_one_class_conditional_logit(positives, api, engine):
    d = choices(positives, 40)
    d.loc[d.set == 0, "y"], d.loc[d.set == 7, "y"] = 0, 1
    theirs = clogit(d, api).fit(method="newton")
    fit = em(theirs, latent=1)
    assert_allclose([*fit.params, fit.llf], [*theirs.params, theirs.llf], atol=1e-6)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-5)
    assert (fit.nobs, fit.n_units) == (theirs.nobs, 38)
    assert fit.posterior.index.equals(d.index[~d.set.isin([0, 7])])


@pytest.mark.parametrize("positives", [1, 2])
def test_two_class_conditional_logit(positives, engine):
    d, new = choices(positives), choices(positives, 18, seed=1)
    fit = fit_from_truth(clogit(d), d, cluster_by="id", abs_tol=1e-9)
    for rows, given in [(new, {"newdata": new, "groups": "set", "offset": "o"}), (d, {})]:
        logs, means = map(
            np.column_stack, zip(*(by_enumeration(rows, fit.coef[k]) for k in (1, 2)), strict=True)
        )
        joint = logs + np.log(fit.priors.to_numpy())
        posterior = special.softmax(joint, axis=1)[rows.id]
        assert_allclose(fit.predict(which="components", **given), means)
        assert_allclose(fit.predict(**given), means @ fit.priors)
        assert_allclose(fit.predict(prob="posterior", **given), (means * posterior).sum(axis=1))
    assert_allclose(fit.llf, special.logsumexp(joint, axis=1).sum())
    assert_allclose(fit.posterior, posterior)
    for k, result in fit.models.items():
        assert_allclose(result.params, fit.coef[k], atol=1e-5)
        assert_allclose(result.llf, special.softmax(joint, axis=1)[:, k - 1] @ logs[:, k - 1])
        assert "ConditionalLogit" in result.summary().as_text()
    assert_same_fit(fit.update(d, groups="set", offset="o", start="truth"), fit)


def test_a_class_of_a_conditional_logit_can_be_pickled():
    result = em(clogit(choices(1, 30), "frames"), latent=1).models[1]
    assert_allclose(pickle.loads(pickle.dumps(result)).params, result.params)


def test_uniform_choice_sets_leave_with_their_clusters_and_concomitants():
    d = choices(1).assign(z=lambda d: np.sin(d.id), text=lambda d: "set " + d.set.astype(str))
    d.loc[d.id == 4, "y"] = 0
    options = {"cluster_by": "id", "concomitant": "~ z"}
    kept = d[d.id != 4]
    expected = fit_from_truth(clogit(kept), kept, **options)
    assert_same_fit(fit_from_truth(clogit(d), d, **options), expected)
    assert_same_fit(fit_from_truth(clogit(d.assign(set=d.text)), d, **options), expected)


def test_a_gap_in_a_new_choice_set_blanks_that_set_alone():
    d = choices(1, 30)
    fit = em(clogit(d), latent=1)
    new = d.drop(columns="y").assign(a=d.a.mask(d.index == 0))
    assert_allclose(fit.predict(new, groups="set", offset="o"), fit.predict().mask(d.set == 0))


def test_conditional_logit_that_dropped_rows_is_refused():
    d = choices(1, 30).sort_index()
    d.loc[d.set >= 28, "y"] = 0
    d.loc[1, "a"] = np.nan
    with quietly():
        model = ConditionalLogit(d.y, d[["a", "b"]], groups=d.set.to_numpy(), missing="drop")
    with pytest.raises(InputError, match="wrong strata"):
        em(model, latent=1)


def test_a_choice_set_cannot_cross_clusters():
    d = choices(1, 30)
    with pytest.raises(InputError, match="split between clusters"):
        em(clogit(d), cluster_by=np.arange(len(d)) % 7)


def test_rows_without_a_choice_set_are_refused_or_left_out():
    d = choices(1, 30)
    gaps = d.assign(set=d.set.mask(d.set == 3))
    with pytest.raises(InputError, match="groups is missing"):
        em(clogit(gaps, "frames"), latent=1)
    fit = em(clogit(gaps, "frames"), latent=1, missing="drop")
    assert_allclose(fit.llf, by_enumeration(d[d.set != 3], fit.coef[1])[0].sum())


def test_a_weight_of_zero_cannot_remove_one_alternative():
    d = choices(1, 30)
    with pytest.raises(InputError, match="freq_weights varies within 1 choice set"):
        em(clogit(d), latent=1, freq_weights=1 * (d.index != 0))
