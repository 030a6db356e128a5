"""Series and groups: the columns that `membership=` reads, and the order of its units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.grouping import Grouping, codes_of, id_columns, id_names
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.absent import Absent
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis, refuse_unreachable
from mixreg.errors import InputError
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.sample import steps
from mixreg.sample.membership import Membership, NestLogits, columns_of_terms
from mixreg.sample.steps import Gaps, warn_if_uneven
from mixreg.tables import concomitants
from mixreg.tables.encoders import FormulaicEncoder
from mixreg.tables.roles import Role
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope

Tables = dict[str, pd.DataFrame]
GROUPS, OF_GROUPS = "TwoLevel's groups", "TwoLevel's concomitant"
NO_COLUMNS = Membership([], Basis.scaling(np.zeros(0)))


@dataclass(frozen=True, eq=False)
class NestReader:
    """Reads fitted and new rows alike. Its tables go by the names of the arguments."""

    given: Markov | TwoLevel
    continues: bool = False  # whether a series' first row follows fitted ones

    @property
    def is_markov(self) -> bool:
        return isinstance(self.given, Markov)

    @property
    def ids(self) -> str:
        return "cluster_by" if self.is_markov else GROUPS

    @property
    def roles(self) -> tuple[str, str]:
        """The arguments with the formula of the nests, and with that of the units."""
        return ("concomitant", "transition") if self.is_markov else (OF_GROUPS, "concomitant")

    @cached_property
    def _is_stationary(self) -> bool:
        return isinstance(self.given, Markov) and self.given.initial == "stationary"

    @property
    def _reads_first_step(self) -> bool:
        return self._is_stationary or self.continues

    @property
    def key(self) -> tuple[str, Any]:
        """The name and the value of the argument that every row needs."""
        given = self.given
        return ("time", given.time) if isinstance(given, Markov) else (GROUPS, given.groups)

    @property
    def formulas(self) -> dict[str, str]:
        given = self.given
        if isinstance(given, Markov):
            return {"transition": given.transition}
        return {} if given.concomitant is None else {OF_GROUPS: given.concomitant}

    def read(
        self, rows: Rows, outside: pd.DataFrame | None, scope: Scope
    ) -> tuple[Tables, dict[str, Any]]:
        """Return the tables of its own arguments, and what their formulas need of the scope."""
        name, value = self.key
        context: dict[str, Any] = {}
        tables = {name: id_columns(value, name, rows, outside)}
        if self.is_markov and tables[name].shape[1] > 1:
            raise InputError("time must be one column. Combine them, as in 12 * year + month.")
        for name, formula in self.formulas.items():
            role = Role.of_membership(name)
            tables[name], own = concomitants.raw_columns(formula, rows, outside, scope, role)
            context |= own
        return tables, context

    def required(self, tables: Tables) -> Tables:
        """Return tables with gaps only where a value is missing and would be read."""
        if not self.is_markov:
            return tables
        times = tables["time"].iloc[:, 0]
        series = codes_of(tables[self.ids]) if self.ids in tables else np.zeros(len(times), int)
        first = steps.at_first_step(times, series)
        read = {"concomitant": first, "transition": ~first | self._reads_first_step}
        masked = {
            name: pd.DataFrame(0.0, table.index, table.columns).mask(table.isna() & own[:, None])
            for name, own in read.items()
            if (table := tables.get(name)) is not None and table.shape[1]
        }
        return tables | masked

    def arranged(self, grouping: Grouping, tables: Tables) -> Grouping:
        """Return the grouping with each nest's units together, and steps in the order of time."""
        noun, ids, times = "series" if self.is_markov else "group", None, None
        codes = np.zeros(len(grouping.unit_index), dtype=np.intp)
        if self.ids in tables:
            ids = _by_unit(tables[self.ids], grouping, self.ids, f"keep it in one {noun}")
            codes = codes_of(ids)
        elif not self.is_markov:
            codes = np.arange(len(codes))
        keys: list[Any] = [codes]
        if self.is_markov:
            times = _by_unit(tables["time"], grouping, "time", "give it one time").iloc[:, 0]
            keys.insert(0, steps.as_numbers(times))
        order = np.lexsort(keys)
        opens = np.diff(codes[order], prepend=-1) != 0
        grouping = replace(
            grouping.with_units(order),
            opens=opens,
            nest_ids=None if ids is None else ids.iloc[order[opens]],
            nest_noun=noun,
            times=None if times is None else times.iloc[order].reset_index(drop=True),
        )
        if grouping.times is not None:
            steps.refuse_repeats(grouping.times, opens, grouping.unit_index, ids is not None)
        return grouping

    def _variables(self, grouping: Grouping, tables: Tables) -> list[tuple[pd.DataFrame, Mask]]:
        """Return the rows that each of the two logits reads, and the units that those are."""
        assert grouping.opens is not None
        every, found = np.ones(len(grouping.opens), dtype=bool), []
        entered = ~grouping.opens if self.is_markov and not self._reads_first_step else every
        for name, read in zip(self.roles, (grouping.opens, entered), strict=True):
            table = tables.get(name, pd.DataFrame(index=range(len(grouping.index))))
            table = _by_unit(table, grouping, name, "use one value for it, such as its mean")
            for column, values in table.items() if name == OF_GROUPS else ():
                remedy = "Use one value for it, such as its mean, or move it to em's concomitant"
                grouping.per_nest(values, f"{column!r} in {name}", remedy)
            found.append((table[read].reset_index(drop=True), read))
        return found

    def learn(
        self,
        grouping: Grouping,
        tables: Tables,
        concomitant: str,
        context: dict[str, Any],
        encoders: Mapping[str, FormulaicEncoder],
    ) -> Membership:
        """`encoders` are those of an earlier fit, by `key_of`."""
        assert grouping.opens is not None
        self._require_nests(grouping.opens)
        formulas, logits = {"concomitant": concomitant} | self.formulas, []
        common = self.given.common if isinstance(self.given, Markov) else None
        each = zip(self.roles, self._variables(grouping, tables), [(), common], strict=True)
        for name, (table, _), last in each:
            formula = formulas.get(name) or "~ 1"
            earlier, role = encoders.get(key_of(name, formula)), Role.of_membership(name)
            logit = Membership.learn(formula, table, context, earlier, last, role)[0]
            logits.append(replace(logit, basis=logit.basis.upright()))
        of_nests, of_units = NO_COLUMNS if self._is_stationary else logits[0], logits[1]
        n_common = self._n_common(of_units, common)
        has_series = self.ids in tables
        nests = NestLogits(self._without_values(len(grouping.index)), of_nests, of_units, n_common)
        return Membership.of_logits(replace(nests, has_series=has_series))

    def _require_nests(self, opens: Mask) -> None:
        if self.is_markov and opens.all():
            raise InputError(
                "No series has two rows, so there are no transitions. Markov needs the data in "
                "long form, with a row for each value of cluster_by and time."
            )
        if isinstance(self.given, TwoLevel) and opens.sum() < self.given.latent:
            raise InputError(
                f"{self.given.latent} classes were asked of {counted(opens.sum(), 'group')}, and "
                "each class needs at least one. Lower TwoLevel's latent."
            )
        if not self.is_markov and opens.all():
            raise InputError(
                "No group of TwoLevel has two units, so nothing tells the classes of groups apart. "
                "Use larger groups. If a group's rows share one class, use cluster_by alone."
            )

    @staticmethod
    def _n_common(of_units: Membership, common: tuple[str, ...] | None) -> int:
        if of_units.encoder is None:
            return int("Intercept" in (common or ()))
        if common is None and "Intercept" not in of_units.columns:
            raise InputError(
                "With TwoLevel, concomitant needs its intercept, in which the group classes "
                "differ. Leave out the '0 +' or '- 1'."
            )
        last = columns_of_terms(of_units.encoder, common)
        return int(np.isin(of_units.basis.columns, last).sum())

    def _without_values(self, n_rows: int) -> Markov | TwoLevel:
        if id_names(self.key[1], n_rows) is not None:
            return self.given
        absent: Any = Absent("")
        if isinstance(self.given, Markov):
            return replace(self.given, time=absent)
        return replace(self.given, groups=absent)

    # With the logits that have been learnt

    def column_names(self) -> list[Hashable] | None:
        """Return the columns of the times or the groups, unless those came as values."""
        value = self.key[1]
        return (
            None if isinstance(value, Absent) else [value] if isinstance(value, str) else [*value]
        )

    def read_again(self, logits: NestLogits, rows: Rows, needs_groups: bool = True) -> Tables:
        """Return the tables of new rows, but for `cluster_by`."""
        name, columns, tables = self.key[0], self.column_names(), {}
        is_there = columns is not None and {*columns} <= {*rows.column_names()}
        if columns is None and (self.is_markov or needs_groups):
            raise InputError(
                f"The fit took {name} from values of its own rows, so new rows cannot bring "
                "theirs. Give membership the name of a column, and fit again."
            )
        if columns is not None and (self.is_markov or needs_groups or is_there):
            tables[name] = rows.columns(columns, name)
        for role, logit in zip(self.roles, (logits.of_nests, logits.of_units), strict=True):
            if logit.encoder is not None:
                tables[role] = rows.columns(logit.encoder.variables, role)
        return tables

    def with_nests(
        self, block: Block, logits: NestLogits, grouping: Grouping, tables: Tables
    ) -> Block:
        """Return the block with its nests, and with the concomitants of both logits."""
        block, lines = replace(block, opens=grouping.opens), []
        pairs = zip(
            (logits.of_nests, logits.of_units), self._variables(grouping, tables), strict=True
        )
        for name, (logit, (table, read)) in zip(self.roles, pairs, strict=True):
            design = _design(logit, table, Role.of_membership(name))
            # A unit that is not read takes the values before it, which for a nest are its own.
            lines.append(design[:, np.maximum(np.cumsum(read) - 1, 0)])
        return replace(block, concomitants=np.ascontiguousarray(np.vstack(lines)))


