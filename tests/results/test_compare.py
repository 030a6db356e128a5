"""`compare` puts each number in its place, and users' words stay text in every format."""

import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mixreg import (
    DegenerateClassWarning,
    InputError,
    LatentClass,
    MixregError,
    PointMass,
    compare,
    em,
    load,
    pool,
    select,
)

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.normal(size=240), "z": RNG.normal(size=240), "g": range(240)})
ROWS["k"] = 1 + (RNG.random(240) < 0.35)
ROWS["y"] = np.where(ROWS.k == 2, 30 - ROWS.x, 2 * ROWS.x) + RNG.normal(size=240)
ROWS["n"] = np.where(ROWS.k == 2, 0, RNG.poisson(np.exp(3 + 0.2 * ROWS.x)))
ROWS["level"] = np.digitize(ROWS.x + RNG.normal(size=240), [-0.5, 0.5])
ODD = "=1+1 & <b>50%_$x$"


@pytest.fixture(scope="module")
def fit():
    return em(smf.ols("y ~ x", ROWS), concomitant="~ z", start=ROWS.k)


def cells(table, name, occurrence=0):
    """Return a term's estimates and what stands under them."""
    frame = table.to_frame()
    row = np.flatnonzero(frame.index == name)[occurrence]
    return frame.iloc[row].tolist(), frame.iloc[min(row + 1, len(frame) - 1)].tolist()


def test_classes_stand_beside_a_regression_with_their_terms_aligned(fit):
    base = smf.ols("y ~ z + x", ROWS).fit()
    table = compare({"OLS": base, "Two": fit})
    # The classes lie so far apart that each is the regression of its own rows.
    parts = [smf.ols("y ~ x", rows).fit() for _, rows in ROWS.groupby("k")]
    errors = [base.bse.x, *(one.bse.x * np.sqrt(one.df_resid / one.nobs) for one in parts)]
    assert cells(table, "x") == (
        [f"{one.params.x:.3f}" for one in (base, *parts)],
        [f"({error:.3f})" for error in errors],
    )
    logit = smf.logit("I(k - 1) ~ z", ROWS).fit(disp=0)
    assert cells(table, "z")[0] == [f"{base.params.z:.3f}", "", ""]
    assert cells(table, "z", 1)[0] == ["", "", f"{logit.params.z:.3f}"]
    assert cells(table, "Class share")[0] == ["", *(f"{one.nobs / 240:.3f}" for one in parts)]
    llf = logit.llf + sum(one.llf for one in parts)
    bics = [-2 * base.llf + 4 * np.log(240), -2 * llf + 8 * np.log(240)]
    assert cells(table, "BIC")[0] == [*(f"{bic:,.1f}" for bic in bics), ""]


def test_ratios_intervals_and_a_choice_of_terms():
    base = smf.poisson("n ~ x + z", ROWS[ROWS.k == 1]).fit(disp=0)
    by_array = sm.Poisson(base.model.endog, sm.add_constant(ROWS[ROWS.k == 1][["x", "z"]]))
    zeros = em([PointMass(0), smf.poisson("n ~ x + z", ROWS)], n_starts=1)
    options = {"terms": ["x", "const", "Intercept"], "labels": {"const": "Intercept"}}
    table = compare(
        [by_array.fit(disp=0), zeros], exp=True, intervals=True, alpha=0.1, digits=2, **options
    )
    assert table.to_frame().index[:5].tolist() == ["x", "", "Intercept", "", "Class share"]
    for term in ("x", "Intercept"):
        ratio = f"{np.exp(base.params[term]):.2f}"
        limits = "[{:.2f}, {:.2f}]".format(*np.exp(base.conf_int(0.1).loc[term]))
        assert cells(table, term) == ([ratio, "", ratio], [limits, "", limits])
    assert "90% confidence" in str(table)


def test_fixed_and_common_parameters_also_without_the_data(tmp_path):
    model = smf.ols("y ~ x + z", ROWS)
    em(model, common=["scale"], constraints="c2.z = 0.5", start=ROWS.k).save(tmp_path / "f", False)
    table = compare(load(tmp_path / "f"), stars=True)
    above, below = cells(table, "z")
    assert (above[1], below[1]) == ("0.500", "(fixed)")
    parts = zip(["y ~ x + z", "I(y - z / 2) ~ x"], ROWS.groupby("k"), strict=True)
    scale = sum(smf.ols(formula, rows).fit().ssr for formula, (_, rows) in parts) / 240
    assert cells(table, "scale")[0] == [f"{scale:.3f}"] * 2
    assert "Common to the classes: scale." in str(table)


