"""The contract of a class model.

Its coefficients, `members`, are shaped (..., classes, width): the last columns of a mixture's
parameters. Every class has a row, so that classes can be swapped, and only the differences from
a reference are free.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block

# Designs are orthonormal, so a step's length is the typical change in a log or a logit.
LONGEST_STEP = 3.0


class Label(NamedTuple):
    """What a coefficient, or a mean probability, is called."""

    part: str  # its part of the results' table
    owner: str  # such as "member2" or "from1.to2"
    term: str | None = None
    k: int | None = None  # the class from 0 that it is about
    given: str = ""  # what it is conditional on, in words

    def __str__(self) -> str:
        return self.owner if self.term is None else f"{self.owner}.{self.term}"


class MemberSums(NamedTuple):
    """What a sweep has summed for the class model, for each start."""

    mass: Floats  # (starts, classes), with any units that a penalty adds
    gradient: Floats  # (starts, classes, width)
    curvature: Floats  # (starts, classes * width, classes * width)


class ClassModel(ABC):
    """Immutable, and holds neither rows nor estimates."""

    latent: int
    #: Whether a unit is one step of a series, so that `cluster_by` names series and not units.
    has_steps = False

    @property
    @abstractmethod
    def width(self) -> int: ...

    @property
    def description(self) -> str:
        """What a summary says of the model, if the usual one is not meant."""
        return ""

    # The coefficients

    @cached_property
    def positions(self) -> Indices:
        """The free parameter from 0 behind each entry of `members`, or -1 for a reference."""
        return np.maximum(np.arange(-self.width, (self.latent - 1) * self.width), -1).reshape(
            self.latent, -1
        )

    @cached_property
    def expansion(self) -> Floats:
        """The matrix that turns the free parameters into the flattened `members`."""
        return 1.0 * (self.positions.reshape(-1, 1) == np.arange(self.positions.max() + 1))

    def relative(self, members: Floats) -> Floats:
        """Return the same model with zeros for the references."""
        return members - members[..., :1, :]

    def columns_after(self, order: Indices) -> Indices:
        """Return the columns that go with the rows `order`, in which a class may be repeated."""
        return np.arange(self.width)

    def of_columns(self, matrix: Floats) -> Floats:
        """Turn a change of the concomitants' basis into the change of a row of `members`."""
        return matrix

    @abstractmethod
    def label(self, k: int, column: int, terms: Sequence[str]) -> Label:
        """Name a free entry of `members`, given the names of the concomitants."""

    # Probabilities and draws

    @abstractmethod
    def log_priors(self, members: Floats, block: Block) -> Floats:
        """Return log class probabilities before any response, (..., classes, units or 1)."""

    @abstractmethod
    def draw(self, members: Floats, block: Block, rng: np.random.Generator) -> Indices:
        """Return a class from 0 for each unit."""

    @abstractmethod
    def share_gradient(self, members: Floats, block: Block) -> Floats:
        """Return the gradient of each class's weighted sum of priors, (classes, *members.shape)."""

    def summaries(self) -> list[Label]:
        """Name the mean probabilities that describe the model, beyond the shares."""
        return []

    def summary_sums(self, members: Floats, block: Block) -> Floats:
        """Return the numerator and the denominator of each of `summaries`, which add up."""
        return np.zeros((*members.shape[:-2], 2, 0))

    def summaries_after(self, order: Indices) -> Indices:
        """Return the place that each of `summaries` had before the classes took this order."""
        return np.zeros(0, dtype=np.intp)

    def n_independent(self, weighted_units: float, weighted_nests: float) -> float:
        """Return the size of the sample that BIC counts."""
        return weighted_units

    # Fitting

    @abstractmethod
    def step(self, members: Floats, sums: MemberSums) -> Floats:
        """Return one scoring step on the expected complete-data log-likelihood."""

    @abstractmethod
    def share_direction(self, block: Block) -> Floats:
        """Return the change of a row that adds one to every log odds of its class."""

    def origin(self) -> Floats:
        """Return coefficients of about equal shares, from which a fit can move in any direction."""
        return np.zeros((self.latent, self.width))

    def origins_for(self, weights: Floats, block: Block) -> Floats | None:
        """Return where the M-step for weights (starts, classes, units) begins, if that matters."""
        return None

    def coherent(self, weights: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Return weights for starts, some with as much dependence between units as may be."""
        return weights

    def restrain(self, members: Floats, before: Floats) -> None:  # noqa: B027
        """Shorten, in place, a step of EM that would leave no way back."""

    def moderated(self, members: Floats) -> Floats:
        """Return nearby coefficients that leave a changed class free to gain or lose units."""
        return members

    def signature(self, members: Floats) -> Floats | None:
        """Return coordinates in standard errors that tell fits with equal classes apart."""
        return None

    def numbering(self, members: Floats, block: Block, like: Floats | None = None) -> Indices:
        """Return the columns in which any classes of its own fall in size, or match `like`'s."""
        return np.arange(self.width)


def draw_classes(probabilities: Floats, n_units: int, rng: np.random.Generator) -> Indices:
    """Draw from probabilities shaped (classes, units or 1)."""
    return np.asarray((rng.random(n_units) > probabilities.cumsum(axis=0)[:-1]).sum(axis=0))


def reach(step: Floats, origin: Floats) -> Floats:
    """Return the share of each class's step that stays where its quadratic model is plausible."""
    allowed = LONGEST_STEP**2 + 0.25 * np.vecdot(origin, origin)
    return np.asarray(np.sqrt(allowed / np.maximum(np.vecdot(step, step), allowed))[:, :, None])
