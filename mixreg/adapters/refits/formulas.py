"""Letting a refitted class predict from a table, as the user's own model does."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData

from mixreg.adapters.base import Design
from mixreg.data.conditioning import Basis, refuse_unreachable
from mixreg.tables.encoders import FormulaEncoder
from mixreg.tables.frames import as_frame
from mixreg.tables.rows import Rows


class FormulaData(PandasData):
    """A model's data that pickles with what its formula has learnt.

    statsmodels would run the formula again, and so centre on other rows or miss its functions.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("model_spec", "design_info")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        spec = state["encoder"].spec
        self.__dict__.update(state, model_spec=spec, design_info=spec)


def attach_formula(model: Any, design: Design, rows: Rows) -> None:
    """Give the formula to a model that was built from its columns."""
    if design.formula is not None and isinstance(design.encoder, FormulaEncoder):
        model.formula, model.data.__class__ = design.formula, FormulaData
        state = {"formula": design.formula, "frame": rows.own_table, "encoder": design.encoder}
        model.data.__setstate__(state)


@dataclass(frozen=True, eq=False)
class FromTable:
    """A method of a result whose model has fewer columns than the user's table or formula gives."""

    results: Any
    method: str
    design: Design
    basis: Basis

    def __call__(self, exog: Any = None, *positional: Any, **keywords: Any) -> Any:
        transform = keywords.pop("transform", True)
        if exog is not None and transform and not self._is_reduced(exog):
            table = as_frame(exog, "exog")
            matrix, kept = self.design.encoder.build(table), np.sort(self.basis.columns)
            refuse_unreachable(self.basis, matrix, self.design.columns)
            exog = pd.DataFrame(matrix, table.index, self.design.columns).iloc[:, kept]
        if not positional:
            keywords["transform"] = False
        return getattr(type(self.results), self.method)(self.results, exog, *positional, **keywords)

    def _is_reduced(self, exog: Any) -> bool:
        """Say whether the values are the refitted model's own columns already."""
        names: list[Hashable] = [self.design.columns[j] for j in np.sort(self.basis.columns)]
        if isinstance(exog, pd.DataFrame):
            return list(exog.columns) == names
        is_array = isinstance(exog, np.ndarray | list) and np.asarray(exog).dtype.kind in "biuf"
        return is_array and np.shape(exog)[-1] == len(names)


def read_tables(results: Any, design: Design, basis: Basis) -> None:
    """Have a result without the aliased or dropped columns take the rows that the mixture takes."""
    for method in ("predict", "get_prediction"):
        if hasattr(type(results), method):
            setattr(results, method, FromTable(results, method, design, basis))
