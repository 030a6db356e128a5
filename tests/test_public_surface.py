"""A call that worked in a release still works. Additions are allowed."""

import json
import pkgutil

import pytest
from public_surface import surface
from saved import FOLDER

RELEASES = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("surface/*.json")}
every_release = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture(scope="module")
def today():
    return surface()


def promises(arguments):
    """Return what a caller may rely on, and the arguments that every call must give."""
    promised, required, by_position = set(), set(), True
    for position, text in enumerate(arguments):
        name, _, default = text.partition("=")
        if name.startswith("*"):
            by_position = False
            promised |= {f"takes {name[: name.count('*')]}others"} if name != "*" else set()
            continue
        if not name.startswith("/"):
            promised.add(f"takes {name} by name")
        name = name.removeprefix("/")
        if by_position:
            promised.add(f"takes {name} at position {position}")
        if default:
            promised.add(f"has the default {name}={default}")
        else:
            required.add(name)
    return promised, required


def breaks(before, after):
    """Return the ways in which a call with the arguments `before` could now fail or differ."""
    if before is None or after is None:
        return [] if before == after else ["changed between a method and an attribute"]
    (promised, required), (kept, now_required) = promises(before), promises(after)
    lost = [f"no longer {promise}" for promise in sorted(promised - kept)]
    return lost + [f"now requires {name}" for name in sorted(now_required - required)]


@every_release
def test_no_name_is_lost(release, today):
    assert sorted(RELEASES[release]["names"].keys() - today["names"].keys()) == []


@every_release
def test_no_argument_position_or_default_is_lost(release, today):
    names = RELEASES[release]["names"]
    faults = {name: breaks(old, today["names"].get(name, old)) for name, old in names.items()}
    assert {name: found for name, found in faults.items() if found} == {}


@every_release
def test_exceptions_keep_their_base_classes(release, today):
    for name, bases in RELEASES[release]["bases"].items():
        assert set(bases) <= set(today["bases"][name]), name


@pytest.mark.parametrize(
    "place",
    [
        "mixreg.results.prediction_results:Prediction",
        "mixreg.results.resampling:Bootstrap",
        "mixreg.results.profiles:Profile",
        "mixreg.results.report:Summary",
        "mixreg.inference.diagnostics:Diagnostic",
        "mixreg.fitting.selection:Selection",
        "mixreg.fitting.likelihood_ratio:LikelihoodRatioTest",
    ],
)
def test_a_class_can_be_imported_from_where_the_first_manual_showed_it(place):
    assert pkgutil.resolve_name(place).__name__ == place.partition(":")[2]


@pytest.mark.parametrize(
    ("after", "is_allowed"),
    [
        ("a b=1 new=0 * c=2 other=0 **rest", True),
        ("a=0 b=1 c=2 **more", True),
        ("a new=0 b=1 * c=2 **rest", False),
        ("a * b=1 c=2 **rest", False),
        ("a b=2 * c=2 **rest", False),
        ("a b * c=2 **rest", False),
        ("/a b=1 * c=2 **rest", False),
        ("a b=1 * d=2 **rest", False),
        ("a b=1 * c=2 new **rest", False),
        ("a b=1 * c=2", False),
    ],
)
def test_the_comparison_tells_additions_from_losses(after, is_allowed):
    before = ["a", "b=1", "*", "c=2", "**rest"]
    assert (breaks(before, after.split()) == []) == is_allowed
