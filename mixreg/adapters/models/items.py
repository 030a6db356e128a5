"""Binary and categorical items: their levels, and the adapter of `LatentClass`."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mixreg.adapters.base import CategoricalAdapter, Observations, OwnAdapter, Source
from mixreg.adapters.multivariate import MultivariateAdapter, VariablesEncoder, design_of
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.multivariate.items import MISSING, Items, ItemsMap
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.tables.frames import index_in_order
from mixreg.tables.text import near_levels

MOST_LEVELS = 500


def levels_of(column: pd.Series, copies: Floats | None) -> tuple[Any, ...]:
    """Return the values that occur: in a categorical's order, and otherwise sorted."""
    try:
        values = column.dropna().unique()
    except TypeError as error:
        raise InputError(
            f"The item {column.name!r} must hold one answer in each row ({error}). Give each "
            "option of a multiple answer its own column."
        ) from error
    if isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_id(column, len(values), copies)
        return tuple(map(_plain, values.sort_values()))
    levels = sorted(map(_plain, values), key=str)
    if fractions := [level for level in levels if isinstance(level, float)]:
        raise InputError(
            f"The item {column.name!r} holds {listing(fractions, 3)}, but numbers must be whole "
            "to be levels. Use MultivariateNormal for measurements; if these are categories, "
            "convert the column with .astype('category')."
        )
    _refuse_id(column, len(levels), copies)
    with suppress(TypeError):  # a mix of numbers and text stays in the order of its text
        levels = sorted(levels)
    return tuple(levels)


def _refuse_id(column: pd.Series, n_levels: int, copies: Floats | None) -> None:
    """Refuse an item with so few answers at each level that it can only name the rows."""
    answered = column.notna().to_numpy()
    n_answers = max(answered.sum(), 0 if copies is None else copies[answered].sum())
    least = 20 if n_levels > 100 else 1.5 if n_levels > 20 else 0
    if n_levels > MOST_LEVELS or n_answers < least * n_levels:
        raise InputError(
            f"The item {column.name!r} has {n_levels:,} levels in {n_answers:,.0f} answers, as an "
            "id, a date or a measurement would. Leave it out of the items, or merge its levels. "
            "An id can go to em() as cluster_by, with the table as data=, and a column of counts "
            "to LatentClass as freq_weights."
        )


def _plain(level: Any) -> Any:
    """Return a level that can be saved. A gap turns whole numbers into floats, so turn back."""
    if isinstance(level, bool | np.bool_):
        return bool(level)
    if isinstance(level, Real):
        return int(level) if float(level).is_integer() else float(level)  # type: ignore[call-overload]
    return str(level)


def categorical_types(table: pd.DataFrame, levels: tuple[tuple[Any, ...], ...]) -> tuple[Any, ...]:
    """Return the type of each categorical item whose levels are its categories as they stand."""

    def type_of(dtype: Any, own: tuple[Any, ...]) -> Any:
        if not isinstance(dtype, pd.CategoricalDtype):
            return None
        return dtype if (dtype.categories.get_indexer(list(own)) >= 0).all() else None

    types = tuple(map(type_of, table.dtypes, levels))
    return types if any(one is not None for one in types) else ()


def without_mixed_booleans(levels: tuple[tuple[Any, ...], ...]) -> tuple[tuple[Any, ...], ...]:
    """An index cannot tell True from 1, so booleans beside numbers become numbers."""
    if not any(type(level) is int for item in levels for level in item):
        return levels
    return tuple(tuple(int(x) if isinstance(x, bool) else x for x in item) for item in levels)


@dataclass(frozen=True)
class LevelsEncoder(VariablesEncoder):
    """Turns answers into level numbers."""

    levels: tuple[tuple[Any, ...], ...]

    noun = "item"

    def column(self, position: int, values: pd.Series) -> Floats:
        known = {level: code for code, level in enumerate(self.levels[position])}
        found, distinct = pd.factorize(values)
        answers = [_plain(value) for value in distinct]
        if unseen := [answer for answer in answers if answer not in known]:
            raise InputError(
                f"The {self.noun} {self.names[position]!r} holds {listing(unseen, 5)}, which the "
                f"fitted rows lack. Its levels are {listing(known)}; recode the others, or make "
                f"them missing.{near_levels(unseen, known)}"
            )
        return np.array([*(known[answer] for answer in answers), MISSING])[found]


Levels = TypeVar("Levels", bound=LevelsEncoder)


