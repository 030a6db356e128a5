"""`update(newdata=dask_frame)`: a search on a subsample, and passes over all rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping
from mixreg.adapters.models.conditional_logit import ConditionalAdapter
from mixreg.adapters.models.glm import GlmAdapter
from mixreg.adapters.models.mnlogit import MultinomialAdapter
from mixreg.data.absent import Absent
from mixreg.data.blocks import Block
from mixreg.diagnostics.census import Census
from mixreg.distributed.census import DaskCensus
from mixreg.distributed.columns import check_frame, column_name, column_names, model_columns
from mixreg.distributed.executor import DaskExecutor
from mixreg.distributed.reader import PartitionReader, Remote
from mixreg.distributed.routes import Route
from mixreg.distributed.store import Store
from mixreg.distributed.subsample import draw_subsample
from mixreg.distributed.untidy import untidy_ids
from mixreg.engine.stages import Engine
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.counts import Counts
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import Resources, fit_dataset, resources_for
from mixreg.fitting.prepare import make_problem
from mixreg.fitting.record import Record
from mixreg.fitting.refusals import check_width
from mixreg.inference.estimate import Estimate
from mixreg.mixture.equations import equations_of
from mixreg.sample.membership import Membership
from mixreg.sample.nests import GROUPS, NestReader
from mixreg.sample.newdata import reuse
from mixreg.sample.row_filter import WEIGHTS
from mixreg.sample.sample import Sample
from mixreg.search.problem import Problem

ROWS_ARE_REMOTE = (
    "This needs the fitted rows in one place, and a fit on Dask does not hold them. Pass newdata "
    "where the method takes it. Or put the estimates on a pandas sample with "
    "fit.update(newdata=sample, start=fit, max_iter=0), whose standard errors are the sample's."
)

ADAPTERS = (GlmAdapter, MultinomialAdapter, ConditionalAdapter)


def fit_on_dask(sample: Sample, frame: Any, given: Mapping[str, Any], options: Options) -> Record:
    """Fit the model of `sample` to all rows of `frame`."""
    check_frame(frame)
    _check_model(sample)
    with resources_for(options) as resources:
        _check_options(options)
        reader = _reader(sample, given, options)
        check_width(reader.sample.source, options.latent)
        route = Route.of(frame, reader.columns, reader.levels)
        with Store.of(route, reader, options.shared(reader.sample.source)[0]) as store:
            untidy = tuple(untidy_ids(route.frame, reader.levels))
            store.sample = replace(_described(store, reader), untidy=untidy)
            record = fit_dataset(OnDask(store), options, resources)
    return replace(record, remote=Remote(frame, reader, route, store.passes))


@dataclass(frozen=True, eq=False)
class OnDask:
    """The `Dataset` whose rows stay on the workers."""

    store: Store

    @property
    def source(self) -> Source:
        return self.sample.source

    @property
    def sample(self) -> Sample:
        return self.store.sample

    def problem(self, options: Options, resources: Resources) -> Problem:
        _, seed, workers, progress = resources
        latent, effort = int(options.latent), options.long_form.effort
        held = _holding(self.sample, draw_subsample(self.store, latent, effort, seed))
        try:
            problem = make_problem(held, options, workers, progress, seed)
        except InputError as error:
            if held.block.n_rows == self.store.overview.n_rows:
                raise
            where = f"In the {held.block.n_rows:,} random rows on which the search runs"
            raise InputError(f"{where}: {error}") from None
        if (
            equations := equations_of(problem.mixture)
        ) and equations.unknowns.concomitants is not None:
            raise InputError(
                "Constraints on shares are not available with concomitants and a Dask frame. "
                "Constrain the membership coefficients instead, or use pandas."
            )
        return problem

    def engine(self, problem: Problem) -> Engine:
        executor = DaskExecutor(problem.mixture, self.store, problem.executor.progress)
        return replace(problem.engine, executor=executor)

    def census(self, estimate: Estimate, problem: Problem, with_scores: bool) -> Census:
        return DaskCensus.of(self.store, estimate, problem, with_scores)


def _check_model(sample: Sample) -> None:
    adapter = sample.adapter
    if sample.source.parts or not (type(adapter) in ADAPTERS or type(adapter.family) is Counts):
        raise UnsupportedModelError(
            f"{'A list of models' if sample.source.parts else adapter.title} cannot be fitted to "
            "a Dask frame. One OLS, WLS, GLM, Logit, Probit, Poisson, NegativeBinomial, MNLogit "
            "or ConditionalLogit can. Otherwise pass a pandas sample that fits in memory."
        )


def _check_options(options: Options) -> None:
    plain = "Leave it out: fits on Dask use accelerated EM and Newton's method."
    refused = {
        f"algo={options.long_form.algo!r}": (options.algorithms != ("em",), plain),
        "accelerate=False": (not options.long_form.accelerate, plain),
        "use_optim=True": (options.use_optim, plain),
        "known_labels": (
            options.known_labels is not None,
            "Pass known_labels=None, or use pandas.",
        ),
        "cov_type='survey', which cov_strata and cov_fpc imply,": (
            options.is_survey,
            "Use pandas, or pass cov_type='robust' with cov_groups that are unique across strata.",
        ),
        "data": (options.data is not None, "Merge its columns into the frame."),
    }
    for what, (is_given, remedy) in refused.items():
        if is_given:
            raise InputError(f"{what} is not available with a Dask frame. {remedy}")


def _reader(sample: Sample, given: Mapping[str, Any], options: Options) -> PartitionReader:
    sample, given = reuse.without_rows(sample, ROWS_ARE_REMOTE), model_columns(given)
    needs, membership = sample.source.needs, sample.membership
    for name in sorted(needs ^ set(given)):
        raise InputError(
            f"The model was fitted with {name}. Pass {name}= as the name of a column of the frame."
            if name in needs
            else f"{name}= was given, but the fitted model has none. Leave it out."
        )
    if options.l1 and sample.layout.has_sizes and sample.adapter.family.has_scale:
        raise InputError(
            "Penalty(l1=) is not available for a model with precision weights on a Dask frame. "
            "Use pandas, or leave l1 out."
        )
    formula = options.concomitant
    if options.membership is not None:
        membership = _nested_membership(membership, options)
    elif formula is None or (isinstance(formula, str) and formula.replace(" ", "") in ("~1", "1")):
        membership = Membership.constant()
    elif not isinstance(formula, str) or formula != membership.formula:
        raise InputError(
            "A Dask frame is encoded with the levels and centres of the fitted sample, so the "
            "concomitant cannot change in the same call. Fit the sample with it first: "
            "fit.update(concomitant=...).update(newdata=frame)."
        )
    for logit in membership.logits:
        reuse.refuse_data_dependent(logit.encoder, None)
    groups = getattr(options.membership, "groups", None)
    levels = {"cluster_by": options.cluster_by, GROUPS: groups, "cov_groups": options.cov_groups}
    ids = {name: column_names(name, value) for name, value in levels.items() if value is not None}
    weights = {
        name: column_name(name, value)
        for name in WEIGHTS
        if (value := getattr(options, name)) is not None
    }
    source = replace(sample.source, cov_groups=None)
    sample = replace(sample, source=source, membership=membership, survey=None)
    options.covariance(sample.source)
    return PartitionReader(sample, given, ids, weights, options.missing_rule)


def _nested_membership(fitted: Membership, options: Options) -> Membership:
    """Return the sample's logits, unless the arguments ask for others."""
    given, logits, reader = options.membership, fitted.nests, NestReader(options.membership)
    column_names(*reader.key)
    if reader.is_markov and options.cluster_by is None:
        raise InputError(
            "Markov on a Dask frame needs cluster_by, since each series must fit in one partition. "
            "Fit a single series with pandas."
        )
    formulas = {"concomitant": options.concomitant} | reader.formulas
    if logits is None or not (
        type(given) is type(logits.given)
        and all(
            getattr(given, one, 0) == getattr(logits.given, one, 0) for one in ("initial", "common")
        )
        and all(
            str(formulas.get(role) or "1").strip("~ ") == (logit.formula or "1").strip("~ ")
            for role, logit in zip(reader.roles, fitted.logits, strict=True)
        )
    ):
        raise InputError(
            "A Dask frame is encoded with the levels and centres of the fitted sample, so neither "
            "membership nor concomitant can change in the same call. Fit the sample with them "
            "first: fit.update(membership=...).update(newdata=frame)."
        )
    return replace(fitted, nests=replace(logits, given=given, has_series=True))


