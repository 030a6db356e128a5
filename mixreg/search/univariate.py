"""The starts of Karlis and Xekalaki (2003), for normal and Poisson mixtures of one variable.

In a regression that variable is the response with the one-class fit's effects taken out, and
the classes start with the one-class slopes and different intercepts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg, optimize

from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.poisson import Poisson
from mixreg.search.problem import Problem

LEAST_RATE = 0.01  # the paper's replacement for a Poisson mean that is not positive
BOOTSTRAP_ATTEMPTS = 2_000


class Guess(NamedTuple):
    means: Floats
    shares: Floats
    variance: float | None = None  # by default, what the means leave of the sample's


@dataclass(frozen=True)
class Variable:
    """The sample, its rows' copies, and for counts each row's mean relative to the average."""

    response: Floats
    copies: Floats
    exposure: Floats | None
    latent: int

    @cached_property
    def values(self) -> Floats:
        return self.response if self.exposure is None else self.response / self.exposure

    def average(self, values: Floats) -> float:
        return float(np.average(values, weights=self.copies))

    @cached_property
    def mean(self) -> float:
        return self.average(self.response) if self.exposure is None else self.rate_moment(1)

    @cached_property
    def variance(self) -> float:
        if self.exposure is None:
            return self.average((self.response - self.mean) ** 2)
        return max(self.rate_moment(2) - self.mean**2 + self.mean, 0.0)

    def rate_moment(self, order: int) -> float:
        """Estimate a moment of the Poisson means by the counts' factorial moment."""
        assert self.exposure is not None
        falling = np.prod(self.response - np.arange(order)[:, None], axis=0)
        return self.average(falling) / self.average(self.exposure**order)

    def equal_shares(self) -> Floats:
        return np.full(self.latent, 1 / self.latent)

    def resample(self, size: int, rng: np.random.Generator) -> "Variable":
        rows: Indices = rng.choice(len(self.copies), size, p=self.copies / self.copies.sum())
        exposure = None if self.exposure is None else self.exposure[rows]
        return replace(self, response=self.response[rows], copies=np.ones(size), exposure=exposure)


Rule = Callable[[Variable, np.random.Generator], Guess]


def random_parameters(variable: Variable, rng: np.random.Generator) -> Guess:
    means = rng.uniform(variable.values.min(), variable.values.max(), variable.latent)
    shares = rng.dirichlet(np.ones(variable.latent))
    return Guess(means, shares, variable.variance * (1 - rng.random()))


def finch(variable: Variable, rng: np.random.Generator) -> Guess:
    """The means of equal parts of the sorted sample."""
    order = np.argsort(variable.values)
    copies, values = variable.copies[order], variable.values[order]
    counts, sums = (np.concatenate([[0], np.cumsum(part)]) for part in (copies, copies * values))
    cuts = np.linspace(0, counts[-1], variable.latent + 1)
    return Guess(np.diff(np.interp(cuts, counts, sums)) / cuts[1], variable.equal_shares())


def modified_finch(variable: Variable, rng: np.random.Generator) -> Guess:
    """Two equal classes that reproduce the counts' mean and variance."""
    if variable.exposure is None or variable.latent != 2:
        raise InputError(
            "init_method='modified_finch' is defined for two Poisson classes. Use 'finch'."
        )
    if variable.variance <= variable.mean:
        raise InputError(
            "init_method='modified_finch' needs counts whose variance exceeds their mean, and "
            "these are not overdispersed. Use 'finch', or fit one class."
        )
    gap = np.sqrt(variable.variance - variable.mean)
    return Guess(variable.mean + np.array([-gap, gap]), variable.equal_shares())


