"""The table of which features work with which models.

Each feature is tried on the cases of the conformance suite, so the table cannot fall behind the
code. A refusal is a "no". Any other error fails the build.
"""

import contextlib
import pickle
import sys
import warnings
from collections import ChainMap, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import matplotlib.pyplot as plt
import pandas as pd
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import mixreg

TESTS = Path(__file__).parents[2] / "tests"


class Trial:
    """A small sample of a case, fitted from its true classes."""

    def __init__(self, case: Any) -> None:
        self.case, self.frame = case, replace(case, n_units=60).simulate()
        self.fit = self.refit(max_iter=50)

    def refit(self, **options: Any) -> mixreg.MixtureResults:
        """By default no step is taken, since a refusal comes before any."""
        start = {"cluster_by": "id", "data": self.frame, "start": self.frame.true_class}
        options = start | {"max_iter": 0} | self.case.options | options
        return mixreg.em(self.case.model(self.frame), **options)

    def as_markov(self) -> mixreg.MixtureResults:
        apart = self.refit(cluster_by=None)
        steps = apart._record.sample.grouping.unit_of_row  # a choice set or a group is one step
        return self.refit(cluster_by=self.frame.id // 4, membership=mixreg.Markov(steps))

    def on_dask(self) -> mixreg.MixtureResults:
        frame = dd.from_pandas(self.frame, npartitions=1)
        return self.fit.update(frame, data=None, start=self.fit, max_iter=0, **self.case.new_rows)

    def on_response(self) -> Any:
        """A `Joint` has the methods of a response on each of its parts."""
        return next(reversed(self.fit.parts.values()), self.fit)


#: Arguments of `em`, from the case's rows. To save time they are first tried all at once.
ARGUMENTS: dict[str, Callable[[pd.DataFrame], dict[str, Any]]] = {
    "[concomitants](membership.md)": lambda _: {"concomitant": "~ z"},
    "[weights](surveys.md#weights)": lambda rows: {"sample_weights": 1 + rows.id % 2},
    "[survey designs](surveys.md#a-survey-design)": lambda rows: {"cov_strata": rows.id % 3},
    "[known labels](lists-and-weights.md#known-labels)": lambda rows: {
        "known_labels": rows.true_class.where(rows.id % 3 == 0)
    },
    "[constraints](constraints.md)": lambda _: {"constraints": "member2.Intercept = -1"},
    "[the weak penalty](penalty.md)": lambda _: {"penalty": "weak"},
}

FEATURES: dict[str, Callable[[Trial], Any]] = {
    "[Markov classes](markov.md)": Trial.as_markov,
    "[two-level classes](two-level.md)": lambda t: t.refit(
        membership=mixreg.TwoLevel(t.frame.id // 4)
    ),
    "[the three-step method](three-step.md)": lambda t: t.fit.three_step("~ z", data=t.frame),
    "[prediction](prediction.md)": lambda t: t.fit.predict(),
    "[simulation](prediction.md#simulation)": lambda t: t.fit.simulate(rng=0),
    "[saving](saving.md)": lambda t: pickle.dumps(t.fit),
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


def works(call: Callable[..., Any], *arguments: Any, **options: Any) -> bool:
    try:
        call(*arguments, **options)
    except mixreg.UnsupportedModelError:
        return False
    finally:
        plt.close("all")
    return True


def try_all(trial: Trial) -> dict[str, bool]:
    options = {name: make(trial.frame) for name, make in ARGUMENTS.items()}
    together = works(trial.refit, **ChainMap(*options.values()))
    found = {name: together or works(trial.refit, **one) for name, one in options.items()}
    return found | {name: works(feature, trial) for name, feature in FEATURES.items()}


def outcomes() -> dict[str, dict[str, set[bool]]]:
    """Return whether each feature worked, by model. Of its variants, the plainest is tried."""
    sys.path.insert(0, str(TESTS))
    from cases import all_cases

    distinct = {}
    for case in sorted(all_cases(), key=lambda case: len(case.name)):
        model = label(case.model(case.simulate())) + (" with late entry" if case.log_entry else "")
        distinct.setdefault((model, case.lacks), case)
    found: dict[str, dict[str, set[bool]]] = defaultdict(lambda: defaultdict(set))
    for (model, _), case in sorted(distinct.items(), key=lambda item: item[0][0].lower()):
        for name, worked in try_all(Trial(case)).items():
            found[model][name].add(worked)
    return found


def as_markdown(found: dict[str, dict[str, set[bool]]]) -> str:
    """Name the features that always work, and tabulate the others."""
    names = [*ARGUMENTS, *FEATURES]
    always = [name for name in names if all(row[name] == {True} for row in found.values())]
    columns = [name for name in names if name not in always]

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
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            return self.parse_text_to_nodes(as_markdown(outcomes()))


def setup(app: Sphinx) -> None:
    app.add_directive("feature-table", FeatureTable)
