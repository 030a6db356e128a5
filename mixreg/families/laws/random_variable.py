"""A random variable of SciPy's new kind, behind the methods of its classic distributions."""

from dataclasses import dataclass
from typing import Any

import numpy as np


def _calls(method: str) -> Any:
    def call(self: "RandomVariable", *values: Any, **shapes: Any) -> Any:
        return getattr(self.at(shapes), method)(*(np.asarray(one, float) for one in values))

    return call


@dataclass(frozen=True)
class RandomVariable:
    """Its parameters are numbered, since one called "loc" or "scale" need not act as those do."""

    variable: Any  # a class, or an instance whose parameters are all known
    keywords: tuple[str, ...]
    name: str

    @property
    def shapes(self) -> str:
        return " ".join(f"shape{j}" for j in range(len(self.keywords)))

    def at(self, shapes: dict[str, Any]) -> Any:
        if not isinstance(self.variable, type):
            return self.variable
        pairs = zip(self.keywords, self.shapes.split(), strict=True)
        return self.variable(**{keyword: shapes[shape] for keyword, shape in pairs})

    logpdf, logpmf, logcdf, cdf = map(_calls, ("logpdf", "logpmf", "logcdf", "cdf"))
    logsf, ppf, mean, support = map(_calls, ("logccdf", "icdf", "mean", "support"))
    var = _calls("variance")

    def rvs(self, size: int, random_state: np.random.Generator, **shapes: Any) -> Any:
        return self.at(shapes).sample(size, rng=random_state)
