"""A convex quadratic program with bounds, which is the dual of a lasso problem."""

import numpy as np

from mixreg.arrays import Floats

# On a unit diagonal. It decides between the multipliers of coefficients that equations tie.
RIDGE = 1e-13
CHANGES_PER_VARIABLE = 10


def minimise_in_box(matrix: Floats, vector: Floats, bounds: Floats, start: Floats) -> Floats:
    """Minimise ``u @ matrix @ u / 2 - vector @ u`` over ``|u| <= bounds``, by active sets."""
    lengths = np.sqrt(np.diag(matrix))
    matrix = matrix / np.outer(lengths, lengths) + RIDGE * np.eye(len(lengths))
    vector, limits = vector / lengths, bounds * lengths
    u = np.clip(start * lengths, -limits, limits)
    held = abs(u) == limits
    for _ in range(CHANGES_PER_VARIABLE * len(u)):
        free = np.flatnonzero(~held)
        step = np.linalg.solve(matrix[np.ix_(free, free)], (vector - matrix @ u)[free])
        room = (np.copysign(limits[free], step) - u[free]) / np.where(step, step, np.nan)
        if (room < 1).any():
            first = np.nanargmin(room)
            u[free] += room[first] * step
            j = free[first]
            u[j], held[j] = np.copysign(limits[j], step[first]), True
            continue
        u[free] += step
        inwards = held * np.sign(u) * (matrix @ u - vector) / limits
        if not inwards.max() > 1e-12:
            break
        held[inwards.argmax()] = False
    return np.where(held, np.copysign(bounds, u), u / lengths)
