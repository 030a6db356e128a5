"""Where untidy text can hide in the rows of a fit, and in new rows: each role of a column."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, CategoricalAdapter, Source, parts_within
from mixreg.adapters.joint import JointAdapter
from mixreg.adapters.models.intercept import InterceptAdapter
from mixreg.adapters.models.items import LevelsEncoder
from mixreg.adapters.models.ordinal import OrdinalAdapter
from mixreg.adapters.nonlinear.design import ParameterEncoder
from mixreg.arguments import listing
from mixreg.tables import text
from mixreg.tables.encoders import Encoder, FormulaEncoder
from mixreg.tables.rows import Rows
from mixreg.tables.text import Untidy


def of_ids(argument: str, ids: pd.DataFrame) -> Iterator[Untidy]:
    for name, column in ids.items():
        yield from text.of_labels(named(argument, name), column)


def named(argument: str, name: Hashable) -> str:
    return f"The argument {argument}" if name == argument else f"The column {name!r} of {argument}"


def of_groups(source: Source) -> Iterator[Untidy]:
    if source.observations.strata is not None:
        yield from text.of_labels("The argument groups", source.observations.strata)


def of_arguments(
    given: Mapping[str, Any], rows: Rows, outside: pd.DataFrame | None = None
) -> Iterator[Untidy]:
    """Look at the arguments that give a number for each row."""
    for argument, value in given.items():
        is_numeric = getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
        if isinstance(value, str) or not (is_numeric or np.ndim(value) == 0):
            where = named(argument, value if isinstance(value, str) else argument)
            yield from text.of_numbers(where, rows.values(value, argument, outside))


def of_model(model: Source) -> Iterator[Untidy]:
    adapter, frame = model.adapter, model.observations.rows.frame
    if isinstance(adapter, JointAdapter):  # each part is checked on its own table
        return
    adapter = _of_rows(adapter)
    # The formulas of a curve's parameters are where its factors go, so numbered levels are meant.
    has_codes = isinstance(adapter.design.encoder, ParameterEncoder)
    for part in parts_within(adapter):
        if isinstance(part, FormulaEncoder):
            role = "response" if part is adapter.design.response_encoder else "predictor"
            yield from of_formula(part, role, frame, has_codes)
        elif isinstance(part, LevelsEncoder):
            yield from _of_items(part, frame)
    if isinstance(adapter, CategoricalAdapter) and not isinstance(
        adapter.design.response_encoder, LevelsEncoder
    ):
        where = f"The response {adapter.design.response_name!r}"
        yield from text.of_labels(where, adapter.outcomes)
        steps = np.diff(text.as_numbers(adapter.outcomes))
        if isinstance(adapter, OrdinalAdapter) and (steps > 0).any() and (steps < 0).any():
            yield Untidy("order", where, listing(adapter.outcomes, 5))
    yield from of_numeric_columns(encoders_of(adapter, True), frame)


def _of_items(encoder: LevelsEncoder, frame: pd.DataFrame | None) -> Iterator[Untidy]:
    """Whole numbers make the same levels as text, so only fractions matter."""
    for name, levels in zip(encoder.names, encoder.levels, strict=True):
        yield from text.of_labels(f"The {encoder.noun} {name!r}", levels)
        is_declared = frame is None or isinstance(frame.dtypes.get(name), pd.CategoricalDtype)
        if not is_declared and any(number % 1 for number in text.as_numbers(levels)):
            yield Untidy("levels", f"The {encoder.noun} {name!r}", listing(levels, text.SHOWN))


def of_formula(
    encoder: FormulaEncoder, role: str, frame: pd.DataFrame | None, has_codes: bool = False
) -> Iterator[Untidy]:
    """A term such as C(g.str.strip()) may tidy its column, so only those that take it as it is."""
    terms = "\n".join(map(str, encoder.spec.column_names))
    for name, dtype in encoder.dtypes.items():
        where, written = f"The {role} {name!r}", re.escape(str(name))
        written = rf"(?<![\w.])({written}|`{written}`|Q\(['\"]{written}['\"]\))"
        if name in encoder.levels:
            yield from text.of_labels(where, encoder.levels[name])
            is_declared = (
                isinstance(dtype, pd.CategoricalDtype) or getattr(dtype, "kind", "") == "b"
            )
            is_declared |= has_codes and _are_codes(encoder.levels[name])
            if not is_declared and re.search(rf"(?m)(^|:){written}\[", terms):
                yield from text.of_factor(where, encoder.levels[name])
        elif re.search(rf"{written}(\s*[=!]=|\.isin\(|\.eq\()", terms):
            yield from text.of_labels(where, _column(frame, name))


def _are_codes(levels: tuple[Any, ...]) -> bool:
    return sorted(text.as_numbers(levels)) == list(range(1, len(levels) + 1))


def _of_rows(adapter: Adapter) -> Adapter:
    return adapter.of_rows if isinstance(adapter, InterceptAdapter) else adapter


def encoders_of(adapter: Adapter, with_response: bool) -> list[Encoder]:
    """Return the encoders that may read numbers."""
    adapter = _of_rows(adapter)
    response = adapter.design.response_encoder
    skipped = None if with_response and not isinstance(adapter, CategoricalAdapter) else response
    found = [one for one in parts_within(adapter) if isinstance(one, Encoder)]
    return [one for one in found if one is not skipped and not isinstance(one, LevelsEncoder)]


def of_numeric_columns(encoders: list[Encoder], frame: pd.DataFrame | None) -> Iterator[Untidy]:
    """Find text in the columns that are converted to numbers."""
    for encoder in encoders:
        names = [*encoder.names] if isinstance(encoder, ParameterEncoder) else encoder.variables
        if isinstance(encoder, FormulaEncoder):
            names = [n for n in names if getattr(encoder.dtypes[n], "kind", "O") in "iuf"]
        for name in names:
            yield from text.of_numbers(f"The column {name!r}", _column(frame, name))


def _column(frame: pd.DataFrame | None, name: Hashable) -> Any:
    """Return no values where the name is not that of one column."""
    values = None if frame is None else frame.get(name)
    return values if isinstance(values, pd.Series) else np.zeros(0)


def of_returning_ids(new: pd.Index, fitted: pd.Index, argument: str) -> Iterator[Untidy]:
    """Look at ids of new rows that the fit does not have."""
    is_text = any(one.dtype.kind in "OU" for one in (new, fitted))
    if len(new) and is_text and (pairs := text.near_pairs(new.tolist(), fitted.tolist())):
        yield Untidy("unknown", f"The new rows' {argument}", pairs)
