"""Users' words, made safe to print."""

import re
import unicodedata
from html import escape

# Notebooks would otherwise set whatever lies between two dollar signs as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\`{}",
        # At the start of a table's row, these would be read as part of the \\ before them.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def one_line(text: str) -> str:
    """Write line breaks, tabs and other control characters as Python does."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def display_width(text: str) -> int:
    """Return the columns of a terminal that the text takes."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def html(text: str) -> str:
    return escape(one_line(text))


def latex(text: str) -> str:
    # Two hyphens or apostrophes in a row would be set as one other sign.
    return re.sub(r"([-'])(?=\1)", r"\1{}", one_line(text).translate(_LATEX))
