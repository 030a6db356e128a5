"""The names that `relabel` gives to classes. They label what is read, and numbers stay the keys."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

import pandas as pd

from mixreg.arguments import counted, listing
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results.tidy import OVERALL


def with_names(record: Record, names: Any) -> Record:
    latent = record.mixture.latent
    if isinstance(names, Mapping | pd.Series):
        if unknown := [k for k in dict(names) if k not in range(1, latent + 1)]:
            raise InputError(
                f"names has the key {listing(unknown)}, but the classes are numbered from 1 to "
                f"{latent}. Write it like {{1: 'Low'}}, or pass a list."
            )
        names = [names.get(k, old) for k, old in enumerate(labels(record), 1)]
    is_list = isinstance(names, Iterable) and not isinstance(names, str | Set)
    given = list(names) if is_list else []
    if len(given) != latent or not all(isinstance(one, str) and one.strip() for one in given):
        raise InputError(
            f"names must be a list of {counted(latent, 'string')}, one for each class, or a dict "
            f"from class numbers to strings, not {names!r}."
        )
    if len({*given, OVERALL}) <= latent:
        raise InputError(
            f"names must differ from each other and from {OVERALL!r}, which labels the whole "
            f"mixture in tables, but they are {listing(given)}."
        )
    return replace(record, class_names=tuple(map(str, given)))


def labels(record: Record) -> list[str]:
    """Return each class's name, or else "Class 1" and so on."""
    return list(record.class_names or (f"Class {k}" for k in record.naming.classes))


def numbered(record: Record, k: int) -> str:
    """Return the number of a class, counted from 1, with any name: "2 (High)"."""
    name = labels(record)[k - 1]
    return str(k) if name == f"Class {k}" else f"{k} ({name})"


def named(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose index has the classes' names in place of their numbers."""
    if record.class_names is None or "class" not in table.index.names:
        return table
    names, index = dict(enumerate(record.class_names, 1)), table.index
    if index.nlevels == 1:
        return table.rename(names)
    # By position, since a column of the user's that is also called "class" comes earlier.
    level = max(j for j, name in enumerate(index.names) if name == "class")
    return table.set_axis(
        index.set_levels([names.get(k, k) for k in index.levels[level]], level=level)
    )
