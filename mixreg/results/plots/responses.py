"""The response in a picture: which of its outcomes is drawn, and on what scale."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mixreg import arguments
from mixreg.adapters.multivariate import MultivariateAdapter
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError
from mixreg.fitting.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# If the largest value is this many times the median, a linear axis leaves the lower half no room.
SKEWED = 15


def outcome_of(record: Record, outcome: Any) -> tuple[int, str]:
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


def observed(record: Record, outcome: Any) -> tuple[Floats, int, str]:
    """Return the responses on the scale of the mean, with what `outcome_of` does."""
    data, (position, name) = record.estimate.data, outcome_of(record, outcome)
    if record.sample.adapter.outcomes:
        return 1.0 * (data.response == position), position, name
    if record.mixture.family.discrete and data.size is not None:
        return data.response / data.size, position, f"{name}, as a share of the trials"
    return data.response, position, name


def class_means(record: Record, params: Floats, block: Block, outcome: int) -> Floats:
    mixture = record.mixture
    means = mixture.family.mean(params[:, : mixture.n_theta], block)
    return means.reshape(mixture.latent, -1, block.n_rows)[:, outcome]


def is_skewed(values: Floats) -> bool:
    if not len(positive := values[values > 0]) or values.min() < 0:
        return False
    return bool(positive.max() > SKEWED * np.median(positive))


def wants_log(log: Any, values: Floats) -> bool:
    """Read the option `log`, which by default depends on the values."""
    if log is None:
        return is_skewed(values)
    if arguments.flag("log", log) and (values.min() < 0 or values.max() == 0):
        raise InputError("log=True needs positive values, and none below zero. Use log=False.")
    return bool(log)


def set_log_scale(ax: "Axes", which: str, values: Floats) -> None:
    """Use a logarithmic axis, which keeps a place for zero if the values have any."""
    from matplotlib import ticker

    axis, least, most = getattr(ax, f"{which}axis"), values[values > 0].min(), values.max()
    steps = (1,) if most > 2000 * least else (1, 3) if most > 150 * least else (1, 2, 5)
    if values.min() > 0:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    else:
        first = 10 ** np.floor(np.log10(least))
        getattr(ax, f"set_{which}scale")("symlog", linthresh=first, linscale=0.4)
        powers = first * 10.0 ** np.arange(np.log10(most / first) + 1)
        axis.set_major_locator(ticker.FixedLocator([0, *np.outer(powers, steps).ravel()]))
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axis.set_minor_formatter(ticker.NullFormatter())
