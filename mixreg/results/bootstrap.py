"""The bootstrap of a fit, and what it returns."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.data.copies import reweighted, unit_copies, whole
from mixreg.diagnostics.standard_errors import FEW_GROUPS
from mixreg.engine.workers import numerics
from mixreg.errors import (
    ConvergenceWarning,
    IdentificationWarning,
    InputError,
    StandardErrorWarning,
    callers_level,
)
from mixreg.fitting.record import Record
from mixreg.inference.resampling.bootstrap import Redraw, resample_units
from mixreg.inference.resampling.replicates import Replicates, describe_failures
from mixreg.inference.resampling.together import RedrawTogether
from mixreg.inference.variance.delta import derive
from mixreg.results.draws import Draws
from mixreg.results.estimates import standard_errors
from mixreg.results.refits import refitter_of, simulator
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.wording import UNDETERMINED, limit_names, number, plural
from mixreg.search.strategy import Strategy, stages_of

METHODS = ("units", "parametric")
# More lost draws than this could be most of one tail of a 95% interval.
TOLERATED = 0.02


class Bootstrap(Draws):
    """Errors and percentile intervals from refits to resampled data.

    Attributes
    ----------
    method : str
        "units" or "parametric".
    n_boot, n_failed : int
        The draws that were made, and those of them that were left out.
    failures : dict
        The reason for each failed draw, by its number.
    """

    def __init__(
        self,
        record: Record,
        method: str,
        origin: str,
        estimates: pd.Series,
        draws: pd.DataFrame,
        n_params: int,
        failures: dict[int, str],
    ) -> None:
        super().__init__(record, estimates, draws, n_params)
        self.method, self.failures = method, failures
        self.n_boot, self.n_failed = len(draws) + len(failures), len(failures)
        self._origin = origin

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table, with ``as_text``, ``as_html`` and ``as_latex``."""
        rows = [
            [name, *map(number, values), f"{count:,}"]
            for name, *values, count in self.summary_frame(alpha).itertuples()
        ]
        header = ["", "coef", "std err", *limit_names(alpha), "draws"]
        notes = [f"Percentile intervals from {counted(self.n_boot, 'draw')} {self._origin}."]
        if (len(self._draws) + 1) * alpha < 2 - 1e-9:
            notes.append("The limits are the most extreme draws, and too narrow. Raise n_boot.")
        if self._draws.isna().all().any():
            notes.append(UNDETERMINED)
        if self.failures:
            notes.append(describe_failures(self.failures, self.n_boot))
        return Summary("Bootstrap", [Table("", header, rows)], notes)


def _resampler(record: Record) -> tuple[Callable[[np.random.Generator], Floats], str]:
    """Return a function that draws the units' numbers of copies, and what it resamples."""
    sample = record.sample
    copies = unit_copies(sample.block, sample.sampling)
    block = sample.block
    if block.n_nests == 1 and sample.grouping.opens is not None:
        raise InputError(
            "method='units' resamples whole series, and this fit has one. Use method='parametric'."
        )
    if sample.survey is not None:
        origin = "of primary units within strata, with Rao and Wu's weights"
        return partial(sample.survey.resample, copies), origin
    if sample.cov_groups is not None:
        groups = np.unique(sample.cov_groups, return_inverse=True)[1]
        return partial(resample_units, copies, groups), "of whole cov_groups"
    whole(copies)  # it refuses fractions
    if sample.grouping.opens is None:
        return partial(resample_units, copies, None), f"of whole {sample.grouping.unit_noun}s"

    if (count := block.nest_weights.sum()) < FEW_GROUPS:
        warnings.warn(
            f"The bootstrap resamples only {counted(round(count), sample.grouping.nest_noun)}, so "
            "its errors may be much too small. Use method='parametric'.",
            StandardErrorWarning,
            stacklevel=callers_level(),
        )

    def of_nests(rng: np.random.Generator) -> Floats:
        return block.nests_to_units(resample_units(block.of_first_units(copies), None, rng))

    return of_nests, f"of whole {plural(sample.grouping.nest_noun)}"


