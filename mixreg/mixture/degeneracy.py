"""Telling spurious optima from solid ones. docs/search-design.md gives the rule."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.data.resolution import is_coarse, typical_gap
from mixreg.errors import UnsupportedModelError
from mixreg.families.base import Family
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.families.product import Product
from mixreg.mixture.model import Factor, Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import NumpySweeper, fused_sweeper
from mixreg.mixture.tied_rows import TiedRows

SCALE_FLOOR = 1e-12  # relative to the scale of the one-class fit
# A class is tight when its scale is below this share of the widest class's.
TIGHT = 1e-3
# With this many observations for each of its parameters, a tight class is no accident.
MANY = 10
# A class may be a chance alignment below this share, with under a third of that many.
SUSPICIOUS = 1e-2
# A class with fewer than `MANY` observations for each parameter is small below this share.
SMALL_SHARE = 0.1
# A class of whole observations loses this much of their mass to its neighbours' tails.
LEAKAGE = 0.05
# The rows of a collapsing class have less than this share of the variance that it still has.
SHRINKING = 0.8
# Equations slow a collapse, so it is recognised at this share of the finest variance.
TIGHT_UNDER_EQUATIONS = 0.1
# A class is separated if its coefficients are this large, and one observation tells this little.
HUGE = 15.0
SATURATED = 0.02
SAMPLED_UNITS = 5_000
# A variable takes part in a collapse if it has this much of the directions without variance.
INVOLVED = 0.01


@dataclass(frozen=True, eq=False)
class Referee:
    """Ranks mixtures: solid ones first, and then by log-likelihood less what is owed to chance."""

    #: No density can exceed one over the gap between recorded values. This is the log of the
    #: scale that has that density, for all classes or for each.
    log_finest_scale: Floats | float = -np.inf
    #: On a subsample, the weight of a unit that stands for itself alone.
    sampling_rate: float = 1.0
    #: The same for each of several normal variables, and which of those are mostly ties.
    finest_variances: Floats | None = None
    coarse: Mask | None = None
    #: Rows on which to tell a separated class from one that never responds.
    rows: Block | None = None
    #: Rows with missing cells or censoring, on which to count what a tight class rests on.
    incomplete: Block | None = None
    #: For a density without a scale: the rows on which to cap it.
    tied: TiedRows | None = None
    #: Under a product, the referee of each factor.
    factors: tuple["Referee", ...] = ()

    @classmethod
    def of(cls, family: Family, block: Block) -> "Referee":
        if isinstance(family, Product):
            rows_of = map(block.factor, range(len(block.factors)))
            return cls(factors=tuple(map(cls.of, family.families, rows_of)))
        referee = cls(np.array([_log_finest_scale(*part[:2]) for part in family.parts(block)]))
        if isinstance(family, Normal):
            finest = np.array([_finest_variance(one) for one in block.response]) / family.units**2
            coarse = np.array([is_coarse(values) for values in block.response])
            rows = block.thinned(SAMPLED_UNITS) if np.isnan(block.response).any() else None
            return replace(referee, finest_variances=finest, coarse=coarse, incomplete=rows)
        if family.discrete and family.unitless and not isinstance(family, Items):
            return replace(referee, rows=block.thinned(SAMPLED_UNITS))
        parts = family.parts(block)
        if any(own.has_scale and own.is_probability(rows).any() for own, rows, _ in parts):
            return replace(referee, incomplete=block.thinned(SAMPLED_UNITS))
        if not (family.has_scale or family.discrete):
            return replace(referee, tied=TiedRows.of(family, block.thinned(SAMPLED_UNITS)))
        return referee

    def _sizes(self, params: Floats, statistics: Statistics) -> Floats:
        """Count in a tight class only the rows that have the values in which it is tight."""
        mixture, rows = statistics.mixture, self.incomplete
        if rows is None or (tightness := log_tightness(mixture, params)) is None:
            return statistics.size
        sizes, tight = statistics.size.copy(), tightness < np.log(SUSPICIOUS)
        if not len(starts := np.flatnonzero(tight.any(axis=1) & np.isfinite(statistics.llf))):
            return sizes
        posteriors = _posteriors(mixture, params[starts], rows)
        for start, posterior in zip(starts, posteriors, strict=True):
            weights = rows.obs_weights(rows.weigh_units(posterior)) + 1e-300
            held = _have_values(mixture.family, params[start, :, : mixture.n_theta], rows)
            shares = np.average(held, axis=1, weights=weights)
            sizes[start] *= np.where(tight[start], shares, 1.0)
        return sizes

    def of_factor(self, factor: Factor) -> "Referee":
        if factor.number is None or not self.factors:
            return self
        return replace(self.factors[factor.number], sampling_rate=self.sampling_rate)

    def with_factor(self, factor: Factor, own: "Referee") -> "Referee":
        if factor.number is None:
            return own
        factors = (own if f == factor.number else one for f, one in enumerate(self.factors))
        return replace(self, factors=tuple(factors))

    def _by_factor(self, rule: Callable[..., Any], params: Floats, statistics: Statistics) -> Any:
        """Return what a rule says of each factor of a product, along a new first axis."""
        factors = statistics.mixture.factors
        return np.array(
            [rule(self.of_factor(f), f.params(params), statistics.of(f)) for f in factors]
        )

    def _lacks_rows(
        self, rule: Callable[..., Mask], params: Floats, statistics: Statistics
    ) -> Mask:
        """A class may all but lack one factor, unless its few rows there can be fitted exactly."""
        few, factors = self._by_factor(rule, params, statistics), statistics.mixture.factors
        unbounded = [own.log_spreads(params[..., slots]) is not None for own, slots, _ in factors]
        held = np.moveaxis(statistics.factor_sizes, 2, 0) >= 0.5
        return np.asarray(few.all(axis=0) | (few & held)[unbounded].any(axis=0))

    def starved(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class has too few observations to support its parameters."""
        mixture = statistics.mixture
        if mixture.is_joint:
            return self._lacks_rows(Referee.starved, params, statistics)
        return _has_fewer(
            observations_needed(mixture), params, mixture, self._sizes(params, statistics)
        )

    def spurious(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each start has a class that the data would offer even without classes."""
        found = self._interpolates(params, statistics) | self._rests_on_ties(params, statistics)
        return np.asarray(found.any(axis=1))

    def _interpolates(self, params: Floats, statistics: Statistics) -> Mask:
        if statistics.mixture.is_joint:
            return self._lacks_rows(Referee._interpolates, params, statistics)
        least = self.sampling_rate * (observations_allowed(statistics.mixture) - LEAKAGE) + LEAKAGE
        return _has_fewer(least, params, statistics.mixture, self._sizes(params, statistics))

    def _rests_on_ties(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class has collapsed on a coarse variable, but is no heap in all."""
        if (mixture := statistics.mixture).is_joint:
            return self._by_factor(Referee._rests_on_ties, params, statistics).any(axis=0)
        if self.coarse is None or not self.coarse.any():
            return np.zeros(params.shape[:2], dtype=bool)
        collapsed = self._finer_than_recorded(params, mixture)
        if mixture.surface is not None:
            collapsed |= self._closing_in(params, statistics)
        return np.asarray((collapsed & self.coarse).any(axis=2) & ~collapsed.all(axis=2))

    @property
    def watches_collapse(self) -> bool:
        """Whether `collapsing` can ever find a class."""
        return any(one.finest_variances is not None for one in (self, *self.factors))

    def collapsing(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class of normal variables has closed in on ties, and still shrinks.

        Such a class has no maximum above the floor, but equations can keep it from getting there.
        """
        if statistics.mixture.is_joint:
            return self._by_factor(Referee.collapsing, params, statistics).any(axis=0)
        if self.finest_variances is None:
            return np.zeros(params.shape[:2], dtype=bool)
        return np.asarray(self._closing_in(params, statistics).any(axis=2))

    def _closing_in(self, params: Floats, statistics: Statistics) -> Mask:
        mixture = statistics.mixture
        assert isinstance(mixture.family, Normal)
        share = TIGHT if mixture.surface is None else TIGHT_UNDER_EQUATIONS
        found = self._finer_than_recorded(params, mixture, share)
        if (some := found.any(axis=2)).any():
            thetas = np.nan_to_num(params[some, : mixture.n_theta])
            found[some] &= mixture.family.scatter(thetas, statistics.summary[some]) < SHRINKING
        return found

    def _finer_than_recorded(self, params: Floats, mixture: Mixture, share: float = TIGHT) -> Mask:
        """Return whether each variable's variance, given the others, is far below its gaps'."""
        assert isinstance(mixture.family, Normal)
        whitener = mixture.family.frame(np.nan_to_num(params[..., : mixture.n_theta])).whitener
        return np.asarray(self.finest_variances * (whitener**2).sum(axis=-2) > 1 / share)

    def separated(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class predicts different responses, and all with certainty."""
        mixture, thetas = statistics.mixture, params[..., : statistics.mixture.n_theta]
        if mixture.is_joint:
            return self._by_factor(Referee.separated, params, statistics).any(axis=0)
        if self.rows is None or not (found := np.vecdot(thetas, thetas) > HUGE**2).any():
            return np.zeros(params.shape[:2], dtype=bool)
        found &= np.einsum("skjj->sk", statistics.curvature) < SATURATED * statistics.size
        if len(starts := np.flatnonzero(found.any(axis=1))):
            try:
                means = mixture.family.mean(thetas[starts].reshape(-1, mixture.n_theta), self.rows)
            except UnsupportedModelError:
                return found
            varies = np.ptp(means, axis=-1) > 0.5
            found[starts] &= varies.reshape(*found[starts].shape, -1).any(axis=2)
        return found

    def objection(self, params: Floats, statistics: Statistics) -> str:
        """Say why one optimum counts for less than its objective, if it does."""
        if self._interpolates(params, statistics).any():
            return "a class has too few observations for its parameters"
        if self._rests_on_ties(params, statistics).any():
            return "a class has collapsed on one value of a coarse variable"
        if self.separated(params, statistics).any():
            return "a class has coefficients that run to infinity"
        if self.merit(params, statistics)[0] < statistics.objective[0] - 1e-9:
            return "a class owes its gain to chance or to rounding"
        return ""

    def suspicious(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class is small and tight enough to be a chance alignment."""
        if statistics.mixture.is_joint:
            return self._by_factor(Referee.suspicious, params, statistics).any(axis=0)
        small = self._sizes(params, statistics) < MANY * statistics.mixture.n_own / 3
        tightness = log_tightness(statistics.mixture, params)
        return small & (False if tightness is None else tightness < np.log(SUSPICIOUS))

    def merit(self, params: Floats, statistics: Statistics) -> Floats:
        """Return the log-likelihood, less what small or tight classes owe to chance or rounding."""
        mixture, size = statistics.mixture, self._sizes(params, statistics)
        if mixture.is_joint:
            owed = statistics.objective - self._by_factor(Referee.merit, params, statistics)
            merit = statistics.objective - owed.sum(axis=0)
            return np.where(np.isfinite(merit), merit, -np.inf)
        merit = statistics.objective - _owed_by_small_classes(statistics)
        if self.rows is not None:  # AIC's price, since an exact boundary can be tuned to the rows
            merit = merit - self.separated(params, statistics) @ mixture.n_own
        if self.finest_variances is not None:
            merit = merit - np.vecdot(self._owed_to_rounding(params, mixture), size)
        merit = np.where(np.isfinite(merit), merit, -np.inf)
        tightness = log_tightness(mixture, params)
        if tightness is None or not (tight := tightness < np.log(TIGHT)).any():
            return merit
        rounding = size * self._log_excess(params, statistics, tight)
        occam = mixture.n_own * (np.log(size.sum(axis=1, keepdims=True)) - tightness)
        owed = np.maximum(rounding, 0.5 * occam * (size < MANY * mixture.n_own))
        return merit - np.where(tight, owed, 0.0).sum(axis=1)

    def _log_excess(self, params: Floats, statistics: Statistics, tight: Mask) -> Floats:
        """Return how far each class's mean log density is above what recorded values can have."""
        if self.tied is not None:
            return self.tied.log_excess(params, statistics, tight)
        log_scales = params[:, :, statistics.mixture.n_theta - 1]
        return 0.5 * np.maximum(self.log_finest_scale - log_scales, 0)

    def _owed_to_rounding(self, params: Floats, mixture: Mixture) -> Floats:
        """Cap the density of a collapsed class of normal variables, one variable after another."""
        owed = np.zeros(params.shape[:2])
        assert isinstance(mixture.family, Normal)
        collapsed = self._finer_than_recorded(params, mixture).any(axis=2)
        if collapsed.any():
            roots = mixture.family.frame(np.nan_to_num(params[collapsed, : mixture.n_theta])).root
            variances = np.einsum("cii->ci", np.linalg.qr(roots.mT, mode="r")) ** 2
            owed[collapsed] = 0.5 * np.log(np.maximum(self.finest_variances / variances, 1)).sum(
                axis=1
            )
        return owed

    def ranking(self, params: Floats, statistics: Statistics) -> np.ndarray:
        """Return the starts from best to worst."""
        merit = self.merit(params, statistics)
        spurious = self.spurious(params, statistics) | (merit == -np.inf)
        return np.lexsort((-merit, spurious))


def observations_needed(mixture: Mixture) -> Floats:
    return mixture.family.observations_needed(mixture.n_own)


def observations_allowed(mixture: Mixture) -> Floats:
    return mixture.family.observations_allowed(mixture.n_own)


def _posteriors(mixture: Mixture, params: Floats, rows: Block) -> Iterable[Floats]:
    if mixture.nesting is None and (models := mixture.family.kernels(rows)):
        return fused_sweeper(mixture, rows, models).posterior(params)
    return (NumpySweeper(mixture, rows).posterior(one[None])[0] for one in params)


def _have_values(family: Family, thetas: Floats, rows: Block) -> Mask:
    """Return the rows that show where each class is tightest. A censored row fits any spread."""
    if isinstance(family, Normal):
        involved = np.linalg.svd(family.frame(thetas).whitener)[2][:, 0] ** 2 > INVOLVED
        return np.asarray(~(involved @ np.isnan(rows.response)))
    exact = [~own.is_probability(block) for own, block, _ in family.parts(rows)]
    return np.broadcast_to(exact, (len(thetas), rows.n_obs))


def has_small_class(statistics: Statistics) -> bool:
    """Say whether one optimum has a class that other handfuls of rows could take the place of."""
    mixture, size = statistics.mixture, statistics.size[0]
    small = size < np.minimum(MANY * mixture.n_own, SMALL_SHARE * size.sum())
    return bool(mixture.own_scales) and bool(small.any())


def _has_fewer(least: Floats, params: Floats, mixture: Mixture, sizes: Floats) -> Mask:
    if (tightness := log_tightness(mixture, params)) is not None:
        # A handful of points can lie on a line by chance: the tighter, the more it takes.
        tightness = tightness / np.log(TIGHT)
        needed = observations_needed(mixture)
        least = np.where(tightness > 1, needed * np.minimum(1 + tightness, 4), least)
    return sizes < least - LEAKAGE


def _owed_by_small_classes(statistics: Statistics) -> Floats | float:
    """Charge a class that is allowed but starved, in the manner of AIC's small-sample term."""
    mixture, n_own = statistics.mixture, statistics.mixture.n_own
    allowed, needed = observations_allowed(mixture), observations_needed(mixture)
    if (allowed == needed).all():
        return 0.0
    size = np.clip(statistics.size + LEAKAGE, allowed, needed)
    return (n_own * allowed * (1 / (size - allowed + 1) - 1 / (needed - allowed + 1))).sum(axis=1)


def _log_finest_scale(family: Family, block: Block) -> float:
    if not family.has_scale or (values := family.stabilise(block.response)).ndim > 1:
        return -np.inf
    variance = _finest_variance(values)
    return float(np.log(variance)) if variance else -np.inf


def _finest_variance(values: Floats) -> float:
    """Return the variance of the normal density whose peak is one over the typical gap."""
    return typical_gap(values) ** 2 / (2 * np.pi)


def log_tightness(mixture: Mixture, params: Floats) -> Floats | None:
    """Return the log of each class's spread over the widest class's, if classes have spreads."""
    spreads = mixture.log_spreads(params)
    return None if spreads is None else spreads - np.fmax.reduce(spreads, axis=-1, keepdims=True)
