"""What the errors and the diagnostics need to know of all rows, at the estimates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.resolution import FEW_VALUES
from mixreg.inference.estimate import Estimate
from mixreg.inference.totals import Totals
from mixreg.inference.variance.covariance import score_products
from mixreg.inference.variance.survey import score_covariance
from mixreg.mixture.equations import equations_of
from mixreg.sample.sample import Sample


class Census(Protocol):
    """Answers from the rows themselves, or from sums that were taken where the rows are."""

    @property
    def estimate(self) -> Estimate: ...

    @property
    def shares(self) -> Floats: ...

    @property
    def kept_totals(self) -> Totals | None:
        """The totals, if the fit will hold no rows to take them from."""

    @property
    def total_weight(self) -> float: ...

    @property
    def weighted_nests(self) -> float: ...

    @property
    def one_class_llf(self) -> float: ...

    def reordered(self, order: Indices) -> "Census": ...

    def score_products(self) -> tuple[Floats, int | None]:
        """Return the sum of the scores' outer products, and the number of any groups."""

    def n_values(self) -> int:
        """Count the response's values, exactly up to `FEW_VALUES`."""

    def invalid_means(self) -> Indices:
        """Count the rows in which each class has no mean."""

    def design_products(self, k: int) -> Floats:
        """Return the design's cross-products, weighted by a class's posterior."""

    def members(self, k: int, params: Floats) -> pd.Index:
        """Return the labels of the units that belong to a class under `params`."""

    def rare_levels(self) -> Iterator[tuple[int, dict[str, float]]]:
        """Yield classes, with how many rows they hold of each level that could be rare there."""


@dataclass(frozen=True, eq=False)
class LocalCensus:
    """The census of rows in memory, which looks at them only when it is asked."""

    sample: Sample
    estimate: Estimate
    one_class_llf: float
    kept_totals = None

    @property
    def shares(self) -> Floats:
        return self.estimate.shares

    @property
    def total_weight(self) -> float:
        return self.estimate.data.total_weight

    @property
    def weighted_nests(self) -> float:
        return float(self.estimate.data.nest_weights.sum())

    def reordered(self, order: Indices) -> "LocalCensus":
        return replace(self, estimate=self.estimate.reordered(order))

    def score_products(self) -> tuple[Floats, int | None]:
        if self.sample.survey is not None:
            return score_covariance(self.estimate, self.sample.survey, self.sample.sampling)
        return score_products(self.estimate, self.sample.cov_groups, self.sample.sampling)

    def n_values(self) -> int:
        return len(few_values(self.estimate.data.response))

    def invalid_means(self) -> Indices:
        return count_invalid_means(self.estimate)

    def design_products(self, k: int) -> Floats:
        estimate, data = self.estimate, self.estimate.data
        design = estimate.mixture.class_parts(data)[k].block.design
        weights = data.obs_to_rows(data.obs_weights(data.weigh_units(estimate.posterior()[k])))
        return (design * weights) @ design.T

    def members(self, k: int, params: Floats) -> pd.Index:
        posterior = replace(self.estimate, params=params).posterior()[k]
        return self.sample.grouping.unit_index[posterior > 0.5]

    def rare_levels(self) -> Iterator[tuple[int, dict[str, float]]]:
        sample, estimate, data = self.sample, self.estimate, self.estimate.data
        for number, model in enumerate(sample.source.models):
            classes = [number] if sample.encoding.listed else list(range(estimate.mixture.latent))
            columns = model.adapter.design.columns
            exog = sample.grouping.arrange(model.observations.exog)
            own = {k: own_columns(estimate, columns, k) for k in classes}
            cells = {
                j: cell
                for j, cell in _dummies(exog, set().union(*own.values()))
                if may_be_rare(cell.sum(), len(cell), self.shares)
            }
            if cells:
                weights = data.obs_weights(data.weigh_units(estimate.posterior()))
                for k in classes:
                    yield k, {columns[j]: weights[k, cells[j]].sum() for j in cells if j in own[k]}


def few_values(response: Floats) -> Floats:
    """Return the response's distinct values, or just over `FEW_VALUES` of them."""
    values = np.unique(response[:500])
    return (values if len(values) > FEW_VALUES else np.unique(response))[: FEW_VALUES + 1]


def count_invalid_means(estimate: Estimate) -> Indices:
    """Return the number of rows in which each class has no mean."""
    family, data = estimate.mixture.family, estimate.data
    means = (family.mean(estimate.thetas, data.take(span)) for span in data.partition())
    return np.sum([np.isnan(part).sum(axis=-1) for part in means], axis=0)


def own_columns(estimate: Estimate, columns: list[str], k: int) -> set[int]:
    """Return the columns, besides the intercept, whose coefficients a class has to itself."""
    mixture = estimate.mixture
    pairs = zip(estimate.coordinates.parameter_maps[k].parameters, mixture.slots[k], strict=True)
    equations = equations_of(mixture)
    bound = () if equations is None else np.flatnonzero(equations.system.matrix.any(axis=0))
    own = {
        one.column
        for one, slot in pairs
        if slot not in mixture.common and mixture.positions[k, slot] not in bound
    }
    return {j for j, name in enumerate(columns) if j in own and name not in ("Intercept", "const")}


def may_be_rare(count: int, n_rows: int, shares: Floats) -> bool:
    """A level is rare in a class only if the class's share of its rows could be a handful."""
    return 0 < count < min(n_rows, 50 / shares.min())


def _dummies(exog: Floats, among: set[int]) -> Iterator[tuple[int, Mask]]:
    """Yield the columns of zeros and ones, with the rows that have a one."""
    head = exog[:200]
    for j in np.flatnonzero(((head == 0) | (head == 1)).all(axis=0)).tolist():
        if j in among and (cell := exog[:, j] == 1).sum() == np.count_nonzero(exog[:, j]):
            yield j, cell
