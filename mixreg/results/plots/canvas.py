"""What all plots share: Matplotlib on demand, a look for each class, and text that stays text."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from mixreg import arguments
from mixreg.arrays import Floats
from mixreg.errors import InputError, MissingPackageError
from mixreg.fitting.record import Record
from mixreg.results import class_names
from mixreg.results.text.escaping import latex, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
NEUTRAL = "#444444"
# More points than this are drawn as pixels, or a PDF of them takes minutes to open.
MOST_VECTOR_POINTS = 5_000
MOST_TICKS = 40
LETTERS_ACROSS = 60
# Marks a figure that was made for the picture being drawn, and so may be resized.
_NEW = "mixreg"


@contextmanager
def drawing(ax: Any) -> Iterator["Axes"]:
    """Yield the user's axes, or those of a new figure, which is closed if drawing fails."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise MissingPackageError(
            "Plots need Matplotlib. Install it with: pip install matplotlib"
        ) from error
    if isinstance(ax, Axes):
        yield ax
        return
    if ax is not None:
        raise InputError(
            f"ax must be one Matplotlib Axes, not a {type(ax).__name__}. Make one with "
            "figure, ax = plt.subplots()."
        )
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(layout="constrained")
    figure.set_gid(_NEW)
    try:
        yield ax
    except Exception:
        pyplot.close(figure)
        raise
    figure.set_gid(None)


def make_room(ax: "Axes", width: float = 0, height: float = 0) -> None:
    """Enlarge a new figure to at least so many inches. A user's own keeps its size."""
    figure: Any = ax.figure
    if figure.get_gid() == _NEW:
        figure.set_size_inches(np.maximum(figure.get_size_inches(), [width, height]))


def colour(k: int) -> str:
    """Return the colour of a class, counted from 0."""
    return COLOURS[k % len(COLOURS)]


def labels(record: Record, shares: bool = False) -> list[str]:
    """Return the classes' names for a legend, which would skip one that begins with "_"."""
    names = [f" {one}" if one.startswith("_") else one for one in class_names.labels(record)]
    if shares:
        pairs = zip(names, record.totals.shares, strict=True)
        names = [f"{name} ({share:.{0 if share >= 0.01 else 1}%})" for name, share in pairs]
    return [verbatim(name) for name in names]


def renamed(names: Sequence[Any], labels: Any) -> list[str]:
    """Return the text of each name under the option `labels`."""
    if labels is None:
        labels = {}
    if not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict such as {{'educ': 'Education'}}, not {labels!r}.")
    arguments.some_labels(labels, names)
    return [verbatim(labels.get(name, name)) for name in names]


def legend_below(ax: "Axes") -> None:
    """Put the legend under the axis and its labels, where it hides neither data nor a title."""
    from matplotlib.transforms import ScaledTranslation

    box = ax.xaxis.get_tightbbox()
    drop = 0.05 + (0 if box is None else max(ax.bbox.y0 - box.y0, 0) / ax.figure.dpi)
    texts = ax.get_legend_handles_labels()[1]
    letters = 14 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    across = int(np.clip(letters // (max(map(len, texts)) + 5), 1, len(texts)))
    down = -(-len(texts) // across)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=-(-len(texts) // down),
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
        handlelength=1.4,
        handletextpad=0.5,
    )


def name_places(ax: "Axes", names: list[str], places: Any = None) -> None:
    places = np.arange(len(names)) if places is None else places
    step = -(-len(names) // MOST_TICKS)
    ax.set_xticks(places[::step], names[::step])
    if (max(map(len, names)) + 2) * len(names[::step]) > LETTERS_ACROSS:
        for text in ax.get_xticklabels():
            text.set(
                rotation=45 if len(names) <= 20 else 90,
                ha="right",
                va="center",
                rotation_mode="anchor",
            )


def dodge(k: int, latent: int, width: float) -> float:
    """Return how far to move a class aside, so that all lie next to each other within a width."""
    return (k - (latent - 1) / 2) * width / max(latent, 3)


def outlined(width: float) -> dict[str, Any]:
    """Return the style of a line that stays visible among points of its own colour."""
    from matplotlib.patheffects import withStroke

    return {"linewidth": width, "path_effects": [withStroke(linewidth=width + 2, foreground="w")]}


def points(ax: "Axes", k: int, x: Any, y: Floats, total: int, **more: Any) -> None:
    size = float(np.clip(120 / np.sqrt(total), 1.5, 5))
    raster = total > MOST_VECTOR_POINTS
    ax.plot(x, y, **point_style(k), markersize=size, markeredgewidth=0, rasterized=raster, **more)


def line_style(k: int) -> dict[str, Any]:
    """Return a class's colour, with dashes once the colours repeat."""
    return {"color": colour(k), "linestyle": DASHES[k // len(COLOURS) % len(DASHES)]}


def point_style(k: int) -> dict[str, Any]:
    """Return a class's colour, with a marker that survives printing in grey."""
    return {"color": colour(k), "marker": MARKERS[k % len(MARKERS)], "linestyle": "none"}


def verbatim(name: object) -> str:
    """Return a user's name so that Matplotlib draws it as written."""
    from matplotlib import rcParams

    text = one_line(str(name))
    if rcParams["text.usetex"]:
        return latex(text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text
