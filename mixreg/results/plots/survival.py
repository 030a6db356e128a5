"""Fitted survival curves against those of Kaplan and Meier."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.families.kernel import EXACT, RIGHT
from mixreg.families.survival.kaplan_meier import kaplan_meier
from mixreg.families.survival.lifetimes import entry_of, times_of
from mixreg.fitting.record import Record
from mixreg.results.interpretation.survival import Curves, require_lifetimes
from mixreg.results.plots import canvas
from mixreg.results.plots.canvas import NEUTRAL, verbatim
from mixreg.results.prediction.predictive import Predictive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_TIMES = 101


def survival(record: Record, ax: "Axes", groups: Any = None) -> None:
    """Draw the mixture's curve and those of its classes, or the mixture's in each of `groups`."""
    require_lifetimes(record, "plot('survival')")
    data = record.estimate.data
    if data.response.ndim > 1 and not np.isin(data.response[2], (EXACT, RIGHT)).all():
        raise UnsupportedModelError(
            "Kaplan and Meier's curve needs times that are exact or censored on the right. Use "
            "fit.survival() for the fitted curves, or by='residuals'."
        )
    curves, (times, events) = Curves.of(record, None, {}, groups), times_of(data.response)
    names = ["Overall"] if curves.groups is None else _names(curves)
    entry = entry_of(data) if record.sample.adapter.enters_late else None
    grid = np.linspace(0 if entry is None else entry.min(), times.max(), N_TIMES)
    fitted = curves.survival(record.estimate.params, grid)
    if entry is not None:
        fitted /= fitted[:, :, :1]
        fitted[:, -1] = _of_those_at_risk(curves, grid, entry, times)
    for g, (name, weights, lines) in enumerate(zip(names, curves.weights, fitted, strict=True)):
        own = data.row_weights() * (weights > 0)
        colour = NEUTRAL if curves.groups is None else canvas.colour(g)
        ax.plot(grid, lines[-1], color=colour, linewidth=2, label=name)
        _steps(ax, *kaplan_meier(times, events, own, entry), times[own > 0].max(), colour)
    if groups is None and record.mixture.latent > 1:
        for k, label in enumerate(canvas.labels(record, shares=True)):
            ax.plot(grid, fitted[0, k], **canvas.line_style(k), linewidth=1.5, label=label)
    ax.plot([], [], color=NEUTRAL, linewidth=0.8, alpha=0.7, label="Kaplan-Meier")
    name = verbatim(record.sample.adapter.design.response_name)
    ax.set(xlabel=name, ylabel="Probability of no event", ylim=(0, 1.03), xlim=grid[[0, -1]])
    ax.legend()


def _of_those_at_risk(curves: Curves, grid: Floats, entry: Floats, times: Floats) -> Floats:
    """After late entry, the product-limit curve follows the mean hazard of the rows at risk."""
    law, steps = Predictive.of(curves.rows), [np.zeros(len(curves.weights))]
    before = np.log(law.sf(grid[0]))
    for start, end in pairwise(grid):
        at_risk = curves.weights * np.maximum(np.minimum(times, end) - np.maximum(entry, start), 0)
        after = np.log(law.sf(end))
        hazard = np.sum(at_risk * (before - after), axis=1, where=at_risk > 0)
        steps.append(hazard / np.maximum(at_risk.sum(axis=1), 1e-300))
        before = after
    return np.exp(-np.cumsum(steps, axis=0).T)


def _names(curves: Curves) -> list[str]:
    assert curves.groups is not None
    table = curves.groups.to_frame().to_dict("records")
    return [verbatim(", ".join(f"{k} = {v}" for k, v in row.items())) for row in table]


def _steps(ax: "Axes", times: Floats, curve: Floats, end: float, colour: str) -> None:
    heights = np.append(1.0, curve)
    x, y = [0.0, *times, end], [*heights, heights[-1]]
    ax.step(x, y, where="post", color=colour, linewidth=0.8, alpha=0.7)
