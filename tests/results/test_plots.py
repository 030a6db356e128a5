"""Plots hold the numbers that they claim to, and users' names stay text."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from mixreg import InputError, MixregError, PointMass, UnsupportedModelError, em

Figure = pytest.importorskip("matplotlib.figure").Figure

KINDS = ["component", "posterior", "fit", "coef", "residuals", "trace", "starts"]
ODD = r"$\nosuch_$"


def new_axes():
    return Figure(figsize=(4, 3), dpi=40).subplots()


def labelled(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, second = rng.uniform(0, 3, 600), rng.random(600) < 0.35
    y = np.where(second, 6 - x, x**2) + rng.normal(0, 0.5, 600)
    counts = np.where(second, 0, rng.poisson(np.exp(0.5 + 0.4 * x)))
    return pd.DataFrame({"x": x, "y": y, "n": counts, "g": rng.choice(["a", ODD + "x"], 600)})


@pytest.fixture(scope="module")
def fit(frame):
    return em(smf.ols("y ~ x + I(x**2)", frame))


@pytest.mark.parametrize("by", KINDS)
def test_every_kind_draws_on_the_given_axes(fit, by):
    ax = new_axes()
    assert fit.plot(by, ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()


def test_a_class_has_one_colour_everywhere(fit):
    from matplotlib.colors import to_hex

    seen = set()
    for by in ("component", "fit", "coef", "residuals"):
        lines = labelled(fit.plot(by, new_axes()))
        seen.add(tuple(to_hex(lines[f"Class {k}"].get_color()) for k in (1, 2)))
    bars = fit.plot("posterior", new_axes()).containers
    seen.add(tuple(to_hex(bar[0].get_facecolor()) for bar in bars))
    assert len(seen) == 1
    assert len(set(seen.pop())) == 2


def test_component_densities_describe_the_fitted_means(fit):
    lines = labelled(fit.plot(ax=new_axes()))
    for k, means in fit.predict(which="components").items():
        grid, density = lines[f"Class {k}"].get_data()
        assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.005)
        assert np.trapezoid(density * grid, grid) == pytest.approx(means.mean(), abs=0.1)


def test_histograms_count_weighted_units(frame):
    copies = 1 + frame.index.to_numpy() % 3
    fit = em(smf.ols("y ~ x + I(x**2)", frame), freq_weights=copies, n_starts=1)
    for k, bars in enumerate(fit.plot("posterior", new_axes(), bins=5).containers, 1):
        expected = np.histogram(np.repeat(fit.posterior[k], copies), 5, (0, 1))[0]
        np.testing.assert_allclose(bars.datavalues, expected)


def test_curves_are_the_classes_regressions_through_their_own_points(frame):
    shuffled = frame.assign(id=frame.index % 300)  # so that the rows are sorted inside
    shuffled["y"] = np.tile(frame.y[:300], 2) + np.repeat([0, 0.1], 300)
    shuffled["x"] = np.tile(frame.x[:300], 2)
    fit = em(smf.ols("y ~ x + I(x**2)", shuffled), cluster_by="id")
    ax = fit.plot("fit", new_axes())
    for k, (points, curve) in enumerate(zip(ax.lines[::2], ax.lines[1::2], strict=True), 1):
        x, y = curve.get_data()
        np.testing.assert_allclose(y, np.polyval(fit.coef[k].to_numpy()[::-1], x), atol=1e-9)
        own = shuffled.loc[fit.labels == k, ["x", "y"]].to_numpy()
        assert sorted(points.get_xydata().tolist()) == sorted(own.tolist())


def test_without_predictors_the_curves_are_densities(frame):
    fit = em(smf.ols("y ~ 1", frame), n_starts=1)
    ax = fit.plot("fit", new_axes())
    grid, density = labelled(ax)["Class 2"].get_data()
    normal = stats.norm(fit.coef[2].item(), np.sqrt(fit.scale[2]))
    np.testing.assert_allclose(density, fit.priors[2] * normal.pdf(grid), rtol=1e-3)
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1)


def test_a_list_without_predictors_has_a_curve_for_each_model():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"y": rng.poisson(4, 300) * (rng.random(300) < 0.7)})
    fit = em([PointMass(0), smf.poisson("y ~ 1", rows)], n_starts=1)
    curves = labelled(fit.plot("fit", new_axes()))
    grid, mixture = curves["Mixture"].get_data()
    counts = fit.priors[2] * stats.poisson.pmf(grid, np.exp(fit.coef[2].item()))
    np.testing.assert_allclose(curves["Class 2"].get_ydata(), counts, rtol=1e-3)
    np.testing.assert_allclose(mixture, counts + fit.priors[1] * (grid == 0), rtol=1e-3)
    with pytest.raises(UnsupportedModelError, match="no common scale"):
        em([PointMass(0), smf.ols("y ~ 1", rows)], n_starts=1).plot("fit", new_axes())


def test_intervals_are_those_of_conf_int(fit):
    ax = fit.plot("coef", new_axes(), terms=["x"], alpha=0.1)
    for k, lines in enumerate(ax.collections, 1):
        np.testing.assert_allclose(lines.get_segments()[0][:, 0], fit.conf_int(0.1).loc[f"c{k}.x"])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["x"]


def test_residuals_are_normal_for_the_true_model_only(frame):
    def p_value(fit):
        lines = labelled(fit.plot("residuals", new_axes())).values()
        residuals = np.concatenate([line.get_ydata() for line in lines])
        assert len(residuals) == len(frame)
        return stats.kstest(residuals, "norm").pvalue

    poisson = smf.poisson("n ~ x", frame)
    assert p_value(em([PointMass(0), poisson])) > 0.01
    assert p_value(em(poisson, latent=1)) < 1e-4


def test_residuals_do_not_repeat_the_draws_that_made_the_data():
    x, chance = np.random.default_rng(0).random((2, 400))
    fit = em(smf.logit("y ~ x", pd.DataFrame({"x": x, "y": 1 * (chance < 0.5)})), latent=1)
    (line,) = labelled(fit.plot("residuals", new_axes(), rng=0)).values()
    assert stats.kstest(line.get_ydata(), "norm").pvalue > 0.01


def test_trace_and_starts_end_at_the_fit(fit):
    assert fit.plot("trace", new_axes()).lines[0].get_ydata()[-1] == pytest.approx(fit.llf)
    points = fit.plot("starts", new_axes()).lines[:-1]
    assert sum(len(line.get_xdata()) for line in points) == len(fit.starts)
    assert points[0].get_ydata()[0] == pytest.approx(fit.llf, abs=0.01)


def test_names_are_not_read_as_mathematics(frame):
    design = pd.DataFrame({"const": 1.0, ODD: frame.x})
    by_array = em(sm.OLS(frame.y.rename(ODD + "y"), design), n_starts=1)
    by_factor = em(smf.ols("y ~ g", frame), latent=1)
    for fit, by in [(by_array, "component"), (by_array, "coef"), (by_factor, "fit")]:
        fit.plot(by, new_axes()).figure.draw_without_rendering()  # mathtext would raise
    assert by_array.plot("fit", new_axes()).get_xlabel().replace(r"\$", "$") == ODD


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"by": "coefs"}, "Did you mean 'coef'"),
        ({"by": "trace", "x": "x"}, "has no option 'x'"),
        ({"by": "fit", "x": "n"}, "Choose from 'x'"),
        ({"by": "coef", "terms": ["w"]}, "terms names 'w'"),
        ({"outcome": 1}, "Leave outcome out"),
        ({"ax": [1]}, "one Matplotlib Axes"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, words):
    with pytest.raises(InputError, match=words):
        fit.plot(**{"ax": new_axes()} | arguments)


def test_a_new_figure_is_made_and_a_failed_one_closed(fit, frame):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    with pytest.raises(UnsupportedModelError, match="by='coef'"):
        em(smf.poisson("n ~ 1", frame, exposure=frame.x), 1, cov_type="robust").plot("fit")
    assert not pyplot.get_fignums()
    assert fit.plot().figure is pyplot.gcf()
    pyplot.close()


def test_matplotlib_is_optional(fit, monkeypatch):
    code = "import sys, mixreg; sys.exit('matplotlib' in sys.modules or 'sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(MixregError, match="pip install matplotlib") as caught:
        fit.plot()
    assert isinstance(caught.value, ImportError)
