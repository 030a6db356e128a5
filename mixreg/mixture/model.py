"""The shape of a mixture's parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.constraints.surface import Surface
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block
from mixreg.families.base import Family, Part
from mixreg.families.multivariate.base import MultivariateFamily
from mixreg.families.product import Product
from mixreg.membership.base import ClassModel
from mixreg.membership.independent import Independent
from mixreg.membership.nested import Nested
from mixreg.penalties.lasso import Lasso
from mixreg.penalties.prior import Prior

# With this many parameters in a class, their curvature costs more than a pass over most data sets.
WIDE = 120


class Factor(NamedTuple):
    """One response's share of a mixture, as a mixture of its own with the same membership.

    A mixture of one response is its own only factor, which has no number.
    """

    mixture: "Mixture"
    slots: slice  # in the whole theta
    number: int | None = None

    def params(self, params: Floats) -> Floats:
        if self.number is None:
            return params
        members = params[..., -self.mixture.n_concomitants :]
        return np.concatenate([params[..., self.slots], members], axis=-1)

    def block(self, block: Block) -> Block:
        return block if self.number is None else block.factor(self.number)

    def units(self, block: Block) -> Indices:
        """Return the units of the whole block that have rows of this factor."""
        if block.present is None:
            return np.arange(block.n_units)
        return np.flatnonzero(block.present[self.number])

    def free(self, whole: "Mixture") -> Indices:
        """Return the free parameter of the whole mixture that each of this one's is."""
        own, places = self.mixture.positions, np.empty(self.mixture.n_params, dtype=np.intp)
        places[own[own >= 0]] = self.params(whole.positions)[own >= 0]  # type: ignore[arg-type]
        return places


