"""Derivatives of each row's means and class probabilities, by the chain rule.

A mean depends on the coefficients through a few linear predictors, so its Jacobian is a slope for
each row times the design. The two factors stay apart, and the cost is that of a few predictions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.regression.conditional_logit import ConditionalLogit
from mixreg.families.regression.glm import Glm
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.covariance import Covariance
from mixreg.inference.variance.delta import LEAST_RELATIVE_STEP, step_sizes

# A class with a smaller probability need not have a mean or a score there.
IMPOSSIBLE = 1e-40
# The cells of a chunk's largest array.
CHUNK_CELLS = 2_000_000
ONE = np.ones((1, 1))

#: What class probabilities are conditional on: `class_scores`, or the probabilities as a function.
Given = Floats | Callable[[Floats], Floats] | None


class Term(NamedTuple):
    """A part of a Jacobian: `weight` times `slopes[value]` times `design[parameter]`, by row.

    A last axis of length one stands for all rows.
    """

    positions: Indices  # among the free parameters
    slopes: Floats  # (values, rows)
    design: Floats  # (positions, rows)
    weight: Floats = np.ones(1)

    def weighted(self, values: Any) -> Floats:
        slopes = self.slopes[values]
        return np.where(
            ~np.isfinite(slopes) & (self.weight < IMPOSSIBLE), 0.0, slopes * self.weight
        )


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivatives of values shaped (`n_values`, rows) in the free parameters."""

    terms: list[Term]
    n_values: int

    @cached_property
    def _live(self) -> Any:
        """Which terms move which values. An item's parameters move that item alone."""
        live = [term.slopes.any(axis=1) for term in self.terms]
        return np.array(live, dtype=bool).reshape(-1, self.n_values)

    def _lines(self, n_rows: int) -> Iterator[tuple[Indices, Floats]]:
        """Yield the parameters that move each value, and its derivatives (those, rows)."""
        for value, live in enumerate(self._live.T):
            terms = [self.terms[j] for j in np.flatnonzero(live)]
            used = np.unique(np.concatenate([np.zeros(0, np.intp), *(t.positions for t in terms)]))
            lines = np.zeros((len(used), n_rows))
            for term in terms:
                lines[np.searchsorted(used, term.positions)] += term.weighted(value) * term.design
            yield used, lines

    def errors(self, covariance: Covariance, n_rows: int) -> Floats:
        """Return standard errors by the delta method."""
        errors, count = np.empty((self.n_values, n_rows)), len(covariance.matrix)
        for value, (used, lines) in enumerate(self._lines(n_rows)):
            own = covariance
            if len(used) < count:
                own = covariance.transformed(1.0 * (used[:, None] == np.arange(count)))
            errors[value] = own.errors(lines.T)
        return errors

    def grouped(self, sums: Any, n_params: int) -> Floats:
        """Return the gradients of sums over rows, given their sparse weights (groups, rows)."""
        gradients = np.zeros((self.n_values, sums.shape[0], n_params))
        for value, (used, lines) in enumerate(self._lines(sums.shape[1])):
            gradients[value][:, used] = sums @ lines.T
        return gradients

    def total(self, weights: Floats, n_params: int) -> Floats:
        """Return the gradient of each value's sum over rows, given weights (values, rows)."""
        gradients = np.zeros((self.n_values, n_params))
        for term, live in zip(self.terms, self._live, strict=True):
            own = np.where(weights[live] == 0, 0.0, term.weighted(live) * weights[live])
            own = own.sum(axis=1, keepdims=True) if term.design.shape[1] == 1 else own
            gradients[np.ix_(live, term.positions)] += own @ term.design.T
        return gradients


