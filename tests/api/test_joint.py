"""Fitting a Joint: what it equals, how its parts are matched, and what it refuses."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import all_cases
from joint_data import people
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_expit, logsumexp

import mixreg
from mixreg import (
    Distribution,
    InputError,
    Joint,
    LatentClass,
    MultivariateNormal,
    UnsupportedModelError,
    em,
    lr_test,
    select,
)
from mixreg.engine.executor import LocalExecutor
from mixreg.mixture.sweep import NumpySweeper

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")
PERSONS, VISITS = people()
SINGLE = [case for case in all_cases() if case.one_class or case.name.startswith(("Mix", "Multi"))]


def pair(table=PERSONS):
    return Joint(smf.ols("score ~ x", table), smf.poisson("count ~ 1", table))


def panel(persons=PERSONS, visits=VISITS):
    return Joint(smf.ols("pain ~ time", visits), smf.poisson("count ~ 1", persons))


def panel_llf(params, persons, visits):
    """Each person's log-likelihood under `panel` with the concomitant z, from SciPy."""
    z = pd.concat([persons, visits]).groupby("id").z.first()
    logit, joints = params["member2.Intercept"] + params["member2.z"] * z, []
    for k, sign in ((1, -1), (2, 1)):
        mean = params[f"c{k}.pain.Intercept"] + params[f"c{k}.pain.time"] * visits.time
        pain = stats.norm.logpdf(visits.pain, mean, params[f"c{k}.pain.scale"] ** 0.5)
        count = stats.poisson.logpmf(persons["count"], np.exp(params[f"c{k}.count.Intercept"]))
        terms = pd.concat([pd.Series(pain, visits.id), pd.Series(count, persons.id)])
        joints.append(terms.groupby(level=0).sum() + log_expit(sign * logit))
    return pd.Series(logsumexp(joints, axis=0), z.index)


@pytest.mark.parametrize("case", [case for case in SINGLE if case.name != "Joint"], ids=str)
def test_a_joint_of_one_model_equals_that_model(case):
    frame = case.simulate().query("id < 80")
    options = {"cluster_by": "id", "data": frame, "start": frame.true_class} | case.options
    model = case.model(frame)
    for more in ({}, {"penalty": "weak"}):
        alone, joint = (em(one, **options | more) for one in (model, Joint(only=model)))
        assert [name.replace(".only.", ".") for name in joint.params.index] == [*alone.params.index]
        for name in ("params", "bse", "objective", "bic", "nobs", "posterior"):
            assert_allclose(getattr(joint, name), getattr(alone, name), 1e-4, 1e-5, err_msg=name)
        assert [one.kind for one in joint.diagnostics] == [one.kind for one in alone.diagnostics]


def test_two_sets_of_items_equal_the_latent_class_model_of_all():
    items = people(600)[0][[*"abcd"]].mask(np.random.default_rng(1).random((600, 4)) < 0.15)
    items.iloc[:3], items.iloc[3:9, :2] = np.nan, np.nan
    options = {"sample_weights": 1 + np.arange(600) % 3}
    whole = em(LatentClass(items), **options)
    joint = em(Joint(LatentClass(items[["a", "b"]]), LatentClass(items[["c", "d"]])), **options)
    assert joint.params.index[[0, 2]].tolist() == ["c1.items.a.1", "c1.items2.c.1"]
    for name in ("params", "bse", "llf", "bic", "nobs", "n_units", "entropy", "posterior"):
        assert_allclose(getattr(joint, name), getattr(whole, name), 1e-4, 1e-5, err_msg=name)
    assert joint.labels.equals(whole.labels)
    assert pickle.loads(pickle.dumps(joint)).labels.equals(whole.labels)
    with pytest.warns(mixreg.MixregWarning):
        few = em(Joint(LatentClass(items[["a"]]), LatentClass(items[["c"]])))
    assert "too_many_parameters" in [one.kind for one in few.diagnostics]


def test_normal_parts_equal_a_diagonal_multivariate_normal():
    whole = em(MultivariateNormal(VISITS[["mood", "pain"]], "EEI"))
    parts = smf.ols("mood ~ 1", VISITS), MultivariateNormal(VISITS[["pain"]], "EII")
    joint = em(Joint(*parts), common="scale")
    assert joint.llf == pytest.approx(whole.llf, abs=1e-5)
    assert joint.bse["common.mood.scale"] == pytest.approx(whole.bse["common.var.mood"], 1e-3)


