"""Means of outside variables in classes that are not observed.

With a value z and posteriors p for each unit, the means m solve sum(a (z - p'm)) = 0 for the BCH
method, where a indicates the most probable class, and sum(p_k (z - m_k)) = 0 for posterior
weighting. The first is the weighting by the inverse misclassification matrix, rearranged.
"""

import numpy as np

from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.delta import step_sizes
from mixreg.inference.variance.influence import Influence, posterior_scores

METHODS = ("bch", "posterior")
SINGULAR = 1e8


def class_means(
    variables: list[Floats], method: str, influence: Influence
) -> tuple[list[Floats], Floats]:
    """Return each variable's means, shaped (lines, classes), and the covariance of them all.

    A variable is shaped (lines, units), with NaN where a unit has no value. The covariance is a
    sandwich that includes the uncertainty of the mixture's parameters.
    """
    estimate, covariance = influence.estimate, influence.covariance
    data, posterior = estimate.data, estimate.posterior()
    assigned = 1.0 * (posterior.argmax(axis=0) == np.arange(len(posterior))[:, None])

    def contributions(posterior: Floats, values: Floats) -> Floats:
        """Return what each copy of a unit contributes to each class's mean."""
        seen = ~np.isnan(values[0])
        if method == "posterior":
            return seen * posterior / data.weigh_units(seen * posterior).sum(axis=1, keepdims=True)
        table = data.weigh_units(seen * assigned) @ posterior.T
        if not np.linalg.cond(table) < SINGULAR:
            raise InputError(
                "The BCH correction needs each class to be the most probable one for some units "
                "that have a value, and no two classes to be the same. Use fewer classes, or "
                "method='posterior'."
            )
        return np.linalg.solve(table, seen * assigned)

    results: list[Floats] = []
    all_terms, jacobians = [], []
    for values in variables:
        shares = contributions(posterior, values)
        means = np.nan_to_num(values) @ data.weigh_units(shares).T
        jacobian = _jacobian(estimate, posterior, data.weigh_units(shares), values, means, method)
        expected = means[:, :, None] if method == "posterior" else (means @ posterior)[:, None]
        residuals = np.nan_to_num(values)[:, None] - expected
        all_terms.append((residuals * shares).reshape(means.size, -1))
        results.append(means)
        jacobians.append(jacobian)
    jacobian = np.vstack(jacobians)
    matrix = influence.sandwich(influence.with_fit(np.vstack(all_terms), jacobian))
    undetermined = covariance.touches(covariance.flat, jacobian)
    matrix[undetermined] = matrix[:, undetermined] = np.nan
    return results, matrix


def _jacobian(
    estimate: Estimate,
    posterior: Floats,
    shares: Floats,
    values: Floats,
    means: Floats,
    method: str,
) -> Floats:
    """Return the gradients of the flattened means, which move with the log of each posterior."""
    values = np.nan_to_num(values)
    jacobian = np.zeros((means.size, estimate.mixture.n_params))
    for span, k, scores in posterior_scores(estimate, posterior):
        if method == "posterior":
            slopes = shares[k, span] * (values[:, span] - means[:, k, None])
            jacobian[k :: len(posterior)] += slopes @ scores.T
        else:
            weights = shares[:, span] * posterior[k, span]
            jacobian -= np.kron(means[:, k, None], weights @ scores.T)
    # Where the classes are certain, what is lost in rounding must not make a mean undetermined.
    lost = abs(jacobian) * step_sizes(estimate) < np.spacing(abs(values).max())
    return np.where(lost, 0.0, jacobian)


def equality_test(means: Floats, covariance: Floats) -> tuple[float, int]:
    """Return the Wald statistic of equal means in all classes, and its degrees of freedom."""
    lines, latent = means.shape
    # The shares of a factor's levels add to one, so the first says nothing more.
    first = 1 if lines > 1 else 0
    contrasts = np.kron(np.eye(lines)[first:], np.diff(np.eye(latent), axis=0))
    differences, matrix = contrasts @ means.ravel(), contrasts @ covariance @ contrasts.T
    df = len(differences)
    if df == 0 or not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < df:
        return np.nan, df
    return float(differences @ np.linalg.solve(matrix, differences)), df
