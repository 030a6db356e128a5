"""When a fit runs on the distinct units with their counts, in place of all units."""

from mixreg.data.blocks import Block
from mixreg.data.merging import merge_equal_rows
from mixreg.mixture.model import Mixture
from mixreg.search.hints import rows_repeat
from mixreg.search.strategy import Strategy, stages_of

# With fewer rows, or a smaller factor, finding the equal ones takes about the time that it saves.
LEAST_ROWS = 500
LEAST_FACTOR = 2.0


def patterns(mixture: Mixture, block: Block, plan: Strategy) -> Block:
    """Return the block with equal units merged where that pays, or else the block itself."""
    merged = block
    if rows_repeat(mixture.family):
        merged = merge_equal_rows(block)
    elif block.n_rows >= LEAST_ROWS and all(stage.algo == "em" for stage in stages_of(plan)):
        merged = merge_equal_rows(block, LEAST_FACTOR)
    return merged if merged.n_units >= mixture.latent else block  # a start gives each class a unit
