"""Made-up rows, by which a loaded formula shows that it still gives the columns that it did.

It would not with another function in `context`, or a formula engine that reads its state otherwise.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mixreg.errors import InputError
from mixreg.tables.encoders import FormulaEncoder
from mixreg.tables.frames import plain

N_ROWS = 8


def add_example(encoder: FormulaEncoder, fitted: pd.DataFrame | None) -> None:
    if fitted is None or encoder.is_bare or "example" in encoder.findings:
        return
    with suppress(InputError):  # such a formula refuses new rows too, or has a gap in its domain
        columns = {
            name: _made_up(column.dropna(), encoder.levels.get(name), j)
            for j, (name, column) in enumerate(encoder.select(fitted).items())
        }
        if all(column is not None for column in columns.values()):
            table = pd.DataFrame(columns)
            encoder.findings.update(example=(table, encoder.build(table)), verified=True)


def _made_up(column: pd.Series, levels: Any, shift: int) -> pd.Series | None:
    """Return values within the fitted range that are nobody's own: `data=False` keeps them."""
    column, places = plain(column), np.roll(np.arange(N_ROWS), shift)
    if levels is None and isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().cat.categories
    if levels is None and column.dtype.kind == "b":
        levels = (False, True)
    if levels is not None:
        return pd.Series([levels[place % len(levels)] for place in places])
    if column.dtype.kind not in "iuf" or not len(values := column[np.isfinite(column)]):
        return None
    quantiles = np.quantile(values.to_numpy(float), (places + 0.1) / (N_ROWS - 0.8))
    numbers = pd.Series(0.9 * quantiles + 0.1 * values.to_numpy(float).mean())
    return numbers if column.dtype.kind == "f" else numbers.round().astype(column.dtype)
