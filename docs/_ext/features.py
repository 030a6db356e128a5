"""The table of which features work with which models.

Each feature is tried on the cases of the conformance suite, so the table cannot fall behind the
code. A refusal is a "no". Any other error fails the build.
"""

import pickle
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import matplotlib.pyplot as plt
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import mixreg

TESTS = Path(__file__).parents[2] / "tests"


class Trial:
    """A case, fitted from its true classes. Refits take no steps: a refusal comes before any."""

    def __init__(self, case: Any) -> None:
        self.case, self.frame = case, case.simulate()
        self.fit = self.em(start=self.frame.true_class, max_iter=50)

    def em(self, **options: Any) -> mixreg.MixtureResults:
        defaults = {"cluster_by": "id", "data": self.frame} | self.case.options
        return mixreg.em(self.case.model(self.frame), **defaults | options)

    def refit(self, **options: Any) -> mixreg.MixtureResults:
        return self.em(start=self.frame.true_class, max_iter=0, **options)

    def on_dask(self) -> mixreg.MixtureResults:
        frame = dd.from_pandas(self.frame, npartitions=1)
        options = {"data": None, "start": self.fit, "max_iter": 0}
        return self.fit.update(frame, **options, **self.case.new_rows)

    def on_response(self) -> Any:
        """A `Joint` has the methods of a response on each of its parts."""
        return next(reversed(self.fit.parts.values()), self.fit)


FEATURES: dict[str, Callable[[Trial], Any]] = {
    "[concomitants](membership.md)": lambda t: t.refit(concomitant="~ z"),
    "[weights and survey designs](surveys.md)": lambda t: t.refit(
        sample_weights=1 + t.frame.id % 2, cov_strata=t.frame.id % 3
    ),
    "[known labels](lists-and-weights.md#known-labels)": lambda t: t.refit(
        known_labels=t.frame.true_class.where(t.frame.id % 3 == 0)
    ),
    "[constraints](constraints.md)": lambda t: t.refit(constraints="share1 = 0.6"),
    "[the weak penalty](penalty.md)": lambda t: t.refit(penalty="weak"),
    "[the three-step method](three-step.md)": lambda t: t.fit.three_step("~ z", data=t.frame),
    "[saving](saving.md)": lambda t: pickle.dumps(t.fit),
    "[prediction](prediction.md)": lambda t: t.fit.predict(),
    "[simulation](prediction.md#simulation)": lambda t: t.fit.simulate(rng=0),
    "[marginal effects](interpreting.md)": lambda t: t.on_response().margins(),
    "[quantile residuals](plots-and-tables.md#plots)": lambda t: t.on_response().plot("residuals"),
    "[lasso](lasso.md)": lambda t: t.refit(penalty=mixreg.Penalty(l1=0.01)),
    "[Dask](large-data.md)": Trial.on_dask,
}


def label(model: Any) -> str:
    if isinstance(model, list):
        return "List of " + " and ".join(dict.fromkeys(map(label, model)))
    kind = type(model)
    known = kind.__module__.startswith(("mixreg.", "statsmodels."))
    return f"`{kind.__name__}`" if known else "Your own likelihood"


def works(feature: Callable[[Trial], Any], trial: Trial) -> bool:
    try:
        feature(trial)
    except mixreg.UnsupportedModelError:
        return False
    finally:
        plt.close("all")
    return True


def outcomes() -> dict[str, dict[str, set[bool]]]:
    """Return whether each feature worked, by model. Of its variants, the plainest is tried."""
    sys.path.insert(0, str(TESTS))
    from cases import all_cases

    distinct = {}
    for case in sorted(all_cases(), key=lambda case: len(case.name)):
        distinct.setdefault((label(case.model(case.simulate())), case.lacks), case)
    found: dict[str, dict[str, set[bool]]] = defaultdict(lambda: defaultdict(set))
    for (model, _), case in sorted(distinct.items(), key=lambda item: item[0][0].swapcase()):
        trial = Trial(case)
        for name, feature in FEATURES.items():
            found[model][name].add(works(feature, trial))
    return found


def as_markdown(found: dict[str, dict[str, set[bool]]]) -> str:
    """Name the features that always work, and tabulate the others."""
    always = [name for name in FEATURES if all(row[name] == {True} for row in found.values())]
    columns = [name for name in FEATURES if name not in always]

    def cell(results: set[bool]) -> str:
        if len(results) > 1:
            return "in some forms"
        return "yes" if True in results else "\N{EN DASH}"

    rows = [
        ["Model", *(name[0] + name[1].upper() + name[2:] for name in columns)],
        ["---", *[":---:"] * len(columns)],
    ]
    rows += [[model, *(cell(row[name]) for name in columns)] for model, row in found.items()]
    sentence = f"Every model works with {', '.join(always[:-1])} and {always[-1]}."
    return "\n".join([sentence, "", *(f"| {' | '.join(row)} |" for row in rows)])


class FeatureTable(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        for path in (TESTS / "cases").glob("*.py"):
            self.env.note_dependency(path)
        with warnings.catch_warnings(action="ignore"):
            return self.parse_text_to_nodes(as_markdown(outcomes()))


def setup(app: Sphinx) -> None:
    app.add_directive("feature-table", FeatureTable)
