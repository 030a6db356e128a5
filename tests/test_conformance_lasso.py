"""Every family either meets the lasso's optimality conditions or is refused."""

import numpy as np
import pytest
from scipy.special import logsumexp
from test_conformance import every_case, fit_to, fitted, unit_joints

from mixreg import Penalty, UnsupportedModelError

L1 = 0.02
WITHOUT_SLOPES = ("LatentClass", "MultivariateNormal", "Weibull", "GNM")


@every_case
def test_the_optimality_conditions_hold(case):
    frame, plain = fitted(case)
    options = {"concomitant": "~ z", "start": plain.params}
    options["penalty"] = Penalty(l1=L1, shares=0, scale=0)
    if case.name.startswith((*WITHOUT_SLOPES, "Joint")):
        with pytest.raises(UnsupportedModelError, match="l1"):
            fit_to(case, frame, **options)
        return
    fit = fit_to(case, frame, **options)
    assert fit.converged
    # A choice set, or a mixed model's group, is one observation.
    n_obs = {
        "ConditionalLogit": frame.set.nunique(),
        "ConditionalPoisson": frame.set.nunique(),
        "FixedEffects": frame.set.nunique(),
        "MixedLM": case.n_units,
        "RandomIntercept": case.n_units,
    }.get(case.name.split("-")[0], len(frame))
    precision = frame.w.mean() if "var_weights" in case.name else 1.0
    estimates = fit.params

    def llf(name, change):
        params = estimates + change * (estimates.index == name)
        return logsumexp(unit_joints(case, frame, params), axis=0).sum()

    for name, value in estimates.items():
        owner, term = name.split(".", 1)
        score = (llf(name, 1e-6) - llf(name, -1e-6)) / 2e-6
        variance = estimates.get(f"{owner}.scale", 1.0) ** (1 + case.name.startswith("Survival"))
        variance = 1.0 if case.name == "Student" else variance
        weight = L1 * precision * n_obs / 2 / variance
        weight *= term.split(".")[-1] in ("x", "w") and not term.startswith("cov")
        if value == 0:
            assert abs(score) <= weight, name
        else:
            assert score == pytest.approx(weight * np.sign(value), abs=1e-3), name
