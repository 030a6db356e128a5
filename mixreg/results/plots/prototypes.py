"""Pictures of classes without predictors, whose `coef` is a prototype."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results import estimates
from mixreg.results.plots.canvas import label, line_style, point_style, verbatim
from mixreg.results.prototypes import prototype_adapter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TICKS = 40
LETTERS_ACROSS = 40
TILES_ACROSS = 4


def _shown(record: Record, by: str) -> tuple[Floats, list[str], str]:
    """Return what to draw, shaped (classes, places), the name of each place, and the scale's."""
    adapter, coef = prototype_adapter(record, f"plot(by={by!r})"), estimates.coef(record)
    if not adapter.family.discrete:
        origin, unit = adapter.prototype_units
        values = (coef.to_numpy().T - origin) / unit
        return values, [verbatim(name) for name in coef.index], "Standardised mean"
    coef = _with_unseen_answers(coef)
    # The second level of a binary item says everything about it.
    by_item = coef.groupby(level="item", sort=False)
    coef = coef[(by_item.cumcount() > 0) | (by_item[1].transform("size") != 2)]
    if len(levels := coef.index.unique("level")) == 1:
        names = [verbatim(item) for item, _ in coef.index]
        return coef.to_numpy().T, names, verbatim(f"Probability of {levels[0]}")
    names = [verbatim(f"{item} = {level}") for item, level in coef.index]
    return coef.to_numpy().T, names, "Probability"


def _with_unseen_answers(coef: pd.DataFrame) -> pd.DataFrame:
    """Give a constant item the other items' two levels, or a blank pixel would be drawn black."""
    by_item = [part.index.get_level_values("level") for _, part in coef.groupby(level="item")]
    levels = max(by_item, key=len)
    if len(levels) != 2 or len(coef.index.unique("level")) != 2:
        return coef
    cells = pd.MultiIndex.from_product([coef.index.unique("item"), levels])
    return coef.reindex(cells, fill_value=0.0)


def _class_names(record: Record) -> list[str]:
    return [
        verbatim(f"{label(k)} ({share:.0%})") for k, share in enumerate(estimates.priors(record))
    ]


def _name_places(ax: "Axes", names: list[str]) -> None:
    step = -(-len(names) // MOST_TICKS)
    ax.set_xticks(range(0, len(names), step), names[::step])
    if (max(map(len, names)) + 1) * len(names[::step]) > LETTERS_ACROSS:
        ax.tick_params(axis="x", labelrotation=90)


def profile(record: Record, ax: "Axes") -> None:
    """Draw a line for each class across the items or variables."""
    values, names, scale = _shown(record, "profile")
    for k, name in enumerate(_class_names(record)):
        ax.plot(values[k], **point_style(k) | line_style(k), markersize=5, label=name)
    _name_places(ax, names)
    ax.set_ylabel(scale)
    if record.mixture.family.discrete:
        ax.set_ylim(-0.03, 1.03)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def image(record: Record, ax: "Axes", shape: Any = None) -> None:
    """Draw each class as a strip of pixels, or as a picture of `shape` (rows, columns)."""
    values, names, scale = _shown(record, "image")
    limit = abs(values).max() or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if record.mixture.family.discrete:
        colours = {"cmap": "Greys", "vmin": 0, "vmax": 1}
    if shape is None:
        drawn = ax.imshow(values, aspect="auto", interpolation="nearest", **colours)
        ax.set_yticks(range(record.mixture.latent), _class_names(record))
        _name_places(ax, names)
    else:
        drawn = _tiles(ax, _pictures(values, shape), _class_names(record), colours)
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
            title.replace(" (", "\n("),
            ha="center",
            va="bottom",
            size="small",
        )
    ax.set(xlim=(-0.05, 1.15 * min(across, len(pictures)) - 0.1), ylim=(top - height - 0.05, 0.4))
    ax.set_axis_off()
    return drawn
