"""What the bootstrap, tests by simulation and cross-validation need to fit a model again."""

import warnings
from collections.abc import Callable

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import DataWarning, callers_level
from mixreg.fitting.record import Record
from mixreg.inference.resampling.refitting import Refitter
from mixreg.mixture.draws import draw
from mixreg.sample.redrawing import Template
from mixreg.search.strategy import Strategy

# Statistics that differ by less than this differ only by where their runs stopped.
TIE = 2e-3


def refitter_of(record: Record, strategy: Strategy) -> Refitter:
    return Refitter(record.estimate.coordinates, record.sample.encoding.to_columns, strategy)


def simulator(record: Record, *fitted: Record) -> Callable[[np.random.Generator], list[Block]]:
    """Return a function that draws from `record`, and gives the data as each fit takes them."""
    if record.sample.cov_groups is not None:
        warnings.warn(
            "Data drawn from the model have independent units, so they ignore the dependence "
            "within cov_groups. bootstrap(method='units') resamples whole groups.",
            DataWarning,
            stacklevel=callers_level(),
        )
    templates = {one: Template.of(one.sample) for one in dict.fromkeys([record, *fitted])}
    estimate, block = record.estimate, templates[record].block

    def simulate(rng: np.random.Generator) -> list[Block]:
        drawn = draw(estimate.mixture, estimate.params, block, rng)
        return [templates[one].filled(*drawn, one.mixture.latent) for one in fitted]

    return simulate


def simulated_p_value(statistic: Floats | float, draws: Floats) -> Floats:
    """Return (b + 1) / (B + 1), where b of the B draws along the first axis reach the statistic."""
    return ((draws >= statistic - TIE).sum(axis=0) + 1) / (len(draws) + 1)
