"""The class probabilities of fitted or new series and groups."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from mixreg.adapters.grouping import Grouping
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import DataWarning, InputError, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.nests import Nests
from mixreg.sample.nests import GROUPS, returning_nests


@dataclass(frozen=True, eq=False)
class NestWeights:
    """What `prob` means where a unit's class depends on the rest of its nest."""

    record: Record
    prob: str
    #: For "history": the fitted nest that each unit's nest continues, or -1.
    continued: Indices | None = None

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
        return self if self.continued is None else replace(self, continued=self.continued[units])

    def _with_history(self, nests: Nests) -> tuple[Nests, Indices, Floats]:
        if self.continued is None:
            return nests, np.arange(nests.block.n_units), np.zeros(1)
        return nests.after(self.record.estimate.data, nests.block.of_first_units(self.continued))

    def at(self, params: Floats, block: Block, log_density: Floats | None = None) -> Floats:
        """Return (classes, units). Unless given, any log densities are those of the block."""
        mixture = self.record.mixture
        if not self.reads_responses:
            nests, places, _ = self._with_history(Nests.unobserved(mixture, params, block))
            return nests.posterior[:, places]
        nests = (
            Nests.observed(mixture, params, block)
            if log_density is None
            else Nests(mixture, params, block, log_density)
        )
        return nests.posterior if self.prob == "posterior" else nests.forecasts

    def llf(self, block: Block, log_density: Floats) -> Floats:
        """Return each nest's log-likelihood at the estimates."""
        estimate = self.record.estimate
        nests = Nests(estimate.mixture, estimate.params, block, log_density)
        nests, _, before = self._with_history(nests)
        return nests.llf - before


def require_ids(grouping: Grouping, what: str) -> None:
    if grouping.nest_noun == "group" and grouping.nest_ids is None:
        raise InputError(f"{what} needs to know the group of each new row. Include {GROUPS}.")
