"""What a distribution of SciPy's is, in its classic or its new form, and which values it takes."""

from collections.abc import Callable, Mapping
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from mixreg import upstream
from mixreg.arguments import listing, suggestion
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.random_variable import RandomVariable
from mixreg.families.parameter_map import Range
from mixreg.tables.foreign_warnings import foreign_warnings

#: New classes with a classic twin, and the twin's name for each of their parameters.
TWINS: dict[str, tuple[str, dict[str, str]]] = {
    "Normal": ("norm", {"mu": "loc", "sigma": "scale"}),
    "StandardNormal": ("norm", {"mu": "loc", "sigma": "scale"}),
    "Logistic": ("logistic", {}),
    "Binomial": ("binom", {}),
}
#: The values at which a shape is tried, the likeliest to be valid first.
TRIALS = (1.0, 0.5, 2.0, -0.5, 2.5, -1.0, 5.0, -2.5, 0.01, -0.01, 30.5, -30.5, 1e3, -1e3, 1e9, -1e9)
MOST_TRIALS = 5_000


class Law(NamedTuple):
    """A distribution with the classic methods, and its parameters by the names that those take."""

    dist: Any
    discrete: bool
    shapes: dict[str, Range | None]  # None for a whole number
    shown: dict[str, str]  # the user's name for each parameter
    given: dict[str, float]


def read_law(dist: Any, fixed: Any) -> Law:
    from scipy import stats

    renamed: dict[str, str] = {}
    is_known, variable = False, dist
    if isinstance(dist, stats.rv_continuous | stats.rv_discrete):
        discrete = isinstance(dist, stats.rv_discrete)
    elif (about := upstream.new_style(dist)) is not None:
        discrete, is_known = about.is_discrete, not isinstance(dist, type)
        dist, renamed = _classic(dist, about)
    else:
        kind = (
            f"the class {dist.__name__}" if isinstance(dist, type) else f"a {type(dist).__name__}"
        )
        remedy = "Pass it without calling it, and give known parameters as fixed=."
        if not hasattr(dist, "dist"):
            remedy = "Of your own subclass of rv_continuous or rv_discrete, pass an instance."
        raise UnsupportedModelError(
            f"dist must be a distribution such as scipy.stats.gamma, not {kind}. {remedy}"
        )
    shapes = _shape_ranges(dist)
    names = [*shapes]
    if not isinstance(dist, RandomVariable):
        names += ["loc"] if discrete else ["loc", "scale"]
    shown = {name: name for name in names} | {ours: theirs for theirs, ours in renamed.items()}
    if is_known:
        fixed = _values_of(variable, shown, fixed)
    return Law(dist, discrete, shapes, shown, _read_fixed(fixed, shown))


def _classic(dist: Any, about: upstream.NewStyle) -> tuple[Any, dict[str, str]]:
    """Prefer the classic twin, which has a location and a scale, and which a file can name."""
    from scipy import stats

    kind = dist if isinstance(dist, type) else type(dist)
    is_listed = kind.__module__.startswith("scipy.stats") and kind.__name__ in TWINS
    name, renamed = TWINS[kind.__name__] if is_listed else (about.made_from, {})
    if isinstance(
        twin := getattr(stats, name or "", None), stats.rv_continuous | stats.rv_discrete
    ):
        return twin, renamed
    if dist is not kind:
        return RandomVariable(dist, (), " ".join(str(dist).split())), {}
    wrapped = RandomVariable(dist, about.keywords, kind.__name__)
    return wrapped, dict(zip(about.keywords, wrapped.shapes.split(), strict=True))


def _values_of(variable: Any, shown: dict[str, str], fixed: Any) -> dict[str, float]:
    if fixed or np.ndim(variable.support()[0]) > 0:
        raise InputError(
            "An instance of a distribution must have one value for each parameter, and fixed= "
            "cannot change it. Pass its class, with the known parameters as fixed=."
        )
    standard = {"loc": 0.0, "scale": 1.0}
    return {one: float(getattr(variable, one, standard.get(one, np.nan))) for one in shown.values()}


def _read_fixed(fixed: Any, shown: dict[str, str]) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must be a dict such as {{'loc': 0}}, not {fixed!r}.")
    names = {theirs: ours for ours, theirs in shown.items()}
    for name, value in (fixed or {}).items():
        if name not in names:
            raise InputError(
                f"fixed names {name!r}, which the distribution lacks.{suggestion(name, names)} "
                f"Its parameters are {listing(names)}."
            )
        is_number = isinstance(value, int | float | np.number) and not np.isnan(value)
        if not is_number or (names[name] == "scale" and not 0 < value < np.inf):
            raise InputError(f"fixed[{name!r}] must be one valid number, not {value!r}.")
    return {names[name]: float(value) for name, value in (fixed or {}).items()}


def _shape_ranges(dist: Any) -> dict[str, Range | None]:
    names = dist.shapes.replace(",", " ").split() if dist.shapes else []
    declared, ranges = upstream.declared_shapes(dist), {}
    for name in names:
        if name not in declared:
            ranges[name] = _tried_range(dist, name, [one for one in names if one != name])
            continue
        shape = declared[name]
        is_whole = shape.is_whole and dist.name != "nbinom"  # which takes any positive n
        low, high = round(shape.low, 12), round(shape.high, 12)  # open ends are nudged inwards
        high = np.inf if high > 1e300 else high
        ranges[name] = None if is_whole else Range(-np.inf if low < -1e300 else low, high)
    return ranges


def _tried_range(dist: Any, name: str, others: list[str]) -> Range | None:
    """Find the range of a shape that declares none: an invalid value has no support."""
    rest = np.array(list(islice(product(TRIALS, repeat=len(others)), MOST_TRIALS))).T

    def is_valid(value: float) -> bool:
        shapes = dict(zip(others, rest, strict=True)) | {name: np.full(rest.shape[1], value)}
        with foreign_warnings():
            return not np.isnan(dist.support(**shapes)[0]).all()

    values = sorted(TRIALS)
    valid = [value for value in values if is_valid(value)]
    if not valid:
        raise InputError(
            f"{dist.name} accepts no value of {name!r} from {listing(values)}. Write the "
            "distribution with a parameter that is valid near 1."
        )
    if all(value.is_integer() and not is_valid(value * 0.999 + 1e-4) for value in valid):
        return None
    below, above = values.index(valid[0]), values.index(valid[-1]) + 1
    return Range(
        _edge(is_valid, valid[0], values[below - 1]) if below else -np.inf,
        _edge(is_valid, valid[-1], values[above]) if above < len(values) else np.inf,
    )


def _edge(is_valid: Callable[[float], bool], inside: float, outside: float) -> float:
    for _ in range(75):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
    return round(inside, 12) + 0.0  # without the sign of -0.0
