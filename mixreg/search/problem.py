"""What starts and moves know about the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.engine.ascent import M_STEP_ITERATIONS, maximise
from mixreg.engine.executor import LocalExecutor, Weights, batch_size
from mixreg.engine.stages import Engine
from mixreg.families.base import Family
from mixreg.families.point_mass import PointMass
from mixreg.mixture.cholesky import inverse_root
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.search import hints

HALVINGS = 8  # of a step, which are enough to find one that gains


@dataclass(frozen=True, eq=False)
class Problem:
    """A mixture to fit, with the one-class fit that starts build on."""

    engine: Engine
    coordinates: Coordinates
    pooled: Floats  # for each class, theta of its model's one-class fit
    one_class_llf: float
    #: Turns the design's coordinates back into the user's columns, where cuts are made.
    to_columns: Floats

    @property
    def executor(self) -> LocalExecutor:
        return self.engine.local

    @property
    def mixture(self) -> Mixture:
        return self.engine.executor.mixture

    @property
    def data(self) -> Block:
        return self.executor.data

    @property
    def batch_size(self) -> int:
        return batch_size(self.executor)

    @property
    def plain(self) -> "Problem":
        """The problem with the usual M-step, whichever the user's is."""
        return replace(self, engine=replace(self.engine, m_step=maximise))

    def on(self, data: Block) -> "Problem":
        return replace(self, engine=replace(self.engine, executor=self.executor.on(data=data)))

    def of(self, mixture: Mixture) -> "Problem":
        """Return the problem of a mixture with the same parameters but another floor or prior."""
        coordinates = replace(self.coordinates, mixture=mixture)
        executor = self.executor.on(mixture=mixture)
        engine = replace(self.engine, executor=executor, natural=coordinates.natural)
        return replace(self, engine=engine, coordinates=coordinates)

    def equal_classes(self, count: int) -> Floats:
        """Return mixtures whose classes are all the one-class fit, as far as constraints allow."""
        params = np.zeros((count, self.mixture.latent, self.mixture.width))
        params[:, :, : self.mixture.n_theta] = self.pooled
        params[:, :, self.mixture.n_theta :] = self.mixture.class_model.origin()
        is_plain = self.mixture.alike and self.mixture.surface is None
        return params if is_plain else self.mixture.feasible(params)

    def from_weights(self, weights: Floats, steps: int = M_STEP_ITERATIONS) -> Floats:
        """Return the M-step for weights shaped (starts, classes, units)."""
        origin, model = self.equal_classes(len(weights)), self.mixture.class_model
        if (members := model.origins_for(weights, self.data)) is not None:
            origin[:, :, self.mixture.n_theta :] = members
            origin = self.mixture.projected(origin)
        spread = self.distribute(weights)
        params = maximise(self.executor, origin, spread, steps)
        # If all of a few steps overshoot, the classes stay equal, and EM would keep them so.
        if steps < HALVINGS and (is_stuck := (params == origin).all(axis=(1, 2))).any():
            own = [part[is_stuck] for part in spread]
            params[is_stuck] = maximise(self.executor, origin[is_stuck], own, HALVINGS)
        return params

    def distribute(self, weights: Floats) -> Weights:
        """Give each unit's weight to the classes that it can be in, block by block."""
        if (allowed := self.data.allowed) is not None:
            totals, weights = weights.sum(axis=1, keepdims=True), (weights + 1e-12) * allowed
            weights *= totals / weights.sum(axis=1, keepdims=True)
        return self.executor.distribute(weights)

    def aligned(self, weights: Floats) -> Floats:
        """Number each start's arbitrary groups so that they agree best with the known labels."""
        if self.data.allowed is None:
            return weights
        from scipy.optimize import linear_sum_assignment

        agreement = self.data.allowed @ self.data.weigh_units(weights).swapaxes(1, 2)
        orders = [linear_sum_assignment(table, maximize=True)[1] for table in agreement]
        return np.stack([start[order] for start, order in zip(weights, orders, strict=True)])

    def with_shares(self, params: Floats, shares: Floats) -> Floats:
        """Return the same classes with the given shares for every unit."""
        params = params.copy()
        members = np.log(shares)[..., None] * self.share_direction
        params[..., self.mixture.n_theta :] = self.mixture.class_model.origin() + members
        return self.mixture.projected(params)

    def jitter(self, count: int, rng: np.random.Generator) -> Floats:
        """Return one-class fits, each moved by about half an observation's noise."""
        params, q = self.equal_classes(count), self.mixture.n_theta
        noise = noise_roots(self.executor.sweep(params[:1])) * 0.5 / np.sqrt(q)
        params[:, :, :q] += (rng.normal(size=(*params.shape[:2], 1, q)) @ noise)[:, :, 0]
        return self.mixture.feasible(params)

    @cached_property
    def share_direction(self) -> Floats:
        return self.mixture.class_model.share_direction(self.data)

    def _leading_model(self, block: Block) -> tuple[Family, Floats, Block]:
        """Return the model that guides the starts, its pooled fit, and its view of the block."""
        part = self.mixture.family.parts(block)[self._leader]
        return part.family, self.pooled[self._leader][part.slots], part.block

    @cached_property
    def _leader(self) -> int:
        """The first of the models that can say most: with coefficients, and about all units."""
        merits = [
            (
                len(slots) > family.has_scale,
                not isinstance(family, PointMass),
                np.count_nonzero(block.weigh_units(np.ones(block.n_units))),
            )
            for family, block, slots in self.mixture.family.parts(self.data)
        ]
        return merits.index(max(merits))

    @cached_property
    def _factors(self) -> list["Problem"]:
        """The problem of each factor of a product, as far as the hints below need it."""
        found = []
        for factor in self.mixture.factors:
            own_mixture, rows = factor.mixture, factor.block(self.data)
            if own_mixture.nesting is not None:  # a factor may lack some steps of a series
                own_mixture, rows = own_mixture.apart, rows.apart
            executor = self.executor.on(mixture=own_mixture, data=rows)
            first = sum(len(rows.design) for rows in self.data.factors[: factor.number])
            own = slice(first, first + factor.mixture.n_columns)
            engine, pooled = replace(self.engine, executor=executor), self.pooled[:, factor.slots]
            found.append(
                replace(self, engine=engine, pooled=pooled, to_columns=self.to_columns[own, own])
            )
        return found

    def _gathered(self, hint: Callable[["Problem"], Floats | None]) -> Floats:
        """Stack the factors' lines of values by unit. A unit that lacks a factor is average."""
        lines = [np.zeros((0, self.data.n_units))]
        for factor, problem in zip(self.mixture.factors, self._factors, strict=True):
            if (values := hint(problem)) is not None:
                values = np.atleast_2d(values)
                lines.append(np.repeat(values.mean(1, keepdims=True), self.data.n_units, axis=1))
                lines[-1][:, factor.units(self.data)] = values
        return np.vstack(lines)

    def pulls(self) -> Floats:
        """Return the squared length of each unit's score at the one-class fit."""
        if self.mixture.is_joint:
            each = self._gathered(Problem.pulls)
            return np.asarray((each / (each.mean(axis=1, keepdims=True) + 1e-300)).sum(axis=0))
        pulls = np.empty(self.data.n_units)
        for span, block in zip(self.executor.spans, self.executor.blocks, strict=True):
            family, theta, own = self._leading_model(block)
            scores = block.sum_units(_scores(family, theta, own))
            np.einsum("ij,ij->j", scores, scores, out=pulls[span])
        return pulls

    @property
    def few(self) -> int:
        """How many units it takes to determine one class."""
        return self.units_for(1)

    def units_for(self, per_coefficient: float) -> int:
        """Return how many units hold this many observations for each coefficient, and one more."""
        data = self.data
        pairs = zip(self.mixture.factors, data.factors or [data], strict=True)
        wanted = (
            (per_coefficient * one.mixture.n_coef + 1) * data.n_units / rows.n_obs
            for one, rows in pairs
        )
        return int(np.ceil(max(wanted)))

    @cached_property
    def extreme_units(self) -> Indices:
        """The units that pull hardest at the one-class fit."""
        return np.argsort(-self.pulls())[: 3 * self.few].copy()  # a view would keep all the rest

    def _by_unit(self, function: Callable[[Family, Floats, Block], Floats | None]) -> Floats | None:
        """Return the unit means of what `function` gives for the leading model's pooled fit."""
        sums = []
        for block in self.executor.blocks:
            if (values := function(*self._leading_model(block))) is None:
                return None
            sums.append(block.sum_units(values))
        return np.nan_to_num(np.concatenate(sums, axis=-1) / self.unit_sizes)

    @cached_property
    def residuals(self) -> Floats | None:
        """Each unit's mean standardised residual from the one-class fit, if there is one."""
        if self.mixture.is_joint:
            each = self._gathered(lambda problem: problem.residuals)
            return each.sum(axis=0) / np.sqrt(len(each)) if len(each) else None
        return self._by_unit(hints.residuals)

    @cached_property
    def unit_sizes(self) -> Floats:
        return self.data.sum_units(np.ones(self.data.n_obs))

    @cached_property
    def features(self) -> Floats:
        """Coordinates for clustering units, shaped (features, units), that see the response too.

        A single row has its predictors and its residual, which weigh the same in all. A larger
        unit has its mean scores, which say how it would move the one-class fit.
        """
        data = self.data
        if self.mixture.is_joint:
            return self._gathered(lambda problem: problem.features)
        if (own := self._by_unit(hints.features)) is not None:
            return own
        if data.n_units == data.n_rows and self.residuals is not None:
            predictors = _whitened(data.design)
            residuals = _whitened(np.arcsinh(self.residuals[None] / 3))
            return np.vstack([predictors / np.sqrt(max(len(predictors), 1)), residuals])
        means = self._by_unit(_coefficient_scores)
        assert means is not None
        spread = np.sqrt(np.mean(means**2)) or 1.0
        features = np.arcsinh(means / (3 * spread))
        return features / (features.std() or 1.0)

    @cached_property
    def unit_columns(self) -> Floats:
        """Each unit's mean of the user's varying columns, concomitants included."""
        if self.mixture.is_joint:
            return self._gathered(lambda problem: problem.unit_columns)
        data, parts = self.data, []
        if data.row_bounds is None:
            columns = self.to_columns @ data.design
            parts.append(data.sum_units(columns) / self.unit_sizes)
        if data.concomitants is not None:
            parts.append(self.coordinates.member_basis.to_internal.T @ data.concomitants)
        if not parts:
            return np.zeros((0, data.n_units))
        columns = np.vstack(parts)
        columns = columns[np.ptp(columns, axis=1) > 1e-10 * abs(columns).max(axis=1)]
        # Rounding restores the ties of a dummy, which the rotation has blurred.
        low = columns.min(axis=1, keepdims=True)
        return np.round((columns - low) / np.ptp(columns, axis=1, keepdims=True), 6)


