"""What the starts and moves exploit about particular families. A new family needs none of it."""

from functools import singledispatch

import numpy as np
from scipy.special import ndtri

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.laws.censored import CensoredRegression
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.laws.lognormal import Lognormal
from mixreg.families.laws.supplied import Supplied
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.mixed.quadrature import alone, in_predictor, with_column
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.families.multivariate.normal import Normal
from mixreg.families.product import Product
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.newton import NewtonFamily
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.families.survival.lifetimes import Lifetimes


@singledispatch
def residuals(family: Family, theta: Floats, block: Block) -> Floats | None:
    """Return a signed, standardised residual for each observation, for starts to order by."""
    return None


@residuals.register
def _pearson(family: Glm, theta: Floats, block: Block) -> Floats | None:
    eta, precision, _ = family.arguments(theta[None], block)
    derivatives = family.in_predictor(eta, precision, block)
    # The sign follows the response, also where the link is decreasing.
    rising = np.sign(family.link.mean(eta).first)
    return np.nan_to_num(rising * derivatives.score / np.sqrt(derivatives.expected))[0]


@residuals.register
def _pearson_of_curve(family: Nonlinear, theta: Floats, block: Block) -> Floats | None:
    return _pearson(family.glm, *family.as_glm(theta, block))


@residuals.register(NewtonFamily | CensoredRegression | Lifetimes | Lognormal)
def _quantile(family: Family, theta: Floats, block: Block) -> Floats | None:
    return ndtri(np.clip(np.mean(family.cdf(theta, block), axis=0), 1e-12, 1 - 1e-12))


@residuals.register
def _quantile_or_score(family: Supplied, theta: Floats, block: Block) -> Floats | None:
    if "cdf" in family.likelihood.offers:
        return _quantile(family, theta, block)
    if family.unit is None:
        return None
    return family.row_derivatives(theta[None], block).first[0][0]


@residuals.register
def _along_first_effect(family: LinearMixed, theta: Floats, block: Block) -> Floats | None:
    white = family.whiten(theta[None], block)
    return white.between[0, 0] * np.sign(white.sums.random[0, 0])


@residuals.register
def _of_intercept(family: RandomIntercept, theta: Floats, block: Block) -> Floats | None:
    """Return the score of a shift of the group's predictors, over its standard deviation."""
    assert block.row_bounds is not None
    curve = in_predictor(family.law, theta, with_column(alone(block)))
    score, second = np.add.reduceat([curve.first, curve.second], block.row_bounds[:-1], axis=1)
    return score / np.sqrt(abs(second) + (theta[len(block.design)] * second) ** 2 + 1e-10)


@residuals.register
def _sum_of_items(family: Items, theta: Floats, block: Block) -> Floats | None:
    """A missing answer counts as an average one."""
    probabilities = family.probabilities(theta)
    means = np.add.reduceat(probabilities * family.codes, family.firsts)
    variance = probabilities @ (family.codes - means[family.item_of]) ** 2
    answers = family.answers(block)
    deviations = (answers - means[:, None]) * (answers != MISSING)
    return deviations.sum(axis=0) / np.sqrt(variance)


@residuals.register
def _sum_of_variables(family: Normal, theta: Floats, block: Block) -> Floats | None:
    spread = np.linalg.norm(family.frame(theta).root.sum(axis=0))
    return np.sum(np.asarray(features(family, theta, block)), axis=0) / spread


@singledispatch
def features(family: Family, theta: Floats, block: Block) -> Floats | None:
    """Return (features, observations) for starts to cluster, if scores would not serve."""
    return None


@features.register
def _gradient_of_curve(family: Nonlinear, theta: Floats, block: Block) -> Floats | None:
    """A single row has the predictor's orthonormal derivatives in place of columns."""
    if block.unit_bounds is not None:
        return None
    jacobian = family.jacobian(family.predictor(theta[None], block, 1), block)[0]
    tamed = 3 * np.arcsinh(np.asarray(residuals(family, theta, block)) / 3)
    return np.vstack([jacobian / np.sqrt(len(jacobian)), tamed])


@features.register
def _least_squares_scores(family: LinearMixed, theta: Floats, block: Block) -> Floats | None:
    """The model's own scores would hide classes in the variance."""
    assert block.row_bounds is not None
    deviations = block.response - family.mean(theta, block)
    sums = np.add.reduceat(block.design * deviations, block.row_bounds[:-1], axis=1)
    spread = np.sqrt(np.exp(theta[-1]) + (theta[family.roots] ** 2).sum())
    return sums / np.diff(block.row_bounds) / spread


@features.register
def _centred_indicators(family: Items, theta: Floats, block: Block) -> Floats | None:
    """Any two different answers to an item are equally far apart."""
    centred = family.indicators(block) - family.probabilities(theta)[:, None]
    centred *= (family.answers(block) != MISSING)[family.item_of]
    sizes = np.array(family.sizes)[family.item_of]
    kept = (family.codes > 0) | (sizes > 2)
    return centred[kept] * np.where(sizes[kept] > 2, np.sqrt(2), 2.0)[:, None]


@features.register
def _centred_variables(family: Normal, theta: Floats, block: Block) -> Floats | None:
    return family.deviations(theta, block)


def random_items(family: Items, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return thetas shaped (*shape, parameters), with binary probabilities in [1/4, 3/4].

    Those are the starts of Carreira-Perpiñán and Renals (2000). The levels of a longer item get
    shares in proportion to such draws.
    """
    amounts = rng.uniform(0.25, 0.75, (*shape, len(family.item_of)))
    binary = family.firsts[np.array(family.sizes) == 2]
    amounts[..., binary] = 1 - amounts[..., binary + 1]
    return family.thetas_of(amounts)


def rows_repeat(family: Family) -> bool:
    """Say whether rows are so often equal that they are merged for every start and algorithm."""
    return isinstance(family, Items | ScipyDistribution)


def outcomes(family: Family, block: Block) -> int:
    """Return how many responses the block has. The rows of a choice set have one between them."""
    if isinstance(family, Product):
        return max(map(outcomes, family.families, block.factors))
    return block.n_obs if isinstance(family, ConditionalLogit) else block.n_rows
