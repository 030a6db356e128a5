"""Pictures along one raw column: the data with the classes' means, and their probabilities."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import derive, interval
from mixreg.results.plots import canvas, distributions, responses
from mixreg.results.plots.canvas import line_style, point_style, verbatim
from mixreg.sample.newdata.counterfactual import RawColumns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_POINTS = 41
# A column with more values than this is cut into bins for the observed means.
MOST_WAVES, N_BINS = 25, 10
# The errors of an average over more units than this are taken from a sample of them.
MOST_UNITS = 2_000


@dataclass(frozen=True, eq=False)
class Axis:
    """A raw column along the horizontal axis, and the values of it at which to evaluate a fit."""

    raw: RawColumns
    name: Hashable

    @cached_property
    def levels(self) -> list[Any] | None:
        """The values of a factor or of a 0/1 column, between which there is no curve."""
        levels, column = self.raw.levels(self.name), self.raw.table[self.name]
        return sorted(column.unique()) if levels is None and column.nunique() == 2 else levels

    @cached_property
    def is_numeric(self) -> bool:
        return self.raw.table[self.name].dtype.kind in "iuf"

    @cached_property
    def rows(self) -> Floats:
        """The place of each of the block's rows."""
        if self.is_numeric:
            places = self.raw.numbers(self.name)
        else:
            places = 1.0 * pd.Index(self.levels).get_indexer(self.raw.table[self.name])
        return self.raw.sample.grouping.arrange(places)

    @cached_property
    def _followers(self) -> pd.DataFrame:
        """Columns that this one determines, such as its square, at each of its values."""
        table, others = self.raw.table, [one for one in self.raw.varying if one != self.name]
        if not others or table[self.name].nunique() > min(MOST_WAVES, len(table) / 5):
            return pd.DataFrame()
        groups = table[others].groupby(table[self.name], observed=True)
        return groups.first().loc[:, groups.nunique().max() == 1]

    @cached_property
    def grid(self) -> list[Any]:
        if self.levels is not None:
            return sorted(self.levels) if self.is_numeric else self.levels
        if not self._followers.empty:
            return list(self._followers.index)
        return list(np.linspace(self.rows.min(), self.rows.max(), CURVE_POINTS))

    @property
    def places(self) -> Floats:
        return np.array(self.grid if self.is_numeric else range(len(self.grid)), dtype=float)

    def block(self, value: Any) -> Block:
        """Return the fitted rows with this value in the column."""
        followers = {name: column[value] for name, column in self._followers.items()}
        return self.raw.block(self.raw.designs({self.name: value} | followers))

    def label(self, ax: "Axes") -> None:
        if self.levels is not None:
            names = [f"{one:g}" if self.is_numeric else verbatim(one) for one in self.grid]
            canvas.name_places(ax, names, self.places)
        elif (self.rows % 1 == 0).all():
            ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(verbatim(self.name))


def _predictor(record: Record, raw: RawColumns, x: Any, candidates: list[Any], by: str) -> Axis:
    """Return the user's column, or else the first candidate that has a curve."""
    adapter = record.sample.adapter
    if (
        adapter.conditional
        or record.estimate.data.response.ndim > 1
        or (x is None and not candidates)
    ):
        raise UnsupportedModelError(
            f"plot(by={by!r}) needs one response whose mean follows the predictors of its own row, "
            f"which this {adapter.title} lacks. Use by='coef' or by='component'."
        )
    return _axis(raw, x, raw.names, candidates)


def _axis(raw: RawColumns, x: Any, valid: list[Any], candidates: list[Any]) -> Axis:
    if x is not None:
        return Axis(raw, arguments.member("x", x, valid))
    axes = [Axis(raw, name) for name in candidates]
    return next((axis for axis in axes if axis.levels is None), axes[0])


def _class_weights(record: Record) -> Floats:
    """Averaging over a class's own rows makes its curve pass through its points."""
    data = record.estimate.data
    return data.units_to_rows(record.posterior) * data.row_weights()


def _average(values: Floats, weights: Floats) -> Floats:
    """A class need not have a mean in rows that it cannot have produced."""
    return np.sum(values * weights, axis=1, where=weights > 1e-40) / weights.sum(axis=1)


