"""Each class as a statsmodels result."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg import upstream
from mixreg.adapters.base import Adapter, Observations, Source
from mixreg.adapters.lists import PointAdapter
from mixreg.errors import FitError
from mixreg.families.parameter_map import ParameterMap
from mixreg.fitting.record import Record
from mixreg.sample.encoding import Component
from mixreg.tables.foreign_warnings import foreign_warnings


class ClassModels(Mapping[int, Any]):
    """Maps a class to the one-class model refitted with its posterior weights, on first use."""

    def __init__(self, record: Record, fit_one_class: Callable[[Source], Any]) -> None:
        """`fit_one_class` fits the models that statsmodels lacks."""
        self._record, self._fit_one_class = record, fit_one_class
        self._fitted: dict[int, Any] = {}

    def __len__(self) -> int:
        return self._record.estimate.mixture.latent

    def __iter__(self) -> Iterator[int]:
        return iter(range(1, len(self) + 1))

    def __contains__(self, number: object) -> bool:
        return number in range(1, len(self) + 1)

    def __repr__(self) -> str:
        return f"<statsmodels results of classes 1 to {len(self)}>"

    def __getitem__(self, number: int) -> Any:
        if number not in self:
            raise KeyError(f"Classes are numbered from 1 to {len(self)}, not {number!r}.")
        if number not in self._fitted:
            self._fitted[number] = self._refit(int(number) - 1)
        return self._fitted[number]

    def _refit(self, k: int) -> Any:
        record = self._record
        sample, estimate = record.sample, record.estimate
        component = sample.encoding.of_class(k)
        is_known = not (component.basis.rank and component.parameter_map.parameters)
        if is_known and not isinstance(component.adapter, PointAdapter):
            return None
        weights = sample.block.units_to_rows(estimate.posterior()[k]) * sample.block.row_weights()
        model = sample.source.models[k if sample.encoding.listed else 0]
        weights = sample.grouping.restore(weights)
        if sample.block.allowed is not None:  # a density need not exist in the other rows
            kept = sample.block.allowed[k][sample.grouping.unit_of_row]
            model, weights = model.take(kept), weights[kept]
        adapter, observations, parameter_map = _without_aliased(model, component)
        try:
            with foreign_warnings():
                fitted = adapter.refit(observations, weights, parameter_map, estimate.classes[k][1])
        except (ValueError, np.linalg.LinAlgError) as error:
            raise FitError(
                f"statsmodels cannot refit class {k + 1} ({error}). fit.diagnostics says what is "
                "wrong with the class; its estimates are in fit.coef."
            ) from error
        if isinstance(fitted, Source):
            return self._fit_one_class(fitted)
        design, basis = model.adapter.design, component.basis
        if basis.aliases or isinstance(getattr(design.encoder, "kept", None), list):
            from mixreg.adapters.refits.formulas import read_tables

            read_tables(upstream.unwrapped(fitted), design, basis)
        return fitted


def _without_aliased(
    model: Source, component: Component
) -> tuple[Adapter, Observations, ParameterMap]:
    """statsmodels would spread an effect over aliased columns, or fail on them."""
    adapter, basis = model.adapter, component.basis
    if not basis.aliases:
        return adapter, model.observations, component.parameter_map
    kept = np.sort(basis.columns)
    design = replace(
        adapter.design, columns=[adapter.design.columns[j] for j in kept], formula=None
    )
    adapter = replace(adapter, design=design)
    parameter_map = adapter.parameter_map(
        replace(basis, columns=np.searchsorted(kept, basis.columns), aliases={})
    )
    return (
        adapter,
        replace(model.observations, exog=model.observations.exog[:, kept]),
        parameter_map,
    )
