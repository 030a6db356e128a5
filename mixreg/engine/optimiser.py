"""The M-step by a general optimiser, for `use_optim`."""

import numpy as np
from scipy import optimize

from mixreg.arrays import Floats
from mixreg.engine.executor import Executor, Weights

RIDGE = 1e-10
# The coordinates are standard errors, so this leaves a gain of about 1e-12 for each parameter.
GRADIENT_TOLERANCE = 1e-6
# Far from the optimum the curvature is a poor guide, so the coordinates are renewed a few times.
RESTARTS = 4


def optimise(executor: Executor, params: Floats, weights: Weights) -> Floats:
    """Maximise each start's expected complete-data log-likelihood with L-BFGS-B."""
    results = []
    for number, point in enumerate(params):
        own = [part[number : number + 1] for part in weights]
        for _ in range(RESTARTS):
            point, distance = _climb(executor, point, own)
            if distance < 3:
                break
        results.append(point)
    return np.stack(results)


def _climb(executor: Executor, origin: Floats, weights: Weights) -> tuple[Floats, float]:
    mixture, ties = executor.mixture, executor.mixture.expansion
    first = executor.sweep(origin[None], weights)
    metric = first.complete_information()[0]
    if not (np.isfinite(metric).all() and np.isfinite(first.objective[0])):
        return origin, 0.0
    lengths = np.sqrt(np.diag(metric) + 1e-100)
    values, vectors = np.linalg.eigh(metric / np.outer(lengths, lengths))
    axes = vectors * (values > RIDGE) / np.sqrt(np.maximum(values, RIDGE)) / lengths[:, None]

    def locate(coordinates: Floats) -> Floats:
        return mixture.bounded(origin + mixture.expand(axes @ coordinates))

    def loss(coordinates: Floats) -> tuple[float, Floats]:
        params = locate(coordinates)
        statistics = executor.sweep(params[None], weights)
        gradient = statistics.gradient[0].copy()
        for position, _ in mixture.scales:
            scale = gradient[:, position]
            scale[mixture.collapsed(params)[:, position] & (scale < 0)] = 0.0
        if not np.isfinite(statistics.values).all():
            return 1e100, np.zeros_like(coordinates)
        return first.objective[0] - statistics.objective[0], -gradient.ravel() @ ties @ axes

    options = {"gtol": GRADIENT_TOLERANCE, "ftol": 1e-13, "maxiter": 200}
    found = optimize.minimize(
        loss, np.zeros(mixture.n_params), jac=True, method="L-BFGS-B", options=options
    )
    if not found.fun < 0:
        return origin, 0.0
    return locate(found.x), float(np.linalg.norm(found.x))
