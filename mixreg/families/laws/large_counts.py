"""The upper tail of a generalized Poisson count, in a time that does not grow with the count."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.families.laws import stirling

#: From this count on, the probabilities vary smoothly enough to be integrated.
LARGE = 256
# The count is roughly normal in (y - mean) / (ratio sqrt(y)), and has no mass beyond this.
REACH = 11.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(80)
# A sum exceeds its integral by these multiples of the odd differences at its edge.
EULER_MACLAURIN = (1 / 24, -17 / 5760, 367 / 967680, -27859 / 464486400)
# Where each probability is less than this share of the last, a few terms are the whole tail.
STEEP = 0.7


def generalized_poisson_above(y: Floats, mean: Floats, excess: Floats) -> Floats:
    """Return the probability of a count above each y, which is at least `LARGE`."""
    ratio, edge = 1 + excess, y + 0.5

    def count_at(z: Floats | float) -> Floats:
        return (ratio * z + np.sqrt((ratio * z) ** 2 + 4 * mean)) ** 2 / 4

    def probability(x: Floats) -> Floats:
        # With Stirling's formula, so that terms as large as x log x do not cancel.
        gap, total = (mean - x) / (ratio * x), mean + excess * x
        with np.errstate(all="ignore"):
            logs = x * (np.log1p(gap) - gap) - stirling.remainder(x)
            return np.where(total > 0, np.exp(logs) * mean / total / np.sqrt(2 * np.pi * x), 0.0)

    z, least = (edge - mean) / (ratio * np.sqrt(edge)), count_at(-REACH)
    first = np.maximum(edge, least)
    half = np.log(count_at(np.hypot(np.maximum(z, 0), REACH)) / first) / 2
    tail = np.zeros(len(y))
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        x = first * np.exp(half * (1 + node))
        tail += weight * half * x * probability(x)
    n = len(EULER_MACLAURIN)
    differences = np.diff(probability(y + np.arange(1.0 - n, n + 1)[:, None]), axis=0)
    for coefficient in EULER_MACLAURIN:
        tail += coefficient * differences[len(differences) // 2]
        differences = np.diff(differences, 2, axis=0)
    if (steep := probability(y + 2) < STEEP * probability(y + 1)).any():
        tail = np.where(steep, sum(probability(y + j) for j in range(1, len(NODES))), tail)
    return np.where(edge < least, 1.0, tail.clip(0, 1))
