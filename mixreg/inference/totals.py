"""All that the summary, the criteria and the shares need from the rows."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.inference.estimate import Estimate
from mixreg.membership.base import ClassModel
from mixreg.membership.nested import Nested


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over units at the estimates. Those of separate units add with `+`."""

    n_rows: int
    n_obs: int
    n_units: int
    n_known: int  # units with a known label
    weighted_rows: float  # each as often as its frequency weight
    weighted_units: float
    entropy: float  # the classification entropy
    priors: Floats  # (classes,)
    prior_gradient: Floats  # of `priors`, in each class's membership coefficients
    classification: Floats  # posteriors across, by assigned class down
    weighted_nests: float = 0.0  # series or groups
    #: The numerator and the denominator of each of the class model's `summaries`.
    summaries: Floats | float = 0.0
    summary_gradient: Floats | float = 0.0  # of the numerators

    @classmethod
    def of(cls, estimate: Estimate, weighted_rows: float, known_labels: Indices | None) -> "Totals":
        data = estimate.data
        sums = reduce(add, (cls._of_block(estimate, data.take(span)) for span in data.partition()))
        n_known = 0 if known_labels is None else int((known_labels >= 0).sum())
        return replace(sums, n_known=n_known, weighted_rows=float(weighted_rows))

    @classmethod
    def _of_block(cls, estimate: Estimate, block: Block) -> "Totals":
        posterior, classes = estimate.posterior(block), np.arange(estimate.mixture.latent)
        model, members = estimate.mixture.class_model, estimate.members
        priors = np.exp(model.log_priors(members, block))
        constant = block.concomitants is None
        weighted = priors * block.total_weight if constant else block.weigh_units(priors)
        of_nests: dict[str, Any] = {}
        if isinstance(model, Nested):
            of_nests = {
                "weighted_nests": float(block.nest_weights.sum()),
                "summaries": model.summary_sums(members, block),
                "summary_gradient": model.summary_gradient(members, block),
            }
        assigned = 1.0 * (posterior.argmax(axis=0) == classes[:, None])
        units = block.weigh_units(np.ones(block.n_units))  # zero for those without any answer
        return cls(
            n_rows=block.n_rows,
            n_obs=block.n_obs,
            n_units=int(np.count_nonzero(units)),
            n_known=0,
            weighted_rows=0.0,
            weighted_units=float(block.total_weight),
            entropy=float(block.weigh_units(special.entr(posterior)).sum()),
            priors=weighted.sum(axis=1),
            prior_gradient=model.share_gradient(members, block),
            classification=block.weigh_units(assigned) @ posterior.T,
            **of_nests,
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))

    @property
    def shares(self) -> Floats:
        return self.priors / self.weighted_units

    def shares_near(self, estimate: Estimate, params: Floats) -> Floats:
        """Return the shares to first order around the estimates, for the delta method."""
        moved = (params - estimate.params)[:, estimate.mixture.n_theta :]
        return self.shares + np.tensordot(self.prior_gradient, moved) / self.weighted_units

    def derived_near(self, estimate: Estimate, params: Floats) -> Floats:
        """Return the shares and then the class model's `summaries`, as `shares_near` does."""
        shares = self.shares_near(estimate, params)
        if not isinstance(self.summaries, np.ndarray):
            return shares
        moved = (params - estimate.params)[:, estimate.mixture.n_theta :]
        sums, counts = self.summaries
        return np.append(shares, (sums + np.tensordot(self.summary_gradient, moved)) / counts)

    def reordered(self, order: Indices, model: ClassModel) -> "Totals":
        return self.moved(order, model.columns_after(order), model.summaries_after(order))

    def moved(self, order: Indices, columns: Indices, places: Indices) -> "Totals":
        """Permute the classes, the columns of the class model, and its summaries."""
        totals = replace(
            self,
            priors=self.priors[order],
            prior_gradient=self.prior_gradient[np.ix_(order, order, columns)],
            classification=self.classification[np.ix_(order, order)],
        )
        if not isinstance(self.summaries, np.ndarray):
            return totals
        gradient = np.asarray(self.summary_gradient)[np.ix_(places, order, columns)]
        return replace(totals, summaries=self.summaries[:, places], summary_gradient=gradient)
