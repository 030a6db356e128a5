"""What errors call a formula and its parts, which depends on the argument that gave it."""

from typing import NamedTuple


class Role(NamedTuple):
    argument: str
    term: str  # what goes before the name of a term
    column: str  # and before that of a column
    is_membership: bool = False  # whether it is of the class model, with a row for each unit
    whole: str | None = None  # the user's formula, if this is one side of it

    @classmethod
    def of_membership(cls, argument: str) -> "Role":
        """Return the role of a formula of the class model."""
        return cls(argument, f"The {argument} term", f"The {argument}", is_membership=True)

    @classmethod
    def of_parameter(cls, name: str) -> "Role":
        """Return the role of a nonlinear parameter's own formula."""
        argument = f"params[{name!r}]"
        return cls(argument, f"In {argument}, the term", f"In {argument}, the column")

    @classmethod
    def of_side(cls, formula: str) -> "Role":
        """Return the role of either side of a regression's formula."""
        return cls("The formula", "The term", "The column", whole=formula)

    def quoted(self, formula: str) -> str:
        """Return the formula as the subject of a sentence."""
        if self.whole is None:
            return f"{self.argument}={formula!r}"
        return f"{self.argument} {self.whole!r}"

    @property
    def rows(self) -> str:
        return "units" if self.is_membership else "rows"

    @property
    def example(self) -> str:
        return "~ age + income" if self.whole is None else "y ~ age + income"


CONCOMITANT = Role.of_membership("concomitant")
