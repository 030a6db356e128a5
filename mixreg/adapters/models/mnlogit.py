"""MNLogit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.adapters import reading
from mixreg.adapters.base import CategoricalAdapter, Observations, Source
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.regression.multinomial import Multinomial
from mixreg.tables.encoders import ColumnEncoder
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope
from mixreg.tables.text import near_levels


class MultinomialAdapter(CategoricalAdapter):
    """The first outcome is the reference."""

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return ParameterMap.linear(basis, self.design.columns, self.outcomes[1:])

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        encoder = self.design.response_encoder
        if isinstance(encoder, ColumnEncoder):
            values = encoder.select(table).iloc[:, 0].astype(object)
        else:
            values = pd.Series(self.response_columns(table)[:, 0], dtype=object)
        codes = values.map({label: code for code, label in enumerate(self.outcomes)})
        if (unseen := codes.isna() & values.notna()).any():
            raise InputError(
                f"The response holds {listing(values[unseen].unique(), 5)}, which the fitted rows "
                f"lack. Its categories are {listing(self.outcomes)}; recode or drop the others."
                f"{near_levels(values[unseen].unique(), self.outcomes)}"
            )
        return codes.to_numpy(dtype=float, na_value=np.nan), None

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        return self.levels_column(response, self.outcomes).to_frame(self.design.response_name)

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        from mixreg.adapters.refits.choices import WeightedMNLogit
        from mixreg.adapters.refits.formulas import attach_formula

        codes, exog = self.frames(observations)
        model = WeightedMNLogit(codes.astype(int), exog, weights=weights)
        upstream.set_category_names(model, [str(outcome) for outcome in self.outcomes])
        attach_formula(model, self.design, observations.rows)
        return model.fit(start_params=np.nan_to_num(parameter_map.coef(theta)), disp=False)


def read_mnlogit(model: Any, result: Any, scope: Scope) -> Source:
    indicators = np.asarray(model.wendog, dtype=float)
    chosen = ((indicators == 1).sum(axis=1) == 1) & (indicators.sum(axis=1) == 1)
    if not chosen.all():
        raise InputError(
            f"The response is missing, or is not one category, in {(~chosen).sum():,} rows that "
            "MNLogit kept. Drop those rows before building the model."
        )
    rows, codes = reading.read_rows(model), indicators.argmax(axis=1)
    outcomes = _outcomes(model, rows.positions, codes)
    counts = np.bincount(codes, minlength=len(outcomes))
    if len(outcomes) > 1 and not counts.all():
        raise InputError(
            f"No row has the response category {outcomes[int(counts.argmin())]!r}, so it has no "
            "coefficients. Remove unused categories before building the model."
        )
    family, design = Multinomial(len(outcomes) - 1), reading.read_design(model, rows, scope)
    note = f"The reference category is {design.response_name} = {outcomes[0]}."
    adapter = MultinomialAdapter("MNLogit", family, design, notes=(note,), outcomes=outcomes)
    adapter = replace(adapter, response_types=response_types(model, rows, outcomes))
    return Source(adapter, Observations(rows, reading.read_exog(model), codes.astype(float)))


def response_types(model: Any, rows: Rows, outcomes: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the response's type, unless its categories would come out in it anyway."""
    given, name = model.data.orig_endog, model.endog_names
    if rows.frame is not None and isinstance(name, str) and name in rows.frame:
        given = rows.frame[name]
    dtype = (
        given.dtypes.iloc[0] if isinstance(given, pd.DataFrame) else getattr(given, "dtype", None)
    )
    if isinstance(dtype, pd.CategoricalDtype):
        return (dtype,) if set(outcomes) <= set(dtype.categories) else ()
    usual = pd.Series(outcomes).dtype
    is_other = isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype != usual
    return (dtype,) if is_other and usual.kind in "iuf" else ()


def _outcomes(model: Any, positions: Any, codes: np.ndarray) -> tuple[Any, ...]:
    """Return the categories in their own type, since statsmodels keeps only their text."""
    labels: list[Any] = list(upstream.category_names(model))
    original = np.asarray(model.data.orig_endog)
    if original.size == len(original):
        values = original.ravel()
        values = values if len(values) == len(codes) else values[positions]
        for code, first in zip(*np.unique(codes, return_index=True), strict=True):
            value = values[first].item() if isinstance(values[first], np.generic) else values[first]
            # The text shows whether the user's array still holds what the model read.
            if str(value).removesuffix(".0") == str(labels[code]).removesuffix(".0"):
                whole = isinstance(value, float) and value.is_integer()
                labels[code] = int(value) if whole else value
    return tuple(labels)
