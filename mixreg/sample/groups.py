"""Groups of rows that the user names with `by`."""

from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import id_columns
from mixreg.arrays import Indices
from mixreg.errors import InputError
from mixreg.sample import untidy
from mixreg.tables import text
from mixreg.tables.rows import Rows


def groups_of(by: Any, rows: Rows, outside: pd.DataFrame | None) -> tuple[Indices, pd.Index]:
    """Return each row's group, or -1 where it is missing, and the groups' names in order."""
    ids = id_columns(by, "by", rows, outside)
    text.warn(untidy.of_ids("by", ids))
    grouped = ids.groupby([column for _, column in ids.items()], observed=True)
    if not grouped.ngroups:
        raise InputError("by is missing in every row. Fill it, or name another column.")
    return grouped.ngroup().fillna(-1).to_numpy(dtype=np.intp), grouped.size().index
