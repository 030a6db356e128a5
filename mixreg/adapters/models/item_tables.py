"""The adapter of `LatentClass` with dependent items, or with items that differ by group."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, Source
from mixreg.adapters.models.items import MOST_LEVELS, ItemsAdapter, LevelsEncoder, used_levels
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.families.multivariate.item_tables import UNGROUPED, ItemTables, Table
from mixreg.families.multivariate.items import MISSING
from mixreg.tables.rows import Rows


@dataclass(frozen=True)
class GroupsEncoder(LevelsEncoder):
    """Turns groupings into group numbers. Unlike an answer, a group cannot be left open."""

    noun = "grouping"

    def column(self, position: int, values: pd.Series) -> Floats:
        codes = super().column(position, values)
        return np.where(codes == MISSING, np.nan, codes)


@dataclass(frozen=True, eq=False)
class ItemTablesAdapter(ItemsAdapter):
    """A joint table is called like a:b, with levels like 0:1, and a group's table like a[north]."""

    family: ItemTables
    groupings: GroupsEncoder = field(kw_only=True)

    @classmethod
    def over(
        cls, plain: ItemsAdapter, sets: list[Table], groupings: GroupsEncoder
    ) -> "ItemTablesAdapter":
        """Return `plain` with a table for each set of items in each group of its grouping."""
        items, tables = plain.answers, []
        outcomes: list[tuple[Hashable, Any]] = []
        for one in sets:
            name, levels = _name(items, one), [items.levels[j] for j in one.items]
            if np.prod([len(own) for own in levels], dtype=float) > MOST_LEVELS:
                raise InputError(
                    f"The joint table {name!r} would have more than {MOST_LEVELS} cells. Give "
                    "dependent smaller sets of items, or merge levels."
                )
            cells = [":".join(map(str, cell)) for cell in product(*levels)]
            labels = [name]
            if one.grouping != UNGROUPED:
                labels = [f"{name}[{group}]" for group in groupings.levels[one.grouping]]
            tables += [one._replace(group=group) for group in range(len(labels))]
            outcomes += product(labels, levels[0] if len(levels) == 1 else cells)
        cls.require_distinct(outcomes)
        family = ItemTables.of(tuple(map(len, items.levels)), tuple(tables))
        notes = plain.notes
        if groupings.names:
            notes += (f"Names in brackets are groups of {listing(groupings.names)}.",)
        return cls(
            *(plain.title, family, plain.design, plain.needs, notes),
            outcomes=tuple(outcomes),
            response_types=plain.response_types,
            groupings=groupings,
        )

    def learn(self, observations: Observations) -> Source:
        plain = replace(self.of(self.answers, self.needs), response_types=self.response_types)
        source, groupings = plain.learn(observations), self.groupings
        observations = source.observations
        if observations.extra is not None:
            groupings, extra = used_levels(groupings, observations.extra)
            observations = replace(observations, extra=extra)
        assert isinstance(source.adapter, ItemsAdapter)
        sets = [table for table in self.family.tables if table.group == 0]
        learnt = self.over(source.adapter, sets, groupings)
        learnt._refuse_unanswered(observations)
        return Source(learnt, observations)

    def _refuse_unanswered(self, observations: Observations) -> None:
        assert observations.response is not None
        extra = None if observations.extra is None else observations.extra.T
        block = Block(observations.exog.T, observations.response.T, extra=extra)
        if (empty := (self.family.answers(block) == MISSING).all(axis=1)).any():
            names = [name for name, lacks in zip(self.variables, empty, strict=True) if lacks]
            raise InputError(
                f"No row has a whole answer to {listing(names, 5)}, so its probabilities cannot "
                "be estimated. Take the item out of dependent, merge groups, or give by as a "
                "dict without that item."
            )

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        assert rows.frame is not None
        extra = self.groupings.build(rows.frame) if self.groupings.names else None
        return replace(super().read(rows, given, with_response), extra=extra)

    def side_table(self, observations: Observations) -> dict[Hashable, pd.Series]:
        if observations.extra is None:
            return {}
        columns = zip(
            self.groupings.names, self.groupings.levels, observations.extra.T, strict=True
        )
        return {
            name: pd.Series(pd.Categorical.from_codes(codes.astype(np.intp), list(levels)))
            for name, levels, codes in columns
        }

    def can_meet(self, first: int, second: int) -> bool:
        one, other = self.family.tables[first], self.family.tables[second]
        return one.grouping != other.grouping or one.group == other.group

    @property
    def tied_names(self) -> list[Hashable]:
        return [_name(self.answers, table) for table in self.family.tables]


def _name(items: LevelsEncoder, table: Table) -> Hashable:
    names = [items.names[j] for j in table.items]
    return names[0] if len(names) == 1 else ":".join(map(str, names))
