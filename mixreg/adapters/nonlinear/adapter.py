"""The adapter of `GNM`, which finds the family's start, constraints and scaling in the rows."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import Observations, OwnAdapter
from mixreg.adapters.nonlinear.curve import Curve, best_point
from mixreg.adapters.nonlinear.design import ParameterEncoder, separate_bases
from mixreg.adapters.nonlinear.redundancy import Redundancy, constrain
from mixreg.arguments import listing
from mixreg.arrays import Floats, Indices, Mask
from mixreg.data.blocks import Block
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError
from mixreg.families.parameter_map import Parameter, ParameterMap
from mixreg.families.regression.nonlinear import UNDETERMINED, Nonlinear
from mixreg.tables.rows import Rows

# Rows are drawn anew to tell a redundancy of the formula from a gap in the data.
OTHER_ROWS = 1_000


@dataclass(frozen=True, eq=False)
class NonlinearMap(ParameterMap):
    held: Floats  # the value of each column's coefficient if it is constrained, or NaN

    def coef(self, theta: Floats) -> Floats:
        return np.where(np.isnan(self.held), super().coef(theta), self.held)


@dataclass(frozen=True, eq=False)
class NonlinearAdapter(OwnAdapter):
    family: Nonlinear
    _: KW_ONLY
    names: tuple[str, ...]  # of the expression's parameters
    owners: Indices  # the parameter that each of the user's columns belongs to
    # NaN stands for none:
    start_levels: Floats  # for each parameter, a value for all rows
    start_coef: Floats
    held: Floats
    #: Whether new rows can be encoded without the fitted ones.
    portable: bool = True
    # Known once the rows are: the column behind each position in theta, and how it reads.
    free: tuple[int, ...] = ()
    rotation: Floats = field(default_factory=lambda: np.eye(0))

    @property
    def encoder(self) -> ParameterEncoder:
        assert isinstance(self.design.encoder, ParameterEncoder)
        return self.design.encoder

    def basis(self, design_rows: Floats, last: Collection[int]) -> Basis:
        basis = separate_bases(design_rows, self.owners)
        if empty := sorted(set(self.owners) - set(self.owners[basis.columns])):
            raise InputError(
                f"The formula of {self.names[empty[0]]!r} is zero in every row. Change it."
            )
        return basis

    def in_basis(
        self, observations: Observations, block: Block, basis: Basis, last: Collection[int]
    ) -> "NonlinearAdapter":
        # The seed is fixed, since these draws are part of what the model is.
        rng, columns = np.random.default_rng(0), basis.columns
        curve, held = self._curve(block, basis), self.held[columns]
        free, common = np.isnan(held), np.isin(columns, list(last))
        point = best_point(curve, np.where(free, self._start(curve), held), free, rng)
        redundancy = Redundancy.of(curve, point, common, rng)
        if redundancy.exists(point, free):
            other = replace(curve, block=self._other_rows(observations, basis, rng))
            point, free = constrain(curve, replace(redundancy, curves=(curve, other)), point, free)

        # With the common coefficients last, a triangular map keeps them apart from the others.
        order = np.concatenate([np.flatnonzero(free & ~common), np.flatnonzero(free & common)])
        if not len(order):
            raise InputError(
                f"The predictor does not change with {listing(self.names)}. Correct the formula."
            )
        if curve.is_at_an_edge(point, free):
            raise InputError(
                "The best fit that was found lies where the formula stops being defined, as with "
                "sqrt(a) at a = 0. Drop or rewrite that term, or give other start= values."
            )
        triangle = _orthonormalising(curve.jacobian(point)[:, order])
        invertible = np.isfinite(triangle @ point[order]).all() and np.diag(triangle).all()
        if not (invertible and curve.is_smooth(point)):
            raise InputError(
                "The predictor's derivatives are undefined or overflow at the best fit that was "
                "found. Centre or rescale the variables, or give other start= values."
            )
        rotation = np.linalg.inv(triangle)
        family = replace(
            curve.family,
            mapping=basis.to_internal[:, order] @ rotation,
            origin=basis.to_internal @ np.where(free, 0.0, point),
            start=triangle @ point[order],
        )
        held = np.full(len(self.held), np.nan)
        held[columns[~free]] = point[~free]
        return replace(
            self,
            family=family,
            held=held,
            notes=(*self.notes, *self._constraint_notes(held)),
            free=tuple(columns[order].tolist()),
            rotation=rotation,
        )

    def _curve(self, block: Block, basis: Basis) -> Curve:
        glm = self.family.glm
        family = Nonlinear.unconstrained(glm, self.family.expression, self.owners[basis.columns])
        rows = replace(block, unit_bounds=None, repeats=None, unit_weights=block.row_weights())
        # Zeros may belong to a point mass. If they do not, the mixture's own check refuses them.
        if not glm.discrete and glm.mean_range[0] == 0 and (rows.response > 0).any():
            rows = rows.take(np.flatnonzero(rows.response > 0))
        rows = family.prepare(rows)
        return Curve(family, rows, basis, family.initial(rows)[0, basis.rank :])

    def _start(self, curve: Curve) -> Floats:
        start = curve.levels(np.nan_to_num(self.start_levels))
        start[np.isnan(self.start_levels)[curve.family.owners]] = np.nan
        given = self.start_coef[curve.basis.columns]
        return np.where(np.isnan(given), start, given)

    def _other_rows(
        self, observations: Observations, basis: Basis, rng: np.random.Generator
    ) -> Block:
        """Return rows in which the data's columns are unrelated, and its numbers are new."""
        table = observations.rows.own_table
        assert table is not None
        columns = {
            name: table[name].iloc[rng.integers(len(table), size=OTHER_ROWS)].reset_index(drop=True)
            for name in self.encoder.variables
        }
        table = pd.DataFrame(columns, index=pd.RangeIndex(OTHER_ROWS))
        design, extra = basis.transform(self.encoder.build(table)), self.encoder.extra(table)
        if extra is not None:
            extra = (extra + 0.1 * extra.std(axis=0) * rng.random(extra.shape)).T
        return Block(design, np.zeros(OTHER_ROWS), extra=extra)

    def _constraint_notes(self, held: Floats) -> list[str]:
        chosen: Mask = ~np.isnan(held)
        values = ", ".join(
            f"{self.design.columns[j]} = {held[j]:g}" for j in np.flatnonzero(chosen)
        )
        note = (
            f"The formula has more parameters than it can identify, so every class holds {values}. "
            "The other estimates are relative to those."
        )
        return [note] if chosen.any() else []

    def parameter_map(self, basis: Basis) -> NonlinearMap:
        columns, p = self.design.columns, len(self.free)
        parameters = [Parameter(columns[j], column=j, place=j) for j in self.free]
        parameters += [extra._replace(place=len(columns)) for extra in self.extras]
        rotation = np.eye(len(parameters))
        rotation[:p, :p] = self.rotation
        index = pd.Index(columns, name="term")
        inverse = np.linalg.inv(rotation)
        return NonlinearMap(tuple(parameters), rotation, inverse, index, self.held)

    def read_response(
        self, table: pd.DataFrame, weights: Floats | None
    ) -> tuple[Floats, Floats | None]:
        columns = self.response_columns(table)
        return columns[:, 0].copy(), columns.sum(axis=1) if columns.shape[1] == 2 else None

    def response_table(self, response: Floats, size: Floats | None) -> pd.DataFrame:
        if size is None:
            return super().response_table(response, size)
        return pd.DataFrame({"successes": response, "failures": size - response})

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        if not self.portable:
            raise InputError(
                f"In the formulas of {listing(self.names)}, a term such as I(x - x.mean()) would "
                "mean something else on new rows. Use center(x), or compute it as a column."
            )
        assert rows.frame is not None
        extra = self.encoder.extra(rows.frame)
        return replace(super().read(rows, given, with_response), extra=extra)

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> Any:
        assert isinstance(parameter_map, NonlinearMap)
        started = replace(self, start_coef=parameter_map.coef(theta), held=parameter_map.held)
        return OwnAdapter.refit(started, observations, weights, parameter_map, theta)


def _orthonormalising(jacobian: Floats) -> Floats:
    """Return the triangle that turns coefficients into root mean square changes of predictor."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1.0
    padding = np.zeros((len(lengths), len(lengths)))
    _, values, axes = np.linalg.svd(np.vstack([jacobian / lengths, padding]), full_matrices=False)
    # Stretching a direction that the data leave open would turn rounding error into information.
    triangle = np.linalg.qr(np.where(values < UNDETERMINED, 1.0, values)[:, None] * axes, "r")
    return np.asarray(triangle) * lengths / np.sqrt(max(len(jacobian), 1))
