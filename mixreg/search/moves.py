"""Ways out of a local optimum. Each changes a part of the fit and keeps the rest."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.engine.runs import Runs
from mixreg.mixture.degeneracy import has_small_class
from mixreg.search import assignments, flatness
from mixreg.search.problem import Problem, noise_roots
from mixreg.search.varied import rough_m_step


class Neighbourhood:
    """Draws candidates near one optimum. `partners` are other optima to take classes from."""

    def __init__(
        self, problem: Problem, optimum: Runs, partners: list[Runs], rng: np.random.Generator
    ) -> None:
        self.partners = partners
        self.problem, self.mixture, self.rng = problem, problem.mixture, rng
        self.params, self.statistics = optimum.params[0], optimum.statistics
        self.latent = problem.mixture.latent

    @cached_property
    def posterior(self) -> Floats:
        return self.problem.executor.posterior(self.params[None])[0]

    @cached_property
    def noise(self) -> Floats:
        """For each class, the root of one observation's uncertainty about theta."""
        return noise_roots(self.statistics)

    def _copies(self, count: int) -> Floats:
        params, q = self.params.copy(), self.mixture.n_theta
        params[:, q:] = self.mixture.class_model.moderated(params[:, q:])
        return np.repeat(params[None], count, axis=0)

    def _with_child(self, removed: Indices, parent: Indices) -> Floats:
        """Return mixtures in which one class has become a copy of another."""
        classes = np.arange(self.latent)
        orders = np.where(classes == removed[:, None], parent[:, None], classes)
        return self.mixture.each_reordered(self._copies(len(orders)), orders)

    def _pairs(self, count: int) -> tuple[Indices, Indices, Indices]:
        """Draw two classes. The first, which a move removes or changes, is often a small one."""
        first = self.rng.integers(self.latent, size=count)
        first = np.where(self.rng.random(count) < 0.5, self._small(count), first)
        second = (first + self.rng.integers(1, self.latent, size=count)) % self.latent
        return np.arange(count), first, second

    def _weights(self, count: int) -> Floats:
        return np.repeat(self.posterior[None], count, axis=0)

    def split(self, count: int) -> Floats:
        """Remove one class, and split another in a random direction."""
        each, removed, parent = self._pairs(count)
        params = self._with_child(removed, parent)
        q, rng = self.mixture.n_theta, self.rng
        draws = rng.normal(size=(count, 1, q)) * rng.uniform(0.3, 1.5, (count, 1, 1)) / np.sqrt(q)
        gap = (draws @ self.noise[parent])[:, 0]
        share = rng.uniform(0.1, 0.5, (count, 1))
        params[each, removed, :q] += 2 * (1 - share) * gap
        params[each, parent, :q] -= 2 * share * gap
        direction = self.problem.share_direction
        params[each, removed, q:] += np.log(share) * direction
        params[each, parent, q:] += np.log1p(-share) * direction
        return params

    def narrow(self, count: int) -> Floats:
        """Remove one class, and put a small, tight one inside another."""
        each, removed, parent = self._pairs(count)
        params = self._with_child(removed, parent)
        q, rng = self.mixture.n_theta, self.rng
        gap = (rng.normal(size=(count, 1, q)) @ self.noise[parent])[:, 0] / np.sqrt(q)
        params[each, removed, :q] += gap * rng.uniform(0.3, 1.5, (count, 1))
        for j in self.mixture.own_scales:
            params[each, removed, j] = params[each, parent, j] - rng.uniform(2, 5, count)
        params[each, removed, q:] -= rng.uniform(1, 3, (count, 1)) * self.problem.share_direction
        return params

    def jolt(self, count: int) -> Floats:
        """Move one class far along one or two of the user's columns, as a rare level may need."""
        parameter_map = self.problem.coordinates.parameter_maps[0]
        each, moved, _ = self._pairs(count)
        params, q, rng = self._copies(count), self.mixture.n_theta, self.rng
        columns = parameter_map.inverse_rotation.T[
            rng.integers(max(self.mixture.n_coef, 1), size=count)
        ]
        # A column's own coordinate is what the columns before it leave unexplained.
        own = np.arange(q) == q - 1 - np.argmax(columns[:, ::-1] != 0, axis=1)[:, None]
        directions = np.where(each[:, None] % 2, columns, own)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        spreads = np.linalg.norm(np.einsum("cij,cj->ci", self.noise[moved], directions), axis=1)
        sizes = rng.choice([-1, 1], count) * np.exp(rng.uniform(np.log(0.5), np.log(5), count))
        params[each, moved, :q] += (sizes * spreads)[:, None] * directions
        return params

    def swap(self, count: int) -> Floats:
        """Swap the effect of one or two of the user's columns between two classes."""
        parameter_map = self.problem.coordinates.parameter_maps[0]
        each, first, second = self._pairs(count)
        params, q = self._copies(count), self.mixture.n_theta
        chosen = self.rng.random((count, q)) < 0.5 / q
        chosen[each, self.rng.integers(max(self.mixture.n_coef, 1), size=count)] = True
        gap = (params[each, second] - params[each, first])[:, :q] @ parameter_map.rotation.T
        gap = (gap * chosen) @ parameter_map.inverse_rotation.T
        params[each, first, :q] += gap
        params[each, second, :q] -= gap
        return params

    def shake(self, count: int) -> Floats:
        """Move every class by a random amount."""
        params, q, rng = self._copies(count), self.mixture.n_theta, self.rng
        sizes = np.exp(rng.uniform(np.log(0.3), np.log(3), (count, 1, 1, 1))) / np.sqrt(q)
        params[:, :, :q] += (rng.normal(size=(count, self.latent, 1, q)) * sizes @ self.noise)[
            :, :, 0
        ]
        return params

    def slide(self, count: int) -> Floats:
        """Move all classes along directions in which the likelihood is nearly flat."""
        found = flatness.flattest_axes(self.problem, self.params[None], 2 * self.latent)
        if found is None:
            return self.shake(count)
        ratios, axes = found
        draws = self.rng.normal(size=(count, len(axes))) / np.sqrt(1 + np.arange(len(axes)))
        draws *= self.rng.uniform(2, 8, (count, 1)) / np.linalg.norm(draws, axis=1, keepdims=True)
        return self.params + self.mixture.expand(draws / np.sqrt(np.maximum(ratios, 0.01)) @ axes)

    def _sides(self, count: int) -> np.ndarray:
        """Choose the units on one side of a random cut in a random column."""
        columns = self.problem.unit_columns
        columns = columns if len(columns) else self.problem.features
        values = columns[self.rng.integers(len(columns), size=count)]
        cuts = values[np.arange(count), self.rng.integers(values.shape[1], size=count)][:, None]
        above = np.where(cuts < values.max(axis=1, keepdims=True), values > cuts, values >= cuts)
        return above ^ (self.rng.random((count, 1)) < 0.5)

    def exchange(self, count: int) -> Floats:
        """Exchange two classes on one side of a cut."""
        weights, (each, first, second) = self._weights(count), self._pairs(count)
        gap = (self.posterior[second] - self.posterior[first]) * self._sides(count)
        weights[each, first] += gap
        weights[each, second] -= gap
        return weights

    def permute(self, count: int) -> Floats:
        """Permute all classes beyond each of two cuts, since dummies let cells pair up freely."""
        weights, classes = self._weights(count), np.tile(np.arange(self.latent), (count, 1))
        for _ in range(2):
            orders = self.rng.permuted(classes, axis=1)[:, :, None]
            permuted = np.take_along_axis(weights, orders, axis=1)
            weights = np.where(self._sides(count)[:, None], permuted, weights)
        return weights

    def scramble(self, count: int) -> Floats:
        """Reassign at random the units on one side of a cut."""
        return self._reassigned(self._sides(count))

    def reassign(self, count: int) -> Floats:
        """Reassign at random 5% to 50% of the units."""
        shares = self.rng.uniform(0.05, 0.5, (count, 1))
        return self._reassigned(self.rng.random((count, self.posterior.shape[1])) < shares)

    def _reassigned(self, chosen: np.ndarray) -> Floats:
        labels = self.rng.integers(self.latent, size=chosen.shape)
        drawn = labels[:, None] == np.arange(self.latent)[:, None]
        return np.where(chosen[:, None], drawn, self.posterior)

    def divide(self, count: int) -> Floats:
        """Merge one class into the others, and divide another along a random feature."""
        weights, (each, removed, parent) = self._weights(count), self._pairs(count)
        weights[each, removed] = 0.0
        weights += 1e-9 * (np.arange(self.latent) != removed[:, None])[:, :, None]
        weights /= weights.sum(axis=1, keepdims=True)
        features = self.problem.features
        values = self.rng.normal(size=(count, len(features))) @ features
        if self.problem.residuals is not None:
            values = np.where(each[:, None] % 2, values, self.problem.residuals)
        members = weights[each, parent]
        pivots = (
            members.cumsum(axis=1)
            < self.rng.random((count, 1)) * members.sum(axis=1, keepdims=True)
        ).sum(axis=1)
        taken = members * (values > values[each, np.minimum(pivots, values.shape[1] - 1)][:, None])
        weights[each, removed] = taken
        weights[each, parent] -= taken
        return weights

    def cross(self, count: int) -> Floats:
        """Take from another optimum some of the classes in which the two differ most."""
        from scipy.optimize import linear_sum_assignment

        weights, data, rng = self._weights(count), self.problem.data, self.rng
        chosen = rng.integers(len(self.partners), size=count)
        others = np.concatenate([self.partners[number].params for number in chosen])
        roots = data.weigh_units(np.sqrt(self.posterior))
        masses = data.weigh_units(self.posterior).sum(axis=1)
        for own, other in zip(weights, self.problem.executor.posterior(others), strict=True):
            sizes = np.outer(masses, data.weigh_units(other).sum(axis=1))
            likeness = np.nan_to_num(roots @ np.sqrt(other).T / np.sqrt(sizes))
            match = linear_sum_assignment(likeness, maximize=True)[1]
            novelty = abs(1 - likeness[np.arange(self.latent), match]) + 1e-6
            size = rng.integers(1, self.latent // 2 + 1)
            taken = rng.choice(self.latent, size, replace=False, p=novelty / novelty.sum())
            own += 1e-9
            own[taken] = 0.0
            own *= abs(1 - other[match[taken]].sum(axis=0)) / own.sum(axis=0)
            own[taken] = other[match[taken]]
        return weights

    def insert(self, count: int) -> Floats:
        """Replace one class by a fit to a few units."""
        problem = self.problem
        return self._replaced(self.rng.integers(problem.data.n_units, size=(count, problem.few)))

    def isolate(self, count: int) -> Floats:
        """Replace one class by a fit to some of the most extreme units."""
        problem = self.problem
        return self._replaced(self.rng.choice(problem.extreme_units, (count, 2 * problem.few)))

    def trim(self, count: int) -> Floats:
        """Refit a class, the smaller the likelier, to a few of its own units."""
        weights, classes, few = self._weights(count), self._small(count), self.problem.few
        for own, k in zip(weights, classes, strict=True):
            totals = self.problem.data.weigh_units(own[k]).cumsum()
            draws = self.rng.random(self.rng.integers(few, 3 * few + 1)) * totals[-1]
            own[k] = 0.0
            own[k, totals.searchsorted(draws)] = 1.0
        return weights

    def tighten(self, count: int) -> Floats:
        """Move a class, the smaller the likelier, within its own spread, and shrink it."""
        params, each, moved = self._copies(count), np.arange(count), self._small(count)
        q, rng = self.mixture.n_theta, self.rng
        gap = (rng.normal(size=(count, 1, q)) @ self.noise[moved])[:, 0] / np.sqrt(q)
        params[each, moved, :q] += gap * rng.uniform(0.3, 1.5, (count, 1))
        for j in self.mixture.own_scales:
            params[each, moved, j] = self.params[moved, j] - rng.uniform(1, 4, count)
        return params

    def _small(self, count: int) -> Indices:
        odds = 1 / (self.statistics.mass[0] + 1)
        return self.rng.choice(self.latent, count, p=odds / odds.sum())

    def _replaced(self, chosen: Indices) -> Floats:
        weights, (each, removed, _) = self._weights(len(chosen)), self._pairs(len(chosen))
        weights[each, removed] = 0.0
        weights[each[:, None], removed[:, None], chosen] = 1.0
        return weights

    def other_assignments(self, count: int) -> Floats:
        """Keep the groups of units, and give them to other classes."""
        orders = assignments.orders(self.problem, count, self.rng)
        batches = np.array_split(orders, -(-len(orders) // self.problem.batch_size))
        return np.concatenate([rough_m_step(self.problem, self.posterior[one]) for one in batches])

    def candidates(self, kinds: list[str]) -> Floats:
        """Return one candidate for each entry of `kinds`, in which equal kinds are adjacent."""
        parts = []
        for kind in dict.fromkeys(kinds):
            if kind in BY_PARAMETERS:
                parts.append(self.mixture.feasible(BY_PARAMETERS[kind](self, kinds.count(kind))))
        by_weights, batch = [kind for kind in kinds if kind in BY_WEIGHTS], self.problem.batch_size
        for first in range(0, len(by_weights), batch):
            some = by_weights[first : first + batch]
            weights = np.concatenate(
                [BY_WEIGHTS[kind](self, some.count(kind)) for kind in dict.fromkeys(some)]
            )
            parts.append(rough_m_step(self.problem, weights))
        return np.concatenate(parts)


Move = Callable[[Neighbourhood, int], Floats]
BY_PARAMETERS: dict[str, Move] = {
    "split": Neighbourhood.split,
    "narrow": Neighbourhood.narrow,
    "tighten": Neighbourhood.tighten,
    "jolt": Neighbourhood.jolt,
    "swap": Neighbourhood.swap,
    "shake": Neighbourhood.shake,
    "slide": Neighbourhood.slide,
}
BY_WEIGHTS: dict[str, Move] = {
    "exchange": Neighbourhood.exchange,
    "permute": Neighbourhood.permute,
    "scramble": Neighbourhood.scramble,
    "reassign": Neighbourhood.reassign,
    "divide": Neighbourhood.divide,
    "cross": Neighbourhood.cross,
    "trim": Neighbourhood.trim,
    "insert": Neighbourhood.insert,
    "isolate": Neighbourhood.isolate,
}
EACH = 3  # candidates of each kind in a round of size one
# Once a search has been long, these moves find most of the better optima that remain.
FAVOURED = {"narrow", "tighten", "trim", "jolt", "swap", "shake", "slide", "permute"}
LONG_ROUND = 3  # the size of its rounds


def neighbours(
    problem: Problem, optimum: Runs, partners: list[Runs], size: int, rng: np.random.Generator
) -> Floats:
    mixture, unfit = problem.mixture, set()
    if not mixture.alike:  # one model's parameters mean nothing to another
        unfit |= {"split", "narrow", "jolt", "swap"}
    if not mixture.own_scales:
        unfit |= {"narrow", "tighten"}
    if not partners:  # an easy likelihood is spared the costlier moves
        unfit |= {"cross", "slide", "permute"}
        if not has_small_class(optimum.statistics):
            unfit |= {"tighten", "trim"}
    if mixture.n_params > flatness.MOST_PARAMETERS:
        unfit.add("slide")
    favoured, other = (2 * size - 1, 1) if size >= LONG_ROUND else (size, size)
    kinds = [
        kind
        for kind in BY_PARAMETERS | BY_WEIGHTS
        if kind not in unfit
        for _ in range(EACH * (favoured if kind in FAVOURED else other))
    ]
    neighbourhood = Neighbourhood(problem, optimum, partners, rng)
    candidates = neighbourhood.candidates(kinds)
    if assignments.matter(problem):
        return np.concatenate([candidates, neighbourhood.other_assignments(3 * EACH * size)])
    return candidates
