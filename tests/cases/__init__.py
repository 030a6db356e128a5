"""The cases of the conformance suite. Each module of this package lists its own in `CASES`."""

import importlib
import pkgutil
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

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
    #: lacks "density", an oracle that integrates to one, and perhaps "resid".
    lacks: tuple[str, ...] = ()

    def __str__(self):
        return self.name

    def needing(self, method):
        """Return a context whose code must be refused if the model lacks `method`, or else run."""
        return pytest.raises(UnsupportedModelError) if method in self.lacks else nullcontext()

    def simulate(self, seed=0):
        """Return units `id` with a concomitant `z`, and rows with `x`, `w`, `size` and `set`."""
        rng = np.random.default_rng(seed)
        ids = np.repeat(np.arange(self.n_units), self.rows_per_unit)
        z = rng.normal(size=self.n_units)
        second = rng.random(self.n_units) < 1 / (1 + np.exp(0.8 - 0.7 * z))
        frame = pd.DataFrame(
            {
                "id": ids,
                "z": z[ids],
                "x": rng.uniform(0, 2, len(ids)),
                "w": rng.uniform(0.5, 2, len(ids)),
                "size": rng.integers(3, 9, len(ids)),
                "set": np.arange(len(ids)) // 4,
                "true_class": 1 + second[ids],
            }
        )
        parts = [
            self.respond(frame[frame.true_class == k + 1], values, rng)
            for k, values in enumerate(self.truth)
        ]
        return pd.concat(parts).sort_index()


def all_cases():
    modules = (info.name for info in pkgutil.iter_modules(__path__))
    return [case for name in modules for case in importlib.import_module(f"cases.{name}").CASES]
