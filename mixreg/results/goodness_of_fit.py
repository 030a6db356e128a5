"""Tests of a latent class model against the table of answers."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from mixreg.adapters.models.items import ItemsAdapter
from mixreg.engine.workers import numerics
from mixreg.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    UnsupportedModelError,
    callers_level,
)
from mixreg.fitting.record import Record
from mixreg.inference.model_checks import pattern_fit
from mixreg.inference.resampling.replicates import Replicates, describe_failures
from mixreg.results.refits import refitter_of, simulated_p_value, simulator
from mixreg.search.strategy import Strategy

# With fewer units than this for each cell, neither statistic is near chi-squared.
LEAST_PER_CELL = 5


def goodness_of_fit(record: Record, replicates: Replicates | None) -> pd.DataFrame:
    adapter, estimate, block = _checked(record), record.estimate, record.sample.block
    with numerics():
        found = pattern_fit.statistics(estimate.mixture, estimate.params, block)
        sizes = pattern_fit.table_sizes(block, np.array(list(map(len, adapter.answers.levels))))
    df = (sizes - 1).sum() - estimate.df_model
    is_sparse = block.total_weight < LEAST_PER_CELL * sizes.sum()
    p_values = np.nan if is_sparse or df < 1 else special.chdtrc(df, found)
    table = pd.DataFrame({"statistic": found, "df": df, "p_value": p_values}, ["G2", "X2"])
    if replicates is not None:
        return table.assign(boot_p_value=_bootstrap(record, replicates, found))
    if is_sparse and df >= 1:
        warnings.warn(
            f"The {block.total_weight:,.0f} rows are spread over {sizes.sum():,.0f} cells, too "
            "thinly for the chi-squared distribution, so p_value is NaN. Pass n_boot=199, or use "
            "bivariate_residuals().",
            DataWarning,
            stacklevel=callers_level(),
        )
    return table


def _checked(record: Record) -> ItemsAdapter:
    sample = record.sample
    if not isinstance(sample.adapter, ItemsAdapter):
        raise UnsupportedModelError(
            f"goodness_of_fit() is for LatentClass, not {sample.adapter.title}. Compare the fit "
            "with a larger one by lr_test, or for a regression use plot(by='residuals')."
        )
    used = {
        "cluster_by": sample.layout.clustered,
        "known_labels": sample.known_labels is not None,
        "sample_weights": sample.sampling is not None,
        "cov_groups": sample.cov_groups is not None,
        "cov_type='survey'": sample.survey is not None,
    }
    if names := [name for name, is_used in used.items() if is_used]:
        raise UnsupportedModelError(
            "goodness_of_fit() takes the rows as independent draws of their answers, which they "
            f"are not under {names[0]}. Use bivariate_residuals(), which allows for it."
        )
    return sample.adapter


def _bootstrap(record: Record, replicates: Replicates, found: np.ndarray) -> np.ndarray:
    if record.algorithms[-1] != "em" or not record.evidence.converged:
        raise InputError(
            "Each draw is fitted to its maximum, and this fit is not at one. Go on with "
            "fit.update(start=fit, algo='em', max_iter=2000)."
        )
    is_searched = record.options.start is None and record.mixture.latent > 1
    refitter = refitter_of(record, record.options.long_form if is_searched else Strategy())
    work = pattern_fit.RefittedStatistics(refitter)
    results, failures = replicates.run(simulator(record, record), work)
    if failures:
        warnings.warn(
            f"{describe_failures(failures, replicates.count)} The p-values rest on the others, "
            "and may be off. Use fewer classes.",
            ConvergenceWarning,
            stacklevel=callers_level(),
        )
    return simulated_p_value(found, np.array(list(results.values())))
