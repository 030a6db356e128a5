"""Pickles of the first release still load, and so do the diagnostics that it saved as sentences.

If a pickle cannot find its class, add the class's former place to mixreg/api/former_names.py.
"""

import json
import pickle

import pytest
from numpy.testing import assert_allclose
from saved import members_of
from saved.first_release import FOLDER, READERS, of_diagnostic

from mixreg import load

THEN = json.loads((FOLDER / "figures.json").read_text())
every_warned_fit = pytest.mark.parametrize("name", THEN["diagnostics"])


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def diagnostics(fit):
    return list(map(of_diagnostic, fit.diagnostics))


@pytest.mark.parametrize("name", READERS)
def test_a_pickle_gives_what_it_gave_and_can_be_pickled_again(name):
    old = unpickled(name)
    for value in (old, pickle.loads(pickle.dumps(old))):
        assert type(value).__name__ == name
        assert repr(value)
        found = READERS[name](value)
        for key, expected in THEN["pickles"][name].items():
            if isinstance(expected, str) or key == "names":
                assert found[key] == expected
            else:
                assert_allclose(found[key], expected, rtol=1e-7, atol=1e-10, err_msg=key)


def test_a_pickled_strategy_still_fits():
    fit = unpickled("MixtureResults")
    again = fit.update(strategy=unpickled("Strategy"))
    assert len(again.starts) == 3
    assert again.llf == pytest.approx(THEN["pickles"]["MixtureResults"]["criteria"][0], abs=1e-4)


@every_warned_fit
def test_sentences_survive_saving_again(name, tmp_path):
    fit, expected = load(FOLDER / f"{name}.mixreg"), THEN["diagnostics"][name]["saved"]
    fit.save(tmp_path / "fit")
    for one in (fit, load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert diagnostics(one) == expected
    assert [one.rows for one in fit.diagnostics] == [()]
    assert expected[0][2] in " ".join(str(fit.summary()).split())


@every_warned_fit
def test_sentences_are_relabelled(name, tmp_path):
    swapped, then = load(FOLDER / f"{name}.mixreg").relabel([2, 1]), THEN["diagnostics"][name]
    assert diagnostics(swapped) == then["swapped"] != then["saved"]
    swapped.save(tmp_path / "fit")
    assert diagnostics(load(tmp_path / "fit").relabel([2, 1])) == then["saved"]


@pytest.mark.parametrize("name", ["rows", "clusters"])
def test_sentences_lose_their_row_labels_without_data(name, tmp_path):
    fit, path = load(FOLDER / f"{name}.mixreg"), tmp_path / "fit"
    assert "Ward" in fit.diagnostics[0].message
    fit.save(path, data=False)
    assert not any(b"Ward" in content for content in members_of(path.read_bytes()).values())
    assert diagnostics(load(path)) == THEN["diagnostics"][name]["bare"]
