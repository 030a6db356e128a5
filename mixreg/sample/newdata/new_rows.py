"""New rows, encoded as the fitted ones were."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping, id_columns, touched
from mixreg.arguments import listing
from mixreg.arrays import Array, Floats, Mask
from mixreg.data.absent import Absent
from mixreg.data.blocks import Block
from mixreg.data.conditioning import refuse_unreachable
from mixreg.errors import InputError
from mixreg.inference.nests import bare_block
from mixreg.sample import untidy
from mixreg.sample.membership import NestLogits
from mixreg.sample.nests import NestReader
from mixreg.sample.newdata.reuse import fitted_frame, refuse_data_dependent
from mixreg.sample.row_filter import check_values
from mixreg.sample.sample import Sample
from mixreg.sample.steps import Gaps, gaps_of, warn_if_uneven
from mixreg.tables import text
from mixreg.tables.frames import as_frame, snapshot
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class Placed:
    """A block, and where its rows lie among those that the user gave."""

    index: pd.Index
    kept: Mask | None  # the rows that have no missing value; None for all
    source: Source
    grouping: Grouping
    block: Block

    @classmethod
    def fitted(cls, sample: Sample) -> "Placed":
        return cls(sample.grouping.index, None, sample.source, sample.grouping, sample.block)

    def arrange(self, values: Any) -> Any:
        """Turn values along the user's rows into values along the block's."""
        return self.grouping.arrange(values if self.kept is None else values[self.kept])

    def restore(self, values: Array) -> Floats:
        """Turn values along the block's rows into values along the user's, with NaN for gaps."""
        values = self.grouping.restore(values)
        if self.kept is None:
            return values
        filled = np.full((*values.shape[:-1], len(self.kept)), np.nan)
        filled[..., self.kept] = values
        return filled


def rows_of(newdata: Any) -> Rows:
    return Rows.of_frame(as_frame(newdata, "newdata"), isinstance(newdata, pd.DataFrame))


def cluster_ids(sample: Sample, rows: Rows, cluster_by: Any) -> pd.DataFrame | None:
    """Return the new rows' cluster ids, if the fit has clusters."""
    logits = sample.membership.nests
    has_series = logits is not None and logits.is_markov and logits.has_series
    if not (sample.layout.clustered or has_series):
        if cluster_by is not None:
            raise InputError("cluster_by= was given, but the fitted model has none. Leave it out.")
        return None
    names, columns = sample.cluster_names, rows.column_names()
    if cluster_by is None and (names is None or any(name not in columns for name in names)):
        where = "" if names is None else f", or include the column {listing(names)}"
        what, noun = "one class for each cluster", "clusters"
        if has_series:
            what, noun = "a chain for each series", "series"
        raise InputError(
            f"The fit has {what}, so the new rows need their {noun} too. Pass cluster_by={where}."
        )
    if cluster_by is None and names is not None:
        return rows.columns(names, "cluster_by")
    return id_columns(cluster_by, "cluster_by", rows, None)


def membership_rows(sample: Sample, rows: Rows) -> Floats | None:
    """Return the membership design of new rows in the user's columns, if there is one."""
    membership = sample.membership
    if membership.encoder is None:
        return None
    assert rows.frame is not None
    refuse_data_dependent(membership.encoder, membership.table)
    matrix = membership.encoder.build(rows.frame)
    text.warn(untidy.of_numeric_columns([membership.encoder], rows.frame))
    if (infinite := np.isinf(matrix).any(axis=0)).any():
        raise InputError(
            f"The concomitant {membership.columns[infinite.argmax()]!r} is infinite in the new "
            "rows. Correct or drop those rows."
        )
    refuse_unreachable(membership.basis, matrix, membership.columns)
    return matrix


