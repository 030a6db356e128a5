"""A grid as a Word document or an Excel workbook."""

import importlib
import io
import math
import re
from typing import Any

from mixreg.errors import MissingPackageError
from mixreg.results.comparison.grid import Cell, Grid
from mixreg.results.text.escaping import display_width, one_line

MINUS = "\N{MINUS SIGN}"
# A table of more characters across than this is set on a page that lies on its side.
PORTRAIT_LETTERS = 95


def _library(module: str, package: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackageError(
            f"{kind} files need {package}. Install it with: pip install {package}"
        ) from error


def _letters(grid: Grid) -> list[int]:
    """Return how many characters each column needs, the names' first."""
    rows = [row for section in grid.sections for row in section.rows]
    cells = [cell for row in rows for cell in row.cells if cell.span == 1]
    words = [word for line in grid.header for text, _ in line for word in text.split()]
    widest = max([*(len(cell.text + cell.stars) for cell in cells), *map(display_width, words)])
    return [max(display_width(row.name) for row in rows) + 3] + [widest + 3] * len(grid.headings)


def as_word(grid: Grid) -> bytes:
    docx = _library("docx", "python-docx", "Word")
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document, letters = docx.Document(), _letters(grid)
    document.core_properties.author = document.core_properties.comments = ""
    normal, page = document.styles["Normal"], document.sections[0]
    normal.font.name, normal.font.size = "Times New Roman", Pt(10)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(1), 1
    page.left_margin = page.right_margin = Inches(1)
    if sum(letters) > PORTRAIT_LETTERS:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    if grid.title:
        document.add_paragraph().add_run(one_line(grid.title)).bold = True
    table = document.add_table(0, len(letters))
    table.autofit = False
    letter = min(Pt(5.5), (page.page_width - Inches(2)) // sum(letters))
    for column, count in zip(table.columns, letters, strict=True):
        column.width = letter * count

    def add(texts: list[tuple[str, str, int]]) -> list[Any]:
        places, start, made = table.add_row().cells, 0, []
        for text, stars, span in texts:
            cell = places[start] if span == 1 else places[start].merge(places[start + span - 1])
            paragraph = cell.paragraphs[0]
            paragraph.add_run(one_line(text))
            if stars:
                paragraph.add_run(stars).font.superscript = True
            if start:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            made.append(cell)
            start += span
        return made

    lines = [add([("", "", 1), *((text, "", n) for text, n in line)]) for line in grid.header]
    if len(lines) > 1:
        _rule(lines[0][1:], "bottom")
    for section in grid.sections:
        first = len(lines)
        if section.title:
            lines.append(add([(section.title, "", len(letters))]))
            lines[-1][0].paragraphs[0].runs[0].italic = True
        for name, cells in section.rows:
            numbers = ((cell.text.replace("-", MINUS), cell.stars, cell.span) for cell in cells)
            lines.append(add([(name, "", 1), *numbers]))
        _rule(lines[first], "top")
    if grid.header:
        _rule(lines[0], "top")
    _rule(lines[-1], "bottom")
    for note in grid.notes:
        document.add_paragraph().add_run(one_line(note)).font.size = Pt(9)
    document.save(file := io.BytesIO())
    return file.getvalue()


def _rule(cells: list[Any], side: str) -> None:
    """python-docx has no method for borders, so they are written as its XML elements."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        rule = OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"})
        borders.insert(0 if side == "top" else len(borders), rule)


def as_excel(grid: Grid) -> bytes:
    openpyxl = _library("openpyxl", "openpyxl", "Excel")
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book, letters, row = openpyxl.Workbook(), _letters(grid), 0
    book.properties.creator, sheet = None, book.active

    def add(name: str, cells: list[Cell], rule: bool = False, font: Any = None) -> None:
        nonlocal row
        row, column = row + 1, 1
        for cell in [Cell(name), *cells]:
            place = sheet.cell(row, column)
            _write(place, cell)
            place.alignment = Alignment("center" if column > 1 else "left", wrap_text=bool(cells))
            if font is not None:
                place.font = font
            if cell.span > 1:
                sheet.merge_cells(None, row, column, row, column + cell.span - 1)
            column += cell.span
        for column in range(1, len(letters) + 1) if rule else ():
            sheet.cell(row, column).border = Border(top=Side("thin"))

    bold, italic = (Font(name="Calibri", size=11, **{kind: True}) for kind in ("b", "i"))
    if grid.title:
        add(grid.title, [], font=bold)
    for number, line in enumerate(grid.header):
        add("", [Cell(text, span=span) for text, span in line], number == 0, bold)
    for title, rows in grid.sections:
        if title:
            add(title, [], True, italic)
        for number, (name, cells) in enumerate(rows):
            add(name, cells, number == 0 and not title)
    for number, note in enumerate(grid.notes):
        add(note, [], number == 0)
    for column, count in enumerate(letters, 1):
        sheet.column_dimensions[get_column_letter(column)].width = count
    book.save(file := io.BytesIO())
    return file.getvalue()


def _write(place: Any, cell: Cell) -> None:
    """A number keeps all its digits, and a format shows it rounded, with its stars."""
    if cell.value is not None and math.isfinite(cell.value):
        decimals = re.search(r"\.(\d+)", cell.text)
        shape = "#,##0" + ("." + "0" * len(decimals[1]) if decimals else "")
        shape = "0.0E+00" if "e" in cell.text else shape
        shape = f'"("{shape}")"' if cell.text.startswith("(") else shape
        place.value, place.number_format = cell.value, shape + (cell.stars and f'"{cell.stars}"')
    elif cell.text:
        # openpyxl would store "=..." as a formula and "#N/A" as an error, and the prefix keeps
        # Excel from doing so once the cell is edited.
        place.value = one_line(cell.text) + cell.stars
        place.data_type, place.quotePrefix = "s", True
