"""The argument `start`, turned into parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.absent import Absent
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.mixture.naming import Naming
from mixreg.sample.sample import Sample
from mixreg.search.named import as_weights
from mixreg.search.problem import Problem
from mixreg.tables.frames import as_floats

START_NEEDS_ROWS = (
    "With a Dask frame, start must be a fit with the same parameters, or values named like them. "
    "Labels and posteriors cannot be matched to the rows. If a level occurs in only one of the "
    "sample and the frame, pass start=None."
)


def start_params(start: Any, problem: Problem, sample: Sample, naming: Naming) -> Floats:
    """Return parameters shaped (1, classes, width)."""
    mixture = problem.mixture
    if isinstance(start, Record):
        return _from_result(start, problem, sample, naming)
    if isinstance(start, Mapping):
        start = pd.Series(start)
    if isinstance(start, pd.Series) and any(name in start.index for name in naming.names):
        return _from_names(start, problem, naming)
    if np.ndim(start) == 1 and len(start) == len(naming.index) and not _are_labels(start, sample):
        return _from_names(pd.Series(as_floats(start, "start"), naming.index), problem, naming)
    _require_rows(sample)
    values = _per_unit(start, sample, naming)
    if isinstance(values, pd.Series) and (copies := sample.block.unit_weights) is not None:
        values = values.mask(values.isna() & (copies == 0), 1)  # no answers, and so no label
    weights = as_weights(values, mixture.latent, problem.data.n_units, "start")
    return problem.from_weights(weights[None])


def off_the_saddle(params: Floats, problem: Problem, rng: np.random.Generator) -> Floats:
    """Move classes a little apart if all are equal, since EM would keep them equal for ever."""
    mixture, thetas = problem.mixture, params[..., : problem.mixture.n_theta]
    if (
        mixture.latent == 1
        or not mixture.alike
        or not np.allclose(thetas, thetas[:, :1], 1e-12, 1e-12)
    ):
        return params
    moved = params + 0.1 * (problem.jitter(1, rng) - problem.equal_classes(1))
    return mixture.bounded(mixture.projected(moved))


def _require_rows(sample: Sample) -> None:
    if isinstance(sample.block, Absent):
        raise InputError(START_NEEDS_ROWS)


def _are_labels(values: Any, sample: Sample) -> bool:
    if isinstance(sample.block, Absent):
        return False
    rows = sample.observations.rows
    fits = len(values) in (len(rows), rows.n_given, sample.block.n_units)
    return fits and bool((as_floats(values, "start") % 1 == 0).all())


def _from_result(fit: Record, problem: Problem, sample: Sample, naming: Naming) -> Floats:
    if fit.mixture.latent != problem.mixture.latent:
        raise InputError(
            f"start has {fit.mixture.latent} classes, but latent is {problem.mixture.latent}. "
            "Make them equal, or leave start out."
        )
    params = fit.params
    same_family = fit.sample.title == sample.title
    if same_family and set(params.index) == set(naming.names):
        return _from_names(params, problem, naming)
    # Another model of the same rows can still say who belongs where.
    if not fit.holds_rows:
        odd = sorted(set(params.index) ^ set(naming.names))
        fault = f"differs from this one in {listing(odd, 5)}" if odd else "is of another model"
        raise InputError(
            f"start is a fit without rows, which can give only its parameters, and it {fault}. "
            "Use the same model, on rows that have every level, or pass start=None."
        )
    _require_rows(sample)
    grouping = fit.sample.grouping
    posterior = pd.DataFrame(fit.posterior.T[grouping.unit_of_row], grouping.index)
    aligned = sample.observations.rows.outside_table(posterior, "start (a fit of another model)")
    weights = aligned.groupby(sample.grouping.unit_of_row).mean().to_numpy().T
    return problem.from_weights(weights[None])


def _from_names(values: pd.Series, problem: Problem, naming: Naming) -> Floats:
    missing = [name for name in naming.index if name not in values.index]
    unknown = [name for name in values.index if name not in naming.index]
    unknown += values.index[values.index.duplicated()].tolist()
    if missing or unknown:
        fault = f"lacks {listing(missing)}" if missing else f"has the extra {listing(unknown)}"
        raise InputError(f"start {fault}. It needs one value for each of {listing(naming.index)}.")
    natural = as_floats(values[naming.names], "start")
    wrong = ~np.isfinite(natural) | (problem.coordinates.positive & ~(natural > 0))
    if wrong.any():
        raise InputError(
            f"start gives {naming.names[int(wrong.argmax())]} the value {natural[wrong][0]:g}. "
            "Every parameter must be finite, and a scale above zero."
        )
    params = problem.coordinates.internal(natural)[None]
    if np.isnan(params).any():
        raise InputError(
            "start lies outside the model's range: probabilities must add to at most 1, and "
            "covariance matrices be positive definite."
        )
    return problem.mixture.bounded(problem.mixture.projected(params))


def _per_unit(start: Any, sample: Sample, naming: Naming) -> Any:
    """Return labels or a posterior with one row for each unit."""
    rows, grouping = sample.observations.rows, sample.grouping
    n_units, labelled = sample.block.n_units, isinstance(start, pd.Series | pd.DataFrame)
    if not isinstance(start, str):
        if np.ndim(start) not in (1, 2) or len(start) not in (len(rows), rows.n_given, n_units):
            if not (labelled and len(start) > len(rows)):
                raise InputError(
                    f"start must be an earlier result, {len(naming.index)} parameters, or labels "
                    f"or a posterior for {len(rows):,} rows, not values of shape {np.shape(start)}."
                )
        elif len(start) == n_units != len(rows):
            if not labelled:
                return start
            found = start.index.get_indexer(grouping.unit_index) if start.index.is_unique else [-1]
            if min(found) < 0:
                raise InputError(
                    "start has one row for each unit, but its index does not hold their ids. "
                    "Index it like fit.unit_posterior, or give one for each row of the data."
                )
            return start.iloc[found]
    remedy = "give all its rows the same start"
    if isinstance(start, str) or np.ndim(start) == 1:
        return grouping.per_unit(rows.values(start, "start", sample.outside), "start", remedy)
    table = rows.outside_table(start, "start")
    columns = [grouping.per_unit(table.iloc[:, k], "start", remedy) for k in range(table.shape[1])]
    return np.column_stack(columns)
