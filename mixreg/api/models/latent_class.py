"""Latent class analysis of binary and categorical items."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.models.item_sets import groups_encoder, item_sets, with_groupings
from mixreg.adapters.models.item_tables import ItemTablesAdapter
from mixreg.adapters.models.items import (
    ItemsAdapter,
    LevelsEncoder,
    categorical_types,
    levels_of,
    without_mixed_booleans,
)
from mixreg.adapters.multivariate import (
    observations_of,
    read_table,
)
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables import text
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import refuse


@methods_check_keywords
class LatentClass(OneClassModel):
    """Binary or categorical items that are independent within a class.

    In the fit, ``coef`` holds each class's probabilities by (item, level), and ``params`` those
    of all levels but each item's first, named like ``c1.item.level``.

    Parameters
    ----------
    items : DataFrame or array
        One column for each item: booleans, text, categoricals or whole numbers. An item's levels
        are the values that occur. A missing answer is left out of the likelihood, and its row is
        kept; a row without any answer does not count. The columns of an array are called y1, y2
        and so on.
    freq_weights : column name or array, optional
        How often each row occurs. A column of `items`, given by name or as a Series, is not an
        item.
    dependent : list of tuples
        Each tuple names items that are not independent within a class, and so get one joint
        table. That is called like ``a:b``, and its levels like ``0:1``.
    by : column name, Series, array or dict, optional
        A grouping by which the probabilities of all items differ, or a dict from some items to
        their groupings. A column of `items` is then not an item. A group's table is called like
        ``a[north]``. For class shares that differ too, give the grouping as a concomitant.

    Examples
    --------
    >>> import numpy as np
    >>> from mixreg import em
    >>> rng = np.random.default_rng(0)
    >>> able = rng.random((2000, 1)) < 0.7
    >>> answers = rng.random((2000, 5)) < np.where(able, 0.9, 0.2)
    >>> fit = em(LatentClass(answers), latent=2)
    >>> fit.coef.loc[("y1", True)].round(1).tolist()
    [0.9, 0.2]
    """

    def __init__(
        self, items: Any, freq_weights: Any = None, *, dependent: Any = (), by: Any = None
    ) -> None:
        (rows, grouped), copies = with_groupings(read_table(items, "items"), by), None
        assert rows.frame is not None
        table, groupings = rows.frame, list(dict.fromkeys(grouped.values()))
        if freq_weights is not None:
            given = rows.values(freq_weights, "freq_weights")
            copies = as_floats(given, "freq_weights")
            text.warn(text.of_numbers("The argument freq_weights", given))
            wrong = ~np.isfinite(copies) | (copies < 0)
            refuse(wrong, rows, "freq_weights is negative, missing or infinite", copies)
            table = table.drop(columns=_column_of_weights(freq_weights, given, table))
        table = table.drop(columns=groupings, errors="ignore")
        levels = tuple(levels_of(column, copies) for _, column in table.items())
        encoder = LevelsEncoder(tuple(table.columns), without_mixed_booleans(levels))
        adapter = ItemsAdapter.of(encoder, frozenset([] if copies is None else ["freq_weights"]))
        adapter = replace(adapter, response_types=categorical_types(table, encoder.levels))
        observations = observations_of(rows, encoder, copies)
        sets = item_sets(encoder.names, dependent, grouped, groupings)
        if groupings or len(sets) < len(encoder.names):
            groups = groups_encoder(rows, groupings, copies)
            adapter = ItemTablesAdapter.over(adapter, sets, groups)
            extra = groups.build(rows.frame) if groupings else None
            observations = replace(observations, extra=extra)
        super().__init__(Source(adapter, observations))


def _column_of_weights(given: Any, copies: pd.Series, table: pd.DataFrame) -> list[Hashable]:
    if isinstance(given, str):
        return [given]
    name = getattr(given, "name", None)
    return [name] if name in table.columns and table[name].tolist() == copies.tolist() else []
