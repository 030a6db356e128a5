"""The class probabilities of fitted or new series and groups."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import Grouping
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import DataWarning, InputError, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.nests import Nests
from mixreg.mixture.model import Mixture
from mixreg.sample.nests import GROUPS, returning_nests


@dataclass(frozen=True, eq=False)
class AllRows:
    """New rows that are units. One that lacks a response or a predictor keeps its place."""

    block: Block  # with nothing but their nests and concomitants
    index: pd.Index  # of the nests
    #: Which of its units each row to predict is, or -1.
    places: Indices
    #: The rows that have responses, and which units those are.
    observed: tuple[Block, Indices] | None

    def nests(self, mixture: Mixture, params: Floats) -> Nests:
        nests = Nests.unobserved(mixture, params, self.block)
        if self.observed is not None:
            rows, places = self.observed
            log_density = Nests.observed(mixture, params, rows).log_density
            nests.log_density[:, places[places >= 0]] = log_density[:, places >= 0]
        return nests


@dataclass(frozen=True, eq=False)
class NestWeights:
    """What `prob` means where a unit's class depends on the rest of its nest."""

    record: Record
    prob: str
    #: For "history": the fitted nest that each unit's nest continues, or -1.
    continued: Indices | None = None
    #: Takes the place of the block that is to be predicted, which may hold only some of them.
    rows: AllRows | None = None

    @classmethod
    def of(cls, record: Record, prob: str, grouping: Grouping) -> "NestWeights":
        if prob != "history":
            return cls(record, prob)
        require_ids(grouping, "prob='history'")
        fitted = record.sample.grouping
        if ((found := returning_nests(fitted, grouping)) < 0).all():
            warnings.warn(
                f"None of the new rows' ids (first: {listing(grouping.nest_index[:1])}) was in "
                f"the fit (first: {listing(fitted.nest_index[:1])}), so prob='history' gives the "
                "prior. Check that the ids have the same type.",
                DataWarning,
                stacklevel=callers_level(),
            )
        assert grouping.opens is not None
        return cls(record, prob, found[np.cumsum(grouping.opens) - 1])

    @property
    def reads_responses(self) -> bool:
        return self.prob in ("posterior", "filtered")

    def take(self, units: slice) -> "NestWeights":
        if self.rows is not None:
            return replace(self, rows=replace(self.rows, places=self.rows.places[units]))
        return self if self.continued is None else replace(self, continued=self.continued[units])

    def _with_history(self, nests: Nests) -> tuple[Nests, Indices, Floats]:
        if self.continued is None:
            return nests, np.arange(nests.block.n_units), np.zeros(1)
        return nests.after(self.record.estimate.data, nests.block.of_first_units(self.continued))

    def at(self, params: Floats, block: Block, log_density: Floats | None = None) -> Floats:
        """Return (classes, units). Unless given, any log densities are those of the block."""
        nests = self._nests(params, block, log_density, self.reads_responses)
        nests, places, _ = self._with_history(nests)
        weights = (nests.forecasts if self.prob == "filtered" else nests.posterior)[:, places]
        if self.rows is None:
            return weights
        return np.where(self.rows.places >= 0, weights[:, self.rows.places], np.nan)

    def _nests(
        self, params: Floats, block: Block, log_density: Floats | None, is_observed: bool
    ) -> Nests:
        mixture = self.record.mixture
        if not is_observed:
            return Nests.unobserved(
                mixture, params, block if self.rows is None else self.rows.block
            )
        if self.rows is not None:
            return self.rows.nests(mixture, params)
        if log_density is None:
            return Nests.observed(mixture, params, block)
        return Nests(mixture, params, block, log_density)

    def loglike(self, block: Block, log_density: Floats, grouping: Grouping) -> pd.Series:
        """Return each nest's log-likelihood at the estimates."""
        nests = self._nests(self.record.estimate.params, block, log_density, True)
        nests, _, before = self._with_history(nests)
        index = grouping.nest_index if self.rows is None else self.rows.index
        return pd.Series(nests.llf - before, index, name="llf")


def require_ids(grouping: Grouping, what: str) -> None:
    if grouping.nest_noun == "group" and grouping.nest_ids is None:
        raise InputError(f"{what} needs to know the group of each new row. Include {GROUPS}.")
