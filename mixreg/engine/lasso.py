"""From a maximum of the lasso's smooth stand-in to the lasso's own solution, with exact zeros.

The solution has ``score = rows.T @ u``, where each multiplier u is its coefficient's weight times
its sign, or at most that weight if the coefficient is zero. A proximal EM step, which solves a
lasso on the complete-data information, finds the zeros and measures the distance still to go.
Newton's method on the other coefficients then converges quickly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from mixreg.arrays import Floats, Mask
from mixreg.constraints.box import minimise_in_box
from mixreg.engine.executor import Executor
from mixreg.engine.runs import Runs
from mixreg.mixture.sparsity import PenalisedCoefficients
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.update import Quadratic, newton_reach, quadratic_model

# Squared lengths of the proximal step, in standard errors of known classes.
ARRIVED = 1e-16
CONVERGED = 1e-8
NEWTON_FROM = 0.1
# Keeps a step finite where the rows determine nothing, as with more columns than rows.
DAMPING = 1e-7
TOWARDS_EM = (1e-3, 1e-2, 1e-1)
MOST_HALVINGS = 30
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Point:
    """One mixture, with the proximal step from it."""

    executor: Executor
    penalised: PenalisedCoefficients
    params: Floats
    guess: Floats | None = None  # of the multipliers, as shares of their weights

    @cached_property
    def statistics(self) -> Statistics:
        return self.executor.sweep(self.params, information=True)

    @cached_property
    def smooth(self) -> Statistics:
        """The statistics without the lasso."""
        statistics = replace(self.statistics, values=self.statistics.values.copy())
        self.penalised.lasso.add(self.params, statistics, -1.0)
        return statistics

    @cached_property
    def model(self) -> Quadratic:
        return quadratic_model(self.params, self.smooth)

    @cached_property
    def metric(self) -> Floats:
        """The complete-data information, made definite."""
        matrix, mixture = self.model.metric[0], self.executor.mixture
        stiff = np.diag(self.statistics.complete_information()[0])
        return matrix + np.diag(DAMPING * (stiff + np.diag(matrix) + mixture.unitless) + 1e-300)

    @cached_property
    def rows(self) -> Floats:
        return self.penalised.rows_at(self.params)

    @cached_property
    def coefficients(self) -> Floats:
        return self.penalised.values(self.params)

    @cached_property
    def weights(self) -> Floats:
        return self.penalised.weights(self.params, self.statistics)

    @cached_property
    def proximal(self) -> tuple[Floats, Floats]:
        """The step, and the multipliers as shares of their weights."""
        movable, gradient = self.rows.any(axis=1), self.model.gradient[0]
        rows, weights = self.rows[movable], self.weights[movable]
        root = linalg.cholesky(self.metric, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(root, np.vstack([rows, gradient]).T, lower=True)
        axes, pull = whitened[:, :-1], whitened[:, -1]
        guess = self.coefficients / self.penalised.corners if self.guess is None else self.guess
        shares = np.sign(self.coefficients)
        target = self.coefficients[movable] + pull @ axes
        u = minimise_in_box(axes.T @ axes, target, weights, guess[movable] * weights)
        shares[movable] = u / weights
        return linalg.solve_triangular(root, pull - axes @ u, lower=True, trans="T"), shares

    @property
    def zeros(self) -> Mask:
        """Which coefficients the proximal step puts at zero."""
        return (abs(self.proximal[1]) < 1) & self.rows.any(axis=1)

    @cached_property
    def distance(self) -> float:
        if not np.isfinite(self.smooth.values).all():
            return np.inf
        try:
            step = self.proximal[0]
        except linalg.LinAlgError:  # a class has all but vanished
            return np.inf
        return float(step @ self.metric @ step)

    def moved(self, step: Floats, cautious: bool = True) -> "_Point":
        mixture = self.executor.mixture
        moves = mixture.expand(self.model.moves(step[None]))
        if cautious:
            moves *= newton_reach(mixture, moves, self.params)
        params = mixture.bounded(mixture.projected(self.params + moves))
        return replace(self, params=params, guess=self.proximal[1])

    def gains(self, new: "_Point") -> bool:
        """Say whether `new` is higher, with the lasso's weights held as they are here."""
        old, reached = (
            one.smooth.objective[0] - self.weights @ abs(one.coefficients) for one in (self, new)
        )
        return bool(reached >= old - ROUNDING * abs(old) and np.isfinite(new.distance))

    def by_em(self) -> "_Point | None":
        tries = (self.moved(self.proximal[0] / 2**i) for i in range(MOST_HALVINGS))
        return next(filter(self.gains, tries), None)

    def to_zeros(self) -> Floats:
        """Return the shortest step that makes the `zeros` exact."""
        units, rows = np.diag(self.metric) ** -0.5, self.rows[self.zeros]
        lengths = np.linalg.norm(rows * units, axis=1)
        gaps = self.coefficients[self.zeros] / lengths
        return -units * np.linalg.lstsq(rows * units / lengths[:, None], gaps, 1e-10)[0]

    def by_newton(self) -> "_Point | None":
        """Solve the linearised equations, with the zeros and the signs of the proximal step."""
        u = np.where(self.zeros, 0.0, self.proximal[1] * self.weights)
        # The weights fall as the scales rise.
        jacobian = self.model.information[0] - (self.rows.T * u) @ self.penalised.scales_at(
            self.params
        )
        jacobian += self.metric - self.model.metric[0]
        units, first = np.diag(self.metric) ** -0.5, self.to_zeros()
        rows = self.rows[self.zeros] * units
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        basis = units[:, None] * (
            linalg.null_space(rows, 1e-10) if len(rows) else np.eye(len(units))
        )
        reduced, metric = basis.T @ jacobian @ basis, basis.T @ self.metric @ basis
        least = np.linalg.eigvals(np.linalg.solve(metric, reduced)).real.min(initial=1.0)
        residual = self.model.gradient[0] - u @ self.rows - jacobian @ first

        def damped(damping: float) -> "_Point":
            step = np.linalg.solve(reduced + damping * metric, residual @ basis)
            return self.moved(first + basis @ step)

        # On a saddle, only a damped step leads away as EM would.
        if least > 0 and (new := damped(0.0)).distance < self.distance:
            return new
        tries = (damped(max(-1.5 * least, 0.0) + damping) for damping in TOWARDS_EM)
        return next(filter(self.gains, tries), None)


def exact_lasso(executor: Executor, run: Runs, max_iter: int) -> tuple[Runs, float]:
    """Return one run at the lasso's solution, and the gain that a further step would expect."""
    penalised = PenalisedCoefficients(executor.mixture)
    point = _Point(executor, penalised, run.params)
    if not np.isfinite(point.distance):
        return replace(run, stopped=np.array([False])), np.inf
    for _ in range(max_iter):
        if point.distance < ARRIVED:
            break
        new = point.by_newton() if point.distance < NEWTON_FROM else None
        if (new := new or point.by_em()) is None:
            break
        if point.distance < CONVERGED and new.distance > point.distance / 2:
            break  # what is left is rounding error
        point = new
    converged = point.distance < CONVERGED
    last = point.moved(point.to_zeros(), cautious=False)
    statistics = last.statistics
    statistics.objective[:] = last.smooth.objective + penalised.lasso.value(last.params, statistics)
    ended = replace(run, params=last.params, statistics=statistics, memory={})
    return replace(ended, stopped=np.array([converged])), point.distance / 2