def read(sample: Sample, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Source:
    """Return the fitted models with new rows, which may have gaps."""
    source = sample.source
    for name, value in given.items():
        if value is not None and name not in source.needs:
            raise InputError(f"{name}= was given, but the fitted model has none. Leave it out.")
    if sample.layout.differing_arrays:
        raise InputError(
            "The models of the list have different offsets or weights, and new rows can bring "
            "only one of each. Give the models the same, and fit again."
        )

    def one(model: Source) -> Source:
        design, fitted = model.adapter.design, fitted_frame(model)
        refuse_data_dependent(design.encoder, fitted)
        if with_response:
            refuse_data_dependent(design.response_encoder, fitted)
        return Source(model.adapter, model.adapter.read(rows, given, with_response))

    models = tuple(one(model) for model in source.models)
    encoders = [e for model in models for e in untidy.encoders_of(model.adapter, with_response)]
    text.warn(untidy.of_numeric_columns(encoders, rows.frame))
    text.warn(untidy.of_arguments({k: v for k, v in given.items() if k != "groups"}, rows))
    lead = models[sample.encoding.leader].observations
    return replace(source, observations=lead, parts=models if source.parts else (), cov_groups=None)


def complete_rows(source: Source, kept: Mask | bool = True) -> Mask:
    """Return the rows without gaps. A choice set that lacks an alternative is another one."""
    complete: Mask = np.all([model.required.complete() for model in source.models], 0) & kept
    if source.adapter.conditional:
        return ~touched(pd.factorize(source.observations.strata)[0], ~complete)
    return complete


def place(
    sample: Sample,
    rows: Rows,
    given: Mapping[str, Any],
    ids: pd.DataFrame | None,
    with_response: bool,
    continues: bool = False,
) -> Placed | None:
    """Return the block of the new rows that are complete, or None if none is.

    `continues` says that they follow the fitted rows of their series.
    """
    with_response = with_response or sample.layout.varying_counts
    source, members = read(sample, rows, given, with_response), membership_rows(sample, rows)
    text.warn(untidy.of_groups(source))
    is_grouped = sample.layout.stratified and "groups" in source.needs
    if sample.membership.nests is not None and is_grouped and given.get("groups") is None:
        raise InputError("Under membership=, new rows need the groups of the model. Pass groups=.")
    kept = np.ones(len(rows), dtype=bool)
    if members is not None:
        kept &= ~np.isnan(members).any(axis=1)
    if ids is not None:
        if (faults := list(untidy.of_ids("cluster_by", ids))) and not _are_fitted(sample, ids):
            text.warn(faults)
        kept &= ids.notna().all(axis=1).to_numpy()
    nests = (
        None
        if sample.membership.nests is None
        else NewNests.of(sample, rows, ids, with_response, continues)
    )
    kept = complete_rows(source, kept if nests is None else kept & nests.complete)
    if not kept.any():
        return None

    source = source.take(kept)
    check_values(source)
    grouping = Grouping.of(
        source, ids[kept] if ids is not None and sample.layout.clustered else None
    )
    if nests is not None:
        grouping = (nests := nests.take(kept)).arranged(grouping)
    block = sample.encoding.join(sample.encoding.raw_blocks(source, grouping), with_response)
    if nests is not None:
        block = nests.added_to(block, grouping)
    if members is not None:
        for name, column in zip(sample.membership.columns, members[kept].T, strict=True):
            grouping.per_unit(pd.Series(column), f"The concomitant {name!r}", "give it one value")
        units = members[kept][grouping.first_rows]
        block = replace(block, concomitants=sample.membership.basis.transform(units))
    return Placed(rows.labels, None if kept.all() else kept, source, grouping, block)


@dataclass(frozen=True, eq=False)
class NewNests:
    """What `membership=` reads of new rows."""

    reader: NestReader
    logits: NestLogits
    tables: dict[str, pd.DataFrame]
    fitted_gaps: Gaps

    @classmethod
    def of(
        cls,
        sample: Sample,
        rows: Rows,
        ids: pd.DataFrame | None,
        needs_groups: bool,
        continues: bool,
    ) -> "NewNests":
        logits = sample.membership.nests
        assert logits is not None
        for logit in sample.membership.logits:
            refuse_data_dependent(logit.encoder, logit.table)
        reader = NestReader(logits.given, continues)
        tables = reader.read_again(logits, rows, needs_groups)
        tables |= {} if ids is None else {"cluster_by": ids}
        return cls(reader, logits, tables, sample.gaps)

    @property
    def complete(self) -> Mask | bool:
        tables = self.reader.required(self.tables).values()
        return np.all([table.notna().all(axis=1) for table in tables], axis=0)

    def take(self, kept: Mask) -> "NewNests":
        tables = {name: table[kept].reset_index(drop=True) for name, table in self.tables.items()}
        return replace(self, tables=tables)

    def arranged(self, grouping: Grouping) -> Grouping:
        grouping = self.reader.arranged(grouping, self.tables)
        warn_if_uneven(gaps_of(grouping), self.fitted_gaps)
        return grouping

    def alone(self, index: pd.Index) -> tuple[Grouping, Block]:
        """Return the rows as units that have nothing but their nests and concomitants."""
        grouping = self.arranged(Grouping(index))
        assert grouping.opens is not None
        return grouping, self.added_to(bare_block(None, grouping.opens), grouping)

    def added_to(self, block: Block, grouping: Grouping) -> Block:
        return self.reader.with_nests(block, self.logits, grouping, self.tables)


def _are_fitted(sample: Sample, ids: pd.DataFrame) -> bool:
    """Say whether the fit has all these ids, and so has reported their faults already."""
    if isinstance(sample.grouping, Absent) or (fitted := sample.grouping.unit_ids) is None:
        return False
    return {*ids.itertuples(False, None)} <= {*fitted.itertuples(False, None)}


def source_of(sample: Sample, newdata: Any, given: Mapping[str, Any]) -> Source:
    """Return the same model on other rows. Like statsmodels, it drops those with gaps."""
    if "freq_weights" in sample.source.needs and given.get("freq_weights") is None:
        raise InputError(
            "The model was fitted with freq_weights. Pass freq_weights= for the new rows, as a "
            "column name, an array, or 1 if each row counts once."
        )
    rows = rows_of(newdata)
    assert rows.frame is not None
    source = read(sample, replace(rows, frame=snapshot(rows.frame)), given, True)
    kept = complete_rows(source)
    if not source.adapter.fitted_with_gaps:
        kept &= source.observations.complete()
    if not kept.any():
        raise InputError("newdata has no complete rows. Fill the missing values.")
    return source.take(kept)
