"""The names of parameters, and the order in which the user sees them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg.arrays import Floats, Indices
from mixreg.membership.base import Label
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.equations import equations_of


class Name(NamedTuple):
    owner: str  # "c1", "common" or "member2"
    category: Any
    term: str

    def __str__(self) -> str:
        return ".".join(str(word) for word in self if word is not None)

    @property
    def label(self) -> str:
        """The name within its owner's table."""
        return self.term if self.category is None else f"{self.category}: {self.term}"


@dataclass(frozen=True, eq=False)
class Naming:
    coordinates: Coordinates
    member_columns: Sequence[str]

    @cached_property
    def classes(self) -> pd.Index:
        return pd.RangeIndex(1, self.coordinates.mixture.latent + 1, name="class")

    @cached_property
    def _shared_in_list(self) -> dict[int, int]:
        equations = equations_of(self.coordinates.mixture)
        return {} if equations is None else equations.common

    @cached_property
    def member_labels(self) -> dict[int, Label]:
        """What the class model calls each of its free parameters."""
        coordinates, mixture = self.coordinates, self.coordinates.mixture
        terms = [self.member_columns[j] for j in coordinates.member_basis.columns]
        return {
            j: mixture.class_model.label(int(k), int(place) - mixture.n_theta, terms)
            for j, (k, place) in enumerate(zip(*coordinates.entries, strict=True))
            if place >= mixture.n_theta
        }

    @cached_property
    def parts(self) -> list[Name]:
        """The name of each free parameter."""
        coordinates, mixture, parts = self.coordinates, self.coordinates.mixture, []
        entries = zip(coordinates.parameters, *coordinates.entries, strict=True)
        for j, (parameter, k, place) in enumerate(entries):
            if parameter is None:
                parts.append(
                    Name(self.member_labels[j].owner, None, str(self.member_labels[j].term))
                )
            else:
                owner = (
                    "common"
                    if place in mixture.common or j in self._shared_in_list
                    else f"c{k + 1}"
                )
                parts.append(Name(owner, parameter.category, parameter.term))
        return parts

    @cached_property
    def names(self) -> list[str]:
        return [str(part) for part in self.parts]

    @cached_property
    def order(self) -> Indices:
        """The parameters that the user sees, each owner's in the order of the user's columns."""
        of_members = {label.owner for label in self.member_labels.values()}
        owners = sorted(
            dict.fromkeys(part.owner for part in self.parts),
            key=lambda owner: (owner in of_members, owner == "common"),
        )
        keys = [
            (owners.index(part.owner), 0 if parameter is None else parameter.place)
            for part, parameter in zip(self.parts, self.coordinates.parameters, strict=True)
        ]
        shown = [j for j in range(len(keys)) if self._shared_in_list.get(j, j) == j]
        return np.array(sorted(shown, key=keys.__getitem__), dtype=np.intp)

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index([self.names[j] for j in self.order])

    @cached_property
    def share_names(self) -> list[str]:
        return [f"share{k}" for k in self.classes]

    @cached_property
    def derived_names(self) -> list[str]:
        """The shares, and any other mean probabilities of the class model."""
        return [*self.share_names, *map(str, self.coordinates.mixture.class_model.summaries())]

    def series(self, values: Floats) -> pd.Series:
        """Return values of the free parameters under their names, in the user's order."""
        return pd.Series(values[self.order], self.index)


def renumbered_name(name: str, numbers: dict[int, int]) -> str:
    """Return a parameter's name once the classes have new numbers, if a class owns it."""
    return re.sub(r"^c(\d+)\.", lambda match: f"c{numbers[int(match[1])]}.", name)
