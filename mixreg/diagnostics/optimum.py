"""Whether the search has found the optimum, and whether that is worth its classes."""

from collections.abc import Iterator

import numpy as np

from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Subject
from mixreg.search.explorer import CONFIRMED


def convergence(fit: Subject) -> Iterator[Diagnostic]:
    solution, stage = fit.solution, fit.stage
    if solution.converged or stage.algo == "sem" or stage.max_iter == 0:
        return
    by_rule = solution.run.stopped[0] or stage.stop == "count"
    facts = {
        "algo": stage.algo,
        "n_iter": int(solution.run.n_iter[0]),
        "gain": solution.remaining_gain,
        "rule": stage.stop if by_rule else None,
    }
    yield Diagnostic("not_converged", facts=facts)


def replication(fit: Subject) -> Iterator[Diagnostic]:
    solution = fit.solution
    if solution.sampled:
        yield Diagnostic("searched_a_sample", facts={"n_units": solution.sampled})
    elif solution.exhausted and solution.n_best < CONFIRMED and solution.n_optima > 1:
        facts = {"n_optima": solution.n_optima, "n_starts": len(solution.starts)}
        if solution.n_best > 1:
            facts["n_best"] = solution.n_best
        yield Diagnostic("local_optimum", facts=facts)


def set_aside(fit: Subject) -> Iterator[Diagnostic]:
    """Say so when a spurious optimum wins by more than chance can explain."""
    run, estimate, referee = fit.solution.set_aside, fit.estimate, fit.referee
    if run is None:
        return
    n_own, rise = fit.mixture.n_own.max(), float(run.llf[0] - estimate.llf)
    if referee.spurious(run.params, run.statistics)[0]:
        own = referee.merit(estimate.params[None], estimate.statistics)[0]
        gain = referee.merit(run.params, run.statistics)[0] - own
        price = 2 * (n_own + 1) * np.log(estimate.statistics.size.sum())
    else:  # it lost only by its charge, so its small class may well be real
        gain, price = rise, n_own / 2
    starved = referee.starved(run.params, run.statistics)[0]
    if starved.any() and gain > price:
        k = int(starved.argmax())
        facts = {"size": float(run.statistics.size[0, k]), "gain": rise}
        yield fit.with_members(Diagnostic("outliers", facts=facts), k, run.params[0])


def support(fit: Subject) -> Iterator[Diagnostic]:
    """Compare the fit's BIC with that of one class."""
    mixture, census = fit.mixture, fit.census
    if mixture.latent == 1 or not (fit.at_a_maximum and mixture.exchangeable):
        return
    if mixture.surface is not None:  # the one class knows nothing of the equations
        return
    if mixture.lasso is not None:  # or of the zeros
        return
    extra, gain = mixture.n_params - mixture.n_theta, fit.estimate.llf - census.one_class_llf
    if (excess := float(extra * np.log(fit.n_independent) - 2 * gain)) > 0:
        yield Diagnostic("too_many_classes", facts={"latent": mixture.latent, "excess": excess})
