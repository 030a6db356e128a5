"""The partitions on the workers, and passes over them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import dask
import dask.bag as db
import numpy as np
import pandas as pd
from dask.base import get_scheduler
from distributed import futures_of

from mixreg.distributed.overview import Overview
from mixreg.distributed.partition import Partition
from mixreg.distributed.reader import PartitionReader
from mixreg.distributed.routes import Route, in_order
from mixreg.distributed.tasks import Task
from mixreg.errors import FitError, InputError
from mixreg.sample.encoding import Component, Encoding
from mixreg.sample.row_filter import LeftOut
from mixreg.sample.sample import Sample

# Sums are taken in a fixed tree with this many branches, so no scheduling changes their bits.
FAN_IN = 16


class Reading(NamedTuple):
    """What reading a partition gave. Without a usable row, that is only what was left out."""

    partition: Partition | None
    overview: Overview | None
    left_out: LeftOut


@dataclass(eq=False)
class Store:
    """A persisted bag with at most one `Partition` in each of its own.

    Dask knows how each partition was made, so it spills them and rebuilds those of a lost worker.
    """

    partitions: Any
    scheduler: Callable[..., Any]
    overview: Overview
    sample: Sample  # without rows, in the coordinates of the partitions
    passes: int = 2  # one reads, and one conditions

    @classmethod
    @contextmanager
    def of(cls, route: Route, reader: PartitionReader, last: list[int]) -> Iterator["Store"]:
        """Read the frame once. The columns `last` go to the end of the conditioned design."""
        # Without a cluster, a bag would start processes and copy all rows to them in each pass.
        scheduler = get_scheduler(collections=[route.frame])
        read, parts = dask.delayed(Task(_read, reader)), route.grouped.to_delayed()
        readings = db.from_delayed([read(part, number) for number, part in enumerate(parts)])
        with ExitStack() as stack:
            with _persisted(readings, scheduler) as readings:
                overview, left_out = _total(readings, Task(_findings), scheduler)
                if overview is None:
                    notes = " ".join(["newdata has no complete rows to fit.", *left_out.notes])
                    raise InputError(f"{notes} Check the data.")
                sample = replace(_with_bases(reader.sample, overview, last), notes=left_out.notes)
                bases = sample.encoding.components[0].basis, sample.membership.basis
                condition = Task(
                    _condition, *bases, overview.sample_weight / overview.weighted_nests
                )
                partitions = stack.enter_context(
                    _persisted(readings.map_partitions(condition), scheduler)
                )
            del readings  # without a cluster, this holds the rows themselves
            yield cls(partitions, scheduler, overview, sample)

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the sum of `function(partition, *arguments)`, in the partitions' order."""
        self.passes += 1
        task = Task(_counted, function, arguments, name=function.__name__)
        n_rows, total = _total(self.partitions, task, self.scheduler)
        if n_rows != self.overview.n_rows:
            raise FitError(
                f"newdata gave {self.overview.n_rows:,} rows at first, and {n_rows:,} when lost "
                "partitions were read again. Write it to files that do not change, and fit those."
            )
        return total


@contextmanager
def _persisted(bag: Any, scheduler: Callable[..., Any]) -> Iterator[Any]:
    """Keep a bag on the workers. The traceback of an error or of Ctrl-C must not keep it longer."""
    # The frame's graph is optimised already, and a bag's optimiser would break its shuffles.
    bag = bag.persist(scheduler=scheduler, optimize_graph=False)
    try:
        yield bag
    finally:
        for future in futures_of(bag):
            future.release()


def _total(bag: Any, task: Task, scheduler: Callable[..., Any]) -> tuple[Any, ...]:
    """Sum the tuples that `task` makes of each partition, place by place."""
    sums = bag.map_partitions(task).reduction(_summed, _summed, split_every=FAN_IN)
    return sums.compute(scheduler=scheduler)


def _summed(records: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    columns = [[one for one in column if one is not None] for column in zip(*records, strict=True)]
    with np.errstate(all="ignore"):  # a trial step may overflow
        return tuple(reduce(add, column) if column else None for column in columns)


def _read(part: pd.DataFrame, number: int, reader: PartitionReader) -> list[Reading]:
    if len(part) == 0:
        return [Reading(None, None, LeftOut())]
    try:
        chosen = reader.choose(in_order(part))
        partition = reader.partition(chosen, number) if chosen.kept.any() else None
    except InputError as error:
        raise InputError(f"In one partition of newdata: {error}") from None
    overview = (
        None
        if partition is None
        else Overview.of(partition.block, partition.sampling, partition.gaps)
    )
    return [Reading(partition, overview, chosen.left_out)]


def _findings(readings: list[Reading]) -> list[tuple[Overview | None, LeftOut]]:
    return [(one.overview, one.left_out) for one in readings]


def _condition(readings: list[Reading], *arguments: Any) -> list[Partition]:
    return [one.partition.conditioned(*arguments) for one in readings if one.partition is not None]


def _counted(
    partitions: list[Partition], function: Callable[..., Any], arguments: tuple[Any, ...]
) -> list[tuple[int, Any]]:
    return [
        (partition.block.n_rows, function(partition, *arguments)) for partition in partitions
    ] or [(0, None)]


def _with_bases(sample: Sample, overview: Overview, last: list[int]) -> Sample:
    membership, basis = sample.membership, overview.design.basis(last)
    if membership.encoder is not None:
        membership = replace(membership, basis=overview.concomitants.basis([]))
    if basis.rank == 0 or membership.basis.rank == 0:
        raise InputError(
            "In newdata every column of the model, or of the concomitant, is zero or constant "
            "within choice sets, so there is nothing to estimate. Check the data."
        )
    encoding = Encoding((Component(sample.adapter, basis),))
    return replace(sample, encoding=encoding, membership=membership)
