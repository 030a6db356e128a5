"""Pictures of a fit. To add a kind, write a function like those here and list it in `KINDS`."""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from mixreg import arguments
from mixreg.adapters.multivariate import MultivariateAdapter
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.engine.workers import numerics
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.resampling.cross_validation import log_joint
from mixreg.results import estimates
from mixreg.results.plots import canvas, prototypes
from mixreg.results.plots.canvas import NEUTRAL, label, line_style, point_style, verbatim
from mixreg.sample.counterfactual import RawColumns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_POINTS = 41
DENSITY_BINS = 512
# More points than this are drawn as pixels, or a PDF of them takes minutes to open.
MOST_VECTOR_POINTS = 5_000


def plot(record: Record, by: str, ax: Any, options: Mapping[str, Any]) -> "Axes":
    by = arguments.choice("by", by, KINDS)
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


def _outcome(record: Record, outcome: Any) -> tuple[int, str]:
    """Return the position of an outcome among a mean's values, and its name."""
    adapter = record.sample.adapter
    name, outcomes = adapter.design.response_name, list(adapter.outcomes)
    if not outcomes:
        if outcome is not None:
            raise InputError("This model's mean is one number. Leave outcome out.")
        return 0, name
    position = 0
    if outcome is not None:
        position = outcomes.index(arguments.member("outcome", outcome, outcomes))
    if isinstance(adapter, MultivariateAdapter):  # an outcome names its own variable
        chosen = outcomes[position]
        return position, " = ".join(map(str, chosen if isinstance(chosen, tuple) else [chosen]))
    return position, f"{name}: {outcomes[position]}"


def _class_means(record: Record, block: Block, outcome: int) -> Floats:
    means = record.mixture.family.mean(record.estimate.thetas, block)
    return means.reshape(record.mixture.latent, -1, block.n_rows)[:, outcome]


def _points(ax: "Axes", k: int, x: Any, y: Floats, total: int, **more: Any) -> None:
    size = float(np.clip(120 / np.sqrt(total), 1.5, 5))
    raster = total > MOST_VECTOR_POINTS
    ax.plot(x, y, **point_style(k), markersize=size, markeredgewidth=0, rasterized=raster, **more)


def _component(record: Record, ax: "Axes", outcome: Any = None) -> None:
    position, name = _outcome(record, outcome)
    data = record.estimate.data
    weights = data.row_weights()
    for k, means in enumerate(_class_means(record, data, position)):
        exists = np.isfinite(means)
        if not exists.any():
            continue
        if np.ptp(means[exists]) <= 1e-9 * abs(means[exists]).max():
            ax.axvline(means[exists][0], **line_style(k), label=label(k))
            continue
        grid, density = _density(means[exists], weights[exists])
        ax.plot(grid, density, **line_style(k), label=label(k))
        ax.fill_between(grid, density, color=canvas.colour(k), alpha=0.25, linewidth=0)
    ax.set(xlabel=f"Fitted mean of {verbatim(name)}", ylabel="Density", ylim=(0, None))
    ax.legend()


def _density(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a binned kernel density, reflected so that it stays within the values' range."""
    from scipy.ndimage import gaussian_filter1d

    heights, edges = np.histogram(values, DENSITY_BINS, weights=weights, density=True)
    spread = np.sqrt(np.cov(values, aweights=weights, ddof=0))
    quartiles = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    bandwidth = 0.9 * min(spread, np.ptp(quartiles) / 1.34 or spread) * len(values) ** -0.2
    smooth = gaussian_filter1d(heights, max(bandwidth / (edges[1] - edges[0]), 1.0))
    return np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]], np.pad(smooth, 1)


def _posterior(record: Record, ax: "Axes", bins: int = 20) -> None:
    edges = np.linspace(0, 1, arguments.whole_number("bins", bins, 1) + 1)
    data, classes = record.estimate.data, range(record.mixture.latent)
    ax.hist(
        list(record.posterior.clip(0, 1)),
        edges.tolist(),
        weights=[data.weigh_units(np.ones(data.n_units))] * record.mixture.latent,
        color=[canvas.colour(k) for k in classes],
        label=[label(k) for k in classes],
    )
    units = f"{record.sample.grouping.unit_noun.capitalize()}s"
    ax.set(xlabel="Posterior probability", ylabel=units)
    ax.legend()


