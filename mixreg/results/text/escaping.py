"""Users' words, made safe to print."""

import re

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


def latex(text: str) -> str:
    # Two hyphens or apostrophes in a row would be set as one other sign.
    return re.sub(r"([-'])(?=\1)", r"\1{}", one_line(text).translate(_LATEX))
