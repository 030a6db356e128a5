"""From the arguments of `GNM` to its adapter and its rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Design, Observations, Source
from mixreg.adapters.formula import Table
from mixreg.adapters.models.glm import FAMILIES, read_family
from mixreg.adapters.nonlinear.adapter import NonlinearAdapter
from mixreg.adapters.nonlinear.design import ParameterEncoder
from mixreg.adapters.nonlinear.formula import read_formula
from mixreg.adapters.nonlinear.names import read_predictor, read_response
from mixreg.adapters.nonlinear.parameters import LinearParameter, read_starts
from mixreg.adapters.row_order import with_table_check
from mixreg.arguments import listing, suggestion
from mixreg.errors import InputError
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.links import Identity
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.tables.scope import Scope


def read_gnm(formula: Any, data: Any, family: Any, params: Any, start: Any, scope: Scope) -> Source:
    left, right = read_formula(formula)
    glm, table = _family(family), Table.of(data)
    formulas, starts = _by_name(params, "params"), _by_name(start, "start")
    response = read_response(left, table.frame, isinstance(glm, Binomial))
    expression, names, variables = read_predictor(right, table.frame, {*formulas, *starts})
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

    parts = [LinearParameter(name, formulas.get(name, "~ 1"), table.rows, scope) for name in names]
    used = table.rows.columns(list(dict.fromkeys([*response.names, *variables])), "The formula")
    rows, complete, left_out = table.complete([used, *(part.table for part in parts)])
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
    adapter = NonlinearAdapter(
        f"GNM, {glm.name}, {glm.link.name} link",
        Nonlinear.unconstrained(glm, expression, owners),
        Design(left.text, columns, terms, encoder, response),
        notes=(*notes, *left_out),
        names=names,
        owners=owners,
        start_levels=levels,
        start_coef=coefficients,
        held=np.full(len(columns), np.nan),
        portable=all(part.portable for part in parts),
    )
    fitted = table.frame[complete]
    values, size = adapter.read_response(fitted, None)
    rows = with_table_check(rows, fitted, [*response.variables, *encoder.variables])
    return Source(adapter, Observations(rows, exog, values, size=size, extra=encoder.extra(fitted)))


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
