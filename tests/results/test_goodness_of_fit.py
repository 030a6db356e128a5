"""The tables of a latent class paper: goodness of fit, classification, and several models."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import mixreg
from mixreg import InputError, LatentClass, MultivariateNormal, em, select


@cache
def answers():
    rng = np.random.default_rng(0)
    second = rng.random(900) < 0.3
    rows = 1 * (rng.random((900, 4)) < np.where(second[:, None], 0.15, 0.85))
    rows = pd.DataFrame(rows, columns=list("abcd"))
    return rows, em(LatentClass(rows), n_starts=1)


def by_scipy(rows, fit, items):
    """Return both statistics of the complete table of some items."""
    cells = list(product([0, 1], repeat=len(items)))
    observed = rows[list(items)].astype(int).value_counts().reindex(cells, fill_value=0)
    chances = [fit.coef.loc[list(zip(items, cell, strict=True))].prod() for cell in cells]
    expected = len(rows) * np.array(chances) @ fit.priors.to_numpy()
    return np.array([stats.power_divergence(observed, expected, lambda_=k)[0] for k in (0, 1)])


def test_the_statistics_are_those_of_the_whole_table():
    rows, fit = answers()
    table, expected = fit.goodness_of_fit(), by_scipy(rows, fit, "abcd")
    assert_allclose(table, np.transpose([expected, [6, 6], stats.chi2.sf(expected, 6)]))
    counted = em(LatentClass(rows.value_counts().reset_index(), "count"), start=fit.params)
    assert_allclose(counted.goodness_of_fit(), table, 1e-4)


def test_gaps_and_groups_have_their_own_tables():
    rows, start = answers()
    gappy = rows.assign(d=rows.d[200:], a=rows.a.mask(rows.index < 3), b=rows.b[3:], c=rows.c[3:])
    fit = em(LatentClass(gappy), start=start.params)
    table = fit.goodness_of_fit()
    expected = by_scipy(gappy[3:200], fit, "abc") + by_scipy(gappy[200:], fit, "abcd")
    assert_allclose(table[["statistic", "df"]].T, [expected, [15 + 7 - 9] * 2])

    half = pd.Series(rows.index % 2, name="half")
    both = em(LatentClass(rows, by=half), concomitant="~ half", start=start.labels)
    apart = [em(LatentClass(rows[g::2]), start=start.params).goodness_of_fit() for g in (0, 1)]
    assert_allclose(both.goodness_of_fit().iloc[:, :2], sum(apart).iloc[:, :2], 1e-3)


def test_the_bootstrap_rejects_one_class_and_keeps_two():
    rows, fit = answers()
    assert (em(LatentClass(rows), 1).goodness_of_fit(9).boot_p_value == 0.1).all()
    table = fit.goodness_of_fit(19)
    assert_allclose(table.boot_p_value, table.p_value, atol=0.3)


def test_sparse_tables_and_other_designs_get_no_chi_squared_test():
    rows, fit = answers()
    with pytest.warns(mixreg.DataWarning, match="n_boot"):
        assert em(LatentClass(rows[:60]), 1).goodness_of_fit().p_value.isna().all()
    with pytest.raises(mixreg.UnsupportedModelError, match="under sample_weights"):
        fit.update(start=fit, sample_weights=1 + rows.index % 2).goodness_of_fit()
    with pytest.raises(mixreg.UnsupportedModelError, match="is for LatentClass"):
        em(smf.ols("a ~ b", rows), 1).goodness_of_fit()


def test_odds_of_correct_classification():
    fit = answers()[1]
    sure, table = fit.posterior.max(axis=1).groupby(fit.labels), fit.classification_quality
    assert_allclose(table.assigned, sure.size())
    assert_allclose(table.odds_correct, sure.mean() / (1 - sure.mean()) * (1 / fit.priors - 1))


def test_the_further_columns_of_select():
    chosen = select(LatentClass(answers()[0]), [1, 2], "awe", n_boot=2, n_starts=1)
    row, fit = chosen.table.loc[2], chosen.best
    entropy = stats.entropy(fit.posterior.T).sum()
    assert row.caic == pytest.approx(-2 * fit.llf + 9 * (np.log(900) + 1))
    assert row.awe == pytest.approx(-2 * (fit.llf - entropy) + 18 * (np.log(900) + 1.5))
    assert row.entropy_r2 == pytest.approx(1 - entropy / 900 / stats.entropy(fit.priors))
    assert row.min_count == (fit.labels == 2).sum()
    assert row.boot_p_value == 1 / 3  # no draw from one class comes near
    assert np.isnan(chosen.table.boot_p_value[1])
    assert max(map(len, repr(chosen).splitlines())) <= 80


def test_a_dict_of_models_is_ranked_together():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(200, 2)) + 6 * (rng.random((200, 1)) < 0.4)
    models = {code: MultivariateNormal(points, code) for code in ("VVV", "EII")}
    chosen = select(models, [1, 2], n_starts=1)
    assert chosen.best is chosen.fits["EII", 2]
    assert chosen.table["rank"].tolist() == [3, 2, 4, 1]
    assert chosen.table.bic["VVV", 2] == pytest.approx(em(models["VVV"], n_starts=1).bic, abs=1e-2)
    assert "Best by BIC: EII, 2 classes." in repr(chosen)
    assert "VVV, 1 class" in str(mixreg.compare(chosen))
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert_allclose(chosen.plot(ax=figure.subplots()).lines[1].get_ydata(), chosen.table.bic["EII"])

    with pytest.raises(InputError, match="'VVV' and 'exp' differ in their responses"):
        select({"VVV": models["VVV"], "exp": MultivariateNormal(np.exp(points))}, [1])
    twice = {code: MultivariateNormal(points[:, [0, 0]], code) for code in ("VVV", "VVI")}
    table = select(twice, [1]).table
    assert "collinear" in table.warnings["VVV", 1]
    assert list(table.columns[[0, -1]]) == ["llf", "warnings"]