def fit(record: Record, ax: "Axes", x: Any = None, outcome: Any = None, log: Any = None) -> None:
    data, raw = record.estimate.data, RawColumns(record.sample)
    candidates = [name for name in raw.varying if name in raw.predictors]
    if not candidates and x is None and outcome is None and distributions.rows_are_alike(record):
        return distributions.histogram(record, ax, log)
    axis = _predictor(record, raw, x, candidates, "fit")
    observed, position, name = responses.observed(record, outcome)
    log = responses.wants_log(log, observed)
    weights = _class_weights(record)
    params = record.estimate.params
    means = (responses.class_means(record, params, axis.block(one), position) for one in axis.grid)
    curves = np.transpose([_average(one, weights) for one in means])

    across, labels = axis.rows, data.units_to_rows(record.posterior.argmax(0))
    if axis.levels is not None and len(axis.levels) > 1:
        gap = np.diff(axis.places).min()
        across = across + gap * np.random.default_rng(0).uniform(-0.2, 0.2, data.n_rows)
    for k, label in enumerate(canvas.labels(record)):
        canvas.points(ax, k, across[labels == k], observed[labels == k], data.n_rows, alpha=0.45)
        style = line_style(k) | canvas.outlined(2)
        ax.plot(axis.places, curves[k], **style, zorder=3, label=label)
    if log:
        responses.set_log_scale(ax, "y", observed)
    # A curve may soar where its class has no rows, and must not flatten the data.
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array([np.nanmin(observed), np.nanmax(observed)]))
    margin = 0.05 * (high - low)
    ax.set_ylim(*scale.inverted().transform(np.array([low - margin, high + margin])))
    axis.label(ax)
    ax.set_ylabel(verbatim(name))
    canvas.legend_below(ax)


def _band(
    record: Record,
    axis: Axis,
    function: Callable[[Floats, Block], Floats],
    unit_weights: Floats,
    spread: Callable[[Block, Floats], Floats],
    alpha: Any,
    bounds: tuple[float, float],
) -> tuple[Floats, Floats | None]:
    """Average a function along the axis, for (classes, places) and their limits.

    `spread` turns the units' weights, shaped (classes, units), into those of the function's values.
    """
    estimate, data = record.estimate, record.estimate.data
    alpha = None if alpha is None else arguments.level(alpha)
    units, counts = _sampled(unit_weights)
    weights, few_weights = spread(data, unit_weights), spread(data.take(units), counts)

    def average(block: Block, weights: Floats, params: Floats) -> Floats:
        return _average(function(params, block), weights)

    values, errors = [], []
    for block in map(axis.block, axis.grid):
        values.append(average(block, weights, estimate.params))
        if alpha is not None:
            of_few = partial(average, block.take(units), few_weights)
            errors.append(derive(of_few, estimate, record.covariance).bse)
    curves = np.transpose(values)
    if alpha is None:
        return curves, None
    return curves, interval(curves, np.transpose(errors), alpha, *bounds, df=record.df)


def _sampled(weights: Floats) -> tuple[Indices, Floats]:
    """Return some units with new weights, drawn for each class so that a small one has enough."""
    if weights.shape[1] <= MOST_UNITS:
        return np.arange(weights.shape[1]), weights
    rng = np.random.default_rng(0)
    counts = np.array([rng.multinomial(MOST_UNITS, line / line.sum()) for line in weights])
    units = np.flatnonzero(counts.any(axis=0))
    return units, 1.0 * counts[:, units]


def _draw_bands(
    record: Record, ax: "Axes", axis: Axis, curves: Floats, limits: Floats | None, joined: bool
) -> None:
    for k, label in enumerate(canvas.labels(record, shares=True)):
        if joined:
            ax.plot(axis.places, curves[k], **line_style(k), linewidth=2, zorder=3, label=label)
            if limits is not None:
                ax.fill_between(
                    axis.places, *limits[k].T, color=canvas.colour(k), alpha=0.2, linewidth=0
                )
        else:
            gap = np.diff(axis.places).min(initial=1.0)
            places = axis.places + gap * canvas.dodge(k, len(curves), 0.25)
            ax.plot(places, curves[k], **point_style(k), label=label)
            if limits is not None:
                ax.vlines(places, *limits[k].T, color=canvas.colour(k))
            ax.set_xlim(axis.places[0] - gap / 2, axis.places[-1] + gap / 2)
    axis.label(ax)
    canvas.legend_below(ax)


