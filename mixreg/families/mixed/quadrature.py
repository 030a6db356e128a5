"""Adaptive quadrature over a standard normal z, which shifts the predictors of a group's rows.

The nodes are equally spaced around the group's own mode, and go on until the integrand has died
away. This trapezoidal rule converges geometrically (Trefethen and Weideman, 2014). A group whose
responses are all alike has a lopsided integrand with a cliff, which a fixed number of
Gauss-Hermite nodes cannot follow once the variance is large; here it simply gets more nodes.
`_core/kinds/intercept.h` is the twin of this file.
"""

from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block, bounds_of
from mixreg.families.base import Family
from mixreg.families.links import LOG_ROOT_TWO_PI, Curve, Log, Logit
from mixreg.families.regression.glm import Glm
from mixreg.families.regression.ordinal import Ordinal
from mixreg.families.regression.rowwise import Rowwise

# The likelihood is flat beyond this standard deviation, which bounds the number of nodes.
LARGEST_SD = 20.0
# The rule needs the mode only roughly: to this squared distance, in its own standard deviations.
AT_MODE = 0.04
MOST_MODE_STEPS = 50
# A normal curve is integrated to within exp(-RESOLUTION / 2).
RESOLUTION = 64.0
# Nodes end where the log of the integrand has fallen this far, or at this many on each side.
DROP = 32.0
MOST_NODES = 4096


def roughness(law: Family) -> float:
    """Return the squared frequency, in the predictor, that the nodes resolve for a cliff's sake."""
    link = getattr(law, "link", Log())
    # Tails like exp(-exp(x)) are resolved to 1e-10. Other links give steeper cliffs.
    return 250.0 if isinstance(link, Log | Logit) else 900.0


@singledispatch
def in_predictor(law: Family, theta: Floats, rows: Block) -> Curve:
    """Return each row's log density without `rows.constant`, as a function of its predictor."""
    raise law.lacks("a linear predictor")


@in_predictor.register
def _of_glm(law: Glm, theta: Floats, rows: Block) -> Curve:
    arguments = law.arguments(theta[None], rows)
    score, _, observed = law.in_predictor(*arguments)
    return Curve(law.density(*arguments)[0], score[0], -observed[0])


@in_predictor.register
def _of_directions(law: Rowwise, theta: Floats, rows: Block) -> Curve:
    value, first, second = law.row_derivatives(theta[None], rows)
    return Curve(value[0], first[0][0], second[0][0][0])


@in_predictor.register
def _of_bounds(law: Ordinal, theta: Floats, rows: Block) -> Curve:
    value, (upper, lower), ((in_upper,), (cross, in_lower)) = law.local(theta[None], rows)
    return Curve(value[0], -(upper + lower)[0], (in_upper + 2 * cross + in_lower)[0])


def alone(block: Block) -> Block:
    """Return the rows, each as an observation and a unit of its own."""
    return Block(
        block.design, block.response, block.offset, block.size, block.constant, extra=block.extra
    )


def with_column(rows: Block, z: Any = 0.0) -> Block:
    """End the design in z, whose coefficient is the standard deviation of the intercepts."""
    return replace(rows, design=np.vstack([rows.design, np.broadcast_to(z, rows.n_rows)]))


def bounded(theta: Floats, root: int) -> Floats:
    return np.where(np.arange(len(theta)) == root, theta.clip(-LARGEST_SD, LARGEST_SD), theta)


def spacing(sd: float, information: Any, rough: float) -> Any:
    """Return the distance between nodes, given the rows' information about their predictor."""
    return 2 * np.pi / np.sqrt(RESOLUTION * (1 + sd**2 * information) + rough * sd**2)


