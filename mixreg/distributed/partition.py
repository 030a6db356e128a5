"""What a worker keeps of a partition of the frame."""

from dataclasses import dataclass, replace

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis
from mixreg.sample.steps import Gaps


@dataclass(frozen=True, eq=False)
class Partition:
    """The whole units of one partition, with each one's group and sample weight."""

    number: int
    block: Block
    cov_groups: Indices | None
    sampling: Floats | None
    gaps: Gaps

    def __sizeof__(self) -> int:
        """Tell Dask, which decides by this when to spill."""
        values = [*vars(self).values(), *vars(self.block).values()]
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray))

    def conditioned(self, basis: Basis, member_basis: Basis, mean_weight: float) -> "Partition":
        """Change to the coordinates of all rows, whose sample weights have this mean."""
        block = replace(self.block, design=basis.transform(self.block.design.T))
        if block.concomitants is not None and block.opens is None:  # nests keep the sample's basis
            block = replace(block, concomitants=member_basis.transform(block.concomitants.T))
        if self.sampling is None:
            return replace(self, block=block)
        sampling = self.sampling / mean_weight
        block = replace(block, unit_weights=block.weigh_units(sampling))
        return replace(self, block=block, sampling=sampling)
