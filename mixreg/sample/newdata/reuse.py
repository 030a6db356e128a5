"""What a sample keeps for other rows: its formulas, if they mean the same there."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from mixreg.adapters.base import Source
from mixreg.data.absent import Absent
from mixreg.errors import InputError
from mixreg.sample.nests import NestReader, key_of
from mixreg.sample.sample import Sample
from mixreg.tables import concomitants
from mixreg.tables.encoders import Encoder, FormulaEncoder, depends_on_other_rows
from mixreg.tables.roles import Role


def fitted_frame(model: Source) -> pd.DataFrame | None:
    return None if isinstance(model.observations, Absent) else model.observations.rows.frame


def examine_formulas(sample: Sample) -> None:
    """Find out now, while the rows are there, which formulas new rows cannot use."""
    for part in sample.factors:
        examine_formulas(part)
    pairs: list[tuple[Encoder | None, Any]] = [
        (one.encoder, one.table) for one in sample.membership.logits
    ]
    for model in sample.source.models:
        design = model.adapter.design
        pairs += [
            (design.encoder, fitted_frame(model)),
            (design.response_encoder, fitted_frame(model)),
        ]
    for encoder, table in pairs:
        with suppress(InputError):  # the encoder remembers, and raises again for new rows
            refuse_data_dependent(encoder, table)


def without_rows(sample: Sample, reason: str) -> Sample:
    """Return a sample that pickles and places new rows. Using its own raises `reason`."""
    examine_formulas(sample)
    absent: Any = Absent(reason)

    def gone(values: Any) -> Any:
        return None if values is None else absent

    def emptied(model: Source) -> Source:
        parts, groups = tuple(map(emptied, model.parts)), gone(model.cov_groups)
        return replace(model, observations=absent, cov_groups=groups, parts=parts)

    survey = sample.survey and replace(sample.survey, strata=absent, groups=gone(sample.cov_groups))
    return replace(
        sample,
        source=emptied(sample.source),
        grouping=absent,
        membership=sample.membership.without_rows(),
        block=absent,
        cov_groups=gone(sample.cov_groups),
        known_labels=gone(sample.known_labels),
        sampling=gone(sample.sampling),
        outside=None,
        untidy=(),
        kept_layout=sample.layout,
        survey=survey,
        factors=tuple(without_rows(part, reason) for part in sample.factors),
        joint_rows=gone(sample.joint_rows),
    )


def keeping_concomitant(source: Source, sample: Sample) -> Source:
    """Give new rows the fitted levels and centres, without which parameters change in meaning."""
    membership, kept = sample.membership, {}
    roles = [""] if membership.nests is None else NestReader(membership.nests.given).roles
    for role, logit in zip(roles, membership.logits, strict=True):
        if logit.encoder is not None and logit.formula is not None:
            with concomitants.or_learn_again(Role.of_membership(role or "concomitant")):
                refuse_data_dependent(logit.encoder, logit.table)
            kept[key_of(role, logit.formula) if role else logit.formula] = logit.encoder
    return replace(source, concomitants=kept)


def refuse_data_dependent(encoder: Encoder | None, fitted: pd.DataFrame | None) -> None:
    if not isinstance(encoder, FormulaEncoder):
        return
    try:
        depends = depends_on_other_rows(encoder, fitted)
    except InputError:  # the new rows will show the same fault, if it matters
        return
    if depends:
        raise InputError(
            "A term of the formula, such as I(x - x.mean()), depends on the other rows and would "
            "mean something else on new ones. Use center(x) or scale(x), or compute it as a "
            "column, and fit again."
        )
