"""Generalised nonlinear models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Design, Observations, Source
from mixreg.adapters.models.glm import FAMILIES, read_family
from mixreg.adapters.nonlinear.adapter import NonlinearAdapter
from mixreg.adapters.nonlinear.design import ParameterEncoder
from mixreg.adapters.nonlinear.formula import read_formula
from mixreg.adapters.nonlinear.names import read_predictor, read_response
from mixreg.adapters.nonlinear.parameters import LinearParameter, read_starts
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import counted, listing, methods_check_keywords, suggestion
from mixreg.errors import InputError
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.links import Identity
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.tables.frames import as_frame, snapshot
from mixreg.tables.rows import Rows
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
        left, right = read_formula(formula)
        glm, frame = _family(family), snapshot(as_frame(data, "data"))
        formulas, starts = _by_name(params, "params"), _by_name(start, "start")
        response = read_response(left, frame, isinstance(glm, Binomial))
        expression, names, variables = read_predictor(right, frame, {*formulas, *starts})
        if set(response.names) <= set(variables):
            raise InputError(
                f"The predictor uses the response's own {listing(response.names)}, so the model "
                "has no likelihood. Solve the formula for the response, or use a lagged column."
            )
        if unused := [name for name in formulas if name not in names]:
            raise InputError(
                f"params names {unused[0]!r}, which is not in the formula."
                f"{suggestion(unused[0], names)} Its parameters are {listing(names)}."
            )

        rows = Rows.of_frame(frame, isinstance(data, pd.DataFrame))
        parts = [
            LinearParameter(name, formulas.get(name, "~ 1"), rows, caller_scope()) for name in names
        ]
        used = rows.columns(list(dict.fromkeys([*response.names, *variables])), "The formula")
        complete = np.all([one.notna().all(axis=1) for one in (used, *(p.table for p in parts))], 0)
        if not complete.any():
            raise InputError("No row of data has all the model's columns. Fill the missing values.")
        exog = np.hstack([part.encode(complete) for part in parts])
        encoder = ParameterEncoder(tuple(part.encoder for part in parts), variables)
        owners = np.repeat(np.arange(len(parts)), [len(part.columns) for part in parts])
        columns = [column for part in parts for column in part.columns]
        if len(set(columns)) < len(columns):
            raise InputError("A parameter has the name of another's coefficient. Rename it.")
        terms = {
            term: [columns.index(name) for name in own]
            for part in parts
            for term, own in part.terms.items()
        }

        levels, coefficients = read_starts(starts, names, columns, owners)
        notes = [f"The predictor is {right.text}."]
        if isinstance(glm, NegativeBinomial):
            notes.append(f"The negative binomial's alpha is fixed at {glm.alpha:g}.")
        if not complete.all():
            notes.append(f"Left out for missing values: {counted((~complete).sum(), 'row')}.")
            rows = rows.take(complete)
        adapter = NonlinearAdapter(
            f"GNM, {glm.name}, {glm.link.name} link",
            Nonlinear.unconstrained(glm, expression, owners),
            Design(left.text, columns, terms, encoder, response),
            notes=tuple(notes),
            names=names,
            owners=owners,
            start_levels=levels,
            start_coef=coefficients,
            held=np.full(len(columns), np.nan),
            portable=all(part.portable for part in parts),
        )
        table = frame[complete]
        values, size = adapter.read_response(table, None)
        observations = Observations(rows, exog, values, size=size, extra=encoder.extra(table))
        super().__init__(Source(adapter, observations))


def _family(family: Any) -> Glm:
    if family is None:
        return Gaussian(Identity())
    if isinstance(family, type) or not hasattr(family, "link"):
        raise InputError(
            f"family must be a statsmodels family such as sm.families.Poisson(), with its "
            f"brackets, not {family!r}. Choose from {listing(FAMILIES)}."
        )
    return read_family(family)


def _by_name(given: Any, argument: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"{argument} must be a dict by the parameters' names, not a {type(given).__name__}."
        )
    return dict(given)
