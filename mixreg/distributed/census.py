"""The last pass: all that the errors, the summary and the diagnostics need from the rows."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Indices, Mask
from mixreg.diagnostics.census import count_invalid_means, may_be_rare, own_columns
from mixreg.distributed.executor import DaskExecutor, sweep_partition
from mixreg.distributed.partition import Partition
from mixreg.distributed.store import Store
from mixreg.engine.ascent import Scoring
from mixreg.engine.loop import iterate
from mixreg.engine.progress import Progress
from mixreg.engine.runs import Runs
from mixreg.inference.estimate import Estimate
from mixreg.inference.totals import Totals
from mixreg.inference.variance.covariance import score_products
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.search.problem import Problem


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums at the estimates. Those of separate units add with `+`."""

    totals: Totals
    outer: Floats  # the products of the scores, if the errors need them
    n_groups: int
    invalid_means: Indices
    design_sums: Floats  # (classes, columns), weighted by the posterior
    design_products: Floats  # (classes, columns, columns), likewise
    one_class: Floats  # the statistics of one class at the subsample's fit

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))

    def reordered(self, order: Indices, mixture: Mixture) -> "Sums":
        back = mixture.relabelling(np.argsort(order))  # scores change against the parameters
        return replace(
            self,
            totals=self.totals.reordered(order, mixture.class_model),
            outer=back.T @ self.outer @ back if self.outer.size else self.outer,
            invalid_means=self.invalid_means[order],
            design_sums=self.design_sums[order],
            design_products=self.design_products[order],
        )


def _sums_of(partition: Partition, estimate: Estimate, pooled: Floats, with_scores: bool) -> Sums:
    data, mixture = partition.block, estimate.mixture
    estimate, p = replace(estimate, data=data), mixture.n_columns
    outer, n_groups = (
        score_products(estimate, partition.cov_groups, partition.sampling)
        if with_scores
        else (np.zeros(0), None)
    )
    invalid = np.zeros(mixture.latent, dtype=np.intp)
    if not mixture.family.always_has_mean:
        invalid = count_invalid_means(estimate)
    sums, products = np.zeros((mixture.latent, p)), np.zeros((mixture.latent, p, p))
    for block in map(data.take, data.partition()):
        weights = block.obs_to_rows(block.obs_weights(block.weigh_units(estimate.posterior(block))))
        sums += weights @ block.design.T
        products += [(block.design * row) @ block.design.T for row in weights]
    one_class = sweep_partition(partition, *_one_class(mixture, pooled), False)
    totals = Totals.of(estimate, 0.0, None)
    return Sums(totals, outer, n_groups or 0, invalid, sums, products, one_class)


def _one_class(mixture: Mixture, pooled: Floats) -> tuple[Mixture, Floats]:
    return Mixture(mixture.family, 1, mixture.n_columns), np.append(pooled, 0.0)[None, None]


@dataclass(frozen=True, eq=False)
class DaskCensus:
    """A `Census` from sums over the partitions. The estimate's own data are the subsample."""

    store: Store
    estimate: Estimate
    sums: Sums
    pooled: Floats  # theta of one class on the subsample
    progress: Progress

    @classmethod
    def of(
        cls, store: Store, estimate: Estimate, problem: Problem, with_scores: bool
    ) -> "DaskCensus":
        light, pooled = replace(estimate, data=store.sample.block), problem.pooled[0]
        sums: Sums = store.total(_sums_of, light, pooled, with_scores)
        totals = replace(sums.totals, weighted_rows=store.overview.weighted_rows)
        return cls(store, estimate, replace(sums, totals=totals), pooled, problem.executor.progress)

    @property
    def shares(self) -> Floats:
        return self.sums.totals.shares

    @property
    def kept_totals(self) -> Totals:
        return self.sums.totals

    @property
    def total_weight(self) -> float:
        return self.store.overview.total_weight

    @property
    def weighted_nests(self) -> float:
        return self.store.overview.weighted_nests

    @property
    def one_class_llf(self) -> float:
        """Exact only if one class could have the lower BIC, since each step is a pass."""
        estimate = self.estimate
        mixture, params = _one_class(estimate.mixture, self.pooled)
        extra = estimate.mixture.n_params - mixture.n_theta
        rival = estimate.llf - extra * np.log(self.total_weight) / 2
        executor = DaskExecutor(mixture, self.store, self.progress)
        runs = Runs.begin(executor, params, Statistics(mixture, self.sums.one_class.astype(float)))

        def settled(runs: Runs) -> Mask:
            promise = runs.memory["promise"]
            return (promise < 1e-3) | (runs.llf + 10 * promise < rival)

        runs = iterate(runs, Scoring(executor), settled, 50)
        return float(runs.llf[0] + runs.memory["promise"][0])

    def reordered(self, order: Indices) -> "DaskCensus":
        sums = self.sums.reordered(order, self.estimate.mixture)
        return replace(self, estimate=self.estimate.reordered(order), sums=sums)

    def score_products(self) -> tuple[Floats, int | None]:
        return self.sums.outer, self.sums.n_groups or None

    def n_values(self) -> int:
        return len(self.store.overview.responses.values)

    def invalid_means(self) -> Indices:
        return self.sums.invalid_means

    def design_products(self, k: int) -> Floats:
        return self.sums.design_products[k]

    def members(self, k: int, params: Floats) -> pd.Index:
        return pd.Index([])  # the labels of a Dask index seldom identify rows

    def rare_levels(self) -> Iterator[tuple[int, dict[str, float]]]:
        overview, sample = self.store.overview, self.store.sample
        basis, columns = sample.encoding.components[0].basis, sample.adapter.design.columns
        rare = [
            j for j, n in overview.dummies.items() if may_be_rare(n, overview.n_rows, self.shares)
        ]
        for k, sums in enumerate(self.sums.design_sums @ basis.to_internal):
            own = own_columns(self.estimate, columns, k)
            held = dict(zip(basis.columns.tolist(), sums, strict=True))
            yield k, {columns[j]: held[j] for j in rare if j in own}
