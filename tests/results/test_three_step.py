"""`three_step` against a known population, the delta method and likelihoods written out here."""

import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mixreg
from mixreg import InputError, LatentClass, em

ITEMS = ["a", "b", "c"]
CHANCES = np.array([[0.85, 0.8, 0.9], [0.2, 0.15, 0.3]])
METHODS = [*product(["ml", "bch"], ["modal", "proportional"]), ("two_step", "modal")]
TRUTH = {"c1.const": -1.0, "c2.const": 0.5, "member2.Intercept": -1.0, "member2.z": 1.2}
every_method = pytest.mark.parametrize(("method", "assignment"), METHODS)


@pytest.fixture(scope="module")
def population():
    """Every pattern of the items, a covariate and an outcome, with its expected count."""
    cells = pd.DataFrame(product([0, 1], repeat=5), columns=[*ITEMS, "z", "y"])
    second = special.expit(-1 + 1.2 * cells.z.to_numpy())
    joint = np.column_stack([1 - second, second]) / 2
    joint *= stats.bernoulli.pmf(cells[ITEMS].to_numpy()[:, None], CHANCES).prod(axis=2)
    joint *= stats.bernoulli.pmf(cells[["y"]], special.expit([-1.0, 0.5]))
    return cells.assign(const=1.0, n=2000 * joint.sum(axis=1))


def of_population(cells, counts, methods, start=None):
    fit = em(LatentClass(cells[ITEMS]), freq_weights=counts, start=start, n_starts=1)
    outcome = sm.Logit(cells.y, cells[["const"]])
    return fit, [
        fit.three_step("~ z", outcome, data=cells[["z"]], method=method, assignment=assignment)
        for method, assignment in methods
    ]


def test_a_population_gives_the_truth(population):
    for step in of_population(population, population.n, METHODS)[1]:
        assert step.params.to_dict() == pytest.approx(TRUTH, abs=1e-5)


