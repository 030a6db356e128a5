"""Average effects of raw columns on the predicted mean."""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.grouping import touched
from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.errors import DataWarning, InputError, UnsupportedModelError, callers_level
from mixreg.families.base import Family
from mixreg.fitting.record import Record
from mixreg.inference.variance.delta import Derived
from mixreg.inference.variance.jacobians import ChainRule
from mixreg.results.class_names import named
from mixreg.results.interpretation import averages
from mixreg.results.interpretation.averages import Average, Contrast, Predicted
from mixreg.results.parts import require_one_response
from mixreg.results.tidy import OVERALL, Drawn, tidy, tidy_draws
from mixreg.sample.groups import groups_of
from mixreg.sample.newdata.counterfactual import Designs, RawColumns
from mixreg.tables.frames import index_in_order

KINDS = {"dydx": "dy/dx", "eyex": "ey/ex", "eydx": "ey/dx", "dyex": "dy/ex", "mean": "mean"}
# The step of a difference quotient, in standard deviations of the column.
STEP = 1e-5
SCENARIOS = "Compare shares under scenarios with fit.scenario(base, new)."

Setting = dict[Hashable, Any]


def margins(
    record: Record,
    variables: Any,
    *,
    at: Any,
    kind: str,
    by: Any,
    dummy: bool,
    which: str,
    alpha: float,
    draws: Drawn | None = None,
) -> pd.DataFrame:
    """With `draws`, errors and intervals come from those."""
    raw, adapter, alpha = RawColumns(record.sample), record.sample.adapter, arguments.level(alpha)
    kind, dummy = arguments.choice("kind", kind, KINDS), arguments.flag("dummy", dummy)
    shares = arguments.choice("which", which, ("mean", "shares")) == "shares"
    if not shares:
        require_one_response(record, "margins()")
    at_means = isinstance(at, str) and at == "mean"
    _refuse_unsupported(raw, kind, shares, at_means)
    weights, groups, group_names = _group_weights(record, by, shares)
    effects = Effects(raw, ChainRule(record.estimate), kind, dummy, shares, weights, at_means)
    settings = _settings(raw, None if at_means else at)
    names = effects.chosen(variables, settings[0])

    has_outcomes = bool(adapter.outcomes) and not shares
    outcomes = [_key(one) for one in adapter.outcomes] if has_outcomes else [()]
    cells = list(product(outcomes, [*record.naming.classes, *([] if shares else [OVERALL])]))
    # Each group has means of its own, and otherwise all groups share the predictions.
    apart = at_means or any(_is_mean(value) for one in settings for value in one.values())
    runs = [slice(g, g + 1) for g in range(len(groups))] if apart else [slice(None)]
    found: list[list[tuple[tuple[Any, ...], Floats, Floats]]] = [[] for _ in groups]
    for run, setting in product(runs, settings):
        for label, parts in replace(effects, weights=weights[run]).all(names, setting):
            for own, value, spread in zip(
                found[run], *_estimated(record, parts, draws), strict=True
            ):
                own.append(((*setting.values(), *label), value.T, spread.swapaxes(0, 1)))
    pairs = zip(groups, found, strict=True)
    keys = [(*g, *one[0], *outcome, k) for g, own in pairs for one in own for outcome, k in cells]
    levels = [*group_names, *settings[0], *(["variable"] if names else [])]
    levels += [*(adapter.outcome_index.names if has_outcomes else ()), "class"]
    value, spread = (np.array([one[j] for own in found for one in own]) for j in (1, 2))
    index = index_in_order(keys, levels)
    if np.isnan(value).any():
        spread[np.isnan(value)] = np.nan
        _warn_of_infinite_means(record, raw)
    if draws is None:
        table = tidy(value, spread, index, record.df, alpha)
    else:
        table = tidy_draws(
            None if draws.by_median else value, spread.reshape(len(keys), -1).T, index, alpha
        )
    title = f"{KINDS[kind]} of shares" if shares else KINDS[kind]
    return named(record, table).rename_axis(columns=f"{title} at means" if at_means else title)


