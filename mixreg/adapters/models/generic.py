"""A user's GenericLikelihoodModel, whose `loglikeobs` is run on copies that hold other rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.adapters.base import Source
from mixreg.adapters.reading import read_regression
from mixreg.adapters.row_order import with_order_check
from mixreg.adapters.side_columns import SideColumns
from mixreg.adapters.supplied import (
    SuppliedAdapter,
    as_values,
    probe_rows,
    read_atoms,
    scaled_ranges,
)
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.laws.supplied import Likelihood, Supplied
from mixreg.families.parameter_map import Range
from mixreg.families.regression.differences import Values
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.tables.frames import detached
from mixreg.tables.scope import Scope

# Between these logs of a factor, a log density's peak rises by 4 with a standard deviation, and
# by 2 with a variance or a precision.
NARROWING = np.array([4.0, 8.0])
LEAST_GAIN = 1.9


@dataclass(frozen=True, eq=False)
class ModelLikelihood(Likelihood):
    """If the first parameters enter only as exog @ params, one column of exog holds the predictor.

    A block's `extra` has the model's other arrays, and then the fitted predictor or else all exog.
    """

    template: Any
    arrays: tuple[tuple[str, tuple[int, ...], str], ...]  # name, shape of a row, dtype
    params: Floats  # of the one-class fit
    n_coef: int  # zero if there is no linear predictor
    width: int  # of the exog that the model is given
    offers: frozenset[str] = frozenset()

    def derived(self, exog: Floats) -> Floats:
        return exog @ self.params[: self.n_coef, None] if self.n_coef else exog

    def _on(self, block: Block) -> Any:
        assert block.extra is not None
        model, n, first = _shallow(self.template), block.n_rows, 0
        for name, shape, dtype in self.arrays:
            columns = block.extra[first : (first := first + int(np.prod(shape)))]
            setattr(model, name, _cast(columns.T.reshape(n, *shape), dtype))
        model.endog = _cast(block.response, self.template.endog.dtype)
        model.exog = np.zeros((n, self.width)) if self.n_coef else block.extra[first:].T.copy()
        if "nobs" in vars(model):
            model.nobs = n
        return model

    def call(self, method: str, values: Values, block: Block, *more: object) -> Floats:
        model, out = self._on(block), np.full((len(values[0]), block.n_rows), np.nan)
        function = partial(_predict, model) if method == "mean" else model.loglikeobs
        head = np.eye(self.width)[0] if self.n_coef else np.zeros(0)
        for c, of_class in enumerate(out):
            if self.n_coef:
                model.exog[:, 0] = values[0][c]
            scalars = [value[c] for value in values[1 if self.n_coef else 0 :]]
            # A scalar that differs between rows comes from steps that do, which are few.
            for rows, chosen in _distinct(scalars):
                try:
                    of_class[rows] = np.asarray(function(np.concatenate([head, chosen])))[rows]
                except (ValueError, ArithmeticError):  # a trial value outside the model's range
                    continue
        return out

    def start(self, block: Block) -> list[Floats | float]:
        assert block.extra is not None
        scalars = self.params[self.n_coef :].tolist()
        return [block.extra[-1], *scalars] if self.n_coef else scalars


def _cast(values: Floats, dtype: Any) -> Any:
    """The model's code may index with its integers, but new rows may hold fractions."""
    cast = values.astype(dtype)
    return cast if (cast == values).all() else values.copy()


def _distinct(scalars: list[Floats]) -> Iterator[tuple[Any, Floats]]:
    if all(len(one) == 1 for one in scalars):
        yield slice(None), np.ravel(scalars)
        return
    table, waiting = np.stack(np.broadcast_arrays(*scalars), axis=1), np.True_
    waiting = waiting & ~np.isnan(table).any(axis=1)
    while waiting.any():
        chosen = table[waiting.argmax()]
        rows = (table == chosen).all(axis=1)
        waiting = waiting & ~rows
        yield rows, chosen


def _predict(model: Any, params: Floats) -> Floats:
    try:
        return model.predict(params)
    except TypeError:
        return model.predict(params, model.exog)


