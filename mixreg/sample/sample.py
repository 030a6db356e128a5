"""The rows that a mixture is fitted to: chosen, checked, sorted and conditioned."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.grouping import Grouping, codes_of, id_columns, id_names
from mixreg.adapters.lists import have_differing_arrays
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.inference.survey import SurveyDesign
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.sample import untidy
from mixreg.sample.blank_rows import find_blanks
from mixreg.sample.encoding import Encoding
from mixreg.sample.membership import Membership
from mixreg.sample.nests import GROUPS, OF_GROUPS, NestReader, require_whole_nests
from mixreg.sample.row_filter import WEIGHTS, check_values, choose_rows, weight_column
from mixreg.sample.steps import Gaps
from mixreg.sample.survey import population_column, read_design
from mixreg.tables import concomitants
from mixreg.tables.frames import as_floats
from mixreg.tables.scope import Scope
from mixreg.tables.text import Untidy

IDS = ("cluster_by", "cov_groups", "cov_strata")
OF_MEMBERSHIP = ("time", "transition", GROUPS, OF_GROUPS)


@dataclass(frozen=True)
class Layout:
    """What new rows must know about the fitted ones."""

    clustered: bool
    stratified: bool
    unit_noun: str
    has_sizes: bool  # precisions or binomial trials
    #: With several positives in a stratum, a row's probability depends on how many there are.
    varying_counts: bool
    differing_arrays: bool  # whether the models of a list have different offsets or weights


@dataclass(frozen=True, eq=False)
class Sample:
    source: Source  # with the rows that are used, in the user's order
    grouping: Grouping
    encoding: Encoding
    membership: Membership
    block: Block
    cluster_names: list[Hashable] | None = None  # where `cluster_by` named columns
    notes: tuple[str, ...] = ()  # what was left out
    # One value for each unit:
    cov_groups: Indices | None = None
    known_labels: Indices | None = None  # from 0, or -1
    sampling: Floats | None = None  # the factor that sample weights put into the block's weights
    #: The used rows of the table that came as `data`.
    outside: pd.DataFrame | None = None
    untidy: tuple[Untidy, ...] = field(default=(), kw_only=True)  # for the diagnostics
    blank_rows: float = field(default=0.0, kw_only=True)  # in units that have no weight
    gaps: Gaps = field(default=Gaps(), kw_only=True)  # between a Markov model's steps
    #: Takes the rows' place in a sample that `new_rows.without_rows` made.
    kept_layout: Layout | None = None
    survey: SurveyDesign | None = None
    #: For a `Joint`, each part's own sample, without weights or membership.
    factors: tuple["Sample", ...] = ()
    #: For such a part, where its rows are among the matched ones.
    joint_rows: Indices | None = None

    def units_of(self, number: int) -> Indices:
        """Return the unit of this sample that each unit of one of `factors` is."""
        part = self.factors[number]
        assert part.joint_rows is not None
        return self.grouping.unit_of_row[part.joint_rows[part.grouping.first_rows]]

    def with_factors(self, block: Block, parts: Sequence[Block]) -> Block:
        """Return the block with a block of each of `factors`, put into the order of its units."""
        if not parts:
            return block
        present, factors = np.zeros((len(parts), block.n_units), dtype=bool), []
        for number, rows in enumerate(parts):
            units, answered = self.units_of(number), self.factors[number].block.unit_weights
            order = np.argsort(units)
            order = order if answered is None else order[answered[order] > 0]
            present[number, units[order]] = True
            factors.append(replace(rows, unit_weights=None).take(order))
        return replace(block, factors=tuple(factors), present=present)

    def raw_blocks(self) -> list[Block]:
        """Return each model's block, without weights and before its family has prepared it."""
        parts = [part.raw_blocks()[0] for part in self.factors]
        blocks = self.encoding.raw_blocks(self.source, self.grouping)
        return [self.with_factors(block, parts) for block in blocks]

    @cached_property
    def layout(self) -> Layout:
        if self.kept_layout is not None:
            return self.kept_layout
        block = self.block
        return Layout(
            clustered=block.unit_bounds is not None,
            stratified=block.row_bounds is not None,
            unit_noun=self.grouping.unit_noun,
            has_sizes=block.size is not None,
            varying_counts=bool(self.adapter.conditional and block.response.sum() > block.n_obs),
            differing_arrays=have_differing_arrays(self.source.models),
        )

    @property
    def adapter(self) -> Adapter:
        """The model, or in a list the first that is no point mass."""
        return self.source.adapter

    @property
    def title(self) -> str:
        return "; ".join(component.adapter.title for component in self.encoding.components)

    @property
    def observations(self) -> Observations:
        return self.source.observations

    @property
    def nobs(self) -> float:
        """The rows, each as often as its frequency weight."""
        block = self.block
        if block.unit_weights is None and block.repeats is None:
            return block.n_rows
        sampling = 1.0 if self.sampling is None else block.units_to_rows(self.sampling)
        return float((block.row_weights() / sampling).sum()) + self.blank_rows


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


