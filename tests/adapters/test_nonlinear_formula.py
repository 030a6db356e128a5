"""The reader of nonlinear formulas, and the derivatives of what it reads."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.genmod.families import Poisson
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from mixreg import GNM, InputError, MixregError, MixregWarning
from mixreg.adapters.nonlinear.formula import read_formula
from mixreg.families.regression.expression import FUNCTIONS, evaluate

X = np.linspace(1, 2, 12)
FRAME = pd.DataFrame({"x": X, "y": 3 * X + 0.1 * np.cos(50 * X)})
PIECES = [*"abxy+-*/^(),~`.01 ", "**", "exp(", "log(", "sqrt(", "1e308", "pi"]
TEXTS = st.one_of(
    st.text(),
    st.text().map("y ~ a * ".__add__),
    st.lists(st.sampled_from(PIECES)).map("".join),
    st.lists(st.sampled_from(PIECES)).map("".join).map("y ~ ".__add__),
)
EXPRESSIONS = {
    "-a ^ 2 + b / a / x - 2 ** -b": lambda a, b: -(a**2) + b / a / 1.3 - 2**-b,
    "(a + x) ^ (a * b) ^ 2": lambda a, b: (a + 1.3) ** (a * b) ** 2,
    "(a - 2 * b) ** 3 * +a ** x": lambda a, b: (a - 2 * b) ** 3 * a**1.3,
    "np.exp(a) * plogis(b)": lambda a, b: np.exp(a) / (1 + np.exp(-b)),
} | {
    f"{name}(a * b + a)": lambda a, b, name=name: getattr(
        np if hasattr(np, name) else special, name
    )(a * b + a)
    for name in FUNCTIONS
}


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_derivatives(text):
    leaves = {"a": ("parameter", 0), "b": ("parameter", 1), "x": ("variable", 0)}
    expression, point = read_formula(f"y ~ {text}")[1].expression(leaves.get), np.array([0.7, 0.9])
    jet = evaluate(expression, point, [np.float64(1.3)], 2)

    def function(values):
        return EXPRESSIONS[text](*values)

    assert jet.value == pytest.approx(function(point))
    assert_allclose(
        [jet.first[0], jet.first[1]], approx_fprime(point, function, centered=True), 1e-7
    )
    second = [[jet.second.get((i, j), 0) for j in (0, 1)] for i in (0, 1)]
    assert_allclose(second, approx_hess(point, function), 1e-5, 1e-6)


@pytest.mark.parametrize("name", ["yield", "Sepal.Length", "µg", "`dose ~ (mg)`", "exp", "_0"])
def test_any_column_can_be_named(name):
    fit = GNM(f"y ~\n lambda * {name}", FRAME.rename(columns={"x": name.strip("`")})).fit()
    assert fit.params["c1.lambda"] == pytest.approx(X @ FRAME.y / (X @ X))


@pytest.mark.parametrize(
    "text",
    [
        *(None, "", "y", "~ a", "y ~", "1 ~ a", "y ~ a ~ x", "y ~ a x", "y ~ 2a", "y ~ a\0"),
        *("y ~ a * x # + b", "y ~ a * x[0]", "y ~ a * 'x'", "y ~ a // x", "y ~ a * ()"),
        *("y ~ a, x", "y ~ a(x)", "y ~ 2(a)", "y ~ exp()", "y ~ exp(a, x)", "y ~ exp(*a)"),
        *("y ~ exp(**a)", "y ~ exp(a)(x)", "y ~ print(a)", "y ~ a * 1e999", "y ~ a * `x"),
        *("y ~ a / 0", "y ~ a * 9 ** 9 ** 9 ** 9", "y / 0 ~ a", "y ~ a * (-1) ** 0.5"),
        *("y ~ exp(0 * a)", "y ~ 0 * 1e308 ^ a", "y ~ (1e308 - x) / (log(1e308) - log(b))"),
        *(
            "y ~ (c - .5) ^ (a * 1e308)",
            "y ~ (b - 2) ^ -(x - 1e308)",
            "y ~ a * y",
            "log(y) ~ a * y",
        ),
        "y ~ x * `\ud800`",
        "y ~ " + "(" * 900 + "a" + ")" * 900,
        "y ~ " + "-" * 1900 + "a",
        "y ~ a" + "+a" * 900,
        "y ~ a" + "^a" * 900,
        "y ~ a" + " " * 3000,
    ],
    ids=lambda text: ascii(text)[:30],
)
def test_other_text_is_refused(text):
    with pytest.raises(InputError):
        GNM(text, FRAME).fit()


@pytest.mark.parametrize("text", ["a * log(x - 1)", "tanh(a) / (x - 1)", "log1p(a - log(0))"])
def test_an_infinite_predictor_is_refused_although_the_link_bounds_the_mean(text):
    with pytest.raises(InputError, match="undefined or overflows"):
        GNM(f"y ~ {text}", FRAME.assign(y=FRAME.y.round()), Poisson()).fit()


@pytest.mark.parametrize("text", ["1e-320 * c * x", "x - b * b * 1e-320 ** a"])
def test_a_curve_at_the_limits_of_its_numbers_is_refused_or_flagged(text):
    with pytest.raises((InputError, MixregWarning)):  # warnings are errors in the tests
        GNM(f"y ~ {text}", FRAME.assign(y=FRAME.y.round()), Poisson()).fit()


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(TEXTS)
def test_any_text_gives_a_model_or_a_clear_error(text):
    try:
        outcome = GNM(text, FRAME)
    except MixregError as error:
        outcome = error
    assert isinstance(outcome, GNM) or str(outcome).endswith(".")
