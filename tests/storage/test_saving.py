"""A loaded fit is the fit that was saved."""

import copy
import io
import json
import os
import pickle
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from dateutil import tz
from expected_warnings import few_rows
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from saved import document_of, members_of
from saved.fits import DAYS, IDS, MAKERS, ROWS, TERMS, made, under
from saved.own_code import CONTEXT, Root, by_halves, damped
from user_models import quietly

from mixreg import InputError, em, load

TRUTH = ROWS.truth.to_numpy()


@pytest.fixture
def again(tmp_path):
    def save_and_load(fit, data=True, context=CONTEXT):
        fit.save(tmp_path / "fit", data=data)
        return load(tmp_path / "fit", context)

    return save_and_load


def quick(model, **options):
    with quietly():
        return em(model, **{"start": TRUTH, "max_iter": 2} | options)


def line(rows=ROWS):
    """Return a model without a formula, since each evaluation of one is slow."""
    return sm.OLS(rows.y, rows[["x", "w"]])


def assert_same(found, expected):
    assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), check_exact=True)


#: These differ from another case only in a link or a number. Their files in tests/saved are read.
VARIANTS = {
    *("Gaussian-Log", "Poisson-Sqrt", "Binomial-Probit", "Binomial-CLogLog", "Gamma-InversePower"),
    *("ConditionalLogit-2", "LatentClass-common", "MultivariateNormal-VEE", "shares"),
    *("MultivariateNormal-VVE", "NegativeBinomial-Log-exposure"),
    *("Survival-lognormal", "Survival-loglogistic"),
}


@pytest.mark.parametrize("name", [name for name in MAKERS if name not in VARIANTS])
@pytest.mark.filterwarnings("ignore:A lasso fit")
def test_every_model_comes_back_exactly(name, again):
    fit, rows, given = made(name)
    loaded = again(fit)
    assert_same(loaded.cov_params(), fit.cov_params())
    assert_same(loaded.params, fit.params)
    assert_same(loaded.posterior, fit.posterior)
    assert_same(loaded.predict(rows, **given), fit.predict(rows, **given))
    assert (repr(loaded), loaded.diagnostics) == (repr(fit), fit.diagnostics)


NEED_ROWS = {
    "posterior": lambda fit: fit.posterior,
    "labels": lambda fit: fit.labels,
    "unit_coef": lambda fit: fit.unit_coef,
    "predict": lambda fit: fit.predict(),
    "history": lambda fit: fit.predict(ROWS[:4], "history", exposure="e"),
    "loglike": lambda fit: fit.loglike(),
    "simulate": lambda fit: fit.simulate(rng=1),
    "margins": lambda fit: fit.margins("x"),
    "profile": lambda fit: fit.profile("z").table,
    "models": lambda fit: fit.models[2].params,
    "update": lambda fit: fit.update(max_iter=3).params,
    "bootstrap": lambda fit: fit.bootstrap(2, "parametric").draws,
}
NEED_NONE = {
    "summary": lambda fit: [fit.summary().as_text()],
    "table": lambda fit: fit.table(),
    "starts": lambda fit: fit.starts,
    "classification": lambda fit: fit.classification,
    "t_test": lambda fit: fit.t_test("c1.x = c2.x").summary_frame(),
    "errors": lambda fit: fit.get_prediction(ROWS[:4], exposure="e").summary_frame(),
    "held_out": lambda fit: fit.loglike(ROWS[:4], exposure="e"),
    "draws": lambda fit: fit.simulate(ROWS[:4], rng=1, exposure="e"),
}


@pytest.fixture(scope="module")
def three_fits(tmp_path_factory):
    """A fit, and what is loaded of it with rows and without."""
    fit, folder = made("weighted")[0], tmp_path_factory.mktemp("fits")
    fit.save(folder / "whole")
    fit.save(folder / "bare", data=False)
    return fit, load(folder / "whole"), load(folder / "bare")


@pytest.mark.parametrize("name", NEED_ROWS)
def test_what_needs_rows_works_with_them_and_says_so_without(name, three_fits):
    (fit, whole, bare), use = three_fits, NEED_ROWS[name]
    with quietly():
        assert_same(use(whole), use(fit))
        with pytest.raises(InputError, match="saved without them"):
            use(bare)


@pytest.mark.parametrize("name", NEED_NONE)
def test_the_rest_works_without_rows(name, three_fits):
    fit, _, bare = three_fits
    assert_same(NEED_NONE[name](bare), NEED_NONE[name](fit))


