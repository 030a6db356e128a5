"""Rules that end a run. Karlis and Xekalaki (2003, section 1) review all but the first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.engine.executor import Executor
from mixreg.engine.loop import Rule
from mixreg.engine.runs import Runs
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.update import quadratic_model, scoring_step

# Where the information needs more damping than this to be definite, the run is on a saddle,
SADDLE_DAMPING = 1e-4
# which it leaves unless its gradient is as good as zero.
STATIONARY_GAIN = 1e-14
# A step of EM gains at least this share of what remains, in any direction that is not flat.
SLOWEST_EM = 1e-6
# Whatever the tolerance, a probability on its way to zero must go far enough to be recognised.
POLISHED_GAIN = 1e-10


def remaining_gain(params: Floats, statistics: Statistics) -> Floats:
    """Return the gain that Newton's method expects, or infinity on the slope of a saddle."""
    model, damping = quadratic_model(params, statistics), np.zeros(len(params))
    gain = model.gain(model.solve(damping))
    settled = (damping < SADDLE_DAMPING) | (gain < STATIONARY_GAIN)
    return np.where(settled & np.isfinite(gain), abs(gain), np.inf)


def step_gain(params: Floats, statistics: Statistics) -> Floats:
    """Return the gain that one whole step of EM expects."""
    return 0.5 * abs((scoring_step(params, statistics) * statistics.gradient).sum(axis=(1, 2)))


def at_rest(runs: Runs, tol: float) -> Mask:
    """Return whether EM has come so near its end that no information matrix is needed to tell."""
    least = min(SLOWEST_EM * tol, POLISHED_GAIN)
    if "shrink" in runs.memory:
        return runs.memory["promise"] < least * runs.memory["shrink"]
    return step_gain(runs.params, runs.statistics) < least


def gain_rule(executor: Executor, tol: float) -> Rule:
    """Stop when the estimated gain still to come is below `tol`."""

    def rule(runs: Runs) -> Mask:
        # The next step's gain is a lower bound, and spares most runs the information matrix.
        promise = runs.memory.get("promise")
        if promise is None:
            promise = step_gain(runs.params, runs.statistics)
        near = promise < tol
        if near.any():
            params, statistics = runs.params[near], runs.statistics.take(near)
            if not statistics.has_information:
                statistics = runs.take(near).sweep(executor, params, information=True)
            near[near] = remaining_gain(params, statistics) < tol
        return near

    return rule


@dataclass(frozen=True)
class ChangeRule:
    """Stop when a measure of the last iteration is below `tol`. Refused steps do not count."""

    measure: Callable[[Runs], Floats]
    tol: float

    def __call__(self, runs: Runs) -> Mask:
        memory = runs.memory
        memory.setdefault("previous_objective", np.full(len(runs), np.nan))
        memory.setdefault("previous_change", np.full(len(runs), np.nan))
        memory.setdefault("previous_params", np.full_like(runs.params, np.nan))
        memory["change"] = runs.objective - memory["previous_objective"]
        moved = memory.get("moved", np.ones(len(runs), dtype=bool))
        small = (abs(self.measure(runs)) < self.tol) & moved
        memory["previous_change"] = np.where(moved, memory["change"], memory["previous_change"])
        memory.update(previous_objective=runs.objective, previous_params=runs.params)
        return small


def _absolute(runs: Runs) -> Floats:
    return runs.memory["change"]


def _relative(runs: Runs) -> Floats:
    return runs.memory["change"] / runs.objective


def _aitken(runs: Runs) -> Floats:
    """The distance to the limit, if the gains shrink geometrically (Böhning et al., 1994)."""
    change = runs.memory["change"]
    rate = np.where(change == 0, 0.0, change / runs.memory["previous_change"])
    return np.where(rate < 1, change / (1 - rate), np.inf)


def _gradient_function(runs: Runs) -> Floats:
    """The largest slope of the likelihood towards one of the classes (Lindsay, 1983)."""
    statistics = runs.statistics
    mixture, mass = statistics.mixture, statistics.mass
    score = statistics.gradient[:, :, mixture.n_theta :]
    slopes = abs(score).max(axis=2) * mass.sum(axis=1, keepdims=True) / (mass + 1e-300)
    # Before a first iteration the shares may be exact while the classes are not.
    return slopes.max(axis=1) + 0 * runs.memory["change"]


def make_rule(
    stop: str, executor: Executor, tol: float, natural: Callable[[Floats], Floats]
) -> Rule | None:
    """Return a rule by name. `natural` maps parameters to the units that the user sees."""

    def parameters(runs: Runs) -> Floats:
        change = natural(runs.params) - natural(runs.memory["previous_params"])
        return abs(change).max(axis=1)

    if stop == "count":
        return None
    if stop == "gain":
        return gain_rule(executor, tol)
    measures = {
        "absolute": _absolute,
        "relative": _relative,
        "parameters": parameters,
        "aitken": _aitken,
        "gradient": _gradient_function,
    }
    return ChangeRule(measures[stop], tol)


STOPPING_RULES = ("gain", "absolute", "relative", "parameters", "aitken", "gradient", "count")
