"""OLS, WLS, GLM, Logit, Probit and Poisson: every model with one linear predictor."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters import reading
from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.links import read_link, statsmodels_link
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families import links
from mixreg.families.base import is_count
from mixreg.families.laws.binomial import Binomial
from mixreg.families.laws.gamma import Gamma
from mixreg.families.laws.gaussian import Gaussian
from mixreg.families.laws.inverse_gaussian import InverseGaussian
from mixreg.families.laws.negative_binomial import NegativeBinomial
from mixreg.families.laws.poisson import Poisson
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.regression.glm import Glm
from mixreg.tables.frames import as_floats
from mixreg.tables.scope import Scope

FAMILIES: dict[str, type[Glm]] = {
    family.__name__: family
    for family in (Gaussian, Poisson, Binomial, Gamma, InverseGaussian, NegativeBinomial)
}
#: The family of each discrete model, and the offsets that it uses.
DISCRETE: dict[str, tuple[Glm, tuple[str, ...]]] = {
    "Poisson": (Poisson(links.Log()), ("offset", "exposure")),
    "Logit": (Binomial(links.Logit()), ("offset",)),
    "Probit": (Binomial(links.Probit()), ("offset",)),
}


class GlmAdapter(Adapter):
    family: Glm

    def read_response(
        self, table: pd.DataFrame, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        columns = self.response_columns(table)
        if columns.shape[1] == 2:
            # A text or boolean response is two columns too, whose trials may be its var_weights.
            if weights is not None and "var_weights" in self.needs:
                columns = columns * weights[:, None]
            return columns[:, 0].copy(), columns.sum(axis=1)
        if isinstance(self.family, Binomial) and weights is not None:
            return columns[:, 0] * weights, weights
        return columns[:, 0], weights

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        if isinstance(self.family, Binomial) and size is not None:
            return pd.DataFrame({"successes": response, "failures": size - response})
        return super().response_table(response, size)

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        """A GLM with frequency weights is the one weighted fit whose `llf` and errors are right."""
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        from mixreg.adapters.refits.formulas import attach_formula

        family, size = self.family, observations.size
        endog, exog = self.frames(observations)
        if isinstance(family, Binomial) and size is not None:
            endog, size = pd.concat([endog, (size - endog).rename("failures")], axis=1), None
        extra = {"alpha": family.alpha} if isinstance(family, NegativeBinomial) else {}
        theirs = getattr(families, type(family).__name__)(statsmodels_link(family.link), **extra)
        model = GLM(
            endog, exog, theirs, observations.offset, freq_weights=weights, var_weights=size
        )
        attach_formula(model, self.design, observations.rows)
        return model.fit(
            start_params=np.nan_to_num(parameter_map.coef(theta)),
            scale=parameter_map.value_of("scale", theta),
        )


def read_least_squares(model: Any, result: Any, scope: Scope) -> Source:
    name = type(model).__name__
    design, observations, needs = reading.read_regression(model, scope)
    size = None
    if name == "WLS":  # OLS keeps a `weights` that it does not use
        size = reading.weights_unless_one(model, "weights")
    elif name == "GLS" and model.sigma is not None:
        if np.ndim(model.sigma) > 1:
            raise UnsupportedModelError(
                "A GLS with a full covariance matrix ties all rows together, so they cannot be "
                "given classes. Use WLS, with cluster_by for rows that belong together."
            )
        size = 1 / as_floats(model.sigma, "sigma")
    needs |= set() if size is None else {"var_weights"}
    adapter = GlmAdapter(name, Gaussian(links.Identity()), design, needs)
    return Source(adapter, replace(observations, size=size))


def read_discrete(model: Any, result: Any, scope: Scope) -> Source:
    name = type(model).__name__
    family, offsets = DISCRETE[name]
    design, observations, needs = reading.read_regression(model, scope, offsets)
    return Source(GlmAdapter(name, family, design, needs), observations)


def read_glm(model: Any, result: Any, scope: Scope) -> Source:
    family = read_family(model.family, result)
    design, observations, needs = reading.read_regression(model, scope, ("offset", "exposure"))
    response = observations.response
    assert response is not None
    size, copies = (reading.weights_unless_one(model, f"{k}_weights") for k in ("var", "freq"))
    needs |= {"var_weights"} if size is not None else set()
    needs |= {"freq_weights"} if copies is not None else set()
    if isinstance(family, Binomial):
        response, size = _successes(response, size, reading.weights_unless_one(model, "n_trials"))
    elif size is not None and not family.has_scale:
        raise UnsupportedModelError(
            f"With var_weights, a {family.name} GLM has no probabilities to mix. For rates, "
            "model the counts with exposure=; for repeated rows, use freq_weights=."
        )
    title = f"GLM, {family.name}, {family.link.name} link"
    notes: tuple[str, ...] = ()
    if isinstance(family, NegativeBinomial):
        notes = (f"The negative binomial's alpha is fixed at {family.alpha:g}, as in the GLM.",)
    observations = replace(observations, response=response, size=size, copies=copies)
    source = Source(GlmAdapter(title, family, design, needs, notes), observations)
    fixed = getattr(model, "scaletype", None)
    if family.has_scale and isinstance(fixed, float) and getattr(result, "scale", None) == fixed:
        caution = (
            f"The one-class fit fixed its scale at {fixed:g}, but the mixture estimates one for "
            "each class. Pass common=['scale'] for one scale, or fit without scale=."
        )
        source = replace(source, cautions=(caution,))
    return source


def read_family(family: Any, result: Any = None) -> Glm:
    theirs = type(family)
    ours = FAMILIES.get(theirs.__name__) if theirs.__module__.startswith("statsmodels.") else None
    if ours is None:
        raise UnsupportedModelError(
            f"The GLM family {theirs.__name__} has no density that mixreg knows, and a mixture "
            f"needs one. Use {', '.join(FAMILIES)}."
        )
    if not ours.has_scale and result is not None and result.scale != 1:
        raise UnsupportedModelError(
            f"This is a quasi-likelihood fit (scale {result.scale:.3g}), which has no density to "
            "mix. Fit it without scale=: the classes model overdispersion, and cov_type='robust' "
            "guards the errors against what remains."
        )
    link = read_link(family.link)
    if ours is not NegativeBinomial:
        return ours(link)
    if not family.alpha > 0:
        raise InputError("The negative binomial's alpha must be above zero. Use Poisson instead.")
    return NegativeBinomial(link, float(family.alpha))


def _successes(
    shares: Floats, weights: Floats | None, trials: Floats | None
) -> tuple[Floats, Floats | None]:
    """statsmodels holds proportions, and their trials come as a second column or as weights."""
    if weights is not None:
        finite = np.isfinite(shares)
        whole = is_count(weights).all() and is_count((shares * weights)[finite]).all()
        if trials is not None or not whole:
            raise UnsupportedModelError(
                "The var_weights of this binomial GLM are not numbers of trials, so it has no "
                "probabilities to mix. Give 'successes + failures ~ ...', or use freq_weights=."
            )
        trials = weights
    if trials is None:
        return shares, None
    return np.where(trials == 0, 0.0, shares * trials), trials
