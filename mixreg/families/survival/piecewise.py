"""Proportional hazards with a baseline that is constant between given times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.base import Limit, cross_products, linear_predictor
from mixreg.families.kernel import Index, Kernel
from mixreg.families.links import MAX_LOG_MEAN
from mixreg.families.parameter_map import Range, range_limits
from mixreg.families.regression.rowwise import coefficients_for
from mixreg.families.survival.lifetimes import Lifetimes, entry_of, times_of


@dataclass(frozen=True)
class PiecewiseHazards(Lifetimes):
    """The predictor is the log hazard up to the first cut. An interval includes its end.

    Theta goes on with the log of each later interval's hazard over that of the first.
    """

    cuts: tuple[float, ...]
    name = "piecewise exponential"

    def n_params(self, n_columns: int) -> int:
        return n_columns + len(self.cuts)

    @cached_property
    def _starts(self) -> Floats:
        return np.array([0.0, *self.cuts])

    @cached_property
    def _lengths(self) -> Floats:
        return np.diff(self._starts, append=np.inf)

    def _exposures(self, times: Floats) -> Floats:
        """Return the time that each row spends in each interval, shaped (intervals, rows)."""
        return np.clip(times - self._starts[:, None], 0.0, self._lengths[:, None])

    def _rows(self, block: Block) -> tuple[Floats, Indices]:
        """Return the exposures, and the interval of each row's event or else -1."""
        times, events = times_of(block.response)
        return self._exposures(times), np.where(events, np.searchsorted(self.cuts, times), -1)

    def _logs(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the logs of the risks, (C, rows), and of the baseline, (C, intervals)."""
        eta = linear_predictor(thetas, block)
        levels = np.pad(thetas[:, len(block.design) :], ((0, 0), (1, 0)))
        return np.minimum(eta, MAX_LOG_MEAN), np.minimum(levels, MAX_LOG_MEAN)

    def kernel(self, block: Block) -> Kernel | None:
        exposures, intervals = self._rows(block)
        return Kernel(
            "hazards",
            replace(block, response=1.0 * intervals),
            np.arange(self.n_params(len(block.design))),
            (Index(0, np.vstack([block.design, exposures])),),
            counts=(len(exposures),),
        )

    def initial(self, block: Block) -> Floats:
        exposures, intervals = self._rows(block)
        if (entry := entry_of(block)) is not None:
            exposures -= self._exposures(entry)
        events = np.bincount(intervals + 1, minlength=len(exposures) + 1)[1:] + 0.5
        at_risk = exposures @ np.exp(
            np.zeros(block.n_rows) if block.offset is None else block.offset
        )
        logs = np.log(events / (at_risk + 0.5 * at_risk.sum() / events.sum()))
        return np.append(coefficients_for(logs[0], block.design), logs[1:] - logs[0])[None]

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        (exposures, intervals), (eta, levels) = self._rows(block), self._logs(thetas, block)
        cumulative = np.exp(eta) * (np.exp(levels) @ exposures)
        return np.asarray((intervals >= 0) * (eta + levels[:, intervals]) - cumulative)

    def _events(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the events in each interval, and those expected, shaped (C, intervals, rows)."""
        (exposures, intervals), (eta, levels) = self._rows(block), self._logs(thetas, block)
        observed = 1.0 * (intervals == np.arange(len(exposures))[:, None])
        return observed, np.exp(eta)[:, None] * np.exp(levels)[:, :, None] * exposures

    def scores(self, thetas: Floats, block: Block) -> Floats:
        residuals = np.subtract(*self._events(thetas, block))
        of_predictor = residuals.sum(axis=1, keepdims=True) * block.design
        return np.concatenate([of_predictor, residuals[:, 1:]], axis=1)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        p, expected = len(block.design), self._events(thetas, block)[1] * weights[:, None]
        matrix = np.zeros((*thetas.shape, thetas.shape[1]))
        matrix[:, :p, :p] = cross_products(block.design, expected.sum(axis=1))
        matrix[:, p:, :p] = expected[:, 1:] @ block.design.T
        matrix[:, :p, p:] = matrix[:, p:, :p].mT
        np.einsum("cjj->cj", matrix)[:, p:] = expected[:, 1:].sum(axis=2)
        return np.vecdot(self.scores(thetas, block), weights[:, None]), matrix

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        return range_limits((Range(0.0),) * len(self.cuts), theta, information)

    def hazard(self, theta: Floats, block: Block, times: Floats) -> Floats:
        eta, levels = self._logs(theta[None], block)
        return np.asarray(np.exp(eta[0] + levels[0, np.searchsorted(self.cuts, times)]))

    def cumulative_hazard(self, theta: Floats, block: Block, times: Floats) -> Floats:
        eta, levels = self._logs(theta[None], block)
        return np.asarray(np.exp(eta[0]) * (np.exp(levels[0]) @ self._exposures(times)))

    def time_of(self, theta: Floats, block: Block, cumulative_hazard: Floats) -> Floats:
        eta, levels = self._logs(theta[None], block)
        rates, target = np.exp(levels[0]), cumulative_hazard / np.exp(eta[0])
        reached = np.append(0.0, np.cumsum(rates[:-1] * self._lengths[:-1]))
        j = np.searchsorted(reached, target, side="right") - 1
        return np.asarray(self._starts[j] + (target - reached[j]) / rates[j])

    def _moments(self, thetas: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return the expectations of the time and of its square. The last hazard never ends."""
        eta, levels = self._logs(thetas, block)
        first, second, survival = np.zeros(eta.shape), np.zeros(eta.shape), np.ones(eta.shape)
        for start, length, level in zip(self._starts, self._lengths, levels.T, strict=True):
            rate = np.exp(np.maximum(eta + level[:, None], -2 * MAX_LOG_MEAN))
            area = survival * -np.expm1(-rate * length) / rate
            first += area
            second += 2 * (start * area + survival * special.gammainc(2, rate * length) / rate**2)
            survival = survival * np.exp(-rate * length)
        return first, second

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return self._moments(thetas, block)[0]

    def variance(self, theta: Floats, block: Block) -> Floats:
        first, second = self._moments(theta[None], block)
        return np.asarray((second - first**2)[0])
