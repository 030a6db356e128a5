"""What all plots share: Matplotlib on demand, a look for each class, and text that stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mixreg.errors import InputError, MissingPackageError
from mixreg.results.text.escaping import latex, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")
NEUTRAL = "#444444"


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
    try:
        yield ax
    except Exception:
        pyplot.close(figure)
        raise


def colour(k: int) -> str:
    """Return the colour of a class, counted from 0."""
    return COLOURS[k % len(COLOURS)]


def label(k: int) -> str:
    return f"Class {k + 1}"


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
