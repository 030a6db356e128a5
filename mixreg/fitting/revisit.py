"""A finished fit with another covariance, or at another of its optima, without a new search."""

from dataclasses import replace
from typing import Any

import numpy as np

from mixreg import arguments
from mixreg.diagnostics.census import LocalCensus
from mixreg.diagnostics.examination import examine_errors
from mixreg.diagnostics.subject import Examined
from mixreg.engine.stages import Stage
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import InMemory, conclude, resources_for
from mixreg.fitting.prepare import make_sample
from mixreg.fitting.record import Record
from mixreg.fitting.refusals import check_covariance
from mixreg.inference.variance.covariance import FROM_SCORES, covariance_of
from mixreg.mixture.degeneracy import Referee
from mixreg.search import solve
from mixreg.search.strategy import Strategy, stages_of
from mixreg.search.varied import rough_m_step
from mixreg.tables.scope import Scope

#: The arguments of `em` that do not move the estimates.
ABOUT_COVARIANCE = frozenset({"cov_type", "cov_groups", "cov_strata", "cov_fpc"})
MOST_STARTS = 10


def with_covariance(record: Record, options: Options, scope: Scope) -> Record | None:
    """Return None if the new groups leave out other rows, so that the estimates change."""
    read, old = make_sample(record.source, options, scope), record.sample
    if not read.grouping.index.equals(old.grouping.index):
        return None
    sample = replace(old, cov_groups=read.cov_groups, survey=read.survey, untidy=read.untidy)
    cov_type, _, cautions = options.covariance(record.source)
    estimate, stage = record.estimate, stages_of(options.long_form)[-1]
    check_covariance(cov_type, estimate.mixture, estimate.thetas)
    with numerics():
        census = LocalCensus(sample, estimate, np.nan)
        products = census.score_products() if cov_type in FROM_SCORES else None
        covariance = covariance_of(estimate, cov_type, products)
        converged, names = record.evidence.converged, record.naming.names
        fit = Examined(sample, census, covariance, Referee(), converged, stage, names)
        found = examine_errors(fit, record.diagnostics, [*record.source.cautions, *cautions])
    return replace(
        record, sample=sample, covariance=covariance, diagnostics=found, options=options.detached()
    )


def at_optimum(record: Record, number: Any) -> Record:
    optima, number = record.evidence.optima, arguments.whole_number("optimum", number, 0)
    if number == 0:
        return record
    if optima is None or number >= len(optima.table):
        last = 0 if optima is None else len(optima.table) - 1
        raise InputError(
            f"fit.optima has the rows 0 to {last}, and not {number}. Choose one of those."
        )
    options, dataset = record.options.iterating(), InMemory(record.source, record.sample)
    with resources_for(replace(options, verbose=False)) as resources:
        problem = dataset.problem(options, resources).of(record.mixture)
        stages, start = stages_of(options.long_form)[-1:], optima.params[[number]]
        solution = solve.from_starts(problem.engine, stages, start, "given")
        if abs(solution.run.llf[0] - optima.table["llf"][number]) > solution.archive.same_llf:
            # It lay on a plateau, which more iterations would leave.
            solution = solve.from_starts(problem.engine, [Stage(max_iter=0)], start, "given")
        naming = replace(record.naming, coordinates=problem.coordinates)
        found = conclude(dataset, replace(options, start=None), problem, naming, solution)
    # Like any fit from given values, it is refitted from them and not by a search.
    return replace(found, options=options.changed({"start": found.params}))


def with_weak_penalty(record: Record) -> Record:
    """Return the penalised fit, from the estimates and from the next best optima."""
    changes = {"penalty": "weak", "start": None, "verbose": False, "use_optim": False}
    options = record.options.changed(changes | {"strategy": Strategy()})
    dataset, optima = InMemory(record.source, record.sample), record.evidence.optima
    with resources_for(options) as resources:
        problem = dataset.problem(options, resources)
        problem = problem.of(replace(record.mixture, prior=problem.mixture.prior))
        starts = record.estimate.params[None] if optima is None else optima.params[:MOST_STARTS]
        # A collapsed or separated class would take long to come back by itself.
        starts = rough_m_step(problem, problem.executor.posterior(starts))
        solution = solve.from_starts(problem.engine, stages_of(Strategy()), starts, "given")
        naming = replace(record.naming, coordinates=problem.coordinates)
        return conclude(dataset, options, problem, naming, solution)
