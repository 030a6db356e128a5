"""The starts that `init_method` can name. docs/starts.md gives the source of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Stage
from mixreg.engine.textbook import indicators
from mixreg.errors import InputError
from mixreg.families.multivariate.items import Items
from mixreg.search import assignments, partitions, univariate
from mixreg.search.hints import random_items
from mixreg.search.problem import Problem


@dataclass(frozen=True)
class Recipe:
    """Draw `tries` candidates, give each `iterations` of `algo`, and keep the best.

    A draw is labels (starts, units), weights (starts, classes, units), or else parameters.
    """

    draw: Callable[[Problem, int, np.random.Generator], Any]
    gives_parameters: bool = False
    tries: int = 1
    iterations: int = 0
    algo: str = "em"
    tol: float | None = None  # on the change of the log-likelihood
    stop: str = "relative"


def _random_parameters(name: str, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    if not isinstance(family := problem.mixture.family, Items):
        return univariate.draw(univariate.random_parameters, name, problem, count, rng)
    params = problem.equal_classes(count)
    params[:, :, : problem.mixture.n_theta] = random_items(family, params.shape[:2], rng)
    return problem.mixture.feasible(params)


def _univariate(name: str, rule: univariate.Rule) -> tuple[str, Recipe]:
    return name, Recipe(partial(univariate.draw, rule, name), True)


RECIPES = {
    "kmeans": Recipe(partitions.kmeans),
    "hc": Recipe(partitions.hierarchical),
    "random": Recipe(partitions.random_labels),
    "random_centres": Recipe(partitions.random_centres, tries=5),
    "small_em": Recipe(partitions.random_centres, tries=50, iterations=5, tol=1e-3),
    "cem": Recipe(partitions.random_centres, tries=10, iterations=50, algo="cem"),
    "sem_max": Recipe(partitions.random_centres, iterations=100, algo="sem"),
    "icem": Recipe(partitions.random_labels, tries=20, iterations=10),
    "sum_score": Recipe(partitions.sum_score),
    "percentile": Recipe(partitions.percentile),
    "random_parameters": Recipe(partial(_random_parameters, "random_parameters"), True),
    "best_of_ten": Recipe(partial(_random_parameters, "best_of_ten"), True, tries=10),
} | dict(
    [
        _univariate("finch", univariate.finch),
        _univariate("modified_finch", univariate.modified_finch),
        _univariate("moment_matching", univariate.moment_matching),
        _univariate("moments", univariate.moments),
        _univariate("well_separated", univariate.well_separated),
        _univariate("symmetric", univariate.symmetric),
        _univariate("bootstrap_15", univariate.bootstrap_moments(lambda n: 15)),
        _univariate("bootstrap_n", univariate.bootstrap_moments(lambda n: n / 2)),
    ]
)


def users_recipe(function: Callable[..., Any]) -> Recipe:
    """Wrap `function(features, latent, rng)`, which returns labels from 1 or a posterior."""

    def draw(problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        latent, features = problem.mixture.latent, problem.features.T
        drawn = [function(features.copy(), latent, rng) for _ in range(count)]
        return np.stack([as_weights(one, latent, len(features), "init_method") for one in drawn])

    return Recipe(draw)


def as_weights(value: Any, latent: int, n_units: int, argument: str) -> Floats:
    """Turn labels from 1, or a posterior with units down, into weights shaped (classes, units)."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape == (n_units,):
        if not np.isin(array, np.arange(1, latent + 1)).all():
            raise InputError(
                f"The labels from {argument} must be whole numbers from 1 to {latent}, but they "
                f"run from {array.min():g} to {array.max():g}. If they count from 0, add 1."
            )
        weights = indicators(array[None].astype(np.intp) - 1, latent)[0]
    elif array.shape == (n_units, latent):
        if not ((array >= 0).all() and np.allclose(array.sum(axis=1), 1, atol=0.02)):
            raise InputError(
                f"Each line of the posterior from {argument} must hold probabilities that add "
                "to 1. Divide each line by its sum."
            )
        weights = array.T / array.sum(axis=1)
    else:
        raise InputError(
            f"{argument} must give {n_units:,} labels from 1, or a posterior of shape "
            f"({n_units}, {latent}), not values of shape {np.shape(value)}."
        )
    if not weights.any(axis=1).all():
        raise InputError(
            f"{argument} puts no unit in class {np.argmin(weights.any(axis=1)) + 1}, so that "
            "class has no start. Give it some units, or lower latent."
        )
    return weights


@dataclass(frozen=True)
class Starter:
    """Makes the starts that the user asked for."""

    name: str
    recipe: Recipe
    shares: Floats | None = None
    #: With `use_optim`: how many random points the optimiser tries first.
    optimiser_tries: int = 0

    def __call__(self, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        if self.optimiser_tries <= 1:
            return self._by_recipe(problem, count, rng)
        candidates = self._by_recipe(problem, count * self.optimiser_tries, rng)
        return _best_of_each(problem, candidates, count, Stage("em", 5, 1.0, "count", False))

    def _by_recipe(self, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        recipe = self.recipe
        total, batch = count * recipe.tries, problem.batch_size
        sizes = [min(batch, total - first) for first in range(0, total, batch)]
        params = np.concatenate([self._draw(problem, size, rng) for size in sizes])
        if self.shares is not None:
            params = problem.with_shares(params, self.shares)
        if recipe.tries == 1 and recipe.iterations == 0:
            return params
        stop = "count" if recipe.tol is None else recipe.stop
        stage = Stage(recipe.algo, recipe.iterations, recipe.tol or 1.0, stop, accelerate=False)
        return _best_of_each(problem, params, count, stage)

    def _draw(self, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
        if self.recipe.draw is partitions.random_labels:
            drawn: Floats | Indices = partitions.random_labels(problem, count, rng, self.shares)
        else:
            drawn = self.recipe.draw(problem, count, rng)
        if self.recipe.gives_parameters:
            return np.asarray(drawn, dtype=float)
        latent = problem.mixture.latent
        weights = drawn
        if drawn.ndim == 2:  # a partition of our own, whose numbers mean nothing
            weights = problem.aligned(indicators(drawn.astype(np.intp), latent))
            if self.shares is None and self.recipe.tries == 1:
                weights = assignments.best(problem, weights, rng)
        return self.first_m_step(problem, np.asarray(weights, dtype=float), rng)

    def first_m_step(self, problem: Problem, weights: Floats, rng: np.random.Generator) -> Floats:
        if not self.optimiser_tries:
            return problem.from_weights(weights)
        origin, executor = problem.jitter(len(weights), rng), problem.executor
        return problem.engine.m_step(executor, origin, problem.distribute(weights))


def _best_of_each(problem: Problem, params: Floats, count: int, stage: Stage) -> Floats:
    """Run a short stage, and return the best of each of `count` equal groups of candidates."""
    engine = problem.engine
    runs = engine.run(stage, Runs.begin(engine.executor, params))
    places = np.argsort(engine.referee.ranking(runs.params, runs.statistics)).reshape(count, -1)
    return runs.params[np.arange(count) * places.shape[1] + places.argmin(axis=1)]
