"""What the summary says."""

import re
from collections.abc import Iterator

import numpy as np

from mixreg import arguments
from mixreg.arguments import counted
from mixreg.fitting.constraints import equation_texts
from mixreg.fitting.record import Record
from mixreg.inference.variance.overlap import is_weakly_separated
from mixreg.membership.logits import FORBIDDEN
from mixreg.membership.markov import MarkovChain
from mixreg.membership.nested import Nested
from mixreg.penalties.weights import Penalty, penalty_of
from mixreg.results import criteria, estimates
from mixreg.results.class_names import labels, numbered
from mixreg.results.intervals import METHODS
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.wording import describe_units, limit_names, number
from mixreg.results.without_errors import REASON, REMEDY

PARTS = {
    "common": "Common to all classes",
    "membership": "Class membership: log odds against class {}",
    "share": "Class shares",
    "transition": "Transitions: log odds against staying, or from any class against class {}",
    "first_share": "Shares of the first class",
    "transition_probability": "Transition probabilities",
    "group": "Group classes: log odds against group class 1",
    "group_share": "Shares of the group classes",
    "share_in_group": "Class shares within the group classes",
}
LOGARITHM = re.compile(r"(I\(|\{)?\s*(\w+\.)?log(2|10|1p)?\(")
# With fewer series or groups, BIC charges less for a parameter than AIC does.
FEW_NESTS = 8


def part_title(record: Record, part: str) -> str:
    title, model = PARTS[part].format(numbered(record, 1)), record.mixture.nesting
    if not isinstance(model, MarkovChain):
        return title
    if part == "transition" and not model.n_common:
        return title.partition(",")[0]
    return title.replace("Class membership", "First class")


def row_name(record: Record, part: str, k: int, term: str) -> str:
    if part == "membership":
        return f"{numbered(record, k)}: {term}"
    if part in ("transition", "transition_probability"):
        origin, colon, term = term.partition(": ")
        return f"{origin} to {numbered(record, k)}{colon}{term}"
    if part == "share_in_group":
        return f"{term}: class {numbered(record, k)}"
    return f"Class {numbered(record, k)}" if part in ("share", "first_share") else term


def _statistic(z: float) -> str:
    return f"{z:.2f}" if abs(z) < 1e5 else number(z)


def summarise(record: Record, alpha: float, intervals: str = "wald") -> Summary:
    intervals = arguments.choice("intervals", intervals, METHODS)
    tables = [_overview(record), *estimate_tables(record, alpha, intervals)]
    return Summary("Finite mixture model", tables, _notes(record, intervals))


def _overview(record: Record) -> Table:
    sample, evidence, mixture = record.sample, record.evidence, record.mixture
    algorithm = " then ".join(name.upper() for name in record.algorithms)
    state = "converged" if evidence.converged else "not converged"
    state = "best visited" if record.algorithms[-1] == "sem" else state
    entropy = f", entropy {criteria.entropy(record):.3f}" if mixture.latent > 1 else ""
    n_params = counted(record.estimate.df_model, "parameter")
    starts = counted(len(evidence.starts), "start")
    rows = {
        "Model": sample.title,
        "Response": sample.adapter.design.response_name,
        "Data": describe_units(record),
        "Classes": f"{mixture.latent}{entropy}",
        "Log-likelihood": f"{record.estimate.llf:.2f}, with {n_params}",
        "Criteria": f"AIC {criteria.aic(record):.2f}, BIC {criteria.bic(record):.2f}, "
        f"ICL {criteria.icl(record):.2f}",
        "Algorithm": f"{algorithm}, {counted(evidence.n_iter, 'iteration')}, {state}",
        "Starts": f"best value reached by {evidence.n_best:,} of {starts}",
    }
    if description := mixture.class_model.description:
        rows["Classes"] += f"; {description}"
    if mixture.lasso is not None:
        zeros = counted(int(record.estimate.zeros.sum()), "coefficient")
        rows["Penalty"] = f"lasso with l1={record.options.l1:g}, {zeros} at zero"
    elif (penalty := penalty_of(record.options.penalty)) is not None:
        name = "weak" if penalty == Penalty() else "custom"
        rows["Penalty"] = f"{name}, penalised log-likelihood {record.estimate.objective:.2f}"
    return Table("", None, [list(pair) for pair in rows.items()])


