"""What the summary of pooled fits says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixreg.fitting.record import Record
from mixreg.results.alignment import doubt_about
from mixreg.results.class_names import numbered
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.summary import part_title, row_name
from mixreg.results.text.wording import UNDETERMINED, describe_units, limit_names, number


def summarise(
    records: Sequence[Record],
    df_complete: float,
    table: pd.DataFrame,
    alpha: float,
    doubtful: Sequence[int],
) -> Summary:
    first = records[0]
    overview = [
        ["Model", first.sample.title],
        ["Response", first.sample.adapter.design.response_name],
        ["Data", describe_units(first)],
        ["Classes", str(first.mixture.latent)],
        ["Imputations", f"{len(records):,}"],
    ]
    notes = [
        f"Rubin's rules, for cov_type={first.covariance.kind!r}. The t tests and intervals have "
        "Barnard and Rubin's degrees of freedom (df), where complete data would have "
        f"{df_complete:,.0f}. fmi is the fraction of missing information."
    ]
    if table["std_err"].isna().any():
        notes.append(UNDETERMINED)
    if kinds := [finding.kind for record in records for finding in record.diagnostics]:
        counts = ", ".join(f"{kind} ({n})" for kind, n in pd.Series(kinds).value_counts().items())
        notes.append(f"Warning: the diagnostics of the fits report {counts}.")
    if doubtful:
        notes.append(f"Warning: {doubt_about(doubtful)}")
    if first.mixture.latent == 1:
        table = table[table["part"] != "share"]
    tables = [Table("", None, overview), *_estimates(first, table, alpha)]
    return Summary("Finite mixture model, pooled over imputations", tables, notes)


def _estimates(record: Record, table: pd.DataFrame, alpha: float) -> list[Table]:
    header = ["", "coef", "std err", "P>|t|", *limit_names(alpha), "df", "fmi"]
    rows: dict[str, list[list[str]]] = {}
    for k, row in zip(table["class"], table.itertuples(), strict=True):
        title = (
            f"Class {numbered(record, k)}" if row.part == "class" else part_title(record, row.part)
        )
        name = row_name(record, row.part, k, row.term)
        cells = ["fixed", "", "", "", "", ""]
        if row.std_err != 0:
            p_value = "" if np.isnan(row.p_value) else f"{row.p_value:.3f}"
            cells = [number(row.std_err), p_value, number(row.lower), number(row.upper)]
            cells += [f"{row.df:.1f}" if row.df < 1e4 else f"{row.df:.3g}", f"{row.fmi:.2f}"]
        rows.setdefault(title, []).append([name, number(row.estimate), *cells])
    return [Table(title, header, cells) for title, cells in rows.items()]
