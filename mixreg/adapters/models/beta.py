"""BetaModel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.adapters.base import Source
from mixreg.adapters.likelihood import LikelihoodAdapter, SecondPredictor
from mixreg.adapters.links import read_link
from mixreg.adapters.reading import read_regression
from mixreg.adapters.row_order import with_order_check
from mixreg.adapters.side_columns import SideColumns
from mixreg.arrays import Floats
from mixreg.families.laws.beta import Beta, rough_precision
from mixreg.families.links import Log
from mixreg.families.parameter_map import Range
from mixreg.tables.scope import Scope


@dataclass(frozen=True, eq=False)
class ConstantPrecisionAdapter(LikelihoodAdapter):
    """The link of a constant does not matter, so the precision is reported as it is."""

    def extra_columns(self, table: Any, exog: Floats) -> Floats:
        return np.ones((len(exog), 1))


def read_beta(model: Any, result: Any, scope: Scope) -> Source:
    design, observations, _ = read_regression(model, scope)
    link, given = read_link(model.link), model.exog_precision
    matrix = np.array(given, dtype=float).reshape(len(model.endog), -1)
    title = f"BetaModel, {link.name} link"
    scalars = (("precision", Range(0.0)),)
    plain = ConstantPrecisionAdapter(title, Beta(link, Log(), (1.0,)), design, scalars=scalars)
    if matrix.shape[1] == 1 and (matrix == 1).all():
        return Source(plain, replace(observations, extra=matrix))

    # statsmodels forgets a precision formula, so its columns are named by what they hold.
    names = [str(name) for name in given.columns] if hasattr(given, "columns") else None
    checked = with_order_check(plain, observations)
    columns = SideColumns.of("exog_precision", names, matrix, checked, given, scope, design.columns)
    side_link, unit = read_link(model.link_precision), 1.0
    if not side_link.unitless:
        unit = abs(float(side_link.predictor(np.array(rough_precision(model.endog))))) or 1.0
    second = SecondPredictor.of("precision", columns, matrix, unit)
    extra = second.transform(matrix)
    family = Beta(link, side_link, tuple(extra.mean(axis=0).tolist()))
    note = f"The precision has the {side_link.name} link."
    adapter = LikelihoodAdapter(title, family, design, notes=(note,), second=second)
    return Source(adapter, replace(observations, extra=extra))
