"""Steps from summed statistics to better parameters. Nothing here sees the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats
from mixreg.constraints.surface import Tangent
from mixreg.families.base import SufficientFamily
from mixreg.membership.base import LONGEST_STEP, MemberSums, reach
from mixreg.mixture.cholesky import solve_damped
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics

# A scale shrinks by at most this factor in a step.
LEAST_SCALE_FACTOR = 1e-12


def scoring_step(params: Floats, statistics: Statistics) -> Floats:
    """Return one Fisher scoring step on the expected complete-data log-likelihood.

    It is the whole M-step for Gaussian lines and constant shares. Under equations it lies in
    their tangent space, and its end must be `projected`.
    """
    mixture = statistics.mixture
    if mixture.surface is None:
        return _family_step(params, statistics)
    step = _constrained_step(params, statistics)
    if mixture.entangled.all():
        return step
    return np.where(mixture.entangled, step, _family_step(params, statistics))


def _constrained_step(params: Floats, statistics: Statistics) -> Floats:
    mixture = statistics.mixture
    model = _model(params, statistics, None)
    # No log or logit then moves by much more than the longest step, however flat it is.
    unitless = mixture.unitless
    np.einsum("sjj->sj", model.metric)[:] += unitless * abs(model.gradient) / LONGEST_STEP
    step = kernels.solve_semidefinite(model.metric[:, None], model.gradient[:, None])[:, 0]
    return mixture.expand(model.moves(step))


def _family_step(params: Floats, statistics: Statistics) -> Floats:
    step = np.empty_like(params)
    step[:, :, statistics.mixture.n_theta :] = _membership_step(params, statistics)
    for factor in statistics.mixture.factors:
        slots = factor.slots
        _theta_step(params[:, :, slots], statistics.of(factor), step[:, :, slots])
    return step


def _theta_step(params: Floats, statistics: Statistics, step: Floats) -> None:
    """Write the step of one factor's thetas into `step`."""
    mixture = statistics.mixture
    p, q = mixture.n_coef, mixture.n_theta
    if (updated := _own_update(params[:, :, :q], statistics)) is not None:
        step[:, :, :q] = updated - params[:, :, :q]
        if mixture.family.has_scale:
            step[:, :, p] = np.maximum(step[:, :, p], mixture.log_scale_floor - params[:, :, p])
        return
    gradient, curvature = statistics.gradient, statistics.curvature
    step[:, :, :p] = mixture.ties.solve(curvature[:, :, :p, :p], gradient[:, :, :p])
    if mixture.family.unitless:
        step[:, :, :p] *= _reach(mixture, step[:, :, :p], params[:, :, :p])
    if mixture.family.has_scale:
        step[:, :, p] = _log_scale_step(params, statistics, step[:, :, :p])


def _own_update(thetas: Floats, statistics: Statistics) -> Floats | None:
    """Return the M-step of a family that has one of its own."""
    mixture, family = statistics.mixture, statistics.mixture.family
    if not isinstance(family, SufficientFamily):
        return None
    summary: Floats | None = statistics.summary
    if mixture.prior is not None:
        gradient = statistics.gradient[:, :, : mixture.n_theta]
        summary = family.with_penalty(thetas, statistics.summary, gradient, statistics.curvature)
    return None if summary is None else family.update(thetas, summary, mixture.ties)


def _log_scale_step(params: Floats, statistics: Statistics, coefficient_step: Floats) -> Floats:
    """Score in the scale itself, where the step is exact, and return the change of its log."""
    mixture, gradient, curvature = statistics.mixture, statistics.gradient, statistics.curvature
    p = mixture.n_coef
    score, information = gradient[:, :, p], curvature[:, :, p, p]
    if mixture.family.quadratic:
        # The new coefficients lower the sum of squares by a known amount.
        change = np.vecdot(curvature[:, :, :p, :p], coefficient_step[:, :, None])
        score = score - np.vecdot(gradient[:, :, :p] - 0.5 * change, coefficient_step)
    if not mixture.own_scale:
        score, information = score.sum(1, keepdims=True), information.sum(1, keepdims=True)
    factor = np.maximum(1 + score / (information + 1e-300), LEAST_SCALE_FACTOR)
    step = np.maximum(np.log(factor), mixture.log_scale_floor - params[:, :, p])
    return step if mixture.alike else step * mixture.active[:, p]


def _membership_step(params: Floats, statistics: Statistics) -> Floats:
    mixture = statistics.mixture
    return mixture.class_model.step(params[:, :, mixture.n_theta :], _member_sums(statistics))


