"""What the data or the one-class model do not give the mixture."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np

from mixreg.data.resolution import FEW_VALUES
from mixreg.diagnostics.census import few_values
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Examined
from mixreg.families.multivariate.normal import Normal

VERY_FEW_VALUES = 3


def not_carried_over(cautions: Iterable[str]) -> Iterator[Diagnostic]:
    return (Diagnostic("not_carried_over", facts={"caution": text}) for text in cautions)


def untidy_text(fit: Examined) -> Iterator[Diagnostic]:
    return (Diagnostic("untidy_text", facts=one._asdict()) for one in fit.sample.untidy)


def uneven_times(fit: Examined) -> Iterator[Diagnostic]:
    if fit.sample.gaps.are_uneven:
        yield Diagnostic("uneven_times", facts=asdict(fit.sample.gaps))


def aliased_columns(fit: Examined) -> Iterator[Diagnostic]:
    sample = fit.sample
    designs = [
        ("model", one.basis, one.adapter.design.columns) for one in sample.encoding.components
    ]
    designs.append(("membership model", sample.membership.basis, sample.membership.columns))
    for model, basis, columns in designs:
        # A model of a list that is zero throughout is the way to write one without coefficients.
        if basis.rank and (names := tuple(columns[j] for j in basis.aliases)):
            facts = {"model": model, "columns": names, "choice_sets": sample.adapter.conditional}
            if model == "model" and sample.adapter.family.absorbs_intercepts:
                facts["absorbed"] = True
            yield Diagnostic("aliased_columns", facts=facts)


def coarse_response(fit: Examined) -> Iterator[Diagnostic]:
    mixture, response = fit.mixture, fit.estimate.data.response
    if not mixture.own_scale or response.ndim > 1 or mixture.latent == 1:
        return
    if fit.collapsed.any() or len(response) < 3 * FEW_VALUES:
        return
    if (count := fit.census.n_values()) <= FEW_VALUES:
        facts = {"n_values": count, "family": mixture.family.name}
        facts["response"] = str(fit.sample.adapter.design.response_name)
        yield Diagnostic("coarse_response", facts=facts)


def coarse_variables(fit: Examined) -> Iterator[Diagnostic]:
    """A collapse on such a variable is set aside, which does not make the variable normal."""
    response, names = fit.estimate.data.response, fit.sample.adapter.outcomes
    if not isinstance(fit.mixture.family, Normal) or fit.mixture.latent == 1 or fit.collapsed.any():
        return
    pairs = zip(names, (row[~np.isnan(row)] for row in response), strict=True)
    if few := tuple(str(name) for name, row in pairs if len(few_values(row)) <= VERY_FEW_VALUES):
        yield Diagnostic("coarse_variables", facts={"variables": few})
