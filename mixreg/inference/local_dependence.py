"""Whether pairs of variables are independent within classes, as the model assumes."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.families.multivariate.normal import Normal
from mixreg.inference.estimate import Estimate
from mixreg.inference.influence import Influence

# A residual that keeps less than this share of its variance has been fitted away.
FITTED_AWAY = 1e-4


class Pair(NamedTuple):
    first: int
    second: int
    bvr: float
    chi2: float
    df: int


def pairs(influence: Influence) -> Iterator[Pair]:
    """Yield each pair's bivariate residual, and the score test of an association in all classes."""
    estimate = influence.estimate
    data, family = estimate.data, estimate.mixture.family
    deviations, posterior = _deviations(estimate), data.units_to_rows(estimate.posterior())
    for a, b in combinations(range(len(deviations)), 2):
        products = np.einsum("kn,kan,kbn->abn", posterior, deviations[a], deviations[b])
        chi2, df = _score_test(data.sum_units(products.reshape(-1, data.n_rows)), influence)
        bvr = _pearson(estimate, family, posterior, a, b) if isinstance(family, Items) else chi2
        yield Pair(a, b, bvr, chi2, df)


def _deviations(estimate: Estimate) -> list[Floats]:
    """Return each variable's deviations from the classes' means, shaped (classes, lines, rows)."""
    family, data, thetas = estimate.mixture.family, estimate.data, estimate.thetas
    if isinstance(family, Items):
        by_item = np.split(family.probabilities(thetas), family.firsts[1:], axis=1)
        return [
            ((answers == np.arange(1, size)[:, None]) - p[:, 1:, None]) * (answers != MISSING)
            for answers, size, p in zip(data.response, family.sizes, by_item, strict=True)
        ]
    if not isinstance(family, Normal):
        raise UnsupportedModelError(
            "Bivariate residuals are for the items of LatentClass and the variables of "
            f"MultivariateNormal, not a {family.name} model. Use plot(by='residuals')."
        )
    if family.structure.code[2] != "I":
        raise UnsupportedModelError(
            f"The structure {family.structure.code} already estimates covariances within classes. "
            "Bivariate residuals check a diagonal one, such as 'VVI'."
        )
    spreads = family.frame(thetas).deviations * family.units
    standardised = (data.response - family.mean(thetas, data)) / spreads[:, :, None]
    return np.split(standardised, family.size, axis=1)


def _score_test(terms: Floats, influence: Influence) -> tuple[float, int]:
    weighted = influence.estimate.data.weigh_units(terms)
    # The terms have mean zero at any parameters, so their gradient is minus this covariance.
    adjusted = influence.with_fit(terms, -weighted @ influence.scores.T)
    variances, directions = np.linalg.eigh(influence.sandwich(adjusted))
    before = np.einsum("ij,ik,kj->j", directions, influence.sandwich(terms), directions)
    kept = (variances > FITTED_AWAY * before) & (before > 1e-8)
    totals = weighted.sum(axis=1) @ directions[:, kept]
    return float((totals**2 / variances[kept]).sum()) if kept.any() else np.nan, int(kept.sum())


def _pearson(estimate: Estimate, family: Items, posterior: Floats, a: int, b: int) -> float:
    """Return Pearson's statistic of the two-way table, for each of its degrees of freedom."""
    data, rows, columns = estimate.data, family.sizes[a], family.sizes[b]
    both = (data.response[[a, b]] != MISSING).all(axis=0)
    if rows == 1 or columns == 1 or not both.any():
        return np.nan
    weights, (first, second) = data.row_weights()[both], data.response[[a, b]][:, both]
    observed = np.bincount((first * columns + second).astype(np.intp), weights, rows * columns)
    p = family.probabilities(estimate.thetas)
    sizes = posterior[:, both] @ weights
    expected = ((p[:, family.item_of == a].T * sizes) @ p[:, family.item_of == b]).ravel()
    cells = (observed - expected) ** 2 / np.maximum(expected, 1e-300)
    return float(cells.sum()) / ((rows - 1) * (columns - 1))
