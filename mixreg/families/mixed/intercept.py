"""A binary, count or ordinal law, with a normal intercept for each group integrated out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block, bounds_of
from mixreg.errors import InputError
from mixreg.families.base import Family, Limit
from mixreg.families.kernel import Kernel
from mixreg.families.mixed.averaged import Averaged
from mixreg.families.mixed.family import KEPT_CURVATURE, LEAST_ROOT
from mixreg.families.mixed.quadrature import (
    LARGEST_SD,
    Integrand,
    alone,
    bounded,
    roughness,
    runs,
    with_column,
)
from mixreg.families.regression.newton import NewtonFamily, Sums

# The rows that NumPy copies to their nodes at one time.
CHUNK_ROWS = 2048
# Where zero is a minimum, Newton's steps only double a small standard deviation. It jumps to this.
ESCAPE = 0.03
# The standard deviations from which one class is fitted.
FIRST_SDS = (0.3, 1.5)
NO_GROUPS = "Random intercepts belong to groups. Pass groups= for the new rows."


class AtNodes(NamedTuple):
    """Some groups' rows at their nodes, and the scores there."""

    rows: Block
    owners: Indices  # the group of each node
    sizes: Indices  # its rows
    weights: Floats
    scores: Floats  # (parameters, nodes)
    means: Floats  # (parameters, groups)


