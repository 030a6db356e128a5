"""A diagnostic is data. Its words are made when somebody reads them."""

from dataclasses import dataclass, field, replace
from typing import Any

from mixreg.diagnostics.messages import KINDS, About
from mixreg.errors import MixregWarning


@dataclass(frozen=True, repr=False)
class Diagnostic:
    """One thing that a fit warned about.

    Attributes
    ----------
    kind : str
        A short name that programs can rely on, such as "collapsed_class".
    classes : tuple of int
        The classes concerned.
    params : tuple of str
        The parameters concerned.
    rows : tuple
        The labels of the rows concerned, or the ids of the units if those hold several rows; at
        most the first 1,000. Empty for a fit on Dask, or one that was saved without its data.
    """

    kind: str
    classes: tuple[int, ...] = ()
    params: tuple[str, ...] = ()
    rows: tuple[Any, ...] = ()
    #: What else the message needs. Only "by_class" may hold class numbers, as its keys.
    facts: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def category(self) -> type[MixregWarning]:
        """The class of the warning."""
        return KINDS[self.kind].category

    @property
    def message(self) -> str:
        """The cause and a remedy."""
        if "message" in self.facts:
            return str(self.facts["message"])
        facts = {name: fact for name, fact in self.facts.items() if name != "part"}
        words = KINDS[self.kind].words(About(self.classes, self.params, self.rows), **facts)
        return f"In the part {self.facts['part']!r}: {words}" if "part" in self.facts else words

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        shown = ("kind", "category", "message", "classes", "params")
        return f"Diagnostic({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled a message in place of the facts."""
        vars(self).update(state if "facts" in state else state | {"facts": state})

    def _renumbered(
        self, numbers: dict[int, int], classes: tuple[int, ...], params: tuple[str, ...]
    ) -> "Diagnostic":
        """Return the finding about `classes` and `params`. `numbers` maps old classes to new."""
        facts = dict(self.facts)
        if "by_class" in facts:
            facts["by_class"] = {numbers[k]: one for k, one in facts["by_class"].items()}
        return replace(self, classes=classes, params=params, facts=facts)

    def _without_rows(self, unit_noun: str) -> "Diagnostic":
        facts = {name: fact for name, fact in self.facts.items() if name != "examples"}  # of ids
        return replace(self, rows=(), facts=facts)
