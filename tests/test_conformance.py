"""What must hold for every family. A new one adds a case to tests/cases."""

from dataclasses import replace
from functools import cache
from inspect import isabstract

import numpy as np
import pandas as pd
import pytest
from cases import all_cases
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_expit, logsumexp

from mixreg import Strategy, em
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics
from mixreg.families.base import Family
from mixreg.mixture.sweep import NumpySweeper

CASES = {case.name: case for case in all_cases()}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=str)


@cache
def simulated(name):
    """Return a case's usual rows and their model, since a formula is as slow as a small fit."""
    frame = CASES[name].simulate()
    return frame, CASES[name].model(frame)


def fit_to(case, frame, **options):
    usual, model = simulated(case.name)
    model = model if frame is usual else case.model(frame)
    return em(model, **{"cluster_by": "id", "data": frame} | case.options | options)


@cache
def _fitted(name):
    frame = simulated(name)[0]
    return frame, fit_to(CASES[name], frame, concomitant="~ z", n_starts=1)


def fitted(case):
    return _fitted(case.name)


def class_values(params, k):
    owners = (f"c{k}", "common")
    return {name.partition(".")[2]: v for name, v in params.items() if name.split(".")[0] in owners}


def unit_joints(case, frame, params):
    """Each unit's log prior plus log density in each class, from the oracle."""
    z = frame.z.to_numpy()[np.unique(frame.id, return_index=True)[1]]
    logit = params["member2.Intercept"] + params["member2.z"] * z
    return case.joints(frame, [class_values(params, k) for k in (1, 2)], log_expit([-logit, logit]))


def repeated(frame, copies):
    """Repeat each unit, with new ids for units and choice sets."""
    numbers, rows = np.nonzero(copies[frame.id] > np.arange(copies.max())[:, None])
    many, shifts = frame.iloc[rows].reset_index(drop=True), numbers * len(frame)
    return many.assign(id=many.id + shifts, set=many.set + shifts)


def test_every_family_has_a_case():
    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    families = {kind for kind in descendants(Family) if kind.__module__.startswith("mixreg")}
    covered = set()
    for case in CASES.values():
        estimate = fitted(case)[1]._record.estimate
        family = estimate.mixture.family
        for one in (family, *(part.family for part in family.parts(estimate.data))):
            covered |= set(type(one).__mro__)
        own, block, slots = family.parts(estimate.data)[0]
        covered.add(type(own.row_law(estimate.thetas[0, slots], block, None, None)[0]))
    assert {kind for kind in families if not isabstract(kind)} <= covered


