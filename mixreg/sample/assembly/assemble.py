"""Choosing, checking, sorting and conditioning the rows of a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import id_columns, id_names
from mixreg.arguments import listing
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.sample import untidy
from mixreg.sample.assembly.blank_rows import find_blanks
from mixreg.sample.assembly.survey import population_column, read_design
from mixreg.sample.assembly.units import (
    given_weights,
    grouping_of,
    unit_concomitants,
    unit_groups,
    weights_of_units,
)
from mixreg.sample.encoding import Encoding
from mixreg.sample.known_labels import read_labels, with_known_labels
from mixreg.sample.membership import Membership
from mixreg.sample.nests import GROUPS, OF_GROUPS, NestReader, require_whole_nests
from mixreg.sample.row_filter import WEIGHTS, check_values, choose_rows, weight_column
from mixreg.sample.sample import Sample
from mixreg.sample.steps import gaps_of
from mixreg.tables import concomitants
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope
from mixreg.tables.text import Untidy

IDS = ("cluster_by", "cov_groups", "cov_strata")
OF_MEMBERSHIP = ("time", "transition", GROUPS, OF_GROUPS)


@dataclass(frozen=True)
class Extras:
    """The arguments of `em` that bring values for rows."""

    concomitant: Any = None
    cluster_by: Any = None
    cov_groups: Any = None
    known_labels: Any = None
    freq_weights: Any = None
    sample_weights: Any = None
    data: Any = None
    missing: str = "raise"
    cov_strata: Any = None
    cov_fpc: Any = None
    is_survey: bool = False
    membership: Markov | TwoLevel | None = None
    series: Any = None  # under `Markov`, what the user gave as `cluster_by`
    keeps_aliased: bool = False  # the lasso chooses among columns that depend on each other

    @property
    def ids(self) -> Any:
        """What the user gave as `cluster_by`, whether for units or for series."""
        return self.cluster_by if self.series is None else self.series


def assemble(
    source: Source, extras: Extras, latent: int, last: Sequence[int], scope: Scope
) -> Sample:
    """Return the sample. The columns `last` go to the end of the conditioned design."""
    rows = source.observations.rows
    outside = given = None if extras.data is None else rows.outside_table(extras.data, "data")
    tables = _ids_and_weights(extras, rows, outside)
    context: dict[str, Any] = {}
    formula, labels = "", None
    if extras.concomitant is not None:
        formula, table = concomitants.split_argument(extras.concomitant)
        own = outside if table is None else rows.outside_table(table, "concomitant's data")
        tables["concomitant"], context = concomitants.raw_columns(formula, rows, own, scope)
    if extras.known_labels is not None:
        labels = rows.values(extras.known_labels, "known_labels", outside)
    nests = None if extras.membership is None else NestReader(extras.membership)
    if extras.series is not None:
        tables["cluster_by"] = id_columns(extras.series, "cluster_by", rows, outside)
    if nests is not None:
        own_tables, own_context = nests.read(rows, outside, scope)
        tables, context = tables | own_tables, context | own_context
    _refuse_responses(source, extras, tables)

    required = tables if nests is None else nests.required(tables)
    kept, notes = choose_rows(source, required, extras.missing)
    all_rows = source, tables
    if kept is not None:
        source = source.take(kept)
        tables = {name: table[kept].reset_index(drop=True) for name, table in tables.items()}
        labels, outside = (None if values is None else values[kept] for values in (labels, outside))
    check_values(source)
    source = source.learnt()
    grouping = grouping_of(source, tables, nests)
    known = None if labels is None else read_labels(labels, grouping, latent)
    weights = given_weights(tables, grouping)
    blanks = find_blanks(source, grouping, known, weights.get("freq_weights"))
    encoding, blocks = Encoding.learn(source, grouping, last, extras.keeps_aliased)
    nested = replace(blocks[0], opens=grouping.opens)
    unit_weights, sampling = weights_of_units(nested, weights, blanks.counted)
    block = encoding.join([replace(one, unit_weights=unit_weights) for one in blocks])
    _refuse_empty_classes(encoding, block, grouping.unit_noun)

    membership, matrix = Membership.constant(), None
    groups = unit_groups(tables, grouping)
    if nests is not None:
        membership = nests.learn(grouping, tables, formula, context, source.concomitants)
        assert membership.nests is not None
        block = nests.with_nests(block, membership.nests, grouping, tables)
    elif "concomitant" in tables:
        units = unit_concomitants(tables["concomitant"], grouping)
        earlier = source.concomitants.get(formula)
        membership, matrix = Membership.learn(formula, units, context, earlier)
    if matrix is not None:
        block = replace(block, concomitants=membership.basis.transform(matrix))
    survey = None
    if extras.is_survey:
        survey = read_design(all_rows[0], _with_primary_units(all_rows[1], nests), kept, grouping)
        groups = survey.groups
    if nests is not None:
        by_design = {"cov_groups": groups, "cov_strata": survey and survey.strata}
        require_whole_nests(grouping, nested, weights, by_design)
    sample = Sample(
        source,
        grouping,
        encoding,
        membership,
        with_known_labels(block, known, latent),
        cluster_names=id_names(extras.ids, len(rows)),
        notes=notes + blanks.notes,
        cov_groups=groups,
        known_labels=known,
        sampling=sampling,
        outside=None if outside is None else outside.reset_index(drop=True),
        survey=survey,
        gaps=gaps_of(grouping),
    )
    # A misspelt id splits a choice set, whose parts may then have been left out.
    faults = [*untidy.of_groups(all_rows[0]), *_untidy_columns(sample, tables)]
    numbers = {name: getattr(extras, name) for name in (*WEIGHTS, "cov_fpc")}
    faults += untidy.of_arguments(numbers, rows, given)
    return replace(sample, untidy=tuple(dict.fromkeys(faults)), blank_rows=blanks.weighted_rows)


def _ids_and_weights(
    extras: Extras, rows: Rows, outside: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """Return a table for each such argument that was given, by its name."""
    tables: dict[str, pd.DataFrame] = {}
    for name in IDS:
        if (value := getattr(extras, name)) is not None:
            tables[name] = id_columns(value, name, rows, outside)
    for name in WEIGHTS:
        if (value := getattr(extras, name)) is not None:
            tables[name] = weight_column(value, name, rows, outside)
    if extras.cov_fpc is not None:
        tables["cov_fpc"] = population_column(extras.cov_fpc, rows, outside)
    return tables


def _with_primary_units(
    tables: dict[str, pd.DataFrame], nests: NestReader | None
) -> dict[str, pd.DataFrame]:
    """Unless the user names larger ones, a survey has drawn whole series or groups."""
    if nests is None or nests.ids not in tables or "cov_groups" in tables:
        return tables
    if "freq_weights" in tables:
        raise InputError(
            "cov_type='survey' with membership= is not available with freq_weights. Pass the "
            "survey's weights as sample_weights, or name the primary units with cov_groups."
        )
    return tables | {"cov_groups": tables[nests.ids]}


def _untidy_columns(sample: Sample, tables: dict[str, pd.DataFrame]) -> Iterator[Untidy]:
    for name in (*IDS, GROUPS):
        if name in tables:
            yield from untidy.of_ids(name, tables[name])
    for model in sample.source.models:
        yield from untidy.of_model(model)
    for logit in sample.membership.logits:
        if logit.encoder is not None:
            yield from untidy.of_formula(logit.encoder, "concomitant", logit.table)


def _refuse_responses(source: Source, extras: Extras, tables: dict[str, pd.DataFrame]) -> None:
    """A table of items takes all its columns as responses, also one meant as a weight or an id."""
    rows = source.observations.rows
    if rows.frame is None:
        return
    responses = [name for name in source.adapter.response_names if name in rows.frame]
    used = {name: list(tables.get(name, ())) for name in (*OF_MEMBERSHIP, "concomitant")}
    for argument in (*IDS, "cov_fpc", "known_labels", *WEIGHTS):
        value = extras.ids if argument == "cluster_by" else getattr(extras, argument)
        used[argument] = id_names(value, len(rows)) or []
        if isinstance(value, pd.Series):
            used[argument] = [name for name in responses if value.equals(rows.frame[name])]
    for argument, names in used.items():
        if twice := [name for name in responses if name in names]:
            raise InputError(
                f"{argument} uses {listing(twice)}, which the model explains as a response. If "
                "it is not meant as one, leave it out of the model and pass it through data=."
            )


def _refuse_empty_classes(encoding: Encoding, block: Block, unit_noun: str) -> None:
    for k, component in enumerate(encoding.components):
        if (
            block.allowed is not None
            and not block.allowed[k].any()
            and len(component.parameter_map.parameters)
        ):
            raise InputError(
                f"No {unit_noun} can be in class {k + 1}: each has a response outside the support "
                f"of its model, {component.adapter.title}. Remove that model from the list."
            )