@dataclass(frozen=True, eq=False)
class ChainRule:
    """Makes Jacobians at the estimates. Class probabilities are shaped (classes, rows)."""

    estimate: Estimate

    @cached_property
    def _steps(self) -> Floats:
        return step_sizes(self.estimate)

    def chunks(self, block: Block, n_values: int) -> list[slice]:
        """Return runs of units whose Jacobians have a modest size."""
        mixture = self.estimate.mixture
        return block.partition(max(CHUNK_CELLS // max(mixture.n_params, n_values), 512))

    def of_classes(
        self, block: Block, seen: Block | None = None, match: Any = None
    ) -> list[list[Term]]:
        """Return the terms of each class's mean, given any rows that tell of its random effects."""
        mixture, found = self.estimate.mixture, []
        parts = mixture.class_parts(block)
        for k, theta in enumerate(self.estimate.thetas):
            family, own, slots = parts[k]
            positions, mean = mixture.positions[k, slots], family.mean
            theta, steps = theta[slots], self._steps[positions]
            if isinstance(family, ConditionalLogit):
                terms = _of_choices(family, theta, steps, own)
            elif seen is not None and own.row_bounds is not None:
                earlier = mixture.class_parts(seen)[k].block
                given = partial(family.mean_given, seen=earlier, match=match)
                terms = _by_differences(given, theta, steps, own)
            elif family.absorbs_intercepts:  # which move with the coefficients
                terms = _by_differences(mean, theta, steps, own)
            elif family.has_predictor and len(own.design):
                terms = _through_predictors(family, theta, steps, own)
            elif _has_equal_rows(own):
                terms = _by_differences(mean, theta, steps, own.take(slice(0, 1)))
                terms = [term._replace(slopes=term.slopes[:, :1]) for term in terms]
            else:
                terms = _by_differences(mean, theta, steps, own)
            found.append([term._replace(positions=positions[term.positions]) for term in terms])
        return found

    def class_scores(self, block: Block) -> Floats:
        """Return each unit's scores in each class's theta, shaped (classes, parameters, units)."""
        return block.sum_units(self.estimate.mixture.family.scores(self.estimate.thetas, block))

    def through_weights(
        self, deviations: Floats, weights: Floats, block: Block, scores: Given = None
    ) -> list[Term]:
        """Return how an average over classes moves with their probabilities.

        `deviations` are the classes' values less that average, (classes, values, rows). A posterior
        also moves with the `class_scores` of the rows that it is given.
        """
        mixture, terms = self.estimate.mixture, []
        if callable(scores):
            return self._through_function(deviations, block, scores)
        if mixture.nesting is not None:
            return self._through_function(
                deviations, block, lambda params: np.exp(mixture.log_priors(params, block))
            )
        members = ONE if block.concomitants is None else block.units_to_rows(block.concomitants)
        for k, (slots, positions) in enumerate(zip(mixture.slots, mixture.positions, strict=True)):
            if k > 0:
                terms.append(Term(positions[mixture.n_theta :], deviations[k], members, weights[k]))
            if scores is not None:
                own = np.where(weights[k] < IMPOSSIBLE, 0.0, block.units_to_rows(scores[k, slots]))
                terms.append(Term(positions[slots], deviations[k], own, weights[k]))
        return terms

    def _through_function(
        self, deviations: Floats, block: Block, weights_at: Callable[[Floats], Floats]
    ) -> list[Term]:
        """A unit's probabilities depend on its whole nest, and are differentiated numerically."""
        params, positions, terms = self.estimate.params, self.estimate.mixture.positions, []
        for j, step in enumerate(self._steps):
            move = step * (positions == j)
            change = block.units_to_rows(weights_at(params + move) - weights_at(params - move))
            slopes = np.nan_to_num(deviations) * change[:, None] / (2 * step)
            terms.append(Term(np.array([j]), slopes.sum(axis=0), ONE))
        return terms

    def of_weights(self, weights: Floats, block: Block, scores: Given = None) -> Jacobian:
        deviations = np.eye(len(weights))[:, :, None] - weights
        return Jacobian(self.through_weights(deviations, weights, block, scores), len(weights))

    def of_mean(
        self,
        classes: list[list[Term]],
        deviations: Floats,
        weights: Floats,
        block: Block,
        scores: Given = None,
    ) -> Jacobian:
        """Return the Jacobian of the mixture's mean, from what `of_classes` returns."""
        pairs = zip(classes, weights, strict=True)
        terms = [term._replace(weight=weight) for own, weight in pairs for term in own]
        terms += self.through_weights(deviations, weights, block, scores)
        return Jacobian(terms, deviations.shape[1])


def _has_equal_rows(block: Block) -> bool:
    inputs = (block.design, block.offset, block.size, block.extra)
    return all(one is None or (one == one[..., :1]).all() for one in inputs)


def _by_differences(
    mean: Callable[[Floats, Block], Floats], theta: Floats, steps: Floats, block: Block
) -> list[Term]:
    """Differentiate one class's means in each parameter that has a step."""
    terms = []
    for j in np.flatnonzero(steps):
        move = steps[j] * (np.arange(len(theta)) == j)
        up, down = mean(np.array([theta + move, theta - move]), block)
        slopes = (up - down).reshape(-1, block.n_rows) / (2 * steps[j])
        terms.append(Term(np.array([j]), slopes, ONE))
    return terms


def _through_predictors(family: Family, theta: Floats, steps: Floats, block: Block) -> list[Term]:
    count, p = family.n_predictors, len(block.design)
    places = np.arange(count * p).reshape(count, p)
    if isinstance(family, Glm):
        curve, (low, high) = family.link.mean(family.linear(theta, block)), family.mean_range
        slopes = np.where((curve.value >= low) & (curve.value <= high), curve.first, np.nan)
        return [Term(places[0], slopes, block.design)]
    # The same model on a design of its predictors and a constant, whose coefficient shifts them.
    eta = theta[places] @ block.design
    small = replace(block, design=np.vstack([eta, np.ones(block.n_rows)]))
    shifts = np.zeros((count, count + 1))
    shifts[:, -1] = np.fmax(steps[places].min(axis=1), LEAST_RELATIVE_STEP * abs(eta).max(axis=1))
    start = np.append(np.eye(count, count + 1), theta[places.size :])
    terms = _by_differences(family.mean, start, np.append(shifts, steps[places.size :]), small)
    own = [Term(row, term.slopes, block.design) for row, term in zip(places, terms, strict=False)]
    moved = places.size - shifts.size
    return own + [term._replace(positions=term.positions + moved) for term in terms[count:]]


def _of_choices(family: Family, theta: Floats, steps: Floats, block: Block) -> list[Term]:
    assert block.row_bounds is not None
    starts = block.row_bounds[:-1]
    if (np.add.reduceat(block.response, starts) != 1).any():
        return _by_differences(family.mean, theta, steps, block)
    chances = family.mean(theta[None], block)
    expected = block.obs_to_rows(np.add.reduceat(chances * block.design, starts, axis=1))
    return [Term(np.arange(len(theta)), chances, block.design - expected)]
