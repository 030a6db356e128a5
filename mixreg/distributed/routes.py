"""Bringing the rows of each group together with Dask's shuffle, and taking results back."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.arguments import listing
from mixreg.arrays import Mask
from mixreg.distributed.columns import require_columns
from mixreg.distributed.tasks import Task
from mixreg.errors import InputError

#: The column that says where a shuffled row came from: its partition, then its place there.
ORIGIN = "__mixreg_origin__"
PLACES = 2**40

#: Arguments that group rows, with their columns, from the smallest groups to the largest.
Levels = dict[str, list[Hashable]]
Output: TypeAlias = pd.Series | pd.DataFrame
#: Takes a partition with rows, and returns which of them it has output for, and that output.
ForRows = Callable[[pd.DataFrame], tuple[Mask, Output]]


@dataclass(frozen=True, eq=False)
class Route:
    """The user's frame, and the same rows in partitions that hold whole groups."""

    frame: Any
    grouped: Any
    on: list[Hashable] | None = None  # the columns of the shuffle, if there is one

    @classmethod
    def of(cls, frame: Any, columns: Sequence[Hashable], levels: Levels) -> "Route":
        require_columns(frame, columns)
        frame = frame[[name for name in frame.columns if name in columns]]
        if not levels or frame.npartitions == 1:
            return cls(frame, frame)
        _refuse_crossing(frame, levels)
        on = list(levels.values())[-1]
        return cls(frame, _shuffled(frame, on), on)

    def map_groups(self, function: ForRows, like: Output) -> Any:
        """Return the lazy output in the partitions of `grouped`. `like` is output without rows."""
        task = Task(_output, function, like, False, name="output")
        return self.grouped.map_partitions(task, meta=like, enforce_metadata=False)

    def map_rows(self, function: ForRows, like: Output) -> Any:
        """Return the lazy output for rows, in the user's partitions and under the user's index."""
        from mixreg.distributed.aligned import row_output

        # Dask may build the plan more than once, and the keys of its tasks must not change.
        plain, padded = (
            Task(_output, function, like, pad) if self.on is None else Task(_receive, like, pad)
            for pad in (False, True)
        )
        plan = Task(_plan, self.on, Task(_send, function, like), plain, padded, like)
        return row_output(self.frame, plan, like)


def _shuffled(frame: Any, on: list[Hashable]) -> Any:
    tagged = frame.map_partitions(_tag, meta=_tag(upstream.without_rows(frame), {"number": 0}))
    return tagged.shuffle(on=on)


def _plan(
    frame: Any,
    pad: bool,
    on: list[Hashable] | None,
    send: Task,
    plain: Task,
    padded: Task,
    like: Output,
) -> Any:
    from mixreg.distributed.aligned import paired

    last = padded if pad else plain
    if on is None:
        return frame.map_partitions(last, meta=like, enforce_metadata=False)
    meta = _addressed(like, np.zeros(0, dtype=np.int64))
    sent = _shuffled(frame, on).map_partitions(send, meta=meta)
    home = sent.set_index("partition", divisions=list(range(frame.npartitions + 1)))
    index = frame.map_partitions(_index_alone, meta=_index_alone(upstream.without_rows(frame)))
    return paired(index, home, last, like)


def in_order(part: pd.DataFrame) -> pd.DataFrame:
    """Undo the arbitrary order in which a shuffle delivers, so that sums keep their bits."""
    return part.iloc[np.argsort(part[ORIGIN].to_numpy())] if ORIGIN in part.columns else part


def _tag(part: pd.DataFrame, partition_info: dict[str, Any]) -> pd.DataFrame:
    first = partition_info["number"] * PLACES
    return part.assign(**{ORIGIN: first + np.arange(len(part), dtype=np.int64)})


def _index_alone(part: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(index=part.index)


def _output(part: pd.DataFrame, function: ForRows, like: Output, pad: bool) -> Output:
    if not len(part):
        return like
    kept, output = function(in_order(part))
    return _placed(output, np.flatnonzero(kept), part.index, pad) if pad else output


def _placed(output: Output, places: np.ndarray, index: pd.Index, pad: bool) -> Output:
    """Give the output for the rows at `places` their labels, with or without the other rows."""
    if pad and len(places) < len(index):
        return output.set_axis(places).reindex(range(len(index))).set_axis(index)
    return output.set_axis(index if len(places) == len(index) else index[places])


def _send(part: pd.DataFrame, function: ForRows, like: Output) -> pd.DataFrame:
    part = in_order(part)
    kept, output = function(part) if len(part) else (np.zeros(0, dtype=bool), like)
    return _addressed(output, part[ORIGIN].to_numpy()[kept])


def _addressed(output: Output, origins: np.ndarray) -> pd.DataFrame:
    """Return the output under plain column names, which a shuffle needs, with its way home."""
    table = pd.DataFrame(output)
    table = table.set_axis([str(j) for j in range(table.shape[1])], axis=1)
    table = table.reset_index(drop=True)
    return table.assign(**{ORIGIN: origins}, partition=origins // PLACES)


def _receive(rows: pd.DataFrame, table: pd.DataFrame, like: Output, pad: bool) -> Output:
    table = in_order(table)
    places = table[ORIGIN].to_numpy() % PLACES
    table = table.drop(columns=[ORIGIN, "partition"], errors="ignore")
    if isinstance(like, pd.Series):
        return _placed(table.iloc[:, 0].rename(like.name), places, rows.index, pad)
    return _placed(table.set_axis(like.columns, axis=1), places, rows.index, pad)


def _refuse_crossing(frame: Any, levels: Levels) -> None:
    """A shuffle by the largest groups keeps the smaller ones whole only if they nest."""
    for (small, inner), (large, outer) in pairwise(levels.items()):
        if set(outer) <= set(inner):
            continue
        pairs = frame[list(dict.fromkeys(inner + outer))].map_partitions(_distinct, inner)
        found = pairs.shuffle(on=inner).map_partitions(_first_crossing, inner).compute()
        if len(found):
            raise InputError(
                f"The rows with {listing(inner)} = {listing(found[inner].iloc[0])} in {small} lie "
                f"in several groups of {large}, or some lack {listing(outer)}. Each group of "
                f"{small} must lie in one: make its ids unique, use larger groups for {large}, or "
                "fill the gaps."
            )


def _distinct(ids: pd.DataFrame, inner: list[Hashable]) -> pd.DataFrame:
    return ids.dropna(subset=inner).drop_duplicates()


def _first_crossing(ids: pd.DataFrame, inner: list[Hashable]) -> pd.DataFrame:
    ids = ids.drop_duplicates()
    return ids[ids.duplicated(inner)].head(1)