def test_tables_of_different_rows_are_matched_by_id():
    persons = PERSONS.iloc[:140].sample(frac=1, random_state=0).reset_index(drop=True)
    visits = VISITS.iloc[60:].sample(frac=0.8, random_state=0).reset_index(drop=True)
    fit = em(panel(persons, visits), cluster_by="id", concomitant="~ z")
    expected = panel_llf(fit.params, persons, visits)
    assert_allclose(fit.loglike().sort_index(), expected)
    assert fit.n_units == len(expected)
    assert fit.labels.index.name == "id"
    truth = PERSONS.set_index("id").truth
    assert (fit.labels == truth[fit.labels.index]).mean() > 0.93
    assert fit.profile(truth, "posterior").means.iloc[0].round().tolist() == [1, 2]
    assert fit.profile("x", data=PERSONS).tests.n_units["x"] == len(expected)
    with pytest.raises(InputError, match="matched by 'id', which columns lacks"):
        fit.profile(PERSONS.x)
    with pytest.raises(InputError, match="cannot be matched to them by position"):
        fit.update(sample_weights=np.ones(len(expected)))
    with pytest.raises(InputError, match="one value for each unit"):
        fit.update(concomitant="~ time")

    # The id may be an index, and data= a table of units.
    indexed = panel(persons.set_index("id")[["count"]], visits[["id", "time", "pain"]])
    again = em(indexed, cluster_by="id", concomitant="~ z", data=PERSONS, start=fit)
    for one in (again, pickle.loads(pickle.dumps(again)).update()):
        assert one.llf == pytest.approx(fit.llf)
    new = fit.update({"pain": VISITS, "count": PERSONS})
    assert new.llf == pytest.approx(panel_llf(new.params, PERSONS, VISITS).sum())


def test_rows_are_matched_by_index_whatever_their_order():
    gaps = PERSONS.assign(score=PERSONS.score.mask(PERSONS.index < 20))
    gaps["count"] = gaps["count"].mask(gaps.index >= 150)
    fit = em(pair(gaps), concomitant="~ z")
    assert fit.posterior.index.equals(PERSONS.index)
    shuffled = gaps.dropna(subset="count").sample(frac=1, random_state=0)
    parts = smf.ols("score ~ x", gaps.dropna(subset="score")), smf.poisson("count ~ 1", shuffled)
    arrays = (
        sm.OLS(gaps.score.values, sm.add_constant(gaps.x.values), "drop"),
        sm.Poisson(gaps["count"].values, np.ones(len(gaps)), missing="drop"),
    )
    for other in (
        em(Joint(*parts), concomitant="~ z"),
        em(Joint(one=arrays[0], two=arrays[1]), concomitant="~ z", data=gaps),
    ):
        assert_allclose(other.posterior.sort_index(), fit.posterior, atol=1e-5)


def test_a_concomitant_may_come_from_rows_that_a_part_dropped(tmp_path):
    gaps = PERSONS.assign(score=PERSONS.score.mask(PERSONS.index < 20))
    model = Joint(smf.ols("score ~ x", gaps), LatentClass(gaps[[*"abc"]]))
    fit = em(model, concomitant="~ z")
    fit.save(tmp_path / "fit.mixreg")
    assert mixreg.load(tmp_path / "fit.mixreg").update().llf == pytest.approx(fit.llf)
    assert fit.llf == pytest.approx(em(model, concomitant="~ z", data=PERSONS[["z"]]).llf)
    holes = PERSONS[["z"]].mask(PERSONS.id % 10 == 0)
    dropped = em(model, concomitant="~ z", data=holes, missing="drop")
    kept = gaps[holes.z.notna()]
    assert dropped.llf == pytest.approx(fit.update(kept).llf)


def test_groups_of_growth_models_need_no_cluster_by():
    growth = {name: smf.mixedlm(f"{name} ~ time", VISITS, groups="id") for name in ("mood", "pain")}
    options = {"start": VISITS.truth, "common": "cov_re", "penalty": "weak"}
    fit = em(Joint(**growth), **options)
    assert fit.llf == pytest.approx(em(Joint(**growth), cluster_by="id", **options).llf)
    assert fit.n_units == len(PERSONS)
    weights = fit.predict(VISITS.iloc[:8], "posterior", which="weights", groups="id")
    assert_allclose(weights, fit.posterior.iloc[:8], atol=1e-10)