@dataclass(frozen=True)
class RandomIntercept(NewtonFamily):
    """An observation is a group. Theta is the law's, with one more entry after the coefficients.

    That is the intercepts' standard deviation, with either sign, so that zero is a regular point.
    """

    law: Family
    rows_per_group: float

    discrete = True
    has_predictor = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"random-intercept {self.law.name}"

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.law.mean_range

    @property
    def given_effects(self) -> Family:
        return self.law

    @property
    def vanishing(self) -> tuple[int, ...]:
        return self.law.vanishing if isinstance(self.law, NewtonFamily) else ()

    def n_params(self, n_columns: int) -> int:
        return self.law.n_params(n_columns + 1)

    def root(self, n_params: int) -> int:
        """Return the position of the standard deviation in a theta of this length."""
        return n_params - self.n_params(0)

    def prepare(self, block: Block) -> Block:
        return self.law.prepare(block)

    def initial(self, block: Block) -> Floats:
        thetas, root = self.law.initial(alone(block)), len(block.design)
        return np.vstack([np.insert(thetas, root, sd, axis=1) for sd in FIRST_SDS])

    def kernel(self, block: Block) -> Kernel | None:
        if (kernel := self.law.kernel(with_column(alone(block)))) is None:
            return None
        bounds, constant = _bounds(block), kernel.block.constant
        groups = replace(
            kernel.block,
            constant=None if constant is None else np.add.reduceat(constant, bounds[:-1]),
            row_bounds=bounds,
            repeats=block.repeats,
            unit_bounds=block.unit_bounds,
        )
        return replace(kernel, block=groups, outer=True, roughness=roughness(self.law))

    def _integrands(self, theta: Floats, block: Block) -> Iterator[tuple[slice, Integrand]]:
        groups = replace(alone(block), row_bounds=_bounds(block))
        for span in groups.partition(CHUNK_ROWS):
            yield span, Integrand(self.law, bounded(theta, len(block.design)), groups.take(span))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        density = np.empty((len(thetas), block.n_obs))
        for theta, out in zip(thetas, density, strict=True):
            for span, integrand in self._integrands(theta, block):
                out[span] = integrand.nodes().log_integrals
        return density

    def _at_nodes(self, integrand: Integrand) -> AtNodes:
        owners, z, weights, _ = integrand.nodes()
        rows, bounds = integrand.rows_at(owners, z)
        scores = np.add.reduceat(self.law.scores(integrand.theta[None], rows)[0], bounds[:-1], 1)
        scores[len(integrand.block.design)] *= abs(integrand.sd) < LARGEST_SD
        means = np.add.reduceat(scores * weights, bounds_of(np.bincount(owners))[:-1], axis=1)
        return AtNodes(rows, owners, np.diff(bounds), weights, scores, means)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        scores = np.empty((*thetas.shape, block.n_obs))
        for theta, out in zip(thetas, scores, strict=True):
            for span, integrand in self._integrands(theta, block):
                out[:, span] = self._at_nodes(integrand).means
        return scores

    def _sums_of(self, integrand: Integrand, weights: Floats) -> Sums:
        """The information is that of the rows given z, less the variance of their scores."""
        at, root, sd = self._at_nodes(integrand), len(integrand.block.design), integrand.sd
        by_node, deviations = weights[at.owners] * at.weights, at.scores - at.means[:, at.owners]
        by_row = np.repeat(by_node, at.sizes)[None]
        observed = self.law.observed_information(integrand.theta[None], at.rows, by_row)[0]
        if abs(sd) >= LARGEST_SD:
            observed[root] = observed[:, root] = 0.0
        outer, information = (at.means * weights) @ at.means.T, integrand.modes.information
        outer[root, root] += KEPT_CURVATURE * weights @ (information / (1 + sd**2 * information))
        return Sums(at.means @ weights, outer, observed - (deviations * by_node) @ deviations.T)

    def sums(self, thetas: Floats, block: Block, weights: Floats) -> Sums:
        count, q = thetas.shape
        sums = Sums(np.zeros((count, q)), np.zeros((count, q, q)), np.zeros((count, q, q)))
        for k, theta in enumerate(thetas):
            for span, integrand in self._integrands(theta, block):
                for out, part in zip(sums, self._sums_of(integrand, weights[k, span]), strict=True):
                    out[k] += part
        return sums

    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        new, root = super().update(thetas, summary, ties), self.root(thetas.shape[-1])
        is_convex = self.sums_along(root, summary, ties, thetas.shape[-1]).observed < 0
        new[..., root] = np.maximum(abs(new[..., root]), np.where(is_convex, ESCAPE, LEAST_ROOT))
        return new

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        found = self.law.limits(theta, with_column(alone(block)), information)
        if abs(theta[len(block.design)]) >= LARGEST_SD:
            found[len(block.design)] = Limit("unbounded_variance", LARGEST_SD**2)
        return found

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple[Family, Floats, Block]:
        if seen is None:
            return Averaged(self.law), theta, alone(block)
        groups = replace(alone(seen), row_bounds=_bounds(seen))
        return Averaged(self.law, groups, block.obs_to_rows(match)), theta, alone(block)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        """It is the mean of the population, over all its intercepts."""
        return Averaged(self.law).mean(thetas, alone(block))

    def mean_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        law, _, rows = self.row_law(thetas[0], block, seen, match)
        return law.mean(thetas, rows)

    def log_density_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        """It is the density of the earlier and the new rows together, over that of the earlier."""
        density, known = self.log_density(thetas, block), np.flatnonzero(match >= 0)
        if len(known):
            old, new = (
                replace(alone(rows), row_bounds=_bounds(rows)).take(groups)
                for rows, groups in ((seen, match[known]), (block, known))
            )
            both = self.log_density(thetas, _joined(old, new))
            density[:, known] = both - self.log_density(thetas, old)
        return density

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        z = np.repeat(rng.normal(size=block.n_obs), np.diff(_bounds(block)))
        return self.law.draw(bounded(theta, len(block.design)), with_column(alone(block), z), rng)

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        """Each row is taken alone, with its intercept unknown."""
        return Averaged(self.law).cdf(theta, alone(block))

    def observations_needed(self, n_own: Indices) -> Floats:
        return np.minimum(np.maximum(2, n_own / self.rows_per_group), n_own) + 1.0


def _bounds(block: Block) -> Indices:
    if block.row_bounds is None:
        raise InputError(NO_GROUPS)
    return block.row_bounds


def _joined(first: Block, second: Block) -> Block:
    """Return the groups that have the rows of both blocks."""
    sizes = np.diff(_bounds(first)), np.diff(_bounds(second))
    order = np.argsort(np.concatenate([runs(one)[0] for one in sizes]), kind="stable")
    arrays: dict[str, Any] = {
        name: np.concatenate([values, getattr(second, name)], axis=-1)[..., order]
        for name in ("design", "response", "offset", "size", "constant", "extra")
        if (values := getattr(first, name)) is not None
    }
    return Block(**arrays, row_bounds=bounds_of(sizes[0] + sizes[1]))
