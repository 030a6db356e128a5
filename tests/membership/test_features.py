"""Markov and two-level classes with the rest of the package."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from nested_data import Groups, Paths, groups, line, series
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.numdiff import approx_fprime

import mixreg
from mixreg import Joint, LatentClass, Markov, TwoLevel, em
from mixreg.engine.executor import LocalExecutor
from mixreg.search import subsample

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")

KINDS = {
    "markov": (series, Paths, {"membership": Markov("t", "~ w"), "cluster_by": "id"}, "~ z"),
    "two_level": (groups, Groups, {"membership": TwoLevel("id", concomitant="~ z")}, "~ w"),
}
both_kinds = pytest.mark.parametrize("kind", KINDS)


def fit_to(kind, frame, model=line, **options):
    _, _, own, concomitant = KINDS[kind]
    return em(model(frame), **own | {"concomitant": concomitant, "start": "truth"} | options)


@cache
def fitted(kind):
    frame = KINDS[kind][0]()
    return fit_to(kind, frame), frame, KINDS[kind][1](frame)


def later_rows(kind, frame):
    return frame.t >= 2 if kind == "markov" else frame.x > 0.7


@both_kinds
def test_frequency_weights_repeat_whole_nests(kind):
    frame = fitted(kind)[1]
    copies = [frame[frame.copies > n].assign(id=lambda f, n=n: f.id + 1000 * n) for n in range(3)]
    repeated = fit_to(kind, pd.concat(copies, ignore_index=True), cov_type="robust")
    weighted = fit_to(kind, frame, freq_weights="copies", cov_type="robust")
    assert_frame_equal(weighted.table(), repeated.table(), rtol=1e-5, atol=1e-7)
    assert_allclose([weighted.bic, weighted.icl], [repeated.bic, repeated.icl])


@both_kinds
def test_sample_weights_and_surveys_take_nests_as_their_units(kind):
    _, frame, oracle = fitted(kind)
    fit, weights = fit_to(kind, frame, sample_weights="copies"), frame.groupby("id").copies.first()
    assert_allclose(fit.llf, oracle.loglike(fit.params) @ weights / weights.mean())
    assert_allclose(fit.update(cov_groups="id").bse, fit.bse)
    n, survey = len(weights), fit.update(cov_type="survey")
    assert survey.df_design == n - 1
    assert_allclose(survey.bse, fit.bse * np.sqrt(n / (n - 1)), 1e-5)


@both_kinds
def test_blocks_and_threads_change_nothing(kind):
    fit = fitted(kind)[0]
    estimate = fit._record.estimate
    params = estimate.params[None] + 0.1 * np.sin(np.arange(estimate.mixture.width))
    blocks = [estimate.data, *map(estimate.data.take, estimate.data.partition(100))]
    whole, *parts = (
        LocalExecutor(estimate.mixture, one).sums(params, None, True) for one in blocks
    )
    assert len(parts) > 2
    assert_allclose(sum(parts), whole, 1e-9, 1e-9)
    one, two = (fit.update(start=None, n_starts=4, n_jobs=n) for n in (1, 2))
    assert one.params.equals(two.params)


@both_kinds
def test_the_search_samples_pieces_of_nests(kind, monkeypatch):
    frame = series(1, 3000) if kind == "markov" else groups(20, 300)
    options = {"cluster_by": None, "concomitant": None}
    if kind == "markov":
        options["membership"] = Markov("t", initial="stationary")
    expected = fit_to(kind, frame, **options)
    for name, value in {"LEAST_ROWS": 600, "ROWS_PER_PARAMETER": 1, "LONGEST_PIECE": 50}.items():
        monkeypatch.setattr(subsample, name, value)
    assert_allclose(expected.update(start=None).params, expected.params, atol=1e-4)


@both_kinds
def test_new_rows_are_predicted_like_fitted_ones(kind):
    fit, frame, _ = fitted(kind)
    new = frame[frame.id < 9].sample(frac=1, random_state=1)
    for prob in ("prior", "posterior", "filtered")[: 2 + (kind == "markov")]:
        assert_allclose(fit.predict(new, prob), fit.predict(prob=prob)[new.index])
    assert_allclose(fit.loglike(new).sort_index(), fit.loglike().sort_index()[:9])
    components = fit.predict(new[["x"]], which="components")
    assert_allclose(components, fit.predict(which="components").loc[new.index])


@both_kinds
def test_history_continues_the_fitted_nests(kind):
    whole, frame, oracle = fitted(kind)
    is_later = later_rows(kind, frame) | (frame.id < 5)
    fit = whole.update(frame[~is_later], start=whole.params, max_iter=0)
    new, seen = frame[is_later], ~is_later[oracle.frame.index].to_numpy()
    found = fit.predict(new.drop(columns="y"), "history", which="weights")
    assert_allclose(found, oracle.posterior(fit.params, seen).loc[new.index], atol=1e-10)
    assert_allclose(fit.loglike(new, "history").sum() + fit.llf, whole.llf)


@both_kinds
@pytest.mark.parametrize("prob", ["prior", "posterior"])
def test_errors_of_predictions_follow_the_delta_method(kind, prob):
    fit, _, oracle = fitted(kind)
    rows, seen = oracle.frame, np.full(len(oracle.frame), prob == "posterior")

    def means(values):
        p = dict(zip(fit.params.index, values, strict=True))
        lines = np.transpose([p[f"c{k}.Intercept"] + p[f"c{k}.x"] * rows.x for k in (1, 2)])
        return (oracle.posterior(p, seen).to_numpy() * lines).sum(axis=1)

    jacobian = approx_fprime(fit.params.to_numpy(), means, centered=True)
    expected = np.vecdot(jacobian @ fit.cov_params().to_numpy(), jacobian) ** 0.5
    assert_allclose(fit.get_prediction(prob=prob).se_mean[rows.index], expected, 1e-4)


@both_kinds
def test_margins_average_the_slopes_by_the_priors(kind):
    fit = fitted(kind)[0]
    overall = fit.margins("x").xs("overall", level="class").iloc[0]
    assert_allclose(overall.estimate, fit.priors @ fit.coef.loc["x"], 1e-6)
    assert overall.std_err > 0


@both_kinds
def test_simulated_data_give_back_the_parameters(kind):
    fit, frame, _ = fitted(kind)
    new = pd.concat([frame.assign(id=frame.id + 1000 * n) for n in range(20)], ignore_index=True)
    drawn = fit.simulate(new, rng=1)
    refit = fit.update(new.assign(y=drawn.y), start=fit.params)
    assert (abs(refit.params - fit.params) < 4 * refit.bse).all()
    assert (refit.labels == drawn["class"]).mean() > 0.9


@both_kinds
@pytest.mark.parametrize("method", ["units", "parametric"])
def test_the_bootstrap_agrees_with_the_errors_of_the_same_assumptions(kind, method):
    fit = fitted(kind)[0]
    found = fit.bootstrap(60, method).summary_frame()
    fit = fit.update(cov_type="robust") if method == "units" else fit
    table = fit.table().query("part != 'group' and part != 'transition'")
    assert_allclose(found.std_err[table.index], table.std_err, 0.45)


@both_kinds
def test_the_penalty_has_the_derivatives_of_its_value(kind):
    plain = fitted(kind)[0]
    fit = plain.update(penalty="weak")
    assert (abs(fit.params - plain.params) < 0.5 * plain.bse).all()
    assert fit.objective < fit.llf < plain.llf
    estimate = fit._record.estimate
    mixture, executor = estimate.mixture, LocalExecutor(estimate.mixture, estimate.data)
    point = mixture.free(estimate.params) + 0.1

    def sweep(free):
        return executor.sweep(mixture.expand(free[None]), information=True)

    gradient = approx_fprime(point, lambda free: sweep(free).objective[0], centered=True)
    assert_allclose(sweep(point).free_gradient()[0], gradient, atol=1e-5)
    hessian = approx_fprime(point, lambda free: sweep(free).free_gradient()[0], centered=True)
    assert_allclose(sweep(point).observed_information()[0], -hessian, atol=1e-5)


@both_kinds
def test_profile_limits_are_where_the_likelihood_has_fallen(kind):
    fit = fitted(kind)[0]
    name = "from1.to2.w" if kind == "markov" else "group2.z"
    for limit in fit.conf_int(method="profile", params=name).iloc[0]:
        held = fit.update(constraints=f"{name} = {limit}", start=fit.params)
        assert_allclose(2 * (fit.llf - held.llf), 3.8415, atol=0.01)
    mean = "from1.to2" if kind == "markov" else "group1.share2"
    wald, profile = (
        fit.conf_int(method=one, params=[mean, "share1"]) for one in ("wald", "profile")
    )
    assert_allclose(profile, wald, atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_relabelling_keeps_the_model(kind, tmp_path):
    frame = KINDS[kind][0](latent=3)
    options = {"membership": Markov("t", "~ w", common="w")} if kind == "markov" else {}
    fit = fit_to(kind, frame, latent=3, penalty="weak", **options)
    fit.save(tmp_path / "bare", data=False)
    moved = fit.relabel([3, 1, 2])
    assert_allclose(KINDS[kind][1](frame).loglike(moved.params).sum(), fit.llf)
    assert_allclose(moved.posterior, fit.posterior[[3, 1, 2]])
    old, new = (
        ("from3.to1", "from1.to2") if kind == "markov" else ("group2.share3", "group2.share1")
    )
    assert_allclose(moved.table().std_err[new], fit.table().std_err[old], 1e-5)
    bare = mixreg.load(tmp_path / "bare").relabel([3, 1, 2])
    assert_frame_equal(bare.table(), moved.table(), rtol=1e-5)
    assert_allclose(moved.relabel(like=fit).params, fit.params)


@both_kinds
def test_a_saved_fit_is_whole(kind):
    fit, frame, _ = fitted(kind)
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    assert_frame_equal(loaded.posterior, fit.posterior)
    assert_allclose(loaded.predict(frame, "posterior"), fit.predict(prob="posterior"))
    assert_allclose(loaded.update().params, fit.params)


def test_a_forbidden_transition_never_happens():
    frame = series(600, latent=3).sort_values(["id", "t"])
    falls = (frame.groupby("id").truth.shift() == 3) & (frame.truth == 1)
    frame = frame[~frame.id.isin(frame.id[falls])]
    chain = Markov("t", "~ w + x", common="w")
    fit = fit_to("markov", frame, latent=3, membership=chain, constraints="from3.to1 = 0")
    assert fit.transitions.loc[3, 1] == 0
    assert fit.n_params == len(fit.params) - 2
    assert_allclose(Paths(frame).loglike(fit.params).sum(), fit.llf)
    assert fit.bse.drop(["from3.to1.Intercept", "from3.to1.x"]).gt(0).all()
    for classes in (fit.path, fit.simulate(rng=0)["class"]):
        ordered = frame.assign(now=classes).sort_values(["id", "t"])
        assert not ((ordered.groupby("id").now.shift() == 3) & (ordered.now == 1)).any()
    moved = fit.relabel([3, 1, 2])
    assert moved.transitions.loc[1, 2] == 0
    assert_allclose(moved.update(start=moved).llf, fit.llf)


@both_kinds
def test_known_labels_are_evidence_about_the_other_units(kind):
    frame = fitted(kind)[1]
    known = frame.truth.where(frame.x < 0.2)
    fit = fit_to(kind, frame, known_labels=known)
    assert (fit.labels[known.notna()] == known.dropna()).all()
    assert fit.posterior.max(axis=1)[known.notna()].eq(1).all()


def two_lines(frame):
    return Joint(line(frame), smf.ols("y2 ~ 1", frame))


@both_kinds
def test_a_joint_model_has_a_class_for_each_row(kind):
    frame = fitted(kind)[1]
    noise = np.random.default_rng(0).normal(size=len(frame))
    frame = frame.assign(y2=(frame.truth + noise).mask(frame.x < 0.2))
    fit = fit_to(kind, frame, two_lines, data=frame)
    alone = fit_to(kind, frame, lambda rows: Joint(line(rows)), data=frame)
    assert_allclose(alone.llf, fitted(kind)[0].llf)
    for prob in ("prior", "posterior", "filtered")[: 2 + (kind == "markov")]:
        assert_frame_equal(
            fit.predict(frame, prob)[["y"]], fit.predict(prob=prob)[["y"]].loc[frame.index]
        )
    assert_allclose(fit.loglike(frame).sum(), fit.llf)
    assert_allclose(fit.resid.y.loc[frame.index], frame.y - fit.predict(frame).y)
    assert fit.simulate(frame, rng=0)["class"].isin([1, 2]).all()
    with pytest.raises(mixreg.UnsupportedModelError, match="membership="):
        fit.parts["y2"].get_prediction().summary_frame()
    with pytest.raises(mixreg.UnsupportedModelError, match="membership="):
        fit.parts["y2"].get_prediction(frame)
    if kind == "markov":
        with pytest.raises(mixreg.UnsupportedModelError, match="whole fit"):
            fit.parts["y2"].plot("states")


def test_a_row_without_answers_is_a_step_without_evidence():
    frame, rng = series(200).sort_values(["id", "t"]), np.random.default_rng(1)
    chances = np.where(frame.truth == 1, 0.15, 0.85)[:, None]
    items = pd.DataFrame(1.0 * (rng.random((len(frame), 4)) < chances), frame.index, list("abcd"))
    items[(frame.t == 1) | (frame.id < 10)] = np.nan
    options = {"data": frame, "cluster_by": "id", "membership": Markov("t"), "start": "truth"}
    fit = em(LatentClass(items), **options)
    assert fit.n_units == 190
    rows = frame[(frame.t <= 2) & (frame.id == frame.id[frame.t == 2].max())].index
    ahead = fit.filtered_posterior.loc[rows[0]] @ fit.transitions
    assert_allclose(fit.filtered_posterior.loc[rows[1]], ahead)
    assert fit.labels[rows].notna().all()


def test_the_first_step_reads_only_the_concomitant_and_later_steps_only_the_transition():
    frame = series()
    frame = frame.assign(stage=np.select([frame.t == 0, frame.t == 1], ["first", "a"], "b"))
    gaps = frame.assign(w=frame.w.mask(frame.t == 0), z=frame.z.mask(frame.t > 0))
    chain = Markov("t", "~ w + stage")
    fit = fit_to("markov", gaps, membership=chain)
    assert [name for name in fit.params.index if name.startswith("from1.to2.stage")] == [
        "from1.to2.stage[T.b]"
    ]
    assert_allclose(fit.params, fit_to("markov", frame, membership=chain).params)
    assert_allclose(fit.predict(gaps), fit.predict())


def test_select_varies_both_numbers_of_classes():
    found = mixreg.select(
        line(groups()), [1, 2], membership=TwoLevel("id", range(1, 4)), n_starts=2
    )
    assert found.table.index.tolist() == [(1, 1), (1, 2), (2, 2), (3, 2)]
    assert found.table.n_params.tolist() == [3, 7, 9, 11]
    assert "Best by BIC: 2 group classes, 2 classes" in repr(found)


def test_select_cross_validates_whole_series():
    options = {"membership": Markov("t"), "cluster_by": "id", "n_starts": 2}
    found = mixreg.select(line(series()), [1, 2], "cv", cv=3, n_boot=4, **options)
    assert found.best.latent == 2
    assert (found.table.cv_llf < found.table.llf).all()
    assert found.table.boot_p_value[2] == 0.2
    assert_allclose(found.table.llf[1], line(series()).fit().llf)


@both_kinds
def test_plots_show_the_probabilities(kind):
    from matplotlib.figure import Figure

    fit = fitted(kind)[0]
    by, table = (
        ("transitions", fit.transitions) if kind == "markov" else ("groups", fit.group_shares)
    )
    bars = fit.plot(by, Figure().subplots()).patches
    assert_allclose([bar.get_width() for bar in bars], table.to_numpy().T.ravel())
    if kind == "markov":
        lowest = fit.plot("states", Figure().subplots()).collections[0].get_paths()[0].vertices
        first = fit.posterior[series().t == 0][1].mean()
        assert_allclose(lowest[lowest[:, 0] == 0, 1].max(), first)


def test_new_rows_with_gaps_are_still_steps():
    fit, frame, oracle = fitted("markov")
    gaps = frame.assign(y=frame.y.mask(frame.t == 1), x=frame.x.mask(frame.t == 2))
    rows, t = oracle.frame.index, oracle.frame.t
    found = fit.predict(gaps, "filtered", which="weights").loc[rows]
    expected = oracle.posterior(fit.params, (t == 0).to_numpy())
    assert_allclose(found[t.isin([1, 3])], expected[t.isin([1, 3])])
    assert found[t == 2].isna().all(axis=None)
    assert_allclose(fit.get_prediction(gaps, "filtered").se_mean.notna(), gaps.x.notna())


def test_group_classes_can_be_renumbered_and_are_matched(tmp_path):
    fit, _, oracle = fitted("two_level")
    moved = fit.relabel(groups=[2, 1])
    assert_allclose(oracle.group_posterior(moved.params), moved.group_posterior.sort_index())
    assert_allclose(moved.group_posterior, fit.group_posterior[[2, 1]])
    assert_allclose(moved.table().std_err["group1.share2"], fit.table().std_err["group2.share2"])
    fit.save(tmp_path / "bare", data=False)
    bare = mixreg.load(tmp_path / "bare").relabel(groups=[2, 1])
    assert_frame_equal(bare.table(), moved.table(), rtol=1e-5)
    assert_allclose(moved.relabel(like=fit).params, fit.params)
    pooled = mixreg.pool([fit, moved.relabel([2, 1])]).table()
    assert_allclose(pooled[["estimate", "std_err"]], fit.table()[["estimate", "std_err"]], 1e-5)


@both_kinds
def test_pooled_priors_are_the_shares_alone(kind):
    fit = fitted(kind)[0]
    assert_allclose(mixreg.pool([fit, fit]).priors, fit.priors)


@both_kinds
def test_a_table_of_fits_has_the_units_that_bic_counts(kind):
    fit, frame, _ = fitted(kind)
    table, count = mixreg.compare(fit), frame.id.nunique()
    assert fit.bic == pytest.approx(-2 * fit.llf + fit.n_params * np.log(count))
    assert table.to_frame().loc["Units"].iloc[0] == str(count)
    assert f"The units are {'series' if kind == 'markov' else 'groups'}." in str(table)


def test_tables_of_several_fits_name_each_reference():
    text = str(mixreg.compare([fitted(kind)[0] for kind in KINDS]))
    for heading in ("at the first step", "against staying", "against the first group class"):
        assert heading in text
    assert f"{fitted('two_level')[0].params['group2.z']:.3f}" in text
