"""Models that users add with `register_model`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixreg.adapters import reading
from mixreg.adapters.base import Source
from mixreg.adapters.reading import read_regression
from mixreg.adapters.supplied import (
    SuppliedAdapter,
    as_values,
    probe_rows,
    read_atoms,
    scaled_ranges,
)
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.supplied import Likelihood, Supplied
from mixreg.families.parameter_map import Range
from mixreg.families.regression.differences import Values
from mixreg.tables.scope import Scope

REGISTERED: dict[type, Callable[[Any], Any]] = {}


def register_model(model_class: type, likelihood: Callable[[Any], Any]) -> None:
    """Let `em` mix the instances of a model class, given the log density of a row.

    Parameters
    ----------
    model_class : type
        A subclass of ``statsmodels.base.model.Model``, which brings formulas and data handling.
        Its ``offset``, if it has one, is added to the linear predictor. Only this exact class is
        registered, and registering it again replaces its likelihood.
    likelihood : callable
        Usually a class. It is called with the model, and returns an object with the members
        below. ``y`` is the response and ``eta`` the linear predictor. Extra parameters come by
        keyword, and all arguments are arrays that broadcast against each other.

        ``discrete``
            Whether the density is a probability of whole numbers.
        ``log_density(y, eta, **extras)``
            With all constants, twice differentiable in the parameters, and row by row.
        ``start(y)``
            A dict of rough values for ``"eta"`` (one, or one for each row) and each extra.
        ``extras`` (optional)
            A dict from each extra parameter's name to its open range, such as ``(0, np.inf)``.
        ``spread`` (optional)
            The name of the extra, with range ``(0, np.inf)``, that lets a class collapse on a
            few rows as it shrinks.
        ``atoms`` (optional)
            The responses at which a continuous model has a probability in place of a density,
            such as ``[0]`` if it is censored there. It shares their rows with a `PointMass`.
        ``mean(eta, **extras)``, ``cdf(y, eta, **extras)``, ``draw(rng, eta, **extras)`` (optional)
            For predictions, residuals and simulation.
    """
    from statsmodels.base.model import Model

    is_model = isinstance(model_class, type) and issubclass(model_class, Model)
    if not is_model or model_class.__module__.startswith("statsmodels."):
        raise InputError(
            "register_model needs your own subclass of statsmodels.base.model.Model, not "
            f"{model_class!r}. The subclass may be empty."
        )
    if not callable(likelihood):
        raise InputError("likelihood must take the model. Pass a class, not an instance of it.")
    REGISTERED[model_class] = likelihood


@dataclass(frozen=True, eq=False)
class RegisteredLikelihood(Likelihood):
    code: Any
    names: tuple[str, ...]
    offers: frozenset[str]

    def call(self, method: str, values: Values, block: Block, *more: object) -> Floats:
        eta, extras = values[0], dict(zip(self.names, values[1:], strict=True))
        response = block.response.view()
        response.flags.writeable = False
        first = (response,) if method in ("log_density", "cdf") else more
        shape = (len(eta), block.n_rows)
        found = getattr(self.code, method)(*first, np.broadcast_to(eta, shape), **extras)
        if np.shape(found) != shape:
            raise InputError(
                f"{method} returned shape {np.shape(found)} for eta of shape {shape}. It must "
                "give one value for each value of eta."
            )
        return np.array(found, dtype=float)

    def start(self, block: Block) -> list[Floats | float]:
        start, names = self.code.start(block.response.copy()), ("eta", *self.names)
        if not isinstance(start, Mapping) or set(start) != set(names):
            raise InputError(f"start(y) must return a dict with the keys {listing(names)}.")
        return [start[name] for name in names]


def _read_contract(code: Any, name: str) -> tuple[dict[str, Range], int | None]:
    if lacking := [one for one in ("discrete", "log_density", "start") if not hasattr(code, one)]:
        raise InputError(f"The likelihood of {name} lacks {listing(lacking)}. See register_model.")
    try:
        extras = {
            key: Range(float(a), float(b)) for key, (a, b) in getattr(code, "extras", {}).items()
        }
        is_valid = all(key.isidentifier() and one.low < one.high for key, one in extras.items())
    except (AttributeError, TypeError, ValueError):
        is_valid = False
    if not is_valid or {"y", "eta", "rng"} & set(extras):
        raise InputError(
            f"The extras of {name} must map names other than y, eta and rng to ranges, as in "
            "{'sigma': (0, np.inf)}."
        )
    spread = getattr(code, "spread", None)
    if spread is not None and not extras.get(spread, Range()).positive:
        raise InputError(f"spread must name an extra with the range (0, np.inf), not {spread!r}.")
    return extras, None if spread is None else list(extras).index(spread)


def read_registered(model: Any, result: Any, scope: Scope) -> Source:
    name, code = type(model).__name__, REGISTERED[type(model)](model)
    extras, spread = _read_contract(code, name)
    for array in ("weights", "freq_weights", "var_weights", "exposure"):
        if reading.weights_unless_one(model, array) is not None:
            raise UnsupportedModelError(
                f"A registered likelihood cannot see the model's {array}. Pass weights to em() as "
                "freq_weights or sample_weights, and the log of an exposure as the model's offset."
            )
    design, observations, needs = read_regression(model, scope, ("offset",))
    assert observations.response is not None
    offers = frozenset(one for one in ("mean", "cdf", "draw") if hasattr(code, one))
    likelihood = RegisteredLikelihood(code, tuple(extras), offers)
    whole = Block(observations.exog.T, observations.response)
    probe = whole.take(probe_rows(whole.n_rows))
    with np.errstate(all="ignore"):
        start = _read_start(likelihood.start(probe), extras, probe.n_rows)
        density = partial(likelihood.call, "log_density", block=probe)
        _refuse_tied_rows(likelihood, start, probe, name)
        predictor, *ranges = scaled_ranges(density, start, [Range(), *extras.values()])
    family = Supplied(likelihood, name, bool(code.discrete), predictor.unit, tuple(ranges), spread)
    family = replace(family, atoms=read_atoms(code, name))
    scalars = tuple(zip(extras, ranges, strict=True))
    return Source(SuppliedAdapter(name, family, design, needs, scalars=scalars), observations)


def _read_start(given: list[Floats | float], extras: dict[str, Range], n_rows: int) -> Values:
    start = as_values(given)
    if start[0].size not in (1, n_rows):
        raise InputError("In start(y), 'eta' must be one number, or one for each row of y.")
    for (key, one), value in zip(extras.items(), start[1:], strict=True):
        if value.size != 1 or not one.low < value.item() < one.high:
            raise InputError(
                f"In start(y), {key!r} must be one number between {one.low:g} and {one.high:g}, "
                f"without the ends, but it is {listing(value[0].tolist(), 3)}."
            )
    return start


def _refuse_tied_rows(likelihood: Likelihood, start: Values, probe: Block, name: str) -> None:
    """The rows come in any order and number, so a row's density may depend on nothing else."""
    half = slice(0, -(-probe.n_rows // 2))
    try:
        together = likelihood.call("log_density", start, probe)[:, half]
        apart = likelihood.call("log_density", [v[:, half] for v in start], probe.take(half))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"The log_density of {name} fails on some of the rows ({error}). Its arguments are "
            "arrays that broadcast, and it must not use other values of the rows."
        ) from error
    if not np.allclose(together, apart, equal_nan=True):
        raise InputError(
            f"The log_density of {name} gives a row another value beside other rows. Compute it "
            "from that row's y and eta and the extras alone."
        )
