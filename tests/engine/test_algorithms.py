"""EM, CEM, SEM, the optimiser and the stopping rules, against their textbook forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import all_cases
from expected_warnings import weakly_separated
from numpy.testing import assert_allclose
from samples import counts_model, lines_model, textbook_e_step, textbook_m_step, two_lines
from scipy import optimize, stats
from scipy.special import expit

from mixreg import ConvergenceWarning, InputError, Strategy, em

FRAME = two_lines()
ROUGH = 1 + (FRAME.y > 2).to_numpy()


def textbook_run(n_iter, harden=False):
    """Return the log-likelihoods and the parameters from the labels ROUGH on."""
    weights, history, steps = np.eye(2)[ROUGH - 1], [], []
    for _ in range(n_iter + 1):
        steps.append(textbook_m_step(FRAME, weights))
        weights, llf = textbook_e_step(FRAME, *steps[-1])
        weights = np.eye(2)[weights.argmax(axis=1)] if harden else weights
        history.append(llf)
    return np.array(history), steps


HISTORY, STEPS = textbook_run(60)


def plain(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return em(lines_model(), start=ROUGH, strategy=Strategy(accelerate=False, **options))


def test_unaccelerated_em_is_the_textbook_algorithm():
    assert_allclose(plain(stop="count", max_iter=12).history, HISTORY[:13], rtol=1e-10)


def test_acceleration_reaches_the_same_maximum_sooner():
    fit = em(lines_model(), start=ROUGH)
    assert fit.llf == pytest.approx(HISTORY[-1], abs=1e-8)
    assert fit.n_iter < plain(tol=1e-8).n_iter


def natural(coef, variances, shares):
    return np.r_[coef.ravel(), variances, np.log(shares[1] / shares[0])]


def measures():
    gains = np.diff(HISTORY)
    shares = np.array([step[2] for step in STEPS])
    return {
        "absolute": gains,
        "relative": gains / abs(HISTORY[1:]),
        "parameters": abs(np.diff([natural(*step) for step in STEPS], axis=0)).max(axis=1),
        "aitken": np.r_[np.inf, abs(gains[1:] / (1 - gains[1:] / gains[:-1]))],
        # The next shares are the mean posteriors, so this is the sum of f_k / f - 1.
        "gradient": len(FRAME) * abs(1 - shares[1:-1] / shares[2:]).max(axis=1),
    }


@pytest.mark.parametrize("stop", ["absolute", "relative", "parameters", "aitken", "gradient"])
def test_each_rule_stops_where_its_measure_first_falls_below_tol(stop):
    with np.errstate(all="ignore"):
        expected = 1 + np.argmax(measures()[stop] < 1e-4)
    assert plain(stop=stop, tol=1e-4).n_iter == expected > 2


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6])
def test_the_default_rule_bounds_the_gain_still_to_come(tol):
    fit = plain(tol=tol)
    assert fit.converged
    assert HISTORY[-1] - fit.llf < 1.5 * tol < 3 * (HISTORY[-1] - fit.history[-2])


def test_a_rule_that_stops_early_is_not_called_converged():
    strategy = Strategy.rmixmod(stop="relative", tol=0.01, init_iter=1, init_tries=1)
    with pytest.warns(ConvergenceWarning, match="stop='relative'"):
        fit = em(lines_model(), strategy=strategy)
    assert not fit.converged


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="after 2 iterations.*Raise max_iter"):
        fit = em(lines_model(), start=ROUGH, max_iter=2)
    assert (fit.converged, fit.n_iter) == (False, 2)
    with pytest.warns(ConvergenceWarning):
        assert em(counts_model(), 2, max_iter=1).n_iter == 1


@weakly_separated
def test_a_flat_likelihood_converges():
    """Hasselblad's (1969) death notices, on which plain EM needs thousands of iterations."""
    days, y = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1]), np.arange(10)

    def loss(point):
        densities = stats.poisson.pmf(y, np.exp(point[:2, None]))
        return -days @ np.log(expit([-point[2], point[2]]) @ densities)

    best = optimize.minimize(loss, [1, 0.2, -0.5], method="Nelder-Mead", tol=1e-10)
    model = smf.poisson("y ~ 1", pd.DataFrame({"y": np.repeat(y, days)}))
    fit = em(model, init_method="finch", n_starts=1)
    assert fit.converged
    assert fit.n_iter < 60
    assert_allclose(fit.params, best.x, atol=1e-4)


