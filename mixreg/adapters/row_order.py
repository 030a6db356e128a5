"""Telling whether a table still holds the rows that a model was built from, in their order."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, Design, Observations
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.tables.encoders import FormulaEncoder
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows


def with_order_check(adapter: Adapter, observations: Observations) -> Observations:
    """Let the rows check a table against the model's own arrays before they trust its order."""
    design = adapter.design
    if not isinstance(design.encoder, FormulaEncoder):
        order_check = partial(_arrays_are_unshuffled, adapter, observations)
        return replace(observations, rows=replace(observations.rows, order_check=order_check))
    # A formula that has changed must show as a mismatch, and not as a lack of evidence.
    encoders: dict[str, Any] = {
        name: replace(encoder, changed=())
        for name in ("encoder", "response_encoder")
        if isinstance(encoder := getattr(design, name), FormulaEncoder)
    }
    order_check = partial(
        _same_rows, replace(adapter, design=replace(design, **encoders)), observations
    )
    return replace(observations, rows=replace(observations.rows, order_check=order_check))


def with_table_check(rows: Rows, own: pd.DataFrame, variables: Iterable[Hashable]) -> Rows:
    """Let the rows check a table against the columns of their own table that the model reads."""
    return replace(rows, order_check=partial(is_unshuffled, own[list(dict.fromkeys(variables))]))


def is_unshuffled(own: pd.DataFrame, table: pd.DataFrame) -> bool | None:
    """Recoded variables keep their names, so only the same rows in another order tell."""
    names = [name for name in own.columns if list(table.columns).count(name) == 1]
    if not names or len(table) != len(own):
        return None
    try:
        ours, theirs = (
            pd.util.hash_pandas_object(one[names], index=False).to_numpy() for one in (own, table)
        )
    except TypeError:  # a column of lists
        return None
    if np.array_equal(ours, theirs):
        return True
    return False if np.array_equal(np.sort(ours), np.sort(theirs)) else None


def _arrays_are_unshuffled(
    adapter: Adapter, observations: Observations, table: pd.DataFrame
) -> bool | None:
    """A Series keeps its name through np.log, so only the same values in another order tell."""
    if len(table) != len(observations.rows):
        return None
    in_order, shuffled = [], False
    for values, kept in _columns_beside_arrays(adapter, observations, table):
        if np.array_equal(values, kept, equal_nan=True):
            in_order.append(kept)
        else:
            shuffled |= np.array_equal(np.sort(values), np.sort(kept), equal_nan=True)
    return _tell_rows_apart(in_order) if shuffled else None


def _columns_beside_arrays(
    adapter: Adapter, observations: Observations, table: pd.DataFrame
) -> Iterator[tuple[Floats, Floats]]:
    """Yield what the table has of the design and the response, each with the model's own."""
    design, response = adapter.design, observations.response
    assert response is not None
    named = dict(zip(design.columns, observations.exog.T, strict=True))
    for name, kept in (named | {design.response_name: response}).items():
        if list(table.columns).count(name) == 1 and kept.ndim == 1:
            with suppress(InputError):
                yield as_floats(table[name], name), kept
    with suppress(InputError):  # a response may be computed, censored or coded
        built = adapter.read_response(table, observations.size)[0]
        if built.shape == response.shape:
            yield from zip(np.c_[built].T, np.c_[response].T, strict=True)


def _tell_rows_apart(columns: list[Floats]) -> bool:
    return bool(columns) and not pd.DataFrame(dict(enumerate(columns))).duplicated().any()


def _same_rows(adapter: Adapter, observations: Observations, table: pd.DataFrame) -> bool | None:
    if len(table) != len(observations.rows):
        return None
    if _holds_bare_columns(adapter.design, observations, table):
        return True
    verdict = _gives_same_arrays(adapter, observations, table)
    return _is_from_intact_frame(adapter, observations, table) if verdict is False else verdict


def _holds_bare_columns(design: Design, observations: Observations, table: pd.DataFrame) -> bool:
    """Spare the formula engine where every term is a column of the table, as it stands."""
    named = dict(zip(design.columns, observations.exog.T, strict=True))
    named.pop("Intercept", None)
    for name, kept in (named | {design.response_name: observations.response}).items():
        values = np.asarray(table.get(name))
        if values.dtype.kind not in "iuf" or not np.array_equal(values, np.asarray(kept)):
            return False
    return True


def _is_from_intact_frame(
    adapter: Adapter, observations: Observations, table: pd.DataFrame
) -> bool:
    """A term like I(x - x.mean()) comes out as it did only with the rows that were dropped."""
    rows, design = observations.rows, adapter.design
    encoder, left = design.encoder, design.response_encoder
    assert isinstance(encoder, FormulaEncoder)
    assert rows.frame is not None
    if not reproduces(encoder, rows, observations.exog):
        return False
    own = _used(rows.frame, rows)
    if _gives_same_arrays(adapter, observations, own, with_exog=False) is False:
        return False
    variables = encoder.variables + ([] if left is None else left.variables)
    shared = [name for name in variables if name in table and name in own]
    return table[shared].reset_index(drop=True).equals(own[shared].reset_index(drop=True))


def _gives_same_arrays(
    adapter: Adapter, observations: Observations, table: pd.DataFrame, with_exog: bool = True
) -> bool | None:
    """All columns must match, or those that match must tell every two rows apart."""
    exog, response, size = observations.exog, observations.response, observations.size
    assert response is not None
    pairs: list[tuple[Floats, Floats]] = []
    builders = [
        (lambda: np.c_[adapter.read_response(table, size)[0]], np.c_[response]),
        (lambda: adapter.design.encoder.build(adapter.design.encoder.select(table)), exog),
    ]
    for build, kept in builders[: 1 + with_exog]:
        try:
            pairs += zip(build().T, kept.T, strict=True)
        except InputError:
            continue
    varying = [(built, kept) for built, kept in pairs if np.ptp(kept) > 0]
    matching = [kept for built, kept in varying if _are_close(built, kept)]
    if len(matching) == len(varying):
        return True if varying else None
    return _tell_rows_apart(matching)


def _used(values: Any, rows: Rows) -> Any:
    return values if rows.positions is None else values.take(rows.positions, axis=0)


def reproduces(encoder: FormulaEncoder, rows: Rows, matrix: Any) -> bool | None:
    """Say whether the model's whole frame still gives the matrix, or None if it gives none."""
    built = encoder.rebuild(rows.frame)
    if built is None or len(built) != rows.n_given or len(matrix) != len(rows):
        return None
    built, kept = _used(built, rows), np.asarray(matrix, dtype=float).reshape(len(rows), -1)
    return built.shape == kept.shape and all(map(_are_close, built.T, kept.T))


def _are_close(built: Floats, kept: Floats) -> bool:
    return np.allclose(built, kept, 1e-9, 1e-9 * np.ptp(kept))
