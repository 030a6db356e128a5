"""The statistics of a wide mixture, whose curvature would cost more than the pass over the rows."""

from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np

from mixreg.arrays import Floats
from mixreg.mixture.statistics import Statistics

SUMMED = ("mass", "size", "gradient", "membership", "summary")


@cache
def _layout(*shapes: tuple[int, ...]) -> dict[str, tuple[slice, tuple[int, ...]]]:
    ends = np.cumsum([2, *map(prod, shapes), 0]).tolist()
    parts = zip((*SUMMED, "thetas", "information"), ends, ends[1:], (*shapes, (0,)), strict=False)
    return {name: (slice(first, last), shape) for name, first, last, shape in parts}


@dataclass(eq=False, slots=True)
class Summaries(Statistics):
    """Holds the thetas in place of the curvature, which follows from them when it is asked for."""

    @property
    def layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        mixture = self.mixture
        k, members = mixture.latent, mixture.latent * mixture.n_concomitants
        sums = (k,), (k,), (k, mixture.width), (members, members), (k, mixture.n_summary)
        return _layout(*sums, (k, mixture.n_theta))

    @property
    def thetas(self) -> Floats:
        place, shape = self.layout["thetas"]
        return self.values[:, place].reshape(len(self.values), *shape)

    @property
    def curvature(self) -> Floats:  # type: ignore[override]
        thetas, family = self.thetas, self.mixture.family
        lines = (part.reshape(-1, part.shape[-1]) for part in (thetas, self.summary))
        return family.derivatives(*lines)[1].reshape(*thetas.shape, -1)  # type: ignore[attr-defined]

    def at(self, params: Floats) -> "Summaries":
        """Note the thetas, in place. That is done once, in the sums over all blocks."""
        self.thetas[:] = params[..., : self.mixture.n_theta]
        return self

    def in_full(self) -> Statistics:
        full = _copied(self, Statistics)
        full.curvature[:] = self.curvature
        return full


def abridged(statistics: Statistics, params: Floats) -> Summaries:
    """Return the summaries among the statistics of a wide mixture at `params`."""
    if isinstance(statistics, Summaries):
        return statistics
    summaries = _copied(statistics, Summaries)
    assert isinstance(summaries, Summaries)
    return summaries.at(params)


def _copied(source: Statistics, kind: type[Statistics]) -> Statistics:
    target = kind.zeros(source.mixture, len(source.values), False)
    target.llf[:], target.objective[:] = source.llf, source.objective
    for name in SUMMED:
        getattr(target, name)[:] = getattr(source, name)
    return target
