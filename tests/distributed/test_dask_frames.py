"""What a fit on Dask takes, refuses and gives. None of it needs a cluster."""

import pickle
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dask_cases import CASES, assert_same_fit, both, cut, panel, sample_fit, with_gaps
from expected_warnings import misspecified, weakly_separated
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from mixreg import (
    FitError,
    IdentificationWarning,
    InputError,
    MixregWarning,
    MixtureResults,
    UnsupportedModelError,
    compare,
    em,
)
from mixreg.distributed.store import Store


@pytest.fixture(scope="module", autouse=True)
def in_this_thread():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.fixture(scope="module")
def rows():
    return with_gaps(panel())


@pytest.fixture(scope="module")
def fits(in_this_thread, rows):
    return both("ols", cut(rows), rows)


def test_a_fit_without_groups_equals_that_of_pandas(fits):
    assert_same_fit(*fits)


@pytest.mark.parametrize("name", ["choice_sets", "wls", "glm_copies"])
@misspecified
@weakly_separated
def test_weights_and_other_errors_equal_those_of_pandas(name, rows):
    assert_same_fit(*both(name, cut(rows, [0.3]), rows))


def test_a_penalised_fit_equals_that_of_pandas(rows):
    found, expected = both("penalty", cut(rows), rows)
    assert_same_fit(found, expected)
    assert found.objective == pytest.approx(expected.objective, abs=1e-6)
    assert found.objective < found.llf - 0.1


def test_one_class_equals_statsmodels(rows):
    expected = smf.ols("y ~ x + g", rows).fit()
    found = em(smf.ols("y ~ x + g", panel().head(100)), latent=1).update(cut(rows))
    assert_allclose(found.llf, expected.llf, rtol=1e-10)
    assert_allclose(found.coef[1], expected.params[found.coef.index], rtol=1e-8)


@pytest.mark.parametrize("name", ["mnlogit", "choice_sets", "glm_copies"])
@misspecified
@weakly_separated
def test_output_for_rows_and_units_equals_that_of_pandas(name, rows):
    frame = dd.from_pandas(rows, npartitions=2)
    found, expected = both(name, frame, rows, max_iter=0)
    assert found.posterior.divisions == frame.divisions
    assert_frame_equal(found.posterior.compute(), expected.posterior)
    units = found.unit_posterior.compute().sort_index()
    assert_frame_equal(units, expected.unit_posterior.sort_index())
    assert_frame_equal(found.unit_coef.compute().sort_index(), expected.unit_coef.sort_index())
    if name == "choice_sets":
        with pytest.warns(IdentificationWarning, match="not clearly below zero"):
            lazy, local = (fit.unit_wtp("x") for fit in (found, expected))
        assert_frame_equal(lazy.compute().sort_index(), local.sort_index())
    given = {key: value for key, value in CASES[name][2].items() if key != "freq_weights"}
    means = found.predict(frame, which="components", **given).compute()
    assert_frame_equal(means, expected.predict(rows, which="components", **given))


def test_what_needs_no_rows_equals_that_of_pandas(fits, rows):
    found, expected = fits
    assert_frame_equal(found.table(), expected.table())
    tables = (compare(one.relabel(names=["A", "B"])).to_frame() for one in (found, expected))
    assert_frame_equal(*tables)
    assert_frame_equal(found.classification, expected.classification)
    assert_series_equal(found.predict(rows), expected.predict(rows))
    swapped = found.relabel([2, 1]).labels.compute()
    assert_series_equal(swapped, 3 - expected.labels)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.bootstrap(n_boot=2),
        lambda fit: fit.margins(),
        lambda fit: fit.profile(["w"]),
        lambda fit: fit.models[1],
        lambda fit: fit.simulate(),
        lambda fit: fit.loglike(),
        lambda fit: fit.get_prediction(),
        lambda fit: fit.plot(),
        lambda fit: fit.plot("trajectories"),
        lambda fit: fit.frequencies(),
    ],
)
def test_what_needs_the_rows_says_so(fits, use):
    with pytest.raises(InputError, match="fit on Dask does not hold them"):
        use(fits[0])


def test_the_estimates_can_be_put_on_a_sample(fits):
    found, sample = fits[0], panel().head(500)
    local = found.update(newdata=sample, start=found, max_iter=0)
    assert_series_equal(local.params, found.params)
    assert local.nobs == 500
    assert_series_equal(local.predict(), found.predict(sample))
    with pytest.raises(InputError, match=r"without rows.*differs from this one in 'c1.g\[T.c\]'"):
        found.update(sample[sample.g != "c"], start=found, max_iter=0)


def test_update_uses_the_same_frame_and_columns(rows):
    found, expected = both("wls", cut(rows), rows, max_iter=0)
    assert_same_fit(*(fit.update(latent=1, n_starts=1, max_iter=50) for fit in (found, expected)))


def test_a_pickled_fit_leaves_dask_behind_and_can_return(fits, rows):
    copy = pickle.loads(pickle.dumps(fits[0]))
    assert type(copy) is MixtureResults
    assert_same_fit(copy.update(cut(rows), start=sample_fit("ols")), fits[1])


def test_columns_of_other_types_give_the_same_fit(rows):
    fit = sample_fit("ols_clusters")
    frame = cut(rows).astype({"g": "category", "name": "category", "z": "Float64"})
    frame["y"] = frame.y.map(lambda y: None if np.isnan(y) else Decimal(y), meta=("y", object))
    assert_same_fit(fit.update(frame, start=fit), fit.update(rows, start=fit))


