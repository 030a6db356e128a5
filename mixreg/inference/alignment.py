"""Numbering the classes of other parameters like those of a fit."""

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.engine.executor import LocalExecutor, batch_size
from mixreg.inference.estimate import Estimate


def twins_of(estimate: Estimate) -> Mask:
    """Classes are told apart by their models, their constraints, or the units they may hold."""
    data, latent = estimate.data, estimate.mixture.latent
    parts = estimate.mixture.class_parts(data)

    def same(j: int, k: int) -> bool:
        if data.allowed is not None and (data.allowed[j] != data.allowed[k]).any():
            return False
        one, two = parts[j], parts[k]
        return one is two or (
            one.family == two.family
            and all(
                np.array_equal(getattr(one.block, name), getattr(two.block, name))
                for name in ("design", "offset", "size", "extra")
            )
        )

    twins = np.array([[same(j, k) for k in range(latent)] for j in range(latent)])
    return twins if estimate.mixture.surface is None else twins & estimate.mixture.swappable


def orders_like(
    executor: LocalExecutor,
    reference: Floats,
    params: Floats,
    twins: Mask,
    copies: Floats | None = None,
) -> Indices:
    """Match the classes that hold the same units, which needs no scale for the parameters.

    `copies` multiplies the units' weights, for each of `params`.
    """
    from scipy.optimize import linear_sum_assignment

    old = executor.data.weigh_units(np.nan_to_num(executor.posterior(reference[None])[0]))
    orders, size = [], batch_size(executor)
    for first in range(0, len(params), size):
        some = slice(first, first + size)
        new = np.nan_to_num(executor.posterior(params[some]))
        overlaps = old @ (new if copies is None else new * copies[some, None]).mT
        orders += [linear_sum_assignment(cost)[1] for cost in np.where(twins, -overlaps, np.inf)]
    return np.array(orders)


def aligned(estimate: Estimate, params: Floats) -> Floats:
    """Return each of some mixtures with its classes in the order of the estimate's."""
    executor = LocalExecutor(estimate.mixture, estimate.data)
    orders = orders_like(executor, estimate.params, params, twins_of(estimate))
    return renumbered(estimate, params, orders, estimate.params)


def renumbered(estimate: Estimate, params: Floats, orders: Indices, reference: Floats) -> Floats:
    """Put each mixture's classes in its order, and any classes of groups in the reference's."""
    mixture = estimate.mixture
    each = mixture.each_reordered(params, orders)
    return np.array([one[:, mixture.numbering(one, estimate.data, reference)] for one in each])
