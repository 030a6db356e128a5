"""What all statsmodels models have: arrays, names, rows and perhaps a formula."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Design, Observations
from mixreg.adapters.row_order import reproduces
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.tables.encoders import (
    ColumnEncoder,
    Encoder,
    FormulaEncoder,
    FormulaicEncoder,
    PatsyEncoder,
)
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.tables.frames import as_floats, as_frame, snapshot
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope, formula_names


class Overlay:
    """An object with some of its attributes replaced, without touching it."""

    def __init__(self, original: Any, **attributes: Any) -> None:
        vars(self).update(attributes, _original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def read_regression(
    model: Any, scope: Scope, offsets: Sequence[str] = ()
) -> tuple[Design, Observations, frozenset[str]]:
    """Return the design, the rows and the needs of a model with one numeric response."""
    require_one_response(model)
    rows, (offset, needs) = read_rows(model), read_offset(model, *offsets)
    response = as_floats(model.endog, "The response")
    observations = Observations(rows, read_exog(model), response, offset)
    return read_design(model, rows, scope), observations, needs


def optional_floats(model: Any, name: str) -> Floats | None:
    value = getattr(model, name, None)
    if value is None:
        return None
    values, n = as_floats(value, name).ravel(), len(model.endog)
    dropped = getattr(model.data, "missing_row_idx", [])
    if len(dropped) and len(values) == n + len(dropped):  # OrderedModel leaves its offset whole
        values = np.delete(values, dropped)
    if len(values) not in (1, n):
        raise InputError(
            f"The model's {name} has {len(values):,} values for {n:,} rows. Build the model again "
            "with one value for each row of its data."
        )
    return np.broadcast_to(values, n).copy()


def weights_unless_one(model: Any, name: str) -> Floats | None:
    value = getattr(model, name, None)
    return None if value is None or np.all(value == 1) else optional_floats(model, name)


def read_offset(model: Any, *names: str) -> tuple[Floats | None, frozenset[str]]:
    """Return the sum of the offsets, and which there are. The exposure is logged already."""
    parts = {name: part for name in names if (part := optional_floats(model, name)) is not None}
    return (np.sum(list(parts.values()), axis=0) if parts else None), frozenset(parts)


def require_one_response(model: Any) -> None:
    if np.ndim(model.endog) > 1:
        formula = getattr(model.data, "formula", None)
        name = f", {formula.partition('~')[0].strip()!r}," if isinstance(formula, str) else ""
        raise UnsupportedModelError(
            f"The model's response{name} makes {model.endog.shape[1]:,} response columns, as "
            "happens when it is text or boolean. Give it one numeric response, for example with "
            "pd.to_numeric or .astype(int)."
        )


def read_exog(model: Any) -> Floats:
    # Without a formula, the array may be the user's own, who may change it later.
    own = getattr(model.data, "formula", None) is not None
    return np.array(model.exog, dtype=float, copy=None if own else True)


def read_rows(model: Any) -> Rows:
    data, n = model.data, len(model.endog)
    dropped = np.asarray(getattr(data, "missing_row_idx", []), dtype=np.intp)
    positions = np.delete(np.arange(n + len(dropped)), dropped) if len(dropped) else None
    given = getattr(data, "frame", None)
    frame = None if given is None else snapshot(_as_frame(given))
    labels = getattr(data, "row_labels", None)
    labelled = labels is not None and len(labels) == n
    if not labelled:
        labels = pd.RangeIndex(n) if positions is None else pd.Index(positions)
    return Rows(labels, n + len(dropped), positions, labelled, frame)


def _as_frame(given: Any) -> pd.DataFrame:
    try:
        return as_frame(given, "The model's data")
    except InputError:  # such as a dict that also holds constants
        vectors = {key: value for key, value in dict(given).items() if np.ndim(value) == 1}
        return pd.DataFrame({key: pd.Series(value) for key, value in vectors.items()})


def read_design(model: Any, rows: Rows, scope: Scope) -> Design:
    data = model.data
    names = list(data.xnames)[: model.exog.shape[1]]
    responses = model.endog_names if isinstance(model.endog_names, list) else [model.endog_names]
    columns = [str(name) for name in names]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"The model has several columns named {twice!r}. Rename all but one.")
    spec = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if spec is None or rows.frame is None:
        named = isinstance(data.orig_exog, pd.DataFrame | pd.Series)
        encoder = ColumnEncoder(tuple(names), named)
        return Design(
            str(responses[0]), columns, {}, encoder, ColumnEncoder(tuple(responses), True)
        )
    formula = data.formula if isinstance(getattr(data, "formula", None), str) else None
    built: FormulaEncoder
    if hasattr(spec, "factor_infos"):
        slices, built = spec.term_name_slices, PatsyEncoder.of(spec, rows.frame)
    else:
        slices, built = spec.term_slices, FormulaicEncoder.of(spec, rows.frame, scope)
    # drop_cols can take one column of a term, which the formula then still builds.
    kept = list(range(built.n_columns))
    if built.n_columns != len(columns):
        kept = [list(spec.column_names).index(name) for name in data.orig_exog.columns]
        built = replace(built, kept=kept)
    terms = {
        str(term): [j for j, column in enumerate(kept) if column in range(built.n_columns)[part]]
        for term, part in slices.items()
    }
    response = _response_encoder(data, formula, built, rows.frame, scope)
    if borrowed := _borrowed_names(formula or "", rows.frame, scope):
        # The caller's variables are read now, and a loop may have moved on since the model's turn.
        if reproduces(built, rows, model.exog) is False:
            built = replace(built, changed=borrowed)
        if response is not None and reproduces(response, rows, data.orig_endog) is False:
            response = replace(response, changed=borrowed)
    return Design(str(responses[0]), columns, terms, built, response, formula)


def _borrowed_names(formula: str, frame: pd.DataFrame, scope: Scope) -> tuple[str, ...]:
    """Return the caller's functions and constants in the formula."""
    values, called = formula_names(formula, frame.columns)
    names = (name for name in values + called if name in scope and name not in frame)
    return tuple(name for name in names if not isinstance(scope[name], ModuleType))


def _response_encoder(
    data: Any, formula: str | None, encoder: Encoder, frame: pd.DataFrame, scope: Scope
) -> FormulaEncoder | None:
    """Return the encoder of the left-hand side, which statsmodels loses when it drops rows."""
    attributes = vars(data.orig_endog) if hasattr(data.orig_endog, "__dict__") else {}
    if isinstance(encoder, PatsyEncoder) and "design_info" in attributes:
        return PatsyEncoder.of(attributes["design_info"], frame)
    if formula is None:
        return None
    values, called = formula_names(formula, frame.columns)
    visible = {name: scope[name] for name in values + called if name in scope and name not in frame}
    try:
        with foreign_warnings():
            return _rebuild_response(formula, encoder, frame, {"np": np} | visible)
    except Exception:  # the formula's own functions may be out of reach
        return None


def _rebuild_response(
    formula: str, encoder: Encoder, frame: pd.DataFrame, scope: Scope
) -> FormulaEncoder:
    if isinstance(encoder, PatsyEncoder):
        import patsy

        terms = patsy.ModelDesc.from_formula(formula).lhs_termlist
        environment = patsy.EvalEnvironment([scope])
        info = patsy.design_matrix_builders([terms], lambda: iter([frame]), environment)[0]
        return PatsyEncoder.of(info, frame)
    import formulaic

    left = formulaic.Formula(formula).lhs
    matrix = left.get_model_matrix(frame.reset_index(drop=True), context=scope)
    return FormulaicEncoder.of(matrix.model_spec, frame, scope)
