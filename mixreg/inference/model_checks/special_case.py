"""Whether one mixture is a regular special case of another with as many classes.

Names cannot tell: a line is a special case of a spline, and one covariance structure of another.
So the larger model is fitted, by least squares, to the smaller one's log densities. They are
nested if nothing is left over.
"""

from dataclasses import replace
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import LocalExecutor
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import SCORE_ROWS, tangent_basis
from mixreg.mixture.sweep import NumpySweeper

# The mean squared difference of two log densities that is rounding error.
SAME_DENSITY = 1e-14
# A direction has lost its effect if one unit has less information on it than this.
NO_EFFECT = 1e-8
MOST_STEPS = 60
MOST_ORDERS = 720


class Mismatch(NamedTuple):
    """The mean squared difference of the log densities, with its normal equations."""

    value: float
    gradient: Floats
    matrix: Floats
    basis: Floats  # of the free directions, in which the last two are


def is_regular_case(smaller: Estimate, larger: Estimate) -> bool:
    """Say whether `larger` can equal `smaller` without a parameter on its boundary."""
    mixture = larger.mixture
    kinds, seen = mixture.swappable.argmax(axis=1), set()
    overlap = larger.posterior() @ smaller.posterior().T
    orders = [list(one) for one in islice(permutations(range(mixture.latent)), MOST_ORDERS)]
    for order in sorted(orders, key=lambda order: -np.trace(overlap[:, order])):
        if (key := kinds[np.argsort(order)].tobytes()) not in seen:
            seen.add(key)
            if (embedded := _embedded(smaller, larger, order)) is not None:
                return _n_without_effect(embedded) <= _n_without_effect(smaller)
    return False


def _embedded(smaller: Estimate, larger: Estimate, order: list[int]) -> Estimate | None:
    """Return `larger` with parameters that make its classes those of `smaller` in `order`."""
    mixture, executor = larger.mixture, LocalExecutor(larger.mixture, larger.data)
    posterior = smaller.posterior()[order]
    if larger.data.allowed is not None and posterior[~larger.data.allowed].any():
        return None
    params = maximise(executor, larger.params[None], executor.distribute(posterior[None]))[0]
    best = replace(larger, params=params)
    mismatch, length = _mismatch(smaller, best, order), 1.0
    for _ in range(MOST_STEPS):
        if not mismatch.value >= SAME_DENSITY or length < 1e-3:
            break
        sizes = np.sqrt(np.diag(mismatch.matrix) + 1e-300)
        scaled = mismatch.matrix / sizes / sizes[:, None]
        step = np.linalg.lstsq(scaled, mismatch.gradient / sizes, 1e-13)[0] / sizes
        if step @ mismatch.gradient < 1e-3 * mismatch.value:
            break
        params = best.params + mixture.expand(length * mismatch.basis @ step)
        trial = replace(best, params=mixture.projected(params[None])[0])
        if (found := _mismatch(smaller, trial, order)).value < mismatch.value:
            best, mismatch, length = trial, found, 1.0
        else:
            length /= 4
    return best if mismatch.value < SAME_DENSITY else None


def _mismatch(target: Estimate, trial: Estimate, order: list[int]) -> Mismatch:
    basis = tangent_basis(trial)
    basis = basis[:, basis.any(axis=0)]
    value, gradient, matrix = 0.0, np.zeros(len(basis)), np.zeros((len(basis), len(basis)))
    for span in trial.data.partition(SCORE_ROWS):
        ours, theirs = (NumpySweeper(one.mixture, one.data.take(span)) for one in (trial, target))
        posterior = theirs.posterior(target.params[None])[0, order]
        weights = ours.block.weigh_units(posterior) / trial.data.total_weight
        gaps = (
            theirs.log_joint(target.params[None])[0, order] - ours.log_joint(trial.params[None])[0]
        )
        for k, held in enumerate(posterior > 1e-12):
            scores = ours.joint_scores(trial.params, k)[:, held]
            value += weights[k, held] @ gaps[k, held] ** 2
            gradient += scores @ (weights[k] * gaps[k])[held]
            matrix += (scores * weights[k, held]) @ scores.T
    value = value if np.isfinite(matrix).all() else np.nan
    return Mismatch(value, gradient @ basis, basis.T @ matrix @ basis, basis)


def _n_without_effect(estimate: Estimate) -> int:
    mixture = estimate.mixture
    found = _mismatch(estimate, estimate, list(range(mixture.latent)))
    # Logs and logits have a scale of their own, and the other parameters share the response's.
    diagonal = np.diag(found.matrix)
    unitless = mixture.unitless[tangent_basis(estimate).any(axis=0)]
    sizes = np.sqrt(
        np.where(unitless, 1.0, np.median(diagonal[~unitless]) if not unitless.all() else 1.0)
    )
    return int((np.linalg.eigvalsh(found.matrix / sizes / sizes[:, None]) < NO_EFFECT).sum())
