"""Design-based errors, against R's survey package (reference/survey.R) and the textbook."""

from functools import cache
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from two_lines import fit_lines, jacobian, two_lines, unit_joints

from mixreg import DataWarning, InputError, LatentClass, em, load, lr_test, select

FOLDER = Path(__file__).parents[1] / "reference"
SAMPLE = pd.read_csv(FOLDER / "survey_sample.csv")
R = pd.read_csv(FOLDER / "survey.csv").groupby(["design", "figure"]).value.agg(list)
STRATIFIED = {"sample_weights": "w", "cov_strata": "stratum", "cov_groups": "psu"}
DESIGNS = {
    "stratified": STRATIFIED,
    "fpc": STRATIFIED | {"cov_fpc": "psus"},
    "clusters": {"sample_weights": "w", "cov_groups": ["stratum", "psu"], "cov_type": "survey"},
    "elements": {"sample_weights": "w", "cov_strata": "stratum", "cov_fpc": "people"},
    "weights": {"sample_weights": "w", "cov_type": "survey"},
    "subpopulation": STRATIFIED | {"sample_weights": SAMPLE.w * SAMPLE.inside},
}
every_design = pytest.mark.parametrize("name", DESIGNS)


def one_class(rows=SAMPLE, **design):
    return em(smf.poisson("count ~ x + z", rows), 1, abs_tol=1e-12, **design)


@cache
def counts(name):
    return one_class(**DESIGNS[name])


