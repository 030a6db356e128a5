"""Censored normal regression."""

from typing import Any

from mixreg.adapters.models.tobit import read_tobit
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class Tobit(OneClassModel):
    """A normal regression whose response is censored at a lower limit, an upper one or both.

    The coefficients are those of the latent response, and ``scale`` is its variance. ``predict()``
    gives the mean of the observed response, and ``predict(which="latent")`` that of the latent one.
    ``[PointMass(0), Tobit(..., left=0)]`` is the double hurdle, whose classes both give zeros.

    Parameters
    ----------
    formula : str
        Such as ``"hours ~ educ + age"``.
    data : DataFrame
        Rows with a missing value in the formula's columns are left out.
    left, right : float, column name or array, optional
        The limits, of which one is needed. A response at or beyond a limit is censored at that
        limit. A row without the limit has ``-np.inf`` or ``np.inf`` there. New rows need a
        limit's column too; that of an array is called "left" or "right".

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=5000)
    >>> data = {"x": x, "y": np.maximum(rng.normal(2 * x), 0)}
    >>> round(float(Tobit("y ~ x", data, left=0).fit().params["c1.x"]), 1)
    2.0
    """

    def __init__(self, formula: str, data: Any, left: Any = None, right: Any = None) -> None:
        super().__init__(read_tobit(formula, data, left, right, caller_scope()))
