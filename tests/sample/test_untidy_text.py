"""Text as people type it, in every role that a column can have."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from user_models import people, quietly

from mixreg import (
    GNM,
    DataWarning,
    Distribution,
    InputError,
    LatentClass,
    MultivariateNormal,
    em,
    load,
)

D = people(90).sort_values("id", ignore_index=True)
D = D.assign(t=[f"P{k}" for k in D.id % 5], chosen=1 * (D.index % 3 == 0))
PLAIN = smf.ols("y ~ x", D)


def one_class(model, **options):
    return em(model, latent=1, **options)


def said(action):
    """Return the messages of the data warnings that an action gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    messages = [str(one.message) for one in caught if one.category is DataWarning]
    return [message for message in messages if "independent group" not in message]


def with_person(value, clean=D.t):
    """Give the three rows of one person another value."""
    return D.assign(t=clean.astype(object).mask(D.id == 1, value))


FITTED = one_class(PLAIN, cluster_by="t")
GROWTH = one_class(smf.mixedlm("y ~ x", D, groups="t"))
ROLES = {
    "cluster_by": lambda d: one_class(PLAIN, cluster_by="t", data=d),
    "two ids": lambda d: one_class(PLAIN, cluster_by=["k", "t"], data=d),
    "cov_groups": lambda d: one_class(PLAIN, cov_groups=d.t),
    "concomitant": lambda d: one_class(PLAIN, concomitant="~ t", data=d),
    "predictor": lambda d: one_class(smf.ols("y ~ x:C(t)", d)),
    "comparison": lambda d: one_class(smf.ols("y ~ I(t == 'P1')", d)),
    "list": lambda d: em([PLAIN, smf.ols("y ~ t", d)], start=d.truth, max_iter=0),
    "curve": lambda d: one_class(GNM("y ~ a + b * x", d, params={"a": "~ t"})),
    "item": lambda d: one_class(LatentClass(d[["t", "k"]])),
    "multinomial": lambda d: one_class(sm.MNLogit(d.t, d[["x"]])),
    "ordinal": lambda d: one_class(OrderedModel(d.t.astype("category"), d[["x"]])),
    "groups": lambda d: one_class(smf.mixedlm("y ~ x", d, groups="t")),
    "sets": lambda d: one_class(ConditionalLogit(d.chosen, d[["x"]], groups=d.t)),
    "new clusters": lambda d: FITTED.predict(d, "posterior"),
    "new groups": lambda d: GROWTH.predict(d, "posterior", groups="t"),
    "averages": lambda d: FITTED.get_prediction(d).average("t"),
    "profile": lambda d: one_class(PLAIN).profile(d[["t"]]),
}


@pytest.mark.parametrize("role", ROLES)
def test_every_role_names_its_untidy_values_and_is_quiet_without(role):
    assert said(lambda: ROLES[role](D)) == []
    d = with_person("p1 ")
    d.loc[d.id == 2, "t"] = " "
    blank, variants = said(lambda: ROLES[role](d))
    assert "missing value (' ')" in blank
    assert "'p1 '" in variants
    assert "'P1'" in variants
    assert "'t'" in variants or "groups" in variants


@pytest.mark.parametrize(
    ("clean", "other"),
    [("P1", "P 1"), ("P1", "P1\u00a0"), ("P1", b"P1"), (1, "1"), (1.0, "001"), ("1", "1.0")],
)
def test_variants_are_named_and_kept_apart(clean, other, tmp_path):
    d = with_person(other, pd.Series([clean if k == 1 else k + 10 for k in D.id % 5], dtype=object))
    with pytest.warns(DataWarning, match="differ only by spaces, case or type"):
        fit = one_class(PLAIN, cluster_by=d.t)
    assert fit.n_units == 6
    assert repr(other) in fit.diagnostics[0].message
    fit.save(file := tmp_path / "fit.mixreg", data=False)
    assert repr(other) not in load(file).diagnostics[0].message


@pytest.mark.parametrize(
    "levels",
    [["1 23", "12 3", "x"], ["01", "02", "03"], ["1", "2", "3+"], ["1.1a", "1.10a", "None"]],
)
def test_distinct_labels_stay_quiet(levels):
    d = D.assign(t=np.array(levels)[D.id % 3])
    assert not one_class(smf.ols("y ~ t", d), cluster_by="t", concomitant="~ 1").diagnostics


