"""Every class of mixreg's that a file can hold, with its tag and the keys of its parts.

Tags and keys are the format, and never change. If a field is renamed, write "key=new_name". A new
field needs a default that means what older files meant. Anything else needs a migration.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, cast

from mixreg import errors
from mixreg.adapters import base, grouping, likelihood, lists, multivariate, side_columns, supplied
from mixreg.adapters.joint import JointAdapter
from mixreg.adapters.models import (
    beta,
    conditional_logit,
    generic,
    glm,
    mixed,
    mnlogit,
    ordinal,
    registered,
)
from mixreg.adapters.models.counts import HurdleAdapter
from mixreg.adapters.models.distribution import DistributionAdapter
from mixreg.adapters.models.fixed_effects import FixedEffectsAdapter
from mixreg.adapters.models.intercept import InterceptAdapter
from mixreg.adapters.models.item_tables import GroupsEncoder, ItemTablesAdapter
from mixreg.adapters.models.items import ItemsAdapter, LevelsEncoder
from mixreg.adapters.models.normal import NormalAdapter
from mixreg.adapters.models.phreg import InterceptEncoder
from mixreg.adapters.models.student import StudentAdapter
from mixreg.adapters.models.survival import SurvivalAdapter
from mixreg.adapters.models.tobit import TobitAdapter
from mixreg.adapters.nonlinear.adapter import NonlinearAdapter
from mixreg.adapters.nonlinear.design import ParameterEncoder, ResponseEncoder
from mixreg.data.absent import Absent
from mixreg.data.conditioning import Basis
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.messages import KINDS
from mixreg.families import links
from mixreg.families.fixed_effects.linear import WithinGaussian
from mixreg.families.fixed_effects.poisson import WithinPoisson
from mixreg.families.laws import count_laws, counts
from mixreg.families.laws.beta import Beta
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.distribution import ScipyDistribution
from mixreg.families.laws.gamma import Gamma
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.hurdle import HurdleCounts
from mixreg.families.laws.inverse_gaussian import InverseGaussian
from mixreg.families.laws.lognormal import Lognormal
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.laws.poisson import Poisson
from mixreg.families.laws.random_variable import RandomVariable
from mixreg.families.laws.student import Student
from mixreg.families.laws.supplied import Supplied
from mixreg.families.laws.tobit import CensoredNormal
from mixreg.families.mixed.family import LinearMixed
from mixreg.families.mixed.intercept import RandomIntercept
from mixreg.families.multivariate.item_tables import ItemTables, Table
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.structures import Structure
from mixreg.families.parameter_map import Range
from mixreg.families.per_class import PerClass
from mixreg.families.point_mass import PointMass
from mixreg.families.product import Product
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.multinomial import Multinomial
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.families.regression.ordinal import LatentDistribution, Ordinal
from mixreg.families.survival.accelerated import AcceleratedFailure
from mixreg.families.survival.piecewise import PiecewiseHazards
from mixreg.fitting.options import Options
from mixreg.fitting.record import Evidence
from mixreg.inference.totals import Totals
from mixreg.inference.variance.covariance import Covariance
from mixreg.inference.variance.survey import SurveyDesign
from mixreg.membership.markov import MarkovChain
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.membership.two_level import GroupClasses
from mixreg.mixture.model import Mixture
from mixreg.penalties.answers import AddedAnswers
from mixreg.penalties.covariances import SimilarCovariances
from mixreg.penalties.lasso import Lasso
from mixreg.penalties.nested import AddedClasses
from mixreg.penalties.prior import Prior
from mixreg.penalties.weights import Penalty
from mixreg.sample import encoding, sample
from mixreg.sample.membership import Membership, NestLogits
from mixreg.search.strategy import Strategy
from mixreg.storage import foreign
from mixreg.storage.forms import Form
from mixreg.storage.rows import ROW_FORMS
from mixreg.storage.version1 import WordedDiagnostic
from mixreg.tables import encoders, formulaic_state, patsy_state

NO_ROWS = (
    "This needs the fitted rows, and the fit was saved without them. Pass newdata where the "
    "method takes it, or put the estimates on rows with fit.update(rows, start=fit, max_iter=0)."
)
#: The fields of each class that are stored, by key.
FIELDS: dict[type, dict[str, str]] = {}
OMITTED: dict[type, set[str]] = {}

Converter = Callable[[dict[str, Any]], dict[str, Any]]


def fields_of(kind: Any) -> set[str]:
    if is_dataclass(kind):
        return {field.name for field in fields(kind) if field.init} - OMITTED[cast(type, kind)]
    return set(getattr(kind, "_fields", ()))


def _stored(
    tag: str,
    kind: type,
    keys: str = "",
    write: Converter = dict,
    read: Converter = dict,
    omitted: str = "",
    later: str = "",
) -> Form:
    """`write` and `read` convert the parts that are not stored as they are.

    The fields `omitted` are not stored here. The keys `later` are written only when they differ
    from their defaults, so that an older release refuses a file only if it uses a newer feature.
    """
    OMITTED[kind] = set(omitted.split())
    every_key = [*keys.split(), *later.split()]
    names = FIELDS[kind] = {key.partition("=")[0]: key.rpartition("=")[2] for key in every_key}

    def split(value: Any) -> dict[str, Any]:
        if drift := fields_of(kind) ^ set(names.values()):
            raise errors.UnsupportedModelError(
                f"{kind.__name__} cannot be saved: it and mixreg/storage/schema.py differ in "
                f"{sorted(drift)}."
            )
        parts = {key: getattr(value, name) for key, name in names.items()}
        for key in later.split():
            if type(parts[key]) is type(default := getattr(kind, key)) and parts[key] == default:
                del parts[key]
        return write(parts)

    def join(**parts: Any) -> Any:
        if unknown := sorted(set(parts) - set(names)):
            raise errors.InputError(
                f"The saved fit's {tag!r} has a part {unknown[0]!r}, which this version of mixreg "
                "does not know. Upgrade mixreg."
            )
        return kind(**{names[key]: part for key, part in read(parts).items()})

    return Form(tag, kind, split, join)


def _at(key: str, function: Callable[[Any], Any]) -> Converter:
    return lambda parts: parts | {key: function(parts[key])}


def _variables(values: dict[str, Any]) -> dict[str, Any]:
    return {name: foreign.Variable(name, patsy_state.portable(one)) for name, one in values.items()}


def _write_patsy(parts: dict[str, Any]) -> dict[str, Any]:
    state = patsy_state.state_of(parts["state"], parts["dtypes"])
    state["factors"] = list(map(_at("variables", _variables), state["factors"]))
    return parts | {"state": state}


def _read_patsy(parts: dict[str, Any]) -> dict[str, Any]:
    return parts | {"state": patsy_state.design_info(parts["state"])}


def _write_formulaic(parts: dict[str, Any]) -> dict[str, Any]:
    state = formulaic_state.state_of(parts["state"])
    return parts | {"state": state, "variables": _variables(parts["variables"])}


def _with_findings(form: Form) -> Form:
    """Without its rows, a formula cannot be examined again."""

    keys = ("depends", "example")

    def split(encoder: Any) -> dict[str, Any]:
        known = encoder.findings
        return form.split(encoder) | {key: known[key] for key in keys if key in known}

    def join(**parts: Any) -> Any:
        findings = {key: parts.pop(key) for key in keys if key in parts}
        encoder = form.join(**parts)
        encoder.findings.update(findings)
        return encoder

    return form._replace(split=split, join=join)


def _allowed_law(law: Any) -> Any:
    if isinstance(law, str):
        foreign.known("scipy.stats", law)
    return law


def _category(name: str) -> type:
    found = vars(errors)[name]
    if not issubclass(found, errors.MixregWarning):
        raise TypeError(f"{name} is not a warning")
    return found


def _known_kind(kind: str) -> str:
    if kind not in KINDS:
        raise errors.InputError(
            f"The saved fit has a diagnostic {kind!r}, which this version of mixreg does not know. "
            "Upgrade mixreg."
        )
    return kind


def _given_options(parts: dict[str, Any]) -> dict[str, Any]:
    """Leave out the defaults, so that an older release refuses a new argument only if used."""
    given = Options(**parts).given(parts)
    return {key: part for key, part in _start_by_name(parts).items() if key in given}


_start_by_name = _at("init_method", lambda one: foreign.Start(one) if callable(one) else one)

_FORMULA = "state=spec dtypes levels width=n_columns changed kept"
_NESTED = "latent n_nest_columns n_own n_common n_units n_nests"
_BASIS = "columns to_internal to_user aliases magnitudes"
_ADAPTER = "title family design needs notes outcomes"
_LIKELIHOOD = f"{_ADAPTER} second scalars"

SCHEMA = (
    _stored("link.identity", links.Identity),
    _stored("link.power", links.Power, "power"),
    _stored("link.log", links.Log),
    _stored("link.log_complement", links.LogComplement),
    _stored("link.negative_binomial", links.NegativeBinomialLink, "alpha"),
    _stored("link.logit", links.Logit),
    _stored("link.probit", links.Probit),
    _stored("link.cauchy", links.Cauchy),
    _stored("link.cloglog", links.CLogLog),
    _stored("link.loglog", links.LogLog),
    _stored("link.custom", links.CustomLink, "link"),
    _stored("link.distribution", LatentDistribution, "distribution"),
    #
    _stored("family.gaussian", Gaussian, "link"),
    _stored("family.poisson", Poisson, "link"),
    _stored("family.binomial", Binomial, "link"),
    _stored("family.gamma", Gamma, "link"),
    _stored("family.inverse_gaussian", InverseGaussian, "link"),
    _stored("family.negative_binomial", NegativeBinomial, "link alpha"),
    _stored("family.lognormal", Lognormal),
    _stored("family.tobit", CensoredNormal, "mean_range"),
    _stored("family.accelerated_failure", AcceleratedFailure, "name"),
    _stored("family.piecewise_hazards", PiecewiseHazards, "cuts"),
    _stored("family.multinomial", Multinomial, "n_predictors"),
    _stored("family.conditional_logit", ConditionalLogit),
    _stored("family.within_gaussian", WithinGaussian, "rows_per_group"),
    _stored("family.within_poisson", WithinPoisson, "rows_per_group"),
    _stored("family.point_mass", PointMass, "value"),
    _stored("family.list", PerClass, "families sizes"),
    _stored("family.product", Product, "families n_columns"),
    _stored("family.counts", counts.Counts, "law"),
    _stored("family.inflated_counts", counts.InflatedCounts, "law link n_side"),
    _stored("family.truncated_counts", counts.TruncatedCounts, "law limit"),
    _stored("family.hurdle_counts", HurdleCounts, "law zero_law n_side"),
    _stored("family.student", Student, "unit df", later="lowered_to"),
    _stored("family.beta", Beta, "link precision_link centre", later="lowered_to"),
    _stored("family.ordinal", Ordinal, "link n_thresholds"),
    _stored("family.items", Items, "sizes"),
    _stored("family.item_tables", ItemTables, "sizes levels tables"),
    _stored("item_table", Table, "items grouping group"),
    _stored("family.normal", Normal, "structure centre units floor"),
    _stored("family.mixed", LinearMixed, "to_user rows_per_group"),
    _stored("family.random_intercept", RandomIntercept, "law rows_per_group"),
    _stored("family.nonlinear", Nonlinear, "glm expression owners mapping origin start"),
    _stored(
        "family.supplied",
        Supplied,
        "likelihood name discrete unit ranges spread",
        later="lowered_to atoms",
    ),
    _stored(
        "family.distribution",
        ScipyDistribution,
        "law discrete free ranges fixed support unit",
        read=_at("law", _allowed_law),
        later="lowered_to",
    ),
    _stored(
        "law.random_variable",
        RandomVariable,
        "variable keywords name",
        _at("variable", lambda variable: foreign.Variable("dist", variable)),
    ),
    _stored("law.poisson", count_laws.PoissonLaw),
    _stored("law.negative_binomial", count_laws.NegativeBinomialLaw, "power"),
    _stored("law.generalized_poisson", count_laws.GeneralizedPoissonLaw, "power unit"),
    _stored("likelihood.registered", registered.RegisteredLikelihood, "code names offers"),
    _stored(
        "likelihood.generic",
        generic.ModelLikelihood,
        "template arrays params n_coef width offers",
        write=_at("template", foreign.bare_model),
    ),
    _stored("structure", Structure, "code size"),
    _stored("bounds", Range, "low high unit origin"),
    #
    _stored("model.glm", glm.GlmAdapter, _ADAPTER),
    _stored("model.own", base.OwnAdapter, _ADAPTER),
    _stored("model.tobit", TobitAdapter, f"{_ADAPTER} limits"),
    _stored("model.survival", SurvivalAdapter, f"{_ADAPTER} event", later="entry"),
    _stored("model.multinomial", mnlogit.MultinomialAdapter, _ADAPTER, later="response_types"),
    _stored("model.conditional_logit", conditional_logit.ConditionalAdapter, _ADAPTER),
    _stored("model.fixed_effects", FixedEffectsAdapter, f"{_ADAPTER} groups_column"),
    _stored("model.point_mass", lists.PointAdapter, _ADAPTER),
    _stored("model.joint", JointAdapter, f"{_ADAPTER} names adapters bases"),
    _stored("model.items", ItemsAdapter, _ADAPTER, later="response_types"),
    _stored("model.item_tables", ItemTablesAdapter, f"{_ADAPTER} response_types groupings"),
    _stored("model.normal", NormalAdapter, f"{_ADAPTER} deviations", later="has_gaps"),
    _stored("model.mixed", mixed.MixedAdapter, f"{_ADAPTER} effects recipes spread"),
    _stored("model.random_intercept", InterceptAdapter, f"{_ADAPTER} model effect"),
    _stored("model.likelihood", likelihood.LikelihoodAdapter, _LIKELIHOOD),
    _stored("model.hurdle", HurdleAdapter, _LIKELIHOOD),
    _stored("model.student", StudentAdapter, _LIKELIHOOD),
    _stored("model.beta", beta.ConstantPrecisionAdapter, _LIKELIHOOD),
    _stored("model.ordinal", ordinal.OrdinalAdapter, _LIKELIHOOD, later="response_types"),
    _stored("model.distribution", DistributionAdapter, _LIKELIHOOD),
    _stored("model.registered", supplied.SuppliedAdapter, _LIKELIHOOD),
    _stored("model.generic", generic.GenericAdapter, f"{_LIKELIHOOD} columns"),
    _stored(
        "model.nonlinear",
        NonlinearAdapter,
        f"{_ADAPTER} names owners start_levels start_coef held portable free rotation",
    ),
    _stored(
        "design",
        base.Design,
        "response_name columns terms encoder response_encoder formula",
        later="constraints",
    ),
    _stored("second_predictor", likelihood.SecondPredictor, "group columns basis"),
    _stored("side_columns", side_columns.SideColumns, "argument names origins formula"),
    _stored("basis", Basis, _BASIS),
    _stored("basis.centred", ordinal.CentredBasis, f"{_BASIS} centre"),
    #
    _stored("encoder.constant", base.ConstantEncoder),
    _stored("encoder.columns", encoders.ColumnEncoder, "names named"),
    _stored("encoder.intercept", InterceptEncoder, "names named"),
    _stored("encoder.variables", multivariate.VariablesEncoder, "names"),
    _stored("encoder.levels", LevelsEncoder, "names levels"),
    _stored("encoder.groups", GroupsEncoder, "names levels"),
    _stored("encoder.parameters", ParameterEncoder, "parts names"),
    _stored("encoder.expressions", ResponseEncoder, "expressions names"),
    _with_findings(
        _stored(
            "encoder.patsy",
            encoders.PatsyEncoder,
            _FORMULA,
            _write_patsy,
            _read_patsy,
            later="adds_intercept",
        )
    ),
    _with_findings(
        _stored(
            "encoder.formulaic",
            encoders.FormulaicEncoder,
            f"{_FORMULA} variables=context",
            _write_formulaic,
            _at("state", formulaic_state.model_spec),
            later="adds_intercept",
        )
    ),
    #
    *ROW_FORMS,
    Form("absent", Absent, lambda _: {}, lambda: Absent(NO_ROWS)),
    _stored(
        "source",
        base.Source,
        "model=adapter observations cov_type cov_groups cautions parts concomitants",
        later="repeats factors",
    ),
    _stored(
        "observations", base.Observations, "rows exog response offset size copies strata extra"
    ),
    _stored(
        "grouping",
        grouping.Grouping,
        "index order row_bounds unit_bounds unit_ids stratum_noun",
        later="opens nest_ids nest_noun times",
    ),
    _stored("component", encoding.Component, "model=adapter basis"),
    _stored("encoding", encoding.Encoding, "components listed"),
    _stored("membership", Membership, "columns basis encoder formula table", later="nests"),
    _stored("membership.logits", NestLogits, "given of_nests of_units n_common has_series"),
    _stored("markov", Markov, "time transition initial common"),
    _stored("two_level", TwoLevel, "groups latent concomitant"),
    _stored("classes.markov", MarkovChain, f"{_NESTED} single"),
    _stored("classes.two_level", GroupClasses, f"{_NESTED} group_latent"),
    _stored(
        "layout",
        sample.Layout,
        "clustered stratified unit_noun has_sizes varying_counts differing_arrays",
    ),
    _stored(
        "mixture",
        Mixture,
        "family latent n_columns n_concomitants constant_shares common log_scale_floor alike "
        "exchangeable",
        omitted="surface",
        later="kinds prior nesting",
    ),
    _stored(
        "covariance",
        Covariance,
        "kind matrix flat empty structural rising model_based n_groups",
        later="forbidden",
    ),
    _stored(
        "totals",
        Totals,
        "n_rows n_obs n_units n_known weighted_rows weighted_units entropy priors "
        "prior_slopes=prior_gradient classification",
        later="weighted_nests summaries summary_gradient",
    ),
    _stored("survey", SurveyDesign, "strata groups sizes fractions"),
    _stored("penalty", Penalty, "shares scale coef probabilities", later="l1"),
    _stored(
        "prior",
        Prior,
        "shares scale barrier mean_concomitants member_precision centres precisions repulsion "
        "repulsion_units spread_weights spread_offsets finest terms",
        later="factors",
    ),
    _stored("prior.lasso", Lasso, "rows weights thresholds has_scale"),
    _stored("prior.classes", AddedClasses, "model shares means precision"),
    _stored("prior.answers", AddedAnswers, "family classes counts"),
    _stored("prior.covariances", SimilarCovariances, "families latent scale barrier finest"),
    _stored("evidence", Evidence, "converged n_iter starts n_best", omitted="optima"),
    _stored("finding", Diagnostic, "kind classes params rows facts", read=_at("kind", _known_kind)),
    _stored(
        "diagnostic",
        WordedDiagnostic,
        "kind category message classes params",
        _at("category", lambda category: category.__name__),
        _at("category", _category),
        omitted="rows facts",
    ),
    _stored(
        "strategy",
        Strategy,
        "algo init_method n_starts max_iter tol stop init_tries init_iter init_tol accelerate",
        _start_by_name,
        later="effort",
    ),
    _stored(
        "options",
        Options,
        "latent algo init_method concomitant cluster_by common known_labels freq_weights "
        "sample_weights data missing n_starts init_prob start strategy use_optim optim_start "
        "max_iter abs_tol cov_type cov_groups cov_strata cov_fpc rng n_jobs verbose constraints "
        "penalty effort membership",
        _given_options,
    ),
)
