"""What an adapter makes of a model: its rows, and a description that outlives them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.arrays import Array, Floats, Mask
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis, find_basis
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.base import Family
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.tables.encoders import Encoder, FormulaicEncoder
from mixreg.tables.frames import as_floats
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


@dataclass(frozen=True, eq=False)
class Observations:
    """A model's rows, in the user's order and columns. New rows may hold NaN."""

    rows: Rows
    exog: Floats
    response: Floats | None  # (rows,), or (rows, variables)
    offset: Floats | None = None  # with the log of any exposure
    size: Floats | None = None
    copies: Floats | None = None  # the model's own frequency weights
    strata: Array | None = None  # rows with one label are one observation
    extra: Floats | None = None  # further columns that the family reads as they are

    def take(self, kept: Mask) -> "Observations":
        if kept.all():
            return self
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, rows=self.rows.take(kept), **arrays)

    def complete(self) -> Mask:
        """Return which rows have no missing value."""
        complete = np.ones(len(self.rows), dtype=bool)
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                complete &= ~pd.isna(values).any(axis=tuple(range(1, values.ndim)))
        return complete


@dataclass(frozen=True)
class ConstantEncoder(Encoder):
    """The design of a model without predictors."""

    @property
    def variables(self) -> list[Hashable]:
        return []

    def build(self, table: pd.DataFrame) -> Floats:
        return np.ones((len(table), 1))


@dataclass(frozen=True, eq=False)
class Design:
    """A model's columns, and how to build them and the response from a table."""

    response_name: str
    columns: list[str]
    terms: dict[str, list[int]]  # the columns of each formula term
    encoder: Encoder
    response_encoder: Encoder | None
    formula: str | None = None
    #: The equations of `fit_constrained`: a factor for each column, and then the value.
    constraints: Floats | None = None


