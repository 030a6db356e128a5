"""statsmodels' MixedLMResults for weighted groups, which statsmodels cannot fit itself."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import mixed_linear_model as theirs

from mixreg import upstream
from mixreg.adapters.base import Source
from mixreg.adapters.grouping import Grouping
from mixreg.adapters.refits.formulas import attach_formula
from mixreg.arrays import Floats
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import LocalExecutor
from mixreg.families.mixed.parameter_map import MixedMap
from mixreg.mixture.model import Mixture


def weighted_results(
    source: Source, weights: Floats, parameter_map: MixedMap, theta: Floats
) -> Any:
    """Return the maximum likelihood fit in which each group counts `weights` times."""
    observations, family = source.observations, parameter_map.family
    columns = [one.column for one in parameter_map.parameters if one.column is not None]
    theta, llf, information = _fit(source, weights, parameter_map, theta, columns)

    # statsmodels' parameters are in the user's order, with cov_re relative to the scale.
    p, natural, jacobian = len(columns), parameter_map.natural(theta), parameter_map.jacobian(theta)
    scale, order = natural[-1], [*np.argsort(columns), *range(p, len(theta) - 1)]
    natural[p:] /= scale
    jacobian[p:] = (jacobian[p:] - natural[p:, None] * jacobian[-1]) / scale
    params, jacobian = natural[order], jacobian[order]
    covariance = jacobian @ np.linalg.inv(information) @ jacobian.T

    endog, exog = source.adapter.frames(observations)
    random = pd.DataFrame(observations.extra, exog.index, list(parameter_map.effects))
    model = theirs.MixedLM(endog, exog.iloc[:, sorted(columns)], observations.strata, random)
    model.reml, model.cov_pen = False, None
    if p == exog.shape[1]:
        attach_formula(model, source.adapter.design, observations.rows)
    relative = family.triangle.symmetric(params[p:])
    results = theirs.MixedLMResults(model, params, covariance / scale)
    vars(results).update(
        params_object=theirs.MixedLMParams.from_components(params[:p], relative),
        fe_params=params[:p],
        cov_re=relative * scale,
        cov_re_unscaled=relative,
        vcomp=np.zeros(0),
        scale=scale,
        method="ML",
        reml=False,
        converged=True,
        hist=None,
        cov_pen=None,
        freepat=None,
        **{name: getattr(model, name) for name in ("k_fe", "k_re", "k_re2", "k_vc", "use_sqrt")},
    )
    upstream.preset_llf(results, llf)
    return theirs.MixedLMResultsWrapper(results)


def _fit(
    source: Source, weights: Floats, parameter_map: MixedMap, theta: Floats, columns: list[int]
) -> tuple[Floats, float, Floats]:
    """Return theta, the log-likelihood and the observed information."""
    grouping, p = Grouping.of(source, None), len(columns)
    design = (
        parameter_map.rotation[:p, :p].T @ grouping.arrange(source.observations.exog)[:, columns].T
    )
    block = replace(
        grouping.block(source.observations, design), unit_weights=weights[grouping.first_rows]
    )
    executor = LocalExecutor(Mixture(parameter_map.family, 1, p), block)
    members = executor.distribute(np.ones((1, 1, block.n_units)))
    params = maximise(executor, np.append(theta, 0.0)[None, None], members, 500)
    statistics = executor.sweep(params, information=True)
    return params[0, 0, :-1], float(statistics.llf[0]), statistics.information[0, :-1, :-1]
