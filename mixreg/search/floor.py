"""Lowering the floor of the variances where it holds back a class that has not collapsed.

The first floor follows the one-class variance, which classes far apart or a missing-value code
can make larger than the classes' own. docs/mathematics.md gives the rule.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.engine.chains import run_chain
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Stage
from mixreg.families.base import Part
from mixreg.mixture.degeneracy import Referee, observations_needed
from mixreg.mixture.update import scoring_step
from mixreg.search.problem import Problem
from mixreg.search.solve import Solution

# A floor this close below a class's variance may have shaped the class, or hidden a split of it.
NEAR = np.log(1e3)
# A new floor lies between these shares of the least variance that is real.
LOWEST, HIGHEST = np.log(1e-9), np.log(1e-4)
# The next step of a class that is still shrinking has a larger squared length for each observation.
SETTLED = 0.25
PROBE = Stage(max_iter=60)
# Each search can uncover classes within classes.
MOST_LOWERINGS = 3


def clear_of_the_floor(
    problem: Problem, solution: Solution, solve: Callable[[Problem], Solution]
) -> tuple[Problem, Solution]:
    """Call `solve` again under a lower floor, for as long as the solution presses on it."""
    for _ in range(MOST_LOWERINGS):
        runs = (run for run in (solution.run, solution.set_aside) if run is not None)
        lowered = (_lowered(problem, run) for run in runs)
        if (first := next(filter(None, lowered), None)) is None:
            break
        problem = first
        solution = solve(problem)
    return problem, solution


def _with_floor(problem: Problem, floor: Floats) -> Problem:
    family = problem.mixture.family.with_lower_floor(floor)
    return problem.of(replace(problem.mixture, family=family, log_scale_floor=floor))


def _lowered(problem: Problem, run: Runs) -> Problem | None:
    """Let the run go on to the level of rounding errors, and see whether a class stops sooner."""
    mixture = problem.mixture
    if (heights := mixture.log_spreads(run.params[0])) is None:
        return None
    near = heights < NEAR
    pressed = near & (run.statistics.size[0] > observations_needed(mixture))
    if not pressed.any():
        return None
    members = _members(problem, run.params)
    pressed &= [part is not None and np.ptp(part.block.response, axis=-1).any() for part in members]
    if not pressed.any():
        return None

    # From here on, logs of variances are relative to the present floor.
    floor = np.broadcast_to(mixture.log_scale_floor, mixture.latent)
    noise = [np.nan if one is None else one.family.log_rounding(one.block) for one in members]
    rounding = np.where(near, noise - floor, np.nan)
    depth = min(np.min(rounding[pressed]), 0.0)
    probe = _with_floor(problem.plain, floor + depth)
    end = run_chain(probe.engine, [PROBE], run.params.copy())
    reached = probe.mixture.log_spreads(end.params[0])
    assert reached is not None
    reached = reached + depth
    real = pressed & (reached > rounding + 1) & (reached < NEAR) & _is_settled(probe, end)
    if not real.any():
        return None
    # Classes that do collapse must still reach the floor before rounding errors stop them.
    least, stalled = reached[real].min(), NEAR + np.fmax(rounding + NEAR, reached)[near & ~real]
    change = np.clip(np.nanmax([-np.inf, *stalled]), least + LOWEST, least + HIGHEST)
    narrow = [one for one, is_real in zip(members, real, strict=True) if one and is_real]
    return _with_resolution(_with_floor(problem, floor + change), narrow)


def _with_resolution(problem: Problem, classes: list[Part]) -> Problem:
    """Values are recorded at least as finely as those within these classes are."""
    referee = problem.engine.referee
    finest = min(np.min(Referee.of(one.family, one.block).log_finest_scale) for one in classes)
    referee = replace(referee, log_finest_scale=np.minimum(referee.log_finest_scale, finest))
    return replace(problem, engine=replace(problem.engine, referee=referee))


def _members(problem: Problem, params: Floats) -> list[Part | None]:
    """Return each class's model with the units that it has a fair part of, if there are any."""
    family, found = problem.mixture.family, []
    for k, posterior in enumerate(problem.executor.posterior(params)[0]):
        units = np.flatnonzero(posterior > 0.5 / problem.mixture.latent)
        parts = family.parts(problem.data.take(units)) if len(units) else [None]
        found.append(parts[k % len(parts)])
    return found


def _is_settled(problem: Problem, run: Runs) -> Mask:
    """Return whether each class is at its maximum, with enough observations to be believed."""
    mixture, statistics = problem.mixture, run.statistics
    step = scoring_step(run.params, statistics)[..., : mixture.n_theta]
    gain = np.vecdot(step, np.vecdot(statistics.curvature, step[:, :, None]))
    starved = problem.engine.referee.starved(run.params, statistics)
    return ((gain < SETTLED * statistics.size) & ~starved)[0]
