"""Tables and notes as text, HTML or LaTeX. Users' words are escaped, never interpreted."""

import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

from statsmodels.iolib.table import SimpleTable

from mixreg.results.text.escaping import NO_MATHS, html, latex, one_line

WIDTH = 80
ROOMY_COLUMN = 11
# Follows each character that takes two columns of a terminal, so that len() is the width.
_SECOND_COLUMN = "\0"


@dataclass(frozen=True)
class Table:
    """Rows of text cells. The first cell of a row is its name."""

    title: str
    header: list[str] | None  # None for pairs of a name and a phrase
    lines: list[list[str]]  # the rows, under the name that pickles hold

    def _text_lines(self, widths: list[int]) -> list[str]:
        if self.header is None:
            indent = max(len(name) for name, _ in self.lines) + 2
            pairs = (f"{name}:".ljust(indent) + value for name, value in self.lines)
            return [part for pair in pairs for part in _wrap(pair, " " * indent)]
        room = WIDTH - sum(widths)

        def format_row(row: list[str]) -> list[str]:
            name, cells = _measurable(row[0]), "".join(map(str.rjust, row[1:], widths))
            if len(name) <= room:
                return [name.ljust(room) + cells]
            return [*_wrap(row[0]), " " * room + cells]

        body = [part for row in self.lines for part in format_row(row)]
        head = [*format_row(self.header), "-" * WIDTH] if body else []
        return [*_wrap(self.title), *head, *body]

    def as_html(self) -> str:
        def markup(row: list[str], tag: str) -> str:
            name, *cells = map(html, row)
            side = "right" if self.header else "left"
            inner = "".join(f'<{tag} style="text-align: {side}">{cell}</{tag}>' for cell in cells)
            return f'<tr><th style="text-align: left">{name}</th>{inner}</tr>'

        parts = [f"<caption>{html(self.title)}</caption>"] if self.title else []
        parts += [markup(self.header, "th")] if self.header else []
        parts += [markup(row, "td") for row in self.lines]
        return "\n".join([f'<table class="simpletable {NO_MATHS}">', *parts, "</table>"])

    def as_latex(self) -> str:
        def markup(row: list[str], numbers: bool = False) -> str:
            name, *cells = map(latex, row)
            cells = [cell.replace("-", "$-$") for cell in cells] if numbers else cells
            return " & ".join([name, *cells]) + r" \\"

        n = len(self.header or self.lines[0])
        columns = r"lp{0.7\linewidth}" if self.header is None else "l" + "r" * (n - 1)
        parts = [rf"\begin{{tabular}}{{{columns}}}"]
        parts += [rf"\multicolumn{{{n}}}{{l}}{{{latex(self.title)}}} \\"] if self.title else []
        parts += [r"\hline", *([markup(self.header), r"\hline"] if self.header else [])]
        parts += [markup(row, numbers=self.header is not None) for row in self.lines]
        return "\n".join([*parts, r"\hline", r"\end{tabular}"])


class EscapingTable(SimpleTable):
    """statsmodels' table, which would write names into HTML and LaTeX as they are."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.lines, table.header, title=table.title)
        self._table = table

    def as_html(self) -> str:
        return self._table.as_html()

    def as_latex_tabular(self, center: bool = True) -> str:
        return _centred(self._table.as_latex()) if center else self._table.as_latex()

    def _repr_latex_(self) -> Any:
        return None  # notebooks cannot set a tabular, and show the HTML instead


def _centred(source: str) -> str:
    return f"\\begin{{center}}\n{source}\n\\end{{center}}"


def _measurable(text: str) -> str:
    return "".join(
        character + _SECOND_COLUMN if unicodedata.east_asian_width(character) in "WF" else character
        for character in one_line(text)
    )


def _wrap(text: str, indent: str = "") -> list[str]:
    text = _measurable(text)
    width = WIDTH - (_SECOND_COLUMN in text)  # a break may fall within a wide character
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _column_widths(tables: list[Table]) -> list[int]:
    """Return one set of widths for all tables, with as much air as the names leave."""
    rows = [row for table in tables if table.header for row in (table.header, *table.lines)]
    names, *columns = zip(*rows, strict=True)
    longest = max(len(_measurable(name)) for name in names)
    tight = [max(map(len, column)) + 1 for column in columns]
    for least in range(ROOMY_COLUMN, 0, -1):
        widths = [max(width, least) for width in tight]
        if longest + sum(widths) <= WIDTH:
            return widths
    return tight


class Summary:
    """The printed form of a fit. It shows itself as text in a terminal and HTML in a notebook."""

    def __init__(self, title: str, tables: list[Table], notes: list[str]) -> None:
        self._title, self._tables, self._notes = title, tables, notes

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables, as statsmodels holds its own."""
        return [EscapingTable(table) for table in self._tables if table.lines]

    def as_text(self) -> str:
        """Return the summary within 80 columns."""
        widths, lines = _column_widths(self._tables), [self._title.center(WIDTH)]
        for table in self._tables:
            lines += ["=" * WIDTH, *table._text_lines(widths)]
        lines += ["=" * WIDTH, *(line for note in self._notes for line in _wrap(note, "  "))]
        return "\n".join(line.replace(_SECOND_COLUMN, "").rstrip() for line in lines)

    def as_html(self) -> str:
        """Return the summary as HTML tables and paragraphs."""
        tables = [table.as_html() for table in self._tables]
        notes = [f'<p class="{NO_MATHS}">{html(note)}</p>' for note in self._notes]
        return "\n".join([f"<h4>{html(self._title)}</h4>", *tables, *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        tables = "\n\n\\medskip\n".join(table.as_latex() for table in self._tables)
        body = _centred(f"\\textbf{{{latex(self._title)}}}\n\n{tables}")
        return "\n\n".join([body, *map(latex, self._notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
