"""Equal units are merged before a fit, which changes none of its results."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mixreg import PointMass, em
from mixreg.data.blocks import Block, bounds_of
from mixreg.data.merging import merge_equal_rows
from mixreg.search import patterns, solve

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")


def visits():
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(3000), 2)
    second, z = rng.random(3000)[ids] < 0.4, rng.integers(2, size=3000)[ids]
    x = np.arange(6000) % 2
    y = rng.poisson(np.exp(np.where(second, 1.5, -1) + 0.3 * x))
    known = np.where(ids < 100, 1 + second, np.nan)
    frame = pd.DataFrame({"id": ids, "x": x, "z": z, "y": y, "w": 1 + ids % 3, "known": known})
    return frame.iloc[1:]  # so that units differ in length


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"cluster_by": "id", "concomitant": "~ z", "freq_weights": "w"},
        {"known_labels": "known", "penalty": "weak", "sample_weights": "w"},
        {"concomitant": "~ z", "penalty": "weak", "constraints": "share1 = 0.55", "n_starts": 1},
        {"init_method": "random", "n_starts": 2},
        {"listed": True},
    ],
    ids=lambda given: "-".join(given),
)
def test_a_fit_of_the_distinct_units_is_that_of_all(given, monkeypatch):
    model, given, sizes, solved = smf.poisson("y ~ x", visits()), dict(given), [], solve.solve
    model = [PointMass(0), model] if given.pop("listed", False) else model

    def noted(task, *others):
        sizes.append(task.problem.data.n_rows)
        return solved(task, *others)

    monkeypatch.setattr(solve, "solve", noted)
    merged = em(model, effort=1 if "n_starts" in given else 0.1, **given)
    monkeypatch.setattr(patterns, "LEAST_ROWS", np.inf)
    whole = merged.update(start=merged)
    assert sizes[0] < 1000
    assert merged.llf == pytest.approx(whole.llf, abs=1e-5)
    assert_allclose(merged.params, whole.params, atol=1e-5)
    assert_allclose(merged.bse, whole.bse, rtol=1e-4)
    assert_allclose(merged.posterior, whole.posterior, atol=1e-5)


def test_units_are_equal_only_with_the_same_rows_in_the_same_order():
    units = [[1, 2], [2, 1], [1], [1, 2], [1, 2, 1], [1], [1, 2]]
    response = np.concatenate(units) * 1.0
    bounds = bounds_of(np.array([len(unit) for unit in units]))
    merged = merge_equal_rows(Block(np.ones((1, len(response))), response, unit_bounds=bounds))
    found = map(tuple, np.split(merged.response, merged.unit_bounds[1:-1]))
    counts = dict(zip(found, merged.unit_weights, strict=True))
    assert counts == {(1,): 2, (1, 2): 3, (2, 1): 1, (1, 2, 1): 1}


@pytest.mark.parametrize(("copies", "n_left"), [(1, 60_000), (3, 20_000)])
def test_a_few_copies_of_each_row_are_noticed_in_large_data(copies, n_left):
    response = np.repeat(np.random.default_rng(0).normal(size=60_000 // copies), copies)
    assert merge_equal_rows(Block(np.ones((1, 60_000)), response), 2).n_rows == n_left
