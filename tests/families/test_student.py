"""TLinearModel."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.tmodel import TLinearModel

from mixreg import DegenerateClassWarning, InputError, em


def lines(n=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 2, n), "z": rng.normal(size=n)})
    frame["second"] = np.arange(n) >= 0.6 * n
    line = np.where(frame.second, 30 - frame.x, frame.x)
    frame["y"] = line + np.where(frame.second, 0.8, 0.5) * rng.standard_t(3, n)
    frame["light"] = line + np.where(frame.second, rng.uniform(-1, 1, n), rng.standard_t(4, n))
    return frame


D = lines()


@pytest.mark.parametrize("options", [{}, {"fix_df": 2.5}], ids=str)
def test_one_class_is_statsmodels_fit(options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = TLinearModel.from_formula("y ~ x", D[~D.second], **options)
        theirs = model.fit(model.fit(disp=0, maxiter=2000).params, method="newton", disp=0)
    ours = em(theirs, 1)
    assert list(ours.params.index) == [f"c1.{name}" for name in model.exog_names]
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(ours.params, theirs.params, 1e-4, 1e-6)
    assert_allclose(ours.bse, theirs.bse, 1e-3)
    values = ours.params.rename(lambda name: name[3:])
    centre = values.Intercept + values.x * D.x.head(3)
    law = stats.t(values.get("df", 2.5), centre, values.scale)
    for which, at in (("prob", law.pdf), ("cdf", law.cdf), ("sf", law.sf), ("quantile", law.ppf)):
        assert_allclose(ours.predict(D.head(3), which=which, values=0.9)[0.9], at(0.9), 1e-8)
    assert_allclose(ours.predict(D.head(3), which="var"), law.var())


def test_shared_and_fixed_degrees_of_freedom():
    model = TLinearModel.from_formula("y ~ x", D)
    shared = em(model, common="df")
    truth = pd.Series({"c1.x": 1, "c2.x": -1, "c1.scale": 0.5, "c2.scale": 0.8, "common.df": 3})
    assert (abs(shared.params - truth) / shared.bse)[truth.index].max() < 4
    df = shared.params["common.df"]
    known = em(TLinearModel.from_formula("y ~ x", D, fix_df=df), start=shared.labels)
    held = em(model, constraints={"c1.df": df, "c2.df": df}, start=shared.labels)
    assert known.llf == pytest.approx(shared.llf) == held.llf
    assert known.n_params == held.n_params == shared.n_params - 1
    assert_allclose(held.bse[known.bse.index], known.bse, 1e-4)


def test_degrees_of_freedom_that_run_to_infinity_leave_the_other_errors():
    model = TLinearModel.from_formula("light ~ x", D)
    with pytest.warns(DegenerateClassWarning, match=r"c2.df' runs to infinity.*common=\['df'\]"):
        fit = em(model)
    normal = em([model, smf.ols("light ~ x", D)], start=fit.labels)
    assert fit.converged
    assert fit.llf == pytest.approx(normal.llf, abs=1e-4)
    assert fit.bse.isna().tolist() == [name == "c2.df" for name in fit.bse.index]
    ours, theirs = (one.get_prediction(D.head(3)).summary_frame(obs=True) for one in (fit, normal))
    assert_allclose(ours, theirs, 1e-3)
    errors = normal.bse.copy()
    errors["c2.scale"] /= 2 * np.sqrt(normal.params["c2.scale"])  # which is a variance there
    assert_allclose(fit.bse.drop("c2.df"), errors, 1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_the_response_do_not_matter(unit):
    plain, scaled = (
        em(TLinearModel.from_formula("y ~ x", D.assign(y=D.y * one)), n_starts=2)
        for one in (1, unit)
    )
    assert scaled.llf + len(D) * np.log(unit) == pytest.approx(plain.llf)
    assert_allclose(scaled.coef / unit, plain.coef, 1e-4)


def test_a_list_of_other_widths_shares_its_scale_and_nothing_else():
    models = [TLinearModel.from_formula(formula, D) for formula in ("y ~ x", "y ~ x + z")]
    shared = em(models, common="scale", start=1 + D.second)
    tied = em(models, constraints="c1.scale = c2.scale", start=1 + D.second)
    assert (shared.llf, shared.n_params) == (pytest.approx(tied.llf), tied.n_params)


@pytest.mark.parametrize("df", [0.0, -2, np.inf, True])
def test_impossible_degrees_of_freedom(df):
    with pytest.raises(InputError, match="fix_df must be"):
        em(TLinearModel.from_formula("y ~ x", D, fix_df=df))


def test_an_exact_line_is_refused():
    with pytest.raises(InputError, match="exactly"):
        em(TLinearModel.from_formula("y ~ x", D.assign(y=1 + 2 * D.x)))