def test_a_fit_without_rows_is_relabelled_saved_again_and_put_on_rows(again):
    fit = quick(smf.ols("y ~ x", ROWS), concomitant="~ z")
    bare = again(again(fit, data=False).relabel([2, 1]))
    assert_same(bare.table(), fit.relabel([2, 1]).table())
    with quietly():
        restored = bare.update(ROWS, start=bare, max_iter=0)
    assert_frame_equal(restored.posterior, fit.posterior)


def test_margins_of_concomitants_alone_say_that_they_need_rows(again):
    with pytest.raises(InputError, match="saved without them"):
        again(made("LatentClass")[0], data=False).margins()


def stored(fit, path, **options):
    fit.save(path, **options)
    return b"".join(members_of(path.read_bytes()).values())


def test_only_the_columns_that_were_used_are_stored(tmp_path):
    rows = ROWS.assign(diagnosis="confidential")
    other = quick(smf.ols("y ~ x", rows.assign(y=rows.y + 1).set_axis(rows.index + 100)))
    concomitant = {"formula": "~ z", "data": rows}
    fit = quick(smf.ols("y ~ x", rows), data=rows, concomitant=concomitant)
    with quietly():
        content = stored(fit.update(start=fit), tmp_path / "fit")
        started_elsewhere = stored(fit.update(start=other, concomitant=None), tmp_path / "fit")
    assert rows.z.to_numpy().tobytes() in content
    assert b"confidential" not in content
    assert rows.w[0].tobytes() not in content
    assert (rows.y[0] + 1).tobytes() not in started_elsewhere


@pytest.mark.parametrize("name", ["weighted", "generic", "relabelled", "GNM"])
def test_no_value_of_a_row_is_stored_without_data(name, tmp_path):
    fit, rows, _ = made(name)
    content = stored(fit, tmp_path / "fit", data=False)
    for value in rows[["x", "z", "w"]].to_numpy().ravel():
        assert value.tobytes() not in content
        assert repr(float(value)).encode() not in content
    assert b"row 1" not in content


def test_warnings_lose_the_labels_of_rows_without_data(again):
    rows = ROWS.set_axis([f"Ward ({number}'s" for number in ROWS.index])
    fit = quick(under("patsy", TERMS, rows))
    assert "Ward" in str(fit.diagnostics)
    bare = again(fit, data=False)
    assert "Ward" not in str(bare.diagnostics)
    assert [one.kind for one in bare.diagnostics] == [one.kind for one in fit.diagnostics]


PREDICT_ELSEWHERE = """
import json, sys
import mixreg, statsmodels.formula
assert "mixreg.storage.schema" not in sys.modules
row = json.loads(sys.argv[1])
found = [mixreg.load(path).predict(row).item() for path in sys.argv[2:]]
if hasattr(statsmodels.formula, "options"):
    statsmodels.formula.options.formula_engine = "patsy"
print(json.dumps([found, [mixreg.load(path).predict(row).item() for path in sys.argv[2:]]]))
"""


def test_a_fresh_process_predicts_a_new_row_exactly_under_either_engine(tmp_path):
    row, paths, expected = {"x": 0.3, "e": 1.1, "w": 0.8, "g": "c"}, [], []
    for name in ("terms-patsy", "terms-formulaic"):
        for data in (True, False):
            paths.append(tmp_path / f"{name}-{data}")
            made(name)[0].save(paths[-1], data=data)
            expected.append(made(name)[0].predict(row).item())
    command = [sys.executable, "-c", PREDICT_ELSEWHERE, json.dumps(row), *paths]
    environment = os.environ | {"SM_FORMULA_ENGINE": "formulaic"}
    output = subprocess.check_output(command, env=environment)
    assert json.loads(output) == [expected, expected]


def test_a_loaded_class_model_predicts_from_a_table(engine, again):
    model = again(made(f"terms-{engine}")[0]).models[1]
    np.testing.assert_allclose(model.predict(ROWS[:3]), model.fittedvalues[:3])


KNOTS, SHIFT = [0.4, 0.6], 2.5


@pytest.mark.parametrize(
    "terms",
    [
        "standardize(x) * C(k, Treatment(2)) + flag",
        "cr(x, df=3) + C(g, Helmert) + C(k, Poly)",
        "bs(x, knots=KNOTS, degree=1) + I(np.log(w + SHIFT)) + Q('z')",
    ],
)
def test_terms_keep_what_they_learnt(terms, engine, again):
    fit = quick(smf.ols(f"y ~ {terms}", ROWS))
    assert_same(again(fit, data=False, context=None).predict(ROWS[:1]), fit.predict(ROWS[:1]))