def test_cem_is_the_textbook_algorithm_and_ends_when_labels_repeat():
    history, _ = textbook_run(30, harden=True)
    fit = em(lines_model(), algo="CEM", start=ROUGH)
    assert_allclose(fit.history, history[: fit.n_iter + 1], rtol=1e-10)
    assert fit.converged
    assert fit.llf == pytest.approx(history[-1])
    assert "approximate" in str(fit.summary())


def test_sem_runs_all_its_iterations_and_returns_its_best():
    fit, again, other = (
        em(lines_model(), 2, "sem", n_starts=1, max_iter=40, rng=s) for s in (1, 1, 2)
    )
    assert fit.n_iter == 40
    assert fit.llf == pytest.approx(fit.history[1:].max())
    assert (np.diff(fit.history) < 0).sum() > 5
    assert HISTORY[-1] - 0.5 < fit.llf < HISTORY[-1]
    assert fit.llf == again.llf != other.llf


def test_sem_draws_a_class_for_each_copy_of_a_row():
    fit = em(lines_model(), 2, "sem", start="label", max_iter=30, freq_weights=np.full(300, 1000))
    assert fit.history[10:].std() < 5  # one draw for all copies would scale this by 1,000


def test_a_chain_runs_its_stages_in_turn():
    strategy = Strategy(
        ("sem", "CEM", "em"), n_starts=2, max_iter=(7, 1, 100), tol=(np.nan, 1, 1e-4)
    )
    fit = em(lines_model(), strategy=strategy)
    assert fit.llf == pytest.approx(HISTORY[-1], abs=1e-7)
    assert fit.n_iter > 8
    assert "SEM then CEM then EM" in str(fit.summary())


@pytest.mark.parametrize("algo", ["cem", "sem", ["cem", "em"]])
def test_the_search_serves_every_algorithm(algo):
    assert em(lines_model(), algo=algo, max_iter=30).llf == pytest.approx(HISTORY[-1], abs=4)


@pytest.mark.parametrize("optim_start", ["random", "sample5"])
@pytest.mark.parametrize(
    "name",
    ["Gaussian-Identity-var_weights", "Poisson-Log-exposure", "MNLogit", "ConditionalLogit-1"],
)
def test_the_optimiser_reaches_the_same_maximum(name, optim_start, monkeypatch):
    case = next(case for case in all_cases() if case.name == name)
    frame, calls, minimize = case.simulate(), [], optimize.minimize
    monkeypatch.setattr(optimize, "minimize", lambda *a, **k: calls.append(k) or minimize(*a, **k))
    options = {"cluster_by": "id", "concomitant": "~ z"}
    fit = em(case.model(frame), n_starts=1, use_optim=True, optim_start=optim_start, **options)
    assert len(calls) >= (30 if optim_start == "sample5" else 2)
    assert all(call["jac"] for call in calls)
    assert fit.llf == pytest.approx(em(case.model(frame), start="true_class", **options).llf)


def test_the_optimisers_m_step_is_the_weighted_fit():
    strategy = Strategy(accelerate=False, stop="count", max_iter=4)
    with pytest.warns(ConvergenceWarning):
        fit = em(lines_model(), start=ROUGH, strategy=strategy, use_optim=True)
    assert_allclose(fit.history, HISTORY[:5], rtol=1e-6)


def test_every_form_of_start_is_evaluated_where_it_is():
    fit = em(lines_model())
    for start in (fit, fit.params, fit.params[::-1], fit.params.to_numpy(), dict(fit.params)):
        there = em(lines_model(), start=start, max_iter=0)
        assert_allclose(there.params, fit.params)
        assert there.n_iter == 0
    assert em(lines_model(), start=ROUGH, max_iter=0).llf == pytest.approx(HISTORY[0])
    posterior = textbook_e_step(FRAME, *STEPS[0])[0]
    assert em(lines_model(), start=posterior, max_iter=0).llf == pytest.approx(HISTORY[1])
    wider = em(smf.ols("y ~ x + z", FRAME), start=fit)
    assert 0 < wider.llf - fit.llf < 6


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (ROUGH - 1, "count from 0"),
        (np.ones(300), "no unit in class 2"),
        (np.ones((300, 2)), "add to 1"),
        (np.ones(5), "7 parameters"),
        ({"c1.x": 1.0}, "lacks 'c1.Intercept'"),
        (np.array([0, 1, -1, 5, -1, 1, 0.5]), "c1.scale"),
    ],
)
def test_a_wrong_start_is_explained(start, message):
    with pytest.raises(InputError, match=message):
        em(lines_model(), start=start)


def test_verbose_prints_iterations(capsys):
    em(lines_model(), verbose=False)
    assert capsys.readouterr() == ("", "")
    fit = em(lines_model(), start=ROUGH, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == fit.n_iter
