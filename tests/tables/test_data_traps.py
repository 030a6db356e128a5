"""Ways in which statsmodels, patsy and formulaic lead to wrong numbers without an error."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from user_models import assert_same_fit, families, fit_from_truth, links, people, quietly

from mixreg import (
    GNM,
    Distribution,
    FixedEffects,
    IdentificationWarning,
    InputError,
    LogNormal,
    Survival,
    Tobit,
    em,
)

D = people()
X = sm.add_constant(D[["x"]])
UNITS = {"concomitant": "~ z", "cluster_by": "id"}


@pytest.mark.parametrize(
    ("kind", "response", "keyword"),
    [
        (sm.OLS, "y", "weights"),
        (sm.OLS, "y", "offset"),
        (sm.Logit, "yes", "weights"),
        (sm.Poisson, "count", "weights"),
        (sm.MNLogit, "k", "weights"),
        (sm.MNLogit, "k", "offset"),
    ],
)
def test_keywords_that_statsmodels_ignores_stay_ignored(kind, response, keyword):
    with quietly():
        model, plain = kind(D[response], X, **{keyword: D.w}), kind(D[response], X).fit(disp=0)
    assert_allclose(em(model, latent=1).llf, plain.llf)


def test_a_shared_binomial_family_does_not_lend_its_trials():
    family = families.Binomial()
    model = sm.GLM(D[["wins", "losses"]], X, family)
    theirs = model.fit()
    llf = stats.binom.logpmf(D.wins, D.trials, theirs.fittedvalues).sum()
    sm.GLM(np.column_stack([D.wins, D.losses + 9]), X, family).fit()
    fit = em(model, latent=1)
    assert_allclose([fit.llf, fit.models[1].llf], llf)


@pytest.mark.parametrize("response", ["flag", "word", "C(yes)"])
def test_the_success_of_a_binomial_is_the_one_statsmodels_chose(response, engine):
    d = D.assign(word=np.where(D.yes, "yes", "no"))
    theirs = smf.glm(f"{response} ~ x", d, family=families.Binomial()).fit()
    fit = em(theirs, latent=1)
    assert_allclose([*fit.params, fit.llf], [*theirs.params, theirs.llf], rtol=1e-6)
    assert_allclose(fit.update(d.iloc[::-1]).params, theirs.params, rtol=1e-6)
    assert np.atleast_1d(theirs.model.endog_names)[0] in fit.summary().as_text()


@pytest.mark.parametrize("response", ["flag", "word", "yes"])
def test_new_rows_keep_the_trials_of_a_response_of_any_type(response, engine):
    d = D.assign(word=np.where(D.yes, "yes", "no"))
    theirs = smf.glm(f"{response} ~ x", d, family=families.Binomial(), var_weights=d.f).fit()
    fit = em(theirs, latent=1, cluster_by="id")
    assert_allclose(fit.update(d, var_weights="f").params, theirs.params, rtol=1e-6)
    assert_allclose(fit.loglike(d, var_weights="f").sum(), theirs.llf)


def test_alpha_is_never_taken_for_its_logarithm():
    fresh, fitted = (sm.NegativeBinomial(D["count"], X) for _ in range(2))
    theirs = fitted.fit(disp=0, maxiter=200, gtol=1e-9)
    for model in (fresh, fitted, theirs):
        assert_allclose(em(model, latent=1).params, theirs.params, rtol=1e-5)


@pytest.mark.parametrize("options", [{"data": D}, {"data": D[["z"]].iloc[::-1]}], ids=["all", "z"])
def test_a_mixed_model_that_hides_its_dropped_rows_stays_aligned(options, engine):
    d = D.assign(x=D.x.mask(D.index % 7 == 0), level=D.y + np.sin(D.id))
    model = smf.mixedlm("level ~ x", d, groups="id", missing="drop")
    fit = em(model, concomitant="~ z", known_labels=D.truth, **options)
    people = d.dropna().groupby("id").first()
    theirs = sm.Logit(people.truth - 1, sm.add_constant(people.z)).fit(disp=0)
    assert_allclose(fit.params[-2:], theirs.params, rtol=1e-5)
    assert fit.labels.equals(d.dropna().truth)


@pytest.mark.parametrize("kind", ["OLS", "MNLogit"])
def test_a_class_model_counts_its_own_rows_only(kind):
    response, own = D.y if kind == "OLS" else D.k, D.truth == 2
    with quietly():
        ours = em(getattr(sm, kind)(response, X), known_labels=D.truth).models[2]
    theirs = getattr(sm, kind)(response[own], X[own]).fit(disp=0)
    to_ml = np.sqrt(theirs.df_resid / theirs.nobs) if kind == "OLS" else 1
    assert_allclose(ours.llf, theirs.llf)
    assert_allclose(ours.bse, theirs.bse * to_ml, rtol=1e-6)


def test_a_link_is_not_taken_for_its_parent():
    class Steep(links.Logit):
        def __call__(self, p):
            return super().__call__(p) / 2

        def inverse(self, z):
            return super().inverse(2 * z)

        def deriv(self, p):
            return super().deriv(p) / 2

        def inverse_deriv(self, z):
            return 2 * super().inverse_deriv(2 * z)

        def deriv2(self, p):
            return super().deriv2(p) / 2

    with quietly():
        model, alias = (sm.GLM(D.yes, X, families.Binomial(k)) for k in (Steep(), links.probit()))
    assert_allclose(em(model, latent=1).params, sm.Logit(D.yes, X).fit(disp=0).params / 2, 1e-5)
    assert_allclose(em(alias, latent=1).params, sm.Probit(D.yes, X).fit(disp=0).params, 1e-5)


def count_model(d):
    return smf.glm("count ~ center(x)", d, family=families.Poisson(), exposure=D.e.to_numpy())


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.sort_values("x", inplace=True),
        lambda d: d.set_index("g", inplace=True),
        lambda d: d.insert(0, "new", 1),
        lambda d: d.drop(columns="x", inplace=True),
    ],
    ids=["sorted", "new index", "new column", "predictor deleted"],
)
def test_harmless_edits_after_the_one_class_fit(edit, engine):
    d = D.copy()
    model = count_model(d)
    with quietly():
        edit(d)
    fit, expected = (fit_from_truth(m, D, **UNITS) for m in (model, count_model(D)))
    assert_same_fit(fit, expected)
    assert_allclose(fit.predict(D, exposure="e"), expected.predict())


@pytest.mark.parametrize(
    "arguments",
    [
        lambda d: {"cluster_by": "id"},
        lambda d: {"cluster_by": d.id},
        lambda d: {"cluster_by": d.id.to_numpy()},
        lambda d: {"concomitant": "~ z"},
        lambda d: {"concomitant": "~ z", "data": d},
        lambda d: {"concomitant": "~ z", "data": d[["z"]]},
    ],
)
def test_a_frame_sorted_and_renumbered_in_place_is_not_trusted(arguments, engine):
    d = D.copy()
    model = count_model(d)
    with quietly():
        d.sort_values("x", inplace=True, ignore_index=True)
    with pytest.raises(InputError, match="order"):
        em(model, **arguments(d))


def test_an_array_from_a_frame_sorted_in_place_is_not_trusted():
    d = D.copy()
    model = count_model(d)
    with quietly():
        d.sort_values("x", inplace=True)
    with pytest.raises(InputError, match="reordered"):
        em(model, cluster_by=d.id.to_numpy())
    expected = fit_from_truth(count_model(D), D, cluster_by="id")
    for ids in (d.id, D.id.to_numpy()):
        assert_same_fit(fit_from_truth(model, D, cluster_by=ids), expected)


def test_a_reordered_table_is_not_matched_with_an_array_model():
    with pytest.raises(InputError, match="another order"):
        em(sm.OLS(D.y, X), cluster_by="id", data=D.sort_values("x", ignore_index=True))
    logged = sm.OLS(np.log(D.y), X)  # whose response is still called y
    expected = fit_from_truth(logged, D, cluster_by=D.id)
    assert_same_fit(fit_from_truth(logged, D, cluster_by="id", data=D), expected)


def test_edits_after_the_mixture_do_not_reach_it(engine):
    d = D.copy()
    fit = fit_from_truth(smf.ols("y ~ center(x)", d), D, **UNITS)
    d.loc[:, ["x", "y", "z"]] += 10
    expected = fit_from_truth(smf.ols("y ~ center(x)", D), D, **UNITS)
    assert_allclose(fit.predict(D), expected.predict())
    assert_allclose(fit.models[1].predict(D), expected.models[1].predict(D))
    assert_same_fit(fit.update(), expected)


def test_a_pickle_or_a_copy_does_not_run_the_formula_again(engine):
    d = D.copy()
    theirs = smf.ols("y ~ center(x) + z", d, drop_cols=["z"]).fit()
    fit = em(theirs, latent=1)
    d.loc[:, "x"] += 10
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert_allclose(twin.predict(D.head(5)), theirs.fittedvalues.head(5))


@pytest.mark.parametrize(
    "terms",
    [
        "center(x)",
        "scale(x) * g",
        "bs(x, df=4)",
        "C(g, Sum) + np.log(x)",
        "C(g, Treatment('b')):x",
        "C(g, levels=['c', 'a', 'b'])",
        "I(x > 0.5) + flag",
        "C(k > 1)",
        "np.sin(np.pi * x)",
        "I(k.astype(float))",
        "0 + g",
        "1",
    ],
)
def test_new_rows_are_encoded_as_the_fitted_ones(terms, engine):
    d = D.assign(y=D.y.mask(D.x > 0.8))
    theirs = smf.ols(f"y ~ {terms}", d).fit()
    fit, new = em(theirs, latent=1), d.dropna().head(3)
    assert_allclose(fit.predict(new), theirs.fittedvalues.head(3))
    assert_allclose(fit.models[1].predict(new), theirs.fittedvalues.head(3))


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x / x.max())",
        "I(x > x.median())",
        "I(x.rank())",
        "I(x.cumsum())",
        "pd.qcut(x, 4, labels=False)",
        "I(x - x.groupby(g).transform('mean'))",
    ],
)
def test_terms_that_depend_on_other_rows(term, engine):
    d = D.assign(count=D["count"].mask(D.index % 9 == 0))
    theirs = smf.poisson(f"count ~ {term}", d).fit(disp=0)
    fit = em(theirs, latent=1, cluster_by="id")
    assert_allclose(fit.llf, theirs.llf)
    with pytest.raises(InputError, match="other rows"):
        fit.predict(D.head(50))


def test_a_mean_within_groups_is_noticed_in_a_long_panel():
    d = people(2400).sort_values("id")
    fit = em(smf.ols("y ~ I(x - x.groupby(id).transform('mean'))", d), latent=1)
    with pytest.raises(InputError, match="other rows"):
        fit.predict(d.head(1))


def test_a_concomitant_that_depends_on_other_rows():
    fit = fit_from_truth(sm.OLS(D.y, X), D, concomitant="~ I(z - z.mean())", data=D)
    with pytest.raises(InputError, match="other rows"):
        fit.predict(D.head(50), which="weights")


def test_a_formula_that_fills_its_own_gaps(engine):
    d = D.assign(x=D.x.mask(D.index % 9 == 0))
    theirs = smf.poisson("count ~ np.nan_to_num(x)", d).fit(disp=0)
    assert_allclose(em(theirs, latent=1, cluster_by="id").llf, theirs.llf)


def test_the_callers_functions_and_constants(engine):
    def bend(values):
        return values**3

    knot = 0.5
    theirs = smf.ols("y ~ bend(x) + I(x > knot)", D).fit()
    fit = em(theirs, latent=1)
    knot = 0.1  # noqa: F841
    assert_allclose(fit.predict(D.head(20)), theirs.fittedvalues.head(20))


@pytest.mark.parametrize("formula", ["y ~ I(x**power)", "I(y**power) ~ x"])
def test_a_constant_that_changed_before_em_is_not_used(formula, engine):
    power = 1
    theirs = smf.ols(formula, D).fit()
    power = 2  # noqa: F841
    fit = em(theirs, latent=1)
    if engine == "patsy":
        assert_allclose(fit.update(D).coef[1], theirs.params)
    else:  # formulaic keeps no record of the value
        with pytest.raises(InputError, match="power"):
            fit.update(D)


def test_a_vector_of_the_callers_is_not_reused_for_new_rows(engine):
    outside = D.z.to_numpy()
    theirs = smf.ols("y ~ x + outside", D).fit()
    fit = em(theirs, latent=1)
    with pytest.raises(InputError, match="outside"):
        fit.predict(D)
    assert_allclose(fit.predict(D.assign(outside=outside)[::-1]), theirs.fittedvalues[::-1])


@pytest.mark.parametrize("column", ["z", "Intercept", "g[T.b]"])
def test_dropped_columns_stay_dropped(column, engine):
    theirs = smf.ols("y ~ x + z + g", D, drop_cols=[column]).fit()
    assert "common.x" in fit_from_truth(theirs, D, common="x").params
    assert_allclose(em(theirs, latent=1).predict(D), theirs.fittedvalues)


def test_a_switch_of_engine_changes_no_prediction(engine, monkeypatch):
    theirs = smf.ols("y ~ scale(x) + g", D).fit()
    if hasattr(statsmodels.formula, "options"):
        other = "patsy" if engine == "formulaic" else "formulaic"
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", other)
    assert_allclose(em(theirs, latent=1).predict(D, "posterior"), theirs.fittedvalues)


def test_a_categorical_is_a_factor_even_when_new_rows_hold_plain_numbers(engine):
    d = D.astype({"k": "category"})
    fit = fit_from_truth(smf.ols("y ~ k", d), d, concomitant="~ k")
    assert_allclose(fit.predict(D), fit.predict())


def test_an_unused_level_is_named_and_never_predicted(engine):
    d = D.astype({"g": pd.CategoricalDtype(list("abcd"))})
    with pytest.warns(IdentificationWarning, match=r"g\[T.d\]"):
        fit = em(smf.ols("y ~ g", d), latent=1)
    assert_allclose(fit.predict(D), smf.ols("y ~ g", D).fit().fittedvalues)
    assert fit.n_params == 4
    with pytest.raises(InputError, match="d"):
        fit.predict(D.assign(g="d"))


def test_array_models_take_named_columns_by_name():
    for exog in (D[["x", "z"]], D[["x", "z"]].set_axis([1, 0], axis=1)):
        theirs = sm.OLS(D.y, exog).fit()
        fit = em(theirs, latent=1)
        assert_allclose(fit.predict(exog.iloc[:, ::-1]), theirs.fittedvalues)
        assert_allclose(fit.predict(exog.to_numpy()), theirs.fittedvalues)


def test_invented_names_are_not_matched_with_the_users():
    exog = D[["x", "z"]].set_axis(["x2", "x1"], axis=1)
    fit = em(sm.OLS(D.y, exog.to_numpy()), latent=1)  # statsmodels calls them x1 and x2
    with pytest.raises(InputError, match="order"):
        fit.predict(exog)


@pytest.mark.parametrize("kind", ["cluster", "Cluster"])
def test_clustered_errors_are_passed_on(kind):
    theirs = smf.poisson("count ~ x", D).fit(
        disp=0, cov_type=kind, cov_kwds={"groups": D.id, "use_correction": False}
    )
    assert_allclose(em(theirs, latent=1).bse, theirs.bse, rtol=1e-2)


OWN = D.assign(event=1 * (D.positive < 7), upper=D.y + 1)
OWN_MODELS = {
    "fixed effects": lambda: FixedEffects("y ~ x", OWN, "id"),
    "nonlinear": lambda: GNM("log(positive) ~ a + b * x", OWN),
    "values": lambda: Distribution(OWN.y, stats.norm),
    "bounds": lambda: Distribution(OWN[["y", "upper"]], stats.norm),
    "times": lambda: Survival("positive ~ 1", OWN, "event"),
    "censored": lambda: Tobit("y ~ 1", OWN, left=OWN.y.median()),
    "computed": lambda: LogNormal("I(2 * positive) ~ 1", OWN),
}


@pytest.mark.parametrize("name", OWN_MODELS)
def test_a_reordered_table_is_not_matched_with_a_model_of_our_own(name):
    backwards = OWN[::-1]
    with quietly():
        fit = em(OWN_MODELS[name](), 1, data=backwards)  # its index still finds the rows
    renumbered = backwards.reset_index(drop=True)
    with pytest.raises(InputError, match="another order"):
        em(OWN_MODELS[name](), data=renumbered, concomitant="~ z")
    with pytest.raises(InputError, match="another order"):
        pickle.loads(pickle.dumps(fit)).update(data=renumbered)