def moment_matching(variable: Variable, rng: np.random.Generator) -> Guess:
    """Means at steps of half a standard deviation on both sides of the mean."""
    steps = np.arange(-(variable.latent // 2), variable.latent // 2 + 1)
    steps = steps if variable.latent % 2 else steps[steps != 0]
    return Guess(variable.mean + steps / 2 * np.sqrt(variable.variance), variable.equal_shares())


def well_separated(variable: Variable, rng: np.random.Generator) -> Guess:
    grid = np.linspace(variable.values.min(), variable.values.max(), variable.latent + 2)
    return Guess(grid[1:-1], variable.equal_shares())


def symmetric(variable: Variable, rng: np.random.Generator) -> Guess:
    """Equally spaced means that vary as much as the sample: its mean plus and minus s for two."""
    steps = np.arange(variable.latent) - (variable.latent - 1) / 2
    means = variable.mean + steps / steps.std() * np.sqrt(variable.variance)
    return Guess(means, variable.equal_shares(), variable.variance / 2)


def _quadrature(moments: Floats, latent: int) -> tuple[Floats, Floats] | None:
    """Return the points and masses that have these moments (Lindsay, 1989), if there are any."""
    gram = linalg.hankel(moments[:latent], moments[latent - 1 : 2 * latent - 1])
    shifted = linalg.hankel(moments[1 : latent + 1], moments[latent : 2 * latent])
    if not np.isfinite(moments).all() or np.linalg.eigvalsh(gram)[0] < 1e-10:
        return None
    points, vectors = linalg.eigh(shifted, gram)
    return points, (gram[0] @ vectors) ** 2


def _moment_estimates(variable: Variable) -> Guess | None:
    latent, shape = variable.latent, np.arange(2 * variable.latent + 1)
    if not variable.variance > 0:
        return None
    if variable.exposure is not None:
        moments = np.array([variable.rate_moment(j) / variable.mean**j for j in shape[:-1]])
        found = _quadrature(moments, latent)
        if found is None or found[0].min() <= 0:
            return None
        return Guess(found[0] * variable.mean, found[1])

    spread = np.sqrt(variable.variance)
    standard = (variable.values - variable.mean) / spread
    raw = np.array([variable.average(standard**j) for j in shape])
    hermite = np.array(
        [
            np.pad(hermite_e.herme2poly(np.eye(j + 1)[j]), (0, 2 * latent - j))
            for j in shape.tolist()
        ]
    )

    def mixing_moments(variance: float) -> Floats:
        return (hermite * variance ** (np.maximum(shape[:, None] - shape, 0) / 2)) @ raw

    def least_eigenvalue(variance: float) -> float:
        moments = mixing_moments(variance)
        scaling = np.sqrt([float(factorial(j)) for j in range(latent + 1)])
        matrix = linalg.hankel(moments[: latent + 1], moments[latent:])
        return np.linalg.eigvalsh(matrix / np.outer(scaling, scaling))[0]

    # The common variance is the one that leaves a mixing distribution of exactly K points.
    if not least_eigenvalue(0.0) > 1e-10 or not least_eigenvalue(1.0) < 0:
        return None
    variance = optimize.brentq(least_eigenvalue, 0.0, 1.0)
    found = _quadrature(mixing_moments(variance), latent)
    if found is None:
        return None
    return Guess(variable.mean + spread * found[0], found[1], variance * variable.variance)


def moments(variable: Variable, rng: np.random.Generator) -> Guess:
    guess = _moment_estimates(variable)
    if guess is None:
        raise InputError(
            f"init_method='moments': no mixture of {variable.latent} classes has this sample's "
            "moments, as happens when classes are close or few. Use 'bootstrap_n' or 'kmeans'."
        )
    return guess


def bootstrap_moments(size: Callable[[float], float]) -> Rule:
    """Moment estimates from the first resample that has any; `size` maps n to its rows."""

    def rule(variable: Variable, rng: np.random.Generator) -> Guess:
        rows = int(np.clip(size(variable.copies.sum()), 1, 1_000_000))
        for _ in range(max(20, min(BOOTSTRAP_ATTEMPTS, 10_000_000 // len(variable.copies)))):
            if (guess := _moment_estimates(variable.resample(rows, rng))) is not None:
                return guess
        raise InputError(
            f"No resample of {rows:,} rows had moment estimates for {variable.latent} classes. "
            "Use fewer classes, or init_method='kmeans'."
        )

    return rule


def draw(rule: Rule, name: str, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Return the parameters that a rule's guesses stand for."""
    mixture, data, family = problem.mixture, problem.data, problem.mixture.family
    if not isinstance(family, Gaussian | Poisson):
        raise InputError(
            f"init_method={name!r} is defined for Gaussian and Poisson models, not for the "
            f"{family.name} family. Use 'kmeans', 'hc' or 'random'."
        )
    intercept = np.linalg.lstsq(data.design @ data.design.T, data.design.sum(axis=1))[0]
    shared = [j for j in mixture.common if j < mixture.n_coef]
    if abs(intercept @ data.design - 1).max() > 1e-6 or abs(intercept[shared]).sum() > 1e-6:
        raise InputError(
            f"init_method={name!r} gives the classes different intercepts, so the model needs "
            "an intercept that is not common. Add one, or use init_method='kmeans'."
        )
    fitted, copies = family.mean(problem.pooled[:1], data)[0], data.row_weights()
    typical = float(np.average(fitted, weights=copies))
    if isinstance(family, Poisson):
        variable = Variable(data.response, copies, fitted / typical, mixture.latent)
    else:
        variable = Variable(data.response - fitted + typical, copies, None, mixture.latent)

    params = problem.equal_classes(count)
    for line in params:
        means, shares, variance = rule(variable, rng)
        if family.has_scale:
            if variance is None:
                variance = variable.variance - float(np.mean((means - variable.mean) ** 2))
            line[:, mixture.n_coef] += np.log(variance / variable.variance if variance > 0 else 0.5)
        else:
            means = np.where(means > 0, means, LEAST_RATE)
        shifts = family.link.predictor(means) - family.link.predictor(np.array(typical))
        line[:, : mixture.n_coef] += shifts[:, None] * intercept
        line[:] = problem.with_shares(line[None], shares)[0]
    return problem.mixture.feasible(params)
