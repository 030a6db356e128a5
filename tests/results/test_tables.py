"""`table()`, the summary in its three forms, and statsmodels' `summary_col`."""

import re
import unicodedata
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from statsmodels.iolib.summary2 import summary_col

from mixreg import InputError, PointMass, em

SIMREG = Path(__file__).parents[3] / "shared" / "reference" / "data" / "simreg.csv"
MARKUP = ["<b>x</b>&amp;", r"$a_b^c$ 5% #1 {\bf ~}", "[1]*--", "two\n\nlines\t"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 500))
    second = rng.random(500) < expit(z - 1)
    y = np.where(second, 30 - x, x) + rng.normal(size=500)
    n = rng.poisson(np.exp(np.where(second, 3, 0.5) + 0.3 * x))
    return pd.DataFrame({"x": x, "z": z, "y": y, "n": n, "second": 1 * second})


@pytest.fixture(scope="module")
def fit(frame):
    return em(smf.ols("y ~ x", frame), common=["scale"], n_starts=1)


def named(frame, names, response="y", units=1.0):
    columns = np.random.default_rng(0).normal(size=(len(frame), len(names))) / units
    design = pd.DataFrame(columns, columns=names).assign(const=1.0)
    return em(sm.OLS(frame.y.rename(response) * units, design), n_starts=1)


def test_shares_of_distant_classes_have_binomial_errors(fit, frame):
    share = frame.second.mean()
    error = np.sqrt(share * (1 - share) / len(frame))
    line = fit.table(alpha=0.1).loc["share2"]
    limits = expit(logit(share) + np.array([-1, 1]) * 1.644854 * error / (share * (1 - share)))
    assert_allclose(line[["estimate", "std_err"]].astype(float), [share, error], rtol=1e-5)
    assert_allclose(line[["lower", "upper"]].astype(float), limits, rtol=1e-5)
    assert re.search(rf"Class 2 +{share:.3f} +{error:.3f} ", str(fit.summary()))


def test_shares_with_concomitants_agree_with_a_logit(frame):
    fit = em(smf.ols("y ~ x", frame), concomitant="~ z", n_starts=1)
    known = smf.glm("second ~ z", frame, family=sm.families.Binomial()).fit()
    gradient = (known.mu * (1 - known.mu)) @ known.model.exog / len(frame)
    error = np.sqrt(gradient @ known.cov_params() @ gradient)
    assert_allclose(fit.table().loc[["share1", "share2"], "std_err"], error, rtol=1e-4)


def test_the_table_is_tidy(fit):
    table = fit.table()
    assert list(table.index) == [*fit.params.index, "share1", "share2"]
    assert table.loc["c2.x", ["part", "class", "term"]].tolist() == ["class", 2, "x"]
    assert table.loc["member2.Intercept", ["part", "class"]].tolist() == ["membership", 2]
    assert table.loc["common.scale", ["class", "z", "p_value"]].isna().all()
    assert_allclose(table[["lower", "upper"]][:-2], fit.conf_int())


def test_exp_gives_rate_ratios_and_leaves_the_rest(fit, frame):
    theirs = smf.poisson("n ~ x", frame).fit(disp=0)
    ours = em(theirs, latent=1).table(exp=True)[:2]
    assert_allclose(ours.estimate, np.exp(theirs.params), rtol=1e-5)
    assert_allclose(ours.std_err, np.exp(theirs.params) * theirs.bse, rtol=1e-5)
    assert_allclose(ours[["lower", "upper"]], np.exp(theirs.conf_int()), rtol=1e-5)
    assert_allclose(ours.z, theirs.tvalues, rtol=1e-5)
    table = fit.table(exp=True)
    rest = table[~table.exponentiated].drop(columns="exponentiated")
    pd.testing.assert_frame_equal(rest, fit.table().loc[["common.scale", "share1", "share2"]])


@pytest.mark.parametrize("arguments", [{"alpha": 95}, {"exp": "yes"}])
def test_bad_arguments_are_named(fit, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        fit.table(**arguments)


@pytest.mark.parametrize(
    ("names", "units"),
    [(["a" * 200, "b " * 60, "c" * 33], 1.0), (["所得" * 45, "年齢" * 8], 1.0), (MARKUP, 1e60)],
)
def test_text_stays_within_80_columns(frame, names, units):
    text = named(frame, names, names[0] + "y", units).summary(alpha=1e-9).as_text()
    for line in text.split("\n"):
        assert line.isprintable()
        assert sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in line) <= 80
    assert all("".join(name.split()) in "".join(text.split()) for name in names[:3])


class Reader(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_html(frame):
    summary = named(frame, MARKUP, "<i>y</i>").summary()
    for source in (summary.as_html(), "".join(table._repr_html_() for table in summary.tables)):
        page = Reader(source)
        assert page.tags <= {"h4", "table", "caption", "tr", "th", "td", "p"}
        assert {*MARKUP[:3], "<i>y</i>"} <= set(page.texts)


def test_names_stay_text_in_latex(frame):
    summary = named(frame, MARKUP, "y_1").summary()
    for source in (summary.as_latex(), "".join(t.as_latex_tabular() for t in summary.tables)):
        assert r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}\&amp; &" in source
        assert (
            r"\$a\_b\textasciicircum{}c\$ 5\% \#1 \{\textbackslash{}bf \textasciitilde{}\} &"
        ) in source
        assert "{[}1{]}{*}-{}- &" in source
        assert r"two\textbackslash{}n\textbackslash{}nlines" in source
        assert not re.search(r"(?<!\\)[_%#^~<>$]", source.replace("$-$", ""))


def test_warnings_are_escaped_too(frame):
    design = pd.DataFrame({"const": 1.0, "<b>_": 0.0}, frame.index)
    with pytest.warns(UserWarning, match="<b>_"):
        summary = em(sm.OLS(frame.y, design), latent=1).summary()
    assert "&lt;b&gt;_" in summary.as_html()
    assert r"\textless{}b\textgreater{}\_" in summary.as_latex()


def test_a_class_without_parameters_is_listed(frame):
    zeros = frame.assign(n=frame.n * frame.second)
    text = str(em([PointMass(0), smf.poisson("n ~ x", zeros)], n_starts=1).summary())
    assert f"Class 1, share {1 - frame.second.mean():.3f}: point mass at 0" in text


def test_summary_col_takes_a_fit(fit, frame):
    info = {"BIC": lambda result: f"{result.bic:.1f}"}
    table = summary_col([fit, smf.ols("y ~ x", frame).fit()], stars=True, info_dict=info).tables[0]
    column = table.iloc[:, 0]
    assert column["c2.x"] == f"{fit.params['c2.x']:.4f}***"
    assert column.iloc[list(column.index).index("c2.x") + 1] == f"({fit.bse['c2.x']:.4f})"
    assert column["BIC"] == f"{fit.bic:.1f}"


@pytest.mark.skipif(not SIMREG.exists(), reason="needs the reference data")
def test_the_summary_shows_the_published_figures():
    text = str(em(smf.ols("yn ~ x", pd.read_csv(SIMREG))).summary())
    figures = ["19.746", "-0.059", "-9.884", "0.073", "share 0.69", "share 0.31", "-2975."]
    assert all(figure in text for figure in figures)
    assert [round(float(x)) for x in re.findall(r"[AB]IC ([\d.]+)", text)] == [5964, 5999]
