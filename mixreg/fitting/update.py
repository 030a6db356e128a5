"""`MixtureResults.update`: the same call, with changes."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mixreg.adapters.grouping import id_names
from mixreg.arguments import unknown_keyword
from mixreg.data.absent import Absent
from mixreg.errors import InputError
from mixreg.fitting.options import OTHER_PARAMETERS, Options
from mixreg.fitting.pipeline import fit_in_memory
from mixreg.fitting.record import Record
from mixreg.fitting.revisit import ABOUT_COVARIANCE, with_covariance
from mixreg.sample.nests import NestReader
from mixreg.sample.newdata import joint_rows, new_rows, reuse
from mixreg.sample.row_filter import WEIGHTS
from mixreg.tables.frames import is_dask
from mixreg.tables.scope import caller_scope

#: The one-class model's own arrays, which new rows must bring.
ROW_ARRAYS = ("offset", "exposure", "var_weights", "groups")
#: The arguments of `em` that hold a value for each row, unless they name a column.
PER_ROW = ("cluster_by", "cov_groups", "cov_strata", "cov_fpc", "known_labels", *WEIGHTS)


def update(record: Record, newdata: Any, changes: Mapping[str, Any]) -> Record:
    changes, source, sample = dict(changes), record.source, record.sample
    given = {name: changes.pop(name, None) for name in ROW_ARRAYS}
    if newdata is not None and "freq_weights" in source.needs:
        given["freq_weights"] = changes.pop("freq_weights", None)
    for name in changes:
        if name not in Options.names():
            raise unknown_keyword("update", name, [*Options.names(), *ROW_ARRAYS])
    options = record.options.changed(changes)
    has_new_formula = bool(changes.keys() & {"concomitant", "membership"})
    if newdata is not None:
        options = _for_new_rows(record, options, changes)
        if is_dask(newdata):
            from mixreg.fitting.on_dask import fit_on_dask  # Dask is optional

            return fit_on_dask(sample, newdata, given, options)
        read = joint_rows.source_of if sample.factors else new_rows.source_of
        source = read(sample, newdata, given)
        if not has_new_formula:
            source = reuse.keeping_concomitant(source, sample)
    elif named := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{named[0]}= describes new rows. Pass them as newdata too.")
    if has_new_formula:
        return fit_in_memory(replace(source, concomitants={}), options, caller_scope())
    # The variables that the concomitant formula used before hide the caller's.
    scope = dict(caller_scope())
    for logit in sample.membership.logits:
        scope |= getattr(logit.encoder, "context", {})
    keeps_estimates = newdata is None and changes and changes.keys() <= ABOUT_COVARIANCE
    same = with_covariance(record, options, scope) if keeps_estimates else None
    return same or fit_in_memory(source, options, scope)


def _for_new_rows(record: Record, options: Options, changes: dict[str, Any]) -> Options:
    """Drop what belonged to the old rows, and refuse to carry their values over."""
    observations, inherits = record.source.observations, record.source.cov_groups is not None
    # A fit without rows has kept no list of ids that could pass for column names.
    n_rows = sys.maxsize if isinstance(observations, Absent) else len(observations.rows)
    for name in PER_ROW:
        value = getattr(options, name)
        if value is None:
            tied = name == "cov_groups" and inherits and options.cov_type not in ("hessian", "opg")
        else:
            tied = id_names(value, n_rows) is None
        if tied and name not in changes:
            raise InputError(
                f"The fit took {name} from values of its own rows. Pass {name}= for the new "
                "rows, as a column name or an array."
            )
    logits = record.sample.membership.nests
    if logits and "membership" not in changes and NestReader(logits.given).column_names() is None:
        raise InputError(
            "The fit's membership took its times or groups from values of its own rows. Pass "
            "membership= for the new rows."
        )
    dropped: dict[str, Any] = {"data": None}
    if "start" not in changes and not _start_suits_any_rows(record, options, changes):
        is_asked = changes.keys() & {"max_iter", "strategy"}
        options = replace(options if is_asked else options.iterating(), start=None)
    if isinstance(options.concomitant, Mapping):
        dropped["concomitant"] = options.concomitant["formula"]
    return replace(options, **{name: dropped[name] for name in dropped if name not in changes})


def _start_suits_any_rows(record: Record, options: Options, changes: dict[str, Any]) -> bool:
    """Say whether the start gives parameters. A fit of another model gives its posteriors."""
    if changes.keys() & OTHER_PARAMETERS:
        return False
    if not isinstance(options.start, Record):
        return options.starts_from_names
    return _specification(options.start) == _specification(record)


def _specification(record: Record) -> tuple[Any, ...]:
    adapters = [one.adapter for one in record.source.models]
    models = [(one.title, one.design.columns, one.outcomes) for one in adapters]
    return models, record.sample.membership.columns, record.options.shared(record.source)