def test_a_growth_model_joined_to_a_censored_time():
    life = np.random.default_rng(3).weibull(1.5, len(PERSONS)) * np.where(PERSONS.truth == 1, 4, 1)
    ends = {"lower": np.minimum(life, 4), "upper": np.where(life > 4, np.inf, life)}
    bounds = pd.DataFrame(ends, PERSONS.id).iloc[::-1]
    growth = smf.mixedlm("mood ~ time", VISITS, groups="id")
    fit = em(Joint(growth, life=Distribution(bounds, stats.weibull_min)), cluster_by="id")
    for k, ids in PERSONS.groupby("truth").id:  # the trajectories leave no doubt of the classes
        own = bounds.loc[ids]
        times = stats.CensoredData.right_censored(own.lower, np.isinf(own.upper))
        shape, _, scale = stats.weibull_min.fit(times, floc=0)
        assert_allclose(fit.params[[f"c{k}.life.c", f"c{k}.life.scale"]], [shape, scale], 0.01)


def test_common_and_constraints_reach_into_the_parts():
    model = Joint(smf.ols("mood ~ time", VISITS), smf.ols("pain ~ time", VISITS))
    options = {"cluster_by": "id", "start": VISITS.truth}
    tied = em(model, common=["pain.time", "scale"], **options)
    shared = ["common.mood.scale", "common.pain.time", "common.pain.scale"]
    assert [name for name in tied.params.index if name.startswith("common")] == shared
    equations = [f"c1{name[6:]} = c2{name[6:]}" for name in shared]
    assert em(model, constraints=equations, **options).llf == pytest.approx(tied.llf, abs=1e-5)
    across = em(model, constraints="c1.mood.scale = c1.pain.scale", **options)
    assert across.scale.loc[1, "mood"] == pytest.approx(across.scale.loc[1, "pain"])
    assert lr_test(tied, em(model, **options)).df == 3
    with pytest.raises(InputError, match=r"pain\.time"):
        em(model, common="pain.tme", **options)

    held = smf.glm("count ~ x", PERSONS, family=sm.families.Poisson()).fit_constrained("x = 0")
    inherited = em(Joint(smf.ols("score ~ x", PERSONS), held))
    assert inherited.llf == pytest.approx(em(pair()).llf, abs=1e-5)


def test_a_clustered_part_passes_its_groups_on():
    sites = PERSONS.id % 20
    line = smf.ols("score ~ x", PERSONS).fit(cov_type="cluster", cov_kwds={"groups": sites})
    fit = em(Joint(smf.poisson("count ~ 1", PERSONS), line))
    expected = em(pair(), cov_groups=sites).bse
    for one in (fit, pickle.loads(pickle.dumps(fit)).update()):
        assert_allclose(one.bse[expected.index], expected, 1e-4)


def test_each_part_has_its_own_floor():
    """Classes that are far apart in one part lower its floor, and leave the other's alone."""
    far = PERSONS.assign(score=PERSONS.score + 1e9 * PERSONS.truth, tiny=1e-8 * PERSONS.z)
    fit = em(Joint(smf.ols("score ~ x", far), smf.ols("tiny ~ 1", far)))
    for k, rows in far.groupby("truth"):
        line = smf.ols("score ~ x", rows).fit()
        assert_allclose(fit.scale.loc[k], [line.ssr / line.nobs, rows.tiny.var(ddof=0)], 1e-4)


def test_a_collapse_is_reported_for_its_part_and_spares_the_errors_of_others():
    heap = PERSONS.assign(score=PERSONS.score.where(PERSONS.truth == 1, 7.0))
    with pytest.warns(mixreg.DegenerateClassWarning, match="In the part 'score'"):
        fit = em(Joint(smf.ols("score ~ 1", heap), smf.poisson("count ~ 1", heap)))
    assert np.isnan(fit.bse["c2.score.scale"])
    total = heap["count"][heap.truth == 2].sum()
    assert fit.bse["c2.count.Intercept"] == pytest.approx(total**-0.5, 1e-4)


def test_a_class_may_lack_a_part():
    some = PERSONS[PERSONS.truth == 1]
    apart = PERSONS.assign(score=PERSONS.score + 30 * PERSONS.truth)
    with pytest.warns(mixreg.IdentificationWarning, match="c2.count.Intercept"):
        fit = em(Joint(smf.ols("score ~ x", apart), smf.poisson("count ~ 1", some)))
    assert (fit.labels == PERSONS.truth).all()
    assert fit.params["c1.count.Intercept"] == pytest.approx(np.log(some["count"].mean()))


