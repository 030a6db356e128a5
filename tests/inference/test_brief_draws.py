"""The draws of `lr_test` get the whole search only where it could change the p-value."""

import numpy as np
import pytest
import statsmodels.api as sm

from mixreg import em, lr_test
from mixreg.inference.resampling import likelihood_ratio
from mixreg.inference.resampling.likelihood_ratio import Ratio, settled
from mixreg.inference.resampling.replicates import Failure


def searched(first, threshold, rises):
    asked = []

    def search(numbers):
        asked.extend(numbers)
        return {
            n: Ratio(getattr(first[n], "statistic", 0) + rises.get(n, 0), False) for n in numbers
        }

    settled(first, threshold, search)
    return asked


def test_only_draws_in_doubt_are_searched():
    first = {1: Ratio(3, False), 2: Ratio(9, False), 3: Ratio(9, True), 4: Failure("No start")}
    assert searched(first, 5, {}) == [1, 3, 4]
    assert searched(first, 20, {}) == [1, 2, 3, 4]
    assert searched(first, 200, {}) == [4]


def test_a_large_rise_reopens_the_draws_that_seemed_clear():
    first = {1: Ratio(0, False), 2: Ratio(10, False)}
    assert searched(first, 40, {2: 1}) == [2]
    assert searched(first, 40, {2: 21}) == [2, 1]


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_p_value_is_that_of_whole_searches(monkeypatch):
    y = np.random.default_rng(3).normal(size=60)
    fits = [em(sm.OLS(y, np.ones(60)), k, effort=0.05) for k in (1, 2)]
    test = lr_test(*fits, n_boot=9)
    monkeypatch.setattr(likelihood_ratio, "settled", lambda first, _, search: search(list(first)))
    whole = lr_test(*fits, n_boot=9)
    assert 0.1 < test.pvalue == whole.pvalue < 1
    below = test.draws < test.statistic
    assert test.draws[below].tolist() == whole.draws[below].tolist()
