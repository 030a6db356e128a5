"""Covariances from the mixture's own likelihood, with NaN where the data determine nothing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from mixreg.arrays import Floats, Indices, Mask
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import UnsupportedModelError
from mixreg.families.per_class import PerClass
from mixreg.families.regression.newton import NewtonFamily
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.inference.estimate import Estimate
from mixreg.inference.limits import along_limit, at_limits
from mixreg.inference.variance.small_sample import spent_shares
from mixreg.mixture.draws import draw
from mixreg.mixture.sweepers import unit_scores
from mixreg.mixture.update import surface_information

#: The kinds that need the scores of the units.
FROM_SCORES = ("robust", "opg", "survey")
COV_TYPES = ("hessian", *FROM_SCORES, "small_sample")

# A direction is flat when it has this share of the information that known classes would give.
FLAT = 1e-6
# A function is fixed when the equations leave it this share of its variance.
FIXED = 1e-11
SCORE_ROWS = 8_192


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the internal free parameters, over the directions that have one."""

    kind: str
    matrix: Floats
    #: Directions without one, as columns, each as long as a flat direction's standard error.
    flat: Floats
    #: Those of them that known classes would not determine either.
    empty: Floats
    #: Those that are flat wherever the parameters are, so that the model is not identified.
    structural: Floats
    #: Those in which the likelihood curves upwards, so that this is no maximum.
    rising: Floats
    #: The inverse information, against which a flat direction is measured.
    model_based: Floats
    n_groups: int | None = None
    #: Directions that break the equations, if there are any, each of one standard error.
    forbidden: Floats | None = None

    def is_fixed(self, jacobian: Floats) -> Mask:
        """Return which functions of the parameters, given by their gradients, equations fix."""
        if self.forbidden is None:
            return np.zeros(len(jacobian), dtype=bool)
        allowed = abs(np.vecdot(jacobian @ self.model_based, jacobian))
        allowed += FLAT * ((jacobian @ self.flat) ** 2).sum(axis=1)
        return allowed < FIXED * ((jacobian @ self.forbidden) ** 2).sum(axis=1)

    def touches(self, directions: Floats, jacobian: Floats) -> Mask:
        """Return which functions of the parameters, given by their gradients, move that way."""
        regular = np.vecdot(jacobian @ self.model_based, jacobian)
        return (((jacobian @ directions) ** 2).sum(axis=1) > regular) & ~self.is_fixed(jacobian)

    def transformed(self, change: Floats) -> "Covariance":
        """Return the covariance of the free parameters after a linear change."""
        moved = {name: change @ part for name, part in vars(self).items() if np.ndim(part) == 2}
        moved |= {name: moved[name] @ change.T for name in ("matrix", "model_based")}
        return replace(self, **moved)

    def errors(self, jacobian: Floats) -> Floats:
        """Return the roots of the diagonal of `of`, without making the whole matrix."""
        variances = abs(np.vecdot(jacobian @ self.matrix, jacobian)) * ~self.is_fixed(jacobian)
        return np.where(self.touches(self.flat, jacobian), np.nan, np.sqrt(variances))

    def of(self, jacobian: Floats) -> Floats:
        """Return the covariance of functions of the parameters, by the delta method."""
        matrix = jacobian @ self.matrix @ jacobian.T
        fixed, undetermined = self.is_fixed(jacobian), self.touches(self.flat, jacobian)
        matrix[fixed] = matrix[:, fixed] = 0.0
        matrix[undetermined] = matrix[:, undetermined] = np.nan
        return (matrix + matrix.T) / 2