def test_corrected_errors_are_those_of_the_delta_method(population):
    """Both steps are a function of the counts, whose variances are the counts themselves."""
    methods = [("ml", "proportional"), ("bch", "modal"), ("two_step", "modal")]
    fit, steps = of_population(population, population.n, methods)
    variances = np.zeros((len(steps), len(TRUTH)))
    for cell, count in population.n.items():
        counts = population.n + 0.1 * (population.index == cell)
        moved = of_population(population, counts, methods, fit.params)[1]
        slopes = [(new.params - old.params) / 0.1 for new, old in zip(moved, steps, strict=True)]
        variances += count * np.square(slopes)
    for step, variance in zip(steps, variances, strict=True):
        assert_allclose(step.bse, np.sqrt(variance), rtol=2e-3)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, 600))
    k = 1 * (rng.random(600) < special.expit(z - 0.5))
    frame = pd.DataFrame(1 * (rng.random((600, 3)) < CHANCES[k]), columns=ITEMS)
    frame = frame.assign(z=z, x=x, y=k + x * (1 - k) + rng.normal(size=600), k=k)
    frame = frame.assign(count=rng.poisson(np.exp(k + 0.3 * x)), school=np.arange(600) // 10)
    return frame.set_axis(rng.permutation(600) + 1000)


@pytest.fixture(scope="module")
def fit(people):
    return em(LatentClass(people[ITEMS]), n_starts=1)


def errors_of(fit):
    assigned = pd.get_dummies(fit.labels, dtype=float).to_numpy()
    counts = fit.posterior.to_numpy().T @ assigned
    return assigned, counts / counts.sum(axis=1, keepdims=True)


def test_ml_maximises_the_likelihood_of_the_labels_and_the_outcome(people, fit):
    assigned, table = errors_of(fit)

    def terms(p):
        second = special.expit(p[4] + p[5] * people.z.to_numpy())
        means = np.exp(p[[0, 2]] + people[["x"]].to_numpy() * p[[1, 3]])
        joint = np.column_stack([1 - second, second]) * stats.poisson.pmf(people[["count"]], means)
        return np.log((joint * (assigned @ table.T)).sum(axis=1))

    best = optimize.minimize(lambda p: -terms(p).sum(), np.zeros(6)).x
    step = fit.three_step("~ z", smf.poisson("count ~ x", people), cov_type="robust")
    assert_allclose(step.params, best, atol=1e-4)
    assert_allclose(step.misclassification, table)
    scores = sm.tools.numdiff.approx_fprime(best, terms, centered=True)
    bread = np.linalg.inv(sm.tools.numdiff.approx_hess(best, lambda p: terms(p).sum()))
    assert_allclose(step.cov_params(), bread @ scores.T @ scores @ bread, rtol=2e-3, atol=1e-6)


def test_bch_is_least_squares_with_signed_weights(people, fit):
    assigned, table = errors_of(fit)
    design = sm.add_constant(people.x).to_numpy()
    step = fit.three_step(outcome=smf.ols("y ~ x", people), method="bch")
    for k, weights in enumerate((assigned @ np.linalg.inv(table)).T, 1):
        assert weights.min() < 0
        coef = np.linalg.solve(design.T * weights @ design, design.T * weights @ people.y)
        assert_allclose(step.coef[k], coef, atol=1e-6)
        variance = weights @ (people.y - design @ coef) ** 2 / weights.sum()
        assert step.params[f"c{k}.scale"] == pytest.approx(variance, rel=1e-5)


def test_bch_means_and_contrasts_are_those_of_profile(people, fit):
    step = fit.three_step(outcome=smf.ols("y ~ 1", people), method="bch")
    ours, profile = step.t_test("c1.Intercept = c2.Intercept"), fit.profile(people[["z", "y"]])
    theirs, row = profile.t_test("c1.y = c2.y"), profile.contrasts.loc[("y", "1 - 2")]
    assert_allclose([ours.effect, ours.sd], [theirs.effect, theirs.sd], rtol=1e-5)
    assert_allclose([row.estimate, row.std_err], np.ravel([ours.effect, ours.sd]), rtol=1e-5)
    assert row.z**2 == pytest.approx(profile.tests.chi2["y"])
    total = fit.profile((people.z + people.y).rename("sum")).t_test("c1.sum = 0")
    assert_allclose(profile.t_test("c1.z + c1.y = 0").sd, total.sd)


@every_method
def test_certain_classes_give_ordinary_regressions(people, method, assignment):
    data = people.assign(marker=40 * people.k + people.x)
    fit = em(smf.ols("marker ~ 1", data), n_starts=1)
    step = fit.three_step("~ z", smf.ols("y ~ x", data), method=method, assignment=assignment)
    logit = smf.logit("k ~ z", data).fit(disp=False, cov_type="HC0")
    line = smf.ols("y ~ x", data[data.k == 1]).fit(cov_type="HC0")
    names = ["c2.Intercept", "c2.x", "member2.Intercept", "member2.z"]
    assert_allclose(step.params[names], [*line.params, *logit.params], atol=1e-5)
    assert_allclose(step.bse[names], [*line.bse, *logit.bse], rtol=1e-4)
    effects, theirs = step.margins("z", which="shares").loc[("z", 2)], logit.get_margeff()
    assert_allclose(effects[:2], [*theirs.margeff, *theirs.margeff_se], rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        lambda data: smf.negativebinomial("I(count ** 2) ~ x", data),
        lambda data: smf.mnlogit("I(a + b) ~ x", data),
    ],
)
def test_other_families_of_certain_classes(people, model):
    fit = em(smf.ols("I(40 * k + z) ~ 1", people), n_starts=1)
    step = fit.three_step(outcome=model(people), method="bch")
    theirs = model(people[people.k == 0]).fit(method="newton", disp=False, cov_type="HC0")
    assert_allclose(step.params.filter(like="c1."), np.ravel(theirs.params, "F"), atol=1e-4)
    assert_allclose(step.bse.filter(like="c1."), np.ravel(theirs.bse, "F"), rtol=1e-3)


def test_two_step_from_a_joint_fit_stays_at_it(people):
    joint = em(LatentClass(people[ITEMS]), concomitant="~ z", data=people, n_starts=1)
    step = joint.three_step("~ z", method="two_step")
    assert_allclose(step.params, joint.params[step.params.index], atol=1e-5)
    assert_allclose(step.coef, np.column_stack([[0, 0], step.params]))
    with pytest.warns(mixreg.DataWarning, match=r"first step uses 'z'.*two_step"):
        joint.three_step("~ z")


def test_rows_are_matched_by_label_and_gaps_are_left_out(people, fit):
    gappy = people.assign(y=people.y.mask(people.x > 1), z=people.z.mask(people.x < -2))
    with pytest.raises(InputError, match="missing='drop'"):
        fit.three_step("~ z", smf.ols("y ~ 1", gappy))
    step = fit.three_step("~ z", smf.ols("y ~ 1", gappy), missing="drop")
    other = fit.three_step("~ z", smf.ols("y ~ 1", gappy.dropna().sort_index()), data=gappy)
    assert step.n_units == len(gappy.dropna())
    assert_allclose(step.cov_params(), other.cov_params(), atol=1e-8)
    assert f"{gappy.y.isna().sum()} units without an outcome" in str(step)
    with pytest.raises(InputError, match="seem to be other rows"):
        fit.three_step(outcome=smf.ols("y ~ 1", people.set_axis(people.index[::-1])))


