"""Blocks of whole units.

A *row* is a line of data, an *observation* has one density (a choice set spans rows), and a
*unit* has one class. A *nest* is a series or a group, whose units' classes depend on each other; as
a rule each unit is a nest of its own. The members of each are adjacent.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mixreg.arrays import Array, Floats, Indices, Mask

# Small enough for the NumPy sweep's temporaries to stay in the cache.
BLOCK_ROWS = 32_768


@dataclass(frozen=True, eq=False)
class Block:
    """The data of some units. In every array, rows, observations or units run along the last axis.

    An absent array has the neutral value: no offset, weights of one, one row per unit.
    """

    design: Floats
    response: Floats  # (rows,), or (variables, rows)
    offset: Floats | None = None
    size: Floats | None = None  # a row's precision, or its binomial trials
    constant: Floats | None = None  # the part of a row's log density that has no parameter
    row_bounds: Indices | None = None  # where each observation begins, in rows
    repeats: Floats | None = None  # copies of an observation within its unit
    unit_bounds: Indices | None = None  # where each unit begins, in observations
    unit_weights: Floats | None = None  # copies of a unit
    concomitants: Floats | None = None
    extra: Floats | None = None  # further columns that a family reads, not conditioned
    allowed: Mask | None = None  # the classes that each unit can be in
    parts: tuple["Block", ...] = ()  # the same rows for each class's own model
    #: Added to each unit's log joint density in each class: what else is known of its class.
    log_weights: Floats | None = None
    #: Under a product, each factor's rows for the units that have any. `factor` adds their weights.
    factors: tuple["Block", ...] = ()
    present: Mask | None = None  # the units that each factor has
    #: The units with which a nest begins. All units of a nest have one weight.
    opens: Mask | None = None
    #: Where a family may keep what it derives from these rows.
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def n_rows(self) -> int:
        return self.design.shape[1]

    @property
    def n_obs(self) -> int:
        return self.n_rows if self.row_bounds is None else len(self.row_bounds) - 1

    @property
    def n_units(self) -> int:
        return self.n_obs if self.unit_bounds is None else len(self.unit_bounds) - 1

    @property
    def total_weight(self) -> float:
        """The number of units, copies included."""
        return self.n_units if self.unit_weights is None else float(self.unit_weights.sum())

    @property
    def total_obs(self) -> float:
        """The number of observations, copies included."""
        if self.unit_weights is None and self.repeats is None:
            return self.n_obs
        return float(self.obs_weights(self.weigh_units(np.ones(self.n_units))).sum())

    @cached_property
    def opens_nest(self) -> Mask:
        opens = np.ones(self.n_units, dtype=bool) if self.opens is None else self.opens.copy()
        opens[:1] = True
        return opens

    @cached_property
    def nest_bounds(self) -> Indices:
        """Where each nest begins, in units."""
        return np.append(np.flatnonzero(self.opens_nest), self.n_units)

    @property
    def n_nests(self) -> int:
        return self.n_units if self.opens is None else len(self.nest_bounds) - 1

    @property
    def nest_weights(self) -> Floats:
        return self.of_first_units(self.weigh_units(np.ones(self.n_units)))

    def of_first_units(self, values: Array) -> Array:
        """Return a value for each nest from one for each unit."""
        return values if self.opens is None else values[..., self.nest_bounds[:-1]]

    def on_first_units(self, values: Floats) -> Floats:
        """Give each nest's value to its first unit, and zero to the others."""
        placed = np.zeros((*values.shape[:-1], self.n_units))
        placed[..., self.nest_bounds[:-1]] = values
        return placed

    def sum_nests(self, values: Floats) -> Floats:
        return values if self.opens is None else np.add.reduceat(values, self.nest_bounds[:-1], -1)

    def nests_to_units(self, values: Array) -> Array:
        return values if self.opens is None else _spread(values, self.nest_bounds)

    def units_of_nests(self, nests: Indices) -> Indices:
        return nests if self.opens is None else members_of(nests, self.nest_bounds)

    def cut(self, longest: int) -> "Block":
        """Return the block in which longer nests are several, as a sample of units needs."""
        if self.opens is None:
            return self
        ranks = np.arange(self.n_units) - self.nests_to_units(self.nest_bounds[:-1])
        return replace(self, opens=ranks % longest == 0)

    @property
    def apart(self) -> "Block":
        """The same units as independent ones with constant shares."""
        return replace(self, concomitants=None, opens=None)

    def first_rows(self, units: Any) -> Any:
        """Return the row at which each of `units` begins."""
        obs = units if self.unit_bounds is None else self.unit_bounds[units]
        return obs if self.row_bounds is None else self.row_bounds[obs]

    def sum_units(self, values: Floats) -> Floats:
        """Sum values of observations within units, counting repeats."""
        if self.unit_bounds is None:
            return values
        repeated = values if self.repeats is None else values * self.repeats
        return np.add.reduceat(repeated, self.unit_bounds[:-1], axis=-1)

    def weigh_units(self, values: Floats) -> Floats:
        return values if self.unit_weights is None else values * self.unit_weights

    def obs_weights(self, unit_values: Floats) -> Floats:
        """Give each observation its unit's value, times its repeats."""
        spread = _spread(unit_values, self.unit_bounds)
        return spread if self.repeats is None else spread * self.repeats

    def row_weights(self) -> Floats:
        """Return how many copies of each row the data stand for."""
        return self.obs_to_rows(self.obs_weights(self.weigh_units(np.ones(self.n_units))))

    def obs_to_rows(self, values: Array) -> Array:
        return _spread(values, self.row_bounds)

    def units_to_rows(self, values: Array) -> Array:
        return _spread(_spread(values, self.unit_bounds), self.row_bounds)

    def take(self, units: Indices | slice) -> "Block":
        """Return the block of some units. A slice shares this block's memory."""
        obs, unit_bounds = _members(units, self.unit_bounds)
        rows, row_bounds = _members(obs, self.row_bounds)
        return Block(
            design=_take(self.design, rows),
            response=_take(self.response, rows),
            offset=_take(self.offset, rows),
            size=_take(self.size, rows),
            constant=_take(self.constant, rows),
            row_bounds=row_bounds,
            repeats=_take(self.repeats, obs),
            unit_bounds=unit_bounds,
            unit_weights=_take(self.unit_weights, units),
            concomitants=_take(self.concomitants, units),
            extra=_take(self.extra, rows),
            allowed=_take(self.allowed, units),
            log_weights=_take(self.log_weights, units),
            parts=tuple(part.take(units) for part in self.parts),
            factors=tuple(self._take_factor(f, units) for f in range(len(self.factors))),
            present=_take(self.present, units),
            opens=_take(self.opens, units),
        )

    def thinned(self, most: int) -> "Block":
        """Return at most this many units, evenly spaced."""
        stride = -(-self.n_units // most)
        return self if stride == 1 else self.take(np.arange(0, self.n_units, stride))

    @cached_property
    def factor_bounds(self) -> list[Indices]:
        """Where each unit begins among the units of each factor."""
        return [] if self.present is None else [bounds_of(line) for line in self.present]

    def _take_factor(self, number: int, units: Indices | slice) -> "Block":
        return self.factors[number].take(_members(units, self.factor_bounds[number])[0])

    def factor(self, number: int) -> "Block":
        """Return one factor's rows, with what its units have as units of this block."""
        assert self.present is not None
        units = np.flatnonzero(self.present[number])
        return self.factors[number].with_units_of(self, units)

    def with_factors(self, kept: Mask) -> "Block":
        """Return the same units with the rows of only some factors."""
        assert self.present is not None
        pairs = zip(self.factors, kept, strict=True)
        factors = tuple(rows if keep else rows.take(slice(0, 0)) for rows, keep in pairs)
        return replace(self, factors=factors, present=self.present & kept[:, None])

    def with_units_of(self, other: "Block", units: Indices) -> "Block":
        """Return these rows with the weights and membership of `units` of the other block."""
        names = ("unit_weights", "concomitants", "allowed")
        return replace(self, **{name: _take(getattr(other, name), units) for name in names})

    def with_response(self, response: Any) -> "Block":
        """Return the same rows with other responses, or with a list of them for the factors."""
        if self.factors:
            pairs = zip(self.factors, response, strict=True)
            return replace(self, factors=tuple(rows.with_response(own) for rows, own in pairs))
        return replace(self, response=np.where(np.isnan(self.response), np.nan, response))

    @property
    def most_rows(self) -> int:
        """The rows of this block, or of a factor that has more."""
        return max(one.n_rows for one in (self, *self.factors))

    def partition(self, rows: int = BLOCK_ROWS) -> list[slice]:
        """Return runs of whole nests of about equal size, each with at most about `rows` rows."""
        cuts = np.linspace(0, self.n_rows, -(-self.most_rows // rows) + 1).astype(np.intp)
        for bounds in (self.row_bounds, self.unit_bounds):
            if bounds is not None:
                cuts = np.searchsorted(bounds, cuts)
        if self.opens is not None:
            cuts = self.nest_bounds[np.searchsorted(self.nest_bounds, cuts)]
        return [slice(*pair) for pair in pairwise(np.unique(cuts).tolist())]


def bounds_of(lengths: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.intp)


def members_of(groups: Indices, bounds: Indices) -> Indices:
    return np.asarray(_members(groups, bounds)[0])


def _spread(values: Array, bounds: Indices | None) -> Array:
    return values if bounds is None else np.repeat(values, np.diff(bounds), axis=-1)


def _take(values: Array | None, where: Indices | slice) -> Any:
    if values is None:
        return None
    return values[..., where] if isinstance(where, slice) else values.take(where, axis=-1)


def _members(
    groups: Indices | slice, bounds: Indices | None
) -> tuple[Indices | slice, Indices | None]:
    """Return the members of some groups, and the groups' bounds among those members."""
    if bounds is None:
        return groups, None
    if isinstance(groups, slice):
        kept = bounds[groups.start : groups.stop + 1]
        return slice(int(kept[0]), int(kept[-1])), kept - kept[0]
    lengths = bounds[groups + 1] - bounds[groups]
    kept = bounds_of(lengths)
    return np.arange(kept[-1]) + np.repeat(bounds[groups] - kept[:-1], lengths), kept
