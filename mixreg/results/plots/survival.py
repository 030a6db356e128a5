"""Fitted survival curves against those of Kaplan and Meier."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.families.kernel import EXACT, RIGHT
from mixreg.families.survival.kaplan_meier import kaplan_meier
from mixreg.families.survival.lifetimes import times_of
from mixreg.fitting.record import Record
from mixreg.results.plots import canvas
from mixreg.results.plots.canvas import NEUTRAL, verbatim
from mixreg.results.survival import Curves, require_lifetimes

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
    grid = np.linspace(0, times.max(), N_TIMES)
    fitted = curves.survival(record.estimate.params, grid)
    for g, (name, weights, lines) in enumerate(zip(names, curves.weights, fitted, strict=True)):
        own = data.row_weights() * (weights > 0)
        colour = NEUTRAL if curves.groups is None else canvas.colour(g)
        ax.plot(grid, lines[-1], color=colour, linewidth=2, label=name)
        _steps(ax, *kaplan_meier(times, events, own), times[own > 0].max(), colour)
    if groups is None and record.mixture.latent > 1:
        for k, label in enumerate(canvas.labels(record, shares=True)):
            ax.plot(grid, fitted[0, k], **canvas.line_style(k), linewidth=1.5, label=label)
    ax.plot([], [], color=NEUTRAL, linewidth=0.8, alpha=0.7, label="Kaplan-Meier")
    name = verbatim(record.sample.adapter.design.response_name)
    ax.set(xlabel=name, ylabel="Probability of no event", ylim=(0, 1.03), xlim=grid[[0, -1]])
    ax.legend()


def _names(curves: Curves) -> list[str]:
    assert curves.groups is not None
    table = curves.groups.to_frame().to_dict("records")
    return [verbatim(", ".join(f"{k} = {v}" for k, v in row.items())) for row in table]


def _steps(ax: "Axes", times: Floats, curve: Floats, end: float, colour: str) -> None:
    heights = np.append(1.0, curve)
    x, y = [0.0, *times, end], [*heights, heights[-1]]
    ax.step(x, y, where="post", color=colour, linewidth=0.8, alpha=0.7)
