"""Latent classes in which some items have a joint table, or a table for each group."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.multivariate.items import MISSING, Items

UNGROUPED = -1


class Table(NamedTuple):
    """The probabilities of some items' joint answers, in one group or in all rows."""

    items: tuple[int, ...]
    grouping: int = UNGROUPED
    group: int = 0


class Partial(NamedTuple):
    """The distinct answers that leave some of a table's items open."""

    cells: Floats  # (answers, levels): those that each is compatible with
    given: Floats  # (answers, rows): which rows gave each


@dataclass(frozen=True)
class ItemTables(Items):
    """Each table is one item of `Items`, whose levels are its cells, and other groups skip it.

    The response still holds the user's items, so that fits with different tables can share their
    data. `Block.extra` holds each row's group in each grouping.
    """

    levels: tuple[int, ...]  # of each of the user's items
    tables: tuple[Table, ...]

    @classmethod
    def of(cls, levels: tuple[int, ...], tables: tuple[Table, ...]) -> "ItemTables":
        return cls(tuple(prod(levels[j] for j in table.items) for table in tables), levels, tables)

    @cached_property
    def questions(self) -> Indices:
        return np.array([table.items[0] for table in self.tables])

    def _codes_in_cells(self, table: Table) -> Indices:
        """Return each item's level in each cell. The last item varies fastest."""
        return np.indices([self.levels[j] for j in table.items]).reshape(len(table.items), -1)

    @staticmethod
    def given(table: Table, block: Block) -> Floats:
        """Return the answers to a table's items, with those of other groups as missing."""
        answers = block.response[list(table.items)]
        if table.grouping == UNGROUPED:
            return answers
        assert block.extra is not None
        return np.where(block.extra[table.grouping] == table.group, answers, MISSING)

    def answers(self, block: Block) -> Floats:
        if "answers" not in block.cache:
            cells = np.full((len(self.tables), block.n_rows), MISSING)
            for line, table in zip(cells, self.tables, strict=True):
                given = self.given(table, block).astype(np.intp)
                whole, shape = (given != MISSING).all(axis=0), [self.levels[j] for j in table.items]
                line[whole] = np.ravel_multi_index(tuple(given[:, whole]), shape)
            block.cache["answers"] = cells
        return block.cache["answers"]

    def partial(self, block: Block) -> Partial:
        if "partial" not in block.cache:
            cells, rows = [np.zeros((0, len(self.item_of)))], [np.zeros((0, block.n_rows))]
            for number, table in enumerate(self.tables):
                given = self.given(table, block)
                partly = (given == MISSING).any(axis=0) & (given != MISSING).any(axis=0)
                distinct = np.unique(given[:, partly], axis=1).T[:, :, None]
                fits = (distinct == MISSING) | (distinct == self._codes_in_cells(table))
                cells.append(np.zeros((len(distinct), len(self.item_of))))
                cells[-1][:, self.item_of == number] = fits.all(axis=1)
                rows.append(1.0 * (distinct == given).all(axis=1))
            block.cache["partial"] = Partial(np.vstack(cells), np.vstack(rows))
        return block.cache["partial"]

    def _open_cells(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return each partial answer's log probability, and the cells' probabilities given it."""
        logs = np.where(self.partial(block).cells, self.log_probabilities(thetas)[:, None], -np.inf)
        highest = logs.max(axis=2, keepdims=True)
        amounts = np.exp(logs - highest)
        totals = amounts.sum(axis=2, keepdims=True)
        return (highest + np.log(totals))[:, :, 0], amounts / totals

    def is_incomplete(self, block: Block) -> bool:
        return len(self.partial(block).given) > 0

    def kernel(self, block: Block) -> Any:
        return None if self.is_incomplete(block) else super().kernel(block)

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        open_cells = self._open_cells(thetas, block)[0] @ self.partial(block).given
        return super().log_density(thetas, block) + open_cells

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        counts, shares = weights @ self.partial(block).given.T, self._open_cells(thetas, block)[1]
        return super().summarise(thetas, block, weights) + (counts[:, None] @ shares)[:, 0]

    def scores(self, thetas: Floats, block: Block) -> Floats:
        shares = self._open_cells(thetas, block)[1]
        own = shares - self.totals(shares) * self.probabilities(thetas)[:, None]
        return super().scores(thetas, block) + own[:, :, self.free].mT @ self.partial(block).given

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        """A partial answer lacks the information that lies in the variance of its cell."""
        shares = self._open_cells(thetas, block)[1][:, :, self.free]
        counts = shares * (weights @ self.partial(block).given.T)[:, :, None]
        matrix = super().observed_information(thetas, block, weights) + counts.mT @ shares
        np.einsum("cii->ci", matrix)[:] -= counts.sum(axis=1)
        return matrix

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        drawn = np.full((len(self.levels), block.n_rows), MISSING)
        by_table = np.split(self.probabilities(theta), self.firsts[1:])
        for table, p in zip(self.tables, by_table, strict=True):
            rows = np.arange(block.n_rows)
            if table.grouping != UNGROUPED:
                assert block.extra is not None
                rows = rows[block.extra[table.grouping] == table.group]
            cells = rng.choice(len(p), len(rows), p=p)
            drawn[np.ix_(np.array(table.items), rows)] = self._codes_in_cells(table)[:, cells]
        return np.where(block.response == MISSING, MISSING, drawn)

    def any_rows(self, count: int, rng: np.random.Generator) -> Block:
        groups = {table.grouping: table.group + 1 for table in self.tables}
        n_groups = [groups[j] for j in range(max(groups) + 1)]
        response, extra = (
            np.array([rng.integers(size, size=count) for size in sizes], dtype=float)
            for sizes in (self.levels, n_groups)
        )
        return Block(np.ones((1, count)), response, extra=extra if n_groups else None)