def test_a_panel_takes_an_outcome_by_id_or_in_each_row(people):
    wide = people.rename_axis("id").reset_index()
    long = wide.melt(["id", "y", "z"], ITEMS).sample(frac=1, random_state=0)
    fit = em(smf.logit("value ~ 1", long), cluster_by="id", n_starts=1)
    tables = wide[::-1], wide.set_index("id"), long
    first, *others = (fit.three_step("~ z", smf.ols("y ~ 1", table)) for table in tables)
    assert first.params["member2.z"] == pytest.approx(1, abs=2 * first.bse["member2.z"])
    for other in others:
        assert_allclose([other.params, other.bse], [first.params, first.bse], atol=1e-6)
    with pytest.raises(InputError, match=r"cannot be matched.*column 'id'"):
        fit.three_step(outcome=smf.ols("y ~ 1", wide[["y"]]))


def test_groups_and_surveys_are_those_of_the_first_step(people, fit):
    """Two copies of each person, in one group, hold no more than the person does."""
    twice = pd.concat([people, people]).rename_axis("id").reset_index()
    once = fit.three_step("~ z", data=people)
    weighted = {"sample_weights": np.repeat([1.0, 3.0], 600), "cov_groups": twice.id}
    clustered = em(LatentClass(twice[ITEMS]), start=fit.params, **weighted)
    assert_allclose(clustered.three_step("~ z", data=twice).bse, once.bse, rtol=1e-4)
    survey = clustered.update(cov_type="survey").three_step("~ z", data=twice)
    assert_allclose(survey.bse, once.bse * np.sqrt(600 / 599), rtol=1e-4)
    assert_allclose(survey.pvalues, 2 * stats.t.sf(abs(survey.tvalues), 599))


def test_common_terms_names_and_tables(people, fit):
    named = fit.relabel([2, 1], names=["Low", "High"])
    model = smf.ols("y ~ x", people)
    step, plain = (one.three_step("~ z", model, common=["x"]) for one in (named, fit))
    assert step.params["member2.z"] == pytest.approx(-plain.params["member2.z"], abs=1e-5)
    assert step.params["common.x"] == pytest.approx(plain.params["common.x"], abs=1e-5)
    table = mixreg.compare({"Outcome": step, "Covariates": named.three_step("~ z", data=people)})
    assert table.to_frame().columns[1] == ("Outcome", "High")
    assert "include the uncertainty" in " ".join(table.as_text().split())
    assert "BIC" not in table.as_text()
    with pytest.raises(InputError, match="cannot be saved"):
        pickle.dumps(step)


def test_classes_that_are_too_blurred_are_refused(people):
    start = {"c1.Intercept": 0.0, "c2.Intercept": 0.1, "c1.scale": 1.0, "c2.scale": 1.0}
    with warnings.catch_warnings(action="ignore"):
        fit = em(smf.ols("x ~ 1", people), start=start | {"member2.Intercept": 0.0}, max_iter=0)
    with pytest.raises(InputError, match="not at one"):
        fit.three_step("~ z")
    for method in ("ml", "bch", "two_step"):
        with pytest.raises(InputError, match="too blurred"):
            fit.three_step("~ z", method=method, cov_type="robust")


def test_a_negative_bch_variance_is_refused(people, fit):
    data = people.assign(y=people.x * np.where(fit.labels == 1, 0.1, 10))
    with pytest.raises(mixreg.FitError, match="do not exist"):
        fit.three_step(outcome=smf.ols("y ~ 1", data), method="bch")


def test_an_outcome_that_moves_the_classes_is_reported(people, fit):
    data = people.assign(y=20.0 * (people.x > 1.3) + people.y)
    with pytest.warns(mixreg.DegenerateClassWarning, match="moved the classes"):
        fit.three_step(outcome=smf.ols("y ~ 1", data))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs covariates"),
        ({"outcome": "y"}, "must be a model"),
        ({"concomitant": "~ z", "method": "two_step", "assignment": "proportional"}, "assigns no"),
        ({"concomitant": "~ z", "common": ["x"]}, "common names"),
        ({"concomitant": "~ z", "cov_type": "hessian"}, "corrected"),
        ({"concomitant": "~ z"}, "data="),
    ],
)
def test_bad_arguments(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        fit.three_step(**arguments)