def _fit(record: Record, ax: "Axes", x: Any = None, outcome: Any = None) -> None:
    sample, data = record.sample, record.estimate.data
    raw = RawColumns(sample)
    candidates = [name for name in raw.varying if name in raw.predictors]
    if not candidates and x is None and outcome is None and _rows_are_alike(record):
        return _histogram(record, ax)
    if sample.adapter.conditional or data.response.ndim > 1 or (x is None and not candidates):
        raise UnsupportedModelError(
            "plot(by='fit') needs one response whose mean follows the predictors of its own row, "
            f"which this {sample.adapter.title} lacks. Use by='coef' or by='component'."
        )
    numeric = [name for name in candidates if raw.levels(name) is None]
    x = (numeric or candidates)[0] if x is None else arguments.member("x", x, raw.names)
    position, name = _outcome(record, outcome)
    observed = data.response
    if sample.adapter.outcomes:
        observed = 1.0 * (observed == position)
    elif record.mixture.family.discrete and data.size is not None:
        observed, name = observed / data.size, f"{name}, as a share of the trials"

    grid: Any
    if (levels := raw.levels(x)) is None:
        across = raw.numbers(x)
        grid = places = np.linspace(across.min(), across.max(), CURVE_POINTS)
    else:
        grid, places = levels, np.arange(len(levels), dtype=float)
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, data.n_rows)
        across = pd.Index(levels).get_indexer(raw.table[x]) + jitter
        ax.set_xticks(places, [verbatim(level) for level in levels])
    # Averaging over a class's own rows makes its curve pass through its points.
    weights = data.units_to_rows(record.posterior) * data.row_weights()
    means = (_class_means(record, raw.block(raw.designs({x: value})), position) for value in grid)
    curves = np.transpose([np.sum(one * weights, axis=1, where=weights > 1e-40) for one in means])

    across, labels = sample.grouping.arrange(across), data.units_to_rows(record.posterior.argmax(0))
    for k, curve in enumerate(curves / weights.sum(axis=1, keepdims=True)):
        _points(ax, k, across[labels == k], observed[labels == k], data.n_rows, alpha=0.45)
        ax.plot(places, curve, **line_style(k), linewidth=2, zorder=3, label=label(k))
    # A curve may soar where its class has no rows, and must not flatten the data.
    low, high = float(np.nanmin(observed)), float(np.nanmax(observed))
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    ax.set(xlabel=verbatim(x), ylabel=verbatim(name))
    ax.legend()


def _rows_are_alike(record: Record) -> bool:
    """Say whether a class without predictors gives all rows one distribution of one number."""
    parts = record.mixture.family.parts(record.estimate.data)
    own = (one for _, b, _ in parts for one in (b.offset, b.size, b.extra, b.row_bounds))
    return all(one is None for one in own) and not record.sample.adapter.outcomes