def assemble(
    source: Source, extras: Extras, latent: int, last: Sequence[int], scope: Scope
) -> Sample:
    """Return the sample. The columns `last` go to the end of the conditioned design."""
    rows = source.observations.rows
    outside = given = None if extras.data is None else rows.outside_table(extras.data, "data")
    tables: dict[str, pd.DataFrame] = {}
    for name in IDS:
        if (value := getattr(extras, name)) is not None:
            tables[name] = id_columns(value, name, rows, outside)
    for name in WEIGHTS:
        if (value := getattr(extras, name)) is not None:
            tables[name] = weight_column(value, name, rows, outside)
    if extras.cov_fpc is not None:
        tables["cov_fpc"] = population_column(extras.cov_fpc, rows, outside)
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
    known = None if labels is None else _known_labels(labels, grouping, latent)
    weights = given_weights(tables, grouping)
    blanks = find_blanks(source, grouping, known, weights.get("freq_weights"))
    encoding, blocks = Encoding.learn(source, grouping, last, extras.keeps_aliased)
    nested = replace(blocks[0], opens=grouping.opens)
    unit_weights, sampling = _unit_weights(nested, weights, blanks.counted)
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
        id_names(extras.cluster_by if extras.series is None else extras.series, len(rows)),
        notes + blanks.notes,
        groups,
        known,
        sampling,
        None if outside is None else outside.reset_index(drop=True),
        survey=survey,
        gaps=gaps_of(grouping),
    )
    # A misspelt id splits a choice set, whose parts may then have been left out.
    faults = [*untidy.of_groups(all_rows[0]), *_untidy_columns(sample, tables)]
    numbers = {name: getattr(extras, name) for name in (*WEIGHTS, "cov_fpc")}
    faults += untidy.of_arguments(numbers, rows, given)
    return replace(sample, untidy=tuple(dict.fromkeys(faults)), blank_rows=blanks.weighted_rows)


def grouping_of(
    source: Source, tables: dict[str, pd.DataFrame], nests: NestReader | None
) -> Grouping:
    if nests is None:
        return Grouping.of(source, tables.get("cluster_by"))
    clusters = None if nests.is_markov else tables.get("cluster_by")
    return nests.arranged(Grouping.of(source, clusters), tables)


def gaps_of(grouping: Grouping) -> Gaps:
    if grouping.times is None or grouping.opens is None:
        return Gaps()
    return Gaps.of(grouping.times, grouping.opens)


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
    for argument in ("cluster_by", "cov_groups", "cov_strata", "cov_fpc", "known_labels", *WEIGHTS):
        value = getattr(extras, argument)
        value = extras.series if argument == "cluster_by" and value is None else value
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


def unit_groups(tables: dict[str, pd.DataFrame], grouping: Grouping) -> Indices | None:
    """Return each unit's group of `cov_groups`."""
    if "cov_groups" not in tables:
        return None
    remedy = "cov_groups must keep it whole: use groups at least as large"
    codes = pd.Series(codes_of(tables["cov_groups"]))
    return grouping.per_unit(codes, "cov_groups", remedy).to_numpy()


def given_weights(tables: dict[str, pd.DataFrame], grouping: Grouping) -> dict[str, Floats]:
    """Return each unit's weights, by the name of their argument."""
    return {
        name: grouping.per_unit(tables[name][name], name, "give it one weight").to_numpy()
        for name in WEIGHTS
        if name in tables
    }


def unit_concomitants(columns: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """Return the raw concomitants with one row for each unit."""
    remedy = "use one value for it, such as its mean or its first"
    units = {
        name: grouping.per_unit(column, f"The concomitant {name!r}", remedy)
        for name, column in columns.items()
    }
    return pd.DataFrame(units, index=pd.RangeIndex(len(grouping.unit_index)))


def _unit_weights(
    block: Block, given: dict[str, Floats], counts: Mask | None
) -> tuple[Floats | None, Floats | None]:
    """Return each unit's whole weight, and the part that is a sample weight."""
    if counts is not None:
        block = replace(block, unit_weights=block.weigh_units(1.0 * counts))
    if not given:
        return block.unit_weights, None
    copies = block.weigh_units(np.array(given.get("freq_weights", np.ones(block.n_units))))
    if "sample_weights" not in given:
        return copies, None
    sampling = with_mean_one(given["sample_weights"], copies, block)
    return copies * sampling, sampling


def with_mean_one(sampling: Floats, copies: Floats, block: Block) -> Floats:
    """Scale sample weights so that those of the independent units, series or groups average 1."""
    return sampling / np.average(block.of_first_units(sampling), 0, block.of_first_units(copies))


def _known_labels(labels: pd.Series, grouping: Grouping, latent: int) -> Indices | None:
    """Return each unit's class from 0, or -1. One row of a unit is enough to label it."""
    wrong = labels.notna() & ~labels.astype(object).isin(range(1, latent + 1))
    wrong |= labels.notna() & (labels.dtype.kind == "b")
    if wrong.any():
        is_text = any(isinstance(label, str) for label in labels[wrong])
        remedy = "Recode it as numbers, for example with pd.to_numeric" if is_text else "Recode it"
        raise InputError(
            f"known_labels must be class numbers from 1 to {latent}, and missing where the class "
            f"is unknown, but it holds {listing(labels[wrong].unique(), 5)}. {remedy}."
        )
    numbers = pd.Series(as_floats(labels, "known_labels"))
    filled = numbers.fillna(numbers.groupby(grouping.unit_of_row).transform("first"))
    units = grouping.per_unit(filled, "known_labels", "give it one label")
    return None if units.isna().all() else units.fillna(0).to_numpy(dtype=np.intp) - 1


def with_known_labels(block: Block, known: Indices | None, latent: int) -> Block:
    """Return the block with each labelled unit kept to its class."""
    if known is None:
        return block
    allowed: Mask = (known == np.arange(latent)[:, None]) | (known < 0)
    if block.allowed is not None:
        allowed &= block.allowed
    if count := np.count_nonzero(~allowed.any(axis=0)):
        raise InputError(
            f"known_labels puts {counted(count, 'unit')} in a class that cannot have their "
            "response, given the support of its model. Correct those labels."
        )
    if not allowed.any(axis=1).all():
        raise InputError(
            "Every unit has a known label, and none is in class "
            f"{allowed.any(axis=1).argmin() + 1}. Lower latent, or leave some labels missing."
        )
    return replace(block, allowed=allowed)
