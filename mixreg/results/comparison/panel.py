"""What one fit brings to a table of several: its columns of estimates, and its statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.fitting.three_step import ThirdStep
from mixreg.penalties.weights import penalty_of
from mixreg.results import class_names, criteria, estimates
from mixreg.results.text.wording import plural
from mixreg.results.tidy import OVERALL
from mixreg.results.without_errors import REASON

#: The statistics under the estimates, in their order, with their decimals.
STATISTICS = {
    "Observations": 0,
    "Units": 0,
    "Imputations": 0,
    "Parameters": 0,
    "Log-likelihood": 1,
    "AIC": 1,
    "BIC": 1,
    "Entropy": 3,
}
SHARE = "Class share"
#: The parts of a class model, with their headings.
OF_CLASS_MODEL = {
    "membership": "Membership: {} against the first class",
    "first": "Class at the first step: {} against the first class",
    "transition": "Transitions into the class: {} against staying",
    "common_transition": "Transitions into the class: {} against the first class",
    "group": "Group classes: {} against the first group class",
}
ERRORS = {
    "robust": "robust",
    "opg": "from the outer product of the scores",
    "survey": "design-based",
    "small_sample": "corrected for the degrees of freedom of the coefficients",
}


class Entry(NamedTuple):
    """One estimate. An error of 0 means that it is fixed, and None that it has none to show."""

    part: str  # "coefficient", "other", "share" or one of `OF_CLASS_MODEL`
    term: str
    estimate: float
    std_err: float | None
    p_value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, part: str, term: str, row: Any) -> "Entry":
        return cls(part, term, *(float(row[name]) for name in cls._fields[2:]))


@dataclass(frozen=True)
class Panel:
    columns: dict[str, list[Entry]]  # by heading
    statistics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    common: list[str] = field(default_factory=list)  # the terms that its classes share


def of_mixture(record: Record, alpha: float, exp: bool, intervals: str) -> Panel:
    statistics = _sizes([record]) | {
        "Log-likelihood": record.estimate.llf,
        "AIC": criteria.aic(record),
        "BIC": criteria.bic(record),
        "Entropy": criteria.entropy(record),
    }
    notes = _notes([record])
    if record.sample.sampling is not None:
        notes.append("With sample weights, the log-likelihood and the criteria are pseudo-values")
    if intervals == "profile":
        notes.append("Intervals are from the profile likelihood, and any stars from Wald tests")
    panel = _by_class(record, estimates.table(record, alpha, exp, intervals), statistics, notes)
    if record.mixture.lasso is not None:
        for entries in panel.columns.values():
            entries[:] = [entry._replace(std_err=None) for entry in entries]
    return panel


def of_imputations(records: Sequence[Record], table: pd.DataFrame, doubtful: bool) -> Panel:
    notes = [*_notes(records), "Imputations are pooled by Rubin's rules"]
    if doubtful:
        notes.append("Warning: the classes of the imputations do not clearly correspond")
    return _by_class(records[0], table, _sizes(records) | {"Imputations": len(records)}, notes)


def of_third_step(step: ThirdStep, table: pd.DataFrame) -> Panel:
    record = step.record
    notes = [f"The classes are held fixed: {step.plan.title}", step.plan.errors]
    if record.covariance.n_groups is not None:
        notes += _notes([record])
    return _by_class(record, table, _sizes([record]), notes)


def _sizes(records: Sequence[Record]) -> dict[str, float]:
    rows, units = np.mean([[r.totals.weighted_rows, r.n_independent] for r in records], 0)
    return {"Observations": rows, "Units": units, "Parameters": records[0].estimate.df_model}


def _notes(records: Sequence[Record]) -> list[str]:
    first = records[0]
    kind = ERRORS.get(first.covariance.kind, "")
    if first.covariance.kind == "robust" and first.covariance.n_groups is not None:
        kind = f"clustered in {first.covariance.n_groups:,} groups"
    if np.isfinite(first.df):
        kind += f", with t tests on {first.df:,.0f} degrees of freedom"
    notes = [f"Standard errors are {kind}"] if kind else []
    if first.mixture.lasso is not None:
        notes = [REASON]
    if first.mixture.nesting is not None and first.mixture.nesting.pools_scores:
        notes.append(f"The units are {plural(first.mixture.nesting.noun)}")
    if penalty_of(first.options.penalty) is not None:
        notes.append("The estimates are penalised, and any log-likelihood is without the penalty")
    if not all(record.evidence.converged or record.algorithms[-1] == "sem" for record in records):
        notes.append("Warning: the fit did not converge")
    return notes


def _by_class(
    record: Record, table: pd.DataFrame, statistics: dict[str, float], notes: list[str]
) -> Panel:
    naming, mixture, columns = record.naming, record.mixture, {}
    table = estimates.for_print(record, table)
    for k, heading in enumerate(class_names.labels(record)):
        parameters = naming.coordinates.parameters
        own = sorted(mixture.positions[k, mixture.slots[k]], key=lambda j: _place(parameters[j]))
        entries = [
            Entry.of(_part(parameters[j]), naming.parts[j].label, table.loc[naming.names[j]])
            for j in own
        ]
        if mixture.latent > 1:
            rows = table[(table["class"] == k + 1).fillna(False)]
            # An intercept alone only repeats the shares.
            if record.sample.membership.encoder or mixture.nesting:
                entries += _of_class_model(record, rows, table if k == 0 else table[:0])
            entries.append(Entry.of("share", SHARE, table.loc[naming.share_names[k]]))
        columns["" if mixture.latent == 1 and not record.class_names else heading] = entries
    common = table.loc[table["part"] == "common", "term"].tolist() if mixture.latent > 1 else []
    return Panel(columns, statistics, notes, common)


def _of_class_model(record: Record, own: pd.DataFrame, whole: pd.DataFrame) -> Iterator[Entry]:
    """The groups' coefficients belong to no class, and come from `whole`."""
    is_chain = record.mixture.class_model.has_steps
    for name, row in pd.concat([own, whole[whole["part"] == "group"]]).iterrows():
        part = "first" if is_chain and row["part"] == "membership" else row["part"]
        if part == "transition" and not name.startswith("from"):
            part = "common_transition"
        if part in OF_CLASS_MODEL:
            yield Entry.of(part, row["term"], row)


