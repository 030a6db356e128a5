"""A grid as text, HTML or LaTeX. Users' words are escaped, never interpreted."""

import textwrap

from mixreg.results.comparison.grid import Cell, Grid
from mixreg.results.text.escaping import NO_MATHS, display_width, html, latex, one_line

GAP = 2
RULE = "1px solid"


def as_text(grid: Grid) -> str:
    rows = [row for section in grid.sections for row in section.rows]
    # What follows the last digit hangs to the right, so that the decimal points line up.
    hang = max(1, *(len(cell.stars) for row in rows for cell in row.cells))

    def padded(cell: Cell) -> tuple[str, int]:
        return cell.text + cell.stars.ljust(hang - cell.text.endswith((")", "]"))), cell.span

    header = [[(one_line(text), span) for text, span in line] for line in grid.header]
    widths = _widths([*header, *([padded(cell) for cell in row.cells] for row in rows)])
    first = max(display_width(one_line(row.name)) for row in rows)
    total = first + sum(widths) + GAP * len(widths)

    def line(name: str, cells: list[tuple[str, int]], centred: bool = False) -> str:
        text, start = one_line(name), 0
        text += " " * (first - display_width(text))
        for words, span in cells:
            room = sum(widths[start : start + span]) + GAP * (span - 1) - display_width(words)
            left = room // 2 if centred or span > 1 else room
            text += " " * (GAP + left) + words + " " * (room - left)
            start += span
        return text.rstrip()

    lines = [*textwrap.wrap(one_line(grid.title), max(total, 60)), "=" * total]
    lines += [line("", cells, centred=True) for cells in header]
    for number, section in enumerate(grid.sections):
        lines += ["-" * total] if number or header else []
        lines += [section.title] if section.title else []
        lines += [line(row.name, list(map(padded, row.cells))) for row in section.rows]
    notes = (part for note in grid.notes for part in textwrap.wrap(one_line(note), max(total, 60)))
    return "\n".join([*lines, "=" * total, *notes])


def _widths(lines: list[list[tuple[str, int]]]) -> list[int]:
    """Return columns wide enough for each text, also one that spans several."""
    widths, placed = [0] * sum(span for _, span in lines[0]), []
    for line in lines:
        start = 0
        for text, span in line:
            placed.append((span, start, display_width(text)))
            start += span
    for span, start, needed in sorted(placed):
        lack = max(needed - sum(widths[start : start + span]) - GAP * (span - 1), 0)
        for j in range(start, start + span):
            widths[j] += -(-lack // span)
    return widths


def as_html(grid: Grid) -> str:
    n = len(grid.headings) + 1

    def tag(name: str, content: str, span: int = 1, style: str = "text-align: center") -> str:
        across = f' colspan="{span}"' if span > 1 else ""
        return f'<{name}{across} style="padding: 0.1em 0.7em; {style}">{content}</{name}>'

    def number(cell: Cell) -> str:
        stars = f"<sup>{cell.stars}</sup>" if cell.stars else ""
        text = cell.text.replace("-", "&minus;") + stars
        return tag("td", text, cell.span, "text-align: center; white-space: nowrap")

    left = "text-align: left; font-weight: normal"
    style = f"border-collapse: collapse; border-top: {RULE}"
    parts = [f'<table class="{NO_MATHS}" style="{style}">']
    parts += [f"<caption>{html(grid.title)}</caption>"] if grid.title else []
    parts.append("<thead>")
    for line in grid.header:
        cells = "".join(tag("th", html(text), span) for text, span in line)
        parts.append(f"<tr><td></td>{cells}</tr>")
    parts.append("</thead>")
    for section in grid.sections:
        parts.append(f'<tbody style="border-top: {RULE}">')
        if section.title:
            parts.append(f"<tr>{tag('th', f'<em>{section.title}</em>', n, left)}</tr>")
        for row in section.rows:
            cells = "".join(map(number, row.cells))
            parts.append(f"<tr>{tag('th', html(row.name), 1, left)}{cells}</tr>")
        parts.append("</tbody>")
    notes = tag("td", "<br>".join(map(html, grid.notes)), n, f"{left}; font-size: smaller")
    parts += [f'<tfoot style="border-top: {RULE}"><tr>{notes}</tr></tfoot>', "</table>"]
    return "\n".join(parts)


def as_latex(grid: Grid, label: str | None) -> str:
    n = len(grid.headings)

    def spanning(content: str, span: int) -> str:
        return content if span == 1 else rf"\multicolumn{{{span}}}{{c}}{{{content}}}"

    def number(cell: Cell) -> str:
        # Signs and stars take no width, so that centred numbers line up.
        sign = r"\llap{$-$}" if cell.text.startswith("-") else ""
        stars = rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else ""
        return spanning(sign + cell.text.removeprefix("-").replace("-", "$-$") + stars, cell.span)

    def line(name: str, cells: list[str]) -> str:
        return " & ".join([latex(name), *cells]) + r" \\"

    # The space at the end is for the stars that hang out of the last column.
    body = [rf"\begin{{tabular}}{{l{'c' * n}@{{\hspace{{1.3em}}}}}}", r"\toprule"]
    for headings in grid.header:
        body.append(line("", [spanning(latex(text), span) for text, span in headings]))
        if headings is grid.fits and any(grid.headings):
            start = 2
            for _, span in headings:
                body.append(rf"\cmidrule(lr){{{start}-{start + span - 1}}}")
                start += span
    for count, section in enumerate(grid.sections):
        body += [r"\midrule"] if count or grid.header else []
        if section.title:
            body.append(rf"\multicolumn{{{n + 1}}}{{l}}{{\emph{{{section.title}}}}} \\")
        body += [line(row.name, list(map(number, row.cells))) for row in section.rows]
    body += [r"\bottomrule", r"\end{tabular}"]
    top = [r"\begin{table}[htbp]", r"\centering"]
    top += [rf"\caption{{{latex(grid.title)}}}", r"\smallskip"] if grid.title or label else []
    top += [rf"\label{{{label}}}"] if label else []
    # The box measures the table, so that the notes are as wide as it is.
    notes = [r"\par\smallskip", r"\parbox{\wd0}{\footnotesize", *map(latex, grid.notes), "}"]
    box = [r"\sbox0{%", *body[:-1], body[-1] + "}", r"\leavevmode\copy0"]
    return "\n".join([*top, *box, *notes, r"\end{table}"]) + "\n"
