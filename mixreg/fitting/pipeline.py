"""One fit, from the arguments to its record, for rows in memory and on Dask alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mixreg import arguments
from mixreg.adapters.base import Source
from mixreg.diagnostics.census import Census, LocalCensus
from mixreg.diagnostics.examination import examine
from mixreg.diagnostics.subject import Subject
from mixreg.engine.progress import Progress
from mixreg.engine.stages import Engine
from mixreg.engine.workers import Workers, numerics
from mixreg.fitting.matching import compared_with_start
from mixreg.fitting.options import Options
from mixreg.fitting.prepare import make_problem, make_sample
from mixreg.fitting.record import Evidence, Record
from mixreg.fitting.start import off_the_saddle, start_params
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import FROM_SCORES, Covariance, covariance_of
from mixreg.inference.variance.deferral import deferred_covariance
from mixreg.mixture.naming import Naming
from mixreg.sample.sample import Sample
from mixreg.search import solve
from mixreg.search.default_search import Exploration, Task
from mixreg.search.floor import clear_of_the_floor
from mixreg.search.hints import rows_repeat
from mixreg.search.named import Starter
from mixreg.search.patterns import patterns
from mixreg.search.problem import Problem
from mixreg.search.strategy import count_of, recipe_of, stages_of
from mixreg.tables.scope import Scope


class Resources(NamedTuple):
    rng: np.random.Generator
    seed: int  # of the streams that must not depend on what else has been drawn
    workers: Workers
    progress: Progress


@contextmanager
def resources_for(options: Options) -> Iterator[Resources]:
    options.check()
    rng = arguments.generator(options.rng)
    progress = Progress(None if options.verbose is None else bool(options.verbose))
    try:
        with numerics(options.threads) as workers:
            yield Resources(rng, int(rng.integers(2**32)), workers, progress)
    finally:
        progress.close()


class Dataset(Protocol):
    """The rows of a fit. This is all in which a fit on Dask differs from one in memory."""

    @property
    def source(self) -> Source: ...

    @property
    def sample(self) -> Sample: ...

    def problem(self, options: Options, resources: Resources) -> Problem:
        """Return the problem on rows that are in memory, where the search runs."""

    def engine(self, problem: Problem) -> Engine:
        """Return the engine that sweeps all rows. If `problem` has them, that is its own."""

    def census(self, estimate: Estimate, problem: Problem, with_scores: bool) -> Census: ...


@dataclass(frozen=True, eq=False)
class InMemory:
    source: Source
    sample: Sample

    def problem(self, options: Options, resources: Resources) -> Problem:
        _, seed, workers, progress = resources
        return make_problem(self.sample, options, workers, progress, seed)

    def engine(self, problem: Problem) -> Engine:
        return problem.engine

    def census(self, estimate: Estimate, problem: Problem, with_scores: bool) -> Census:
        return LocalCensus(self.sample, estimate, problem.one_class_llf)


def fit_in_memory(
    source: Source,
    options: Options,
    scope: Scope,
    smaller: Record | None = None,
    explored: Exploration | None = None,
) -> Record:
    options, source = options.with_source(source)
    with resources_for(options) as resources:
        dataset = InMemory(source, make_sample(source, options, scope))
        return fit_dataset(dataset, options, resources, smaller, explored)


def task_ahead(source: Source, options: Options, scope: Scope) -> Task:
    """Return what `fit_in_memory` will solve, so that its search can run elsewhere first."""
    options, source = replace(options, n_jobs=1, verbose=False).with_source(source)
    with resources_for(options) as resources:
        dataset = InMemory(source, make_sample(source, options, scope))
        return _task(dataset.problem(options, resources), options, resources.rng)


def fit_dataset(
    dataset: Dataset,
    options: Options,
    resources: Resources,
    smaller: Record | None = None,
    explored: Exploration | None = None,
) -> Record:
    """Fit without warning. `smaller` is a fit of the same rows with fewer classes to build on."""
    problem = dataset.problem(options, resources)
    naming = Naming(problem.coordinates, dataset.sample.membership.columns)
    fewer = None if smaller is None else smaller.estimate.params

    def solved(
        problem: Problem, rng: np.random.Generator, explored: Exploration | None = None
    ) -> solve.Solution:
        task = _task(problem, options, rng)
        engine = dataset.engine(task.problem)
        if options.start is not None:
            params = start_params(options.start, problem, dataset.sample, naming)
            if task.stages[0].max_iter > 0:
                params = off_the_saddle(params, problem, rng)
            solution = solve.from_starts(engine, task.stages, params, "given")
        else:
            solution = solve.solve(task, fewer, explored)
            if engine is not task.problem.engine:
                last, n_held = task.stages[-1], problem.data.n_units
                return solve.from_subsample(engine, last, task.problem, solution, n_held)
        if engine is not task.problem.engine:
            return solution
        return solve.unstuck(task.problem, task.stages[-1], solution)

    solution = solved(problem, resources.rng, explored)
    # A stream of its own, since a search that ran elsewhere has not advanced the first.
    again = partial(solved, rng=np.random.default_rng(resources.seed))
    problem, solution = clear_of_the_floor(problem, solution, again)
    naming = replace(naming, coordinates=problem.coordinates)
    return conclude(dataset, options, problem, naming, solution)


def _task(problem: Problem, options: Options, rng: np.random.Generator) -> Task:
    plan = options.long_form
    block = patterns(problem.mixture, problem.data, plan)
    merged = problem if block is problem.data else problem.on(block)
    tries = {"random": 1, "sample5": 5}[options.optimiser_start] if options.use_optim else 0
    starter = Starter(*recipe_of(plan), options.shares, tries)
    # The user's function is promised one row for each unit, and a named start its own definition.
    # Very few patterns leave a ridge, and starts from them end at its one point of equal classes.
    needs_rows = count_of(plan) is not None or block.n_units <= problem.mixture.n_params
    needs_rows &= not rows_repeat(problem.mixture.family)
    whole = problem if needs_rows or callable(plan.init_method) else None
    return Task(merged, stages_of(plan), starter, count_of(plan), rng, whole, plan.effort)


def conclude(
    dataset: Dataset, options: Options, problem: Problem, naming: Naming, solution: solve.Solution
) -> Record:
    """Number the classes, and add the covariance and the diagnostics."""
    source, sample, run = dataset.source, dataset.sample, solution.run
    cov_type, _, cautions = options.covariance(source)
    with_scores = cov_type in FROM_SCORES
    estimate = Estimate(problem.coordinates, problem.data, run.params[0], run.statistics).numbered()
    census = dataset.census(estimate, problem, with_scores)
    order = problem.mixture.by_falling(census.shares)
    census = census.reordered(order)
    products = census.score_products() if with_scores else None
    estimate = replace(census.estimate, data=sample.block)
    may_wait = cov_type == "hessian" and isinstance(dataset, InMemory)
    covariance: Covariance | None = deferred_covariance(estimate) if may_wait else None
    if covariance is None:
        estimate = replace(census.estimate.informed, data=sample.block)
        covariance = covariance_of(census.estimate, cov_type, products)
    stage, referee = stages_of(options.long_form)[-1], problem.engine.referee
    subject = Subject(
        sample, census, covariance, referee, solution.converged, stage, naming.names, solution
    )
    record = Record(
        source=source,
        sample=sample,
        naming=naming,
        estimate=estimate,
        covariance=covariance,
        evidence=Evidence.of(solution),
        history=run.history(),
        algorithms=options.algorithms,
        diagnostics=examine(subject, [*source.cautions, *cautions]),
        n_sweeps=problem.executor.progress.sweeps,
        options=options.detached(),
        kept_totals=census.kept_totals,
    )
    return compared_with_start(record, order)
