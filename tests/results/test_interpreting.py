"""Profiles, the classification table, units' coefficients and relabelling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose

from mixreg import DataWarning, InputError, MixregWarning, PointMass, UnsupportedModelError, em


def overlapping(n, seed, gap=2.0):
    """Classes that are often confused, with outside variables that depend on the class alone."""
    rng = np.random.default_rng(seed)
    x, second = rng.uniform(0, 2, n), rng.random(n) < 0.35
    return pd.DataFrame(
        {
            "x": x,
            "y": np.where(second, gap + 0.5 * x, 0) + rng.normal(size=n),
            "age": 40 + 10 * second + 5 * rng.normal(size=n),
            "noise": rng.normal(size=n),
            "job": np.where(rng.random(n) < 0.2 + 0.5 * second, "b", rng.choice(["a", "c"], n)),
        }
    )


def mixture(frame, **options):
    return em(smf.ols("y ~ x", frame), common=["scale"], **{"n_starts": 1} | options)


@pytest.fixture(scope="module")
def frame():
    return overlapping(6000, 0)


@pytest.fixture(scope="module")
def fit(frame):
    return mixture(frame)


def test_bch_recovers_the_means_that_posterior_weights_pull_together(fit):
    truth = {"age": [40, 50], "job = b": [0.2, 0.7]}
    corrected, weighted = (fit.profile(["age", "job"], m).table for m in ("bch", "posterior"))
    for name, means in truth.items():
        assert (abs(corrected.estimate[name] - means) < 2.5 * corrected.std_err[name]).all()
        assert (abs(weighted.estimate[name] - means) > 5 * weighted.std_err[name]).all()
    tests = fit.profile(["age", "job", "noise"]).tests
    assert tests.df.tolist() == [1, 2, 1]
    assert (tests.p_value < 0.01).tolist() == [True, True, False]


def test_the_means_are_those_of_the_textbook_weights(fit, frame):
    assigned = pd.get_dummies(fit.labels).to_numpy(float)
    confusion = (fit.posterior.T @ assigned).div(fit.posterior.sum(), axis=0)
    by_method = {"bch": assigned @ np.linalg.inv(confusion), "posterior": fit.posterior.to_numpy()}
    for method, weights in by_method.items():
        means = fit.profile("age", method).means.loc["age"]
        assert_allclose(means, frame.age @ weights / weights.sum(axis=0))


@pytest.mark.parametrize("method", ["bch", "posterior"])
def test_errors_include_the_uncertainty_of_the_fit(method):
    """Refit with less weight on each group. BCH keeps its assignments, as mere instruments."""
    rows = overlapping(600, 1).assign(group=np.arange(600) % 16)
    fit = mixture(rows, cov_groups="group", abs_tol=1e-8)
    assigned, draws = pd.get_dummies(fit.labels).astype(float), []
    for group in range(16):
        copies = np.where(rows.group == group, 0.99, 1.0)
        p = mixture(rows, start=fit, freq_weights=copies, abs_tol=1e-11).posterior
        a = (assigned if method == "bch" else p).mul(copies, axis=0)
        draws.append(
            np.linalg.solve(a.T @ p if method == "bch" else np.diag(a.sum()), rows.age @ a)
        )
    table = fit.profile("age", method).table
    errors = np.sqrt(((draws - table.estimate.to_numpy()) ** 2).sum(axis=0)) / 0.01
    assert_allclose(table.std_err, errors, rtol=0.02)


def test_weights_equal_repeated_units_and_gaps_are_left_out():
    rows = overlapping(400, 2, gap=3).assign(copies=np.arange(400) % 3 + 1)
    rows.loc[::7, ["age", "job"]] = None
    weighted = mixture(rows, freq_weights="copies", abs_tol=1e-9)
    repeated = mixture(rows.loc[rows.index.repeat(rows.copies)].reset_index(), abs_tol=1e-9)
    ours, theirs = (one.profile(["age", "job"]) for one in (weighted, repeated))
    assert_allclose(ours.table, theirs.table, rtol=1e-4)
    assert_allclose(ours.tests, theirs.tests, rtol=1e-3, atol=1e-12)
    assert ours.tests.n_units["age"] == rows.copies[rows.age.notna()].sum()
    assert_allclose(weighted.classification, repeated.classification, rtol=1e-4)


def test_values_can_come_for_rows_or_for_units():
    people = overlapping(100, 3, gap=4).rename_axis("id")
    rows = pd.concat([people, people.assign(y=people.y + 0.3)]).sample(frac=1, random_state=0)
    rows = rows.reset_index()
    fit = mixture(rows, cluster_by="id")
    expected = fit.profile("age").table
    for given in (rows.age[::-1], rows[["age"]], rows.age.to_numpy(), people.age):
        assert_allclose(fit.profile(given).table, expected)
    with pytest.raises(InputError, match="varies within"):
        fit.profile("y", "posterior")


def test_profiles_refuse_or_warn(fit, frame):
    with pytest.warns(DataWarning, match="itself uses 'x', 'y'"):
        fit.profile(["x", "y"])
    for columns, words in [("agee", "Did you mean"), (0 * frame.age, "fewer than two")]:
        with pytest.raises(InputError, match=words):
            fit.profile(columns)
    with pytest.raises(InputError, match="most probable"):
        fit.profile(frame.age.where(fit.labels == 1))


@weakly_separated
def test_classification_and_unit_coefficients_average_the_posterior(fit, frame):
    assert_allclose(fit.classification, fit.posterior.groupby(fit.labels).mean())
    pd.testing.assert_frame_equal(fit.unit_coef, fit.posterior @ fit.coef.T)
    listed = em([smf.ols("y ~ 1", frame[:500]), smf.ols("y ~ x", frame[:500])], n_starts=1)
    assert_allclose(listed.unit_coef.x, listed.posterior[2] * listed.coef.loc["x", 2])


@pytest.fixture(scope="module")
def three():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 400))
    k = (np.outer(z, [0, 1, -1]) + rng.gumbel(size=(400, 3))).argmax(axis=1)
    y = 5 * k + x * (k - 1) + rng.normal(size=400)
    return pd.DataFrame({"x": x, "z": z, "w": rng.normal(size=400), "k": k, "y": y})


def test_relabelling_equals_a_fit_with_the_classes_in_that_order(three):
    model, options = smf.ols("y ~ x + w", three), {"concomitant": "~ z", "common": ["w"]}
    fit = em(model, cov_type="robust", abs_tol=1e-10, **options, latent=3, n_starts=3)
    before, moved = fit.params, fit.relabel([3, 1, 2])
    # One label that is certain anyway fixes the order of a second fit.
    labels = moved.labels.where(three.index == moved.posterior[1].idxmax())
    other = fit.update(known_labels=labels, start=moved.posterior)
    assert_allclose(moved.coef, fit.coef[[3, 1, 2]])
    assert_allclose(moved.params, other.params, atol=1e-5)
    assert_allclose(moved.cov_params(), other.cov_params(), atol=1e-6)
    assert_allclose(moved.table().std_err, other.table().std_err, rtol=1e-4)
    assert_allclose(moved.predict(three), fit.predict(three))
    assert_allclose(moved.relabel([2, 3, 1]).cov_params(), fit.cov_params(), atol=1e-14)
    assert moved.llf == fit.llf
    assert fit.params.equals(before)


def test_relabelling_renumbers_the_diagnostics(three):
    rows = three.assign(ruled=1 * (three.k == 2), y=three.y + 20 * three.k)
    rows["class 1"] = rows.w * (rows.k != 0)
    model = smf.ols("y ~ x + Q('class 1')", rows)
    with pytest.warns(MixregWarning):
        fit = em(model, 3, concomitant="~ ruled", start=rows.k + 1)
    old = fit.labels[rows.k == 0].iloc[0]
    for order in ([2, 3, 1], [3, 1, 2], [1, 3, 2]):
        moved, new = fit.relabel(order), order.index(old) + 1
        found = {finding.kind: finding for finding in moved.diagnostics}
        assert found["not_estimable"].classes == (new,)
        assert found["not_estimable"].message.startswith(
            f"""Class {new} has no rows that determine "c{new}.Q('class 1')","""
        )
        named = {name for finding in found.values() for name in finding.params}
        assert named == set(moved.bse.index[moved.bse.isna()])
        assert all(
            name in str(found["membership_separation"]) for name in named if "member" in name
        )


@pytest.mark.parametrize("order", [[0, 1], [1, 1], [1], [2.0, 1.0], "21", {1: 2, 2: 1}])
def test_an_order_must_list_each_class_once(fit, order):
    with pytest.raises(InputError, match="each class from 1 to 2 once"):
        fit.relabel(order)


def test_classes_with_a_meaning_of_their_own_are_not_moved_or_averaged(three):
    rows = three.assign(n=np.random.default_rng(0).poisson(3 * three.k))
    listed = em([PointMass(0), smf.poisson("n ~ x", rows)], n_starts=1)
    known = em(smf.ols("y ~ x", rows), 3, known_labels=(rows.k + 1).where(rows.x > 0), n_starts=1)
    with pytest.raises(InputError, match="Reorder the list"):
        listed.relabel([2, 1])
    with pytest.raises(InputError, match="Recode the labels"):
        known.relabel([2, 1, 3])
    with pytest.raises(UnsupportedModelError, match="different kinds of model"):
        _ = listed.unit_coef
