"""The multivariate normal distribution, with a structure on the classes' covariance matrices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block
from mixreg.families.base import ROUNDING
from mixreg.families.multivariate.base import MultivariateFamily, rows_needed
from mixreg.families.multivariate.gaps import CorrelatedGaps, Filled, Gaps, IndependentGaps
from mixreg.families.multivariate.structures import Structure

# A collapsed class stops at this share of the floor.
RIDGE = 0.1
# An empty class keeps its parameters, as if it held this much of its own distribution.
LEAST_SIZE = 1e-30
# Sums of raw products are several times faster than sums of residuals, but lose this factor in
# precision and keep a number for each pair of variables in each row.
MOST_CANCELLATION = 1e4
MOST_MULTIPLIED = 10
# Wild trial steps are cut to these, so that no matrix becomes infinite or singular.
LARGEST_LOG_VARIANCE = 250.0
LARGEST_ANGLE = 1e7


class Frame(NamedTuple):
    """Some classes, in the form that turns standardised variables y into z ~ N(0, I)."""

    means: Floats
    deviations: Floats  # along the axes
    axes: Floats
    inverse_axes: Floats

    @property
    def whitener(self) -> Floats:
        return self.axes / self.deviations[..., None]

    @property
    def root(self) -> Floats:
        """The inverse of `whitener`."""
        return self.inverse_axes * self.deviations[..., None, :]

    @property
    def affine(self) -> Floats:
        """The matrix that turns (y, 1) into (z, 1)."""
        d, whitener = self.means.shape[1], self.whitener
        matrix = np.zeros((len(whitener), d + 1, d + 1))
        matrix[:, :d, :d], matrix[:, :d, d:] = whitener, -whitener @ self.means[:, :, None]
        matrix[:, d, d] = 1.0
        return matrix

    @property
    def ratios(self) -> Floats:
        """What a change of the axes is multiplied by, cell by cell, to become one of z."""
        return self.deviations[:, None, :] / self.deviations[:, :, None]


@dataclass(frozen=True, eq=False)
class Normal(MultivariateFamily):
    """The response is (variables, rows). Theta holds the means, and then the structure's values.

    Theta describes (response - centre) / units. A class's summary is the weighted sum of
    (z, 1)(z, 1)' in its own `Frame`, which keeps its precision however tight the class is. A
    missing cell is NaN, and its row adds the expectation of those products to the summary.
    """

    structure: Structure
    centre: Floats
    units: Floats
    #: A class with less variance in some direction gets a ridge, which bounds its likelihood.
    floor: float = 1e-100

    name = "multivariate normal"
    discrete = False

    @property
    def size(self) -> int:
        return self.structure.size

    def n_params(self, n_columns: int) -> int:
        return self.size + len(self.structure.letters)

    def n_summary(self, n_columns: int) -> int:
        return (self.size + 1) ** 2

    def always_common(self, n_columns: int) -> tuple[int, ...]:
        letters = enumerate(self.structure.letters, self.size)
        return tuple(position for position, letter in letters if letter == "E")

    def with_floor(self, log_floors: Floats) -> "Normal":
        return replace(self, floor=float(np.exp(log_floors.min())))

    def log_rounding(self, block: Block) -> float:
        magnitudes = np.fmax(np.fmax.reduce(abs(block.response), 1), abs(self.centre)) / self.units
        return float(2 * np.log(ROUNDING * magnitudes.max()))

    def frame(self, thetas: Floats) -> Frame:
        log_variances, angles = self.structure.split(thetas[..., self.size :])
        deviations = np.exp(log_variances.clip(-LARGEST_LOG_VARIANCE, LARGEST_LOG_VARIANCE) / 2)
        matrices = self.structure.axes.matrices(angles.clip(-LARGEST_ANGLE, LARGEST_ANGLE))
        return Frame(thetas[..., : self.size], deviations, *matrices)

    def log_spreads(self, thetas: Floats) -> Floats:
        return _log_least_variance(self.frame(thetas).whitener)

    def _ridges(self, whitener: Floats) -> Floats:
        """Return what the ridge adds to each row's z z'. It is zero above the floor."""
        near = (whitener**2).sum(axis=(1, 2)) * self.floor > 1
        ridges = np.zeros(whitener.shape)
        if near.any():
            near[near] = _log_least_variance(whitener[near]) < np.log(self.floor)
            ridges[near] = RIDGE * self.floor * whitener[near] @ whitener[near].mT
        return ridges

    # Passes over the rows

    def standardised(self, block: Block) -> Floats:
        """Return (y, 1) for each row."""
        if "standardised" not in block.cache:
            values = (block.response - self.centre[:, None]) / self.units[:, None]
            block.cache["standardised"] = np.vstack([values, np.ones(block.n_rows)])
        return block.cache["standardised"]

    def gaps(self, block: Block) -> Gaps | None:
        """Return the incomplete rows, if there are any."""
        if "gaps" not in block.cache:
            values = self.standardised(block)[:-1]
            kind = IndependentGaps if self.structure.code[2] == "I" else CorrelatedGaps
            block.cache["gaps"] = kind(block, values) if np.isnan(values).any() else None
        return block.cache["gaps"]

    def is_incomplete(self, block: Block) -> bool:
        return self.gaps(block) is not None

    def deviations(self, theta: Floats, block: Block) -> Floats:
        """Return y less one class's means, with each gap at its expectation."""
        values = self.standardised(block)[:-1] - theta[: self.size, None]
        if (gaps := self.gaps(block)) is not None:
            frame = self.frame(theta[None])
            values[:, gaps.rows] = (frame.root @ gaps.fill(frame.means, frame.whitener).z)[0]
        return values

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        first, second = np.triu_indices(self.size + 1)
        return first, second

    def _products(self, block: Block) -> Floats:
        if "products" not in block.cache:
            values, (first, second) = self.standardised(block), self._pairs
            block.cache["products"] = values[first] * values[second]
        return block.cache["products"]

    def _by_residuals(self, affine: Floats) -> Mask:
        """Return the classes for which raw products will not do."""
        return ((affine**2).sum(axis=(1, 2)) > MOST_CANCELLATION) | (self.size > MOST_MULTIPLIED)

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        frame = self.frame(thetas)
        affine = frame.affine[:, :-1]
        constants = -np.log(np.sqrt(2 * np.pi) * frame.deviations * self.units).sum(axis=1)
        constants -= 0.5 * np.einsum("cii->c", self._ridges(affine[:, :, :-1]))
        if (gaps := self.gaps(block)) is None:
            return self._complete_log_density(affine, constants, block)
        values, whitener = np.empty((len(thetas), block.n_rows)), frame.whitener
        values[:, gaps.complete_rows] = self._complete_log_density(affine, constants, gaps.complete)
        constants = constants[:, None] + np.log(np.sqrt(2 * np.pi) * self.units) @ gaps.patterns
        for some in gaps.chunks(len(thetas)):
            z, log_volumes, _ = gaps.fill(frame.means[some], whitener[some])
            own = (constants[some] - log_volumes)[:, gaps.pattern_of]
            values[some, gaps.rows] = own - 0.5 * np.einsum("cin,cin->cn", z, z)
        return values

    def _complete_log_density(self, affine: Floats, constants: Floats, block: Block) -> Floats:
        exact, (first, second) = self._by_residuals(affine), self._pairs
        if exact.all():
            values = np.empty((len(affine), block.n_rows))
        else:
            form = (affine.mT @ affine)[:, first, second] * np.where(first == second, -0.5, -1.0)
            form[:, -1] += constants
            values = form @ self._products(block)
        for k in np.flatnonzero(exact):
            z = affine[k] @ self.standardised(block)
            values[k] = constants[k] - 0.5 * np.einsum("in,in->n", z, z)
        return values

    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        frame = self.frame(thetas)
        if (gaps := self.gaps(block)) is None:
            return self._complete_sums(frame.affine, block, weights).reshape(len(thetas), -1)
        sums = self._complete_sums(frame.affine, gaps.complete, weights[:, gaps.complete_rows])
        whitener = frame.whitener
        for some in gaps.chunks(len(thetas)):
            filled = gaps.fill(frame.means[some], whitener[some])
            sums[some] += gaps.summary(filled, weights[some, gaps.rows])
        return sums.reshape(len(thetas), -1)

    def _complete_sums(self, affine: Floats, block: Block, weights: Floats) -> Floats:
        sums, exact = np.empty(affine.shape), self._by_residuals(affine[:, :-1])
        if not exact.all():
            first, second = self._pairs
            sums[:, first, second] = sums[:, second, first] = weights @ self._products(block).T
            sums = affine @ sums @ affine.mT
        for k in np.flatnonzero(exact):
            z = affine[k] @ self.standardised(block)
            sums[k] = (z * weights[k]) @ z.T
        return sums

    def scores(self, thetas: Floats, block: Block) -> Floats:
        frame = self.frame(thetas)
        z = frame.affine[:, :-1] @ self.standardised(block)
        if (gaps := self.gaps(block)) is None:
            return self._scores_at(frame, z)
        added = []
        for k, (filled, forms) in enumerate(self._each_class(frame, gaps)):
            z[k][:, gaps.rows] = filled.z
            added.append(gaps.added_scores(filled, forms))
        scores = self._scores_at(frame, z)
        scores[:, :, gaps.rows] += np.array(added)[:, :, gaps.pattern_of]
        return scores

    def _each_class(self, frame: Frame, gaps: Gaps) -> Iterator[tuple[Filled, Floats]]:
        """Yield the incomplete rows under each class, and its scores as quadratic forms in z."""
        d, (means, scales, angles) = self.size, self._parts
        whitener, turns = frame.whitener, self._turns(frame) * frame.ratios[:, None]
        forms = np.zeros((len(whitener), self.n_params(1), d, d + 1))
        forms[:, means, :, d], forms[:, angles, :, :d] = whitener.mT, -turns - turns.mT
        forms[:, scales, :, :d] = self.structure.contrasts[:, :, None] * np.eye(d)
        for some in gaps.chunks(len(forms)):
            filled = gaps.fill(frame.means[some], whitener[some])
            yield from ((filled.of_class(k), own) for k, own in enumerate(forms[some]))

    def _scores_at(self, frame: Frame, z: Floats) -> Floats:
        d, contrasts, ridges = self.size, self.structure.contrasts, self._ridges(frame.whitener)
        squares = z**2 + np.einsum("cii->ci", ridges)[:, :, None]
        scores = np.empty((len(z), self.n_params(1), z.shape[2]))
        scores[:, :d] = frame.whitener.mT @ z
        scores[:, d : d + len(contrasts)] = contrasts @ (squares - 1) / 2
        axes = self.structure.axes
        inverse = frame.inverse_axes
        spreads = frame.deviations[..., None]
        scores[:, d + len(contrasts) :] = axes.turns_between(inverse, -z / spreads, z * spreads)
        if ridges.any():
            ridged = axes.weighted_turns(inverse, ridges * frame.ratios)
            scores[:, d + len(contrasts) :] -= ridged[:, :, None]
        return scores

    # From summaries

    def _turns(self, frame: Frame) -> Floats:
        return self.structure.axes.turns(frame.axes, frame.inverse_axes)

    def _unpack(self, summary: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the sums of 1, of z and of z z'."""
        sums = summary.reshape(*summary.shape[:-1], self.size + 1, self.size + 1)
        return sums[..., -1, -1], sums[..., :-1, -1], sums[..., :-1, :-1]

    def scatter(self, thetas: Floats, summary: Floats) -> Floats:
        """Return each variable's mean squared residual, given the others, over its variance."""
        (sizes, _, squares), whitener = self._unpack(summary), self.frame(thetas).whitener
        sums = (whitener * (squares @ whitener)).sum(axis=-2)
        return sums / (whitener**2).sum(axis=-2) / (sizes[:, None] + LEAST_SIZE)

    @cached_property
    def _parts(self) -> tuple[slice, slice, slice]:
        """The positions of the means, of the volume and shape, and of the angles."""
        end = self.size + len(self.structure.contrasts)
        return slice(self.size), slice(self.size, end), slice(end, None)

    def gradient(self, thetas: Floats, summary: Floats) -> Floats:
        return self._gradient(self.frame(thetas), summary)

    def _gradient(self, frame: Frame, summary: Floats) -> Floats:
        (sizes, sums, squares), whitener = self._unpack(summary), frame.whitener
        squares, structure = squares + sizes[:, None, None] * self._ridges(whitener), self.structure
        scales = (np.einsum("cii->ci", squares) - sizes[:, None]) @ structure.contrasts.T / 2
        angles = -structure.axes.weighted_turns(frame.inverse_axes, squares * frame.ratios)
        return np.hstack([(sums[:, None] @ whitener)[:, 0], scales, angles])

    def divergences(self, thetas: Floats, centres: Floats, summary: Floats) -> Floats:
        frame, own = self.frame(thetas), self.frame(centres)
        whitener, root = frame.whitener, own.root
        shifts = (own.means - frame.means[:, None]) @ whitener.mT
        traces = _flat(whitener.mT @ whitener) @ _flat(root @ root.mT).T
        logs = np.log(frame.deviations).sum(axis=1)[:, None] - np.log(own.deviations).sum(axis=1)
        return summary[:, -1] * abs(np.vecdot(shifts, shifts) + traces - self.size + 2 * logs)

    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        frame, contrasts = self.frame(thetas), self.structure.contrasts
        whitener, turns = frame.whitener, self._turns(frame) * frame.ratios[:, None]
        (means, scales, angles), unit = self._parts, np.zeros((*thetas.shape, thetas.shape[1]))
        symmetric = _flat(turns + turns.mT)
        unit[:, means, means] = whitener.mT @ whitener
        unit[:, scales, scales] = contrasts @ contrasts.T / 2
        unit[:, angles, angles] = symmetric @ symmetric.mT / 2
        return self._gradient(frame, summary), summary[:, -1, None, None] * unit

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        frame, contrasts = self.frame(thetas), self.structure.contrasts
        sizes, sums, squares = self._unpack(self.summarise(thetas, block, weights))
        whitener, raw_turns = frame.whitener, self._turns(frame)
        squares = squares + sizes[:, None, None] * self._ridges(whitener)
        turns = raw_turns * frame.ratios[:, None]
        turned, (means, scales, angles) = turns @ squares[:, None], self._parts
        matrix = np.zeros((*thetas.shape, thetas.shape[1]))
        matrix[:, scales, means] = (contrasts * sums[:, None]) @ whitener
        matrix[:, angles, means] = -np.einsum("caij,cj->cai", turns + turns.mT, sums) @ whitener
        matrix[:, angles, scales] = -np.einsum("caii->cai", turned) @ contrasts.T
        matrix = matrix + matrix.mT
        matrix[:, means, means] = sizes[:, None, None] * whitener.mT @ whitener
        matrix[:, scales, scales] = np.einsum("ai,cii,bi->cab", contrasts, squares, contrasts) / 2
        hessian = self.structure.axes.hessian(frame.axes, raw_turns, squares * frame.ratios)
        matrix[:, angles, angles] = _flat(turned) @ _flat(turns).mT + hessian
        if (gaps := self.gaps(block)) is not None:
            for k, (filled, forms) in enumerate(self._each_class(frame, gaps)):
                matrix[k] -= gaps.lost_information(filled, forms, weights[k, gaps.rows])
        return matrix

    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        # A failed start must not make a decomposition fail for all.
        sound = np.isfinite(summary.sum(axis=(1, 2)) + thetas.sum(axis=(1, 2)))[:, None, None]
        thetas, summary = np.where(sound, thetas, 0.0), np.where(sound, summary, 0.0)
        sizes, sums, squares = self._unpack(summary + LEAST_SIZE * np.eye(self.size + 1).ravel())
        frame, shifts = self.frame(thetas), sums / sizes[..., None]
        variances, directions = np.linalg.eigh(squares - sums[..., None] * shifts[..., None, :])
        # Roots of the scatter matrices keep small variances that the matrices would round away.
        roots = frame.root @ (directions * np.sqrt(variances.clip(0))[..., None, :])
        floors = self.floor * sizes
        collapsed = np.linalg.svdvals(roots)[..., -1] ** 2 < floors
        ridges = np.sqrt(RIDGE * floors * collapsed)[..., None, None] * np.eye(self.size)
        values = self.structure.update(
            thetas[..., self.size :], np.concatenate([roots, ridges], axis=-1), sizes
        )
        means = frame.means + (frame.root @ shifts[..., None])[..., 0]
        return np.where(sound, np.concatenate([means, values], axis=-1), np.nan)

    def with_penalty(
        self, thetas: Floats, summary: Floats, gradient: Floats, curvature: Floats
    ) -> Floats:
        """The summary holds the penalty on the covariances, and gains that on the means."""
        d, root = self.size, self.frame(np.nan_to_num(thetas)).root
        sums = summary.reshape(*summary.shape[:-1], d + 1, d + 1).copy()
        sums[..., :d, d] = sums[..., d, :d] = (gradient[..., None, :d] @ root)[..., 0, :]
        return sums.reshape(summary.shape)

    def initial(self, block: Block) -> Floats:
        return np.zeros((1, self.n_params(1)))

    # Optional features

    def mean(self, thetas: Floats, block: Block) -> Floats:
        means = self.centre + self.units * thetas[:, : self.size]
        return np.repeat(means[:, :, None], block.n_rows, axis=2)

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Draw the cells that the block has, so that its gaps stay gaps."""
        noise = self.frame(theta).root @ rng.normal(size=(self.size, block.n_rows))
        drawn = self.mean(theta[None], block)[0] + self.units[:, None] * noise
        return np.where(np.isnan(block.response), np.nan, drawn)

    def observations_needed(self, n_own: Indices) -> Floats:
        return rows_needed(n_own, self.size)

    def observations_allowed(self, n_own: Indices) -> Floats:
        """Two numbers for each parameter, and at least five rows."""
        return np.minimum(np.maximum(2 * n_own / self.size, 5), self.observations_needed(n_own))


def _log_least_variance(whitener: Floats) -> Floats:
    """The largest singular value is accurate where the covariance's smallest eigenvalue is not."""
    return -2 * np.log(np.linalg.svd(np.nan_to_num(whitener), compute_uv=False)[..., 0])


def _flat(matrices: Floats) -> Floats:
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)
