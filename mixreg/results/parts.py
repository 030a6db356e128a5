"""One part of a fitted `Joint`, as a record that the functions of one response can read."""

from dataclasses import replace

import numpy as np

from mixreg.adapters.joint import JointAdapter
from mixreg.errors import UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.mixture.naming import Naming
from mixreg.sample.assembly.joint import part_sample


def part_names(record: Record) -> tuple[str, ...]:
    adapter = record.sample.adapter
    return adapter.names if isinstance(adapter, JointAdapter) else ()


def part_record(whole: Record, number: int) -> Record:
    """Its covariance is the part's share of the whole, and its posterior rests on all parts.

    So it serves for what follows from the parameters, and not for likelihoods or refits.
    """
    factor = whole.mixture.factors[number]
    estimate = whole.estimate.of_factor(factor)
    if whole.holds_rows:
        sample, units = part_sample(whole.sample, number)
        estimate = replace(estimate, data=sample.block, units=units)
    else:
        shared = {"membership": whole.sample.membership, "survey": whole.sample.survey}
        sample = replace(whole.sample.factors[number], **shared)  # type: ignore[arg-type]
    selection = np.eye(whole.mixture.n_params)[factor.free(whole.mixture)]
    return replace(
        whole,
        source=sample.source,
        sample=sample,
        naming=Naming(estimate.coordinates, sample.membership.columns),
        estimate=estimate,
        covariance=whole.covariance.transformed(selection),
        kept_totals=whole.totals,
    )


def require_one_response(record: Record, what: str) -> None:
    if names := part_names(record):
        raise UnsupportedModelError(
            f"{what} is about one response, and a Joint has parts. Choose one, as in "
            f"fit.parts[{names[0]!r}].{what}."
        )


def refuse_joint(record: Record, what: str) -> None:
    if record.mixture.is_joint:
        raise UnsupportedModelError(
            f"{what} is not available for a Joint. Use it on a fit of the one part, or compare "
            "Joint models with lr_test or BIC."
        )
