"""From the weights of a `Penalty`, the rows and the one-class fit to a mixture's `Prior`."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.resolution import rounding_variance
from mixreg.engine.ascent import Scoring
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs
from mixreg.families.base import Family, Part
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.mixture.model import Mixture
from mixreg.penalties.answers import AddedAnswers
from mixreg.penalties.covariances import SimilarCovariances
from mixreg.penalties.metrics import metric
from mixreg.penalties.nested import AddedClasses
from mixreg.penalties.prior import Prior, Term
from mixreg.penalties.weights import Penalty

# The weights of the ratios of the variances and of a random effect's log, for each of `scale`.
BARRIER = 0.005
REPULSION = 0.5
# The one-class fit has left for infinity in a direction with less information than this.
RUN_OFF = 0.01


def make_prior(weights: Penalty, mixture: Mixture, block: Block, pooled: Floats) -> Prior:
    if mixture.is_joint:
        factors = tuple(
            _of_thetas(weights, one.mixture, one.block(block), pooled[:, one.slots])
            for one in mixture.factors
        )
        prior = replace(_blank(mixture), factors=factors)
    else:
        prior = _of_thetas(weights, mixture, block, pooled)
    strength = 2 * weights.coef  # a logit is the difference of two classes
    if (model := mixture.nesting) is not None:
        assert block.concomitants is not None
        pairs = zip((model.nest_logit, model.unit_logit), model.readers(block), strict=True)
        centres, spreads = zip(
            *(_moments(block.concomitants[logit.rows], own) for logit, own in pairs), strict=True
        )
        precision = strength * linalg.block_diag(*spreads)
        term = AddedClasses(model, float(weights.shares), np.concatenate(centres), precision)
        return replace(prior, terms=(*prior.terms, term))
    columns = np.ones((1, block.n_units)) if block.concomitants is None else block.concomitants
    means, covariance = _moments(columns, block.weigh_units(np.ones(block.n_units)))
    return replace(
        prior,
        shares=float(weights.shares),
        mean_concomitants=means,
        member_precision=strength * covariance,
    )


def _of_thetas(weights: Penalty, mixture: Mixture, block: Block, pooled: Floats) -> Prior:
    prior, parts = _blank(mixture), mixture.family.parts(block)
    for number, (family, data, slots) in enumerate(parts):
        if not len(slots):
            continue
        classes = np.arange(number, mixture.latent, len(parts))
        data = replace(data.apart, allowed=None, log_weights=None)
        theta = pooled[number, slots]
        matrix = metric(family, theta, data)
        centre = _moderate(family, theta, data, matrix)
        if isinstance(family, LinearMixed | RandomIntercept):
            roots, diagonal = _roots(family, len(theta))
            centre[roots] = 0.0  # the sign of a root means nothing
            copies = np.where(np.isin(slots[diagonal], mixture.common), mixture.latent, 1)
            prior.repulsion[np.ix_(classes, slots[diagonal])] = REPULSION * weights.scale / copies
            prior.repulsion_units[classes] = 1 / matrix[diagonal[0], diagonal[0]]
        prior.centres[np.ix_(classes, slots)] = centre
        prior.precisions[np.ix_(classes, slots, slots)] = weights.coef * matrix
        if weights.scale and (spread := _log_variance(family, theta)) is not None:
            prior.spread_weights[np.ix_(classes, slots)], prior.spread_offsets[classes] = spread
            prior.finest[classes] = _log_finest(family, data)
    _make_comparable(prior, parts, pooled)
    return replace(
        prior,
        scale=weights.scale / 2,
        barrier=BARRIER * weights.scale,
        terms=_terms(weights, mixture, parts, pooled),
    )


def _roots(family: LinearMixed | RandomIntercept, n_params: int) -> tuple[slice, Indices]:
    """Return where the root of the random effects' covariance lies in theta, and its diagonal."""
    if isinstance(family, RandomIntercept):
        root = family.root(n_params)
        return slice(root, root + 1), np.array([root])
    return family.roots, n_params + family.roots.start + family.triangle.diagonal