def trajectories(
    record: Record,
    ax: "Axes",
    x: Any = None,
    outcome: Any = None,
    individuals: Any = False,
    alpha: Any = 0.05,
) -> None:
    sample, data, raw = record.sample, record.estimate.data, RawColumns(record.sample)
    if data.n_units == data.n_rows:
        raise UnsupportedModelError(
            "plot(by='trajectories') needs several rows that share one class. Fit with cluster_by= "
            "(and without Markov) or a MixedLM, or use by='fit'."
        )
    candidates = [
        name
        for name in raw.varying
        if name in raw.predictors
        and raw.table[name].groupby(sample.grouping.unit_of_row).nunique().max() > 1
    ]
    axis = _predictor(record, raw, x, candidates, "trajectories")
    observed, position, name = responses.observed(record, outcome)
    if individuals is not False:
        _individual_lines(record, ax, axis.rows, observed, individuals)
    curves, limits = _band(
        record,
        axis,
        partial(_means, record, position),
        data.weigh_units(record.posterior),
        lambda block, weights: block.obs_to_rows(block.obs_weights(weights)),
        alpha,
        record.mixture.family.mean_range,
    )
    _draw_bands(record, ax, axis, curves, limits, joined=True)
    places, means = _observed_means(axis.rows, observed, _class_weights(record))
    for k in range(len(curves)):
        ax.plot(
            places[k],
            means[k],
            **point_style(k),
            markersize=6,
            markeredgecolor="white",
            markeredgewidth=0.4,
            zorder=4,
        )
    # A curve may soar where its class has no rows, and must not flatten the others.
    low, high = observed.min(), observed.max()
    margin, (bottom, top) = 0.05 * (high - low), ax.get_ylim()
    ax.set(ylabel=verbatim(name), ylim=(max(bottom, low - margin), min(top, high + margin)))


def _means(record: Record, position: int, params: Floats, block: Block) -> Floats:
    return responses.class_means(record, params, block, position)


def _observed_means(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each class's weighted means of both, at each wave or in bins of equal size."""
    waves, codes = np.unique(x, return_inverse=True)
    if len(waves) > MOST_WAVES:
        codes = np.searchsorted(np.quantile(x, np.linspace(0, 1, N_BINS + 1)[1:-1]), x)
    mass, *sums = (
        np.array([np.bincount(codes, line * one) for line in weights]) for one in (1, x, y)
    )
    # A class that has dropped out has only traces of the others' rows.
    mass[mass < 0.5 * min(weights.sum(axis=0).mean(), 1)] = np.nan
    return sums[0] / mass, sums[1] / mass


def _individual_lines(record: Record, ax: "Axes", x: Floats, y: Floats, most: Any) -> None:
    from matplotlib.collections import LineCollection

    data, labels = record.estimate.data, record.posterior.argmax(axis=0)
    if isinstance(most, bool | np.bool_):
        most = data.n_units * bool(most)
    most, rng = arguments.whole_number("individuals", most, 0), np.random.default_rng(0)
    bounds = data.first_rows(np.arange(data.n_units + 1))
    for k in range(record.mixture.latent):
        units = rng.permutation(np.flatnonzero(labels == k))[:most]
        rows = [bounds[u] + np.argsort(x[bounds[u] : bounds[u + 1]]) for u in units]
        lines = LineCollection(
            [np.column_stack([x[own], y[own]]) for own in rows],
            color=canvas.colour(k),
            linewidth=0.5,
            alpha=float(np.clip(2 / np.sqrt(len(units) + 1), 0.05, 0.4)),
            zorder=0.5,
            rasterized=sum(map(len, rows)) > canvas.MOST_VECTOR_POINTS,
        )
        ax.add_collection(lines)


def membership(record: Record, ax: "Axes", x: Any = None, alpha: Any = 0.05) -> None:
    raw, mixture, data = RawColumns(record.sample), record.mixture, record.estimate.data
    if mixture.nesting is not None:
        raise UnsupportedModelError(
            "plot(by='membership') is not available with membership=. Use 'states' or "
            "'transitions' for Markov, and 'groups' for TwoLevel."
        )
    if not raw.concomitants:
        raise InputError(
            "plot(by='membership') draws the class probabilities along a concomitant, and this "
            "fit has none. Fit with one, as in fit.update(concomitant='~ age')."
        )
    axis = _axis(raw, x, raw.concomitants, raw.concomitants)
    weights = data.weigh_units(np.ones((1, data.n_units)))
    curves, limits = _band(
        record,
        axis,
        lambda params, block: np.exp(mixture.log_priors(params, block)),
        weights,
        lambda _, weights: weights,
        alpha,
        (0.0, 1.0),
    )
    _draw_bands(record, ax, axis, curves, limits, joined=axis.levels is None)
    ax.set(ylabel="Probability of the class", ylim=(-0.02, 1.02))
