"""Tables and notes as text, HTML or LaTeX. Users' words are escaped, never interpreted."""

import html
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

from statsmodels.iolib.table import SimpleTable

from mixreg.results.text.escaping import latex, one_line

WIDTH = 80
ROOMY_COLUMN = 11
# Follows each character that takes two columns of a terminal, so that len() is the width.
_SECOND_COLUMN = "\0"
# Notebooks would otherwise set whatever lies between two dollar signs as mathematics.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Table:
    """Lines of text cells. The first cell of a line is its name."""

    title: str
    header: list[str] | None  # None for pairs of a name and a phrase
    lines: list[list[str]]

    def _text_lines(self, widths: list[int]) -> list[str]:
        if self.header is None:
            indent = max(len(name) for name, _ in self.lines) + 2
            pairs = (f"{name}:".ljust(indent) + value for name, value in self.lines)
            return [part for pair in pairs for part in _wrap(pair, " " * indent)]
        room = WIDTH - sum(widths)

        def format_line(line: list[str]) -> list[str]:
            name, cells = _measurable(line[0]), "".join(map(str.rjust, line[1:], widths))
            if len(name) <= room:
                return [name.ljust(room) + cells]
            return [*_wrap(line[0]), " " * room + cells]

        body = [part for line in self.lines for part in format_line(line)]
        head = [*format_line(self.header), "-" * WIDTH] if body else []
        return [*_wrap(self.title), *head, *body]

    def as_html(self) -> str:
        def row(line: list[str], tag: str) -> str:
            name, *cells = map(_html, line)
            side = "right" if self.header else "left"
            inner = "".join(f'<{tag} style="text-align: {side}">{cell}</{tag}>' for cell in cells)
            return f'<tr><th style="text-align: left">{name}</th>{inner}</tr>'

        parts = [f"<caption>{_html(self.title)}</caption>"] if self.title else []
        parts += [row(self.header, "th")] if self.header else []
        parts += [row(line, "td") for line in self.lines]
        return "\n".join([f'<table class="simpletable {_NO_MATHS}">', *parts, "</table>"])

    def as_latex(self) -> str:
        def row(line: list[str], numbers: bool = False) -> str:
            name, *cells = map(latex, line)
            cells = [cell.replace("-", "$-$") for cell in cells] if numbers else cells
            return " & ".join([name, *cells]) + r" \\"

        n = len(self.header or self.lines[0])
        columns = r"lp{0.7\linewidth}" if self.header is None else "l" + "r" * (n - 1)
        parts = [rf"\begin{{tabular}}{{{columns}}}"]
        parts += [rf"\multicolumn{{{n}}}{{l}}{{{latex(self.title)}}} \\"] if self.title else []
        parts += [r"\hline", *([row(self.header), r"\hline"] if self.header else [])]
        parts += [row(line, numbers=self.header is not None) for line in self.lines]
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


def _html(text: str) -> str:
    return html.escape(one_line(text))


def _centred(source: str) -> str:
    return f"\\begin{{center}}\n{source}\n\\end{{center}}"


def _measurable(text: str) -> str:
    return "".join(
        character + _SECOND_COLUMN * (unicodedata.east_asian_width(character) in "WF")
        for character in one_line(text)
    )


def _wrap(text: str, indent: str = "") -> list[str]:
    text = _measurable(text)
    width = WIDTH - (_SECOND_COLUMN in text)  # a break may fall within a wide character
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _column_widths(tables: list[Table]) -> list[int]:
    """Return one set of widths for all tables, with as much air as the names leave."""
    lines = [line for table in tables if table.header for line in (table.header, *table.lines)]
    names, *columns = zip(*lines, strict=True)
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
        notes = [f'<p class="{_NO_MATHS}">{_html(note)}</p>' for note in self._notes]
        return "\n".join([f"<h4>{_html(self._title)}</h4>", *tables, *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        tables = "\n\n\\medskip\n".join(table.as_latex() for table in self._tables)
        body = _centred(f"\\textbf{{{latex(self._title)}}}\n\n{tables}")
        return "\n\n".join([body, *map(latex, self._notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