def _shallow(original: Any) -> Any:
    """`copy.copy` would run the formula again."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original))
    return copy


def _view(model: Any) -> Any:
    """Return a model with the same arrays and its own names, which statsmodels fills in lazily."""
    view = _shallow(model)
    view.data = _shallow(model.data)
    upstream.copy_cached_names(view.data, detached)
    return view


def _private_copy(model: Any) -> Any:
    copy = _view(model)
    vars(copy).update({name: detached(value) for name, value in vars(copy).items()})
    return copy


@dataclass(frozen=True, eq=False)
class GenericAdapter(SuppliedAdapter):
    columns: SideColumns | None = field(default=None, kw_only=True)

    def extra_columns(self, table: Any, exog: Floats) -> Floats:
        likelihood = self.family.likelihood
        assert isinstance(likelihood, ModelLikelihood)
        assert self.columns is not None
        return np.hstack([self.columns.build(table, exog), likelihood.derived(exog)])


def _one_class_params(model: Any, result: Any) -> Floats:
    """Only the model's `fit` knows how many parameters it has. `model` is a private copy."""
    try:
        return np.array((model.fit(disp=0) if result is None else result).params, dtype=float)
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"{type(model).__name__}.fit() failed ({error}). Fit the model with starting values "
            "of your own, and pass the result."
        ) from error


def _check_log_densities(model: Any, params: Floats) -> None:
    name = type(model).__name__
    try:
        values = np.asarray(model.loglikeobs(params.copy()), dtype=float)
    except (AttributeError, NotImplementedError):
        values = np.zeros(0)
    if values.shape != (len(model.endog),):
        raise UnsupportedModelError(
            f"{name} gives no log-likelihood for each row, and a mixture needs one. Define "
            "loglikeobs or nloglikeobs."
        )
    if not np.isfinite(values).all():
        raise InputError(f"The one-class {name} has no finite likelihood. Check its data and fit.")
    if not np.isclose(values.sum(), model.loglike(params.copy()), 1e-9):
        raise UnsupportedModelError(
            f"The loglike of {name} is not the sum of its loglikeobs, as with a penalty, and the "
            "mixture would lose the difference. Pass the model without it."
        )


def _row_arrays(model: Any) -> dict[str, Any]:
    kinds, n = np.ndarray | pd.Series | pd.DataFrame, len(model.endog)
    found = {k: np.asarray(v) for k, v in vars(model).items() if isinstance(v, kinds)}
    return {
        name: value
        for name, value in found.items()
        if name not in ("endog", "exog") and value.shape[:1] == (n,) and value.dtype.kind in "biuf"
    }


def _agrees(likelihood: ModelLikelihood, method: str, model: Any, block: Block) -> bool:
    """Say whether copies with some of the rows give what the model gives, at and off its fit."""
    rows, params = probe_rows(block.n_rows), likelihood.params
    nudges = 1e-3 * np.sin(np.arange(1, len(params) + 1))
    nudged = params * (1 + nudges) + nudges * (params == 0)
    try:
        for trial in (params, nudged):
            moved = replace(likelihood, params=trial)
            expected = _predict(model, trial) if method == "mean" else model.loglikeobs(trial)
            values = as_values(trial[moved.n_coef :])
            if moved.n_coef:
                values = as_values([moved.derived(model.exog)[rows]]) + values
            found = moved.call(method, values, block.take(rows))[0]
            expected = np.asarray(expected, dtype=float)[rows]
            if found.shape != expected.shape or not np.allclose(found, expected, 1e-8, 1e-10):
                return False
    except Exception:  # the user's code may raise anything
        return False
    return True


def _ranges(likelihood: ModelLikelihood, probe: Block) -> list[Range]:
    """Find out which scalars are positive, and the unit of each direction."""
    start = as_values(likelihood.start(probe))
    density = partial(likelihood.call, "log_density", block=probe)

    def changed(i: int, value: Floats) -> Floats:
        return density([*start[:i], value, *start[i + 1 :]])

    level, ranges = density(start), [Range()] * len(start)
    for i in range(1 if likelihood.n_coef else 0, len(start)):
        mirrored = changed(i, -start[i])
        if np.allclose(mirrored, level, 1e-12, 0) and start[i] != 0:  # its sign is arbitrary
            start[i] = abs(start[i])
            likelihood.params[i - len(start)] = start[i].item()
            ranges[i] = Range(0.0)
        elif start[i] > 0 and not np.isfinite([mirrored, changed(i, -1e-6 * start[i])]).any():
            ranges[i] = Range(0.0)
    return scaled_ranges(density, start, ranges)


