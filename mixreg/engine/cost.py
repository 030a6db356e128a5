"""What work costs, roughly, in multiplications of a fused sweep: about 1e10 of them a second.

Limits on work are counts in these units and never times, so that a seed repeats a fit.
"""

from collections.abc import Sequence

import numpy as np

from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.multivariate.base import MultivariateFamily
from mixreg.families.multivariate.normal import Normal
from mixreg.families.regression.newton import NewtonFamily
from mixreg.mixture.model import Mixture

#: A row in one class of a compiled law, apart from the products of columns.
COSTS = {
    "binomial": 60,
    "gamma_regression": 50,
    "inverse_gaussian": 50,
    "known_dispersion": 60,
    "counts": 110,
    "truncated_counts": 190,
    "inflated_counts": 190,
    "hurdle_counts": 280,
    "beta_regression": 450,
    "beta_shapes": 350,
    "gamma_shape": 60,
    "location_scale": 60,
    "censored": 160,
    "censored_regression": 90,
    "student": 100,
    "ordinal": 490,
    "mixed": 400,
}
# Each class with each class before it or of its group: for a unit, and for distinct covariates.
NESTED_PAIR, NESTED_PATTERN = 40, 100
PLAIN_ROW = 30  # of any other
NODES = 50  # of a random intercept, usually
NUMPY_SLOWDOWN = 8
NEWTON_ROW = 300  # a law with numerical derivatives is evaluated several times
# Sufficient statistics are matrix products.
BLAS_SLOWDOWN = 2
COST_PER_CURVATURE_CELL = 600
# What a class of normal variables adds: for a row, for a row with gaps, and to factor its matrices.
NORMAL_ROW = 120
INCOMPLETE_ROW = 2_500
NORMAL_CLASS = 5e5
CELLS_PER_SUMMARY = 10  # as costly, in the update of a wide mixture
# A sweep that costs less than this takes no longer than Python's share of an iteration.
CHEAP = 6e5
# Where EM has a closed form, a Newton step costs one EM step for each so many parameters.
PARAMETERS_PER_EM_STEP = 16
COMPILED_ITEMS = 3  # times as many, since their EM step is so cheap


def sweep_cost(
    mixture: Mixture, blocks: Sequence[Block], models: Sequence[list[Kernel] | None]
) -> float:
    """Return the cost of one start's sweep and update. `models` are each block's kernels."""
    pairs = zip(blocks, models, strict=True)
    return _update_cost(mixture) + sum(_block_cost(mixture, *pair) for pair in pairs)


def newton_cost(mixture: Mixture, n_units: int) -> float:
    """Return what a Newton step adds to a sweep: it sums the information matrix, and factors it."""
    size, surface = mixture.n_params, mixture.surface
    cost = size**2 * (n_units / 4 + 2 * size)
    if surface is not None and surface.curved.any():
        cost += 2 * size * CHEAP  # the equations' curvature is taken by differences
    return cost


def newton_price(mixture: Mixture, fused: bool) -> float:
    """Return the EM steps that one Newton step costs, beyond the few that it always does."""
    price = mixture.n_params / PARAMETERS_PER_EM_STEP if mixture.n_summary else 1.0
    if price > 1 and fused and isinstance(mixture.family, MultivariateFamily):
        price *= COMPILED_ITEMS
    return max(1.0, price)


def _kernel_cost(kernel: Kernel) -> float:
    """Return the cost of one class's sweep."""
    name, counts, q = kernel.name, kernel.counts, len(kernel.slots)
    n_rows = np.shape(kernel.block.response)[-1]
    if name == "items":
        return n_rows * (PLAIN_ROW + 3 * sum(counts))
    if name == "mixed":
        return n_rows * (COSTS["mixed"] + counts[0] ** 4 * 20 + q * q * counts[2])
    if name == "hazards":
        p = q + 1 - counts[0]
        return n_rows * (PLAIN_ROW + p * (p + 7) / 2 + counts[0] * (p + 8))
    logit = name == "binomial" and kernel.link == "logit"
    products = q * (q + 7) / 2 * (1 + kernel.outer)
    law = PLAIN_ROW if logit else COSTS.get(name, PLAIN_ROW)
    return n_rows * ((law if kernel.roughness is None else NODES * (law + 2 * q)) + products)


def _block_cost(mixture: Mixture, block: Block, models: list[Kernel] | None) -> float:
    q, latent, n_rows = mixture.n_theta, mixture.latent, block.n_rows
    if (model := mixture.nesting) is not None:  # it passes twice over the rows
        cells, patterns = latent * model.n_parents, sum(map(len, model.patterns(block)))
        classes = cells * (NESTED_PAIR * block.n_units + NESTED_PATTERN * latent * patterns)
        return classes + 1.5 * _block_cost(mixture.apart, block.apart, models)
    if mixture.is_joint and models is None:
        pairs = zip((one.mixture for one in mixture.factors), block.factors, strict=True)
        return sum(
            _block_cost(own, rows, own.family.kernels(rows)) for own, rows in pairs if rows.n_rows
        )
    members = 0.0 if mixture.constant_shares else latent * mixture.n_concomitants**2 / 4
    if models is not None:
        own = sum(_kernel_cost(one) * (latent if one.owner < 0 else 1) for one in models)
        return own + latent * n_rows * members
    if any(isinstance(part.family, RandomIntercept) for part in mixture.family.parts(block)):
        n_rows *= NODES
    if isinstance(mixture.family, NewtonFamily):
        return latent * n_rows * NUMPY_SLOWDOWN * (NEWTON_ROW + q * (q + 7) + members)
    if mixture.n_summary:
        per_row = BLAS_SLOWDOWN * (PLAIN_ROW + 2 * mixture.n_summary) + NUMPY_SLOWDOWN * members
        return latent * (n_rows * per_row + _normal_cost(mixture, block))
    return latent * n_rows * (PLAIN_ROW + q * (q + 7) / 2 + members) * NUMPY_SLOWDOWN


def _normal_cost(mixture: Mixture, block: Block) -> float:
    if not isinstance(mixture.family, Normal):
        return 0.0
    incomplete = np.count_nonzero(np.isnan(block.response).any(axis=0))
    return float(NORMAL_CLASS + NORMAL_ROW * block.n_rows + INCOMPLETE_ROW * incomplete)


def _update_cost(mixture: Mixture) -> float:
    """An M-step of the family's own takes many small operations."""
    if mixture.is_joint:
        return sum(_update_cost(one.mixture) for one in mixture.factors)
    if not mixture.n_summary:
        return 0.0
    cells = CELLS_PER_SUMMARY * mixture.n_summary if mixture.is_wide else mixture.n_theta**2
    return mixture.latent * COST_PER_CURVATURE_CELL * cells
