"""What MNLogit and OrderedModel share: one response, whose values are categories."""

from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import CategoricalAdapter
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError
from mixreg.tables.encoders import ColumnEncoder
from mixreg.tables.rows import Rows
from mixreg.tables.text import near_levels


class OneCategoryAdapter(CategoricalAdapter):
    """The response is the position of each row's category in `outcomes`."""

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


def require_every_category(codes: Indices, outcomes: tuple[Any, ...], parameters: str) -> None:
    counts = np.bincount(codes, minlength=len(outcomes))
    if not counts.all():
        raise InputError(
            f"No row has the response category {outcomes[int(counts.argmin())]!r}, so it has no "
            f"{parameters}. Remove unused categories before building the model."
        )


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
