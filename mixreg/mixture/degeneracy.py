"""Telling spurious optima from solid ones. docs/starts.md gives the rule and its sources."""

from dataclasses import dataclass

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics

SCALE_FLOOR = 1e-12  # relative to the scale of the one-class fit
# A class is tight when its scale is below this share of the widest class's.
TIGHT = 1e-3
# With this many observations for each of its parameters, a tight class is no accident.
MANY = 10
# A class may be a chance alignment below this share, with under a third of that many.
SUSPICIOUS = 1e-2
# A class of whole observations loses this much of their mass to its neighbours' tails.
LEAKAGE = 0.05
# Two classes are one within this squared distance, in standard errors of known classes.
DUPLICATE = 1e-3
RESOLUTION_SAMPLE = 20_000


@dataclass(frozen=True)
class Referee:
    """Ranks mixtures: solid ones first, and then by log-likelihood less what is owed to chance."""

    #: No density can exceed one over the gap between recorded values. This is the log of the
    #: scale that has that density, for all classes or for each.
    log_finest_scale: Floats | float = -np.inf
    #: On a subsample, the weight of a unit that stands for itself alone.
    sampling_rate: float = 1.0

    @classmethod
    def of(cls, family: Family, block: Block) -> "Referee":
        return cls(np.array([_log_finest_scale(*part[:2]) for part in family.parts(block)]))

    def starved(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class has too few observations to support its parameters."""
        mixture = statistics.mixture
        return _has_fewer(observations_needed(mixture), params, statistics)

    def spurious(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each start has a class that is no more than an interpolation."""
        mixture = statistics.mixture
        allowed = observations_allowed(mixture)
        least = self.sampling_rate * (allowed - LEAKAGE) + LEAKAGE
        return np.asarray(_has_fewer(least, params, statistics).any(axis=1))

    def suspicious(self, params: Floats, statistics: Statistics) -> Mask:
        """Return whether each class is small and tight enough to be a chance alignment."""
        small = statistics.size < MANY * statistics.mixture.n_own / 3
        tightness = log_tightness(statistics.mixture, params)
        return small & (False if tightness is None else tightness < np.log(SUSPICIOUS))

    def merit(self, params: Floats, statistics: Statistics) -> Floats:
        """Return the log-likelihood, less what small or tight classes owe to chance or rounding."""
        mixture, size = statistics.mixture, statistics.size
        merit = statistics.llf - _owed_by_small_classes(statistics)
        merit = np.where(np.isfinite(merit), merit, -np.inf)
        tightness = log_tightness(mixture, params)
        if tightness is None or not (tight := tightness < np.log(TIGHT)).any():
            return merit
        rounding = size * np.maximum(self.log_finest_scale - params[:, :, mixture.n_theta - 1], 0)
        occam = mixture.n_own * (np.log(size.sum(axis=1, keepdims=True)) - tightness)
        owed = 0.5 * np.maximum(rounding, occam * (size < MANY * mixture.n_own))
        return merit - np.where(tight, owed, 0.0).sum(axis=1)

    def ranking(self, params: Floats, statistics: Statistics) -> np.ndarray:
        """Return the starts from best to worst."""
        merit = self.merit(params, statistics)
        spurious = self.spurious(params, statistics) | (merit == -np.inf)
        return np.lexsort((-merit, spurious))


def observations_needed(mixture: Mixture) -> Floats:
    """Return how many observations make each class more than a fluke."""
    family, n_own = mixture.family, mixture.n_own
    if isinstance(family, Items | Normal):  # each row informs on all variables at once
        n_variables = len(family.sizes) if isinstance(family, Items) else family.size
        return np.minimum(n_own + 1.0, 5 * np.maximum(n_own / n_variables, 1))
    if isinstance(family, LinearMixed):
        # Only the mean and covariance of the random effects are learnt once from each group.
        groups = np.maximum(len(family.triangle) + family.triangle.k, n_own / family.rows_per_group)
        return np.minimum(groups, n_own) + 1.0
    return n_own + 1.0


def observations_allowed(mixture: Mixture) -> Floats:
    """Return the fewest with which each class can still win, by gaining more than flukes do."""
    family, needed = mixture.family, observations_needed(mixture)
    if isinstance(family, Normal):  # two numbers for each parameter, and at least five rows
        return np.minimum(np.maximum(2 * mixture.n_own / family.size, 5), needed)
    return needed


def _has_fewer(least: Floats, params: Floats, statistics: Statistics) -> Mask:
    mixture = statistics.mixture
    if (tightness := log_tightness(mixture, params)) is not None:
        # A handful of points can lie on a line by chance: the tighter, the more it takes.
        tightness = tightness / np.log(TIGHT)
        needed = observations_needed(mixture)
        least = np.where(tightness > 1, needed * np.minimum(1 + tightness, 4), least)
    return statistics.size < least - LEAKAGE


def _owed_by_small_classes(statistics: Statistics) -> Floats | float:
    """Charge a class that is allowed but starved, in the manner of AIC's small-sample term."""
    mixture, n_own = statistics.mixture, statistics.mixture.n_own
    allowed, needed = observations_allowed(mixture), observations_needed(mixture)
    if (allowed == needed).all():
        return 0.0
    size = np.clip(statistics.size + LEAKAGE, allowed, needed)
    return (n_own * allowed * (1 / (size - allowed + 1) - 1 / (needed - allowed + 1))).sum(axis=1)


def _log_finest_scale(family: Family, block: Block) -> float:
    if not family.has_scale or block.response.ndim > 1:
        return -np.inf
    stride = -(-block.n_rows // RESOLUTION_SAMPLE)
    gaps = np.diff(np.unique(family.stabilise(block.response[::stride])))
    return float(np.log(np.median(gaps) ** 2 / (2 * np.pi))) if len(gaps) else -np.inf


def log_tightness(mixture: Mixture, params: Floats) -> Floats | None:
    """Return the log of each class's spread over the widest class's, if classes have spreads."""
    spreads = mixture.log_spreads(params)
    return None if spreads is None else spreads - np.fmax.reduce(spreads, axis=-1, keepdims=True)


def distances(
    params: Floats, centres: Floats, curvatures: Floats, mixture: Mixture, limit: float
) -> Floats:
    """Return squared distances, in standard errors of known classes, exact up to `limit`."""
    if mixture.exchangeable:
        return kernels.class_distances(params, centres, curvatures, limit)
    each = [slice(k, k + 1) for k in range(mixture.latent)]
    parts = [
        kernels.class_distances(params[:, k], centres[:, k], curvatures[:, k], limit) for k in each
    ]
    return np.sum(parts, axis=0)


def class_separations(params: Floats, statistics: Statistics) -> Floats:
    """Return the squared distance between each two classes, in standard errors of known classes."""
    thetas = params[:, :, : statistics.mixture.n_theta]
    gaps = thetas[:, :, None] - thetas[:, None]
    squares = np.vecdot(gaps @ statistics.curvature, gaps)
    comparable = statistics.mixture.alike | statistics.mixture.swappable
    return np.where(comparable, squares + squares.transpose(0, 2, 1), np.inf)
