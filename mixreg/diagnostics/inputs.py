"""What the data or the one-class model do not give the mixture."""

from collections.abc import Iterable, Iterator

from mixreg.diagnostics.census import FEW_VALUES
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Subject

FEW_GROUPS = 15


def not_carried_over(cautions: Iterable[str]) -> Iterator[Diagnostic]:
    return (Diagnostic("not_carried_over", facts={"caution": text}) for text in cautions)


def untidy_text(fit: Subject) -> Iterator[Diagnostic]:
    return (Diagnostic("untidy_text", facts=one._asdict()) for one in fit.sample.untidy)


def aliased_columns(fit: Subject) -> Iterator[Diagnostic]:
    sample = fit.sample
    designs = [
        ("model", one.basis, one.adapter.design.columns) for one in sample.encoding.components
    ]
    designs.append(("membership model", sample.membership.basis, sample.membership.columns))
    for model, basis, columns in designs:
        # A model of a list that is zero throughout is the way to write one without coefficients.
        if basis.rank and (names := tuple(columns[j] for j in basis.aliases)):
            facts = {"model": model, "columns": names, "choice_sets": sample.adapter.conditional}
            yield Diagnostic("aliased_columns", facts=facts)


def coarse_response(fit: Subject) -> Iterator[Diagnostic]:
    mixture, response = fit.mixture, fit.estimate.data.response
    if not mixture.own_scale or response.ndim > 1 or mixture.latent == 1:
        return
    if fit.collapsed.any() or len(response) < 3 * FEW_VALUES:
        return
    if (count := fit.census.n_values()) <= FEW_VALUES:
        facts = {"n_values": count, "family": mixture.family.name}
        facts["response"] = str(fit.sample.adapter.design.response_name)
        yield Diagnostic("coarse_response", facts=facts)


def few_groups(fit: Subject) -> Iterator[Diagnostic]:
    covariance, n_params = fit.covariance, fit.mixture.df_model
    count = covariance.n_groups or fit.census.total_weight
    if fit.sample.survey is not None:
        count = fit.sample.survey.df + 1  # as many groups would be as precise without strata
    if covariance.kind != "hessian" and count < max(FEW_GROUPS, n_params + 1):
        facts = {"cov_type": covariance.kind, "n_groups": count, "n_params": n_params}
        yield Diagnostic("few_groups", facts=facts)