def test_a_term_that_depends_on_other_rows_stays_refused(again):
    with pytest.raises(InputError, match="depends on the other rows"):
        again(quick(smf.ols("y ~ I(x - x.mean())", ROWS)), data=False).predict(ROWS[:2])


def test_a_users_function_is_asked_for_by_name_and_checked(engine, again):
    fit = quick(smf.ols("y ~ damped(x)", ROWS))
    with pytest.raises(InputError, match=r"'damped' \(a function\).*context=\{'damped'"):
        again(fit, context=None)
    with pytest.raises(InputError, match="must be a function"):
        again(fit, context={"damped": 2})
    assert_same(again(fit, context={"damped": damped}).predict(ROWS), fit.predict(ROWS))
    for data in (True, False):
        with pytest.raises(InputError, match="no longer gives the columns"):
            again(fit, data, {"damped": np.sqrt}).predict(ROWS)


def test_a_function_of_the_concomitants_is_checked_after_saving_again(again):
    loaded = again(quick(line(), concomitant="~ damped(w)", data=ROWS), data=False)
    with pytest.raises(InputError, match="no longer gives the columns"):
        again(loaded, context={"damped": np.sqrt}).predict(ROWS)


def test_another_link_than_the_fitted_one_is_refused(again):
    class Other(Root):
        def inverse(self, z):
            return 2 * super().inverse(z)

    with pytest.raises(InputError, match=r"'Root' \(a class\)"):
        again(made("counts")[0], context={})
    with pytest.raises(InputError, match="must be the one that was fitted"):
        again(made("counts")[0], context={"Root": Other})


def test_a_users_start_is_needed_only_to_search_again(again):
    fit = made("strategy")[0]
    loaded = pickle.loads(pickle.dumps(again(fit)))
    with pytest.raises(InputError, match="started by your function 'by_halves'"):
        loaded.update()
    restored = again(loaded, context=CONTEXT | {"by_halves": by_halves})
    with quietly():
        assert_same(restored.update().params, fit.update().params)


def test_a_large_variable_of_a_formula_stays_out_of_a_file_without_data(engine, again):
    lookup = dict(zip(range(500), np.linspace(1, 2, 500), strict=True))
    with quietly():  # formulaic finds a local variable only where em() is called
        fit = em(smf.ols("y ~ I(id.map(lookup))", ROWS), start=TRUTH, max_iter=2)
    assert_same(again(fit, context=None).predict(ROWS), fit.predict(ROWS))
    with pytest.raises(InputError, match="'lookup'"):
        again(fit, data=False)
    assert_same(again(fit, False, {"lookup": lookup}).predict(ROWS), fit.predict(ROWS))


def test_a_variable_that_only_shares_a_name_with_the_formula_is_left_out(engine, tmp_path):
    x, b = damped, "confidential"  # noqa: F841
    fit = quick(smf.ols("y ~ x + C(Q('g'), Treatment('b'))", ROWS))
    assert b"confidential" not in stored(fit, tmp_path / "fit")
    assert load(tmp_path / "fit").llf == fit.llf


def test_context_must_be_a_mapping(again):
    with pytest.raises(InputError, match="context must be a dict"):
        again(made("arrays")[0], context=[damped])


@pytest.mark.parametrize("kind", ["strings", "nullable", "float32", "categories", "zoned", "mixed"])
def test_ids_and_row_labels_keep_their_values_and_types(kind, again):
    ids = pd.Series(IDS[kind]).take(ROWS.id).reset_index(drop=True)
    rows = ROWS.assign(id=ids).set_axis(pd.Index(ids, name="label", tupleize_cols=False))
    fit = quick(line(rows), cluster_by="id", data=rows)
    loaded = again(fit, context=None)
    assert_same(loaded.unit_posterior, fit.unit_posterior)
    assert_same(loaded.predict(rows, "history"), fit.predict(rows, "history"))
    assert_index_equal(loaded.labels.index, fit.labels.index, exact=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-31", periods=60, freq="ME", name="month"),
        pd.MultiIndex.from_frame(ROWS[["g", "id"]].astype({"g": "category"})),
    ],
    ids=["frequency", "levels"],
)
def test_an_index_keeps_its_structure(index, again):
    fit = quick(line(ROWS.set_axis(index)))
    assert_series_equal(again(fit).labels, fit.labels)


