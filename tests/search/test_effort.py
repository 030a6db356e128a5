"""`effort` lengthens the search wherever one runs, and is refused where none does."""

import pytest
from samples import lines_model

from mixreg import InputError, Strategy, em, load, lr_test, select
from mixreg.search import solve

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")


@pytest.fixture(scope="module")
def patient():
    return em(lines_model(n=200), effort=4)


@pytest.fixture
def efforts(monkeypatch):
    """The effort of each search from here on."""
    seen, explore = [], solve.explore
    monkeypatch.setattr(solve, "explore", lambda task: seen.append(task.effort) or explore(task))
    return seen


def test_more_effort_runs_more_starts(patient):
    usual = patient.update(effort=1)
    assert len(patient.starts) > len(usual.starts)
    assert patient.llf == pytest.approx(usual.llf)
    assert em(lines_model(n=200), strategy=Strategy(effort=4)).starts.equals(patient.starts)


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # a class too many
def test_every_later_search_has_the_effort(efforts, tmp_path):
    fits = select(lines_model(n=100), [2, 3], effort=0.5).fits
    fits[2].save(tmp_path / "fit.mixreg")
    for refit in (
        lambda: load(tmp_path / "fit.mixreg").update(rng=1),
        lambda: fits[2].bootstrap(2, search=True, n_jobs=1),
        lambda: lr_test(fits[2], fits[3], 3, n_jobs=1),
    ):
        assert set(efforts) == {0.5}
        efforts.clear()
        refit()
    assert set(efforts) == {0, 0.5}  # each draw of the test begins with the opening race alone


@pytest.mark.parametrize("long_form", [False, True])
def test_update_lets_effort_and_other_starts_replace_each_other(patient, long_form, efforts):
    fit = patient.update(strategy=Strategy(effort=0.5)) if long_form else patient
    efforts.clear()
    for changes, count in (({"n_starts": 3}, 3), ({"start": fit}, 1)):
        other = fit.update(**changes)
        assert len(other.starts) == len(other.update(effort=1).starts) == count
        other.update(effort=0.7)
    assert efforts == [0.7, 0.7]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"effort": 0}, "effort must be a positive number"),
        ({"effort": "high"}, "effort must be a positive number"),
        ({"effort": 2, "n_starts": 5}, "n_starts='auto', or leave effort out"),
        ({"effort": 2, "start": "label"}, "leave out effort"),
        ({"effort": 2, "strategy": Strategy()}, "Put the value into the Strategy"),
    ],
)
def test_an_effort_that_cannot_be_used_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        em(lines_model(), **given)
