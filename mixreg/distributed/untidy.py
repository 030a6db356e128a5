"""Untidy ids in a Dask frame, whose spellings may lie in different partitions."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mixreg.distributed.routes import Levels
from mixreg.sample.untidy import named
from mixreg.tables import text

#: The suspects that one partition sends to the client.
MOST_SENT = 1_000


def untidy_ids(frame: Any, levels: Levels) -> Iterator[text.Untidy]:
    """This takes one more pass over each column of ids that can hold text."""
    meta = pd.DataFrame({"id": [], "key": []}, dtype=object)
    for argument, names in levels.items():
        for name in names:
            if frame.dtypes[name].kind in "OU":
                keyed = frame[name].map_partitions(_keyed, meta=meta)
                suspects = keyed.shuffle(on="key").map_partitions(_suspects, meta=meta).compute()
                found = suspects["id"].sort_values(key=lambda ids: ids.map(repr))
                yield from text.of_labels(named(argument, name), found)


def _keyed(ids: pd.Series) -> pd.DataFrame:
    values = text.distinct(ids)
    return pd.DataFrame({"id": values, "key": text.spellings(values)}, dtype=object)


def _suspects(keyed: pd.DataFrame) -> pd.DataFrame:
    keyed = keyed.drop_duplicates("id")
    is_blank = (keyed["key"] == "") | keyed["id"].isin(text.PRINTED_GAPS)
    return keyed[is_blank | keyed.duplicated("key", keep=False)].sort_values("key").head(MOST_SENT)
