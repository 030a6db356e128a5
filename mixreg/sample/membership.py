"""The columns of the class model, and how they were learnt from the fitted rows."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis, find_basis
from mixreg.errors import InputError
from mixreg.membership.markov import MarkovChain
from mixreg.membership.nested import Nested
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.membership.two_level import GroupClasses
from mixreg.tables import concomitants
from mixreg.tables.encoders import FormulaicEncoder
from mixreg.tables.roles import CONCOMITANT, Role


@dataclass(frozen=True, eq=False)
class Membership:
    """The columns of the membership model."""

    columns: list[str]
    basis: Basis
    encoder: FormulaicEncoder | None = None
    formula: str | None = None
    table: pd.DataFrame | None = None  # its variables, with one row for each unit
    #: Under `membership=`, the two logits whose columns these are. They hold the encoders.
    nests: "NestLogits | None" = None

    @classmethod
    def constant(cls) -> "Membership":
        return cls(["Intercept"], Basis.scaling(np.ones(1)))

    @classmethod
    def learn(
        cls,
        formula: str,
        table: pd.DataFrame,
        context: dict[str, Any],
        encoder: FormulaicEncoder | None,
        common: Collection[str] | None = (),
        role: Role = CONCOMITANT,
    ) -> tuple["Membership", Floats | None]:
        """Also return the design, unless it is a constant.

        `encoder` is that of an earlier fit, if its levels and centres are to be kept. The terms
        `common` go to the end of the basis, and None stands for all but the intercept.
        """
        if encoder is None:
            matrix, names, encoder = concomitants.encode(formula, table, context, role)
        else:
            with concomitants.or_learn_again(role):
                matrix = concomitants.encode_again(encoder, table, role)
            names = concomitants.column_names(encoder)
        last = columns_of_terms(encoder, common)
        if names == ["Intercept"]:
            return cls.constant(), None
        basis = find_basis(matrix, last)
        if basis.rank == 0:
            raise InputError(f"{role.quoted(formula)} is zero for every unit. Change it.")
        return cls(names, basis, encoder, formula, table), matrix

    @classmethod
    def of_logits(cls, logits: "NestLogits") -> "Membership":
        first, second = logits.of_nests, logits.of_units
        one, two, shift = first.basis, second.basis, len(first.columns)
        aliases = {j: np.pad(recipe, (0, two.rank)) for j, recipe in one.aliases.items()}
        aliases |= {shift + j: np.pad(recipe, (one.rank, 0)) for j, recipe in two.aliases.items()}
        basis = Basis(
            np.append(one.columns, shift + two.columns),
            block_diag(one.to_internal, two.to_internal),
            block_diag(one.to_user, two.to_user),
            aliases,
            np.append(one.magnitudes, two.magnitudes),
        )
        return cls([*first.columns, *second.columns], basis, nests=logits)

    @property
    def logits(self) -> list["Membership"]:
        """Whatever has a formula of its own."""
        return [self] if self.nests is None else [self.nests.of_nests, self.nests.of_units]

    def without_rows(self) -> "Membership":
        if self.nests is None:
            return replace(self, table=None)
        of_nests, of_units = (one.without_rows() for one in self.logits)
        return replace(self, nests=replace(self.nests, of_nests=of_nests, of_units=of_units))


@dataclass(frozen=True, eq=False)
class NestLogits:
    """The logit of each series' first class or each group's class, and that of each unit's."""

    #: Where the user gave the times or the groups as values, it holds `Absent` in their place.
    given: Markov | TwoLevel
    of_nests: Membership
    of_units: Membership
    n_common: int  # of the coordinates of `of_units`, the last
    has_series: bool = True  # whether ids tell a Markov model's series apart

    @property
    def is_markov(self) -> bool:
        return isinstance(self.given, Markov)

    @property
    def variables(self) -> list[Any]:
        encoders = self.of_nests.encoder, self.of_units.encoder
        return [name for one in encoders if one is not None for name in one.variables]

    def class_model(self, latent: int, block: Block) -> Nested:
        columns = self.of_nests.basis.rank, self.of_units.basis.rank - self.n_common, self.n_common
        shape = latent, *columns, float(block.total_weight), float(block.nest_weights.sum())
        if isinstance(self.given, Markov):
            return MarkovChain(*shape, single=block.n_nests == 1)
        # With one class of units, nothing could tell the classes of groups apart.
        return GroupClasses(*shape, group_latent=self.given.latent if latent > 1 else 1)


def columns_of_terms(encoder: FormulaicEncoder, names: Collection[str] | None) -> list[int]:
    """Return the columns that some terms or columns are. None names all but the intercept."""
    columns = concomitants.column_names(encoder)
    if names is None:
        return [j for j, name in enumerate(columns) if name != "Intercept"]
    known = {name: [j] for j, name in enumerate(columns)}
    known |= {str(term): own for term, own in encoder.spec.term_indices.items() if str(term) != "1"}
    packed = {name.replace(" ", ""): own for name, own in known.items()}
    for name in names:
        if name.replace(" ", "") not in packed:
            raise InputError(
                f"Markov's common names {name!r}, which is no term of transition."
                f"{suggestion(name, list(known))} Choose from {listing(known)}."
            )
    return sorted({j for name in names for j in packed[name.replace(" ", "")]})
