"""From a finished fit to a model of its classes' covariates or outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.lists import read_models
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices
from mixreg.data.absent import require
from mixreg.diagnostics import inputs, standard_errors
from mixreg.diagnostics.census import LocalCensus
from mixreg.diagnostics.subject import Examined
from mixreg.engine.ascent import Newton
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.loop import iterate
from mixreg.engine.progress import Progress
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Stage
from mixreg.engine.workers import Workers, numerics
from mixreg.errors import (
    ConvergenceWarning,
    DataWarning,
    DegenerateClassWarning,
    FitError,
    IdentificationWarning,
    InputError,
    MixregWarning,
    StandardErrorWarning,
    UnsupportedModelError,
)
from mixreg.fitting.options import Options
from mixreg.fitting.prepare import make_mixture, make_problem
from mixreg.fitting.record import Evidence, Record
from mixreg.fitting.refusals import check_width
from mixreg.inference.estimate import Estimate
from mixreg.inference.misclassification import CORRECTIONS, Correction, later_covariance
from mixreg.inference.variance.overlap import is_weakly_separated
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.degeneracy import Referee
from mixreg.mixture.naming import Naming
from mixreg.sample.assembly import linking
from mixreg.sample.assembly.assemble import Extras, assemble
from mixreg.sample.newdata.counterfactual import RawColumns
from mixreg.sample.sample import Sample
from mixreg.sample.unit_columns import for_rows, unit_columns
from mixreg.tables.scope import Scope, formula_names

# The smallest eigenvalue of the table of errors is the share of a contrast between classes that
# survives assignment. Below this, undoing the loss would magnify noise more than tenfold.
BLURRED = 0.1
MOST_ITERATIONS = 300
LEAST_GAIN = 1e-11
# An outcome has moved the classes if a share changes by this, and by more than chance would.
SHIFT = 0.05


@dataclass(frozen=True, eq=False)
class Plan:
    """The arguments of `three_step`, apart from the outcome."""

    concomitant: Any
    method: str
    assignment: str
    common: Any
    data: Any
    missing: str
    cov_type: str

    def checked(self, has_outcome: bool) -> "Plan":
        plan = replace(
            self,
            method=arguments.choice("method", self.method, CORRECTIONS),
            assignment=arguments.choice("assignment", self.assignment, ("modal", "proportional")),
            missing=arguments.choice("missing", self.missing, ("raise", "drop")),
            cov_type=arguments.choice("cov_type", self.cov_type, ("corrected", "robust")),
        )
        if not isinstance(plan.concomitant, str | None):
            raise InputError(
                "concomitant must be a formula such as '~ age + income', not a "
                f"{type(plan.concomitant).__name__}. Pass a model as outcome=, and values as data=."
            )
        if plan.concomitant is None and not has_outcome:
            raise InputError(
                "three_step needs covariates, as in '~ age + sex', or a model, as in "
                "outcome=smf.ols('income ~ 1', data), or both."
            )
        if plan.method == "two_step" and plan.assignment != "modal":
            raise InputError("method='two_step' assigns no unit to a class. Leave assignment out.")
        if not has_outcome and Options(common=plan.common).given(["common"]):
            raise InputError("common names parameters of an outcome. Pass outcome=, or omit it.")
        if plan.concomitant is None and plan.data is not None:
            raise InputError("data holds the concomitants, and there are none. Leave it out.")
        return plan

    @property
    def title(self) -> str:
        if self.method == "two_step":
            return "two-step method"
        return f"three-step {self.method.upper()} method, {self.assignment} assignment"

    @property
    def errors(self) -> str:
        verb = "include" if self.cov_type == "corrected" else "ignore"
        return f"Standard errors {verb} the uncertainty of the first step"


class Caution(NamedTuple):
    category: type[MixregWarning]
    message: str


@dataclass(frozen=True, eq=False)
class ThirdStep:
    #: The later mixture. Its objective is no likelihood of the data, so criteria do not apply.
    record: Record
    plan: Plan
    table: Floats  # the probability of each assignment (across) in each class (down)
    cautions: tuple[Caution, ...] = ()

    @property
    def has_outcome(self) -> bool:
        return self.record.mixture.n_theta > 0


def third_step(first: Record, outcome: Any, plan: Plan, scope: Scope) -> ThirdStep:
    plan = plan.checked(outcome is not None)
    _check_first(first, plan)
    options = Options(first.mixture.latent, concomitant=plan.concomitant, common=plan.common)
    linked = _linked(first, outcome, plan, scope).with_weight(first.sample)
    with numerics(first.options.threads) as workers:
        sample, units = _sample(first.sample, linked, plan, options, scope)
        correction = _correction(first, plan, units)
        coordinates, plain, start = _beginning(sample, options, correction, workers)
        executor = correction.executor(plain)
        run = iterate(
            Runs.begin(executor, start, executor.sweep(start, information=True)),
            Newton(executor),
            lambda runs: runs.memory["promise"] < LEAST_GAIN,
            MOST_ITERATIONS,
        )
        block = replace(sample.block, log_weights=correction.log_weights)
        estimate = Estimate(coordinates, block, run.params[0], run.statistics)
        _require_maximum(estimate, bool(run.stopped[0]), plan)
        corrected = plan.cov_type == "corrected"
        record = Record(
            source=linked.source,
            sample=sample,
            naming=Naming(coordinates, sample.membership.columns),
            estimate=estimate,
            covariance=later_covariance(correction, estimate, first.influence(), corrected),
            evidence=Evidence(bool(run.stopped[0]), int(run.n_iter[0]), pd.DataFrame(), 1),
            history=run.history(),
            algorithms=("em",),
            diagnostics=(),
            n_sweeps=executor.progress.sweeps,
            options=options,
            class_names=first.class_names,
        )
        step = ThirdStep(record, replace(plan, data=None), correction.table)
        return replace(step, cautions=tuple(_cautions(first, step, correction)))


def _check_first(first: Record, plan: Plan) -> None:
    require(first.estimate.data)
    if first.mixture.latent == 1:
        raise InputError("three_step relates classes, and this fit has one. Fit two or more.")
    if plan.cov_type == "corrected" and first.mixture.lasso is not None:
        raise InputError(
            "Corrected errors need those of the first step, and a fit with Penalty(l1=) has none. "
            "Fit its terms without l1, or take it as known with cov_type='robust'."
        )
    if plan.cov_type == "corrected" and not (
        first.algorithms[-1] == "em" and first.evidence.converged
    ):
        raise InputError(
            "Corrected errors need a first step at a maximum of its likelihood, and this fit is "
            "not at one. Go on with fit.update(start=fit, algo='em', max_iter=2000), or take it "
            "as known with cov_type='robust'."
        )


def _linked(first: Record, outcome: Any, plan: Plan, scope: Scope) -> linking.Linked:
    if outcome is None:
        return linking.without_outcome(first.sample)
    if isinstance(outcome, str | pd.Series | pd.DataFrame | np.ndarray):
        raise InputError(
            f"outcome must be a model such as smf.ols('income ~ 1', data), not a "
            f"{type(outcome).__name__}. For the means of columns, use fit.profile()."
        )
    source, latent = read_models(outcome, scope), first.mixture.latent
    if source.factors:
        raise UnsupportedModelError(
            "outcome cannot be a Joint. Call three_step once for each of its parts."
        )
    if source.parts and len(source.parts) != latent:
        raise InputError(
            f"outcome is a list of {len(source.parts)} models, but the fit has {latent} classes. "
            "Give one model for all classes, or one for each."
        )
    check_width(source, latent)
    return linking.link(first.sample, source)


def _sample(
    first: Sample, linked: linking.Linked, plan: Plan, options: Options, scope: Scope
) -> tuple[Sample, Indices]:
    """Return the later sample, and the first one's unit behind each of its own."""
    source, weights = linked.source, first.block.unit_weights
    is_panel = source.observations.strata is not None or pd.Index(linked.units).has_duplicates
    extras = Extras(
        concomitant=plan.concomitant,
        cluster_by=linked.units if is_panel else None,
        freq_weights=None if weights is None else weights[linked.units],
        data=_concomitants(first, linked, plan),
        missing=plan.missing,
    )
    sample = assemble(source, extras, options.latent, options.shared(source)[0], scope)
    if plan.method == "bch" and sample.block.allowed is not None:
        raise UnsupportedModelError(
            "method='bch' gives every unit a weight in every class, but some outcomes are "
            "impossible under some models of the list. Use method='ml' or 'two_step'."
        )
    notes = [*linked.notes, *sample.notes]
    lacking = first.block.weigh_units(np.ones(first.block.n_units)) > 0
    lacking[linked.units] = False
    if lacking.any():
        notes.append(f"Left out: {counted(lacking.sum(), 'unit')} without an outcome.")
    units = linking.units_of(sample, linked)
    return replace(linking.with_design(sample, first, units), notes=tuple(notes)), units