@dataclass(frozen=True, eq=False)
class Adapter(ABC):
    """One kind of model, without its rows."""

    title: str
    family: Family
    design: Design
    #: The nameless arrays that the model was given, and that new rows must bring too.
    needs: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    #: What a mean has one value for: categories, variables or levels. Empty for a single number.
    outcomes: tuple[Any, ...] = field(default=(), kw_only=True)
    #: Whether the likelihood is conditional on each stratum's total, as the conditional logit's.
    conditional = False
    stratum_noun = "group"
    #: What several responses are called together, as a part of a `Joint`.
    responses_noun = "variables"
    #: Whether `common` can name the design's columns and terms.
    shares_columns = True
    #: Whether a NaN in the response is integrated out, rather than making its row unusable.
    takes_gaps = False

    def learn(self, observations: Observations) -> "Source":
        """Return the model with whatever it takes from the rows that are finally fitted."""
        return Source(self, observations)

    def basis(self, design_rows: Floats, last: Collection[int]) -> Basis:
        """Return the coordinates in which the design is swept, with the columns `last` last."""
        return find_basis(design_rows, last)

    def in_basis(
        self, observations: Observations, block: Block, basis: Basis, last: Collection[int]
    ) -> "Adapter":
        """Return the adapter for the raw block of the fitted rows, if its family depends on it."""
        return self

    @property
    def fitted_with_gaps(self) -> bool:
        """Whether the fitted responses had any NaN, so that `update` keeps such rows too."""
        return False

    @property
    def enters_late(self) -> bool:
        """Whether the model, or any part of it, was given times of entry."""
        return False

    def entry_times(self, observations: Observations) -> Floats | None:
        """Return when each row entered, if any did so late."""
        return None

    @property
    def extras(self) -> tuple[Parameter, ...]:
        """The parameters that follow the coefficients in theta."""
        if not self.family.has_scale:
            return ()
        term = "scale_" if "scale" in self.design.columns else "scale"
        return (Parameter(term, positive=True, group="scale"),)

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return ParameterMap.linear(basis, self.design.columns, extras=self.extras)

    @property
    def common_columns(self) -> dict[str, list[int]]:
        """The columns and terms that `common` takes, and the columns of each."""
        if not self.shares_columns:
            return {}
        return self.design.terms | {name: [j] for j, name in enumerate(self.design.columns)}

    @property
    def shareable(self) -> dict[str, str]:
        """The names that `common` takes besides columns and terms, and the group of each."""
        groups = [one.group for one in self.extras if one.group]
        return {f"{name}_" if name in self.design.columns else name: name for name in groups}

    @property
    def short_names(self) -> dict[str, list[str]]:
        """Further names that `common` takes, and those of the above that each stands for."""
        return {}

    @property
    def response_names(self) -> list[Hashable]:
        """The names that the response's variables would have as columns of a table."""
        return [self.design.response_name]

    @property
    def outcome_index(self) -> pd.Index:
        return pd.Index(self.outcomes, name="category")

    def check_repeatable(self) -> None:
        """Refuse to be the model of several classes in a list."""
        if self.family.always_common(len(self.design.columns)):
            raise UnsupportedModelError(
                f"{self.title} holds parameters equal across classes, but in a list each class "
                "has its own. Pass one model with latent=, or use structures without an E."
            )
        if not self.family.n_params(len(self.design.columns)):
            raise InputError(
                f"latent repeats the last model of the list, but the {self.title} has no "
                "parameters in which copies could differ. Put another model last."
            )

    def check_common(self, name: str, other: "Adapter") -> None:
        """Refuse to share `name` with another model of a list, if it means something else there."""
        return

    def check_beside(self, points: Sequence[float], observations: Observations) -> None:
        """Refuse to be in a list with point masses at these values. By default, any will do."""
        return

    def read_response(
        self, table: pd.DataFrame, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """Return the response and size of new rows, given their `var_weights`."""
        return self.response_columns(table)[:, 0], weights

    def side_table(self, observations: Observations) -> dict[Hashable, pd.Series]:
        """Return the raw columns of fitted rows that the mean reads besides the design's."""
        return {}

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        """Undo `read_response`. A row of NaN stays missing."""
        return pd.DataFrame({self.design.response_name: response})

    def response_columns(self, table: pd.DataFrame) -> Floats:
        encoder = self.design.response_encoder
        if encoder is None:
            raise InputError(
                f"The response {self.design.response_name!r} cannot be computed for new rows. "
                "Make it a column of the data, and fit the model with that column."
            )
        return encoder.build(encoder.select(table))

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        """Read new rows. `given` holds their offset, exposure, var_weights and groups."""
        assert rows.frame is not None
        given = {name: value for name, value in given.items() if name in self.needs}
        optional = set() if with_response else {"var_weights"}
        for name in sorted(self.needs - optional - {"freq_weights"}):
            if given.get(name) is None:
                raise InputError(
                    f"The model was fitted with {name}, which statsmodels keeps without a name. "
                    f"Pass {name}= for the new rows, as a column name or an array."
                )

        def numbers(name: str) -> Floats | None:
            value = given.get(name)
            if value is None:
                return None
            if np.ndim(value) == 0 and not isinstance(value, str):
                return np.full(len(rows), as_floats(value, name))
            return as_floats(rows.values(value, name), name)

        offset, exposure, weights = numbers("offset"), numbers("exposure"), numbers("var_weights")
        if exposure is not None:
            if (exposure <= 0).any():
                raise InputError("exposure must be above zero. Leave out the rows that have none.")
            offset = np.log(exposure) + (0.0 if offset is None else offset)
        exog = self.design.encoder.build(rows.frame)
        response, size = None, weights
        if with_response:
            response, size = self.read_response(rows.frame, weights)
        groups = given.get("groups")
        strata = None if groups is None else rows.values(groups, "groups").to_numpy()
        return Observations(rows, exog, response, offset, size, numbers("freq_weights"), strata)

    @abstractmethod
    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        """Return the one-class result for one class, in which each row counts `weights` times."""

    def frames(self, observations: Observations) -> tuple[pd.Series, pd.DataFrame]:
        """Return the response and the design with their names, for `refit`."""
        index = observations.rows.labels
        return (
            pd.Series(observations.response, index, name=self.design.response_name),
            pd.DataFrame(observations.exog, index, self.design.columns),
        )


@dataclass(frozen=True, eq=False)
class CategoricalAdapter(Adapter):
    """A model whose responses are numbers of levels."""

    #: The type of each response, for draws; None or empty where it is not known.
    response_types: tuple[Any, ...] = field(default=(), kw_only=True)

    def levels_column(self, codes: Floats, levels: Sequence[Any], position: int = 0) -> pd.Series:
        """Return the levels that `codes` number, in the type that the user's response had."""
        column = pd.Series(codes).map(dict(enumerate(levels)))
        dtype = self.response_types[position] if self.response_types else None
        holds_gaps = not isinstance(dtype, np.dtype) or dtype.kind == "f"
        return (
            column.astype(dtype)
            if dtype is not None and (holds_gaps or not column.hasnans)
            else column
        )


@dataclass(frozen=True, eq=False)
class Source:
    """Everything that was read from the user's model, which is then let go."""

    adapter: Adapter
    observations: Observations
    cov_type: str = "hessian"
    cov_groups: Array | None = None
    #: Why something about the one-class fit could not be carried over.
    cautions: tuple[str, ...] = ()
    #: Each class's own model, if the user gave a list. `adapter` is the first but a point mass.
    parts: tuple["Source", ...] = ()
    #: For rows from `update`: the earlier fit's concomitant formula, and what that had learnt.
    concomitants: dict[str, FormulaicEncoder] = field(default_factory=dict)
    #: How many of `parts` are further copies of the list's last model.
    repeats: int = 0
    #: The parts of a `Joint`, whose rows are not yet matched. `observations` is one part's.
    factors: tuple["Source", ...] = ()

    @property
    def models(self) -> tuple["Source", ...]:
        return self.parts or (self,)

    @property
    def leader(self) -> int:
        """The one of `factors` whose rows `observations` and any `cov_groups` are."""
        return self.factors.index(most_robust(self.factors))

    @property
    def needs(self) -> frozenset[str]:
        return frozenset().union(*(model.adapter.needs for model in self.models))

    @property
    def required(self) -> Observations:
        """The observations with zeros for any gaps that the model can take."""
        response = self.observations.response
        if response is None or not self.adapter.takes_gaps:
            return self.observations
        return replace(self.observations, response=np.where(np.isnan(response), 0.0, response))

    def repeating(self, latent: int) -> "Source":
        """Return a list of `latent` models, in which the last of the user's is repeated."""
        given = self.parts[: len(self.parts) - self.repeats]
        if not given:
            return self
        if latent < len(given):
            raise InputError(
                f"The list has {len(given)} models, one for each class, but latent is {latent}. "
                "Leave latent out."
            )
        if latent > len(given):
            given[-1].adapter.check_repeatable()
        repeats = latent - len(given)
        return replace(self, parts=given + given[-1:] * repeats, repeats=repeats)

    def learnt(self) -> "Source":
        own = self.adapter.learn(self.observations)
        parts = tuple(part.learnt() for part in self.parts)
        return replace(self, adapter=own.adapter, observations=own.observations, parts=parts)

    def take(self, kept: Mask) -> "Source":
        parts = tuple(part.take(kept) for part in self.parts)
        return replace(self, observations=self.observations.take(kept), parts=parts)


def most_robust(sources: Iterable[Source]) -> Source:
    """Return the model whose errors the mixture inherits: the first clustered, or else robust."""
    return max(sources, key=lambda one: (one.cov_groups is not None, one.cov_type != "hessian"))


def inherited_errors(sources: Sequence[Source]) -> tuple[str, Array | None]:
    """Return the kind of errors and their groups. A kind that mixreg lacks draws a warning."""
    for one in sources:
        if one.cov_type not in ("hessian", "robust"):
            return one.cov_type, None
    lead = most_robust(sources)
    if all(one.cov_groups is None or _same_clusters(lead, one) for one in sources):
        return lead.cov_type, lead.cov_groups
    return "differently clustered", None


def _same_clusters(one: Source, two: Source) -> bool:
    """The parts of a `Joint` may have other rows, and then only their ids can be compared."""
    ours, theirs = (pd.Series(source.cov_groups) for source in (one, two))
    if one.observations.rows.labels.equals(two.observations.rows.labels):
        return np.array_equal(ours.factorize()[0], theirs.factorize()[0])
    return bool(ours.isin(theirs).mean() > 0.5 and theirs.isin(ours).mean() > 0.5)


def parts_within(whole: Any) -> Iterator[Any]:
    """Return a model and all that it is made of, to any depth."""
    yield whole
    if isinstance(whole, tuple):
        for item in whole:
            yield from parts_within(item)
    elif is_dataclass(whole) and type(whole).__module__.startswith("mixreg."):
        for one in fields(whole):
            yield from parts_within(getattr(whole, one.name))


class Readable(ABC):
    """A model of this package's own, which needs no adapter to be found for it."""

    @abstractmethod
    def _read(self, scope: Scope) -> Source: ...


class OwnAdapter(Adapter):
    """statsmodels has no such model, so `refit` returns the weighted rows for mixreg to fit."""

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Source:
        adapter = replace(self, needs=frozenset({"freq_weights"}))
        # A weight of zero would drop the row, and with it any level that only it has.
        return Source(adapter, replace(observations, copies=weights.clip(1e-300)))
