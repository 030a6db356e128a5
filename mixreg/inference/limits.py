"""Parameters that have run to a limit of their range, such as a dispersion of zero."""

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.families.base import Limit
from mixreg.inference.estimate import Estimate
from mixreg.mixture.equations import FULL, equations_of, fixed_parameters

# A level is ruled out when its class is expected to hold fewer such answers than this.
NO_ANSWERS = 1e-4


def at_limits(estimate: Estimate) -> dict[int, Limit]:
    """Return the free parameters that have run to a limit."""
    mixture, statistics = estimate.mixture, estimate.statistics
    found: dict[int, Limit] = {}
    positions, parts = mixture.positions[:, : mixture.n_theta], mixture.class_parts(estimate.data)
    diagonals = np.einsum("kjj->kj", statistics.curvature[0])[mixture.active]
    information = np.bincount(positions[mixture.active], np.nan_to_num(diagonals))
    judged = ~estimate.empty & ~mixture.on_floor(estimate.params)
    for k in np.flatnonzero(judged):
        family, block, slots = parts[k]
        free = positions[k, slots]
        limits = family.limits(estimate.thetas[k, slots], block, information[free])
        found |= {int(free[j]): limit for j, limit in limits.items()}
    fixed = fixed_parameters(mixture)
    return {j: limit for j, limit in found.items() if not fixed[j]}


def along_limit(estimate: Estimate, j: int) -> Floats:
    """Return the direction that has no error when the free parameter `j` is at a limit."""
    mixture, k = estimate.mixture, estimate.coordinates.entries[0][j]
    (parameter_map, theta), free = estimate.classes[k], mixture.positions[k, mixture.slots[k]]
    direction = np.zeros(mixture.n_params)
    direction[free] = parameter_map.along_limit(theta, free.tolist().index(j))
    return direction


def ruled_out(estimate: Estimate) -> dict[int, list[str]]:
    """Return the answers of probability zero, for each class from 1 that has any."""
    sizes, found = estimate.statistics.size[0], {}
    for k, (parameter_map, theta) in enumerate(estimate.classes):
        probabilities = parameter_map.probabilities(theta).items()
        names = [name for name, p in probabilities if p * sizes[k] < NO_ANSWERS]
        names = [name for name in names if not _is_imposed(estimate, k, name)]
        if names and not estimate.empty[k]:
            found[k + 1] = names
    return found


def _is_imposed(estimate: Estimate, k: int, answer: str) -> bool:
    """Say whether the equations fix this answer's probability, or leave it none."""
    if (equations := equations_of(estimate.mixture)) is None:
        return False
    for j in np.intersect1d(estimate.mixture.positions[k], list(equations.fixed)):
        if (one := estimate.coordinates.parameters[j]) is not None and one.probability:
            is_full = equations.fixed_total(j) > 1 - FULL
            item = f"{one.category} = "
            if answer == item + one.term or (is_full and answer.startswith(item)):
                return True
    return False


def on_boundary(estimate: Estimate) -> Mask:
    """Return which natural parameters are probabilities of 0 or 1."""
    coordinates = estimate.coordinates
    values, sizes = coordinates.natural(estimate.params), estimate.statistics.size[0]
    counts = np.minimum(values, 1 - values) * sizes[coordinates.entries[0]]
    return coordinates.probability & (counts < NO_ANSWERS) & ~fixed_parameters(estimate.mixture)
