"""What a sweep returns: sums of fixed size, which add across blocks."""

from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats, Indices
from mixreg.families.product import Product
from mixreg.mixture.model import Factor, Mixture


@cache
def _layout(
    latent: int, q: int, m: int, n_summary: int
) -> dict[str, tuple[slice, tuple[int, ...]]]:
    """The place and shape of each part. The fused sweep writes the same layout."""
    shapes = {
        "mass": (latent,),
        "size": (latent,),
        "gradient": (latent, q + m),
        "curvature": (latent, q, q),
        "membership": (latent * m, latent * m),
        "summary": (latent, n_summary),
        "information": (latent * (q + m), latent * (q + m)),
    }
    ends = accumulate((prod(shape) for shape in shapes.values()), initial=2)
    return {
        name: (slice(first, first + prod(shape)), shape)
        for (name, shape), first in zip(shapes.items(), ends, strict=False)
    }


class _Part:
    """A view of one part of the statistics, with starts along the first axis."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, statistics: "Statistics", owner: type) -> Floats:
        (place, shape), values = statistics.layout[self.name], statistics.values
        part = values[:, place]
        return part if len(shape) == 1 else part.reshape(len(values), *shape)


@dataclass(eq=False, slots=True)
class Statistics:
    """One line of sums for each start, under the posterior or under given weights."""

    mixture: Mixture
    values: Floats

    mass = _Part()  # weighted units in each class
    size = _Part()  # weighted observations in each class
    gradient = _Part()  # of the objective
    curvature = _Part()  # expected complete-data information of each class's theta
    membership = _Part()  # the same for the membership coefficients of all classes
    summary = _Part()  # the sufficient statistics of a family that has them
    information = _Part()  # minus the Hessian of the log-likelihood, when asked for

    @classmethod
    def zeros(cls, mixture: Mixture, n_starts: int, information: bool) -> "Statistics":
        place = cls(mixture, np.zeros(0)).layout["information"][0]
        return cls(mixture, np.zeros((n_starts, place.stop if information else place.start)))

    @property
    def layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        mixture = self.mixture
        return _layout(mixture.latent, mixture.n_theta, mixture.n_concomitants, mixture.n_summary)

    @property
    def beginnings(self) -> dict[str, int]:
        """Where each part begins, for the compiled kernels."""
        return {name: place.start for name, (place, _) in self.layout.items()}

    def penalised(self, params: Floats) -> "Statistics":
        """Add any penalty, in place. That is done once, to the sums over all blocks."""
        if self.mixture.prior is not None:
            self.mixture.prior.add(np.ascontiguousarray(params), self)
            for factor in self.mixture.factors if self.mixture.is_joint else ():
                added = Statistics.zeros(factor.mixture, len(params), self.has_information)
                added.size[:] = self.factor_sizes[:, :, factor.number]
                self._add(factor, added.penalised(factor.params(params)))
        return self

    @property
    def factor_sizes(self) -> Floats:
        """Under a product, each class's weighted observations of each factor."""
        return self.summary[:, :, : len(self.mixture.factors)]

    def of(self, factor: Factor) -> "Statistics":
        """Return what one factor's M-step and degeneracy depend on, and the whole objective."""
        if factor.number is None:
            return self
        own, slots = Statistics.zeros(factor.mixture, len(self.values), False), factor.slots
        own.values[:, :2], own.mass[:] = self.values[:, :2], self.mass
        own.size[:] = self.factor_sizes[:, :, factor.number]
        own.gradient[:], own.membership[:] = factor.params(self.gradient), self.membership
        own.curvature[:] = self.curvature[:, :, slots, slots]
        own.summary[:] = self._summary_of(factor)
        return own

    def _summary_of(self, factor: Factor) -> Floats:
        assert isinstance(self.mixture.family, Product)
        assert factor.number is not None
        return self.summary[:, :, self.mixture.family.summaries[factor.number]]

    def _add(self, factor: Factor, own: "Statistics") -> None:
        """Add a function of one factor's thetas, with its derivatives."""
        slots, q = factor.slots, factor.mixture.n_theta
        self.objective[:] += own.objective
        self.gradient[:, :, slots] += own.gradient[:, :, :q]
        self.curvature[:, :, slots, slots] += own.curvature
        self._summary_of(factor)[:] += own.summary
        if self.has_information:
            shape = len(self.values), self.mixture.latent, -1, self.mixture.latent
            ours = self.information.reshape(*shape, self.mixture.width)
            theirs = own.information.reshape(*shape, factor.mixture.width)
            ours[:, :, slots, :, slots] += theirs[:, :, :q, :, :q]

    @property
    def llf(self) -> Floats:
        return self.values[:, 0]

    @property
    def objective(self) -> Floats:
        """What is maximised: `llf` plus any penalty.

        Under given weights, the expected complete-data log-likelihood takes the place of `llf`.
        """
        return self.values[:, 1]

    @property
    def metric(self) -> Floats:
        """What `distances` measures with."""
        return self.summary if self.mixture.is_wide else self.curvature

    @property
    def has_information(self) -> bool:
        return self.values.shape[1] > self.layout["information"][0].start

    def without_information(self) -> "Statistics":
        return type(self)(self.mixture, self.values[:, : self.layout["information"][0].start])

    def take(self, starts: Any) -> "Statistics":
        return type(self)(self.mixture, self.values[starts])

    def free_gradient(self) -> Floats:
        return self.gradient.reshape(len(self.values), -1) @ self.mixture.expansion

    def observed_information(self) -> Floats:
        """Return `information` in the free parameters."""
        mixture = self.mixture
        matrix = np.zeros((len(self.values), mixture.n_params, mixture.n_params))
        kernels.add_to_free(matrix, self.information[:, None], mixture.positions.reshape(1, -1))
        return matrix

    def complete_information(self) -> Floats:
        """Return `curvature` and `membership` as one matrix in the free parameters."""
        mixture, q = self.mixture, self.mixture.n_theta
        matrix = np.zeros((len(self.values), mixture.n_params, mixture.n_params))
        kernels.add_to_free(matrix, self.curvature, mixture.positions[:, :q])
        members = mixture.positions[:, q:].reshape(1, -1)
        kernels.add_to_free(matrix, self.membership[:, None], members)
        return matrix

    def free_membership(self) -> Floats:
        """Return `membership` in the class model's free parameters."""
        positions = self.mixture.class_model.positions
        matrix = np.zeros((len(self.values), *[positions.max() + 1] * 2))
        if matrix.size:
            kernels.add_to_free(matrix, self.membership[:, None], positions.reshape(1, -1))
        return matrix

    def reordered(self, order: Indices, columns: Indices | None = None) -> "Statistics":
        """Return the statistics of the same mixtures with their classes in another order.

        `columns` are those of the parameters, if they do not follow from the order.
        """
        mixture, q = self.mixture, self.mixture.n_theta
        columns = mixture.columns_after(order) if columns is None else columns
        result = Statistics(mixture, self.values.copy())
        for name in ("mass", "size", "curvature", "summary"):
            getattr(result, name)[:] = getattr(self, name)[:, order]
        result.gradient[:] = self.gradient[:, order[:, None], columns]
        matrices = {"membership": columns[q:] - q, "information": columns}
        for name, own in list(matrices.items())[: 1 + self.has_information]:
            entries = (len(own) * order[:, None] + own).ravel()
            getattr(result, name)[:] = getattr(self, name)[:, entries[:, None], entries]
        return result
