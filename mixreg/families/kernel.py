"""What a family tells the compiled sweep: which of its functions to run, and on what rows."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block

#: A censored response has three rows: a lower bound, an upper bound, and one of these kinds.
#: The bound of an open side repeats the other.
EXACT, LEFT, RIGHT, INTERVAL = range(4)


class Index(NamedTuple):
    """An argument of a law: a linear predictor, or else ``base + factor * theta[position]``."""

    position: int  # of its first parameter in theta; -1 fixes it at `base`
    design: Floats | None = None
    base: float = 0.0
    factor: float = 1.0

    @classmethod
    def of(cls, design: Floats, position: int = 0) -> "Index":
        return cls(position, design) if len(design) else FIXED


FIXED = Index(-1)


@dataclass(frozen=True, eq=False)
class Kernel:
    """One compiled model. `_core/sweep.h` lists the laws, and `_core/kinds` has the other names."""

    name: str
    block: Block  # with the response and the constant that the compiled function expects
    slots: Indices  # the positions of its parameters in the class's theta
    indices: tuple[Index, ...]
    link: str = "identity"
    constants: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()
    #: Whether the curvature is the outer product of the scores, or the expected information.
    outer: bool = False
    #: A class is held still once ``collapse @ [*theta, 1]`` is negative throughout.
    collapse: Floats | None = None
    #: If set, the law has a random intercept, as `families/mixed/quadrature.py` describes.
    roughness: float | None = field(default=None, kw_only=True)
    owner: int = field(default=-1, kw_only=True)  # the class that has this model; -1 for all
    #: Where its sufficient statistics begin in the class's summary; -1 for nowhere.
    summary: int = field(default=-1, kw_only=True)
