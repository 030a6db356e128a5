"""Comparing and drawing the classes of LatentClass and MultivariateNormal."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from mixreg import InputError, LatentClass, MultivariateNormal, UnsupportedModelError, em

THREE = np.array(
    [[0.9, 0.8, 0.1, 0.2, 0.5, 0.5], [0.1, 0.2, 0.9, 0.8, 0.5, 0.2], [0.5] * 5 + [0.9]]
)
ITEMS = pd.DataFrame(np.random.default_rng(0).integers(2, size=(200, 6)), columns=list("abcdef"))


def at(prototypes, items=ITEMS):
    """Return a fit that stands at the given probabilities."""
    classes = range(1, len(prototypes) + 1)
    start = {
        f"c{k}.{i}.1": p for k in classes for i, p in zip(ITEMS, prototypes[k - 1], strict=True)
    }
    start |= {f"member{k}.Intercept": -0.1 * k for k in classes[1:]}
    return em(LatentClass(items), len(prototypes), start=start, max_iter=0)


def drawn(fit, by, **options):
    ax = fit.plot(by=by, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def test_a_blend_is_recognised():
    two = np.array([THREE[2], 0.7 * THREE[0] + 0.3 * THREE[1]])
    table = at(two).compare_prototypes(at(THREE, ITEMS[ITEMS.columns[::-1]]))
    assert table.nearest.tolist() == [3, 1]
    assert_allclose(table.distance, [0, np.mean((two[1] - THREE[0]) ** 2)], atol=1e-12)
    assert_allclose(table.blend_distance, 0, atol=1e-12)
    assert_allclose(table.filter(like="weight"), [[0, 0, 1], [0.7, 0.3, 0]], atol=1e-9)


def test_a_new_prototype_is_projected_on_the_others():
    line, offset = THREE[1] - THREE[0], THREE[2] - THREE[0]
    along = offset @ line / (line @ line)
    found = at(THREE).compare_prototypes(at(THREE[:2])).loc[3]
    assert found.weight2 == pytest.approx(along)
    assert found.blend_distance == pytest.approx(np.mean((offset - along * line) ** 2))


def test_means_are_compared_and_drawn_in_standard_deviations():
    labels = np.repeat([1, 2], [60, 40])
    points = (np.random.default_rng(0).normal(size=(100, 2)) + 9 * labels[:, None]) * [1, 1000]
    model = MultivariateNormal(points, "VVV")
    fit, standard = em(model, start=labels), (points - points.mean(axis=0)) / points.std(axis=0)
    means = np.array([standard[labels == k].mean(axis=0) for k in (1, 2)])
    assert_allclose(fit.compare_prototypes(model.fit()).distance, (means**2).mean(axis=1))
    assert_allclose([line.get_ydata() for line in drawn(fit, "profile").lines], means)
    widths = np.ptp(drawn(fit, "profile").collections[0].get_segments(), axis=1)[:, 1]
    assert_allclose(widths, 2 * 1.959964 * standard[:60].std(axis=0) / np.sqrt(60), rtol=1e-4)


def test_plots_show_the_probabilities():
    fit = at(THREE)
    ax = drawn(fit, "profile")
    assert_allclose([line.get_ydata() for line in ax.lines], THREE)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list("abcdef")
    assert_allclose(drawn(fit, "image").images[0].get_array(), THREE)
    tiles = [image.get_array() for image in drawn(fit, "image", shape=(2, 3)).images]
    assert_allclose(tiles, THREE.reshape(3, 2, 3))


def test_longer_items_show_every_level():
    fit = LatentClass({"$a$": list("xyzz"), "b": list("nyyy")}).fit()
    ax = drawn(fit, "profile")
    names = ["\\$a\\$\n(x, y, z)", "b\n(n, y)"]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == names
    bars = sorted((bar.get_center()[1], bar.get_x(), bar.get_width()) for bar in ax.patches)
    expected = [[0, 0, 0.25], [0, 0.25, 0.25], [0, 0.5, 0.5], [1, 0, 0.25], [1, 0.25, 0.75]]
    assert_allclose(bars, expected, atol=1e-6)


def test_one_level_has_the_interval_of_a_proportion():
    fit = LatentClass({"a": list("xyzz") * 25, "b": list("xyyy") * 25}).fit()
    ax = drawn(fit, "profile", level="x", alpha=0.1, labels={"a": "First"})
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["First", "b"]
    logits = np.log(1 / 3) + np.array([-1.644854, 1.644854]) / np.sqrt(100 * 0.25 * 0.75)
    for segment in ax.collections[0].get_segments():
        assert_allclose(segment[:, 1], 1 / (1 + np.exp(-logits)), rtol=1e-4)
    assert [text.get_text() for text in drawn(fit, "profile").get_legend().texts] == list("xyz")


@pytest.mark.parametrize("coding", [bool, int])
def test_constant_pixels_are_drawn_on_the_scale_of_the_others(coding):
    pixels = {"full": [1, 1, 1, 1], "blank": [0, 0, 0, 0], "a": [0, 1, 1, 1], "b": [1, 0, 0, 0]}
    fit = LatentClass({name: np.array(ink, coding) for name, ink in pixels.items()}).fit()
    assert_allclose(drawn(fit, "image", shape=(2, 2)).images[0].get_array(), [[1, 0], [0.75, 0.25]])


def test_refusals():
    fit, regression = at(THREE), em(sm.OLS(ITEMS.a, np.ones(200)), 1)
    with pytest.raises(InputError, match="6 pixels"):
        drawn(fit, "image", shape=(4, 4))
    with pytest.raises(InputError, match="Only one of the fits has"):
        fit.compare_prototypes(LatentClass(ITEMS + 1).fit())
    with pytest.raises(InputError, match="must be a result"):
        fit.compare_prototypes(fit.coef)
    with pytest.raises(UnsupportedModelError, match="not OLS"):
        drawn(regression, "profile")
