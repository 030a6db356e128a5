"""A sample's rows, ready to be given other responses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.data.copies import unit_copies, whole, written_out
from mixreg.errors import InputError
from mixreg.sample.known_labels import with_known_labels
from mixreg.sample.sample import Sample

# Copies are written out, and more rows than this would fill the memory.
MOST_ROWS = 20_000_000


@dataclass(frozen=True, eq=False)
class Template:
    """Covariates, units, sample weights and gaps, with each copy of a unit made separate."""

    sample: Sample
    blocks: list[Block]  # of each model, not yet prepared
    concomitants: Floats | None
    labelled: Mask | None
    opens: Mask | None

    @classmethod
    def of(cls, sample: Sample) -> "Template":
        block, sampling, known = sample.block, sample.sampling, sample.known_labels
        if sample.nobs > max(MOST_ROWS, block.n_rows):
            raise InputError(
                f"The frequency weights stand for {sample.nobs:,.0f} rows, and at most "
                f"{MOST_ROWS:,} can be simulated. Use bootstrap(method='units'), or BIC."
            )
        copies = block.of_first_units(whole(unit_copies(block, sampling)))
        units = block.units_of_nests(np.repeat(np.arange(block.n_nests), copies))
        weights = None if sampling is None else sampling[units]
        raw = sample.raw_blocks()
        return cls(
            sample,
            [replace(written_out(one, units), unit_weights=weights) for one in raw],
            None if block.concomitants is None else block.concomitants.take(units, axis=1),
            None if known is None else known[units] >= 0,
            None if block.opens is None else block.opens[units],
        )

    @property
    def block(self) -> Block:
        """The block to draw for."""
        joined = self.sample.encoding.join(self.blocks, has_response=False)
        return replace(joined, concomitants=self.concomitants, opens=self.opens)

    def filled(self, classes: Indices, response: Any, latent: int) -> Block:
        """Return the block to fit. A unit that had a known label shows its drawn class."""
        blocks = [one.with_response(response) for one in self.blocks]
        block = replace(
            self.sample.encoding.join(blocks), concomitants=self.concomitants, opens=self.opens
        )
        known = None if self.labelled is None else np.where(self.labelled, classes, -1)
        return with_known_labels(block, known, latent)