def test_choosing_classes_and_resampling():
    options = {"cluster_by": "id", "concomitant": "~ z", "n_starts": 2}
    found = select(panel(PERSONS.iloc[:140], VISITS.iloc[40:]), [1, 2], cv=2, **options)
    fit = found.best
    assert fit.latent == 2
    assert found.table.cv_llf[2] > found.table.cv_llf[1]
    alone = smf.ols("pain ~ time", VISITS.iloc[40:]), smf.poisson("count ~ 1", PERSONS.iloc[:140])
    assert found.table.llf[1] == pytest.approx(alone[0].fit().llf + alone[1].fit(disp=0).llf)
    test = lr_test(found.fits[1], fit, 4)
    assert test.draws.max() < 30 < test.statistic
    for draws in (fit.bootstrap(40), fit.bootstrap(40, "parametric")):
        assert_allclose(draws.bse, fit.bse, 0.45)
    with pytest.raises(InputError, match="differ in their responses"):
        lr_test(em(pair(PERSONS.assign(count=PERSONS.a)), 1), em(pair()))


def test_mcmc_agrees_with_the_wald_errors():
    pytest.importorskip("nutpie")
    fit = em(pair())
    assert_allclose(fit.mcmc(250, 2).bse, fit.bse, 0.3)


@pytest.mark.parametrize("method", ["ml", "bch", "two_step"])
def test_the_third_step_is_that_of_the_same_model_in_one_piece(method):
    table = people(600)[0]
    whole = em(LatentClass(table[[*"abcd"]]))
    joint = em(Joint(LatentClass(table[[*"abc"]]), smf.logit("d ~ 1", table)))
    outcome = smf.ols("score ~ x", table)
    ours, theirs = (fit.three_step("~ z", outcome, method=method) for fit in (joint, whole))
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], 1e-3, 1e-4)


def test_the_third_step_finds_the_units_of_different_tables():
    fit = em(panel(), cluster_by="id")
    shuffled = PERSONS.sample(frac=1, random_state=0).reset_index(drop=True)
    step = fit.three_step("~ z", smf.ols("score ~ x", shuffled), data=shuffled)
    with pytest.raises(InputError, match="Give its table the column 'id'"):
        fit.three_step(outcome=smf.ols("score ~ 1", shuffled[["score"]]))
    known = smf.logit("I(truth - 1) ~ z", PERSONS).fit(disp=0).params["z"]
    assert step.params["member2.z"] == pytest.approx(known, abs=0.1)
    assert step.params["c2.Intercept"] == pytest.approx(4, abs=0.4)


def test_missing_cells_of_a_normal_part_are_integrated_out():
    gaps = VISITS[["mood", "pain"]].mask(np.random.default_rng(2).random((len(VISITS), 2)) < 0.2)
    options = {"concomitant": "~ z", "data": VISITS}
    whole = em(MultivariateNormal(gaps, "VVI"), **options)
    for model in (
        Joint(MultivariateNormal(gaps, "VVI")),
        Joint(MultivariateNormal(gaps[["mood"]]), smf.ols("pain ~ 1", gaps)),
    ):
        joint = em(model, **options)
        assert (joint.llf, joint.bic) == pytest.approx((whole.llf, whole.bic), abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"algo": ["sem", "cem", "em"], "max_iter": 30},
        {"use_optim": True, "n_starts": 1},
        {"init_method": "hc", "n_starts": 1},
        {"cov_type": "small_sample"},
        {"cov_strata": "a"},
    ],
    ids=str,
)
def test_other_algorithms_and_errors_reach_the_same_fit(options):
    fit, plain = em(pair(), **options), em(pair())
    assert fit.llf == pytest.approx(plain.llf, abs=1e-3)
    assert_allclose(fit.bse, plain.bse, 0.3)


def test_large_data_are_searched_on_a_subsample_and_swept_in_blocks():
    persons, visits = people(12_000)
    persons = persons.iloc[:300]  # all in the first block
    fit = em(panel(persons, visits), cluster_by="id", concomitant="~ z")
    assert fit.llf == pytest.approx(panel_llf(fit.params, persons, visits).sum())
    assert fit.params["c2.count.Intercept"] == pytest.approx(1.8, abs=0.15)


def ols(formula="score ~ x", table=PERSONS):
    return smf.ols(formula, table)


def counts(table=PERSONS):
    return smf.poisson("count ~ 1", table)