def _histogram(record: Record, ax: "Axes") -> None:
    """Draw the responses, split by their posteriors, under each class's part of the density."""
    data, family = record.estimate.data, record.mixture.family
    y, classes, models = data.response, range(record.mixture.latent), family.parts(data)
    if y.ndim > 1:
        raise UnsupportedModelError(
            "Censored responses have no values to draw a histogram of. Use by='residuals', which "
            "allows for censoring, or by='posterior'."
        )
    if len({model.family.discrete for model in models}) > 1:
        raise UnsupportedModelError(
            "A point mass and a density have no common scale to be drawn on. Use "
            "by='residuals' or by='component'."
        )
    n_bins = int(np.clip(2 * np.sqrt(len(y)), 10, 60))
    edges, grid = (np.linspace(y.min(), y.max(), count) for count in (n_bins + 1, DENSITY_BINS))
    if family.discrete:
        width = np.ceil((np.ptp(y) + 1) / 60)
        edges, grid = np.arange(y.min() - 0.5, y.max() + width, width), np.unique(grid.round())
    weights = data.units_to_rows(record.posterior) * data.row_weights()
    weights /= weights.sum()
    colours = [canvas.colour(k) for k in classes]
    heights = list(weights / (edges[1] - edges[0]))
    ax.hist(
        [y] * record.mixture.latent,
        edges.tolist(),
        weights=heights,
        stacked=True,
        color=colours,
        alpha=0.35,
    )
    top = ax.get_ylim()[1]
    designs = (np.repeat(model.block.design[:, :1], len(grid), axis=1) for model in models)
    block = record.sample.encoding.join([Block(design, grid) for design in designs])
    log_density = family.log_density(record.estimate.thetas, block)
    parts = np.exp(log_joint(block, log_density, np.log(weights.sum(axis=1, keepdims=True))))
    for k in classes:
        ax.plot(grid, parts[k], **line_style(k), linewidth=2, label=label(k))
    ax.plot(grid, parts.sum(axis=0), color=NEUTRAL, linewidth=1, label="Mixture")
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * top))
    name = verbatim(record.sample.adapter.design.response_name)
    ax.set(xlabel=name, ylabel="Probability" if family.discrete else "Density")
    ax.legend()


def _coef(record: Record, ax: "Axes", terms: Any = None, alpha: float = 0.05) -> None:
    naming, bounds = record.naming, estimates.conf_int(record, alpha).to_numpy()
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
    table = of_classes[of_classes.name.isin(names)]
    step = 0.6 / max(record.mixture.latent, 3)
    owners = [
        (f"c{k + 1}", (k - (record.mixture.latent - 1) / 2) * step, point_style(k), label(k))
        for k in range(record.mixture.latent)
    ]
    for owner, shift, style, text in [
        *owners,
        ("common", 0.0, point_style(0) | {"color": NEUTRAL}, "Common"),
    ]:
        if len(own := table[table.owner == owner]):
            down = pd.Index(names).get_indexer(own.name) + shift
            ax.hlines(down, own.low, own.high, color=style["color"])
            ax.plot(own.value, down, **style, markersize=5, label=text)
    ax.axvline(0, color=NEUTRAL, linewidth=0.6, zorder=0)
    ax.set_yticks(range(len(names)), [verbatim(name) for name in names])
    ax.set_xlabel(verbatim(f"Estimate and {100 * (1 - alpha):g}% interval"))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.legend()


def _residuals(record: Record, ax: "Axes", rng: Any = 0) -> None:
    """With a class drawn from each unit's posterior, the residuals of every class are normal."""
    # A stream of its own, since simulated data have often been drawn with the same seed.
    generator = np.random.default_rng(arguments.generator(rng).integers(2**32, size=4))
    estimate, data = record.estimate, record.estimate.data
    drawn: Indices = (generator.random(data.n_units) > record.posterior.cumsum(axis=0)[:-1]).sum(0)
    parts = estimate.mixture.family.parts(data)
    for k, theta in enumerate(estimate.thetas):
        family, block, slots = parts[k % len(parts)]
        own = data.units_to_rows(drawn == k)
        below, at_most = (bound[..., own] for bound in family.cdf(theta[slots], block))
        uniform = below + generator.random(below.shape) * (at_most - below)
        residuals = special.ndtri(uniform.clip(1e-16, 1 - 1e-16)).ravel()
        order = np.argsort(residuals)[: np.count_nonzero(~np.isnan(residuals))]
        weights = np.broadcast_to(data.row_weights()[own], below.shape).ravel()[order]
        expected = special.ndtri((weights.cumsum() - weights / 2) / weights.sum())
        _points(ax, k, expected, residuals[order], data.n_rows, label=label(k))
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
KINDS: dict[str, Callable[..., None]] = {
    "component": _component,
    "posterior": _posterior,
    "fit": _fit,
    "coef": _coef,
    "residuals": _residuals,
    "trace": _trace,
    "starts": _starts,
    "profile": prototypes.profile,
    "image": prototypes.image,
}
