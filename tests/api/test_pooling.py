"""`pool`, against R's mice (reference/mice.R) and Rubin's formulas."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from two_lines import fit_lines, two_lines

from mixreg import InputError, LocalOptimumWarning, MultivariateNormal, em, load, pool
from mixreg.inference.imputation import combine

FOLDER = Path(__file__).parents[1] / "reference"
IMPUTED = [one for _, one in pd.read_csv(FOLDER / "mice_imputations.csv").groupby("imputation")]
MICE = pd.read_csv(FOLDER / "mice.csv").groupby(["model", "figure"]).value.agg(list)
COLUMNS = ["estimate", "std_err", "df", "fmi", "p_value", "lower", "upper"]


@cache
def counts():
    return [em(smf.poisson("count ~ x + z", one), 1, abs_tol=1e-12) for one in IMPUTED]


@cache
def versions():
    """Data sets that differ in the response and the concomitant of a fifth of the rows."""
    frame = two_lines(200)
    return [pd.concat([frame[:160], two_lines(200, seed=seed)[160:]]) for seed in range(1, 5)]


@cache
def lines():
    """Class 1 is the rising line in each."""
    fits = [fit_lines(one, n_starts=2) for one in versions()]
    return [fit.relabel((-fit.coef.loc["x"]).argsort() + 1) for fit in fits]


def test_one_class_agrees_with_mice():
    pooled, expected = pool(counts()), np.transpose(MICE["poisson"][COLUMNS].tolist())
    assert_allclose(pooled.table()[COLUMNS].iloc[:3], expected, rtol=1e-6)
    members = [pooled.params, pooled.bse, pooled.df, pooled.fmi, pooled.pvalues, pooled.conf_int()]
    assert_allclose(np.column_stack(members), expected, rtol=1e-6)
    tests = pooled.t_test(np.eye(3)).summary_frame().drop(columns="t")
    assert_allclose(tests, expected[:, [0, 1, 4, 5, 6]], rtol=1e-6)
    ratios = pooled.table(exp=True)[["estimate", "lower", "upper"]].iloc[:3]
    assert_allclose(ratios, np.exp(expected[:, [0, 5, 6]]), rtol=1e-6)


def test_a_linear_regression_agrees_but_for_the_divisor_of_its_variance():
    pooled = pool(em(smf.ols("y ~ x + z", one), 1) for one in IMPUTED)
    values, errors = (np.array([getattr(f, a)[:3] for f in pooled.fits]) for a in ("params", "bse"))
    estimate, variance, df, fmi = combine(values, errors**2 * 60 / 57, pooled.df_complete)
    assert_allclose([estimate, variance**0.5, df, fmi], MICE["linear"][COLUMNS[:4]].tolist(), 1e-6)


@pytest.mark.parametrize(("figure", "df_complete"), [("d1", None), ("d1_large", np.inf)])
def test_the_joint_test_is_d1(figure, df_complete):
    # The third constraint follows from the others.
    test = pool(counts(), df_complete=df_complete).wald_test("c1.x = 0, c1.z = 0, c1.x = c1.z")
    found = [test.fvalue, test.df_num, test.df_denom, test.pvalue]
    assert_allclose(found, MICE["poisson"][figure], rtol=1e-6)


def test_with_few_imputations_the_joint_test_of_one_constraint_is_its_t_test():
    pooled = pool(lines())
    constraint = "c1.x + c2.x = 0.45"
    assert_allclose(pooled.wald_test(constraint).pvalue, pooled.t_test(constraint).pvalue)


def test_classes_are_aligned_and_then_pooled_with_their_shares():
    fits = lines()
    pooled = pool([fit.relabel([2, 1]) if j % 2 else fit for j, fit in enumerate(fits)])
    values = np.array([fit.params for fit in fits])
    within = np.mean([fit.cov_params() for fit in fits], axis=0)
    assert_allclose(pooled.params, values.mean(axis=0))
    assert_allclose(pooled.cov_params(), within + 1.25 * np.cov(values.T), atol=1e-12)
    assert_allclose(pooled.bse**2, np.diag(pooled.cov_params()))
    assert (pooled.df_complete, pooled.doubtful) == (200 - 6, ())

    shares = pd.DataFrame([fit.table().loc["share2"] for fit in fits])
    row, mean = pooled.table(0.1).loc["share2"], shares.estimate.mean()
    error = np.sqrt((shares.std_err**2).mean() + 1.25 * shares.estimate.var())
    assert_allclose([pooled.priors[2], row.std_err], [mean, error], 1e-6)
    margin = stats.t.ppf(0.95, row.df) * error / (mean * (1 - mean))
    assert_allclose(row.upper, stats.logistic.cdf(stats.logistic.ppf(mean) + margin), 1e-6)
    scale = pooled.table().loc["c1.scale"]
    assert_allclose(scale.lower * scale.upper, scale.estimate**2)
    assert np.isnan([scale.p_value, row.p_value]).all()


def test_equal_fits_lose_no_information():
    fit = lines()[0]
    pooled = pool([fit] * 6, df_complete=np.inf)
    assert_allclose(pooled.conf_int(), fit.conf_int(), 1e-6)
    assert_allclose(pooled.fmi, 0, atol=1e-12)
    both = "c1.x = 1, c2.x = -0.5"
    assert_allclose(pooled.wald_test(both).pvalue, fit.wald_test(both).pvalue, 1e-5)


def test_groups_and_survey_designs_set_the_complete_degrees_of_freedom():
    def pooled(**design):
        return pool(fit.update(start=fit, **design) for fit in lines()[:2])

    town = np.arange(200) % 40
    assert pooled(cov_groups=town).df_complete == 39
    survey = pooled(cov_groups=town, cov_strata=town % 10)
    assert survey.df_complete == 30
    assert (survey.df < 30).all()


def test_a_fixed_value_stays_fixed_and_has_no_test():
    constraints = "c2.x = -0.45, c1.scale = c2.scale"
    fits = [fit.update(constraints=constraints, start=fit) for fit in lines()[:3]]
    pooled = pool([fits[0], fits[1].relabel([2, 1]), fits[2]])
    row = pooled.table().loc["c2.x"]
    assert row[["estimate", "lower", "upper"]].tolist() == [-0.45] * 3
    assert row[["z", "p_value", "df", "fmi"]].isna().all()
    assert (row.std_err, row.fixed, pooled.df_complete) == (0, True, 200 - 5)
    assert not pooled.cov_params()["c2.x"].any()
    tests = pooled.t_test("c2.x = 0, c1.scale = c2.scale, c1.x = 1")
    assert np.isnan(tests.pvalue).tolist() == [True, True, False]
    assert "fixed" in str(pooled)
    with pytest.raises(InputError, match="singular"):
        pooled.wald_test("c2.x = 0, c1.x = 1")
    for other in (
        "c2.x = -0.5, c1.scale = c2.scale",
        "c2.x = -0.45, c1.scale = 2 * c2.scale",
        None,
    ):
        with pytest.raises(InputError, match="differ in their constraints"):
            pool([fits[0], fits[1].update(constraints=other, start=fits[1])])


def test_classes_that_the_constraints_treat_alike_are_aligned():
    def fitted(sizes):
        y = np.repeat([0.0, 10, 20], sizes) + np.random.default_rng(0).normal(size=100)
        start = np.repeat([1, 2, 3], sizes)
        return em(
            smf.ols("y ~ 1", pd.DataFrame({"y": y})), 3, constraints="c1.Intercept = 0", start=start
        )

    fits = [fitted([30, 37, 33]), fitted([30, 33, 37])]
    assert fits[1].params["c2.Intercept"] > 15
    assert_allclose(pool(fits).params[["c2.Intercept", "c3.Intercept"]], [10, 20], atol=0.5)


def test_different_optima_draw_a_warning():
    """Of three groups, one fit of two classes joins the lower pair and the other the upper pair."""
    group = np.arange(150) % 3
    y = 6.0 * group + np.random.default_rng(0).normal(size=150)
    fits = [em(sm.OLS(y, np.ones(150)), start=1 + (group > cut)) for cut in (0, 0, 1)]
    with pytest.warns(LocalOptimumWarning, match="positions 2 do not clearly correspond"):
        pooled = pool(fits)
    assert pooled.doubtful == (2,)
    assert "do not clearly" in " ".join(str(pooled).split())


def test_listed_classes_are_not_moved_and_warn_if_they_have_changed_places():
    frame, labels = versions()[0], lines()[0].labels
    models = [smf.ols("y ~ x", frame), smf.ols("y ~ x", frame)]
    fits = [em(models, start=start) for start in (labels, labels, 3 - labels)]
    assert pool(fits[:2]).doubtful == ()
    with pytest.warns(LocalOptimumWarning):
        assert pool(fits).fits[2].params.equals(fits[2].params)


def test_principal_axes_must_point_alike():
    def fitted(angle):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        points = np.random.default_rng(0).normal(size=(200, 2)) * [3, 1] @ turn
        return em(MultivariateNormal(pd.DataFrame(points, columns=["a", "b"]), "VEV"), 1)

    assert pool([fitted(0.2), fitted(0.3)]).bse.notna().all()
    with pytest.raises(InputError, match="principal axes"):
        pool([fitted(1.4), fitted(1.7)])


def test_fits_without_rows_pool_and_the_result_pickles(tmp_path):
    for j, fit in enumerate(lines()):
        (fit.relabel([2, 1]) if j else fit).save(tmp_path / str(j), data=False)
    pooled = pool(load(tmp_path / str(j)) for j in range(4))
    assert_allclose(pooled.params, np.mean([fit.params for fit in lines()], axis=0))
    assert str(pickle.loads(pickle.dumps(pooled))) == str(pooled)
    assert max(map(len, str(pooled).splitlines())) <= 80


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"latent": 1, "concomitant": None}, "number of classes: 2 and 1"),
        ({"concomitant": None}, "only one has 'member2.z'"),
        ({"common": "scale"}, "params"),
        ({"cov_type": "robust"}, "cov_type"),
        ({"formula": "I(-y) ~ x"}, "response"),
        ({"cluster_by": "id"}, "unit"),
    ],
)
def test_fits_of_different_models_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pool([lines()[0], fit_lines(versions()[1], n_starts=1, **changes)])


def test_faulty_arguments_are_refused():
    fit = lines()[0]
    for fits, message in [(fit, "several"), ([fit], "at least two"), ([fit, 1], r"fits\[1\]")]:
        with pytest.raises(InputError, match=message):
            pool(fits)
    with pytest.raises(InputError, match="df_complete"):
        pool([fit, fit], df_complete=0)
