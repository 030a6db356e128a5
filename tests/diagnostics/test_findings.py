"""A diagnostic is a kind with classes, parameters and rows, and its message follows from them."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import two_lines
from saved import members_of

from mixreg import DegenerateClassWarning, LatentClass, em, load
from mixreg.diagnostics.messages import KINDS

MANUAL = Path(__file__).parents[2] / "docs" / "warnings.md"
pytestmark = pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")


def heaped(n=90, **options):
    """The last third of the rows are a heap. Their labels look like parts of a message."""
    frame = two_lines(n).assign(label=1 + (np.arange(n) >= 2 * n // 3))
    frame["y"] = frame.y.where(frame.label == 1, 20.0)
    frame["clinic"] = [f"Ward {number // 3})" for number in range(n)]
    frame.index = [f"Ward ({number}, class 2" for number in range(n)]
    return frame, em(smf.ols("y ~ x", frame), start=frame.label, **options)


def only(fit, kind):
    (found,) = (one for one in fit.diagnostics if one.kind == kind)
    return found


def test_a_collapsed_class_lists_its_rows():
    frame, fit = heaped()
    found = only(fit, "collapsed_class")
    assert (found.category, found.classes) == (DegenerateClassWarning, (2,))
    assert found.rows == tuple(frame.index[60:])
    assert f"{frame.index[64]!r} and 25 more)" in str(found)


def test_units_of_several_rows_are_listed_by_id():
    frame, fit = heaped(cluster_by="clinic")
    assert sorted(only(fit, "collapsed_class").rows) == sorted(frame.clinic[60:].unique())


def test_only_the_first_thousand_rows_are_kept_but_all_are_counted():
    frame, fit = heaped(3_300)
    found = only(fit, "collapsed_class")
    assert found.rows == tuple(frame.index[2_200:3_200])
    assert re.search("and 1,?095 more", found.message)


def test_relabelling_renumbers_the_class_and_leaves_row_labels_alone():
    fit = heaped()[1]
    before, after = (only(one, "collapsed_class") for one in (fit, fit.relabel([2, 1])))
    assert (after.classes, after.rows) == ((1,), before.rows)
    assert after.message == "Class 1" + before.message.removeprefix("Class 2")


def test_relabelling_renames_parameters():
    frame, rng = two_lines(), np.random.default_rng(0)
    frame["y"] = rng.poisson(np.exp(2.5 + 0.3 * frame.x)) * (frame.label == 1)
    fit = em(smf.poisson("y ~ x", frame), start="label")
    found = only(fit.relabel([2, 1]), "separation")
    assert (found.classes, found.params, found.rows) == ((1,), ("c1.Intercept", "c1.x"), ())
    assert found.message.startswith("In class 1 ")
    assert "'c1.x'" in found.message
    assert "c2" not in found.message
    assert fit.relabel([2, 1]).relabel([2, 1]).diagnostics == fit.diagnostics


def test_relabelling_moves_what_is_said_of_each_class():
    rng, second = np.random.default_rng(0), np.arange(300) >= 200
    answers = pd.DataFrame(rng.random((300, 8)) < np.where(second, 0.95, 0.05)[:, None])
    answers = answers.add_prefix("q").assign(never=~second & (rng.random(300) < 0.5))
    fit = em(LatentClass(answers), start=1 + second)
    for one, k in ((fit, 2), (fit.relabel([2, 1]), 1)):
        found = only(one, "boundary")
        assert found.classes == (k,)
        assert re.search(rf"\(class {k}: [^;]*never", found.message)


def test_the_fields_survive_saving_and_pickling(tmp_path):
    fit = heaped()[1]
    fit.save(tmp_path / "fit")
    assert load(tmp_path / "fit").diagnostics == fit.diagnostics != []
    assert pickle.loads(pickle.dumps(fit.diagnostics)) == fit.diagnostics


@pytest.mark.parametrize("options", [{}, {"cluster_by": "clinic"}], ids=["rows", "clusters"])
def test_a_file_without_data_holds_no_label(options, tmp_path):
    def holds_labels(data):
        fit.save(tmp_path / "fit", data=data)
        content = b"".join(members_of((tmp_path / "fit").read_bytes()).values())
        return any("Ward".encode(code) in content for code in ("utf-8", "utf-32-le"))

    first = heaped(**options)[1]
    fit = first.update(start=first)  # the file holds the earlier fit too, with its diagnostics
    assert holds_labels(data=True)
    assert not holds_labels(data=False)
    bare = only(load(tmp_path / "fit"), "collapsed_class")
    assert (bare.classes, bare.rows) == ((2,), ())
    assert bare.message.startswith("Class 2 fits 30 observations exactly, ")


def test_the_manual_lists_every_kind_under_its_warning():
    sections = re.findall(r"^## (\w+Warning)\n(.*?)(?=^## )", MANUAL.read_text(), re.M | re.S)
    listed = {
        kind: name for name, text in sections for kind in re.findall(r"^\| `(\w+)` \|", text, re.M)
    }
    assert listed == {name: kind.category.__name__ for name, kind in KINDS.items()}
