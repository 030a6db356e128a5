"""Intervals that invert the likelihood ratio test.

Each end is found by a path: one unknown is moved outwards in small steps, and the objective is
maximised over the others from where the last step ended, so that classes cannot trade places in
a jump. All paths advance together. Positive unknowns move in logs, and probabilities in logits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices, Mask
from mixreg.engine.ascent import no_worse
from mixreg.engine.executor import Executor
from mixreg.engine.loop import Step, iterate
from mixreg.engine.runs import Runs
from mixreg.mixture.unknowns import Unknowns
from mixreg.mixture.update import Quadratic, newton_reach, quadratic_model

# In units of the root of the likelihood ratio statistic: the longest step, and the precision.
LONGEST_RISE = 0.7
PRECISION = 1e-4
OVERSHOOT = 0.35
# A path has no end once it is this many first steps out, or at this log or logit.
FARTHEST = 1e6
LARGEST_LOGIT = 25.0
# Fewer suffice if the root is still below FLAT, since steps beside a separation are short.
FARTHEST_FLAT, FLAT = 300.0, 0.05
NEAR_ONE = 1e-5
MOST_STEPS = 150
LEAST_METRIC = 0.1
INNER_GAIN, INNER_ITERATIONS = 2e-6, 40
# The cells of the information matrices that are held at once.
BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Linked:
    """The unknowns on the scales on which paths move. `which` names one for each start."""

    unknowns: Unknowns

    def _own(self, method: str, params: Floats, which: Indices) -> Floats:
        used, places = np.unique(which, return_inverse=True)
        return getattr(self.unknowns, method)(params, used)[np.arange(len(params)), places]

    def _select(self, which: Indices, in_logs: Floats, in_logits: Floats, plain: Floats) -> Floats:
        in_logs = np.where(self.unknowns.positive[which], in_logs, plain)
        return np.where(self.unknowns.probability[which], in_logits, in_logs)

    def _complements(self, x: Floats, params: Floats, which: Indices) -> Floats:
        """Return 1 - x. Where that would be rounding error, the derivative x (1 - x) gives it."""
        rest, is_share = 1 - x, which >= self.unknowns.coordinates.mixture.n_params
        if (near := self.unknowns.probability[which] & ~is_share & (rest < NEAR_ONE)).any():
            slopes = self._own("gradients", params[near], which[near])
            rest[near] = abs(slopes).max(axis=1) / x[near]
        return rest

    def values(self, params: Floats, which: Indices) -> Floats:
        x = self._own("values", params, which)
        logs = np.log(x)
        return self._select(which, logs, logs - np.log(self._complements(x, params, which)), x)

    def gradients(self, params: Floats, which: Indices) -> Floats:
        x = self._own("values", params, which)
        rest = self._complements(x, params, which)
        factors = self._select(which, 1 / x, 1 / (x * rest), np.ones(len(x)))
        return factors[:, None] * self._own("gradients", params, which)

    def natural(self, values: Floats, which: Indices) -> Floats:
        return self._select(which, np.exp(values), special.expit(values), values)

    def is_bounded(self, which: Indices) -> Mask:
        return (self.unknowns.positive | self.unknowns.probability)[which]


class PinnedNewton(Step):
    """Newton's method with the unknown `memory["which"]` held at `memory["target"]`.

    It leaves in memory the `direction` in which the maximum moves with the target, the profile's
    derivative there as `slope`, and minus its inverse second derivative as `variance`.
    """

    def __init__(self, executor: Executor, linked: Linked) -> None:
        super().__init__(executor)
        self.linked = linked

    def pinned(self, params: Floats, which: Indices, target: Floats, direction: Floats) -> Floats:
        """Return the parameters moved along `direction` to the target, or NaN."""
        mixture, factor, last = self.executor.mixture, np.ones(len(params)), None
        for _ in range(12):
            params = mixture.projected(params)
            gap = target - self.linked.values(params, which)
            moves = gap[:, None, None] * direction
            if (arrived := ~(abs(moves) > 1e-9 * (1e-3 + abs(params))).any(axis=(1, 2))).all():
                break
            if last is not None:  # the secant corrects for a curved unknown
                factor *= np.clip(np.nan_to_num(last / (last - gap), nan=1.0), 0.2, 5)
            params, last = params + (factor * ~arrived)[:, None, None] * moves, gap
        return mixture.bounded(
            np.where((arrived & np.isfinite(gap))[:, None, None], params, np.nan)
        )

    def prepare(self, runs: Runs) -> None:
        runs.memory["damping"] = np.full(len(runs), 1e-6)
        self._plan(runs)

    def _plan(self, runs: Runs) -> None:
        mixture, memory = self.executor.mixture, runs.memory
        model = quadratic_model(runs.params, runs.statistics)
        # A logit that has left for infinity has no information to measure a step by.
        np.einsum("sjj->sj", model.metric)[:] += LEAST_METRIC * mixture.unitless
        normal = self.linked.gradients(runs.params, memory["which"])
        normal = normal if model.tangent is None else model.tangent.gradient(normal)
        # The information need be definite only across the normal, so it is stiffened along it.
        by_metric = Quadratic(normal, model.metric, model.metric).solve(np.full(len(runs), 1e-9))
        stiffness = 10 / np.vecdot(normal, by_metric)
        stiff = model.information + stiffness[:, None, None] * normal[:, :, None] * normal[:, None]
        damping = memory["damping"].copy()
        step = Quadratic(model.gradient, stiff, model.metric).solve(damping)
        along = Quadratic(normal, stiff, model.metric).solve(damping)
        along /= np.vecdot(normal, along)[:, None]
        step -= along * np.vecdot(normal, step)[:, None]
        step *= newton_reach(mixture, mixture.expand(model.moves(step)), runs.params)[:, None]
        curvature = np.vecdot(along, np.vecdot(model.information, along[:, None]))
        memory.update(
            damping=damping,
            step=mixture.expand(model.moves(step)),
            promise=model.gain(step),
            direction=mixture.expand(model.moves(along)),
            slope=np.vecdot(model.gradient, along),
            variance=1 / np.maximum(curvature, 1e-5 * stiffness),
            least_variance=10 / stiffness,
        )

    def advance(self, runs: Runs) -> None:
        memory = runs.memory
        params = runs.params + memory["step"]
        params = self.pinned(params, memory["which"], memory["target"], memory["direction"])
        statistics = self.executor.sweep(params, information=True)
        accepted = no_worse(statistics, runs.statistics)
        trusted = statistics.objective - runs.objective > 0.5 * memory["promise"]
        damping = memory["damping"] * np.where(trusted, 0.05, 1.0)
        memory["damping"] = np.where(accepted, damping, np.maximum(8 * damping, 0.01))
        runs.move(accepted, params, statistics)
        self._plan(runs)


class Paths(NamedTuple):
    params: Floats  # where each begins, at a maximum
    which: Indices
    sign: Floats
    limit: Floats  # the root of the likelihood ratio statistic at which it ends


def profile_limits(
    executor: Executor, unknowns: Unknowns, optima: Floats, which: Indices, roots: Floats
) -> Floats:
    """Return the lower and upper limit of each of the unknowns `which`.

    `optima` are the estimates, and then other maxima with their classes aligned to them. The
    intervals also span whatever of these lies within the critical `roots` of the statistic.
    """
    objectives, linked = executor.sweep(optima).objective, Linked(unknowns)
    origin, item = np.nonzero(2 * (objectives[0] - objectives[:, None]) < roots**2)
    origin, item, sign = np.tile(origin, 2), np.tile(item, 2), np.repeat([-1.0, 1.0], len(item))
    paths, ends = Paths(optima[origin], which[item], sign, roots[item]), np.empty(len(item))
    size = max(2, min(64, BATCH_CELLS // optima[0].size ** 2))
    for some in (slice(first, first + size) for first in range(0, len(item), size)):
        ends[some] = _follow(
            executor, linked, Paths._make(part[some] for part in paths), objectives[0]
        )
    outermost = np.full((len(which), 2), np.nan)
    for i, side, end, is_first in zip(item, 1 * (sign > 0), sign * ends, origin == 0, strict=True):
        outermost[i, side] = (
            end if is_first else np.maximum(outermost[i, side], np.fmax(end, -np.inf))
        )
    return np.column_stack(
        [linked.natural(s * outermost[:, j], which) for j, s in enumerate((-1, 1))]
    )


def _follow(executor: Executor, linked: Linked, paths: Paths, highest: float) -> Floats:
    """Return where each path ends: infinite if it never does, and NaN if it was lost."""
    newton, ends = PinnedNewton(executor, linked), np.full(len(paths.sign), np.nan)
    statistics = executor.sweep(paths.params, information=True)
    runs = Runs.begin(executor, paths.params, statistics, np.arange(len(ends)))
    origins = linked.values(paths.params, paths.which)
    runs.memory.update(which=paths.which, target=origins)
    newton.prepare(runs)
    first = np.sqrt(runs.memory["least_variance"])
    first = np.where(linked.is_bounded(paths.which), np.fmin(first, 0.5), first)
    reach = np.fmin(LONGEST_RISE * np.sqrt(runs.memory["variance"]), 3 * first)
    for _ in range(MOST_STEPS):
        ids, memory = runs.ids, runs.memory
        sign, at = paths.sign[ids], memory["target"]
        root = np.sqrt(2 * np.maximum(highest - runs.objective - memory["promise"], 0))
        fall = -sign * memory["slope"]
        left = paths.limit[ids] - root
        is_near = (fall > 0) & (abs(left) < np.sqrt(PRECISION) / 3)
        is_flat = (root < FLAT) & ~linked.is_bounded(memory["which"])
        is_far = abs(at - origins[ids]) > np.where(is_flat, FARTHEST_FLAT, FARTHEST) * first[ids]
        # An estimate that has run to zero has a long way back, which does not count.
        beyond = np.where(sign > 0, at - np.maximum(origins[ids], 0), origins[ids] - at)
        is_far |= linked.unknowns.positive[memory["which"]] & (beyond > LARGEST_LOGIT)
        is_far |= linked.unknowns.probability[memory["which"]] & (sign * at > LARGEST_LOGIT)
        # Where the profile drops at once, as when thresholds meet, the path ends at the drop.
        is_blocked = ~(reach[ids] > 1e-6 * first[ids])
        newton_step = np.where(fall > 0, root / fall, np.inf)
        ends[ids] = np.select(
            [is_near, is_far, is_blocked & np.isfinite(reach[ids])],
            [at + sign * left * newton_step, sign * np.inf, at],
            np.nan,
        )
        going = ~(is_near | is_far | is_blocked)
        if not going.any():
            break
        wanted = np.minimum(left, LONGEST_RISE) * np.where(root > FLAT, newton_step, np.inf)
        length = np.clip(wanted, -reach[ids], reach[ids])[going]
        runs = runs.take(going)
        ids, trial = runs.ids, _moved(newton, runs, sign[going] * length)
        new_root = np.sqrt(2 * np.maximum(highest - trial.objective, 0))
        allowed = np.minimum(root[going] + LONGEST_RISE, paths.limit[ids]) + OVERSHOOT
        accepted = np.isfinite(trial.objective) & (new_root < np.maximum(allowed, root[going]))
        accepted &= trial.stopped | (new_root < paths.limit[ids] - OVERSHOOT)
        reach[ids] = abs(length) * np.where(accepted, 2.0, 0.3)
        runs = Runs.join([runs.take(~accepted), trial.take(accepted)])
        runs = runs.take(np.argsort(runs.ids))
    return ends


def _moved(newton: PinnedNewton, runs: Runs, lengths: Floats) -> Runs:
    """Return the maxima with each target moved by its length."""
    which, direction = runs.memory["which"], runs.memory["direction"]
    target = runs.memory["target"] + lengths
    params = newton.pinned(
        runs.params + lengths[:, None, None] * direction, which, target, direction
    )
    trial = Runs.begin(
        newton.executor, params, newton.executor.sweep(params, information=True), runs.ids
    )
    trial = replace(trial, memory={"which": which, "target": target})
    return iterate(
        trial, newton, lambda runs: runs.memory["promise"] < INNER_GAIN, INNER_ITERATIONS
    )