def covariance_of(
    estimate: Estimate, kind: str, products: tuple[Floats, int | None] | None = None
) -> Covariance:
    """`products` is what `score_products` returns, which the kind "hessian" does without."""
    mixture, statistics = estimate.mixture, estimate.informed.statistics
    ties, n = mixture.expansion, mixture.n_params
    if mixture.lasso is not None:  # its estimates are biased, and far from normal
        unknown, none = np.full((n, n), np.nan), np.zeros((n, 0))
        return Covariance(kind, unknown, none, none, none, none, unknown)
    complete = statistics.complete_information()[0]
    reference = ties.T @ (one_observation(estimate) * _leverage_factors(estimate)).ravel()
    lengths = np.sqrt(np.diag(complete) + reference)

    # A class on the scale's floor fits its rows exactly, and its curvature is the floor's doing.
    collapsed = mixture.positions[:, : mixture.n_theta][mixture.collapsed(estimate.params)]
    collapsed, edges = np.unique(collapsed[collapsed >= 0]), list(at_limits(estimate))
    basis = tangent_basis(estimate)
    dependent = np.flatnonzero(~basis.any(axis=0))
    free = np.setdiff1d(np.arange(n), [*collapsed, *edges, *dependent])
    scaling = basis[:, free] / lengths[free]
    metric = scaling.T @ (complete + np.diag(reference)) @ scaling

    def decompose(matrix: Floats) -> tuple[Floats, Floats]:
        if len(free) == 0:
            return np.zeros(0), np.zeros((n, 0))
        values, vectors = linalg.eigh(np.nan_to_num(scaling.T @ matrix @ scaling), metric)
        return values, scaling @ vectors

    def inverse(values: Floats, vectors: Floats) -> Floats:
        return (vectors[:, values > FLAT] / values[values > FLAT]) @ vectors[:, values > FLAT].T

    values, vectors = decompose(surface_information(estimate.params[None], statistics)[0])
    matrix = model_based = inverse(values, vectors)
    flat, rising, n_groups = vectors[:, values <= FLAT], vectors[:, values < -1e3 * FLAT], None
    empty = structural = flat[:, :0]
    if flat.size or mixture.prior is not None:  # a penalty gives every direction some curvature
        structural = basis @ _always_flat(estimate)
    if flat.size:
        known_values, known_vectors = decompose(complete)
        empty = known_vectors[:, known_values <= FLAT]
    if products is not None:
        outer, n_groups = products
        if kind != "opg":
            matrix = model_based @ outer @ model_based
        else:
            values, vectors = decompose(outer)
            matrix = inverse(values, vectors)
            flat = np.hstack([flat, vectors[:, values <= FLAT]])
    if kind == "small_sample":
        spent = spent_shares(estimate)
        factors = np.maximum(1 - spent, FLAT) ** -0.5
        matrix = basis @ (matrix * factors * factors[:, None]) @ basis.T
    held = np.column_stack([np.eye(n)[:, collapsed], *(along_limit(estimate, j) for j in edges)])
    held = basis @ held / lengths[[*collapsed, *edges]]
    directions = np.hstack([flat, structural, held]), empty, structural, rising
    flat, empty, structural, rising = (part / np.sqrt(FLAT) for part in directions)
    forbidden = (np.eye(n) / lengths)[:, dependent] if len(dependent) else None
    return Covariance(
        kind, matrix, flat, empty, structural, rising, model_based, n_groups, forbidden
    )


def tangent_basis(estimate: Estimate) -> Floats:
    """Return how each free parameter (across) moves them all. A dependent one moves none."""
    mixture, identity = estimate.mixture, np.eye(estimate.mixture.n_params)
    if mixture.surface is None:
        return identity
    tangent = mixture.surface.tangent(mixture.free(estimate.params[None]))
    return tangent.step(identity).T


