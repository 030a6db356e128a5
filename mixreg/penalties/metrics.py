"""How far a class's theta is from another, in terms that no change of units alters.

A metric is a matrix in which a distance of one is a change of one in a log or a logit, or of one
standard deviation of the one-class fit, on average over the rows.
"""

from dataclasses import replace
from functools import singledispatch

import numpy as np
from scipy.linalg import block_diag

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.fixed_effects.base import GroupIntercepts
from mixreg.families.laws.student import Student
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.mixed.quadrature import alone, with_column
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.multinomial import Multinomial
from mixreg.families.regression.ordinal import Ordinal
from mixreg.families.regression.rowwise import Rowwise


def mean_products(design: Floats, block: Block) -> Floats:
    weights = block.row_weights()
    return (design * weights) @ design.T / weights.sum()


@singledispatch
def metric(family: Family, theta: Floats, block: Block) -> Floats:
    """One observation's information, allowing for the dispersion that the classes cause."""
    matrix, p = np.zeros((len(theta), len(theta))), len(theta) - family.has_scale
    if p == 0:
        return matrix
    squares = np.zeros((p, p))
    for part in map(block.take, block.partition()):
        weights = part.obs_weights(part.weigh_units(np.ones(part.n_units))) / block.total_obs
        matrix[:p, :p] += family.accumulate(theta[None], part, weights[None])[1][0, :p, :p]
        if not family.has_scale:
            scores = family.scores(theta[None], part)[0]
            squares += (scores * weights) @ scores.T
    return matrix / max(1.0, np.trace(np.linalg.lstsq(matrix[:p, :p], squares)[0]) / p)


@metric.register
def _of_predictor(family: Glm, theta: Floats, block: Block) -> Floats:
    if not family.unitless:
        return metric.dispatch(Family)(family, theta, block)
    return np.pad(mean_products(block.design, block), (0, int(family.has_scale)))


@metric.register
def _of_utilities(family: ConditionalLogit, theta: Floats, block: Block) -> Floats:
    return mean_products(block.design, block)


@metric.register
def _of_changes(family: GroupIntercepts, theta: Floats, block: Block) -> Floats:
    products = mean_products(family.within(block).design, block)
    return np.pad(products * np.exp(-theta[-1]), (0, 1)) if family.has_scale else products


@metric.register
def _of_centred_logits(family: Multinomial, theta: Floats, block: Block) -> Floats:
    """No category is the reference. With two, this is the metric of a logit."""
    n = family.n_predictors
    return np.kron(2 * (np.eye(n) - 1 / (n + 1)), mean_products(block.design, block))


@metric.register
def _of_directions(family: Rowwise, theta: Floats, block: Block) -> Floats:
    products = [mean_products(design, block) for design in family.designs(block)]
    return block_diag(*products, np.eye(family.n_scalars))


@metric.register
def _of_heavy_tails(family: Student, theta: Floats, block: Block) -> Floats:
    """The scale of one class is no yardstick, since its tails can hold whole classes."""
    residuals = block.response / family.unit - theta[: len(block.design)] @ block.design
    slopes = mean_products(block.design, block) / mean_products(residuals[None], block)
    return block_diag(slopes, np.eye(family.n_scalars - 1), 0.0)


@metric.register
def _of_first_bound(family: Ordinal, theta: Floats, block: Block) -> Floats:
    bound = mean_products(np.vstack([-block.design, np.ones(block.n_rows)]), block)
    return block_diag(bound, np.eye(family.n_thresholds - 1))


@metric.register
def _of_total_variance(family: LinearMixed, theta: Floats, block: Block) -> Floats:
    down, across = family.triangle.entries
    effects = mean_products(family.random_design(block), block)
    roots = effects[down[:, None], down] * (across[:, None] == across)
    variance = np.exp(theta[-1]) + theta[family.roots] @ roots @ theta[family.roots]
    return block_diag(mean_products(block.design, block), roots, 0.0) / variance


@metric.register
def _of_law_and_intercept(family: RandomIntercept, theta: Floats, block: Block) -> Floats:
    rows = replace(with_column(alone(block)), unit_weights=block.row_weights())
    matrix, root = metric(family.law, theta, rows), len(block.design)
    matrix[root, root] = 1.0
    return matrix


@metric.register
def _of_means(family: Normal, theta: Floats, block: Block) -> Floats:
    whitener = family.frame(theta).whitener
    return np.pad(whitener.T @ whitener, (0, len(theta) - family.size))


@metric.register
def _of_items(family: Items, theta: Floats, block: Block) -> Floats:
    """Added answers take its place."""
    return np.zeros((len(theta), len(theta)))
