"""What a registered model and a GenericLikelihoodModel share: finding the units of their code."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixreg.adapters.base import Observations
from mixreg.adapters.likelihood import LikelihoodAdapter
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.laws.supplied import Supplied
from mixreg.families.parameter_map import ParameterMap, Range
from mixreg.families.regression.differences import Values, natural_unit
from mixreg.tables.frames import as_floats

PROBE_ROWS = 500
# Mean changes of the log density when a parameter's distance from its bound grows by a factor e.
FLAT, RESPONSIVE = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class SuppliedAdapter(LikelihoodAdapter):
    family: Supplied

    @property
    def shares_columns(self) -> bool:  # type: ignore[override]
        return self.family.has_predictor

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return super().parameter_map(basis.in_units_of(self.family.unit or 1.0))

    def check_beside(self, points: Sequence[float], observations: Observations) -> None:
        """Taken for a density, a probability at a point would lose its rows to the point mass."""
        family, rows = self.family, observations
        if family.discrete or family.atoms is not None:
            return
        assert rows.response is not None
        if not (at_points := np.isin(rows.response, points)).any():
            return
        block = Block(rows.exog.T, rows.response, rows.offset)
        block = block if rows.extra is None else replace(block, extra=rows.extra.T)
        with np.errstate(all="ignore"):
            jumps = family.jumps(family.initial(block)[0], block) & at_points
        if jumps.any():
            value = rows.response[jumps][0]
            raise InputError(
                f"The likelihood of {family.name} jumps at {value:g}, as if it had a probability "
                f"there, which it would share with PointMass({value:g}). If so, give its class the "
                f"attribute atoms = [{value:g}]. If it is a density there, give it atoms = []."
            )


def read_atoms(code: Any, name: str) -> tuple[float, ...] | None:
    """Return the responses at which the user's density is a probability, if the code says."""
    if (given := getattr(code, "atoms", None)) is None:
        return None
    atoms = np.ravel(as_floats(given, f"The atoms of {name}"))
    if not np.isfinite(atoms).all():
        raise InputError(f"The atoms of {name} must be finite responses, such as [0].")
    return tuple(atoms.tolist())


def probe_rows(n_rows: int) -> Indices:
    """Return some rows out of order, on which a likelihood that ties rows together shows it."""
    return np.random.default_rng(0).permutation(n_rows)[: min(PROBE_ROWS, max(n_rows - 1, 1))]


def as_values(start: Iterable[Any]) -> list[Floats]:
    return [np.array(value, dtype=float).reshape(1, -1) for value in start]


def scaled_ranges(
    density: Callable[[Values], Floats], start: Values, ranges: Sequence[Range]
) -> list[Range]:
    """Give each direction the unit in which the likelihood changes, around its start."""

    def shifted(i: int, shift: float) -> Floats:
        return density([value + shift * (i == j) for j, value in enumerate(start)])

    scaled = []
    for i, (one, value) in enumerate(zip(ranges, start, strict=True)):
        level = float(np.nan_to_num(value.flat[0], posinf=0, neginf=0))
        if one.n_bounds == 0:
            one = one._replace(unit=natural_unit(partial(shifted, i)), origin=level)
        elif one.n_bounds == 1 and one.low < level < one.high:
            one = one._replace(unit=min(level - one.low, one.high - level))
            one = _away_from_limit(partial(shifted, i), one, level)
        scaled.append(one)
    return scaled


def _away_from_limit(shifted: Callable[[float], Floats], one: Range, level: float) -> Range:
    """A start that has run to a limit, as the df of a t may, must lie far out to be seen as one."""

    def change(theta: int) -> float:
        here, further = (shifted(one.natural(theta + step) - level) for step in (0, 1))
        return float(np.mean(abs(further - here)))

    # Very far out, rounding errors hide that the likelihood is flat.
    trials = (-15, -10, -5, 0) if one.positive and level > 1e6 else (0,)
    if (flat := next((theta for theta in trials if change(theta) < FLAT), None)) is None:
        return one
    thetas = sorted(range(-40, 41), key=abs) if flat == 0 else range(flat, -60, -1)
    nearest = next((theta for theta in thetas if change(theta) > RESPONSIVE), 0)
    return one._replace(unit=one.unit * float(np.exp(nearest)))