def noise_roots(statistics: Statistics) -> Floats:
    """For each class, R such that z R is about one observation's uncertainty about theta."""
    mixture = statistics.mixture
    information = np.nan_to_num(
        statistics.curvature[0] / (statistics.size[0, :, None, None] + 1e-9)
    )
    least = np.empty(mixture.n_theta)
    for own, slots, _ in mixture.factors:
        least[slots] = 0.1 if own.family.unitless else 1e-300
    lengths = np.sqrt(abs(np.einsum("kii->ki", information)) + least)
    information = information / lengths[:, :, None] / lengths[:, None]
    if mixture.is_wide:  # any root will do, and this one is ten times quicker
        roots = [inverse_root(one + 0.05 * np.eye(len(one))) for one in information]
        return np.array(roots) / lengths[:, None]
    values, vectors = np.linalg.eigh(information)
    roots = np.swapaxes(vectors / np.sqrt(abs(values[:, None]) + 0.05), 1, 2) / lengths[:, None]
    return roots * mixture.active[:, None]


def _whitened(values: Floats) -> Floats:
    """Return the uncorrelated directions in which the lines of `values` vary, at unit variance."""
    if len(values) == 0:
        return values
    centred = values - values.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / values.shape[1])
    kept = variances > 1e-12 * np.mean(values**2)
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ centred


def _coefficient_scores(family: Family, theta: Floats, block: Block) -> Floats:
    return _scores(family, theta, block)[: max(len(theta) - family.has_scale, 1)]


def _scores(family: Family, theta: Floats, block: Block) -> Floats:
    """A model with nothing to estimate tells units apart by its log density."""
    if len(theta) == 0:
        return np.nan_to_num(family.log_density(theta[None], block), neginf=0.0)
    return family.scores(theta[None], block)[0]