def key_of(role: str, formula: str) -> str:
    """Name an encoder among `Source.concomitants`. Two logits may have the same formula."""
    return f"{role}: {formula}"


def _design(logit: Membership, table: pd.DataFrame, role: Role) -> Floats:
    if logit.encoder is None or not len(table):
        return np.ones((logit.basis.rank, max(len(table), 1)))
    matrix = concomitants.encode_again(logit.encoder, table, role)
    refuse_unreachable(logit.basis, matrix, logit.columns)
    return logit.basis.transform(matrix)


def _by_unit(table: pd.DataFrame, grouping: Grouping, argument: str, remedy: str) -> pd.DataFrame:
    columns = {
        name: grouping.per_unit(column.reset_index(drop=True), f"{name!r} in {argument}", remedy)
        for name, column in table.items()
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(grouping.unit_index)))


def require_whole_nests(
    grouping: Grouping, block: Block, weights: Mapping[str, Floats], groups: Mapping[str, Any]
) -> None:
    """Refuse weights, and groups of the errors, that differ within a nest."""
    noun = grouping.nest_noun
    for name, values in weights.items():
        remedy = f"It weighs a whole {noun}, so give each one weight"
        if name == "freq_weights" and noun == "group":
            remedy += "; to count a unit several times, repeat its rows"
        grouping.per_nest(pd.Series(values), name, remedy)
    if block.unit_weights is not None:
        remedy = "Repeat those rows in the data instead, and fit the model without weights"
        grouping.per_nest(pd.Series(block.unit_weights), "The model's freq_weights", remedy)
    for name, codes in groups.items():
        if codes is not None and block.n_nests > 1:  # the steps of one series can be divided
            remedy = f"It must keep a {noun} whole, so use groups at least as large"
            grouping.per_nest(pd.Series(codes), name, remedy)


