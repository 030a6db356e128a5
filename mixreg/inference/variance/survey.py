"""Variances under a stratified sample of primary units, by linearisation and by resampling."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.copies import unit_copies
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import SCORE_ROWS
from mixreg.mixture.sweepers import unit_scores


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """How the units were drawn. Without `groups`, each copy of a unit is a primary unit."""

    # One value for each unit:
    strata: Indices
    groups: Indices | None
    # One value for each stratum:
    sizes: Indices  # the primary units that were drawn, also those with no unit in the fit
    fractions: Floats  # their share of the population's, or 0 if that is not known

    @property
    def df(self) -> int:
        return int(self.sizes.sum()) - len(self.sizes)

    def covariance(self, parts: Iterable[tuple[Indices, Floats]], copies: Floats) -> Floats:
        """Return the covariance of sums over all units.

        Each part is some units and their weighted terms, shaped (statistics, units).
        """
        from scipy.sparse import csr_array

        factors = (1 - self.fractions) * self.sizes / np.maximum(self.sizes - 1, 1)
        codes, strata = self._primary_units()
        if self.groups is None:  # a total for each unit would take as much memory as all scores
            codes, strata = self.strata, np.arange(len(self.sizes))
        sums, squares = np.zeros(()), np.zeros(())
        for units, terms in parts:
            entries = np.ones(len(units)), (codes[units], np.arange(len(units)))
            sums = sums + csr_array(entries, (len(strata), len(units))) @ terms.T
            if self.groups is None:
                squares = (
                    squares + (terms * _per_copy(factors[codes[units]], copies[units])) @ terms.T
                )
        if self.groups is not None:
            squares = (sums.T * factors[strata]) @ sums
        totals = np.array([np.bincount(strata, column) for column in sums.T])
        return squares - (totals * (factors / self.sizes)) @ totals.T

    def resample(self, copies: Floats, rng: np.random.Generator) -> Floats:
        """Draw m - 1 of each stratum's m primary units, and rescale as Rao and Wu (1988) do."""
        codes, strata = self._primary_units()
        counts = np.rint(copies) if self.groups is None else np.ones(len(strata))
        drawn, order = np.zeros(len(strata)), np.argsort(strata, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(strata))[:-1])
        for size, own in zip(self.sizes, members, strict=True):
            # The last chance is that of the primary units that the fit left out.
            chances = np.append(counts[own], size - counts[own].sum()) / size
            drawn[own] = rng.multinomial(size - 1, chances)[:-1] * size / max(size - 1, 1)
        spread = np.sqrt(1 - self.fractions)[strata]
        factors = 1 - spread + spread * _per_copy(drawn, counts)
        return copies * factors[codes]

    def _primary_units(self) -> tuple[Indices, Indices]:
        """Return the primary unit of each unit, and the stratum of each primary unit."""
        if self.groups is None:
            return np.arange(len(self.strata)), self.strata
        return self.groups, self.strata[np.unique(self.groups, return_index=True)[1]]


def _per_copy(values: Floats, copies: Floats) -> Floats:
    """A unit without any answer has no copies, and counts like one outside a subpopulation."""
    return values / np.where(copies > 0, copies, np.inf)


def score_covariance(
    estimate: Estimate, design: SurveyDesign, sampling: Floats | None
) -> tuple[Floats, int]:
    """Return the middle of the sandwich, and the number of primary units."""
    data, units = estimate.data, np.arange(estimate.data.n_units)

    def weighted_scores(block: Block) -> Floats:
        return block.weigh_units(unit_scores(estimate.mixture, block, estimate.params))

    parts = ((units[span], weighted_scores(data.take(span))) for span in data.partition(SCORE_ROWS))
    return design.covariance(parts, unit_copies(data, sampling)), int(design.sizes.sum())
