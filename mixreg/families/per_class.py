"""A different model for each class."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.families.base import Family, Part, true_of_all
from mixreg.families.kernel import Kernel


@dataclass(frozen=True)
class PerClass(Family):
    """Lines of `thetas` take the families in turn, and each family reads its part of the block.

    All thetas have one length: a shorter one is padded, and every scale is in the last place.
    """

    families: tuple[Family, ...]
    sizes: tuple[int, ...]  # of each family's own theta

    discrete = true_of_all("discrete")
    unitless = true_of_all("unitless")
    quadratic = true_of_all("quadratic")
    absorbs_intercepts = true_of_all("absorbs_intercepts")
    always_has_mean = true_of_all("always_has_mean")

    @property
    def name(self) -> str:  # type: ignore[override]
        return " and ".join(dict.fromkeys(family.name for family in self.families))

    @property
    def has_scale(self) -> bool:  # type: ignore[override]
        return any(family.has_scale for family in self.families)

    @property
    def mean_range(self) -> tuple[float, float]:  # type: ignore[override]
        lows, highs = zip(*(family.mean_range for family in self.families), strict=True)
        return min(lows), max(highs)

    def n_params(self, n_columns: int) -> int:
        pairs = zip(self.families, self.sizes, strict=True)
        # Classes that are all known still get a place, since empty arrays cannot be reshaped.
        return max(max(size - family.has_scale for family, size in pairs) + self.has_scale, 1)

    @cached_property
    def _slots(self) -> list[Indices]:
        slots = [np.arange(size) for size in self.sizes]
        for family, own in zip(self.families, slots, strict=True):
            if family.has_scale:
                own[-1] = self.n_params(0) - 1
        return slots

    def active(self, latent: int, n_columns: int) -> Mask:
        return np.array([np.isin(np.arange(self.n_params(0)), own) for own in self._slots])

    def parts(self, block: Block) -> list[Part]:
        return [Part(*part) for part in zip(self.families, block.parts, self._slots, strict=True)]

    def kernels(self, block: Block) -> list[Kernel] | None:
        found = []
        for k, (family, data, slots) in enumerate(self.parts(block)):
            if (own := family.kernels(data)) is None:
                return None
            found += [replace(one, slots=slots[one.slots], owner=k, summary=-1) for one in own]
        return found or None

    def _each(self, thetas: Floats, block: Block) -> Iterator[tuple[slice, Floats, Part]]:
        for k, part in enumerate(self.parts(block)):
            classes = slice(k, None, len(self.families))
            yield classes, thetas[classes][:, part.slots], part

    def _estimated(self, thetas: Floats, block: Block) -> Iterator[tuple[slice, Floats, Part]]:
        return (one for one in self._each(thetas, block) if len(one[2].slots))

    def _interleaved(self, values: list[Floats]) -> Floats:
        return np.stack(values, axis=1).reshape(-1, *values[0].shape[1:])

    def initial(self, block: Block) -> Floats:
        raise self.lacks("a one-class fit")

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        each = self._each(thetas, block)
        return self._interleaved(
            [part.family.log_density(own, part.block) for _, own, part in each]
        )

    def scores(self, thetas: Floats, block: Block) -> Floats:
        scores = np.zeros((*thetas.shape, block.n_obs))
        for classes, own, part in self._estimated(thetas, block):
            scores[classes, part.slots] = part.family.scores(own, part.block)
        return scores

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        gradient, curvature = np.zeros(thetas.shape), np.zeros((*thetas.shape, thetas.shape[1]))
        for classes, own, (family, data, slots) in self._estimated(thetas, block):
            sums = family.accumulate(own, data, weights[classes])
            gradient[classes, slots], curvature[classes, slots[:, None], slots] = sums
        return gradient, curvature

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        matrix = np.zeros((*thetas.shape, thetas.shape[1]))
        for classes, own, (family, data, slots) in self._estimated(thetas, block):
            matrix[classes, slots[:, None], slots] = family.observed_information(
                own, data, weights[classes]
            )
        return matrix

    def log_spreads(self, thetas: Floats) -> Floats | None:
        spreads = np.full(thetas.shape[:-1], np.nan)
        for k, (family, slots) in enumerate(zip(self.families, self._slots, strict=True)):
            if (own := family.log_spreads(thetas[..., k, slots])) is not None:
                spreads[..., k] = own
        return None if np.isnan(spreads).all() else spreads

    def with_floor(self, log_floors: Floats) -> "PerClass":
        pairs = zip(self.families, log_floors[:, None], strict=True)
        return replace(self, families=tuple(family.with_floor(own) for family, own in pairs))

    @property
    def descends_slowly(self) -> bool:
        return any(family.descends_slowly for family in self.families)

    def with_lower_floor(self, log_floors: Floats) -> "PerClass":
        pairs = zip(self.families, log_floors[:, None], strict=True)
        return replace(self, families=tuple(family.with_lower_floor(own) for family, own in pairs))

    def mean(self, thetas: Floats, block: Block) -> Floats:
        each = self._each(thetas, block)
        return self._interleaved([part.family.mean(own, part.block) for _, own, part in each])

    def at_entry(self, block: Block) -> Block | None:
        found = [family.at_entry(own) for family, own, _ in self.parts(block)]
        if not any(found):
            return None
        parts = tuple(new or old for new, old in zip(found, block.parts, strict=True))
        return replace(block, parts=parts, allowed=None, log_weights=None)

    def as_recorded(self, drawn: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """The models describe one study, so the first that records draws does so for all."""
        for family, own, _ in self.parts(block):
            if (recorded := family.as_recorded(drawn, own, rng)) is not drawn:
                return recorded
        return drawn

    def _given(self, method: str, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        pairs = zip(self._each(thetas, block), seen.parts, strict=True)
        return self._interleaved(
            [
                getattr(part.family, method)(own, part.block, old, match)
                for (_, own, part), old in pairs
            ]
        )

    def mean_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        return self._given("mean_given", thetas, block, seen, match)

    def log_density_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        return self._given("log_density_given", thetas, block, seen, match)