def test_formulas_keep_the_samples_state_under_either_engine(engine, rows):
    sample = panel().head(400)
    fit = em(smf.ols("y ~ center(x) + C(g)", sample), n_starts=2)
    fit = pickle.loads(pickle.dumps(fit))
    found = fit.update(cut(rows), start=fit, max_iter=0)
    assert_allclose(found.llf, fit.loglike(rows).sum(), rtol=1e-12)


def test_a_categorical_type_allows_for_levels_that_the_sample_lacks(engine, rows):
    sample = panel().query("g != 'c'").astype({"g": pd.CategoricalDtype(["a", "b", "c"])})
    with pytest.warns(MixregWarning, match="leaves out 1 column"):
        fit = em(smf.ols("y ~ x + g", sample.head(400)), n_starts=2)
    expected = em(smf.ols("y ~ x + g", rows), n_starts=2)
    assert_allclose(fit.update(cut(rows)).coef, expected.coef, atol=1e-6)


def test_findings_come_from_all_rows(rows):
    noise = np.random.default_rng(0).normal(size=len(rows))
    rows = rows.assign(y=rows.x + noise, g=rows.g.replace("c", "a"))
    fit = sample_fit("ols_clusters").update(concomitant=None)
    start = fit.params.drop("common.g[T.c]")
    with pytest.warns(MixregWarning):
        found = fit.update(cut(rows), start=start)
    with pytest.warns(MixregWarning):
        expected = fit.update(rows, start=start)
    assert {"aliased_columns", "too_many_classes"} <= {one.kind for one in found.diagnostics}
    assert found.diagnostics == expected.diagnostics


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("poisson", {}, "fitted with offset. Pass offset="),
        ("poisson", {"offset": "log_v"}, "lacks the column 'log_v'"),
        ("poisson", {"offset": np.zeros(3600)}, "offset must be the name of a column"),
        ("choice_sets", {}, "fitted with groups"),
        ("ols", {"exposure": "w"}, "the fitted model has none"),
        ("ols", {"cluster_by": np.arange(3600)}, "cluster_by must be the name of a column"),
        ("ols", {"concomitant": "~ w"}, "Fit the sample with it first"),
        ("ols", {"algo": "cem"}, "not available with a Dask frame"),
        ("ols", {"known_labels": "mode"}, "known_labels is not available"),
        ("ols", {"start": np.ones(3600)}, "Labels and posteriors cannot be matched"),
        ("ols", {"missing": "raise"}, "'z' in concomitant is missing"),
        ("ols", {"cluster_by": "town"}, "'z' varies within"),
        ("ols", {"cluster_by": "id", "cov_groups": "g"}, "lie in several groups of cov_groups"),
        ("choice_sets", {"groups": "set", "cluster_by": "mode"}, "several groups of cluster_by"),
    ],
)
def test_wrong_arguments_are_named(name, changes, message, rows):
    with pytest.raises(InputError, match=message):
        sample_fit(name).update(cut(rows), **changes)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("ols", lambda frame: frame.y, "must be a Dask DataFrame"),
        ("ols", lambda frame: frame[frame.x > 9], "no complete rows"),
        ("ols", lambda frame: frame.assign(x=np.inf), "infinite"),
        ("mnlogit", lambda frame: frame.assign(mode=7), "7"),
        ("mnlogit", lambda frame: frame.set_index("id"), "It is the index"),
    ],
)
def test_wrong_frames_are_named(name, change, message, rows):
    with pytest.raises(InputError, match=message):
        sample_fit(name).update(change(cut(rows)))


def test_a_term_that_would_differ_by_partition_is_refused(rows):
    fit = em(smf.ols("y ~ I(x - x.mean())", panel().head(300)), n_starts=1)
    with pytest.raises(InputError, match="depends on the other rows"):
        fit.update(cut(rows))


def test_other_models_are_refused(rows):
    models = [smf.ols(formula, panel().head(300)) for formula in ("y ~ x", "y ~ x + g")]
    with pytest.raises(UnsupportedModelError, match="A list of models cannot"):
        em(models, n_starts=2).update(cut(rows))


def test_partitions_that_come_back_changed_stop_the_fit(rows, monkeypatch):
    total = Store.total

    def total_of_fewer(store, *arguments):
        store.partitions = store.partitions.filter(lambda one: one.number != 2)
        return total(store, *arguments)

    monkeypatch.setattr(Store, "total", total_of_fewer)
    with pytest.raises(FitError, match="files that do not change"):
        sample_fit("ols").update(cut(rows))


def test_predictions_for_a_frame_check_their_arguments_at_once(fits, rows):
    with pytest.raises(InputError, match="lack the column 'x'"):
        fits[0].predict(cut(rows).drop(columns="x"))
    with pytest.raises(InputError, match="the fitted model has none"):
        fits[0].predict(cut(rows), offset="log_w")
    assert isinstance(fits[0].predict(cut(rows).drop(columns="y")).compute(), pd.Series)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
@pytest.mark.parametrize(("fixed", "warned"), [("c1", [(2,)]), ("c2", [])])
def test_a_level_is_rare_only_in_a_class_that_estimates_it(fixed, warned):
    rng, second = np.random.default_rng(0), np.arange(200) < 80
    df = pd.DataFrame({"y": 10 * second + rng.normal(size=200), "g": 0})
    df.loc[79:89, "g"] = 1  # one row of the second class, and ten of the first
    fit = em(smf.ols("y ~ g", df), constraints=f"{fixed}.g = 0", start=1 + second)
    for one in (fit, fit.update(dd.from_pandas(df, npartitions=2), start=fit)):
        assert [d.classes for d in one.diagnostics if d.kind == "rare_level"] == warned
