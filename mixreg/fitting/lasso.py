"""From `Penalty(l1=)` and the rows to a mixture's `Lasso`."""

from dataclasses import replace

import numpy as np

from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.base import Family
from mixreg.families.fixed_effects.base import GroupIntercepts
from mixreg.mixture.model import Mixture
from mixreg.penalties.lasso import Lasso
from mixreg.sample.encoding import Component
from mixreg.sample.sample import Sample

# A column is an intercept if it varies by less than this share of its size.
CONSTANT = 1e-11
# The one-class fit is only guessed from this many units.
ENOUGH_UNITS = 8_192


def make_lasso(alpha: float, mixture: Mixture, sample: Sample) -> Lasso:
    if mixture.is_joint:
        raise UnsupportedModelError(
            "Penalty(l1=) is not available for a Joint, whose responses would each need a weight "
            "of their own. Leave l1 out, or select each part's predictors in a fit of that part."
        )
    latent, q, parts = mixture.latent, mixture.n_theta, mixture.family.parts(sample.block)
    rows, weights = np.zeros((latent, q, q)), np.zeros((latent, q))
    lasso = Lasso(rows, weights, np.ones((latent, q)), np.zeros(latent, dtype=bool))
    for number, (family, block, slots) in enumerate(parts):
        component, classes = sample.encoding.of_class(number), slice(number, None, len(parts))
        if not (family.has_predictor and len(block.design)):
            continue
        block = family.within(block) if isinstance(family, GroupIntercepts) else block
        deviations = _deviations(component, block)
        if not (penalised := np.flatnonzero(deviations)).size:
            continue
        _refuse_aliased(component, block)
        # As in scikit-learn, the units of the precisions do not matter.
        weight = alpha * (block.size.mean() if family.has_scale and block.size is not None else 1)
        theta, information = _typical(family, block)
        jacobian = component.parameter_map.jacobian(theta)
        rows[classes, slots[penalised, None], slots] = jacobian[penalised]
        weights[classes, slots[penalised]] = weight
        thresholds = weight / (information * deviations[penalised] ** 2)
        lasso.thresholds[classes, slots[penalised]] = thresholds
        lasso.has_scale[classes] = family.has_scale
    if not weights.any():
        raise UnsupportedModelError(
            f"Penalty(l1=) shrinks the slopes of a linear predictor, and {sample.title} has none "
            "here. Leave l1 out, or use a regression with predictors."
        )
    return lasso


def _deviations(component: Component, block: Block) -> Floats:
    """Return the standard deviation of each parameter's column; 0 if it is not to be penalised."""
    basis = component.basis
    centred = block.design - block.design.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.mean((basis.to_internal.T @ centred) ** 2, axis=1))
    deviations[deviations < CONSTANT * basis.magnitudes[basis.columns]] = 0.0
    by_column = dict(zip(basis.columns.tolist(), deviations, strict=True))
    return np.array([by_column.get(one.column, 0.0) for one in component.parameter_map.parameters])


def _typical(family: Family, block: Block) -> tuple[Floats, float]:
    """Return a rough theta, and an observation's information on its predictor at a scale of 1."""
    some = replace(block.thinned(ENOUGH_UNITS), concomitants=None, allowed=None)
    p = len(block.design)
    theta = family.initial(some)[-1]
    if family.has_scale:
        theta[-1] = 0.0
    sums = LocalExecutor(Mixture(family, 1, p), some).sweep(np.append(theta, 0.0)[None, None])
    squares = (some.design**2).sum(axis=0) @ some.row_weights()
    information = float(np.trace(sums.curvature[0, 0, :p, :p]) / squares)
    return theta, information if 0 < information < np.inf else 1.0


def _refuse_aliased(component: Component, block: Block) -> None:
    adapter, basis = component.adapter, component.basis
    # In memory the basis has kept such columns.
    varying = [
        adapter.design.columns[j]
        for j, recipe in basis.aliases.items()
        if (recipe @ basis.to_internal.T @ block.design).std() > 1e-7 * basis.magnitudes[j]
    ]
    if varying:
        raise InputError(
            f"On a Dask frame, Penalty(l1=) needs columns that are not combinations of the others, "
            f"unlike {listing(varying)}. Drop them, or use pandas."
        )
