"""Ids, dates and interactions that would make thousands of parameters are refused at once."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mixreg import GNM, InputError, LatentClass, em

N = np.arange(600)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(N % 100, "D"))
D = pd.DataFrame({"y": np.sin(N), "yes": N % 2, "a": N % 97, "b": N % 89, "day": DAYS})
MODEL = smf.ols("y ~ 1", D)


@pytest.mark.parametrize(
    "ids", [N, N // 5, N.astype(str), pd.Categorical(N), pd.date_range("2020", periods=600)]
)
def test_an_id_among_the_items(ids):
    with pytest.raises(InputError, match=r"The item 'id' has \d+ levels .* cluster_by"):
        LatentClass(D[["yes"]].assign(id=ids))


def test_a_table_of_patterns_may_have_a_level_in_each_row():
    fit = LatentClass({"job": N[:30], "count": np.full(30, 50)}, "count").fit()
    assert fit.n_params == 29


@pytest.mark.parametrize(
    "days",
    [DAYS, DAYS.dt.date, DAYS.dt.to_period("D"), DAYS.astype("category"), DAYS.astype(str)],
)
def test_dates_as_a_concomitant(days):
    with pytest.raises(InputError, match="'day' holds dates"):
        em(MODEL, concomitant="~ day", data=D.assign(day=days))


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("~ C(a) * C(b)", r"'C\(a\):C\(b\)' would have about 8,448 columns"),
        ("~ C(a // 2):C(b // 2)", "would have about 2,112 columns"),
        ("~ bs(b, df=8):C(a)", "would have about 768 columns"),
        ("~ name", "'name' is a factor with 400 levels, and there are only 600 units"),
    ],
)
def test_a_huge_membership_model(formula, reason):
    with pytest.raises(InputError, match=reason):
        em(MODEL, concomitant=formula, data=D.assign(name=[f"P{k % 400}" for k in N]))


def test_a_huge_formula_of_a_parameter():
    with pytest.raises(InputError, match=r"params\['c'\].*8,448 columns"):
        GNM("y ~ c", D, params={"c": "~ C(a):C(b)"})


def test_a_few_dates_are_levels():
    waves = DAYS.dt.to_period("M")
    for formula, days in (
        ("~ day", waves.dt.start_time.dt.date),
        ("~ C(day)", waves.dt.start_time),
    ):
        one_class = em(MODEL, latent=1, concomitant=formula, data=D.assign(day=days))
        assert one_class.converged
