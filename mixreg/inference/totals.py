"""All that the summary, the criteria and the shares need from the rows."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.inference.estimate import Estimate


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

    @classmethod
    def of(cls, estimate: Estimate, weighted_rows: float, known_labels: Indices | None) -> "Totals":
        data = estimate.data
        sums = reduce(add, (cls._of_block(estimate, data.take(span)) for span in data.partition()))
        n_known = 0 if known_labels is None else int((known_labels >= 0).sum())
        return replace(sums, n_known=n_known, weighted_rows=float(weighted_rows))

    @classmethod
    def _of_block(cls, estimate: Estimate, block: Block) -> "Totals":
        posterior, classes = estimate.posterior(block), np.arange(estimate.mixture.latent)
        priors = np.exp(estimate.mixture.log_priors(estimate.params, block))
        constant = block.concomitants is None
        weighted = priors * block.total_weight if constant else block.weigh_units(priors)
        columns = np.ones((1, 1)) if block.concomitants is None else block.concomitants
        slopes = [(weighted[k] * ((classes == k)[:, None] - priors)) @ columns.T for k in classes]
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
            prior_gradient=np.array(slopes),
            classification=block.weigh_units(assigned) @ posterior.T,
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

    def reordered(self, order: Indices) -> "Totals":
        square = np.ix_(order, order)
        return replace(
            self,
            priors=self.priors[order],
            prior_gradient=self.prior_gradient[square],
            classification=self.classification[square],
        )