def _peaks(
    likelihood: ModelLikelihood, probe: Block, j: int, values: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield log densities of rows that equal their mean, at two values of scalar j.

    The predictor is tried with the identity link and with the log.
    """
    scalars = as_values(likelihood.start(probe))[1:]
    for predictor in as_values([probe.response, np.log(probe.response)]):
        trials = ([predictor, *scalars[:j], one, *scalars[j + 1 :]] for one in as_values(values))
        near, nearer = (likelihood.call("log_density", trial, probe) for trial in trials)
        yield near, nearer


def _spread(likelihood: ModelLikelihood, probe: Block, ranges: list[Range]) -> int | None:
    """Return the scalar that is a standard deviation, or the log of one."""
    for j, (one, start) in enumerate(zip(ranges, likelihood.start(probe)[1:], strict=True)):
        values = start * np.exp(-NARROWING) if one.positive else start - NARROWING
        peaks = _peaks(likelihood, probe, j, values)
        if any((nearer - near > LEAST_GAIN).all() for near, nearer in peaks):
            return j
    return None


def _can_exceed_one(likelihood: ModelLikelihood, probe: Block, ranges: list[Range]) -> bool:
    """A density of rounded values can be made to, by a spread or a precision. A probability not."""
    ones = replace(probe, response=np.ones(probe.n_rows))
    return any(
        ((nearer - near > LEAST_GAIN) & (nearer > 0)).any()
        for j, one in enumerate(ranges)
        for logs in (-NARROWING, NARROWING)
        for near, nearer in _peaks(likelihood, ones, j, np.exp(logs) if one.positive else logs)
    )


def read_generic(given: Any, result: Any, scope: Scope) -> Source:
    name, (design, observations, _) = type(given).__name__, read_regression(_view(given), scope)
    exog, response = observations.exog, observations.response
    assert response is not None
    with foreign_warnings():
        model = _private_copy(given)
        params = _one_class_params(model, result)
        _check_log_densities(model, params)
        arrays, p = _row_arrays(model), exog.shape[1]
        matrix = np.hstack([exog[:, :0], *(a.reshape(len(a), -1) for a in arrays.values())])
        layout = tuple((key, value.shape[1:], value.dtype.str) for key, value in arrays.items())
        with_predictor = [(p, 1), (p, p)] if len(params) >= p else []
        for n_coef, width in [*with_predictor, (0, p)]:
            likelihood = ModelLikelihood(model, layout, params, n_coef, width)
            extra = np.hstack([matrix, likelihood.derived(exog)])
            block = Block(exog.T, response, extra=extra.T)
            if _agrees(likelihood, "log_density", model, block):
                break
        else:
            raise UnsupportedModelError(
                f"The loglikeobs of {name} gives a row another value when the model holds other "
                "rows, so rows cannot be given classes. It must use only that row of self.endog, "
                "self.exog and the model's other arrays; put lagged values into exog."
            )
        if _agrees(likelihood, "mean", model, block):
            likelihood = replace(likelihood, offers=frozenset({"mean"}))
        discrete = bool(
            (response == np.rint(response)).all() and (model.loglikeobs(params) <= 0).all()
        )
        probe = block.take(probe_rows(len(exog)))
        ranges, unit, spread = _ranges(likelihood, probe), None, None
        if n_coef:
            unit = ranges.pop(0).unit
            discrete = discrete and not _can_exceed_one(likelihood, probe, ranges)
            spread = None if discrete else _spread(likelihood, probe, ranges)
    names = [str(one) for one in model.exog_names]
    if len(set(names)) != len(params):
        names = [f"par{j - n_coef}" for j in range(len(params))]
    family = Supplied(likelihood, name, discrete, unit, tuple(ranges), spread)
    family = replace(family, atoms=read_atoms(given, name))
    adapter = GenericAdapter(
        name, family, design, scalars=tuple(zip(names[n_coef:], ranges, strict=True))
    )
    labels = [key for key, shape, _ in layout for _ in range(int(np.prod(shape)))]
    columns = SideColumns.of("arrays", labels, matrix, with_order_check(adapter, observations))
    return Source(replace(adapter, columns=columns), replace(observations, extra=extra))
