"""Pictures of a fit. To add a kind, write a function like those here and list it in `KINDS`."""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mixreg import arguments
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Indices
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results.parts import require_one_response
from mixreg.results.plots import (
    canvas,
    coefficients,
    curves,
    distributions,
    nests,
    prototypes,
    survival,
)
from mixreg.results.plots.canvas import NEUTRAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(record: Record, by: str, ax: Any, options: Mapping[str, Any]) -> "Axes":
    by = arguments.choice("by", by, KINDS)
    if by not in OF_ALL_PARTS:
        require_one_response(record, f"plot({by!r})")
    valid = list(inspect.signature(KINDS[by]).parameters)[2:]
    for name in options:
        if name not in valid:
            raise InputError(
                f"plot(by={by!r}) has no option {name!r}.{suggestion(name, valid)} It takes "
                f"{listing(['ax', *valid])}; style the rest on the axes that it returns."
            )
    with canvas.drawing(ax) as ax, numerics():
        KINDS[by](record, ax, **options)
    return ax


def _posterior(record: Record, ax: "Axes", bins: int = 20) -> None:
    edges = np.linspace(0, 1, arguments.whole_number("bins", bins, 1) + 1)
    data, classes = record.estimate.data, range(record.mixture.latent)
    ax.hist(
        list(record.posterior.clip(0, 1)),
        edges.tolist(),
        weights=[data.weigh_units(np.ones(data.n_units))] * record.mixture.latent,
        color=[canvas.colour(k) for k in classes],
        label=canvas.labels(record),
    )
    units = f"{record.sample.grouping.unit_noun.capitalize()}s"
    ax.set(xlabel="Posterior probability", ylabel=units)
    ax.legend()


def _residuals(record: Record, ax: "Axes", rng: Any = 0) -> None:
    """With a class drawn from each unit's posterior, the residuals of every class are normal."""
    # A stream of its own, since simulated data have often been drawn with the same seed.
    generator = np.random.default_rng(arguments.generator(rng).integers(2**32, size=4))
    estimate, data = record.estimate, record.estimate.data
    drawn: Indices = (generator.random(data.n_units) > record.posterior.cumsum(axis=0)[:-1]).sum(0)
    parts, labels = estimate.mixture.family.parts(data), canvas.labels(record)
    for k, theta in enumerate(estimate.thetas):
        family, block, slots = parts[k % len(parts)]
        own = data.units_to_rows(drawn == k)
        below, at_most = (bound[..., own] for bound in family.cdf(theta[slots], block))
        uniform = below + generator.random(below.shape) * (at_most - below)
        residuals = special.ndtri(uniform.clip(1e-16, 1 - 1e-16)).ravel()
        order = np.argsort(residuals)[: np.count_nonzero(~np.isnan(residuals))]
        weights = np.broadcast_to(data.row_weights()[own], below.shape).ravel()[order]
        expected = special.ndtri((weights.cumsum() - weights / 2) / weights.sum())
        canvas.points(ax, k, expected, residuals[order], data.n_rows, label=labels[k])
    ax.axline((0, 0), slope=1, color=NEUTRAL, linewidth=0.8, zorder=0)
    ax.set(xlabel="Normal quantile", ylabel="Randomised quantile residual")
    ax.legend(markerscale=2, loc="upper left")


def _trace(record: Record, ax: "Axes") -> None:
    ax.plot(record.history, color=NEUTRAL, marker="." if len(record.history) <= 100 else "")
    _log_likelihood_axes(ax, "Iteration")


def _starts(record: Record, ax: "Axes") -> None:
    starts = record.evidence.starts
    llf = starts["final_llf"].fillna(starts["llf"])
    ended = llf[np.isfinite(llf)].sort_values(ascending=False)
    ranks, finished = np.arange(1, len(ended) + 1), starts["final_llf"][ended.index].notna()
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


#: Each function takes the record and the axes. Its further arguments are the kind's options.
#: The kinds that a `Joint` has as a whole.
OF_ALL_PARTS = (
    "posterior",
    "membership",
    "coef",
    "trace",
    "starts",
    "states",
    "transitions",
    "groups",
)
KINDS: dict[str, Callable[..., None]] = {
    "component": distributions.component,
    "posterior": _posterior,
    "fit": curves.fit,
    "trajectories": curves.trajectories,
    "membership": curves.membership,
    "rootogram": distributions.rootogram,
    "survival": survival.survival,
    "coef": coefficients.coef,
    "residuals": _residuals,
    "trace": _trace,
    "starts": _starts,
    "profile": prototypes.profile,
    "image": prototypes.image,
    "states": nests.states,
    "transitions": nests.transitions,
    "groups": nests.groups,
}