@dataclass(frozen=True, eq=False)
class Mixture:
    """A family, a number of classes and what they have in common. It holds no estimates.

    Parameters travel as arrays shaped (starts, classes, width). A class's row is its theta,
    then its coefficients in the class model. Every class has those, so that classes can be swapped;
    the *free* parameters leave out the references and count common ones once. Any further
    constraints keep the free parameters on a `surface`.
    """

    family: Family
    latent: int
    n_columns: int
    n_concomitants: int = 1
    constant_shares: bool = True
    common: tuple[int, ...] = ()  # positions in theta
    log_scale_floor: Floats | float = -np.inf  # for all classes, each class or each factor
    #: Whether all classes have one model, and whether their numbers are arbitrary too.
    alike: bool = True
    exchangeable: bool = True
    #: If only some classes are exchangeable: a number for each, which those have in common.
    kinds: tuple[int, ...] = ()
    #: The constraints on the free parameters, beyond `common`.
    surface: Surface | None = None
    #: What a penalty adds to the log-likelihood.
    prior: Prior | None = None
    #: The class model, unless units are independent. `n_concomitants` is then its width.
    nesting: Nested | None = None

    @cached_property
    def class_model(self) -> ClassModel:
        return self.nesting or Independent(self.latent, self.n_concomitants, self.constant_shares)

    @cached_property
    def apart(self) -> "Mixture":
        """The same classes for independent units with constant shares, and nothing else."""
        plain = {"n_concomitants": 1, "constant_shares": True}
        return replace(self, surface=None, prior=None, nesting=None, **plain)  # type: ignore[arg-type]

    @cached_property
    def n_theta(self) -> int:
        return self.family.n_params(self.n_columns)

    @cached_property
    def n_coef(self) -> int:
        return self.n_theta - self.family.has_scale

    @cached_property
    def width(self) -> int:
        return self.n_theta + self.n_concomitants

    @cached_property
    def n_summary(self) -> int:
        return self.family.n_summary(self.n_columns)

    @cached_property
    def is_joint(self) -> bool:
        return isinstance(self.family, Product)

    @property
    def factors(self) -> list[Factor]:
        """What has its own scale, floor and M-step: each response of a product, or the whole."""
        return self._factors if self.is_joint else [Factor(self, slice(0, self.n_theta))]

    @cached_property
    def _factors(self) -> list[Factor]:
        product = self.family
        assert isinstance(product, Product)
        floors, found = np.broadcast_to(self.log_scale_floor, len(product.families)), []
        for number, slots in enumerate(product.slots):
            own = replace(
                self,
                family=product.families[number],
                n_columns=product.n_columns[number],
                common=tuple(j - slots.start for j in self.common if slots.start <= j < slots.stop),
                log_scale_floor=float(floors[number]),
                surface=None,
                prior=None if self.prior is None else self.prior.factors[number],
            )
            found.append(Factor(own, slots, number))
        return found

    def with_floor(self, factor: Factor, family: Family, log_floors: Floats) -> "Mixture":
        """Return the mixture in which a factor has these floors, and the family that keeps them."""
        if not isinstance(product := self.family, Product):
            return replace(self, family=family, log_scale_floor=log_floors)
        assert factor.number is not None
        families = list(product.families)
        floors = np.zeros(len(families)) + self.log_scale_floor
        families[factor.number], floors[factor.number] = family, log_floors.min()
        product = replace(product, families=tuple(families))
        return replace(self, family=product, log_scale_floor=floors)

    @cached_property
    def scales(self) -> tuple[tuple[int, Floats | float], ...]:
        """The position in theta of each log scale, with its floor."""
        return tuple(
            (slots.stop - 1, own.log_scale_floor)
            for own, slots, _ in self.factors
            if own.family.has_scale
        )

    @cached_property
    def own_scales(self) -> list[int]:
        """The positions of the log scales that each class has to itself."""
        return [position for position, _ in self.scales if position not in self.common]

    @cached_property
    def has_units(self) -> Mask:
        """Which positions in theta are in the units of a response."""
        found = np.zeros(self.n_theta, dtype=bool)
        for own, slots, _ in self.factors:
            found[slots][: own.n_coef] = not own.family.unitless
        return found

    @cached_property
    def is_wide(self) -> bool:
        """Whether EM should do without the curvature, and go on to the end where it can."""
        is_plain = self.surface is None and self.prior is None and self.nesting is None
        return is_plain and isinstance(self.family, MultivariateFamily) and self.n_theta >= WIDE

    @cached_property
    def active(self) -> Mask:
        """Which positions in theta each class uses."""
        return self.family.active(self.latent, self.n_columns)

    @cached_property
    def slots(self) -> list[Indices]:
        return [np.flatnonzero(row) for row in self.active]

    def class_parts(self, block: Block) -> list[Part]:
        """Return each class's model, whether the classes share one or not."""
        parts = self.family.parts(block)
        return [parts[k % len(parts)] for k in range(self.latent)]

    @cached_property
    def ties(self) -> Ties:
        return Ties(self.active, self.common)

    @cached_property
    def lasso(self) -> Lasso | None:
        terms = () if self.prior is None else self.prior.terms
        return next((term for term in terms if isinstance(term, Lasso)), None)

    @cached_property
    def n_own(self) -> Indices:
        """How many parameters each class must estimate from its own units."""
        counts = self.ties.own.sum(axis=1)
        if self.lasso is not None:  # it keeps no more slopes than a class's units can support
            counts = counts - (self.ties.own & (self.lasso.weights > 0)).sum(axis=1)
        if self.surface is None:
            return counts
        own = [row[kept] for row, kept in zip(self.ties.positions, self.ties.own, strict=True)]
        taken = [self.surface.involved[:, free].any(axis=1).sum() for free in own]
        return np.maximum(counts - taken, 0)

    @cached_property
    def own_scale(self) -> bool:
        return self.family.has_scale and self.n_coef not in self.common

    @cached_property
    def positions(self) -> Indices:
        """The free parameter behind each entry of (classes, width), or -1 where there is none."""
        members = self.class_model.positions
        members = np.where(members < 0, -1, self.ties.count + members)
        return np.hstack([self.ties.positions, members]).astype(np.intp)

    @cached_property
    def n_params(self) -> int:
        return int(self.positions.max()) + 1

    @property
    def df_model(self) -> int:
        """The number of parameters, less the equations that they must satisfy."""
        return self.n_params - (0 if self.surface is None else self.surface.count)

    @cached_property
    def swappable(self) -> Mask:
        """Which two classes could change places without changing the model."""
        if self.exchangeable:
            return np.ones((self.latent, self.latent), dtype=bool)
        kinds = np.array(self.kinds or range(self.latent))
        return kinds == kinds[:, None]

    def by_falling(self, shares: Floats) -> Indices:
        """Return the order of the classes in which exchangeable ones have falling shares."""
        order = np.arange(self.latent)
        for group in np.unique(self.swappable, axis=0):
            order[group] = order[group][np.argsort(-shares[group].round(10), kind="stable")]
        return order

    @cached_property
    def entangled(self) -> Mask:
        """The entries of (classes, width) whose M-step the equations of `surface` change."""
        assert self.surface is not None
        entries = np.isin(self.positions, np.flatnonzero(self.surface.involved.any(axis=0)))
        classes = entries[:, : self.n_theta].any(axis=1, keepdims=True)
        entries[:, : self.n_theta] = classes.any() if self.common else classes
        entries[:, self.n_theta :] = entries[:, self.n_theta :].any()
        return entries

    @cached_property
    def expansion(self) -> Floats:
        """The matrix that turns free parameters into flattened (classes, width)."""
        return (self.positions.reshape(-1, 1) == np.arange(self.n_params)).astype(float)

    @cached_property
    def unitless(self) -> Mask:
        """Which free parameters are logs or logits, whose changes have no units."""
        with_units = self.positions[:, : self.n_theta][:, self.has_units]
        return ~np.isin(np.arange(self.n_params), with_units)

    def expand(self, free: Floats) -> Floats:
        return (free @ self.expansion.T).reshape(*free.shape[:-1], self.latent, self.width)

    def free(self, params: Floats) -> Floats:
        """Return free parameters, taking common ones as the mean over classes."""
        relative = params.copy()
        relative[..., self.n_theta :] = self.class_model.relative(params[..., self.n_theta :])
        return (
            relative.reshape(*params.shape[:-2], -1) @ self.expansion / self.expansion.sum(axis=0)
        )

    def columns_after(self, order: Indices) -> Indices:
        members = self.class_model.columns_after(order)
        return np.append(np.arange(self.n_theta), self.n_theta + members)

    def reordered(self, params: Floats, order: Indices) -> Floats:
        """Return the parameters of the classes `order`, in which one may be repeated."""
        return params.take(order, axis=-2).take(self.columns_after(order), axis=-1)

    def each_reordered(self, params: Floats, orders: Indices) -> Floats:
        return np.array([self.reordered(*pair) for pair in zip(params, orders, strict=True)])

    def numbering(self, params: Floats, block: Block, like: Floats | None = None) -> Indices:
        """Return the columns that number any classes of groups, unless constraints name them."""
        q, same = self.n_theta, np.arange(self.width)
        own = self.class_model.numbering(
            params[:, q:], block, None if like is None else like[:, q:]
        )
        columns = np.append(same[:q], q + own)
        return columns if (columns == same).all() or self.allows(columns) else same

    def allows(self, columns: Indices) -> bool:
        """Say whether the constraints still hold once the columns are in this order."""
        if self.surface is None:
            return True
        moved = self.expand(self.surface.generic_point())[None][..., columns]
        return bool(self.surface.contains(self.free(moved))[0])

    def relabelling(self, order: Indices) -> Floats:
        """Return the matrix that turns the free parameters into those of the classes `order`."""
        return self.free(self.reordered(self.expand(np.eye(self.n_params)), order)).T

    def bounded(self, params: Floats) -> Floats:
        """Raise scales to their floor, in place."""
        for position, floor in self.scales:
            scales = params[..., position]
            np.maximum(scales, floor, out=scales)
        return params

    def projected(self, params: Floats) -> Floats:
        """Return nearby parameters that satisfy any equations, given equal common ones."""
        if self.surface is None:
            return params
        return self.bounded(self.expand(self.surface.project(self.free(params))))

    def feasible(self, params: Floats) -> Floats:
        """Return nearby parameters that satisfy all constraints and bounds, changing `params`."""
        self.ties.equalise(params)
        return self.bounded(self.projected(params))

    def log_spreads(self, params: Floats) -> Floats | None:
        """Return how far each class's spread is above its floor; NaN for a class without one."""
        if self.is_joint:
            each = (own.log_spreads(params[..., slots]) for own, slots, _ in self.factors)
            heights = [one for one in each if one is not None]
            return np.fmin.reduce(heights) if heights else None
        spreads = self.family.log_spreads(params[..., : self.n_theta])
        return None if spreads is None else spreads - self.log_scale_floor

    def on_floor(self, params: Floats) -> Mask:
        spreads = self.log_spreads(params)
        return np.zeros(params.shape[:-1], dtype=bool) if spreads is None else spreads <= 1e-9

    def collapsed(self, params: Floats) -> Mask:
        """Return the positions in each class's theta whose factor is on its floor."""
        found = np.zeros((*params.shape[:-1], self.n_theta), dtype=bool)
        for own, slots, _ in self.factors:
            found[..., slots] = own.on_floor(params[..., slots])[..., None]
        return found

    def log_priors(self, params: Floats, block: Block) -> Floats:
        """Return log class probabilities, shaped (..., classes, units or 1)."""
        return self.class_model.log_priors(params[..., self.n_theta :], block)

    def shares(self, params: Floats, block: Block) -> Floats:
        """Return each class's mean prior probability."""
        priors = np.exp(self.log_priors(params, block))
        if block.concomitants is None:
            return priors[..., 0]
        return block.weigh_units(priors).sum(axis=-1) / block.total_weight
