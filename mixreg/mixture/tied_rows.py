"""What a narrow class gains from tied responses, in a law that has no single scale to cap."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.data.resolution import typical_gap
from mixreg.families.base import Family
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweepers import sweeper_of


@dataclass(frozen=True, eq=False)
class TiedRows:
    """No density of a tied value can exceed one over the gap between recorded values."""

    rows: Block
    heaps: Indices  # a number from 1 for each tied value, and 0 for the other rows
    log_gap: float

    @classmethod
    def of(cls, family: Family, block: Block) -> "TiedRows | None":
        """Return None without ties, or if a unit has several values, which seldom all tie."""
        if block.response.shape != (block.n_units,):
            return None
        _, which, counts = np.unique(block.response, return_inverse=True, return_counts=True)
        is_tied = (counts[which] > 1) & ~family.is_probability(block)
        if not (is_tied.any() and (gap := typical_gap(block.response))):
            return None
        rows = replace(block.apart, log_weights=None)
        return cls(rows, is_tied * (1 + which), float(np.log(gap)))

    def log_excess(self, params: Floats, statistics: Statistics, tight: Mask) -> Floats:
        """Return the mean excess over the cap in each `tight` class, and zero in the others.

        The densities come from the sweep, since only it keeps its digits at extreme shapes.
        """
        mixture, rows, (starts, classes) = statistics.mixture.apart, self.rows, np.nonzero(tight)
        sweeper, each = sweeper_of(mixture, rows, mixture.family.kernels(rows)), range(len(starts))
        shares = statistics.mass[starts] / statistics.mass[starts].sum(1, keepdims=True) + 1e-300
        plain = np.dstack([params[starts, :, : mixture.n_theta], np.log(shares)])
        weights = np.nan_to_num(sweeper.posterior(plain))
        weights *= (np.arange(mixture.latent) == classes[:, None])[..., None]
        total = rows.weigh_units(weights).sum(axis=(1, 2)) + 1e-300
        for own in weights:  # a class can close in on one value, whatever its tails hold
            masses = np.bincount(self.heaps, rows.weigh_units(own.sum(axis=0)))
            own *= self.heaps == 1 + masses[1:].argmax()
        sums = Statistics(mixture, sweeper.sweep(plain, weights))
        offsets = self.log_gap - np.log(shares[each, classes])
        excess = np.zeros(tight.shape)
        excess[tight] = np.fmax(sums.objective + sums.mass[each, classes] * offsets, 0) / total
        return excess
