"""The phrases and the numbers that all summaries share."""

import numpy as np

from mixreg.arguments import counted
from mixreg.fitting.record import Record

UNDETERMINED = "nan: the data do not determine this value. See fit.diagnostics."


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


def number(value: float) -> str:
    """Three decimals, and more digits where those would say too little."""
    if not np.isfinite(value) or value == 0:
        return f"{value:g}"
    if 0.01 <= abs(value) < 1e5:
        return f"{value:.3f}"
    return f"{value:.4f}" if 0.001 <= abs(value) < 0.01 else f"{value:.2e}"


def limit_names(alpha: float) -> list[str]:
    """Return the headings of an interval's two columns."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:.12g}]"]