def test_stars_follow_each_fits_own_test():
    survey = em(smf.ols("y ~ z", ROWS), latent=1, cov_groups=ROWS.g % 60, cov_type="survey")
    t = abs(survey.params["c1.Intercept"] / survey.bse["c1.Intercept"])
    p = 2 * stats.t.sf(t, 59)
    table = compare(survey, stars=[p / 1.1, p * 1.1])
    assert cells(table, "Intercept")[0] == [f"{smf.ols('y ~ z', ROWS).fit().params.iloc[0]:.3f}*"]
    assert "59 degrees of freedom" in table.as_html()


def test_small_sample_errors_are_noted(fit):
    table = compare({"Plain": fit, "Small": fit.update(cov_type="small_sample")})
    assert "Small: Standard errors are corrected" in table.as_html()


def test_a_penalty_is_noted(fit):
    table = compare({"Plain": fit, "Weak": fit.update(penalty="weak")})
    assert "Weak: The estimates are penalised" in table.as_html()


def test_pooled_fits_have_rubins_errors_and_no_likelihood():
    bases = [smf.ols("y ~ 1", ROWS.assign(y=ROWS.y + shift)) for shift in (-1, 0, 1)]
    table = compare(pool(em(base, latent=1) for base in bases))
    error = np.sqrt(ROWS.y.var(ddof=0) / 240 + 4 / 3)
    assert cells(table, "Intercept") == ([f"{ROWS.y.mean():.3f}"], [f"({error:.3f})"])
    assert cells(table, "Imputations")[0] == ["3"]
    assert "BIC" not in str(table)


@pytest.mark.parametrize(
    "make",
    [
        lambda: smf.mnlogit("level ~ x", ROWS).fit(disp=0),
        lambda: OrderedModel.from_formula("level ~ x", ROWS).fit(disp=0, method="bfgs"),
        lambda: smf.glm(
            "n ~ x + z", ROWS[ROWS.k == 1], family=sm.families.Poisson()
        ).fit_constrained("z = 0"),
    ],
)
def test_a_statsmodels_result_reads_like_one_class(make):
    frame = compare([result := make(), em(result, latent=1)], digits=2, stars=True).to_frame()
    assert frame["(1)"].squeeze().tolist() == frame["(2)"].squeeze().tolist()


