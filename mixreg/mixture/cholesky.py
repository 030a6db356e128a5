"""Symmetric systems: many small ones in compiled code, and large ones by LAPACK."""

import numpy as np
from scipy.linalg import lapack

from mixreg._core import kernels
from mixreg.arrays import Floats

# From this size on, LAPACK's blocked factorisation is several times faster.
LARGE = 150
# As in the compiled solver.
NULL_PIVOT = 1e-12
LEAST_DAMPING, MOST_DAMPING = 1e-9, 1e6


def solve_damped(information: Floats, metric: Floats, gradient: Floats, damping: Floats) -> Floats:
    """Solve (information + damping metric) step = gradient, raising `damping` until it can."""
    if gradient.shape[1] < LARGE:
        return kernels.solve_damped(information, metric, gradient, damping)
    starts = (slice(s, s + 1) for s in range(len(gradient)))
    return np.concatenate(
        [_by_lapack(information[s], metric[s], gradient[s], damping[s]) for s in starts]
    )


def _by_lapack(information: Floats, metric: Floats, gradient: Floats, damping: Floats) -> Floats:
    limits, raised = NULL_PIVOT * abs(np.diag(metric[0])) + 1e-200, False
    while damping[0] < MOST_DAMPING:
        matrix = information[0] + damping[0] * metric[0]
        factor, failed = lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)
        roots, n_sound = np.diag(factor), failed - 1 if failed else len(limits)
        is_null = failed and not roots[n_sound] < -1e3 * limits[n_sound]
        if is_null or not (roots[:n_sound] ** 2 > limits[:n_sound]).all():
            break  # only the compiled solver can leave out a direction
        if not (failed or raised):
            return np.asarray(lapack.dpotrs(factor, gradient[0])[0])[None]
        raised = bool(failed)
        damping[0] = max(damping[0] * (4.0 if failed else 1.5), LEAST_DAMPING)
    return kernels.solve_damped(information, metric, gradient, damping)


def inverse_root(matrix: Floats) -> Floats:
    """Return R such that R'R is the inverse of a positive definite matrix."""
    return np.asarray(lapack.dtrtri(lapack.dpotrf(matrix, lower=True)[0], lower=True)[0])


def exceeds(matrix: Floats, least: float) -> bool:
    """Say whether all eigenvalues of a symmetric matrix are above `least`, without finding them."""
    shifted = matrix - least * np.eye(len(matrix))
    return not len(matrix) or lapack.dpotrf(shifted.T, clean=False, overwrite_a=True)[1] == 0
