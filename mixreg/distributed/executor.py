"""Sweeps that run where the rows are."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.distributed.partition import Partition
from mixreg.distributed.store import Store
from mixreg.engine.executor import LocalExecutor, Weights
from mixreg.engine.progress import Progress
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics


class DaskExecutor:
    """Sends parameters out and gets statistics back, in one pass for all starts.

    It has no blocks, so it serves only the steps that need no weights for single units.
    """

    def __init__(self, mixture: Mixture, store: Store, progress: Progress) -> None:
        self.mixture, self.store, self.progress = mixture, store, progress
        self.n_units, self.total_weight = store.overview.n_units, store.overview.total_weight

    def sweep(
        self, params: Floats, weights: Weights | None = None, information: bool = False
    ) -> Statistics:
        assert weights is None
        self.progress.count_sweeps(len(params))
        values = self.store.total(sweep_partition, self.mixture, params, information)
        return Statistics(self.mixture, values.astype(float)).penalised(params)


def sweep_partition(
    partition: Partition, mixture: Mixture, params: Floats, information: bool
) -> Floats:
    """Return long doubles, lest the rounding of a long sum make a good step look like a fall."""
    block = partition.block.apart if mixture.constant_shares else partition.block
    values = LocalExecutor(mixture, block).sums(params, information=information)
    return values.astype(np.longdouble)
