"""What cannot be combined with a likelihood that is conditional on late entry."""

from mixreg.adapters.base import Source
from mixreg.arguments import counted
from mixreg.errors import UnsupportedModelError
from mixreg.sample.sample import Sample


def refuse_late_entry(source: Source, what: str, remedy: str) -> None:
    if source.adapter.enters_late:
        raise UnsupportedModelError(
            f"{what} is not available with entry=, which makes the classes of those who entered "
            f"differ from those at time zero. {remedy}"
        )


def require_one_life(sample: Sample) -> None:
    """Several rows of a unit may be separate lives or episodes of one, whose likelihoods differ."""
    for part in sample.factors or [sample]:
        if part.adapter.enters_late and (block := part.block).n_rows > block.n_units:
            raise UnsupportedModelError(
                f"entry= needs one row for each unit, but cluster_by puts {block.n_rows:,} rows "
                f"into {counted(block.n_units, 'cluster')}. For separate lives, pass the ids as "
                "cov_groups instead. Episodes of one life, with covariates that change, are not "
                "supported: give one row from its entry to its end."
            )
