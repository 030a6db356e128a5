import gc
import os

import pytest
import statsmodels.formula

OPTIONS = getattr(statsmodels.formula, "options", None)  # statsmodels 0.14 has patsy alone


def pytest_configure():
    gc.set_threshold(50_000)  # at the default, a twentieth of the time goes to the collector


def pytest_collection_modifyitems(config, items):
    """Under another default engine, leave out the tests that choose the engine themselves."""
    if "SM_FORMULA_ENGINE" in os.environ:
        config.hook.pytest_deselected(items=[one for one in items if "engine" in one.fixturenames])
        items[:] = [item for item in items if "engine" not in item.fixturenames]


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests themselves stay to the end


@pytest.fixture(params=["patsy", "formulaic"] if OPTIONS else ["patsy"])
def engine(request, monkeypatch):
    """Run the test under each formula engine that statsmodels has."""
    if OPTIONS:
        monkeypatch.setattr(OPTIONS, "formula_engine", request.param)
    return request.param
