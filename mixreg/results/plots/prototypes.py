"""Pictures of classes without predictors, whose `coef` is a prototype."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats, Indices
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import derive, interval
from mixreg.results import estimates
from mixreg.results.interpretation.prototypes import prototype_adapter
from mixreg.results.plots import canvas
from mixreg.results.plots.canvas import line_style, point_style, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of a bar that a level needs for its name to be written in it.
LEAST_NAMED = 0.12
MOST_SHADES = 8
TILES_ACROSS = 4


class Shown(NamedTuple):
    values: Floats  # (classes, places)
    rows: Indices  # of `coef` behind each place, or -1
    names: list[str]
    scale: str


def _shown(record: Record, by: str, level: Any = None, labels: Any = None) -> Shown:
    adapter, every = prototype_adapter(record, f"plot(by={by!r})"), estimates.coef(record)
    if not adapter.family.discrete:
        if level is not None:
            raise InputError("level picks an answer of LatentClass's items. Leave it out.")
        origin, unit = adapter.prototype_units
        values, names = (every.to_numpy().T - origin) / unit, canvas.renamed(every.index, labels)
        return Shown(values, np.arange(len(every)), names, "Standardised mean")
    coef = _with_unseen_answers(every)
    if level is None:  # the second level of a binary item says everything about it
        by_item = coef.groupby(level=0, sort=False)
        coef = coef[(by_item.cumcount() > 0) | (by_item[1].transform("size") != 2)]
    else:
        level = arguments.member("level", level, coef.index.unique(1))
        coef = coef[coef.index.get_level_values(1) == level]
    names, levels = canvas.renamed(coef.index.get_level_values(0), labels), coef.index.unique(1)
    scale = verbatim(f"Probability of {levels[0]}") if len(levels) == 1 else "Probability"
    if len(levels) > 1:
        names = [
            f"{name} = {verbatim(one)}" for name, (_, one) in zip(names, coef.index, strict=True)
        ]
    return Shown(coef.to_numpy().T, every.index.get_indexer(coef.index), names, scale)


def _with_unseen_answers(coef: pd.DataFrame) -> pd.DataFrame:
    """Give a constant item the other items' two levels, or a blank pixel would be drawn black."""
    by_item = [part.index.get_level_values("level") for _, part in coef.groupby(level="item")]
    levels = max(by_item, key=len)
    if len(levels) != 2 or len(coef.index.unique("level")) != 2:
        return coef
    cells = pd.MultiIndex.from_product([coef.index.unique("item"), levels])
    return coef.reindex(cells, fill_value=0.0)


def profile(
    record: Record, ax: "Axes", alpha: Any = 0.05, level: Any = None, labels: Any = None
) -> None:
    """Draw a line for each class across the items or variables, or bars for longer items."""
    shown, latent = _shown(record, "profile", level, labels), record.mixture.latent
    alpha = None if alpha is None else arguments.level(alpha)
    is_discrete, coef = record.mixture.family.discrete, estimates.coef(record)
    if is_discrete and level is None and coef.groupby(level=0).size().max() > 2:
        return _stacked_bars(record, ax, coef, labels)
    # Among more places than can be named, intervals would hide the lines.
    has_room = alpha is not None and len(shown.names) <= canvas.MOST_TICKS
    limits = _limits(record, shown, alpha) if has_room else None
    for k, name in enumerate(canvas.labels(record, shares=True)):
        places = np.arange(len(shown.names)) + has_room * canvas.dodge(k, latent, 0.25)
        ax.plot(places, shown.values[k], **point_style(k) | line_style(k), markersize=5, label=name)
        if limits is not None:
            ax.vlines(places, *limits[k].T, color=canvas.colour(k), linewidth=1)
    canvas.make_room(ax, width=1 + 0.2 * min(len(shown.names), canvas.MOST_TICKS))
    canvas.name_places(ax, shown.names)
    ax.set_ylabel(shown.scale)
    if is_discrete:
        ax.set_ylim(-0.03, 1.03)
    canvas.legend_below(ax)


def _limits(record: Record, shown: Shown, alpha: float) -> Floats:
    def coef(params: Floats) -> Floats:
        pairs = replace(record.estimate, params=params).classes
        return np.array([parameter_map.coef(theta)[shown.rows] for parameter_map, theta in pairs])

    bse = np.where(shown.rows < 0, 0.0, derive(coef, record.estimate, record.covariance).bse)
    if record.mixture.family.discrete:
        return interval(shown.values, bse, alpha, 0.0, 1.0, df=record.df)
    unit = prototype_adapter(record, "plot").prototype_units[1]
    return interval(shown.values, bse / unit, alpha, df=record.df)


