"""A file holds only the arguments of `em` that differ from their defaults."""

import inspect

import numpy as np
import pytest
import statsmodels.api as sm
from samples import two_lines
from saved import document_of

from mixreg import em, load
from mixreg.fitting.options import Options

ROWS = two_lines(300)
DEFAULTS = {name: one.default for name, one in inspect.signature(em).parameters.items()}
del DEFAULTS["model"]


def model():
    return sm.OLS(ROWS.y, sm.add_constant(ROWS.x))


def saved_keys(fit, path, data=True):
    fit.save(path, data=data)
    (options,) = (one for one in document_of(path.read_bytes())["objects"] if one["$"] == "options")
    return set(options) - {"$"}


def test_an_omitted_argument_loads_as_the_default_of_em():
    assert {name: getattr(Options(), name) for name in Options.names()} == DEFAULTS


@pytest.mark.parametrize("data", [True, False])
def test_defaults_are_left_out_even_if_they_were_passed(data, tmp_path):
    assert saved_keys(em(model(), **DEFAULTS), tmp_path / "fit", data) == set()


@pytest.mark.parametrize(
    "given",
    [
        {"latent": 1, "cov_type": "opg"},
        {"algo": "cem", "init_method": "hc", "n_starts": 1, "max_iter": 40},
        {"common": ["scale"], "abs_tol": 1e-7, "rng": 5, "n_starts": 2},
        {"rng": None, "verbose": False, "n_starts": 1},  # false values that are not defaults
    ],
    ids=lambda given: "-".join(given),
)
def test_other_values_are_saved_and_load_back(given, tmp_path):
    assert saved_keys(em(model(), **given), tmp_path / "fit") == set(given)
    options = load(tmp_path / "fit")._record.options
    assert {name: getattr(options, name) for name in DEFAULTS} == DEFAULTS | given


def test_a_loaded_fit_repeats_its_search(tmp_path):
    fit = em(model(), init_method="random", n_starts=3, rng=7)
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(load(tmp_path / "fit").update().history, fit.history)
