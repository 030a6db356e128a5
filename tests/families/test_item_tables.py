"""LatentClass with dependent items and with groups, against the plain models that they equal."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import IdentificationWarning, InputError, LatentClass, em, lr_test


@cache
def survey():
    rng = np.random.default_rng(0)
    second, region = rng.random(1200) < 0.35, rng.choice(["north", "south"], 1200)
    chances = np.where(second[:, None], 0.22, 0.8) * np.ones(5)
    chances[:, 4] -= 0.15 * (region == "south")
    rows = pd.DataFrame(1 * (rng.random((1200, 5)) < chances), columns=list("abcde"))
    rows["b"] = rows.b.mask(rng.random(1200) < 0.3, rows.a)
    return rows, pd.Series(region, name="region"), 1 + second


def fit_of(items, **options):
    return em(items, **{"start": survey()[2]} | options)


def test_a_joint_table_is_one_item_of_all_combinations():
    rows = survey()[0]
    joint = fit_of(LatentClass(rows, dependent=[("a", "b")]))
    pasted = rows.a.astype(str) + ":" + rows.b.astype(str)
    merged = fit_of(LatentClass(pd.concat([pasted.rename("a:b"), rows[list("cde")]], axis=1)))
    pd.testing.assert_frame_equal(joint.table(), merged.table(), atol=1e-6)
    pd.testing.assert_frame_equal(joint.bivariate_residuals(), merged.bivariate_residuals())
    assert list(joint.simulate().columns) == [*"abcde", "class"]

    plain = fit_of(LatentClass(rows))
    test = lr_test(plain, joint)
    assert test.df == 2
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (merged.llf - plain.llf), 2))


def test_groups_with_their_own_shares_are_separate_analyses():
    rows, region, truth = survey()
    free = fit_of(LatentClass(rows.assign(region=region), by="region"), concomitant="~ region")
    own = {g: em(LatentClass(rows[region == g]), start=truth[region == g]) for g in set(region)}
    assert free.llf == pytest.approx(sum(fit.llf for fit in own.values()), abs=1e-5)
    assert free.bse["c2.e[south].1"] == pytest.approx(own["south"].bse["c2.e.1"], 1e-3)
    assert len(free.bivariate_residuals()) == 2 * 10
    assert free.resid[("a[north]", 1)].isna().equals(region == "south")
    assert np.isfinite(free.margins(which="shares")["estimate"]).all()


def test_invariance_is_tested_by_chi_squared_or_by_draws():
    rows, region, _ = survey()
    equal = em(LatentClass(rows), n_starts=1)
    partial = em(LatentClass(rows, by={"e": region}), n_starts=1)
    assert lr_test(equal, partial).df == 2
    drawn = lr_test(equal, partial, n_boot=6)
    assert drawn.statistic > stats.chi2.isf(1e-4, 2) > drawn.draws.max()
    assert drawn.draws.mean() > 0.3


def test_common_and_constraints_take_the_tables_by_name():
    rows, region, _ = survey()
    model = LatentClass(rows, by={"e": region})
    tied = fit_of(model, common=["e"])
    assert tied.params["common.e[south].1"] == pytest.approx(rows.e[region == "south"].mean())
    equal = fit_of(model, constraints=[f"c{k}.e[north].1 = c{k}.e[south].1" for k in (1, 2)])
    assert equal.llf == pytest.approx(fit_of(LatentClass(rows)).llf, abs=1e-5)


def test_a_group_outside_the_sample_has_no_table():
    rows, region, _ = survey()
    region = region.mask(rows.index < 50, "east")
    fit = fit_of(LatentClass(rows, by=region), freq_weights=1 * (region != "east"), start=None)
    assert fit.n_params == 2 * 2 * 5 + 1
    with pytest.raises(InputError, match="grouping 'region' holds 'east'"):
        fit.predict(rows.assign(region=region), "posterior")


def test_joint_tables_can_leave_too_little_to_identify_classes():
    with pytest.warns(IdentificationWarning):
        fit = fit_of(LatentClass(survey()[0][list("abcd")], dependent=[("a", "b"), ("c", "d")]))
    assert "too_many_parameters" in [finding.kind for finding in fit.diagnostics]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dependent": ("a", "b")}, "list of tuples"),
        ({"dependent": [("a", "z")]}, "'z', which is not an item"),
        ({"dependent": [("a", "b"), ("b", "c")]}, "only one joint table"),
        ({"dependent": [("a", "b")], "by": {"a": "e"}}, "the same grouping"),
        ({"by": "sex"}, "not in items"),
        ({"by": ["a", "b"]}, "one grouping, or a dict"),
        ({"by": {"e": "e"}}, "not an item"),
        ({"by": np.linspace(0, 1, 1200)}, "a few groups"),
        ({"by": np.tile([1, 2, np.nan], 400)}, "missing in 400 rows"),
        ({"by": pd.Series(np.tile([1, 2], 600), name="a")}, "a name of its own"),
    ],
)
def test_bad_sets_and_groupings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        LatentClass(survey()[0], **options)


def test_a_table_without_answers_is_refused():
    rows, region, _ = survey()
    with pytest.raises(InputError, match=r"whole answer to 'a\[south\]'"):
        em(LatentClass(rows.assign(a=rows.a.mask(region == "south")), by=region))


def test_a_first_level_has_the_error_that_it_would_have_as_a_later_one():
    rows = survey()[0].assign(c=lambda rows: rows.c + rows.d).drop(columns="d")
    flipped = rows.apply(lambda item: pd.Categorical(item, sorted(set(item), reverse=True)))
    fit, other = (fit_of(LatentClass(one), common=["e"]) for one in (rows, flipped))
    table, names = fit.table(first_levels=True), ["c1.a.0", "c2.c.0", "common.e.0"]
    pd.testing.assert_frame_equal(table.loc[names], other.table().loc[names], atol=1e-5)
    pd.testing.assert_frame_equal(table.loc[fit.table().index], fit.table())
    assert list(table.index[4:7]) == ["c1.c.0", "c1.c.1", "c1.c.2"]
    with pytest.raises(InputError, match="no profile interval"):
        em(LatentClass(rows[["c"]]), 1).table(intervals="profile", first_levels=True)
    one = em(LatentClass(rows[["a"]]), 1).table(intervals="profile", first_levels=True)
    ends = one.loc["c1.a.0", ["lower", "upper"]].to_numpy(float)
    logs = stats.binom.logpmf((rows.a == 0).sum(), 1200, [(rows.a == 0).mean(), *ends])
    assert_allclose(2 * (logs[0] - logs[1:]), stats.chi2.isf(0.05, 1), 1e-2)