def _blank(mixture: Mixture) -> Prior:
    return Prior.flat(mixture.latent, mixture.n_theta, mixture.n_concomitants)


def _moderate(family: Family, theta: Floats, block: Block, matrix: Floats) -> Floats:
    """Return the one-class fit, or a penalised one if that has run to a limit itself."""
    used = np.diag(matrix) > 0
    if not (family.unitless and used.any()) or isinstance(family, Normal):
        return theta.copy()
    mixture = Mixture(family, 1, len(block.design))
    information = LocalExecutor(mixture, block).sweep(np.append(theta, 0.0)[None, None]).curvature
    excess = (information[0, 0] - RUN_OFF * matrix)[np.ix_(used, used)]
    if np.isfinite(excess).all() and linalg.eigvalsh(excess)[0] >= 0:
        return theta.copy()
    origin = family.initial(block)[-1:]
    prior = replace(_blank(mixture), centres=origin.copy(), precisions=Penalty.coef * matrix[None])
    executor = LocalExecutor(replace(mixture, prior=prior), block)
    runs = Runs.begin(executor, np.append(origin, 0.0)[None, None])
    runs = iterate(runs, Scoring(executor), lambda runs: runs.memory["promise"] < 1e-12, 200)
    return runs.params[0, 0, :-1]


def _log_variance(family: Family, theta: Floats) -> tuple[Floats, float] | None:
    """Return the weights and offset of a class's log variance, linearised at the one-class fit."""
    if isinstance(family, Normal) or (level := family.log_spreads(theta[None])) is None:
        return None
    if family.has_scale:
        return 1.0 * (np.arange(len(theta)) == len(theta) - 1), 0.0
    moves = 1e-3 * np.eye(len(theta))
    up, down = (np.asarray(family.log_spreads(theta + sign * moves)) for sign in (1, -1))
    weights = (up - down) / 2e-3
    return weights, float(level[0] - weights @ theta)


def _log_finest(family: Family, block: Block) -> float:
    if not family.has_scale or (values := family.stabilise(block.response)).ndim > 1:
        return -np.inf
    least_weight = 1.0 if block.size is None else block.size.min()
    return float(np.log(rounding_variance(values) * least_weight))


def _make_comparable(prior: Prior, parts: list[Part], pooled: Floats) -> None:
    """Measure the variances of each kind of model against the least of its one-class fits."""
    levels = np.vecdot(prior.spread_weights, pooled) + prior.spread_offsets
    kinds = np.array([parts[k % len(parts)].family.name for k in range(len(levels))])
    for kind in np.unique(kinds[~np.isnan(levels)]):
        least = np.nanmin(levels[kinds == kind])
        prior.spread_offsets[kinds == kind] -= least
        prior.finest[kinds == kind] -= least


def _moments(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    means = (columns * weights).sum(axis=1) / weights.sum()
    centred = columns - means[:, None]
    return means, (centred * weights) @ centred.T / weights.sum()


def _terms(
    weights: Penalty, mixture: Mixture, parts: list[Part], pooled: Floats
) -> tuple[Term, ...]:
    terms: list[Term] = [] if mixture.lasso is None else [mixture.lasso]
    for number, (family, _, slots) in enumerate(parts):
        if isinstance(family, Items) and weights.probabilities:
            even = 1 / np.array(family.sizes)[family.item_of]
            counts = (
                weights.probabilities * (family.probabilities(pooled[number, slots]) + even) / 2
            )
            terms.append(
                AddedAnswers(family, np.arange(number, mixture.latent, len(parts)), counts)
            )
    normals = tuple(part.family for part in parts if isinstance(part.family, Normal))
    if normals and weights.scale:
        finest = np.array([rounding_variance(values) for values in parts[0].block.response])
        scale, barrier = weights.scale / 2, BARRIER * weights.scale
        terms.append(SimilarCovariances(normals, mixture.latent, scale, barrier, finest))
    return tuple(terms)