@every_case
def test_the_search_agrees_with_a_start_from_the_truth(case):
    frame = simulated(case.name)[0].loc[lambda rows: rows.id < case.n_units // 2]
    fit = fit_to(case, frame)
    assert fit.llf == pytest.approx(fit_to(case, frame, start=frame.true_class).llf, abs=1e-3)
    assert fit.n_best > 1


@every_case
def test_likelihood_and_posterior_match_the_oracle(case):
    frame, fit = fitted(case)
    joints = unit_joints(case, frame, fit.params)
    assert fit.llf == pytest.approx(logsumexp(joints, axis=0).sum(), abs=1e-7)
    assert_allclose(fit.unit_posterior.T, np.exp(joints - logsumexp(joints, axis=0)), atol=1e-8)
    assert fit.converged


@every_case
def test_true_parameters_are_recovered(case):
    fit = fitted(case)[1]
    truth = {f"c{k + 1}.{name}": v for k, one in enumerate(case.truth) for name, v in one.items()}
    truth = {n if n in fit.params else "common" + n[2:]: v for n, v in truth.items()}
    truth = pd.Series(truth | {"member2.Intercept": -0.8, "member2.z": 0.7})
    assert set(truth.index) == set(fit.params.index)
    assert (abs(fit.params - truth[fit.params.index]) < 4 * fit.bse).all()


@every_case
def test_covariances_match_finite_differences_of_the_oracle(case):
    frame, fit = fitted(case)
    params, root = fit.params, np.linalg.cholesky(fit.cov_params())

    def unit_llf(shift):
        return logsumexp(unit_joints(case, frame, params + shift), axis=0)

    # Along any direction of one standard error, the slope is 0 and the curvature is 1.
    directions = np.random.default_rng(0).normal(size=(6, len(params)))
    robust = fit.update(start=fit, cov_type="robust").cov_params().to_numpy()
    meat = np.linalg.solve(root, np.linalg.solve(root, robust).T)
    for direction in directions / np.linalg.norm(directions, axis=1, keepdims=True):
        down, level, up = (unit_llf(step * root @ direction) for step in (-0.01, 0, 0.01))
        assert (up - down).sum() / 0.02 == pytest.approx(0, abs=1e-3)
        assert (2 * level - up - down).sum() / 1e-4 == pytest.approx(1, abs=1e-3)
        assert (((up - down) / 0.02) ** 2).sum() == pytest.approx(
            direction @ meat @ direction, 1e-3
        )


@every_case
def test_derivatives_away_from_the_optimum(case):
    estimate = fitted(case)[1]._record.estimate
    mixture, rng = estimate.mixture, np.random.default_rng(1)
    errors = np.sqrt(np.diag(fitted(case)[1]._record.covariance.matrix))
    params = estimate.params + mixture.expand(errors * rng.normal(size=len(errors)))
    shifts = mixture.expand(np.diag(1e-4 * errors))
    with numerics():
        executor = LocalExecutor(mixture, estimate.data)
        at = executor.sweep(params[None], information=True)
        up, down = executor.sweep(params + shifts), executor.sweep(params - shifts)
    ties = mixture.expansion * errors
    assert_allclose((up.llf - down.llf) / 2e-4, at.gradient.ravel() @ ties, 1e-5, 1e-5)
    slopes = (down.gradient - up.gradient).reshape(len(errors), -1) @ ties / 2e-4
    assert_allclose(slopes, at.observed_information()[0] * np.outer(errors, errors), 1e-4, 1e-4)
    assert np.linalg.eigvalsh(at.complete_information()[0] * np.outer(errors, errors))[0] > 0


@every_case
def test_statistics_add_across_blocks(case):
    estimate = fitted(case)[1]._record.estimate
    mixture, data, params = estimate.mixture, estimate.data, estimate.params[None]
    blocks = [data.take(span) for span in data.partition(data.n_rows // 3)]
    blocks[0] = data.take(np.arange(blocks[0].n_units)[::-1])
    assert len(blocks) >= 3
    for sweep in (
        lambda block: NumpySweeper(mixture, block).sweep(params, information=True),
        lambda block: LocalExecutor(mixture, block).sums(params, information=True),
    ):
        with numerics():
            whole, parts = sweep(data), [sweep(block) for block in blocks]
        assert_allclose(sum(parts), whole, rtol=1e-7, atol=1e-9 * abs(whole).max())


@pytest.mark.parametrize("case", [case for case in CASES.values() if case.one_class], ids=str)
def test_one_class_and_the_m_step_match_the_oracle(case):
    frame = fitted(case)[0]
    one = fit_to(case, frame, latent=1)
    assert class_values(one.params, 1) == pytest.approx(case.one_class(frame), rel=1e-4, abs=1e-5)
    if "separate M-steps" in case.lacks:
        return

    copies = np.random.default_rng(2).choice([1, 2, 3], case.n_units, p=[0.2, 0.2, 0.6])
    posterior = np.column_stack([copies, 4 - copies])[frame.id] / 4
    step = fit_to(case, frame, start=posterior, max_iter=0)
    if not any(name.startswith("common.") for name in step.params.index):
        expected = case.one_class(repeated(frame, 4 - copies))
        assert class_values(step.params, 2) == pytest.approx(expected, rel=1e-4, abs=1e-5)
    assert step.priors[1] == pytest.approx(copies.mean() / 4)


@every_case
@pytest.mark.parametrize("accelerate", [True, False])
def test_em_never_lowers_the_likelihood(case, accelerate):
    frame, best = fitted(case)
    strategy = Strategy(init_method="random", n_starts=1, accelerate=accelerate)
    fit = fit_to(case, frame, concomitant="~ z", strategy=strategy)
    assert (np.diff(fit.history) > -1e-8).all()
    assert len(fit.history) == fit.n_iter + 1 > 2
    assert fit.history[-1] == pytest.approx(fit.llf, abs=1e-8)
    assert fit.converged
    assert fit.llf < best.llf + 1e-3


@every_case
@weakly_separated
def test_weights_equal_repeated_units(case):
    frame, fit = fitted(case)
    copies = np.random.default_rng(3).integers(0, 4, case.n_units)
    options = {"concomitant": "~ z", "start": fit.params, "cov_type": "robust"}
    weighted = fit_to(case, frame, freq_weights=copies[frame.id], **options)
    expanded = fit_to(case, repeated(frame, copies), **options)
    for name in ("params", "bse", "priors", "llf", "bic", "icl", "nobs", "n_units"):
        assert_allclose(getattr(weighted, name), getattr(expanded, name), 1e-5, 1e-6, err_msg=name)
    small, large = (
        fit_to(case, frame, sample_weights=copies[frame.id] * size, **options) for size in (1, 1e3)
    )
    assert_allclose(small.params, weighted.params, 1e-5, 1e-6)
    assert_allclose(small.bse, large.bse, 1e-6)


@every_case
def test_known_labels_keep_their_classes(case):
    frame, fit = fitted(case)
    known = frame.true_class.where(frame.id % 3 == 0)
    labelled = fit_to(case, frame, concomitant="~ z", known_labels=known, n_starts=3)
    joints, units = unit_joints(case, frame, labelled.params), known.groupby(frame.id).first()
    joints[(units.to_numpy() == [[2], [1]])] = -np.inf
    assert labelled.llf == pytest.approx(logsumexp(joints, axis=0).sum(), abs=1e-7)
    assert (abs(labelled.params - fit.params) < 2 * fit.bse).all()


@every_case
def test_new_rows_are_predicted_like_fitted_ones(case):
    frame, fit = fitted(case)
    some = frame[frame.id % 5 == 0].sample(frac=1, random_state=0)
    for prob, which in (("prior", "mean"), ("posterior", "mean"), ("history", "weights")):
        new = fit.predict(some, prob, which=which, **case.new_rows)
        old = fit.predict(prob=prob, which=which).loc[some.index]
        if fit.parts:  # a new row is predicted in a part whose response it lacks, too
            assert new.notna().all(axis=None)
            new = new.where(old.notna())
        assert_allclose(new, old, 1e-8, 1e-10)
    assert all(len(line) <= 80 for line in fit.summary().as_text().splitlines())


@every_case
def test_draws_follow_the_density(case):
    """Scores of a class's own draws have mean zero, and their quantiles are uniform."""
    estimate, rng = fitted(case)[1]._record.estimate.factors[-1], np.random.default_rng(4)
    parts = estimate.mixture.family.parts(estimate.data)
    family, block, slots = parts[-1]
    theta = estimate.thetas[-1, slots]
    block = block.take(np.tile(np.arange(block.n_units), 5))
    with numerics(), case.needing("draw"):
        drawn = family.prepare(replace(block, response=family.draw(theta, block, rng)))
        scores = family.scores(theta[None], drawn)[0]
        if case.log_entry:  # the draws are given the entry, and the density is from time zero
            scores = scores - family.scores(theta[None], family.at_entry(drawn))[0]
        assert (abs(scores.sum(axis=1)) <= 4 * np.sqrt((scores**2).sum(axis=1))).all()
        with case.needing("cdf"):
            below, upto = family.cdf(theta, drawn)
            quantiles = below + rng.random(below.shape) * (upto - below)
            assert stats.kstest(quantiles, "uniform").pvalue > 1e-3
