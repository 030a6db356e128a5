"""Derivatives of each row's log density in a few directions, by central differences."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats

# About the fourth root of the rounding unit. A power of two can be added without rounding.
STEP = 2.0**-13
# A step is shortened where its second difference is larger than this.
SHARP = 1e-5
# Small evaluations are made in one call, up to this many cells.
BATCH_CELLS = 65_536

Values = Sequence[Floats]


class Local(NamedTuple):
    """Log densities, and their derivatives. `second[i][j]` exists for j up to i."""

    value: Floats
    first: list[Any]
    second: list[list[Any]]


def differentiate(
    density: Callable[[Values], Floats], values: Values, n_rows: int, sharp: Collection[int] = ()
) -> Local:
    """Differentiate in each of `values`, which are shaped (C, rows) or (C, 1).

    Along the directions `sharp`, the density may be far narrower than one unit.
    """
    steps: list[Any] = [STEP] * len(values)

    def at(*moves: dict[int, int]) -> list[Floats]:
        points = [
            [value + move[i] * steps[i] if i in move else value for i, value in enumerate(values)]
            for move in moves
        ]
        if len(points) * len(values[0]) * n_rows > BATCH_CELLS:
            return [density(point) for point in points]
        stacked = [np.concatenate(np.broadcast_arrays(*one)) for one in zip(*points, strict=True)]
        return np.split(density(stacked), len(points))

    centre, *sides = at({}, *({i: sign} for i in range(len(values)) for sign in (1, -1)))
    ups, downs = sides[::2], sides[1::2]
    for i in sharp:
        for _ in range(3):
            excess = abs(ups[i] + downs[i] - 2 * centre) / SHARP
            excess = np.where(np.isfinite(centre), np.nan_to_num(excess, nan=1e4, posinf=1e4), 0)
            if not (excess > 1).any():
                break
            halvings = np.where(excess > 1, np.ceil(np.log2(np.clip(excess, 1, 1e8)) / 2) + 2, 0)
            steps[i] = steps[i] * 0.5**halvings
            ups[i], downs[i] = at({i: 1}, {i: -1})
    pure = [up + down - 2 * centre for up, down in zip(ups, downs, strict=True)]
    pairs = [(i, j) for i in range(len(values)) for j in range(i)]
    corners = at(*({i: s, j: s} for i, j in pairs for s in (1, -1))) if pairs else []
    second: list[list[Any]] = [[] for _ in values]
    for (i, j), up, down in zip(pairs, corners[::2], corners[1::2], strict=True):
        second[i].append((up + down - 2 * centre - pure[i] - pure[j]) / (2 * steps[i] * steps[j]))
    for row, difference, step in zip(second, pure, steps, strict=True):
        row.append(difference / step**2)
    first = [(up - down) / (2 * step) for up, down, step in zip(ups, downs, steps, strict=True)]
    return Local(centre, first, second)


def natural_unit(shifted: Callable[[float], Floats]) -> float:
    """Return a power of two that, as a shift, changes a typical log density by about a half."""
    centre = shifted(0.0)
    finite = np.isfinite(centre)
    if not finite.any():
        return 1.0
    low, high = -200, 200
    while high - low > 1:
        middle = (low + high) // 2
        changes = [abs(shifted(sign * 2.0**middle) - centre)[finite] for sign in (1, -1)]
        is_small = np.mean(np.minimum(changes, 5.0)) < 0.5  # NaN is not small
        low, high = (middle, high) if is_small else (low, middle)
    return 2.0**low if -200 < low < 199 else 1.0
