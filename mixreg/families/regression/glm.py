"""What generalised linear models share: one linear predictor, a link, and perhaps a scale."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family, linear_predictor
from mixreg.families.kernel import Index, Kernel
from mixreg.families.links import Curve, Link
from mixreg.families.regression.accumulator import Accumulator


class Derivatives(NamedTuple):
    """A log density's first derivative, and minus its second, as expected and as observed."""

    score: Any
    expected: Any
    observed: Any

    def through(self, curve: Curve) -> "Derivatives":
        """Apply the chain rule, from the curve's value to the linear predictor."""
        stretch = curve.first**2
        observed = self.observed * stretch - self.score * curve.second
        return Derivatives(self.score * curve.first, self.expected * stretch, observed)


@dataclass(frozen=True)
class Glm(Family):
    """A subclass writes its density and derivatives in terms of `eta` and the `precision`.

    The precision of a row is its weight over the class's scale.
    """

    link: Link
    has_predictor = True
    mean_range = (0.0, np.inf)

    @property
    def unitless(self) -> bool:  # type: ignore[override]
        return self.link.unitless

    @property
    def always_has_mean(self) -> bool:  # type: ignore[override]
        (low, high), (least, most) = self.mean_range, self.link.range
        return low <= least and most <= high

    @abstractmethod
    def density(self, eta: Floats, precision: Any, block: Block) -> Floats:
        """Return the log density without `block.constant`."""

    @abstractmethod
    def in_predictor(self, eta: Floats, precision: Any, block: Block) -> Derivatives: ...

    def in_log_scale(self, eta: Floats, precision: Any, block: Block) -> Derivatives:
        raise NotImplementedError(f"the {self.name} family has no scale")

    def rough_mean(self, block: Block) -> Floats:
        """Return the responses, moved into the range of the mean."""
        return (block.response + block.response.mean()) / 2

    def precision(self, thetas: Floats, block: Block) -> Any:
        precision = np.exp(-thetas[:, -1:]) if self.has_scale else 1.0
        return precision if block.size is None else precision * block.size

    def arguments(self, thetas: Floats, block: Block) -> tuple[Floats, Any, Block]:
        """Return what `density` and its derivatives take."""
        return linear_predictor(thetas, block), self.precision(thetas, block), block

    def in_indices(self, eta: Floats, precision: Any, block: Block) -> list[Derivatives]:
        """Return the derivatives in the predictor, and then in any log scale."""
        functions = [self.in_predictor, self.in_log_scale][: 1 + self.has_scale]
        return [function(eta, precision, block) for function in functions]

    def initial(self, block: Block) -> Floats:
        # The flat start is valid under any link, and the other is nearer the optimum.
        mean = self.rough_mean(block)
        targets = self.link.predictor(np.stack([mean, np.full_like(mean, mean.mean())]))
        targets = np.where(np.isfinite(targets), targets, targets[1])
        if block.offset is not None:
            targets = targets - block.offset
        gram = block.design @ block.design.T
        thetas = np.linalg.lstsq(gram, block.design @ np.nan_to_num(targets).T)[0].T
        if not self.has_scale:
            return thetas.astype(float)
        spread = np.var(self.stabilise(block.response)) or 1.0
        return np.column_stack([thetas, np.full(len(thetas), np.log(spread))])

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        density = self.density(*self.arguments(thetas, block))
        return density if block.constant is None else density + block.constant

    def indices(self, block: Block) -> list[Index]:
        return [Index(0, block.design), Index(len(block.design))][: 1 + self.has_scale]

    def _derivatives(self, thetas: Floats, block: Block) -> tuple[Accumulator, list[Derivatives]]:
        accumulator = Accumulator(self.indices(block), thetas.shape[1], block.n_rows)
        return accumulator, self.in_indices(*self.arguments(thetas, block))

    def compiled(
        self, law: str, links: Collection[str], block: Block, *constants: float
    ) -> Kernel | None:
        """Return the kernel of a compiled law, if that has this link."""
        if self.link.compiled is None or self.link.compiled not in links:
            return None
        indices = (Index.of(block.design), *self.indices(block)[1:])
        slots, power = np.arange(self.n_params(len(block.design))), getattr(self.link, "power", 1.0)
        return Kernel(law, block, slots, indices, self.link.compiled, (power, *constants))

    def scores(self, thetas: Floats, block: Block) -> Floats:
        accumulator, derivatives = self._derivatives(thetas, block)
        return accumulator.scores([one.score for one in derivatives])

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        accumulator, derivatives = self._derivatives(thetas, block)
        expected = [[None] * i + [one.expected] for i, one in enumerate(derivatives)]
        gradient = accumulator.gradient([one.score for one in derivatives], weights)
        return gradient, accumulator.matrix(expected, weights)

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        accumulator, derivatives = self._derivatives(thetas, block)
        # A coefficient's score is proportional to 1 / scale, which gives the cross term.
        observed = [
            [derivatives[0].score] * i + [one.observed] for i, one in enumerate(derivatives)
        ]
        return accumulator.matrix(observed, weights)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        mean = self.link.mean(linear_predictor(thetas, block)).value
        low, high = self.mean_range
        return np.where((mean >= low) & (mean <= high), mean, np.nan)

    def moments(self, theta: Floats, block: Block) -> tuple[Floats, Any]:
        """Return one class's means, at the nearest limit where it has none, and precisions."""
        eta, precision, _ = self.arguments(theta[None], block)
        low, high = self.mean_range
        mean = self.link.mean(eta).value if low < 0 else np.exp(self.link.log_mean(eta).value)
        return np.minimum(mean[0], high), np.broadcast_to(precision, eta.shape)[0]


def normal_scale_derivatives(half_square: Floats) -> Derivatives:
    """Derivatives in the log scale of a density that is exp(-half_square) / sqrt(scale)."""
    return Derivatives(half_square - 0.5, 0.5, half_square)
