"""Pictures of how a fit was found."""

from typing import TYPE_CHECKING

import numpy as np

from mixreg.fitting.record import Record
from mixreg.results.plots.canvas import NEUTRAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trace(record: Record, ax: "Axes") -> None:
    ax.plot(record.history, color=NEUTRAL, marker="." if len(record.history) <= 100 else "")
    _log_likelihood_axes(ax, "Iteration")


def starts(record: Record, ax: "Axes") -> None:
    table = record.evidence.starts
    llf = table["final_llf"].fillna(table["llf"])
    ended = llf[np.isfinite(llf)].sort_values(ascending=False)
    ranks, finished = np.arange(1, len(ended) + 1), table["final_llf"][ended.index].notna()
    kinds = [(finished, "full", "Led to an optimum"), (~finished, "none", "Dropped on the way")]
    for chosen, fill, text in kinds:
        if chosen.any():
            ax.plot(ranks[chosen], ended[chosen], "o", color=NEUTRAL, fillstyle=fill, label=text)
    ax.axhline(
        record.estimate.llf, color=NEUTRAL, linewidth=0.8, linestyle="--", label="Returned fit"
    )
    failed = f" ({len(llf) - len(ended):,} failed)" if len(ended) < len(llf) else ""
    low, high = ax.get_ylim()
    if high - low < 1:  # or rounding would look like different optima
        ax.set_ylim(record.estimate.llf - 1, record.estimate.llf + 1)
    _log_likelihood_axes(ax, f"Starts, from best to worst{failed}")
    ax.legend()


def _log_likelihood_axes(ax: "Axes", across: str) -> None:
    ax.set(xlabel=across, ylabel="Log-likelihood")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
