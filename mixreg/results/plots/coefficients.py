"""The classes' coefficients with their intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.fitting.record import Record
from mixreg.results.intervals import conf_int
from mixreg.results.plots import canvas
from mixreg.results.plots.canvas import NEUTRAL, point_style, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A term that reaches less far from zero than this share of the widest one cannot be read.
LEAST_SHARE = 0.1


def _table(record: Record, terms: Any, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    naming, bounds = record.naming, conf_int(record, alpha).to_numpy()
    parameters = [naming.coordinates.parameters[j] for j in naming.order]
    table = pd.DataFrame(
        {
            "owner": [naming.parts[j].owner for j in naming.order],
            "name": [naming.parts[j].label for j in naming.order],
            "value": record.params.to_numpy(),
            "low": bounds[:, 0],
            "high": bounds[:, 1],
        }
    )
    of_classes = table[[one is not None for one in parameters]]
    shown = table[[one is not None and one.column is not None for one in parameters]]
    names = list(dict.fromkeys((shown if len(shown) else of_classes).name))
    if terms is not None:
        names = arguments.members("terms", terms, dict.fromkeys(of_classes.name))
    return of_classes[of_classes.name.isin(names)], names


def coef(
    record: Record,
    ax: "Axes",
    terms: Any = None,
    alpha: float = 0.05,
    labels: Any = None,
    separate: Any = None,
) -> None:
    table, names = _table(record, terms, alpha)
    texts, latent = canvas.renamed(names, labels), record.mixture.latent
    if separate is None:
        reach = table[["value", "low", "high"]].abs().max(axis=1).groupby(table.name).max()
        is_probability = record.estimate.coordinates.probability.any()
        separate = not is_probability and reach[reach > 0].min() < LEAST_SHARE * reach.max()
    separate = arguments.flag("separate", separate)
    owners = [
        (f"c{k + 1}", canvas.dodge(k, latent, 0.6), point_style(k), label)
        for k, label in enumerate(canvas.labels(record))
    ]
    owners.append(("common", 0.0, point_style(0) | {"color": NEUTRAL}, "Common"))
    canvas.make_room(ax, height=1 + len(names) * (0.1 * latent + (0.4 if separate else 0.1)))
    strips = [_strip(ax, j) for j in range(len(names))] if separate else []
    for owner, shift, style, text in owners:
        if not len(own := table[table.owner == owner]):
            continue
        places = pd.Index(names).get_indexer(own.name)
        if not separate:
            _intervals(ax, own, places + shift, style | {"label": text})
            continue
        ax.plot([], [], **style, markersize=5, label=text)
        for row, j in enumerate(places):
            _intervals(strips[j], own.iloc[[row]], np.array([shift]), style)
    for one in strips or [ax]:
        one.axvline(0, color=NEUTRAL, linewidth=0.6, zorder=0)
    ax.set_yticks(range(len(names)), texts)
    ax.set_ylim(len(names) - (0.25 if separate else 0.5), -0.5)
    scales = ", each term on its own scale" if separate else ""
    ax.set_xlabel(verbatim(f"Estimate and {100 * (1 - alpha):g}% interval{scales}"))
    if separate:
        ax.set_xticks([])
        ax.tick_params(left=False)
        ax.spines[:].set_visible(False)
    canvas.legend_below(ax)


def _strip(ax: "Axes", place: int) -> "Axes":
    """Return axes for one term, which leave room below for their own scale."""
    strip = ax.inset_axes((0, place - 0.3, 1, 0.6), transform=ax.get_yaxis_transform())
    strip.set(ylim=(0.5, -0.5), yticks=[])
    strip.spines[["left", "right", "top"]].set_visible(False)
    strip.tick_params(labelsize="small", length=2, pad=1)
    strip.xaxis.set_major_formatter(lambda value, _: f"{value:,.6g}".replace("-", "\N{MINUS SIGN}"))
    strip.locator_params(axis="x", nbins=6)
    return strip


def _intervals(ax: "Axes", rows: pd.DataFrame, down: Any, style: dict[str, Any]) -> None:
    ax.hlines(down, rows.low, rows.high, color=style["color"])
    ax.plot(rows.value, down, **style, markersize=5)