@pytest.mark.parametrize(
    "zone", [tz.gettz("Europe/Paris"), tz.tzoffset(None, 7200)], ids=["named", "fixed"]
)
def test_a_term_reads_local_time_after_loading(zone, again):
    when = pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(ROWS.index * 101, "h")
    rows = ROWS.assign(when=when.tz_convert(zone))
    try:
        _ = rows.when.dt.hour
    except AttributeError:
        pytest.skip("this pandas cannot read the named zones of the installed dateutil")
    theirs = smf.ols("y ~ I(when.dt.hour)", rows).fit()
    loaded = again(em(theirs, latent=1))
    np.testing.assert_allclose(loaded.predict(rows), theirs.fittedvalues)
    np.testing.assert_allclose(loaded.update(rows).params[:2], theirs.params)


@few_rows
def test_an_evaluation_saved_without_its_start_is_fitted_on_new_rows(again):
    assert again(quick(line(), max_iter=0), data=False).update(ROWS).n_iter > 0


def test_arrow_and_polars_columns_are_stored_as_plain_values(again):
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    extra = ROWS[["z", "g", "flag"]].convert_dtypes(dtype_backend="pyarrow")
    extra["day"] = pd.array(DAYS.date[ROWS.id], pd.ArrowDtype(arrow.date32()))
    fit = quick(
        line(),
        concomitant="~ z + g + flag",
        data=extra,
        cov_groups="day",
        sample_weights=polars.Series(ROWS.w.to_numpy()),
        freq_weights=arrow.array(ROWS.f),
        start=polars.DataFrame({"a": 1.0 * (TRUTH == 1), "b": 1.0 * (TRUTH == 2)}),
    )
    with quietly():
        assert_same(again(fit, context=None).update().table(), fit.update().table())


@pytest.mark.parametrize(
    "options",
    [
        {"rng": np.random.SeedSequence(4), "algo": ["sem", "em"]},
        {"rng": np.random.MT19937(4), "common": {"x": 1}.keys()},
        {"rng": [4, 5], "init_prob": pd.Series([0.3, 0.7])},
        {
            "latent": np.int32(2),
            "concomitant": types.MappingProxyType({"formula": "~ z", "data": ROWS}),
        },
    ],
    ids=lambda options: "-".join(options),
)
def test_arguments_are_kept_for_update(options, again):
    fit = quick(line(), start=None, init_method="random", n_starts=1, **options)
    loaded = again(fit, context=None)
    with quietly():
        assert_same(loaded.update().params, fit.update().params)


class OnlyFixedNames(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("mixreg"):
            assert (module, name) == ("mixreg.storage.files", "unpickle")
        return super().find_class(module, name)


@pytest.mark.parametrize("name", ["terms-formulaic", "generic"])
def test_a_pickle_brings_the_users_code_and_names_no_class_of_mixregs(name):
    fit, rows, _ = made(name)
    loaded = OnlyFixedNames(io.BytesIO(pickle.dumps(fit))).load()
    assert_same(loaded.predict(rows), fit.predict(rows))
    assert_same(loaded.posterior, fit.posterior)


@few_rows
def test_a_pickle_brings_a_users_module(engine):
    from saved import own_code  # noqa: F401

    fit = em(smf.ols("y ~ own_code.damped(x)", ROWS), start=TRUTH)
    loaded = OnlyFixedNames(io.BytesIO(pickle.dumps(fit))).load()
    assert_same(loaded.predict(ROWS), fit.predict(ROWS))


@pytest.mark.parametrize("make_copy", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_unused_columns_and_has_its_own_class_models(make_copy):
    fit = made("terms-patsy")[0]
    model, twin = fit.models[1], make_copy(fit)
    assert twin.models[1] is not model
    assert_same(twin.profile("z").table, fit.profile("z").table)


def test_other_programs_can_read_the_estimates(tmp_path):
    fit = made("terms-patsy")[0]
    fit.save(tmp_path / "fit")
    estimates = document_of((tmp_path / "fit").read_bytes())["estimates"]
    assert (estimates["names"], estimates["llf"]) == (list(fit.params.index), fit.llf)
    assert_array_equal(estimates["params"], fit.params)
    assert_array_equal(np.array(estimates["bse"], dtype=float), fit.bse)
