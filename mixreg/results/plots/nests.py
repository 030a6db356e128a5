"""Pictures of classes that change over time, and of classes within groups."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.results import nests
from mixreg.results.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer series is drawn as the means of this many stretches.
MOST_POINTS = 2_000


def states(record: Record, ax: "Axes", series: Any = None) -> None:
    """Stack the smoothed probabilities along time: one series', or the mean of all."""
    nests.require_markov(record, "plot('states')")
    grouping, block = record.sample.grouping, record.estimate.data
    if grouping.times is None:
        raise UnsupportedModelError(
            "The parts of a Joint share their classes. Use plot('states') on the whole fit."
        )
    weights = block.weigh_units(np.ones(block.n_units))
    if series is not None:
        if grouping.nest_ids is None or series not in grouping.nest_index:
            raise InputError(
                f"series must be a value of cluster_by, and {series!r} is none. Leave it out for "
                "the mean of all series."
            )
        number = grouping.nest_index.get_loc(series)
        weights = 1.0 * block.nests_to_units(np.arange(block.n_nests) == number)
    table = pd.DataFrame(np.vstack([record.posterior * weights, weights]).T)[weights > 0]
    sums = table.groupby(grouping.times[weights > 0], observed=True).sum()
    stretch = -(-len(sums) // MOST_POINTS)
    times = sums.index[::stretch]
    sums = sums.groupby(np.arange(len(sums)) // stretch).sum().to_numpy().T
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    elif isinstance(times, pd.CategoricalIndex):
        times = times.map(canvas.verbatim).astype(str)
    colours = [canvas.colour(k) for k in range(record.mixture.latent)]
    ax.stackplot(times, sums[:-1] / sums[-1], colors=colours, labels=canvas.labels(record))
    is_one = series is not None or block.n_nests == 1
    ax.set(ylim=(0, 1), ylabel="Smoothed probability" if is_one else "Share of the series")
    ax.set_xlabel(canvas.verbatim(grouping.times.name))
    ax.margins(x=0)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def transitions(record: Record, ax: "Axes") -> None:
    _stacked_bars(record, ax, nests.transitions(record), canvas.labels(record))
    ax.set(xlabel="Probability of the next class", ylabel="Class of origin")


def groups(record: Record, ax: "Axes") -> None:
    names = [f"Group class {g} ({share:.0%})" for g, share in nests.group_priors(record).items()]
    _stacked_bars(record, ax, nests.group_shares(record), names)
    ax.set_xlabel("Share of the units")


def _stacked_bars(record: Record, ax: "Axes", table: pd.DataFrame, names: list[str]) -> None:
    values, rows = table.to_numpy().T, np.arange(len(table))
    lefts = values.cumsum(axis=0) - values
    for k, label in enumerate(canvas.labels(record)):
        bars = ax.barh(rows, values[k], left=lefts[k], color=canvas.colour(k), label=label)
        ax.bar_label(
            bars, [f"{v:.2f}" if v >= 0.06 else "" for v in values[k]], label_type="center"
        )
    ax.set_yticks(rows, names)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
