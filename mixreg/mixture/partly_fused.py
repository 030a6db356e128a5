"""The sweep of a product in which only some factors are compiled."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import IMPOSSIBLE, NumpySweeper, fused_sweeper


class PartlyFusedSweeper(NumpySweeper):
    """The fused sweep takes the other factors' log densities, and hands back their weights."""

    def __init__(self, mixture: Mixture, block: Block, models: list[Kernel], rest: Block) -> None:
        """`rest` is the block without the factors of `models`."""
        super().__init__(mixture, block)
        self.fused, self.rest = fused_sweeper(mixture, block, models), rest

    def sweep(
        self,
        params: Floats,
        weights: Floats | None = None,
        information: bool = False,
        copies: Floats | None = None,
    ) -> Floats:
        if information:  # it needs the scores of all factors together
            return NumpySweeper(self.mixture, self.block).sweep(params, weights, True, copies)
        family, thetas, q = self.mixture.family, self._thetas(params), self.mixture.n_theta
        exchanged = family.log_density(thetas, self.rest)
        np.maximum(exchanged, IMPOSSIBLE, out=exchanged)
        by_start = exchanged.reshape(*params.shape[:2], -1)
        out = Statistics(self.mixture, self.fused.sweep(params, weights, False, copies, by_start))
        gradient, curvature, summary = family.statistics(thetas, self.rest, exchanged)
        out.gradient[:, :, :q] += gradient.reshape(*out.mass.shape, q)
        out.curvature[:] += curvature.reshape(out.curvature.shape)
        out.summary[:] += summary.reshape(out.summary.shape)
        return out.values


def compiled_share(mixture: Mixture, block: Block) -> tuple[list[Kernel], Block] | None:
    """Return the kernels of the factors that have any, and the block of the other factors."""
    pairs = zip(mixture.factors, block.factors, strict=True)
    compiled = np.array(
        [rows.n_rows and one.mixture.family.kernels(rows) is not None for one, rows in pairs], bool
    )
    models = mixture.family.kernels(block.with_factors(compiled)) if compiled.any() else None
    return None if models is None else (models, block.with_factors(~compiled))
