"""Average effects of raw columns on the predicted mean."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.grouping import touched
from mixreg.arrays import Floats, Mask
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.delta import Derived, derive
from mixreg.results.tidy import OVERALL, tidy
from mixreg.sample.counterfactual import Designs, RawColumns
from mixreg.tables.frames import index_in_order

KINDS = ("dydx", "eyex", "mean")
# The step of a difference quotient, in standard deviations of the column.
STEP = 1e-5
SCENARIOS = "Compare shares under scenarios with fit.get_prediction(newdata).average(by=...)."

Setting = dict[Hashable, Any]


def margins(record: Record, variables: Any, at: Any, kind: str) -> pd.DataFrame:
    raw, adapter = RawColumns(record.sample), record.sample.adapter
    effects = Effects(record, raw, arguments.choice("kind", kind, KINDS))
    if adapter.conditional and effects.kind == "mean":
        raise UnsupportedModelError(
            f"The mean over all alternatives of a choice model is fixed. {SCENARIOS}"
        )
    settings = _settings(raw, at)
    names = effects.chosen(variables, settings[0])
    outcomes = [one if isinstance(one, tuple) else (one,) for one in adapter.outcomes] or [()]
    keys: list[tuple[Any, ...]] = []
    found = []
    for setting in settings:
        for label, effect in effects.all(names, setting):
            cells = product(outcomes, [*record.naming.classes, OVERALL])
            keys += [(*setting.values(), *label, *outcome, k) for outcome, k in cells]
            found.append((effect.value.T, effect.bse.T))
    levels = [*settings[0], "variable"] if names else list(settings[0])
    levels += [*(adapter.outcome_index.names if adapter.outcomes else ()), "class"]
    value, bse = np.swapaxes(found, 0, 1)
    return tidy(value, bse, index_in_order(keys, levels), record.df)


def _settings(raw: RawColumns, at: Any) -> list[Setting]:
    """Return every combination of the values in `at`."""
    if at is None:
        return [{}]
    if not isinstance(at, Mapping):
        raise InputError(
            f"at must be a dict such as {{'age': [30, 60]}}, not a {type(at).__name__}."
        )
    grid = {}
    for name, given in at.items():
        levels = raw.levels(arguments.member("at", name, raw.names))
        values = list(given) if pd.api.types.is_list_like(given) else [given]
        if levels is not None:
            values = [arguments.member(f"at[{name!r}]", value, levels) for value in values]
        valid = levels is not None or all(pd.api.types.is_number(value) for value in values)
        if not values or not valid or pd.isna(values).any():
            raise InputError(f"at[{name!r}] must be a value or a list of values, not {given!r}.")
        grid[name] = dict.fromkeys(values)
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


@dataclass(frozen=True, eq=False)
class Effects:
    """Each effect is shaped (classes and then overall, outcomes)."""

    record: Record
    raw: RawColumns
    kind: str

    def chosen(self, variables: Any, fixed: Setting) -> list[Hashable]:
        """Return the variables that were asked for, or by default all that have an effect."""
        if variables is None:
            if self.kind == "mean":
                return []
            names = [name for name in self.raw.varying if not self._obstacle(name, fixed)]
        else:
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
        sample, column = self.record.sample, self.raw.table[name]
        if name not in self.raw.varying:
            return "is constant, so it has no effect to estimate. Leave it out."
        if column.dtype.kind in "mM":
            return "holds dates or durations. Convert it to a number, and fit again."
        if sample.adapter.conditional:
            within = column.groupby(sample.observations.strata).nunique()
            if within.max() == 1:
                return f"is the same for all alternatives of a choice set. {SCENARIOS}"
        if self.raw.levels(name) is None:
            if self.kind == "mean":
                return f"is a number. Give its values with at={{{name!r}: [...]}} instead."
        elif self.kind == "eyex":
            return "is a factor, which has no elasticity. Use kind='dydx'."
        elif name in fixed:
            return "is a factor whose levels are compared, so at= cannot fix it. Leave one out."
        return None

    def all(
        self, names: list[Hashable], setting: Setting
    ) -> Iterator[tuple[tuple[Any, ...], Derived]]:
        raw = self.raw
        if not names:
            yield (), self._average(setting, [raw.designs(setting)], lambda means: means)
        for name in names:
            if (levels := raw.levels(name)) is None:
                yield (name,), self._slope(name, setting)
                continue
            first = raw.designs(setting | {name: levels[0]})
            for level in levels if self.kind == "mean" else levels[1:]:
                own = raw.designs(setting | {name: level})
                if self.kind == "mean":
                    yield (f"{name} = {level}",), self._average(setting, [own], lambda means: means)
                else:
                    label = f"{name}: {level} vs {levels[0]}"
                    yield (label,), self._average(setting, [own, first], np.subtract)

    def _slope(self, name: Hashable, setting: Setting) -> Derived:
        x, designs, widths = _either_side(self.raw, name, setting)
        x, widths = (self.record.sample.grouping.arrange(values) for values in (x, widths))
        if self.kind == "eyex":
            return self._average(setting, designs, lambda a, b: 2 * (a - b) / (a + b) * x / widths)
        return self._average(setting, designs, lambda a, b: (a - b) / widths)

    def _average(
        self, setting: Setting, designs: list[Designs], combine: Callable[..., Floats]
    ) -> Derived:
        """Average a function of the means under each of `designs` over the fitted rows."""
        data, grouping = self.record.sample.block, self.record.sample.grouping
        if not self.record.sample.adapter.conditional:
            return self._sum(np.ones(data.n_rows, dtype=bool), designs, combine)
        # Changing all alternatives alike would change nothing, so they take turns.
        assert data.row_bounds is not None
        places = np.arange(data.n_rows) - data.obs_to_rows(data.row_bounds[:-1])
        others, turns = self.raw.designs(setting), []
        for place in range(places.max() + 1):
            own = [one.only_in(grouping.restore(places == place), others) for one in designs]
            turns.append(self._sum(places == place, own, combine))
        value, jacobian = (
            np.sum([t.value for t in turns], 0),
            np.sum([t.jacobian for t in turns], 0),
        )
        return Derived(value, jacobian, self.record.covariance)

    def _sum(self, rows: Mask, designs: list[Designs], combine: Callable[..., Floats]) -> Derived:
        """Return the part of the average that is due to some rows."""
        blocks = [self.raw.block(one) for one in designs]
        weights = self.record.sample.block.row_weights()
        weights = rows * weights / weights.sum()

        def effect(params: Floats) -> Floats:
            return combine(*(self._means(params, block) for block in blocks)) @ weights

        return derive(effect, self.record.estimate, self.record.covariance)

    def _means(self, params: Floats, block: Block) -> Floats:
        mixture = self.record.mixture
        means = mixture.family.mean(params[:, : mixture.n_theta], block)
        means = means.reshape(mixture.latent, -1, block.n_rows)
        priors = np.exp(mixture.log_priors(params, block))
        priors = priors if block.concomitants is None else block.units_to_rows(priors)
        return np.concatenate([means, (means * priors[:, None]).sum(axis=0, keepdims=True)])


def _either_side(
    raw: RawColumns, name: Hashable, setting: Setting
) -> tuple[Floats, list[Designs], Floats]:
    """Return a column, the designs just above and below it, and the distance between those."""
    fitted = raw.numbers(name)
    x = np.full(len(fitted), float(setting[name])) if name in setting else fitted
    low, high, spread = fitted.min(), fitted.max(), fitted.std()
    negligible = 1e-4 * np.ptp(raw.designs({}).matrix, axis=0) / spread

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
