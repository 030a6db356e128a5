"""The fitted rows with other values in some raw columns, and all else as it was."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.arguments import listing
from mixreg.arrays import Floats, Mask
from mixreg.data.absent import require
from mixreg.data.blocks import Block
from mixreg.data.conditioning import refuse_unreachable
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.fixed_effects.base import with_intercepts_of
from mixreg.sample.newdata import new_rows, reuse
from mixreg.sample.newdata.intercepts import refuse_absorbed
from mixreg.sample.sample import Sample
from mixreg.tables.encoders import ColumnEncoder, FormulaEncoder
from mixreg.tables.frames import as_floats, plain
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class Designs:
    """What the raw columns turn into, with the user's rows down."""

    source: Source
    members: Floats | None

    @property
    def matrix(self) -> Floats:
        """All columns side by side."""
        observations = [model.observations for model in self.source.models]
        parts = [self.members, *(part for one in observations for part in (one.exog, one.extra))]
        return np.column_stack([part for part in parts if part is not None])

    def moved(self, above: "Designs", below: "Designs", steps: Floats) -> "Designs":
        """Return these predictors plus each row's step times the difference of two others."""
        models = []
        for own, up, down in zip(*(one.source.models for one in (self, above, below)), strict=True):
            change = up.observations.exog - down.observations.exog
            models.append(_with(own, own.observations.exog + steps[:, None] * change))
        return Designs(_joined(self.source, models), self.members)

    def only_in(self, rows: Mask, others: "Designs") -> "Designs":
        """Return these predictors in some rows, and those of `others` in the rest."""
        models = [
            _with(old, np.where(rows[:, None], new.observations.exog, old.observations.exog))
            for new, old in zip(self.source.models, others.source.models, strict=True)
        ]
        return Designs(_joined(others.source, models), others.members)


@dataclass(frozen=True, eq=False)
class RawColumns:
    """The columns that the formulas read. Offsets, exposures and weights are not among them."""

    sample: Sample

    @cached_property
    def predictors(self) -> list[Hashable]:
        """The raw columns of the classes' own models."""
        names = (
            name
            for one in self.sample.source.models
            for name in (*one.adapter.design.encoder.variables, *_side_table(one))
        )
        return list(dict.fromkeys(names))

    @cached_property
    def concomitants(self) -> list[Hashable]:
        encoder = self.sample.membership.encoder
        return [] if encoder is None else encoder.variables

    @cached_property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.predictors, *self.concomitants]))

    @cached_property
    def varying(self) -> list[Hashable]:
        """The raw columns other than constants."""
        return [name for name in self.names if self.table[name].nunique() > 1]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The fitted rows in the user's order, with every column that may be read."""
        sample = self.sample
        require(sample.block)
        columns: dict[Hashable, pd.Series] = {}
        for model in sample.source.models:
            columns |= _side_table(model) | _own_columns(model)
        for name in self.concomitants:
            assert sample.membership.table is not None
            column = sample.membership.table[name].iloc[sample.grouping.unit_of_row]
            if name in self.predictors and not _same(column, columns[name]):
                raise InputError(
                    f"The model and the concomitants each have a column {name!r}, with different "
                    "values, so a change in it is ambiguous. Rename one, and fit again."
                )
            if name not in self.predictors:
                columns[name] = column.reset_index(drop=True)
        return pd.DataFrame(columns, index=pd.RangeIndex(sample.block.n_rows))

    @cached_property
    def ranges(self) -> Floats:
        """The range of each column of the fitted designs."""
        return np.ptp(self.designs({}).matrix, axis=0)

    def levels(self, name: Hashable) -> list[Any] | None:
        """Return the levels of a factor, or None for a number."""
        sample, column = self.sample, plain(self.table[name])
        encoders = [model.adapter.design.encoder for model in sample.source.models]
        for encoder in [*encoders, sample.membership.encoder]:
            if name in (known := getattr(encoder, "levels", {})):
                present = set(column.unique())
                return [level for level in known[name] if level in present]
        return None if column.dtype.kind in "iuf" else list(pd.factorize(column, sort=True)[1])

    def numbers(self, name: Hashable) -> Floats:
        return as_floats(self.table[name], f"The column {name!r}")

    def refuse_nested(self, names: Iterable[Hashable]) -> None:
        logits = self.sample.membership.nests
        if logits is not None and (both := [one for one in names if one in logits.variables]):
            raise UnsupportedModelError(
                f"margins cannot change {listing(both)}, which under membership= also moves the "
                "classes of other rows. Name other variables, or compare the averages of "
                "get_prediction for two sets of new rows."
            )

    def designs(self, changes: Mapping[Hashable, Any]) -> Designs:
        """Evaluate the formulas with one value, or one for each row, in some columns."""
        sample, table = self.sample, self.table.copy(deep=False)
        for name, values in changes.items():
            table[name] = values
        rows, changed = Rows.of_frame(table), [name for name in changes if name in self.predictors]
        models = [
            _rebuilt(model, rows, changed) if changed else model for model in sample.source.models
        ]
        designs = Designs(_joined(sample.source, models), new_rows.membership_rows(sample, rows))
        if changes and not np.isfinite(designs.matrix).all():
            raise InputError(
                f"A term of the formula is infinite or undefined at these values of "
                f"{listing(changes)}. Choose values within the range of the data."
            )
        return designs

    def block(self, designs: Designs) -> Block:
        """Return a block for means and priors, whose responses have not been prepared."""
        sample = self.sample
        blocks = sample.encoding.raw_blocks(designs.source, sample.grouping)
        block = sample.encoding.join(blocks, has_response=False)
        if sample.adapter.family.absorbs_intercepts:
            refuse_absorbed(sample, designs.source, slice(None))
            block = self.with_fitted_intercepts(block)
        if sample.membership.nests is not None:
            return replace(block, concomitants=sample.block.concomitants, opens=sample.block.opens)
        if designs.members is None:
            return block
        units = designs.members[sample.grouping.first_rows]
        return replace(block, concomitants=sample.membership.basis.transform(units))

    def with_fitted_intercepts(self, block: Block) -> Block:
        """Keep any intercepts of the groups from following a change in the predictors."""
        absorbs = self.sample.adapter.family.absorbs_intercepts
        return with_intercepts_of(block, self.sample.block) if absorbs else block

    def level_blocks(
        self, name: Hashable, levels: list[Any], setting: Mapping[Hashable, Any]
    ) -> Iterator[Block]:
        """Yield the block with all rows at each level of a factor in turn."""
        sample = self.sample
        first, models = self.block(self.designs({**setting, name: levels[0]})), sample.source.models
        yield first
        if (
            name in self.concomitants
            or sample.adapter.conditional
            or sample.adapter.family.absorbs_intercepts
            or not all(_stands_alone(model, name) for model in models)
        ):
            yield from (self.block(self.designs({**setting, name: one})) for one in levels[1:])
            return
        # Another level then moves all rows alike, so the formula is needed for one row only.
        table, shifts = self.table.iloc[[0] * len(levels)].reset_index(drop=True), []
        for column, value in {**setting, name: levels}.items():
            table[column] = value
        for model, component in zip(models, sample.encoding.components, strict=True):
            exog = model.adapter.design.encoder.build(table)
            refuse_unreachable(component.basis, exog, model.adapter.design.columns)
            design = component.basis.transform(exog)
            shifts.append(design - design[:, :1])
        for j in range(1, len(levels)):
            pairs = zip(first.parts or (first,), shifts, strict=True)
            parts = [replace(part, design=part.design + shift[:, [j]]) for part, shift in pairs]
            joined = sample.encoding.join(parts, has_response=False)
            yield replace(joined, concomitants=first.concomitants, opens=first.opens)