def _described(store: Store, reader: PartitionReader) -> Sample:
    """Return the store's sample, saying of the frame's rows what it said of the earlier ones."""
    sample, overview, nests = store.sample, store.overview, reader.nests
    clustered = "cluster_by" in reader.ids and not (nests is not None and nests.is_markov)
    if nests is not None and overview.n_nests == 1:
        raise InputError("newdata has one series or group, which Dask cannot divide. Use pandas.")
    conditional, absent = sample.adapter.conditional, Absent(ROWS_ARE_REMOTE)
    layout = replace(
        sample.layout,
        clustered=clustered,
        unit_noun="cluster" if clustered else sample.adapter.stratum_noun if conditional else "row",
        varying_counts=conditional and overview.response_sum > overview.n_obs,
    )
    per_unit: dict[str, Any] = {
        "cov_groups": absent if "cov_groups" in reader.ids else None,
        "sampling": absent if "sample_weights" in reader.weights else None,
        "known_labels": None,
    }
    names = reader.ids.get("cluster_by")
    return replace(sample, kept_layout=layout, cluster_names=names, gaps=overview.gaps, **per_unit)


def _holding(sample: Sample, block: Block) -> Sample:
    """Return a sample that a problem can be made of, though its rows have no labels."""
    index, noun = pd.RangeIndex(block.n_rows), sample.adapter.stratum_noun
    grouping = Grouping(index, None, block.row_bounds, block.unit_bounds, stratum_noun=noun)
    return replace(sample, grouping=grouping, block=block, sampling=None, cov_groups=None)
