"""Wald and profile-likelihood intervals of the parameters and the shares."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mixreg import arguments
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics
from mixreg.errors import ConvergenceWarning, InputError, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.alignment import aligned
from mixreg.inference.profile_likelihood import profile_limits
from mixreg.inference.variance.delta import derive, interval
from mixreg.mixture.unknowns import Unknowns
from mixreg.results.without_errors import refuse_lasso

METHODS = ("wald", "profile")
# Profiles are followed from at most this many maxima.
MOST_ORIGINS = 5


def conf_int(
    record: Record, alpha: float, method: str = "wald", params: Any = None
) -> pd.DataFrame:
    alpha, method = arguments.level(alpha), arguments.choice("method", method, METHODS)
    naming = record.naming
    names = list(naming.index)
    if params is not None:
        names = arguments.members("params", params, [*names, *naming.derived_names])
    places = {
        name: j for j, name in reversed(list(enumerate([*naming.names, *naming.derived_names])))
    }
    which = np.array([places[name] for name in names], dtype=np.intp)
    limits = (_wald if method == "wald" else _profile)(record, alpha, which)
    if method == "profile" and (lost := np.isnan(limits).any(axis=1)).any():
        warnings.warn(
            f"The profile of {listing(np.array(names)[lost], 8)} could not be followed to its "
            "end, which is NaN. Fit with penalty='weak', or see fit.diagnostics.",
            ConvergenceWarning,
            stacklevel=callers_level(),
        )
    return pd.DataFrame(limits, pd.Index(names))


def _wald(record: Record, alpha: float, which: Indices) -> Floats:
    estimate, unknowns = record.estimate, Unknowns(record.estimate.coordinates)
    values, bse = estimate.natural, np.sqrt(abs(np.diag(record.natural_covariance)))
    if (which >= len(values)).any():
        with numerics():
            shares = derive(record.derived_near, estimate, record.covariance)
        values, bse = np.append(values, shares.value), np.append(bse, shares.bse)
    values, bse = values[which], bse[which]
    limits = interval(values, bse, alpha, df=record.df)
    for kind, high in [(unknowns.positive[which], np.inf), (unknowns.probability[which], 1.0)]:
        limits[kind] = interval(values[kind], bse[kind], alpha, 0.0, high, df=record.df)
    return limits


def _profile(record: Record, alpha: float, which: Indices) -> Floats:
    refuse_lasso(record, "the profile likelihood")
    _require_maximum(record)
    estimate, covariance = record.estimate, record.covariance
    with numerics(record.options.threads) as workers:
        executor = LocalExecutor(estimate.mixture, estimate.data, workers)
        unknowns = Unknowns.on(estimate.coordinates, estimate.data)
        used, places = np.unique(which, return_inverse=True)
        jacobian = unknowns.gradients(estimate.params[None], used)[0]
        values = np.append(estimate.natural, record.derived_near(estimate.params))[used]
        limits, free = np.column_stack([values, values]), ~covariance.is_fixed(jacobian)
        free &= (used < estimate.mixture.n_params) | (estimate.mixture.latent > 1)
        level = 1 - alpha / 2
        critical = (
            special.ndtri(level) if np.isinf(record.df) else special.stdtrit(record.df, level)
        )
        roots = np.full(len(used), critical)
        if covariance.kind not in ("hessian", "opg"):
            # The statistic is chi-squared times the ratio of the true variance to the model's.
            model_based = np.vecdot(jacobian @ covariance.model_based, jacobian)
            roots *= covariance.errors(jacobian) / np.sqrt(model_based)
        if free.any():
            optima = aligned(estimate, _origins(record))
            limits[free] = profile_limits(executor, unknowns, optima, used[free], roots[free])
    return limits[places]


def _origins(record: Record) -> Floats:
    """Return the estimates, and the next best maxima that were not set aside."""
    optima = record.evidence.optima
    others: Any = [] if optima is None else optima.params[1:][optima.regular[1:]]
    return np.array([record.estimate.params, *others[: MOST_ORIGINS - 1]])


def _require_maximum(record: Record) -> None:
    if record.algorithms[-1] != "em" or not record.evidence.converged:
        raise InputError(
            "A profile interval begins at a maximum of the likelihood, and this fit is not at "
            "one. Go on with fit.update(start=fit, algo='em', max_iter=2000)."
        )
    if record.has_collapsed:
        raise InputError(
            "A class has collapsed, so the likelihood has no maximum to take a ratio to. Use "
            "fit.update(penalty='weak'), or a remedy from fit.diagnostics."
        )