def returning_nests(fitted: Grouping, new: Grouping) -> Indices:
    """Return the fitted nest that each new one continues, or -1."""
    ours, theirs = fitted.nest_index, new.nest_index
    found = ours.get_indexer(theirs) if ours.nlevels == theirs.nlevels else np.full(len(theirs), -1)
    if fitted.times is None or new.times is None or not (known := found >= 0).any():
        return found
    assert fitted.opens is not None
    assert new.opens is not None
    lasts = fitted.times[np.roll(fitted.opens, -1)].iloc[found[known]]
    firsts = new.times[new.opens][known]
    if steps.are_dates(lasts) != steps.are_dates(firsts):
        raise InputError(
            f"The fitted times are like {listing(lasts[:1])}, and the new ones like "
            f"{listing(firsts[:1])}. Give them the same type."
        )
    before, after = np.split(steps.as_numbers(pd.concat([lasts, firsts], ignore_index=True)), 2)
    if (early := after <= before).any():
        raise InputError(
            "prob='history' continues the fitted series, but the new rows begin at the time "
            f"{listing(firsts[early][:1])}, and the fitted ones end at "
            f"{listing(lasts[early][:1])}. Pass only later rows, or pass whole series with "
            "prob='filtered'."
        )
    gaps, usual = after - before, Gaps.of(fitted.times, fitted.opens)
    warn_if_uneven(Gaps(gaps.min(), gaps.max(), usual.in_days), usual)
    return found