def _always_flat(estimate: Estimate) -> Floats:
    """Return the directions that no unit's score enters, at an arbitrary point.

    Where a ridge ends on a boundary, the information there makes the rest look determined.
    """
    mixture, n = estimate.mixture, estimate.mixture.n_params
    if not (mixture.family.discrete and mixture.family.unitless) or estimate.data.n_nests < 3 * n:
        return np.zeros((n, 0))
    centre, rng = np.clip(mixture.free(estimate.params), -2, 2), np.random.default_rng(0)
    anywhere = mixture.projected(mixture.expand(centre + rng.uniform(-0.5, 0.5, (1, n))))[0]
    statistics = LocalExecutor(replace(mixture, prior=None), estimate.data).sweep(anywhere[None])
    complete = statistics.complete_information()[0]
    moved = replace(estimate, params=anywhere)
    outer = score_products(moved, None, None)[0]
    if not estimate.data.parts:
        # A very rare answer hides directions from this sample alone, and drawn answers show them.
        with suppress(UnsupportedModelError):
            drawn = estimate.data.with_response(draw(mixture, anywhere, estimate.data, rng)[1])
            outer += score_products(replace(moved, data=drawn), None, None)[0]
    if (
        not np.isfinite(outer + complete).all()
        or statistics.mass.min() < 1e-3 * statistics.mass.max()
    ):
        return np.zeros((n, 0))
    basis = tangent_basis(moved)
    basis = basis[:, basis.any(axis=0)]
    outer, complete = basis.T @ outer @ basis, basis.T @ complete @ basis
    lengths = np.sqrt(np.diag(outer) + np.diag(complete) + 1e-300)
    values, vectors = np.linalg.eigh(outer / np.outer(lengths, lengths))
    return basis @ (vectors[:, values < 1e-13] / lengths[:, None])


def one_observation(estimate: Estimate) -> Floats:
    """Return about the information that one observation holds on each parameter of each class."""
    mixture, statistics = estimate.mixture, estimate.statistics
    if mixture.is_joint:
        return _side_by_side(one_observation, estimate)
    reference = np.ones(estimate.params.shape)
    if not mixture.family.unitless:
        p = mixture.n_coef
        typical = np.einsum("kjj->k", statistics.curvature[0, :, :p, :p]) / p
        typical = np.nan_to_num(typical / statistics.size[0])
        reference[:, :p] = np.where(typical > 0, typical, typical.max() or 1.0)[:, None]
    if isinstance(mixture.family, PerClass):
        # A narrow class knows its location far better than its other parameters.
        reference[[isinstance(one, NewtonFamily) for one in mixture.family.families]] = 1.0
    return reference


def _side_by_side(function: Callable[[Estimate], Floats], estimate: Estimate) -> Floats:
    """Join what `function` gives for each factor's theta, with ones for the membership."""
    thetas = [function(own)[:, : own.mixture.n_theta] for own in estimate.factors]
    return np.hstack([*thetas, np.ones((estimate.mixture.latent, estimate.mixture.n_concomitants))])


def _leverage_factors(estimate: Estimate) -> Floats:
    """Return how far below `one_observation` a curve's weakest direction lies, in each class."""
    if estimate.mixture.is_joint:
        return _side_by_side(_leverage_factors, estimate)
    factors, parts = np.ones(estimate.params.shape), estimate.mixture.class_parts(estimate.data)
    for k, (theta, (family, block, slots)) in enumerate(zip(estimate.thetas, parts, strict=True)):
        if isinstance(family, Nonlinear):
            factors[k, slots[: len(family.start)]] = family.leverage_factor(theta[slots], block)
    return factors


def score_products(
    estimate: Estimate, groups: Indices | None, sampling: Floats | None
) -> tuple[Floats, int | None]:
    """Return the sum of the outer products of the scores of units, or of groups of units."""
    data, n = estimate.data, estimate.mixture.n_params
    outer = np.zeros((n, n))
    sums = np.zeros((0 if groups is None else groups.max() + 1, n))
    for span in data.partition(SCORE_ROWS):
        block = data.take(span)
        scores = unit_scores(estimate.mixture, block, estimate.params)
        if groups is None:
            # Copies of a unit are independent, but a sample weight scales the one score.
            outer += (
                block.weigh_units(scores)
                @ (scores if sampling is None else scores * sampling[span]).T
            )
        else:
            np.add.at(sums, groups[span], block.weigh_units(scores).T)
    return (outer, None) if groups is None else (sums.T @ sums, len(np.unique(groups)))
