"""Linear equations in the natural parameters and the shares, as functions of the internal ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices, Mask
from mixreg.constraints.surface import Surface
from mixreg.data.blocks import Block
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.model import Mixture
from mixreg.mixture.unknowns import Unknowns

# A probability that is fixed at 0 or 1 is held this far from it, where its logit is finite.
NEAR_EDGE = 1e-11
# A coefficient of an equation is zero if elimination leaves this little of its terms.
CANCELLED = 1e-12

# Probabilities that come this close to 1 leave no room for others.
FULL = 1e-9

IDENTITY, LOG, LOGIT = range(3)


class LinearSystem(NamedTuple):
    """The equations ``matrix @ [natural parameters, shares] = values``."""

    matrix: Floats
    values: Floats

    def reduced(self) -> tuple["LinearSystem", int | None]:
        """Return the same equations with each solved for one unknown, as far as they can be.

        Also return the first equation whose left side follows from the earlier ones, if any does.
        Its value in the reduced system is what it contradicts them by.
        """
        work = np.column_stack(self)
        for i in range(len(work)):
            j = abs(work[i, :-1]).argmax()
            if work[i, j] == 0:
                return LinearSystem(work[:, :-1], work[:, -1]), i
            row = work[i] / work[i, j]
            left = work - work[:, [j]] * row
            work = np.where(abs(left) < CANCELLED * abs(work), 0.0, left)
            work[i] = row
        return LinearSystem(work[:, :-1], work[:, -1]), None

    def first(self, count: int) -> "LinearSystem":
        return LinearSystem(self.matrix[:count], self.values[:count])

    def relabelled(self, mixture: Mixture, order: Indices) -> "LinearSystem":
        """Return the equations about the same classes, once these are in the order `order`."""
        natural, shares = np.split(self.matrix, [mixture.n_params], axis=1)
        natural = natural @ mixture.relabelling(np.argsort(order))
        return LinearSystem(np.hstack([natural, shares[:, order]]), self.values)


@dataclass(frozen=True, eq=False)
class Equations:
    """The `Functions` of a user's constraints.

    Where it makes one linear in theta, or nearly so, an equation is written in logs or logits.
    """

    system: LinearSystem
    unknowns: Unknowns  # of the mixture without these constraints
    #: How many of the equations, from the first, come from `common` in a list of models.
    n_common: int = 0

    @property
    def coordinates(self) -> Coordinates:
        return self.unknowns.coordinates

    def on(self, block: Block) -> "Equations":
        """Return the equations in which a share is the mean over these units."""
        if not self.has_shares:
            return self
        return replace(self, unknowns=Unknowns.on(self.coordinates, block))

    @property
    def has_shares(self) -> bool:
        return bool(self.system.matrix[:, self.coordinates.mixture.n_params :].any())

    @cached_property
    def common(self) -> dict[int, int]:
        """The natural parameters that classes of a list share, each with the first of its kind."""
        rows = self.system.matrix[: self.n_common]
        return {int(j): int(row.argmax()) for row in rows for j in np.flatnonzero(row)}

    @property
    def _n(self) -> int:
        return self.coordinates.mixture.n_params

    @cached_property
    def _reduced(self) -> LinearSystem:
        return self.system.reduced()[0]

    @cached_property
    def fixed(self) -> dict[int, float]:
        """The unknowns that the equations determine, with their values."""
        return {
            int(row.argmax()): float(value) + 0.0
            for row, value in zip(*self._reduced, strict=True)
            if np.count_nonzero(row) == 1
        }

    def exact(self, natural: Floats) -> Floats:
        """Return natural parameters without the rounding error of the fixed ones."""
        return np.array([self.fixed.get(j, value) for j, value in enumerate(natural)])

    def fixed_total(self, j: int) -> float:
        """Return the sum of the fixed probabilities of the same item and class as parameter `j`."""
        classes, parameters = self.coordinates.entries[0], self.coordinates.parameters
        items = [(k, one and one.group) for k, one in zip(classes, parameters, strict=True)]
        return sum(one for i, one in self.fixed.items() if i < self._n and items[i] == items[j])

    @cached_property
    def _linked(self) -> tuple[Floats, Floats, Indices]:
        """The reduced equations, and the function of the unknowns that each is linear in."""
        matrix, values = (part.copy() for part in self._reduced)
        links = np.full(len(values), IDENTITY)
        for i, row in enumerate(matrix):
            used = np.flatnonzero(row)
            is_ratio = len(used) == 2 and values[i] == 0 and row[used].prod() < 0
            if len(used) == 1 and self.unknowns.positive[used[0]]:
                links[i], values[i] = LOG, np.log(values[i])
            elif len(used) == 1 and self.unknowns.probability[used[0]]:
                links[i], values[i] = LOGIT, special.logit(self._off_the_edge(used[0]))
            elif (
                is_ratio
                and self.unknowns.probability[used].all()
                and used[1] < self._n
                and not row.sum()
            ):
                links[i] = LOGIT
            elif is_ratio and (self.unknowns.positive | self.unknowns.probability)[used].all():
                links[i], values[i] = LOG, -np.sign(row[used]) @ np.log(abs(row[used]))
                row[:] = np.sign(row)
        return matrix, values, links

    def _off_the_edge(self, j: int) -> float:
        value = self.fixed[j]
        if j < self._n and self.fixed_total(j) > 1 - FULL:
            value *= 1 - 10 * NEAR_EDGE  # room for the item's other levels
        return max(value, NEAR_EDGE)

    def _terms(self, points: Floats, which: Mask) -> tuple[Floats, Indices, Floats, Floats]:
        """Return the parameters, the unknowns that are used, their factors and their values."""
        matrix, params = self._linked[0][which], self.coordinates.mixture.expand(points)
        used = np.flatnonzero(matrix.any(axis=0))
        return params, used, matrix[:, used], self.unknowns.values(params, used)

    def values(self, points: Floats, which: Mask) -> Floats:
        _, _, factors, x = self._terms(points, which)
        linked = np.stack([x, np.log(x), special.logit(x)], axis=1)[:, self._linked[2][which]]
        return np.sum(factors * linked, axis=2, where=factors != 0) - self._linked[1][which]

    def gradients(self, points: Floats, which: Mask) -> Floats:
        params, used, factors, x = self._terms(points, which)
        links = np.stack([np.ones(x.shape), 1 / x, 1 / (x * (1 - x))], axis=1)
        factors = np.where(factors != 0, factors * links[:, self._linked[2][which]], 0.0)
        return factors @ self.unknowns.gradients(params, used)


def equations_of(mixture: Mixture) -> Equations | None:
    """Return the user's equations behind a mixture's surface."""
    functions = None if mixture.surface is None else mixture.surface.functions
    return functions if isinstance(functions, Equations) else None


def fixed_parameters(mixture: Mixture) -> Mask:
    """Return which natural parameters the equations fix."""
    equations = equations_of(mixture)
    return np.isin(np.arange(mixture.n_params), [] if equations is None else list(equations.fixed))


def for_block(coordinates: Coordinates, block: Block) -> Coordinates:
    """Return the coordinates of the same mixture, with any constrained shares those of `block`."""
    mixture, equations = coordinates.mixture, equations_of(coordinates.mixture)
    if mixture.surface is None or equations is None or equations.unknowns.concomitants is None:
        return coordinates
    surface = replace(mixture.surface, functions=equations.on(block))
    return replace(coordinates, mixture=replace(mixture, surface=surface.anchored() or surface))


def relabelled(coordinates: Coordinates, order: Indices) -> Coordinates:
    """Return the coordinates in which the equations follow their classes into another order."""
    mixture, equations = coordinates.mixture, equations_of(coordinates.mixture)
    surface = mixture.surface
    if surface is None or equations is None or mixture.swappable[order, np.sort(order)].all():
        return coordinates
    change = mixture.relabelling(order)
    surface = Surface(
        replace(equations, system=equations.system.relabelled(mixture, order)),
        surface.count,
        (abs(change) * surface.units).max(axis=1),
        change @ surface.centre,
        change @ surface.anchor,
    )
    kinds = tuple(mixture.swappable.argmax(axis=1)[order].tolist())
    return replace(coordinates, mixture=replace(mixture, surface=surface, kinds=kinds))
