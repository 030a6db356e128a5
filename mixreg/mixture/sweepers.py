"""Which sweep serves a mixture on a block."""

from typing import Protocol

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import Kernel
from mixreg.mixture.late_entry import LateEntrySweeper
from mixreg.mixture.model import Mixture
from mixreg.mixture.nested_sweep import NestedSweeper
from mixreg.mixture.partly_fused import PartlyFusedSweeper, compiled_share
from mixreg.mixture.sweep import NumpySweeper, Sweeper, fused_sweeper


class Scorer(Protocol):
    def unit_scores(self, params: Floats) -> Floats: ...


def sweeper_of(mixture: Mixture, block: Block, models: list[Kernel] | None) -> Sweeper:
    """Return the quickest sweep, given the family's kernels for the block."""
    sweeper = _plain_sweeper(mixture, block, models)
    if (entered := mixture.family.at_entry(block)) is None:
        return sweeper
    at_entry = _plain_sweeper(mixture, entered, mixture.family.kernels(entered))
    return LateEntrySweeper(mixture, sweeper, at_entry)


def _plain_sweeper(mixture: Mixture, block: Block, models: list[Kernel] | None) -> Sweeper:
    if mixture.nesting is not None:
        return NestedSweeper(mixture, block, sweeper_of(mixture.apart, block.apart, models))
    if models is not None:
        return fused_sweeper(mixture, block, models)
    if mixture.is_joint and (share := compiled_share(mixture, block)) is not None:
        return PartlyFusedSweeper(mixture, block, *share)
    return NumpySweeper(mixture, block)


def _scorer_of(mixture: Mixture, block: Block) -> Scorer:
    if mixture.nesting is not None:
        return NestedSweeper(mixture, block, NumpySweeper(mixture.apart, block.apart))
    return NumpySweeper(mixture, block)


def unit_scores(mixture: Mixture, block: Block, params: Floats) -> Floats:
    """Return the gradient of each unit's log-likelihood, shaped (free parameters, units).

    Where a nest's units depend on each other, its first unit has the whole nest's.
    """
    scores = _scorer_of(mixture, block).unit_scores(params)
    if (entered := mixture.family.at_entry(block)) is not None:
        scores -= _scorer_of(mixture, entered).unit_scores(params)
    return scores