def _concomitants(first: Sample, linked: linking.Linked, plan: Plan) -> pd.DataFrame | None:
    """Return those in `data` or in the first fit's tables. Others may be in the outcome's."""
    if plan.concomitant is None:
        return None
    tables = [first.membership.table]
    tables += [] if plan.data is None else [for_rows(plan.data, "data", first)]
    known = first.observations.rows.column_names(first.outside)
    known += [name for table in tables if table is not None for name in table.columns]
    names = [name for name in formula_names(plan.concomitant, known)[0] if name in known]
    if not names:
        return None if plan.data is None else _for_linked(first, tables[-1], linked)
    remedy = "use one value for it, such as its mean or its first"
    columns = unit_columns(first, names, plan.data, "concomitant", remedy)
    table = pd.DataFrame({name: one.reset_index(drop=True) for name, one in columns.items()})
    return table.iloc[linked.units].set_axis(linked.source.observations.rows.labels)


def _for_linked(first: Sample, table: pd.DataFrame, linked: linking.Linked) -> pd.DataFrame:
    """Return a table of the first fit's rows for the later ones, so that errors can list it."""
    by_unit = table.iloc[first.grouping.first_rows]
    return by_unit.iloc[linked.units].set_axis(linked.source.observations.rows.labels)


def _correction(first: Record, plan: Plan, units: Indices) -> Correction:
    posterior = assigned = first.posterior
    if plan.assignment == "modal" and plan.method != "two_step":
        assigned = 1.0 * (posterior.argmax(axis=0) == np.arange(len(posterior))[:, None])
    correction = CORRECTIONS[plan.method](first.estimate, posterior, assigned, units)
    if abs(np.linalg.eigvals(correction.table)).min() < BLURRED:
        hits = np.diag(correction.table)
        raise InputError(
            f"The classes are too blurred to correct for: only {hits.min():.0%} of class "
            f"{hits.argmin() + 1} can be assigned to it. Use fewer classes or more indicators, or "
            "estimate everything at once, with em(concomitant=) or a joint model."
        )
    held = first.estimate.data.weigh_units(assigned)[:, units].sum(axis=1)
    if held.min() < 1e-8 * held.sum():
        raise InputError(
            f"No unit of class {held.argmin() + 1} has the outcome and the concomitants, so "
            "nothing can be estimated for it. Use variables that were observed in all classes."
        )
    return correction


