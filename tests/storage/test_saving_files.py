"""A file is written whole or not at all, and one that is not as it was written never loads."""

import io
import json
import os
import pickle
import stat

import numpy as np
import patsy
import pytest
from saved import FOLDER, document_of, members_of, sealed

from mixreg import InputError, load
from mixreg.storage import container, migrations

SAMPLE = FOLDER / "version1" / "terms-patsy.bare.mixreg"
RAW = SAMPLE.read_bytes()


@pytest.fixture(scope="module")
def fit():
    return load(SAMPLE)


@pytest.fixture
def opened(tmp_path):
    def load_bytes(raw):
        (tmp_path / "fit").write_bytes(raw)
        return load(tmp_path / "fit")

    return load_bytes


def edited(change):
    """Return the file with a changed document, and a checksum that fits it."""
    change(document := document_of(RAW))
    return sealed(members_of(RAW) | {"fit.json": json.dumps(document)})


def tagged(document, tag):
    return next(node for node in document["objects"] if node["$"] == tag)


def test_the_checksum_is_as_documented(opened, fit):
    assert opened(sealed(members_of(RAW))).params.equals(fit.params)


def test_a_cut_changed_or_lengthened_file_never_loads(opened):
    places = [*range(0, len(RAW), 499), *range(len(RAW) - 110, len(RAW), 7), len(RAW) - 1]
    for place in places:
        flipped = bytearray(RAW)
        flipped[place] ^= 1 << place % 8
        for raw in (RAW[:place], RAW[place + 1 :], flipped, RAW[:place] + b"\0" + RAW[place:]):
            with pytest.raises(InputError, match="is damaged"):
                opened(raw)
    for raw in (RAW + b"\n", RAW + RAW, RAW.replace(b"\n", b"\r\n")):
        with pytest.raises(InputError, match="is damaged"):
            opened(raw)


def test_a_changed_pickle_never_loads(fit):
    raw = pickle.dumps(fit)
    assert b"center(x)" in raw
    with pytest.raises(InputError, match="The pickle is damaged"):
        pickle.loads(raw.replace(b"center(x)", b"center(z)"))


@pytest.mark.parametrize("raw", [b"", b"x,y\n1,2\n", pickle.dumps([1])], ids=len)
def test_another_kind_of_file_is_called_that(raw, opened):
    with pytest.raises(InputError, match=r"not a file that fit\.save\(\) wrote"):
        opened(raw)


def test_a_newer_format_asks_for_an_upgrade_however_it_is_sealed(opened):
    newer = edited(lambda document: document.update(version=migrations.VERSION + 1))
    for raw in (newer, newer[:-64] + b"?" * 64):
        with pytest.raises(InputError, match=r"saved by a newer mixreg.*Upgrade"):
            opened(raw)


@pytest.mark.parametrize("news", [{"$": "family.future"}, {"future": 1}], ids=str)
def test_a_part_from_a_newer_release_asks_for_an_upgrade(news, opened):
    with pytest.raises(InputError, match="Upgrade mixreg"):
        opened(edited(lambda document: tagged(document, "family.gaussian").update(news)))


def test_an_older_format_goes_through_its_migration(opened, fit, monkeypatch):
    def rename(document, arrays):
        document["fit"]["params"] = document["fit"].pop("theta")

    def age(document):
        document["version"] = 0
        document["fit"]["theta"] = document["fit"].pop("params")

    monkeypatch.setitem(migrations.MIGRATIONS, 0, rename)
    assert opened(edited(age)).params.equals(fit.params)


@pytest.mark.parametrize(
    "node",
    [
        None,
        {"$": "object", "number": 10**6},
        {"$": "object", "number": -1},
        {"$": "known", "module": "os", "name": "getcwd"},
        {"$": "known", "module": "numpy", "name": "load"},
        {"$": "supplied", "name": "undeclared"},
        {"$": "tuple", "items": {"$": "range", "start": 0, "stop": 10**7, "step": 1}},
        {"$": []},
    ],
    ids=str,
)
def test_a_wrong_part_under_a_right_checksum_is_refused(node, opened):
    def change(document):
        tagged(document, "options").update(common=node)  # which nothing reads on loading
        if node is None:
            tagged(document, "mixture").update(latent=None)

    with pytest.raises(InputError, match=r"cannot be put together|Upgrade"):
        opened(edited(change))


def test_a_failure_names_the_libraries_that_saved_the_fit(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit")
    monkeypatch.delattr(patsy, "SubtermInfo")
    with pytest.raises(InputError, match=f"'patsy': '{patsy.__version__}'"):
        load(tmp_path / "fit")


def with_array(node, change):
    members, name = members_of(RAW), f"arrays/{node['number']}.npy"
    np.save(file := io.BytesIO(), change(np.load(io.BytesIO(members[name]))))
    return sealed(members | {name: file.getvalue()})


def test_parameters_that_no_longer_give_the_saved_estimates_are_refused(opened):
    with pytest.raises(InputError, match="do not give the estimates"):
        opened(with_array(document_of(RAW)["fit"]["params"], lambda params: params * 1.001))


def test_an_array_is_never_unpickled(opened):
    with pytest.raises(InputError, match="is damaged"):
        opened(with_array(document_of(RAW)["fit"]["history"], lambda one: one.astype(object)))


def test_loading_runs_no_code_of_a_formula(opened, capsys):
    def change(document):
        for node in document["objects"]:
            if node["$"] == "encoder.patsy":
                node["state"]["factors"][0]["code"] = "print('ran')"

    opened(edited(change)).summary()
    assert capsys.readouterr().out == ""


def test_a_failed_save_leaves_the_earlier_file_and_nothing_else(fit, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit").write_text("earlier")
    monkeypatch.setattr(container.os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        fit.save(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("earlier", ["fit"])


def test_saving_twice_gives_the_same_bytes(fit, tmp_path):
    fit.save(tmp_path / "first")
    load(tmp_path / "first").save(str(tmp_path / "second"))
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_replaced_file_keeps_its_mode_and_links(fit, tmp_path):
    (path := tmp_path / "fit").touch(0o600)
    (link := tmp_path / "latest").symlink_to(path)
    fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert load(path).llf == fit.llf
    path.chmod(0o400)
    with pytest.raises(InputError, match="read-only"):
        fit.save(path)


def test_wrong_paths_and_arguments_are_named(fit, tmp_path):
    for use in (fit.save, load):
        with pytest.raises(InputError, match="is a folder"):
            use(tmp_path)
        with pytest.raises(InputError, match="path must be the name of a file"):
            use(io.BytesIO())
        with pytest.raises(FileNotFoundError, match="absent"):
            use(tmp_path / "absent" / "fit")
    with pytest.raises(InputError, match="is a folder"):
        fit.save(f"{tmp_path}/results/")
    with pytest.raises(InputError, match="data must be"):
        fit.save(tmp_path / "fit", data="no")
    assert os.listdir(tmp_path) == []
