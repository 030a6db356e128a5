"""The table that `compare` returns."""

import os
import re
from pathlib import Path

import pandas as pd

from mixreg.arguments import listing, methods_check_keywords
from mixreg.errors import InputError, MissingFileError
from mixreg.results.comparison import markup, office
from mixreg.results.comparison.grid import Grid


@methods_check_keywords
class Comparison:
    """What `compare` returns. It shows itself as text in a terminal and HTML in a notebook."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def as_text(self) -> str:
        """Return the table as plain text."""
        return markup.as_text(self._grid)

    def as_html(self) -> str:
        """Return one HTML table."""
        return markup.as_html(self._grid)

    def as_latex(self, label: str | None = None) -> str:
        """Return a ``table`` environment, which needs the package booktabs.

        `label` is the key by which the paper refers to it, such as ``"tab:visits"``.
        """
        if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label)):
            raise InputError(f"label must be a key such as 'tab:visits', not {label!r}.")
        return markup.as_latex(self._grid, label)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as text, with a column for each class of each fit.

        An error is in the unnamed row under its estimate, and a statistic in its fit's first
        column.
        """
        names, lines = [], []
        for title, rows in self._grid.sections:
            for name, cells in [*([(title, [])] if title else []), *rows]:
                names.append(name)
                texts = [x for c in cells for x in [c.text + c.stars, *[""] * (c.span - 1)]]
                lines.append(texts or [""] * len(self._grid.headings))
        fits = [name for name, span in self._grid.fits for _ in range(span)]
        headings = pd.MultiIndex.from_arrays([fits, self._grid.headings], names=["fit", "class"])
        return pd.DataFrame(lines, names, headings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format of the file's ending: .tex, .html, .docx, .xlsx or .txt.

        Word and Excel files need ``pip install "mixreg[tables]"``.
        """
        writers = {
            ".tex": lambda: self.as_latex().encode(),
            ".html": lambda: (
                f'<!DOCTYPE html>\n<meta charset="utf-8">\n{self.as_html()}\n'.encode()
            ),
            ".docx": lambda: office.as_word(self._grid),
            ".xlsx": lambda: office.as_excel(self._grid),
            ".txt": lambda: f"{self.as_text()}\n".encode(),
        }
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in writers:
            raise InputError(
                f"path must name a file that ends in {listing(writers)}, not {path!r}."
            )
        file = Path(path).expanduser()
        if not file.parent.is_dir():
            raise MissingFileError(
                f"The folder {str(file.parent)!r} does not exist. Make it first."
            )
        file.write_bytes(writers[file.suffix.lower()]())

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
