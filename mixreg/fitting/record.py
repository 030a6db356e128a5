"""Everything that a finished fit consists of."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.arrays import Floats
from mixreg.data.absent import Absent
from mixreg.diagnostics.finding import Diagnostic
from mixreg.fitting.options import Options
from mixreg.inference.estimate import Estimate
from mixreg.inference.totals import Totals
from mixreg.inference.variance.covariance import Covariance
from mixreg.inference.variance.influence import Influence
from mixreg.mixture.model import Mixture
from mixreg.mixture.naming import Naming
from mixreg.sample.sample import Sample
from mixreg.search.optima import Optima
from mixreg.search.solve import Solution

if TYPE_CHECKING:
    from mixreg.distributed.reader import Remote


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a result keeps of the search."""

    converged: bool
    n_iter: int
    starts: pd.DataFrame
    n_best: int
    optima: Optima | None = None  # the first release did not keep them

    @classmethod
    def of(cls, solution: Solution) -> "Evidence":
        n_iter = int(solution.run.n_iter[0])
        return cls(
            bool(solution.converged),
            n_iter,
            solution.starts,
            int(solution.n_best),
            Optima.of(solution),
        )


@dataclass(frozen=True, eq=False)
class Record:
    source: Source  # the model with all its rows, including any that the sample left out
    sample: Sample
    naming: Naming
    estimate: Estimate
    covariance: Covariance
    evidence: Evidence
    history: Floats
    algorithms: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]
    n_sweeps: int
    options: Options  # where the user gave an earlier fit as `start`, they hold its record
    #: Takes the rows' place in a record that does not hold them.
    kept_totals: Totals | None = None
    #: Where the rows are, for a fit to a Dask frame.
    remote: "Remote | None" = None
    #: What `relabel` has called the classes.
    class_names: tuple[str, ...] | None = None

    @property
    def mixture(self) -> Mixture:
        return self.estimate.mixture

    @property
    def holds_rows(self) -> bool:
        return not isinstance(self.estimate.data, Absent)

    @property
    def has_collapsed(self) -> bool:
        return bool(self.mixture.on_floor(self.estimate.params).any())

    @property
    def df(self) -> float:
        """The degrees of freedom of tests and intervals, which only a survey design limits."""
        return np.inf if self.sample.survey is None else self.sample.survey.df

    @property
    def params(self) -> pd.Series:
        return self.naming.series(self.estimate.natural)

    @cached_property
    def natural_covariance(self) -> Floats:
        """The covariance of the natural parameters, in the order of `Naming.names`."""
        with np.errstate(all="ignore"):
            return self.covariance.of(self.estimate.coordinates.jacobian(self.estimate.params))

    @cached_property
    def posterior(self) -> Floats:
        """Class probabilities, shaped (classes, units)."""
        return self.estimate.posterior()

    @cached_property
    def totals(self) -> Totals:
        if self.kept_totals is not None:
            return self.kept_totals
        with np.errstate(all="ignore"):
            return Totals.of(self.estimate, self.sample.nobs, self.sample.known_labels)

    def shares_near(self, params: Floats) -> Floats:
        """Return the shares as a function that the delta method can differentiate."""
        return self.totals.shares_near(self.estimate, params)

    def derived_near(self, params: Floats) -> Floats:
        """The same for all of `Naming.derived_names`."""
        return self.totals.derived_near(self.estimate, params)

    @property
    def n_independent(self) -> float:
        """The units, series or groups that BIC counts."""
        totals = self.totals
        return self.mixture.class_model.n_independent(totals.weighted_units, totals.weighted_nests)

    def influence(self) -> Influence:
        sample = self.sample
        return Influence(
            self.estimate, self.covariance, sample.cov_groups, sample.sampling, sample.survey
        )
