"""Parts of a user's model that are easily lost on the way into a mixture, or out of it."""

import copy
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import all_cases
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from user_models import families, links, people, quietly

from mixreg import InputError, LatentClass, MixtureResults, em

D = people(120).assign(rest=lambda d: 2 * d.x)


@pytest.mark.parametrize("law", [stats.logistic, stats.t(3)])
def test_a_probit_link_keeps_its_distribution(law):
    def fitted(link):
        return smf.glm("wins + losses ~ x", D, family=families.Binomial(link))

    fit, expected = em(fitted(links.Probit(dbn=law)), latent=1), fitted(links.CDFLink(law))
    expected = expected.fit(method="newton")
    assert_allclose(fit.params, expected.params, rtol=1e-5)
    assert_allclose(fit.bse, expected.bse, rtol=1e-4)


def test_an_ordinal_offset_loses_the_rows_that_the_model_dropped():
    gaps, rest = D.assign(x=D.x.mask(D.index == 3)), D.drop(index=3)
    fit = em(OrderedModel.from_formula("k ~ x", gaps, offset=gaps.z), latent=1)
    expected = OrderedModel.from_formula("k ~ x", rest, offset=rest.z).fit(method="bfgs", disp=0)
    assert_allclose(fit.llf, expected.llf, rtol=1e-8)
    with pytest.raises(InputError, match="offset has 119 values for 120 rows"):
        em(OrderedModel.from_formula("k ~ x", D, offset=rest.z))


GRADES = pd.Categorical.from_codes(D.k - 1, ["low", "mid", "high"], ordered=True)


@pytest.mark.parametrize(
    ("build", "values"),
    [
        (partial(OrderedModel.from_formula, "r ~ x"), GRADES),
        (partial(OrderedModel.from_formula, "r ~ x"), pd.cut(D.y, [0, 1.7, 4, 20])),
        (partial(OrderedModel.from_formula, "r ~ x"), 1.0 * D.k),
        (lambda d: OrderedModel(d.r, d[["x"]]), GRADES),
        (lambda d: OrderedModel(d.r, d[["x"]]), D.k.astype("int8")),
        (lambda d: sm.MNLogit(d.r, d[["x"]]), GRADES),
        (lambda d: LatentClass(d[["r", "k"]]), GRADES.add_categories("top")),
    ],
)
def test_draws_keep_the_type_of_the_response(build, values):
    d = D.assign(r=values)
    fit = pickle.loads(pickle.dumps(em(build(d), latent=1)))
    drawn = fit.simulate(rng=0).r
    assert drawn.dtype == d.r.dtype
    assert set(drawn) == set(d.r)


@pytest.mark.parametrize(
    ("build", "response"),
    [
        (smf.ols, "y"),
        (smf.poisson, "count"),
        (smf.negativebinomial, "count"),
        (smf.mnlogit, "k"),
        (OrderedModel.from_formula, "k"),
        (partial(smf.mixedlm, groups="id"), "y"),
        (lambda formula, d: sm.OLS(d.y, d[formula[4:].split(" + ")]), "y"),
    ],
)
def test_a_class_with_an_aliased_column_reads_a_table_by_name(build, response):
    new = D.iloc[:4, ::-1]
    with quietly():
        one = em(build(f"{response} ~ x + rest + e", D), latent=1).models[1]
        model = build(f"{response} ~ x + e", D)
        options = {"reml": False} if isinstance(model, sm.MixedLM) else {"maxiter": 2000, "disp": 0}
        own = model.fit(**options)
    for result in (one, pickle.loads(pickle.dumps(one))):
        assert_allclose(result.predict(new), own.predict(new[["x", "e"]]), rtol=1e-3)
    with pytest.raises(InputError, match="could not separate 'rest'"):
        one.predict(new.assign(rest=5))


def test_a_pickled_class_keeps_what_its_formula_learnt(engine):
    gaps = D.assign(y=D.y.mask(D.x < 0.2))
    model = smf.ols("y ~ center(x) + np.log(e) + g", gaps)
    one = em(model, latent=1).models[1]
    for twin in (pickle.loads(pickle.dumps(one)), copy.deepcopy(one)):
        assert_allclose(twin.predict(D.head()), model.fit().predict(D.head()))


KINDS = {case.name.partition("-")[0]: case for case in all_cases()}


@pytest.mark.parametrize("case", KINDS.values(), ids=str)
def test_every_kind_of_class_pickles(case):
    frame = replace(case, n_units=16).simulate()
    options = {"cluster_by": "id", "start": "true_class", "max_iter": 0} | case.options
    with quietly():
        fit = em(case.model(frame), data=frame, **options)
        for part in fit.parts.values() if case.name == "Joint" else [fit]:
            one = part.models[2]
            twin = pickle.loads(pickle.dumps(one))
            assert isinstance(twin, MixtureResults) or type(twin) is type(one)
            assert_allclose(twin.llf, one.llf)


def test_columns_that_a_mixed_model_lost_with_its_incomplete_rows():
    gaps = D.assign(x=D.x.mask(D.index == 3))
    model = smf.mixedlm("y ~ x", gaps, groups="id", missing="drop")
    with pytest.raises(InputError, match=r"'z'.*missing='drop'.*data="):
        em(model, concomitant="~ z")
    options = {"concomitant": "~ z", "start": "truth", "max_iter": 3, "cov_groups": "id"}
    with quietly():
        expected = em(smf.mixedlm("y ~ x", gaps.dropna(), groups="id"), **options)
        assert_allclose(em(model, data=gaps, **options).bse, expected.bse)
        assert em(model, latent=1, cov_groups="id").cov_type == "robust"


def test_a_parameter_that_starts_at_its_limit_is_reported_as_one():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    with quietly():
        model = type("Own", (TLinearModel,), {})(x + rng.uniform(-1, 1, 400), sm.add_constant(x))
        fit = em(model.fit(disp=0, method="bfgs"), latent=1)
    assert [(one.kind, one.params) for one in fit.diagnostics] == [("edge_of_range", ("c1.df",))]
    assert "runs to infinity" in fit.diagnostics[0].message


SHARES = D.w / D.w.sum()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (smf.ols("y ~ x", D), {"freq_weights": SHARES}),
        (smf.ols("y ~ 1", D), {"freq_weights": 0 * SHARES + 1 / 40, "cluster_by": "id"}),
        (smf.glm("y ~ x", D, freq_weights=SHARES), {}),
        (LatentClass(D[["yes", "flag"]], SHARES), {"latent": 1}),
    ],
)
def test_frequency_weights_that_add_to_one(model, options):
    with pytest.raises(InputError, match=r"weights add up to 1, .* sample_weights"):
        em(model, **options)
