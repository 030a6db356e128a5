"""Curves, bands, scales and counts, against regressions on classes that lie far apart."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from mixreg import InputError, PointMass, UnsupportedModelError, compare, em, load
from mixreg.results.plots import curves

Figure = pytest.importorskip("matplotlib.figure").Figure

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"age": RNG.uniform(20, 70, 90), "w": RNG.integers(1, 4, 90)})
PEOPLE["k"] = 1 + (RNG.random(90) < PEOPLE.age / 150)
PANEL = PEOPLE.reset_index(names="id").merge(pd.DataFrame({"t": range(4)}), how="cross")
PANEL["t2"] = PANEL.t**2
PANEL["y"] = np.where(PANEL.k == 2, 40 - PANEL.t2, PANEL.t) + RNG.normal(size=360)
PANEL["n"] = np.where(PANEL.k == 2, 0, RNG.poisson(np.exp(1 + 0.3 * PANEL.t)))
PANEL["cost"] = RNG.gamma(20, np.where(PANEL.k == 2, 100, 1) * np.exp(0.3 * PANEL.t))
PANEL = PANEL.sample(frac=1, random_state=0)
COPIED = PANEL.loc[PANEL.index.repeat(PANEL.w)]


def drawn(fit, by, **options):
    return fit.plot(by, Figure(figsize=(4, 3), dpi=40).subplots(), **options)


def band(ax, k, x):
    corners = ax.collections[k].get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return [heights.min(), heights.max()]


@pytest.fixture(scope="module")
def fit():
    model = smf.ols("y ~ t + t2", PANEL)
    found = em(model, cluster_by="id", concomitant="~ age", freq_weights="w", start=PANEL.k)
    return found.relabel(names=["_low", r"$\high$"])


def test_trajectories_are_each_classs_regression_and_means(fit):
    ax, grid = (
        drawn(fit, "trajectories", alpha=0.1),
        pd.DataFrame({"t": range(4)}).eval("t2 = t**2"),
    )
    for k, (_, rows) in enumerate(COPIED.groupby("k")):
        own = smf.ols("y ~ t + t2", rows).fit()
        expected = own.get_prediction(grid)
        assert_allclose(ax.lines[k].get_ydata(), expected.predicted_mean, atol=1e-6)
        margin = 1.644854 * expected.se_mean[3] * np.sqrt(own.df_resid / own.nobs)
        assert_allclose(np.ptp(band(ax, k, 3)), 2 * margin, rtol=1e-4)
        assert_allclose(ax.lines[2 + k].get_ydata(), rows.groupby("t").y.mean())
    ax.figure.draw_without_rendering()
    share = (COPIED.k == 1).mean()
    names = [f" _low ({share:.0%})", rf"\$\high\$ ({1 - share:.0%})"]
    assert [text.get_text() for text in ax.get_legend().texts] == names


def test_individual_lines_run_through_each_units_rows_in_order(fit):
    lines = drawn(fit, "trajectories", individuals=True, alpha=None).collections[1].get_segments()
    own = PANEL[PANEL.k == 2].sort_values("t").groupby("id")[["t", "y"]]
    assert sorted(one.tolist() for one in lines) == sorted(g.to_numpy().tolist() for _, g in own)
    few = drawn(fit, "trajectories", individuals=3, alpha=None).collections
    assert [len(one.get_segments()) for one in few] == [3, 3]


@pytest.mark.parametrize("most_units", [2000, 50])
def test_membership_is_the_logit_of_known_classes(fit, most_units, monkeypatch):
    monkeypatch.setattr(curves, "MOST_UNITS", most_units)
    ax, people = drawn(fit, "membership"), PEOPLE.loc[PEOPLE.index.repeat(PEOPLE.w)]
    logit = smf.glm("I(k - 1) ~ age", people, family=sm.families.Binomial()).fit()
    ages, found = ax.lines[1].get_data()
    expected = logit.get_prediction(pd.DataFrame({"age": ages}))
    assert_allclose(found, expected.predicted_mean, rtol=1e-4)
    assert_allclose(band(ax, 1, ages[5]), expected.conf_int()[5], rtol=1e-4)


def test_costs_get_a_logarithmic_axis():
    family = sm.families.Gamma(sm.families.links.Log())
    fit = em(smf.glm("cost ~ t", PANEL, family=family), start=PANEL.k)
    assert drawn(fit, "fit").get_yscale() == "log"
    assert drawn(fit, "fit", log=False).get_yscale() == "linear"
    grid, density = drawn(fit, "component").lines[0].get_data()
    assert np.trapezoid(density, np.log10(grid)) == pytest.approx(1, abs=0.01)
    ax = drawn(em(smf.glm("cost ~ 1", PANEL, family=family), start=PANEL.k), "fit")
    grid, density = ax.lines[0].get_data()
    shape, _, scale = stats.gamma.fit(PANEL.cost[PANEL.k == 1], floc=0)
    expected = stats.gamma.pdf(grid, shape, scale=scale) * grid * np.log(10) * (PANEL.k == 1).mean()
    assert_allclose(density, expected, atol=0.01)
    areas = (bar.get_height() * np.log10(1 + bar.get_width() / bar.get_x()) for bar in ax.patches)
    assert sum(areas) == pytest.approx(1)


def test_terms_of_different_sizes_get_scales_of_their_own():
    base = smf.poisson("n ~ I(1000 * t)", PANEL[PANEL.k == 1]).fit(disp=0)
    fit = em(base, latent=1)
    strips = drawn(fit, "coef").child_axes
    for strip, (_, limits) in zip(strips, base.conf_int().iterrows(), strict=True):
        assert_allclose(strip.collections[0].get_segments()[0][:, 0], limits, rtol=1e-4)
        assert limits[1] < strip.get_xlim()[1] < 2 * limits[1]
    assert not drawn(fit, "coef", separate=False).child_axes


def test_frequencies_sum_the_rows_probabilities():
    fit = em([PointMass(0), smf.poisson("n ~ t", PANEL)], freq_weights="w", n_starts=1)
    base = sm.ZeroInflatedPoisson.from_formula("n ~ t", COPIED).fit(disp=0, method="newton")
    fitted = np.asarray(base.predict(which="prob"))[:, :6].sum(axis=0)
    fitted, observed = (
        np.append(fitted, len(COPIED) - fitted.sum()),
        np.bincount(COPIED.n.clip(0, 6)),
    )
    table = fit.frequencies(6)
    assert_allclose(table, np.column_stack([observed, fitted]), rtol=1e-4)
    assert fit.frequencies().index[-1] == f"{COPIED.n.quantile(0.99, 'higher')}+"
    bars = drawn(fit, "rootogram", max_count=6).patches
    assert_allclose([bar.get_y() for bar in bars], fitted**0.5 - observed**0.5, atol=1e-3)
    assert bars[0].axes.get_ylim()[0] < min(bar.get_y() for bar in bars)
    both = compare({"ZIP": table, "Again": table}).to_frame()
    assert both.loc["6+"].tolist() == [str(observed[6]), *[f"{fitted[6]:.1f}"] * 2]
    with pytest.raises(InputError, match="same max_count"):
        compare([table, fit.frequencies(5)])


def test_refusals_name_a_remedy(fit, tmp_path):
    rows = em(smf.ols("y ~ t", PANEL), latent=1)
    with pytest.raises(UnsupportedModelError, match="cluster_by"):
        drawn(rows, "trajectories")
    with pytest.raises(InputError, match="concomitant="):
        drawn(rows, "membership")
    with pytest.raises(UnsupportedModelError, match="exact count"):
        drawn(rows, "rootogram")
    with pytest.raises(InputError, match="log=False"):
        drawn(rows, "fit", log=True)
    fit.save(tmp_path / "fit", data=False)
    for by in ("trajectories", "membership", "rootogram"):
        with pytest.raises(InputError, match="data"):
            drawn(load(tmp_path / "fit"), by)
