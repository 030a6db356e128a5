"""Lazy output for rows, which Dask knows to lie in the same partitions as those rows.

Dask matches any other result of a shuffle to a frame by its index, which Parquet files repeat.
This module imports Dask, so it is imported only when needed.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from mixreg import upstream
from mixreg.errors import InputError

DASK = upstream.dask_expressions()


class RowOutput(DASK.Cumulative):  # type: ignore[name-defined]
    """Like a cumulative sum, it keeps the frame's partitions, and each may depend on all.

    `plan(frame, padded)` builds it once Dask has settled the partitions, which it may join.
    `padded` keeps a missing value in the place of each row without output.
    """

    _parameters = ("frame", "plan", "like", "column", "padded")

    @cached_property
    def _meta(self) -> Any:
        like, column = self.operand("like"), self.operand("column")
        return like if column is None else like[column[0]]

    def _divisions(self) -> Any:
        return self.frame.divisions

    def _simplify_up(self, parent: Any, dependents: Any) -> Any:
        if isinstance(parent, DASK.Projection) and self.ndim == 2 and parent.ndim == 1:
            return self.substitute_parameters({"column": (parent.operand("columns"),)})
        if isinstance(parent, DASK.Partitions):
            return parent.substitute(self, Unjoined((self.simplify(),)))
        if self.operand("padded") or not isinstance(parent, DASK.Assign | DASK.AssignByIndex):
            return None
        if self.ndim == 2:
            return None  # this is the frame that is assigned to
        padded = self.substitute_parameters({"padded": True})
        if isinstance(parent, DASK.AssignByIndex) and not parent.known_divisions:
            together = DASK.collection(padded).shuffle(on_index=True)
            padded = together.map_partitions(_require_unique, meta=self._meta).expr
        return parent.substitute(self, padded)

    def _lower(self) -> Any:
        output = self.operand("plan")(DASK.collection(self.frame), self.operand("padded"))
        column = self.operand("column")
        return (output if column is None else output[column[0]]).expr


class Unjoined(DASK.Expr):  # type: ignore[name-defined]
    """Hides an expression while Dask joins partitions, after which their numbers would differ."""

    _parameters = ("hidden",)

    @property
    def _meta(self) -> Any:
        return upstream.without_rows(self.operand("hidden")[0])

    def _divisions(self) -> Any:
        return self.operand("hidden")[0].divisions

    def _lower(self) -> Any:
        return self.operand("hidden")[0]


class Paired(DASK.Blockwise):  # type: ignore[name-defined]
    """A function of the same partition of two collections, with the divisions of the first."""

    _parameters = ("frame", "other", "function", "like")
    _keyword_only = ("function", "like")

    @staticmethod
    def operation(part: Any, other: Any, function: Callable[..., Any], like: Any) -> Any:
        return function(part, other)

    @property
    def _meta(self) -> Any:
        return self.operand("like")

    def _divisions(self) -> Any:
        return self.frame.divisions


def row_output(frame: Any, plan: Callable[[Any, bool], Any], like: Any) -> Any:
    return DASK.collection(RowOutput(frame.expr, plan, like, None, False))


def paired(frame: Any, other: Any, function: Callable[[Any, Any], Any], like: Any) -> Any:
    return DASK.collection(Paired(frame.expr, other.expr, function, like))


def _require_unique(output: pd.Series) -> pd.Series:
    if output.index.has_duplicates:
        raise InputError(
            "This output is assigned to a frame with other partitions than the one that it was "
            "computed for, so Dask matches the rows by their index, which repeats. Assign it to "
            "the frame that was fitted or predicted, before you repartition, shuffle or persist it."
        )
    return output