def used_levels(encoder: Levels, values: Floats) -> tuple[Levels, Floats]:
    """Return the encoder of the levels that occur in `values`, and their numbers under it."""
    codes = values.T.astype(np.intp)
    used = [np.flatnonzero(np.bincount(item + 1)[1:]) for item in codes]
    if list(map(len, used)) == list(map(len, encoder.levels)):
        return encoder, values
    pairs = zip(encoder.levels, used, strict=True)
    encoder = replace(encoder, levels=tuple(tuple(old[j] for j in own) for old, own in pairs))
    recoded = np.array([np.searchsorted(*pair) for pair in zip(used, codes, strict=True)])
    return encoder, np.where(codes < 0, MISSING, recoded).T


@dataclass(frozen=True, eq=False)
class ItemsAdapter(OwnAdapter, MultivariateAdapter, CategoricalAdapter):
    family: Items

    responses_noun = "items"

    @staticmethod
    def of(encoder: LevelsEncoder, needs: frozenset[str]) -> "ItemsAdapter":
        items = dict(zip(encoder.names, encoder.levels, strict=True))
        if unanswered := [item for item, levels in items.items() if not levels]:
            raise InputError(f"No row answers {listing(unanswered)}. Leave such items out.")
        if all(len(levels) == 1 for levels in items.values()):
            raise InputError(
                "No item has more than one level, so there is nothing to divide into classes. "
                "Check the choice of rows and columns."
            )
        outcomes = tuple((item, level) for item, levels in items.items() for level in levels)
        ItemsAdapter.require_distinct(outcomes)
        family = Items(tuple(len(levels) for levels in items.values()))
        note = "Estimates are probabilities. Each item's first level has the rest; see fit.coef."
        design = design_of(encoder)
        return ItemsAdapter("LatentClass", family, design, needs, (note,), outcomes=outcomes)

    @staticmethod
    def require_distinct(outcomes: Sequence[tuple[Hashable, Any]]) -> None:
        names = pd.Index([f"{item}.{level}" for item, level in outcomes])
        if names.has_duplicates:
            raise InputError(
                f"Two levels would both be called {names[names.duplicated()][0]!r}, as when an "
                "item mixes numbers with text. Recode or rename one."
            )

    @property
    def variables(self) -> list[Hashable]:
        return [self.outcomes[j][0] for j in self.family.firsts]

    @property
    def tied_names(self) -> list[Hashable]:
        """The name by which `common` takes each of `variables`."""
        return self.variables

    @property
    def answers(self) -> LevelsEncoder:
        assert isinstance(self.design.response_encoder, LevelsEncoder)
        return self.design.response_encoder

    def learn(self, observations: Observations) -> Source:
        """Forget the levels that only rows outside the sample have, so that they do not count."""
        assert observations.response is not None
        encoder, response = used_levels(self.answers, observations.response)
        if encoder is self.answers:
            return Source(self, observations)
        adapter = replace(self.of(encoder, self.needs), response_types=self.response_types)
        return Source(adapter, replace(observations, response=response))

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        items = enumerate(zip(self.answers.names, self.answers.levels, strict=True))
        return pd.DataFrame(
            {item: self.levels_column(response[:, j], levels, j) for j, (item, levels) in items}
        )

    def parameter_map(self, basis: Basis) -> ParameterMap:
        groups, family = [_group(name) for name in self.tied_names], self.family
        firsts = [str(self.outcomes[j][1]) for j in family.firsts]
        parameters = tuple(
            Parameter(str(level), item, group=groups[j], probability=True, first_level=firsts[j])
            for (item, level), j, code in zip(
                self.outcomes, family.item_of, family.codes, strict=True
            )
            if code
        )
        identity = np.eye(len(parameters))
        return ItemsMap(parameters, identity, identity, self.outcome_index, self.family)

    @property
    def shareable(self) -> dict[str, str]:
        return {str(item): _group(item) for item in self.tied_names}

    @property
    def outcome_index(self) -> pd.Index:
        return index_in_order(self.outcomes, ["item", "level"])

    @property
    def prototype_units(self) -> tuple[Floats, Floats]:
        """A change of answer moves two levels, and counts once in the mean over items."""
        n_levels = len(self.outcomes)
        return np.zeros(n_levels), np.full(n_levels, np.sqrt(2 * len(self.family.sizes) / n_levels))


def _group(item: Hashable) -> str:
    return f"item {item}"  # an item may be called "scale"
