"""A costly covariance is formed when it is first needed, if it can hold nothing to warn of."""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from mixreg.arrays import Floats
from mixreg.engine.workers import numerics
from mixreg.families.multivariate.base import MultivariateFamily
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import Covariance, covariance_of
from mixreg.mixture.cholesky import exceeds
from mixreg.mixture.sweep import NumpySweeper

# With fewer parameters, the covariance takes less than about a tenth of a second.
COSTLY = 500
# The information, in observations, that known classes must give in every direction.
LEAST_INFORMATION = 0.01
# Not knowing the classes may cost this share of it, far less than any warning of overlap needs.
MOST_MISSING = 0.25
# A unit whose other classes are less probable than this costs none.
CERTAIN = 1e-14
UNITS_AT_ONCE = 256


class DeferredCovariance(Covariance):
    """The inverse information of a fit whose classes are all but known."""

    def __init__(self, form: Callable[[], Covariance]) -> None:
        vars(self).update(_form=form, kind="hessian", n_groups=None, forbidden=None)

    @cached_property
    def formed(self) -> Covariance:
        with numerics():
            return self._form()

    def __getattr__(self, name: str) -> Any:
        if name not in {field.name for field in fields(Covariance)}:
            raise AttributeError(name)
        return getattr(self.formed, name)

    def transformed(self, change: Floats) -> Covariance:
        return DeferredCovariance(lambda: self.formed.transformed(change))


def deferred_covariance(estimate: Estimate) -> DeferredCovariance | None:
    """Return None unless the covariance is costly, and is sure to be regular."""
    mixture, statistics = estimate.mixture, estimate.statistics
    if not mixture.is_wide or mixture.n_params < COSTLY:
        return None
    if not np.isfinite(statistics.values).all() or mixture.on_floor(estimate.params).any():
        return None
    if _known_classes_would_do(estimate) and _classes_are_all_but_known(estimate):
        return DeferredCovariance(lambda: covariance_of(estimate, "hessian"))
    return None


def _known_classes_would_do(estimate: Estimate) -> bool:
    """Say whether they would determine all parameters, apart from probabilities of 0 or 1."""
    mixture, statistics, family = estimate.mixture, estimate.statistics, estimate.mixture.family
    assert isinstance(family, MultivariateFamily)
    if family.is_incomplete(estimate.data):
        return False
    matrices = [statistics.free_membership()[0]]
    if isinstance(family, Items):
        answers = family.totals(statistics.summary[0])[:, family.free]
        if answers.min() < 1 or not family.meets_kruskal(mixture.latent, mixture.common):
            return False
    elif isinstance(family, Normal) and len(set(family.structure.code) - {"I"}) == 1:
        matrices += list(statistics.curvature[0])
    else:  # where classes share part of a matrix, the observed information is not the expected
        return False
    return all(exceeds(matrix, LEAST_INFORMATION) for matrix in matrices)


def _classes_are_all_but_known(estimate: Estimate) -> bool:
    """Bound the largest fraction of missing information by the sum of all such fractions.

    The covariance of a unit's class indicators is at most twice its own diagonal.
    """
    mixture, data, posterior = estimate.mixture, estimate.data, estimate.posterior()
    doubtful = np.flatnonzero(np.sort(posterior, axis=0)[:-1].sum(axis=0) > CERTAIN)
    if not len(doubtful):
        return True
    # The ridge stands in where a probability is zero, which has no error in any case.
    complete = estimate.statistics.complete_information()[0]
    ridge = 1e-2 * LEAST_INFORMATION * np.eye(len(complete))
    root, missing = linalg.cholesky(complete + ridge, lower=True), 0.0
    for units in np.array_split(doubtful, -(-len(doubtful) // UNITS_AT_ONCE)):
        sweeper = NumpySweeper(mixture, data.take(units))
        variances = sweeper.block.weigh_units(posterior[:, units] * (1 - posterior[:, units]))
        for k, variance in enumerate(variances):
            scores = sweeper.joint_scores(estimate.params, k)
            missing += (
                2 * (linalg.solve_triangular(root, scores, lower=True) ** 2).sum(0) @ variance
            )
            if not missing < MOST_MISSING:
                return False
    return True
