"""The parameters of one fitted mixture, with what is needed to judge them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.absent import Absent
from mixreg.data.blocks import Block
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics
from mixreg.families.parameter_map import ParameterMap
from mixreg.families.product_map import ProductMap
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.equations import equations_of
from mixreg.mixture.model import Factor, Mixture
from mixreg.mixture.sparsity import n_zeros, zero_parameters
from mixreg.mixture.statistics import Statistics

# A class with fewer observations than this is empty.
EMPTY = 0.5


@dataclass(frozen=True, eq=False)
class Estimate:
    coordinates: Coordinates
    data: Block
    params: Floats  # (classes, width)
    statistics: Statistics  # of one start; `informed` ensures the information

    @property
    def mixture(self) -> Mixture:
        return self.coordinates.mixture

    @property
    def llf(self) -> float:
        return float(self.statistics.llf[0])

    @property
    def objective(self) -> float:
        return self.llf if self.mixture.prior is None else float(self.statistics.objective[0])

    @property
    def thetas(self) -> Floats:
        return self.params[:, : self.mixture.n_theta]

    @property
    def members(self) -> Floats:
        """The coefficients of the class model."""
        return self.params[:, self.mixture.n_theta :]

    @property
    def classes(self) -> list[tuple[ParameterMap, Floats]]:
        """Each class's parameter map, and its theta without padding."""
        thetas = [line[slots] for line, slots in zip(self.params, self.mixture.slots, strict=True)]
        return list(zip(self.coordinates.parameter_maps, thetas, strict=True))

    @property
    def natural(self) -> Floats:
        values, equations = self.coordinates.natural(self.params), equations_of(self.mixture)
        values[self.zeros] = 0.0
        return values if equations is None else equations.exact(values)

    @property
    def zeros(self) -> Mask:
        """Which natural parameters a lasso has set to zero."""
        return zero_parameters(self.mixture, self.params)

    @property
    def empty(self) -> Mask:
        """Which classes hold no observation."""
        return self.statistics.size[0] < EMPTY

    @property
    def df_model(self) -> int:
        """The number of parameters, less the equations and the lasso's zeros."""
        return self.mixture.df_model - n_zeros(self.mixture, self.params)

    @cached_property
    def shares(self) -> Floats:
        return self.mixture.shares(self.params, self.data)

    @property
    def derived(self) -> Floats:
        """The shares, and any other means of the class model."""
        model = self.mixture.nesting
        return self.shares if model is None else model.means(self.members, self.data)

    def posterior(self, data: Block | None = None) -> Floats:
        """Return class probabilities, shaped (classes, units)."""
        with np.errstate(all="ignore"):
            return LocalExecutor(self.mixture, data or self.data).posterior(self.params[None])[0]

    @property
    def informed(self) -> "Estimate":
        """The same estimate with the information, which the fit of a wide mixture may not need."""
        if self.statistics.has_information:
            return self
        return replace(self, statistics=self._with_information)

    @cached_property
    def _with_information(self) -> Statistics:
        with numerics():
            return LocalExecutor(self.mixture, self.data).sweep(self.params[None], information=True)

    @property
    def factors(self) -> list["Estimate"]:
        """The estimate of each of `Mixture.factors`."""
        return list(map(self.of_factor, self.mixture.factors)) if self.mixture.is_joint else [self]

    def of_factor(self, factor: Factor) -> "FactorEstimate":
        whole = self.coordinates.parameter_maps[0]
        assert isinstance(whole, ProductMap)
        assert factor.number is not None
        maps = (whole.maps[factor.number],) * self.mixture.latent
        data: Any = self.data
        units: Any = self.data
        if not isinstance(self.data, Absent):
            data, units = factor.block(self.data), factor.units(self.data)
        return FactorEstimate(
            Coordinates(factor.mixture, maps, self.coordinates.member_basis),
            data,
            factor.params(self.params),
            self.statistics.of(factor),
            self,
            units,
        )

    def reordered(self, order: Indices) -> "Estimate":
        params = self.mixture.reordered(self.params, order)
        return replace(self, params=params, statistics=self.statistics.reordered(order))

    def numbered(self, like: Floats | None = None) -> "Estimate":
        """Number any classes of groups by falling share, or like those of other parameters."""
        return self.with_columns(self.mixture.numbering(self.params, self.data, like))

    def with_columns(self, columns: Indices) -> "Estimate":
        if (np.diff(columns) == 1).all():
            return self
        statistics = self.statistics.reordered(np.arange(self.mixture.latent), columns)
        return replace(self, params=self.params[:, columns], statistics=statistics)


@dataclass(frozen=True, eq=False)
class FactorEstimate(Estimate):
    """One factor of a product. Its class probabilities rest on all the factors."""

    whole: Estimate
    units: Indices  # the whole's unit that each of `data` is

    def posterior(self, data: Block | None = None) -> Floats:
        assert data is None, "other rows need the other factors too"
        return self.whole.posterior()[:, self.units]
