"""The probability of each item's first level, which is one less those of the others."""

import numpy as np
import pandas as pd

from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import interval
from mixreg.mixture.naming import Name


def with_first_levels(
    record: Record, table: pd.DataFrame, alpha: float, intervals: str
) -> pd.DataFrame:
    """Return the table of parameters with a row before each item's, for its first level."""
    naming, estimate = record.naming, record.estimate
    others: dict[Name, list[int]] = {}
    for row, j in enumerate(naming.order):
        parameter = naming.coordinates.parameters[j]
        if parameter is not None and parameter.first_level is not None:
            others.setdefault(naming.parts[j]._replace(term=parameter.first_level), []).append(row)
    if not others:
        raise InputError("first_levels is for the items of LatentClass. Leave it out.")
    with np.errstate(all="ignore"):
        jacobian = estimate.coordinates.jacobian(estimate.params)[naming.order]
        bse = record.covariance.errors(np.array([jacobian[own].sum(0) for own in others.values()]))
    seconds = [own[0] for own in others.values()]
    values = np.array([max(1 - table["estimate"].iloc[own].sum(), 0) for own in others.values()])
    limits = interval(values, bse, alpha, 0.0, 1.0, df=record.df)
    if intervals == "profile":
        if any(len(own) > 1 for own in others.values()):
            raise InputError(
                "The first of three or more levels has no profile interval. Use intervals='wald', "
                "or make the item a categorical with another level first."
            )
        limits = 1 - table[["upper", "lower"]].to_numpy()[seconds]
    firsts = table.iloc[seconds].set_axis([str(name) for name in others])
    firsts = firsts.assign(term=[name.label for name in others], estimate=values, std_err=bse)
    firsts[["lower", "upper"]] = limits
    if "fixed" in table:
        firsts["fixed"] = bse == 0
    order = np.argsort([*seconds, *range(len(table))], kind="stable")
    return pd.concat([firsts, table]).iloc[order]