def test_the_advice_on_variants_works():
    tidy = with_person("p1 ").t.astype("string").str.strip().str.lower()
    assert one_class(PLAIN, cluster_by=tidy).n_units == 5
    assert not one_class(smf.ols("y ~ C(t.str.strip())", with_person("P1 "))).diagnostics


@pytest.mark.parametrize("values", [D.f.astype(str), D.f.astype(str).mask(D.id == 1, "n/a")])
def test_numbers_as_text_in_a_formula(engine, values):
    d = D.assign(t=values)
    for options in ({"model": smf.ols("y ~ t", d)}, {"model": PLAIN, "concomitant": "~ t"}):
        (message,) = said(lambda options=options: one_class(**options, data=d))
        assert "'t' holds numbers as text" in message
    assert not one_class(smf.ols("y ~ C(t)", d)).diagnostics


NUMBERS = {
    "freq_weights": lambda d: one_class(PLAIN, freq_weights="f", data=d[["f"]]).llf,
    "sample_weights": lambda d: one_class(PLAIN, sample_weights=d.f).llf,
    "counts": lambda d: LatentClass(d[["k", "f", "yes"]], "f").fit().llf,
    "variable": lambda d: MultivariateNormal(d[["x", "f"]]).fit().llf,
    "distribution": lambda d: Distribution(d.f, stats.poisson).fit().llf,
    "curve": lambda d: GNM("y ~ a + b * f", d).fit().llf,
    "new predictor": lambda d: one_class(smf.ols("y ~ f", D)).predict(d),
    "new response": lambda d: one_class(smf.ols("f ~ x", D)).loglike(d),
    "new concomitant": lambda d: one_class(PLAIN, concomitant="~ f").predict(d),
    "new offset": lambda d: one_class(smf.poisson("k ~ x", D, offset=D.f)).predict(d, offset="f"),
}


@pytest.mark.parametrize("role", NUMBERS)
def test_text_that_is_read_as_numbers(role):
    with pytest.warns(DataWarning, match="holds numbers as text"):
        found = NUMBERS[role](D.assign(f=D.f.astype(str)))
    assert_allclose(found, NUMBERS[role](D))
    with pytest.raises(InputError, match=r"must be numeric: .*'1,5'"):
        NUMBERS[role](D.assign(f=D.f.astype(str).mask(D.id == 1, "1,5")))


def test_numbers_as_text_among_levels():
    grades = (4 * D.k).astype(str).astype(pd.CategoricalDtype(["12", "4", "8"], ordered=True))
    with pytest.warns(DataWarning, match="not in the order of their size"):
        one_class(OrderedModel(grades, D[["x"]]))
    with pytest.warns(DataWarning, match="'k' holds measurements as text"):
        LatentClass((D[["k"]] / 2).astype(str)).fit()
    with pytest.raises(InputError, match=r"holds '.', '.'\. Recode it as numbers"):
        em(PLAIN, known_labels=D.truth.astype(str))


def test_new_rows_that_nearly_match_the_fitted_ones():
    new = D.head(6).assign(t=["P0"] * 3 + ["p1"] * 3)
    for fit, given in ((FITTED, {}), (GROWTH, {"groups": "t"})):
        with pytest.warns(DataWarning, match="differ from fitted ones .*'p1', 'P1'"):
            fit.predict(new, "history", **given)
    for role in ("predictor", "concomitant", "item", "multinomial"):
        with quietly(), pytest.raises(InputError, match=r"case or type \('p1', 'P1'\)"):
            ROLES[role](D).predict(new, "posterior")


def test_ids_in_different_partitions_of_a_dask_frame():
    dd = pytest.importorskip("dask.dataframe")
    d = D.assign(t=D.t.mask((D.id > 20) & (D.t == "P1"), "p1"))[["x", "y", "t"]]
    with pytest.warns(DataWarning, match="'t' of cluster_by .*'P1', 'p1'"):
        assert FITTED.update(dd.from_pandas(d, npartitions=2)).n_units == 6
