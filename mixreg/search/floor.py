"""Moving the floor of the variances, so that the classes on it are those that have collapsed.

The first floor follows the one-class variance, which classes far apart or a missing-value code
can make larger than the classes' own. docs/search-design.md gives the rule.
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
from mixreg.mixture.model import Factor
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
# A raised floor lies this far above the log variance, which saving or relabelling may round.
MARGIN = 1e-3


def clear_of_the_floor(
    problem: Problem, solution: Solution, solve: Callable[[Problem], Solution]
) -> tuple[Problem, Solution]:
    """Call `solve` again under a lower floor, for as long as the solution presses on it."""
    for _ in range(MOST_LOWERINGS):
        runs = (run for run in (solution.run, solution.set_aside) if run is not None)
        lowered = (_lowered(problem, run, one) for run in runs for one in problem.mixture.factors)
        if (first := next(filter(None, lowered), None)) is None:
            break
        problem = first
        solution = solve(problem)
    return _raised(problem, solution)


def _raised(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """Bring the floor up to the classes that were still on their way to it when the run ended."""
    run, mixture = solution.run, problem.mixture
    if solution.remaining_gain < Stage.tol:
        return problem, solution
    for factor in problem.mixture.factors:
        own, params = factor.mixture, factor.params(run.params)
        referee = problem.engine.referee.of_factor(factor)
        collapsing = referee.collapsing(params, run.statistics.of(factor)) & ~own.on_floor(params)
        if collapsing.any() and (heights := own.log_spreads(params)) is not None:
            floor = own.log_scale_floor + heights[collapsing].max() + MARGIN
            mixture = mixture.with_floor(factor, own.family, floor)
    if mixture is problem.mixture:
        return problem, solution
    run = replace(run, statistics=replace(run.statistics, mixture=mixture))
    return problem.of(mixture), replace(solution, run=run)


def _with_floor(problem: Problem, factor: Factor, floor: Floats) -> Problem:
    family = factor.mixture.family.with_lower_floor(floor)
    return problem.of(problem.mixture.with_floor(factor, family, floor))


def _lowered(problem: Problem, run: Runs, factor: Factor) -> Problem | None:
    """Let the run go on to the level of rounding errors, and see whether a class stops sooner."""
    mixture = factor.mixture
    if (heights := mixture.log_spreads(run.params[0, :, factor.slots])) is None:
        return None
    near = heights < NEAR
    pressed = near & (run.statistics.of(factor).size[0] > observations_needed(mixture))
    if not pressed.any():
        return None
    members = _members(problem, factor, run.params)
    pressed &= _vary(members)
    if not pressed.any():
        return None

    # From here on, logs of variances are relative to the present floor.
    floor = np.broadcast_to(mixture.log_scale_floor, mixture.latent)
    noise = [np.nan if one is None else one.family.log_rounding(one.block) for one in members]
    rounding = np.where(near, noise - floor, np.nan)
    depth = min(np.min(rounding[pressed]), 0.0)
    probe = _with_floor(problem.plain, factor, floor + depth)
    end = run_chain(probe.engine, [PROBE], run.params.copy())
    deeper = probe.mixture.factors[factor.number or 0]
    reached = deeper.mixture.log_spreads(end.params[0, :, factor.slots])
    assert reached is not None
    reached = reached + depth
    real = pressed & (reached > rounding + 1) & (reached < NEAR) & _is_settled(probe, deeper, end)
    # A class may shed its last other rows on the way, and then stop only for want of digits.
    real &= _vary(_members(probe, deeper, end.params))
    if not real.any():
        return None
    # Classes that do collapse must still reach the floor before rounding errors stop them.
    least, stalled = reached[real].min(), NEAR + np.fmax(rounding + NEAR, reached)[near & ~real]
    change = np.clip(np.nanmax([-np.inf, *stalled]), least + LOWEST, least + HIGHEST)
    narrow = [one for one, is_real in zip(members, real, strict=True) if one and is_real]
    return _with_resolution(_with_floor(problem, factor, floor + change), factor, narrow)


def _with_resolution(problem: Problem, factor: Factor, classes: list[Part]) -> Problem:
    """Values are recorded at least as finely as those within these classes are."""
    referee = problem.engine.referee.of_factor(factor)
    finest = min(np.min(Referee.of(one.family, one.block).log_finest_scale) for one in classes)
    referee = replace(referee, log_finest_scale=np.minimum(referee.log_finest_scale, finest))
    referee = problem.engine.referee.with_factor(factor, referee)
    return replace(problem, engine=replace(problem.engine, referee=referee))


def _members(problem: Problem, factor: Factor, params: Floats) -> list[Part | None]:
    """Return each class's model with the units that it has a fair part of, if there are any."""
    family, data, found = factor.mixture.family, factor.block(problem.data), []
    posteriors = problem.executor.posterior(params)[0][:, factor.units(problem.data)]
    for k, posterior in enumerate(posteriors):
        units = np.flatnonzero(posterior > 0.5 / problem.mixture.latent)
        parts = family.parts(data.take(units)) if len(units) else [None]
        found.append(parts[k % len(parts)])
    return found


def _vary(members: list[Part | None]) -> list[bool]:
    return [one is not None and bool(np.ptp(one.block.response, axis=-1).any()) for one in members]


def _is_settled(problem: Problem, factor: Factor, run: Runs) -> Mask:
    """Return whether each class is at its maximum, with enough observations to be believed."""
    statistics = run.statistics.of(factor)
    step = scoring_step(run.params, run.statistics)[..., factor.slots]
    gain = np.vecdot(step, np.vecdot(statistics.curvature, step[:, :, None]))
    starved = problem.engine.referee.of_factor(factor).starved(
        factor.params(run.params), statistics
    )
    return ((gain < SETTLED * statistics.size) & ~starved)[0]