def _of_units(record: Record, replicates: Replicates, work: Redraw) -> tuple[dict[int, Any], str]:
    (resample, origin), sample = _resampler(record), record.sample
    with numerics():
        together = RedrawTogether.of(work, record.estimate, sample.sampling)
    outcomes = dict.fromkeys(range(1, replicates.count + 1))
    if together is not None:
        outcomes = replicates.in_batches(resample, together, together.size)

    def make(rng: np.random.Generator) -> Block:
        return reweighted(sample.block, resample(rng), sample.sampling)

    if irregular := [number for number, found in outcomes.items() if found is None]:
        outcomes |= replicates.outcomes(make, work, irregular)
    return outcomes, origin


def _of_model(record: Record, replicates: Replicates, work: Redraw) -> tuple[dict[int, Any], str]:
    if record.sample.survey is not None:
        raise InputError(
            "method='parametric' draws independent units, which ignores the design of "
            "cov_type='survey'. Use method='units', which resamples the primary units."
        )
    simulate = simulator(record, record)
    return replicates.outcomes(lambda rng: simulate(rng)[0], work), "from the fitted model"


def _strategy_of_draws(record: Record) -> Strategy:
    """Return the fit's last algorithm, its limit on iterations, its tolerance and its effort."""
    plan = record.options.long_form
    stage = stages_of(plan)[-1]
    # A draw that stops short stays near the estimates, so only the rule that ensures a maximum
    # is used, and the tolerance of another rule would not mean the same.
    tol = stage.tol if stage.stop == "gain" else Strategy.tol
    max_iter = stage.max_iter or Strategy.max_iter  # 0 served to evaluate a start
    return Strategy(algo=stage.algo, max_iter=max_iter, tol=tol, effort=plan.effort)


def bootstrap(record: Record, replicates: Replicates, method: str, search: bool) -> Bootstrap:
    method, search = arguments.choice("method", method, METHODS), arguments.flag("search", search)
    estimate, order = record.estimate, record.naming.order
    refitter = refitter_of(record, _strategy_of_draws(record))
    bse: Floats = np.sqrt(abs(np.diag(record.natural_covariance)))
    with numerics():
        work = Redraw.of(refitter, estimate, bse, search)
    outcomes, origin = (_of_units if method == "units" else _of_model)(record, replicates, work)
    results, failures = replicates.sorted_out(outcomes)

    shares = pd.Series(record.derived_near(estimate.params), record.naming.derived_names)
    estimates = pd.concat([record.params, shares])
    values = np.array(list(results.values()))[:, [*order, *range(-len(shares), 0)]]
    draws = pd.DataFrame(values, pd.Index(list(results), name="draw"), estimates.index)
    # Refits stay near their start in a direction that nothing determines, which would pass for
    # precision. CEM and SEM can lack Wald errors merely by not ending at a maximum.
    with numerics():
        errors = np.concatenate(
            [standard_errors(record), derive(record.derived_near, estimate, record.covariance).bse]
        )
    is_lasso = record.mixture.lasso is not None
    undetermined = np.isnan(errors) & (record.algorithms[-1] == "em" and not is_lasso)
    if is_lasso:
        origin += ". They show the stability of the lasso's shrunken estimates, and need not cover"
        origin += " the true values"
    _warn_of_losses(draws.loc[:, ~undetermined], failures)
    draws.loc[:, undetermined] = np.nan
    return Bootstrap(record, method, origin, estimates, draws, len(order), failures)


def _warn_of_losses(draws: pd.DataFrame, failures: dict[int, str]) -> None:
    count = len(draws) + len(failures)
    if len(failures) > TOLERATED * count:
        warnings.warn(
            f"{describe_failures(failures, count)} The intervals may be too narrow. Use fewer "
            "classes or terms, or if draws did not converge, fit with a higher max_iter.",
            ConvergenceWarning,
            stacklevel=callers_level(),
        )
    gaps = draws.isna().sum()
    if len(lost := gaps[gaps > TOLERATED * count]):
        warnings.warn(
            f"Up to {lost.max():,} of {counted(count, 'draw')} do not determine "
            f"{listing(lost.index, 8)}, as when a rare level is absent or predicts perfectly. "
            "Their intervals come from the other draws and may be too narrow. Merge rare levels, "
            "or hold the terms equal across classes with common=.",
            IdentificationWarning,
            stacklevel=callers_level(),
        )
