"""Names stay with their classes."""

import pickle

import pytest
import statsmodels.formula.api as smf

from mixreg import InputError, datasets, em, load, pool

ROWS = datasets.lines(200)


@pytest.fixture(scope="module")
def fit():
    return em(smf.ols("yn ~ x", ROWS), concomitant="~ x", n_starts=2)


def slopes(fit):
    return fit.table().query("part == 'class' and term == 'x'").set_index("name").estimate.to_dict()


def test_names_label_what_is_read_and_leave_the_keys(fit):
    named = fit.relabel(names=["Low {0}", "High"])
    text = named.summary().as_text()
    for words in ("Class 2 (High), share", "against class 1 (Low {0})", "2 (High): x"):
        assert words in text
    assert named.params.equals(fit.params)
    assert named.coef.equals(fit.coef)
    assert list(named.profile("x", "posterior").means) == ["Low {0}", "High"]
    assert "name" not in fit.table()


def test_names_follow_their_classes(fit, tmp_path):
    expected = {"Z": fit.params["c1.x"], "A": fit.params["c2.x"]}
    named = fit.relabel(names=["Z", "A"])
    named.save(tmp_path / "fit", data=False)
    for other in (
        named.relabel([2, 1]),
        fit.relabel([2, 1], names=["A", "Z"]),
        fit.relabel([2, 1]).relabel(like=named),
        named.relabel(like=fit.relabel([2, 1], names=["other", "words"])),
        load(tmp_path / "fit"),
        pickle.loads(pickle.dumps(named)),
        pool([named, fit.relabel([2, 1])]),
    ):
        assert slopes(other) == pytest.approx(expected)
    assert "Class 2 (A)" in str(pool([named, fit]))
    assert named.relabel([2, 1]).update().class_names.tolist() == ["Class 1", "Class 2"]
    assert fit.relabel(names={2: "A"}).relabel([2, 1]).class_names.tolist() == ["A", "Class 2"]


@pytest.mark.parametrize(
    "names", ["ab", ["a"], ["a", "a"], ["a", 2], ["a", " "], ["a", "overall"], {0: "a"}, {"a", "b"}]
)
def test_bad_names_are_refused(fit, names):
    with pytest.raises(InputError, match=r"^names"):
        fit.relabel(names=names)
