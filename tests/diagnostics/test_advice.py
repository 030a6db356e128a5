"""A warning names what is at fault, and following it gives a fit without that warning."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.othermod.betareg import BetaModel

from mixreg import Distribution, MultivariateNormal, PointMass, em

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")

RNG = np.random.default_rng(0)
HIGH = np.arange(200) < 70
TABLE = pd.DataFrame({"a": RNG.normal(4 * HIGH), "b": RNG.normal(4 * HIGH)})
HEAPED = TABLE.assign(y=np.where(HIGH, 0.75, RNG.beta(4, 9, 200)))
QUICK = {"n_jobs": 1, "n_starts": 1, "init_method": "kmeans"}


def said(fit, kind="collapsed_class"):
    return " ".join(one.message for one in fit.diagnostics if one.kind == kind)


@pytest.mark.parametrize("structure", ["EEE", "VVV", "VVI", "EEI"])
def test_a_binary_variable_among_normal_ones_is_named(structure):
    table = TABLE.assign(smoker=1 * HIGH)
    message = said(em(MultivariateNormal(table, structure), **QUICK))
    assert "Leave out 'smoker'," in message
    assert "structure" not in message
    assert not em(MultivariateNormal(TABLE, structure), **QUICK).diagnostics


def test_a_structure_is_advised_where_it_helps():
    table = HEAPED[["a", "y"]]
    message = said(em(MultivariateNormal(table, "VVI"), **QUICK))
    assert "in 'y'," in message
    advised = re.search(r"such as '(\w+)'", message)[1]
    assert not said(em(MultivariateNormal(table, advised), **QUICK))


@pytest.mark.parametrize(
    "model",
    [
        smf.ols("y ~ 1", HEAPED),
        BetaModel.from_formula("y ~ 1", HEAPED),
        Distribution(HEAPED.y, stats.norm),
        Distribution(HEAPED.y, stats.lognorm),
    ],
    ids=["ols", "beta", "norm", "lognorm"],
)
def test_both_remedies_for_a_heap_work(model):
    message = said(em(model, **QUICK))
    assert "[PointMass(0.75), model]" in message
    assert not em([PointMass(0.75), model], n_jobs=1, n_starts=1).diagnostics
    common = ast.literal_eval(re.search(r"common=(\[.*\])", message)[1])
    assert not said(em(model, common=common, **QUICK))


def test_a_point_mass_is_not_advised_for_a_rule():
    table = TABLE.assign(y=np.where(HIGH, 20 + TABLE.a, TABLE.b))
    message = said(em(smf.ols("y ~ a", table), n_jobs=1))
    assert "common=['scale']" in message
    assert "PointMass" not in message


def test_a_scale_that_is_common_is_not_advised():
    message = said(em(smf.ols("y ~ 1", TABLE.assign(y=1.0 * HIGH)), common=["scale"], **QUICK))
    assert "exactly" in message
    assert "common=" not in message


def test_one_class_is_not_told_to_share_or_to_use_fewer():
    table = TABLE.assign(y=1 * (TABLE.a > 2), count=RNG.binomial(6, 0.5, 200))
    for model, kind in [
        (smf.logit("y ~ a", table), "separation"),
        (smf.negativebinomial("count ~ 1", table), "edge_of_range"),
    ]:
        message = said(em(model, 1), kind)
        assert "'c1." in message
        assert not re.search("common=|fewer classes", message)


def test_errors_from_the_hessian_are_not_advised_with_sample_weights():
    model = smf.ols("a ~ b", TABLE.assign(town=np.arange(200) % 5, w=1.0 + HIGH))
    assert "'hessian'" in said(em(model, 1, cov_groups="town"), "few_groups")
    message = said(em(model, 1, cov_groups="town", sample_weights="w"), "few_groups")
    assert "smaller groups" in message
    assert "'hessian'" not in message
