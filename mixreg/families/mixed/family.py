"""The linear mixed model: a group's responses are normal with covariance Z G Z' + scale I."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.families.base import Family, SufficientFamily, cross_products
from mixreg.families.kernel import Index, Kernel
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.links import LOG_ROOT_TWO_PI, Identity
from mixreg.families.mixed.covariance_root import Triangle
from mixreg.families.mixed.group_sums import GroupSums, gram, inverse_root, product

# A root of exactly zero is stationary even where it is no maximum, so an M-step stops this many
# residual standard deviations short of it. Newton's method goes the rest of the way.
LEAST_ROOT = 1e-6
# The root's expected information vanishes on the boundary. The curvature keeps this share of
# what it would be if the standardised random effects were known.
KEPT_CURVATURE = 0.02
LEAST_SCALE_FACTOR = 1e-3


class Whitened(NamedTuple):
    """The groups under C classes, with their rows made independent and of variance one."""

    sums: GroupSums
    scale: Floats  # (C, 1)
    whitener: Floats  # of the first k rows, (C, k, k, groups)
    between: Floats  # residuals of the first k rows, (C, k, groups)
    within: Floats  # and of the others

    @property
    def n_within(self) -> Floats:
        """A group of fewer than k rows was padded, and a negative count takes that back."""
        return self.sums.sizes - len(self.sums.random)

    def log_density(self) -> Floats:
        squares = (self.between**2).sum(axis=1) + (self.within**2).sum(axis=1)
        level = np.log(np.einsum("ciin->cin", self.whitener)).sum(axis=1)
        level -= self.sums.sizes * LOG_ROOT_TWO_PI
        return level - 0.5 * (squares + self.n_within * np.log(self.scale))


class Derivatives(NamedTuple):
    """Derivatives in the coefficients, the entries of G, and the scale as a share of itself."""

    scores: Floats  # (C, parameters, groups)
    fixed: Floats  # the whitened first k rows of the design, (C, columns, k, groups)
    random: Floats  # and of Z, (C, k, k, groups)
    changes: Floats  # of those rows' whitened covariance, (C, variances, k, k, groups)
    moved: Floats  # `changes` times the residuals
    within: Floats  # the other rows' share of the coefficients' scores


@dataclass(frozen=True, eq=False)
class LinearMixed(SufficientFamily):
    """An observation is a group, and `Block.extra` holds Z.

    Theta is the coefficients, the root of G in the response's units, and the log scale.
    """

    #: Turns coordinates in which Z is orthonormal into the user's random effects.
    to_user: Floats
    rows_per_group: float

    name = "linear mixed"
    discrete = False
    has_predictor = True
    has_scale = True
    unitless = False

    @cached_property
    def triangle(self) -> Triangle:
        return Triangle(len(self.to_user))

    def n_params(self, n_columns: int) -> int:
        return n_columns + len(self.triangle) + 1

    def split(self, thetas: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, the packed root and the log scale."""
        p = thetas.shape[-1] - len(self.triangle) - 1
        return thetas[..., :p], thetas[..., p:-1], thetas[..., -1:]

    def random_design(self, block: Block) -> Floats:
        if block.row_bounds is None:
            raise InputError("Random effects belong to groups. Pass groups= for the new rows.")
        if block.extra is None:
            raise InputError(
                "statsmodels does not keep re_formula, and its columns cannot be rebuilt for new "
                "rows. Make each random slope a column of the data, and fit the model with that."
            )
        return self.to_user.T @ block.extra

    def _sums(self, block: Block) -> GroupSums:
        if self not in block.cache:
            block.cache[self] = GroupSums.of(block, self.random_design(block))
        return block.cache[self]

    def whiten(
        self, thetas: Floats, block: Block, effects: tuple[Floats, Floats] | None = None
    ) -> Whitened:
        """`effects` gives each group's random effects a mean and a root of their own."""
        sums, (coefficients, root, log_scale) = self._sums(block), self.split(thetas)
        between, within = sums.residuals(coefficients)
        if effects is None:
            loadings: Floats = self.triangle.lower(root).mT[:, None] @ sums.random
        else:
            between = between - np.einsum("ijn,cjn->cin", sums.random, effects[0])
            loadings = product(sums.random, effects[1])
        scale = np.exp(log_scale)
        noise = scale[..., None, None] * np.eye(self.triangle.k)[..., None]
        whitener = inverse_root(gram(loadings) + noise)
        between = np.einsum("cijn,cjn->cin", whitener, between)
        return Whitened(sums, scale, whitener, between, within / np.sqrt(scale[..., None]))

    def initial(self, block: Block) -> Floats:
        coefficients = np.linalg.lstsq(block.design.T, block.response)[0]
        variance = np.mean((block.response - coefficients @ block.design) ** 2) or 1e-100
        root = self.triangle.pack(np.eye(self.triangle.k)) * np.sqrt(variance / self.triangle.k)
        return np.array(
            [
                [*coefficients, *root * np.sqrt(share), np.log(variance * (1 - share))]
                for share in (0.1, 0.5, 0.99)
            ]
        )

    def kernel(self, block: Block) -> Kernel | None:
        sums, k, p = self._sums(block), self.triangle.k, len(block.design)
        rows = np.concatenate([sums.between, sums.within], axis=1).swapaxes(0, 1)
        design = np.vstack([sums.random.reshape(k * k, -1), rows.reshape(-1, block.n_obs)])
        groups = Block(design, sums.sizes, repeats=block.repeats, unit_bounds=block.unit_bounds)
        slots = np.arange(self.n_params(p))
        return Kernel("mixed", groups, slots, (Index(0, design),), counts=(k, p, len(rows) - k))

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        return self.whiten(thetas, block).log_density()

    def _derivatives_of(self, white: Whitened) -> Derivatives:
        sums, whitener, residuals = white.sums, white.whitener, white.between
        fixed = np.einsum("cijn,pjn->cpin", whitener, sums.between[:-1])
        random, (down, across) = product(whitener, sums.random), self.triangle.entries
        columns = random.swapaxes(1, 2)
        halves = columns[:, down, :, None] * columns[:, across, None]
        halves[:, self.triangle.diagonal] /= 2
        in_scale = white.scale[..., None, None] * gram(whitener)
        changes = np.concatenate([halves + halves.swapaxes(2, 3), in_scale[:, None]], axis=1)
        moved = np.einsum("caijn,cjn->cain", changes, residuals)
        variances = np.einsum("cain,cin->can", moved, residuals) - np.einsum("caiin->can", changes)
        variances[:, -1] += (white.within**2).sum(axis=1) - white.n_within
        within = np.einsum("pin,cin->cpn", sums.within[:-1], white.within)
        within /= np.sqrt(white.scale[..., None])
        coefficients = np.einsum("cpin,cin->cpn", fixed, residuals) + within
        scores = np.concatenate([coefficients, variances / 2], axis=1)
        return Derivatives(scores, fixed, random, changes, moved, within)

    def _chain(self, thetas: Floats) -> Floats:
        """Return the derivatives of the parameters of `Derivatives` (down) in theta (across)."""
        chain, roots = np.zeros((*thetas.shape, thetas.shape[-1])), self.roots
        chain += np.eye(thetas.shape[-1])
        chain[..., roots, roots] = self.triangle.jacobian(thetas[..., roots])
        return chain

    @cached_property
    def roots(self) -> slice:
        """Where the root lies in theta."""
        return slice(-1 - len(self.triangle), -1)

    def scores(self, thetas: Floats, block: Block) -> Floats:
        return self._chain(thetas).mT @ self._derivatives_of(self.whiten(thetas, block)).scores

    def _expected(self, white: Whitened, local: Derivatives, weights: Floats) -> Floats:
        (count, q, _), p = local.scores.shape, local.fixed.shape[1]
        matrix, rows = np.zeros((count, q, q)), white.sums.within[:-1]
        matrix[:, :p, :p] = _weighted(local.fixed, local.fixed, weights)
        spread = np.tile(weights / white.scale, rows.shape[1])
        matrix[:, :p, :p] += cross_products(rows.reshape(p, -1), spread)
        matrix[:, p:, p:] = _weighted(local.changes, local.changes, weights) / 2
        matrix[:, -1, -1] += weights @ white.n_within / 2
        return matrix

    def n_summary(self, n_columns: int) -> int:
        q = self.n_params(n_columns)
        return q + q**2 + self.triangle.k**2

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        """Return the score and expected information of `Derivatives`, and the summed Z' V⁻¹ Z."""
        white = self.whiten(thetas, block)
        local = self._derivatives_of(white)
        columns = local.random.swapaxes(1, 2)
        parts = (
            local.scores @ weights[..., None],
            self._expected(white, local, weights),
            _weighted(columns, columns, weights),
        )
        return np.hstack([part.reshape(len(thetas), -1) for part in parts])

    def _unpack(self, summary: Floats, q: int) -> tuple[Floats, Floats, Floats]:
        gradient, expected, known = np.split(summary, [q, q + q**2], axis=-1)
        lead, k = summary.shape[:-1], self.triangle.k
        return gradient, expected.reshape(*lead, q, q), known.reshape(*lead, k, k)

    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        gradient, expected, known = self._unpack(summary, thetas.shape[-1])
        chain = self._chain(thetas)
        curvature = chain.mT @ expected @ chain
        curvature[..., self.roots, self.roots] += KEPT_CURVATURE * self.triangle.hessian(known)
        curvature[..., -1, :-1] = curvature[..., :-1, -1] = 0.0
        return np.vecdot(chain.mT, gradient[..., None, :]), curvature

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        white = self.whiten(thetas, block)
        local = self._derivatives_of(white)
        matrix, p = self._expected(white, local, weights), local.fixed.shape[1]
        gradient = np.vecdot(local.scores, weights[:, None])
        matrix[:, p:, p:] = _weighted(local.moved, local.moved, weights) - matrix[:, p:, p:]
        matrix[:, -1, -1] += np.vecdot((white.within**2).sum(axis=1), weights) - gradient[:, -1]
        matrix[:, :p, p:] = _weighted(local.fixed, local.moved, weights)
        matrix[:, :p, -1] += np.vecdot(local.within, weights[:, None])
        matrix[:, p:, :p] = matrix[:, :p, p:].mT
        chain, roots = self._chain(thetas), self.roots
        matrix = chain.mT @ matrix @ chain
        matrix[:, roots, roots] -= self.triangle.hessian(
            self.triangle.matrix_gradient(gradient[:, roots])
        )
        return matrix

    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        """Score in G itself, which is exact for balanced groups, or in its root near the edge."""
        triangle, roots, q = self.triangle, self.roots, thetas.shape[-1]
        gradient, expected, _ = self._unpack(np.nan_to_num(summary), q)
        chain, old = self._chain(thetas), triangle.lower(thetas[..., roots])
        uphill = np.vecdot(chain.mT, gradient[..., None, :])
        in_g, least = triangle.matrix_gradient(gradient[..., roots]), np.exp(thetas[..., -1:] / 2)
        shared = q - 2 in ties.common
        pool = {"axis": 1, "keepdims": True} if shared else {"axis": ()}

        step = ties.solve(expected, gradient)
        signs = np.where(thetas[..., roots][..., triangle.diagonal] < 0, -1.0, 1.0)
        root = triangle.root(old @ old.mT + triangle.symmetric(step[..., roots]))
        step[..., roots] = root * signs[..., triangle.entries[1]] - thetas[..., roots]
        gains = np.vecdot(step, uphill).sum(axis=1, keepdims=True)
        refused = ~(gains >= 0) if ties.common else ~(np.vecdot(step, uphill) >= 0)
        if refused.any():
            values, vectors = np.linalg.eigh(np.broadcast_to(in_g.sum(**pool), in_g.shape))
            size = (vectors * abs(values)[..., None, :]) @ vectors.mT
            curvature = chain.mT @ expected @ chain
            curvature[..., roots, roots] += triangle.hessian(size) / (
                thetas.shape[1] if shared else 1
            )
            step = np.where(refused[..., None], ties.solve(curvature, uphill), step)

        step[..., -1] = np.log(np.maximum(1 + step[..., -1], LEAST_SCALE_FACTOR))
        new, diagonal = thetas + step, roots.start + triangle.diagonal
        least = LEAST_ROOT * least.min(**pool)
        new[..., diagonal] = np.where(
            abs(new[..., diagonal]) < least, signs * least, new[..., diagonal]
        )
        return new

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self.split(thetas)[0] @ block.design

    def _effects(self, thetas: Floats, seen: Block, match: Indices) -> tuple[Floats, Floats]:
        """Return the mean and the root of the random effects, given the groups `match`."""
        white, known = self.whiten(thetas, seen), match >= 0
        root = self.triangle.lower(self.split(thetas)[1])[..., None]
        loadings = product(white.sums.random[..., match] * known, root)
        pulled = product(white.whitener[..., match], loadings)
        standard = np.einsum("cijn,cin->cjn", pulled, white.between[..., match])
        precision = gram(loadings.swapaxes(1, 2)) / white.scale[..., None, None]
        whitener = inverse_root(precision + np.eye(self.triangle.k)[..., None])
        return root[..., 0] @ standard, product(root, whitener.swapaxes(1, 2))

    def mean_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        random, effects = self.random_design(block), self._effects(thetas, seen, match)[0]
        return self.mean(thetas, block) + (block.obs_to_rows(effects) * random).sum(axis=1)

    def log_density_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        return self.whiten(thetas, block, self._effects(thetas, seen, match)).log_density()

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple[Family, Floats, Block]:
        if seen is None:
            mean, loadings = self.mean(theta, block), self._loadings(theta, block)
        else:
            mean = self.mean_given(theta[None], block, seen, match)[0]
            roots = block.obs_to_rows(self._effects(theta[None], seen, match)[1][0])
            loadings = np.einsum("ijn,in->jn", roots, self.random_design(block))
        precision = 1 / ((loadings**2).sum(axis=0) + np.exp(theta[-1]))
        rows = Block(block.design[:0], block.response, offset=mean, size=precision)
        return Gaussian(Identity()), np.zeros(1), rows

    def _loadings(self, theta: Floats, block: Block) -> Floats:
        return self.triangle.lower(theta[self.roots]).T @ self.random_design(block)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        loadings = self._loadings(theta, block)
        effects = block.obs_to_rows(rng.normal(size=(len(loadings), block.n_obs)))
        mean = self.mean(theta, block) + (loadings * effects).sum(axis=0)
        return rng.normal(mean, np.exp(theta[-1] / 2))

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        """Each row is taken alone, with its random effects unknown."""
        law, own, rows = self.row_law(theta, block, None, None)
        return law.cdf(own, rows)

    def observations_needed(self, n_own: Indices) -> Floats:
        """Only the mean and covariance of the random effects are learnt once from each group."""
        groups = np.maximum(len(self.triangle) + self.triangle.k, n_own / self.rows_per_group)
        return np.minimum(groups, n_own) + 1.0


def _weighted(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Return the weighted inner products of the rows of two arrays, (C, rows, ..., groups)."""
    left = left * weights.reshape(len(weights), *[1] * (left.ndim - 2), -1)
    return left.reshape(*left.shape[:2], -1) @ right.reshape(*right.shape[:2], -1).mT
