"""What `load` agrees to unpack, and what `save` makes durable."""

import os
import re
import stat
import zipfile

import numpy as np
import pytest
from samples import lines_model

from mixreg import InputError, em, load
from mixreg.storage import container


@pytest.fixture(scope="module")
def fit():
    return em(lines_model(), n_starts=1)


def test_a_file_that_expands_too_much_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "SIZE_ALWAYS_ALLOWED", 10_000)
    with zipfile.ZipFile(tmp_path / "large.mixreg", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("fit.json", " " * 2_000_000)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match="would unpack to 2,000,000 bytes"):
        load(tmp_path / "large.mixreg")


def test_the_limit_can_be_set_as_the_message_says(fit, tmp_path):
    fit.save(path := tmp_path / "fit.mixreg")
    with pytest.raises(InputError, match="the limit is 1,000") as caught:
        load(path, max_size=1000)
    needed = int(re.search(r"max_size=(\d+)", str(caught.value))[1])
    assert load(path, max_size=needed).params.equals(fit.params)


def test_what_save_writes_is_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "SIZE_ALWAYS_ALLOWED", 0)
    document = {"format": "mixreg fit", "version": 1}
    container.write(tmp_path / "zeros", container.Contents(document, [np.zeros(4_000_000)]))
    assert container.read(tmp_path / "zeros").arrays[0].shape == (4_000_000,)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_save_syncs_the_file_and_then_its_folder(fit, tmp_path, monkeypatch):
    path, synced = tmp_path / "fit.mixreg", []

    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    fit.save(path)
    assert synced == [(False, False), (True, True)]