def runs(counts: Indices) -> tuple[Indices, Indices]:
    """Return the run that each item is in, and its place there."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - bounds_of(counts)[owners]


class Modes(NamedTuple):
    z: Floats
    top: Floats  # the log of the integrand there
    information: Floats  # of the group's rows about a shift of their predictors
    found: Mask


class Nodes(NamedTuple):
    """The nodes of some groups, one group's after another's."""

    owners: Indices
    z: Floats
    weights: Floats  # the distribution of z given the group's rows
    log_integrals: Floats  # by group


@dataclass(frozen=True, eq=False)
class Integrand:
    """The density of each group's rows and of its z, in one class."""

    law: Family
    theta: Floats  # `bounded`, for the design `with_column`
    block: Block

    @cached_property
    def bounds(self) -> Indices:
        bounds = self.block.row_bounds
        return np.arange(self.block.n_rows + 1) if bounds is None else bounds

    @property
    def sd(self) -> float:
        return self.theta[len(self.block.design)]

    def rows_at(self, groups: Indices, z: Floats) -> tuple[Block, Indices]:
        """Return a copy of each group's rows at its z, and where each copy begins."""
        sizes = np.diff(self.bounds)[groups]
        copies, places = runs(sizes)
        rows = alone(self.block).take(self.bounds[groups][copies] + places)
        return with_column(rows, z[copies]), bounds_of(sizes)

    def log_heights(self, groups: Indices, z: Floats) -> Floats:
        rows, bounds = self.rows_at(groups, z)
        values = self.law.log_density(self.theta[None], rows)[0]
        return np.add.reduceat(values, bounds[:-1]) - z**2 / 2

    @cached_property
    def modes(self) -> Modes:
        """Take Newton's steps, kept within the bounds that are known."""
        sd, n = self.sd, len(self.bounds) - 1
        z, information, left = np.zeros(n), np.zeros(n), np.arange(n)
        low, high = np.full(n, -1e300), np.full(n, 1e300)
        for steps in range(1, MOST_MODE_STEPS + 1):
            rows, bounds = self.rows_at(left, z[left])
            curve = in_predictor(self.law, self.theta, rows)
            score, second = np.add.reduceat([curve.first, curve.second], bounds[:-1], axis=1)
            information[left] = np.fmax(-second, 0.0)
            slope, curvature = sd * score - z[left], 1 + sd**2 * information[left]
            far = slope**2 > AT_MODE * curvature
            left, step = left[far], (slope / curvature)[far]
            if not len(left) or steps == MOST_MODE_STEPS:
                break
            low[left], high[left] = np.where(step > 0, [z[left], high[left]], [low[left], z[left]])
            reach = 2 / abs(sd) + abs(z[left]) / 2
            new = z[left] + step.clip(-reach, reach)
            is_within = (low[left] < new) & (new < high[left])
            z[left] = np.where(is_within, new, (low[left] + high[left]) / 2)
        groups = np.arange(n)
        return Modes(z, self.log_heights(groups, z), information, ~np.isin(groups, left))

    def _count(self, steps: Floats, drop: float, most: int) -> Indices:
        """Return how many steps from the mode take each group's integrand down by `drop`."""
        z, top, information, found = self.modes
        guess = 1.1 * np.sqrt(2 * drop / (1 + self.sd**2 * information)) / abs(steps)
        counts, left = np.fmin(guess, most).astype(np.intp) * found, np.flatnonzero(found)
        while len(left):
            heights = self.log_heights(left, z[left] + counts[left] * steps[left]) - top[left]
            left = left[(heights > -drop) & (counts[left] < most)]
            counts[left] = np.minimum(counts[left] * 4 // 3 + 1, most)
        return counts

    def nodes(self, further: Any = 0.0, drop: float = DROP, most: int = MOST_NODES) -> Nodes:
        """`further` is the information of any other rows whose laws are to be averaged."""
        centres, top, information, found = self.modes
        steps = spacing(self.sd, information + further, roughness(self.law))
        below, above = self._count(-steps, drop, most), self._count(steps, drop, most - 1)
        # A group whose mode is out of reach is all but impossible, and has a single node.
        owners, places = runs(below + above + 1)
        z = centres[owners] + steps[owners] * (places - below[owners])
        heights = np.where(found[owners], self.log_heights(owners, z) - top[owners], 0.0)
        kept = (heights > -drop) | (places == below[owners])
        owners, z, weights = owners[kept], z[kept], np.exp(np.fmin(heights[kept], 300.0))
        sums = np.bincount(owners, weights)
        log_integrals = top + np.log(sums * steps) - LOG_ROOT_TWO_PI
        return Nodes(owners, z, weights / sums[owners], log_integrals)
