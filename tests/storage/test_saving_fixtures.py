"""Files of earlier releases still open, and give what they gave.

If a test here fails, change mixreg/storage/schema.py or add a migration. Never make a file anew.
"""

import inspect
import json
import pickle
import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved import FOLDER, document_of, figures
from saved.fits import IDS, MAKERS, ROWS
from saved.own_code import CONTEXT
from user_models import quietly

from mixreg import load
from mixreg.adapters.base import Adapter
from mixreg.data.conditioning import Basis
from mixreg.families.base import Family
from mixreg.families.links import Link
from mixreg.families.mixed.averaged import Averaged
from mixreg.storage.forms import VALUES
from mixreg.storage.migrations import MIGRATIONS, VERSION
from mixreg.storage.schema import FIELDS, SCHEMA, fields_of
from mixreg.tables.encoders import Encoder

FILES = sorted([*FOLDER.glob("version*/*.mixreg"), *FOLDER.glob("version*/*.pickle")])
CURRENT = FOLDER / f"version{VERSION}"


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_file_gives_what_it_gave_when_it_was_saved(path):
    name = path.name.partition(".")[0]
    if name == "random-variable" and "dist" not in CONTEXT:
        pytest.skip("needs SciPy 1.15")
    record = json.loads(path.with_name(f"{name}.json").read_text())
    fit = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else load(path, CONTEXT)
    found = figures(fit, pd.DataFrame(record["rows"]), record["given"], ".bare" not in path.name)
    for key, values in found.items():
        assert_allclose(values, record["figures"][key], rtol=1e-7, atol=1e-10, err_msg=key)
    if ".bare" not in path.name:  # the saved rows and arguments still describe the same fit
        with quietly():
            again = fit.update(start=fit, max_iter=0)
        assert_allclose([again.llf, again.bic], record["figures"]["criteria"][:2], rtol=1e-7)


def test_ids_of_every_type_come_back():
    found = load(FOLDER / "version1" / "values.mixreg").unit_posterior.index
    for name, ids in IDS.items():
        assert list(found.get_level_values(name)) == list(pd.Series(ids)[ROWS.id.unique()])


def test_every_model_has_a_file():
    lacking = [name for name in MAKERS if not (CURRENT / f"{name}.mixreg").exists()]
    assert not lacking, "Run `python -m saved.make` in tests/."


def test_every_version_has_files_and_a_way_to_the_next():
    versions = range(1, VERSION + 1)
    assert {path.parent.name for path in FILES} == {f"version{number}" for number in versions}
    assert set(MIGRATIONS) == set(versions[:-1])


def test_every_tag_is_in_some_file():
    text = "".join(json.dumps(document_of(path.read_bytes())) for path in CURRENT.glob("*.mixreg"))
    tags = {form.tag for form in (*SCHEMA, *VALUES)}
    assert tags - set(re.findall(r'"\$": "([\w.]+)"', text)) == set()


def test_every_key_is_in_some_file():
    """A key that no file has could be renamed unnoticed."""
    documents = (document_of(path.read_bytes()) for path in CURRENT.glob("*.mixreg"))
    found = {(node["$"], key) for one in documents for node in one["objects"] for key in node}
    due = {(form.tag, key) for form in SCHEMA for key in FIELDS.get(form.kind, ())}
    assert due - found == set(), "Add a fit to tests/saved/fits.py, and run `python -m saved.make`."


def test_the_schema_names_every_field():
    assert {kind: fields_of(kind) for kind in FIELDS} == {
        kind: set(names.values()) for kind, names in FIELDS.items()
    }


def test_the_schema_has_every_kind_of_model():
    def leaves(kind):
        return set().union(*map(leaves, kind.__subclasses__())) or {kind}

    kinds = set().union(*map(leaves, (Adapter, Encoder, Family, Link, Basis)))
    ours = {kind for kind in kinds if kind.__module__.startswith("mixreg.")}
    ours.remove(Averaged)  # it is made for one prediction, and no fit holds it
    assert {kind for kind in ours if not inspect.isabstract(kind)} - set(FIELDS) == set()