def _member_sums(statistics: Statistics) -> MemberSums:
    mixture, q = statistics.mixture, statistics.mixture.n_theta
    mass = statistics.mass + (0.0 if mixture.prior is None else mixture.prior.shares)
    return MemberSums(mass, statistics.gradient[:, :, q:], statistics.membership)


def _reach(mixture: Mixture, step: Floats, origin: Floats) -> Floats:
    share = reach(step, origin)
    return share.min(axis=1, keepdims=True) if mixture.common else share


class Quadratic(NamedTuple):
    """The log-likelihood near each start, in the free parameters."""

    gradient: Floats
    information: Floats
    metric: Floats  # the complete-data information, which sets the shape of a damped step
    tangent: Tangent | None = None  # under equations, the space that all three are in

    def moves(self, step: Floats) -> Floats:
        """Return what a step does to all free parameters."""
        return step if self.tangent is None else self.tangent.step(step)

    def gain(self, step: Floats) -> Floats:
        change = np.vecdot(self.information, step[:, None])
        return np.vecdot(self.gradient - 0.5 * change, step)

    def solve(self, damping: Floats) -> Floats:
        """Return damped Newton steps. `damping` is raised in place where it is too small."""
        return solve_damped(self.information, self.metric, self.gradient, damping)


def quadratic_model(params: Floats, statistics: Statistics) -> Quadratic:
    """Return the second-order model, with scales that press on their floor held still."""
    return _model(params, statistics, surface_information(params, statistics))


def stepping_model(params: Floats, statistics: Statistics) -> Quadratic:
    """Return the model for Newton's steps, which the class model may correct near its edges."""
    mixture, information = statistics.mixture, surface_information(params, statistics)
    if (model := mixture.nesting) is not None:
        added = model.edge_curvature(params[:, :, mixture.n_theta :], _member_sums(statistics))
        expansion, first = model.expansion, mixture.ties.count
        information[:, first:, first:] += expansion.T @ added @ expansion
    return _model(params, statistics, information)


def surface_information(params: Floats, statistics: Statistics) -> Floats:
    """Return the observed information, with what the curvature of any equations adds to it."""
    mixture, information = statistics.mixture, statistics.observed_information()
    if mixture.surface is None or not mixture.surface.curved.any():
        return information
    points = mixture.free(params)
    multipliers = mixture.surface.tangent(points).multipliers(statistics.free_gradient())
    return information + mixture.surface.curvature(points, multipliers)


def _model(params: Floats, statistics: Statistics, information: Floats | None) -> Quadratic:
    """Without `information`, model the expected complete-data log-likelihood."""
    mixture, tangent = statistics.mixture, None
    gradient, matrices = statistics.free_gradient(), [statistics.complete_information()]
    if information is not None:
        matrices.append(information)
    if mixture.surface is not None:
        tangent = mixture.surface.tangent(mixture.free(params))
        gradient, matrices = tangent.gradient(gradient), list(map(tangent.matrix, matrices))
        for matrix in matrices:
            np.einsum("sjj->sj", matrix)[:] += tangent.is_dependent
    for start, j in _floored_scales(mixture, params):
        if gradient[start, j] < 0:
            gradient[start, j] = 0.0
            for matrix in matrices:
                matrix[start, j] = matrix[start, :, j] = 0.0
                matrix[start, j, j] = 1.0
    return Quadratic(gradient, matrices[-1], matrices[0], tangent)


def _floored_scales(mixture: Mixture, params: Floats) -> Iterator[tuple[int, int]]:
    """Yield each start and free parameter that is a scale on its floor."""
    for own, slots, _ in mixture.factors:
        if own.family.has_scale:
            for start, k in np.argwhere(own.on_floor(params[:, :, slots])):
                yield start, mixture.positions[k, slots.stop - 1]


def newton_reach(mixture: Mixture, step: Floats, params: Floats) -> Floats:
    """Return the share of each start's Newton step that may be taken."""
    if mixture.is_joint:
        each = [newton_reach(f.mixture, f.params(step), f.params(params)) for f in mixture.factors]
        return np.min(each, axis=0)
    first = 0 if mixture.family.unitless else mixture.n_coef
    origin = params[:, :, first:].copy()
    if mixture.family.has_scale:
        origin[:, :, mixture.n_coef - first] = 0.0  # a log scale's origin is its units'
    return _reach(mixture, step[:, :, first:], origin).min(axis=(1, 2))