def estimate_tables(record: Record, alpha: float, intervals: str) -> list[Table]:
    table = estimates.for_print(record, estimates.table(record, alpha, intervals=intervals))
    letter = "z" if np.isinf(record.df) else "t"
    header = ["", "coef", "std err", letter, f"P>|{letter}|", *limit_names(alpha)]
    titles = {
        k: f"Class {numbered(record, k)}, share {share:.3f}"
        for k, share in estimates.priors(record).items()
    }
    if record.sample.encoding.listed:
        for k, component in enumerate(record.sample.encoding.components, 1):
            if component.adapter.title.lower() != labels(record)[k - 1].lower():
                titles[k] += f": {component.adapter.title}"
    rows: dict[str, list[list[str]]] = {title: [] for title in titles.values()}
    for k, row in zip(table["class"], table.itertuples(), strict=True):
        if row.part not in ("class", "common") and record.mixture.latent == 1:
            continue
        title = titles[k] if row.part == "class" else part_title(record, row.part)
        name = row_name(record, row.part, k, row.term)
        test = ["", ""] if np.isnan(row.z) else [_statistic(row.z), f"{row.p_value:.3f}"]
        cells = [number(row.std_err), *test, number(row.lower), number(row.upper)]
        if getattr(row, "fixed", False):
            cells = ["fixed", "", "", "", ""]
        rows.setdefault(title, []).append([name, number(row.estimate), *cells])
    shown = slice(None if record.mixture.lasso is None else 2)
    return [
        Table(title, header[shown], [row[shown] for row in cells]) for title, cells in rows.items()
    ]


def design_note(record: Record) -> str:
    if (survey := record.sample.survey) is None:
        return ""
    strata = f" in {len(survey.sizes):,} strata" if len(survey.sizes) > 1 else ""
    correction = ", with a finite population correction" if survey.fractions.any() else ""
    return (
        f"Standard errors are design-based: {survey.sizes.sum():,} primary units{strata}"
        f"{correction}. Tests and intervals have {counted(survey.df, 'degree')} of freedom."
    )


def _of_intervals(record: Record, intervals: str) -> Iterator[str]:
    if record.mixture.lasso is not None:
        return
    if intervals == "profile":
        yield "Intervals are from the profile likelihood, and tests from the standard errors."
    elif record.mixture.prior is not None and is_weakly_separated(
        record.estimate, record.covariance
    ):
        yield (
            "The classes are weakly separated for a sample of this size, so these Wald intervals "
            "and tests may be too optimistic. Use fit.summary(intervals='profile')."
        )


def _independent(record: Record, model: Nested) -> str:
    noun = model.noun if model.pools_scores else "step"
    return counted(criteria.count(record.n_independent), noun)


def _of_nests(record: Record) -> Iterator[str]:
    if (model := record.mixture.nesting) is None:
        return
    note = f"BIC counts the {_independent(record, model)}."
    if record.n_independent < FEW_NESTS:
        by_units = np.log(record.totals.weighted_units / record.n_independent)
        value = criteria.bic(record) + record.estimate.df_model * by_units
        note += f" With so few it favours too many classes; counting all units, it is {value:.2f}."
    yield note
    if (record.estimate.natural == FORBIDDEN).any():
        yield f"Log odds of {FORBIDDEN:g} stand for a forbidden transition."


def _of_higher_optima(record: Record) -> Iterator[str]:
    if (optima := record.evidence.optima) is not None and (gain := optima.gains.max()) > 0.01:
        number = optima.gains.idxmax()
        yield (
            f"An optimum that is higher by {gain:,.2f} was set aside, because "
            f"{optima.table['set_aside'][number]}. See fit.optima and fit.at_optimum({number})."
        )


def _of_logged_response(record: Record) -> Iterator[str]:
    for adapter in (part.adapter for part in record.sample.factors or [record.sample]):
        if not adapter.family.discrete and LOGARITHM.match(name := adapter.design.response_name):
            yield (
                f"The log-likelihood, AIC and BIC are those of {name}, and do not compare with "
                "those of a model on the scale before the logarithm. Those of LogNormal do."
            )


def _notes(record: Record, intervals: str) -> list[str]:
    covariance, last = record.covariance, record.algorithms[-1]
    over = "units"
    if covariance.n_groups is not None:
        over = counted(covariance.n_groups, "group")
    elif record.mixture.nesting is not None:
        over = _independent(record, record.mixture.nesting)
    errors = {
        "hessian": "Standard errors are from the observed information of the mixture.",
        "robust": f"Standard errors are robust: the sandwich over {over}.",
        "opg": "Standard errors are from the outer product of the units' scores.",
        "survey": design_note(record),
        "small_sample": "Standard errors are from the observed information of the mixture, "
        "corrected for the degrees of freedom of the coefficients.",
    }[covariance.kind]
    if record.mixture.lasso is not None:
        errors = f"{REASON}. {REMEDY}"
    elif last != "em":
        errors += f" They are approximate, since {last.upper()} does not maximise the likelihood."
    warnings = [f"Warning: {finding.message}" for finding in record.diagnostics]
    sample = record.sample
    notes = [note for component in sample.encoding.components for note in component.adapter.notes]
    notes = [
        *_of_intervals(record, intervals),
        *_of_higher_optima(record),
        *_of_nests(record),
        *notes,
        *_of_logged_response(record),
    ]
    if texts := equation_texts(record.naming):
        notes.append(f"Constraints: {'; '.join(texts)}.")
    if sample.sampling is not None:
        notes.append("With sample weights, the log-likelihood and the criteria are pseudo-values.")
    if sample.known_labels is not None:
        notes.append(f"The class of {counted(record.totals.n_known, 'unit')} is known.")
    return [errors, *dict.fromkeys(notes), *sample.notes, *warnings]
