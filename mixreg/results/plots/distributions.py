"""Pictures of distributions: of the fitted means, the response, the posterior and the residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mixreg import arguments
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.joint_density import log_joint
from mixreg.results.plots import canvas, responses
from mixreg.results.plots.canvas import NEUTRAL, line_style, verbatim
from mixreg.results.prediction.frequencies import frequencies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DENSITY_BINS = 512
MOST_BARS = 60


def component(record: Record, ax: "Axes", outcome: Any = None, log: Any = None) -> None:
    position, name = responses.outcome_of(record, outcome)
    data = record.estimate.data
    by_class = responses.class_means(record, record.estimate.params, data, position)
    weights, every = data.row_weights(), by_class[np.isfinite(by_class)]
    if log is None and not record.sample.adapter.outcomes and every.min() >= 0:
        # Beside a much larger mean, those of the lowest class would shrink to a spike.
        lowest = min((np.median(one[one > 0]) for one in by_class if (one > 0).any()), default=0)
        is_unbounded = record.mixture.family.mean_range == (0, np.inf)
        log = True if is_unbounded and every.max() > 10 * lowest else None
    log = responses.wants_log(log, every)
    for k, (means, label) in enumerate(zip(by_class, canvas.labels(record), strict=True)):
        exists = np.isfinite(means)
        if not exists.any():
            continue
        if np.ptp(means[exists]) <= 1e-9 * abs(means[exists]).max():
            if log and means[exists][0] == 0:
                ax.plot([], [], **line_style(k), label=f"{label}: always 0")
            else:
                ax.axvline(means[exists][0], **line_style(k), label=label)
            continue
        if log:
            exists &= means > 0
        grid, density = _density(np.log10(means[exists]) if log else means[exists], weights[exists])
        grid = 10**grid if log else grid
        ax.plot(grid, density, **line_style(k), label=label)
        ax.fill_between(grid, density, color=canvas.colour(k), alpha=0.25, linewidth=0)
    if log:
        responses.set_log_scale(ax, "x", every[every > 0])
    ax.set(xlabel=f"Fitted mean of {verbatim(name)}", ylabel=_density_name(log), ylim=(0, None))
    ax.legend()


def _density_name(log: bool) -> str:
    return "Density of the base-10 logarithm" if log else "Density"


def _density(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a binned kernel density, reflected so that it stays within the values' range."""
    from scipy.ndimage import gaussian_filter1d

    heights, edges = np.histogram(values, DENSITY_BINS, weights=weights, density=True)
    spread = np.sqrt(np.cov(values, aweights=weights, ddof=0))
    quartiles = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    bandwidth = 0.9 * min(spread, np.ptp(quartiles) / 1.34 or spread) * len(values) ** -0.2
    # Discrete predictors give many equal means, which a narrow kernel would draw as a comb.
    bandwidth = max(bandwidth, spread / 4)
    smooth = gaussian_filter1d(heights, max(bandwidth / (edges[1] - edges[0]), 1.0))
    return np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]], np.pad(smooth, 1)


def rows_are_alike(record: Record) -> bool:
    """Say whether a class without predictors gives all rows one distribution of one number."""
    parts = record.mixture.family.parts(record.estimate.data)
    own = (one for _, b, _ in parts for one in (b.offset, b.size, b.extra, b.row_bounds))
    return all(one is None for one in own) and not record.sample.adapter.outcomes