def _stacked_bars(record: Record, ax: "Axes", coef: pd.DataFrame, labels: Any) -> None:
    """Draw a column of bars for each class, with a bar for each item that its levels divide."""
    from matplotlib import colormaps

    items, latent = coef.index.unique(0), record.mixture.latent
    answers = [list(coef.xs(item, level=0).index) for item in items]
    longest = max(answers, key=len)
    # One legend serves if the items share a scale. Otherwise the levels are named in the bars.
    has_legend = len(longest) <= MOST_SHADES and all(set(own) <= set(longest) for own in answers)
    down, within = items.get_indexer(coef.index.get_level_values(0)), coef.index.get_level_values(1)
    ranks = np.array(
        [
            (longest if has_legend else answers[j]).index(one)
            for j, one in zip(down, within, strict=True)
        ]
    )
    last = np.array([max(len(longest if has_legend else answers[j]) - 1, 1) for j in down])
    shades, starts = 0.08 + 0.84 * ranks / last, 1.14 * np.arange(latent)
    lefts = (coef.groupby(level=0, sort=False).cumsum() - coef).to_numpy() + starts
    for rank in range(len(longest)):
        own = ranks == rank
        ax.barh(
            np.repeat(down[own], latent),
            coef.to_numpy()[own].ravel(),
            left=lefts[own].ravel(),
            color=colormaps["Blues"](np.repeat(shades[own], latent)),
            edgecolor=canvas.NEUTRAL,
            linewidth=0.4,
            label=verbatim(longest[rank]),
        )
    if not has_legend:
        for row, k in np.argwhere(coef.to_numpy() >= LEAST_NAMED):
            text, width = verbatim(within[row]), coef.iloc[row, k]
            if len(text) <= 28 * width:
                ink = "white" if shades[row] > 0.55 else "black"
                ax.text(
                    lefts[row, k] + width / 2,
                    down[row],
                    text,
                    color=ink,
                    ha="center",
                    va="center",
                    size="x-small",
                )
    names = canvas.renamed(items, labels)
    if not has_legend:
        names = [
            f"{name}\n({verbatim(', '.join(map(str, own)))})" if len(own) <= MOST_SHADES else name
            for name, own in zip(names, answers, strict=True)
        ]
    canvas.make_room(
        ax,
        1.5 + (1.4 if has_legend else 2) * latent,
        1.5 + (0.25 if has_legend else 0.42) * len(items),
    )
    ax.set_yticks(range(len(items)), names)
    ax.set_xticks(np.add.outer(starts, [0, 0.5, 1]).ravel(), ["0", "0.5", "1"] * latent)
    ax.set(xlabel="Probability", xlim=(-0.01, starts[-1] + 1.01), ylim=(len(items) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    ax.tick_params(left=False)
    top = ax.secondary_xaxis("top")
    top.set_xticks(starts + 0.5, [_two_lines(name) for name in canvas.labels(record, shares=True)])
    top.tick_params(length=0)
    top.spines[:].set_visible(False)
    if has_legend:
        canvas.legend_below(ax)


def _two_lines(name_and_share: str) -> str:
    return "\n(".join(name_and_share.rsplit(" (", 1))


def image(record: Record, ax: "Axes", shape: Any = None) -> None:
    """Draw each class as a strip of pixels, or as a picture of `shape` (rows, columns)."""
    values, _, names, scale = _shown(record, "image")
    limit = abs(values).max() or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if record.mixture.family.discrete:
        colours = {"cmap": "Greys", "vmin": 0, "vmax": 1}
    if shape is None:
        drawn = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
        ax.set_yticks(range(record.mixture.latent), canvas.labels(record, shares=True))
        canvas.name_places(ax, names)
    else:
        drawn = _tiles(ax, _pictures(values, shape), canvas.labels(record, shares=True), colours)
    ax.figure.colorbar(drawn, ax=ax, label=scale, shrink=0.7)


def _pictures(values: Floats, shape: Any) -> Floats:
    if isinstance(shape, tuple | list) and len(shape) == 2:
        rows, columns = (arguments.whole_number("Each side of shape", side, 1) for side in shape)
        if rows * columns == values.shape[1]:
            return values.reshape(-1, rows, columns)
    raise InputError(
        f"shape must be (rows, columns) with {values.shape[1]} pixels in all, not {shape!r}. "
        "Leave it out to draw each class as a strip."
    )


def _tiles(ax: "Axes", pictures: Floats, titles: list[str], colours: dict[str, Any]) -> Any:
    across = max(TILES_ACROSS, int(np.ceil(np.sqrt(len(pictures)))))
    for k, (picture, title) in enumerate(zip(pictures, titles, strict=True)):
        left, top = 1.15 * (k % across), -1.5 * (k // across)
        height, width = np.array(picture.shape) / max(picture.shape)
        box = (left, left + width, top - height, top)
        drawn = ax.imshow(picture, extent=box, interpolation="nearest", **colours)
        outline = np.array(box)[[[0, 1, 1, 0, 0], [2, 2, 3, 3, 2]]]
        ax.plot(*outline, color="black", linewidth=0.6)
        ax.text(
            left + width / 2,
            top + 0.04,
            _two_lines(title),
            ha="center",
            va="bottom",
            size="small",
        )
    ax.set(xlim=(-0.05, 1.15 * min(across, len(pictures)) - 0.1), ylim=(top - height - 0.05, 0.4))
    ax.set_axis_off()
    return drawn
