"""Steps that never lower the likelihood: scoring, SQUAREM and damped Newton."""

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.engine.executor import Executor, Weights
from mixreg.engine.loop import Step, iterate
from mixreg.engine.runs import Runs
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.update import newton_reach, scoring_step, stepping_model

# A fall this small beside the log-likelihood is rounding error.
ROUNDING = 2e-15
M_STEP_GAIN = 1e-12
M_STEP_ITERATIONS = 50


def no_worse(proposed: Statistics, current: Statistics) -> Mask:
    floor = current.objective - ROUNDING * abs(current.objective)
    return (proposed.objective >= floor) & np.isfinite(proposed.values.sum(axis=1))


def _inner(first: Floats, second: Floats) -> Floats:
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))


class Scoring(Step):
    """One scoring step, halved after each failure.

    Under the posterior this is generalised EM, with one sweep for each iteration. Under given
    weights it converges to the M-step. `memory["promise"]` is the gain that the next step expects.
    """

    def __init__(
        self, executor: Executor, weights: Weights | None = None, first_id: int = 0
    ) -> None:
        super().__init__(executor)
        self.weights, self.first_id = weights, first_id

    def prepare(self, runs: Runs) -> None:
        if "shrink" not in runs.memory:
            runs.memory["shrink"] = np.ones(len(runs))
            self._plan(runs)

    def _plan(self, runs: Runs) -> None:
        step = scoring_step(runs.params, runs.statistics) * runs.memory["shrink"][:, None, None]
        runs.memory["step"] = step
        runs.memory["promise"] = 0.5 * abs(_inner(step, runs.statistics.gradient))

    def _try(self, runs: Runs, params: Floats) -> Mask:
        weights = self.weights
        if weights is not None and len(runs) < len(weights[0]):
            weights = [part[runs.ids - self.first_id] for part in weights]
        mixture, q = self.executor.mixture, self.executor.mixture.n_theta
        mixture.class_model.restrain(params[:, :, q:], runs.params[:, :, q:])
        params = mixture.projected(params)
        statistics = runs.sweep(self.executor, params, weights)
        accepted = no_worse(statistics, runs.statistics)
        runs.move(accepted, params, statistics)
        return accepted

    def advance(self, runs: Runs) -> None:
        accepted = self._try(runs, runs.params + runs.memory["step"])
        runs.memory["shrink"] = np.minimum(runs.memory["shrink"] * np.where(accepted, 2, 0.5), 1)
        self._plan(runs)


def maximise(
    executor: Executor,
    params: Floats,
    weights: Weights,
    max_iter: int = M_STEP_ITERATIONS,
    tol: float = M_STEP_GAIN,
) -> Floats:
    """Return the M-step: the weighted fit of every class, and of the membership model."""
    runs = Runs.begin(executor, params, executor.sweep(params, weights))
    step = Scoring(executor, weights, runs.ids[0])
    runs = iterate(runs, step, lambda runs: runs.memory["promise"] < tol, max_iter)
    # The last step is too small to need checking.
    last = np.where(runs.stopped[:, None, None], runs.memory["step"], 0.0)
    return executor.mixture.projected(runs.params + last)


class Squarem(Scoring):
    """Generalised EM in which every second iteration extrapolates from the last two steps.

    This is scheme S3 of Varadhan and Roland (2008), with lengths measured by the complete-data
    information. An extrapolation that lowers the likelihood is refused.
    """

    name: str = "EM"
    FIRST_LIMIT = 4.0  # on the length of an extrapolation

    def prepare(self, runs: Runs) -> None:
        super().prepare(runs)
        runs.memory.setdefault("longest", np.full(len(runs), self.FIRST_LIMIT))

    def advance(self, runs: Runs) -> None:
        memory = runs.memory
        if "last_step" not in memory:
            step, gradient = memory["step"], runs.statistics.gradient
            super().advance(runs)
            memory["last_step"] = step * memory["moved"][:, None, None]
            memory["last_gradient"] = gradient
            return
        first, gradient = memory.pop("last_step"), memory.pop("last_gradient")
        turn = memory["step"] - first
        square = _inner(first, gradient) / _inner(turn, runs.statistics.gradient - gradient)
        length = np.minimum(np.sqrt(np.fmax(abs(square), 1.0)), memory["longest"])
        alpha = length[:, None, None]
        params = runs.params + (2 * alpha - 1) * first + alpha**2 * turn
        accepted = self._try(runs, self.executor.mixture.bounded(params))
        longer = np.maximum(memory["longest"], 3 * length)
        memory["longest"] = np.where(accepted, longer, np.maximum(length / 2, 1.0))
        self._plan(runs)


class Newton(Step):
    """Newton's method on the observed information, damped towards EM where it is not trusted.

    `memory["promise"]` is the gain that the next step expects.
    """

    name = "Newton"

    def prepare(self, runs: Runs) -> None:
        if not runs.statistics.has_information:
            runs.statistics = runs.sweep(self.executor, runs.params, information=True)
        if "damping" not in runs.memory:
            runs.memory["damping"] = np.full(len(runs), 1e-3)
            self._plan(runs)

    def _plan(self, runs: Runs) -> None:
        mixture, damping = self.executor.mixture, runs.memory["damping"].copy()
        model = stepping_model(runs.params, runs.statistics)
        step = model.solve(damping)
        step *= newton_reach(mixture, mixture.expand(model.moves(step)), runs.params)[:, None]
        moves = mixture.expand(model.moves(step))
        runs.memory.update(damping=damping, step=moves, promise=model.gain(step))

    def advance(self, runs: Runs) -> None:
        memory, mixture = runs.memory, self.executor.mixture
        params = mixture.bounded(mixture.projected(runs.params + memory["step"]))
        statistics = runs.sweep(self.executor, params, information=True)
        self.executor.progress.newton_steps += len(runs)
        accepted = no_worse(statistics, runs.statistics)
        noise = 10 * ROUNDING * abs(runs.objective)
        trusted = statistics.objective - runs.objective + noise > 0.6 * memory["promise"]
        damping = memory["damping"] * np.where(trusted, 0.05, 1.0)
        memory["damping"] = np.where(accepted, damping, np.maximum(8 * damping, 0.01))
        runs.move(accepted, params, statistics)
        self._plan(runs)
