"""What is kept of a fit, and how the fit is made from it again."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.adapters.base import parts_within
from mixreg.adapters.grouping import id_names
from mixreg.constraints.surface import Surface
from mixreg.data.absent import Absent
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import InputError
from mixreg.fitting.options import Options
from mixreg.fitting.record import Record
from mixreg.fitting.update import PER_ROW
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.deferral import DeferredCovariance
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.equations import Equations, LinearSystem, equations_of
from mixreg.mixture.model import Mixture
from mixreg.mixture.naming import Naming
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.unknowns import Unknowns
from mixreg.sample.known_labels import with_known_labels
from mixreg.sample.newdata import reuse
from mixreg.sample.sample import Sample
from mixreg.sample.steps import Gaps, gaps_of
from mixreg.search.optima import Optima
from mixreg.storage.codec import has_form
from mixreg.storage.examples import add_example
from mixreg.storage.rows import Trimmer, with_order_checks
from mixreg.storage.schema import NO_ROWS
from mixreg.tables.encoders import FormulaEncoder
from mixreg.tables.frames import as_frame, from_polars, is_polars

#: The sums of the last sweep that a result reads.
SUMS = ("llf", "mass", "size", "gradient", "curvature", "membership", "information")


def state_of(record: Record, data: bool, is_start: bool = False) -> dict[str, Any]:
    sample, estimate, diagnostics = record.sample, record.estimate, record.diagnostics
    options, start_fit = record.options, None
    if isinstance(earlier := options.start, Record):
        if not is_start:  # only one earlier fit is kept, however long the chain of starts was
            start_fit = state_of(earlier, data and _have_same_rows(record, earlier), True)
        options = replace(options, start=None)

    if record.holds_rows:
        _add_examples(sample)
    if data:
        reuse.examine_formulas(sample)
        trimmer = Trimmer(record.source, sample, options)
        rows = {
            "source": trimmer.source(record.source),
            "outside": trimmer.table(sample.outside),
            "unit_weights": sample.block.unit_weights,
            "concomitants": sample.block.concomitants,
        }
        sample, options = _trimmed(sample, trimmer), trimmer.options(options)
    else:
        rows, options = None, _without_rows(options, record.totals.n_rows)
        if (logits := sample.membership.nests) is not None:
            options = replace(options, membership=logits.given)
        sample, noun = reuse.without_rows(sample, NO_ROWS), sample.layout.unit_noun
        diagnostics = tuple(one._without_rows(noun) for one in diagnostics)
    covariance, statistics = record.covariance, estimate.informed.statistics
    if isinstance(covariance, DeferredCovariance):
        covariance = covariance.formed
    return _constraints_of(estimate.mixture) | {
        "sample": _sample_state(sample),
        "rows": rows,
        "mixture": estimate.mixture,
        "params": estimate.params,
        "sums": {name: getattr(statistics, name)[0, ...] for name in _sums(estimate.mixture)},
        "covariance": covariance,
        "totals": record.totals,
        "evidence": record.evidence,
        "optima": None if record.evidence.optima is None else vars(record.evidence.optima),
        "history": record.history,
        "algorithms": record.algorithms,
        "n_sweeps": record.n_sweeps,
        "diagnostics": diagnostics,
        "options": Options(**{name: _plain(getattr(options, name)) for name in Options.names()}),
        "start_fit": start_fit,
        **({} if record.class_names is None else {"class_names": record.class_names}),
    }


def _sample_state(sample: Sample) -> dict[str, Any]:
    state: dict[str, Any] = {
        "source": sample.source,
        "encoding": sample.encoding,
        "membership": sample.membership,
        "layout": sample.layout,
        "cluster_names": sample.cluster_names,
        "notes": sample.notes,
        "grouping": sample.grouping,
        "cov_groups": sample.cov_groups,
        "known_labels": sample.known_labels,
        "sampling": sample.sampling,
        **({} if sample.survey is None else {"survey": sample.survey}),
    }
    if sample.joint_rows is not None:
        weights = None if isinstance(sample.block, Absent) else sample.block.unit_weights
        state |= {"joint_rows": sample.joint_rows, "unit_weights": weights}
    if sample.factors:
        state["factors"] = tuple(map(_sample_state, sample.factors))
    return state


def _trimmed(sample: Sample, trimmer: Trimmer) -> Sample:
    factors = tuple(_trimmed(part, trimmer) for part in sample.factors)
    return replace(sample, source=trimmer.source(sample.source), factors=factors)


def _sums(mixture: Mixture) -> tuple[str, ...]:
    sums = (*SUMS, "factor_sizes") if mixture.is_joint else SUMS
    return sums if mixture.prior is None else (*sums, "objective")


def _constraints_of(mixture: Mixture) -> dict[str, Any]:
    surface, equations = mixture.surface, equations_of(mixture)
    if surface is None or equations is None:
        return {}
    parts = {name: getattr(surface, name) for name in ("units", "centre", "anchor")}
    parts |= equations.system._asdict() | {"n_common": equations.n_common}
    unknowns = equations.unknowns
    if unknowns.concomitants is not None and unknowns.weights is not None:
        parts["mean_concomitants"] = unknowns.concomitants @ unknowns.weights
    return {"constraints": parts}


def _surface_of(parts: dict[str, Any], coordinates: Coordinates, sample: Sample) -> Surface:
    system = LinearSystem(parts["matrix"], parts["values"])
    equations = Equations(system, Unknowns(coordinates), parts["n_common"])
    if not isinstance(sample.block, Absent):
        equations = equations.on(sample.block)
    elif "mean_concomitants" in parts:  # enough to tell which parameters a share depends on
        mean = parts["mean_concomitants"][:, None]
        equations = replace(equations, unknowns=Unknowns(coordinates, mean, np.ones(1)))
    return Surface(equations, len(system.values), parts["units"], parts["centre"], parts["anchor"])


def _have_same_rows(record: Record, other: Record) -> bool:
    labels = record.source.observations.rows.labels
    return other.holds_rows and labels.equals(other.source.observations.rows.labels)


def _add_examples(sample: Sample) -> None:
    pairs: list[tuple[Any, Any]] = [(one.encoder, one.table) for one in sample.membership.logits]
    models = [part.source for part in sample.factors] or sample.source.models
    pairs += [(model.adapter, model.observations.rows.own_table) for model in models]
    for reader, table in pairs:
        for part in parts_within(reader):
            if isinstance(part, FormulaEncoder):
                add_example(part, table)


def _plain(argument: Any) -> Any:
    """Return an argument of `em` as a value that means the same and needs no other library."""
    if is_polars(argument):
        is_table = hasattr(argument, "columns")
        return (as_frame(argument, "start") if is_table else from_polars(argument)).to_numpy()
    if isinstance(argument, np.random.BitGenerator | np.random.RandomState):
        return np.random.default_rng(argument)
    if isinstance(argument, Markov | TwoLevel):
        return replace(argument, **{name: _plain(one) for name, one in vars(argument).items()})
    if isinstance(argument, range):
        return np.array(argument)
    if isinstance(argument, Mapping):
        return dict(argument)
    if isinstance(argument, Absent) or has_form(argument) or not isinstance(argument, Iterable):
        return argument
    return np.asarray(argument) if hasattr(argument, "__array__") else list(argument)


def _without_rows(options: Options, n_rows: int) -> Options:
    changes: dict[str, Any] = {"data": None}
    if not options.starts_from_names:
        options, changes["start"] = options.iterating(), None
    for name in PER_ROW:
        value = getattr(options, name)
        # A list of labels as long as the rows, or as those before some were dropped, is no name.
        if value is not None and id_names(value, n_rows) is None:
            changes[name] = Absent(NO_ROWS)
    if isinstance(options.concomitant, Mapping):
        changes["concomitant"] = options.concomitant["formula"]
    return replace(options, **changes)


def record_of(state: dict[str, Any]) -> Record:
    rows, mixture, options = state["rows"], state["mixture"], state["options"]
    _check_shapes(state)
    sample = _sample_of(state["sample"], rows, mixture.latent)
    source = sample.source if rows is None else with_order_checks(rows["source"])
    parameter_maps = tuple(sample.encoding.of_class(k).parameter_map for k in range(mixture.latent))
    coordinates = Coordinates(mixture, parameter_maps, sample.membership.basis)
    if "constraints" in state:
        mixture = replace(mixture, surface=_surface_of(state["constraints"], coordinates, sample))
        coordinates = replace(coordinates, mixture=mixture)
    statistics = Statistics.zeros(mixture, 1, True)
    statistics.values[:] = np.nan
    for name in _sums(mixture):
        getattr(statistics, name)[0] = state["sums"][name]
    if state["start_fit"] is not None:
        options = replace(options, start=record_of(state["start_fit"]))
    optima = state.get("optima")
    record = Record(
        source=source,
        sample=sample,
        naming=Naming(coordinates, sample.membership.columns),
        estimate=Estimate(coordinates, sample.block, state["params"], statistics),
        covariance=state["covariance"],
        evidence=replace(state["evidence"], optima=Optima(**optima) if optima else None),
        history=state["history"],
        algorithms=state["algorithms"],
        diagnostics=state["diagnostics"],
        n_sweeps=state["n_sweeps"],
        options=options,
        kept_totals=state["totals"],
        class_names=state.get("class_names"),
    )
    if rows is not None:
        _check_likelihood(record.estimate)
    return record


def _sample_of(parts: dict[str, Any], rows: dict[str, Any] | None, latent: int) -> Sample:
    """The block is built anew, so that what a family derives from rows is no part of the format."""
    source, encoding, known = parts["source"], parts["encoding"], parts["known_labels"]
    block: Block | Any = Absent(NO_ROWS)
    if rows is not None:
        source, raw = with_order_checks(source), encoding.raw_blocks(source, parts["grouping"])
        block = encoding.join([replace(one, unit_weights=rows["unit_weights"]) for one in raw])
        block = replace(block, concomitants=rows["concomitants"], opens=parts["grouping"].opens)
        block = with_known_labels(block, known, latent)
    sample = Sample(
        source=source,
        grouping=parts["grouping"],
        encoding=encoding,
        membership=parts["membership"],
        block=block,
        cluster_names=parts["cluster_names"],
        notes=parts["notes"],
        cov_groups=parts["cov_groups"],
        known_labels=known,
        sampling=parts["sampling"],
        outside=None if rows is None else rows["outside"],
        kept_layout=parts["layout"],
        survey=parts.get("survey"),
        factors=tuple(_part_of(part, rows, latent) for part in parts.get("factors", ())),
        joint_rows=parts.get("joint_rows"),
        gaps=Gaps() if rows is None else gaps_of(parts["grouping"]),
    )
    if rows is None or not sample.factors:
        return sample
    return replace(sample, block=sample.with_factors(block, [one.block for one in sample.factors]))


def _part_of(parts: dict[str, Any], rows: dict[str, Any] | None, latent: int) -> Sample:
    own = {"unit_weights": parts["unit_weights"], "concomitants": None, "outside": None}
    return _sample_of(parts, None if rows is None else own, latent)


def _check_shapes(state: dict[str, Any]) -> None:
    mixture = state["mixture"]
    if state["params"].shape != (mixture.latent, mixture.width):
        raise ValueError("the parameters do not fit the model")
    if state["covariance"].matrix.shape != (mixture.n_params,) * 2:
        raise ValueError("the covariance does not fit the model")


def _check_likelihood(estimate: Estimate) -> None:
    """This shows a link or a likelihood from `context` that is not the one that was fitted."""
    llf = LocalExecutor(estimate.mixture, estimate.data).sweep(estimate.params[None]).llf[0]
    if not np.isclose(llf, estimate.llf, 1e-6, 1e-6 * estimate.data.total_weight, equal_nan=True):
        raise InputError(
            f"The saved fit has a log-likelihood of {estimate.llf:.6g}, but its rows now give "
            f"{llf:.6g}. Any link or likelihood in context= must be the one that was fitted."
        )
