"""Default fits to statsmodels' data sets, against R's flexmix. See reference/flexmix.R."""

from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import misspecified
from numpy.testing import assert_allclose

from mixreg import em

FLEXMIX = pd.read_csv(Path(__file__).parent / "reference" / "flexmix.csv", index_col=[0, 1]).value


def dataset(name):
    return getattr(sm.datasets, name).load_pandas().data


def visits(formula):
    return smf.poisson(formula, dataset("randhie").iloc[::10])


def news():
    voters = dataset("anes96")
    return smf.glm("TVnews + I(7 - TVnews) ~ age + educ", voters, family=sm.families.Binomial())


DISCRETE = {
    "randhie": lambda: em(visits("mdvis ~ lncoins + disea")),
    "randhie-concomitant": lambda: em(visits("mdvis ~ lncoins"), concomitant="~ disea + physlm"),
    "randhie-common": lambda: em(visits("mdvis ~ lncoins + disea"), common=["disea"]),
    "anes96": lambda: em(news()),
}
GAUSSIAN = {
    "engel": lambda: em(smf.ols("foodexp ~ income", dataset("engel"))),
    "grunfeld": lambda: em(
        smf.ols("invest ~ value + capital", dataset("grunfeld")), cluster_by="firm"
    ),
}


@pytest.mark.parametrize("name", DISCRETE)
@misspecified
def test_discrete_mixtures_have_the_same_estimates(name):
    fit, theirs = DISCRETE[name](), FLEXMIX[name]
    assert fit.n_params == theirs["n_params"]
    assert fit.llf == pytest.approx(theirs["llf"], abs=1e-4)
    assert_allclose((fit.params - theirs[fit.params.index]) / fit.bse, 0, atol=0.01)


@pytest.mark.parametrize("name", GAUSSIAN)
def test_gaussian_mixtures_have_the_same_likelihood_and_no_lower_optimum(name):
    """flexmix corrects its variances for degrees of freedom, so it ends just off the maximum."""
    fit, theirs = GAUSSIAN[name](), FLEXMIX[name]
    at_theirs = fit.update(start=theirs[fit.params.index], max_iter=0)
    assert fit.n_params == theirs["n_params"]
    assert at_theirs.llf == pytest.approx(theirs["llf"], abs=1e-6)
    nearest = fit.update(start=at_theirs)
    assert 0 < nearest.llf - theirs["llf"] < 0.05
    assert_allclose((nearest.params - at_theirs.params) / nearest.bse, 0, atol=0.2)
    assert fit.llf > nearest.llf - 1e-4  # on Grunfeld's firms, flexmix's starts miss the highest
