"""Whether pairs of variables are independent within classes, as the model assumes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.errors import UnsupportedModelError
from mixreg.families.multivariate.items import MISSING, Items
from mixreg.families.multivariate.normal import Normal
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.influence import Influence

# A residual that keeps less than this share of its variance has been fitted away.
FITTED_AWAY = 1e-4
TERMS_AT_ONCE = 100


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
    pearson = _pearson(estimate, family, posterior) if isinstance(family, Items) else None
    lines = np.array([one.shape[1] for one in deviations])
    for a, own in enumerate(deviations):
        found: dict[int, tuple[float, int]] = {}
        weighted = posterior[:, None] * own
        for others in _batches(lines, a):
            stacked = np.stack([deviations[b] for b in others])
            products = np.einsum("kan,pkbn->pabn", weighted, stacked)
            terms = data.sum_units(products.reshape(-1, data.n_rows))
            tests = _score_tests(terms, len(others), influence)
            found.update(zip(others.tolist(), tests, strict=True))
        for b, (chi2, df) in sorted(found.items()):
            yield Pair(a, b, chi2 if pearson is None else float(pearson[a, b]), chi2, df)


def _batches(lines: Indices, a: int) -> Iterator[Indices]:
    """Yield the variables after `a`, a few at a time that have equally many lines."""
    for size in np.unique(lines[a + 1 :]):
        others = a + 1 + np.flatnonzero(lines[a + 1 :] == size)
        count = max(TERMS_AT_ONCE // max(lines[a] * size, 1), 1)
        yield from np.array_split(others, -(-len(others) // count))


def _deviations(estimate: Estimate) -> list[Floats]:
    """Return each variable's deviations from the classes' means, shaped (classes, lines, rows)."""
    family, data, thetas = estimate.mixture.family, estimate.data, estimate.thetas
    if isinstance(family, Items):
        by_item = np.split(family.probabilities(thetas), family.firsts[1:], axis=1)
        return [
            ((answers == np.arange(1, size)[:, None]) - p[:, 1:, None]) * (answers != MISSING)
            for answers, size, p in zip(family.answers(data), family.sizes, by_item, strict=True)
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
    return np.split(np.nan_to_num(standardised), family.size, axis=1)


def _score_tests(terms: Floats, n_pairs: int, influence: Influence) -> Iterator[tuple[float, int]]:
    """`terms` hold one pair after another."""
    if not (size := len(terms) // n_pairs):
        return iter([(np.nan, 0)] * n_pairs)

    weighted = influence.estimate.data.weigh_units(terms)
    alone, with_fit = (
        np.einsum("pipj->pij", matrix.reshape(n_pairs, size, n_pairs, size))
        for matrix in influence.score_sandwiches(terms)
    )
    variances, directions = np.linalg.eigh(with_fit)
    before = np.einsum("pij,pij->pj", directions, alone @ directions)
    kept = (variances > FITTED_AWAY * before) & (before > 1e-8)
    totals = np.einsum("pi,pij->pj", weighted.sum(axis=1).reshape(n_pairs, size), directions)
    chi2, df = (totals**2 / np.where(kept, variances, np.inf)).sum(axis=1), kept.sum(axis=1)
    return zip(np.where(df > 0, chi2, np.nan).tolist(), df.tolist(), strict=True)


def _pearson(estimate: Estimate, family: Items, posterior: Floats) -> Floats:
    """Return Pearson's statistic of each two-way table, for each of its degrees of freedom."""
    data, weights = estimate.data, estimate.data.row_weights()
    chosen, answered = family.indicators(data), 1.0 * (family.answers(data) != MISSING)
    observed, expected = (chosen * weights) @ chosen.T, 0.0
    for p, share in zip(family.probabilities(estimate.thetas), posterior, strict=True):
        sizes = (answered * (share * weights)) @ answered.T
        expected = expected + np.outer(p, p) * sizes[np.ix_(family.item_of, family.item_of)]
    cells = (observed - expected) ** 2 / np.maximum(expected, 1e-300)
    tables = np.add.reduceat(np.add.reduceat(cells, family.firsts), family.firsts, axis=1)
    df = np.outer(*[np.array(family.sizes) - 1] * 2) * (answered @ answered.T > 0)
    return tables / np.where(df > 0, df, np.nan)
