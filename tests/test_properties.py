"""What must hold for any small frame."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import two_lines

from mixreg import MixregError, MixregWarning, em

quick = settings(
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
ORDINARY = st.integers(0, 1) | st.integers(0, 9) | st.floats(-5, 5)
# A long column of the second kind nearly always holds a value that must be refused.
NUMBERS = [ORDINARY, ORDINARY | st.sampled_from([1e-200, 1e9, 1e200, np.nan])]
RESPONSES = {
    "Poisson": st.integers(0, 5) | st.integers(0, 10**7),
    "Binomial": st.integers(0, 1),
    "Gamma": st.floats(1e-3, 1e3),
    "InverseGaussian": st.floats(1e-3, 1e3),
}


@st.composite
def calls(draw, family):
    numbers, n = draw(st.sampled_from(NUMBERS)), draw(st.integers(1, 25))
    response = numbers if family == "Gaussian" else RESPONSES[family]
    kinds = {"y": response, "x": numbers, "id": st.integers(0, 6)}
    frame = pd.DataFrame(
        {k: draw(st.lists(kind, min_size=n, max_size=n)) for k, kind in kinds.items()}
    )
    options = {
        "latent": st.integers(1, 3),
        "algo": st.sampled_from(["em", "cem", "sem"]),
        "init_method": st.sampled_from(
            ["kmeans", "hc", "random", "finch", "moments", "percentile"]
        ),
        "cluster_by": st.just("id"),
        "concomitant": st.just("~ id"),
        "cov_type": st.sampled_from(["robust", "opg"]),
        "n_starts": st.just(2),
    }
    return frame, draw(st.fixed_dictionaries({}, optional=options))


def is_fitted(family, frame, options):
    """Say whether `em` gives a fit, which must be sound, rather than one of its own errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = smf.glm("y ~ x", frame, family=getattr(sm.families, family)())
        except (ValueError, np.linalg.LinAlgError):
            assume(False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixregWarning)
        try:
            fit = em(model, max_iter=30, **{"effort": 0.2} | options)
        except MixregError:
            return False
        fit.summary(), fit.predict(prob="posterior")
    assert np.isfinite(fit.llf)
    assert_allclose(fit.posterior.sum(axis=1), 1)
    assert fit.bse.notna().all() or fit.diagnostics
    return True


@pytest.mark.parametrize("family", ["Gaussian", *RESPONSES])
def test_any_frame_gives_a_finite_fit_or_a_clear_error(family):
    outcomes = []

    @settings(quick, max_examples=24)
    @given(calls(family))
    def attempt(call):
        outcomes.append(is_fitted(family, *call))

    attempt()
    # Many frames are too small or constant, and are rightly refused.
    assert np.mean(outcomes) >= 0.25


@settings(quick, max_examples=15)
@pytest.mark.filterwarnings("ignore:The column 'id':mixreg.DataWarning")  # such as '' or ' a'
@given(st.permutations(range(60)), st.lists(st.text(), min_size=20, max_size=20, unique=True))
def test_the_order_of_rows_and_the_names_of_ids_change_nothing(order, names):
    frame = two_lines(60).sort_values("label").assign(id=np.arange(60) // 3)
    frame["start"] = frame.groupby("id").label.transform("first")
    other = frame.assign(id=pd.Series(names, dtype=object)[frame.id].to_numpy()).iloc[order]
    one, two = (em(smf.ols("y ~ x", f), cluster_by="id", start="start") for f in (frame, other))
    assert_allclose(two.params, one.params, rtol=1e-8)
    assert_allclose(two.posterior.loc[frame.index], one.posterior, atol=1e-8)