def _key(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _estimated(record: Record, parts: list[Average], draws: Drawn | None) -> tuple[Floats, Floats]:
    """Return the sum of the parts, with its errors, or with its draws along a last axis."""
    if draws is None:
        each = zip(*(part.with_jacobian() for part in parts), strict=True)
        value, jacobian = (np.sum(one, axis=0) for one in each)
        more = sum(part.intercept_variances(record.sample.sampling) for part in parts)
        return value, np.hypot(Derived(value, jacobian, record.covariance).bse, np.sqrt(more))
    points = (record.estimate.params, *draws.params)
    values = np.stack([np.sum([part.at(one) for part in parts], axis=0) for one in points], axis=-1)
    if draws.has_gaps:
        values[np.isnan(_estimated(record, parts, None)[1]), 1:] = np.nan
    return values[..., 0], values[..., 1:]


def _warn_of_infinite_means(record: Record, raw: RawColumns) -> None:
    means = record.mixture.family.mean(record.estimate.thetas, raw.block(raw.designs({})))
    infinite = np.flatnonzero(np.isinf(means).reshape(len(means), -1).any(axis=1)) + 1
    if not len(infinite):
        return
    shares = " For effects on the shares, such as that of the cured, pass which='shares'."
    warnings.warn(
        f"The mean of class {arguments.listing(infinite.tolist())} is infinite, and so is the "
        "overall mean, so their marginal effects are NaN. Compare predict(newdata, which='sf', "
        "values=...) or survival(times, newdata) between sets of new rows."
        f"{shares if raw.concomitants else ''}",
        DataWarning,
        stacklevel=callers_level(),
    )


def _refuse_unsupported(raw: RawColumns, kind: str, shares: bool, at_means: bool) -> None:
    if shares and raw.sample.membership.nests is not None:
        raise UnsupportedModelError(
            "which='shares' is not available with membership=. Compare get_prediction(newdata)"
            ".average('weights') for two sets of new rows."
        )
    if shares and not raw.concomitants:
        raise InputError(
            "which='shares' needs a membership model. Fit with concomitant=, or read the constant "
            "shares from fit.table()."
        )
    if raw.sample.adapter.conditional and not shares:
        if kind == "mean":
            raise UnsupportedModelError(
                f"The mean over all alternatives of a choice model is fixed. {SCENARIOS}"
            )
        if at_means:
            raise UnsupportedModelError(
                f"at='mean' would make all alternatives of a choice model alike. {SCENARIOS}"
            )


def _group_weights(
    record: Record, by: Any, shares: bool
) -> tuple[Floats, list[tuple[Any, ...]], list[Any]]:
    """Return weights (groups, rows) that add to one, the groups, and their columns' names."""
    sample = record.sample
    block, weights = sample.block, sample.block.row_weights()
    if shares:  # a unit counts once, however many rows it has
        lengths = np.diff(block.first_rows(np.arange(block.n_units + 1)))
        weights = block.units_to_rows(block.weigh_units(1 / lengths))
    if by is None:
        return weights[None] / weights.sum(), [()], []
    codes, index = groups_of(by, sample.observations.rows, sample.outside)
    weights = weights * (sample.grouping.arrange(codes) == np.arange(len(index))[:, None])
    return weights / weights.sum(axis=1, keepdims=True), list(map(_key, index)), list(index.names)


def _is_mean(value: Any) -> bool:
    return isinstance(value, str) and value == "mean"


def _settings(raw: RawColumns, at: Any) -> list[Setting]:
    """Return every combination of the values in `at`."""
    if at is None:
        return [{}]
    if not isinstance(at, Mapping):
        raise InputError(
            f"at must be a dict such as {{'age': [30, 60]}}, or 'mean', not a {type(at).__name__}."
        )
    raw.refuse_nested(at)
    grid = {}
    for name, given in at.items():
        levels = raw.levels(arguments.member("at", name, raw.names))
        values = list(given) if pd.api.types.is_list_like(given) else [given]
        if levels is not None:
            values = [arguments.member(f"at[{name!r}]", value, levels) for value in values]
        valid = levels is not None or all(
            pd.api.types.is_number(value) or _is_mean(value) for value in values
        )
        if not values or not valid or pd.isna(values).any():
            raise InputError(f"at[{name!r}] must be a value or a list of values, not {given!r}.")
        grid[name] = dict.fromkeys(values)
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


@dataclass(frozen=True, eq=False)
class Effects:
    """Makes the averages that add up to each effect."""

    raw: RawColumns
    chain: ChainRule
    kind: str
    dummy: bool
    shares: bool
    weights: Floats  # (groups, the block's rows); one group if any column is set to its mean
    at_means: bool

    @property
    def _takes_turns(self) -> bool:
        """Changing all alternatives of a choice alike would change nothing."""
        return self.raw.sample.adapter.conditional and not self.shares

    def _levels(self, name: Hashable) -> list[Any] | None:
        levels = self.raw.levels(name)
        if levels is None and self.dummy and self.raw.table[name].isin([0, 1]).all():
            return [0, 1]
        return levels

    def chosen(self, variables: Any, fixed: Setting) -> list[Hashable]:
        """Return the variables that were asked for, or by default all that have an effect."""
        if variables is None:
            if self.kind == "mean":
                return []
            names = [name for name in self.raw.varying if not self._obstacle(name, fixed)]
            self.raw.refuse_nested(names)
        else:
            self.raw.refuse_nested(
                variables if pd.api.types.is_list_like(variables) else [variables]
            )
            names = arguments.members("variables", variables, self.raw.names)
            for name in names:
                if obstacle := self._obstacle(name, fixed):
                    raise InputError(f"{name!r} {obstacle}")
        if not names:
            raise UnsupportedModelError(
                f"This model has no variable with an effect of kind={self.kind!r}. Use "
                "kind='mean' for the classes' means, or kind='dydx' for factors."
            )
        return names

    def _obstacle(self, name: Hashable, fixed: Setting) -> str | None:
        sample, column = self.raw.sample, self.raw.table[name]
        if name not in self.raw.varying:
            return "is constant, so it has no effect to estimate. Leave it out."
        if column.dtype.kind in "mM":
            return "holds dates or durations. Convert it to a number, and fit again."
        if self.shares and name not in self.raw.concomitants:
            return "is no concomitant, so it does not move the shares. Leave it out."
        absorbs = sample.adapter.family.absorbs_intercepts and not self.shares
        if self._takes_turns or absorbs:
            within = column.groupby(sample.observations.strata).nunique()
            if within.max() == 1 and absorbs:
                return "is constant within groups, whose intercepts absorb it. Leave it out."
            if within.max() == 1:
                return f"is the same for all alternatives of a choice set. {SCENARIOS}"
        if self._levels(name) is None:
            if self.kind == "mean":
                return f"is a number. Give its values with at={{{name!r}: [...]}} instead."
        elif self.kind in ("eyex", "dyex"):
            return "is a factor, which has no elasticity. Use kind='dydx' or 'eydx'."
        elif name in fixed:
            return "is a factor whose levels are compared, so at= cannot fix it. Leave one out."
        return None

    def all(
        self, names: list[Hashable], setting: Setting
    ) -> Iterator[tuple[tuple[Any, ...], list[Average]]]:
        raw, setting = self.raw, self._with_means(setting)
        if not names:
            yield (), self._averages(setting, [raw.designs(setting)], averages.itself)
        for name in names:
            if (levels := self._levels(name)) is None:
                yield (name,), self._slope(name, setting)
            else:
                yield from self._by_level(name, levels, setting)

    def _with_means(self, setting: Setting) -> Setting:
        raw = self.raw
        names = [name for name, value in setting.items() if _is_mean(value)]
        if self.at_means:
            names = [name for name in raw.varying if raw.table[name].dtype.kind not in "mM"]
        weights = raw.sample.grouping.restore(self.weights[0])
        numbers = [name for name in names if raw.levels(name) is None]
        return setting | {name: weights @ raw.numbers(name) for name in numbers}

    def _by_level(
        self, name: Hashable, levels: list[Any], setting: Setting
    ) -> Iterator[tuple[tuple[Any, ...], list[Average]]]:
        raw, contrast = self.raw, averages.log_ratio if self.kind == "eydx" else averages.difference
        labels = [(f"{name}: {level} vs {levels[0]}",) for level in levels[1:]]
        if self._takes_turns:
            first, *others = (raw.designs(setting | {name: level}) for level in levels)
            for label, own in zip(labels, others, strict=True):
                yield label, self._averages(setting, [own, first], contrast)
            return
        predicted = map(self._predicted, raw.level_blocks(name, levels, setting))
        if self.kind == "mean":
            for level, one in zip(levels, predicted, strict=True):
                yield (f"{name} = {level}",), [Average([one], averages.itself, self.weights)]
            return
        base = next(predicted)
        for label, one in zip(labels, predicted, strict=True):
            yield label, [Average([one, base], contrast, self.weights)]

    def _slope(self, name: Hashable, setting: Setting) -> list[Average]:
        x, designs, widths = either_side(self.raw, name, setting)
        factors = self.raw.sample.grouping.arrange((x if self.kind.endswith("ex") else 1) / widths)
        contrast = (
            averages.relative_difference if self.kind.startswith("ey") else averages.difference
        )
        return self._averages(setting, designs, contrast, factors)

    def _averages(
        self, setting: Setting, designs: list[Designs], contrast: Contrast, factors: Any = 1.0
    ) -> list[Average]:
        raw, weights = self.raw, self.weights * factors

        def average(designs: list[Designs], weights: Floats) -> Average:
            return Average([self._predicted(raw.block(one)) for one in designs], contrast, weights)

        if not self._takes_turns:
            return [average(designs, weights)]
        data, others = raw.sample.block, raw.designs(setting)
        assert data.row_bounds is not None
        places = np.arange(data.n_rows) - data.obs_to_rows(data.row_bounds[:-1])
        turns = []
        for place in range(places.max() + 1):
            rows = raw.sample.grouping.restore(places == place)
            own = [one.only_in(rows, others) for one in designs]
            turns.append(average(own, weights * (places == place)))
        return turns

    def _predicted(self, block: Block) -> Predicted:
        if self.at_means:
            family = self.chain.estimate.mixture.family
            block = self.raw.with_fitted_intercepts(_mean_row(family, block, self.weights[0]))
        return Predicted(self.chain, block, self.shares)


def _mean_row(family: Family, block: Block, weights: Floats) -> Block:
    """Give all rows the mean design, in which a factor's indicators are its levels' shares."""

    def mean(values: Any, count: int = block.n_rows) -> Any:
        return None if values is None else np.repeat((values @ weights)[..., None], count, axis=-1)

    members = None if block.concomitants is None else block.units_to_rows(block.concomitants)
    parts = family.parts(block) if block.parts else []
    return replace(
        block,
        design=mean(block.design),
        offset=mean(block.offset),
        extra=block.extra if family.has_censoring_limits else mean(block.extra),
        concomitants=mean(members, block.n_units),
        parts=tuple(_mean_row(part.family, part.block, weights) for part in parts),
    )


def either_side(
    raw: RawColumns, name: Hashable, setting: Setting
) -> tuple[Floats, list[Designs], Floats]:
    """Return a column, the designs just above and below it, and the distance between those."""
    fitted = raw.numbers(name)
    x = np.full(len(fitted), float(setting[name])) if name in setting else fitted
    low, high, spread = fitted.min(), fitted.max(), fitted.std()
    negligible = 1e-4 * raw.ranges / spread

    def quotients(steps: Floats) -> tuple[list[Designs], Floats, Floats]:
        ends = x + np.array([[1], [-1]]) * np.maximum(steps, 4 * np.spacing(abs(x)))
        # A spline does not exist beyond the fitted range, so at its ends the step is one-sided.
        ends = np.where((x >= low) & (x <= high), ends.clip(low, high), ends)
        above, below = (raw.designs(setting | {name: end}) for end in ends)
        widths = ends[0] - ends[1]
        return [above, below], widths, (above.matrix - below.matrix) / widths[:, None]

    steps = np.full(len(x), STEP * spread)
    for _ in range(2):
        designs, widths, slopes = quotients(steps)
        errors = abs(slopes - quotients(steps / 16)[2])
        curved = (errors > STEP * abs(slopes) + negligible).any(axis=1)
        if name in raw.concomitants:  # a unit has one prior, so its rows must take one step
            curved = touched(raw.sample.grouping.unit_of_row, curved)
        # A log curves ever more towards zero, so there the step must be relative.
        shorter = np.where(curved & (x != 0), np.minimum(steps, STEP * abs(x)), steps)
        if (shorter == steps).all():
            break
        steps = shorter
    jumps = errors.mean(axis=0) > 0.01 * abs(slopes).mean(axis=0) + negligible
    if jumps.any() or not (setting or slopes.any()):
        raise InputError(
            f"The model has no slope in {name!r}: a term such as I(x > 0) jumps, or rises "
            f"infinitely fast. Compare values with kind='mean', at={{{name!r}: [...]}}, and "
            "name the other variables for their effects."
        )
    return x, designs, widths
