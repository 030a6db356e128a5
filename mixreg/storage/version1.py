"""Diagnostics that were saved as finished sentences, as the first release saved them."""

import re
from dataclasses import dataclass, replace

from mixreg.arguments import listing
from mixreg.diagnostics.finding import Diagnostic
from mixreg.errors import MixregWarning
from mixreg.mixture.naming import renumbered_name

# Quoted words are matched whole, so that a user's name such as 'class 1' is left alone.
_CLASS_NUMBERS = re.compile(
    r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1
      | \b(?P<word>[Cc]lass(?:es)?\ )(?P<numbers>\d+(?:\ and\ \d+)?)\b""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[()]""")


@dataclass(frozen=True, repr=False)
class WordedDiagnostic(Diagnostic):
    """Its class numbers and rows can be found only in its message."""

    category: type[MixregWarning] = MixregWarning
    message: str = ""

    def _renumbered(
        self, numbers: dict[int, int], classes: tuple[int, ...], params: tuple[str, ...]
    ) -> "WordedDiagnostic":
        renamed = {name: renumbered_name(name, numbers) for name in self.params}
        quoted = {repr(old): repr(new) for old, new in renamed.items()}

        def in_text(match: re.Match[str]) -> str:
            if match["word"] is None:
                return quoted.get(match[0], match[0])
            found = sorted(numbers.get(int(k), int(k)) for k in match["numbers"].split(" and "))
            return match["word"] + " and ".join(map(str, found))

        message = _CLASS_NUMBERS.sub(in_text, self.message)
        if params:
            message = message.replace(listing(renamed.values(), 8), listing(params, 8))
        return replace(self, message=message, classes=classes, params=params)

    def _without_rows(self, unit_noun: str) -> "WordedDiagnostic":
        return replace(self, message=_without_labels(self.message, unit_noun))


def _without_labels(message: str, noun: str) -> str:
    """Remove each "(rows 3, 17 and 40)". A label may itself hold brackets and quotes."""
    while found := re.search(rf" \({re.escape(noun)}s? ", message):
        depth, end = 0, len(message)
        for token in _QUOTED.finditer(message, found.start()):
            depth += {"(": 1, ")": -1}.get(token[0], 0)
            if depth == 0:
                end = token.end()
                break
        message = message[: found.start()] + message[end:]
    return message
