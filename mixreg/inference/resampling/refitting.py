"""The same mixture, fitted to other data."""

from dataclasses import dataclass

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.stages import Engine
from mixreg.inference.estimate import Estimate
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.degeneracy import Referee
from mixreg.mixture.equations import for_block
from mixreg.search import solve
from mixreg.search.default_search import Task
from mixreg.search.named import Starter
from mixreg.search.one_class import fit_one_class
from mixreg.search.patterns import patterns
from mixreg.search.problem import Problem
from mixreg.search.strategy import Strategy, count_of, recipe_of, stages_of


@dataclass(frozen=True, eq=False)
class Refitter:
    """What a fit needs besides its data. It holds no formula, so any worker can be sent it."""

    coordinates: Coordinates
    to_columns: Floats
    strategy: Strategy

    @property
    def searches(self) -> bool:
        return self.coordinates.mixture.latent > 1 and count_of(self.strategy) is None

    def _problem(self, block: Block, rng: np.random.Generator) -> Problem:
        coordinates = for_block(self.coordinates, block)
        mixture = coordinates.mixture
        executor, referee = LocalExecutor(mixture, block), Referee.of(mixture.family, block)
        seed = int(rng.integers(2**32))
        engine = Engine(executor, referee, self.coordinates.natural, seed, maximise)
        return Problem(engine, coordinates, *fit_one_class(executor), self.to_columns)

    def fit(
        self,
        block: Block,
        rng: np.random.Generator,
        start: Floats | None = None,
        fewer: Floats | None = None,
        brief: bool = False,
    ) -> tuple[Estimate, bool]:
        """Return the estimate and whether it converged.

        `start` replaces the strategy's starts, and `fewer` is a fit whose classes are split too.
        `brief` ends the default search after its opening race.
        """
        mixture, plan = self.coordinates.mixture, self.strategy
        merges = not callable(plan.init_method)
        problem = self._problem(patterns(mixture, block, plan) if merges else block, rng)
        if start is None and mixture.latent > 1:
            starter = Starter(*recipe_of(plan), None, 0)
            effort = 0 if brief else plan.effort
            task = Task(problem, stages_of(plan), starter, count_of(plan), rng, effort=effort)
            found = solve.solve(task, fewer)
        else:
            params = (
                problem.equal_classes(1)
                if start is None
                else problem.mixture.projected(start[None].copy())
            )
            found = solve.from_starts(problem.engine, stages_of(plan), params, "given")
        found = solve.unstuck(problem, stages_of(plan)[-1], found)
        run = found.run
        estimate = Estimate(problem.coordinates, problem.data, run.params[0], run.statistics)
        return estimate, found.converged or stages_of(plan)[-1].algo == "sem"