def test_variances_of_a_mixed_model_are_in_the_datas_units():
    rows = ROWS.assign(g=ROWS.g // 4, y=3 * ROWS.z + 4 * np.repeat(ROWS.x[:60].to_numpy(), 4))
    result = smf.mixedlm("y ~ 1", rows, groups="g").fit()
    table = compare(result)
    assert cells(table, "g Var")[0] == [f"{result.cov_re.iloc[0, 0]:.3f}"]
    assert cells(table, "Units")[0] == ["60"]
    assert "REML" in str(table)
    assert "BIC" not in str(table)


def test_effects_selections_and_small_numbers(fit):
    effects = compare(fit.relabel(names={2: "B"}).margins("x", alpha=0.5), intervals=True)
    assert "dy/dx" in effects.as_html()
    assert "95%" not in effects.as_html()
    assert [name for _, name in effects.to_frame()] == ["Class 1", "B", "Overall"]
    slopes = [f"{smf.ols('y ~ x', rows).fit().params.x:.3f}" for _, rows in ROWS.groupby("k")]
    assert cells(effects, "x")[0][:2] == slopes
    selection = select(smf.ols("y ~ x", ROWS), latent=[1, 2], n_starts=2)
    assert list(compare(selection).to_frame().columns.unique("fit")) == ["1 class", "2 classes"]
    tiny = smf.ols("I(x * 0.000123 + z / 1e9) ~ x", ROWS).fit()
    assert cells(compare(tiny), "x")[0] == ["0.00012"]


@pytest.fixture(scope="module")
def odd(fit):
    named = fit.relabel(names=[ODD + "c", "#N/A"])
    return compare({ODD + "f": named}, labels={"x": ODD + "\n"}, title=ODD + "t", stars=True)


def test_words_stay_text_in_markup(odd):
    assert str(odd).count(ODD) == 4
    assert odd._repr_html_().count("=1+1 &amp; &lt;b&gt;50%_$x$") == 4
    assert odd.as_latex().count(r"=1+1 \& \textless{}b\textgreater{}50\%\_\$x\$") == 4


def test_words_stay_text_in_excel_and_numbers_stay_numbers(odd, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    odd.save(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert [sheet[place].value for place in ("A1", "B2", "C3")] == [ODD + "t", ODD + "f", "#N/A"]
    assert sheet["A6"].value == ODD + r"\n"
    assert sheet["B6"].value == pytest.approx(smf.ols("y ~ x", ROWS[ROWS.k == 1]).fit().params.x)
    assert sheet["B6"].number_format == '#,##0.000"***"'


def test_word_holds_the_table(odd, tmp_path):
    docx = pytest.importorskip("docx")
    odd.save(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    slope = smf.ols("y ~ x", ROWS[ROWS.k == 2]).fit().params.x
    assert (document.paragraphs[0].text, rows[1]) == (ODD + "t", ["", ODD + "c", "#N/A"])
    assert rows[4][::2] == [ODD + r"\n", f"\N{MINUS SIGN}{-slope:.3f}***"]


def test_files_need_a_known_ending_and_their_library(odd, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"'\.docx'"):
        odd.save(tmp_path / "table.doc")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(MixregError, match="pip install python-docx"):
        odd.save(tmp_path / "table.docx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fits": []}, "empty"),
        ({"fits": [smf.ols("y ~ x", ROWS)]}, r"Call its fit\(\) first"),
        ({"fits": ROWS}, "without the column 'estimate'"),
        ({"labels": {"intercept": "Constant"}}, "Did you mean 'Intercept'"),
        ({"labels": {"x": "Intercept"}}, "would share the row"),
        ({"terms": ["w"]}, "terms names 'w'"),
        ({"stars": [5]}, "stars must be"),
    ],
)
def test_bad_arguments_are_named(fit, options, words):
    with pytest.raises(InputError, match=words):
        compare(**{"fits": fit} | options)


def test_profile_intervals():
    rows = ROWS[ROWS.k == 1].head(12)
    base = smf.ols("y ~ x", rows).fit()
    table = compare({"OLS": base, "One": em(base, 1)}, intervals="profile")
    # The likelihood ratio of a slope is n log(1 + t^2 / df).
    t = np.sqrt(base.df_resid * np.expm1(stats.chi2.ppf(0.95, 1) / len(rows)))
    limits = [base.conf_int().loc["x"], base.params.x + np.array([-t, t]) * base.bse.x]
    assert cells(table, "x")[1] == ["[{:.3f}, {:.3f}]".format(*one) for one in limits]
    assert "One: Intervals are from the profile likelihood" in table.as_html()
    with pytest.raises(InputError, match="Only the results of em"):
        compare(base, intervals="profile")


def test_the_table_of_select():
    model = smf.ols("y ~ x", ROWS)
    chosen = select({ODD: model}, [1, 2], n_starts=2).table
    table = compare(chosen[["n_params", "bic", "entropy"]], labels={"BIC": "Schwarz"})
    assert table.to_frame().columns.unique("fit").tolist() == ["Parameters", "Schwarz", "Entropy"]
    bic = -2 * model.fit().llf + 3 * np.log(240)
    assert cells(table, f"{ODD}, 1 class")[0] == ["3", f"{bic:,.1f}", ""]
    assert cells(compare(chosen.loc[ODD, ["n_params", "entropy"]], digits=1), "2 classes")[0] == [
        "7",
        "1.0",
    ]
    assert "<b>" not in compare(chosen).as_html()
    with pytest.raises(InputError, match="choose its columns"):
        compare(chosen, terms=["bic"])


def test_profiles_and_draws(fit):
    means = ROWS.groupby("k").g.mean()
    assert cells(compare(fit.profile("g")), "g")[0] == [f"{mean:.3f}" for mean in means]
    boot = fit.bootstrap(n_boot=3)
    with pytest.raises(InputError, match="delta"):
        compare(boot)
    slope = f"{smf.ols('y ~ x', ROWS[ROWS.k == 1]).fit().params.x:.3f}"
    assert cells(compare(boot.delta(lambda params: params)), "c1.x")[0] == [slope]


def test_a_probability_on_the_boundary_prints_as_zero():
    chances = np.where(ROWS[["k"]] == 1, [0.9, 0.9, 0.9, 0.9, 0.9], [0, 0.1, 0.1, 0.1, 0.1])
    items = pd.DataFrame(1 * (np.random.default_rng(0).random((240, 5)) < chances))
    with pytest.warns(DegenerateClassWarning, match="penalty='weak'"):
        fit = em(LatentClass(items.set_axis(list("abcde"), axis=1)), n_starts=2)
    assert cells(compare(fit), "a: 1")[0][1] == "0.000"
    assert "e-" not in fit.summary().as_text()
    assert not fit.update(penalty="weak").diagnostics
