"""Generalised nonlinear models."""

from collections.abc import Mapping
from typing import Any

from mixreg.adapters.nonlinear.reading import read_gnm
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class GNM(OneClassModel):
    """A GLM whose predictor is nonlinear in its parameters.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a * exp(-b * t)"``. The right side is arithmetic, and gives the predictor on
        the scale of the link. A name is a parameter if it is in `params` or `start`, or is not a
        column. A binomial response may be ``successes + failures``.
    data : DataFrame
        Rows with a missing value in the model's columns are left out.
    family : statsmodels GLM family, optional
        With any link. The default is Gaussian with the identity link: nonlinear least squares.
    params : dict, optional
        Linear formulas for parameters that vary over rows, such as ``{"a": "~ group"}``.
    start : dict, optional
        Starting values: a number for a parameter or for one of its coefficients, or a list of all
        its coefficients. Those left out are searched for.

    Notes
    -----
    Where the formula is overparameterised, as a product of row and column scores is, some
    coefficients are held at 0 or 1. The summary names them.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.linspace(0, 5, 50)
    >>> data = {"t": t, "y": 4 * np.exp(-0.7 * t) + 0.01 * np.cos(40 * t)}
    >>> GNM("y ~ a * exp(-b * t)", data).fit().coef[1].round(1).to_dict()
    {'a': 4.0, 'b': 0.7}
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        family: Any = None,
        params: Mapping[str, str] | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(read_gnm(formula, data, family, params, start, caller_scope()))
