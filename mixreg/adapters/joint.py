"""Several models of different responses, read as one."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, permutations

import numpy as np
import pandas as pd

from mixreg.adapters.base import (
    Adapter,
    ConstantEncoder,
    Design,
    Observations,
    Source,
    inherited_errors,
    most_robust,
)
from mixreg.adapters.models.censoring import SortedRows
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.product import Product
from mixreg.families.product_map import ProductMap


@dataclass(frozen=True, eq=False, kw_only=True)
class JointAdapter(Adapter):
    """Its columns and terms are those of the parts in turn, each after the name of its part."""

    names: tuple[str, ...]
    adapters: tuple[Adapter, ...]
    bases: tuple[Basis, ...]  # empty until the fitted rows are known

    @classmethod
    def of(
        cls, names: Sequence[str], adapters: Sequence[Adapter], bases: Sequence[Basis] = ()
    ) -> "JointAdapter":
        designs = [adapter.design for adapter in adapters]
        ranks = [basis.rank for basis in bases] or [len(one.columns) for one in designs]
        parts = list(zip(names, designs, _firsts(adapters), strict=False))
        columns = [f"{name}.{column}" for name, design, _ in parts for column in design.columns]
        terms = {
            f"{name}.{term}": [first + j for j in own]
            for name, design, first in parts
            for term, own in design.terms.items()
        }
        design = Design(
            ", ".join(names), columns, terms, ConstantEncoder(), None, None, _equations(adapters)
        )
        return cls(
            f"Joint({'; '.join(adapter.title for adapter in adapters)})",
            Product(tuple(adapter.family for adapter in adapters), tuple(ranks)),
            design,
            frozenset().union(*(adapter.needs for adapter in adapters)),
            tuple(note for adapter in adapters for note in adapter.notes),
            names=tuple(names),
            adapters=tuple(adapters),
            bases=tuple(bases),
        )

    def parameter_map(self, basis: Basis) -> ParameterMap:
        maps = [one.parameter_map(own) for one, own in zip(self.adapters, self.bases, strict=True)]
        return ProductMap.of(self.names, maps, [len(one.design.columns) for one in self.adapters])

    def own_columns(self, number: int, columns: Collection[int]) -> list[int]:
        """Return those of `columns` that belong to one part, by that part's numbers."""
        first, stop = _firsts(self.adapters)[number : number + 2]
        return [j - first for j in columns if first <= j < stop]

    @property
    def enters_late(self) -> bool:
        return any(adapter.enters_late for adapter in self.adapters)

    @property
    def common_columns(self) -> dict[str, list[int]]:
        return {
            f"{name}.{term}": [first + j for j in own]
            for name, one, first in zip(
                self.names, self.adapters, _firsts(self.adapters), strict=False
            )
            for term, own in one.common_columns.items()
        }

    @property
    def shareable(self) -> dict[str, str]:
        return {
            f"{name}.{key}": f"{name}.{group}"
            for name, adapter in zip(self.names, self.adapters, strict=True)
            for key, group in adapter.shareable.items()
        }

    @property
    def short_names(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, adapter in zip(self.names, self.adapters, strict=True):
            for key in (*adapter.common_columns, *adapter.shareable):
                found.setdefault(key, []).append(f"{name}.{key}")
        return found

    @property
    def response_names(self) -> list[Hashable]:
        return [name for adapter in self.adapters for name in response_variables(adapter)]

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> None:
        raise self.family.lacks("a model of each class")


def _firsts(adapters: Sequence[Adapter]) -> list[int]:
    return list(accumulate((len(one.design.columns) for one in adapters), initial=0))


def _equations(adapters: Sequence[Adapter]) -> Floats | None:
    """Return the equations of the parts' `fit_constrained`, in the columns of all parts."""
    firsts, found = _firsts(adapters), []
    for adapter, first, stop in zip(adapters, firsts, firsts[1:], strict=False):
        if (own := adapter.design.constraints) is not None:
            rows = np.zeros((len(own), firsts[-1] + 1))
            rows[:, [*range(first, stop), -1]] = own
            found.append(rows)
    return np.vstack(found) if found else None


def response_variables(adapter: Adapter) -> list[Hashable]:
    """Return the columns of a table that a model's response is made from."""
    encoder = adapter.design.response_encoder
    return adapter.response_names if encoder is None else encoder.variables


def joint_source(unnamed: Sequence[Source], named: Mapping[str, Source]) -> Source:
    """Return the source of a `Joint`. Its rows are matched later, when `cluster_by` is known."""
    parts = [*unnamed, *named.values()]
    if not parts:
        raise InputError("Joint needs at least one model, as in Joint(model_a, model_b).")
    names = [*_default_names(unnamed, named), *named]
    for name, part in zip(names, parts, strict=True):
        _check_part(name, part)
    for (name, part), (other_name, other) in permutations(zip(names, parts, strict=True), 2):
        _check_pair(name, part, other_name, other)
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Several parts would be called {twice[0]!r}. Name them, as in Joint(before=model_a, "
            "after=model_b)."
        )
    return Source(
        JointAdapter.of(names, [part.adapter for part in parts]),
        most_robust(parts).observations,
        *inherited_errors(parts),
        tuple(caution for part in parts for caution in part.cautions),
        factors=tuple(parts),
    )


def _default_names(parts: Sequence[Source], taken: Collection[str]) -> list[str]:
    """A part is called after its response. Several variables have a word, and then a number."""
    names: list[str] = []
    for adapter in (part.adapter for part in parts):
        name = adapter.design.response_name
        if len(adapter.response_names) > 1:
            name, number = adapter.responses_noun, 1
            while name in names or name in taken:
                name = f"{adapter.responses_noun}{(number := number + 1)}"
        names.append(name)
    return names


def _check_part(name: str, part: Source) -> None:
    if part.parts or part.factors:
        raise UnsupportedModelError(
            f"The part {name!r} is itself a Joint or a list of models. Give Joint single models; "
            "constraints= can make a part simpler in some classes."
        )
    if isinstance(part.observations.rows, SortedRows):
        raise InputError(
            f"The part {name!r} cannot be matched by unit, since CensoredData forgets the order "
            "of the rows. Give Distribution a table with each row's lower and upper bound."
        )
    if "freq_weights" in part.adapter.needs or part.observations.copies is not None:
        raise UnsupportedModelError(
            f"The part {name!r} has freq_weights of its own, but a weight repeats a unit with all "
            "its parts. Build the part without them, and pass freq_weights= to em()."
        )


def _check_pair(name: str, part: Source, other_name: str, other: Source) -> None:
    responses = response_variables(part.adapter)
    twice = [one for one in response_variables(other.adapter) if one in responses]
    twice = [one for one in twice if _is_one_variable(one, part, other)]
    if twice or _have_one_response(part, other):
        raise InputError(
            f"The parts {name!r} and {other_name!r} both model {listing(twice or responses)}, "
            "which the likelihood would then count twice. Keep each response in one part; to "
            "give the classes different models of it, pass em() a list."
        )
    used = [one for one in other.adapter.design.encoder.variables if one in responses]
    if used := [one for one in used if _is_one_variable(one, part, other)]:
        raise UnsupportedModelError(
            f"{listing(used)} is the response of the part {name!r} and a predictor in "
            f"{other_name!r}, but the parts of a Joint are independent within a class. Leave it "
            "out of one, or put dependent responses into one MultivariateNormal or LatentClass."
        )


def _is_one_variable(name: Hashable, *parts: Source) -> bool:
    """Two tables may use one name for different things, or hold different rows of a variable."""
    first, second = (part.observations.rows.own_table for part in parts)
    if first is None or second is None or name not in first or name not in second:
        return False
    ours, theirs = (table[name].dropna().astype(object) for table in (first, second))
    if not ours.index.equals(theirs.index):
        ours, theirs = (one[~one.index.duplicated(keep=False)] for one in (ours, theirs))
        shared = ours.index[ours.index.isin(theirs.index)]
        ours, theirs = ours.loc[shared], theirs.loc[shared] if len(shared) else theirs[:0]
    return len(ours) > 0 and pd.Index(ours).equals(pd.Index(theirs))


def _have_one_response(part: Source, other: Source) -> bool:
    """Models built from arrays have no names to go by."""
    ours, theirs = part.observations, other.observations
    if ours.rows.frame is not None and theirs.rows.frame is not None:
        return False
    return np.array_equal(
        np.squeeze(np.asarray(ours.response)), np.squeeze(np.asarray(theirs.response))
    )
