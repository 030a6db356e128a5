"""Lognormal regression."""

from typing import Any

from mixreg.adapters.models.lognormal import read_lognormal
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class LogNormal(OneClassModel):
    """A regression of a positive response whose logarithm is normal.

    The estimates are those of least squares on the logarithm, and ``scale`` is its variance. The
    likelihood and the predictions are those of the response itself, so AIC and BIC compare with
    those of a Gamma model.

    Parameters
    ----------
    formula : str
        Such as ``"cost ~ age"``, with the response as it is and not its logarithm.
    data : DataFrame
        Rows with a missing value in the formula's columns are left out.

    Examples
    --------
    >>> fit = LogNormal("y ~ 1", {"y": [1.0, 2.0, 4.0] * 20}).fit()
    >>> round(float(fit.params["c1.Intercept"]), 3)
    0.693
    """

    def __init__(self, formula: str, data: Any) -> None:
        super().__init__(read_lognormal(formula, data, caller_scope()))
