"""Data as people hold them give the fit and the predictions of a clean frame."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from user_models import assert_same_fit, fit_from_truth, people, quietly

from mixreg import InputError, em

D = people().assign(x=lambda d: d.x.astype("float32").astype(float), z=lambda d: (d.z * 8).round())
D = D.assign(side=np.where(D.id % 2, "left", "right"), old=D.id % 3 == 0)
FORMULA = "y ~ x + g + C(k) + flag"
UNITS = {"concomitant": "~ z + side + old", "cluster_by": "id"}
TEXT, WHOLE = ["g", "side"], ["k", "id", "z"]


def typed(names, dtype):
    return lambda d: d.astype(dict.fromkeys(names, dtype))


def arrow(d):
    pytest.importorskip("pyarrow")
    return d.convert_dtypes(dtype_backend="pyarrow")


def polars(d, text="String"):
    pl = pytest.importorskip("polars")
    table = pl.DataFrame(
        {name: [None if pd.isna(v) else v for v in d[name].tolist()] for name in d}
    )
    kind = pl.Enum(["a", "b", "c"]) if text == "Enum" else getattr(pl, text)
    return table.with_columns(pl.col("g").cast(kind))


def read_only(d):
    columns = {name: np.array(d[name]) for name in d}
    for values in columns.values():
        values.flags.writeable = False
    return pd.DataFrame(columns, copy=False)


FORMS = {
    "shuffled index": lambda d: d.set_axis(np.random.default_rng(0).permutation(len(d))),
    "text index": lambda d: d.set_axis([f"row {j}" for j in range(len(d))]),
    "duplicate index": lambda d: d.set_index("id", drop=False),
    "multi-level index": lambda d: d.set_index(["id", "g"], drop=False),
    "date index": lambda d: d.set_axis(pd.date_range("2020", periods=len(d))),
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow": arrow,
    "categorical": typed([*TEXT, "k", "id"], "category"),
    "object": typed([*TEXT, "id", "z", "old"], object),
    "int8": typed(WHOLE, "int8"),
    "float32": typed(["x", "z"], "float32"),
    "floats for whole numbers": typed(WHOLE, float),
    "decimals": lambda d: d.assign(z=d.z.map(Decimal)),
    "text ids": lambda d: d.assign(id="person " + d.id.astype(str)),
    "date ids": lambda d: d.assign(id=pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(d.id, "D")),
    "huge ids": lambda d: d.assign(id=d.id + 2**60),
    "read-only": read_only,
    "dict": lambda d: {name: np.array(d[name]) for name in d},
    "polars": polars,
    "polars categorical": lambda d: polars(d, "Categorical"),
    "polars enum": lambda d: polars(d, "Enum"),
}
NEW_FORMS = FORMS | {
    "records": lambda d: d.to_dict("records"),
    "structured array": lambda d: d.to_records(index=False),
    "other categories": typed(["g"], pd.CategoricalDtype(["z", "c", "b", "a"], ordered=True)),
    "numbers for booleans": typed(["flag", "old"], int),
    "reversed columns": lambda d: d.iloc[:, ::-1],
    "objects": lambda d: d.astype(object),
}
_CLEAN = {}


@pytest.fixture
def clean(engine):
    if engine not in _CLEAN:
        _CLEAN[engine] = fit_from_truth(smf.ols(FORMULA, D), D, **UNITS)
    return _CLEAN[engine]


def model_of(table):
    """Return the model, or None if statsmodels cannot read the table as a clean one."""
    try:
        with quietly():
            model = smf.ols(FORMULA, table)
    except Exception:
        return None
    return model if model.exog.shape == (len(D), 7) else None


@pytest.mark.parametrize("form", FORMS)
def test_fitting(form, clean):
    table = FORMS[form](D)
    if model := model_of(table):
        fit = fit_from_truth(model, D, **UNITS)
        if isinstance(table, pd.DataFrame):
            assert fit.posterior.index.equals(table.index)
    else:  # the table can still bring the concomitants and ids
        fit = fit_from_truth(smf.ols(FORMULA, D), D, data=table, **UNITS)
    assert_allclose(fit.llf, clean.llf, rtol=1e-9)
    assert_allclose(fit.posterior, clean.posterior, atol=1e-6)
    assert_allclose(fit.predict(D, "posterior"), clean.predict(prob="posterior"), rtol=1e-6)
    assert_allclose(fit.models[1].params, fit.coef[1], atol=1e-4)


@pytest.mark.parametrize("form", NEW_FORMS)
def test_newdata(form, clean):
    table = NEW_FORMS[form](D)
    predicted = clean.predict(table, "posterior")
    assert_allclose(predicted, clean.predict(prob="posterior"), rtol=1e-9)
    if isinstance(table, pd.DataFrame):
        assert predicted.index.equals(table.index)
    assert_allclose(clean.update(table, start=clean).llf, clean.llf)


@pytest.mark.parametrize("form", ["duplicate index", "nullable", "Arrow", "categorical", "polars"])
def test_a_gap_in_newdata_gives_nan_in_its_place(form, clean):
    gaps = ["x", "g", "k", "flag", "z", "side", "old"]
    new = D.head(12).astype({"flag": object, "old": object})
    for row, name in enumerate(gaps):
        new[name] = new[name].mask(new.index == row)
    expected = clean.predict().head(12).mask(new.index < len(gaps))
    assert_allclose(clean.predict(FORMS[form](new)), expected)


def test_one_new_row_or_none(clean):
    for row in (D.iloc[[5]], D.iloc[5], D.iloc[5].to_dict()):
        assert_allclose(clean.predict(row), [clean.predict()[5]])
    assert clean.predict(D.head(0)).empty
    assert clean.predict(D.head(2).assign(x=np.nan), which="components").isna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g="d"), "'g' holds 'd'"),
        (lambda d: d.assign(k=9), "'k' holds 9"),
        (lambda d: d.assign(side="middle"), "'side' holds 'middle'"),
        (lambda d: d.assign(flag=2), "flag"),
        (lambda d: d.assign(old=2), "old"),
        (lambda d: d.drop(columns="x"), "lack the column 'x'"),
        (lambda d: d.drop(columns="z"), "lack the column 'z'"),
        (lambda d: d.assign(x="high"), "'x' must be numeric"),
        (lambda d: d.assign(x=pd.Timestamp("2020")), "'x' must be numeric"),
        (lambda d: d.assign(x=np.inf), "infinite"),
        (lambda d: pd.concat([d, d.x], axis=1), "Several columns"),
    ],
)
def test_unusable_newdata(change, message, clean):
    x = z = D.x.head(4)  # noqa: F841 (a variable must not stand in for a column)
    with pytest.raises(InputError, match=message):
        clean.predict(change(D.head(4)))


def test_a_column_named_like_a_keyword(clean):
    d = D.rename(columns={"z": "class"})
    fit = fit_from_truth(
        smf.ols(FORMULA, d), d, concomitant="`class` + side + old", cluster_by="id"
    )
    assert_same_fit(fit, clean)


def test_long_polars_ids_with_a_gap_stay_apart():
    ids = pytest.importorskip("polars").Series([None, *(D.id[1:] + 2**60)])
    assert fit_from_truth(smf.ols("y ~ x", D), D, cluster_by=ids, missing="drop").n_units == 80


def test_names_with_spaces_and_accents(clean):
    d = D.rename(columns={"x": "net pay", "y": "coût", "z": "âge (ans)", "id": "n° d'ordre"})
    model = smf.ols("coût ~ Q('net pay') + g + C(k) + flag", d)
    for quoted in ("`âge (ans)`", "Q('âge (ans)')"):
        fit = fit_from_truth(
            model, d, concomitant=f"~ {quoted} + side + old", cluster_by="n° d'ordre"
        )
        assert_same_fit(fit, clean)
        assert_allclose(fit.predict(d, "posterior"), clean.predict(prob="posterior"))


@pytest.mark.parametrize("form", ["shuffled index", "duplicate index", "multi-level index"])
def test_rows_that_statsmodels_dropped(form):
    d = FORMS[form](D.assign(x=D.x.mask(D.index % 17 == 0), w=D.w.mask(D.index % 19 == 3)))
    kept = d.dropna().reset_index(drop=True)
    expected = fit_from_truth(smf.wls("y ~ x", kept, weights=kept.w), kept, **UNITS)
    model = sm.WLS(d.y, sm.add_constant(d[["x"]]), d.w, missing="drop")
    assert_same_fit(fit_from_truth(model, d, data=d, **UNITS), expected)
    d = d.assign(w=d.w.fillna(1), y=d.y.where(d.w.notna().to_numpy()))
    with quietly():
        try:
            model = smf.wls("y ~ x", d, weights=d.w)
        except ValueError:  # formulaic cannot drop rows from an index with duplicates
            assert not d.index.is_unique
    for ids in ("id", d.id, d.id.to_numpy(), kept.id.tolist()):
        fit = fit_from_truth(model, d, data=d, **(UNITS | {"cluster_by": ids}))
        assert_same_fit(fit, expected)
        assert fit.labels.index.equals(d.dropna().index)


def test_posteriors_of_new_rows_after_a_missing_weight(engine):
    d = D.assign(w=D.w.mask(D.index == 3))
    fit = fit_from_truth(smf.wls("np.log(y) ~ x", d, weights=d.w), d)
    predicted = fit.predict(d, "posterior", var_weights="w")
    assert_allclose(predicted, fit.predict(prob="posterior").reindex(d.index))


@pytest.mark.parametrize("subset", [D.k > 1, D.index[:40:-1]], ids=["mask", "reversed labels"])
def test_subset(subset, engine):
    kept, model = D.loc[subset], smf.ols("y ~ x", D, subset=subset)
    expected = fit_from_truth(smf.ols("y ~ x", kept), kept, **UNITS)
    assert_same_fit(em(model, start="truth", **UNITS), expected)
    assert_same_fit(em(model, start=D.truth, data=D, **(UNITS | {"cluster_by": D.id})), expected)
    with pytest.raises(InputError, match="240 rows"):
        em(model, cluster_by=D.id.to_numpy())


@pytest.mark.parametrize(("shift", "factor"), [(2e3, 1), (1.7e9, 1e5), (0, 1e-9), (0, 1e12)])
def test_units_of_measurement_do_not_matter(shift, factor):
    def fit(d):
        model = smf.glm("count ~ x", d, family=sm.families.Poisson(), exposure=d.e)
        return em(model, concomitant="~ z", n_starts=1)

    moved, expected = fit(D.assign(x=D.x * factor + shift, z=D.z * factor + shift)), fit(D)
    assert_allclose(moved.llf, expected.llf, rtol=1e-9)
    assert_allclose(moved.posterior, expected.posterior, atol=1e-6)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8"])
def test_small_integers_do_not_overflow(dtype, engine):
    d = D.assign(age=20 + D.id)
    small = d.astype({"age": dtype})
    options = {"concomitant": "~ I((age - 50)**2)"}
    expected = fit_from_truth(smf.ols("y ~ I((age - 50)**2)", d), d, **options)
    assert_allclose(expected.predict(small), expected.predict())
    fit = fit_from_truth(smf.ols("y ~ I((age - 50)**2)", d), d, data=small[["age"]], **options)
    assert_same_fit(fit, expected)


WHEN = pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(5 * D.id, "h")
TYPED = D.assign(
    pay=(5e6 * D.x).round(),
    age=20 + D.id,
    when=WHEN.dt.as_unit("ns"),
    grade=D.g.astype("category"),
    code=D.k.astype("string"),
)


@pytest.mark.parametrize(
    ("term", "types"),
    [
        ("I(pay**3 / 1e20)", {"pay": "int64"}),
        ("I(age - 50)", {"age": "uint64"}),
        ("I(when.dt.hour)", {"when": "datetime64[ns, UTC]"}),
        ("I(when.astype('int64') / 1e18)", {"when": "datetime64[s, Asia/Tokyo]"}),
    ],
)
def test_a_term_means_the_same_for_another_type_of_column(term, types, engine):
    theirs = smf.ols(f"y ~ {term}", TYPED).fit()
    assert_allclose(em(theirs, latent=1).predict(TYPED.astype(types)), theirs.fittedvalues)


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("when.dt.hour", {"when": WHEN.dt.tz_localize(None)}, "'when' has the type"),
        ("when.dt.hour", {"when": "2020-01-01"}, "'when' has the type"),
        ("grade.cat.codes", {"grade": "d"}, "'grade' holds 'd'"),
        ("code.isin(['1']).astype(float)", {"code": 1}, "'code' holds numbers"),
    ],
)
def test_a_column_that_a_term_would_misread_is_refused(term, change, message):
    fit = em(smf.ols(f"y ~ I({term})", TYPED), latent=1)
    with pytest.raises(InputError, match=message):
        fit.predict(TYPED.assign(**change))


def test_large_integers_do_not_overflow_in_a_concomitant():
    d = TYPED.astype({"pay": "int64"})
    formula = "~ I(pay**3 / 1e20)"
    fit = em(smf.ols("y ~ x", d), concomitant=formula, known_labels="truth")
    theirs = smf.logit(f"I(truth - 1) {formula}", TYPED).fit(disp=0)
    assert_allclose(fit.params[-2:], theirs.params, rtol=1e-6)
    assert_allclose(fit.predict(d, which="weights")[2], theirs.predict(), rtol=1e-6)