def _place(parameter: Any) -> int:
    return parameter.place


def _part(parameter: Any) -> str:
    return "other" if parameter.column is None else "coefficient"


def of_effects(table: pd.DataFrame, where: str) -> Panel:
    """Read a table like that of `margins`, whose index may have the classes as a level."""
    if missing := [name for name in Entry._fields[2:] if name not in table and name != "p_value"]:
        raise InputError(
            f"{where} is a DataFrame without the column {missing[0]!r}. Pass a fit, or a whole "
            "table from margins(), wtp(), frequencies() or select()."
        )
    if "part" in table:
        raise InputError(
            f"{where} is the table() of a fit. Pass the fit itself, with intervals='profile' if "
            "you want those."
        )
    levels = list(table.index.names)
    across = max(
        (j for j, name in enumerate(levels) if name in ("class", "scenario")), default=None
    )
    columns: dict[str, list[Entry]] = {}
    for key, row in table.assign(p_value=table.get("p_value", np.nan)).iterrows():
        keys = key if len(levels) > 1 else (key,)
        words = [
            str(one) if name in (None, "variable", "term") else _setting(name, one)
            for j, (name, one) in enumerate(zip(levels, keys, strict=True))
            if j != across
        ]
        entry = Entry.of("coefficient", ", ".join(words) or "Estimate", row)
        columns.setdefault("" if across is None else _heading(keys[across]), []).append(entry)
    return Panel(
        columns, notes=[f"Estimates are {table.columns.name}"] if table.columns.name else []
    )


def _setting(name: Any, value: Any) -> str:
    """Return "age = 30", or for an elasticity "price of bus"."""
    return f"{name} {value}" if str(name).endswith(" of") else f"{name} = {value}"


def _heading(k: Any) -> str:
    if isinstance(k, str):
        return k.capitalize() if k == OVERALL else k
    return f"Class {k}"