@cache
def panel():
    """People with three rows, in 8 strata of 5 primary units."""
    frame = two_lines(200, rows=3).drop(columns="w")
    frame = frame.assign(stratum=frame.id % 8, psu=frame.id // 40, w=1 + frame.id % 3)
    frame["psus"] = 6 + frame.stratum
    return frame, fit_lines(frame, cluster_by="id", n_starts=1, cov_fpc="psus", **STRATIFIED)


@every_design
def test_errors_tests_and_intervals_are_those_of_svyglm(name):
    fit, theirs = counts(name), R[name]
    assert (fit.cov_type, [fit.df_design]) == ("survey", theirs["df"])
    expected = np.transpose([theirs[figure] for figure in ("coef", "se", "p", "lower", "upper")])
    found = [
        np.column_stack([fit.params, fit.bse, fit.pvalues, fit.conf_int()]),
        fit.table()[["estimate", "std_err", "p_value", "lower", "upper"]].iloc[:3],
        fit.t_test(np.eye(3)).summary_frame().drop(columns="t"),
    ]
    assert_allclose(found, [expected] * 3, rtol=1e-5)
    linear = em(smf.ols("y ~ x + z", SAMPLE), 1, **DESIGNS[name])
    assert_allclose(linear.bse.iloc[:3], theirs["linear_se"], rtol=1e-6)


@every_design
def test_joint_tests_are_adjusted_f_tests(name):
    fit, ([df], [chi2]) = counts(name), R[name][["df", "chi2"]]
    test, expected = fit.wald_test("c1.x = 0, c1.z = 0"), chi2 * (df - 1) / (2 * df)
    assert (test.df_num, test.df_denom) == (2, df - 1)
    assert_allclose([test.fvalue, test.pvalue], [expected, stats.f.sf(expected, 2, df - 1)], 1e-5)
    assert_allclose(fit.wald_test("c1.x = 0").pvalue, R[name]["p_of_x"], 1e-5)


@every_design
def test_derived_values_have_the_errors_of_r_and_t_intervals(name):
    fit, theirs = counts(name), R[name]
    margins = stats.t.ppf([0.025, 0.975], theirs["df"])
    ratio, (value, error) = fit.delta(lambda p: p["c1.x"] / p["c1.z"]), theirs["ratio"]
    assert_allclose(ratio.conf_int()[0], value + margins * error, 1e-4)
    row, (value, error) = fit.get_prediction({"x": [1], "z": [1]}), theirs["prediction"]
    assert_allclose(row.conf_int().iloc[0], value * np.exp(margins * error / value), 1e-5)
    mean, (value, error) = fit.profile("y").table, theirs["mean"]
    assert_allclose(mean[["lower", "upper"]].iloc[0], value + margins * error, 1e-6)


def test_a_mixture_of_panels_has_the_textbook_covariance():
    frame, fit = panel()
    people = frame.groupby("id").first()

    def weighted_llf(params):
        return people.w.to_numpy() * logsumexp(unit_joints(params, frame), axis=0)

    totals = pd.DataFrame(jacobian(weighted_llf, fit.params)).groupby([people.stratum, people.psu])
    middle = sum(
        (1 - 5 / (6 + h)) * 5 * np.cov(own.T) for h, own in totals.sum().groupby("stratum")
    )
    # The same panel with frequency weights has the weighted information as its own.
    bread = fit_lines(frame, cluster_by="id", freq_weights="w", start=fit.params, max_iter=0)
    bread = bread.cov_params().to_numpy()
    assert_allclose(fit.cov_params(), bread @ middle @ bread, rtol=1e-5, atol=1e-10)
    assert fit.df_design == 32


def test_the_tables_of_a_mixture_use_the_degrees_of_freedom():
    frame, fit = panel()
    margins = fit.margins()
    assert_allclose(margins.upper - margins.estimate, stats.t.ppf(0.975, 32) * margins.std_err)
    assert_allclose(margins.p_value, 2 * stats.t.sf(abs(margins.z), 32))
    share = fit.table().loc["share1"]
    on_logit = stats.t.ppf(0.975, 32) * share.std_err / (share.estimate * (1 - share.estimate))
    assert_allclose(np.diff(stats.logistic.ppf([share.estimate, share.upper])), on_logit)
    tests = fit.profile(pd.DataFrame({"kind": np.array(list("abc"))[frame.id % 3]})).tests
    assert_allclose(tests.p_value, stats.f.sf(tests.chi2 * 31 / 64, 2, 31))
    text = " ".join(str(fit.summary()).split())
    assert "P>|t|" in text
    assert "40 primary units in 8 strata" in text
    assert "32 degrees of freedom" in text


def test_a_fixed_coefficient_gives_the_errors_of_the_model_with_an_offset():
    fit = one_class(constraints="c1.z = -0.1", **DESIGNS["fpc"])
    model = smf.poisson("count ~ x", SAMPLE, offset=-0.1 * SAMPLE.z)
    assert_allclose(fit.bse, [*em(model, 1, **DESIGNS["fpc"]).bse, 0], 1e-5)


def test_bivariate_residuals_are_f_tests():
    frame, _ = panel()
    items = LatentClass(frame[["x", "y", "z"]] > 1)
    pairs = em(items, 1, data=frame, **STRATIFIED).bivariate_residuals()
    assert_allclose(pairs.p_value, stats.f.sf(pairs.chi2.astype(float), 1, 32))


def test_frequency_weights_are_separate_primary_units():
    rows = SAMPLE.assign(copies=SAMPLE.index % 3, w=SAMPLE.w * SAMPLE.inside, people=500)
    repeated = rows.loc[rows.index.repeat(rows.copies)].reset_index(drop=True)
    fit = one_class(rows, freq_weights="copies", **DESIGNS["elements"])
    written_out = one_class(repeated, **DESIGNS["elements"])
    assert fit.df_design == written_out.df_design == len(repeated) - 8
    assert_allclose(fit.bse, written_out.bse, 1e-8)


def test_a_clustered_one_class_fit_gives_its_groups_and_statsmodels_correction():
    groups = pd.factorize(SAMPLE.stratum + SAMPLE.psu.astype(str))[0]
    theirs = smf.ols("y ~ x", SAMPLE).fit(cov_type="cluster", cov_kwds={"groups": groups})
    # For least squares, statsmodels also multiplies the variances by (n - 1) / (n - 2).
    expected = theirs.bse * np.sqrt((len(SAMPLE) - 2) / (len(SAMPLE) - 1))
    assert_allclose(em(theirs, 1, cov_type="survey").bse.iloc[:2], expected)
    assert_allclose(em(theirs, 1, cov_fpc=96).bse.iloc[:2], expected * np.sqrt(1 - 24 / 96))


@pytest.mark.parametrize("name", ["fpc", "elements", "subpopulation"])
def test_resampled_weights_have_the_design_variance_of_a_mean(name):
    sample, rng = counts(name)._record.sample, np.random.default_rng(0)
    (mean, error), weights = R[name]["mean"], sample.block.unit_weights
    y = SAMPLE.y[sample.grouping.index].to_numpy()
    draws = (sample.survey.resample(np.ones(len(y)), rng) for _ in range(2000))
    totals = [(copies * weights) @ (y - mean) / weights.sum() for copies in draws]
    assert abs(np.mean(totals)) < 0.1 * error
    assert np.std(totals) == pytest.approx(error, rel=0.05)


def test_the_bootstrap_of_a_mixture_follows_the_design():
    """The correction cuts the errors by a third here, so resampling plain groups would show."""
    _, fit = panel()
    boot = fit.bootstrap(60)
    assert (boot.bse / fit.bse).median() == pytest.approx(1, abs=0.15)
    assert "within strata" in " ".join(str(boot).split())


def test_update_and_select_carry_the_design():
    fit, errors = counts("fpc"), R["stratified"]["se"]
    assert_allclose(fit.update(cov_fpc=None).bse, errors, 1e-5)
    assert_allclose(fit.update(SAMPLE.iloc[::-1]).bse, R["fpc"]["se"], 1e-5)
    robust = fit.update(cov_type="robust", cov_groups=["stratum", "psu"])
    assert (robust.cov_type, robust.df_design) == ("robust", None)
    assert_allclose(robust.update(cov_strata="stratum").bse, errors, 1e-5)
    assert_allclose(robust.update(cov_type="survey").bse, R["clusters"]["se"], 1e-5)
    model = smf.poisson("count ~ x + z", SAMPLE)
    assert_allclose(select(model, [1], criterion="cv", **STRATIFIED).fits[1].bse, errors, 1e-5)


@pytest.mark.parametrize("data", [True, False])
def test_a_saved_fit_keeps_its_design(data, tmp_path):
    counts("fpc").save(tmp_path / "fit", data=data)
    loaded = load(tmp_path / "fit")
    assert_allclose(loaded.conf_int()[0], R["fpc"]["lower"], 1e-5)
    assert_allclose((loaded.update() if data else loaded.update(SAMPLE)).bse, R["fpc"]["se"], 1e-5)
    assert data or "strata" in str(loaded.summary())


def test_a_lone_primary_unit_is_refused_unless_it_was_certain():
    rows = SAMPLE.assign(psu=SAMPLE.psu.mask(SAMPLE.stratum == "C", 1))
    with pytest.raises(InputError, match="only one primary unit in stratum 'C'"):
        one_class(rows, **STRATIFIED)
    # Both units of this stratum are all that it has, so as one unit it adds nothing either.
    fit = one_class(rows.assign(psus=rows.psus.mask(rows.stratum == "C", 1)), **DESIGNS["fpc"])
    assert_allclose(fit.bse, R["fpc"]["se"], 1e-5)


def test_few_degrees_of_freedom_warn_and_limit_joint_tests():
    with pytest.warns(DataWarning, match="only 2 degrees of freedom"):
        fit = one_class(SAMPLE[SAMPLE.stratum.isin(["A", "C"])], **STRATIFIED)
    with pytest.raises(InputError, match="degrees of freedom"):
        fit.wald_test(np.eye(3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cov_type": "robust"}, "cov_strata needs cov_type='survey'"),
        ({"cov_fpc": "w"}, "cov_fpc varies within strata 'A', 'B'"),
        ({"cov_fpc": 0.1}, "0.1 in stratum 'A', which has 2 primary units"),
        ({"cov_fpc": SAMPLE.groupby("stratum").psu.transform("max")}, "no sampling error"),
        ({"cov_strata": SAMPLE.stratum.mask(SAMPLE.index == 3)}, "cov_strata is missing"),
        ({"cluster_by": "psu", "sample_weights": None}, "cov_strata varies within"),
        ({"cov_groups": None, "freq_weights": "w"}, "whole number"),
        ({"cov_groups": np.ones(len(SAMPLE)), "cov_strata": None, "cov_fpc": 9}, "in the sample"),
    ],
)
def test_a_faulty_design_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        one_class(**STRATIFIED | changes)


def test_what_would_ignore_the_design_is_refused():
    _, fit = panel()
    with pytest.raises(InputError, match="cov_type='survey', but lr_test"):
        lr_test(fit.update(latent=1, concomitant=None), fit)
    with pytest.raises(InputError, match="method='parametric'"):
        fit.bootstrap(method="parametric")
    frame = dd.from_pandas(SAMPLE, npartitions=2)
    with pytest.raises(InputError, match=r"cov_strata .* not available with a Dask frame"):
        counts("fpc").update(frame)
    assert counts("fpc").update(frame, cov_type="robust", cov_groups=None).df_design is None
