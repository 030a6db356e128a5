"""What a lasso fit says when it is asked for standard errors."""

import warnings

from mixreg.errors import InputError, StandardErrorWarning, callers_level
from mixreg.fitting.record import Record

REASON = "A lasso fit has no standard errors"
REMEDY = (
    "fit.bootstrap() shows how stable its estimates are. For tests and intervals, fit the chosen "
    "terms to other rows without l1."
)


def warn_if_lasso(record: Record) -> None:
    if record.mixture.lasso is not None:
        message = f"{REASON}, so these values are NaN. {REMEDY}"
        warnings.warn(message, StandardErrorWarning, stacklevel=callers_level())


def refuse_lasso(record: Record, what: str) -> None:
    if record.mixture.lasso is not None:
        raise InputError(f"{REASON}, and {what} is not available with Penalty(l1=). {REMEDY}")
