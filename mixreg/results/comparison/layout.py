"""From the fits' panels to one grid, with their terms aligned and their numbers rounded."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arguments import listing
from mixreg.errors import InputError
from mixreg.results.comparison.grid import Cell, Grid, Row, Section
from mixreg.results.comparison.panel import OF_CLASS_MODEL, SHARE, STATISTICS, Entry, Panel

#: The headings of the columns of `Selection.table`, with their decimals.
CRITERIA = {
    "llf": ("Log-likelihood", 1),
    "n_params": ("Parameters", 0),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "sabic": ("Adjusted BIC", 1),
    "icl": ("ICL", 1),
    "caic": ("CAIC", 1),
    "awe": ("AWE", 1),
    "cv_llf": ("Cross-validated log-likelihood", 1),
    "entropy": ("Entropy", 3),
    "entropy_r2": ("Entropy R-squared", 3),
    "min_share": ("Smallest share", 3),
    "min_count": ("Smallest class", 0),
    "boot_p_value": ("Bootstrap p-value", 3),
    "n_best": ("Starts at the best value", 0),
    "rank": ("Rank", 0),
}


@dataclass(frozen=True)
class Style:
    """The checked arguments of `compare`."""

    labels: Mapping[str, str]
    terms: object
    stars: tuple[float, ...]  # falling
    intervals: str | None  # their method, or None for standard errors
    alpha: float
    #: False if some intervals came ready-made, at a level that their table does not record.
    knows_level: bool
    exp: bool
    digits: int
    title: str

    def label(self, term: str) -> str:
        return self.labels.get(term, term)


def of_estimates(panels: dict[str, Panel], style: Style) -> Grid:
    columns = [column for panel in panels.values() for column in panel.columns.values()]
    terms = list(dict.fromkeys(one.term for c in columns for one in c if one.part != "share"))
    arguments.some_labels(style.labels, [*terms, SHARE, *STATISTICS])
    chosen = None if style.terms is None else arguments.members("terms", style.terms, terms)
    odds = "odds ratios" if style.exp else "log odds"
    sections = [
        Section(title, [row for part in parts for row in _rows(columns, part, chosen, style)])
        for title, parts in [
            ("", ["coefficient", "other"]),
            *((title.format(odds), [part]) for part, title in OF_CLASS_MODEL.items()),
            ("", ["share"]),
        ]
    ]
    sections.append(Section("", list(_statistics(list(panels.values()), style))))
    return Grid(
        style.title,
        [(name, len(panel.columns)) for name, panel in panels.items()],
        [heading for panel in panels.values() for heading in panel.columns],
        [section for section in sections if section.rows],
        _notes(panels, chosen, style),
    )


def _rows(
    columns: list[list[Entry]], part: str, chosen: list[str] | None, style: Style
) -> Iterator[Row]:
    """Terms with the same label share a row, as "const" and "Intercept" may."""
    by_label: list[dict[str, Entry]] = []
    for column in columns:
        by_label.append({})
        for entry in column:
            if entry.part != part or not (
                chosen is None or part == "share" or entry.term in chosen
            ):
                continue
            if (other := by_label[-1].setdefault(style.label(entry.term), entry)) is not entry:
                raise InputError(
                    f"The terms {listing([other.term, entry.term])} of one fit would share the "
                    f"row {style.label(entry.term)!r}. Give them different names or labels."
                )
    names = list(dict.fromkeys(name for column in by_label for name in column))
    if chosen is not None and part != "share":
        names.sort(key=[style.label(term) for term in chosen].index)
    for name in names:
        above, below = zip(*(_cells(column.get(name), style) for column in by_label), strict=True)
        yield Row(name, list(above))
        if any(cell.text for cell in below):
            yield Row("", list(below))


def _cells(entry: Entry | None, style: Style) -> tuple[Cell, Cell]:
    if entry is None:
        return Cell(), Cell()
    stars = "*" * sum(entry.p_value < level for level in style.stars)
    above = Cell(_number(entry.estimate, style.digits), stars, entry.estimate)
    if entry.std_err is None:
        return above, Cell()
    if entry.std_err == 0 or np.isnan(entry.std_err):
        return above, Cell("(fixed)" if entry.std_err == 0 else "(n/a)")
    if style.intervals:
        lower, upper = (_number(limit, style.digits) for limit in (entry.lower, entry.upper))
        return above, Cell(f"[{lower}, {upper}]")
    return above, Cell(f"({_number(entry.std_err, style.digits)})", value=entry.std_err)


def _number(value: float, digits: int) -> str:
    """Round to `digits` decimals, or to two significant digits if that would leave only zeros."""
    if not np.isfinite(value):
        return "n/a" if np.isnan(value) else f"{value:g}"
    if abs(value) >= 1e9 or 0 < abs(value) < min(1e-6, 0.5 * 10.0**-digits):
        return f"{value:.1e}"
    if value and round(value, digits) == 0:
        digits = 1 - int(np.floor(np.log10(abs(value))))
    return f"{value + 0.0:,.{digits}f}"


def _statistics(panels: list[Panel], style: Style) -> Iterator[Row]:
    for name, digits in STATISTICS.items():
        values = [float(panel.statistics.get(name, np.nan)) for panel in panels]
        rows = [panel.statistics.get("Observations", np.nan) for panel in panels]
        if np.isnan(values).all() or (
            name == "Units" and np.allclose(values, rows, equal_nan=True)
        ):
            continue
        cells = [
            Cell() if np.isnan(value) else Cell(f"{value:,.{digits}f}", value=value)
            for value in values
        ]
        spans = (len(panel.columns) for panel in panels)
        yield Row(
            style.label(name), [c._replace(span=n) for c, n in zip(cells, spans, strict=True)]
        )


def _notes(panels: dict[str, Panel], chosen: list[str] | None, style: Style) -> list[str]:
    first = "Standard errors in parentheses."
    if style.intervals:
        level = f"{100 * (1 - style.alpha):g}% confidence intervals"
        # A table that the user passed may hold credible intervals.
        first = f"{level if style.knows_level else 'Intervals'} in brackets."
    columns = (column for panel in panels.values() for column in panel.columns.values())
    if all(entry.std_err is None for column in columns for entry in column):
        first = ""
    if style.exp:
        first = f"Coefficients are exponentiated. {first}".strip()
    notes = [first] if first else []
    if style.stars:
        levels = (f"{'*' * n} p < {level:g}" for n, level in enumerate(style.stars, 1))
        notes.append(f"{', '.join(levels)}.")
    owners: dict[str, list[str]] = {}
    for name, panel in panels.items():
        common = [style.label(term) for term in panel.common if chosen is None or term in chosen]
        shared = [f"Common to the classes: {', '.join(common)}"] if common else []
        for note in [*shared, *panel.notes]:
            owners.setdefault(note, []).append(name)
    return notes + [
        f"{note}." if len(names) == len(panels) else f"{'; '.join(names)}: {note}."
        for note, names in owners.items()
    ]


def of_frequencies(tables: dict[str, pd.DataFrame], style: Style) -> Grid:
    """Lay the fitted frequencies of each model beside the observed ones."""
    first = next(iter(tables.values()))
    for name, table in tables.items():
        if not table.index.equals(first.index) or not np.allclose(table.observed, first.observed):
            raise InputError(
                f"The frequencies of {name!r} have other observed counts than the first table. "
                "Use fits to the same rows and weights, and give each the same max_count."
            )
    if style.stars or style.intervals or style.terms is not None:
        raise InputError(
            "Frequencies have no tests or terms. Leave out stars, intervals and terms."
        )
    arguments.some_labels(style.labels, map(str, first.index))
    values = np.column_stack([first["observed"], *(table["fitted"] for table in tables.values())])
    digits = [0 if (values[:, 0] % 1 == 0).all() else style.digits, *[style.digits] * len(tables)]
    rows = [
        Row(
            style.label(str(count)),
            [Cell(f"{x:,.{n}f}", value=x) for x, n in zip(line, digits, strict=True)],
        )
        for count, line in zip(first.index, values.tolist(), strict=True)
    ]
    fits = [("Observed", 1), *((name or "Fitted", 1) for name in tables)]
    note = "A fitted frequency is the sum over the observations of the probability of that count."
    return Grid(style.title, fits, [""] * len(fits), [Section("", rows)], [note])


def of_criteria(table: pd.DataFrame, style: Style, digits: int | None) -> Grid:
    """Lay out some columns of `Selection.table`, with a row for each number of classes."""
    if style.stars or style.intervals or style.terms is not None:
        raise InputError(
            "The table of select() has no tests or terms. Leave out stars, intervals and terms, "
            "and choose its columns as in table[['llf', 'bic']]."
        )
    numbers = table.select_dtypes("number").astype(float)
    if numbers.empty:
        raise InputError("fits has no numbers to show. Keep columns such as 'llf' and 'bic'.")
    columns = [CRITERIA.get(name, (str(name), 3)) for name in numbers]
    if digits is not None:
        columns = [(heading, digits if own else 0) for heading, own in columns]
    names = [_fit_name(table.index.names, key) for key in table.index]
    arguments.some_labels(style.labels, [*names, *(heading for heading, _ in columns)])
    rows = [
        Row(
            style.label(name),
            [
                Cell() if np.isnan(x) else Cell(_number(x, n), value=x)
                for x, (_, n) in zip(line, columns, strict=True)
            ],
        )
        for name, line in zip(names, numbers.to_numpy().tolist(), strict=True)
    ]
    fits = [(style.label(heading), 1) for heading, _ in columns]
    return Grid(style.title, fits, [""] * len(fits), [Section("", rows)], [])


def _fit_name(levels: Sequence[Any], key: Any) -> str:
    nouns = {"latent": "class", "group_latent": "group class"}
    return ", ".join(
        arguments.counted(one, nouns[level]) if level in nouns else str(one)
        for level, one in zip(levels, key if len(levels) > 1 else [key], strict=True)
    )
