"""A GLM family whose predictor is a nonlinear expression of parameters and variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.regression.expression import Expression, Jet, evaluate
from mixreg.families.regression.glm import Derivatives, Glm

# A direction in which the predictor moves this much less than in others is not determined.
UNDETERMINED = 1e-7


def _as_in_glm(name: str) -> Any:
    return property(lambda self: getattr(self.glm, name))


@dataclass(frozen=True, eq=False)
class Nonlinear(Family):
    """Each parameter of the expression is linear in its own columns of the design.

    The expression's variables are in `Block.extra`. The design's coefficients are
    ``origin + mapping @ theta``, which holds any constraints and makes theta well scaled.
    """

    glm: Glm
    expression: Expression
    owners: Indices  # the parameter that each column of the design belongs to
    mapping: Floats
    origin: Floats
    start: Floats  # theta without the scale

    name = _as_in_glm("name")
    discrete = _as_in_glm("discrete")
    has_scale = _as_in_glm("has_scale")
    unitless = _as_in_glm("unitless")
    mean_range = _as_in_glm("mean_range")
    always_has_mean = _as_in_glm("always_has_mean")

    @classmethod
    def unconstrained(cls, glm: Glm, expression: Expression, owners: Indices) -> "Nonlinear":
        n = len(owners)
        return cls(glm, expression, owners, np.eye(n), np.zeros(n), np.zeros(n))

    @cached_property
    def columns(self) -> list[slice]:
        """The columns of the design that each parameter has."""
        bounds = np.searchsorted(self.owners, np.arange(self.owners[-1] + 2)).tolist()
        return list(map(slice, bounds[:-1], bounds[1:]))

    def n_params(self, n_columns: int) -> int:
        return len(self.start) + self.has_scale

    def prepare(self, block: Block) -> Block:
        return self.glm.prepare(block)

    def stabilise(self, response: Floats) -> Floats:
        return self.glm.stabilise(response)

    def initial(self, block: Block) -> Floats:
        if not self.has_scale:
            return self.start[None]
        return np.append(self.start, np.log(np.var(self.stabilise(block.response)) or 1.0))[None]

    def predictor(self, thetas: Floats, block: Block, order: int = 0) -> Jet:
        """Return the predictor, (C, rows), with derivatives in the expression's parameters."""
        coefficients = self.origin + thetas[:, : len(self.start)] @ self.mapping.T
        values = [coefficients[:, columns] @ block.design[columns] for columns in self.columns]
        variables = () if block.extra is None else list(block.extra)
        return evaluate(self.expression, values, variables, order)

    def jacobian(self, jet: Jet, block: Block) -> Floats:
        """Return the predictor's derivatives in theta, shaped (C, parameters, rows)."""
        jacobian = np.empty((len(jet.value), *block.design.shape))
        for j, columns in enumerate(self.columns):
            jacobian[:, columns] = np.broadcast_to(jet.first[j], jet.value.shape)[:, None]
        jacobian *= block.design
        return self.mapping.T @ jacobian

    def leverage_factor(self, theta: Floats, block: Block) -> float:
        """Theta is orthonormal at the one-class fit only, and another class may stretch it."""
        jacobian = self.jacobian(self.predictor(theta[None], block, 1), block)[0]
        values = np.linalg.svdvals(np.nan_to_num(jacobian).T) / np.sqrt(block.n_rows)
        if not 0 < values[0] < np.inf:
            return 1.0
        shares = values / values[0]
        size = values[0] if self.unitless else 1 / np.sqrt(np.mean(shares**2))
        return float(np.clip(size * shares[shares > UNDETERMINED][-1], UNDETERMINED, 1.0) ** 2)

    def _as_offset(self, thetas: Floats, block: Block) -> tuple[Floats, Block]:
        """Return the GLM's thetas and block: no columns, and the predictor as its offset."""
        eta = self.predictor(thetas, block).value
        return thetas[:, len(self.start) :], replace(block, design=block.design[:0], offset=eta)

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        scales, plain = self._as_offset(thetas, block)
        assert plain.offset is not None
        return np.where(np.isnan(plain.offset), np.nan, self.glm.log_density(scales, plain))

    def _derivatives(self, thetas: Floats, block: Block, jet: Jet) -> list[Derivatives]:
        return self.glm.in_indices(jet.value, self.glm.precision(thetas, block), block)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        jet = self.predictor(thetas, block, 1)
        own, *scale = (one.score[:, None] for one in self._derivatives(thetas, block, jet))
        return np.concatenate([own * self.jacobian(jet, block), *scale], axis=1)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        return self._sums(thetas, block, weights, "expected")

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        return self._sums(thetas, block, weights, "observed")[1]

    def _sums(
        self, thetas: Floats, block: Block, weights: Floats, kind: str
    ) -> tuple[Floats, Floats]:
        observed, p = kind == "observed", len(self.start)
        jet = self.predictor(thetas, block, 1 + observed)
        (own, *scale), jacobian = self._derivatives(thetas, block, jet), self.jacobian(jet, block)
        gradient, matrix = np.empty(thetas.shape), np.zeros((*thetas.shape, thetas.shape[1]))
        gradient[:, :p] = np.vecdot(jacobian, (weights * own.score)[:, None])
        matrix[:, :p, :p] = (jacobian * (weights * getattr(own, kind))[:, None]) @ jacobian.mT
        if observed:
            matrix[:, :p, :p] -= self._predictor_hessian(jet, block, weights * own.score)
        for one in scale:
            gradient[:, p] = (weights * one.score).sum(axis=1)
            matrix[:, p, p] = (weights * getattr(one, kind)).sum(axis=1)
            if observed:  # a coefficient's score is proportional to 1 / scale
                matrix[:, p, :p] = matrix[:, :p, p] = gradient[:, :p]
        return gradient, matrix

    def _predictor_hessian(self, jet: Jet, block: Block, weights: Floats) -> Floats:
        """Return the weighted sum of the predictor's Hessians in theta."""
        matrix = np.zeros((len(weights), len(self.owners), len(self.owners)))
        for (i, j), second in jet.second.items():
            down, across = self.columns[i], self.columns[j]
            weighted = block.design[down] * (weights * second)[:, None]
            matrix[:, down, across] = weighted @ block.design[across].T
        return self.mapping.T @ matrix @ self.mapping

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.glm.mean(*self._as_offset(thetas, block))

    def as_glm(self, theta: Floats, block: Block) -> tuple[Floats, Block]:
        """Return the theta and block with which `glm` is this one class."""
        scales, plain = self._as_offset(theta[None], block)
        return scales[0], plain

    def linear(self, theta: Floats, block: Block) -> Floats:
        return self.predictor(theta[None], block).value

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple[Family, Floats, Block]:
        return self.glm, *self.as_glm(theta, block)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        return self.glm.draw(*self.as_glm(theta, block), rng)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        return self.glm.cdf(*self.as_glm(theta, block))