def _stands_alone(model: Source, name: Hashable) -> bool:
    """Say whether a formula reads the column in no term together with another."""
    design = model.adapter.design
    if model.observations.extra is not None or not isinstance(design.encoder, FormulaEncoder):
        return False
    names = set(design.encoder.variables)
    if design.encoder.changed or not all(str(one).isidentifier() for one in names):
        return False
    if sum(map(len, design.terms.values())) != model.observations.exog.shape[1]:
        return False
    reads = (names & set(re.findall(r"\w+", term)) for term in design.terms)
    return all(read == {name} for read in reads if name in read)


def _bare_column(model: Source, name: Hashable) -> int | None:
    """Return the column of the design that is this variable, if it enters in no other way."""
    design = model.adapter.design
    if name not in design.columns or not _stands_alone(model, name):
        return None
    terms = [term for term in design.terms if name in re.findall(r"\w+", term)]
    return design.columns.index(str(name)) if terms == [name] else None


def _same(one: pd.Series, other: pd.Series) -> bool:
    """Numbers that were recovered from a design carry its rounding."""
    if one.dtype.kind in "biuf" and other.dtype.kind == "f":
        values = as_floats(one, "A concomitant")
        return np.allclose(values, as_floats(other, "A column"), 1e-12, 1e-9 * values.std())
    return np.array_equal(one, other)


def _side_table(model: Source) -> dict[Hashable, pd.Series]:
    return model.adapter.side_table(model.observations)


def _own_columns(model: Source) -> dict[Hashable, pd.Series]:
    encoder, observations = model.adapter.design.encoder, model.observations
    if isinstance(encoder, ColumnEncoder) and len(encoder.names) == observations.exog.shape[1]:
        return dict(zip(encoder.names, map(pd.Series, observations.exog.T), strict=True))
    if not encoder.variables:
        return {}
    rows = observations.rows
    if outside := [name for name in encoder.variables if name not in rows.column_names()]:
        raise InputError(
            f"The formula takes {listing(outside)} from outside the model's data, so its terms "
            "cannot be built again. Make it a column of the data, and fit the model again."
        )
    columns = dict(rows.columns(encoder.variables, "the formula").items())
    assert rows.own_table is not None
    # Further formulas of the model, such as one for random slopes, may read any other column.
    return dict(rows.own_table.reset_index(drop=True).items()) | columns


def _rebuilt(model: Source, rows: Rows, changed: list[Hashable]) -> Source:
    """Read the predictors again, and keep the fitted response, offset and weights."""
    assert rows.frame is not None
    old, encoder = model.observations, model.adapter.design.encoder
    reuse.refuse_data_dependent(encoder, old.rows.frame)
    if None not in (columns := [_bare_column(model, name) for name in changed]):
        exog = old.exog.copy()  # evaluating a wide formula is slow
        exog[:, np.array(columns)] = rows.frame[changed].to_numpy(dtype=float)
        return _with(model, exog)
    if old.extra is None:
        return _with(model, encoder.build(rows.frame))
    new = model.adapter.read(rows, {"offset": 0.0, "exposure": 1.0, "groups": old.strata}, False)
    return _with(model, new.exog, extra=old.extra if new.extra is None else new.extra)


def _with(model: Source, exog: Floats, **others: Any) -> Source:
    return replace(model, observations=replace(model.observations, exog=exog, **others))


def _joined(source: Source, models: list[Source]) -> Source:
    return replace(source, parts=tuple(models)) if source.parts else models[0]
