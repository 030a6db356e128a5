"""The formula and the table of the models that mixreg reads itself."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from user_models import people

from mixreg import GNM, InputError, Markov, Survival, Tobit, em

D = people(120)
D = D.assign(
    event=1 * (D.positive < 7), entry=D.positive / 2, low=D.y.quantile(0.2), high=D.y.quantile(0.8)
)


def test_one_argument_may_be_a_column_and_the_next_an_array():
    others = D.drop(columns=["entry", "high"])
    pairs = [
        [
            Tobit("y ~ x", *given)
            for given in ((others, "low", D.high.to_numpy()), (D, "low", "high"))
        ],
        [
            Survival("positive ~ x", rows, "event", entry=one)
            for rows, one in ((others, D.entry), (D, "entry"))
        ],
    ]
    for mixed, by_name in pairs:
        assert_allclose(mixed.fit().params, by_name.fit().params)


def test_a_change_may_be_adjusted_for_its_baseline():
    formula = "I(y - x) ~ x"
    fit = Tobit(formula, D, left=-1e3).fit()
    assert_allclose(fit.coef[1], smf.ols(formula, D).fit().params, rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ x + y", "y ~ x*y", "y ~ x:y", "I(y - x) ~ x + y"])
def test_a_response_is_not_its_own_predictor(formula):
    with pytest.raises(InputError, match="is also a predictor"):
        Tobit(formula, D, left=0)


@pytest.mark.parametrize(
    ("read", "subject"),
    [
        (lambda terms, rows: Tobit(f"y {terms}", rows, 0), "The formula|The term"),
        (lambda terms, rows: GNM("y ~ a * x", rows, params={"a": terms}), r"params\['a'\]"),
        (
            lambda terms, rows: em(smf.ols("y ~ x", rows), membership=Markov("w", terms)),
            "transition",
        ),
    ],
)
def test_errors_name_the_argument_and_leave_the_users_names_alone(read, subject):
    with pytest.raises(InputError, match=f"({subject}) names the column 'concomitant_drugs'"):
        read("~ concomitant_drugs", D)
    with pytest.raises(InputError, match=rf"({subject}).* 'np.log\(concomitant_drugs\)' is infin"):
        read("~ np.log(concomitant_drugs)", D.assign(concomitant_drugs=0.0, w=np.arange(len(D))))


def test_a_model_does_not_offer_the_data_argument_of_em():
    with pytest.raises(InputError, match="which is not in the data") as caught:
        GNM("y ~ a * x", D, params={"a": "~ absent"})
    assert "data=" not in str(caught.value)
