"""Phrases about a sample."""

from mixreg.arguments import counted
from mixreg.fitting.record import Record


def describe_units(record: Record) -> str:
    """Return, for example, "5,858 rows, 2,929 choice sets, one class per choice set"."""
    totals, layout = record.totals, record.sample.layout
    parts = [counted(totals.n_rows, "row")]
    if abs(totals.weighted_rows - totals.n_rows) > 1e-6:
        parts[0] += f" ({counted(round(totals.weighted_rows, 6), 'observation')} with weights)"
    if layout.stratified and not record.mixture.is_joint:
        parts.append(counted(totals.n_obs, record.sample.adapter.stratum_noun))
    if layout.clustered:
        parts.append(counted(totals.n_units, "cluster"))
    if (model := record.mixture.nesting) is not None:
        parts.append(counted(round(totals.weighted_nests, 6), model.noun))
    return ", ".join([*parts, f"one class per {layout.unit_noun}"])


def plural(noun: str) -> str:
    return counted(2, noun).removeprefix("2 ")