def _beginning(
    sample: Sample, options: Options, correction: Correction, workers: Workers
) -> tuple[Coordinates, LocalExecutor, Floats]:
    """Start from the fit under the first posterior, which keeps each class in its place."""
    mixture = make_mixture(sample, options)
    if mixture.n_theta == 0:
        maps = (sample.encoding.of_class(0).parameter_map,) * mixture.latent
        executor = LocalExecutor(mixture, sample.block, workers)
        start: Floats = np.zeros((1, mixture.latent, mixture.width))
        return Coordinates(mixture, maps, sample.membership.basis), executor, start
    problem = make_problem(sample, options, workers, Progress(False), 0)
    start = problem.from_weights(correction.posterior[None, :, correction.units])
    return problem.coordinates, problem.executor, start


def _require_maximum(estimate: Estimate, stopped: bool, plan: Plan) -> None:
    collapsed = estimate.mixture.on_floor(estimate.params).any()
    if plan.method == "bch" and (collapsed or not stopped):
        raise FitError(
            "The BCH estimates do not exist: its negative weights make a variance or a "
            "probability negative in some class. Use method='ml' or 'two_step', fewer terms, or "
            "common= for what the classes can share, such as 'scale'."
        )
    if not np.isfinite(estimate.statistics.values).all():
        raise FitError(
            "The outcome has no finite likelihood in the fitted classes. Check it for extreme "
            "values, and that its model suits it."
        )