def histogram(record: Record, ax: "Axes", log: Any) -> None:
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
    if family.discrete or y.min() <= 0:
        if log:
            raise InputError(
                "A histogram with log=True needs a continuous response above zero. Leave log "
                "out, or for counts use by='rootogram'."
            )
        # Without a logarithm, only leaving out the far tail keeps the rest readable.
        top = np.quantile(y, 0.99, method="higher") if responses.wants_log(log, y) else y.max()
        log = False
    else:
        log, top = responses.wants_log(log, y), y.max()
    n_bins = int(np.clip(2 * np.sqrt(len(y)), 10, MOST_BARS))
    spaced: Any = np.geomspace if log else np.linspace
    edges, grid = (spaced(y.min(), top, count) for count in (n_bins + 1, DENSITY_BINS))
    if family.discrete:
        width = np.ceil((top - y.min() + 1) / MOST_BARS)
        edges, grid = np.arange(y.min() - 0.5, top + width, width), np.unique(grid.round())
    weights = data.units_to_rows(record.posterior) * data.row_weights()
    weights /= weights.sum()
    ax.hist(
        [y] * record.mixture.latent,
        edges.tolist(),
        weights=list(weights / (np.log10(edges[1] / edges[0]) if log else edges[1] - edges[0])),
        stacked=True,
        color=[canvas.colour(k) for k in classes],
        alpha=0.35,
    )
    highest = ax.get_ylim()[1]
    designs = (np.repeat(model.block.design[:, :1], len(grid), axis=1) for model in models)
    block = record.sample.encoding.join([Block(design, grid) for design in designs])
    log_density = family.log_density(record.estimate.thetas, block)
    parts = np.exp(log_joint(block, log_density, np.log(weights.sum(axis=1, keepdims=True))))
    if log:
        parts *= grid * np.log(10)
        responses.set_log_scale(ax, "x", y)
    for k, label in enumerate(canvas.labels(record)):
        ax.plot(grid, parts[k], **line_style(k), linewidth=2, label=label)
    ax.plot(grid, parts.sum(axis=0), color=NEUTRAL, linewidth=1, label="Mixture")
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * highest))
    name = record.sample.adapter.design.response_name
    if beyond := weights[:, y > edges[-1]].sum():
        name += (
            f" ({100 * beyond:.2g}% lie above {edges[-1] // 1 if family.discrete else top:,.6g})"
        )
    ax.set(xlabel=verbatim(name), ylabel="Probability" if family.discrete else _density_name(log))
    ax.legend()


def rootogram(record: Record, ax: "Axes", max_count: Any = None) -> None:
    """Hang the observed frequencies from the fitted ones, as Tukey did."""
    roots = np.sqrt(frequencies(record, max_count))
    places = np.arange(len(roots))
    bottom = roots["fitted"] - roots["observed"]
    bars = ax.bar(
        places,
        roots["observed"],
        0.85,
        bottom,
        color="#cccccc",
        edgecolor=NEUTRAL,
        linewidth=0.5,
        label="Observed",
    )
    for bar in bars:  # or the lowest would end on the frame, as if it were cut off
        bar.sticky_edges.y.clear()
    ax.plot(places[:-1], roots["fitted"].iloc[:-1], "k.-", linewidth=1.2, label="Fitted")
    ax.plot(places[-1], roots["fitted"].iloc[-1], "k.")  # the whole tail is no part of the curve
    ax.axhline(0, color=NEUTRAL, linewidth=0.8)
    step = next(
        one
        for power in range(12)
        for one in 10**power * np.array([1, 2, 5])
        if len(roots) <= 14 * one
    )
    ticks = [*range(0, len(roots) - 1 - int(0.7 * step), step), len(roots) - 1]
    ax.set_xticks(ticks, roots.index[ticks])
    name = verbatim(record.sample.adapter.design.response_name)
    ax.set(xlabel=name, ylabel="Square root of the frequency")
    ax.legend()


def posterior(record: Record, ax: "Axes", bins: int = 20) -> None:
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


def residuals(record: Record, ax: "Axes", rng: Any = 0) -> None:
    """With a class drawn from each unit's posterior, the residuals of every class are normal."""
    # A stream of its own, since simulated data have often been drawn with the same seed.
    generator = np.random.default_rng(arguments.generator(rng).integers(2**32, size=4))
    estimate, data = record.estimate, record.estimate.data
    drawn: Indices = (generator.random(data.n_units) > record.posterior.cumsum(axis=0)[:-1]).sum(0)
    parts, labels = estimate.mixture.class_parts(data), canvas.labels(record)
    for k, theta in enumerate(estimate.thetas):
        family, block, slots = parts[k]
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