RENUMBERED = PERSONS.iloc[5:].reset_index(drop=True)
UNMATCHED = {
    "no index label": (lambda: Joint(ols(), counts(PERSONS.set_axis(PERSONS.index + 999))), None),
    "as after reset_index": (lambda: Joint(ols(), counts(RENUMBERED)), None),
    "repeats labels": (lambda: Joint(ols("pain ~ 1", VISITS.set_index("id")), counts()), None),
    "from arrays": (lambda: Joint(ols(), sm.Poisson(RENUMBERED.a.values, np.ones(155))), None),
    "has groups of rows": (
        lambda: Joint(smf.mixedlm("mood ~ 1", VISITS, groups="id"), ols()),
        None,
    ),
    "lacks 'id'": (lambda: panel(PERSONS[["count"]]), "id"),
    "no id of": (lambda: panel(PERSONS.astype({"id": str})), "id"),
}


@pytest.mark.parametrize("cause", UNMATCHED)
def test_parts_that_cannot_be_matched_say_why(cause):
    model, cluster_by = UNMATCHED[cause]
    with pytest.raises(InputError, match=f"cannot be matched by unit: .*{cause}"):
        em(model(), cluster_by=cluster_by)


def test_ids_of_another_table_are_not_matched_by_chance():
    with pytest.raises(InputError, match="Pass the name of an id"):
        em(panel(), cluster_by=VISITS.id)
    with pytest.raises(InputError, match="lacks 'id'"):
        em(panel(PERSONS[["count"]]), cluster_by="id", data=VISITS)


REFUSED = {
    "both model 'score'": lambda: Joint(a=ols(), b=ols("np.exp(score) ~ 1")),
    "both model 'b'": lambda: Joint(LatentClass(PERSONS[["a", "b"]]), smf.logit("b ~ x", PERSONS)),
    "both model": lambda: Joint(a=ols(), b=sm.OLS(PERSONS.score.values, np.ones(len(PERSONS)))),
    "and a predictor in": lambda: Joint(ols("score ~ count"), counts()),
    "Name them": lambda: Joint(ols(), ols(table=PERSONS.assign(score=PERSONS.z))),
    "at least one model": Joint,
    "not a list": lambda: Joint([ols(), counts()]),
    "itself a Joint": lambda: Joint(pair(), ols("z ~ 1")),
    "one of a list": lambda: em([pair(), pair()]),
    "freq_weights= to em": lambda: Joint(ols(), LatentClass(PERSONS[[*"ab"]], 1 + PERSONS.c)),
    "explains as a response": lambda: em(pair(), concomitant="~ score"),
    "l1=. is not available for a Joint": lambda: em(pair(), penalty=mixreg.Penalty(l1=0.1)),
    "outcome cannot be a Joint": lambda: em(counts()).three_step(outcome=pair()),
    "forgets the order": lambda: Joint(
        ols(), Distribution(stats.CensoredData.right_censored(PERSONS.z, PERSONS.a), stats.norm)
    ),
    "is 1 in every row": lambda: em(pair(PERSONS.assign(count=1))),
    "Joint.* cannot be fitted to a Dask": lambda: em(pair()).update(dd.from_pandas(PERSONS, 1)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_work_is_refused_by_name(message):
    with pytest.raises((InputError, UnsupportedModelError), match=message):
        REFUSED[message]()


@pytest.mark.parametrize("with_normal", [False, True])
def test_the_compiled_sweep_equals_numpys(with_normal):
    parts = [
        smf.mixedlm("mood ~ time", VISITS.iloc[42:], groups="id"),
        smf.negativebinomial("count ~ x", PERSONS.iloc[::2]),
        LatentClass(PERSONS.set_index("id")[["a", "b"]].iloc[:100]),
        smf.ols("pain ~ time", VISITS.sample(frac=0.4, random_state=0)),
    ]
    if with_normal:
        parts.append(MultivariateNormal(PERSONS.set_index("id")[["score"]].iloc[30:]))
    options = {"concomitant": "~ z", "freq_weights": "d1", "start": "truth", "max_iter": 0}
    data = PERSONS.assign(d1=PERSONS.d + 1)
    with warnings.catch_warnings(action="ignore", category=mixreg.MixregWarning):
        estimate = em(Joint(*parts), cluster_by="id", data=data, **options)._record.estimate
    rng, n = np.random.default_rng(0), estimate.data.n_units
    params = estimate.params + 0.1 * rng.normal(size=(3, *estimate.params.shape))
    (sweeper,) = LocalExecutor(estimate.mixture, estimate.data).sweepers
    assert type(sweeper) is not NumpySweeper
    weights, copies = rng.random((3, 2, n)), rng.random((3, n))
    for more in ({}, {"weights": weights}, {"copies": copies}, {"information": True}):
        expected = NumpySweeper(estimate.mixture, estimate.data).sweep(params, **more)
        assert_allclose(sweeper.sweep(params, **more), expected, 1e-7, 1e-8, err_msg=str([*more]))
