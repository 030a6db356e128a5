"""What the adapters of models with further predictors and scalars share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Adapter, Observations
from mixreg.adapters.side_columns import SideColumns
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis, find_basis
from mixreg.errors import InputError
from mixreg.families.parameter_map import Parameter, ParameterMap, Range, RangeMap
from mixreg.tables.rows import Rows


@dataclass(frozen=True, eq=False)
class SecondPredictor:
    """A second design. It travels as the block's `extra`, already made orthogonal."""

    group: str  # begins the names of its coefficients, and holds them all equal in `common`
    columns: SideColumns
    basis: Basis

    @classmethod
    def of(cls, group: str, columns: SideColumns, matrix: Floats, unit: float = 1.0) -> Any:
        if not np.isfinite(matrix).all():
            raise InputError(f"{columns.argument} has missing or infinite values. Drop those rows.")
        basis = find_basis(matrix / unit)
        if basis.aliases:
            raise InputError(
                f"In {columns.argument}, {listing(columns.names[j] for j in basis.aliases)} is "
                "zero or a combination of earlier columns. Remove it."
            )
        return cls(group, columns, basis)

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(f"{self.group}_{name}", group=self.group) for name in self.columns.names]

    def transform(self, matrix: Floats) -> Floats:
        return self.basis.transform(matrix).T


@dataclass(frozen=True, eq=False)
class LikelihoodAdapter(Adapter):
    """Theta holds the coefficients, those of a second predictor, and then scalars."""

    second: SecondPredictor | None = field(default=None, kw_only=True)
    scalars: tuple[tuple[str, Range], ...] = field(default=(), kw_only=True)

    @property
    def extras(self) -> tuple[Parameter, ...]:
        scalars = [
            Parameter(name, positive=one.positive, group=name, probability=one.probability)
            for name, one in self.scalars
        ]
        taken = self.design.columns if self.shares_columns else ()
        return tuple(
            one._replace(term=f"{one.term}_") if one.term in taken else one
            for one in ([] if self.second is None else self.second.parameters) + scalars
        )

    def parameter_map(self, basis: Basis) -> ParameterMap:
        ranges = tuple(one for _, one in self.scalars)
        if not self.shares_columns:
            return RangeMap.of_scalars(self.extras, ranges)
        parameter_map = ParameterMap.linear(basis, self.design.columns, extras=self.extras)
        if self.second is not None:
            own = slice(basis.rank, basis.rank + self.second.basis.rank)
            parameter_map.rotation[own, own] = self.second.basis.to_user
            parameter_map.inverse_rotation[own, own] = self.second.basis.to_internal
        return RangeMap(
            parameter_map.parameters,
            parameter_map.rotation,
            parameter_map.inverse_rotation,
            parameter_map.coef_index,
            ranges,
        )

    def extra_columns(self, table: Any, exog: Floats) -> Floats | None:
        """Return `Observations.extra` for new rows."""
        second = self.second
        return None if second is None else second.transform(second.columns.build(table, exog))

    def side_table(self, observations: Observations) -> dict[Hashable, pd.Series]:
        if self.second is None or observations.extra is None:
            return {}
        matrix = observations.extra @ self.second.basis.to_internal
        return self.second.columns.raw_table(matrix, observations.rows)

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        observations = super().read(rows, given, with_response)
        return replace(observations, extra=self.extra_columns(rows.frame, observations.exog))

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        from mixreg.adapters.refits.formulas import attach_formula
        from mixreg.adapters.refits.likelihood import ClassLikelihood

        values = dict(
            zip(
                (one.term for one in parameter_map.parameters),
                parameter_map.natural(theta),
                strict=True,
            )
        )
        model = ClassLikelihood(*self.frames(observations), self, observations, weights)
        attach_formula(model, self.design, observations.rows)
        return model.fit([values.get(name, 0.0) for name in model.exog_names])
