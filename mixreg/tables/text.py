"""Text as people type it: stray spaces, mixed case, blanks and numbers. Nothing is ever merged."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from mixreg.arguments import listing
from mixreg.errors import DataWarning, callers_level

SHOWN = 3
#: What str() makes of a missing value.
PRINTED_GAPS = frozenset({"nan", "NaN", "<NA>", "NaT"})
#: What stands for a missing value in a column of numbers, as `spellings` writes it.
TYPED_GAPS = frozenset({"", ".", "-", "--", "?", "na", "n/a", "nan", "<na>", "null", "missing"})

_SPACES = re.compile(r"[\s\u200b\ufeff]+")
# A space between digits stays, since "1 23" and "12 3" are different pairs of numbers.
_NEEDLESS = re.compile(r"(?<!\d) | (?!\d)")
_DECIMAL_ZEROS = re.compile(r"(?<=\x00)(-?\d+)\.0+(?=\x00)")
# Digits with a leading zero are a code.
_NUMBER = re.compile(r"[-+]?[$€£]?(?!0\d)(\d[\d, ]*\.?\d*|\.\d+)(e[-+]?\d+)?%?")

#: By kind of fault, what goes on from the name of the column.
WORDS = {
    "variants": "has values that differ only by spaces, case or type{shown}. They were kept apart. "
    "If they are the same, make them so, for example with .astype('string').str.strip()"
    ".str.lower(); otherwise give them names that differ more.",
    "blank": "has text that stands for a missing value{shown}. It was taken as a value like any "
    "other. Make it missing, for example with .replace(), or give it a name.",
    "factor": "holds numbers as text or objects{shown}, so it was taken as a factor with a level "
    "for each. Convert it with pd.to_numeric(..., errors='coerce'), or write it within C() in "
    "the formula if it is meant as one.",
    "numbers": "holds numbers as text{shown}. They were read with a point as the decimal mark. "
    "Check that, and convert them with pd.to_numeric.",
    "levels": "holds measurements as text{shown}, so each was taken as a level. Convert them with "
    "pd.to_numeric and group them with pd.cut, or use .astype('category') if they are levels.",
    "order": "holds numbers as text, which are not in the order of their size{shown}. Convert "
    "them with pd.to_numeric, or put the categories in order.",
    "unknown": "has ids that differ from fitted ones only by spaces, case or type{shown}. They "
    "were taken as new units, without a history. If they are the same, write them as in the fit.",
}


class Untidy(NamedTuple):
    """A fault in one column."""

    fault: str
    column: str  # with its role, as the subject of a sentence
    examples: str = ""

    @property
    def message(self) -> str:
        shown = f" ({self.examples})" if self.examples else ""
        return f"{self.column} {WORDS[self.fault].format(shown=shown)}"


def warn(faults: Iterable[Untidy]) -> None:
    for fault in dict.fromkeys(faults):
        warnings.warn(fault.message, DataWarning, stacklevel=callers_level())


def distinct(values: Any) -> list[Any]:
    """Return the values that occur, or none if their type cannot hold text."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OUST":
        return []
    if isinstance(values, list | tuple):
        if all(type(one) in (str, int) for one in values):  # as the levels of many items are
            return list(dict.fromkeys(values))
        values = pd.Series(values, dtype=object)
    try:
        return pd.Series(values).dropna().drop_duplicates().tolist()
    except TypeError:  # a column of lists, which whoever reads it will refuse
        return []


def spellings(values: list[Any]) -> list[str]:
    """Return what is left of each value without its spaces, its case and its type."""
    texts = [one if type(one) is str else _as_text(one) for one in values]
    # One pass over all values is many times faster than one for each of a million ids.
    joined = "\x00" + "\x00".join(text.replace("\x00", "") for text in texts) + "\x00"
    joined = _SPACES.sub(" ", unicodedata.normalize("NFKC", joined).casefold())
    joined = _NEEDLESS.sub("", joined) if " " in joined else joined
    found = _DECIMAL_ZEROS.sub(r"\1", joined).split("\x00")[1:-1][: len(values)]
    if any(type(one) is not str and isinstance(one, Real) for one in values):
        found = [re.sub(r"^0+(?=\d)", "", one) for one in found]  # 7 may have been "007"
    return found


def _as_text(value: Any) -> str:
    if isinstance(value, tuple):
        return "\x01".join(spellings(list(value)))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _joined(groups: list[list[Any]]) -> str:
    more = f"; and {len(groups) - SHOWN:,} more such" if len(groups) > SHOWN else ""
    return "; ".join(listing(group, 4) for group in groups[:SHOWN]) + more


def of_labels(column: str, values: Any) -> Iterator[Untidy]:
    """Find the faults of ids or levels."""
    if not (labels := distinct(values)):
        return
    keys = spellings(labels)
    if "" in keys or not PRINTED_GAPS.isdisjoint(labels):
        blank = [
            one for one, key in zip(labels, keys, strict=True) if not key or one in PRINTED_GAPS
        ]
        yield Untidy("blank", column, listing(blank, SHOWN))
    if len(set(keys)) < len(keys):
        groups: dict[str, list[Any]] = {}
        for label, key in zip(labels, keys, strict=True):
            groups.setdefault(key, []).append(label)
        if alike := [group for key, group in groups.items() if key and len(group) > 1]:
            yield Untidy("variants", column, _joined(alike))


def of_factor(column: str, levels: Any) -> Iterator[Untidy]:
    """Find numbers that a formula takes as levels without having been told to."""
    labels = distinct(levels)
    pairs = list(zip(labels, spellings(labels), strict=True))
    numbers = [one for one, key in pairs if _NUMBER.fullmatch(key)]
    others = [one for one, key in pairs if not _NUMBER.fullmatch(key)]
    words = [key for key in spellings(others) if key not in TYPED_GAPS]
    # A few numbers beside a word, as in "1", "2" and "3+", are levels.
    if len(numbers) > max(1, 9 * len(words)):
        strays = f"; but also {listing(others, SHOWN)}" if others else ""
        yield Untidy("factor", column, listing(numbers, SHOWN) + strays)


def of_numbers(column: str, values: Any) -> Iterator[Untidy]:
    """Find text in values that are read as numbers."""
    if texts := [one for one in distinct(values) if isinstance(one, str | bytes)]:
        yield Untidy("numbers", column, listing(texts, SHOWN))


def as_numbers(levels: Iterable[Any]) -> list[float]:
    """Return the numbers that levels spell, or none unless all are text and do."""
    try:
        return [float(one if isinstance(one, str) else "no text") for one in levels]
    except ValueError:
        return []


def near_pairs(unseen: Iterable[Any], known: Iterable[Any]) -> str:
    """Describe the values that differ from known ones only by spaces, case or type."""
    unseen, known = list(unseen), list(known)
    keys = spellings([*known, *unseen])
    by_key = dict(zip(keys, known, strict=False))
    pairs = zip(unseen, keys[len(known) :], strict=True)
    return _joined([[one, by_key[key]] for one, key in pairs if key in by_key])


def near_levels(unseen: Iterable[Any], known: Iterable[Any]) -> str:
    """Return a sentence for an error about unseen levels, if some are near known ones."""
    pairs = near_pairs(unseen, known)
    return f" Some differ only by spaces, case or type ({pairs})." if pairs else ""