def _cautions(first: Record, step: ThirdStep, correction: Correction) -> Iterator[Caution]:
    record, estimate = step.record, step.record.estimate
    census, names = LocalCensus(record.sample, estimate, np.nan), record.naming.names
    fit = Examined(record.sample, census, record.covariance, Referee(), True, Stage(), names)
    for check in (inputs.untidy_text, inputs.aliased_columns, standard_errors.few_groups):
        yield from (Caution(found.category, found.message) for found in check(fit))
    yield from _of_shared_variables(first.sample, record.sample, step.plan.method)
    if not record.evidence.converged or record.covariance.rising.size:
        yield Caution(
            ConvergenceWarning,
            "The last step did not reach a maximum. Use fewer terms, or another method.",
        )
    if lost := record.params.index[
        np.isnan(np.diag(record.natural_covariance))[record.naming.order]
    ].tolist():
        yield Caution(
            IdentificationWarning,
            f"The data do not determine {listing(lost, 8)}, whose errors are NaN. A class may "
            "lack a level or a value of the outcome, or the first step may not be identified. "
            "Merge rare levels, use fewer terms, or see fit.diagnostics.",
        )
    if first.mixture.lasso is None and is_weakly_separated(first.estimate, first.covariance):
        yield Caution(
            StandardErrorWarning,
            "The classes of the first step are weakly separated for a sample of this size, so "
            "some bias remains and these intervals may be too short. Use fewer classes or more "
            "indicators.",
        )
    if step.has_outcome and step.plan.method != "bch":
        yield from _of_moved_classes(estimate, correction)


def _of_shared_variables(first: Sample, later: Sample, method: str) -> Iterator[Caution]:
    def responses(sample: Sample) -> list[Any]:
        encoder = sample.adapter.design.response_encoder
        return [*sample.adapter.response_names, *(encoder.variables if encoder else ())]

    used = dict.fromkeys([*RawColumns(later).names, *filter(None, responses(later))])
    models = (first, *first.factors)
    explained = [name for model in models for name in responses(model)]
    predictors = [name for model in models for name in RawColumns(model).names]
    if twice := [name for name in used if name in explained]:
        yield Caution(
            DataWarning,
            f"The classes were made from {listing(twice)}, but three_step assumes variables that "
            "are unrelated to those within a class. Read that relation from the fit itself.",
        )
    if method != "two_step" and (twice := [name for name in used if name in predictors]):
        yield Caution(
            DataWarning,
            f"The first step uses {listing(twice)}, so its errors of classification depend on "
            f"that, which method={method!r} ignores. Use method='two_step'.",
        )


def _of_moved_classes(estimate: Estimate, correction: Correction) -> Iterator[Caution]:
    data = estimate.data
    before = data.weigh_units(correction.posterior[:, correction.units]).sum(1) / data.total_weight
    change = abs(estimate.shares - before)
    if change.max() > max(SHIFT, 1.5 / np.sqrt(data.total_weight)):
        k = int(change.argmax())
        yield Caution(
            DegenerateClassWarning,
            f"The outcome has moved the classes: the share of class {k + 1} went from "
            f"{before[k]:.2f} to {estimate.shares[k]:.2f}. Its distribution within a class is "
            "probably not the model's. Change that model, or use method='bch' with one model.",
        )
