"""The rows that a mixture is fitted to, with all that was learnt from them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.grouping import Grouping
from mixreg.adapters.lists import have_differing_arrays
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.inference.variance.survey import SurveyDesign
from mixreg.sample.encoding import Encoding
from mixreg.sample.membership import Membership
from mixreg.sample.steps import Gaps
from mixreg.tables.text import Untidy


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
    #: Takes the rows' place in a sample that `reuse.without_rows` made.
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
