"""The cases of the conformance suite. Each module of this package lists its own in `CASES`."""

import importlib
import pkgutil
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logsumexp

from mixreg import UnsupportedModelError


@dataclass(frozen=True)
class Case:
    """A model, two true classes, and oracles that owe nothing to mixreg.

    `values` maps the names of one class's parameters, as in `params` without "c1.", to numbers.
    """

    name: str
    truth: tuple[dict, dict]
    #: (frame, values, rng) -> the frame with a response drawn from one class
    respond: Callable
    #: frame -> the unfitted model
    model: Callable
    #: (frame, values) -> a log density for each row; those of an observation add up to its own
    log_density: Callable
    #: frame -> the maximum likelihood values of one class, or None if there is no oracle
    one_class: Callable | None
    rows_per_unit: int = 4
    n_units: int = 150
    #: What `predict` needs besides the new rows, as column names.
    new_rows: dict = field(default_factory=dict)
    #: What `em` needs besides `cluster_by="id"`.
    options: dict = field(default_factory=dict)
    #: Which of the family's "mean", "draw" and "cdf" the model does not have. With censoring it
    #: lacks "density", an oracle that integrates to one, and perhaps "resid". Any other name has
    #: its reason beside the case.
    lacks: tuple[str, ...] = ()
    #: (frame, values) -> each row's log chance of lasting until its entry, if that is late
    log_entry: Callable | None = None

    def __str__(self):
        return self.name

    def needing(self, method):
        """Return a context whose code must be refused if the model lacks `method`, or else run."""
        return pytest.raises(UnsupportedModelError) if method in self.lacks else nullcontext()

    def joints(self, frame, classes, log_priors):
        """Return the logs of each class's term in each unit's likelihood, given their `values`."""

        def with_priors(oracle):
            return log_priors + np.array([np.bincount(frame.id, oracle(frame, v)) for v in classes])

        entered = logsumexp(with_priors(self.log_entry), axis=0) if self.log_entry else 0
        return with_priors(self.log_density) - entered

    def simulate(self, seed=0):
        """Return units `id` with a concomitant `z`, and rows with `x`, `w`, `size` and `set`."""
        rng = np.random.default_rng(seed)
        ids = np.repeat(np.arange(self.n_units), self.rows_per_unit)
        z = rng.normal(size=self.n_units)
        chance, log_odds = rng.random(self.n_units), 0.7 * z - 0.8
        frame = pd.DataFrame(
            {
                "id": ids,
                "z": z[ids],
                "x": rng.uniform(0, 2, len(ids)),
                "w": rng.uniform(0.5, 2, len(ids)),
                "size": rng.integers(3, 9, len(ids)),
                "set": np.arange(len(ids)) // 4,
            }
        )
        if self.log_entry:  # the class that lasts longer is more common among those who enter
            log_odds += self.log_entry(frame, self.truth[1]) - self.log_entry(frame, self.truth[0])
        frame["true_class"] = 1 + (chance < expit(log_odds))[ids]
        parts = [
            self.respond(frame[frame.true_class == k + 1], values, rng)
            for k, values in enumerate(self.truth)
        ]
        return pd.concat(parts).sort_index()


def all_cases():
    modules = (info.name for info in pkgutil.iter_modules(__path__))
    return [case for name in modules for case in importlib.import_module(f"cases.{name}").CASES]
